"""Whether the sampler's own unknowns have mixed, be they monitored or not.

The monitored variables can look perfect while something behind them is stuck, and then they are wrong as well. No
estimate of these unknowns is reported, so they need only agree among the chains, and need no large sample.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gibbscr.chains.diagnostics import Floats, split_rhat
from gibbscr.chains.store import Store
from gibbscr.engine import Engine
from gibbscr.engine.survey import parameter_name
from gibbscr.program import Role

AGREED = 1.05  # the R-hat below which such an unknown passes
_READ = 4_000_000  # values held at once
_FEWEST_STILL = 50  # draws in which a continuous parameter must have kept its value, to count as stuck
_ROUNDING = 1e-9  # a deviance that varies by less than this share of its size is a constant


@dataclass(frozen=True)
class Doubt:
    """Why the draws of an unknown cannot be trusted."""

    name: str
    rhat: float
    """Infinite for one that never moved."""


def worst_mixed(store: Store, first_draw: int = 0) -> Doubt | None:
    """The unknown on which the chains agree least, from this draw on. None if they agree well enough on all."""
    program = store.record.program
    stored = program.stored
    continuous = program.roles[stored] != Role.DISCRETE
    doubts = []
    for first, draws in _parts(store, program.theta_name, len(stored)):
        draws = draws[:, :, first_draw:]
        still = (draws.min(axis=2) == draws.max(axis=2)).any(axis=1) & (draws.shape[2] >= _FEWEST_STILL)
        rhats = np.where(
            still & continuous[first : first + len(draws)],
            np.inf,
            np.nan_to_num(split_rhat(draws), nan=1, posinf=np.inf),
        )
        worst = int(np.argmax(rhats))
        doubts.append(Doubt(parameter_name(program, int(stored[first + worst])), float(rhats[worst])))
    # The deviance stands in for the unknowns of single animals, which are not stored.
    deviance = store.elements("deviance", 0, 1)[:, :, first_draw:]
    if np.isfinite(deviance).all() and np.ptp(deviance) > _ROUNDING * max(np.abs(deviance).max(), 1):
        doubts.append(Doubt("the deviance", float(split_rhat(deviance)[0])))
    return max((doubt for doubt in doubts if doubt.rhat >= AGREED), key=lambda doubt: doubt.rhat, default=None)


def wrongly_constant(store: Store) -> Doubt | None:
    """A discrete unknown that has one value in all draws of all chains, although others are probable.

    The draws cannot tell this from an unknown that the data determine, so the posterior itself is asked.
    """
    program = store.record.program
    stored, suspects = program.stored, np.zeros(program.size, bool)
    if store.checkpoint is None or not (discrete := program.roles[stored] == Role.DISCRETE).any():
        return None
    for first, draws in _parts(store, program.theta_name, len(stored)):
        suspects[stored[first : first + len(draws)]] = np.ptp(draws, axis=(1, 2)) == 0
    suspects[stored] &= discrete
    if not suspects.any():
        return None
    stuck = Engine(program).survey.should_vary(store.checkpoint.theta[0], suspects)
    return Doubt(parameter_name(program, int(np.argmax(stuck))), np.inf) if stuck.any() else None


def _parts(store: Store, name: str, size: int) -> Iterator[tuple[int, Floats]]:
    """Some elements at a time: the position of the first, and their draws by element, chain and draw."""
    step = max(1, _READ // max(1, store.record.settings.chains * store.draws))
    for first in range(0, size, step):
        yield first, store.elements(name, first, min(first + step, size))
