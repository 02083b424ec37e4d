"""Derived nodes that read the states. A sum over animals, such as N, is counted without drawing each one's path."""

from dataclasses import dataclass

import numpy as np

from gibbscr.bugs.algebra.graph import Array, Rewriter
from gibbscr.bugs.summing.elimination import Marks
from gibbscr.bugs.summing.groups import Groups
from gibbscr.program.circuit import Op

_FEWEST_GROUPS = 5  # a sum over fewer is one animal's, and counting it apart would make every animal distinct
_MOST_TERMS = 20_000_000
_WHOLE = (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.MINIMUM, Op.MAXIMUM, Op.ABS, Op.SELECT, Op.DOT)
_ROUNDED = (Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.FLOOR, Op.ROUND)
_NONE, _MANY = -1, -2


@dataclass(frozen=True)
class Recording:
    marks: Marks
    nodes: Array
    """The derived nodes in terms of what is recorded. A STATE reads the row that has its group's number."""
    by_animal: Array
    """For each of them, whether it needs the paths of single animals."""


def record(groups: Groups, derived: Array, tally: bool) -> Recording:
    graph, states = groups.graph, groups.states
    rewrite = Rewriter(graph)
    sums, slots, terms, owners = _sums(groups, derived) if tally else [np.zeros(0, np.int64)] * 4
    counted = owners >= 0
    stop = np.zeros(graph.table.size, bool)
    stop[sums] = True
    read = np.isin(states.leaves, graph.beneath(np.concatenate([derived, terms[~counted]]), stop))
    own = len(sums) + groups.rank[read]
    paths = graph.state(groups.of_state[read], own)
    rewrite.replace(states.leaves[read], paths)
    # What is left of a sum may hold another, which was made before it.
    totals = graph.total(np.arange(len(sums)))
    plain = ~np.isin(np.arange(len(sums)), slots[~counted])
    rewrite.replace(sums[plain], totals[plain])
    for slot in np.flatnonzero(~plain):
        rewrite.replace(
            sums[slot], graph.add(totals[slot], graph.fold(Op.ADD, rewrite(terms[~counted & (slots == slot)])))
        )
    nodes = rewrite(derived)
    parts = (terms[counted], states.leaves[read]), (slots[counted], own), (owners[counted], groups.of_state[read])
    return Recording(Marks(*map(np.concatenate, parts)), nodes, graph.reading(graph.beneath(nodes), paths)[nodes])


def _sums(groups: Groups, derived: Array) -> list[Array]:
    """The sums worth counting; and for each of their terms its sum's slot, its node, and its group or -1."""
    graph, states = groups.graph, groups.states
    nodes = graph.beneath(derived)
    group = np.full(graph.table.size, _NONE, np.int32)  # _MANY also for whatever reads a parameter
    whole, reads = np.zeros(graph.table.size, bool), graph.reading(nodes, states.leaves)
    for op, own, arguments in graph.layers(nodes):
        if op == Op.CONSTANT:
            whole[own] = ~(np.abs(graph.value(own) - np.floor(graph.value(own))) > 0)
        elif op <= Op.STATE or op >= Op.RANDOM_UNIFORM:
            group[own] = _MANY
            group[states.leaves], whole[states.leaves] = groups.of_state, True
        else:
            each = group[arguments]
            one = each.max(axis=1)
            group[own] = np.where(((each == one[:, None]) | (each == _NONE)).all(axis=1), one, _MANY)
            whole[own] = op in _ROUNDED or (op in _WHOLE and whole[arguments].all(axis=1))
    adds = np.zeros(graph.table.size, bool)
    adds[nodes] = (graph.op(nodes) == Op.ADD) & (group[nodes] == _MANY) & reads[nodes]
    users, used = graph.edges(nodes)
    sums = np.unique(np.concatenate([derived, used[~adds[users]]]))
    sums = sums[adds[sums]]

    slots, terms, found = np.arange(len(sums)), sums, [np.zeros((2, 0), np.int64)]
    while len(terms):
        found.append(np.stack([slots, terms])[:, ~adds[terms]])
        slots, terms = np.repeat(slots[adds[terms]], 2), graph.edges(terms[adds[terms]])[1]
        if len(terms) + sum(each.shape[1] for each in found) > _MOST_TERMS:
            return [np.zeros(0, np.int64)] * 4
    slots, terms = np.concatenate(found, axis=1)
    owners = np.where(whole[terms] & (group[terms] >= 0), group[terms], -1).astype(np.int64)
    pairs = np.unique((slots * groups.count + owners)[owners >= 0])
    worthwhile = np.bincount(pairs // max(groups.count, 1), minlength=len(sums)) >= _FEWEST_GROUPS
    kept = worthwhile[slots]
    return [sums[worthwhile], (np.cumsum(worthwhile) - 1)[slots[kept]], terms[kept], owners[kept]]
