"""Each sd and correlation is drawn given its effects, and then moved together with them (interweaving)."""

from collections.abc import Iterator, Sequence

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.layouts import GROUP, STANDARDISED, Array, Indices, Mask, Sparse, starts
from gibbscr.engine.memory import private
from gibbscr.engine.updates.base import RARE_PERIOD, Mode, Stage, Update, Workspace
from gibbscr.engine.updates.coordinates import guess_curvature
from gibbscr.engine.updates.phases import Phase, Window
from gibbscr.engine.updates.plan import Plan
from gibbscr.program import Density, Parameters, Role
from gibbscr.program.correlations import partials, rings

_FIRST_SCALES = (0.2, 0.3)  # of the Metropolis steps on the parameter and on its log, before burn-in tunes them
_EFFECT_COST = 35  # rough nanoseconds to interweave one effect or cell, besides computing the cell
_COSTLY = 160_000  # interweaving for about 2,000 cells, which is then most of a Gibbs step


class Variances(Update):
    """The kernel reads `groups` and `effects`, which csrc/updates/variances.pxi explains."""

    name = "conjugate or slice draw given the effects"
    stage = Stage.GIVEN_COUNTS
    kernel: _kernels.Variances
    periods: Indices | int = 1
    """The Gibbs steps from one interweaving of each group to the next."""

    def __init__(self, plan: Plan, chosen: Mask, *, interweaves: bool = True) -> None:
        self.plan, tables = plan, plan.tables
        governed = _governed_effects(plan.program.parameters)
        self.targets = np.flatnonzero(chosen & (governed.lengths > 0))
        self.effects = np.ascontiguousarray(governed.links["index"])
        self.groups = groups = np.zeros(len(self.targets), GROUP)
        groups["parameter"] = self.targets
        groups["start"], groups["stop"] = governed.start[self.targets], governed.start[self.targets + 1]
        # Interweaving moves the effects too, so the counts must say all that the data do of them.
        direct_effects = np.bincount(governed.owners, plan.model.direct[self.effects], plan.program.size)
        groups["interweaves"] = interweaves & (direct_effects[self.targets] == 0)

        work_before = starts(tables.columns.lengths[self.effects] + 1)
        work = work_before[groups["stop"]] - work_before[groups["start"]]
        self._costs = (_EFFECT_COST + tables.cell_cost) * work * groups["interweaves"]

    def build(self, chain: Workspace) -> _kernels.Update:
        self.scales = private((len(self.groups), len(_FIRST_SCALES)), fill=_FIRST_SCALES)
        self.periods = self._periods = private(len(self.groups), np.int64, 1)
        standardised, touched = private(len(self.effects), STANDARDISED), private(self.plan.tables.kept, np.int64)
        return _kernels.Variances(chain.state, self, standardised, touched)

    def cost(self) -> float:
        return float((self._costs / self.periods).sum())

    def describe(self, modes: Sequence[Mode]) -> dict[str, Indices]:
        return {self.name: self.targets, "interweaving": self.targets[self.groups["interweaves"] > 0]}

    @property
    def checkpointed(self) -> list[Array]:
        return [self.scales, self._periods]

    def is_safe(self) -> bool:
        return bool(((self._periods >= 1) & (self._periods <= RARE_PERIOD)).all())

    def learn(self, window: Window, chain: Workspace) -> None:
        """Interweaving cannot move effects far if the data pin them, so where it is costly it then comes seldom."""
        costly = np.flatnonzero(self._costs > _COSTLY)
        if window.phase == Phase.SETTLING or not len(costly):
            return
        curvature = guess_curvature(self.plan.tables, self.plan.model)
        for effects, fitted in chain.effect_curvatures:
            curvature[effects] = fitted
        for k in costly:
            parameter, effects = self.targets[k], self.effects[self.groups["start"][k] : self.groups["stop"][k]]
            evidence = curvature[effects] * chain.theta[parameter] ** 2  # the data's precision over the prior's
            is_pinned = self.plan.program.roles[parameter] == Role.SD and np.mean(evidence / (1 + evidence)) > 0.5
            self._periods[k] = RARE_PERIOD if is_pinned else 1


def _governed_effects(priors: Parameters) -> Sparse:
    """For each parameter, the effects that it governs. A correlation governs those of the later of its two sds."""
    effects = np.flatnonzero(priors.density == Density.EFFECT)
    governors: list[Indices] = [priors.sd[effects]]
    governed: list[Indices] = [effects]
    for ring in rings(priors):
        later, _ = np.tril_indices(ring.shape[1], -1)
        governors.append(partials(priors, ring).ravel())
        governed.append(ring[:, later].ravel())
    return Sparse.of(len(priors.labels), np.concatenate(governors), np.concatenate(governed))


def variance_draws(plan: Plan) -> Iterator[Update]:
    """For every sd and correlation that only its effects depend on."""
    yield Variances(plan, plan.open_given_counts)
