"""What depends on what: cycles, the nodes that the data inform, and the groups of states that factors join."""

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask, by_value, concatenated, offsets
from gibbscr.bugs.algebra.graph import Graph
from gibbscr.bugs.unrolling.nodes import Batch, Unrolled
from gibbscr.bugs.unrolling.unroll import cycle
from gibbscr.program import _graphs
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
    sets = _graphs.Components(count)
    sets.join_rows(np.column_stack([a, b]).astype(np.int32))
    return sets.labels()


def components(graph: Graph, states: Indices, bundles: list[Indices]) -> tuple[Indices, list[Indices]]:
    """Number the groups of states. Each bundle is a matrix of nodes, and all the states that a row reads are joined.

    Returns the group of each state, and for each bundle the group of each row, which is -1 if it reads no state.
    """
    representative = np.full(graph.table.size, -1, np.int32)  # for each node, one of the states that it reads
    representative[states] = np.arange(len(states))
    sets = _graphs.Components(len(states))
    if len(states):
        sets.join_arguments(graph.table, graph.ancestors(concatenated(bundles)), representative)
    of_rows = [sets.join_rows(representative[bundle]) for bundle in bundles]
    _, group = np.unique(sets.labels(), return_inverse=True)
    group_or_none = np.append(group, -1)
    return group, [group_or_none[of_row] for of_row in of_rows]


class Ancestry:
    """The model as a directed graph. An expression's parents are its arguments, and an unknown's are its parameters.

    `depth` has, for each node, the length of the longest chain of unknowns that leads to it.
    """

    def __init__(self, model: Unrolled) -> None:
        self.model, graph = model, model.graph
        self.unknown = [batch for batch in model.batches if not batch.observed]
        leaves = concatenated(batch.x.nodes for batch in self.unknown)
        parents = [batch.parents for batch in self.unknown]
        counts = concatenated(np.full(len(of_batch), of_batch.shape[1]) for of_batch in parents)
        numbers = graph.table.arguments_of(leaves, 1)[:, 0]
        first, count = np.zeros((2, graph.unknowns), np.int64)
        first[numbers], count[numbers] = offsets(counts), counts
        self._parents = _graphs.Parents(first, count, concatenated(parents).astype(np.int32))

        self.depth: Indices = np.zeros(graph.table.size, np.int32)
        if len(circle := _graphs.depths(graph.table, self._parents, leaves, self.depth)):
            in_circle = circle[graph.op(circle) == Op.THETA][:_MOST_IN_CYCLE].tolist()
            raise cycle(model.code, [(batch.line, batch.label(k)) for batch, k in map(model.owner, in_circle)])
        if len(too_deep := leaves[self.depth[leaves] == _MOST_GENERATIONS + 1]):
            fault = f"follows {_MOST_GENERATIONS:,} unknowns that each depend on the last, which is the limit."
            raise model.error(*model.owner(too_deep[0]), fault)

    def informing(self, nodes: list[Indices]) -> Mask:
        """For each node of the graph, whether one of these depends on it, directly or through other unknowns."""
        table = self.model.graph.table
        is_found = np.zeros(table.size, bool)
        is_found[_graphs.ancestors(table, concatenated(nodes), parents=self._parents)] = True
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
