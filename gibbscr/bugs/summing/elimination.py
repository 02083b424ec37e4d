"""Sum out the states of all groups side by side: the forward-backward algorithm, on expressions.

Going forward, each step gives one more state each of its values. A *configuration* is all that later factors still
need to know of the states so far, such as "alive" or "not yet entered". Those that agree are merged, and those of
probability zero dropped. Going back, each configuration gets the expression for the rest of its history.
"""

from dataclasses import dataclass

import numpy as np

from gibbscr.bugs.algebra.graph import Array, Rewriter, by_value, scrambled, spans
from gibbscr.bugs.algebra.simplify import Simplifier
from gibbscr.bugs.summing.groups import Groups, TooManyStates
from gibbscr.program.circuit import ONE, ZERO, Op

MOST_COMBINATIONS = 20_000
"""Of configurations and values, for one group at one step."""
MOST_WORK = 40_000_000
"""Expressions evaluated at one step, which bounds the memory."""


class Impossible(Exception):
    """No value of a group's states gives these factors a probability. `undefined` if one of them has no value."""

    def __init__(self, factors: Array, undefined: bool) -> None:
        self.factors, self.undefined = factors, undefined


@dataclass(frozen=True)
class Marks:
    """Whole-valued nodes that each depend on one group's states, and the slots to which a draw adds them."""

    nodes: Array
    slots: Array
    groups: Array


@dataclass(frozen=True)
class _Step:
    """A row for each configuration and value, sorted by group."""

    group: Array
    count: Array  # of the values
    weight: Array
    following: Array  # the configuration that it leads to, or -1


def sum_out(groups: Groups, marks: Marks, simplify: Simplifier, most: int = MOST_COMBINATIONS) -> tuple[Array, int]:
    """Each group's likelihood, and the number of distinct groups."""
    same = groups.distinct(marks.nodes, marks.slots, marks.groups)
    chosen = same == np.arange(groups.count)
    return _Summation(groups, chosen, marks, simplify, most).run()[same], int(chosen.sum())


class _Summation:
    def __init__(self, groups: Groups, chosen: Array, marks: Marks, simplify: Simplifier, most: int) -> None:
        self.groups, self.graph, self.chosen, self.simplify, self.most = groups, groups.graph, chosen, simplify, most
        graph, states = groups.graph, groups.states
        self.factors = np.flatnonzero(chosen[groups.of_factor])
        self.marked, self.slots = marks.nodes[chosen[marks.groups]], marks.slots[chosen[marks.groups]]
        self.step_of_state = groups.steps(chosen)
        own = np.flatnonzero(self.step_of_state >= 0)
        leaves, roots = states.leaves[own], np.concatenate([groups.factors[self.factors], self.marked])
        nodes = graph.beneath(roots)
        nodes = nodes[graph.reading(nodes, leaves)[nodes]]

        # A node is evaluated at the step of its last state. One that reads a single state is looked up in a table.
        size = graph.table.size
        self.step, self.group = np.full(size, -1, np.int32), np.full(size, -1, np.int32)
        self.step[leaves], self.group[leaves] = self.step_of_state[own], groups.of_state[own]
        self.holder, first = np.full(size, -1, np.int32), np.full(size, size, np.int32)
        self.holder[leaves] = first[leaves] = leaves
        for op, layer, arguments in graph.layers(nodes):
            if op > Op.STATE:
                self.step[layer], self.group[layer] = (
                    self.step[arguments].max(axis=1),
                    self.group[arguments].max(axis=1),
                )
                self.holder[layer], first[layer] = self.holder[arguments].max(axis=1), first[arguments].min(axis=1)
        self.joint = joint = nodes[self.holder[nodes] != first[nodes]]
        self.holder[joint] = joint
        users, used = graph.edges(joint)
        users, used = users[self.step[used] >= 0], used[self.step[used] >= 0]
        self.until = np.full(size, -1, np.int32)
        np.maximum.at(self.until, self.holder[used], self.step[users])
        single = np.unique(np.concatenate([used, roots]))
        self._tabulate(single[graph.op(self.holder[single]) == Op.THETA], own)
        self.start = np.zeros(size, np.int64)
        self.values = np.zeros(0, np.int32)

    def _tabulate(self, nodes: Array, own: Array) -> None:
        graph, states = self.graph, self.groups.states
        self.levels = np.unique(spans(states.least[own], states.count[own]))
        anonymous, symbol = Rewriter(graph), graph.new_unknowns(1)
        anonymous.replace(states.leaves[own], symbol)
        kinds, inverse = np.unique(anonymous(nodes), return_inverse=True)
        self.kind = np.full(len(self.step), -1, np.int32)
        self.kind[nodes] = inverse
        place = np.zeros(len(self.step), np.int64)
        place[states.leaves] = np.arange(len(states.leaves))
        least, count = (each[place[self.holder[nodes]]] for each in (states.least, states.count))
        self.table = np.zeros((len(kinds) + 1, len(self.levels)), np.int32)
        for k, level in enumerate(self.levels.tolist()):
            given, wanted = Rewriter(graph), np.unique(inverse[(least <= level) & (level < least + count)])
            given.replace(symbol, graph.constant(level))
            self.table[wanted, k] = given(kinds[wanted])

    def _read(self, nodes: Array, row: Array) -> Array:
        """The expression for each node in a row of its group."""
        holder, kind = self.holder[nodes], self.kind[nodes]
        stored = self.values[np.where(holder >= 0, self.start[holder] + row, 0)]
        return np.where(
            kind >= 0, self.table[kind, np.where(kind >= 0, stored, 0)], np.where(holder >= 0, stored, nodes)
        )

    def _rows(self, nodes: Array, rows: Array) -> tuple[Array, Array]:
        """The position of each node beside each row of its group, counted within the group."""
        lengths = rows[self.group[nodes]]
        return np.repeat(np.arange(len(nodes)), lengths), spans(np.zeros(len(nodes), np.int64), lengths)

    def run(self) -> Array:
        graph, groups, steps = self.graph, self.groups, self._forward()
        parts, owners, later = [], [], np.zeros(0, np.int32)
        for step in reversed(steps):
            onward = np.where(step.following >= 0, np.append(later, ONE)[np.minimum(step.following, len(later))], ZERO)
            firsts = np.flatnonzero(spans(np.zeros(len(step.count), np.int64), step.count) == 0)
            later = np.zeros(len(firsts), np.int32)
            for alike in by_value(step.count):
                rows = firsts[alike][:, None] + np.arange(step.count[alike[0]])
                later[alike] = self._mix(step.weight[rows], onward[rows])
            # Where the rest of a history does not depend on what came before, it is a factor of its own.
            least, most = np.full(groups.count, np.iinfo(np.int32).max), np.zeros(groups.count, np.int64)
            np.minimum.at(least, step.group[later != ZERO], later[later != ZERO])
            np.maximum.at(most, step.group, later)
            apart = np.flatnonzero(least == most)
            parts.append(most[apart])
            owners.append(apart)
            later[(least == most)[step.group] & (later != ZERO)] = ONE
        roots = graph.fold_by(Op.MULTIPLY, np.concatenate(parts), np.concatenate(owners), groups.count)
        undefined = graph.reading(graph.beneath(roots), np.array([graph.nan]))
        for group in np.flatnonzero(undefined[roots]):
            if (graph.op(graph.beneath(roots[group])) == Op.SELECT).any():
                break  # a table that a sampled index reads: only the entries that it chooses matter
            raise Impossible(self.undefined[groups.of_factor[self.undefined] == group], True)
        return roots

    def _mix(self, weights: Array, onward: Array) -> Array:
        """A state that makes no difference to what follows sums to 1, and need not be drawn."""
        same = onward.max(axis=1)
        idle = ((onward == same[:, None]) | (weights == ZERO)).all(axis=1)
        idle[idle] = self.simplify.fingerprints.sum_to_one(weights[idle])
        same[~idle] = self.graph.mix(weights[~idle], onward[~idle])
        return np.asarray(same)

    def _forward(self) -> list[_Step]:
        graph, groups, states = self.graph, self.groups, self.groups.states
        total = int(groups.sizes[self.chosen].max())
        factors = groups.factors[self.factors]

        def by_step(steps: Array) -> list[Array]:
            order = np.argsort(steps, kind="stable")
            return np.split(order, np.searchsorted(steps[order], np.arange(total)))[1:]

        schedule = [by_step(self.step_of_state), *(by_step(self.step[x]) for x in (self.joint, factors, self.marked))]
        configurations, source = self.chosen.astype(np.int64), np.zeros(int(self.chosen.sum()), np.int64)
        carried, steps, self.undefined = np.zeros(0, np.int64), [], np.zeros(0, np.int64)
        for k, (now, joint, weighing, marking) in enumerate(zip(*schedule, strict=True)):
            now, joint = now[np.argsort(groups.of_state[now])], self.joint[joint]
            count = np.zeros(groups.count, np.int64)
            count[groups.of_state[now]] = states.count[now]
            rows = configurations * count
            offset = np.cumsum(rows) - rows
            self._require_few(now, rows, np.concatenate([carried, joint]))
            self._advance(carried, now, joint, rows, count, source, np.cumsum(configurations) - configurations)

            which, row = self._rows(factors[weighing], rows)
            weights = self.simplify(self._read(factors[weighing][which], row))
            places = offset[self.group[factors[weighing]][which]] + row
            weight = graph.fold_by(Op.MULTIPLY, weights, places, int(rows.sum()))
            broken = (weights == graph.nan) & (weight[places] != ZERO)
            self.undefined = np.append(self.undefined, self.factors[weighing[np.unique(which[broken])]])
            live, group = weight != ZERO, np.repeat(np.arange(groups.count), rows)
            if len(lost := np.flatnonzero((rows > 0) & (np.bincount(group[live], minlength=groups.count) == 0))):
                guilty = which[(weights == ZERO) & (group[places] == lost[0])]
                raise Impossible(self.factors[weighing[np.unique(guilty)]], False)
            weight = graph.multiply(weight, self._marks(marking, rows, offset, live))

            carried = np.concatenate([carried, states.leaves[now], joint])
            carried = carried[self.until[carried] > k]
            which, row = self._rows(carried, rows)
            keys = scrambled(group)
            held = self.values[self.start[carried][which] + row]
            np.add.at(keys, offset[self.group[carried][which]] + row, scrambled(carried[which] << 32 | held))
            going = np.flatnonzero(live & (groups.sizes[group] > k + 1))
            _, first, inverse = np.unique(keys[going], return_index=True, return_inverse=True)
            following = np.where(live, len(first), -1)  # one past the last stands for the end of a history
            following[going] = np.argsort(np.argsort(first))[inverse]
            kept = going[np.sort(first)]
            owner = np.repeat(np.arange(groups.count), configurations)
            steps.append(_Step(owner, count[owner], weight, following))
            configurations, source = np.bincount(group[kept], minlength=groups.count), kept - offset[group[kept]]
        return steps

    def _require_few(self, now: Array, rows: Array, nodes: Array) -> None:
        states, own = self.groups.states, rows[self.groups.of_state[now]]
        leaf = int(states.leaves[now[np.argmax(own)]])
        if own.max() > self.most:
            fault = f"and the states that it is tied to have over {self.most:,} combinations, which is the limit"
            raise TooManyStates(leaf, fault)
        if rows[self.group[nodes]].sum() > MOST_WORK:
            raise TooManyStates(leaf, f"and its like need over {MOST_WORK:,} operations, which is the limit")

    def _advance(
        self, carried: Array, now: Array, joint: Array, rows: Array, count: Array, source: Array, first: Array
    ) -> None:
        """Lay out this step's rows, and fill them: what is remembered, the new states, and what follows from both."""
        states = self.groups.states
        which, row = self._rows(carried, rows)
        group = self.group[carried][which]
        remembered = self.values[self.start[carried][which] + source[first[group] + row // count[group]]]
        which, row = self._rows(states.leaves[now], rows)
        levels = np.searchsorted(self.levels, states.least[now][which] + row % states.count[now][which])
        nodes = np.concatenate([carried, states.leaves[now], joint])
        lengths = rows[self.group[nodes]]
        self.start[nodes] = np.cumsum(lengths) - lengths
        self.values = np.zeros(lengths.sum(), np.int32)
        self.values[: len(remembered) + len(levels)] = np.concatenate([remembered, levels])
        for op, layer, arguments in self.graph.layers(joint):
            which, row = self._rows(layer, rows)
            made = self.graph.remake(op, self._read(arguments[which], row[:, None]))
            self.values[self.start[layer][which] + row] = made

    def _marks(self, marking: Array, rows: Array, offset: Array, live: Array) -> Array:
        graph, nodes = self.graph, self.marked[marking]
        which, row = self._rows(nodes, rows)
        places = offset[self.group[nodes][which]] + row
        which, row, places = (each[live[places]] for each in (which, row, places))
        values = graph.value(self._read(nodes[which], row))
        if not (np.abs(values) < 2**30).all():
            raise TooManyStates(int(self.groups.states.leaves[0]), "has a sum that cannot be counted")
        order = np.argsort(self.slots[marking][which], kind="stable")  # so that equal products are one node
        marks = graph.mark(self.slots[marking][which], values.astype(np.int32))
        return graph.fold_by(Op.MULTIPLY, marks[order], places[order], len(live))
