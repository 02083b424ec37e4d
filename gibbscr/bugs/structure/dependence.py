"""What depends on what: cycles, the nodes that the data inform, and the groups of states that factors join."""

from dataclasses import dataclass

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask, by_value, concatenated, spans
from gibbscr.bugs.algebra.graph import Graph
from gibbscr.bugs.unrolling.nodes import Batch, Unrolled
from gibbscr.bugs.unrolling.unroll import cycle
from gibbscr.errors import ModelError
from gibbscr.program.circuit import Op

_MOST_GENERATIONS = 3000  # each is a step of several passes, which costs some milliseconds however small it is
_MOST_IN_CYCLE = 8  # nodes that are looked up for a message


def leaves_of(batches: list[Batch]) -> Indices:
    return np.concatenate([np.zeros(0, np.int32), *(batch.x.nodes for batch in batches)])


def among(batches: list[Batch], chosen: Mask) -> list[Batch]:
    """The unknowns that `chosen`, which runs over the graph, marks."""
    return [batch[np.flatnonzero(chosen[batch.x.nodes])] for batch in batches if chosen[batch.x.nodes].any()]


def joined(count: int, a: Indices, b: Indices) -> Indices:
    """The connected components of so many points, with an edge from each a to its b, labelled by their least points."""
    label = np.arange(count)
    while len(apart := np.flatnonzero(label[a] != label[b])):
        a, b = a[apart], b[apart]
        label[np.maximum(label[a], label[b])] = np.minimum(label[a], label[b])
        while (label[label] != label).any():  # follow each label to the end of its chain
            label = label[label]
    return label


def components(graph: Graph, states: Indices, bundles: list[Indices]) -> tuple[Indices, list[Indices]]:
    """Number the groups of states. Each bundle is a matrix of nodes, and all the states that a row reads are joined.

    Returns the group of each state, and for each bundle the group of each row, which is -1 if it reads no state.
    """
    representative = np.full(graph.table.size, -1, np.int32)  # for each node, one of the states that it reads
    representative[states] = np.arange(len(states))
    edges: list[Indices] = [np.zeros((2, 0), np.int32)]

    def join_rows(nodes: Indices) -> Indices:
        of_nodes = representative[nodes]
        of_row = of_nodes.max(axis=1, initial=-1)
        row, column = np.nonzero((of_nodes >= 0) & (of_nodes != of_row[:, None]))
        edges.append(np.stack([of_nodes[row, column], of_row[row]]))
        return np.asarray(of_row)

    for _, layer, arguments in graph.operations(graph.ancestors(concatenated(bundles))):
        representative[layer] = join_rows(arguments)
    of_rows = [join_rows(bundle) for bundle in bundles]
    _, group = np.unique(joined(len(states), *np.concatenate(edges, axis=1)), return_inverse=True)
    group_or_none = np.append(group, -1)
    return group, [group_or_none[of_row] for of_row in of_rows]


@dataclass(frozen=True)
class _Neighbours:
    """Edges sorted by their sources. Those of node n lead to targets[start[n]:start[n + 1]]."""

    start: Indices
    targets: Indices

    @classmethod
    def of(cls, sources: Indices, targets: Indices, size: int) -> "_Neighbours":
        start = np.append(0, np.cumsum(np.bincount(sources, minlength=size)))
        return cls(start, targets[np.argsort(sources, kind="stable")])

    def counts(self, nodes: Indices) -> Indices:
        return np.asarray(self.start[nodes + 1] - self.start[nodes])

    def __call__(self, nodes: Indices) -> Indices:
        return np.asarray(self.targets[spans(self.start[nodes], self.counts(nodes))])


class Ancestry:
    """The model as a directed graph. An expression's parents are its arguments, and an unknown's are its parameters.

    `depth` has, for each node, the length of the longest chain of unknowns that leads to it.
    """

    def __init__(self, model: Unrolled) -> None:
        self.model, graph = model, model.graph
        self.unknown = [batch for batch in model.batches if not batch.observed]
        leaves = concatenated(np.repeat(batch.x.nodes, batch.parents.shape[1]) for batch in self.unknown)
        parameters = concatenated(batch.parents for batch in self.unknown)
        expressions, arguments = graph.edges(graph.ancestors(parameters))
        children, parents = np.concatenate([expressions, leaves]), np.concatenate([arguments, parameters])
        matters = ~graph.fixed(parents)
        self._children, self._parents, self._size = children[matters], parents[matters], graph.table.size
        self.depth = self._depths()

    def _depths(self) -> Indices:
        """By Kahn's algorithm: a node is reached once all its parents have been. One in a cycle never is."""
        children_of = _Neighbours.of(self._parents, self._children, self._size)
        is_unknown = self.model.graph.table.op == Op.THETA
        parents_left, depth = np.bincount(self._children, minlength=self._size), np.zeros(self._size, np.int32)
        front: Indices = np.flatnonzero((parents_left == 0) & (np.diff(children_of.start) > 0))
        while len(front):
            children = children_of(front)
            np.maximum.at(depth, children, np.repeat(depth[front], children_of.counts(front)) + is_unknown[children])
            children, parents_done = np.unique(children, return_counts=True)
            if len(too_deep := children[depth[children] > _MOST_GENERATIONS]):
                fault = f"follows {_MOST_GENERATIONS:,} unknowns that each depend on the last, which is the limit."
                raise self.model.error(*self.model.owner(too_deep[0]), fault)
            parents_left[children] -= parents_done
            front = children[parents_left[children] == 0]
        if parents_left.any():
            raise self._cycle(parents_left > 0)
        return depth

    def _cycle(self, is_unreached: Mask) -> ModelError:
        """Each unreached node has an unreached parent. Following those must come round in a circle."""
        edges = is_unreached[self._parents]
        parent_of = np.zeros(self._size, int)
        parent_of[self._children[edges]] = self._parents[edges]
        step_of: dict[int, int] = {}
        node = int(np.argmax(is_unreached))
        while node not in step_of:
            step_of[node] = len(step_of)
            node = int(parent_of[node])
        circle = list(step_of)[step_of[node] :]
        leaves = [leaf for leaf in circle if self.model.graph.op(leaf) == Op.THETA][:_MOST_IN_CYCLE]
        return cycle(self.model.code, [(batch.line, batch.label(k)) for batch, k in map(self.model.owner, leaves)])

    def informing(self, nodes: list[Indices]) -> Mask:
        """For each node of the graph, whether one of these depends on it, directly or through other unknowns."""
        parents_of = _Neighbours.of(self._children, self._parents, self._size)
        is_found = np.zeros(self.model.graph.table.size, bool)
        front = self.model.graph.ancestors(concatenated(nodes))
        while len(front):
            is_found[front] = True
            parents = parents_of(front[front < self._size])  # newer nodes are no unknown's parents
            front = np.unique(parents[~is_found[parents]])
        return is_found

    def generations(self, batches: list[Batch]) -> list[list[Batch]]:
        """The same unknowns, in parts that depend only on those of earlier lists."""
        by_depth: dict[int, list[Batch]] = {}
        for batch in batches:
            depth = self.depth[batch.x.nodes]
            for part in by_value(depth):
                by_depth.setdefault(depth[part[0]], []).append(batch[part])
        return [by_depth[depth] for depth in sorted(by_depth)]

    def in_order(self, batches: list[Batch]) -> list[Batch]:
        """The same unknowns, with parents before their children."""
        return [batch for generation in self.generations(batches) for batch in generation]
