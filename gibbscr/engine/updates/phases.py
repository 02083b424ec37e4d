"""The phases of burn-in. Updates learn at the end of each, from a window of sweeps that is longer than the last."""

from dataclasses import dataclass
from enum import IntEnum

from gibbscr.engine.layouts import Floats, Indices


class Phase(IntEnum):
    SETTLING = 0
    """The chain comes in from its dispersed start, so its draws say little of the posterior."""
    FIRST_FIT = 1
    SECOND_FIT = 2
    THIRD_FIT = 3
    """In these three, every update runs, and fits its proposals to the draws."""
    FIRST_MEASUREMENT = 4
    SECOND_MEASUREMENT = 5
    """Over both of these, the jumps of each update are measured. The schedule is then chosen for good."""


_ENDS = (0.07, 0.16, 0.3, 0.5, 0.72, 1.0)  # of the phases, as shares of the burn-in

SHORTEST_BURNIN = 100
"""A shorter burn-in teaches too little. It has no phases, and every update stays on."""


def phase_ends(burnin: int) -> list[int]:
    """The number of sweeps after which each phase ends."""
    return [round(burnin * share) for share in _ENDS] if burnin >= SHORTEST_BURNIN else [burnin]


@dataclass(frozen=True)
class Window:
    """What was seen of one update in the phase that has just ended, or in both phases of measurement."""

    phase: Phase
    watched: Indices
    """The elements of theta that the next two describe: all but the individual effects."""
    variance: Floats
    squared_jumps: Floats
    """Summed over the update's turns."""
    is_conditional: bool
    """Whether it leaves some unknowns to other updates, and so cannot renew all the variance of its targets."""
