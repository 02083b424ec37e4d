"""Sum out the abundance of an N-mixture (Royle 2004) in closed form, with no upper bound on the count.

Counts with binomial or Poisson errors give a site the likelihood escape^N times a polynomial in N. Write that
polynomial in falling factorials, as the sum over k of c[k] N (N - 1) ... (N - k + 1). Then k is the number of
different animals that were seen, from the largest count to the total of the counts. The mean of a falling factorial
times escape^N is a derivative of the prior's generating function, so the infinite sum over N becomes a short sum
over k. Given k, the animals never seen have the prior's own kind of distribution.

The model keeps its nodes with N held at its least value, which checks their parameters and gives their constants.
One more factor is the ratio of the whole sum to that first term.
"""

from dataclasses import dataclass

import numpy as np

from gibbscr.bugs.algebra.arrays import Floats, Indices, Mask, ranks
from gibbscr.bugs.algebra.elementary import less, log, maximum
from gibbscr.bugs.algebra.graph import Value
from gibbscr.bugs.collapsing.rewriting import Change, Stage, joined, rows
from gibbscr.bugs.collapsing.sightings import Form, Sightings, Survey, site_numbers
from gibbscr.bugs.structure.dependence import leaves_of
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.program.circuit import Op

_MOST_TERMS = 200
"""In a site's sum. With more, it is quicker to add up the likely values of N itself."""
_TERMS_IN_A_SCALE = 20
"""Where few animals are seen twice, each term can be a million times the last. So many cannot yet overflow."""
_FEW_VALUES = 10
"""A binomial count with fewer values is summed out as an ordinary state, together with its neighbours."""


def count_priors(stage: Stage) -> list[Batch]:
    """The counts whose prior is Poisson, negative binomial or binomial, and that have many values."""
    found = []
    for batch in stage.unknown:
        if batch.distribution in ("dpois", "dnegbin", "dbin"):
            least, most = stage.ranges(batch.x.nodes).T
            found += rows(batch, most - least >= _FEW_VALUES)
    return found


def never_certain(stage: Stage, batch: Batch) -> Mask:
    """Whether each prior leaves its least value possible, which a binomial with a chance of 1 does not."""
    if batch.distribution != "dbin":
        return np.ones(len(batch), bool)
    chance = batch.parameters[0]
    under_steps = stage.graph.reads(chance.nodes, joined([stage.discrete, _steps_in(stage, chance)]))
    return np.asarray(~under_steps & ~(chance.number >= 1))


def _steps_in(stage: Stage, value: Value) -> Indices:
    nodes = stage.graph.ancestors(value.nodes)
    flat = (Op.MINIMUM, Op.MAXIMUM, Op.SELECT, Op.FLOOR, Op.ROUND, Op.LESS, Op.LESS_EQUAL, Op.EQUAL)
    return np.asarray(nodes[np.isin(stage.graph.op(nodes), flat)])


def sum_out_abundances(stage: Stage) -> Change | None:
    priors = [part for b in count_priors(stage) if not b.bounds for part in rows(b, never_certain(stage, b))]
    if not priors:
        return None
    survey = Survey(stage, stage.informed, leaves_of(priors))
    summable = _summable(stage, survey)
    priors = [part for batch in priors for part in rows(batch, summable[batch.x.nodes])]
    if not priors:
        return None

    weights, log_weights, draws, least = [], [], [], []
    for batch in priors:
        sightings, site = survey.of(batch.x.nodes)
        escape = Value(stage.graph, stage.graph.fold_by(Op.MULTIPLY, sightings.escape, site, len(batch)))
        polynomial = _Polynomial.of(sightings, site, len(batch))
        weight, log_weight, drawn = _sum_over_seen(_PRIORS[batch.distribution](batch, escape), polynomial)
        weights.append(weight.nodes)
        log_weights.append(log_weight.nodes)
        draws.append(drawn.nodes)
        least.append(polynomial.least)
    counts, sites = leaves_of(priors), np.concatenate([site_numbers(batch) for batch in priors])
    held = survey.at(counts, np.concatenate(least), sites)
    weight, log_weight = (Value(stage.graph, joined(parts)) for parts in (weights, log_weights))
    informed = held.with_sums(stage, np.arange(len(counts)), weight, log_weight)
    return Change(informed, counts, joined(draws), "summed out in closed form")


def _summable(stage: Stage, survey: Survey) -> Mask:
    """A mask over the graph of the counts that only sightings read, and whose polynomial is short and positive."""
    summable = stage.mask(survey.counts) & ~stage.read_by(joined([batch.reads for batch in survey.others()]))
    sightings, site = survey.of(survey.counts)
    total = np.bincount(site, sightings.seen, len(survey.counts))
    least = np.zeros(len(survey.counts))
    np.maximum.at(least, site, sightings.least)
    summable[survey.counts[total - least >= _MOST_TERMS]] = False
    summable[sightings.count[sightings.form == Form.PRESENCE]] = False
    # The animals removed before a count must be those of the earlier counts, or else c[k] could be negative.
    removals = np.flatnonzero(sightings.removed > 0)
    binomial = sightings.form == Form.BINOMIAL
    reached = set(
        zip(site[binomial & (sightings.seen > 0)], sightings.least[binomial & (sightings.seen > 0)], strict=True)
    )
    gaps = [k for k in removals if (site[k], sightings.removed[k]) not in reached]
    summable[sightings.count[gaps]] = False
    return summable


@dataclass(frozen=True)
class _Polynomial:
    """Each site's polynomial in falling factorials."""

    least: Floats
    """The first k with a coefficient: the fewest animals that can give the site's counts."""
    ratios: Floats
    """(sites, terms) the ratios c[k + 1] / c[k] from that k on, and 0 after the last."""

    @classmethod
    def of(cls, sightings: Sightings, site: Indices, sites: int) -> "_Polynomial":
        """Multiply in one observation at a time, in an order that keeps every coefficient positive."""
        least = np.zeros(sites)
        log_coefficients: Floats = np.zeros((sites, 1))
        order = np.lexsort((-sightings.least, sightings.removed, site))
        sightings, site = sightings[order], site[order]
        turn = ranks(site)
        for now in (turn == k for k in range(turn.max(initial=-1) + 1)):
            chosen, seen, root = site[now], sightings.seen[now].copy(), sightings.removed[now].copy()
            rise = 1.0 * (sightings.form[now] == Form.BINOMIAL)
            # A polynomial with one term, times (N - k) (N - k - 1) ..., still has one term.
            single = (root == least[chosen]) & (rise == 1) & np.isneginf(log_coefficients[chosen, 1:]).all(axis=1)
            least[chosen[single]] += seen[single]
            seen[single] = 0
            for step in range(int(seen.max())):
                going = step < seen
                log_coefficients = _times(log_coefficients, least, chosen[going], (root + rise * step)[going])
        with np.errstate(invalid="ignore"):
            ratios = np.nan_to_num(np.exp(np.diff(log_coefficients, axis=1)))
        return cls(least, ratios[:, : np.count_nonzero(ratios.any(axis=0))])


def _times(log_coefficients: Floats, least: Floats, sites: Indices, roots: Floats) -> Floats:
    """Multiply these sites' polynomials by (N - root), which changes `least` in place.

    With N^(k) for a falling factorial, N^(k) (N - root) = N^(k + 1) + (k - root) N^(k).
    """
    if not np.isneginf(log_coefficients[sites, -1]).all():
        log_coefficients = np.pad(log_coefficients, ((0, 0), (0, 1)), constant_values=-np.inf)
    old = log_coefficients[sites]
    with np.errstate(divide="ignore"):
        new = old + np.log(least[sites, None] + np.arange(old.shape[1]) - roots[:, None])
    new[:, 1:] = np.logaddexp(new[:, 1:], old[:, :-1])
    first_vanishes = roots == least[sites]
    new[first_vanishes] = np.roll(new[first_vanishes], -1, axis=1)
    least[sites[first_vanishes]] += 1
    log_coefficients[sites] = new
    return log_coefficients


class _Poisson:
    """Each prior gives three things, for a number k of animals seen."""

    def __init__(self, batch: Batch, escape: Value) -> None:
        self.unseen = batch.parameters[0] * escape

    def ratio(self, k: Floats, chosen: Indices) -> Value:
        """The term of k + 1 over that of k, apart from the coefficients, at the chosen sites."""
        return self.unseen[chosen]

    def log_first_term(self, k: Floats) -> Value:
        """The log of the term of k, over the joint density with N held at k."""
        return self.unseen

    def draw_unseen(self, k: Value) -> Value:
        return k.random(Op.RANDOM_POISSON, self.unseen)


class _NegativeBinomial:
    def __init__(self, batch: Batch, escape: Value) -> None:
        chance, self.size = batch.parameters
        self.failure = (1 - chance) * escape
        self.odds = self.failure / (1 - self.failure)

    def ratio(self, k: Floats, chosen: Indices) -> Value:
        return (self.size[chosen] + k) * self.odds[chosen]

    def log_first_term(self, k: Floats) -> Value:
        return (self.size + k) * self.odds.apply(Op.LOG1P)

    def draw_unseen(self, k: Value) -> Value:
        return k.random(Op.RANDOM_POISSON, k.random(Op.RANDOM_GAMMA, self.size + k) * self.odds)


class _Binomial:
    def __init__(self, batch: Batch, escape: Value) -> None:
        chance, self.size = batch.parameters
        present_unseen = chance * escape
        self.odds = present_unseen / (1 - chance)
        self.share = present_unseen / (1 - chance + present_unseen)

    def ratio(self, k: Floats, chosen: Indices) -> Value:
        return maximum(self.size[chosen] - k, 0) * self.share[chosen]

    def log_first_term(self, k: Floats) -> Value:
        return maximum(self.size - k, 0) * self.odds.apply(Op.LOG1P)

    def draw_unseen(self, k: Value) -> Value:
        return k.random(Op.RANDOM_BINOMIAL, self.size - k, self.share)


_Prior = _Poisson | _NegativeBinomial | _Binomial
_PRIORS: dict[str, type[_Prior]] = {"dpois": _Poisson, "dnegbin": _NegativeBinomial, "dbin": _Binomial}


def _sum_over_seen(prior: _Prior, polynomial: _Polynomial) -> tuple[Value, Value, Value]:
    """Returns the factor, as a weight and the log of another, and a draw of N.

    By Horner's rule, tail[k] = 1 + ratio[k] tail[k + 1] is the sum of the terms from k on, over the term of k. So
    1 - 1 / tail[k] is the chance that more than k animals were seen, given that at least k were.

    A long sum is rescaled as it goes. `tails` and `ones` hold tail[k] and 1, both over the scale in force at that k.
    """
    log_weight = prior.log_first_term(polynomial.least)
    log_weight = Value(log_weight.graph, log_weight.nodes.copy())
    sites, terms = polynomial.ratios.shape
    tails, ones = (log_weight.of(np.ones((sites, terms + 1))) for _ in range(2))
    for term in reversed(range(terms)):
        chosen = np.flatnonzero(polynomial.ratios[:, term])
        ratio = prior.ratio(polynomial.least[chosen] + term, chosen) * polynomial.ratios[chosen, term]
        one, tail = ones[chosen, term + 1], ones[chosen, term + 1] + ratio * tails[chosen, term + 1]
        if (term + 1) % _TERMS_IN_A_SCALE == 0:
            log_weight.nodes[chosen] = (log_weight[chosen] + log(tail)).nodes
            one, tail = one / tail, tail.of(np.ones(len(chosen)))
        ones.nodes[chosen, term], tails.nodes[chosen, term] = one.nodes, tail.nodes

    seen = tails.of(polynomial.least)
    uniform, chance_of_more = seen.random(Op.RANDOM_UNIFORM), tails.of(np.ones(sites))
    for term in range(terms):
        chosen = np.flatnonzero(polynomial.ratios[:, term])
        chance = chance_of_more[chosen] * (1 - ones[chosen, term] / tails[chosen, term])
        chance_of_more.nodes[chosen] = chance.nodes
        seen.nodes[chosen] = (seen[chosen] + less(uniform[chosen], chance)).nodes
    return tails[:, 0], log_weight, seen + prior.draw_unseen(seen)
