"""The quantiles of the priors, from which they are drawn. The kernels hold their log densities."""

from typing import Any

import numpy as np

from gibbscr.program import Density, Floats, Parameters
from gibbscr.program.links import inverse_link, link

_HUGE = 1e6  # in place of the infinities that the tails of vague priors give


def cut_normal(mean: Floats | float, sd: Floats | float, lower: Any, upper: Any, u: Floats) -> Floats:
    """The quantiles u of a normal distribution between bounds."""
    from scipy.special import log_ndtr, ndtri_exp

    # The distribution function is accurate only in the left tail, so a range to the right of the mean is mirrored.
    side = np.where(lower > mean, -1, 1)
    ends = [log_ndtr(side * (end - mean) / sd) for end in (lower, upper)]
    return np.asarray(mean + side * sd * ndtri_exp(np.logaddexp(ends[0] + np.log1p(-u), ends[1] + np.log(u))))


def quantile(parameters: Parameters, j: int, u: Floats) -> Floats:
    """The quantiles u of the prior of theta[j], which is not an effect."""
    from scipy import special

    density, a, b, df = parameters.density[j], parameters.a[j], parameters.b[j], parameters.df[j]
    kind = parameters.link[j]
    bounds = np.array([parameters.lower[j], parameters.upper[j]])

    def between(ends: Floats) -> Floats:
        return np.asarray(ends[0] + u * (ends[1] - ends[0]))

    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        chances, z = inverse_link(kind, bounds), (bounds - a) / b
        if density == Density.UNIFORM:
            values = between(bounds)
        elif density == Density.NORMAL:
            values = cut_normal(a, b, bounds[0], bounds[1], u)
        elif density == Density.LOG_NORMAL:
            values = np.exp(cut_normal(a, b, np.log(bounds[0]), np.log(bounds[1]), u))
        elif density == Density.BETA:
            values = link(kind, special.betaincinv(a, b, between(special.betainc(a, b, chances))))
        elif density == Density.SYMMETRIC_BETA:
            values = 2 * special.betaincinv(a, a, between(special.betainc(a, a, (bounds + 1) / 2))) - 1
        elif density == Density.NORMAL_PROBABILITY:
            values = link(kind, np.clip(cut_normal(a, b, chances[0], chances[1], u), 0, 1))
        elif density == Density.STUDENT_T:
            values = a + b * special.stdtrit(df, between(special.stdtr(df, z)))
        elif density == Density.LOGISTIC:
            values = a + b * special.logit(between(special.expit(z)))
        elif density == Density.LAPLACE:
            signed = between(-np.sign(z) * np.expm1(-np.abs(z)))
            values = a - b * np.sign(signed) * np.log1p(-np.abs(signed))
        elif density == Density.GAMMA_OF_EXP:
            ends = np.exp(bounds)
            values = np.log(special.gammaincinv(a, between(special.gammainc(a, b * ends))) / b if b else between(ends))
        elif density == Density.T_OF_EXP:
            ends = np.exp(bounds)
            by_t = a + b * special.stdtrit(df, between(special.stdtr(df, (ends - a) / b)))
            values = np.log(np.maximum(by_t if df else cut_normal(a, b, ends[0], ends[1], u), 0))
        elif density == Density.GAMMA:
            values = special.gammaincinv(a, between(special.gammainc(a, b * bounds))) / b
        else:
            values = np.sqrt(b / special.gammainccinv(a, between(special.gammaincc(a, b / bounds**2))))
    return np.clip(values, np.maximum(bounds[0], -_HUGE), np.minimum(bounds[1], _HUGE))
