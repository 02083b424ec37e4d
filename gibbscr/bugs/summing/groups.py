"""Groups of states that depend on one another, usually one animal's: which are alike, and the order of summing."""

from dataclasses import dataclass

import numpy as np

from gibbscr.bugs.algebra.graph import Array, Graph, by_value, scrambled
from gibbscr.bugs.structure.dependence import components
from gibbscr.program.circuit import Op

MOST_STATES = 3000
"""In one group. They are summed out one after another."""
_MOST_REMEMBERED = 120  # earlier states on which later factors depend, if only through their sum

_COMMUTATIVE = (Op.MULTIPLY, Op.ADD, Op.MINIMUM, Op.MAXIMUM, Op.EQUAL)


class TooManyStates(Exception):
    def __init__(self, leaf: int, fault: str) -> None:
        self.leaf, self.fault = leaf, fault


@dataclass(frozen=True)
class States:
    """The discrete unknowns that are summed out, with their values least, least + 1, ..."""

    leaves: Array
    least: Array
    count: Array
    depth: Array
    parents: Array
    """A node that depends on all the states on which each one's own distribution does."""


def ranks(group: Array) -> Array:
    """Each element's place among those of its group."""
    order = np.argsort(group, kind="stable")
    rank = np.empty(len(group), np.int64)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank


class Groups:
    def __init__(self, graph: Graph, states: States, factors: Array) -> None:
        self.graph, self.states, self.factors = graph, states, factors
        self.of_state, (self.of_factor,) = components(graph, states.leaves, [factors[:, None]])
        self.sizes = np.bincount(self.of_state)
        self.count = len(self.sizes)
        self.rank = ranks(self.of_state)
        if self.count and (most := self.sizes.max()) > MOST_STATES:
            leaf = states.leaves[np.argmax(self.of_state == self.sizes.argmax())]
            raise TooManyStates(
                leaf, f"is one of {most:,} states that depend on one another (the limit is {MOST_STATES:,})"
            )

    def distinct(self, marked: Array, slots: Array, owners: Array) -> Array:
        """For each group, the first that has the same factors and marks, state for state. A 64-bit hash decides."""
        graph, states = self.graph, self.states
        nodes = graph.beneath(np.concatenate([self.factors, marked]))
        reads, keys = graph.reading(nodes, states.leaves), np.zeros(graph.table.size, np.uint64)
        keys[nodes] = scrambled(nodes)
        keys[states.leaves] = scrambled(
            scrambled(scrambled(~self.rank) + states.least.astype(np.uint64)) ^ states.count.astype(np.uint64)
        )
        for op, own, arguments in graph.layers(nodes[reads[nodes]]):
            if op > Op.STATE:
                places = scrambled(op + 100 * np.arange(arguments.shape[1]) * (op not in _COMMUTATIVE))
                keys[own] = scrambled(keys[arguments] + places).sum(axis=1)
        signature = np.zeros(self.count, np.uint64)
        np.add.at(signature, self.of_state, keys[states.leaves])
        np.add.at(signature, self.of_factor, scrambled(keys[self.factors]))
        np.add.at(signature, owners, scrambled(keys[marked] + scrambled(slots)))
        _, first, inverse = np.unique(signature, return_index=True, return_inverse=True)
        return np.asarray(first[inverse])

    def steps(self, chosen: Array) -> Array:
        """For the states of the chosen groups, when each is summed out; -1 for the others."""
        graph, states = self.graph, self.states
        own, factors = np.flatnonzero(chosen[self.of_state]), np.flatnonzero(chosen[self.of_factor])
        step = np.where(chosen[self.of_state], 0, -1)
        if self.sizes[chosen].max(initial=0) < 2:
            return step
        scope = np.zeros(graph.table.size, object)  # a bit for each state of the group
        scope[states.leaves[own]] = np.array([1 << k for k in range(self.sizes.max())], object)[self.rank[own]]
        nodes = graph.beneath(np.concatenate([self.factors[factors], states.parents[own]]))
        for op, layer, arguments in graph.layers(nodes[graph.reading(nodes, states.leaves[own])[nodes]]):
            if op > Op.STATE:
                scope[layer] = np.bitwise_or.reduce(scope[arguments], axis=1)
        scopes = {
            int(self.of_factor[factors[k[0]]]): scope[self.factors[factors[k]]]
            for k in by_value(self.of_factor[factors])
        }
        known: dict[tuple[frozenset[int], tuple[int, ...]], list[int]] = {}
        for members in (own[k] for k in by_value(self.of_state[own])):
            key = frozenset(scopes.get(int(self.of_state[members[0]]), ())), tuple(scope[states.parents[members]])
            if key not in known:
                known[key] = order = _order(*key, states.depth[members].tolist())
                if len(order) < len(members):
                    fault = f"is tied to over {_MOST_REMEMBERED} other states at once, which is the limit"
                    raise TooManyStates(states.leaves[members[order[-1]]], fault)
            step[members[known[key]]] = np.arange(len(members))
        return step


def _bits(mask: int) -> list[int]:
    found = []
    while mask:
        found.append((mask & -mask).bit_length() - 1)
        mask &= mask - 1
    return found


def _order(scopes: frozenset[int], parents: tuple[int, ...], depth: list[int]) -> list[int]:
    """Parents first; and among those that may come next, the one that leaves the fewest states to be remembered.

    It stops short where they are too many.
    """
    count = len(parents)
    neighbours = [0] * count
    for scope in scopes:
        for k in _bits(scope):
            neighbours[k] |= scope
    order: list[int] = []
    left, remembered = (1 << count) - 1, list[int]()
    while left and len(remembered) <= _MOST_REMEMBERED:
        ready = [k for k in _bits(left) if not parents[k] & left & ~(1 << k)] or _bits(left)
        needs = [neighbours[k] & left for k in remembered]
        touched = 0
        for need in needs:
            touched |= need

        def cost(k: int, needs: list[int] = needs, left: int = left, touched: int = touched) -> tuple[int, ...]:
            return bool(neighbours[k] & left & ~(1 << k)) - needs.count(1 << k), not touched >> k & 1, -depth[k], k

        order.append(ready[0] if len(ready) == 1 else min(ready, key=cost))
        left &= ~(1 << order[-1])
        remembered = [k for k in (*remembered, order[-1]) if neighbours[k] & left]
    return order
