"""Tell whether two expressions are the same function, as phi + (1 - phi) and 1 are, without any algebra.

Each unknown gets a pseudo-random whole number, and the expressions are evaluated modulo a large prime. Two ratios of
polynomials that are identical give the same result. Two that differ do so with a chance of at most their degree over
the prime (Schwartz 1980). With two primes that is negligible. Nothing is rounded, so there is no tolerance to choose.
"""

import numpy as np
from numpy.typing import ArrayLike

from gibbscr.bugs.algebra.arrays import Indices, Mask
from gibbscr.bugs.algebra.graph import Graph
from gibbscr.bugs.algebra.ranges import NodeProperty
from gibbscr.program import _graphs

_PRIME_BITS = 31  # so that the product of two residues fits in 64 bits
_PRIMES = np.array([2147483629, 2147483587], np.int64)


class Fingerprints(NodeProperty):
    """Each node's value modulo the two primes. Any operation beyond arithmetic counts as a new unknown."""

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph, np.int32)

    def keys(self, nodes: ArrayLike) -> Indices:
        """Both residues in one number."""
        residues = self(nodes).astype(np.int64)
        return np.asarray(residues[..., 0] << _PRIME_BITS | residues[..., 1])

    def sum_to_one(self, nodes: Indices) -> Mask:
        """Along the last axis."""
        return np.asarray((self(nodes).sum(axis=-2, dtype=np.int64) % _PRIMES == 1).all(axis=-1))

    def _work_out(self, nodes: Indices) -> None:
        _graphs.fill_residues(self.graph.table, nodes, self.values, _PRIMES)
