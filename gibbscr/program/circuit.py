"""A likelihood as an arithmetic circuit, in which every latent state is summed out (Darwiche 2003).

A *node* is a number that depends on theta. A *row* is a node that is the probability of what was seen of an animal,
with the number of animals that share it. The log-likelihood is sum(frequency * log(row)) plus the *terms*, which are
plain log densities. Any NaN that reaches a row or a term makes theta impossible.

To draw the latent states, each row's animals are passed down the circuit. MULTIPLY hands them to both factors, MIX
splits them among its alternatives, and they end as successes and failures of cells, or at marks. All other
operations stop them, and their ancestors are updated on the collapsed likelihood alone.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

ZERO, ONE = 0, 1
"""The nodes of these two constants, in every builder and circuit."""


class Op(IntEnum):
    """Run files hold these numbers, so they never change."""

    # Leaves. Their arguments are plain integers.
    CONSTANT = 0  # (position in `constants`)
    THETA = 1  # (position in theta)
    P = 2  # (cell)
    Q = 3  # (cell)
    MARK = 4  # (slot, value): equals 1, and an animal that reaches it adds the value to its own slot
    TOTAL = 5  # (slot): the sum of that slot over all animals, in the present draw
    STATE = 6  # (row, animal within the row, slot): that slot of one animal, in the present draw
    # Sums of products: (a0, b0, a1, b1, ...).
    MIX = 7  # over the values of a latent state; no product may be negative
    DOT = 8  # plain arithmetic
    # Two arguments.
    MULTIPLY = 9
    ADD = 10
    SUBTRACT = 11
    DIVIDE = 12
    POWER = 13
    MINIMUM = 14
    MAXIMUM = 15
    XLOGY = 16  # x * log(y), and 0 where x is 0
    LESS = 17  # comparisons give 1 or 0
    LESS_EQUAL = 18
    EQUAL = 19
    GAMMA_CDF = 20  # (shape, x) at rate 1
    LOG_GAMMA_CDF = 21  # (shape, log x): log P(X <= x) at rate 1
    LOG_GAMMA_TAIL = 22  # (shape, log x): log P(X > x)
    # One argument.
    EXP = 30
    EXPM1 = 31
    LOG = 32
    LOG1P = 33
    SQRT = 34
    ABS = 35
    EXPIT = 36
    SOFTPLUS = 37  # log(1 + exp(x))
    NORMAL_CDF = 38
    NORMAL_QUANTILE = 39
    LGAMMA = 40
    SIN = 41
    COS = 42
    TAN = 43
    ARCSIN = 44
    ARCCOS = 45
    ARCTAN = 46
    TANH = 47
    FLOOR = 48
    ROUND = 49  # halves go away from zero
    WALL = 50  # 1 where x >= 0, else 0: the edge of what is possible, which does not count as a discontinuity
    LOG_NORMAL_CDF = 51
    # Three arguments.
    SELECT = 60  # (condition, if it is not 0, if it is 0); the other may be NaN
    BETA_CDF = 61  # (a, b, x)
    LOG_BETA_CDF = 62  # (a, b, logit x): log P(X <= x)
    # Random numbers, new in each kept draw. The first argument is a constant that tells them apart.
    RANDOM_UNIFORM = 70
    RANDOM_NORMAL = 71
    RANDOM_GAMMA = 72  # (., shape) at rate 1
    RANDOM_POISSON = 73  # (., mean)
    RANDOM_BINOMIAL = 74  # (., trials, chance)
    RANDOM_RESULT = 75  # its value is written by the RANDOM_COUNT_CHAIN that has it as an argument
    # Any number of arguments; see csrc/latent/circuit/counts.pxi.
    COUNT_CHAIN = 76  # the log-likelihood of a site whose chain of counts is summed out
    RANDOM_COUNT_CHAIN = 77  # (the same arguments, then two results for each step): draws the counts, and is 1
    # Tables, and the operations that read them; see gibbscr.program.tabled.
    TABLE = 80  # (any number of entries)
    LOOK_UP = 81  # (table, row, column, rows, columns)
    DETECTIONS = 82  # (survey, record, x, y, amplitude, rate): the log probability of an animal's detections

    @property
    def is_leaf(self) -> bool:
        """Whether its arguments are plain integers. Those of every other operation are nodes."""
        return self in LEAVES

    @property
    def is_cell(self) -> bool:
        return self in CELLS

    @property
    def sums_products(self) -> bool:
        """Whether its value is a0 * b0 + a1 * b1 + ..., of which a single product is the shortest case."""
        return self in SUMS_OF_PRODUCTS

    @property
    def is_random(self) -> bool:
        return self in RANDOM


# The traits of the operations. Code asks for these, and never compares the operations' numbers. For an array of
# operations, write `np.isin(ops, LEAVES)`. A new operation must be entered wherever it belongs.

LEAVES = (Op.CONSTANT, Op.THETA, Op.P, Op.Q, Op.MARK, Op.TOTAL, Op.STATE)
CELLS = (Op.P, Op.Q)
SUMS_OF_PRODUCTS = (Op.MIX, Op.DOT, Op.MULTIPLY)
RANDOM = (
    *(Op.RANDOM_UNIFORM, Op.RANDOM_NORMAL, Op.RANDOM_GAMMA, Op.RANDOM_POISSON, Op.RANDOM_BINOMIAL),
    *(Op.RANDOM_RESULT, Op.RANDOM_COUNT_CHAIN),
)
COUNT_CHAINS = (Op.COUNT_CHAIN, Op.RANDOM_COUNT_CHAIN)
"""Only the kernel can compute these, a site at a time."""
TABLED = (Op.TABLE, Op.LOOK_UP, Op.DETECTIONS)
"""These need the entries of a table, and so cannot be computed from the values of their arguments alone."""
COMPARISONS = (Op.LESS, Op.LESS_EQUAL, Op.EQUAL)
COMMUTATIVE = (Op.MULTIPLY, Op.ADD, Op.MINIMUM, Op.MAXIMUM, Op.EQUAL)
ARITHMETIC = (*SUMS_OF_PRODUCTS, Op.ADD, Op.SUBTRACT, Op.DIVIDE)
"""These take a few machine instructions. The others call a function."""
DISCONTINUOUS = (Op.FLOOR, Op.ROUND, *COMPARISONS)
"""The density jumps in whatever these read, so that no gradient can guide a move of it."""
ZERO_OR_ONE = (Op.WALL, *COMPARISONS)
PROBABILITIES = (Op.MARK, Op.EXPIT, Op.NORMAL_CDF, Op.GAMMA_CDF, Op.BETA_CDF, *ZERO_OR_ONE)
"""These lie in [0, 1], whatever their arguments."""
NEVER_NEGATIVE = (*PROBABILITIES, *CELLS, Op.MIX, Op.EXP, Op.SQRT, Op.ABS, Op.SOFTPLUS)
DRAWN = (Op.TOTAL, Op.STATE, *RANDOM)
"""These have a value only in a draw, so that no row or term may depend on them."""
PASSING = {Op.MIX: slice(None), Op.MULTIPLY: slice(None), Op.DIVIDE: slice(1), Op.SELECT: slice(1, None)}
"""The arguments to which an operation may pass its animals: a numerator too, and the branch that is selected."""

_TWO_ARGUMENTS = (
    *(Op.MULTIPLY, Op.ADD, Op.SUBTRACT, Op.DIVIDE, Op.POWER, Op.MINIMUM, Op.MAXIMUM, Op.XLOGY, *COMPARISONS),
    *(Op.GAMMA_CDF, Op.LOG_GAMMA_CDF, Op.LOG_GAMMA_TAIL, Op.MARK, Op.RANDOM_GAMMA, Op.RANDOM_POISSON),
)
_THREE_ARGUMENTS = (Op.STATE, Op.SELECT, Op.BETA_CDF, Op.LOG_BETA_CDF, Op.RANDOM_BINOMIAL)


def arity(op: Op) -> int | None:
    """The number of arguments, or None where it varies. A sum of products has an even number."""
    if op in (Op.MIX, Op.DOT, Op.TABLE, *COUNT_CHAINS):
        return None
    if op in TABLED:
        return 5 if op == Op.LOOK_UP else 6
    if op in _THREE_ARGUMENTS:
        return 3
    return 2 if op in _TWO_ARGUMENTS else 1


@dataclass(frozen=True, eq=False)
class Quantity:
    """A reported variable whose elements, flattened in C order, are nodes. It is computed for kept draws only."""

    name: str
    dims: tuple[str, ...]
    coords: tuple[tuple[str, ...], ...]
    nodes: NDArray[np.int32]  # a constant NaN marks a combination that does not occur
    kind: str = "derived"  # as for an Output, or "count" or "state"
    probability: str = ""
    optional: bool = False  # stored only when monitored by name


@dataclass(frozen=True, eq=False)
class Circuit:
    """Made by `CircuitBuilder.finish`. Nodes are numbered through the layers, and refer to earlier layers only.

    A *unit* is what a pointwise likelihood is given for: a row of the data, or an animal. -1 is no unit.
    """

    layers: NDArray[np.int32]  # (layers, 3) the operation, its number of arguments, and the number of nodes
    arguments: NDArray[np.int32]  # those of each node in turn
    constants: NDArray[np.float64]
    row_node: NDArray[np.int32]
    row_frequency: NDArray[np.float64]  # negative for what a likelihood is conditional on; see `is_drawn`
    row_unit: NDArray[np.int32]
    term_node: NDArray[np.int32]
    term_prior: NDArray[np.uint8]  # 1 for a part of the prior, 0 for a part of the likelihood
    term_unit: NDArray[np.int32]
    starts: NDArray[np.float64]  # (any number, theta) possible values for chains to start from; NaN leaves one open
    quantities: tuple[Quantity, ...] = ()

    @property
    def size(self) -> int:
        """The number of nodes."""
        return int(self.layers[:, 2].sum(dtype=np.int64))

    @property
    def units(self) -> int:
        return int(max(self.row_unit.max(initial=-1), self.term_unit.max(initial=-1))) + 1

    @property
    def is_drawn(self) -> NDArray[np.bool_]:
        """The rows whose animals have latent states: those with a whole, positive frequency."""
        return (self.row_frequency > 0) & (self.row_frequency == np.floor(self.row_frequency))

    def walk(self) -> Iterator[tuple[Op, slice, NDArray[np.int32]]]:
        """Each layer's operation, its nodes, and their arguments as (nodes, arguments)."""
        return iter(self._walked)

    @cached_property
    def _walked(self) -> list[tuple[Op, slice, NDArray[np.int32]]]:
        """Setting up a run walks a circuit some dozens of times, and a deep one has thousands of layers."""
        layers, node, argument = [], 0, 0
        for op, width, count in self.layers.tolist():
            arguments = self.arguments[argument : argument + count * width].reshape(-1, width)
            layers.append((Op(op), slice(node, node + count), arguments))
            node, argument = node + count, argument + count * width
        return layers

    def ancestors(self, nodes: NDArray[np.integer], excluded: NDArray[np.integer] | None = None) -> NDArray[np.bool_]:
        """A mask of these nodes, and of all that they depend on by a way that passes no `excluded` node."""
        found = np.zeros(self.size, bool)
        found[nodes] = True
        for op, layer, arguments in reversed(list(self.walk())):
            if excluded is not None:
                found[excluded] = False
            if not op.is_leaf:
                found[arguments[found[layer]]] = True
        return found

    def descendants(self, nodes: NDArray[np.integer], by_animals: bool = False) -> NDArray[np.bool_]:
        """A mask of these nodes and of all that depend on them, or only of those that can pass animals to them."""
        found = np.zeros(self.size, bool)
        found[nodes] = True
        for op, layer, arguments in self.walk():
            if by_animals and op in PASSING:
                found[layer] |= found[arguments[:, PASSING[op]]].any(axis=1)
            elif not by_animals and not op.is_leaf:
                found[layer] |= found[arguments].any(axis=1)
        return found

    def nodes_of(self, ops: Collection[Op], among: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The nodes of a mask that have one of these operations, and the first argument of each."""
        nodes: list[NDArray[np.integer]] = [np.zeros(0, np.intp)]
        firsts = nodes.copy()
        for op, layer, arguments in self.walk():
            if op in ops:
                nodes.append(layer.start + np.flatnonzero(among[layer]))
                firsts.append(arguments[among[layer], 0])
        return np.concatenate(nodes), np.concatenate(firsts)
