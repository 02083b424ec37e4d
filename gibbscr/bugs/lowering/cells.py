"""Copy expressions into the engine's circuit. A probability with a linear predictor becomes a cell on the way.

A *cell* is a probability p = inverse link(offset + sum of weight * theta), with q = 1 - p beside it. When the states
are drawn, each animal passes down through the sums and products of its likelihood, and ends as a success or a failure
of some cells. Those counts give the cells' parameters their Gibbs steps. So the copy keeps as much of the likelihood
as it can in sums and products of p and q: it writes 1 - p as q, and 1 - a * b as (1 - a) + a * (1 - b).

The mean of a count becomes a cell with the log link if it has random effects. It gets no Gibbs steps, but the engine
then sees which coefficients and effects the data cannot tell apart, and chooses their coordinates by that.
"""

from typing import NamedTuple

import numpy as np

from gibbscr.bugs.algebra.arrays import Floats, Indices, Mask, distinct, ranks
from gibbscr.bugs.algebra.graph import Graph, Rewriter
from gibbscr.bugs.structure.theta import Theta
from gibbscr.program import Cells, Role
from gibbscr.program.circuit import ONE, ZERO, Op
from gibbscr.program.circuit_builder import CircuitBuilder
from gibbscr.program.kinds import CellKind

_WIDEST = 60  # parameters in a linear predictor; the cells are stored with the width of the widest
_MOST_PARTS = 4 * _WIDEST  # of one predictor at a time, among which are constants and repeated parameters
_DEEPEST = 200  # operations between a link and its parameters; each is a pass over all the predictors
_DEEPEST_COMPLEMENT = 3  # products within 1 - a * b * c that are opened; each adds a branch to draw
_RESERVED_OFFSETS = (-np.inf, np.inf)  # every program's first two cells are the probabilities 0 and 1
_NONE = -1


class LinearForms(NamedTuple):
    """Some nodes as offset + sum of weight * leaf. The last three fields have an element for each term of any node."""

    is_linear: Mask
    offset: Floats
    owner: Indices
    leaf: Indices
    weight: Floats


def linear_forms(graph: Graph, nodes: Indices) -> LinearForms:
    """Each node is split into parts that it is the weighted sum of, until those are constants or leaves."""
    is_linear, offset = np.ones(len(nodes), bool), np.zeros(len(nodes))
    owner: Indices = np.arange(len(nodes))
    weight: Floats = np.ones(len(nodes))
    parts, terms = nodes, []
    with np.errstate(all="ignore"):
        for _ in range(_DEEPEST):
            op, a, b = graph.op(parts), graph.argument(parts), graph.argument(parts, 1)
            is_constant, is_leaf = op == Op.CONSTANT, op == Op.THETA
            np.add.at(offset, owner[is_constant], (weight * graph.value(parts))[is_constant])
            terms.append((owner[is_leaf], parts[is_leaf], weight[is_leaf]))

            is_sum = (op == Op.ADD) | (op == Op.SUBTRACT)
            scales_a = ((op == Op.MULTIPLY) | (op == Op.DIVIDE)) & graph.fixed(b)
            scales_b = (op == Op.MULTIPLY) & graph.fixed(a)
            is_linear[owner[~(is_sum | scales_a | scales_b | is_constant | is_leaf)]] = False
            is_linear &= np.bincount(owner, minlength=len(nodes)) <= _MOST_PARTS
            keeps_a, keeps_b = (is_sum | scales_a) & is_linear[owner], (is_sum | scales_b) & is_linear[owner]
            factor_of_a = np.where(scales_a, graph.value(b) ** np.where(op == Op.DIVIDE, -1, 1), 1)
            factor_of_b = np.where(scales_b, graph.value(a), np.where(op == Op.SUBTRACT, -1, 1))
            weight = np.concatenate([(weight * factor_of_a)[keeps_a], (weight * factor_of_b)[keeps_b]])
            owner, parts = np.concatenate([owner[keeps_a], owner[keeps_b]]), np.concatenate([a[keeps_a], b[keeps_b]])
            if not len(parts):
                break
    is_linear[owner] = False  # those that are still not split up

    # A leaf that occurs several times in one node becomes one term.
    owner, leaf, weight = map(np.concatenate, zip(*terms, strict=True))
    pairs, pair_of_term = np.unique(owner * graph.table.size + leaf, return_inverse=True)
    owner, leaf = np.divmod(pairs, graph.table.size)
    weight = np.bincount(pair_of_term, weight, len(pairs)).astype(float)
    is_linear[owner[~np.isfinite(weight)]] = False
    return LinearForms(is_linear & np.isfinite(offset), offset, owner, leaf, weight)


class Lowering(Rewriter):
    """Call it on nodes of the graph to get those of `builder`. Only the likelihood's nodes become cells."""

    def __init__(self, graph: Graph, theta: Theta, likelihood: Indices, log_densities: Indices) -> None:
        """The nodes of `likelihood` are chances. Only the means of counts are looked for in the `log_densities`."""
        super().__init__(graph)
        self.builder = CircuitBuilder()
        self._position_of = np.full(graph.table.size, _NONE, np.int32)
        self._position_of[theta.leaves] = np.arange(len(theta.leaves))
        self._passes_counts = np.zeros(graph.table.size, bool)
        """The sums and products of cells and of constants that are not negative."""
        self._complement_of = np.full(graph.table.size, _NONE, np.int32)
        """For a node x of the graph, the builder's node for 1 - x, where counts can pass through that."""
        self.cells = self._make_cells(graph.ancestors(likelihood), graph.ancestors(log_densities), theta)

    def _make_cells(self, of_chances: Indices, of_logs: Indices, theta: Theta) -> Cells:
        graph = self.graph
        rates = self._rates(of_chances, of_logs)
        nodes = distinct(np.append(of_chances, rates))
        op, inner = graph.op(nodes), graph.argument(nodes)
        # exp(-exp(eta)) is the q of a cell with the complementary log-log link.
        negated = graph.argument(inner, 1)
        is_exp_of_negated = (op == Op.EXP) & (graph.op(inner) == Op.SUBTRACT) & (graph.argument(inner) == ZERO)
        is_cloglog = is_exp_of_negated & (graph.op(negated) == Op.EXP)
        links = [CellKind.LOGIT, CellKind.PROBIT, CellKind.CLOGLOG, CellKind.LOG]
        kinds = np.select([op == Op.EXPIT, op == Op.NORMAL_CDF, is_cloglog, np.isin(nodes, rates)], links, _NONE)
        predictors = np.where(is_cloglog, graph.argument(negated), inner)
        nodes, predictors, kinds = nodes[kinds != _NONE], predictors[kinds != _NONE], kinds[kinds != _NONE]

        forms = linear_forms(graph, predictors)
        is_cell = self._suit_gibbs_steps(forms, theta) & ((kinds != CellKind.LOG) | self._hold_effects(forms, theta))
        cell = len(_RESERVED_OFFSETS) + np.cumsum(is_cell) - 1
        in_cell = is_cell[forms.owner]
        row, column = cell[forms.owner[in_cell]], ranks(forms.owner[in_cell])
        shape = (len(_RESERVED_OFFSETS) + int(is_cell.sum()), int(column.max(initial=0)) + 1)
        positions, weights = np.zeros(shape, np.int32), np.zeros(shape)
        positions[row, column], weights[row, column] = self._position_of[forms.leaf[in_cell]], forms.weight[in_cell]

        nodes, kinds = nodes[is_cell], kinds[is_cell]
        p, q = self.builder.p(cell[is_cell]), self.builder.q(cell[is_cell])
        self.replace(nodes, np.where(kinds == CellKind.CLOGLOG, q, p))
        self._complement_of[nodes] = np.select([kinds == CellKind.LOG, kinds == CellKind.CLOGLOG], [_NONE, p], q)
        self._passes_counts[nodes] = kinds != CellKind.LOG
        all_kinds = np.append([CellKind.LOGIT] * len(_RESERVED_OFFSETS), kinds).astype(np.int32)
        offsets = np.append(_RESERVED_OFFSETS, forms.offset[is_cell])
        return Cells(positions, weights, offsets, np.ones(shape[0]), all_kinds)

    def _rates(self, of_chances: Indices, of_logs: Indices) -> Indices:
        """Every exponential in a log density. In a chance, only the x of some y * log(x), or a factor of it.

        Another exponential may be a factor of the chance, whose log the engine then takes without underflow.
        """
        graph = self.graph
        means = graph.argument(of_chances[graph.op(of_chances) == Op.XLOGY], 1)
        products = means[graph.op(means) == Op.MULTIPLY]
        candidates = np.concatenate([of_logs, means, graph.argument(products), graph.argument(products, 1)])
        return candidates[graph.op(candidates) == Op.EXP]

    def _hold_effects(self, forms: LinearForms, theta: Theta) -> Mask:
        """The linear predictors with a random effect."""
        roles = np.repeat([term.role for term in theta.terms], [term.stop - term.start for term in theta.terms])
        is_effect = roles[self._position_of[forms.leaf]] == Role.EFFECT
        return np.bincount(forms.owner[is_effect], minlength=len(forms.is_linear)) > 0

    def _suit_gibbs_steps(self, forms: LinearForms, theta: Theta) -> Mask:
        """The linear predictors that hold only coefficients and effects, and at most one effect of each term."""
        position = self._position_of[forms.leaf]
        term_of_position = np.repeat(np.arange(len(theta.terms)), [term.stop - term.start for term in theta.terms])
        term_number = term_of_position[position]
        role = np.array([term.role for term in theta.terms])[term_number]
        suits = forms.is_linear & (np.bincount(forms.owner, minlength=len(forms.is_linear)) <= _WIDEST)
        suits[forms.owner[~np.isin(role, (Role.COEFFICIENT, Role.EFFECT)) | (position == _NONE)]] = False
        # The Gibbs steps take the effects of a term to be independent, given the other parameters.
        owner_and_term = (forms.owner * len(theta.terms) + term_number)[role == Role.EFFECT]
        pairs, times = np.unique(owner_and_term, return_counts=True)
        suits[pairs[times > 1] // len(theta.terms)] = False
        return np.asarray(suits)

    def copy(self, op: Op, nodes: Indices, arguments: Indices) -> Indices:
        graph, builder = self.graph, self.builder
        if op == Op.CONSTANT:
            value = graph.value(nodes)
            self._passes_counts[nodes] = value >= 0
            self._complement_of[nodes] = np.where((value >= 0) & (value <= 1), builder.constant(1 - value), _NONE)
            return builder.constant(value)
        if op == Op.THETA:
            return builder.theta(self._position_of[nodes])
        if op.is_leaf:
            return builder.table.intern(op, np.ascontiguousarray(arguments, np.int32))
        if op == Op.MIX:
            return builder.mix(arguments[:, ::2], arguments[:, 1::2])
        if op == Op.DOT:
            return builder.dot(arguments[:, ::2], arguments[:, 1::2])

        originals = graph.table.arguments_of(nodes, arguments.shape[1])
        arguments_pass = self._passes_counts[originals].all(axis=1)
        if op == Op.POWER:  # a whole, constant power becomes a product
            self._passes_counts[nodes] = arguments_pass & (graph.value(originals[:, 1]) % 1 == 0)
            return builder.power(*arguments.T)
        copies = builder.apply(op, *arguments.T)
        if op in (Op.MULTIPLY, Op.ADD):
            self._passes_counts[nodes] = arguments_pass
        if op == Op.ADD:  # each animal takes one of the two terms
            copies[arguments_pass] = builder.either(*arguments[arguments_pass].T)
        if op == Op.SUBTRACT and len(from_one := np.flatnonzero(arguments_pass & (originals[:, 0] == ONE))):
            complements = self._complements(originals[from_one, 1], _DEEPEST_COMPLEMENT)
            found = from_one[complements != _NONE]
            copies[found] = complements[complements != _NONE]
            self._complement_of[nodes[found]], self._passes_counts[nodes[found]] = arguments[found, 1], True
        if op == Op.SUBTRACT:  # 1 - ilogit(x) would round to 0 where x is over 37, and ilogit(-x) does not.
            is_complement = (originals[:, 0] == ONE) & (graph.op(originals[:, 1]) == Op.EXPIT) & ~arguments_pass
            if is_complement.any():
                logits = self.copy_of[graph.argument(originals[is_complement, 1])]
                negated = builder.apply(Op.SUBTRACT, np.full(len(logits), ZERO), logits)
                copies[is_complement] = builder.apply(Op.EXPIT, negated)
        return copies

    def _complements(self, nodes: Indices, depth: int) -> Indices:
        """1 - x for each, in a form that counts can pass through, or _NONE."""
        complements = self._complement_of[nodes]
        products = np.flatnonzero((complements == _NONE) & (self.graph.op(nodes) == Op.MULTIPLY))
        if depth and len(products):
            a, b = self.graph.argument(nodes[products]), self.graph.argument(nodes[products], 1)
            not_a, not_b = self._complements(a, depth - 1), self._complements(b, depth - 1)
            has_both = (not_a != _NONE) & (not_b != _NONE)
            only_a = self.builder.multiply(self.copy_of[a[has_both]], not_b[has_both])
            complements[products[has_both]] = self.builder.either(not_a[has_both], only_a)
        return np.asarray(complements)
