"""The continuous distributions. As everywhere in BUGS, tau is a precision or a rate, and never an sd."""

import math
from math import inf, pi

from gibbscr.bugs.algebra.elementary import absolute, exp, lgamma, log, logit, select, softplus, sqrt, wall, xlogy
from gibbscr.bugs.algebra.graph import Operand, Value
from gibbscr.bugs.language.distributions.definition import (
    POSITIVE,
    REAL,
    Density,
    Distribution,
    Relation,
    Tails,
    between,
)
from gibbscr.program.circuit import Op

_LOG_ROOT_TWO_PI = math.log(2 * pi) / 2
_LOG_HALF = math.log(0.5)
_WHOLE_LINE, _HALF_LINE = between(-inf, inf), between(0, inf)


def uniform_variate(x: Value) -> Value:
    return x.random(Op.RANDOM_UNIFORM)


def _normal_variate(x: Value) -> Value:
    return x.random(Op.RANDOM_NORMAL)


def gamma_variate(x: Value, shape: Operand) -> Value:
    """At rate 1."""
    return x.random(Op.RANDOM_GAMMA, shape)


def beta_variate(x: Value, a: Value, b: Value) -> Value:
    first = gamma_variate(x, a)
    return first / (first + gamma_variate(x, b))


def log_beta_function(a: Value, b: Value) -> Value:
    return lgamma(a) + lgamma(b) - lgamma(a + b)


def log_complement(log_chance: Value) -> Value:
    """log(1 - exp(log_chance))."""
    return log(-log_chance.apply(Op.EXPM1))


def gamma_tails(shape: Value, log_x: Value) -> Tails:
    """At rate 1."""
    return Tails(shape.apply(Op.LOG_GAMMA_CDF, log_x), shape.apply(Op.LOG_GAMMA_TAIL, log_x))


def beta_tails(a: Value, b: Value, logit_x: Value) -> Tails:
    return Tails(a.apply(Op.LOG_BETA_CDF, b, logit_x), b.apply(Op.LOG_BETA_CDF, a, -logit_x))


def _symmetric_tails(deviation: Value, log_both_tails: Value) -> Tails:
    """From log P(|X - centre| > |deviation|)."""
    outer = log_both_tails + _LOG_HALF
    inner = (-exp(outer)).apply(Op.LOG1P)
    is_right_of_centre = wall(deviation)
    return Tails(select(is_right_of_centre, inner, outer), select(is_right_of_centre, outer, inner))


def _normal_tails(x: Value, mean: Value, tau: Value) -> Tails:
    root = sqrt(tau)
    return Tails(((x - mean) * root).apply(Op.LOG_NORMAL_CDF), ((mean - x) * root).apply(Op.LOG_NORMAL_CDF))


NORMAL = Distribution(
    parameters={"mean": REAL, "tau": POSITIVE},
    support=_WHOLE_LINE,
    density=lambda x, mean, tau: Density([], log(tau) / 2 - _LOG_ROOT_TWO_PI - tau / 2 * (x - mean) ** 2),
    draw=lambda x, mean, tau: mean + _normal_variate(x) / sqrt(tau),
    tails=_normal_tails,
)

LOG_NORMAL = Distribution(
    parameters={"meanlog": REAL, "taulog": POSITIVE},
    support=_HALF_LINE,
    density=lambda x, mean, tau: Density([], log(tau) / 2 - _LOG_ROOT_TWO_PI - log(x) - tau / 2 * (log(x) - mean) ** 2),
    draw=lambda x, mean, tau: exp(mean + _normal_variate(x) / sqrt(tau)),
    tails=lambda x, mean, tau: _normal_tails(log(x), mean, tau),
)

UNIFORM = Distribution(
    parameters={"min": REAL, "max": REAL},
    relation=Relation("min must be below max", lambda a, b: a >= b, lambda a, b: [wall(b - a)]),
    support=lambda a, b: (a, b),
    density=lambda x, a, b: Density([], -log(b - a)),
    draw=lambda x, a, b: a + (b - a) * uniform_variate(x),
    tails=lambda x, a, b: Tails(log((x - a) / (b - a)), log((b - x) / (b - a))),
)

BETA = Distribution(
    parameters={"shape1": POSITIVE, "shape2": POSITIVE},
    support=between(0, 1),
    density=lambda x, a, b: Density([], xlogy(a - 1, x) + xlogy(b - 1, 1 - x) - log_beta_function(a, b)),
    draw=beta_variate,
    tails=lambda x, a, b: beta_tails(a, b, logit(x)),
)


def _log_gamma_density(x: Value, shape: Value, rate: Value) -> Value:
    return shape * log(rate) - lgamma(shape) + xlogy(shape - 1, x) - rate * x


def _gamma_tails(x: Value, shape: Value, rate: Value) -> Tails:
    tails = gamma_tails(shape, log(rate) + log(x))
    is_exponential = (shape.number == 1).all()  # its upper tail then needs no special function
    return Tails(tails.lower, -(rate * x)) if is_exponential else tails


GAMMA = Distribution(
    parameters={"shape": POSITIVE, "rate": POSITIVE},
    support=_HALF_LINE,
    density=lambda x, shape, rate: Density([], _log_gamma_density(x, shape, rate)),
    draw=lambda x, shape, rate: gamma_variate(x, shape) / rate,
    tails=_gamma_tails,
)

INVERSE_GAMMA = Distribution(
    parameters={"shape": POSITIVE, "scale": POSITIVE},
    support=_HALF_LINE,
    density=lambda x, shape, scale: Density([], _log_gamma_density(1 / x, shape, scale) - 2 * log(x)),
    draw=lambda x, shape, scale: scale / gamma_variate(x, shape),
    tails=lambda x, shape, scale: gamma_tails(shape, log(scale) - log(x)).swapped(),
)

# (rate * X) ** b is a gamma of shape r.
GENERALISED_GAMMA = Distribution(
    parameters={"r": POSITIVE, "lambda": POSITIVE, "b": POSITIVE},
    support=_HALF_LINE,
    density=lambda x, r, rate, b: Density(
        [], log(b) + b * r * log(rate) + xlogy(b * r - 1, x) - (rate * x) ** b - lgamma(r)
    ),
    draw=lambda x, r, rate, b: gamma_variate(x, r) ** (1 / b) / rate,
    tails=lambda x, r, rate, b: gamma_tails(r, b * (log(rate) + log(x))),
)

# rate * X ** shape is a standard exponential.
WEIBULL = Distribution(
    parameters={"shape": POSITIVE, "lambda": POSITIVE},
    support=_HALF_LINE,
    density=lambda x, shape, rate: Density([], log(shape) + log(rate) + xlogy(shape - 1, x) - rate * x**shape),
    draw=lambda x, shape, rate: (-log(uniform_variate(x)) / rate) ** (1 / shape),
    tails=lambda x, shape, rate: Tails(gamma_tails(x.of(1), log(rate) + shape * log(x)).lower, -(rate * x**shape)),
)


def _log_student_density(x: Value, mean: Value, tau: Value, df: Value) -> Value:
    constant = lgamma((df + 1) / 2) - lgamma(df / 2) + log(tau / (df * pi)) / 2
    return constant - (df + 1) / 2 * (tau * (x - mean) ** 2 / df).apply(Op.LOG1P)


def _absolute_student_tails(log_square: Value, df: Value) -> Tails:
    """Those of |T| for a standard t, since T^2 / (df + T^2) is Beta(1/2, df/2)."""
    return beta_tails(df.of(0.5), df / 2, log_square - log(df))


def _student_tails(x: Value, mean: Value, tau: Value, df: Value) -> Tails:
    return _symmetric_tails(x - mean, _absolute_student_tails(log(tau * (x - mean) ** 2), df).upper)


STUDENT = Distribution(
    parameters={"mu": REAL, "tau": POSITIVE, "df": POSITIVE},
    support=_WHOLE_LINE,
    density=lambda x, mean, tau, df: Density([], _log_student_density(x, mean, tau, df)),
    draw=lambda x, mean, tau, df: mean + _normal_variate(x) / sqrt(tau * gamma_variate(x, df / 2) * 2 / df),
    tails=_student_tails,
)

# A precision whose sd is s * |T|, for a standard t.
SCALED_GAMMA = Distribution(
    parameters={"s": POSITIVE, "df": POSITIVE},
    support=_HALF_LINE,
    density=lambda x, s, df: Density([], _log_student_density(x**-0.5, x.of(0), s**-2, df) - 1.5 * log(x)),
    draw=lambda x, s, df: gamma_variate(x, df / 2) * 2 / df / (s * _normal_variate(x)) ** 2,
    tails=lambda x, s, df: _absolute_student_tails(-log(x) - 2 * log(s), df).swapped(),
)


def _snedecor_density(x: Value, n: Value, m: Value) -> Density:
    kernel = n / 2 * log(n / m) + xlogy(n / 2 - 1, x) - (n + m) / 2 * log(1 + n * x / m)
    return Density([], kernel - log_beta_function(n / 2, m / 2))


SNEDECOR = Distribution(
    parameters={"df1": POSITIVE, "df2": POSITIVE},
    support=_HALF_LINE,
    density=_snedecor_density,
    draw=lambda x, n, m: gamma_variate(x, n / 2) / n / (gamma_variate(x, m / 2) / m),
    tails=lambda x, n, m: beta_tails(n / 2, m / 2, log(n / m) + log(x)),
)

LOGISTIC = Distribution(
    parameters={"location": REAL, "rate": POSITIVE},
    support=_WHOLE_LINE,
    density=lambda x, mean, tau: Density([], log(tau) + tau * (x - mean) - 2 * softplus(tau * (x - mean))),
    draw=lambda x, mean, tau: mean + logit(uniform_variate(x)) / tau,
    tails=lambda x, mean, tau: Tails(-softplus(tau * (mean - x)), -softplus(tau * (x - mean))),
)

LAPLACE = Distribution(
    parameters={"location": REAL, "rate": POSITIVE},
    support=_WHOLE_LINE,
    density=lambda x, mean, tau: Density([], log(tau / 2) - tau * absolute(x - mean)),
    draw=lambda x, mean, tau: mean + log(uniform_variate(x) / uniform_variate(x)) / tau,
    tails=lambda x, mean, tau: _symmetric_tails(x - mean, -(tau * absolute(x - mean))),
)

PARETO = Distribution(
    parameters={"alpha": POSITIVE, "c": POSITIVE},
    support=lambda alpha, c: (c, inf),
    density=lambda x, alpha, c: Density([], log(alpha) + alpha * log(c) - (alpha + 1) * log(x)),
    draw=lambda x, alpha, c: c * uniform_variate(x) ** (-1 / alpha),
    tails=lambda x, alpha, c: Tails(log_complement(alpha * log(c / x)), alpha * log(c / x)),
)

FLAT = Distribution(parameters={}, support=_WHOLE_LINE, density=lambda x: Density([], 0))
HALF_FLAT = Distribution(parameters={}, support=_HALF_LINE, density=lambda x: Density([], 0))
