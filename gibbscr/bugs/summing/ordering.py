"""The order in which each group's states are summed.

A state that has had its step must be remembered for as long as it shares a factor with one that has not. The work
grows exponentially with the number that are remembered, and the best order is too hard to find. So the order is chosen
greedily: parents come before their children, and then the state that leaves the fewest to be remembered comes next.
For a Markov chain that is the order of time.

A set of a group's states is held as the bits of a Python integer, with bit k for the state of rank k.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gibbscr.bugs.algebra.arrays import Indices, Mask, concatenated, offsets, scrambled
from gibbscr.bugs.summing.groups import Groups, TooManyStates

_MOST_REMEMBERED = 120  # so many can be summed only if the later factors read just their total

StateSet = int


class _Structure(NamedTuple):
    """All that the order depends on. Most groups have the same, so that few orders are worked out."""

    scopes: frozenset[StateSet]
    """For each factor, the states that it reads."""
    parents: tuple[StateSet, ...]
    """For each state."""


def steps_of_states(groups: Groups, is_summed: Mask) -> Indices:
    """The step of each state, counted from 0 within its group. It is -1 in the groups that are not summed."""
    graph, states = groups.graph, groups.states
    step = np.where(is_summed[groups.of_state], 0, -1)
    if groups.sizes[is_summed].max(initial=0) < 2:
        return step
    summed_states = np.flatnonzero(is_summed[groups.of_state])
    summed_factors = np.flatnonzero(is_summed[groups.of_factor])

    leaves = states.leaves[summed_states]
    nodes = graph.between(leaves, np.concatenate([groups.factors[summed_factors], states.parents[summed_states]]))
    bit_of_rank = np.array([1 << rank for rank in range(groups.sizes.max())], object)
    # The type is the shortest that holds every set. Only beyond 64 states is that Python's own, slower integer.
    scope = np.zeros(graph.table.size, np.min_scalar_type(bit_of_rank.sum()))
    scope[leaves] = bit_of_rank[groups.rank[summed_states]]
    for _, layer, arguments in graph.operations(nodes):
        scope[layer] = np.bitwise_or.reduce(scope[arguments], axis=1)
    scopes, parents = scope[groups.factors[summed_factors]], scope[states.parents[summed_states]]
    group_of_factor, group_of_state = groups.of_factor[summed_factors], groups.of_state[summed_states]

    # Groups of one structure have the same signature. An order is worked out for one example of each.
    signature = np.zeros(groups.count, np.uint64)
    np.add.at(signature, group_of_factor, scrambled(~_numbered(scopes)))
    np.add.at(signature, group_of_state, scrambled(_numbered(parents) << 32 | groups.rank[summed_states]))
    _, example, kind = np.unique(signature[group_of_state], return_index=True, return_inverse=True)
    examples = group_of_state[example]
    orders: dict[_Structure, list[int]] = {}
    steps_of_kinds = []
    for factors, positions in zip(
        _of_groups(group_of_factor, examples), _of_groups(group_of_state, examples), strict=True
    ):
        members = summed_states[positions]
        structure = _Structure(frozenset(scopes[factors].tolist()), tuple(parents[positions].tolist()))
        if structure not in orders:
            order = orders[structure] = _greedy_order(structure, states.depth[members])
            if len(order) < len(members):
                fault = f"is tied to over {_MOST_REMEMBERED} other states at once, which is the limit"
                raise TooManyStates(states.leaves[members[order[-1]]], fault)
        steps_of_kinds.append(np.argsort(orders[structure]))
    step[summed_states] = concatenated(steps_of_kinds)[
        offsets(groups.sizes[examples])[kind] + groups.rank[summed_states]
    ]
    return step


def _numbered(sets: NDArray[Any]) -> Indices:
    """Equal sets of states get equal small numbers."""
    return np.unique(sets, return_inverse=True)[1]


def _of_groups(group: Indices, wanted: Indices) -> list[Indices]:
    """For each wanted group, the positions at which it occurs."""
    order = np.argsort(group, kind="stable")
    starts, ends = np.searchsorted(group[order], [wanted, wanted + 1]).tolist()
    return [order[start:end] for start, end in zip(starts, ends, strict=True)]


def _greedy_order(structure: _Structure, depth: Indices) -> list[int]:
    """The ranks of the states, in the order of their steps. It stops short if too many must be remembered."""
    widest_scope = max(structure.scopes, key=int.bit_count, default=0)
    if widest_scope.bit_count() > _MOST_REMEMBERED + 1:  # in any order, all but its last state must be remembered
        return _members(widest_scope)[: _MOST_REMEMBERED + 1]
    count = len(depth)
    neighbours = [0] * count  # for each state, those with which it shares a factor
    for scope in structure.scopes:
        for state in _members(scope):
            neighbours[state] |= scope
    is_neighbour, is_parent = _as_matrix(neighbours), _as_matrix(structure.parents)
    waiting_neighbours, waiting_parents = is_neighbour.sum(axis=1), is_parent.sum(axis=1)
    is_waiting = np.ones(count, bool)
    order: list[int] = []
    for _ in range(count):
        remembered = np.flatnonzero(~is_waiting & (waiting_neighbours > 0))
        if len(remembered) > _MOST_REMEMBERED:
            break
        is_ready = is_waiting & (waiting_parents == 0)
        candidates = np.flatnonzero(is_ready if is_ready.any() else is_waiting)
        awaits = is_neighbour[remembered][:, candidates]
        can_be_forgotten = awaits[waiting_neighbours[remembered] == 1].sum(axis=0)  # kept for that candidate alone
        more_to_remember = (waiting_neighbours[candidates] > 0) - can_be_forgotten
        starts_a_new_chain = ~awaits.any(axis=0)
        # The last key comes first, and the others break ties.
        chosen = candidates[np.lexsort((-depth[candidates], starts_a_new_chain, more_to_remember))[0]]
        order.append(int(chosen))
        is_waiting[chosen] = False
        waiting_neighbours -= is_neighbour[chosen]
        waiting_parents -= is_parent[:, chosen]
    return order


def _as_matrix(sets: Sequence[StateSet]) -> Mask:
    """From a set for each state, a row that marks the other states in it."""
    count = len(sets)
    everyone = (1 << count) - 1  # a parent may lie in another group, if simplifying has cut the tie
    as_bytes = b"".join((states & everyone).to_bytes(count // 8 + 1, "little") for states in sets)
    bits = np.unpackbits(np.frombuffer(as_bytes, np.uint8).reshape(count, -1), axis=1, count=count, bitorder="little")
    np.fill_diagonal(bits, 0)
    return bits.view(bool)


def _members(states: StateSet) -> list[int]:
    members = []
    while states:
        lowest_bit = states & -states
        members.append(lowest_bit.bit_length() - 1)
        states ^= lowest_bit
    return members
