"""The expressions of an unrolled model, each stored once, and passes over them that work on whole arrays.

An expression is a *node* of the graph, and is known by its number. Its *arguments* are nodes that were made before it,
and its *ancestors* are all the nodes that it reads, directly or not. The graph is a circuit under construction, in
which a THETA leaf stands for any unknown: a parameter or a state.

A model may have millions of nodes, so Python never visits them one by one. The commonest passes are compiled, in
csrc/graphs. The others take a *layer* at a time: all the nodes that have one operation and lie equally far from the
leaves.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gibbscr.bugs.algebra.arrays import Floats, Hashes, Indices, Mask, lengthened, scrambled, spans
from gibbscr.program import _graphs
from gibbscr.program.circuit import COMMUTATIVE, LEAVES, ONE, TABLED, ZERO, Op
from gibbscr.program.circuit_builder import CircuitBuilder
from gibbscr.program.tabled import RECORD_HEAD, entry_number

_LONGEST_CHAIN = 64
"""Up to so many terms are combined first to last, so that a sum over an animal's past has one running total. More are
combined in pairs, so that the graph stays shallow."""
MOST_COMPARED = 100
"""In a table of up to so many entries, an index is compared with each place. A larger one becomes a TABLE."""
_LOOK_UP_WIDTH = 5  # its arguments are the table, the row, the column, and the numbers of rows and of columns
_NEUTRAL = {Op.ADD: ZERO, Op.MULTIPLY: ONE}
_REDUCTIONS: dict[Op, Callable[..., Any]] = {
    Op.ADD: np.sum,
    Op.MULTIPLY: np.prod,
    Op.MINIMUM: np.min,
    Op.MAXIMUM: np.max,
}
_IS_LEAF = np.isin(np.arange(max(Op) + 1), LEAVES)
_IS_COMMUTATIVE = np.isin(np.arange(max(Op) + 1), COMMUTATIVE)


class Layer(NamedTuple):
    op: Op
    nodes: Indices
    arguments: Indices
    """As (nodes, arguments)."""


class RowLookUps(NamedTuple):
    """Vectors, each of which is one row of a matrix."""

    tables: Indices
    indices: Indices
    """The nodes that choose the rows."""
    extents: tuple[int, int]
    """The numbers of rows and of columns, which all the matrices share."""


class Graph(CircuitBuilder):
    """DOT nodes serve here only to look up a table by an unknown index."""

    def __init__(self) -> None:
        super().__init__()
        self.unknowns = 0
        self.nan, self.impossible = self.constant([np.nan, -np.inf]).tolist()
        """The nodes of NaN, and of the log of 0."""

    def new_unknowns(self, count: int) -> Indices:
        self.unknowns += count
        return self.theta(np.arange(self.unknowns - count, self.unknowns))

    def op(self, nodes: ArrayLike) -> Indices:
        return np.asarray(self.table.op[np.asarray(nodes)])

    def argument(self, nodes: ArrayLike, position: int = 0) -> Indices:
        """For a node without such an argument it gives some node that means nothing, so test `op` as well.

        Like a true argument, that is never a later node, so any array with an entry for the node has one for it too.
        """
        nodes = np.asarray(nodes)
        found = self.table.arguments.take(self.table.start[nodes] + position, mode="clip")
        return np.asarray(np.maximum(np.minimum(found, nodes), 0).astype(found.dtype))

    def fixed(self, nodes: ArrayLike) -> Mask:
        """Whether each is a constant."""
        return np.asarray(self.op(nodes) == Op.CONSTANT)

    def is_leaf(self, nodes: ArrayLike) -> Mask:
        return np.asarray(_IS_LEAF[self.op(nodes)])

    def edges(self, nodes: Indices) -> tuple[Indices, Indices]:
        """Each of these nodes beside each of its arguments."""
        table = self.table
        nodes = nodes[~self.is_leaf(nodes)]
        widths = table.start[nodes + 1] - table.start[nodes]
        return np.repeat(nodes, widths), table.arguments[spans(table.start[nodes], widths)]

    def ancestors(self, nodes: ArrayLike, stop: Mask | None = None) -> Indices:
        """These nodes and all that they read, in rising order. Those that `stop` marks are not listed or entered."""
        return _graphs.ancestors(self.table, np.ravel(np.asarray(nodes, np.int64)), stop)

    def only_users(self, roots: Indices) -> Indices:
        """For each node that these read in just one place, the node that uses it there. For all others, ZERO."""
        user_of = np.full(self.table.size, ZERO, np.int32)
        _graphs.find_users(self.table, self.ancestors(roots), user_of)
        user_of[roots] = ZERO
        return np.maximum(user_of, ZERO, out=user_of)

    def descendants(self, leaves: Indices, among: Indices) -> Mask:
        """For every node of the graph, whether it is one of the leaves, or is among these nodes and reads one."""
        is_descendant = np.zeros(self.table.size, bool)
        is_descendant[leaves] = True
        _graphs.spread_marks(self.table, _rising(among), is_descendant)
        return is_descendant

    def reads(self, nodes: Indices, leaves: Indices) -> Mask:
        """Whether each of the nodes depends on any of the leaves."""
        return np.asarray(self.descendants(leaves, among=self.ancestors(nodes))[nodes])

    def between(self, leaves: Indices, outputs: Indices) -> Indices:
        """The nodes on any way from one of the leaves to one of the outputs."""
        nodes = self.ancestors(outputs)
        return np.asarray(nodes[self.descendants(leaves, among=nodes)[nodes]])

    def layers(self, nodes: Indices) -> Iterator[Layer]:
        """These nodes in layers, each after those of its arguments."""
        for op, width, layer in self.table.layers(nodes):
            yield Layer(op, layer, self.table.arguments_of(layer, width))

    def operations(self, nodes: Indices) -> Iterator[Layer]:
        """The layers without the leaves."""
        return self.layers(nodes[~self.is_leaf(nodes)])

    def propagate(self, combine: np.ufunc, nodes: Indices, leaves: Indices, labels: ArrayLike, none: int) -> Indices:
        """Label the leaves, and give each of `nodes` the least or the greatest label of the leaves that it reads.

        `combine` is np.minimum or np.maximum. The result runs over the whole graph, with `none` for all the rest.
        """
        label_of = np.full(self.table.size, none, np.int32)
        label_of[leaves] = labels
        _graphs.spread_labels(self.table, _rising(nodes), label_of, combine is np.maximum)
        return label_of

    def hashes(self, outputs: Indices, leaves: Indices, of_leaves: Hashes) -> Hashes:
        """For every node that the outputs read, a hash of its expression, which knows these leaves by given hashes.

        So two expressions get the same hash if they differ only in leaves whose given hashes are the same.
        """
        nodes = self.ancestors(outputs)
        hashes = np.zeros(self.table.size, np.uint64)
        all_leaves = nodes[self.is_leaf(nodes)]
        hashes[all_leaves] = scrambled(all_leaves)
        hashes[leaves] = of_leaves
        _graphs.spread_hashes(self.table, nodes, hashes, _IS_COMMUTATIVE)
        return hashes

    def remake(self, op: Op, arguments: Indices) -> Indices:
        """The nodes with this operation, for arguments that are laid out as a layer's."""
        if op in (Op.MIX, Op.DOT):
            return self._sum_of_products(op, arguments[:, ::2], arguments[:, 1::2])
        return self.apply(op, *arguments.T)

    def fold(self, op: Op, nodes: Indices) -> Indices:
        """Combine the last axis by ADD, MULTIPLY, MINIMUM or MAXIMUM."""
        if not nodes.shape[-1]:
            return np.full(nodes.shape[:-1], _NEUTRAL.get(op, self.nan))
        if self.fixed(nodes).all():
            with np.errstate(all="ignore"):
                return self.constant(_REDUCTIONS[op](self.value(nodes), axis=-1))
        if nodes.shape[-1] <= _LONGEST_CHAIN:
            result = nodes[..., 0]
            for k in range(1, nodes.shape[-1]):
                result = self.apply(op, result, nodes[..., k])
            return result
        while (count := nodes.shape[-1]) > 1:
            paired = count - count % 2
            pairs = self.apply(op, nodes[..., :paired:2], nodes[..., 1:paired:2])
            nodes = np.concatenate([pairs, nodes[..., paired:]], axis=-1)
        return nodes[..., 0]

    def fold_by(self, op: Op, nodes: Indices, owners: Indices, count: int) -> Indices:
        """For each of `count` owners, the sum or the product of its nodes. They are combined in pairs."""
        matter = np.flatnonzero(nodes != _NEUTRAL[op])
        order = matter[np.argsort(owners[matter], kind="stable")]
        nodes, owners = nodes[order], owners[order]
        while (owners[1:] == owners[:-1]).any():
            place_in_owner = np.arange(len(owners)) - np.searchsorted(owners, owners)
            second = np.flatnonzero(place_in_owner % 2)
            nodes[second - 1] = self.apply(op, nodes[second - 1], nodes[second])
            nodes, owners = np.delete(nodes, second), np.delete(owners, second)
        result = np.full(count, _NEUTRAL[op], np.int32)
        result[owners] = nodes
        return result

    def look_up(self, index: Indices, table: Indices) -> Indices:
        """table[..., index], counted from 1. An index out of range, or an entry that is NaN, gives NaN."""
        is_chosen = self.apply(Op.EQUAL, index[..., None], self.constant(np.arange(1, table.shape[-1] + 1)))
        if (table == self.nan).any():
            is_chosen = np.where(table == self.nan, np.int32(ZERO), is_chosen)
        is_found = self.dot(is_chosen, ONE)
        return self.apply(Op.SELECT, is_found, self.dot(is_chosen, table), self.nan)

    def look_up_rows(self, index: Indices, matrices: Indices) -> Indices:
        """matrices[..., index, :]. It takes one node for each element, and equal matrices share a TABLE."""
        *outer_shape, row_count, column_count = matrices.shape
        if (matrices == self.nan).any():  # in a table, a NaN would spoil the range of every entry
            return self.look_up(index[..., None], matrices.swapaxes(-1, -2))
        tables = self.tables(matrices.reshape(-1, row_count * column_count)).reshape(*outer_shape, 1)
        columns = self.constant(np.arange(1, column_count + 1))
        return self.read_table(tables, [index[..., None], columns], [row_count, column_count])

    def as_row_look_ups(self, vectors: Indices) -> RowLookUps | None:
        """What `look_up_rows` was given, if it made all of these vectors."""
        if not (self.op(vectors) == Op.LOOK_UP).all():
            return None
        tables, indices, _, row_count, _ = self.table.arguments_of(vectors[:, 0], _LOOK_UP_WIDTH).T
        extents = int(self.value(row_count[0])), vectors.shape[1]
        for column, elements in enumerate(vectors.T, 1):
            expected = [tables, indices, *self.constant([column, *extents])]
            if any((self.argument(elements, k) != argument).any() for k, argument in enumerate(expected)):
                return None
        return RowLookUps(tables, indices, extents)

    def tables(self, entries: Indices) -> Indices:
        """A TABLE node for each row of entries."""
        return self.table.intern(Op.TABLE, np.ascontiguousarray(entries, np.int32))

    def read_table(self, tables: Indices, indices: list[Indices], extents: list[int]) -> Indices:
        """The entry of each TABLE at one index or two. Unlike `look_up`, it makes one node whatever the extents."""
        row, column = [np.array(ONE, np.int32), *indices][-2:]
        return self.apply(Op.LOOK_UP, tables, row, column, *self.constant([1, *extents][-2:]))

    def _tabled_shortcuts(self, op: Op, arguments: Indices) -> Indices:
        """A look-up by known indices is its entry, and a curve of amplitude 0 can detect nothing."""
        table, result = self.table, np.full(len(arguments), -1)
        if op == Op.LOOK_UP:
            is_known = self.fixed(arguments[:, 1:]).all(axis=1)
            with np.errstate(all="ignore"):
                number = entry_number(*self.value(arguments[is_known, 1:].T))
            entries = table.arguments[table.start[arguments[is_known, 0]] + number]
            result[is_known] = np.where(number >= 0, entries, self.nan)
        elif op == Op.DETECTIONS:
            record, amplitude = arguments[:, 1], arguments[:, 4]
            was_seen = table.start[record + 1] - table.start[record] > RECORD_HEAD
            result[(arguments == self.nan).any(axis=1)] = self.nan
            result = np.where(amplitude == ZERO, np.where(was_seen, self.impossible, ZERO), result)
        return result

    def where_defined(self, nodes: Indices) -> Indices:
        """The nodes, with each look-up replaced by what it gives for an index that is in range."""
        is_guarded = (self.op(nodes) == Op.SELECT) & (self.argument(nodes, 2) == self.nan)
        return np.where(is_guarded, self.argument(nodes, 1), nodes)

    def _shortcuts(self, op: Op, arguments: NDArray[np.int32]) -> NDArray[np.int32]:
        """The result where an identity gives it, and otherwise -1."""
        if op in TABLED:
            return self._tabled_shortcuts(op, arguments).astype(np.int32)
        result = super()._shortcuts(op, arguments)
        a, b = arguments[:, 0], arguments[:, -1]
        if op == Op.DIVIDE:  # 0 / x = 0
            result = np.where((a == ZERO) & ~self.fixed(b), ZERO, result)
        elif op == Op.POWER:  # x ** 0 = 1 ** x = 1
            result = np.where((b == ZERO) | (a == ONE), ONE, result)
        elif op == Op.SUBTRACT:  # -inf - x = -inf, and 1 - (1 - x) = x
            result = np.where(a == self.impossible, a, result)
            is_double_complement = (a == ONE) & (self.op(b) == Op.SUBTRACT) & (self.argument(b) == ONE)
            result = np.where(is_double_complement, self.argument(b, 1), result)
        elif op == Op.ADD:  # -inf + x = -inf
            result = np.where((a == self.impossible) | (b == self.impossible), self.impossible, result)
        if op != Op.SELECT:  # NaN spreads, except from a branch that may not be selected
            result = np.where((result < 0) & ((a == self.nan) | (b == self.nan)), self.nan, result)
        return result.astype(np.int32, copy=False)


def _rising(nodes: Indices) -> Indices:
    """As the compiled passes take them. They nearly always come from `ancestors`, and so are in order already."""
    nodes = np.ascontiguousarray(nodes, np.int64)
    return np.sort(nodes) if (nodes[1:] < nodes[:-1]).any() else nodes


class Rewriter:
    """Copies expressions with some nodes replaced. Each node is copied once, however often it is asked for."""

    def __init__(self, graph: Graph, copy: Callable[[Op, Indices, Indices], Indices] | None = None) -> None:
        """`copy` takes the place of the method of that name."""
        self.graph, self._copy_layer = graph, copy or self.copy
        self.copy_of, self.is_copied = np.zeros(0, np.int32), np.zeros(0, bool)

    def replace(self, old: ArrayLike, new: ArrayLike) -> None:
        self._grow()
        self.copy_of[np.asarray(old)], self.is_copied[np.asarray(old)] = new, True

    def __call__(self, nodes: ArrayLike) -> Indices:
        self._grow()
        for op, layer, arguments in self.graph.layers(self.graph.ancestors(nodes, stop=self.is_copied)):
            self.copy_of[layer] = self._copy_layer(op, layer, arguments if op.is_leaf else self.copy_of[arguments])
            self.is_copied[layer] = True
        return np.asarray(self.copy_of[np.asarray(nodes, np.int64)])

    def copy(self, op: Op, nodes: Indices, arguments: Indices) -> Indices:
        """The copies of a layer's nodes, given the copies of their arguments. A subclass may do more to them."""
        copies = nodes.astype(np.int32)
        has_changed = (arguments != self.graph.table.arguments_of(nodes, arguments.shape[1])).any(axis=1)
        if has_changed.any():
            copies[has_changed] = self.graph.remake(op, arguments[has_changed])
        return copies

    def _grow(self) -> None:
        size = self.graph.table.size
        if size > len(self.copy_of):
            more = size + size // 2 - len(self.copy_of)  # with room to spare, so that it seldom happens
            self.copy_of, self.is_copied = lengthened(self.copy_of, more), lengthened(self.is_copied, more)


class Value:
    """Nodes with arithmetic, so that formulas can be written as they are printed. Plain numbers are constants."""

    __array_ufunc__ = None  # so that numpy leaves array * Value to the methods here

    def __init__(self, graph: Graph, nodes: ArrayLike) -> None:
        self.graph = graph
        self.nodes: Indices = np.asarray(nodes)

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
    def number(self) -> Floats:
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


Operand = Value | float | Floats | Indices


def stack(values: list[Value]) -> Value:
    """Along a new last axis."""
    return Value(values[0].graph, np.stack(np.broadcast_arrays(*(value.nodes for value in values)), axis=-1))
