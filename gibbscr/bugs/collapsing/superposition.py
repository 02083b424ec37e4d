"""Merge Poisson counts that serve only as terms of one sum, such as local recruits and immigrants.

Their sum is Poisson too. Given the sum, each is binomial, with its share of the mean as the chance.
"""

from dataclasses import replace

import numpy as np

from gibbscr.bugs.algebra.elementary import maximum
from gibbscr.bugs.algebra.graph import Rewriter, Value
from gibbscr.bugs.collapsing.rewriting import Change, Stage, joined, only_users, rewritten, rows, valid, without
from gibbscr.bugs.structure.dependence import leaves_of
from gibbscr.program.circuit import ZERO, Op

_LEAST_MEAN = 1e-300
"""It stands in for a total mean of 0, which leaves nothing to share."""


def merge_poisson_terms(stage: Stage) -> Change | None:
    """Merges two terms of each sum. It is called until none is left."""
    graph = stage.graph
    batches = [batch for batch in stage.unknown if batch.distribution == "dpois" and not batch.bounds]
    counts = leaves_of(batches)
    if len(counts) < 2:
        return None
    only_user, sums = only_users(stage), counts.copy()
    while (going := graph.op(only_user[sums]) == Op.ADD).any():
        sums[going] = only_user[sums[going]]
    order = np.argsort(sums, kind="stable")
    _, first, terms = np.unique(sums[order], return_index=True, return_counts=True)
    kept, dropped = order[first[terms > 1]], order[first[terms > 1] + 1]
    if not len(kept):
        return None

    totals, merge = graph.new_unknowns(len(kept)), Rewriter(graph)
    merge.replace(counts[kept], totals)
    merge.replace(counts[dropped], ZERO)
    as_written = joined([batch.parameters[0].nodes for batch in batches])
    means = Value(graph, merge(as_written))
    # A mean that cannot be negative stays plain, so that recruits and immigrants are still recognised in a chain.
    means = Value(graph, np.where(stage.ranges(as_written)[:, 0] >= 0, means.nodes, valid(means, means).nodes))
    total_means = means[kept] + means[dropped]

    place = np.full(graph.table.size, -1)
    place[counts[kept]] = np.arange(len(kept))
    informed = without(stage.informed, stage.mask(joined([counts[kept], counts[dropped]])))
    for batch in batches:
        for part in rows(batch, place[batch.x.nodes] >= 0):
            k = place[part.x.nodes]
            informed.append(replace(part, x=Value(graph, totals[k]), parameters=[total_means[k]], part="with others"))

    total = Value(graph, totals)
    share = total.random(Op.RANDOM_BINOMIAL, total, means[kept] / maximum(total_means, _LEAST_MEAN))
    removed, draws = joined([counts[kept], counts[dropped]]), joined([share.nodes, (total - share).nodes])
    return Change(rewritten(informed, merge), removed, draws, "added up as one Poisson count")
