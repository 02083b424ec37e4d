"""Integrate out gamma and beta effects that each serve one count, and so only make it overdispersed.

    u ~ dgamma(shape, rate)   and  y ~ dpois(u * mean)   give   y ~ dnegbin(rate / (rate + mean), shape)
    p ~ dbeta(a, b)           and  y ~ dbin(p, size)     give   y ~ dbetabin(a, b, size)

Given its count, each effect has a distribution of its own kind again, from which it is drawn. Left in the model, such
effects make a funnel with their hyperparameters.
"""

from dataclasses import replace

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask
from gibbscr.bugs.algebra.graph import Value
from gibbscr.bugs.collapsing.gaussian import without_coefficients
from gibbscr.bugs.collapsing.linear import as_lines
from gibbscr.bugs.collapsing.rewriting import Change, Stage, joined, only_users, rows, terms_of_sums, valid, without
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.program.circuit import ONE, ZERO, Op

_COUNT_OF_EFFECT = {"dgamma": "dpois", "dbeta": "dbin"}
_LARGEST_SHAPE = 1e7  # Its log gamma still has eight decimals.
_LIGHT_TAILED = ("dgamma", "dexp", "dnorm", "dweib", "dchisqr")


def integrate_out_overdispersion(stage: Stage, observed: bool) -> Change | None:
    """Takes the effects of one statement, for counts that are `observed` or else unknown. It is called until none is
    left.
    """
    priors = [batch for batch in stage.unknown if batch.distribution in _COUNT_OF_EFFECT and not batch.bounds]
    # With known hyperparameters there is no funnel, and the effects have quick updates of their own.
    priors = [part for b in without_coefficients(priors) for part in rows(b, _has_unknown_parameters(b))]
    priors = [part for batch in priors for part in rows(batch, _has_moderate_shapes(stage, batch))]
    if not priors:
        return None
    ends = _ends_of_sole_uses(stage)
    for prior in priors:
        for place, counts in enumerate(stage.informed):
            is_plain = not counts.bounds and not (counts.observed and np.isnan(counts.x.number).any())
            if counts.distribution == _COUNT_OF_EFFECT[prior.distribution] and counts.observed == observed and is_plain:
                line = as_lines(stage.graph, counts.parameters[0].nodes, prior.x.nodes)
                fits = line.is_proportional & (ends[line.unknown] == counts.parameters[0].nodes)
                if prior.distribution == "dbeta":
                    fits &= line.slope == ONE
                if not observed:
                    fits &= _stands_alone(stage, counts)
                if fits.any():
                    return _integrate(stage, prior, place, fits, line.unknown[fits], line.slope[fits])
    return None


def _has_unknown_parameters(batch: Batch) -> Mask:
    return np.asarray(~batch.x.graph.fixed(batch.parents).all(axis=1))


def _has_moderate_shapes(stage: Stage, batch: Batch) -> Mask:
    """A shape such as exp(b), under a vague prior, goes where rounding spoils the log gammas of the mixed density."""
    graph = stage.graph
    shapes = batch.parents[:, :1] if batch.distribution == "dgamma" else batch.parents
    nodes = graph.ancestors(shapes)
    heavy_tailed = joined([each.x.nodes for each in stage.unknown if each.distribution not in _LIGHT_TAILED])
    may_soar = np.isin(graph.op(nodes), (Op.EXP, Op.DIVIDE, Op.POWER)) | np.isin(nodes, heavy_tailed)
    soaring = nodes[may_soar & ~(stage.ranges(nodes)[:, 1] <= _LARGEST_SHAPE)]
    is_bounded = stage.ranges(shapes)[..., 1] <= _LARGEST_SHAPE
    is_light = np.isinf(stage.ranges(shapes)[..., 1]) & ~graph.reads(shapes, soaring)
    return np.asarray((is_bounded | is_light).all(axis=1))


def _ends_of_sole_uses(stage: Stage) -> Indices:
    """For each node from which just one path leads to just one parameter in the posterior, that parameter."""
    only_user = only_users(stage)
    ends = np.arange(len(only_user))
    while (going := only_user[ends] != ZERO).any():
        ends[going] = only_user[ends[going]]
    parameters = joined([batch.reads for batch in stage.informed])
    used = stage.graph.edges(stage.graph.ancestors(parameters))[1]
    uses = np.bincount(joined([used, parameters]), minlength=len(ends))
    return np.where(uses[ends] == 1, ends, ZERO)


def _stands_alone(stage: Stage, counts: Batch) -> Mask:
    """Survivors and recruits must stay binomial and Poisson, so that their chain of counts is recognised."""
    wide = joined([batch.x.nodes for batch in stage.unknown if batch.distribution in ("dpois", "dnegbin", "dbin")])
    follows_a_count = stage.graph.reads(counts.parents, wide).any(axis=1)
    return np.asarray(~follows_a_count & ~terms_of_sums(stage)[counts.x.nodes] & (counts.distribution == "dpois"))


def _integrate(stage: Stage, prior: Batch, place: int, chosen: Mask, effects: Indices, factors: Indices) -> Change:
    """`effects` are those of the chosen counts, in whose first parameter they are multiplied by the `factors`."""
    all_counts = stage.informed[place]
    counts = all_counts[np.flatnonzero(chosen)]
    order = np.argsort(prior.x.nodes)
    prior = prior[order[np.searchsorted(prior.x.nodes, effects, sorter=order)]]
    if prior.distribution == "dgamma":
        (shape, rate), mean = prior.parameters, Value(stage.graph, factors)
        mixed = replace(counts, distribution="dnegbin", parameters=[valid(rate / (rate + mean), rate, mean), shape])
        updated = shape + counts.x, rate + mean
    else:
        (a, b), size = prior.parameters, counts.parameters[1]
        mixed = replace(counts, distribution="dbetabin", parameters=[a, b, size])
        updated = a + counts.x, b + size - counts.x
    assert prior.definition.draw
    draws = prior.definition.draw(prior.x, *updated)
    informed = [*stage.informed[:place], *rows(all_counts, ~chosen), mixed, *stage.informed[place + 1 :]]
    return Change(without(informed, stage.mask(effects)), effects, draws.nodes, "integrated out as overdispersion")
