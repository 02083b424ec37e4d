"""A change of variables for code that draws the deaths, and takes them from the population.

    D ~ dbin(mortality, N)  and  N + recruits - D     become     S ~ dbin(1 - mortality, N)  and  S + recruits

Chains of counts are recognised in the second form.
"""

from dataclasses import replace

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices
from gibbscr.bugs.algebra.graph import Graph, Rewriter, Value
from gibbscr.bugs.collapsing.rewriting import Change, Stage, joined, only_users, rewritten, rows, without
from gibbscr.program.circuit import ZERO, Op

AS_SURVIVORS = "as the survivors"
"""The `part` of the unknowns that stand for deaths."""
_DEEPEST = 3  # additions between the population and the sum from which the deaths are taken


def survivors_for_deaths(stage: Stage) -> Change | None:
    graph = stage.graph
    binomials = [batch for batch in stage.unknown if batch.distribution == "dbin" and not batch.bounds]
    if not binomials:
        return None
    only_user = only_users(stage)
    deaths = []
    for batch in binomials:
        user, sizes = only_user[batch.x.nodes], batch.parameters[1].nodes
        is_subtracted = (graph.op(user) == Op.SUBTRACT) & (graph.argument(user, 1) == batch.x.nodes)
        if is_subtracted.any():
            deaths += rows(batch, is_subtracted & (_swapped(graph, graph.argument(user), sizes, sizes) != ZERO))
    if not deaths:
        return None

    restate, survivors, expressions = Rewriter(graph), [], list[Indices]()
    deaths = stage.ancestry.in_order(deaths)
    for batch in deaths:
        chance, size = batch.parameters
        alive, differences = Value(graph, graph.new_unknowns(len(batch))), only_user[batch.x.nodes]
        restate.replace(differences, restate(_swapped(graph, graph.argument(differences), size.nodes, alive.nodes)))
        survivors.append(replace(batch, x=alive, parameters=[1 - chance, size], part=AS_SURVIVORS))
        expressions.append(graph.subtract(restate(size.nodes), alive.nodes))
    removed = joined([batch.x.nodes for batch in deaths])
    informed = rewritten([*without(stage.informed, stage.mask(removed)), *survivors], restate)
    # A sum with several kinds of deaths may have been copied before all of them were restated.
    if graph.reads(joined([*expressions, *(batch.reads for batch in informed)]), removed).any():
        return None
    return Change(informed, removed, joined(expressions), "")


def _swapped(graph: Graph, sums: Indices, old: Indices, new: Indices, depth: int = _DEEPEST) -> Indices:
    """Each sum with its term `old` replaced by `new`, or ZERO if it has no such term."""
    swapped = np.where(sums == old, new, ZERO).astype(np.int32)
    for side in (0, 1) if depth else ():
        open_sums = np.flatnonzero((swapped == ZERO) & (graph.op(sums) == Op.ADD))
        inner = _swapped(graph, graph.argument(sums[open_sums], side), old[open_sums], new[open_sums], depth - 1)
        found = open_sums[inner != ZERO]
        swapped[found] = graph.add(inner[inner != ZERO], graph.argument(sums[found], 1 - side))
    return swapped
