"""Arithmetic on single nodes, for an algorithm whose steps differ from one site to the next.

The graph makes nodes quickly only in arrays. So the operations are first written down, each distinct one once, and
are then handed to the graph in as few arrays as their order allows.
"""

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, by_value
from gibbscr.bugs.algebra.graph import Graph
from gibbscr.program.circuit import ONE, ZERO, Op


class Scalar:
    """A node of the graph, or one that its ledger has yet to make."""

    __slots__ = ("ledger", "number")

    def __init__(self, ledger: "Ledger", number: int) -> None:
        self.ledger, self.number = ledger, number

    def __add__(self, other: "Scalar") -> "Scalar":
        if self.number == ZERO:
            return other
        return self if other.number == ZERO else self.ledger.write(Op.ADD, self, other)

    def __sub__(self, other: "Scalar") -> "Scalar":
        return self if other.number == ZERO else self.ledger.write(Op.SUBTRACT, self, other)

    def __mul__(self, other: "Scalar") -> "Scalar":
        if self.number == ZERO or other.number == ONE:
            return self
        if other.number == ZERO or self.number == ONE:
            return other
        return self.ledger.write(Op.MULTIPLY, self, other)

    def __truediv__(self, other: "Scalar") -> "Scalar":
        return self if self.number == ZERO or other.number == ONE else self.ledger.write(Op.DIVIDE, self, other)

    def sqrt(self) -> "Scalar":
        return self.ledger.write(Op.SQRT, self, self)


class Ledger:
    """The operations written so far. Their numbers follow those of the nodes that the graph had at the start."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.first = graph, graph.table.size
        self.zero, self.one = self.of(ZERO), self.of(ONE)
        self._written: dict[tuple[Op, int, int], Scalar] = {}
        self._levels: dict[int, int] = {}

    def of(self, node: int) -> Scalar:
        return Scalar(self, node)

    def write(self, op: Op, left: Scalar, right: Scalar) -> Scalar:
        key = op, left.number, right.number
        if (result := self._written.get(key)) is None:
            result = self._written[key] = Scalar(self, self.first + len(self._written))
            self._levels[result.number] = 1 + max(self._levels.get(left.number, 0), self._levels.get(right.number, 0))
        return result

    def nodes(self, scalars: list[Scalar]) -> Indices:
        """Make all that was written, and return the nodes of these scalars."""
        ops, left, right = np.array(list(self._written), np.int64).reshape(-1, 3).T
        levels = np.array(list(self._levels.values()), np.int64)
        made = np.arange(self.first + len(ops), dtype=np.int32)
        for alike in by_value(levels * (max(Op) + 1) + ops):
            op = Op(ops[alike[0]])
            arguments = [left[alike]] if op == Op.SQRT else [left[alike], right[alike]]
            made[self.first + alike] = self.graph.apply(op, *(made[each] for each in arguments))
        return np.asarray(made[[scalar.number for scalar in scalars]])
