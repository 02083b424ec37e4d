"""What depends on what: cycles, the nodes that the data inform, and the states that belong to one animal."""

from dataclasses import dataclass

import numpy as np

from gibbscr.bugs.algebra.arrays import by_value, spans
from gibbscr.bugs.algebra.graph import Array, Graph
from gibbscr.bugs.algebra.ranges import Ranges
from gibbscr.bugs.structure.validity import validity_constraints
from gibbscr.bugs.unrolling.nodes import Batch, Unrolled
from gibbscr.bugs.unrolling.unroll import cycle
from gibbscr.program.circuit import Op

MOST_VALUES = 100
"""A discrete unknown with more possible values is a count, which is sampled and not summed out."""
_MOST_GENERATIONS = 3000
_FEW_VALUES = 10  # a population count has more, and what is added up of several would have too many combinations
_MANY_STATES = 400  # more than an animal has, so that something which many animals share must join them
_MANY_CHILDREN = 30  # stochastic nodes for each unknown of a variable, from which it counts as shared
_INDEX_CHILDREN = 5  # observed nodes for each unknown of a group, from which these may be model indices
_LARGE_SHARE = 1 / 8  # of all the stochastic nodes: more than one animal has


def joined(count: int, a: Array, b: Array) -> Array:
    """The connected components of so many points, given edges, each labelled by its least point."""
    label = np.arange(count)
    while len(apart := np.flatnonzero(label[a] != label[b])):
        a, b = a[apart], b[apart]
        label[np.maximum(label[a], label[b])] = np.minimum(label[a], label[b])
        while (label[label] != label).any():
            label = label[label]
    return label


def components(graph: Graph, states: Array, bundles: list[Array]) -> tuple[Array, list[Array]]:
    """Number the groups of states that rows of nodes join. Returns each state's group, and each row's, or -1."""
    some = np.full(graph.table.size, -1, np.int32)
    some[states] = np.arange(len(states))
    edges: list[Array] = [np.zeros((2, 0), np.int32)]

    def join(nodes: Array) -> Array:
        own = some[nodes]
        greatest = own.max(axis=1, initial=-1)
        row, column = np.nonzero((own >= 0) & (own != greatest[:, None]))
        edges.append(np.stack([own[row, column], greatest[row]]))
        return np.asarray(greatest)

    for op, own, arguments in graph.layers(graph.ancestors(np.concatenate([[], *(b.ravel() for b in bundles)]))):
        if op > Op.STATE:
            some[own] = join(arguments)
    rows = [join(bundle) for bundle in bundles]
    group = np.append(np.unique(joined(len(states), *np.concatenate(edges, axis=1)), return_inverse=True)[1], -1)
    return group[:-1], [group[row] for row in rows]


class Ancestry:
    """The graph with an edge from each unknown to its parameters and bounds."""

    def __init__(self, model: Unrolled) -> None:
        self.model, graph = model, model.graph
        self.unknown = [batch for batch in model.batches if not batch.observed]
        leaves = np.concatenate([[], *(np.repeat(b.x.nodes, b.parents.shape[1]) for b in self.unknown)]).astype(int)
        parents = np.concatenate([[], *(batch.parents.ravel() for batch in self.unknown)]).astype(int)
        self.size = graph.table.size
        above, below = graph.edges(graph.ancestors(parents))
        above, below = np.concatenate([above, leaves]), np.concatenate([below, parents])
        self.above, self.below = (ends[~graph.fixed(below)] for ends in (above, below))
        self.depth = self._depths()

    def _onwards(self, sources: Array, targets: Array) -> tuple[Array, Array]:
        counts = np.bincount(sources, minlength=self.size)
        return np.append(0, np.cumsum(counts)), targets[np.argsort(sources, kind="stable")]

    def _depths(self) -> Array:
        """The most unknowns on any way down from each node (Kahn's algorithm)."""
        start, users = self._onwards(self.below, self.above)
        left, depth = np.bincount(self.above, minlength=self.size), np.zeros(self.size, np.int32)
        front, unknown = np.flatnonzero((left == 0) & (np.diff(start) > 0)), self.model.graph.table.op == Op.THETA
        while len(front):
            counts = start[front + 1] - start[front]
            reached = users[spans(start[front], counts)]
            np.maximum.at(depth, reached, np.repeat(depth[front], counts) + unknown[reached])
            reached, times = np.unique(reached, return_counts=True)
            if len(deep := reached[depth[reached] > _MOST_GENERATIONS]):
                fault = f"follows {_MOST_GENERATIONS:,} unknowns that each depend on the last, which is the limit."
                raise self.model.error(*self.model.owner(deep[0]), fault)
            left[reached] -= times
            front = reached[left[reached] == 0]
        if left.any():
            follows = np.zeros(self.size, int)
            follows[self.above[left[self.below] > 0]] = self.below[left[self.below] > 0]
            path, node = dict[int, int](), int(np.argmax(left > 0))
            while node not in path:
                path[node], node = len(path), int(follows[node])
            leaves = [leaf for leaf in list(path)[path[node] :] if self.model.graph.op(leaf) == Op.THETA]
            raise cycle(self.model.code, [(b.line, b.label(k)) for b, k in map(self.model.owner, leaves[:8])])
        return depth

    def informing(self, nodes: list[Array]) -> Array:
        """For each node of the graph, whether one of these depends on it."""
        start, parents = self._onwards(self.above, self.below)
        found = np.zeros(self.model.graph.table.size, bool)
        front = self.model.graph.ancestors(np.concatenate([[], *(each.ravel() for each in nodes)]))
        while len(front):
            found[front] = True
            front = front[front < self.size]
            front = parents[spans(start[front], start[front + 1] - start[front])]
            front = np.unique(front[~found[front]])
        return found

    def generations(self, batches: list[Batch]) -> list[list[Batch]]:
        """The same nodes, in parts that depend only on those of earlier lists."""
        found: dict[int, list[Batch]] = {}
        for batch in batches:
            for part in by_value(depth := self.depth[batch.x.nodes]):
                found.setdefault(depth[part[0]], []).append(batch[part])
        return [found[depth] for depth in sorted(found)]

    def in_order(self, batches: list[Batch]) -> list[Batch]:
        return [batch for generation in self.generations(batches) for batch in generation]


def among(batches: list[Batch], chosen: Array) -> list[Batch]:
    """The unknowns that `chosen` marks."""
    return [batch[np.flatnonzero(chosen[batch.x.nodes])] for batch in batches if chosen[batch.x.nodes].any()]


def leaves_of(batches: list[Batch]) -> Array:
    return np.concatenate([np.zeros(0, np.int32), *(batch.x.nodes for batch in batches)])


@dataclass(frozen=True)
class Roles:
    """The stochastic nodes, by what is done with them."""

    observed: list[Batch]
    summed: list[Batch]
    sampled: list[Batch]
    predicted: list[Batch]
    """No observed node depends on these, and they are drawn for kept draws only."""


def assign_roles(
    ancestry: Ancestry, ranges: Ranges, monitored: list[Array], unsummed: frozenset[str], as_written: bool
) -> Roles:
    """No variable that `unsummed` names is summed out. Also tells `ranges` the support of every unknown.

    The constraints of valid parameters are added to the model `as_written`. A rewritten one has them already.
    """
    model, unknown = ancestry.model, ancestry.unknown
    observed = [batch for batch in model.batches if batch.observed]
    wanted = ancestry.informing(monitored)
    # I(,) is evidence about a node's parameters. A node with T(,) is sampled, as it cannot be drawn directly.
    cut = [batch.x.nodes[wanted[batch.x.nodes] | (not batch.truncated)] for batch in unknown if batch.bounds]
    informed = ancestry.informing([*(batch.reads for batch in observed), *cut])
    if as_written and (constraints := validity_constraints(model.graph, unknown, informed)):
        observed += constraints
        informed = ancestry.informing([*(batch.reads for batch in observed), *cut])
    wanted, informed = (np.pad(mask, (0, model.graph.table.size - len(mask))) for mask in (wanted, informed))
    needed = among(unknown, informed)

    open_ended = []
    for batch in needed:
        lower, upper = (end.number for end in batch.support())
        ranges.set(batch.x.nodes, np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper))
        if batch.discrete:
            open_ended.append(batch)
    known = [batch for batch in open_ended if not np.isnan([end.number for end in batch.support()]).any()]
    for batch in (*known, *ancestry.in_order([batch for batch in open_ended if batch not in known])):
        least, most = (ranges(end.nodes)[:, k] for k, end in enumerate(batch.support()))
        ranges.set(batch.x.nodes, np.ceil(least), np.floor(most))
        if (empty := np.ceil(least) > np.floor(most)).any():
            raise model.error(batch, int(np.argmax(empty)), "has no possible value. Check its parameters and bounds.")

    summed, discrete = np.zeros_like(informed), leaves_of(open_ended)
    summed[discrete] = np.diff(ranges(discrete))[:, 0] < MOST_VALUES
    summed[leaves_of([batch for batch in open_ended if batch.variable.name in unsummed])] = False
    wide = discrete[np.diff(ranges(discrete))[:, 0] >= _FEW_VALUES]
    _leave_counts(model.graph, [*observed, *needed], summed, wide)
    _leave_shared(model.graph, [*observed, *needed], summed)
    _leave_model_indices(model.graph, observed, needed, summed, wide)
    return Roles(observed, among(needed, summed), among(needed, ~summed), among(unknown, wanted & ~informed))


def _bundles(batches: list[Batch]) -> list[Array]:
    return [np.column_stack([batch.x.nodes, batch.parents]) for batch in batches]


def _leave_counts(graph: Graph, batches: list[Batch], summed: Array, wide: Array) -> None:
    """Unmark those with many values that serve as numbers and not as indices, unless one is alone in its group."""
    if not len(wide := wide[summed[wide]]):
        return
    parents = np.concatenate([batch.parents.ravel() for batch in batches])
    users, used = graph.edges(graph.ancestors(parents))
    states = np.flatnonzero(summed)
    counts = np.isin(states, np.intersect1d(wide, np.append(used[graph.op(users) != Op.EQUAL], parents)))
    group = components(graph, states, _bundles(batches))[0]
    summed[states[counts & (np.bincount(group, np.isin(states, wide))[group] > 1)]] = False


def _leave_shared(graph: Graph, batches: list[Batch], summed: Array) -> None:
    """Unmark the discrete unknowns that many animals share: in a large group, the variable that has the fewest."""
    names = list(dict.fromkeys(batch.variable.name for batch in batches))
    variable = np.zeros(len(summed), int)
    for batch in batches:
        variable[batch.x.nodes] = names.index(batch.variable.name)
    bundles = _bundles(batches)
    while len(states := np.flatnonzero(summed)):
        group, rows = components(graph, states, bundles)
        children = np.bincount(np.concatenate(rows) + 1)[1:]
        large = (np.bincount(group) > _MANY_STATES) | (children > _LARGE_SHARE * sum(map(len, batches)))
        _, own, counts = np.unique(group * len(names) + variable[states], return_inverse=True, return_counts=True)
        fewest = np.full(len(children), len(states))
        np.minimum.at(fewest, group, counts[own])
        shared = large[group] & (counts[own] == fewest[group]) & (children[group] >= _MANY_CHILDREN * counts[own])
        if not shared.any():
            return
        summed[states[shared]] = False


def _leave_model_indices(graph: Graph, observed: list[Batch], unknown: list[Batch], summed: Array, wide: Array) -> None:
    """Unmark a few unknowns with few values on which most of the data depend, and so choose among models.

    Summed out, they would leave a posterior with an arm for each model, between which a chain could seldom pass.
    Sampled, they get jumps. Where all else is discrete too, summing out is exact and costs nothing.
    """
    states = np.flatnonzero(summed)
    if not len(states) or not observed or all(batch.discrete for batch in unknown):
        return
    seen = sum(map(len, observed))
    if len(states) > _MANY_STATES:  # these are animals, among which `_leave_shared` has looked already
        return
    group, rows = components(graph, states, _bundles([*observed, *unknown]))
    sizes = np.bincount(group)
    children = np.bincount(np.concatenate(rows[: len(observed)]) + 1, minlength=len(sizes) + 1)[1:]
    narrow = np.bincount(group, np.isin(states, wide)) == 0
    chooses = narrow & (2 * children > seen) & (children >= _INDEX_CHILDREN * sizes)
    summed[states[chooses[group]]] = False
