"""Interval arithmetic: the least and the greatest value that each expression can have.

From the ranges of the unknowns it shows that phi * z lies in [0, 1], and so needs no walls, or that a count has at
most so many values. A range may be wider than the truth, and is never narrower.
"""

from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gibbscr.bugs.algebra.arrays import Floats, Indices, lengthened
from gibbscr.bugs.algebra.graph import Graph
from gibbscr.program.circuit import PROBABILITIES, Op
from gibbscr.program.circuit_values import FUNCTIONS

_RISING = (Op.EXP, Op.EXPIT, Op.NORMAL_CDF, Op.SOFTPLUS, Op.FLOOR, Op.ROUND, Op.TANH, Op.MINIMUM, Op.MAXIMUM, Op.ADD)
"""These never fall as an argument rises, so that they take the ends of its range to the ends of their own."""
_ANYTHING, _NOT_NEGATIVE, _UNIT_INTERVAL = (-inf, inf), (0, inf), (0, 1)


class NodeProperty:
    """Two numbers for each node, which follow from those of its arguments, and are worked out when first asked for."""

    def __init__(self, graph: Graph, dtype: type) -> None:
        self.graph = graph
        self.values: NDArray[Any] = np.zeros((0, 2), dtype)
        self.is_known = np.zeros(0, bool)

    def __call__(self, nodes: ArrayLike) -> NDArray[Any]:
        """The two numbers make a new last axis."""
        self._grow()
        new = self.graph.ancestors(nodes, stop=self.is_known)
        self._work_out(new)
        self.is_known[new] = True
        return np.asarray(self.values[np.asarray(nodes, np.int64)])

    def _grow(self) -> None:
        missing = self.graph.table.size - len(self.is_known)
        if missing > 0:
            more = missing + len(self.is_known) // 2  # with room to spare, so that it seldom happens
            known, values = np.flatnonzero(self.is_known), self.values
            self.is_known = lengthened(self.is_known, more)
            self.values = np.zeros((len(self.is_known), 2), values.dtype)  # only what is written to takes memory
            self.values[known] = values[known]

    def _work_out(self, nodes: Indices) -> None:
        """Fill in the values of these nodes, which are in rising order."""
        raise NotImplementedError


class Ranges(NodeProperty):
    """The least and the greatest value that a node can have, wherever it is not NaN."""

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph, float)

    def set(self, leaves: Indices, lower: ArrayLike, upper: ArrayLike) -> None:
        """Give unknowns their ranges, before that of anything which reads them is asked for. NaN is no bound."""
        self._grow()
        self.values[leaves, 0] = np.where(np.isnan(lower), -inf, lower)
        self.values[leaves, 1] = np.where(np.isnan(upper), inf, upper)
        self.is_known[leaves] = True

    def _work_out(self, nodes: Indices) -> None:
        with np.errstate(all="ignore"):
            for op, layer, arguments in self.graph.layers(nodes):
                self.values[layer] = self._of_layer(op, layer, arguments)

    def _of_layer(self, op: Op, nodes: Indices, arguments: Indices) -> ArrayLike:
        if op.is_leaf:
            ends = np.repeat(self.graph.value(nodes)[:, None], 2, axis=1)
        else:
            ends = np.asarray(_range_of(op, self.values[arguments]))
        return np.where(np.isnan(ends), _ANYTHING, ends)


def _range_of(op: Op, ranges: Floats) -> ArrayLike:
    """`ranges` are those of the arguments, as (nodes, arguments, ends)."""
    a, b = ranges[:, 0], ranges[:, -1]
    if op in _RISING:
        return np.asarray(FUNCTIONS[op](*ranges.swapaxes(0, 1)))
    if op in PROBABILITIES or op == Op.RANDOM_UNIFORM:
        return _UNIT_INTERVAL
    if op == Op.SUBTRACT:
        return np.asarray(a - b[:, ::-1])
    if op in (Op.SQRT, Op.LOG):
        return np.asarray(FUNCTIONS[op](np.maximum(a, 0)))
    if op == Op.SELECT:
        return _union(ranges[:, 1:])
    if op == Op.TABLE:
        return _union(ranges)
    if op == Op.LOOK_UP:
        return a
    if op == Op.DOT:  # it chooses one entry of a table, and is 0 if it finds none
        return _union(np.concatenate([ranges[:, 1::2], np.zeros_like(ranges[:, :1])], axis=1))
    if op == Op.MULTIPLY:
        return _over_corners(Op.MULTIPLY, a, b)
    if op == Op.DIVIDE:
        return _over_corners(Op.MULTIPLY, a, np.where(b[:, :1] >= 0, 1 / b, _ANYTHING))
    if op == Op.POWER:
        is_even = (b[:, :1] == b[:, 1:]) & (b[:, :1] % 2 == 0)
        of_signed_base = np.where(is_even, _NOT_NEGATIVE, _ANYTHING)
        return np.where(a[:, :1] >= 0, _over_corners(Op.POWER, a, b), of_signed_base)
    return _NOT_NEGATIVE if op == Op.ABS else _ANYTHING


def _union(ranges: Floats) -> Floats:
    return np.stack([ranges[..., 0].min(axis=1), ranges[..., 1].max(axis=1)], axis=1)


def _over_corners(op: Op, a: Floats, b: Floats) -> Floats:
    """For an operation whose extremes lie at the ends of both ranges. The product of 0 and infinity counts as 0."""
    corners = np.nan_to_num(FUNCTIONS[op](a[:, :, None], b[:, None, :]), posinf=inf, neginf=-inf)
    return np.stack([corners.min(axis=(1, 2)), corners.max(axis=(1, 2))], axis=1)
