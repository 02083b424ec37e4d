"""The two tests of `verify`: draws before and after plain sweeps, and one set of draws against another.

Draws have the axes chain, draw and element. Both tests work on ranks, so that heavy tails, ties and units do not
matter. They give a z for the level of each element and a z for its spread, as an array (2, elements), and NaN for an
element that never varies. Where nothing is wrong, no z has tails much heavier than those of a standard normal.
"""

import numpy as np
from scipy import special, stats

from gibbscr.engine.layouts import Floats

_DIGITS = 9  # that are compared. Two programs may round the same constant differently beyond them


def paired(before: Floats, after: Floats) -> Floats:
    """Whether a reversible update has shifted the draws.

    If they came from its stationary distribution, each pair is as likely as the same pair reversed. Then each
    difference is as likely to be positive as negative, and their sum over the root of their sum of squares has tails
    no heavier than a normal's, whatever their sizes.
    """
    found = []
    for first, second in _scores(before, after):
        change = second - first
        variance = (change**2).sum(axis=(0, 1)) * autocorrelation_time(change)
        found.append(_ratio(change.sum(axis=(0, 1)), np.sqrt(variance)))
    return np.array(found)


def unpaired(old: Floats, new: Floats) -> Floats:
    """Whether two sets of chains have the same distribution.

    The variance gets the further term of Bernstein's inequality. Without it, a rare value or a short run would make
    the tails of z too heavy.
    """
    found = []
    for first, second in _scores(old, new):
        pooled = np.concatenate([_flat(first), _flat(second)])
        weights = np.array([autocorrelation_time(scores) / len(_flat(scores)) for scores in (first, second)])
        gap = second.mean(axis=(0, 1)) - first.mean(axis=(0, 1))
        variance = pooled.var(axis=0) * weights.sum(axis=0)
        variance += np.ptp(pooled, axis=0) * weights.max(axis=0) * np.abs(gap) / 3
        found.append(_ratio(np.where(np.ptp(pooled, axis=0) > 0, gap, np.nan), np.sqrt(variance)))
    return np.array(found)


def adjusted_p(z: Floats, tests: int) -> Floats:
    """The two-sided p-values, times the number of tests (Bonferroni)."""
    return np.asarray(np.minimum(2 * special.ndtr(-np.abs(z)) * tests, 1))


def autocorrelation_time(draws: Floats) -> Floats:
    """How many draws are worth one independent draw, and at least 1: Geyer's (1992) initial positive sequence.

    Deviations are taken from the mean of all chains, so that chains which disagree count for little.
    """
    length = draws.shape[1]
    spectrum = np.fft.rfft(draws - draws.mean(axis=(0, 1)), 2 * length, axis=1)
    covariance = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=0), axis=0)[: length - length % 2]
    pairs = covariance[::2] + covariance[1::2]
    initial = np.logical_and.accumulate(pairs > 0)
    return np.fmax(_ratio(2 * (pairs * initial).sum(axis=0), covariance[0]) - 1, 1)


def _scores(first: Floats, second: Floats) -> list[tuple[Floats, Floats]]:
    """The two sets' ranks among the draws of both, about the middle rank; and then the sizes of those.

    An undefined value, such as the ratio of two counts of 0, ranks last.
    """
    pooled = np.concatenate([_flat(first), _flat(second)])
    typical = np.median(np.nan_to_num(np.abs(pooled), posinf=0), axis=0)
    unit = 10 ** (np.ceil(np.log10(typical + 1)) - _DIGITS)
    with np.errstate(over="ignore"):
        rounded = np.where(np.isnan(pooled), np.inf, np.rint(pooled / unit))
    level = (stats.rankdata(rounded, axis=0) - (len(pooled) + 1) / 2) / len(pooled)
    count = len(_flat(first))
    return [(each[:count].reshape(first.shape), each[count:].reshape(second.shape)) for each in (level, np.abs(level))]


def _flat(draws: Floats) -> Floats:
    return draws.reshape(draws.shape[0] * draws.shape[1], draws.shape[2])


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    """NaN where the denominator is 0."""
    return np.asarray(np.divide(numerator, denominator, out=np.full(numerator.shape, np.nan), where=denominator > 0))
