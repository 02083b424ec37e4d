"""What a family of models is like. Code outside `families` asks for these traits, and never for a family's name."""

from dataclasses import dataclass
from typing import Literal

from gibbscr.errors import ModelError

Conditioning = Literal["first capture", "first period", "release", "capture", "none"]
"""What the likelihood takes as given: an animal's first capture, the primary period of that capture, its release
(known fate), only that it was caught at some time, or nothing."""


@dataclass(frozen=True)
class Traits:
    """The facts about a family that analyses and views need."""

    title: str  # the family's name in a sentence, such as "Cormack-Jolly-Seber"
    unit: Literal["animal", "site"] = "animal"  # what a row of the data is; sites without a detection are data too
    conditioning: Conditioning = "none"
    augmented: bool = False  # all-zero rows stand for the animals never caught, whose number is estimated
    dynamic: bool = True  # a row's state can change from one occasion to the next
    declared: bool = True  # False for BUGS code, which has no family, no formulas and no capture histories
    spatial: bool = False  # the likelihood is that of where the animals were detected; see program/encounters.py

    def require(self, what: str, cure: str = "") -> None:
        """Refuse something that needs a family, if there is none."""
        if not self.declared:
            cure = cure or "Fit a model by formula, such as --model cjs, for that."
            raise ModelError(f"{what} needs a family of models, and this is a run of {self.title}. {cure}")

    @property
    def from_first_capture(self) -> bool:
        """Whether an animal is followed only from its first capture, which the model does not explain."""
        return self.conditioning in ("first capture", "first period", "release")

    @property
    def heading(self) -> str:
        """The title at the start of a sentence."""
        return self.title[:1].upper() + self.title[1:]

    @property
    def sites(self) -> bool:
        return self.unit == "site"

    @property
    def likelihood(self) -> str:
        """The family, and what its likelihood explains. Runs can be compared only if this is the same."""
        if self.sites:
            return f"{self.title}, whose rows are sites"
        if self.from_first_capture:
            return f"{self.title}, which takes the first captures as given"
        return f"{self.title}, which also explains the first captures" if self.declared else self.title


NO_FAMILY = Traits("BUGS code", declared=False)

SPELL_TRAITS = {
    "cjs": Traits("Cormack-Jolly-Seber", conditioning="first capture"),
    "js": Traits("Jolly-Seber", augmented=True),
    "occupancy": Traits("occupancy", unit="site", dynamic=False),
}
"""The families whose lives are one spell, by name. A run file of format 1 holds the name alone."""
