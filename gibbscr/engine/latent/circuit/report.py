"""The quantities that a run keeps of a circuit, and the plans for each animal's states and each unit's likelihood."""

from typing import NamedTuple

import numpy as np

from gibbscr.engine.latent.circuit.layout import NO_ROOTS, Layout
from gibbscr.engine.latent.circuit.roots import Weighted
from gibbscr.engine.layouts import Floats, Indices, Mask, Records, starts
from gibbscr.program.circuit import Circuit, Op, Quantity

FOLLOWED = np.dtype([(name, np.int32) for name in ("node", "start", "stop")])
WANTED = np.dtype([(name, np.int32) for name in ("node", "slot")])
SHARE = np.dtype([("node", np.int32), ("unit", np.int32), ("weight", np.float64)])


class StateLeaves(NamedTuple):
    """Nodes with the operation STATE. Each asks for one slot of one of the animals of a row."""

    node: Indices
    row: Indices
    animal: Indices
    slot: Indices

    @classmethod
    def among(cls, circuit: Circuit, needed: Mask) -> "StateLeaves":
        found = [np.zeros((0, len(cls._fields)), np.int64)]
        for op, layer, arguments in circuit.walk():
            if op == Op.STATE:
                found.append(np.column_stack([np.arange(layer.start, layer.stop), arguments])[needed[layer]])
        return cls(*np.concatenate(found).T)


def _nodes(quantities: list[Quantity]) -> Indices:
    return np.concatenate([np.zeros(0, np.int32), *(quantity.nodes for quantity in quantities)])


class Report:
    """The part of the circuit that computes these quantities, once for each kept draw."""

    def __init__(self, circuit: Circuit, quantities: list[Quantity]) -> None:
        needed = circuit.ancestors(_nodes(quantities))
        states = StateLeaves.among(circuit, needed)
        _, totalled = circuit.nodes_of([Op.TOTAL], needed)
        self.slots = np.union1d(totalled, states.slot)
        """Those that the quantities read."""
        marks, marked_slots = circuit.nodes_of([Op.MARK], np.ones(circuit.size, bool))
        self.marks = marks[np.isin(marked_slots, self.slots)]
        """The nodes that add to those slots."""

        self.layout = Layout(circuit, needed, self.slots)
        self.numbers = self.layout.number[_nodes([each for each in quantities if each.kind != "state"])]
        self.states = self.layout.number[_nodes([each for each in quantities if each.kind == "state"])]
        self.paths = PathPlan(circuit, self, states) if len(states.node) else None
        del self.layout.number  # it is as long as the whole circuit


class PathPlan:
    """Draws the animals whose states are reported one by one, and all `others` as counts; see the kernel's Paths."""

    def __init__(self, circuit: Circuit, report: Report, states: StateLeaves) -> None:
        reaches_mark = circuit.descendants(report.marks, by_animals=True)
        frequency = circuit.row_frequency * circuit.is_drawn
        rows = Weighted.summed(circuit.row_node, frequency)
        self.layout = layout = Layout(
            circuit, circuit.ancestors(rows.nodes), report.slots, (rows, NO_ROOTS, NO_ROOTS), passing=reaches_mark
        )
        layout.layer_of = np.repeat(np.arange(len(layout.layers), dtype=np.int32), layout.layers["count"])
        self.marked = np.zeros(layout.size, np.uint8)
        self.marked[layout.number[reaches_mark & (layout.number >= 0)]] = 1

        most_in_row = int(states.animal.max()) + 1
        identity = states.row * most_in_row + states.animal
        animals, leaves_of_each = np.unique(identity, return_counts=True)
        their_rows, bounds = animals // most_in_row, starts(leaves_of_each)
        self.followed = np.empty(len(animals), FOLLOWED)
        self.followed["node"] = layout.number[circuit.row_node[their_rows]]
        self.followed["start"], self.followed["stop"] = bounds[:-1], bounds[1:]

        order = np.argsort(identity, kind="stable")
        self.wanted = np.empty(len(order), WANTED)
        self.wanted["node"] = report.layout.number[states.node[order]]
        self.wanted["slot"] = np.searchsorted(report.slots, states.slot[order])

        not_followed = frequency - np.bincount(their_rows, minlength=len(frequency))
        self.others = layout.roots_of(Weighted.summed(circuit.row_node, not_followed).where(reaches_mark))


class UnitPlan:
    """The rows and terms of each unit. `animals` is the number in each, and the likelihood is that of one of them."""

    def __init__(self, circuit: Circuit, animals: Floats | Indices) -> None:
        rows = np.flatnonzero((circuit.row_unit >= 0) & (circuit.row_frequency != 0))
        terms = np.flatnonzero((circuit.term_unit >= 0) & (circuit.term_prior == 0))
        needed = circuit.ancestors(np.concatenate([circuit.row_node[rows], circuit.term_node[terms]]))
        roots = (Weighted.summed(circuit.row_node[rows]), NO_ROOTS, NO_ROOTS)
        self.layout = Layout(circuit, needed, np.zeros(0, np.int64), roots)

        def shares(nodes: Indices, units: Indices, weights: Floats | float) -> Records:
            made = np.empty(len(nodes), SHARE)
            made["node"], made["unit"], made["weight"] = self.layout.number[nodes], units, weights / animals[units]
            return made

        self.rows = shares(circuit.row_node[rows], circuit.row_unit[rows], circuit.row_frequency[rows])
        self.terms = shares(circuit.term_node[terms], circuit.term_unit[terms], 1.0)
