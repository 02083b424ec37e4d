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

VECTORISED = (Op.EXP, Op.LOG, Op.EXPIT)
"""The functions that the kernels compute several at a time."""

# Rough nanoseconds.
_LAYER_COST = 6.0  # to start a layer
_ARGUMENT_COST = 0.5  # to fetch an argument, and to add or multiply it
_CALL_COST = 15.0  # for a function of the C library, such as a power or a log gamma
_VECTORISED_COST = _CALL_COST / 4  # for one of those that are computed at least four at a time
_CELL_COST = 10.0  # for both nodes of a cell, its p and its q
_COUNT_COST = 20.0  # for each argument of a chain of counts, which has about a dozen for each step
_DETECTIONS_COST = 120.0  # for an animal with about a hundred detectors within reach


class _Layer(NamedTuple):
    """The kernels' struct Layer."""

    op: int
    width: int
    first: int
    count: int  # type: ignore[assignment]
    offset: int
    passes: bool
    varied: int


LAYER = np.dtype([(name, np.int32) for name in _Layer._fields])
ROOT = np.dtype([("node", np.int32), ("binary", np.int32), ("weight", np.float64)])
NO_ROOTS = Weighted(np.zeros(0, np.int64), np.zeros(0))
_LEFT_OUT = -1  # in place of the new number of a node that is not needed


class RootCounts(NamedTuple):
    """How many roots are rows, terms of the likelihood and terms of the prior. They stand in this order."""

    rows: int
    terms: int
    priors: int


class _Selection(NamedTuple):
    """Some nodes of the circuit that will make one layer of the layout."""

    op: Op
    nodes: Indices
    """Their numbers in the circuit."""
    places: Indices
    """Their places in the new layer."""
    arguments: Indices
    """A row for each place, in the circuit's numbers."""


class Layout:
    """The `needed` nodes of a circuit, under new numbers.

    The constants come first. Then come the `fixed` nodes, which need no derivatives, and then the rest. The `roots` are
    the rows, the terms of the likelihood and the terms of the prior. `passing` marks the nodes that drawn animals are
    passed through. The `slots` in which animals are counted get their places in that array as numbers, and all other
    slots share the next number. The `given` nodes are not computed, but count as constants that a kernel sets.
    """

    def __init__(
        self,
        circuit: Circuit,
        needed: Mask,
        slots: Indices,
        roots: tuple[Weighted, Weighted, Weighted] = (NO_ROOTS, NO_ROOTS, NO_ROOTS),
        fixed: Mask | None = None,
        passing: Mask | None = None,
        given: Indices | None = None,
    ) -> None:
        self.number = np.full(circuit.size, _LEFT_OUT, np.int32)
        """The new number of each node of the circuit."""
        constants = distinct(np.append(np.flatnonzero(needed[: len(circuit.constants)]), ZERO))
        self.constants = circuit.constants[constants]
        if given is not None:
            constants, self.constants = np.append(constants, given), np.append(self.constants, np.zeros(len(given)))
        self.number[constants] = np.arange(len(constants))
        self.size = len(constants)
        """The number of nodes."""
        self.varying = 0
        """The first layer that is not fixed."""

        stages = [needed] if fixed is None else [needed & fixed, needed & ~fixed]
        self.layers, self.arguments = self._lay_out(circuit, stages, slots, passing)
        self.detectors = DetectorTables(self.walk(), self.constants)
        self.layer_of = np.zeros(0, np.int32)
        """The layer of each node. It is filled in only for a kernel that visits single nodes."""

        spare = np.zeros(1, ROOT)  # the kernels take the address of the first root, so there must be one
        self.roots = np.concatenate([*map(self.roots_of, roots), spare])
        self.root_counts = RootCounts(*(len(each.nodes) for each in roots))

    def _lay_out(
        self, circuit: Circuit, stages: list[Mask], slots: Indices, passing: Mask | None
    ) -> tuple[Records, Indices]:
        """Number the nodes of each stage in turn. Returns their layers, and all their arguments end to end."""
        layers = [_Layer(Op.CONSTANT, width=1, first=0, count=self.size, offset=0, passes=False, varied=0)]
        # This is room for the whole circuit, but pages that are never written take no memory.
        all_arguments = np.zeros(len(circuit.arguments) + circuit.size, np.int32)
        offset = 1  # the constants have a single argument, which is never read
        for stage in stages:
            self.varying, first_of_stage = len(layers), self.size  # only the last stage varies
            for op, nodes, places, arguments in _selections(circuit, stage):
                self.number[nodes] = self.size + places
                count, width = arguments.shape
                passes = passing is not None and bool(passing[nodes].any())
                layers.append(_Layer(op, width, self.size, count, offset, passes, varied=first_of_stage))
                all_arguments[offset : offset + arguments.size] = self._renumbered(op, arguments, slots).ravel()
                self.size += count
                offset += arguments.size
        return np.array(layers, LAYER), all_arguments[:offset]

    def _renumbered(self, op: Op, arguments: Indices, slots: Indices) -> Indices:
        """The arguments of a leaf are not nodes, so they keep their numbers, unless they are slots."""
        if op in (Op.MARK, Op.TOTAL):
            slot = arguments[:, 0]
            arguments[:, 0] = np.where(np.isin(slot, slots), np.searchsorted(slots, slot), len(slots))
        return arguments if op.is_leaf else self.number[arguments]

    def roots_of(self, weighted: Weighted) -> Records:
        """The kernels' records of these nodes of the circuit."""
        roots = np.empty(len(weighted.nodes), ROOT)
        roots["node"], roots["weight"] = self.number[weighted.nodes], weighted.weights
        layer = np.searchsorted(self.layers["first"], roots["node"], "right") - 1
        gives_exact_zeros = np.isin(self.layers["op"], (*ZERO_OR_ONE, Op.LOOK_UP))  # so a 0 there is no underflow
        roots["binary"] = gives_exact_zeros[layer]
        return roots

    def walk(self) -> Iterator[tuple[Op, int, Indices]]:
        """Each layer's operation, first node and arguments, but for the constants."""
        for layer in map(_Layer._make, self.layers[1:].tolist()):
            arguments = self.arguments[layer.offset : layer.offset + layer.count * layer.width]
            yield Op(layer.op), layer.first, arguments.reshape(layer.count, layer.width)

    def tape(self, state: _kernels.State) -> _kernels.Tape:
        """A kernel for one chain. The constants and the marks, which are all 1, are set here and never again."""
        values = private(self.size)
        values[: len(self.constants)] = self.constants
        for op, first, arguments in self.walk():
            if op == Op.MARK:
                values[first : first + len(arguments)] = 1
        exponents, adjoints = private(self.size), private(self.size)
        return _kernels.Tape(state, self, values, exponents, adjoints)


def _selections(circuit: Circuit, chosen: Mask) -> Iterator[_Selection]:
    """The layers of the chosen nodes, but for the constants.

    A cell's p and q are computed together. So all the cells make one layer of the operation P, in which each cell has
    two neighbouring places, for its p and its q, even if only one of them is chosen.
    """
    p_nodes, p_cells = circuit.nodes_of([Op.P], chosen)
    q_nodes, q_cells = circuit.nodes_of([Op.Q], chosen)
    cells = distinct(np.append(p_cells, q_cells))
    if len(cells):
        p_places, q_places = 2 * np.searchsorted(cells, p_cells), 2 * np.searchsorted(cells, q_cells) + 1
        cell_of_place = np.repeat(cells, 2)[:, None]
        yield _Selection(Op.P, np.append(p_nodes, q_nodes), np.append(p_places, q_places), cell_of_place)
    for op, layer, arguments in circuit.walk():
        if op in (Op.CONSTANT, *CELLS):
            continue
        kept = np.flatnonzero(chosen[layer])
        if len(kept):
            yield _Selection(op, layer.start + kept, np.arange(len(kept)), arguments[kept])


def cost(layers: Records) -> float:
    """Rough nanoseconds to compute these layers."""
    op, width = layers["op"], layers["width"]
    of_node = np.full(len(layers), _CALL_COST)
    of_node[np.isin(op, (*LEAVES, *ARITHMETIC, Op.SELECT))] = 0
    of_node[np.isin(op, VECTORISED)] = _VECTORISED_COST
    of_node[op == Op.P] = _CELL_COST / 2
    of_node += width * (_ARGUMENT_COST + _COUNT_COST * np.isin(op, COUNT_CHAINS))
    # These two have very many arguments, and read few of them.
    of_node[op == Op.TABLE] = 0
    of_node[op == Op.DETECTIONS] = _DETECTIONS_COST
    return float(_LAYER_COST * len(layers) + layers["count"] @ of_node)
