"""Constraints that tie unknowns together: the bounds of I(,), and observed sums."""

from dataclasses import replace
from math import inf

import numpy as np

from gibbscr.bugs.algebra.graph import Rewriter, Value
from gibbscr.bugs.language.functions import wall
from gibbscr.bugs.unrolling.nodes import Batch, Unrolled
from gibbscr.program.circuit import Op


def censored(batch: Batch) -> list[Batch]:
    """WinBUGS ignores I(,) on an observed node, and lets two nodes bound each other, which is therefore no cycle."""
    if batch.truncated or not batch.bounds:
        return [batch]
    if batch.observed:
        return [replace(batch, bounds=[])]
    x, (lower, upper) = batch.x, batch.bounds
    if x.graph.fixed(upper.nodes).all():
        return [batch]
    one, unbounded = x.of(np.ones(len(batch))), x.of(np.full(len(batch), inf))
    holds = replace(batch, distribution="dbern", x=one, parameters=[wall(upper - x)], bounds=[], part="upper bound")
    return [replace(batch, bounds=[lower, unbounded]), holds]


def solve_sums(model: Unrolled) -> Unrolled:
    """With total ~ dsum(a, b) observed, b is total - a, and its distribution becomes a part of the likelihood."""
    graph, sums = model.graph, [batch for batch in model.batches if batch.distribution == "dsum"]
    if not sums:
        return model
    rewrite = Rewriter(graph)
    terms = np.concatenate([batch.parents.ravel() for batch in sums])
    times = np.bincount(terms, minlength=graph.table.size)
    times[graph.beneath(terms[graph.op(terms) != Op.THETA])] = 0
    for batch in sums:
        if not batch.observed:
            raise model.error(batch, 0, "is not in the data, as the left side of dsum must be. Write it with `<-`.")
        own = batch.parents
        last = np.where(times[own] == 1, own, -1).max(axis=1)
        if (last < 0).any():
            fault = "needs a term in dsum that is an unknown stochastic node, and that no other dsum uses."
            raise model.error(batch, int(np.argmin(last)), fault)
        rewrite.replace(last, (batch.x - Value(graph, np.where(own == last[:, None], 0, own)).fold()).nodes)

    def solved(*values: Value) -> list[Value]:
        return [Value(graph, rewrite(value.nodes)) for value in values]

    for variable in model.variables.values():
        variable.nodes[variable.nodes >= 0] = rewrite(variable.nodes[variable.nodes >= 0])
    batches = []
    for batch in (batch for batch in model.batches if batch.distribution != "dsum"):
        (x,), parameters, bounds = solved(batch.x), solved(*batch.parameters), solved(*batch.bounds)
        known = (x.nodes != batch.x.nodes).reshape(len(batch), -1).any(axis=1)
        batch = replace(batch, x=x, parameters=parameters, bounds=bounds)
        batches += [batch[np.flatnonzero(chosen)] for chosen in (known, ~known) if chosen.any()]
    return replace(model, batches=batches)
