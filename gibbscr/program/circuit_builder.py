"""Build a circuit from arrays of node numbers, which broadcast as numpy arrays do."""

from collections.abc import Iterable
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gibbscr.program import ALWAYS, NEVER, _graphs
from gibbscr.program.circuit import COMMUTATIVE, COUNT_CHAINS, LEAVES, ONE, ZERO, Circuit, Op, Quantity, arity
from gibbscr.program.circuit_nodes import Nodes, NodeTable
from gibbscr.program.circuit_values import FUNCTIONS

_LARGEST_EXPANDED_POWER = 2**20  # this takes up to 40 products; a higher power stays one node, and passes no counts
_MOST_BROADCAST = 32  # arrays that np.broadcast takes at once
_NO_SHORTCUT = -1
_IDENTITIES_OF_UNKNOWNS = (Op.WALL, Op.SELECT)  # the only operations with an identity that needs no constant


class CircuitBuilder:
    """Equal expressions get equal numbers, constants are folded, and x * 0, x * 1 and x + 0 make no node.

    Every argument is a node or an array of nodes, never a value: see `constant`.
    """

    def __init__(self) -> None:
        self.table = NodeTable()
        self._rows: list[list[NDArray[Any]]] = []
        self._terms: list[list[NDArray[Any]]] = []
        self._row_count = self._random_count = 0
        self.constant([0.0, 1.0])

    def constant(self, values: ArrayLike) -> Nodes:
        values = np.asarray(values, float)
        # Equal values must have equal bits. So every NaN becomes the same one, and adding 0 turns -0 into 0.
        bits = np.where(np.isnan(values), np.nan, values + 0.0).ravel().view(np.int32).reshape(-1, 2)
        return self.table.intern(Op.CONSTANT, bits).reshape(values.shape)

    def value(self, nodes: ArrayLike) -> NDArray[np.float64]:
        """The values of constants, and NaN for other nodes."""
        return np.asarray(self.table.value[np.asarray(nodes)])

    def theta(self, positions: ArrayLike) -> Nodes:
        return self._leaf(Op.THETA, positions)

    def p(self, cells: ArrayLike) -> Nodes:
        return self._cell(Op.P, cells, NEVER)

    def q(self, cells: ArrayLike) -> Nodes:
        return self._cell(Op.Q, cells, ALWAYS)

    def mark(self, slot: ArrayLike, value: ArrayLike = 1) -> Nodes:
        """A factor of 1 for an alternative of `mix`. An animal that takes it adds the whole `value` to its `slot`."""
        return np.where(np.asarray(value) == 0, np.int32(ONE), self._leaf(Op.MARK, slot, value))

    def total(self, slot: ArrayLike) -> Nodes:
        """For quantities: a slot's sum over all animals. It costs nothing for each animal."""
        return self._leaf(Op.TOTAL, slot)

    def state(self, row: ArrayLike, slot: ArrayLike, animal: ArrayLike = 0) -> Nodes:
        """For quantities: a slot of one of a row's animals, which is 0 if it took no such mark."""
        return self._leaf(Op.STATE, row, animal, slot)

    def random(self, op: Op, *arguments: ArrayLike, shape: tuple[int, ...] = ()) -> Nodes:
        """For quantities: independent random numbers, one for each element of the arguments or of `shape`."""
        shape = np.broadcast_shapes(shape, *map(np.shape, arguments))
        first, self._random_count = self._random_count, self._random_count + int(np.prod(shape))
        return self.apply(op, self.constant(np.arange(first, self._random_count).reshape(shape)), *arguments)

    def apply(self, op: Op, *arguments: ArrayLike) -> Nodes:
        """Any operation but a leaf, `mix` or `dot`."""
        if op in LEAVES or (arity(op) != len(arguments) and op not in (Op.TABLE, *COUNT_CHAINS)):
            raise TypeError(f"{op.name} cannot be applied to {len(arguments)} nodes")
        stacked, shape = _stacked(arguments)
        if op in COMMUTATIVE:
            a, b = stacked[:, 0], stacked[:, 1]
            stacked[:, 0], stacked[:, 1] = np.minimum(a, b), np.maximum(a, b)
        return self._make(op, stacked).reshape(shape)

    def add(self, a: ArrayLike, b: ArrayLike) -> Nodes:
        """Plain arithmetic. A sum over the values of a latent state is `mix` or `either`."""
        return self.apply(Op.ADD, a, b)

    def subtract(self, a: ArrayLike, b: ArrayLike) -> Nodes:
        return self.apply(Op.SUBTRACT, a, b)

    def multiply(self, a: ArrayLike, *others: ArrayLike) -> Nodes:
        product = np.asarray(a, np.int32)
        for other in others:
            product = self.apply(Op.MULTIPLY, product, other)
        return product

    def divide(self, a: ArrayLike, b: ArrayLike) -> Nodes:
        return self.apply(Op.DIVIDE, a, b)

    def power(self, base: ArrayLike, exponent: ArrayLike) -> Nodes:
        """Whole, constant exponents become products, so that p ** 3 counts as three successes."""
        stacked, shape = _stacked((base, exponent))
        times = self.value(stacked[:, 1])
        whole = (times >= 0) & (times <= _LARGEST_EXPANDED_POWER) & (times == np.floor(times))
        result, square = np.full(len(stacked), ONE, np.int32), stacked[:, 0]
        remaining = np.where(whole, times, 0).astype(int)
        while remaining.any():  # by repeated squaring, which makes no node for a power that is finished
            remaining, is_odd = np.divmod(remaining, 2)
            result = self.multiply(result, np.where(is_odd, square, ONE))
            square = np.where(remaining, square, ONE)
            square = self.multiply(square, square)
        result[~whole] = self.apply(Op.POWER, *stacked[~whole].T)
        return result.reshape(shape)

    def complement(self, nodes: ArrayLike) -> Nodes:
        """1 - x, which turns a cell's p into its q and back. A cell with the log link has no q: use `subtract`."""
        nodes = np.asarray(nodes, np.int32)
        op, result = self.table.op[nodes], np.empty_like(nodes)
        for old, new in ((Op.P, Op.Q), (Op.Q, Op.P)):
            if (op == old).any():
                result[op == old] = self.table.intern(new, self.table.arguments_of(nodes[op == old], 1))
        other = (op != Op.P) & (op != Op.Q)
        result[other] = self.subtract(ONE, nodes[other])
        return result

    def mix(self, weights: ArrayLike, values: ArrayLike) -> Nodes:
        """sum(weights * values) over the last axis, which holds the alternatives of a latent state."""
        return self._sum_of_products(Op.MIX, weights, values)

    def either(self, *alternatives: ArrayLike) -> Nodes:
        """The sum of alternatives, of which each animal takes one."""
        stacked, shape = _stacked(alternatives)
        return self.mix(ONE, stacked).reshape(shape)

    def dot(self, a: ArrayLike, b: ArrayLike) -> Nodes:
        """sum(a * b) over the last axis, as plain arithmetic."""
        return self._sum_of_products(Op.DOT, a, b)

    def sum(self, nodes: ArrayLike) -> Nodes:
        """Over the last axis, as plain arithmetic."""
        return self.dot(ONE, nodes)

    def product(self, nodes: ArrayLike) -> Nodes:
        """Over the last axis."""
        factors = np.asarray(nodes, np.int32)
        while factors.shape[-1] != 1:
            if factors.shape[-1] % 2 or not factors.shape[-1]:
                factors = np.concatenate([factors, np.full((*factors.shape[:-1], 1), ONE, np.int32)], axis=-1)
            else:
                factors = self.multiply(factors[..., ::2], factors[..., 1::2])
        return factors[..., 0]

    def add_rows(self, nodes: ArrayLike, frequency: ArrayLike = 1, unit: ArrayLike = -1) -> Nodes:
        """Add frequency * log(node) to the log-likelihood. Returns the rows' numbers, for `state`."""
        columns = np.broadcast_arrays(nodes, frequency, unit)
        self._rows.append([column.flatten() for column in columns])
        first, self._row_count = self._row_count, self._row_count + columns[0].size
        return np.arange(first, self._row_count, dtype=np.int32).reshape(columns[0].shape)

    def add_terms(self, nodes: ArrayLike, prior: ArrayLike = False, unit: ArrayLike = -1) -> None:
        """Add log densities to the log-likelihood, or to the log prior."""
        self._terms.append([column.flatten() for column in np.broadcast_arrays(nodes, prior, unit)])

    def finish(self, size: int, quantities: Iterable[Quantity] = (), starts: ArrayLike = ()) -> Circuit:
        """The circuit for a theta of this size, without the nodes that nothing needs. Its nodes have new numbers."""
        row_node, frequency, row_unit = _columns(self._rows, np.int32, np.float64, np.int32)
        term_node, prior, term_unit = _columns(self._terms, np.int32, np.uint8, np.int32)
        quantities = [replace(each, nodes=np.asarray(each.nodes, np.int32).ravel()) for each in quantities]
        roots = np.concatenate([[ZERO, ONE], row_node, term_node, *(each.nodes for each in quantities)])
        layers = list(self.table.layers(_graphs.ancestors(self.table, roots.astype(np.int64))))
        shapes, arguments, number = self._renumbered(layers)
        _, _, constants = layers[0]
        return Circuit(
            layers=shapes,
            arguments=arguments,
            constants=self.table.value[constants],
            row_node=number[row_node],
            row_frequency=frequency,
            row_unit=row_unit,
            term_node=number[term_node],
            term_prior=prior,
            term_unit=term_unit,
            starts=np.array(starts, np.float64, order="C").reshape(-1 if np.size(starts) else 0, size),
            quantities=tuple(replace(each, nodes=number[each.nodes]) for each in quantities),
        )

    def _renumbered(self, layers: list[tuple[Op, int, NDArray[np.integer]]]) -> tuple[Nodes, Nodes, Nodes]:
        """A circuit's `layers` and `arguments`, and the new number of each node of the table.

        In a circuit, a constant has one argument, which is its own number.
        """
        shapes = [(op, 1 if op == Op.CONSTANT else width, len(nodes)) for op, width, nodes in layers]
        arguments = np.empty(sum(width * count for _, width, count in shapes), np.int32)
        number, first, offset = np.zeros(self.table.size, np.int32), 0, 0
        for op, width, nodes in layers:
            number[nodes] = np.arange(first, first + len(nodes))
            if op == Op.CONSTANT:
                of_layer = number[nodes]
            elif op.is_leaf:
                of_layer = self.table.arguments_of(nodes, width).ravel()
            else:
                of_layer = number[self.table.arguments_of(nodes, width).ravel()]
            arguments[offset : offset + len(of_layer)] = of_layer
            first += len(nodes)
            offset += len(of_layer)
        return np.array(shapes, np.int32), arguments, number

    def _leaf(self, op: Op, *numbers: ArrayLike) -> Nodes:
        stacked, shape = _stacked(numbers)
        return self.table.intern(op, stacked).reshape(shape)

    def _cell(self, op: Op, cells: ArrayLike, zero: int) -> Nodes:
        """The two fixed cells become constants. `zero` is the one of them in which this operation gives 0."""
        cells = np.asarray(cells)
        constants = np.where(cells == zero, ZERO, ONE)
        return np.where(cells > ALWAYS, self._leaf(op, cells), constants).astype(np.int32)

    def _shortcuts(self, op: Op, arguments: Nodes) -> Nodes:
        """The result where an identity gives it, else -1. The smaller node comes first if the order is free."""
        table, a, b = self.table, arguments[:, 0], arguments[:, min(1, arguments.shape[1] - 1)]
        result = np.full(len(a), _NO_SHORTCUT, np.int32)
        if op == Op.MULTIPLY:
            result = np.where(a == ZERO, a, np.where(a == ONE, b, result))
        elif op == Op.ADD:
            result = np.where(a == ZERO, b, result)
        elif op == Op.SUBTRACT:
            result = np.where(b == ZERO, a, result)
        elif op in (Op.DIVIDE, Op.POWER):
            result = np.where(b == ONE, a, result)
        elif op == Op.XLOGY:
            result = np.where(a == ZERO, a, result)
        elif op == Op.WALL:
            result = np.where(np.isin(table.op[a], (Op.P, Op.Q, Op.EXP, Op.EXPIT, Op.NORMAL_CDF, op)), ONE, result)
        elif op == Op.SELECT:
            result = np.where(a == ZERO, arguments[:, 2], np.where(np.abs(table.value[a]) > 0, b, result))
            result = np.where(b == arguments[:, 2], b, result)
        return result

    def _make(self, op: Op, arguments: Nodes) -> Nodes:
        """The node for each row of arguments. Most identities, and all folding, need a constant among them."""
        constants = self.table.count_constants(arguments)
        most_constants = constants.max(initial=0)
        may_fold = op in FUNCTIONS and most_constants == arguments.shape[1]
        if op in _IDENTITIES_OF_UNKNOWNS or (most_constants and op not in (Op.MIX, Op.DOT)):
            result = self._shortcuts(op, arguments)
        elif may_fold:
            result = np.full(len(arguments), _NO_SHORTCUT, np.int32)
        else:
            return self.table.intern(op, arguments)
        is_left = result == _NO_SHORTCUT
        if may_fold and (is_fixed := is_left & (constants == most_constants)).any():
            with np.errstate(all="ignore"):
                result[is_fixed] = self.constant(FUNCTIONS[op](*self.table.value[arguments[is_fixed].T]))
            is_left &= ~is_fixed
        if is_left.all():
            return self.table.intern(op, arguments)
        result[is_left] = self.table.intern(op, arguments[is_left])
        return result

    def _sum_of_products(self, op: Op, a: ArrayLike, b: ArrayLike) -> Nodes:
        pairs, shape = _stacked((a, b))
        pairs = pairs.reshape(prod(shape[:-1]), shape[-1], 2)
        counts = self.table.pack_products(pairs)
        result = np.full(len(pairs), ZERO, np.int32)
        for count in np.flatnonzero(np.bincount(counts)).tolist():
            if count:
                chosen = counts == count
                factors = pairs[:, :count].compress(chosen, axis=0).reshape(-1, 2 * count)
                result[chosen] = self.multiply(*factors.T) if count == 1 else self._make(op, factors)
        return result.reshape(shape[:-1])


def _stacked(arrays: Iterable[ArrayLike]) -> tuple[Nodes, tuple[int, ...]]:
    """The arrays as columns, after broadcasting, and their common shape."""
    columns = [np.asarray(array) for array in arrays]
    if any(column.dtype.kind == "f" and column.size for column in columns):
        raise TypeError("nodes are whole numbers: make a node of a value with `constant`")
    shape = (
        np.broadcast(*columns).shape
        if len(columns) <= _MOST_BROADCAST
        else np.broadcast_shapes(*map(np.shape, columns))
    )
    stacked = np.empty((*shape, len(columns)), np.int32)
    for k, column in enumerate(columns):
        stacked[..., k] = column
    return stacked.reshape(-1, len(columns)), shape


def _columns(parts: list[list[NDArray[Any]]], *dtypes: type) -> list[NDArray[Any]]:
    return [np.concatenate([[], *(part[k] for part in parts)]).astype(dtype) for k, dtype in enumerate(dtypes)]
