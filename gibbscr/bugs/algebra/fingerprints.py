"""Tell whether two expressions are the same function, as phi + (1 - phi) and 1 are, without any algebra.

Each unknown gets a pseudo-random whole number, and the expressions are evaluated modulo a large prime. Two ratios of
polynomials that are identical give the same result. Two that differ do so with a chance of at most their degree over
the prime (Schwartz 1980). With two primes that is negligible. Nothing is rounded, so there is no tolerance to choose.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from gibbscr.bugs.algebra.arrays import Indices, Mask, scrambled
from gibbscr.bugs.algebra.graph import Graph
from gibbscr.bugs.algebra.ranges import NodeProperty
from gibbscr.program.circuit import Op
from gibbscr.program.circuit_values import FUNCTIONS

_PRIME_BITS = 31  # so that the product of two residues fits in 64 bits
_PRIMES = np.array([2147483629, 2147483587])
_GREATEST_POWER = 64  # a higher one counts as a new unknown, which keeps the degree low

# Every finite double is m * 2 ** e, for a whole m of 53 bits and an e in this range.
_SIGNIFICANT_BITS = 53
_EXPONENTS = range(-1130, 1025)


class Fingerprints(NodeProperty):
    """Each node's value modulo the two primes. Any operation beyond arithmetic counts as a new unknown."""

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph, np.int64)

    def keys(self, nodes: ArrayLike) -> Indices:
        """Both residues in one number."""
        residues = self(nodes)
        return np.asarray(residues[..., 0] << _PRIME_BITS | residues[..., 1])

    def sum_to_one(self, nodes: Indices) -> Mask:
        """Along the last axis."""
        return np.asarray((self(nodes).sum(axis=-2) % _PRIMES == 1).all(axis=-1))

    def _of_layer(self, op: Op, nodes: Indices, arguments: Indices) -> ArrayLike:
        hashes = scrambled(2 * nodes[:, None] + np.arange(2)) >> np.uint64(1)
        as_unknown = hashes.astype(np.int64) % _PRIMES
        if op == Op.CONSTANT:
            is_finite = np.isfinite(self.graph.value(nodes))
            fraction, exponent = np.frexp(np.where(is_finite, self.graph.value(nodes), 0))
            significand = np.ldexp(fraction, _SIGNIFICANT_BITS).astype(np.int64)[:, None] % _PRIMES
            scale = _powers_of_two()[exponent - _SIGNIFICANT_BITS - _EXPONENTS.start]
            return np.where(is_finite[:, None], significand * scale % _PRIMES, as_unknown)
        if op not in (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DIVIDE, Op.POWER):
            return as_unknown
        a, b = self.values[arguments[:, 0]], self.values[arguments[:, 1]]
        # By Fermat's little theorem x ** (p - 1) is 1 modulo p, which gives inverses and negative powers.
        if op == Op.DIVIDE:
            return np.where(b != 0, a * _raised(b, _PRIMES - 2) % _PRIMES, as_unknown)
        if op == Op.POWER:
            power = self.graph.value(arguments[:, 1:])
            is_small_and_whole = (np.abs(power) <= _GREATEST_POWER) & (power == np.floor(power)) & (a != 0)
            exponent = np.where(is_small_and_whole, power, 0).astype(np.int64) % (_PRIMES - 1)
            return np.where(is_small_and_whole, _raised(a, exponent), as_unknown)
        return np.asarray(FUNCTIONS[op](a, b) % _PRIMES)


@cache
def _powers_of_two() -> Indices:
    return np.array([[pow(2, exponent, prime) for prime in _PRIMES.tolist()] for exponent in _EXPONENTS])


def _raised(base: Indices, exponent: Indices) -> Indices:
    """Modulo the primes, by repeated squaring."""
    result = np.ones_like(base)
    while exponent.any():
        result = np.where(exponent & 1, result * base % _PRIMES, result)
        base = base * base % _PRIMES
        exponent = exponent >> 1
    return result
