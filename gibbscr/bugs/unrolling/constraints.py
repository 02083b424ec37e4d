"""Constraints that tie unknowns together: the bounds of I(,), censoring by dinterval, and observed sums."""

from dataclasses import replace
from math import inf

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices
from gibbscr.bugs.algebra.elementary import maximum, minimum, wall
from gibbscr.bugs.algebra.graph import Rewriter, Value
from gibbscr.bugs.unrolling.nodes import Batch, Unrolled
from gibbscr.program.circuit import ZERO, Op


def censored(batch: Batch) -> list[Batch]:
    """WinBUGS ignores I(,) on an observed node, and lets two nodes bound each other.

    That would be a cycle, so an upper bound that is unknown becomes a constraint of its own.
    """
    if batch.truncated or not batch.bounds:
        return [batch]
    if batch.observed:
        return [replace(batch, bounds=[])]
    lower, upper = batch.bounds
    if upper.graph.fixed(upper.nodes).all():
        return [batch]
    unbounded = upper.of(np.full(len(batch), inf))
    return [replace(batch, bounds=[lower, unbounded]), batch.constraint(wall(upper - batch.x), "upper bound")]


def bound_by_intervals(model: Unrolled) -> Unrolled:
    """An observed dinterval(t, cuts) says that t lies between two cuts, which is what I(,) says in WinBUGS.

    As bounds of t they are met from the start, however far into its tail they lie, and they leave the density smooth.
    """
    graph = model.graph
    intervals = [batch for batch in model.batches if batch.distribution == "dinterval" and batch.observed]
    if not intervals:
        return model
    can_be_bounded = np.zeros(graph.table.size, bool)
    for batch in model.batches:
        if not (batch.observed or batch.discrete or batch.truncated or batch.part):
            can_be_bounded[batch.x.nodes] = True
    least, most = np.full(graph.table.size, -inf), np.full(graph.table.size, inf)

    batches = [batch for batch in model.batches if batch not in intervals]
    for batch in intervals:
        t, cuts = batch.parameters
        ends = np.pad(cuts.number, ((0, 0), (1, 1)), constant_values=(-inf, inf))
        is_interval = np.isin(batch.x.number, np.arange(cuts.shape[1] + 1)) & (ends[:, 1:] >= ends[:, :-1]).all(axis=1)
        rows = np.flatnonzero(is_interval & can_be_bounded[t.nodes])
        interval = batch.x.number[rows].astype(int)
        lower, upper = ends[rows, interval], ends[rows, interval + 1]
        np.maximum.at(least, t.nodes[rows], lower)
        np.minimum.at(most, t.nodes[rows], upper)
        # The node stays among the observed ones, with a t that agrees with it, so that its factor is 1.
        agreeing = t.nodes.copy()
        agreeing[rows] = graph.constant(upper)
        batches.append(replace(batch, parameters=[Value(graph, agreeing), cuts]))

    is_bounded = np.isfinite(least) | np.isfinite(most)
    bounded = []
    for batch in batches:
        for part in [batch] if batch.observed else batch.split(is_bounded[batch.x.nodes]):
            if not part.observed and is_bounded[part.x.nodes[0]]:
                lower_bound, upper_bound = part.x.of(least[part.x.nodes]), part.x.of(most[part.x.nodes])
                if part.bounds:
                    lower_bound, upper_bound = (
                        maximum(lower_bound, part.bounds[0]),
                        minimum(upper_bound, part.bounds[1]),
                    )
                part = replace(part, bounds=[lower_bound, upper_bound])
            bounded.append(part)
    return replace(model, batches=bounded)


def solve_sums(model: Unrolled) -> Unrolled:
    """With total ~ dsum(a, b) observed, b is total - a, and its distribution becomes a part of the likelihood."""
    graph = model.graph
    sums = [batch for batch in model.batches if batch.distribution == "dsum"]
    if not sums:
        return model
    all_terms = np.concatenate([batch.parents.ravel() for batch in sums])
    is_free = np.bincount(all_terms, minlength=graph.table.size) == 1
    is_free[graph.ancestors(all_terms[graph.op(all_terms) != Op.THETA])] = False

    rewrite = Rewriter(graph)
    for batch in sums:
        if not batch.observed:
            raise model.error(batch, 0, "is not in the data, as the left side of dsum must be. Write it with `<-`.")
        terms = batch.parents
        solved_for = np.where(is_free[terms], terms, -1).max(axis=1)
        if (solved_for < 0).any():
            fault = "needs a term in dsum that is an unknown stochastic node, and that no other dsum uses."
            raise model.error(batch, int(np.argmin(solved_for)), fault)
        others: Indices = np.where(terms == solved_for[:, None], ZERO, terms)
        rewrite.replace(solved_for, (batch.x - Value(graph, others).fold()).nodes)

    for variable in model.variables.values():
        is_defined = variable.nodes >= 0
        variable.nodes[is_defined] = rewrite(variable.nodes[is_defined])
    batches = []
    for batch in model.batches:
        if batch.distribution != "dsum":
            x = Value(graph, rewrite(batch.x.nodes))
            is_solved = (x.nodes != batch.x.nodes).reshape(len(batch), -1).any(axis=1)
            batches += replace(batch.rewritten(rewrite), x=x).split(is_solved)
    return replace(model, batches=batches)
