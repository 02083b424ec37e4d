"""Cells for a batch of animals at once, as csrc/core/lanes.pxi reads them.

A *lane* is one animal's place in a batch, and a *pack* has a cell for each lane. A *scalar* is a weighted sum of
parameters. The linear predictor of a pack is a scalar, its *shift*, plus a *base* that differs between the lanes. A
base is a sum of terms. Each is a row of weights, times either a scalar or a *gathered* row of parameters.
"""

from typing import NamedTuple

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.layouts import BASE, BASE_TERM, PACK, SCALAR, Array, Floats, Indices, Records, distinct_rows, starts
from gibbscr.engine.memory import aligned, private
from gibbscr.program import Cells
from gibbscr.program.kinds import CellKind

LANES = _kernels.BATCH_SIZE
PACK_SLOTS = 3
"""The rows of LANES numbers that a pack fills: p, q, and the slope of p."""

_NONE = -1
_ZERO = 0  # the first scalar

# Rough nanoseconds, forwards and then for the gradient.
_SCALAR_COST, _SCALAR_GRADIENT_COST = 3, 4
_GATHER_COST, _SCATTER_COST = 15, 30
_BASE_COST, _BASE_GRADIENT_COST = 28, 4
_TERM_COST, _TERM_GRADIENT_COST = 4, 4
_PACK_COST, _PACK_GRADIENT_COST = 9, 7
_SLOW_LINK_COST = 45  # more for any link but the logit, and again for a power
_MIXED_LINKS_COST = 2500  # more if the lanes differ in their links, and so are computed one by one


class _Scalars:
    """Each is an earlier one plus one more entry, so that sums which begin alike share their beginning."""

    def __init__(self) -> None:
        self._parts, self._count = [np.zeros(1, SCALAR)], 1

    def extend(self, earlier: Indices, parameter: Indices, weight: Floats | float) -> Indices:
        """The numbers of the scalars `earlier + weight * theta[parameter]`."""
        wanted = np.zeros(len(earlier), SCALAR)
        wanted["earlier"], wanted["parameter"], wanted["weight"] = earlier, parameter, weight
        kept, number = distinct_rows(wanted[:, None])
        self._parts.append(wanted[kept])
        self._count += len(kept)
        return number + (self._count - len(kept))

    def table(self) -> Records:
        return np.concatenate(self._parts)


class _Entry(NamedTuple):
    """One column of the cells' entries, in the packs whose lanes differ in it."""

    packs: Indices
    parameter: Indices
    """For each of those packs, the one that all its lanes have; _NONE for an offset."""
    weight_row: Indices
    weights: Floats
    """The distinct rows of weights."""
    varies: Indices
    """Where in `packs` the lanes have different parameters."""
    parameters: Indices
    """A row for each of those."""


class LaneCells:
    """`packs` is a (packs, LANES) array of cells, each with its `batch` and the `slot` that it is written to."""

    def __init__(self, cells: Cells, packs: Indices, batch: Indices, slot: Indices, batches: int) -> None:
        scalars, shift = _Scalars(), np.full(len(packs), _ZERO)
        offsets = (cells.offset, np.full(len(cells.offset), _NONE, np.int32))
        columns = [offsets, *zip(cells.weight.T, cells.index.T, strict=True)]
        entries = [_split_entry(weights[packs], indices[packs], shift, scalars) for weights, indices in columns]

        has_power = (cells.power != 1)[packs].any(axis=1)
        weights = [entry.weights for entry in entries] + [cells.power[packs[has_power]]]
        pooled_weights, (*weight_rows, power_rows) = _pooled(weights)
        self.weights = aligned(pooled_weights)
        self.parameters, gathered_rows = _pooled([entry.parameters for entry in entries])
        terms = _terms(len(packs), entries, weight_rows, gathered_rows, scalars)
        self.scalars = scalars.table()

        kinds = cells.kind[packs]
        is_mixed = (kinds != kinds[:, :1]).any(axis=1)
        self.mixed_cells = packs[is_mixed].astype(np.int32)
        records = np.full(len(packs), _NONE, PACK)
        records["slot"], records["shift"], records["kind"] = slot, shift, kinds[:, 0]
        records["is_plain"] = (kinds[:, 0] == CellKind.LOGIT) & ~is_mixed & ~has_power
        records["power"][has_power], records["mixed"][is_mixed] = power_rows, np.arange(len(self.mixed_cells))
        self._group_by_base(records, terms, batch, batches)

    def _group_by_base(self, packs: Records, terms: Records, batch: Indices, batches: int) -> None:
        """The packs of a batch that have the same terms share a base."""
        by_batch = np.argsort(batch, kind="stable")
        packs, terms, batch = packs[by_batch], terms[by_batch], batch[by_batch]
        first_pack, base = distinct_rows(np.column_stack([batch.astype(np.int32), terms.view(np.int32)]))
        is_used = terms["weights"][first_pack] != _NONE
        self.terms, self.packs = terms[first_pack][is_used], packs[np.argsort(base, kind="stable")]
        self.first_base = starts(np.bincount(batch[first_pack], minlength=batches))
        self.bases = np.zeros(len(first_pack) + 1, BASE)  # the last only ends the one before
        self.bases["first_term"] = starts(is_used.sum(axis=1))
        self.bases["first_pack"] = starts(np.bincount(base, minlength=len(first_pack)))
        self.bases["has_logits"][base[packs["is_plain"] > 0]] = 1

    def costs(self) -> tuple[float, float]:
        """Rough nanoseconds to compute them, and to add their gradient."""
        counts = np.array([len(table) for table in (self.scalars, self.parameters, self.bases, self.terms, self.packs)])
        forward = counts @ [_SCALAR_COST, _GATHER_COST, _BASE_COST, _TERM_COST, _PACK_COST]
        forward += _SLOW_LINK_COST * ((self.packs["is_plain"] == 0).sum() + (self.packs["power"] != _NONE).sum())
        forward += _MIXED_LINKS_COST * len(self.mixed_cells)
        costs = [_SCALAR_GRADIENT_COST, _SCATTER_COST, _BASE_GRADIENT_COST, _TERM_GRADIENT_COST, _PACK_GRADIENT_COST]
        return float(forward), float(counts @ costs)

    def kernel(self, state: _kernels.State) -> _kernels.LaneCells:
        values, factors = private((2, len(self.scalars)))
        by_scalar = private((len(self.scalars), _kernels.PARTIAL_SUMS))
        gathered, by_gathered = private((2, *self.parameters.shape))
        return _kernels.LaneCells(state, self, values, factors, by_scalar, gathered, by_gathered)


def _split_entry(weights: Floats, indices: Indices, shift: Indices, scalars: _Scalars) -> _Entry:
    """Add an entry to the `shift` of each pack whose lanes agree in it, and return it for the other packs."""
    has_weight = weights != 0
    parameter = indices[np.arange(len(indices)), has_weight.argmax(axis=1)]
    indices = np.where(has_weight, indices, parameter[:, None]).astype(np.int32)
    varies = (indices != parameter[:, None]).any(axis=1)
    agrees = ~varies & (weights == weights[:, :1]).all(axis=1)
    shifted = np.flatnonzero(agrees & has_weight[:, 0])
    shift[shifted] = scalars.extend(shift[shifted], parameter[shifted], weights[shifted, 0])

    others = np.flatnonzero(~agrees)
    kept, row = distinct_rows(weights[others])
    return _Entry(
        others, parameter[others], row, weights[others[kept]], np.flatnonzero(varies[others]), indices[varies]
    )


def _pooled(tables: list[Array]) -> tuple[Array, list[Indices]]:
    """The distinct rows of all these tables, and for each table where its rows are among them."""
    stacked = np.vstack(tables)
    kept, row = distinct_rows(stacked)
    return stacked[kept], np.split(row, np.cumsum([len(table) for table in tables])[:-1])


def _terms(
    packs: int, entries: list[_Entry], weight_rows: list[Indices], gathered_rows: list[Indices], scalars: _Scalars
) -> Records:
    """A (packs, entries) table of the terms of the bases, with _NONE in the places that are unused.

    Entries with one row of weights, such as a covariate's mean slope and a species' own slope, make one term.
    """
    terms = np.full((packs, len(entries)), _NONE, BASE_TERM)
    for column, (entry, pooled_row, gathered) in enumerate(zip(entries, weight_rows, gathered_rows, strict=True)):
        row, varying = pooled_row[entry.weight_row], entry.packs[entry.varies]
        terms["weights"][varying, column], terms["gathered"][varying, column] = row[entry.varies], gathered

        pack, row, parameter = (np.delete(each, entry.varies) for each in (entry.packs, row, entry.parameter))
        is_alike = (terms["weights"][pack] == row[:, None]) & (terms["scalar"][pack] != _NONE)
        place = np.where(is_alike.any(axis=1), is_alike.argmax(axis=1), column)
        so_far = np.maximum(terms["scalar"][pack, place], _ZERO)
        terms["weights"][pack, place], terms["scalar"][pack, place] = row, scalars.extend(so_far, parameter, 1.0)
    return terms
