"""The logs of the tails of the gamma and Beta distributions, in numpy, accurate however far out.

SciPy's functions serve until a tail underflows. Beyond that the tail is the density of log x, or of logit x, divided
by a continued fraction, which converges in a few terms so far from the mean.
"""

from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

_LEAST_CHANCE = 1e-250  # SciPy's tails lose digits as they near the underflow at 1e-308
_FRACTION_TERMS = 100  # such a tail is over 30 standard deviations out, where 20 terms are right to rounding


def log_gamma_cdf(shape: ArrayLike, log_x: ArrayLike) -> Floats:
    """log P(X <= x) at rate 1."""
    x = np.exp(log_x)
    lower, upper = scipy.special.gammainc(shape, x), scipy.special.gammaincc(shape, x)
    return _log_tail(np.where(x < _LEAST_CHANCE, 0 * lower, lower), upper, _far_gamma_cdf, shape, log_x)


def log_gamma_tail(shape: ArrayLike, log_x: ArrayLike) -> Floats:
    """log P(X > x) at rate 1."""
    x = np.exp(log_x)
    log_tail = _log_tail(scipy.special.gammaincc(shape, x), scipy.special.gammainc(shape, x), _far_gamma_tail, shape, x)
    return np.where(x < _LEAST_CHANCE, np.log1p(-np.exp(log_gamma_cdf(shape, log_x))), log_tail)


def log_beta_cdf(a: ArrayLike, b: ArrayLike, logit_x: ArrayLike) -> Floats:
    """log P(X <= x). Of x and 1 - x the smaller is the accurate one, and so the one that SciPy is given."""
    special, logit_x = scipy.special, np.asarray(logit_x, float)
    x, rest = special.expit(logit_x), special.expit(-logit_x)
    lower = np.where(logit_x < 0, special.betainc(a, b, x), special.betaincc(b, a, rest))
    upper = np.where(logit_x < 0, special.betaincc(a, b, x), special.betainc(b, a, rest))
    return _log_tail(np.where(x < _LEAST_CHANCE, 0 * lower, lower), upper, _far_beta_cdf, a, b, logit_x)


def _log_tail(tail: Floats, other_tail: Floats, far_form: Callable[..., Floats], *arguments: ArrayLike) -> Floats:
    logs = np.where(tail > 0.5, np.log1p(-other_tail), np.log(tail))
    is_far = tail < _LEAST_CHANCE
    if is_far.any():
        logs[is_far] = far_form(*(np.broadcast_to(argument, logs.shape)[is_far] for argument in arguments))
    return logs


def _far_gamma_cdf(shape: Floats, log_x: Floats) -> Floats:
    x = np.exp(log_x)
    fraction = np.ones_like(x)
    for k in reversed(range(_FRACTION_TERMS)):
        fraction = 1 + (k + 1) * x / ((shape + 2 * k + 1) * (shape + 2 * k + 2)) / fraction
        fraction = 1 - (shape + k) * x / ((shape + 2 * k) * (shape + 2 * k + 1)) / fraction
    return np.asarray(shape * log_x - x - scipy.special.gammaln(shape + 1) - np.log(fraction))


def _far_gamma_tail(shape: Floats, x: Floats) -> Floats:
    fraction = x + 1 - shape + 2 * _FRACTION_TERMS
    for k in range(_FRACTION_TERMS, 0, -1):
        fraction = x - 1 - shape + 2 * k + k * (shape - k) / fraction
    logs = shape * np.log(x) - x - scipy.special.gammaln(shape) - np.log(fraction)
    return np.where(np.isinf(x), -np.inf, logs)


def _far_beta_cdf(a: Floats, b: Floats, logit_x: Floats) -> Floats:
    special = scipy.special
    x = special.expit(logit_x)
    fraction = np.ones_like(x)
    for k in reversed(range(_FRACTION_TERMS)):
        fraction = 1 + (k + 1) * (b - k - 1) * x / ((a + 2 * k + 1) * (a + 2 * k + 2)) / fraction
        fraction = 1 - (a + k) * (a + b + k) * x / ((a + 2 * k) * (a + 2 * k + 1)) / fraction
    log_kernel = a * special.log_expit(logit_x) + b * special.log_expit(-logit_x) - special.betaln(a, b)
    return np.asarray(log_kernel - np.log(a * fraction))
