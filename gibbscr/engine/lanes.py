"""Cells for a batch of animals at once, as csrc/core/lanes.pxi reads them.

A *lane* is one animal's place in a batch, and a *pack* has a cell for each lane. The linear predictors of a pack are a
sum of terms. Each term is a row of weights times a parameter, which is mostly the same in every lane.
"""

from typing import NamedTuple

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.layouts import BATCH_CELL, BATCH_TERM, Floats, Indices, Mask, distinct_rows, starts
from gibbscr.program import Cells
from gibbscr.program.kinds import CellKind

LANES = _kernels.BATCH_SIZE

# Rough nanoseconds for a whole pack, forwards and then for the gradient.
_LINK_COST, _LINK_GRADIENT_COST = 75, 10
_TERM_COST, _TERM_GRADIENT_COST = 7, 8
_GATHER_COST, _SCATTER_COST = 30, 70  # more for a term whose lanes have different parameters
_SLOW_LINK_COST = 70  # more for a power, a probit or a complementary log-log
_MIXED_LINKS_COST = 2500  # more if the lanes differ in their links, and so are computed one by one


class _Terms(NamedTuple):
    """The terms that one entry of the cells gives. The first four fields have an element for each term."""

    pack: Indices
    parameter: Indices
    """That of its first lane with a weight, or -1 for an offset."""
    varies: Mask
    """Whether other lanes have other parameters."""
    weight_row: Indices
    weights: Floats
    """The distinct rows of weights."""
    indices: Indices
    """A row of parameters for each term that varies."""


def _terms_of(weights: Floats, indices: Indices, packs: Indices, rows_before: int) -> _Terms:
    used = np.flatnonzero((weights != 0)[packs].any(axis=1))
    weight, index = weights[packs[used]], indices[packs[used]].astype(np.int32)
    parameter = index[np.arange(len(used)), (weight != 0).argmax(axis=1)]
    varies = ((index != parameter[:, None]) & (weight != 0)).any(axis=1)
    kept, row = distinct_rows(weight)
    return _Terms(used, parameter, varies, rows_before + row, weight[kept], index[varies])


class LaneCells:
    """`packs` is a (packs, LANES) array of cells. Equal rows of weights or of indices are stored once."""

    def __init__(self, cells: Cells, packs: Indices) -> None:
        offsets = (cells.offset, np.full(len(cells.offset), -1))
        parts: list[_Terms] = []
        for weights, indices in [offsets, *zip(cells.weight.T, cells.index.T, strict=True)]:  # in turn, to spare memory
            parts.append(_terms_of(weights, indices, packs, sum(len(part.weights) for part in parts)))
        found = _Terms(*map(np.concatenate, zip(*parts, strict=True)))

        # Powers join the table of weights, and the cells of packs with mixed links join the table of indices.
        has_power, kinds = (cells.power != 1)[packs].any(axis=1), cells.kind[packs]
        has_mixed_links = (kinds != kinds[:, :1]).any(axis=1)
        all_weights = np.vstack([found.weights, cells.power[packs[has_power]]])
        all_indices = np.vstack([found.indices, packs[has_mixed_links]])
        kept_weights, weight_row = distinct_rows(all_weights)
        kept_indices, index_row = distinct_rows(all_indices)
        self.weights, self.indices = all_weights[kept_weights], all_indices[kept_indices].astype(np.int32)

        terms = np.full(len(found.pack), -1, BATCH_TERM)
        terms["weight"], terms["parameter"] = weight_row[found.weight_row], found.parameter
        terms["indices"][found.varies] = index_row[: len(found.indices)]
        self.terms = terms[np.argsort(found.pack, kind="stable")]

        bounds = starts(np.bincount(found.pack, minlength=len(packs)))
        self.cells = np.full(len(packs), -1, BATCH_CELL)
        self.cells["term_start"], self.cells["term_stop"], self.cells["kind"] = bounds[:-1], bounds[1:], kinds[:, 0]
        self.cells["power"][has_power] = weight_row[len(found.weights) :]
        self.cells["cells"][has_mixed_links] = index_row[len(found.indices) :]

    def costs(self) -> tuple[float, float]:
        """Rough nanoseconds to compute them, and to add their gradient."""
        packs, terms, varying = len(self.cells), len(self.terms), (self.terms["indices"] >= 0).sum()
        slow = (self.cells["power"] >= 0).sum() + np.isin(self.cells["kind"], (CellKind.PROBIT, CellKind.CLOGLOG)).sum()
        links = _LINK_COST * packs + _SLOW_LINK_COST * slow + _MIXED_LINKS_COST * (self.cells["cells"] >= 0).sum()
        forward = links + _TERM_COST * terms + _GATHER_COST * varying
        backward = _LINK_GRADIENT_COST * packs + _TERM_GRADIENT_COST * terms + _SCATTER_COST * varying
        return float(forward), float(backward)
