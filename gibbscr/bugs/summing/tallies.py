"""Write the derived nodes that read the states in terms of what a draw of the states records.

The states are summed out of the likelihood, and are drawn only for the kept draws. A draw adds whole numbers to
counters, which are called slots. There are two ways to use them.

- A *tally* is a sum over many animals, such as N <- sum(z[]). Each animal adds its term to one slot, and the sum is
  that slot's TOTAL. Animals with the same history stay alike, so that they are summed once and drawn together.
- Any other use of a state needs that animal's own *path*. The state gets a slot, which is read for that animal alone.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask, distinct
from gibbscr.bugs.algebra.graph import Graph, Rewriter
from gibbscr.bugs.summing.groups import Groups, Marks
from gibbscr.program.circuit import DISCONTINUOUS, Op

_FEWEST_GROUPS = 5  # a sum over fewer is one animal's, and counting it apart would make every animal distinct
_MOST_TERMS = 20_000_000  # of all the tallies; listing more would take gigabytes, and the paths are drawn instead
_KEEP_WHOLE_NUMBERS = (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.MINIMUM, Op.MAXIMUM, Op.ABS, Op.SELECT, Op.DOT)

# In place of the one group that a node reads:
_CONSTANT = -1
_NO_SINGLE_GROUP = -2  # it reads several groups, a parameter or a random number


@dataclass(frozen=True)
class Recording:
    marks: Marks
    nodes: Indices
    """The derived nodes in terms of what is recorded. A STATE reads the row that has its group's number."""
    by_animal: Mask
    """For each of them, whether it needs the paths of single animals."""


class _Tallies(NamedTuple):
    sums: Indices
    """The node of each tally. Its position here is its slot."""
    terms: Indices
    slot_of_term: Indices
    group_of_term: Indices
    """It is negative for a term that no one animal can add, since it is no whole number or reads other things."""


_NO_TALLIES = _Tallies(*np.zeros((4, 0), np.int64))


def record(groups: Groups, derived: Indices, tally: bool) -> Recording:
    """Without `tally`, all the states that the derived nodes read come from the animals' paths."""
    graph, states = groups.graph, groups.states
    if not groups.count:
        return Recording(Marks(*np.zeros((3, 0), np.int64)), derived, np.zeros(len(derived), bool))
    sums, terms, slot_of_term, group_of_term = _find_tallies(groups, derived) if tally else _NO_TALLIES
    is_counted = group_of_term >= 0

    is_tally = np.zeros(graph.table.size, bool)
    is_tally[sums] = True
    outside_tallies = graph.ancestors(np.concatenate([derived, terms[~is_counted]]), stop=is_tally)
    in_path = np.isin(states.leaves, outside_tallies)
    path_slots = len(sums) + groups.rank[in_path]
    recorded_states = graph.state(groups.of_state[in_path], path_slots)

    rewrite = Rewriter(graph)
    rewrite.replace(states.leaves[in_path], recorded_states)
    totals = graph.total(np.arange(len(sums)))
    has_remainder = np.isin(np.arange(len(sums)), slot_of_term[~is_counted])
    rewrite.replace(sums[~has_remainder], totals[~has_remainder])
    for slot in np.flatnonzero(has_remainder):  # a remainder may hold another tally, which then has a lower slot
        remainder = graph.fold(Op.ADD, rewrite(terms[~is_counted & (slot_of_term == slot)]))
        rewrite.replace(sums[slot], graph.add(totals[slot], remainder))
    nodes = rewrite(derived)

    marks = Marks(
        nodes=np.concatenate([terms[is_counted], states.leaves[in_path]]),
        slots=np.concatenate([slot_of_term[is_counted], path_slots]),
        groups=np.concatenate([group_of_term[is_counted], groups.of_state[in_path]]),
    )
    return Recording(marks, nodes, graph.reads(nodes, recorded_states))


def _find_tallies(groups: Groups, derived: Indices) -> _Tallies:
    graph = groups.graph
    nodes = graph.ancestors(derived)
    group_of, is_whole = _groups_and_wholeness(groups, nodes)
    reads_states = graph.descendants(groups.states.leaves, among=nodes)

    # A sum over animals is a tree of additions. Its root is a derived node, or is read by something other than these.
    adds_groups = np.zeros(graph.table.size, bool)
    adds_groups[nodes] = (graph.op(nodes) == Op.ADD) & (group_of[nodes] == _NO_SINGLE_GROUP) & reads_states[nodes]
    users, arguments = graph.edges(nodes)
    roots = distinct(np.concatenate([derived, arguments[~adds_groups[users]]]))
    sums = roots[adds_groups[roots]]
    listing = _terms_of(graph, sums, adds_groups)
    if listing is None:
        return _NO_TALLIES
    sum_of_term, terms = listing

    is_countable = is_whole[terms] & (group_of[terms] >= 0)
    group_of_term = np.where(is_countable, group_of[terms], -1).astype(np.int64)
    distinct_pairs = distinct((sum_of_term * groups.count + group_of_term)[is_countable])
    groups_in_sum = np.bincount(distinct_pairs // max(groups.count, 1), minlength=len(sums))
    is_worthwhile = groups_in_sum >= _FEWEST_GROUPS
    slot_of_sum, is_kept = np.cumsum(is_worthwhile) - 1, is_worthwhile[sum_of_term]
    return _Tallies(sums[is_worthwhile], terms[is_kept], slot_of_sum[sum_of_term[is_kept]], group_of_term[is_kept])


def _groups_and_wholeness(groups: Groups, nodes: Indices) -> tuple[Indices, Mask]:
    """For each node of the graph, the one group that it reads, and whether its value is always a whole number."""
    graph = groups.graph
    group_of, is_whole = np.full(graph.table.size, _CONSTANT, np.int32), np.zeros(graph.table.size, bool)
    for op, layer, arguments in graph.layers(nodes):
        if op == Op.CONSTANT:
            has_fraction = graph.value(layer) % 1 > 0
            is_whole[layer] = ~has_fraction
        elif op.is_leaf or op.is_random:
            group_of[layer] = _NO_SINGLE_GROUP
            group_of[groups.states.leaves], is_whole[groups.states.leaves] = groups.of_state, True
        else:
            of_arguments = group_of[arguments]
            highest = of_arguments.max(axis=1)
            all_agree = ((of_arguments == highest[:, None]) | (of_arguments == _CONSTANT)).all(axis=1)
            group_of[layer] = np.where(all_agree, highest, _NO_SINGLE_GROUP)
            is_whole[layer] = op in DISCONTINUOUS or (op in _KEEP_WHOLE_NUMBERS and is_whole[arguments].all(axis=1))
    return group_of, is_whole


def _terms_of(graph: Graph, sums: Indices, is_addition: Mask) -> tuple[Indices, Indices] | None:
    """Each term of these sums beside the position of its sum, or None if they are too many."""
    owners: list[Indices] = [np.zeros(0, np.int64)]
    terms: list[Indices] = [np.zeros(0, np.int64)]
    owner: Indices = np.arange(len(sums))
    parts = sums
    while len(parts):
        splits = is_addition[parts]
        owners.append(owner[~splits])
        terms.append(parts[~splits])
        owner, parts = np.repeat(owner[splits], 2), graph.edges(parts[splits])[1]
        if len(parts) + sum(map(len, terms)) > _MOST_TERMS:
            return None
    return np.concatenate(owners), np.concatenate(terms)
