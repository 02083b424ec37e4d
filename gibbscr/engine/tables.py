"""A program's priors and cells, as the kernels read them."""

from functools import cached_property

import numpy as np

from gibbscr.engine.layouts import PRIOR, Floats, Mask, Sparse
from gibbscr.program import Density, Program, Role
from gibbscr.program.kinds import CellKind

MOST_KEPT = 50_000
"""A circuit computes its own cells. With more than this, Gibbs steps are too slow to be worth their memory."""

_WIDE = 10  # a normal prior with a larger sd on a logit puts nearly all its mass where the probability is 0 or 1
_PLAIN_CELL_COST, _OTHER_CELL_COST = 45, 180  # rough nanoseconds; only plain logits are computed several at a time


class Tables:
    """Read-only, and shared by all chains. The program must have been checked."""

    def __init__(self, program: Program) -> None:
        cells = program.cells
        self.parameters, self.roles = program.size, program.roles
        self.priors = np.empty(program.size, PRIOR)
        for name in PRIOR.names or ():
            self.priors[name] = getattr(program.parameters, name)
        self.index = np.ascontiguousarray(cells.index, np.int32)
        self.weight = np.ascontiguousarray(cells.weight, np.float64)
        self.offset = np.ascontiguousarray(cells.offset, np.float64)
        self.power, self.kind = np.ascontiguousarray(cells.power), np.ascontiguousarray(cells.kind)
        self.plain = (self.kind == CellKind.LOGIT) & (cells.power == 1)
        too_many = program.circuit is not None and len(self.offset) > MOST_KEPT
        self.kept = 0 if too_many or program.encounters is not None else len(self.offset)
        """How many cells a chain holds: all or none. Without them it has no Gibbs step for their parameters."""

    @cached_property
    def columns(self) -> Sparse:
        """For each parameter, its cells."""
        used = self.weight != 0
        cells = np.broadcast_to(np.arange(len(used), dtype=np.int32)[:, None], used.shape)
        return Sparse.of(self.parameters, self.index[used], cells[used], self.weight[used])

    @cached_property
    def largest_weights(self) -> Floats:
        """The most that a unit of each parameter moves any linear predictor."""
        largest = np.zeros(self.parameters)
        np.maximum.at(largest, self.columns.owners, np.abs(self.columns.links["weight"]))
        return largest

    @cached_property
    def has_wide_prior(self) -> Mask:
        """The parameters whose normal prior is so wide that the likelihood is a plateau over most of it."""
        is_normal = self.priors["density"] == Density.NORMAL
        return np.asarray(is_normal & (self.priors["b"] * self.largest_weights > _WIDE))

    @cached_property
    def marks_class(self) -> Mask:
        """The coefficients that enter some logits, all with one weight, as those of a factor's levels do."""
        columns = self.columns
        cell, weight = columns.links["index"], columns.links["weight"]
        is_odd = (self.kind[cell] != CellKind.LOGIT) | (weight != weight[columns.start[columns.owners]])
        has_odd_cell = np.bincount(columns.owners, is_odd, self.parameters) > 0
        return np.asarray((self.roles == Role.COEFFICIENT) & (columns.lengths > 0) & ~has_odd_cell)

    @cached_property
    def cell_cost(self) -> float:
        """Rough nanoseconds to compute an average cell again, with the log-likelihood of its counts."""
        others = np.count_nonzero(~self.plain)
        return float(_PLAIN_CELL_COST + (_OTHER_CELL_COST - _PLAIN_CELL_COST) * others / len(self.plain))
