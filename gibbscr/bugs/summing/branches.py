"""The branches of one step of the forward pass, and the value that each expression has in each of them.

The value of an expression in a branch is again an expression, in which the states have been replaced by numbers. In
the branch with z[3] = 1, the value of phi * z[3] is phi.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask, distinct, offsets, spans
from gibbscr.bugs.algebra.graph import Rewriter
from gibbscr.bugs.summing.schedule import NONE, Agenda, Schedule


class Pairs(NamedTuple):
    """Each item of some list, beside each branch of the item's group."""

    item: Indices
    """The position in the list."""
    place: Indices
    """The branch, counted within its group."""
    branch: Indices
    """The same branch, counted through all the groups."""

    def where(self, chosen: Mask) -> "Pairs":
        return Pairs(self.item[chosen], self.place[chosen], self.branch[chosen])


class Branches:
    """They are numbered by group, within a group by configuration, and within that by the value of the new state."""

    def __init__(self, configuration_count: Indices, value_count: Indices) -> None:
        """The arguments, `count` and `first` have an element for each group."""
        self.configuration_count, self.value_count = configuration_count, value_count
        self.count = configuration_count * value_count
        self.first = offsets(self.count)
        self.total = int(self.count.sum())

    @cached_property
    def group(self) -> Indices:
        """For each branch."""
        return np.repeat(np.arange(len(self.count)), self.count)

    def pairs(self, group_of_item: Indices) -> Pairs:
        counts = self.count[group_of_item]
        item = np.repeat(np.arange(len(counts)), counts)
        place = spans(np.zeros(len(counts), np.int64), counts)
        return Pairs(item, place, self.first[group_of_item][item] + place)

    def configuration(self, group: Indices, place: Indices) -> Indices:
        """The one from which each of these branches starts, counted through all the groups."""
        return np.asarray(offsets(self.configuration_count)[group] + place // self.value_count[group])


class _SingleStateTable:
    """The value of each expression that reads a single state, for each value of that state.

    Expressions that differ only in their state, such as phi * z[1, 3] and phi * z[8, 5], have one *form*, phi * x. The
    table has a row for each form, and so stays small however many animals there are.
    """

    def __init__(self, schedule: Schedule) -> None:
        graph, states, nodes = schedule.groups.graph, schedule.groups.states, schedule.single_state_nodes
        self.levels = distinct(spans(states.least[schedule.states], states.count[schedule.states]))
        """All the values that any state can have. The table has a column for each."""

        with_placeholder, placeholder = Rewriter(graph), graph.new_unknowns(1)
        with_placeholder.replace(states.leaves[schedule.states], placeholder)
        forms, form_of_node = np.unique(with_placeholder(nodes), return_inverse=True)
        del with_placeholder  # it is as long as the graph
        self.form_of = np.full(len(schedule.step_of), NONE, np.int32)
        self.form_of[nodes] = form_of_node

        by_leaf = np.argsort(states.leaves)
        state = by_leaf[np.searchsorted(states.leaves, schedule.carrier_of[nodes], sorter=by_leaf)]
        least, beyond = states.least[state], states.least[state] + states.count[state]
        self.entries = np.zeros((len(forms), len(self.levels)), np.int32)
        for column, level in enumerate(self.levels.tolist()):
            rows = distinct(form_of_node[(least <= level) & (level < beyond)])
            with_level = Rewriter(graph)
            with_level.replace(placeholder, graph.constant(level))
            self.entries[rows, column] = with_level(forms[rows])


class BranchValues:
    """The values of the carriers in the branches of the present step.

    Each carrier has a block of `_values`, with an element for each branch of its group. For a joint node that is the
    node of its value. For a state it is the column of its value in the table.
    """

    def __init__(self, schedule: Schedule) -> None:
        self._schedule, self._table = schedule, _SingleStateTable(schedule)
        self._block_start = np.zeros(len(schedule.step_of), np.int32)
        self._values: Indices = np.zeros(0, np.int32)

    def stored(self, carriers: Indices, place: Indices) -> Indices:
        return np.asarray(self._values[self._block_start[carriers] + place])

    def read(self, nodes: Indices, place: Indices) -> Indices:
        """The value of each node in a branch of its group. A node that reads no state is its own value."""
        nodes, place = np.broadcast_arrays(nodes, place)
        values = nodes.astype(np.int32)
        carrier, form = self._schedule.carrier_of[nodes], self._table.form_of[nodes]
        reads_states, is_tabulated = carrier != NONE, form != NONE
        values[reads_states] = self.stored(carrier[reads_states], place[reads_states])
        values[is_tabulated] = self._table.entries[form[is_tabulated], values[is_tabulated]]
        return values

    def advance(self, branches: Branches, origin: Indices, remembered: Indices, agenda: Agenda) -> None:
        """Go on to the next step. `origin` has, for each configuration, the place of a branch that led to it."""
        group_of, groups = self._schedule.group_of, self._schedule.groups

        # A branch inherits what is remembered from the branch of the last step that led to its configuration.
        pairs = branches.pairs(group_of[remembered])
        carriers = remembered[pairs.item]
        inherited = self.stored(carriers, origin[branches.configuration(group_of[carriers], pairs.place)])

        # The new state runs through its values within each configuration.
        new_leaves = groups.states.leaves[agenda.states]
        pairs = branches.pairs(group_of[new_leaves])
        state = agenda.states[pairs.item]
        new_values = groups.states.least[state] + pairs.place % groups.states.count[state]
        new_columns = np.searchsorted(self._table.levels, new_values)

        carriers = np.concatenate([remembered, new_leaves, agenda.joint_nodes])
        block_sizes = branches.count[group_of[carriers]]
        self._block_start[carriers] = offsets(block_sizes)
        self._values = np.zeros(block_sizes.sum(), np.int32)
        self._values[: len(inherited) + len(new_columns)] = np.concatenate([inherited, new_columns])

        # The joint nodes follow from both, each after its arguments.
        for op, nodes, arguments in groups.graph.layers(agenda.joint_nodes):
            pairs = branches.pairs(group_of[nodes])
            made = groups.graph.remake(op, self.read(arguments[pairs.item], pairs.place[:, None]))
            self._values[self._block_start[nodes][pairs.item] + pairs.place] = made
