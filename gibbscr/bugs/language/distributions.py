"""The distributions of one number, in the parameterisations of the JAGS manual (Plummer 2017)."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, pi
from math import log as ln

import numpy as np

from gibbscr.bugs.algebra.graph import Operand, Value, stack
from gibbscr.bugs.language.functions import (
    Unfit,
    absolute,
    at_most,
    equal,
    exp,
    expit,
    floor,
    less,
    lgamma,
    log,
    logit,
    maximum,
    minimum,
    normal_cdf,
    select,
    softplus,
    sqrt,
    wall,
    xlogy,
)
from gibbscr.program.circuit import Op

Density = tuple[list[Value], Operand]
"""A product of weights, times the exponential of a log. Weights that are probabilities can get Gibbs steps."""

_ROUNDING = 1e-12  # how far below 0 a probability such as 1 - sum(p) may come out
_MOST_TRIALS = 500  # beyond it the binomial coefficient can overflow, so that the density is kept as a log
_MOST_TERMS = 1000  # in the sum that renormalises a truncated count


@dataclass(frozen=True)
class Distribution:
    """Each function takes the parameters, after a value where it needs one. `draw` takes a value for its shape."""

    parameters: str
    """NIMBLE's names. A name that ends in [] is a vector."""
    support: Callable[..., tuple[Operand, Operand]]
    density: Callable[..., Density]
    draw: Callable[..., Value] | None = None
    cdf: Callable[..., Value] | None = None
    discrete: bool = False


def not_negative(x: Value) -> Value:
    return wall(x + _ROUNDING)


def _fixed(lower: float, upper: float) -> Callable[..., tuple[Operand, Operand]]:
    return lambda *_: (lower, upper)


def _uniform(x: Value) -> Value:
    return x.random(Op.RANDOM_UNIFORM)


def _normal(x: Value) -> Value:
    return x.random(Op.RANDOM_NORMAL)


def _gamma(x: Value, shape: Operand) -> Value:
    return x.random(Op.RANDOM_GAMMA, shape)


def _beta(x: Value, a: Value, b: Value) -> Value:
    first = _gamma(x, a)
    return first / (first + _gamma(x, b))


def _log_beta(a: Value, b: Value) -> Value:
    return lgamma(a) + lgamma(b) - lgamma(a + b)


def _log_choose(n: Value, x: Value) -> Value:
    return lgamma(n + 1) - lgamma(x + 1) - lgamma(maximum(n - x, 0) + 1)


def _positive(*parameters: Value) -> list[Value]:
    return [wall(parameter) for parameter in parameters]


def _bernoulli(x: Value, p: Value) -> Density:
    return [select(x, p, 1 - p)], 0


def _binomial(x: Value, p: Value, n: Value) -> Density:
    failures, many = maximum(n - x, 0), x.of(1.0 * (n.number > _MOST_TRIALS))
    logs = select(many, xlogy(x, p) + xlogy(failures, 1 - p), 0) + _log_choose(n, x)
    return [p ** (x * (1 - many)), (1 - p) ** (failures * (1 - many))], logs


def _categorical(x: Value, weights: Value) -> Density:
    chosen = equal(x[:, None], np.arange(1.0, weights.shape[1] + 1))
    own = Value(x.graph, x.graph.dot(chosen.nodes, weights.nodes))
    total = weights.fold()
    # A row of zeros is that of a state which cannot go on, and not an error.
    return [own * (1 / total), not_negative(weights).fold(Op.MULTIPLY)], 0


def _draw_category(x: Value, weights: Value) -> Value:
    totals = [weights[:, 0]]
    for k in range(1, weights.shape[1]):
        totals.append(totals[-1] + weights[:, k])
    return less(stack(totals), (_uniform(x) * totals[-1])[:, None]).fold() + 1


def multinomial(x: Value, weights: Value, n: Value) -> Density:
    """For counts that are all observed."""
    total = x.fold()
    shares = weights * (1 / weights.fold())[:, None]
    factors = [equal(total, n), *((shares**x)[:, k] for k in range(x.shape[1]))]
    return [*factors, not_negative(weights).fold(Op.MULTIPLY)], lgamma(total + 1) - lgamma(x + 1).fold()


def _hypergeometric(x: Value, n1: Value, n2: Value, m1: Value, psi: Value) -> Density:
    if (psi.number != 1).any():
        raise Unfit("dhyper is supported with an odds ratio of 1 only.")
    return [], _log_choose(n1, x) + _log_choose(n2, maximum(m1 - x, 0)) - _log_choose(n1 + n2, m1)


def _scaled_gamma(x: Value, s: Value, df: Value) -> Density:
    """A precision whose sd is half of a t distribution."""
    return [], x.of(_student(x**-0.5, x.of(0), s**-2, df)[1]) - 1.5 * log(x)


def _interval(t: Value, cuts: Value) -> Value:
    return less(cuts, t[:, None]).fold()


def _student(x: Value, mean: Value, tau: Value, k: Value) -> Density:
    constant = lgamma((k + 1) / 2) - lgamma(k / 2) + log(tau / (k * pi)) / 2
    return [], constant - (k + 1) / 2 * (tau * (x - mean) ** 2 / k).apply(Op.LOG1P)


def _student_cdf(x: Value, mean: Value, tau: Value, k: Value) -> Value:
    tail = (k / 2).apply(Op.BETA_CDF, 0.5, k / (k + tau * (x - mean) ** 2)) / 2
    return select(less(x, mean), tail, 1 - tail)


def _gamma_density(x: Value, shape: Value, rate: Value) -> Density:
    return _positive(shape), shape * log(rate) - lgamma(shape) + xlogy(shape - 1, x) - rate * x


def _snedecor(x: Value, n: Value, m: Value) -> Density:
    return [], n / 2 * log(n / m) + xlogy(n / 2 - 1, x) - (n + m) / 2 * log(1 + n * x / m) - _log_beta(n / 2, m / 2)


def _laplace_cdf(x: Value, mean: Value, tau: Value) -> Value:
    tail = exp(-tau * absolute(x - mean)) / 2
    return select(less(x, mean), tail, 1 - tail)


_REAL, _POSITIVE, _UNIT = _fixed(-inf, inf), _fixed(0, inf), _fixed(0, 1)
_LOG_ROOT_TWO_PI = ln(2 * pi) / 2

DISTRIBUTIONS = {
    "dbern": Distribution("prob", _UNIT, _bernoulli, lambda x, p: less(_uniform(x), p), discrete=True),
    "dbin": Distribution(
        "prob size", lambda p, n: (0, n), _binomial, lambda x, p, n: x.random(Op.RANDOM_BINOMIAL, n, p), discrete=True
    ),
    "dcat": Distribution("prob[]", lambda p: (1, p.shape[1]), _categorical, _draw_category, discrete=True),
    "dpois": Distribution(
        "lambda",
        _POSITIVE,
        lambda x, mean: (_positive(mean), xlogy(x, mean) - mean - lgamma(x + 1)),
        lambda x, mean: x.random(Op.RANDOM_POISSON, mean),
        lambda x, mean: 1 - (floor(x) + 1).apply(Op.GAMMA_CDF, mean),
        discrete=True,
    ),
    "dnegbin": Distribution(
        "prob size",
        _POSITIVE,
        lambda x, p, r: (
            [not_negative(1 - p), wall(r)],
            select(x, lgamma(x + r) - lgamma(r), 0) - lgamma(x + 1) + xlogy(r, p) + xlogy(x, 1 - p),
        ),
        lambda x, p, r: x.random(Op.RANDOM_POISSON, _gamma(x, r) * (1 - p) / p),
        lambda x, p, r: r.apply(Op.BETA_CDF, floor(x) + 1, p),
        discrete=True,
    ),
    "dbetabin": Distribution(
        "a b size",
        lambda a, b, n: (0, n),
        lambda x, a, b, n: (_positive(a, b), _log_choose(n, x) + _log_beta(a + x, b + n - x) - _log_beta(a, b)),
        lambda x, a, b, n: x.random(Op.RANDOM_BINOMIAL, n, _beta(x, a, b)),
        discrete=True,
    ),
    "dhyper": Distribution(
        "n1 n2 m1 psi", lambda n1, n2, m1, psi: (maximum(m1 - n2, 0), minimum(n1, m1)), _hypergeometric, discrete=True
    ),
    "dinterval": Distribution(
        "t c[]",
        lambda t, cuts: (0, cuts.shape[1]),
        lambda x, t, cuts: ([equal(x, _interval(t, cuts))], 0),
        lambda x, t, cuts: _interval(t, cuts),
        discrete=True,
    ),
    "dnorm": Distribution(
        "mean tau",
        _REAL,
        lambda x, mean, tau: ([], log(tau) / 2 - _LOG_ROOT_TWO_PI - tau / 2 * (x - mean) ** 2),
        lambda x, mean, tau: mean + _normal(x) / sqrt(tau),
        lambda x, mean, tau: normal_cdf((x - mean) * sqrt(tau)),
    ),
    "dlnorm": Distribution(
        "meanlog taulog",
        _POSITIVE,
        lambda x, mean, tau: ([], log(tau) / 2 - _LOG_ROOT_TWO_PI - log(x) - tau / 2 * (log(x) - mean) ** 2),
        lambda x, mean, tau: exp(mean + _normal(x) / sqrt(tau)),
        lambda x, mean, tau: normal_cdf((log(x) - mean) * sqrt(tau)),
    ),
    "dunif": Distribution(
        "min max",
        lambda a, b: (a, b),
        lambda x, a, b: ([], -log(b - a)),
        lambda x, a, b: a + (b - a) * _uniform(x),
        lambda x, a, b: (x - a) / (b - a),
    ),
    "dbeta": Distribution(
        "shape1 shape2",
        _UNIT,
        lambda x, a, b: (_positive(a, b), xlogy(a - 1, x) + xlogy(b - 1, 1 - x) - _log_beta(a, b)),
        _beta,
        lambda x, a, b: a.apply(Op.BETA_CDF, b, x),
    ),
    "dgamma": Distribution(
        "shape rate",
        _POSITIVE,
        _gamma_density,
        lambda x, shape, rate: _gamma(x, shape) / rate,
        lambda x, shape, rate: shape.apply(Op.GAMMA_CDF, rate * x),
    ),
    "dinvgamma": Distribution(
        "shape scale",
        _POSITIVE,
        lambda x, shape, scale: (_positive(shape), _gamma_density(1 / x, shape, scale)[1] - 2 * log(x)),
        lambda x, shape, scale: scale / _gamma(x, shape),
        lambda x, shape, scale: 1 - shape.apply(Op.GAMMA_CDF, scale / x),
    ),
    "dscaled.gamma": Distribution(
        "s df", _POSITIVE, _scaled_gamma, lambda x, s, df: _gamma(x, df / 2) * 2 / df / (s * _normal(x)) ** 2
    ),
    "dgen.gamma": Distribution(
        "r lambda b",
        _POSITIVE,
        lambda x, r, rate, b: (
            _positive(r),
            log(b) + b * r * log(rate) + xlogy(b * r - 1, x) - (rate * x) ** b - lgamma(r),
        ),
        lambda x, r, rate, b: _gamma(x, r) ** (1 / b) / rate,
        lambda x, r, rate, b: r.apply(Op.GAMMA_CDF, (rate * x) ** b),
    ),
    "dt": Distribution(
        "mu tau df",
        _REAL,
        _student,
        lambda x, m, tau, k: m + _normal(x) / sqrt(tau * _gamma(x, k / 2) * 2 / k),
        _student_cdf,
    ),
    "df": Distribution(
        "df1 df2",
        _POSITIVE,
        _snedecor,
        lambda x, n, m: _gamma(x, n / 2) / n / (_gamma(x, m / 2) / m),
        lambda x, n, m: (n / 2).apply(Op.BETA_CDF, m / 2, n * x / (n * x + m)),
    ),
    "dlogis": Distribution(
        "location rate",
        _REAL,
        lambda x, mean, tau: ([], log(tau) + tau * (x - mean) - 2 * softplus(tau * (x - mean))),
        lambda x, mean, tau: mean + logit(_uniform(x)) / tau,
        lambda x, mean, tau: expit(tau * (x - mean)),
    ),
    "ddexp": Distribution(
        "location rate",
        _REAL,
        lambda x, mean, tau: ([], log(tau / 2) - tau * absolute(x - mean)),
        lambda x, mean, tau: mean + log(_uniform(x) / _uniform(x)) / tau,
        _laplace_cdf,
    ),
    "dweib": Distribution(
        "shape lambda",
        _POSITIVE,
        lambda x, v, rate: ([], log(v) + log(rate) + xlogy(v - 1, x) - rate * x**v),
        lambda x, v, rate: (-log(_uniform(x)) / rate) ** (1 / v),
        lambda x, v, rate: 1 - exp(-rate * x**v),
    ),
    "dpar": Distribution(
        "alpha c",
        lambda alpha, c: (c, inf),
        lambda x, alpha, c: ([], log(alpha) + alpha * log(c) - (alpha + 1) * log(x)),
        lambda x, alpha, c: c * _uniform(x) ** (-1 / alpha),
        lambda x, alpha, c: 1 - (c / x) ** alpha,
    ),
    "dflat": Distribution("", _REAL, lambda x: ([], 0)),
    "dhalfflat": Distribution("", _POSITIVE, lambda x: ([], 0)),
}


def within(x: Value, lower: Value, upper: Value) -> list[Value]:
    """Weights of 0 outside the bounds."""
    return [
        wall(select(x.of(1.0 * np.isinf(bound.number)), 1, (x - bound) * sign))
        for bound, sign in ((lower, 1), (upper, -1))
    ]


def cdf(distribution: Distribution, x: Value, parameters: list[Value]) -> Value:
    """P(X <= x), for any x."""
    lower, upper = map(x.of, distribution.support(*parameters))
    if distribution.cdf:
        inner = distribution.cdf(_clipped(x, lower, upper), *parameters)
    elif not distribution.discrete:
        raise Unfit("T(,) is not supported for this distribution. If its parameters are known, I(,) is the same.")
    else:
        ends = np.fmin(np.where(np.isposinf(x.number), 0, x.number), upper.number)
        if not (ends <= _MOST_TERMS).all():
            raise Unfit(f"a count can be cut off only at known bounds of up to {_MOST_TERMS:,}.")
        inner = x.of(0)
        for k in range(int(lower.number.min()), int(ends.max()) + 1):
            count = x.of(np.full(x.shape, float(k)))
            inner = inner + at_most(count, minimum(x, upper)) * probability(distribution.density(count, *parameters), x)
    below = less(x, lower) if distribution.discrete else at_most(x, lower)
    below = select(x.of(1.0 * np.isinf(lower.number)), 1.0 * np.isneginf(x.number), below)
    return select(x.of(1.0 * np.isposinf(x.number)), 1, select(below, 0, inner))


def _clipped(x: Value, lower: Value, upper: Value) -> Value:
    x = x if np.isinf(lower.number).all() else maximum(x, lower)
    return x if np.isinf(upper.number).all() else minimum(x, upper)


def probability(density: Density, like: Value) -> Value:
    weights, logs = density
    return stack([exp(like.of(logs)), *weights]).fold(Op.MULTIPLY)


def log_density(density: Density, like: Value) -> Value:
    """The powers among the weights become products of logs, which cannot underflow."""
    graph, total = like.graph, like.of(density[1])
    for weight in density[0]:
        power = graph.op(weight.nodes) == Op.POWER
        base = Value(graph, np.where(power, graph.argument(weight.nodes), weight.nodes))
        total = total + xlogy(Value(graph, np.where(power, graph.argument(weight.nodes, 1), 1)), base)
    return total
