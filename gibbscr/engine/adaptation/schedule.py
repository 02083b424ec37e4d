"""How often each update runs, what burn-in measures of it, and the search for the quickest mixture.

An update takes a *turn* in one sweep out of every `period`, and in its turn it is used `repeats` times. Its *rate* is
repeats / period, the number of uses in an average sweep. The *watched* parameters, on which the updates are measured,
are all but the individual effects.
"""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from gibbscr.engine.layouts import MOMENTS, TIMING, Array, Floats, Indices
from gibbscr.engine.memory import private

MOST_REPEATS = 8  # uses in one turn, which is the highest rate that is considered
LONGEST_PERIOD = 4096  # sweeps, so that an update with any positive rate still runs now and then

_RATES = 2.0 ** np.arange(-5, 4)  # 1/32, 1/16, ..., 8: those that are considered, besides each update's least rate
_SOFTNESS = 6
"""A mixture is judged by its longest autocorrelation time. The plain maximum would chase the noise in those times, so
a soft one is used: the mean of their 6th powers, to the power 1/6."""
_SLOWEST = 24  # parameters under each update that enter the soft maximum, since quicker ones hardly change it
_LEAST_CORRELATION = 0.08  # that an update is credited with, since less cannot be told from noise
_SEARCHED_TOGETHER = 3  # updates, for which all combinations of rates are tried: about a thousand
_PASSES = 3  # over the updates, when there are more of them


class Schedule:
    """The arrays that the kernels' Sweeper runs by, and in which it measures the updates; see csrc/sweep.pxi."""

    def __init__(self, updates: int, parameters: int) -> None:
        self.timings = private(updates, TIMING)
        self.timings["period"] = 1
        self.moments = private(parameters, MOMENTS)
        self.squared_jumps = private((updates, parameters))

    @property
    def checkpointed(self) -> list[Array]:
        return [self.timings, self.moments, self.squared_jumps]

    def is_safe(self) -> bool:
        periods, repeats = self.timings["period"], self.timings["repeats"]
        return bool(((periods >= 1) & (periods <= LONGEST_PERIOD) & (repeats >= 0) & (repeats <= MOST_REPEATS)).all())

    @property
    def rates(self) -> Floats:
        """The uses of each update in an average sweep."""
        return np.asarray(self.timings["repeats"] / self.timings["period"])

    def use(self, rates: Floats | Sequence[float]) -> None:
        """Come as near to these rates as whole numbers allow. A positive rate, however small, stays positive."""
        self.timings["repeats"] = np.minimum(np.ceil(rates), MOST_REPEATS)
        self.timings["period"] = np.clip(np.round(1 / np.maximum(rates, 1e-9)), 1, LONGEST_PERIOD)

    def is_due(self, update: int, sweeps: int) -> bool:
        """Whether an update runs in the sweep that follows this many."""
        timing = self.timings[update]
        return bool(timing["repeats"] > 0 and (sweeps + 1) % timing["period"] == 0)

    def variance(self, sweeps: int) -> Floats:
        """Of each watched parameter, if the measurements span this many sweeps."""
        mean, mean_square = self.moments["sum"] / sweeps, self.moments["squares"] / sweeps
        return np.maximum(mean_square - mean**2, 1e-300)

    def correlations(self, variance: Floats) -> Floats:
        """(updates, parameters) between a parameter's values before and after one turn of an update.

        For a stationary chain, the mean squared jump distance is 2 * variance * (1 - correlation).
        """
        mean_jumps = self.squared_jumps / np.maximum(self.timings["turns"], 1)[:, None]
        return np.maximum(1 - mean_jumps / (2 * variance), _LEAST_CORRELATION)

    def clear_measurements(self) -> None:
        self.moments["sum"] = self.moments["squares"] = 0
        self.squared_jumps[:] = 0
        self.timings["turns"] = 0


@dataclass(frozen=True)
class Forecast:
    """What any mixture of the updates would achieve, if a sweep's autocorrelation is the product of theirs."""

    correlations: Floats
    """(updates, parameters)"""
    costs: Floats
    """Of one use of each update."""
    overhead: float
    """The cost of a sweep besides its updates."""
    thin: float
    """The sweeps between two draws."""

    def sweep_cost(self, rates: Floats) -> Floats:
        return self.overhead + rates @ self.costs

    def quickest(self, least: Floats, most: Floats, blocks: Sequence[Hashable] = ()) -> Floats:
        """The rates within these bounds that give the slowest parameter an effective draw soonest.

        All combinations are tried for a few updates at a time, while the others keep the best rates so far.
        `blocks` has each update's independent block, or None. Only updates of the same one are tried together.
        """
        blocks = blocks or [None] * len(least)
        options = [[low, *_RATES[(low < _RATES) & (high >= _RATES)]] for low, high in zip(least, most, strict=True)]
        free = [k for k, rates in enumerate(options) if len(rates) > 1]
        groups = [
            group
            for block in dict.fromkeys([*filter(None, blocks), None])
            for group in _overlapping([k for k in free if blocks[k] is block])
        ]
        passes = _PASSES if len(groups) > 1 else 1
        slowest = self._slowest
        log_correlations = np.log(self.correlations[:, slowest])
        best = np.clip(1.0, least, most)
        for group in groups * passes:
            combinations = list(itertools.product(*(options[k] for k in group)))
            candidates = np.tile(best, (len(combinations), 1))
            candidates[:, group] = combinations
            candidates = candidates[candidates.max(axis=1) >= 1]  # no sweep may be empty
            if len(slowest) and len(candidates):
                best = candidates[self._effective_draw_cost(candidates, log_correlations).argmin()]
        return np.asarray(best)

    def autocorrelation_time(self, rates: Floats) -> float:
        """Of the slowest parameters, in draws."""
        if not self.correlations.size:
            return 1.0
        return float(self._autocorrelation_times(rates[None], np.log(self.correlations[:, self._slowest]))[0])

    @property
    def _slowest(self) -> Indices:
        """The parameters that some update is among the slowest to move."""
        return np.unique(np.argsort(-self.correlations, axis=1, kind="stable")[:, :_SLOWEST])

    def _effective_draw_cost(self, rates: Floats, log_correlations: Floats) -> Floats:
        """For each row of rates, up to a factor."""
        return self._autocorrelation_times(rates, log_correlations) * self.sweep_cost(rates)

    def _autocorrelation_times(self, rates: Floats, log_correlations: Floats) -> Floats:
        """Their soft maximum, for each row of rates. That of an AR(1) chain is (1 + r) / (1 - r)."""
        # Between two draws, each update is used thin * rate times, and each use multiplies r by its correlation.
        autocorrelations = np.minimum(np.exp(self.thin * rates @ log_correlations), 1 - 1e-9)
        autocorrelation_times = (1 + autocorrelations) / (1 - autocorrelations)
        return np.asarray((autocorrelation_times**_SOFTNESS).mean(axis=1) ** (1 / _SOFTNESS))


def _overlapping(updates: list[int]) -> list[list[int]]:
    """Groups to search. Five updates are searched as (1, 2, 3), then (2, 3, 4), then (3, 4, 5)."""
    count = max(len(updates) - _SEARCHED_TOGETHER + 1, 1)
    return [updates[first : first + _SEARCHED_TOGETHER] for first in range(count)]
