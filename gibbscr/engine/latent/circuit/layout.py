"""A part of a circuit as the kernel's Tape reads it. The fields are explained in csrc/latent/circuit/tape.pxi."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.circuit.detectors import DetectorTables
from gibbscr.engine.latent.circuit.roots import Weighted
from gibbscr.engine.layouts import Indices, Mask, Records, distinct
from gibbscr.engine.memory import private
from gibbscr.program.circuit import ARITHMETIC, CELLS, COUNT_CHAINS, LEAVES, ZERO, ZERO_OR_ONE, Circuit, Op

LAYER = np.dtype([(name, np.int32) for name in ("op", "width", "first", "count", "offset", "passes", "varied")])
ROOT = np.dtype([("node", np.int32), ("binary", np.int32), ("weight", np.float64)])
NO_ROOTS = Weighted(np.zeros(0, np.int64), np.zeros(0))

VECTORISED = (Op.EXP, Op.LOG, Op.EXPIT)
"""The functions that the kernels compute four at a time."""

_LAYER_COST, _ARGUMENT_COST, _CALL_COST, _CELL_COST = 6.0, 0.5, 15.0, 10.0  # rough nanoseconds
_COUNT_COST = 20.0  # for each argument of a chain of counts, which has about a dozen for each step
_DETECTIONS_COST = 120.0  # with about a hundred detectors within reach


class _NewLayer(NamedTuple):
    op: Op
    nodes: Indices
    """In the circuit."""
    places: Indices
    """Of those nodes in the layer."""
    arguments: Indices
    """A row for each place."""


class Layout:
    """The `needed` nodes under new numbers: constants, then the `fixed` ones, which need no derivatives, then the rest.

    The `roots` are the rows, the terms of the likelihood and the terms of the prior. `passing` marks the nodes that
    drawn animals are passed through. Slots are renumbered by their place in `slots`, and all others share the number
    after those.
    """

    def __init__(
        self,
        circuit: Circuit,
        needed: Mask,
        slots: Indices,
        roots: tuple[Weighted, Weighted, Weighted] = (NO_ROOTS, NO_ROOTS, NO_ROOTS),
        fixed: Mask | None = None,
        passing: Mask | None = None,
    ) -> None:
        self.number = np.full(circuit.size, -1, np.int32)
        """The new number of each node of the circuit."""
        constants = np.union1d(np.flatnonzero(needed[: len(circuit.constants)]), [ZERO])
        self.constants, self.size = circuit.constants[constants], len(constants)
        self.number[constants] = np.arange(len(constants))

        layers = [(int(Op.CONSTANT), 1, 0, len(constants), 0, 0, 0)]
        all_arguments = np.zeros(len(circuit.arguments) + circuit.size, np.int32)  # unwritten pages take no memory
        offset = 1  # the constants have a single argument, which is never read
        for stage in [needed] if fixed is None else [needed & fixed, needed & ~fixed]:
            self.varying, first_varying_node = len(layers), self.size  # those of the last stage are the ones kept
            for op, nodes, places, arguments in _layers(circuit, stage):
                self.number[nodes] = self.size + places
                (count, width), passes = arguments.shape, passing is not None and passing[nodes].any()
                layers.append((op, width, self.size, count, offset, int(passes), first_varying_node))
                all_arguments[offset : offset + arguments.size] = self._renumbered(op, arguments, slots).ravel()
                self.size, offset = self.size + count, offset + arguments.size
        self.layers, self.arguments = np.array(layers, LAYER), all_arguments[:offset]
        self.detectors = DetectorTables(self.walk(), self.constants)
        self.layer_of = np.zeros(0, np.int32)
        """The layer of each node, which only those who visit single nodes fill in."""
        self.roots = np.concatenate([*map(self.roots_of, roots), np.zeros(1, ROOT)])  # one spare, so never empty
        self.root_counts = tuple(len(each.nodes) for each in roots)

    def _renumbered(self, op: Op, arguments: Indices, slots: Indices) -> Indices:
        if op in (Op.MARK, Op.TOTAL):
            slot = arguments[:, 0]
            arguments[:, 0] = np.where(np.isin(slot, slots), np.searchsorted(slots, slot), len(slots))
        return arguments if op.is_leaf else self.number[arguments]

    def roots_of(self, weighted: Weighted) -> Records:
        roots = np.empty(len(weighted.nodes), ROOT)
        roots["node"], roots["weight"] = self.number[weighted.nodes], weighted.weights
        layer = np.searchsorted(self.layers["first"], roots["node"], "right") - 1
        roots["binary"] = np.isin(self.layers["op"], (*ZERO_OR_ONE, Op.LOOK_UP))[layer]  # a 0 there is no underflow
        return roots

    def walk(self) -> Iterator[tuple[Op, int, Indices]]:
        """Each layer's operation, first node and arguments, but for the constants."""
        for op, width, first, count, offset in self.layers[["op", "width", "first", "count", "offset"]][1:].tolist():
            yield Op(op), first, self.arguments[offset : offset + width * count].reshape(count, width)

    def tape(self, state: _kernels.State) -> _kernels.Tape:
        values = private(self.size)
        values[: len(self.constants)] = self.constants
        for op, first, arguments in self.walk():
            if op == Op.MARK:
                values[first : first + len(arguments)] = 1
        return _kernels.Tape(state, self, values, private(self.size), private(self.size))


def _layers(circuit: Circuit, chosen: Mask) -> Iterator[_NewLayer]:
    """Those of the chosen nodes. The cells make one layer of the operation P, in which each has its p and its q."""
    p_nodes, p_cells = circuit.nodes_of([Op.P], chosen)
    q_nodes, q_cells = circuit.nodes_of([Op.Q], chosen)
    cells = distinct(np.append(p_cells, q_cells))
    if len(cells):
        places = np.append(2 * np.searchsorted(cells, p_cells), 2 * np.searchsorted(cells, q_cells) + 1)
        yield _NewLayer(Op.P, np.append(p_nodes, q_nodes), places, np.repeat(cells, 2)[:, None])
    for op, layer, arguments in circuit.walk():
        if op not in (Op.CONSTANT, *CELLS) and len(found := np.flatnonzero(chosen[layer])):
            yield _NewLayer(op, layer.start + found, np.arange(len(found)), arguments[found])


def cost(layers: Records) -> float:
    """Rough nanoseconds to compute these layers."""
    op, width = layers["op"], layers["width"]
    of_node = _CALL_COST * ~np.isin(op, (*LEAVES, *ARITHMETIC, Op.SELECT))
    of_node[np.isin(op, VECTORISED)] = _CALL_COST / 4
    of_node[op == Op.P] = _CELL_COST / 2  # a cell has two nodes
    of_node += width * (_ARGUMENT_COST + _COUNT_COST * np.isin(op, COUNT_CHAINS))
    of_node[op == Op.TABLE], of_node[op == Op.DETECTIONS] = 0, _DETECTIONS_COST
    return float(_LAYER_COST * len(layers) + layers["count"] @ of_node)
