"""Integrate out a continuous unknown of which the data see only the side of some thresholds on which it lies.

    t ~ dweib(shape, rate)  and  late ~ dbern(step(t - limit))      a censored time
    u ~ dnorm(mean, 1)      and  z <- step(u)                       a latent probit

The interval in which it lies becomes a latent state, whose chances are differences of the distribution function. That
state is summed out like any other, and the density is then smooth in the parameters.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf, pi

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask, by_value
from gibbscr.bugs.algebra.elementary import equal, exp, log, maximum, minimum, select, sqrt, wall
from gibbscr.bugs.algebra.graph import Rewriter, Value, stack
from gibbscr.bugs.collapsing.linear import as_lines
from gibbscr.bugs.collapsing.rewriting import Change, Factor, Stage, joined, rewritten, rows, without
from gibbscr.bugs.language.distributions import UNSCALED_CATEGORICAL
from gibbscr.bugs.language.distributions.continuous import log_complement, uniform_variate
from gibbscr.bugs.language.distributions.definition import Tails
from gibbscr.bugs.language.distributions.truncation import log_mass, log_tails
from gibbscr.bugs.structure.dependence import leaves_of
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.program.circuit import ONE, Op

_MOST_THRESHOLDS = 12  # of one unknown. With more, its intervals cost more than sampling it
_LEAST_LOG_CHANCE = -700  # that has an exponential


def _normal_quantile(tails: Tails, mean: Value, precision: Value) -> Value:
    """Where the lesser tail would underflow, its asymptotic form is inverted."""
    lesser = minimum(tails.lower, tails.upper)
    far = -sqrt(-2 * lesser - log(-4 * pi * lesser))
    score = select(wall(lesser - _LEAST_LOG_CHANCE), exp(lesser).apply(Op.NORMAL_QUANTILE), far)
    return mean + select(wall(tails.upper - tails.lower), score, -score) / sqrt(precision)


_QUANTILES: dict[str, Callable[..., Value]] = {
    "dnorm": _normal_quantile,
    "dlnorm": lambda tails, mean, precision: exp(_normal_quantile(tails, mean, precision)),
    "dlogis": lambda tails, mean, precision: mean + (tails.lower - tails.upper) / precision,
    "dunif": lambda tails, lower, upper: lower + (upper - lower) * exp(tails.lower),
    "dweib": lambda tails, shape, rate: (-tails.upper / rate) ** (1 / shape),
    "dgamma": lambda tails, _, rate: -tails.upper / rate,  # for a shape of 1, which is how dexp is written
}
"""The value that has these tails, for the distributions that give it in closed form. The kept draws need it."""


@dataclass(frozen=True)
class _Comparisons:
    """Each is of one unknown with a threshold. They are sorted by the unknown, and then by the threshold."""

    nodes: Indices
    unknown: Indices
    threshold: Indices
    holds_below: Mask


def integrate_out_censored(stage: Stage) -> Change | None:
    """Those whose interval is known, from I(,) or an observed dinterval, and which nothing reads."""
    censored = [batch for batch in stage.unknown if batch.bounds and not batch.truncated]
    censored = [part for batch in censored for part in rows(batch, _has_quantiles(batch))]
    if not censored:
        return None
    is_read = stage.read_by(joined([batch.reads for batch in stage.informed]))
    censored = [part for batch in censored for part in rows(batch, ~is_read[batch.x.nodes])]
    if not censored:
        return None
    removed = leaves_of(censored)
    informed = without(stage.informed, stage.mask(removed))
    for batch in censored:
        chance = Factor.beside(batch, batch.x.of(1), _log_chance(batch, *batch.bounds))
        informed.append(replace(chance, is_constraint=True))  # It is no part of the deviance, as the unknown was none.
    draws = [_drawn_between(batch, *batch.bounds).nodes for batch in censored]
    return Change(informed, removed, joined(draws), "integrated out between thresholds")


def integrate_between_thresholds(stage: Stage) -> Change | None:
    graph = stage.graph
    batches = [part for batch in stage.unknown if not batch.bounds for part in rows(batch, _has_quantiles(batch))]
    if not batches or (found := _comparisons(stage, leaves_of(batches))) is None:
        return None
    unknowns, first, sizes = np.unique(found.unknown, return_index=True, return_counts=True)
    place = np.full(graph.table.size, -1)
    place[unknowns] = np.arange(len(unknowns))
    informed = without(stage.informed, stage.mask(unknowns))

    # The states come first, since the parameters of one unknown may read the comparisons of another.
    states, written = Value(graph, graph.new_unknowns(len(unknowns))), Rewriter(graph)
    owner = place[found.unknown]
    rank = np.arange(len(owner)) - first[owner]
    intervals = np.arange(1.0, sizes.max() + 1)
    is_counted = graph.constant(intervals <= rank[:, None] + 1)
    is_below = Value(graph, graph.dot(is_counted, equal(states[owner][:, None], intervals).nodes))
    outcomes = np.where(found.holds_below, is_below.nodes, (1 - is_below).nodes)
    written.replace(found.nodes, outcomes)

    informed, removed, draws = rewritten(informed, written), [found.nodes], [outcomes]
    for batch in (part for whole in batches for part in rows(whole, place[whole.x.nodes] >= 0)):
        for alike in by_value(sizes[place[batch.x.nodes]]):
            part, k = batch[alike].rewritten(written), place[batch.x.nodes[alike]]
            thresholds = [Value(graph, written(found.threshold[first[k] + j])) for j in range(sizes[k[0]])]
            ends = [part.x.of(np.full(len(part), -inf)), *thresholds, part.x.of(np.full(len(part), inf))]
            informed.append(_interval_of(part, states[k], ends))
            removed.append(part.x.nodes)
            draws.append(_drawn_between(part, *_ends_at(states[k], ends)).nodes)
    return Change(informed, joined(removed), joined(draws), "integrated out between thresholds")


def _has_quantiles(batch: Batch) -> Mask:
    """A lone parameter, such as a change point, stays, since its interval would tie all the data together."""
    fits = batch.distribution in _QUANTILES and not batch.part and batch.variable.nodes.size > 1
    if fits and batch.distribution == "dgamma":
        return np.asarray(batch.parameters[0].nodes == ONE)
    return np.full(len(batch), fits)


def _comparisons(stage: Stage, candidates: Indices) -> _Comparisons | None:
    """Those of the candidates that the posterior reads in no other way."""
    graph, reads = stage.graph, joined([batch.reads for batch in stage.informed])
    nodes = graph.ancestors(reads)
    nodes = nodes[np.isin(graph.op(nodes), (Op.LESS, Op.LESS_EQUAL))]
    if not len(nodes):
        return None
    candidates = candidates[~stage.mask(graph.ancestors(reads, stop=stage.mask(nodes)))[candidates]]
    nodes = nodes[graph.reads(nodes, candidates)]
    if not len(nodes):
        return None

    lines = as_lines(graph, graph.subtract(graph.argument(nodes), graph.argument(nodes, 1)), candidates)
    slope = graph.value(lines.slope)
    is_plain = lines.is_line & np.isfinite(slope) & (slope != 0)
    is_misread = stage.read_by(nodes[~is_plain])
    nodes, lines, slope = nodes[is_plain], lines[is_plain], slope[is_plain]
    threshold = (-Value(graph, lines.offset) / slope).nodes

    # Several thresholds must be known numbers, so that their order is known.
    known = graph.value(threshold)
    sizes = np.bincount(lines.unknown, minlength=len(is_misread))
    is_misread[lines.unknown[np.isnan(known) & (sizes[lines.unknown] > 1)]] = True
    kept = np.flatnonzero(~is_misread[lines.unknown] & (sizes[lines.unknown] <= _MOST_THRESHOLDS))
    kept = kept[np.lexsort((known[kept], lines.unknown[kept]))]
    return _Comparisons(nodes[kept], lines.unknown[kept], threshold[kept], slope[kept] > 0) if len(kept) else None


def _log_chance(batch: Batch, start: Value, end: Value) -> Value:
    """No interval has any chance where the parameters are invalid."""
    log_chance = log_mass(batch.definition, start, end, batch.parameters)
    for is_valid in batch.validity():
        log_chance = select(is_valid, log_chance, -inf)
    return log_chance


def _interval_of(batch: Batch, state: Value, ends: list[Value]) -> Batch:
    """The distribution of the state."""
    chances = stack([exp(_log_chance(batch, *interval)) for interval in pairwise(ends)])
    return replace(batch, distribution=UNSCALED_CATEGORICAL, x=state, parameters=[chances], part="its interval")


def _ends_at(state: Value, ends: list[Value]) -> tuple[Value, Value]:
    start, end = ends[0], ends[1]
    for number, (lower, upper) in enumerate(pairwise(ends[1:]), 2):
        start, end = select(equal(state, number), lower, start), select(equal(state, number), upper, end)
    return start, end


def _drawn_between(batch: Batch, start: Value, end: Value) -> Value:
    """By inversion, from whichever tail is the smaller there."""
    at_start, at_end = (_tails_at(batch, place) for place in (start, end))
    share = uniform_variate(batch.x)
    lower_tail = at_end.lower + log(share + (1 - share) * exp(at_start.lower - at_end.lower))
    upper_tail = at_start.upper + log(1 - share + share * exp(at_end.upper - at_start.upper))
    is_on_left = wall(upper_tail - lower_tail)
    tails = Tails(
        lower=select(is_on_left, lower_tail, log_complement(upper_tail)),
        upper=select(is_on_left, log_complement(lower_tail), upper_tail),
    )
    return minimum(maximum(_QUANTILES[batch.distribution](tails, *batch.parameters), start), end)


def _tails_at(batch: Batch, place: Value) -> Tails:
    """The place may turn out to be infinite."""
    tails = log_tails(batch.definition, place, batch.parameters)
    is_least, is_greatest = equal(place, -inf), equal(place, inf)
    return Tails(
        lower=select(is_least, -inf, select(is_greatest, 0, tails.lower)),
        upper=select(is_least, 0, select(is_greatest, -inf, tails.upper)),
    )
