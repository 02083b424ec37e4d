"""Convergence statistics of many variables at once. Draws have the axes variable, chain, draw.

R-hat, effective sample sizes and the Monte Carlo error follow Vehtari, Gelman, Simpson, Carpenter and Buerkner
(2021). The PSRF is the corrected factor of Brooks and Gelman (1998). What is undefined is NaN.
"""

from functools import lru_cache
from statistics import NormalDist

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Floats = NDArray[np.float64]

QUANTILES = {"q2.5": 0.025, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q97.5": 0.975}
COLUMNS = ("mean", "sd", *QUANTILES, "mcse", "psrf", "rhat", "ess_bulk", "ess_tail")
FEWEST_DRAWS = 4
_LAGS = (24, 72, 200)  # chains that mix well need few lags, which cost far less than all of them do by FFT
_DOT = 2500  # stays in the fastest cache, and below the length at which BLAS starts threads of its own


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
    """Chains less their means, which is where every statistic starts. Zeros follow, for lagged products to run into."""

    def __init__(self, draws: Floats | NDArray[np.bool_]) -> None:
        count, chains, self.length = draws.shape
        self.means = draws.mean(axis=2)
        self.padded = np.empty((count, chains, self.length + min(self.length, _LAGS[-1])))
        np.subtract(draws, self.means[..., None], out=self.padded[..., : self.length])
        self.padded[..., self.length :] = 0
        self.variances = _products(self.padded, self.length, slice(1))[..., 0] / (self.length - 1)


def _diagnose(draws: Floats) -> Floats:
    count, chains, length = draws.shape
    halves = _split(draws)
    size = halves[0].size
    offsets = np.arange(count)[:, None] * size
    order = np.argsort(halves.reshape(count, size))
    order += offsets
    ordered = halves.take(order)
    bulk = _Centred(_normal_scores(ordered, order).reshape(halves.shape))

    # Distances from the median fall and then rise, and a stable sort merges two such runs in linear time.
    distances = np.abs(ordered - (ordered[:, size // 2 - 1, None] + ordered[:, size // 2, None]) / 2)
    merged = np.argsort(distances, kind="stable")
    merged += offsets
    folded = _Centred(_normal_scores(distances.take(merged), order.take(merged)).reshape(halves.shape))
    rhat, bulk_ess = np.fmax(_rhat(bulk), _rhat(folded)), _ess(bulk)
    del bulk, folded, distances, merged, order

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


def _products(padded: Floats, length: int, lags: slice) -> Floats:
    """Each chain's sum of products at each of the lags."""
    shifted = sliding_window_view(padded, length, axis=2)
    parts = (slice(start, start + _DOT) for start in range(0, length, _DOT))
    return np.add.reduce([np.vecdot(shifted[..., lags, part], shifted[..., :1, part]) for part in parts])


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


def _normal_scores(ordered: Floats, order: NDArray[np.intp]) -> Floats:
    """The score of each draw's rank, ties sharing their mean rank. `order` is where each sorted draw belongs."""
    count, size = ordered.shape
    table = _score_table(size)
    by_rank = np.tile(table[::2], count)
    follows = np.zeros(count * size + 1, bool)  # whether a draw equals the one before it
    np.equal(ordered[:, 1:], ordered[:, :-1], out=follows[:-1].reshape(count, size)[:, 1:])
    first, last = np.flatnonzero(follows[1:] != follows[:-1]).reshape(-1, 2).T
    by_rank[follows[1:] | follows[:-1]] = np.repeat(table[first % size + last % size], last - first + 1)
    scores = np.empty(count * size)
    scores[order.ravel()] = by_rank
    return scores


def _rhat(halves: _Centred) -> Floats:
    between, within = halves.means.var(axis=1, ddof=1), halves.variances.mean(axis=1)
    return np.sqrt(1 - 1 / halves.length + between / within)


def _ess(halves: _Centred) -> Floats:
    (count, chains), length = halves.means.shape, halves.length
    total = chains * length
    ess = np.full(count, float(total))
    within = halves.variances.mean(axis=1)
    pooled = within * (1 - 1 / length) + halves.means.var(axis=1, ddof=1)
    left = np.flatnonzero(pooled != 0)
    padded = halves.padded if left.size == count else halves.padded[left]
    sums, slow = np.zeros((left.size, 1)), False
    for lags in (*_LAGS, length):
        if not left.size or (lags < length and slow):
            continue
        if lags < length:
            sums = np.hstack([sums, _products(padded, length, slice(sums.shape[1], lags)).sum(axis=1)])
        else:
            sums = _all_products(padded[..., :length])
        rho = 1 - (within[left, None] - sums / total) / pooled[left, None]
        time, ended = _autocorrelation_time(rho, length)
        slow = bool((rho[~ended, -1] > 0.5).all())
        ess[left] = total / np.maximum(time, 1 / np.log10(total))
        if ended.any():
            left, padded, sums = left[~ended], padded[~ended], sums[~ended]
    return ess


def _all_products(centred: Floats) -> Floats:
    count, chains, length = centred.shape
    padded = 1 << (2 * length - 1).bit_length()
    power = np.zeros((count, padded // 2 + 1))
    for chain in range(chains):
        spectrum = np.fft.rfft(centred[:, chain], padded)
        power += spectrum.real**2 + spectrum.imag**2
    return np.fft.irfft(power, padded)[:, :length]


def _autocorrelation_time(rho: Floats, length: int) -> tuple[Floats, NDArray[np.bool_]]:
    """Geyer's initial monotone sequence estimate, and whether the sequence ended within the lags given."""
    rho[:, 0] = 1
    final = max(0, (length - 3) // 2)
    known = min(final + 1, rho.shape[1] // 2)
    even = rho[:, 0 : 2 * known : 2]
    pairs = even + rho[:, 1 : 2 * known : 2]
    ends = ~(pairs > 0) | (np.arange(known) == final)
    rows, end = np.arange(len(rho)), ends.argmax(axis=1)
    total = np.where(np.arange(known) < end[:, None], np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1)
    remainder = np.where((even[rows, end] > 0) | (pairs[rows, end] >= 0), even[rows, end], 0)
    return 2 * total - 1 + remainder, ends.any(axis=1)
