"""Refuse histories that a model rules out."""

import numpy as np

from gibbscr.data.histories import Data
from gibbscr.errors import ModelError
from gibbscr.formulas.columns import Index, Mask
from gibbscr.program import NEVER, Program, Rows
from gibbscr.traits import Traits


def require_possible(program: Program, data: Data, fixes: str) -> None:
    """The forward algorithm, on whether each state can be reached at all."""
    rows, strata, populations = program.rows, program.strata, program.populations
    stratum, steps = rows.stratum, rows.y.shape[1]
    can, may_fail = program.cells.offset > -np.inf, program.cells.offset < np.inf
    first = np.argmax(rows.y > 0, axis=1)
    last = steps - 1 - np.argmax(rows.y[:, ::-1] > 0, axis=1)
    alive, dead = np.zeros(len(stratum), bool), np.zeros(len(stratum), bool)
    waiting, cjs = np.ones(len(stratum), bool), program.traits.from_first_capture
    if not cjs:
        psi = populations.psi[strata.population[stratum]]
        waiting, dead = can[psi], may_fail[psi]  # not to exist leaves the same record as to be dead
    for t in range(steps):
        y, found = rows.y[:, t], rows.recovered == t - 1
        if t:
            phi, r = strata.phi[stratum, t - 1], strata.r[stratum, t - 1]
            marked = (first < t) & rows.y[np.arange(len(first)), first].astype(bool)
            dies = alive & may_fail[phi] & np.where(found, can[r], may_fail[r] | ~marked)
            alive, dead = alive & can[phi] & ~found, (dead & ~found) | dies
        p: Index = np.where(rows.y[:, t - 1] if t else 0, strata.p_after[stratum, t], strata.p[stratum, t])
        explained: Mask = ((y == 0) | can[p]) & ((y == strata.effort[stratum, t]) | may_fail[p])
        if cjs:
            alive = (alive & explained) | (first == t)
        else:
            entry = populations.entry[strata.population[stratum], t]
            alive = (alive | (waiting & (entry != NEVER))) & explained
            waiting &= may_fail[entry]
        waiting, dead = waiting & (y == 0), dead & (y == 0)
        dead |= alive & (rows.lost == 1) & (last == t)
        alive &= ~((rows.lost == 1) & (last == t))
        if not (possible := alive | dead | waiting).all():
            row = int(np.argmin(possible))
            raise impossible(data, program.traits, rows, row, t, fixes)


def impossible(data: Data, traits: Traits, rows: Rows, row: int, t: int, fixes: str, event: str = "") -> ModelError:
    """The error for a row that cannot be explained up to occasion t. `event` says more of a capture there."""
    who = f"{traits.unit} {data.ids[rows.source[row]]}" if rows.source[row] >= 0 else "an animal never caught"
    when = f"at time {data.times[t]}" if t < len(data.times) else "at the end of the study"
    what = "had no detection" if traits.sites else "was not seen"
    if rows.y[row, t]:
        what = "had a detection" if traits.sites else f"was {event or 'caught'}"
    elif t and rows.recovered[row] == t - 1:
        when, what = f"in the interval from time {data.times[t - 1]}", "was found dead"
    cure = f"with {fixes}. Change the fixed cells" if fixes else f"in the {traits.title} model. Use another model"
    return ModelError(f"The history of {who} is impossible {when}, where it {what}, {cure}, or correct the history.")
