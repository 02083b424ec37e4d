"""Find normal random effects and their sds, and Dirichlets made of gammas, however the code writes them.

The engine has quick updates for effects e ~ N(0, sd ** 2) with an unknown sd. BUGS code writes them in many ways:

    x ~ dnorm(mu, tau)                     with a prior on tau, on 1 / tau, or on 1 / sqrt(tau)
    x ~ dnorm(mu, 4 * tau)                 with a known multiple of that precision
    x ~ dnorm(mu, tau / (1 - rho^2))       as the second of a bivariate normal
    x ~ dnorm(0, 1), used as sd * x        in the non-centred form
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask, by_value, concatenated
from gibbscr.bugs.algebra.graph import Graph
from gibbscr.bugs.structure.dependence import joined, leaves_of
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.program.circuit import ONE, ZERO, Op

NO_LEAF = -1

_DEEPEST = 8  # operations between a precision and its unknown; 1 / (s * s) has two
_MODERATE = 1e100  # a factor beyond this or its inverse could overflow when it is raised to a power
_LOOSE_BOUND = 5  # on the logit scale, a probability of over 0.99


class Spread(IntEnum):
    """What the unknown that has the prior is. The value is the power of it that gives the precision."""

    PRECISION = 1
    VARIANCE = -1
    SD = -2


@dataclass(frozen=True)
class Effect:
    """An unknown whose sd is scale * sd, times sqrt(1 - correlation ** 2) if it has one. Both of those are leaves."""

    sd: int
    scale: float = 1
    correlation: int = NO_LEAF
    standardised: bool = False
    """Instead it is a standard normal, which the code multiplies by the sd."""


class _Monomial(NamedTuple):
    """factor * leaf ** power. A constant has no leaf, and an expression of any other form has the factor NaN."""

    factor: float
    leaf: int = NO_LEAF
    power: float = 0


class Effects:
    """`of` holds the effects by their leaves. `spreads` says what the unknown behind each of their sds is."""

    def __init__(self, graph: Graph, batches: list[Batch], reads_discrete: Mask, parents: Indices) -> None:
        """`batches` are the sampled unknowns, and `parents` are those of all the nodes in the posterior."""
        self.graph = graph
        self.of: dict[int, Effect] = {}
        self.spreads: dict[int, Spread] = {}
        self._monomial = cache(self._monomial_of)
        continuous = [batch for batch in batches if not batch.discrete]
        self._positive: set[int] = set()
        for batch in continuous:
            lower, upper = (end.number for end in batch.support())
            may_be_spread = (lower >= 0) & (upper > lower) & ~reads_discrete[batch.x.nodes]
            self._positive.update(batch.x.nodes[may_be_spread].tolist())
        self._parents = parents
        for batch in continuous:
            if batch.distribution == "dnorm":
                normals = batch[np.flatnonzero(~reads_discrete[batch.x.nodes])]
                self._find_by_precision(normals)
                self._find_standardised(normals)

    def _find_by_precision(self, normals: Batch) -> None:
        graph, (mean, tau) = self.graph, normals.parameters
        lower, upper = (end.number for end in normals.support())
        is_unbounded = np.isinf(lower) & np.isinf(upper)
        may_be_zero = is_unbounded | has_loose_bounds(normals) | ((lower < mean.number) & (mean.number < upper))

        @cache
        def effect_with(precision: int, may_be_correlated: bool) -> Effect | None:
            correlation = NO_LEAF
            if graph.op(precision) == Op.DIVIDE and may_be_correlated:
                correlation = self._correlation_in(int(graph.argument(precision, 1)))
                precision = precision if correlation == NO_LEAF else int(graph.argument(precision))
            factor, leaf, power = self._monomial(precision, 0)
            if factor > 0 and power in list(Spread) and self._claim(leaf, Spread(int(power))):
                return Effect(leaf, factor**-0.5, correlation)
            return None

        chosen = may_be_zero & ~graph.fixed(tau.nodes)
        columns = (column[chosen].tolist() for column in (normals.x.nodes, tau.nodes, is_unbounded))
        for leaf, precision, unbounded in zip(*columns, strict=True):
            if effect := effect_with(precision, unbounded):
                self.of[leaf] = effect

    def _find_standardised(self, normals: Batch) -> None:
        """Several standard normals, each of whose only use is to be multiplied by one positive unknown."""
        graph, (mean, tau) = self.graph, normals.parameters
        lower, upper = (end.number for end in normals.support())
        is_standard = np.isinf(lower) & np.isinf(upper) & (mean.nodes == ZERO) & (tau.nodes == ONE)
        if np.count_nonzero(is_standard) < 2:
            return
        leaves = normals.x.nodes[is_standard]
        leaves = leaves[graph.op(self._only_user[leaves]) == Op.MULTIPLY]
        first, second = graph.argument(self._only_user[leaves]), graph.argument(self._only_user[leaves], 1)
        multipliers = np.where(first == leaves, second, first)
        for part in by_value(multipliers):
            sd = int(multipliers[part[0]])
            if len(part) > 1 and self._claim(sd, Spread.SD):
                self.of |= dict.fromkeys(leaves[part].tolist(), Effect(sd, standardised=True))

    @cached_property
    def _only_user(self) -> Indices:
        return self.graph.only_users(self._parents)

    def _claim(self, leaf: int, spread: Spread) -> bool:
        """Take an unknown for this kind of spread, unless it is an effect or has been taken for another."""
        return leaf in self._positive and leaf not in self.of and self.spreads.setdefault(leaf, spread) == spread

    def _correlation_in(self, node: int) -> int:
        """The unknown rho, if this node is 1 - rho ** 2."""
        if self.graph.op(node) != Op.SUBTRACT or self.graph.argument(node) != ONE:
            return NO_LEAF
        square = self._monomial(int(self.graph.argument(node, 1)), 0)
        return square.leaf if (square.factor, square.power) == (1, 2) else NO_LEAF

    def _monomial_of(self, node: int, depth: int) -> _Monomial:
        graph, other_form = self.graph, _Monomial(np.nan)
        op = graph.op(node)
        if op == Op.CONSTANT:
            return _Monomial(float(graph.value(node)))
        if op == Op.THETA:
            return _Monomial(1, node, 1)
        if depth > _DEEPEST or op not in (Op.MULTIPLY, Op.DIVIDE, Op.POWER, Op.SQRT):
            return other_form
        a = self._monomial(int(graph.argument(node)), depth + 1)
        b = _Monomial(0.5) if op == Op.SQRT else self._monomial(int(graph.argument(node, 1)), depth + 1)
        if not (1 / _MODERATE < a.factor < _MODERATE and 1 / _MODERATE < abs(b.factor) < _MODERATE):
            return other_form
        if op in (Op.POWER, Op.SQRT):
            is_small_constant = b.leaf == NO_LEAF and abs(b.factor) <= 2
            return _Monomial(a.factor**b.factor, a.leaf, a.power * b.factor) if is_small_constant else other_form
        if NO_LEAF not in (a.leaf, b.leaf) and a.leaf != b.leaf:
            return other_form
        sign = 1 if op == Op.MULTIPLY else -1
        return _Monomial(a.factor * b.factor**sign, max(a.leaf, b.leaf), a.power + sign * b.power)


def has_loose_bounds(normals: Batch) -> Mask:
    """Bounds such as I(-16, 16) about an unknown mean only keep WinBUGS from overflowing, and are seldom met."""
    lower, upper = (end.number for end in normals.support())
    least_bound = 2 * _LOOSE_BOUND if normals.truncated else _LOOSE_BOUND  # T(,) lets the mean go beyond its bounds
    is_wide = (upper >= least_bound) & np.isfinite(upper)
    return np.asarray((lower == -upper) & is_wide & np.isnan(normals.parameters[0].number))


def dirichlets(graph: Graph, batches: list[Batch], parents: Indices) -> list[Indices]:
    """Sets of gammas with one rate by whose sum the code divides. Their shares of that sum are Dirichlet."""
    gammas = [batch for batch in batches if batch.distribution == "dgamma" and not batch.bounds]
    gammas = [batch[np.flatnonzero((graph.value(batch.parents) > 0).all(axis=1))] for batch in gammas]
    leaves = leaves_of(gammas)
    if len(leaves) < 2:
        return []
    rates = np.concatenate([batch.parameters[1].nodes for batch in gammas])
    member_of = np.full(graph.table.size, -1)  # for a sum of gammas with one rate, one of them
    member_of[leaves] = np.arange(len(leaves))
    divisors = []
    for op, layer, arguments in graph.operations(graph.ancestors(parents)):
        if op == Op.ADD:
            a, b = member_of[arguments.T]
            member_of[layer] = np.where((a >= 0) & (b >= 0) & (rates[a] == rates[b]), a, -1)
        elif op == Op.DIVIDE:
            divisors.append(arguments[member_of[arguments[:, 1]] >= 0, 1])
    sums, terms = graph.edges(graph.ancestors(concatenated(divisors)))
    set_of_gamma = joined(len(leaves), member_of[sums], member_of[terms])
    return [np.sort(leaves[members]) for members in by_value(set_of_gamma) if len(members) > 1]
