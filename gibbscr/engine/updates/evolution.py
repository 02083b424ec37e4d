"""Differential-evolution moves of counts together with all other parameters; see csrc/updates/evolution.pxi."""

from collections.abc import Sequence

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent import LatentModel
from gibbscr.engine.layouts import Array, Indices, Mask
from gibbscr.engine.memory import private
from gibbscr.engine.updates.base import NO_TARGETS, Mode, Update, Workspace
from gibbscr.program import Program, Role

EVOLUTION_TUNING = np.dtype([(name, np.float64) for name in ("scale", "sweeps", "summed", "stretches")])

_FIRST_SCALE = 0.5  # half the way from one past place to another
_STRETCHES = 12  # whose differences are the directions of the moves


class DifferentialEvolution(Update):
    name = "differential-evolution moves"

    def __init__(self, program: Program, model: LatentModel, chosen: Mask) -> None:
        self.model, self.targets = model, np.flatnonzero(chosen)
        self.discrete = (program.roles[self.targets] == Role.DISCRETE).astype(np.uint8)

    @property
    def claims(self) -> Indices:
        return NO_TARGETS

    def build(self, chain: Workspace) -> _kernels.Update:
        size = len(self.targets)
        self.tuning = private(1, EVOLUTION_TUNING)
        self.tuning["scale"] = _FIRST_SCALE
        self.means, self.sums = private((_STRETCHES, size)), private(size)
        members = self.targets.astype(np.int32)
        return _kernels.DifferentialEvolution(
            chain.latent.kernel, members, self.discrete, self.means, self.sums, private(size), self.tuning
        )

    def cost(self) -> float:
        return (_kernels.EVOLUTION_PROPOSALS + 1) * self.model.value_cost

    def describe(self, modes: Sequence[Mode]) -> dict[str, Indices]:
        return {self.name: self.targets[self.model.nonsmooth[self.targets]]}

    @property
    def checkpointed(self) -> list[Array]:
        return [self.tuning, self.means, self.sums]

    def is_safe(self) -> bool:
        numbers = self.tuning.view(float)
        return bool(((numbers >= 0) & (numbers < 2.0**62)).all())
