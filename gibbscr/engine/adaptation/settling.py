"""Whether a short burn-in was enough, judged from what several chains measured in its later half.

It was if each chain then moved quickly, if all of them were in the same place, and if they arrived at tunings that are
about equally good. Each test may fail a burn-in that was long enough. That costs only time, for it is then done again.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gibbscr.engine.layouts import Floats

FEWEST_CHAINS = 3
"""Fewer chains can agree by chance too easily, so they get the whole burn-in."""

_FEWEST_EFFECTIVE = 10  # draws that the measured sweeps must be worth, for the slowest parameter
_APART = 0.75  # sds within a chain. With ten effective draws in each, the chains' means have an sd of about 0.3
_UNEQUAL = 4  # times as much for an effective draw in one chain as in another shows that it is badly tuned


@dataclass(frozen=True)
class Measurements:
    """Of one chain, at the end of its burn-in."""

    sweeps: int
    means: Floats
    variances: Floats
    """Both are of the watched parameters."""
    autocorrelation_time: float
    """In sweeps, as forecast for the slowest parameters under the chosen schedule."""
    sweep_cost: float
    is_tuned: bool
    """Whether no update would have more to learn from a longer burn-in."""


def has_settled(chains: Sequence[Measurements | None]) -> bool:
    """A chain has no measurements if its burn-in was too short to have phases."""
    measured = [chain for chain in chains if chain and chain.is_tuned]
    if len(measured) < max(len(chains), FEWEST_CHAINS):
        return False
    times = np.array([chain.autocorrelation_time for chain in measured])
    moves_quickly = times.max() * _FEWEST_EFFECTIVE <= measured[0].sweeps

    between = np.var([chain.means for chain in measured], axis=0, ddof=1)
    within = np.mean([chain.variances for chain in measured], axis=0)
    are_together = (between <= _APART**2 * within).all()

    costs = times * [chain.sweep_cost for chain in measured]
    return bool(moves_quickly and are_together and costs.max() <= _UNEQUAL * costs.min())
