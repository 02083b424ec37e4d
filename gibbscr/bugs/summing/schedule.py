"""When each expression that reads the states gets its value, and for how long that value is needed.

An expression gets its value at the step of the last state that it reads. There are two kinds.

- One that reads a single state, such as phi * z[3], follows from the value of that state.
- A *joint* node reads several, as does z[1] + z[2]. It is built for each branch, from the values of its arguments.

So only states and joint nodes are ever remembered. One of them is the *carrier* of each expression. A running total
such as (z[1] + z[2]) + z[3] needs just the value of z[1] + z[2], after which z[1] and z[2] themselves are forgotten.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask, distinct
from gibbscr.bugs.summing.groups import Groups, Marks
from gibbscr.bugs.summing.ordering import steps_of_states
from gibbscr.program.circuit import Op

NONE = -1
"""The step, the group and the carrier of an expression that reads no state."""


class Agenda(NamedTuple):
    """What one step does, in all the groups."""

    states: Indices
    """The next state of each group that has one, in the order of the groups. They are positions in `Groups.states`."""
    joint_nodes: Indices
    factors: Indices
    """Those whose last state this is, as positions in `Groups.factors`."""
    marks: Marks


class Schedule:
    """For the groups that `is_summed` marks. The arrays named ..._of, and `last_use`, run over the graph's nodes."""

    def __init__(self, groups: Groups, is_summed: Mask, marks: Marks) -> None:
        self.groups, self.is_summed = groups, is_summed
        self._factors = np.flatnonzero(is_summed[groups.of_factor])
        self._marks = marks[np.flatnonzero(is_summed[marks.groups])]
        self._step_of_state = steps_of_states(groups, is_summed)
        self.states: Indices = np.flatnonzero(is_summed[groups.of_state])

        graph, leaves = groups.graph, groups.states.leaves[self.states]
        outputs = np.concatenate([groups.factors[self._factors], self._marks.nodes])
        nodes = graph.between(leaves, outputs)

        # A node reads a single state if the lowest and the highest that it reads are the same.
        lowest_state = graph.propagate(np.minimum, nodes, leaves, leaves, graph.table.size)
        highest_state = graph.propagate(np.maximum, nodes, leaves, leaves, NONE)
        self._joint_nodes = nodes[lowest_state[nodes] != highest_state[nodes]]
        del lowest_state
        self.carrier_of = highest_state
        self.carrier_of[self._joint_nodes] = self._joint_nodes
        self.step_of = graph.propagate(np.maximum, nodes, leaves, self._step_of_state[self.states], NONE)
        self.group_of = graph.propagate(np.maximum, nodes, leaves, groups.of_state[self.states], NONE)

        users, arguments = graph.edges(self._joint_nodes)
        reads_states = self.step_of[arguments] != NONE
        users, arguments = users[reads_states], arguments[reads_states]
        self.last_use = np.full(graph.table.size, NONE, np.int32)
        """For a carrier, the last step that needs its value."""
        np.maximum.at(self.last_use, self.carrier_of[arguments], self.step_of[users])

        needed = distinct(np.concatenate([arguments, outputs]))
        self.single_state_nodes: Indices = needed[graph.op(self.carrier_of[needed]) == Op.THETA]
        """Those that a factor, a mark or a joint node reads directly."""

    def agendas(self) -> Iterator[Agenda]:
        groups = self.groups
        step_count = int(groups.sizes[self.is_summed].max())

        def by_step(steps: Indices) -> list[Indices]:
            """For each step, the positions at which it occurs."""
            order = np.argsort(steps, kind="stable")
            starts = np.searchsorted(steps[order], np.arange(step_count))
            return list(np.split(order, starts)[1:])  # the first piece has those with no step

        states = by_step(self._step_of_state)
        joint_nodes = by_step(self.step_of[self._joint_nodes])
        factors = by_step(self.step_of[groups.factors[self._factors]])
        marks = by_step(self.step_of[self._marks.nodes])
        for step in range(step_count):
            yield Agenda(
                states=states[step][np.argsort(groups.of_state[states[step]])],
                joint_nodes=self._joint_nodes[joint_nodes[step]],
                factors=self._factors[factors[step]],
                marks=self._marks[marks[step]],
            )
