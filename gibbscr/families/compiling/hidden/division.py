"""How fixed cells divide shares that sum to 1. A *set* is one row of shares, such as the moves from a state."""

from collections.abc import Sequence

import numpy as np

from gibbscr.formulas.columns import Mask
from gibbscr.formulas.fixes import Fix, last_values

_ROUNDING = 1e-9  # by which fixed shares may miss a sum of 1


class Division:
    """For some sets. Its arrays are (sets, shares).

    A fix holds for every share that it selects, staying included. But where the fixed values of a whole set fall
    short of 1, as under `move[state=A]=0`, staying takes the rest, unless a fix names that very state twice.
    """

    def __init__(self, fixes: Sequence[Fix], selections: Sequence[Mask], stays: Mask) -> None:
        """`stays` marks the share of staying, and is false throughout for shares that are not moves."""
        self.selections = [chosen & ~(stays & chosen.all(axis=1, keepdims=True)) for chosen in selections]
        self.fixed = last_values(fixes, self.selections, stays.shape)
        named_twice = np.zeros(stays.shape, bool)
        for fix, chosen in zip(fixes, self.selections, strict=True):
            named_twice |= chosen & _names_one_state_twice(fix)
        falls_short = self.fixed.sum(axis=1) < 1 - _ROUNDING  # false where any share is open
        self.reopened: Mask = stays & ~named_twice & falls_short[:, None]
        self.fixed[self.reopened] = np.nan

        self.rest = 1 - np.nansum(self.fixed, axis=1)
        """What the open shares of each set divide."""
        unfixed = np.isnan(self.fixed)
        self.impossible: Mask = (self.rest < -_ROUNDING) | (~unfixed.any(axis=1) & (self.rest > _ROUNDING))
        self.open: Mask = unfixed & (self.rest[:, None] > _ROUNDING)
        self.without_staying: Mask = ~(self.open & stays).any(axis=1) & (self.open.sum(axis=1) > 1)
        """The sets that have a choice, in which staying is not among the choices."""
        self.reference: Mask = np.zeros(stays.shape, bool)
        """The share against which the others have their log odds: staying, or else the first that is open."""
        self.reference[np.arange(len(stays)), np.argmax(self.open * (1 + stays), axis=1)] = True

    def weighted(self, *, references_too: bool) -> Mask:
        """The shares whose weight comes from the formula. That of any other open share is 1."""
        return self.open & (~self.reference | (references_too & self.without_staying[:, None]))


def _names_one_state_twice(fix: Fix) -> bool:
    named = {test.variable.lstrip("."): test.values for test in fix.conditions if test.test in ("=", "==")}
    return len(named.get("state", ())) == 1 and named["state"] == named.get("to")
