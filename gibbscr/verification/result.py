"""What `verify` found, as tables and in words."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from gibbscr.analysis.wording.display import Shown, rounded
from gibbscr.errors import RunError
from gibbscr.formatting import number
from gibbscr.sampling import Fit

FALSE_ALARMS = 0.001
"""The chance that a right sampler is said to disagree, over all the tests of one call together."""

PLAIN_SWEEPS, STORED_DRAWS = "plain sweeps", "stored draws"
"""The two checks."""

_MOST_SHOWN = 10


def fingerprint(fit: Fit) -> int:
    """A checksum that tells one run's draws from another's."""
    return zlib.crc32(fit["deviance"].tobytes())


@dataclass(frozen=True, repr=False)
class Verification(Shown):
    """The second opinion on a run. It prints as a verdict, with the nodes that disagree."""

    table: pd.DataFrame
    """A row for each node and check, the worst first.

    `check` is "plain sweeps" or "stored draws". `median` is that of the fast sampler's new draws, and `other` is that
    after the plain sweeps or in the run. `z` is for the `aspect`, level or spread, in which `other` differs more, and
    `p` allows for the number of tests.
    """
    draws: int
    """How many complete draws were made."""
    sweeps: int
    """The plain sweeps that each got."""
    tests: int
    impossible: int
    """How many of the draws the plain sampler found impossible, if they are more than rounding explains."""
    notes: tuple[str, ...]
    run: int
    """The fingerprint of the run."""

    @property
    def failures(self) -> pd.DataFrame:
        """The rows of `table` that disagree."""
        return self.table[self.table["p"] < FALSE_ALARMS]

    @property
    def agrees(self) -> bool:
        return self.failures.empty and not self.impossible

    @property
    def nodes(self) -> tuple[str, ...]:
        """The names of the variables that disagree."""
        return tuple(dict.fromkeys(self.failures["variable"]))

    @property
    def verdict(self) -> str:
        if self.agrees:
            largest = self.table["z"].abs().max() if len(self.table) else 0
            return (
                f"Verified: the run agrees with the plain sampler. None of {self.tests:,} tests found a difference, "
                f"and the largest z was {largest:.1f}."
            )
        where = f" on {', '.join(self.nodes[:_MOST_SHOWN])}" if self.nodes else ""
        if len(self.nodes) > _MOST_SHOWN:
            where += f" and {len(self.nodes) - _MOST_SHOWN:,} more"
        return f"NOT VERIFIED: the run and the plain sampler disagree{where}. Do not use these results."

    def sentence_on(self, fit: Fit) -> str:
        """For the methods section of a paper. It is refused unless this very run passed both checks."""
        if fingerprint(fit) != self.run:
            raise RunError("This verification is of another run, or the run has grown since. Verify it again.")
        if not self.agrees:
            raise RunError(f"{self.verdict} `gibbscr verify` tells more.")
        if STORED_DRAWS not in set(self.table["check"]):
            raise RunError("This run has too few draws to be compared with the plain sampler. Make it longer.")
        return (
            f"As a check on the sampler, we applied a separate single-site sampler to {self.draws:,} further posterior "
            "draws. We detected no change in their distribution, and no difference between them and the draws reported."
        )

    def _parts(self) -> Iterator[str | pd.DataFrame]:
        yield self.verdict
        if len(failures := self.failures.head(_MOST_SHOWN)):
            shown = rounded(failures[["check", "aspect", "median", "other", "z"]], {"z": 1})
            yield shown.assign(**{name: [number(value) for value in failures[name]] for name in ("median", "other")})
            yield "`median` is that of new draws, and `other` is that in the run, or after the plain sweeps."
        yield from self._explanations()
        yield (
            f"gibbscr made {self.draws:,} new draws of every unknown, and gave each {self.sweeps} "
            f"sweep{'s' * (self.sweeps > 1)} of the plain sampler, which updates one node at a time and sums nothing "
            f"out. A right sampler fails this check at most about once in {1 / FALSE_ALARMS:,.0f} times. It cannot see "
            "a wrong model, or a mode that no chain visited."
        )
        yield from self.notes

    def _explanations(self) -> Iterator[str]:
        checks = set(self.failures["check"])
        if self.impossible:
            yield f"Of the new draws, {self.impossible:,} are impossible under the model as it is written."
        if PLAIN_SWEEPS in checks or self.impossible:
            yield (
                "The plain sampler moves the new draws away from where they were, so they are not from the posterior. "
                "If a longer burn-in does not mend that, it is a fault in gibbscr: please report it. For BUGS code, "
                "`--latent single-site` runs the plain sampler alone."
            )
        elif STORED_DRAWS in checks:
            yield (
                "New draws pass the plain sweeps, but the run's own draws differ from them. The run may be too short, "
                "or come from a release with a fault that has since been mended. Fit the model again."
            )
