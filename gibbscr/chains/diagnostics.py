"""Convergence statistics of many variables at once. Draws have the axes variable, chain, draw.

R-hat, effective sample sizes and the Monte Carlo error follow Vehtari, Gelman, Simpson, Carpenter and Buerkner
(2021). The PSRF is the corrected factor of Brooks and Gelman (1998). What is undefined is NaN.
"""

from functools import lru_cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from gibbscr.engine import _kernels

Floats = NDArray[np.float64]

QUANTILES = {"q2.5": 0.025, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q97.5": 0.975}
COLUMNS = ("mean", "sd", *QUANTILES, "mcse", "psrf", "rhat", "ess_bulk", "ess_tail")
FEWEST_DRAWS = 4
_DIRECT_LAGS = 300  # so many are quicker one by one, and more by FFT. Chains that mix well need about ten


def statistics(draws: Floats) -> Floats:
    """A row of COLUMNS for each variable.

    One that is constant has no diagnostics. Nor has one that is undefined in some draws; the others describe it.
    """
    table = np.full((len(draws), len(COLUMNS)), np.nan)
    if draws.size == 0:
        return table
    lowest, highest = draws.min(axis=(1, 2)), draws.max(axis=(1, 2))
    finite = np.isfinite(lowest) & np.isfinite(highest)
    regular = finite & (lowest < highest) & (draws.shape[2] >= FEWEST_DRAWS)
    with np.errstate(all="ignore"):
        if regular.any():
            table[regular] = _diagnose(draws if regular.all() else draws[regular])
        for row in np.flatnonzero(~regular):
            values = np.sort(draws[row][np.isfinite(draws[row])])
            if values.size:
                moments = (values[0], 0.0) if values[0] == values[-1] else (values.mean(), values.std(ddof=1))
                table[row, : 2 + len(QUANTILES)] = *moments, *_quantiles(values[None])[0]
    return table


def psrf(means: Floats, variances: Floats, draws: int) -> Floats:
    """The potential scale reduction factor, from each chain's mean and variance. Chains are on the last axis."""
    chains = means.shape[-1]
    if chains < 2 or draws < 2:
        return np.full(means.shape[:-1], np.nan)
    with np.errstate(all="ignore"):
        within = variances.mean(axis=-1)
        # In units of the variance within chains, since the terms below are fourth powers.
        spread = (means - means.mean(axis=-1, keepdims=True)) ** 2 / within[..., None]
        excess = variances / within[..., None] - 1
        kept, gain = 1 - 1 / draws, 1 + 1 / chains
        between = spread.sum(axis=-1) / (chains - 1)
        pooled = kept + gain * between
        uncertainty = (
            kept**2 * (excess**2).sum(axis=-1) / chains
            + 2 * (gain * between) ** 2
            + 2 * kept * gain * (excess * spread).sum(axis=-1) / chains
        ) / (chains - 1)
        freedom = 2 * pooled**2 / uncertainty
        return np.sqrt(pooled * (1 + 2 / (freedom + 1)))


def split_rhat(draws: Floats) -> Floats:
    """R-hat of the values themselves, which is far quicker than that of their ranks. NaN for a constant."""
    halves = _split(draws - draws[:, :1, :1])  # a constant is then exactly 0, and has no rounding error
    still = (np.ptp(halves, axis=2) == 0).all(axis=1)
    with np.errstate(all="ignore"):
        rhats = _rhat(_Centred(halves))
    return np.where(still & ~np.isnan(rhats), np.inf, rhats)


class _Centred:
    """Chains less their means, which is where every statistic starts."""

    def __init__(self, draws: Floats | NDArray[np.bool_], *, copy: bool = True) -> None:
        self.values = np.array(draws, np.float64, order="C", copy=copy or None)
        count, chains, self.length = draws.shape
        self.means, self.variances = np.empty((2, count, chains))
        _kernels.centre_chains(self.values, self.means, self.variances)


def _diagnose(draws: Floats) -> Floats:
    count, chains, length = draws.shape
    halves = _split(np.ascontiguousarray(draws, np.float64))
    size = halves[0].size
    values = halves.reshape(count, size)
    ordered, scores, folded_scores = np.empty((3, count, size))
    _kernels.normal_scores(values, np.argsort(values), _score_table(size), ordered, scores, folded_scores)
    bulk, folded = (_Centred(each.reshape(halves.shape), copy=False) for each in (scores, folded_scores))
    rhat, bulk_ess = np.fmax(_rhat(bulk), _rhat(folded)), _ess(bulk)

    if length % 2:
        ordered = np.sort(draws.reshape(count, -1))
    tails = [_ess(_Centred(halves <= _cut(ordered, level))) for level in (0.05, 0.95)]
    mean_ess = _ess(_Centred(halves))
    mean_ess[ordered[:, -1] - ordered[:, 0] < np.finfo(float).resolution] = size  # rounding error, and no more

    whole = _Centred(draws)
    squares = (length - 1) * whole.variances.sum(axis=1) + length * chains * whole.means.var(axis=1)
    sd = np.sqrt(squares / (chains * length - 1))
    description = [whole.means.mean(axis=1), sd, _quantiles(ordered), sd / np.sqrt(mean_ess)]
    return np.column_stack(
        [*description, psrf(whole.means, whole.variances, length), rhat, bulk_ess, np.minimum(*tails)]
    )


def _split(draws: Floats) -> Floats:
    """Each chain as two, without the middle draw of an odd number."""
    count, chains, length = draws.shape
    if length % 2:
        draws = np.delete(draws, length // 2, axis=2)
    return draws.reshape(count, 2 * chains, length // 2)


def _quantiles(ordered: Floats) -> Floats:
    last = ordered.shape[1] - 1
    place = np.array(list(QUANTILES.values())) * last
    below = place.astype(int)
    return ordered[:, below] + (place - below) * (ordered[:, np.minimum(below + 1, last)] - ordered[:, below])


def _cut(ordered: Floats, level: float) -> Floats:
    """A quantile, rounded as ArviZ rounds it: that decides on which side of it tied draws fall."""
    place = ordered.shape[1] * level + (1 - level)
    above = int(place)
    return ((1 - (place - above)) * ordered[:, above - 1] + (place - above) * ordered[:, above])[:, None, None]


@lru_cache(maxsize=1)
def _score_table(size: int) -> Floats:
    """Blom's normal scores of the ranks 1, 1.5, 2, ..., size. SciPy takes longer to import than this to compute."""
    levels = (np.arange(size) / 2 + 0.625) / (size + 0.25)
    lower = np.fromiter(map(NormalDist().inv_cdf, levels.data), np.float64, size)
    return np.concatenate([lower, -lower[-2::-1]])


def _rhat(halves: _Centred) -> Floats:
    between, within = halves.means.var(axis=1, ddof=1), halves.variances.mean(axis=1)
    return np.sqrt(1 - 1 / halves.length + between / within)


def _ess(halves: _Centred) -> Floats:
    (count, chains), length = halves.means.shape, halves.length
    total = chains * length
    within = halves.variances.mean(axis=1)
    pooled = within * (1 - 1 / length) + halves.means.var(axis=1, ddof=1)
    times = np.empty(count)
    _kernels.autocorrelation_times(halves.values, within, pooled, np.empty((count, 0)), _DIRECT_LAGS, times)
    if (slow := np.isnan(times)).any():
        centred, longer = halves.values[slow], times[slow]
        _kernels.autocorrelation_times(centred, within[slow], pooled[slow], _all_products(centred), length, longer)
        times[slow] = longer
    return np.where(pooled == 0, total, total / np.maximum(times, 1 / np.log10(total)))


def _all_products(centred: Floats) -> Floats:
    count, chains, length = centred.shape
    padded = 1 << (2 * length - 1).bit_length()
    power = np.zeros((count, padded // 2 + 1))
    for chain in range(chains):
        spectrum = np.fft.rfft(centred[:, chain], padded)
        power += spectrum.real**2 + spectrum.imag**2
    return np.ascontiguousarray(np.fft.irfft(power, padded)[:, :length])
