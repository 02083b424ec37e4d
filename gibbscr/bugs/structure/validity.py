"""The parameters of nodes on which no data depend must be valid too.

Such a node is left out of the posterior, since its density sums to 1. That is so only where its parameters are valid.
Elsewhere its density is 0, and so is the joint density. What remains of the node is therefore a constraint on its
parents. Nearly always interval arithmetic shows that the constraint holds, and it is dropped.
"""

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask
from gibbscr.bugs.algebra.graph import Graph, Value
from gibbscr.bugs.algebra.ranges import Ranges
from gibbscr.bugs.algebra.simplify import Simplifier
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.program.circuit import ONE, Op


def validity_constraints(graph: Graph, unknown: list[Batch], is_informed: Mask) -> list[Batch]:
    """Those of the unknowns that the data do not inform.

    A constraint that reads predicted counts, or several states, is not imposed: it would force a whole projection to
    be sampled, or tie the animals together. Such a node is drawn as NaN wherever its parameters are invalid.
    """
    left_out = [batch[np.flatnonzero(~is_informed[batch.x.nodes])] for batch in unknown]
    left_out = [batch for batch in left_out if len(batch) and not graph.fixed(batch.parents).all()]
    if not left_out:
        return []
    ranges = Ranges(graph)
    for batch in unknown:
        lower, upper = (end.number for end in batch.support())
        ranges.set(batch.x.nodes, lower, upper)
    simplify = Simplifier(graph, ranges)
    discrete = np.concatenate([np.zeros(0, np.int32), *(batch.x.nodes for batch in unknown if batch.discrete)])

    constraints = []
    for batch in left_out:
        for wall in batch.validity(ranges):
            nodes = simplify(_without_sure_walls(ranges, np.broadcast_to(wall.nodes, len(batch))))
            distinct = np.unique(nodes, return_index=True)[1]
            doubtful = distinct[nodes[distinct] != ONE]
            if len(doubtful):
                chosen = doubtful[_reads_at_most_one(graph, nodes[doubtful], discrete, is_informed)]
                if len(chosen):
                    constraints.append(batch[chosen].constraint(Value(graph, nodes[chosen]), "its parameters"))
    return constraints


def _without_sure_walls(ranges: Ranges, nodes: Indices) -> Indices:
    """1 for each wall that cannot be met as it is written. That is much quicker to see than to simplify it."""
    graph, nodes = ranges.graph, nodes.copy()
    walls = np.flatnonzero(graph.op(nodes) == Op.WALL)
    nodes[walls[ranges(graph.argument(nodes[walls]))[:, 0] >= 0]] = ONE
    return nodes


def _reads_at_most_one(graph: Graph, nodes: Indices, discrete: Indices, is_informed: Mask) -> Mask:
    """Whether each node reads no discrete unknown, or just one that the data inform."""
    ancestors = graph.ancestors(nodes)
    lowest = graph.propagate(
        np.minimum, ancestors, discrete, np.where(is_informed[discrete], discrete, -1), graph.table.size
    )
    highest = graph.propagate(np.maximum, ancestors, discrete, discrete, -1)
    return np.asarray(lowest[nodes] >= highest[nodes])
