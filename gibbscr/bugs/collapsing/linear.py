"""Write expressions as offset + slope * x, where x is one of some unknowns and the rest is free of them all."""

from dataclasses import dataclass

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask
from gibbscr.bugs.algebra.graph import Graph
from gibbscr.program.circuit import ONE, ZERO, Op

CONSTANT, NOT_LINEAR = -1, -2
"""In place of the unknown: the expression reads none; or it reads several, or one in another way."""

LINEAR_OPERATIONS = (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DIVIDE)


@dataclass(frozen=True)
class Lines:
    """Each field has an entry for each expression."""

    unknown: Indices
    offset: Indices
    slope: Indices

    @property
    def is_line(self) -> Mask:
        return np.asarray(self.unknown >= 0)

    @property
    def is_proportional(self) -> Mask:
        return np.asarray(self.is_line & (self.offset == ZERO))

    def __getitem__(self, chosen: Indices | Mask) -> "Lines":
        return Lines(self.unknown[chosen], self.offset[chosen], self.slope[chosen])


def as_lines(graph: Graph, expressions: Indices, unknowns: Indices) -> Lines:
    """Any nodes can serve as the unknowns. The lines are built up from them, through sums and constant factors."""
    size = graph.table.size
    lines = Lines(np.full(size, CONSTANT, np.int32), np.arange(size, dtype=np.int32), np.full(size, ZERO, np.int32))
    lines.unknown[unknowns], lines.offset[unknowns], lines.slope[unknowns] = unknowns, ZERO, ONE
    nodes = graph.ancestors(expressions)
    varying = graph.descendants(unknowns, among=nodes)
    varying[unknowns] = False
    for op, layer, arguments in graph.layers(nodes[varying[nodes]]):
        lines.unknown[layer] = NOT_LINEAR
        if op not in LINEAR_OPERATIONS:
            continue
        left, right = lines[arguments[:, 0]], lines[arguments[:, 1]]
        linear = left.is_line & (right.unknown == CONSTANT)
        if op != Op.DIVIDE:
            linear |= right.is_line & (left.unknown == CONSTANT)
        if op in (Op.ADD, Op.SUBTRACT):
            linear |= left.is_line & (left.unknown == right.unknown)
        layer, left, right = layer[linear], left[linear], right[linear]
        lines.unknown[layer] = np.maximum(left.unknown, right.unknown)
        lines.offset[layer] = graph.apply(op, left.offset, right.offset)
        lines.slope[layer] = _slope(graph, op, left, right)
    return lines[expressions]


def _slope(graph: Graph, op: Op, left: Lines, right: Lines) -> Indices:
    if op == Op.MULTIPLY:  # One of the two slopes is zero.
        return graph.add(graph.multiply(left.slope, right.offset), graph.multiply(left.offset, right.slope))
    if op == Op.DIVIDE:
        return graph.divide(left.slope, right.offset)
    return graph.apply(op, left.slope, right.slope)
