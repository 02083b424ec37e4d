"""Merge two stages of sampling into one, where the count between them serves for nothing else.

    M ~ dpois(mean)        and  A ~ dbin(chance, M)   give   A ~ dpois(chance * mean)
    A ~ dbin(chance, M)    and  y ~ dbin(p, A)        give   y ~ dbin(chance * p, M)

Models of availability and temporary emigration are written in this way.
"""

from dataclasses import replace

import numpy as np

from gibbscr.bugs.algebra.arrays import Mask
from gibbscr.bugs.algebra.elementary import maximum
from gibbscr.bugs.algebra.graph import Value
from gibbscr.bugs.collapsing.abundance import count_priors
from gibbscr.bugs.collapsing.rewriting import Change, Stage, joined, rows, terms_of_sums, valid, without
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.program.circuit import Op

_LEAST_DIVISOR = 1e-300
"""It stands in for 0, where every animal is sure to be seen and none is left to draw."""


def merge_thinnings(stage: Stage) -> Change | None:
    """Merges those of one statement, so that no node takes part twice. It is called until none is left."""
    priors = [batch for batch in count_priors(stage) if not batch.bounds and batch.distribution != "dnegbin"]
    if not priors:
        return None
    # Survivors that are added to recruits must stay binomial, so that their chain of counts is recognised.
    only_size, in_a_sum = _serving_as_one_size(stage), terms_of_sums(stage)
    for prior in priors:
        for place, child in enumerate(stage.informed):
            if _is_plain_binomial(child) and (prior.distribution == "dpois") != child.observed:
                sizes = child.parameters[1].nodes
                merged = only_size[sizes] & np.isin(sizes, prior.x.nodes) & (child.observed | ~in_a_sum[child.x.nodes])
                if merged.any():
                    return _merge(stage, prior, place, merged)
    return None


def _is_plain_binomial(batch: Batch) -> bool:
    has_known_value = not np.isnan(batch.x.number).any()
    return batch.distribution == "dbin" and not batch.bounds and (has_known_value or not batch.observed)


def _serving_as_one_size(stage: Stage) -> Mask:
    """A mask over the graph of the unknowns whose only use is as the size of one binomial."""
    binomials = [batch for batch in stage.informed if _is_plain_binomial(batch)]
    sizes = joined([batch.parameters[1].nodes for batch in binomials])
    bare = stage.graph.op(sizes) == Op.THETA
    other_uses = [batch.reads for batch in stage.informed if not _is_plain_binomial(batch)]
    other_uses += [sizes[~bare], *(batch.parameters[0].nodes for batch in binomials)]
    once = np.bincount(sizes[bare], minlength=stage.graph.table.size) == 1
    return np.asarray(once & ~stage.read_by(joined(other_uses)))


def _merge(stage: Stage, prior: Batch, place: int, merged: Mask) -> Change:
    whole_child = stage.informed[place]
    child = whole_child[np.flatnonzero(merged)]
    counts = child.parameters[1].nodes
    order = np.argsort(prior.x.nodes)
    parent = prior[order[np.searchsorted(prior.x.nodes, counts, sorter=order)]]
    kept = _probability(child.parameters[0])

    if parent.distribution == "dpois":
        mean = valid(parent.parameters[0], parent.parameters[0])
        thinned = replace(child, distribution="dpois", parameters=[kept * mean])
        lost = child.x.random(Op.RANDOM_POISSON, (1 - kept) * mean)
    else:
        chance, size = _probability(parent.parameters[0]), parent.parameters[1]
        thinned = replace(child, parameters=[chance * kept, size])
        share = chance * (1 - kept) / maximum(1 - chance * kept, _LEAST_DIVISOR)
        lost = child.x.random(Op.RANDOM_BINOMIAL, size - child.x, share)

    informed = [*stage.informed[:place], *rows(whole_child, ~merged), thinned, *stage.informed[place + 1 :]]
    remaining = without(informed, stage.mask(counts))
    return Change(remaining, counts, (child.x + lost).nodes, "summed out by merging two stages of sampling")


def _probability(chance: Value) -> Value:
    return valid(chance, chance, 1 - chance)
