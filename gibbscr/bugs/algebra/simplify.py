"""Exact simplification, so that what the Gibbs steps can serve is recognised however the code spells it.

Three things are done to each node, after its arguments:

- a wall that can never be met becomes 1, as `Ranges` shows;
- the usual spellings of the logit and its inverse become one spelling;
- arithmetic that equals a *preferred* node, such as 1, p or 1 - p, becomes that node, as `Fingerprints` shows.
"""

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask
from gibbscr.bugs.algebra.fingerprints import Fingerprints
from gibbscr.bugs.algebra.graph import Graph, Rewriter
from gibbscr.bugs.algebra.ranges import Ranges
from gibbscr.program.circuit import ONE, ZERO, Op

_FOUR_RULES = (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DIVIDE)


class Simplifier(Rewriter):
    def __init__(self, graph: Graph, ranges: Ranges) -> None:
        super().__init__(graph)
        self.ranges, self.fingerprints = ranges, Fingerprints(graph)
        self._keys: Indices = np.zeros(0, np.int64)  # the fingerprints of the preferred nodes, in rising order
        self._preferred: Indices = np.zeros(0, np.int32)
        self.prefer(np.array([ZERO, ONE]))

    def prefer(self, nodes: Indices) -> None:
        """From now on, whatever equals one of these nodes is replaced by it. An earlier preference stands."""
        keys = np.concatenate([self._keys, self.fingerprints.keys(nodes.ravel())])
        self._keys, first = np.unique(keys, return_index=True)
        self._preferred = np.concatenate([self._preferred, nodes.ravel()])[first]

    def copy(self, op: Op, nodes: Indices, arguments: Indices) -> Indices:
        graph, copies = self.graph, super().copy(op, nodes, arguments)
        keeps_op = graph.op(copies) == op  # the others have met a shortcut, and are simple already
        if op.is_leaf or not keeps_op.any():
            return copies
        simpler = copies[keeps_op]
        if op == Op.WALL:
            least = self.ranges(graph.argument(simpler))[:, 0]
            simpler = np.where(least >= 0, ONE, simpler)
        if op == Op.LESS:  # With this, trunc of a size is a plain rounding, which the relaxed moves can serve.
            never_negative = self.ranges(graph.argument(simpler))[:, 0] >= 0
            simpler = np.where(never_negative & (graph.argument(simpler, 1) == ZERO), ZERO, simpler)
        if op in _RESPELLINGS:
            simpler = _RESPELLINGS[op](_Terms(graph, simpler))
        if op in _FOUR_RULES:
            keys = self.fingerprints.keys(simpler)
            place = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
            simpler = np.where(self._keys[place] == keys, self._preferred[place], simpler)
        copies[keeps_op] = simpler
        return copies


class _Terms:
    """Nodes with their arguments as attributes, so that a pattern can be written as it is read."""

    def __init__(self, graph: Graph, nodes: Indices) -> None:
        self.graph, self.nodes = graph, nodes

    @property
    def first(self) -> "_Terms":
        return _Terms(self.graph, self.graph.argument(self.nodes))

    @property
    def second(self) -> "_Terms":
        return _Terms(self.graph, self.graph.argument(self.nodes, 1))

    def are(self, op: Op, first: int | None = None) -> Mask:
        """Whether each has this operation, and this node as its first argument if one is given."""
        has_op = self.graph.op(self.nodes) == op
        return np.asarray(has_op if first is None else has_op & (self.first.nodes == first))


def _are_odds(p: _Terms, q: _Terms) -> Mask:
    """Whether p is ilogit(x), and q is 1 - p."""
    return np.asarray(p.are(Op.EXPIT) & q.are(Op.SUBTRACT, first=ONE) & (q.second.nodes == p.nodes))


def _is_one_plus_exp(terms: _Terms) -> Mask:
    return terms.are(Op.ADD, first=ONE) & terms.second.are(Op.EXP)


def _respell_log(logs: _Terms) -> Indices:
    """log(exp(x)) is x, and so is log(p / (1 - p)) where p is ilogit(x). The log of a normal tail cannot underflow."""
    graph, inner = logs.graph, logs.first
    nodes = np.where(inner.are(Op.EXP), inner.first.nodes, logs.nodes)
    is_lower_tail = inner.are(Op.NORMAL_CDF)
    is_upper_tail = inner.are(Op.SUBTRACT, first=ONE) & inner.second.are(Op.NORMAL_CDF)
    if is_lower_tail.any() or is_upper_tail.any():
        nodes[is_lower_tail] = graph.apply(Op.LOG_NORMAL_CDF, inner.first.nodes[is_lower_tail])
        nodes[is_upper_tail] = graph.apply(
            Op.LOG_NORMAL_CDF, graph.subtract(ZERO, inner.second.first.nodes[is_upper_tail])
        )
    is_logit = inner.are(Op.DIVIDE) & _are_odds(inner.first, inner.second)
    return np.where(is_logit, inner.first.first.nodes, nodes)


def _respell_difference(differences: _Terms) -> Indices:
    """0 - (0 - x) is x, and so is log(p) - log(1 - p) where p is ilogit(x)."""
    a, b = differences.first, differences.second
    is_negated_twice = (a.nodes == ZERO) & b.are(Op.SUBTRACT, first=ZERO)
    nodes = np.where(is_negated_twice, b.second.nodes, differences.nodes)
    is_logit = a.are(Op.LOG) & b.are(Op.LOG) & _are_odds(a.first, b.first)
    return np.where(is_logit, a.first.first.nodes, nodes)


def _respell_product(products: _Terms) -> Indices:
    """s * (x / s) is x."""
    a, b = products.first, products.second
    return np.where(b.are(Op.DIVIDE) & (b.second.nodes == a.nodes), b.first.nodes, products.nodes)


def _respell_ratio(ratios: _Terms) -> Indices:
    return _with_inverse_logits(ratios, _is_one_plus_exp(ratios.second), ratios.first.nodes, ratios.second)


def _respell_power(powers: _Terms) -> Indices:
    """pow(1 + exp(x), -1) is a ratio."""
    matches = (powers.graph.value(powers.second.nodes) == -1) & _is_one_plus_exp(powers.first)
    return _with_inverse_logits(powers, matches, np.full_like(powers.nodes, ONE), powers.first)


def _with_inverse_logits(ratios: _Terms, matches: Mask, numerators: Indices, denominators: _Terms) -> Indices:
    """exp(x) / (1 + exp(x)) is ilogit(x), and any other a / (1 + exp(x)) is a * ilogit(-x)."""
    graph, nodes = ratios.graph, ratios.nodes.copy()
    if matches.any():
        numerators, exponentials = numerators[matches], denominators.second.nodes[matches]
        x, is_same = graph.argument(exponentials), numerators == exponentials
        logits = np.where(is_same, x, graph.subtract(ZERO, x))
        nodes[matches] = graph.multiply(np.where(is_same, ONE, numerators), graph.apply(Op.EXPIT, logits))
    return nodes


_RESPELLINGS = {
    Op.LOG: _respell_log,
    Op.SUBTRACT: _respell_difference,
    Op.MULTIPLY: _respell_product,
    Op.DIVIDE: _respell_ratio,
    Op.POWER: _respell_power,
}
