"""Find normal random effects and their sds, and Dirichlets made of gammas, however the code writes them."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from gibbscr.bugs.algebra.arrays import by_value
from gibbscr.bugs.algebra.graph import Array, Graph
from gibbscr.bugs.structure.dependence import joined, leaves_of
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.program.circuit import ONE, ZERO, Op

_POWERS = (1, -1, -2)  # the precision is a power of the precision, the variance or the sd
_DEEPEST = 8
_LOOSE = 5  # on the logit scale, a probability of over 0.99


@dataclass(frozen=True)
class Effect:
    """An unknown whose sd is scale * sd, times sqrt(1 - correlation ** 2) if that is not -1."""

    sd: int
    scale: float = 1
    correlation: int = -1
    standardised: bool = False
    """Instead it is a standard normal, which the code multiplies by the sd."""


class Effects:
    """`of` holds the effects by their leaves. `powers` says what power of each sd's own unknown is its precision."""

    def __init__(self, graph: Graph, batches: list[Batch], centred: Array, likelihood: Array) -> None:
        """`centred` marks the unknowns whose distribution depends on a discrete one."""
        self.graph = graph
        self.of: dict[int, Effect] = {}
        self.powers: dict[int, int] = {}
        self._monomial = cache(self._monomial_of)
        continuous = [batch for batch in batches if not batch.discrete]
        self.positive = set[int]()
        for batch in continuous:
            lower, upper = (end.number for end in batch.support())
            plain = (lower >= 0) & (upper > lower) & ~centred[batch.x.nodes]
            self.positive.update(batch.x.nodes[plain].tolist())
        users, used = graph.edges(graph.ancestors(likelihood))
        self.uses = np.bincount(np.concatenate([used, likelihood]), minlength=graph.table.size)
        self.user = np.zeros(graph.table.size, np.int64)
        self.user[used] = users
        for batch in continuous:
            if batch.distribution == "dnorm":
                self._find(batch[np.flatnonzero(~centred[batch.x.nodes])])

    def _find(self, batch: Batch) -> None:
        graph, (mean, tau) = self.graph, batch.parameters
        lower, upper = (end.number for end in batch.support())
        free = np.isinf(lower) & np.isinf(upper)
        inside = free | has_loose_bounds(batch) | ((lower < mean.number) & (mean.number < upper))
        for k in np.flatnonzero(inside & ~graph.fixed(tau.nodes)).tolist():
            node, correlation = int(tau.nodes[k]), -1
            if graph.op(node) == Op.DIVIDE and free[k] and (rho := self._complement(int(graph.argument(node, 1)))) >= 0:
                node, correlation = int(graph.argument(node)), rho
            factor, leaf, power = self._monomial(node, 0)
            if leaf in self.positive and factor > 0 and power in _POWERS and self._claim(leaf, int(power)):
                self.of[int(batch.x.nodes[k])] = Effect(leaf, factor**-0.5, correlation)
        leaves = batch.x.nodes[free & (mean.nodes == ZERO) & (tau.nodes == ONE) & (self.uses[batch.x.nodes] == 1)]
        leaves = leaves[graph.op(self.user[leaves]) == Op.MULTIPLY]
        others = graph.argument(self.user[leaves]) + graph.argument(self.user[leaves], 1) - leaves
        for part in by_value(others):
            if len(part) > 1 and (sd := int(others[part[0]])) in self.positive and self._claim(sd, -2):
                self.of |= dict.fromkeys(leaves[part].tolist(), Effect(sd, standardised=True))

    def _claim(self, leaf: int, power: int) -> bool:
        return leaf not in self.of and self.powers.setdefault(leaf, power) == power

    def _complement(self, node: int) -> int:
        """The unknown rho if this is 1 - rho ** 2, else -1."""
        if self.graph.op(node) != Op.SUBTRACT or self.graph.argument(node) != ONE:
            return -1
        factor, leaf, power = self._monomial(int(self.graph.argument(node, 1)), 0)
        return leaf if (factor, power) == (1, 2) else -1

    def _monomial_of(self, node: int, depth: int) -> tuple[float, int, float]:
        """As factor * unknown ** power. The unknown of a constant is -1, and the factor of anything else NaN."""
        graph, other = self.graph, (np.nan, -1, 0.0)
        op = graph.op(node)
        if op in (Op.CONSTANT, Op.THETA):
            return (float(graph.value(node)), -1, 0) if op == Op.CONSTANT else (1, node, 1)
        if depth > _DEEPEST or op not in (Op.MULTIPLY, Op.DIVIDE, Op.POWER, Op.SQRT):
            return other
        factor, leaf, power = self._monomial(int(graph.argument(node)), depth + 1)
        second = (0.5, -1, 0) if op == Op.SQRT else self._monomial(int(graph.argument(node, 1)), depth + 1)
        if not 1e-100 < factor < 1e100 or not 1e-100 < abs(second[0]) < 1e100:
            return other
        if op in (Op.POWER, Op.SQRT):
            return (factor ** second[0], leaf, power * second[0]) if second[1] < 0 and abs(second[0]) <= 2 else other
        sign = 1 if op == Op.MULTIPLY else -1
        if min(leaf, second[1]) >= 0 and leaf != second[1]:
            return other
        return factor * second[0] ** sign, max(leaf, second[1]), power + sign * second[2]


def has_loose_bounds(batch: Batch) -> Array:
    """Bounds such as I(-16, 16) about an unknown mean only keep WinBUGS from overflowing, and are seldom met."""
    lower, upper = (end.number for end in batch.support())
    wide = (upper >= _LOOSE * (1 + batch.truncated)) & np.isfinite(upper)  # T(,) lets the mean go beyond its bounds
    return np.asarray((lower == -upper) & wide & np.isnan(batch.parameters[0].number))


def dirichlets(graph: Graph, batches: list[Batch], likelihood: Array) -> list[Array]:
    """Sets of gammas with one rate by whose sum the code divides. Their shares of that sum are Dirichlet."""
    gammas = [batch for batch in batches if batch.distribution == "dgamma" and not batch.bounds]
    gammas = [batch[np.flatnonzero((graph.value(batch.parents) > 0).all(axis=1))] for batch in gammas]
    if len(leaves := leaves_of(gammas)) < 2:
        return []
    rates = np.concatenate([batch.parameters[1].nodes for batch in gammas])
    some = np.full(graph.table.size, -1)
    some[leaves] = np.arange(len(leaves))
    divisors, nodes = [], graph.ancestors(likelihood)
    for op, own, arguments in graph.layers(nodes):
        if op == Op.ADD:
            a, b = some[arguments.T]
            some[own] = np.where((a >= 0) & (b >= 0) & (rates[a] == rates[b]), a, -1)
        elif op == Op.DIVIDE:
            divisors.append(arguments[some[arguments[:, 1]] >= 0, 1])
    users, used = graph.edges(graph.ancestors(np.concatenate([[], *divisors])))
    sets = joined(len(leaves), some[users], some[used])
    return [np.sort(leaves[members]) for members in by_value(sets) if len(members) > 1]
