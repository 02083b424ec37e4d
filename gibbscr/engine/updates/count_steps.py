"""Metropolis steps of counts, alone and in pairs that keep a sum; see csrc/updates/count_steps.pxi."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.circuit import CircuitChain, CircuitModel
from gibbscr.engine.latent.circuit.sums import Sums
from gibbscr.engine.layouts import Array, Indices, Mask
from gibbscr.engine.memory import private
from gibbscr.engine.updates.base import NO_TARGETS, Mode, Update, Workspace
from gibbscr.engine.updates.phases import Phase, Window
from gibbscr.engine.updates.plan import Plan
from gibbscr.program import Role

COUNT_DIRECTION = np.dtype([("first", np.int64), ("second", np.int64), ("sign", np.float64)])
COUNT_STRIDE = np.dtype([("length", np.float64), ("squared_jumps", np.float64)])

_MOST_TERMS = 6  # of a sum whose counts are paired, since the pairs grow as its square
_WORTH_KEEPING = 1.0
"""A pair stays if its squared jumps are this many times those of the less mobile of its counts alone."""


class CountSteps(Update):
    """Where the data show a total well, survivors and recruits can only trade places, which neither can do alone."""

    name = "Metropolis steps, alone and in pairs that keep a sum"

    def __init__(self, model: CircuitModel, chosen: Mask) -> None:
        self.targets = np.flatnonzero(chosen)
        alone = {(count, count, 0.0) for count in self.targets.tolist()}
        self.directions = np.array(sorted(alone | set(_pairs(model, chosen))), COUNT_DIRECTION)
        self._beginning_cost = model.blanket.beginning_cost
        self._step_cost = model.blanket.cost(self.targets) / len(self.targets)

    @property
    def claims(self) -> Indices:
        """Its steps cannot cross values that are impossible."""
        return NO_TARGETS

    def build(self, chain: Workspace) -> _kernels.Update:
        assert isinstance(chain.latent, CircuitChain)
        self.theta, self.strides = chain.theta, private(len(self.directions), COUNT_STRIDE, (1, 0))
        return _kernels.CountSteps(chain.latent.blanket, self.directions, self.strides)

    def cost(self) -> float:
        used = np.count_nonzero(self.strides["length"]) if hasattr(self, "strides") else len(self.targets)
        return float(self._beginning_cost + used * self._step_cost)

    @property
    def checkpointed(self) -> list[Array]:
        return [self.strides]

    def is_safe(self) -> bool:
        lengths = self.strides["length"]
        return bool(((lengths >= 0) & (lengths < 2.0**62)).all())

    def begin(self, modes: Sequence[Mode]) -> None:
        """The first steps are as long as the sd of a Poisson count."""
        sizes = np.minimum(self.theta[self.directions["first"]], self.theta[self.directions["second"]])
        self.strides["length"], self.strides["squared_jumps"] = np.sqrt(np.maximum(sizes, 1)), 0

    def learn(self, window: Window, chain: Workspace) -> None:
        directions, jumps = self.directions, self.strides["squared_jumps"]
        if window.phase == Phase.SECOND_FIT:
            is_pair, alone = directions["sign"] != 0, np.zeros(len(self.theta))
            alone[directions["first"][~is_pair]] = jumps[~is_pair]
            to_beat = _WORTH_KEEPING * np.minimum(alone[directions["first"]], alone[directions["second"]])
            self.strides["length"][is_pair & (jumps <= to_beat)] = 0
        if window.phase == Phase.SETTLING:
            jumps[:] = 0


def _pairs(model: CircuitModel, chosen: Mask) -> Iterator[tuple[int, int, float]]:
    sums = Sums(model.circuit, model.program.roles == Role.DISCRETE)
    for weights, _ in sums.written_out(sums.read):
        counts = [count for count in weights if chosen[count]]
        for first, second in combinations(counts if len(counts) <= _MOST_TERMS else (), 2):
            if abs(weights[first]) == abs(weights[second]):
                yield first, second, -weights[first] / weights[second]


def steps_of_counts(plan: Plan) -> Iterator[Update]:
    """For the counts that have a smooth counterpart, which shows that their neighbouring values are alike."""
    if plan.smooth and len(plan.smooth.limits.counts) and isinstance(plan.model, CircuitModel):
        yield CountSteps(plan.model, np.isin(np.arange(plan.program.size), plan.smooth.limits.counts))
