"""Write each group's likelihood as an expression in the parameters, with its states summed out.

This is the forward-backward algorithm of a hidden Markov model. It runs once, when the model is compiled, and on
expressions instead of numbers. A *group* is a set of states that are independent of all others given the parameters,
which usually means one animal's. Its states s[1], ..., s[T] are taken one at each *step*, and its likelihood is

    L = sum over s[1], ..., s[T] of  w[1] * w[2] * ... * w[T],

where the *weight* w[t] is the product of the factors of the joint density whose last state is s[t]. In a
Cormack-Jolly-Seber model, w[t] = P(z[t] | z[t-1]) * P(y[t] | z[t]).

The later weights seldom need the whole past. What they do need of it is called the *configuration* c: there just
z[t-1], and in a Jolly-Seber model also whether the animal has yet entered. A configuration together with a value v of
the next state is a *branch*. Each branch has a weight w[t](c, v), and leads to a configuration next(c, v). Then

    rest[T+1](c) = 1,
    rest[t](c)   = sum over v of  w[t](c, v) * rest[t+1](next(c, v)),
    L            = rest[1] of the empty configuration.

The forward pass lists the branches of each step. It drops those whose weight is 0, and merges those that lead to the
same configuration, so that their number stays small. The backward pass builds `rest` from the last step to the first.
For an animal that is seen at time 1 and missed at time 2, it gives phi * (1 - p) + (1 - phi).

All the groups take their steps side by side, so that each array here runs over the branches of all the groups.
Expressions are held as the numbers of their nodes in the graph. Equal expressions have equal numbers, and ZERO and
ONE are the numbers of those two constants. ZERO is the lowest number of all.

`schedule` says which states, factors and marks belong to each step, and `branches` numbers the branches.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask, by_value, offsets, scrambled
from gibbscr.bugs.algebra.simplify import Simplifier
from gibbscr.bugs.summing.branches import Branches, BranchValues
from gibbscr.bugs.summing.groups import Groups, Marks, TooManyStates
from gibbscr.bugs.summing.schedule import Agenda, Schedule
from gibbscr.program.circuit import ONE, ZERO, Op

MOST_BRANCHES = 20_000
"""Of one group at one step. Each is a term of the likelihood, and so is computed in every sweep."""
MOST_EXPRESSIONS = 40_000_000
"""Held for all the branches of one step. Building so many takes a few gigabytes."""
_LARGEST_MARK = 2**30  # the circuit stores a mark's value as a 32-bit integer

_DEAD_END = -1
"""In place of the next configuration, for a branch whose weight is 0."""


class Impossible(Exception):
    """No value of a group's states gives these factors a probability. `undefined` if one of them is NaN."""

    def __init__(self, factors: Indices, undefined: bool) -> None:
        self.factors, self.undefined = factors, undefined


class Likelihoods(NamedTuple):
    nodes: Indices
    """For each group."""
    distinct: int
    """How many of the groups differ from one another."""


def sum_out(groups: Groups, marks: Marks, simplify: Simplifier, most_branches: int = MOST_BRANCHES) -> Likelihoods:
    """Groups that are alike, such as animals with the same history, are summed only once."""
    first_alike = groups.first_alike(marks)
    is_summed = first_alike == np.arange(groups.count)
    forward = _ForwardPass(Schedule(groups, is_summed, marks), simplify, most_branches)
    steps, undefined_factors = forward.run(), forward.undefined_factors
    del forward  # it holds several arrays as long as the graph
    likelihoods = _backward_pass(groups, steps, simplify)
    _require_defined(groups, likelihoods, undefined_factors)
    return Likelihoods(likelihoods[first_alike], int(is_summed.sum()))


@dataclass(frozen=True)
class _Step:
    """What the backward pass needs to know of one step. The branches of a configuration lie side by side."""

    group: Indices
    """For each configuration."""
    value_count: Indices
    """For each configuration, the number of its branches."""
    weight: Indices
    """For each branch, w[t](c, v)."""
    leads_to: Indices
    """For each branch, next(c, v): its place among the configurations of the next step, or _DEAD_END. The place just
    past the last configuration stands for a history that is complete."""


class _ForwardPass:
    def __init__(self, schedule: Schedule, simplify: Simplifier, most_branches: int) -> None:
        self.schedule, self.simplify, self.most_branches = schedule, simplify, most_branches
        self.groups, self.graph = schedule.groups, schedule.groups.graph
        self.values = BranchValues(schedule)
        self.undefined_factors: Indices = np.zeros(0, np.int64)
        """Those that are NaN in some possible branch, as when a state is used as an index and is out of range."""

    def run(self) -> list[_Step]:
        groups, schedule = self.groups, self.schedule
        # Before the first step, each group has one configuration, in which nothing is remembered.
        configuration_count: Indices = schedule.is_summed.astype(np.int64)
        # For each configuration, one branch of the step before that led to it, counted within its group.
        origin: Indices = np.zeros(configuration_count.sum(), np.int64)
        # The states, and the expressions in several states, whose values make up a configuration.
        remembered: Indices = np.zeros(0, np.int64)
        steps = []
        for step, agenda in enumerate(schedule.agendas()):
            # Give the next state of each group all its values, in each configuration.
            value_count = np.zeros(groups.count, np.int64)
            value_count[groups.of_state[agenda.states]] = groups.states.count[agenda.states]
            branches = Branches(configuration_count, value_count)
            self._require_few(branches, agenda, remembered)
            self.values.advance(branches, origin, remembered, agenda)

            # Weigh the branches.
            weight = self._weights(branches, agenda.factors)
            is_possible = weight != ZERO
            weight = self.graph.multiply(weight, self._marks(branches, agenda.marks, is_possible))

            # Forget what no later step reads. Branches that agree on all the rest lead to one configuration.
            known = np.concatenate([remembered, groups.states.leaves[agenda.states], agenda.joint_nodes])
            remembered = known[schedule.last_use[known] > step]
            has_more_states = groups.sizes[branches.group] > step + 1
            going_on = np.flatnonzero(is_possible & has_more_states)
            examples, configuration = self._merge(branches, going_on, remembered)
            history_complete = len(examples)  # the place just past the last configuration
            leads_to = np.where(is_possible, history_complete, _DEAD_END)
            leads_to[going_on] = configuration

            group_of_configuration = np.repeat(np.arange(groups.count), configuration_count)
            steps.append(_Step(group_of_configuration, value_count[group_of_configuration], weight, leads_to))
            configuration_count = np.bincount(branches.group[examples], minlength=groups.count)
            origin = examples - branches.first[branches.group[examples]]
        return steps

    def _weights(self, branches: Branches, factors: Indices) -> Indices:
        """For each branch, the product of the factors that this step completes."""
        nodes = self.groups.factors[factors]
        # There is a term for each pair of a factor and a branch of its group: the factor's value in that branch.
        pairs = branches.pairs(self.schedule.group_of[nodes])
        terms = self.simplify(self.values.read(nodes[pairs.item], pairs.place))
        weight = self.graph.fold_by(Op.MULTIPLY, terms, pairs.branch, branches.total)
        is_possible = weight != ZERO

        is_undefined = (terms == self.graph.nan) & is_possible[pairs.branch]
        self.undefined_factors = np.append(self.undefined_factors, factors[np.unique(pairs.item[is_undefined])])
        possible_count = np.bincount(branches.group[is_possible], minlength=self.groups.count)
        stranded_groups = np.flatnonzero((branches.count > 0) & (possible_count == 0))
        if len(stranded_groups):
            is_to_blame = (terms == ZERO) & (branches.group[pairs.branch] == stranded_groups[0])
            raise Impossible(factors[np.unique(pairs.item[is_to_blame])], undefined=False)
        return weight

    def _marks(self, branches: Branches, marks: Marks, is_possible: Mask) -> Indices:
        """For each branch, the product of its marks.

        A mark equals 1, and so leaves the likelihood alone. When the states are drawn, an animal that takes the branch
        adds the mark's value to a counter. That is how N, or one animal's z, is recorded.
        """
        pairs = branches.pairs(self.schedule.group_of[marks.nodes])
        pairs = pairs.where(is_possible[pairs.branch])
        amounts = self.graph.value(self.values.read(marks.nodes[pairs.item], pairs.place))
        if not (np.abs(amounts) < _LARGEST_MARK).all():
            raise TooManyStates(int(self.groups.states.leaves[0]), "has a sum that cannot be counted")
        slots = marks.slots[pairs.item]
        nodes = self.graph.mark(slots, amounts.astype(np.int32))
        by_slot = np.argsort(slots, kind="stable")  # multiplied in one order, equal products are one node
        return self.graph.fold_by(Op.MULTIPLY, nodes[by_slot], pairs.branch[by_slot], branches.total)

    def _merge(self, branches: Branches, going_on: Indices, remembered: Indices) -> tuple[Indices, Indices]:
        """The configurations of the next step: one example branch for each, and the one that each branch leads to.

        Two branches lead to the same one if they have the same group, and the same value for each remembered node.
        That is tested by a hash of 64 bits, which is the sum of a hash for the group and one for each node and value.
        """
        pairs = branches.pairs(self.schedule.group_of[remembered])
        nodes = remembered[pairs.item]
        node_and_value = nodes << 32 | self.values.stored(nodes, pairs.place)
        hashes = scrambled(branches.group)
        np.add.at(hashes, pairs.branch, scrambled(node_and_value))
        _, first_seen, hash_of_branch = np.unique(hashes[going_on], return_index=True, return_inverse=True)
        # The configurations are numbered as they first appear, which keeps those of a group together.
        in_order = np.argsort(first_seen)
        configuration_of_hash = np.empty_like(in_order)
        configuration_of_hash[in_order] = np.arange(len(in_order))
        return going_on[first_seen[in_order]], configuration_of_hash[hash_of_branch]

    def _require_few(self, branches: Branches, agenda: Agenda, remembered: Indices) -> None:
        branch_counts = branches.count[self.groups.of_state[agenda.states]]
        worst_state = int(self.groups.states.leaves[agenda.states[np.argmax(branch_counts)]])
        if branch_counts.max() > self.most_branches:
            fault = f"and the states that it is tied to have over {self.most_branches:,} combinations"
            raise TooManyStates(worst_state, f"{fault}, which is the limit")
        held = np.concatenate([remembered, agenda.joint_nodes])
        if branches.count[self.schedule.group_of[held]].sum() > MOST_EXPRESSIONS:
            fault = f"and its like need over {MOST_EXPRESSIONS:,} operations"
            raise TooManyStates(worst_state, f"{fault}, which is the limit")


def _backward_pass(groups: Groups, steps: list[_Step], simplify: Simplifier) -> Indices:
    """Each group's likelihood, as the product of the factors that are split off on the way."""
    factors, owners = [], []
    rest: Indices = np.zeros(0, np.int32)  # for each configuration of the step that was last done
    for step in reversed(steps):
        rest_or_end = np.append(rest, ONE)
        onward = np.where(step.leads_to == _DEAD_END, ZERO, rest_or_end[step.leads_to])
        rest = _sum_branches(step, onward, simplify)

        # If the rest of a history is the same in all configurations, as it is after a capture, then it is a factor of
        # the likelihood. Splitting it off lets different histories share it, as the cells of an m-array do.
        has_one_rest, common_rest = _common_rest(step, rest, groups.count)
        factors.append(common_rest[has_one_rest])
        owners.append(np.flatnonzero(has_one_rest))
        is_split_off = has_one_rest[step.group] & (rest != ZERO)
        rest[is_split_off] = ONE
    # The first step has a single configuration, so that its rest was split off too, and nothing is left over.
    return groups.graph.fold_by(Op.MULTIPLY, np.concatenate(factors), np.concatenate(owners), groups.count)


def _sum_branches(step: _Step, onward: Indices, simplify: Simplifier) -> Indices:
    """For each configuration, the sum over its branches of weight * onward."""
    first_branch = offsets(step.value_count)
    rest = np.zeros(len(first_branch), np.int32)
    for configurations in by_value(step.value_count):  # those with equally many branches make a matrix
        branch = first_branch[configurations, None] + np.arange(step.value_count[configurations[0]])
        weights, onwards = step.weight[branch], onward[branch]

        # A state need not be summed if all its values have the same future, and their weights add up to 1.
        # Dead ends have the future ZERO, so where all the other futures agree, the highest node is the common one.
        sums = onwards.max(axis=1)
        is_irrelevant = ((onwards == sums[:, None]) | (weights == ZERO)).all(axis=1)
        is_irrelevant[is_irrelevant] = simplify.fingerprints.sum_to_one(weights[is_irrelevant])
        sums[~is_irrelevant] = simplify.graph.mix(weights[~is_irrelevant], onwards[~is_irrelevant])
        rest[configurations] = sums
    return rest


def _common_rest(step: _Step, rest: Indices, group_count: int) -> tuple[Mask, Indices]:
    """For each group, whether all its configurations whose rest is not 0 have the same rest; and that rest."""
    is_possible = rest != ZERO
    # Equal expressions have equal numbers, so a group's rests all agree if the lowest number is also the highest.
    lowest_node, highest_node = np.full(group_count, np.iinfo(np.int32).max), np.full(group_count, ZERO)
    np.minimum.at(lowest_node, step.group[is_possible], rest[is_possible])
    np.maximum.at(highest_node, step.group[is_possible], rest[is_possible])
    return lowest_node == highest_node, highest_node


def _require_defined(groups: Groups, likelihoods: Indices, undefined_factors: Indices) -> None:
    """Refuse a likelihood that is NaN whatever the parameters are."""
    graph = groups.graph
    reads_nan = np.flatnonzero(graph.reads(likelihoods, np.array([graph.nan])))
    if len(reads_nan):
        group = reads_nan[0]
        # A table that is read by a sampled index has a NaN for an index out of range, which may never be chosen.
        may_avoid_it = (graph.op(graph.ancestors(likelihoods[group])) == Op.SELECT).any()
        if not may_avoid_it:
            raise Impossible(undefined_factors[groups.of_factor[undefined_factors] == group], undefined=True)
