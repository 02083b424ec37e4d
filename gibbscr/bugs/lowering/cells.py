"""Copy expressions into the engine's circuit. A probability with a linear predictor becomes a cell on the way."""

import numpy as np

from gibbscr.bugs.algebra.arrays import ranks
from gibbscr.bugs.algebra.graph import Array, Graph, Rewriter
from gibbscr.bugs.algebra.ranges import Ranges
from gibbscr.bugs.structure.priors import Theta
from gibbscr.program import Cells, Role
from gibbscr.program.circuit import ONE, ZERO, Op
from gibbscr.program.circuit_builder import CircuitBuilder
from gibbscr.program.kinds import CellKind

_WIDEST = 60  # parameters in a linear predictor; the cells are stored with the width of the widest
_DEEPEST = 200  # operations between a link and its parameters
_DEEPEST_COMPLEMENT = 3


def linear_forms(graph: Graph, nodes: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Whether each node is linear, and its offset; and the owner, leaf and weight of each of their terms."""
    linear, offset = np.ones(len(nodes), bool), np.zeros(len(nodes))
    owner, terms = np.arange(len(nodes)), []
    weight: Array = np.ones(len(nodes))
    with np.errstate(all="ignore"):
        for _ in range(_DEEPEST):
            op, a, b = graph.op(nodes), graph.argument(nodes), graph.argument(nodes, 1)
            np.add.at(offset, owner[op == Op.CONSTANT], (weight * graph.value(nodes))[op == Op.CONSTANT])
            terms.append([each[op == Op.THETA] for each in (owner, nodes, weight)])
            sums = (op == Op.ADD) | (op == Op.SUBTRACT)
            left = (op == Op.MULTIPLY) & graph.fixed(a)
            right = ((op == Op.MULTIPLY) | (op == Op.DIVIDE)) & graph.fixed(b)
            linear[owner[~(sums | left | right | (op <= Op.THETA))]] = False
            linear &= np.bincount(owner, minlength=len(linear)) <= 4 * _WIDEST
            first, second = (sums | right) & linear[owner], (sums | left) & linear[owner]
            by_a = np.where(right, graph.value(b) ** np.where(op == Op.DIVIDE, -1, 1), 1)
            by_b = np.where(left, graph.value(a), np.where(op == Op.SUBTRACT, -1, 1))
            weight = np.concatenate([(weight * by_a)[first], (weight * by_b)[second]])
            owner, nodes = np.concatenate([owner[first], owner[second]]), np.concatenate([a[first], b[second]])
            if not len(nodes):
                break
    linear[owner] = False
    owner, leaf, weight = map(np.concatenate, zip(*terms, strict=True))
    pairs, inverse = np.unique(owner << 32 | leaf, return_inverse=True)
    owner, leaf, weight = pairs >> 32, pairs & 0xFFFFFFFF, np.bincount(inverse, weight, len(pairs))
    linear[owner[~np.isfinite(weight)]] = False
    return linear & np.isfinite(offset), offset, owner, leaf, weight


class Lowering(Rewriter):
    """Call it on nodes of the graph to get those of `builder`. Only the likelihood's probabilities become cells."""

    def __init__(self, graph: Graph, ranges: Ranges, theta: Theta, likelihood: Array) -> None:
        super().__init__(graph, self._copy)
        self.builder, self.ranges = CircuitBuilder(), ranges
        self.position = np.full(graph.table.size, -1, np.int32)
        self.position[theta.leaves] = np.arange(len(theta.leaves))
        self.counted = np.zeros(graph.table.size, bool)
        """Sums and products of cells, through which the counts of animals can pass."""
        self.complement = np.full(graph.table.size, -1, np.int32)
        self.cells = self._find_cells(graph.ancestors(likelihood), theta)

    def _find_cells(self, nodes: Array, theta: Theta) -> Cells:
        graph, op = self.graph, self.graph.op(nodes)
        inner = graph.argument(nodes)
        hazard = (op == Op.EXP) & (graph.op(inner) == Op.SUBTRACT) & (graph.argument(inner) == ZERO)
        hazard &= graph.op(graph.argument(inner, 1)) == Op.EXP  # exp(-exp(eta)) is the q of a cloglog cell
        kinds = np.select(
            [op == Op.EXPIT, op == Op.NORMAL_CDF, hazard], [CellKind.LOGIT, CellKind.PROBIT, CellKind.CLOGLOG], -1
        )
        etas = np.where(hazard, graph.argument(graph.argument(inner, 1)), inner)[kinds >= 0]
        nodes, kinds = nodes[kinds >= 0], kinds[kinds >= 0]
        linear, offset, owner, leaf, weight = linear_forms(graph, etas)

        index = self.position[leaf]
        term = np.repeat(np.arange(len(theta.terms)), [each.stop - each.start for each in theta.terms])[index]
        role = np.array([each.role for each in theta.terms])[term]
        linear[owner[(role > Role.EFFECT) | (index < 0)]] = False
        pairs, times = np.unique((owner << 32 | term)[role == Role.EFFECT], return_counts=True)
        linear[pairs[times > 1] >> 32] = False  # the Gibbs steps take the effects of a term to be independent
        linear &= np.bincount(owner, minlength=len(linear)) <= _WIDEST

        cell = 1 + np.cumsum(linear)
        row, column = cell[owner[linear[owner]]], ranks(owner[linear[owner]])
        shape = (2 + int(linear.sum()), int(column.max(initial=0)) + 1)
        indices, weights = np.zeros(shape, np.int32), np.zeros(shape)
        indices[row, column], weights[row, column] = index[linear[owner]], weight[linear[owner]]
        nodes, kinds, both = nodes[linear], kinds[linear], (self.builder.p(cell[linear]), self.builder.q(cell[linear]))
        self.replace(nodes, np.where(kinds == CellKind.CLOGLOG, both[1], both[0]))
        self.complement[nodes], self.counted[nodes] = np.where(kinds == CellKind.CLOGLOG, *both), True
        kinds = np.append([CellKind.LOGIT] * 2, kinds).astype(np.int32)
        return Cells(indices, weights, np.append([-np.inf, np.inf], offset[linear]), np.ones(shape[0]), kinds)

    def _copy(self, op: Op, own: Array, arguments: Array) -> Array:
        graph, builder = self.graph, self.builder
        if op == Op.CONSTANT:
            value = graph.value(own)
            self.counted[own] = value >= 0
            self.complement[own] = np.where((value >= 0) & (value <= 1), builder.constant(1 - value), -1)
            return builder.constant(value)
        if op == Op.THETA:
            return builder.theta(self.position[own])
        if op <= Op.STATE:
            return builder.table.intern(op, np.ascontiguousarray(arguments))
        old = graph.table.arguments_of(own, arguments.shape[1])
        counted = self.counted[old].all(axis=1)
        if op == Op.MIX:
            return builder.mix(arguments[:, ::2], arguments[:, 1::2])
        if op == Op.DOT:
            return builder.dot(arguments[:, ::2], arguments[:, 1::2])
        if op == Op.POWER:
            self.counted[own] = counted & graph.fixed(old[:, 1]) & (graph.value(old[:, 1]) % 1 == 0)
            return builder.power(*arguments.T)
        made = builder.apply(op, *arguments.T)
        if op == Op.MULTIPLY:
            self.counted[own] = counted
        elif op == Op.ADD:
            self.counted[own] = counted
            made[counted] = builder.either(*arguments[counted].T)
        elif op == Op.SUBTRACT and len(chosen := np.flatnonzero(counted & (old[:, 0] == ONE))):
            other = self._complement(old[chosen, 1], _DEEPEST_COMPLEMENT)
            chosen, other = chosen[other >= 0], other[other >= 0]
            made[chosen], self.complement[own[chosen]], self.counted[own[chosen]] = other, arguments[chosen, 1], True
        return made

    def _complement(self, nodes: Array, depth: int) -> Array:
        """1 - a * b is (1 - a) + a * (1 - b), which counts can pass. -1 where there is no such form."""
        found = self.complement[nodes]
        if depth and len(products := np.flatnonzero((found < 0) & (self.graph.op(nodes) == Op.MULTIPLY))):
            a, b = self.graph.argument(nodes[products]), self.graph.argument(nodes[products], 1)
            not_a, not_b = self._complement(a, depth - 1), self._complement(b, depth - 1)
            both = (not_a >= 0) & (not_b >= 0)
            found[products[both]] = self.builder.either(
                not_a[both], self.builder.multiply(self.copy_of[a[both]], not_b[both])
            )
        return np.asarray(found)
