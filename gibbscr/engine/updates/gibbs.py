"""The Gibbs step: the updates that share one draw of the latent states, and so are scheduled together."""

from collections.abc import Sequence

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent import LatentModel
from gibbscr.engine.layouts import Array, Floats, Indices
from gibbscr.engine.updates.base import Mode, Stage, Update, Workspace
from gibbscr.engine.updates.phases import Window

_CALL_COST = 100  # rough nanoseconds, however little there is to do


class GibbsStep(Update):
    name = "Gibbs step"
    stage = Stage.GIVEN_COUNTS
    spare_share = 0.04
    jump_discount = 1.5  # the states can make it drift slowly, which single jumps do not show

    def __init__(self, parts: list[Update], model: LatentModel) -> None:
        self.parts, self.draw_cost = parts, model.draw_cost
        self.targets = np.unique(np.concatenate([part.targets for part in parts]))
        self.least_rate = 0.0 if model.form == "counts" else 1.0  # the other forms follow each animal in every sweep

    @property
    def claims(self) -> Indices:
        return np.concatenate([part.claims for part in self.parts])

    def build(self, chain: Workspace) -> _kernels.Update:
        self.parts = [chain.copy_of(part) for part in self.parts]
        return _kernels.GibbsStep([part.kernel for part in self.parts])

    def cost(self) -> float:
        """With the draw of the states that it needs."""
        return _CALL_COST + sum(part.cost() for part in self.parts) + self.draw_cost

    @property
    def checkpointed(self) -> list[Array]:
        return [array for part in self.parts for array in part.checkpointed]

    def is_safe(self) -> bool:
        return all(part.is_safe() for part in self.parts)

    def begin(self, modes: Sequence[Mode]) -> None:
        for part in self.parts:
            part.begin(modes)

    def learn(self, window: Window, chain: Workspace) -> None:
        for part in self.parts:
            part.learn(window, chain)

    def is_tuned(self, variances: Floats) -> bool:
        return all(part.is_tuned(variances) for part in self.parts)
