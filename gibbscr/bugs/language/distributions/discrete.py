"""The discrete distributions."""

from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask
from gibbscr.bugs.algebra.elementary import equal, less, lgamma, log, logit, maximum, minimum, select, softplus, xlogy
from gibbscr.bugs.algebra.graph import MOST_COMPARED, Operand, Value, stack
from gibbscr.bugs.language.distributions.continuous import (
    beta_tails,
    beta_variate,
    gamma_tails,
    gamma_variate,
    log_beta_function,
    uniform_variate,
)
from gibbscr.bugs.language.distributions.definition import (
    ANY,
    COUNT,
    NOT_NEGATIVE,
    POSITIVE,
    POSITIVE_PROBABILITY,
    PROBABILITY,
    WEIGHTS,
    Density,
    Distribution,
    Relation,
    Tails,
    between,
)
from gibbscr.bugs.language.shapes import Unfit
from gibbscr.program.circuit import Op

_MOST_TRIALS = 500  # beyond it the binomial coefficient can overflow, so that the density is kept as a log
_NO_UPPER_BOUND = between(0, inf)

_FEWEST_SIZES = 20  # a categorical with fewer values is more likely a class than a count


def _log_choose(n: Value, x: Value) -> Value:
    """It stays finite for a negative n, as after a removal, which would otherwise spoil a whole sum over a state."""
    return lgamma(maximum(n, 0) + 1) - lgamma(x + 1) - lgamma(maximum(n - x, 0) + 1)


def _times(count: Value, log_chance: Value) -> Value:
    """The product, which is 0 for a count of 0 even if the chance is 0."""
    return select(count, count * log_chance, 0)


def _log_trials(successes: Value, failures: Value, p: Value) -> Value:
    """log(p ** successes * (1 - p) ** failures), by way of logit(p), which simplifies to a linear predictor."""
    return _times(successes, -softplus(-logit(p))) + _times(failures, -softplus(logit(p)))


def _clipped(p: Value) -> Value:
    """A constant probability may lie just outside [0, 1] through rounding."""
    return Value(p.graph, np.where(p.graph.fixed(p.nodes), p.of(np.clip(p.number, 0, 1)).nodes, p.nodes))


BERNOULLI = Distribution(
    parameters={"prob": PROBABILITY},
    support=between(0, 1),
    density=lambda x, p: Density([select(x, p, 1 - p)], 0),
    draw=lambda x, p: less(uniform_variate(x), p),
    discrete=True,
)


def _binomial_density(x: Value, p: Value, n: Value) -> Density:
    failures = maximum(n - x, 0)
    as_log = x.of(1.0 * (n.number > _MOST_TRIALS))
    logs = select(as_log, xlogy(x, p) + xlogy(failures, 1 - p), 0) + _log_choose(n, x)
    return Density([p ** (x * (1 - as_log)), (1 - p) ** (failures * (1 - as_log))], logs)


BINOMIAL = Distribution(
    parameters={"prob": PROBABILITY, "size": COUNT},
    support=lambda p, n: (0, n),
    density=_binomial_density,
    log_probability=lambda x, p, n: _log_choose(n, x) + _log_trials(x, maximum(n - x, 0), _clipped(p)),
    draw=lambda x, p, n: x.random(Op.RANDOM_BINOMIAL, n, p),
    # There are more than x successes if the (x + 1)th least of n uniform numbers is below p.
    tails=lambda x, p, n: beta_tails(x + 1, n - x, logit(_clipped(p))).swapped(),
    discrete=True,
)


def _chosen_weight(x: Value, weights: Value) -> Value:
    graph, count = x.graph, weights.shape[1]
    if count > MOST_COMPARED:
        return Value(graph, graph.read_table(graph.tables(weights.nodes), [x.nodes], [count]))
    is_chosen = equal(x[:, None], np.arange(1.0, weights.shape[1] + 1))
    return Value(graph, graph.dot(is_chosen.nodes, weights.nodes))


class _FlatRanges(NamedTuple):
    """The categoricals whose weights are equal constants over a long range and 0 outside it, and those ranges.

    That is how a population's first size gets a discrete uniform prior. Read as such, the size is a count like any
    other, and moves with them. As a category it could only be compared with each of its values.
    """

    is_flat: Mask
    least: Indices
    most: Indices

    @classmethod
    def of(cls, weights: Value) -> "_FlatRanges":
        numbers = weights.number
        is_greatest = (numbers > 0) & (numbers == numbers.max(axis=1, keepdims=True))
        least, most = is_greatest.argmax(axis=1) + 1, numbers.shape[1] - is_greatest[:, ::-1].argmax(axis=1)
        sizes = is_greatest.sum(axis=1)
        has_no_others = (is_greatest | (numbers == 0)).all(axis=1)
        return cls(has_no_others & (sizes == most - least + 1) & (sizes >= _FEWEST_SIZES), least, most)


def _categorical_support(weights: Value) -> tuple[Operand, Operand]:
    count = weights.shape[1]
    if count < _FEWEST_SIZES:
        return 1, count
    is_flat, least, most = _FlatRanges.of(weights)
    return np.where(is_flat, least, 1), np.where(is_flat, most, count)


def _categorical_density(x: Value, weights: Value) -> Density:
    """Weights that are all 0 for some value of a state give that value no probability, and are not an error."""
    if weights.shape[1] >= _FEWEST_SIZES and (x.graph.op(x.nodes) == Op.THETA).all():
        is_flat, least, most = _FlatRanges.of(weights)
        if is_flat.all():
            return Density([x.of(1 / (most - least + 1))], 0)
    return Density([_chosen_weight(x, weights) * (1 / weights.fold())], 0)


def _draw_category(x: Value, weights: Value) -> Value:
    running_totals = [weights[:, 0]]
    for k in range(1, weights.shape[1]):
        running_totals.append(running_totals[-1] + weights[:, k])
    point = uniform_variate(x) * running_totals[-1]
    return select(running_totals[-1], less(stack(running_totals), point[:, None]).fold() + 1, np.nan)


CATEGORICAL = Distribution(
    parameters={"prob[]": WEIGHTS},
    relation=Relation("some element of prob must be above 0", lambda weights: weights.sum(axis=1) <= 0),
    support=_categorical_support,
    density=_categorical_density,
    draw=_draw_category,
    discrete=True,
)

# nimbleEcology's hidden Markov models do not divide their weights by their sum.
UNSCALED_CATEGORICAL = replace(CATEGORICAL, density=lambda x, weights: Density([_chosen_weight(x, weights)], 0))


def _multinomial_density(counts: Value, weights: Value, n: Value) -> Density:
    total = counts.fold()
    powers = (weights * (1 / weights.fold())[:, None]) ** counts
    factors = [equal(total, n), *(powers[:, k] for k in range(counts.shape[1]))]
    return Density(factors, lgamma(total + 1) - lgamma(counts + 1).fold())


# For counts that are all observed. A negative one makes the coefficient 0, so that the support needs no walls.
MULTINOMIAL = Distribution(
    parameters={"prob[]": WEIGHTS, "size": COUNT},
    relation=Relation("some element of prob must be above 0", lambda weights, n: (weights.sum(axis=1) <= 0) & (n > 0)),
    support=_NO_UPPER_BOUND,
    density=_multinomial_density,
    discrete=True,
)

POISSON = Distribution(
    parameters={"lambda": NOT_NEGATIVE},
    support=_NO_UPPER_BOUND,
    density=lambda x, mean: Density([], xlogy(x, mean) - mean - lgamma(x + 1)),
    log_probability=lambda x, mean: _times(x, log(mean)) - mean - lgamma(x + 1),
    draw=lambda x, mean: x.random(Op.RANDOM_POISSON, mean),
    # There are more than x events if the (x + 1)th comes before the time `mean`.
    tails=lambda x, mean: gamma_tails(x + 1, log(mean)).swapped(),
    discrete=True,
)


def _log_negative_binomial_coefficient(x: Value, r: Value) -> Value:
    return select(x, lgamma(x + r) - lgamma(r), 0) - lgamma(x + 1)


def _negative_binomial_tails(x: Value, p: Value, r: Value) -> Tails:
    tails = beta_tails(r, x + 1, logit(_clipped(p)))
    return Tails(select(r, tails.lower, 0), select(r, tails.upper, -inf))  # a size of 0 gives a count of 0


# The number of failures before the r-th success.
NEGATIVE_BINOMIAL = Distribution(
    parameters={"prob": POSITIVE_PROBABILITY, "size": NOT_NEGATIVE},
    support=_NO_UPPER_BOUND,
    density=lambda x, p, r: Density([], _log_negative_binomial_coefficient(x, r) + xlogy(r, p) + xlogy(x, 1 - p)),
    log_probability=lambda x, p, r: _log_negative_binomial_coefficient(x, r) + _log_trials(r, x, _clipped(p)),
    draw=lambda x, p, r: x.random(Op.RANDOM_POISSON, gamma_variate(x, r) * (1 - p) / p),
    tails=_negative_binomial_tails,
    discrete=True,
)


def _beta_binomial_density(x: Value, a: Value, b: Value, n: Value) -> Density:
    return Density([], _log_choose(n, x) + log_beta_function(a + x, b + maximum(n - x, 0)) - log_beta_function(a, b))


BETA_BINOMIAL = Distribution(
    parameters={"a": POSITIVE, "b": POSITIVE, "size": COUNT},
    support=lambda a, b, n: (0, n),
    density=_beta_binomial_density,
    draw=lambda x, a, b, n: x.random(Op.RANDOM_BINOMIAL, n, beta_variate(x, a, b)),
    discrete=True,
)


def _hypergeometric_density(x: Value, n1: Value, n2: Value, m1: Value, psi: Value) -> Density:
    if (psi.number != 1).any():
        raise Unfit("dhyper is supported with an odds ratio of 1 only.")
    return Density([], _log_choose(n1, x) + _log_choose(n2, maximum(m1 - x, 0)) - _log_choose(n1 + n2, m1))


# The number of the n1 marked animals in a sample of m1, where n2 are unmarked.
HYPERGEOMETRIC = Distribution(
    parameters={"n1": COUNT, "n2": COUNT, "m1": COUNT, "psi": POSITIVE},
    relation=Relation("m1 must be at most n1 + n2", lambda n1, n2, m1, psi: m1 > n1 + n2),
    support=lambda n1, n2, m1, psi: (maximum(m1 - n2, 0), minimum(n1, m1)),
    density=_hypergeometric_density,
    discrete=True,
)


def _cuts_below(t: Value, cuts: Value) -> Value:
    return less(cuts, t[:, None]).fold()


# JAGS's form of censoring: the number of the interval in which t lies.
INTERVAL = Distribution(
    parameters={"t": ANY, "c[]": ANY},
    relation=Relation("the elements of c must be in rising order", lambda t, cuts: (np.diff(cuts) < 0).any(axis=1)),
    support=lambda t, cuts: (0, cuts.shape[1]),
    density=lambda x, t, cuts: Density([equal(x, _cuts_below(t, cuts))], 0),
    draw=lambda x, t, cuts: _cuts_below(t, cuts),
    discrete=True,
)
