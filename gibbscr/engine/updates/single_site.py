"""The last rule: one parameter at a time, for whatever no other update has claimed."""

from collections.abc import Iterator, Sequence

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent import LatentModel
from gibbscr.engine.layouts import Indices
from gibbscr.engine.updates.base import Mode, Update, Workspace
from gibbscr.engine.updates.plan import Plan


class SingleSite(Update):
    """The latent structure holds these updates, with their tuning and their lines for `--updates`."""

    name = "single-site updates"

    def __init__(self, model: LatentModel) -> None:
        self.model, self.targets = model, np.flatnonzero(model.nonsmooth)

    def build(self, chain: Workspace) -> _kernels.Update:
        return _kernels.LatentUpdate(chain.latent.kernel)

    def cost(self) -> float:
        return self.model.update_cost

    def describe(self, modes: Sequence[Mode]) -> dict[str, Indices]:
        return {}


def single_site_updates(plan: Plan) -> Iterator[Update]:
    yield SingleSite(plan.model)
