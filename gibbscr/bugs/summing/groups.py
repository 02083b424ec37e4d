"""Split the states into groups that are independent given the parameters, and find the groups that are alike.

Two states are in one group if some factor of the joint density reads both. A group is usually one animal or one site.
The likelihood is the product over the groups, so that each is summed by itself.
"""

from dataclasses import dataclass

import numpy as np

from gibbscr.bugs.algebra.arrays import Hashes, Indices, ranks, scrambled
from gibbscr.bugs.algebra.graph import Graph
from gibbscr.bugs.structure.dependence import components
from gibbscr.bugs.summing.twins import NotTwins, identities

MOST_STATES = 3000
"""In one group. Each takes a step of its own, which costs some milliseconds however few groups share it."""


class TooManyStates(Exception):
    """A group cannot be summed. `fault` continues a sentence that begins with the name of the state `leaf`."""

    def __init__(self, leaf: int, fault: str) -> None:
        self.leaf, self.fault = leaf, fault


@dataclass(frozen=True)
class States:
    """The discrete unknowns that are summed out. Each has `count` values: least, least + 1, and so on."""

    leaves: Indices
    least: Indices
    count: Indices
    depth: Indices
    """The length of the longest chain of unknowns that leads to each."""
    parents: Indices
    """For each, one node that reads all the states on which its distribution depends."""


@dataclass(frozen=True)
class Marks:
    """What a draw of the states records. Each node has whole values and reads one group, and is added to a slot."""

    nodes: Indices
    slots: Indices
    groups: Indices

    def __getitem__(self, chosen: Indices) -> "Marks":
        return Marks(self.nodes[chosen], self.slots[chosen], self.groups[chosen])


@dataclass(frozen=True)
class SharedFactors:
    """For a model in which the factors of a twin read the states of its original; see `twins`."""

    animal_of_factor: Indices
    animal_of_state: Indices
    original_of_state: Indices


class Groups:
    def __init__(self, graph: Graph, states: States, factors: Indices, twins: SharedFactors | None = None) -> None:
        """`factors` are the nodes of the factors that read any state, as weights and not as logs."""
        self.graph, self.states, self.factors = graph, states, factors
        self.of_state, (self.of_factor,) = components(graph, states.leaves, [factors[:, None]])
        self._twin_states: Indices = np.zeros(0, np.int64)
        if twins:
            self._give_twins_groups(twins)
        self.sizes = np.bincount(self.of_state)
        self.count = len(self.sizes)
        self.rank = ranks(self.of_state)
        """Each state's place within its group."""
        if self.count and (largest := self.sizes.max()) > MOST_STATES:
            leaf = states.leaves[np.argmax(self.of_state == self.sizes.argmax())]
            fault = f"is one of {largest:,} states that depend on one another (the limit is {MOST_STATES:,})"
            raise TooManyStates(leaf, fault)

    def _give_twins_groups(self, twins: SharedFactors) -> None:
        """So far a twin's factors lie in its original's groups. It gets groups like those, which come after them."""
        stride = len(self.of_state)
        keys, self.of_state = np.unique(
            twins.animal_of_state * stride + self.of_state[twins.original_of_state], return_inverse=True
        )
        self.of_factor = np.searchsorted(keys, twins.animal_of_factor * stride + self.of_factor)
        self._twin_states = np.flatnonzero(twins.original_of_state != np.arange(stride))

    def first_alike(self, marks: Marks) -> Indices:
        """For each group, the first that has the same factors and marks, state for state.

        A group's signature is the sum of the hashes of its states, factors and marks. Among a million distinct groups,
        two share a signature with a chance of 3 in 100 million.
        """
        hashes = self._hashes(np.concatenate([self.factors, marks.nodes]))
        signature = np.zeros(self.count, np.uint64)
        np.add.at(signature, self.of_state, hashes[self.states.leaves])
        np.add.at(signature, self.of_factor, scrambled(hashes[self.factors]))
        np.add.at(signature, marks.groups, scrambled(hashes[marks.nodes] + scrambled(marks.slots)))
        _, first, kind = np.unique(signature, return_index=True, return_inverse=True)
        if np.isin(first, self.of_state[self._twin_states]).any():
            raise NotTwins
        return np.asarray(first[kind])

    def _hashes(self, outputs: Indices) -> Hashes:
        """A hash for each node, which knows a state only by its rank and its values, and not by its group."""
        states = self.states
        of_states = identities(self.rank, states.least, states.least + states.count - 1)
        return self.graph.hashes(outputs, states.leaves, of_states)
