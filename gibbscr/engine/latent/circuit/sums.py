"""The nodes of a circuit that are weighted sums of counts."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gibbscr.engine.layouts import Mask
from gibbscr.program.circuit import Circuit, Op

_MOST_TERMS = 200_000  # of all the sums that one call writes out


class Sum(NamedTuple):
    weights: dict[int, float]
    """Of elements of theta, in rising order of those. None is 0."""
    constant: float


class Sums:
    def __init__(self, circuit: Circuit, discrete: Mask) -> None:
        needed = circuit.ancestors(np.concatenate([circuit.row_node, circuit.term_node]))
        self._op = np.zeros(circuit.size, np.int32)
        self._arguments = np.zeros((circuit.size, 2), np.int64)
        self._constant = np.full(circuit.size, np.nan)
        self._counts = counts = np.full(circuit.size, -1)  # in a sum: 0, 1, or 2 for more. It is -1 in any other node.
        self.compared: list[int] = []
        """The tests for equality that read two or more counts. Each stands for the difference of its two sides."""
        self.read: list[int] = []
        """The sums of two or more counts that the density reads, other than as parts of longer sums."""
        for op, layer, given in circuit.walk():
            self._op[layer], self._arguments[layer] = op, given[:, [0, -1]]
            if op == Op.CONSTANT:
                self._constant[layer], counts[layer] = circuit.constants[given[:, 0]], 0
            elif op == Op.THETA:
                counts[layer] = np.where(discrete[given[:, 0]], 1, -1)
            elif not op.is_leaf:
                parts = counts[given]
                linear = (parts >= 0).all(axis=1) & (op in (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.EQUAL))
                if op == Op.MULTIPLY:
                    linear &= np.isfinite(self._constant[given]).any(axis=1)
                total = np.where(linear, np.minimum(parts.sum(axis=1), 2), -1)
                if op == Op.EQUAL:
                    self.compared += (layer.start + np.flatnonzero(needed[layer] & (total == 2))).tolist()
                else:
                    counts[layer] = total
                self.read += given[(parts == 2) & (needed[layer] & ~linear)[:, None]].tolist()
        self.read = list(dict.fromkeys(self.read))

    def written_out(self, nodes: Iterable[int]) -> Iterator[Sum]:
        """Those of the nodes that are sums, or are among `compared`, until there have been too many terms."""
        room, compared = _MOST_TERMS, set(self.compared)
        for top in nodes:
            if self._counts[top] < 0 and top not in compared:
                continue
            weights: dict[int, float] = {}
            constant, waiting = 0.0, [(top, 1.0)]
            while waiting:
                if not (room := room - 1):
                    return
                node, weight = waiting.pop()
                op, (first, second) = self._op[node], self._arguments[node].tolist()
                if op == Op.THETA:
                    weights[first] = weights.get(first, 0) + weight
                elif op == Op.CONSTANT:
                    constant += weight * float(self._constant[node])
                elif op == Op.MULTIPLY:
                    factor, term = (first, second) if self._op[first] == Op.CONSTANT else (second, first)
                    waiting.append((term, weight * float(self._constant[factor])))
                else:
                    waiting += [(first, weight), (second, weight if op == Op.ADD else -weight)]
            yield Sum({count: weights[count] for count in sorted(weights) if weights[count]}, constant)
