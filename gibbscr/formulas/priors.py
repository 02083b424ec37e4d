"""Priors as users write them, `NAME[SELECTION]=DISTRIBUTION`. A prior is on the scale of the name that it is given."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from gibbscr.errors import ModelError
from gibbscr.formulas.columns import offer
from gibbscr.formulas.distributions import CENTRED, RANGES, Distribution, read_distribution
from gibbscr.syntax import split, unquote

_ANY = ("uniform", *CENTRED, "gamma", "log-normal")
_SUITS = {
    "probability": ("uniform", "beta", "normal"),
    "gamma": ("uniform", "beta", "normal", "uniform-psi"),
    "logit": _ANY,  # the scale of any link
    "rate": ("uniform", "normal", "student-t", "gamma", "log-normal"),  # or a distance: anything with the log link
    "sd": _ANY,
    "variance": ("inverse-gamma",),
    "precision": ("gamma",),
    "correlation": ("uniform", "lkj", *CENTRED),
    "shares": ("dirichlet",),
}
_CURES = {
    "probability": " Others go on the scale of the link, as in logit(phi)=student-t(3, 0, 1.5).",
    "logit": " For a prior on the probability itself, name that, as in phi=beta(2, 2).",
    "rate": " Others go on its log, as in log(sigma)=logistic(5, 1).",
    "sd": " An inverse-gamma goes on the variance: write var in place of sd, or sigma2 in place of sigma.",
    "variance": " Other priors go on the standard deviation: write sd in place of var, or sigma in place of sigma2.",
    "precision": " Other priors go on the standard deviation: write sd or sigma in place of tau.",
}


@dataclass(frozen=True)
class Rule:
    target: str  # as it was written
    name: str
    selection: tuple[str, ...]
    distribution: Distribution


def statements(given: object, what: str) -> tuple[str, ...]:
    """Priors or fixes, from one string, several, or a dict."""
    if given is None or isinstance(given, str):
        return (given,) if given else ()
    if isinstance(given, Mapping):
        return tuple(f"{key}={value}" for key, value in given.items())
    if not isinstance(given, Sequence) or not all(isinstance(text, str) for text in given):
        raise ModelError(f"{what} must be a string, a list of strings or a dict.")
    return tuple(given)


def read_rule(text: str) -> Rule:
    try:
        target, *rest = split(text, "=~")
        found = re.fullmatch(r"([^\[\]]+?)\s*(?:\[(.+)\])?", target, re.DOTALL)
        if not found or len(rest) != 1:
            raise ModelError('write NAME=DISTRIBUTION, as in "phi=beta(2, 2)" or "sd.phi.time=uniform(0, 3)"')
        selection = tuple(tag(unquote(part)) for part in split(found[2], ",")) if found[2] else ()
        return Rule(target, tag(found[1]), selection, read_distribution(rest[0]))
    except ModelError as error:
        raise ModelError(f"Cannot read the prior {text[:200]!r}: {error}.") from None


def tag(text: str) -> str:
    """Selections are compared without their spaces."""
    return "".join(text.split()).replace("(Intercept)", "Intercept")


class Choice(NamedTuple):
    distribution: Distribution
    scale: str
    target: str


class Rules:
    """A published model's priors, then the user's. If several match a parameter, the last one applies."""

    def __init__(self, given: Sequence[str], defaults: Sequence[str], aliases: Mapping[str, str]) -> None:
        self.rules = [read_rule(text) for text in (*defaults, *given)]
        self.aliases = aliases
        self.unused = set(range(len(defaults), len(self.rules)))
        self._never_last = set(self.unused)
        self.on_offer: dict[str, None] = {}
        self.lines: dict[str, None] = {}

    def find(self, names: Mapping[str, str], tags: Collection[str] = ()) -> Choice | None:
        """The rule for a parameter that has these names, each with its scale, and answers to these selections."""
        own, choice, last = set(map(tag, tags)) if self.rules else set(), None, None
        for place, rule in enumerate(self.rules):
            name, *selection = self.aliases.get(rule.name, rule.name).split()
            if name in names and own.issuperset((*selection, *rule.selection)):
                self.unused.discard(place)
                choice = Choice(rule.distribution, names[name], rule.target)
                if rule.distribution.kind == "beta" and "probability" in names.values():
                    choice = choice._replace(scale="probability")
                _vet(choice)
                last = place
        if last is not None:
            self._never_last -= {place for place, rule in enumerate(self.rules) if rule == self.rules[last]}
        return choice

    def record(self, choice: Choice, remark: str = "", link: str = "logit") -> None:
        """Add a line to the list of priors in use."""
        scale = {"probability": "as a probability", "logit": f"on the {link} scale", "log": "on the log scale"}
        remarks = ", ".join(filter(None, (scale.get(choice.scale), remark)))
        self.lines[f"{choice.target} ~ {choice.distribution}" + (f", {remarks}" if remarks else "")] = None

    def overridden(self) -> list[str]:
        """A warning for each of the user's priors that later ones replace wherever it applies."""
        rules = (self.rules[place] for place in sorted(self._never_last - self.unused))
        texts = (f"{rule.target}={rule.distribution}" for rule in rules)
        return [f"The prior {text} has no effect, since a later one replaces it." for text in texts]

    def finish(self) -> tuple[str, ...]:
        for place in sorted(self.unused):
            raise ModelError(
                f"The prior for {self.rules[place].target} fits no parameter of this model. "
                f"On offer: {offer([*self.aliases, *self.on_offer], 60)}."
            )
        return tuple(self.lines)


def _vet(choice: Choice) -> None:
    given, scale, target = choice
    start = f"The prior {target}={given}"
    if given.kind not in _SUITS[scale]:
        raise ModelError(f"{start} does not suit it: it takes {' or '.join(_SUITS[scale])}.{_CURES.get(scale, '')}")
    least, most = RANGES.get(scale, (-inf, inf))
    outside = given.lower < least or given.upper > most if given.kind == "uniform" else False
    if scale in ("probability", "gamma") and given.kind == "normal":
        # Most likely the logit was meant, unless the bounds say otherwise.
        outside = not 0 < given.a < 1 and (given.lower < 0 or given.upper > 1)
    least = max(least, 0) if given.kind in ("gamma", "log-normal", "inverse-gamma") else least
    if outside or given.lower >= most or given.upper <= least:
        cure = " For a prior on its logit, name that, as in logit(phi)=normal(0, sd=1.5)." if most - least == 1 else ""
        raise ModelError(f"{start} must lie between {least:g} and {most:g}.{cure}")
