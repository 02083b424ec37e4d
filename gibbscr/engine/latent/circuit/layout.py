"""A part of a circuit as the kernel's Tape reads it. The fields are explained in csrc/latent/circuit/."""

from collections.abc import Iterator

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.circuit.roots import Weighted
from gibbscr.engine.layouts import Array, distinct
from gibbscr.engine.memory import private
from gibbscr.program.circuit import COUNT_CHAINS, LEAVES, PASSING, ZERO_OR_ONE, Circuit, Op

LAYER = np.dtype([(name, np.int32) for name in ("op", "width", "first", "count", "offset", "passes", "varied")])
ROOT = np.dtype([("node", np.int32), ("binary", np.int32), ("weight", np.float64)])
NO_ROOTS = Weighted(np.zeros(0, np.int64), np.zeros(0))

_LAYER_COST, _ARGUMENT_COST, _CALL_COST, _CELL_COST = 6.0, 0.5, 15.0, 10.0  # rough nanoseconds
_COUNT_COST = 20.0  # for each argument of a chain of counts, which has about a dozen for each step
_INLINE = (*PASSING, Op.DOT, Op.ADD, Op.SUBTRACT)


class Layout:
    """The `needed` nodes under new numbers: constants, then the `fixed` ones, which need no derivatives, then the rest.

    Slots are renumbered by their place in `slots`, and all others share the number after those.
    """

    def __init__(
        self,
        circuit: Circuit,
        needed: Array,
        slots: Array,
        roots: tuple[Weighted, Weighted, Weighted] = (NO_ROOTS, NO_ROOTS, NO_ROOTS),
        fixed: Array | None = None,
        passing: Array | None = None,
    ) -> None:
        self.number = np.full(circuit.size, -1, np.int32)
        used = np.union1d(np.flatnonzero(needed[: len(circuit.constants)]), [0])
        self.constants, self.number[used] = circuit.constants[used], np.arange(len(used))
        layers = [(int(Op.CONSTANT), 1, 0, len(used), 0, 0, 0)]
        arguments = np.zeros(len(circuit.arguments) + circuit.size, np.int32)  # what is never written takes no memory
        self.size, offset = len(used), 1
        for stage in (None, needed) if fixed is None else (needed & fixed, needed & ~fixed):
            self.varying, varied = len(layers), self.size
            for op, nodes, places, part in _layers(circuit, stage) if stage is not None else ():
                self.number[nodes] = self.size + places
                if not op.is_leaf:
                    part = self.number[part]
                elif op in (Op.MARK, Op.TOTAL):
                    part[:, 0] = np.where(np.isin(part[:, 0], slots), np.searchsorted(slots, part[:, 0]), len(slots))
                passes = passing is not None and passing[nodes].any()
                layers.append((op, part.shape[1], self.size, len(part), offset, int(passes), varied))
                arguments[offset : offset + part.size] = part.ravel()
                self.size, offset = self.size + len(part), offset + part.size
        self.layers, self.arguments = np.array(layers, LAYER), arguments[:offset]
        self.layer_of = np.zeros(0, np.int32)
        self.roots = np.concatenate([*map(self.roots_of, roots), np.zeros(1, ROOT)])
        self.root_counts = tuple(len(each.nodes) for each in roots)

    def roots_of(self, weighted: Weighted) -> Array:
        roots = np.empty(len(weighted.nodes), ROOT)
        roots["node"], roots["weight"] = self.number[weighted.nodes], weighted.weights
        layer = np.searchsorted(self.layers["first"], roots["node"], "right") - 1
        roots["binary"] = np.isin(self.layers["op"], ZERO_OR_ONE)[layer]
        return roots

    def walk(self) -> Iterator[tuple[Op, int, Array]]:
        """Each layer's operation, first node and arguments, but for the constants."""
        for op, width, first, count, offset, _, _ in self.layers[1:].tolist():
            yield Op(op), first, self.arguments[offset : offset + width * count].reshape(count, width)

    def tape(self, state: _kernels.State) -> _kernels.Tape:
        values = private(self.size)
        values[: len(self.constants)] = self.constants
        for op, first, arguments in self.walk():
            if op == Op.MARK:
                values[first : first + len(arguments)] = 1
        return _kernels.Tape(state, self, values, private(self.size), private(self.size))


def _layers(circuit: Circuit, chosen: Array) -> Iterator[tuple[Op, Array, Array, Array]]:
    """The operation of each new layer, its nodes, their places in it, and the arguments at all of its places.

    The cells make one layer of the operation P, in which each has its p and then its q.
    """
    (p, of_p), (q, of_q) = circuit.nodes_of([Op.P], chosen), circuit.nodes_of([Op.Q], chosen)
    if len(cells := distinct(np.append(of_p, of_q))):
        places = np.append(2 * np.searchsorted(cells, of_p), 2 * np.searchsorted(cells, of_q) + 1)
        yield Op.P, np.append(p, q), places, np.repeat(cells, 2)[:, None]
    for op, own, arguments in circuit.walk():
        if op not in (Op.CONSTANT, Op.P, Op.Q) and len(found := np.flatnonzero(chosen[own])):
            yield op, own.start + found, np.arange(len(found)), arguments[found]


def cost(layers: Array) -> float:
    """Rough nanoseconds to compute these layers."""
    calls = (~np.isin(layers["op"], LEAVES)) & ~np.isin(layers["op"], _INLINE)
    each = np.where(np.isin(layers["op"], (Op.EXP, Op.LOG, Op.EXPIT)), _CALL_COST / 4, _CALL_COST * calls)
    each[layers["op"] == Op.P] = _CELL_COST / 2
    each += _COUNT_COST * layers["width"] * np.isin(layers["op"], COUNT_CHAINS)
    return float(_LAYER_COST * len(layers) + layers["count"] @ (each + _ARGUMENT_COST * layers["width"]))
