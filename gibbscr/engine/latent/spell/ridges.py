"""The ridges of the last survival and the last capture, which the strata show."""

import numpy as np

from gibbscr.engine.layouts import Indices, Mask, distinct_rows
from gibbscr.engine.tables import Tables
from gibbscr.program import Program
from gibbscr.program.ridges import Ridge


def last_occasion_ridges(program: Program, tables: Tables) -> list[Ridge]:
    """Pairs of coefficients that serve only the last survival and only the last capture, in the same strata."""
    strata, columns = program.strata, tables.columns
    if not strata.phi.size:
        return []
    is_last = _only_in_last_column(tables, strata.phi) | _only_in_last_column(tables, strata.p, strata.p_after)
    candidates = np.flatnonzero(tables.marks_class & is_last)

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
