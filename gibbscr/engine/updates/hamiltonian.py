"""Hamiltonian moves of a block of continuous parameters, with the latent states summed out."""

from collections.abc import Iterator, Sequence

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.layouts import Array, Floats, Indices
from gibbscr.engine.memory import private
from gibbscr.engine.updates.base import Mode, Stage, Update, Workspace
from gibbscr.engine.updates.blocks import Block, independent_blocks
from gibbscr.engine.updates.centred import CentredDraws, centred_draws
from gibbscr.engine.updates.coordinates import Coordinates
from gibbscr.engine.updates.metric import LEAST_TIME, Metric, margin
from gibbscr.engine.updates.phases import Phase, Window
from gibbscr.engine.updates.plan import Plan
from gibbscr.engine.updates.univariate import Univariate

# What is learnt at the end of which phase. Each thing stops changing a phase before the one that is tuned to it: the
# effects' coordinates come first, then the integration time, then the metric, and the step size adapts to the end.
_FITS_EFFECTS = (Phase.FIRST_FIT, Phase.SECOND_FIT)
_FITS_INTEGRATION_TIME = (Phase.SECOND_FIT, Phase.THIRD_FIT)
_FINDS_PLATEAUS = (Phase.SETTLING, Phase.FIRST_FIT, Phase.SECOND_FIT, Phase.THIRD_FIT)
_FITS_METRIC = (Phase.FIRST_FIT, Phase.SECOND_FIT, Phase.THIRD_FIT, Phase.FIRST_MEASUREMENT)

_FIRST_GRADIENTS = 4  # a guess at the gradients that a trajectory takes, until they have been counted
_MOMENTUM_COST = 15  # rough nanoseconds to draw one coordinate's momentum
_LONGEST_TIME = 6 * np.pi  # a posterior that needs longer is better served by more trajectories
_RENEWED = 0.85  # the share of its variance by which an accepted trajectory should move the slowest parameter
_RENEWED_IF_SHORT, _FEW_GRADIENTS = 1.1, 6  # so few show a nearly normal posterior, where a little more still pays
_SLOWEST = 0.02  # the quantile that stands for the slowest parameter, since the very slowest is mostly noise
_CHANGE_OF_TIME = (0.7, 2.5)  # the least and the greatest factor by which one window may change the time
_CAUTION_PER_INSTABILITY, _MOST_CAUTION = 4, 0.15  # a share of the trajectories; the most costs a third more
_MANY_BLOCKS = 8  # among so many, one is likely to be tuned badly
_FEWEST_ACCEPTED = 10  # trajectories, below which their jumps say nothing


class Hamiltonian(Update):
    name = "collapsed Hamiltonian moves"
    stage = Stage.CACHED
    least_rate, most_rate = 0.0, 4.0
    spare_share = 0.12
    training_uses = 400  # enough to fit a metric of some dozens of dimensions
    acceptance_goal = 0.85
    """The mean chance of acceptance that its step is tuned to."""
    least_caution = 0.0
    """The share of its trajectories that begin with fine steps, even if burn-in meets no instability."""

    def __init__(self, coordinates: Coordinates, centred: CentredDraws | None = None) -> None:
        self.coordinates, self.targets, self.centred = coordinates, coordinates.members, centred or CentredDraws([])
        self.searched = coordinates
        """The coordinates in which the modes were found."""

    def in_its_coordinates(self, mode: Mode) -> Mode:
        return mode

    @property
    def claims(self) -> Indices:
        """A chain's copy gives up the coordinates that it has frozen."""
        return self.targets[self.metric.frozen == 0] if hasattr(self, "metric") else self.targets

    def build(self, chain: Workspace) -> _kernels.Update:
        self.metric = Metric(self.coordinates)
        self.posterior = self.coordinates.posterior(chain.latent.kernel, self.metric.fitted)
        self._gradients = private(1, fill=_FIRST_GRADIENTS)  # in an average trajectory
        self.is_replaced = private(1)
        """1 while a quicker update does its work. That one sets it, and keeps it in the checkpoint."""
        scratch = private((_kernels.HAMILTONIAN_SCRATCH, len(self.targets)))
        chain.effect_curvatures.append((self.coordinates.effects, self.metric.effect_curvature))
        kernel = _kernels.Hamiltonian(self.posterior, self.metric, self.acceptance_goal, scratch, chain.acceptance)
        if (centred := self.centred.kernel(chain)) is None:
            return kernel
        return _kernels.AfterCentredDraws(chain.latent.kernel, centred, kernel, private(len(chain.theta)))

    def cost(self) -> float:
        """Half of the time, another update has moved theta, and the first gradient must be computed again."""
        gradients = self._gradients[0] + 0.5
        trajectory = gradients * self.coordinates.gradient_cost + _MOMENTUM_COST * len(self.targets)
        return float(trajectory + self.centred.cost())

    @property
    def checkpointed(self) -> list[Array]:
        return [self._gradients, *self.metric.checkpointed]

    def is_safe(self) -> bool:
        trajectory = self.metric.trajectory[0]
        has_valid_time = LEAST_TIME <= trajectory["time"] <= _LONGEST_TIME and 0 < trajectory["shortening"] <= 1
        return bool(0 < trajectory["step"] < np.pi and has_valid_time)

    def is_active(self) -> bool:
        return not self.is_replaced[0]

    def begin(self, modes: Sequence[Mode]) -> None:
        self._gradients[0] = _FIRST_GRADIENTS
        if modes:
            self.metric.begin_at(self.in_its_coordinates(modes[0]))

    def learn(self, window: Window, chain: Workspace) -> None:
        metric, trajectory = self.metric, self.metric.trajectory[0]
        if trajectory["observed"]:
            self._gradients[0] = trajectory["gradients"] / trajectory["observed"]
            # Each window counts as much as all those before it, in which the step was still being tuned.
            caution = _CAUTION_PER_INSTABILITY * trajectory["unstable"] / trajectory["observed"]
            trajectory["caution"] = max((trajectory["caution"] + min(caution, _MOST_CAUTION)) / 2, self.least_caution)
        if window.phase in _FITS_INTEGRATION_TIME:
            self._fit_integration_time(window)
        if window.phase in _FITS_METRIC:
            metric.fit()
            # A new metric needs a new step size, which may change the less, the later in burn-in it is.
            trajectory["adapted"] = min(trajectory["adapted"], 4 * window.phase**2)
        if window.phase in _FITS_EFFECTS:
            metric.fit_effects()
        if window.phase in _FINDS_PLATEAUS:
            for univariate in chain.find(Univariate):
                metric.freeze(np.isin(self.targets, univariate.on_plateau()))
        metric.isolate_frozen()
        metric.clear_sums()
        trajectory["paired"] = window.is_conditional and window.phase + 1 in _FITS_INTEGRATION_TIME

    def _fit_integration_time(self, window: Window) -> None:
        """Over a short trajectory, the squared jump distance grows as the square of the integration time."""
        trajectory = self.metric.trajectory[0]
        if trajectory["accepted"] < _FEWEST_ACCEPTED or self._gradients[0] > _kernels.MOST_STEPS / 2:
            return
        renewed = self._renewed_given_others(window) if trajectory["paired"] else self._renewed(window)
        if len(renewed):
            slowest = max(np.quantile(renewed, _SLOWEST), 1e-9)
            goal = _RENEWED_IF_SHORT if self._gradients[0] <= _FEW_GRADIENTS else _RENEWED
            factor = np.clip(np.sqrt(goal / slowest), *_CHANGE_OF_TIME)
            trajectory["time"] = np.clip(trajectory["time"] * factor, LEAST_TIME, _LONGEST_TIME)

    def _renewed(self, window: Window) -> Floats:
        """For each watched parameter that moves, 1 less its autocorrelation across an accepted trajectory.

        The mean squared jump is that times twice the variance.
        """
        mean_jumps = window.squared_jumps / self.metric.trajectory[0]["accepted"]
        return np.asarray(mean_jumps / (2 * window.variance))[np.isin(window.watched, self.claims)]

    def _renewed_given_others(self, window: Window) -> Floats:
        """The same within the conditional distribution, if other updates move some of the unknowns.

        No trajectory could renew the variance that those unknowns explain, so the whole variance is no yardstick.
        But under an autocorrelation r, two successive jumps have the correlation -(1 - r) / 2, whatever the variance.
        That estimate is noisy, so it is raised by a standard error, or noise alone would lengthen the trajectories.
        """
        trajectory = self.metric.trajectory[0]
        sums = self.metric.pair_sums[np.isin(self.targets, window.watched) & (self.metric.frozen == 0)]
        correlation = sums["products"] / np.maximum(sums["squares"] / 2, 1e-300)
        standard_error = 1 / np.sqrt(trajectory["observed"] / 2)
        acceptance = trajectory["accepted"] / trajectory["observed"]
        return np.asarray(2 * (standard_error - correlation) / acceptance)


class BlockHamiltonian(Hamiltonian):
    """Of one independent block.

    In so few dimensions the step is tuned long, and burn-in may never meet the tail in which that step sticks. The
    worst of many blocks decides the length of a run. So each is often cautious, and moves twice if there are many.
    """

    spare_share = 0.0
    least_caution = 0.25

    def __init__(self, plan: Plan, block: Block, is_one_of_many: bool) -> None:
        super().__init__(Coordinates(plan.program, plan.tables, plan.model, block.members, part=block.model))
        self.block, self.searched = block, plan.coordinates
        self.least_rate = 2.0 if is_one_of_many else 1.0

    def in_its_coordinates(self, mode: Mode) -> Mode:
        return margin(mode, self.searched, self.coordinates)


def hamiltonian_moves(plan: Plan) -> Iterator[Update]:
    """For all parameters that are left, and in which the density is smooth: all together, or in independent blocks."""
    chosen = plan.open_collapsed & ~plan.model.nonsmooth
    plan.coordinates = Coordinates(plan.program, plan.tables, plan.model, chosen)
    blocks = independent_blocks(plan.program, plan.model) if chosen.all() else []
    yield from (BlockHamiltonian(plan, block, len(blocks) >= _MANY_BLOCKS) for block in blocks)
    if not blocks:
        update = Hamiltonian(plan.coordinates, centred_draws(plan, plan.coordinates.members))
        if not plan.tables.kept and plan.coordinates.dense < len(update.targets):
            # Neither a Gibbs step nor an independence move serves the coefficients. A chain that skipped trajectories
            # would keep the same values twice, and so make all the chains run longer.
            update.least_rate = 1.0
        yield update
