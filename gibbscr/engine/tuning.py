"""What burn-in learns: a t distribution for each block of parameters, and how often to use each update.

After burn-in nothing adapts, and the chain is Markov.
"""

import numpy as np

from gibbscr.engine import periods
from gibbscr.engine.costs import Costs
from gibbscr.engine.layouts import HABIT, TRACE, Array
from gibbscr.engine.memory import private
from gibbscr.engine.plan import Plan

MOST_REPEATS = 16
_TRIAL_REPEATS = 2  # what one and two jumps achieve says what any number would
_CARGO_REPEATS = 3
_RENEWED = 0.05  # of a parameter in a sweep; where journeys do less, the other updates cannot wait
_WINDOW_ENDS = (0.05, 0.3, 0.4, 0.6, 1.0)
_SHORTEST = 100  # a shorter burn-in teaches too little, and the jumps stay off
_SCALE = 0.8  # of the fitted covariance; the t's tails make up the rest


def window_ends(burnin: int) -> list[int]:
    """The first window is for settling, and the second sees the chain without jumps. The rest try them all."""
    return [round(burnin * share) for share in _WINDOW_ENDS] if burnin >= _SHORTEST else [burnin]


class Tuning:
    """The arrays that the kernels' updates are tuned by, and the sums that those are fitted to."""

    smoothing = 0.92

    def __init__(self, plan: Plan, costs: Costs) -> None:
        self.plan, self.costs, self.blocks = plan, costs, plan.jumps.blocks
        members, squares = len(plan.jumps.members), int((self.blocks["size"] ** 2).sum())
        self.centre, self.factor = private(members), private(squares)
        self.stride, self.repeats = private(len(self.blocks), fill=1), private(len(self.blocks), np.int64)
        self.fitted, self.moments = private((len(plan.cargo.effects), 2)), private((len(plan.cargo.effects), 6))
        self.traces, self.products = private(members, TRACE), private(squares)
        spreads = len(plan.variances.spreads)
        self.scales, self.period = private((spreads, 2), fill=(0.2, 0.3)), private(spreads, np.int64, 1)
        on_ridge = plan.leaps.leaps["pivot"] >= 0
        self.leap_period = private(len(on_ridge), np.int64, np.where(on_ridge, 1, periods.LONGEST))
        self.habits = private(len(plan.lines.lead), HABIT)
        self.habits["period"] = periods.of_lines(plan, self.habits["bend"])
        self.unaided = np.zeros((2, members))  # without jumps: the mean squared change, and the autocorrelation

    @property
    def carried(self) -> list[Array]:
        fits = [
            self.centre,
            self.factor,
            self.stride,
            self.repeats,
            self.fitted,
            self.scales,
            self.period,
            self.leap_period,
            self.habits,
        ]
        return [*fits, self.moments, self.traces, self.products, self.unaided]

    def learn(self, window: int, sweeps: int, theta: Array) -> None:
        """At the end of a window of burn-in, from its sweeps alone."""
        traces = self.traces
        if window:
            variance = np.zeros(len(traces))
            for size in np.unique(self.blocks["size"]):
                self._fit(np.flatnonzero(self.blocks["size"] == size), size, sweeps, variance)
            variance = np.maximum(variance, 1e-300)
            self._fit_cargo(sweeps)
            self.habits["period"] = periods.of_lines(self.plan, self.habits["bend"])
            self.period[:] = periods.of_pinned(self.plan, self.costs, theta, self.fitted[:, 1])
        if window == 1:
            self.unaided[:] = traces["travel"] / sweeps, self._autocorrelation(sweeps, variance)
        if self.plan.integrates:
            if window > 1 and np.median(traces["net_travel"] / (2 * sweeps * variance)) > _RENEWED:
                self.habits["period"], self.period[:] = periods.beside_journeys(self.plan, self.habits["period"])
        elif window == len(_WINDOW_ENDS) - 1:
            # A mean squared change over twice the variance is one minus the lag-one autocorrelation.
            correlation = np.maximum(1 - self.unaided[0] / (2 * variance), self.unaided[1])
            aided = self._autocorrelation(sweeps, variance)
            on_plateau = self.plan.wide[self.plan.jumps.members] & (variance > 25)  # leaps see to these
            correlation[on_plateau] = aided[on_plateau] = 0
            floor = self._beyond_jumps(sweeps)
            can_carry = len(self.plan.cargo.effects) and self.factor[-1]
            if can_carry:
                self.period[:] = np.maximum(self.period, periods.of_quick(self.plan, correlation, aided, floor))
            self.repeats[:] = self._allot(correlation, aided, floor, *self._effect_of_jumps(sweeps, variance))
            if can_carry:
                # An sd makes rare, long trips towards 0 or to large values, which a burn-in seldom sees.
                price = self.costs.first_jump[-1] + _CARGO_REPEATS * self.costs.jump[-1]
                if self.plan.individual or 2.5 * price < self.costs.sweep(self.habits["period"], self.period):
                    self.repeats[-1] = max(self.repeats[-1], _CARGO_REPEATS)
        self.moments[:, :-1] = self.products[:] = 0
        for name in ("sum", "travel", "own_travel", "net_travel", "smooth_sum", "smooth_squares"):
            traces[name] = 0

    def _autocorrelation(self, sweeps: int, variance: Array) -> Array:
        """That of the AR(1) series whose moving average varies as much. It sees slow drifts that lag one hides."""
        smooth = self.traces["smooth_squares"] / sweeps - (self.traces["smooth_sum"] / sweeps) ** 2
        time = np.clip(smooth, 0, variance) / variance * (1 + self.smoothing) / (1 - self.smoothing)
        return (time - 1) / (time + 1) / self.smoothing

    def _effect_of_jumps(self, sweeps: int, variance: Array) -> tuple[Array, Array]:
        """n jumps renew a share reach * (1 - memory ** n) of each member. The rest is held by other parameters."""
        block = np.repeat(np.arange(len(self.blocks)), self.blocks["size"])
        one, two = (self.traces[name] / (2 * sweeps * variance) for name in ("own_travel", "net_travel"))
        one /= _TRIAL_REPEATS
        memory = np.bincount(block, two) / np.maximum(np.bincount(block, one), 1e-300) - 1
        memory = np.clip(np.minimum(memory[block], 1 - one), 0.05, 0.999)
        return np.minimum(one / (1 - memory), 0.99), memory

    def _beyond_jumps(self, sweeps: int) -> Array:
        """The autocorrelation times of the stored effects that no jump moves. No chain is quicker than these."""
        plan = self.plan
        left = np.isin(plan.cargo.effects, plan.program.stored) & ~np.isin(plan.cargo.effects, plan.jumps.members)
        x, squares, _, _, travel, _ = self.moments[left].T / sweeps
        return np.clip(4 * (squares - x**2) / np.maximum(travel, 1e-300) - 1, 1, sweeps)

    def _fit_cargo(self, sweeps: int) -> None:
        """Regress the slope of each effect's log-likelihood on the effect."""
        x, squares, slope, products = self.moments.T[:4] / sweeps
        bend = np.maximum(x * slope - products, 0) / np.maximum(squares - x**2, 1e-12)
        self.fitted[:, 0], self.fitted[:, 1] = slope + bend * x, bend

    def _fit(self, which: Array, size: int, sweeps: int, variance: Array) -> None:
        """Fit all blocks of one size. One that the window says too little about keeps its last fit."""
        members = self.blocks["member_start"][which, None] + np.arange(size)
        entries = self.blocks["matrix_start"][which, None] + np.arange(size * size)
        mean = self.traces["sum"][members] / sweeps
        lower = np.tril(self.products[entries].reshape(-1, size, size) / sweeps - mean[:, :, None] * mean[:, None, :])
        variance[members] = spread = np.diagonal(lower, axis1=1, axis2=2)
        fit = (spread > 1e-8 * mean**2).all(axis=1) & (sweeps >= 4 * size)
        covariance = (lower + lower.transpose(0, 2, 1))[fit] * (1 - 0.4999 * np.eye(size))  # with a slight ridge
        try:
            factor = np.linalg.cholesky(_SCALE * covariance)
        except np.linalg.LinAlgError:
            return
        self.centre[members[fit]], self.factor[entries[fit]] = mean[fit], factor.reshape(-1, size * size)
        self.repeats[which[fit]] = _TRIAL_REPEATS

    def _allot(self, unaided: Array, aided: Array, floor: Array, reach: Array, memory: Array) -> Array:
        """Add the most useful jump again and again, and keep the choice with the least time per effective draw."""
        repeats, costs = np.zeros_like(self.repeats), self.costs
        best = repeats.copy()
        cost = sweep = costs.sweep(self.habits["period"], self.period)
        if not len(repeats):
            return best
        block = np.repeat(np.arange(len(repeats)), self.blocks["size"])
        parameter = np.unique(self.plan.jumps.members, return_inverse=True)[1]
        promised = np.bincount(parameter, np.log1p(-reach * (1 - memory**_TRIAL_REPEATS)))
        # A parameter may only have seemed slow, being still on its way in. The trial, with every jump on, shows that.
        unaided = np.minimum(unaided, (np.maximum(aided, 0.3) + 0.2) * np.exp(-np.maximum(promised[parameter], -1)))
        correlation = np.zeros(parameter.max() + 1)
        np.maximum.at(correlation, parameter, np.clip(unaided, 0, 0.9999))
        # Where the trial mixed worse than the jumps' lengths promise, trust them that much less.
        achieved = np.log(np.maximum(aided, 0.3) / np.maximum(correlation[parameter], 0.3))
        trust = np.where(aided > 0.3, np.clip(achieved / np.minimum(promised[parameter], -1e-9), 0.25, 1), 1)
        trust *= 0.7  # lag one flatters a jump, which can stick in a tail
        kept = np.ones(len(block))  # the share of each member that its block's jumps leave unrenewed
        after = 1 - reach * (1 - memory)  # and the same after one more

        def slowness() -> float:
            """A soft maximum of the autocorrelation times, since each is measured with noise."""
            return float((((1 + correlation) / (1 - correlation)) ** 6).sum() + (floor**6).sum()) ** (1 / 6)

        least = cost * slowness()
        while cost < min(least, 8 * sweep):
            price = (costs.jump + costs.first_jump * (repeats == 0))[block]
            worth = np.where(repeats[block] < MOST_REPEATS, 1 - after / kept, 0) / price
            need = correlation[parameter] / (1 - correlation[parameter]) ** 8  # the slope of the soft maximum
            k = np.bincount(block, need * trust * worth).argmax()
            members = np.flatnonzero(block == k)
            if not worth[members].any():
                break
            cost += price[members[0]]
            repeats[k] += 1
            correlation[parameter[members]] *= (after / kept)[members] ** trust[members]
            kept[members] = after[members]
            after[members] = 1 - reach[members] * (1 - memory[members] ** (repeats[k] + 1))
            if (time := cost * slowness()) < least:
                least, best = time, repeats.copy()
        return best
