"""Exact simplification, so that what the Gibbs steps can serve is recognised however the code spells it.

Ranges come from interval arithmetic. Identities such as phi + (1 - phi) = 1 are found by evaluating both sides at a
random point in two finite fields (Schwartz 1980), which involves no rounding and so no tolerance.
"""

from functools import cache
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from gibbscr.bugs.algebra.graph import Array, Graph, Rewriter, scrambled
from gibbscr.program.circuit import ONE, ZERO, Op
from gibbscr.program.circuit_values import FUNCTIONS

_PRIMES = np.array([2147483629, 2147483587])
_RISING = (Op.EXP, Op.EXPIT, Op.NORMAL_CDF, Op.SOFTPLUS, Op.FLOOR, Op.ROUND, Op.TANH, Op.MINIMUM, Op.MAXIMUM, Op.ADD)
_UNIT = (Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.WALL, Op.GAMMA_CDF, Op.BETA_CDF, Op.RANDOM_UNIFORM)
_LEAST_EXPONENT = -1130  # of a double's last bit, with some room
_GREATEST_POWER = 64


class _Property:
    """Two numbers for each node, worked out when they are first asked for."""

    def __init__(self, graph: Graph, dtype: type) -> None:
        self.graph, self.done = graph, np.zeros(0, bool)
        self.values: Array = np.zeros((0, 2), dtype)

    def __call__(self, nodes: ArrayLike) -> Array:
        self._grow()
        with np.errstate(all="ignore"):
            for op, own, arguments in self.graph.layers(self.graph.beneath(nodes, self.done)):
                self.values[own], self.done[own] = self._of(op, own, arguments), True
        return np.asarray(self.values[np.asarray(nodes, np.int64)])

    def _grow(self) -> None:
        if (more := self.graph.table.size - len(self.done)) > 0:
            more += len(self.done) // 2
            self.values, self.done = np.pad(self.values, ((0, more), (0, 0))), np.pad(self.done, (0, more))

    def _of(self, op: Op, own: Array, arguments: Array) -> ArrayLike:
        raise NotImplementedError


class Ranges(_Property):
    """The least and the greatest value that a node can have, where it has one at all."""

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph, float)

    def set(self, leaves: Array, lower: ArrayLike, upper: ArrayLike) -> None:
        self._grow()
        self.values[leaves, 0], self.values[leaves, 1], self.done[leaves] = lower, upper, True

    def _of(self, op: Op, own: Array, arguments: Array) -> ArrayLike:
        if op <= Op.STATE:
            found = np.repeat(self.graph.value(own)[:, None], 2, axis=1)
        else:
            found = np.asarray(self._combined(op, self.values[arguments]))
        return np.where(np.isnan(found), [-inf, inf], found)

    def _combined(self, op: Op, ranges: Array) -> ArrayLike:
        a, b = ranges[:, 0], ranges[:, -1]
        if op in _RISING:
            return np.asarray(FUNCTIONS[op](*ranges.swapaxes(0, 1)))
        if op in _UNIT:
            return [0, 1]
        if op == Op.SUBTRACT:
            return np.asarray(a - b[:, ::-1])
        if op in (Op.SQRT, Op.LOG):
            return np.asarray(FUNCTIONS[op](np.maximum(a, 0)))
        if op in (Op.SELECT, Op.DOT):  # one of the alternatives; a DOT that finds none is 0
            choices = ranges[:, 1:] if op == Op.SELECT else ranges[:, 1::2]
            ends = np.stack([choices[..., 0].min(axis=1), choices[..., 1].max(axis=1)], axis=1)
            return ends if op == Op.SELECT else np.stack([np.minimum(ends[:, 0], 0), np.maximum(ends[:, 1], 0)], 1)
        if op == Op.DIVIDE:
            op, b = Op.MULTIPLY, np.where(b[:, :1] >= 0, 1 / b, [-inf, inf])
        if op in (Op.MULTIPLY, Op.POWER):
            corners = np.nan_to_num(FUNCTIONS[op](a[:, :, None], b[:, None, :]), posinf=inf, neginf=-inf)
            ends = np.stack([corners.min(axis=(1, 2)), corners.max(axis=(1, 2))], axis=1)
            even = (b[:, :1] == b[:, 1:]) & (b[:, :1] % 2 == 0)
            return ends if op == Op.MULTIPLY else np.where(a[:, :1] >= 0, ends, np.where(even, [0, inf], [-inf, inf]))
        return [0, inf] if op == Op.ABS else [-inf, inf]


@cache
def _powers_of_two() -> Array:
    return np.array([[pow(2, e, prime) for prime in _PRIMES.tolist()] for e in range(_LEAST_EXPONENT, 1025)])


def _raised(base: Array, exponent: Array) -> Array:
    result = np.ones_like(base)
    while exponent.any():
        result, base, exponent = (
            np.where(exponent & 1, result * base % _PRIMES, result),
            base * base % _PRIMES,
            exponent >> 1,
        )
    return result


class Fingerprints(_Property):
    """Equal for rational expressions that are identical. Any other operation counts as a new unknown."""

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph, np.int64)

    def keys(self, nodes: ArrayLike) -> Array:
        both = self(nodes)
        return np.asarray(both[..., 0] << 31 | both[..., 1])

    def sum_to_one(self, nodes: Array) -> Array:
        """Along the last axis."""
        return np.asarray((self(nodes).sum(axis=-2) % _PRIMES == 1).all(axis=-1))

    def _of(self, op: Op, own: Array, arguments: Array) -> ArrayLike:
        fresh = (scrambled(2 * own[:, None] + np.arange(2)) >> np.uint64(1)).astype(np.int64) % _PRIMES
        if op == Op.CONSTANT:
            finite = np.isfinite(value := self.graph.value(own))
            fraction, exponent = np.frexp(np.where(finite, value, 0))
            whole = np.ldexp(fraction, 53).astype(np.int64)[:, None] % _PRIMES
            return np.where(finite[:, None], whole * _powers_of_two()[exponent - 53 - _LEAST_EXPONENT] % _PRIMES, fresh)
        if op not in (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DIVIDE, Op.POWER):
            return fresh
        a, b = self.values[arguments[:, 0]], self.values[arguments[:, 1]]
        if op == Op.DIVIDE:
            return np.where(b != 0, a * _raised(b, _PRIMES - 2) % _PRIMES, fresh)
        if op == Op.POWER:
            power = self.graph.value(arguments[:, 1:])
            small = (np.abs(power) <= _GREATEST_POWER) & (power == np.floor(power)) & (a != 0)
            return np.where(small, _raised(a, np.where(small, power, 0).astype(np.int64) % (_PRIMES - 1)), fresh)
        return np.asarray(FUNCTIONS[op](a, b) % _PRIMES)


class Simplifier(Rewriter):
    def __init__(self, graph: Graph, ranges: Ranges) -> None:
        super().__init__(graph, self._simpler)
        self.ranges, self.fingerprints = ranges, Fingerprints(graph)
        self._keys, self._preferred = np.zeros(0, np.int64), np.zeros(0, np.int32)
        self.prefer(np.array([ZERO, ONE]))

    def prefer(self, nodes: Array) -> None:
        """From now on, whatever equals one of these nodes is replaced by it."""
        keys = np.concatenate([self._keys, self.fingerprints.keys(nodes.ravel())])
        self._keys, first = np.unique(keys, return_index=True)
        self._preferred = np.concatenate([self._preferred, nodes.ravel()])[first]

    def _simpler(self, op: Op, own: Array, arguments: Array) -> Array:
        graph, made = self.graph, self._same(op, own, arguments)
        if op <= Op.STATE or not len(same := np.flatnonzero(graph.op(made) == op)):
            return made
        nodes = made[same]
        if op == Op.WALL:
            made[same] = np.where(self.ranges(graph.argument(nodes))[:, 0] >= 0, ONE, nodes)
        elif op in (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DIVIDE, Op.LOG, Op.POWER):
            nodes = self._respelt(op, nodes)
            if op not in (Op.LOG, Op.POWER):
                keys = self.fingerprints.keys(nodes)
                place = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
                nodes = np.where(self._keys[place] == keys, self._preferred[place], nodes)
            made[same] = nodes
        return made

    def _respelt(self, op: Op, nodes: Array) -> Array:
        graph = self.graph
        kind, first = graph.op, graph.argument
        a, b = first(nodes), first(nodes, 1)

        def are_odds(p: Array, q: Array) -> Array:
            return np.asarray((kind(p) == Op.EXPIT) & (kind(q) == Op.SUBTRACT) & (first(q) == ONE) & (first(q, 1) == p))

        def one_plus_exp(x: Array) -> Array:
            return np.asarray((kind(x) == Op.ADD) & (first(x) == ONE) & (kind(first(x, 1)) == Op.EXP))

        if op == Op.LOG:  # log(exp(x)) and log(p / (1 - p))
            nodes = np.where(kind(a) == Op.EXP, first(a), nodes)
            return np.where((kind(a) == Op.DIVIDE) & are_odds(first(a), first(a, 1)), first(first(a)), nodes)
        if op == Op.SUBTRACT:  # log(p) - log(1 - p), and 0 - (0 - x)
            logs = (kind(a) == Op.LOG) & (kind(b) == Op.LOG) & are_odds(first(a), first(b))
            nodes = np.where((a == ZERO) & (kind(b) == op) & (first(b) == ZERO), first(b, 1), nodes)
            return np.where(logs, first(first(a)), nodes)
        if op == Op.MULTIPLY:  # s * (x / s)
            return np.where((kind(b) == Op.DIVIDE) & (first(b, 1) == a), first(b), nodes)
        if op == Op.POWER:  # pow(1 + exp(-x), -1)
            found = (graph.value(b) == -1) & one_plus_exp(a)
            a, b = np.full_like(a, ONE), a
        else:  # exp(x) / (1 + exp(x)), and a / (1 + exp(-x))
            found = one_plus_exp(b) & (op == Op.DIVIDE)
        if found.any():
            top, power = a[found], first(b[found], 1)
            x = np.where(top == power, first(power), graph.subtract(ZERO, first(power)))
            nodes[found] = graph.multiply(np.where(top == power, ONE, top), graph.apply(Op.EXPIT, x))
        return nodes
