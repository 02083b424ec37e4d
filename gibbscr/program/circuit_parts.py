"""A part of a circuit by itself, so that a few of its nodes can be evaluated without all the others."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gibbscr.program import ALWAYS, NEVER, Cells, Floats, Ints, Program
from gibbscr.program.circuit import ONE, ZERO, Circuit, Op, Quantity
from gibbscr.program.circuit_values import evaluate

_PIECE = 2_000_000  # values of nodes that are held at once, which take 16 MB


class Part(NamedTuple):
    circuit: Circuit
    """It has no rows, terms or quantities."""
    cells: Cells
    """Just those that it reads."""
    number: Ints
    """The new number of each node of the whole circuit that is in the part."""


def part(circuit: Circuit, cells: Cells, roots: ArrayLike) -> Part:
    """These nodes with all that they depend on. Every circuit keeps its first two nodes and its first two cells."""
    needed = circuit.ancestors(np.append(np.asarray(roots, np.intp), (ZERO, ONE)))
    number = (np.cumsum(needed) - 1).astype(np.int32)
    kept = [(op, arguments[needed[layer]]) for op, layer, arguments in circuit.walk() if needed[layer].any()]
    used = np.unique(np.concatenate([[NEVER, ALWAYS], *(arguments.ravel() for op, arguments in kept if op.is_cell)]))

    layers = []
    new_arguments: list[np.ndarray] = []
    for op, arguments in kept:
        count, width = arguments.shape
        layers.append((op, width, count))
        if op.is_cell:
            new_arguments.append(np.searchsorted(used, arguments))
        elif op.is_leaf and op != Op.CONSTANT:  # a constant's argument is its own number
            new_arguments.append(arguments)
        else:
            new_arguments.append(number[arguments])

    lists = [field.name for field in fields(circuit) if field.name.startswith(("row_", "term_"))]
    smaller = replace(
        circuit,
        layers=np.array(layers, np.int32),
        arguments=np.concatenate(new_arguments, axis=None).astype(np.int32),
        constants=circuit.constants[needed[: len(circuit.constants)]],
        quantities=(),
        **{name: getattr(circuit, name)[:0] for name in lists},
    )
    return Part(smaller, Cells(**{field.name: getattr(cells, field.name)[used] for field in fields(cells)}), number)


def with_some_units(program: Program, is_kept: NDArray[np.bool_]) -> Program:
    """A program whose circuit has just the likelihood of these units, and reports nothing."""
    circuit = program.circuit
    assert circuit is not None
    is_kept = np.append(is_kept, False)  # the last element serves for -1, which is no unit
    rows, terms = is_kept[circuit.row_unit], is_kept[circuit.term_unit]
    smaller, cells, number = part(circuit, program.cells, np.append(circuit.row_node[rows], circuit.term_node[terms]))
    smaller = replace(
        smaller,
        row_node=number[circuit.row_node[rows]],
        row_frequency=circuit.row_frequency[rows],
        row_unit=circuit.row_unit[rows],
        term_node=number[circuit.term_node[terms]],
        term_prior=circuit.term_prior[terms],
        term_unit=circuit.term_unit[terms],
    )
    return replace(program, circuit=smaller, cells=cells)


def cell_values(cells: Cells, theta: Floats) -> Floats:
    """Each cell's value, for the vectors along the last axis of theta."""
    return cells.values(cells.offset + (cells.weight * theta[..., cells.index]).sum(axis=-1))


class NodeValues:
    """Some nodes of a program's circuit, as a function of theta. Those that are random in a draw are NaN."""

    def __init__(self, program: Program, nodes: ArrayLike) -> None:
        assert program.circuit is not None
        self.circuit, self.cells, number = part(program.circuit, program.cells, nodes)
        self.nodes, self._size = number[np.asarray(nodes, np.intp)], program.size

    @property
    def parameters(self) -> Ints:
        """The elements of theta that they depend on."""
        direct = [arguments.ravel() for op, _, arguments in self.circuit.walk() if op == Op.THETA]
        return np.unique(np.concatenate([self.cells.index[self.cells.weight != 0], *direct]))

    def __call__(self, theta: Floats, totals: Floats | None = None) -> Floats:
        """(draws, nodes) from (draws, parameters). `totals` are those of the slots, the same in all draws."""
        circuit = self.circuit
        if totals is not None:  # they are read as further parameters
            layers, arguments = circuit.layers.copy(), circuit.arguments.copy()
            op, width, count = layers.T
            is_total = op == Op.TOTAL
            arguments[np.repeat(is_total, width * count)] += self._size
            op[is_total] = Op.THETA
            circuit = replace(circuit, layers=layers, arguments=arguments)
            theta = np.hstack([theta, np.tile(totals, (len(theta), 1))])
        step = max(1, _PIECE // (circuit.size + self.cells.index.size))
        pieces = np.split(theta, range(step, len(theta), step))
        return np.vstack([evaluate(circuit, some.T, cell_values(self.cells, some).T)[self.nodes].T for some in pieces])


def quantity_values(
    program: Program, quantities: Sequence[Quantity], theta: Floats, totals: Floats | None = None
) -> dict[str, Floats]:
    """(draws, elements) for each of these quantities."""
    if not quantities:
        return {}
    values = NodeValues(program, np.concatenate([quantity.nodes for quantity in quantities]))(theta, totals)
    parts = np.split(values, np.cumsum([len(quantity.nodes) for quantity in quantities]), axis=1)
    return {quantity.name: part for quantity, part in zip(quantities, parts, strict=False)}
