"""A part of a circuit on its arguments, so that a few of its nodes can be evaluated without all the others."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np
from numpy.typing import ArrayLike

from gibbscr.program import Cells, Floats, Program
from gibbscr.program.circuit import Circuit, Op, Quantity
from gibbscr.program.circuit_values import evaluate

_PIECE = 2_000_000  # numbers held at once


def part(circuit: Circuit, cells: Cells, roots: ArrayLike) -> tuple[Circuit, Cells, np.ndarray]:
    """What these nodes depend on, without rows or terms; the cells that it reads; and each node's new number."""
    needed = circuit.ancestors(np.append(np.asarray(roots, np.intp), (0, 1)))
    number = (np.cumsum(needed) - 1).astype(np.int32)
    kept = [(op, arguments[needed[layer]]) for op, layer, arguments in circuit.walk() if needed[layer].any()]
    used = np.unique(np.concatenate([[0, 1], *(arguments.ravel() for op, arguments in kept if op.is_cell)]))

    def renumbered(op: Op, arguments: np.ndarray) -> np.ndarray:
        if op.is_cell:
            return np.searchsorted(used, arguments)
        return number[arguments] if not op.is_leaf or op == Op.CONSTANT else arguments

    lists = {f.name: getattr(circuit, f.name)[:0] for f in fields(circuit) if f.name.startswith(("row_", "term_"))}
    smaller = replace(
        circuit,
        layers=np.array([(op, *arguments.shape[::-1]) for op, arguments in kept], np.int32),
        arguments=np.concatenate([renumbered(*layer).ravel() for layer in kept]).astype(np.int32),
        constants=circuit.constants[kept[0][1].ravel()],
        quantities=(),
        **lists,
    )
    return smaller, Cells(**{f.name: getattr(cells, f.name)[used] for f in fields(cells)}), number


def with_some_units(program: Program, is_kept: np.ndarray) -> Program:
    """A program whose circuit has just the likelihood of these units, and reports nothing."""
    circuit = program.circuit
    assert circuit is not None
    rows, terms = (np.append(is_kept, False)[units] for units in (circuit.row_unit, circuit.term_unit))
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
    def parameters(self) -> np.ndarray:
        """The elements of theta that they depend on."""
        direct = [arguments.ravel() for op, _, arguments in self.circuit.walk() if op == Op.THETA]
        return np.unique(np.concatenate([self.cells.index[self.cells.weight != 0], *direct]))

    def __call__(self, theta: Floats, totals: Floats | None = None) -> Floats:
        """(draws, nodes) from (draws, parameters). `totals` are those of the slots, the same in all draws."""
        circuit = self.circuit
        if totals is not None:  # they are read as further parameters
            layers, arguments = circuit.layers.copy(), circuit.arguments.copy()
            counted = layers[:, 0] == Op.TOTAL
            arguments[np.repeat(counted, layers[:, 1] * layers[:, 2])] += self._size
            layers[counted, 0] = Op.THETA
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
