"""The steps of the backward algorithm, for lanes that hold histories or whole strata.

csrc/latent/spell/vectorised.pxi takes these steps. Each lane starts with a chance of 1 after the last occasion.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gibbscr.engine._kernels import STEP_CODES, StepKind
from gibbscr.engine.latent.spell.tables import SpellTables, capture_cells
from gibbscr.engine.layouts import Floats, Indices, Mask
from gibbscr.program import ALWAYS, NEVER, Program

SKIPPED = 0
FAILURE, SUCCESS, EITHER = STEP_CODES
"""A transition multiplies by its cell's q, or by its p, or sums over staying alive and dying unreported."""


class Step(NamedTuple):
    """One step for all lanes. The arrays have an entry for each lane."""

    kind: int
    """A StepKind."""
    code: Indices | Floats
    """The outcome of a transition, 1 for an entry, or a number of animals for the other kinds. 0 skips the step."""
    probability: str = ""
    """The name of the probability to which its cells belong, if it has any."""
    cell: Indices | int = NEVER
    recovery: Indices | None = None
    """For survival, the cell of the chance that a death is reported."""
    occasion: int = 0
    """That of an entry."""


def _transition(probability: str, cell: Indices, outcome: Indices, recovery: Indices | None = None) -> Step:
    """A lane skips the step if its cell is fixed so that the outcome is certain."""
    is_certain = np.where(outcome == FAILURE, cell == NEVER, cell == ALWAYS)
    code = np.where(is_certain, SKIPPED, outcome).astype(np.int8)
    return Step(StepKind.TRANSITION, code, probability, cell, recovery)


def _capture_steps(cell: Indices, effort: Indices, captures: Indices | int) -> Iterator[Step]:
    """A transition for each chance of capture on one occasion. Their order does not matter, so successes come first."""
    for chance in range(effort.max()):
        outcome = np.where(chance < captures, SUCCESS, FAILURE)
        yield _transition("p", cell, np.where(chance < effort, outcome, SKIPPED))


def history_steps(program: Program, tables: SpellTables, rows: Indices) -> Iterator[Step]:
    """The steps of lanes that each hold one of these rows, from the last occasion to the first."""
    strata, y, recovered = program.strata, tables.y[rows], tables.recovered[rows]
    stratum, first, last = (tables.rows[name][rows] for name in ("stratum", "first", "last"))
    is_closed, is_unseen = tables.rows["closed"][rows] > 0, first < 0
    if tables.has_entry:  # a life may begin on any occasion
        start = first_trial = np.zeros_like(first)
    else:  # it begins at the first capture, which is taken as given
        start = np.where(is_unseen, tables.occasions, first)
        first_trial = start + 1

    for t in reversed(range(tables.occasions)):
        if t < tables.occasions - 1:
            # An animal is not yet followed, or known to survive, or found dead, or at large. If not, it was lost.
            cases = [t < start, t < last, recovered == t, ~is_closed]
            fate = np.select(cases, [SKIPPED, SUCCESS, FAILURE, EITHER], default=SKIPPED)
            recovery = None
            if tables.has_recoveries:
                recovery = np.where(is_unseen, NEVER, strata.r[stratum, t])
                yield _transition("r", recovery, np.where(recovered == t, SUCCESS, SKIPPED))
            yield _transition("phi", strata.phi[stratum, t], fate, recovery)

        is_at_risk = (t >= first_trial) & ~(is_closed & (t > last))
        effort = np.where(is_at_risk, strata.effort[stratum, t], 0)
        yield from _capture_steps(capture_cells(strata, stratum, t, was_caught=y[:, t - 1] > 0), effort, y[:, t])

        if tables.has_entry and not program.traits.sites:
            may_enter = is_unseen | (t <= first)
            yield Step(StepKind.ENTRY, may_enter.astype(np.int8), occasion=t)

    if program.traits.sites:  # a site with a detection is occupied, and any other may be
        occupancy = np.where(is_unseen, EITHER, SUCCESS).astype(np.int8)
        yield Step(StepKind.TRANSITION, occupancy, "psi", tables.psi[strata.population[stratum]])


def stratum_steps(program: Program, tables: SpellTables, stratum: Indices, is_used: Mask) -> Iterator[Step]:
    """The steps of lanes that each hold a whole stratum of CJS, without a trap response.

    The transitions are the recursion for chi. The other steps add the logs of chi and of the cells, times the numbers
    of animals that they apply to. Lanes that are not used count no animals.
    """
    strata = program.strata
    is_uncounted = np.ones(len(tables.known_successes), bool)

    def known_counts(probability: str, cell: Indices) -> Iterator[Step]:
        """A cell's known counts are those of all strata, so they go only to the first lane that has the cell."""
        cells, first_lanes = np.unique(cell, return_index=True)
        counts_it = np.zeros(len(cell), bool)
        counts_it[first_lanes] = is_uncounted[cells]
        is_uncounted[cells] = False
        yield Step(StepKind.SUCCESSES, tables.known_successes[cell] * counts_it, probability, cell)
        yield Step(StepKind.FAILURES, tables.known_failures[cell] * counts_it, probability, cell)

    for t in reversed(range(tables.occasions - 1)):
        phi, next_p, recovery = strata.phi[stratum, t], strata.p[stratum, t + 1], strata.r[stratum, t]
        yield from _capture_steps(next_p, strata.effort[stratum, t + 1], captures=0)
        yield from known_counts("p", next_p)
        yield _transition("phi", phi, np.full(len(stratum), EITHER), recovery if tables.has_recoveries else None)
        yield from known_counts("phi", phi)
        yield from known_counts("r", recovery)
        yield Step(StepKind.RELEASES, tables.visits["last_released"][stratum, t] * is_used)
