"""The course of one chain's burn-in.

Every update is on trial throughout. At the end of each phase it improves its tuning. Over the last two phases, the
kernel measures how far each update moves each parameter. Those jumps give an autocorrelation for each update, and
with the counted costs they forecast what any mixture would achieve. The quickest mixture then runs for good.

An update moves its *targets*, and *claims* those of them that it could take anywhere by itself. It is *needed* if no
other update claims one of those. It is *conditional* if it holds some unknowns still, and *active* if it has anything
to do in this chain. `schedule` defines the rates.
"""

from collections.abc import Sequence

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.adaptation.schedule import Forecast, Schedule
from gibbscr.engine.adaptation.settling import Measurements
from gibbscr.engine.layouts import Array, Floats, Mask
from gibbscr.engine.updates.base import Mode, Workspace
from gibbscr.engine.updates.phases import SHORTEST_BURNIN, Phase, Window, phase_ends
from gibbscr.engine.updates.plan import Plan

_TRAINING_TIME = 2e8  # nanoseconds. An update that learns gets at least this long, which is too short to be noticed
_TRIAL_SHARE = 0.3  # an update that is not needed gets this share of the time that the one in training takes
_NEEDED_SHARE = 0.3
"""The least share of the time for an update that is both needed and conditional.

Suppose that it alone moves some counts, and that another update moves a rate which is correlated with them. Then the
rate mixes only as fast as the counts do. The jumps of single turns cannot show that, so the forecast would miss it.
"""


class Tuner:
    def __init__(self, plan: Plan, chain: Workspace, recording_cost: float, thin: int) -> None:
        self.plan, self.chain, self.recording_cost = plan, chain, recording_cost
        self.thin = max(thin / _kernels.LIGHT_THINNING, 1)
        """The thinning that the schedule is chosen for. Light thinning does not change it."""
        self.updates = [chain.copy_of(update) for update in plan.sweep]
        self.watched = plan.program.stored
        self.schedule = Schedule(len(self.updates), len(self.watched))
        self.measurements: Measurements | None = None
        """Made at the end of burn-in. They are no part of a checkpoint."""

    @property
    def checkpointed(self) -> list[Array]:
        return [*self.schedule.checkpointed, *(array for update in self.updates for array in update.checkpointed)]

    def is_safe(self) -> bool:
        """Whether the kernels can run by what was read from a file, and would then move every unknown."""
        if not (self.schedule.is_safe() and all(update.is_safe() for update in self.updates)):
            return False
        runs = self.schedule.rates > 0
        return bool((self._active() | ~runs).all() and self._claims()[runs].any(axis=0).all())

    def sweep_cost(self) -> float:
        """Of the updates in an average sweep, in counted nanoseconds."""
        return float(self._costs() @ self.schedule.rates)

    def untuned_cost(self, burnin: int) -> float:
        """The same at the start of a burn-in of this length."""
        return float(self._costs() @ self._trial_rates(burnin))

    def begin(self, modes: Sequence[Mode], burnin: int) -> None:
        """At the chain's start."""
        for update in self.updates:
            update.begin(modes)
        self.schedule.moments["last"] = self.chain.theta[self.watched]
        self.schedule.use(self._trial_rates(burnin))

    def end_phase(self, phase: Phase, burnin: int) -> None:
        if burnin < SHORTEST_BURNIN:
            return
        # The measurements are cleared after each phase, except that the last two phases are measured together.
        first_phase = min(phase, Phase.FIRST_MEASUREMENT)
        phase_starts = [0, *phase_ends(burnin)]
        sweeps = phase_starts[phase + 1] - phase_starts[first_phase]
        variance = self.schedule.variance(sweeps)
        for update, jumps, is_conditional in zip(
            self.updates, self.schedule.squared_jumps, self._conditional(), strict=True
        ):
            update.learn(Window(phase, self.watched, variance, jumps, is_conditional), self.chain)

        is_last = phase == Phase.SECOND_MEASUREMENT
        self.schedule.use(self._final_rates(variance) if is_last else self._trial_rates(burnin))
        if is_last:
            self.measurements = self._measure(sweeps, variance)
        if phase != Phase.FIRST_MEASUREMENT:
            self.schedule.clear_measurements()

    def _measure(self, sweeps: int, variance: Floats) -> Measurements:
        schedule = self.schedule
        forecast = self._forecast(schedule.correlations(variance)[:, schedule.squared_jumps.any(axis=0)])
        variances = np.zeros(self.plan.program.size)
        variances[self.watched] = variance
        return Measurements(
            sweeps,
            schedule.moments["sum"] / sweeps,
            variance,
            forecast.autocorrelation_time(schedule.rates) * self.thin,
            self.sweep_cost(),
            all(update.is_tuned(variances) for update in self.updates),
        )

    # What the updates say of themselves, with an entry for each.

    def _costs(self) -> Floats:
        return np.array([max(update.cost(), 1.0) for update in self.updates])

    def _active(self) -> Mask:
        return np.array([update.is_active() for update in self.updates])

    def _least_rates(self) -> Floats:
        return np.array([update.least_rate for update in self.updates], float) * self._active()

    def _claims(self) -> Mask:
        """(updates, parameters) whether an update could take a parameter anywhere by itself."""
        claims = np.zeros((len(self.updates), self.plan.program.size), bool)
        for row, update in zip(claims, self.updates, strict=True):
            row[update.claims] = update.is_active()
        return claims

    def _needed(self) -> Mask:
        """The updates without which some unknown would not move, so that the chain would not be irreducible."""
        claims = self._claims()
        return np.asarray(claims[:, claims.sum(axis=0) == 1].any(axis=1))

    def _conditional(self) -> list[bool]:
        """The updates that hold some unknowns still, other than those of independent blocks."""
        sizes = [update.block.members.sum() if update.block else self.plan.program.size for update in self.updates]
        return [bool(len(update.targets) < size) for update, size in zip(self.updates, sizes, strict=True)]

    # The two schedules.

    def _trial_rates(self, burnin: int) -> Floats:
        """While burn-in lasts, each update runs at most once in a sweep, and less often if that would take long.

        An update that needs training sets the pace: it runs just often enough to learn. Any other that claims
        unknowns gets as much time as that one if it is needed, and a share of that time if it is not. An update that
        only hastens mixing runs at the same pace.
        """
        costs, active = self._costs(), self._active()
        training_uses = np.array([update.training_uses for update in self.updates])
        in_training, has_claims = active & (training_uses > 0), self._claims().any(axis=1)
        if not in_training.any():
            return np.maximum(active.astype(float), self._least_rates())
        rates_to_learn = np.maximum(training_uses, _TRAINING_TIME / costs) / max(burnin, 1)
        # There is little to save by giving it less time than one use of another update takes.
        other_cost = costs[has_claims & ~in_training].max(initial=0)
        training_rates = np.minimum(np.maximum(rates_to_learn, other_cost / costs), 1)
        training_time = (training_rates * costs)[in_training].sum()  # in an average sweep

        shared_rates = np.minimum(np.where(self._needed(), 1, _TRIAL_SHARE) * training_time / costs, 1)
        hastening_rate = training_rates[in_training].max()
        rates = np.select([in_training, has_claims], [training_rates, shared_rates], hastening_rate)
        return np.maximum(rates * active, self._least_rates())

    def _final_rates(self, variance: Floats) -> Floats:
        """The quickest mixture, in which every update that claims an unknown keeps some of the time."""
        # One use renews the share 1 - correlation of a parameter's variance. An update that can stick in a tail is
        # credited with only a power of that share: with a discount of 3, a measured 0.9 counts as 0.73.
        discounts = np.array([update.jump_discount for update in self.updates])
        renewed_share = 1 - self.schedule.correlations(variance)
        correlations = 1 - renewed_share ** discounts[:, None]
        # A parameter that never moved says nothing of which update is best, and would drown all that the others say.
        forecast = self._forecast(correlations[:, self.schedule.squared_jumps.any(axis=0)])
        rates = forecast.quickest(
            self._least_rates(), self._most_rates(correlations), [each.block for each in self.updates]
        )

        # Whatever the forecast says, some updates keep a share of the sweep's time, up to one use in each sweep.
        kept_shares = np.array([update.spare_share for update in self.updates])
        is_needed_and_conditional = self._needed() & self._conditional()
        kept_shares = np.maximum(kept_shares, _NEEDED_SHARE * is_needed_and_conditional) * self._active()
        kept_rates = np.minimum(kept_shares * forecast.sweep_cost(rates) / forecast.costs, 1)
        return self._with_every_unknown_moved(np.maximum(rates, kept_rates), forecast)

    def _most_rates(self, correlations: Floats) -> Floats:
        """The highest rate that the search may give each update. One that is not worth running stays at its least."""
        most = self._least_rates()
        for k, (update, is_conditional) in enumerate(zip(self.updates, self._conditional(), strict=True)):
            if update.is_active() and update.is_worth_running(correlations[k, np.isin(self.watched, update.targets)]):
                # Repeats of a conditional update only draw again from the same conditional, which gains little.
                most[k] = max(most[k], min(update.most_rate, 1) if is_conditional else update.most_rate)
        return most

    def _forecast(self, correlations: Floats) -> Forecast:
        model, costs = self.plan.model, self._costs()
        # Each kept draw needs fresh latent states, whichever updates have run.
        states_cost = model.refresh_cost if model.refreshes else 0.0
        overhead = (self.recording_cost + states_cost) / self.thin
        if not model.refreshes and any(update.block for update in self.updates):
            overhead += model.value_cost / self.thin  # for the deviance, which no block has cached
        # The cost of a Gibbs step includes a draw of the states, which serves the record too.
        draws_states = np.array([update.stage.in_gibbs_step for update in self.updates])
        costs = np.maximum(costs - draws_states * states_cost / self.thin, 1)
        return Forecast(correlations, costs, overhead, self.thin)

    def _with_every_unknown_moved(self, rates: Floats, forecast: Forecast) -> Floats:
        """Bring an update back if all those that claim some unknown were dropped."""
        claims = self._claims()
        for k in range(len(rates)):
            is_stranded = ~claims[rates > 0].any(axis=0)
            if (claims[k] & is_stranded).any():
                rates[k] = min(_NEEDED_SHARE * float(forecast.sweep_cost(rates)) / forecast.costs[k], 1)
        return rates
