"""What burn-in learns about the block jumps: a t distribution for each block, and how often to use it.

Nothing here reads a clock, so a seed fixes the outcome. After burn-in nothing adapts, and the chain is Markov.
"""

import numpy as np

from gibbscr.engine.layouts import Array
from gibbscr.engine.memory import private
from gibbscr.engine.plan import Plan
from gibbscr.engine.tables import Tables

MOST_REPEATS = 16
_TRIAL_REPEATS = 2
_WINDOW_ENDS = (0.05, 0.1, 0.2, 0.35, 0.55, 1.0)
_SHORTEST = 100  # a shorter burn-in teaches too little, and the jumps stay off
_SCALE = 0.85  # of the fitted covariance; the t's tails make up the rest


def window_ends(burnin: int) -> list[int]:
    """Each window refits the blocks from its own sweeps alone. The first is only for settling."""
    return [round(burnin * share) for share in _WINDOW_ENDS] if burnin >= _SHORTEST else [burnin]


class Costs:
    """Rough nanoseconds, counted from the sizes of things. Only their ratios matter."""

    def __init__(self, tables: Tables, plan: Plan, animals: int) -> None:
        blocks, visits = plan.jumps.blocks, tables.visits
        occasions = tables.occasions - tables.strata["start"]
        logs = (visits["last"] > 0).sum(axis=1) + (visits["first"] > 0).sum(axis=1) * bool(tables.form)
        stratum = 10 + occasions * (10 if tables.form else 5) + 8 * logs
        through = np.concatenate([[0], np.cumsum(stratum[plan.jumps.strata])])
        cells = blocks["cell_stop"] - blocks["cell_start"]
        self.first_jump = through[blocks["stratum_stop"]] - through[blocks["stratum_start"]] + 8 * cells
        self.jump = self.first_jump + 25 * cells + (60 + blocks["size"]) * blocks["size"] + 80
        carried = tables.columns.lengths[plan.variances.effects].sum() + len(plan.variances.effects)
        self.sweep = (
            300
            + 150 * len(plan.conjugate)
            + 50 * len(plan.lines.lead)
            + 20 * len(plan.lines.members.links)
            + 45 * len(plan.lines.cells.links)
            + 80 * carried
            + (2 * stratum + 60 * logs).sum()
            + 10 * animals * tables.occasions
        )


class Tuning:
    """The arrays of the kernels' Jumps: the fitted proposals, and the sums from which they are fitted."""

    def __init__(self, plan: Plan, costs: Costs) -> None:
        self.plan, self.costs, self.blocks = plan, costs, plan.jumps.blocks
        members, squares = len(plan.jumps.members), int((self.blocks["size"] ** 2).sum())
        self.centre, self.factor = private(members), private(squares)
        self.stride, self.repeats = private(len(self.blocks), fill=1), private(len(self.blocks), np.int64)
        self.sums, self.gibbs_travel, self.own_travel, self.before = private((4, members))
        self.products = private(squares)

    @property
    def carried(self) -> list[Array]:
        return [self.centre, self.factor, self.stride, self.repeats, *self._sums]

    @property
    def _sums(self) -> list[Array]:
        return [self.sums, self.products, self.gibbs_travel, self.own_travel]

    def forget(self) -> None:
        for array in self._sums:
            array[:] = 0

    def refit(self, sweeps: int, final: bool) -> None:
        """At the end of a window of this many sweeps."""
        tries = np.repeat(self.repeats, self.blocks["size"]) * sweeps
        variance = np.zeros(len(self.sums))
        for size in np.unique(self.blocks["size"]):
            self._fit(np.flatnonzero(self.blocks["size"] == size), size, sweeps, variance)
        if final:
            # A mean squared jump over twice the variance is one minus the lag-one autocorrelation.
            twice = 2 * np.maximum(variance, 1e-300)
            gibbs, own = self.gibbs_travel / (sweeps * twice), self.own_travel / (np.maximum(tries, 1) * twice)
            on_plateau = self.plan.wide[self.plan.jumps.members] & (variance > 25)  # leaps see to these
            self.repeats[:] = self._allot(np.where(on_plateau | (variance <= 0), 1, gibbs), own)

    def _fit(self, which: Array, size: int, sweeps: int, variance: Array) -> None:
        """Fit all blocks of one size. One that the window says too little about keeps its last fit."""
        members = self.blocks["member_start"][which, None] + np.arange(size)
        entries = self.blocks["matrix_start"][which, None] + np.arange(size * size)
        mean = self.sums[members] / sweeps
        lower = np.tril(self.products[entries].reshape(-1, size, size) / sweeps - mean[:, :, None] * mean[:, None, :])
        variance[members] = spread = np.diagonal(lower, axis1=1, axis2=2)
        fit = (spread > 1e-8 * mean**2).all(axis=1) & (sweeps >= 4 * size)
        fit &= self.blocks["cell_stop"][which] > self.blocks["cell_start"][which]
        covariance = (lower + lower.transpose(0, 2, 1))[fit] * (1 - 0.4999 * np.eye(size))  # with a slight ridge
        try:
            factor = np.linalg.cholesky(_SCALE * covariance)
        except np.linalg.LinAlgError:
            return
        self.centre[members[fit]], self.factor[entries[fit]] = mean[fit], factor.reshape(-1, size * size)
        self.repeats[which[fit]] = _TRIAL_REPEATS

    def _allot(self, gibbs: Array, own: Array) -> Array:
        """Add jumps for the slowest parameter, one by one, and keep the choice with the least time per effective draw."""
        repeats, costs = np.zeros_like(self.repeats), self.costs
        best, cost = repeats.copy(), float(costs.sweep)
        if not len(repeats):
            return best
        block = np.repeat(np.arange(len(repeats)), self.blocks["size"])
        parameter = np.unique(self.plan.jumps.members, return_inverse=True)[1]
        correlation = np.zeros(parameter.max() + 1)
        np.maximum.at(correlation, parameter, 1 - np.clip(gibbs, 1e-4, 1))
        own = np.clip(own, 0, 0.95)
        worth = own / costs.jump[block]

        def slowness() -> float:
            """A soft maximum of the autocorrelation times, since each is measured with noise."""
            return float((((1 + correlation) / (1 - correlation)) ** 6).sum() ** (1 / 6))

        least = cost * slowness()
        while worth.any() and cost < least:
            slowest = np.where(worth > 0, correlation[parameter], -1).argmax()
            k = block[np.where(parameter == parameter[slowest], worth, 0).argmax()]
            members = slice(start := self.blocks["member_start"][k], start + self.blocks["size"][k])
            cost += costs.jump[k] + (0 if repeats[k] else costs.first_jump[k])
            repeats[k] += 1
            correlation[parameter[members]] *= 1 - own[members]
            if repeats[k] == MOST_REPEATS:
                worth[members] = 0
            if cost > 8 * costs.sweep:
                break
            if (time := cost * slowness()) < least:
                least, best = time, repeats.copy()
        return best
