"""The steps of the backward algorithm, for lanes that hold histories or whole strata."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gibbscr.engine._kernels import STEP_CODES, StepKind
from gibbscr.engine.latent.spell.tables import SpellTables
from gibbscr.engine.layouts import Array, Indices, Mask
from gibbscr.program import ALWAYS, NEVER, Program

FAILURE, SUCCESS, EITHER = STEP_CODES


class Step(NamedTuple):
    """The arrays have an entry for each lane.

    A transition's code is FAILURE, SUCCESS or EITHER, and that of the last three kinds is a count. 0 skips the step.
    """

    kind: int
    code: Array
    probability: str = ""  # if it has cells
    cell: Indices | int = NEVER
    recovery: Indices | None = None  # the cell that could report a death
    occasion: int = 0  # of entry


def _transition(probability: str, cell: Indices, code: Array, recovery: Indices | None = None) -> Step:
    """A lane skips the step if its cell is fixed so that the outcome is certain."""
    certain = ((cell == ALWAYS) & (code > 0)) | ((cell == NEVER) & (code == FAILURE))
    return Step(StepKind.TRANSITION, np.where(certain, 0, code).astype(np.int8), probability, cell, recovery)


def history_steps(program: Program, tables: SpellTables, rows: Indices) -> Iterator[Step]:
    """From the last occasion to the first."""
    strata, y, recovered = program.strata, tables.y[rows], tables.recovered[rows]
    k, first, last = (tables.rows[name][rows] for name in ("stratum", "first", "last"))
    closed, unseen = tables.rows["closed"][rows] > 0, first < 0
    # With entry, a life may begin on any occasion. In CJS it begins at the first capture, which is taken as given.
    start = np.zeros_like(first) if tables.form else np.where(unseen, tables.occasions, first)
    first_trial = start if tables.form else start + 1
    for t in range(tables.occasions - 1, -1, -1):
        if t < tables.occasions - 1:
            # Not yet followed; known to survive; found dead; or unknown. After a loss there is no step.
            fate = np.select([t < start, t < last, recovered == t, ~closed], [0, SUCCESS, FAILURE, EITHER])
            reported = np.where(unseen, NEVER, strata.r[k, t]) if tables.recoveries else None
            if reported is not None:
                yield _transition("r", reported, (recovered == t) * SUCCESS)
            yield _transition("phi", strata.phi[k, t], fate, reported)
        cell = np.where(y[:, t - 1] > 0, strata.p_after[k, t], strata.p[k, t]) if t else strata.p[k, t]
        is_at_risk = (t >= first_trial) & ~(closed & (t > last))
        effort = strata.effort[k, t] * is_at_risk
        for chance in range(effort.max()):
            yield _transition("p", cell, (chance < effort) * np.where(chance < y[:, t], SUCCESS, FAILURE))
        if tables.form and not program.traits.sites:
            yield Step(StepKind.ENTRY, (unseen | (t <= first)).astype(np.int8), occasion=t)
    if program.traits.sites:
        code = np.where(unseen, EITHER, SUCCESS).astype(np.int8)
        yield Step(StepKind.TRANSITION, code, "psi", tables.psi[strata.population[k]])


def stratum_steps(program: Program, tables: SpellTables, k: Indices, used: Mask) -> Iterator[Step]:
    """For CJS without trap dependence. Only the `used` lanes count their animals."""
    strata, pending = program.strata, np.ones(len(tables.known_successes), bool)

    def known(probability: str, cell: Indices) -> Iterator[Step]:
        """A cell's known counts go to the first lane that has it."""
        cells, lanes = np.unique(cell, return_index=True)
        is_first = np.isin(np.arange(len(cell)), lanes[pending[cells]])
        pending[cells] = False
        yield Step(StepKind.SUCCESSES, tables.known_successes[cell] * is_first, probability, cell)
        yield Step(StepKind.FAILURES, tables.known_failures[cell] * is_first, probability, cell)

    for t in range(tables.occasions - 2, -1, -1):
        phi, p, effort = strata.phi[k, t], strata.p[k, t + 1], strata.effort[k, t + 1]
        for chance in range(effort.max()):
            yield _transition("p", p, (chance < effort) * FAILURE)
        yield from known("p", p)
        yield _transition("phi", phi, np.full(len(k), EITHER), strata.r[k, t] if tables.recoveries else None)
        yield from known("phi", phi)
        yield from known("r", strata.r[k, t])
        yield Step(StepKind.RELEASES, tables.visits["last"][k, t] * used)
