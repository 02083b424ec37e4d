"""The quantities that a run keeps of a circuit, and the plans for each animal's states and each unit's likelihood."""

import numpy as np

from gibbscr.engine.latent.circuit.layout import NO_ROOTS, Layout
from gibbscr.engine.latent.circuit.roots import Weighted
from gibbscr.engine.layouts import Array, starts
from gibbscr.program.circuit import Circuit, Op, Quantity

FOLLOWED = np.dtype([(name, np.int32) for name in ("node", "start", "stop")])
WANTED = np.dtype([(name, np.int32) for name in ("node", "slot")])
SHARE = np.dtype([("node", np.int32), ("unit", np.int32), ("weight", np.float64)])


class Report:
    def __init__(self, circuit: Circuit, quantities: list[Quantity]) -> None:
        none = np.zeros(0, np.int32)
        needed = circuit.ancestors(np.concatenate([none, *(each.nodes for each in quantities)]))
        states = [np.zeros((0, 4), np.int64)]
        for op, own, arguments in circuit.walk():
            if op == Op.STATE:
                states.append(np.column_stack([np.arange(own.start, own.stop), arguments])[needed[own]])
        node, row, animal, slot = np.concatenate(states).T
        self.slots = np.union1d(circuit.nodes_of([Op.TOTAL], needed)[1], slot)
        self.layout = Layout(circuit, needed, self.slots)
        self.numbers, self.states = (
            self.layout.number[np.concatenate([none, *(q.nodes for q in quantities if (q.kind == "state") == state)])]
            for state in (False, True)
        )
        marks, slots = circuit.nodes_of([Op.MARK], np.ones(circuit.size, bool))
        self.marks = marks[np.isin(slots, self.slots)]
        self.paths = PathPlan(circuit, self, node, row, animal, slot) if len(node) else None
        del self.layout.number


class PathPlan:
    """For the STATE leaves `node`, which ask for this slot of this animal of this row."""

    def __init__(self, circuit: Circuit, report: Report, node: Array, row: Array, animal: Array, slot: Array) -> None:
        marked = circuit.descendants(report.marks, by_animals=True)
        frequency = circuit.row_frequency * circuit.is_drawn
        rows = Weighted.summed(circuit.row_node, frequency)
        self.layout = layout = Layout(
            circuit, circuit.ancestors(rows.nodes), report.slots, (rows, NO_ROOTS, NO_ROOTS), passing=marked
        )
        layout.layer_of = np.repeat(np.arange(len(layout.layers), dtype=np.int32), layout.layers["count"])
        self.marked = np.zeros(layout.size, np.uint8)
        self.marked[layout.number[marked & (layout.number >= 0)]] = 1

        keys = row << 32 | animal
        animals, lengths = np.unique(keys, return_counts=True)
        self.followed = np.empty(len(animals), FOLLOWED)
        self.followed["node"] = layout.number[circuit.row_node[animals >> 32]]
        self.followed["start"], self.followed["stop"] = starts(lengths)[:-1], starts(lengths)[1:]
        order = np.argsort(keys, kind="stable")
        self.wanted = np.empty(len(node), WANTED)
        self.wanted["node"] = report.layout.number[node[order]]
        self.wanted["slot"] = np.searchsorted(report.slots, slot[order])
        frequency -= np.bincount(animals >> 32, minlength=len(frequency))
        self.others = layout.roots_of(Weighted.summed(circuit.row_node, frequency).where(marked))


class UnitPlan:
    """`animals` is the number in each unit, whose likelihood is given for one of them."""

    def __init__(self, circuit: Circuit, animals: Array) -> None:
        rows = np.flatnonzero((circuit.row_unit >= 0) & (circuit.row_frequency != 0))
        terms = np.flatnonzero((circuit.term_unit >= 0) & (circuit.term_prior == 0))
        needed = circuit.ancestors(np.concatenate([circuit.row_node[rows], circuit.term_node[terms]]))
        roots = (Weighted.summed(circuit.row_node[rows]), NO_ROOTS, NO_ROOTS)
        self.layout = Layout(circuit, needed, np.zeros(0, np.int64), roots)

        def shares(nodes: Array, units: Array, weights: Array | float) -> Array:
            made = np.empty(len(nodes), SHARE)
            made["node"], made["unit"], made["weight"] = self.layout.number[nodes], units, weights / animals[units]
            return made

        self.rows = shares(circuit.row_node[rows], circuit.row_unit[rows], circuit.row_frequency[rows])
        self.terms = shares(circuit.term_node[terms], circuit.term_unit[terms], 1.0)
