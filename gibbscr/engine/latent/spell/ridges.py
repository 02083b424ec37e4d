"""The ridges of the last survival and the last capture, which the strata show."""

import numpy as np

from gibbscr.engine.layouts import Indices, Mask, distinct_rows
from gibbscr.engine.tables import Tables
from gibbscr.program import Program, Role
from gibbscr.program.ridges import Ridge


def last_occasion_ridges(program: Program, tables: Tables) -> list[Ridge]:
    """Pairs of parameters that serve only the last survival and only the last capture, in the same strata.

    Where no coefficient serves that survival alone, its random effect may, as under `(1|time)`.
    """
    strata = program.strata
    if not strata.phi.size:
        return []
    of_survival = _only_in_last_column(tables, strata.phi)
    is_coefficient = tables.marks_class & (of_survival | _only_in_last_column(tables, strata.p, strata.p_after))
    is_effect = of_survival & (program.roles == Role.EFFECT) & (tables.columns.lengths == 1)
    ridges = _paired(program, tables, is_coefficient)
    paired = {ridge.capture for ridge in ridges}
    with_effects = _paired(program, tables, is_effect | (is_coefficient & ~of_survival))
    return ridges + [ridge for ridge in with_effects if ridge.capture not in paired]


def _paired(program: Program, tables: Tables, is_candidate: Mask) -> list[Ridge]:
    strata, columns, candidates = program.strata, tables.columns, np.flatnonzero(is_candidate)
    finest = np.full(len(tables.offset), -1)  # for each cell, the candidate with the fewest cells that it holds
    for j in candidates[np.argsort(-columns.lengths[candidates], kind="stable")]:
        finest[columns[j]["index"]] = j
    pairs = np.column_stack([finest[strata.phi[:, -1]], finest[strata.p[:, -1]]])
    pairs = pairs[(pairs >= 0).all(axis=1)]
    pairs = pairs[distinct_rows(pairs)[0]]
    has_one_partner = np.bincount(pairs.ravel()) == 1
    return [Ridge(*pair) for pair in pairs[has_one_partner[pairs].all(axis=1)].tolist()]


def _only_in_last_column(tables: Tables, *grids: Indices) -> Mask:
    """The parameters whose cells all stand in the last column of these (strata, occasions) grids, and in no other."""
    is_last = np.zeros(len(tables.offset), bool)
    for grid in grids:
        is_last[grid[:, -1]] = True
    for grid in grids:
        is_last[grid[:, :-1]] = False
    columns = tables.columns
    other_cells = np.bincount(columns.owners, ~is_last[columns.links["index"]], tables.parameters)
    return np.asarray(other_cells == 0)
