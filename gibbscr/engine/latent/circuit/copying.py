"""Copies of a circuit's density, in which some nodes are changed."""

import numpy as np

from gibbscr.engine.layouts import Indices
from gibbscr.program.circuit import ONE, Circuit, Op
from gibbscr.program.circuit_builder import CircuitBuilder
from gibbscr.program.circuit_nodes import Nodes


class Copier(CircuitBuilder):
    """It copies the rows and the terms, and no quantities. Nodes that come out equal are merged."""

    def __init__(self, circuit: Circuit) -> None:
        super().__init__()
        self.circuit = circuit

    def copy_layer(self, op: Op, nodes: Indices, arguments: Nodes) -> Nodes:
        """The copies of some nodes of one layer, given the copies of their arguments. A subclass changes them."""
        if op == Op.CONSTANT:
            return self.constant(self.circuit.constants[arguments[:, 0]])
        return self.table.intern(op, arguments)

    def copied(self, parameters: int) -> Circuit:
        circuit = self.circuit
        needed = circuit.ancestors(np.concatenate([circuit.row_node, circuit.term_node]))
        copy = np.zeros(circuit.size, np.int32)
        for op, layer, arguments in circuit.walk():
            if len(places := np.flatnonzero(needed[layer])):
                given = arguments[places] if op.is_leaf else copy[arguments[places]]
                copy[layer.start + places] = self.copy_layer(op, layer.start + places, given)
        self.add_rows(copy[circuit.row_node], circuit.row_frequency, circuit.row_unit)
        self.add_terms(copy[circuit.term_node], circuit.term_prior, circuit.term_unit)
        return self.finish(parameters, starts=circuit.starts)


class _WithoutMarks(Copier):
    def copy_layer(self, op: Op, nodes: Indices, arguments: Nodes) -> Nodes:
        if op == Op.MARK:
            return np.full(len(nodes), ONE, np.int32)
        if op == Op.MULTIPLY:
            return self.multiply(*arguments.T)
        return super().copy_layer(op, nodes, arguments)


def without_marks(circuit: Circuit, parameters: int) -> Circuit:
    """The same density. Animals with one history share their nodes again, whatever totals they count towards."""
    return _WithoutMarks(circuit).copied(parameters)
