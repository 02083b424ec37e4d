"""Decide what is done with each stochastic node: it is observed, summed out, sampled, or only predicted.

An unknown on which no data depend is predicted. Of the others, a discrete one with few values is summed out, unless
that would be slow or would mix badly. Every choice gives the same posterior, so that the rules here affect speed alone.
"""

from dataclasses import dataclass

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask, concatenated
from gibbscr.bugs.algebra.graph import Graph
from gibbscr.bugs.algebra.ranges import Ranges
from gibbscr.bugs.structure.dependence import Ancestry, among, components, leaves_of
from gibbscr.bugs.structure.validity import validity_constraints
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.program.circuit import Op

MOST_VALUES = 100
"""A discrete unknown with more possible values is a count, and is not summed out value by value."""
_FEW_VALUES = 10  # a population count has more, and what is added up of several would have too many combinations
_MANY_STATES = 400  # more than an animal has, so that something which many animals share must join them
_MANY_CHILDREN = 30  # stochastic nodes for each unknown of a variable, from which it counts as shared
_LARGE_SHARE = 1 / 8  # of all the stochastic nodes: more than one animal has
_INDEX_CHILDREN = 5  # observed nodes for each unknown of a group, from which these may be model indices


@dataclass(frozen=True)
class Roles:
    """The stochastic nodes, by what is done with them."""

    observed: list[Batch]
    summed: list[Batch]
    sampled: list[Batch]
    predicted: list[Batch]
    """No observed node depends on these, and they are drawn for kept draws only."""


def assign_roles(
    ancestry: Ancestry, ranges: Ranges, monitored: list[Indices], unsummed: frozenset[str], as_written: bool
) -> Roles:
    """No variable that `unsummed` names is summed out. Also tells `ranges` the support of every unknown.

    The constraints of valid parameters are added to the model `as_written`. A rewritten one has them already.
    """
    graph, unknown = ancestry.model.graph, ancestry.unknown
    observed = [batch for batch in ancestry.model.batches if batch.observed]
    is_wanted = ancestry.informing(monitored)
    # I(,) is evidence about a node's parameters. A node with T(,) is sampled, as it cannot be drawn directly.
    bounded = [batch.x.nodes[is_wanted[batch.x.nodes] | (not batch.truncated)] for batch in unknown if batch.bounds]
    is_informed = ancestry.informing([*(batch.reads for batch in observed), *bounded])
    if as_written and (constraints := validity_constraints(graph, unknown, is_informed)):
        observed += constraints
        is_informed = ancestry.informing([*(batch.reads for batch in observed), *bounded])
    informed = among(unknown, is_informed)
    predicted = among(unknown, is_wanted & ~is_informed[: len(is_wanted)])
    _set_ranges(ancestry, ranges, informed)

    discrete = leaves_of([batch for batch in informed if batch.discrete])
    least, most = ranges(discrete).T
    is_summed = np.zeros(graph.table.size, bool)
    is_summed[discrete] = most - least < MOST_VALUES
    is_summed[leaves_of([batch for batch in informed if batch.variable.name in unsummed])] = False
    many_valued = discrete[most - least >= _FEW_VALUES]
    is_summed[_counts(graph, [*observed, *informed], np.flatnonzero(is_summed), many_valued)] = False
    while len(shared := _shared_by_animals(graph, [*observed, *informed], np.flatnonzero(is_summed))):
        is_summed[shared] = False
    is_summed[_model_indices(graph, observed, informed, np.flatnonzero(is_summed), many_valued)] = False
    return Roles(observed, among(informed, is_summed), among(informed, ~is_summed), predicted)


def _set_ranges(ancestry: Ancestry, ranges: Ranges, unknown: list[Batch]) -> None:
    """A count whose support depends on other unknowns, as in dbin(p, N), takes its range from theirs."""
    with_known_support, others = [], []
    for batch in unknown:
        lower, upper = (end.number for end in batch.support())
        ranges.set(batch.x.nodes, lower, upper)
        if batch.discrete and np.isnan([lower, upper]).any():
            others.append(batch)
        elif batch.discrete:
            with_known_support.append(batch)
    for batch in (*with_known_support, *ancestry.in_order(others)):
        lower_end, upper_end = batch.support()
        least, most = np.ceil(ranges(lower_end.nodes)[:, 0]), np.floor(ranges(upper_end.nodes)[:, 1])
        ranges.set(batch.x.nodes, least, most)
        if (least > most).any():
            fault = "has no possible value. Check its parameters and bounds."
            raise ancestry.model.error(batch, int(np.argmax(least > most)), fault)


def _families(batches: list[Batch]) -> list[Indices]:
    """A row for each stochastic node, with the node and its parents."""
    return [np.column_stack([batch.x.nodes, batch.parents]) for batch in batches]


def _counts(graph: Graph, batches: list[Batch], states: Indices, many_valued: Indices) -> Indices:
    """The states with many values that serve as numbers and not as indices, where a group has several of them."""
    is_many_valued = np.isin(states, many_valued)
    if not is_many_valued.any():
        return states[:0]
    parents = concatenated(batch.parents for batch in batches)
    users, arguments = graph.edges(graph.ancestors(parents))
    numbers = np.append(arguments[~np.isin(graph.op(users), (Op.EQUAL, Op.LOOK_UP))], parents)  # these take indices
    group, _ = components(graph, states, _families(batches))
    has_several: Mask = np.bincount(group, is_many_valued)[group] > 1
    return np.asarray(states[is_many_valued & np.isin(states, numbers) & has_several])


def _shared_by_animals(graph: Graph, batches: list[Batch], states: Indices) -> Indices:
    """The discrete unknowns that join many animals into one group: in a large group, the variable with the fewest."""
    if not len(states):
        return states
    names = list(dict.fromkeys(batch.variable.name for batch in batches))
    variable_of = np.zeros(graph.table.size, int)
    for batch in batches:
        variable_of[batch.x.nodes] = names.index(batch.variable.name)
    group, group_of_nodes = components(graph, states, _families(batches))
    children = np.bincount(np.concatenate(group_of_nodes) + 1)[1:]  # the stochastic nodes that read each group
    is_large = (np.bincount(group) > _MANY_STATES) | (children > _LARGE_SHARE * sum(map(len, batches)))

    _, pair, pair_sizes = np.unique(group * len(names) + variable_of[states], return_inverse=True, return_counts=True)
    of_same_variable = pair_sizes[pair]  # for each state, how many of its variable are in its group
    fewest = np.full(len(children), len(states))
    np.minimum.at(fewest, group, of_same_variable)
    has_many_children = children[group] >= _MANY_CHILDREN * of_same_variable
    return np.asarray(states[is_large[group] & (of_same_variable == fewest[group]) & has_many_children])


def _model_indices(
    graph: Graph, observed: list[Batch], unknown: list[Batch], states: Indices, many_valued: Indices
) -> Indices:
    """A few unknowns with few values on which most of the data depend, and which so choose among models.

    Summed out, they would leave a posterior with an arm for each model, between which a chain could seldom pass.
    Sampled, they get jumps. Where all else is discrete too, summing out is exact and costs nothing.
    """
    are_animals = len(states) > _MANY_STATES  # among which `_shared_by_animals` has looked already
    if not len(states) or not observed or are_animals or all(batch.discrete for batch in unknown):
        return states[:0]
    group, group_of_nodes = components(graph, states, _families([*observed, *unknown]))
    sizes = np.bincount(group)
    children = np.bincount(np.concatenate(group_of_nodes[: len(observed)]) + 1, minlength=len(sizes) + 1)[1:]
    has_few_values = np.bincount(group, np.isin(states, many_valued)) == 0
    has_most_data = 2 * children > sum(map(len, observed))
    chooses = has_few_values & has_most_data & (children >= _INDEX_CHILDREN * sizes)
    return np.asarray(states[chooses[group]])
