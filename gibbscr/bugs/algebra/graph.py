"""The expressions of an unrolled model, each stored once, and passes over them that work on whole arrays.

The graph is a circuit under construction, in which a THETA leaf stands for any unknown: a parameter or a state.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gibbscr.program.circuit import ONE, ZERO, Op
from gibbscr.program.circuit_builder import CircuitBuilder

Array = NDArray[Any]
Layer = tuple[Op, Array, Array]

_LONGEST_CHAIN = 64
"""Up to so many terms are combined first to last, so that a sum over an animal's past has one running total."""


def spans(starts: Array, lengths: Array) -> Array:
    """The ranges [start, start + length), one after another."""
    ends = np.cumsum(lengths)
    return np.arange(ends[-1] if len(ends) else 0) + np.repeat(starts - ends + lengths, lengths)


def by_value(keys: Array) -> list[Array]:
    """The positions of each distinct key, from the smallest key up."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []


def scrambled(keys: ArrayLike) -> Array:
    """A 64-bit hash (the finaliser of splitmix64)."""
    x = np.asarray(keys).astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.asarray(x ^ x >> np.uint64(31))


class Graph(CircuitBuilder):
    """DOT nodes serve only to look up a table by an unknown index."""

    def __init__(self) -> None:
        super().__init__()
        self.unknowns = 0
        self.nan, self.impossible = self.constant([np.nan, -np.inf]).tolist()

    def new_unknowns(self, count: int) -> Array:
        self.unknowns += count
        return self.theta(np.arange(self.unknowns - count, self.unknowns))

    def op(self, nodes: ArrayLike) -> Array:
        return np.asarray(self.table.op[np.asarray(nodes)])

    def argument(self, nodes: ArrayLike, position: int = 0) -> Array:
        """For a node without such an argument, some node that means nothing."""
        found = self.table.arguments.take(self.table.start[np.asarray(nodes)] + position, mode="clip")
        return np.asarray(np.clip(found, 0, self.table.size - 1))

    def fixed(self, nodes: ArrayLike) -> Array:
        return np.asarray(self.op(nodes) == Op.CONSTANT)

    def edges(self, nodes: Array) -> tuple[Array, Array]:
        """Each of these nodes beside each of its arguments."""
        table = self.table
        nodes = nodes[table.op[nodes] > Op.STATE]
        widths = table.start[nodes + 1] - table.start[nodes]
        return np.repeat(nodes, widths), table.arguments[spans(table.start[nodes], widths)]

    def beneath(self, roots: ArrayLike, stop: Array | None = None) -> Array:
        """The roots and all that they depend on, without entering the nodes that `stop` marks."""
        seen = np.zeros(self.table.size, bool)
        found, front = [], np.asarray(roots, np.int64).ravel()
        while len(front := front[~seen[front] if stop is None else ~(seen[front] | stop[front])]):
            front = np.sort(front)
            front = front[np.append(True, front[1:] != front[:-1])]
            seen[front] = True
            found.append(front)
            front = self.edges(front)[1]
        return np.concatenate(found) if found else np.zeros(0, np.int64)

    def layers(self, nodes: Array) -> Iterator[Layer]:
        """Nodes of one operation, with their arguments as (nodes, arguments), from the leaves up."""
        table = self.table
        widths = table.start[nodes + 1] - table.start[nodes]
        for chosen in by_value(
            table.level[nodes].astype(np.int64) << 36 | table.op[nodes].astype(np.int64) << 28 | widths
        ):
            own = nodes[chosen]
            yield Op(table.op[own[0]]), own, table.arguments_of(own, int(widths[chosen[0]]))

    def reading(self, nodes: Array, leaves: Array) -> Array:
        """For every node of the graph, whether it is among `nodes` and depends on one of the leaves."""
        marked = np.zeros(self.table.size, bool)
        marked[leaves] = True
        for op, own, arguments in self.layers(nodes):
            if op > Op.STATE:
                marked[own] |= marked[arguments].any(axis=1)
        return marked

    def remake(self, op: Op, arguments: Array) -> Array:
        if op in (Op.MIX, Op.DOT):
            return self._sum_of_products(op, arguments[:, ::2], arguments[:, 1::2])
        return self.apply(op, *arguments.T)

    def fold(self, op: Op, nodes: Array) -> Array:
        """Combine the last axis by ADD, MULTIPLY, MINIMUM or MAXIMUM."""
        if not nodes.shape[-1]:
            return np.full(nodes.shape[:-1], {Op.ADD: ZERO, Op.MULTIPLY: ONE}.get(op, self.nan))
        if self.fixed(nodes).all():
            reduce: Any = {Op.ADD: np.sum, Op.MULTIPLY: np.prod, Op.MINIMUM: np.min, Op.MAXIMUM: np.max}[op]
            with np.errstate(all="ignore"):
                return self.constant(reduce(self.value(nodes), axis=-1))
        if nodes.shape[-1] <= _LONGEST_CHAIN:
            result = nodes[..., 0]
            for k in range(1, nodes.shape[-1]):
                result = self.apply(op, result, nodes[..., k])
            return result
        while (count := nodes.shape[-1]) > 1:
            pairs = self.apply(op, nodes[..., : count - 1 : 2], nodes[..., 1::2])
            nodes = np.concatenate([pairs, nodes[..., count - count % 2 :]], axis=-1)
        return nodes[..., 0]

    def fold_by(self, op: Op, nodes: Array, owners: Array, count: int) -> Array:
        """For each of `count` owners, the sum or the product of its nodes."""
        result = np.full(count, ZERO if op == Op.ADD else ONE, np.int32)
        useful = np.flatnonzero(nodes != (ZERO if op == Op.ADD else ONE))
        order = useful[np.argsort(owners[useful], kind="stable")]
        nodes, owners = nodes[order], owners[order]
        while (same := owners[1:] == owners[:-1]).any():
            second = np.flatnonzero((np.arange(len(owners)) - np.searchsorted(owners, owners))[1:] % 2 & same) + 1
            nodes[second - 1] = self.apply(op, nodes[second - 1], nodes[second])
            nodes, owners = np.delete(nodes, second), np.delete(owners, second)
        result[owners] = nodes
        return result

    def look_up(self, index: Array, table: Array) -> Array:
        """table[..., index], counted from 1. An index out of range, or an entry that is NaN, gives NaN."""
        chosen = self.apply(Op.EQUAL, index[..., None], self.constant(np.arange(1, table.shape[-1] + 1)))
        chosen = np.where(table == self.nan, ZERO, chosen)
        return self.apply(Op.SELECT, self.dot(chosen, ONE), self.dot(chosen, table), self.nan)

    def _shortcuts(self, op: Op, arguments: Array) -> Array:
        result = super()._shortcuts(op, arguments)
        a, b = arguments[:, 0], arguments[:, -1]
        if op == Op.DIVIDE:
            result = np.where((a == ZERO) & ~self.fixed(b), ZERO, result)
        elif op == Op.POWER:
            result = np.where((b == ZERO) | (a == ONE), ONE, result)
        elif op == Op.SUBTRACT:
            twice = (a == ONE) & (self.op(b) == op) & (self.argument(b) == ONE)
            result = np.where(twice, self.argument(b, 1), np.where(a == self.impossible, a, result))
        elif op == Op.ADD:
            result = np.where((a == self.impossible) | (b == self.impossible), self.impossible, result)
        if op != Op.SELECT:
            result = np.where((result < 0) & ((a == self.nan) | (b == self.nan)), self.nan, result)
        return result.astype(np.int32)


class Rewriter:
    """Copies expressions with some nodes replaced, and remembers what it has done."""

    def __init__(self, graph: Graph, make: Callable[[Op, Array, Array], Array] | None = None) -> None:
        """`make` takes an operation, the old nodes and their new arguments (the old ones, for a leaf)."""
        self.graph, self.make = graph, make or self._same
        self.new, self.done = np.zeros(0, np.int32), np.zeros(0, bool)

    def replace(self, old: ArrayLike, new: ArrayLike) -> None:
        self._grow()
        self.new[np.asarray(old)], self.done[np.asarray(old)] = new, True

    def __call__(self, nodes: ArrayLike) -> Array:
        self._grow()
        for op, own, arguments in self.graph.layers(self.graph.beneath(nodes, self.done)):
            self.new[own] = self.make(op, own, self.new[arguments] if op > Op.STATE else arguments)
            self.done[own] = True
        return np.asarray(self.new[np.asarray(nodes, np.int64)])

    def _grow(self) -> None:
        if (size := self.graph.table.size) > len(self.new):
            self.new, self.done = (np.pad(array, (0, size + size // 2 - len(array))) for array in (self.new, self.done))

    def _same(self, op: Op, own: Array, arguments: Array) -> Array:
        result = own.astype(np.int32)
        if len(changed := np.flatnonzero((arguments != self.graph.table.arguments_of(own, arguments.shape[1])).any(1))):
            result[changed] = self.graph.remake(op, arguments[changed])
        return result


class Value:
    """Nodes with arithmetic, so that formulas can be written as they are printed. Plain numbers are constants."""

    __array_ufunc__ = None

    def __init__(self, graph: Graph, nodes: ArrayLike) -> None:
        self.graph, self.nodes = graph, np.asarray(nodes)

    def of(self, other: "Operand") -> "Value":
        return other if isinstance(other, Value) else Value(self.graph, self.graph.constant(other))

    def apply(self, op: Op, *others: "Operand") -> "Value":
        return Value(self.graph, self.graph.apply(op, self.nodes, *(self.of(other).nodes for other in others)))

    def fold(self, op: Op = Op.ADD) -> "Value":
        return Value(self.graph, self.graph.fold(op, self.nodes))

    def random(self, op: Op, *arguments: "Operand") -> "Value":
        """Independent random numbers, as many as there are nodes here."""
        nodes = (self.of(argument).nodes for argument in arguments)
        return Value(self.graph, self.graph.random(op, *nodes, shape=self.shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.nodes.shape

    @property
    def number(self) -> Array:
        """The value of each constant, and NaN for other nodes."""
        return self.graph.value(self.nodes)

    def __getitem__(self, index: Any) -> "Value":
        return Value(self.graph, self.nodes[index])

    def __add__(self, other: "Operand") -> "Value":
        return self.apply(Op.ADD, other)

    def __sub__(self, other: "Operand") -> "Value":
        return self.apply(Op.SUBTRACT, other)

    def __mul__(self, other: "Operand") -> "Value":
        return self.apply(Op.MULTIPLY, other)

    def __truediv__(self, other: "Operand") -> "Value":
        return self.apply(Op.DIVIDE, other)

    def __pow__(self, other: "Operand") -> "Value":
        return self.apply(Op.POWER, other)

    def __rsub__(self, other: "Operand") -> "Value":
        return self.of(other) - self

    def __rtruediv__(self, other: "Operand") -> "Value":
        return self.of(other) / self

    def __neg__(self) -> "Value":
        return 0 - self

    __radd__, __rmul__ = __add__, __mul__


Operand = Value | float | Array


def stack(values: list[Value]) -> Value:
    """Along a new last axis."""
    return Value(values[0].graph, np.stack(np.broadcast_arrays(*(value.nodes for value in values)), axis=-1))
