"""Plain sweeps beside the trajectories, where burn-in finds that those diverge.

In the neck of a funnel even the finest steps of a trajectory are too long, so a chain enters it seldom and stays for
long. A slice step shrinks until it fits, however narrow the posterior is.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.circuit import CircuitModel
from gibbscr.engine.layouts import Array, Indices
from gibbscr.engine.memory import private
from gibbscr.engine.updates.base import NO_TARGETS, Mode, Update, Workspace
from gibbscr.engine.updates.hamiltonian import Hamiltonian
from gibbscr.engine.updates.phases import Phase, Window
from gibbscr.engine.updates.plan import Plan
from gibbscr.engine.updates.single_site import SingleSite
from gibbscr.program import Role

_MOST_NODES = 2000  # In a larger model such a sweep is too slow to be of help.
_FREQUENT = 0.1  # a share of cautious trajectories which shows that burn-in has often met narrow parts


class SlicesInNarrowParts(SingleSite):
    name = "slice steps, if trajectories are often unstable"
    least_rate, most_rate = 1.0, 1.0

    def __init__(self, plan: Plan, model: CircuitModel, hamiltonian: Hamiltonian) -> None:
        chosen = np.isin(np.arange(plan.program.size), hamiltonian.targets)
        super().__init__(plan.program, model.blanket, chosen, np.full(plan.program.size, -1))
        self.hamiltonian = hamiltonian

    @property
    def claims(self) -> Indices:
        return NO_TARGETS

    def describe(self, modes: Sequence[Mode]) -> dict[str, Indices]:
        return {self.name: self.targets}

    def build(self, chain: Workspace) -> _kernels.Update:
        self.is_needed = private(1)
        return super().build(chain)

    @property
    def checkpointed(self) -> list[Array]:
        return [*super().checkpointed, self.is_needed]

    def is_active(self) -> bool:
        return bool(self.is_needed[0])

    def learn(self, window: Window, chain: Workspace) -> None:
        """The last phase is left for its own tuning."""
        if window.phase == Phase.FIRST_MEASUREMENT:
            self.is_needed[0] = chain.copy_of(self.hamiltonian).metric.trajectory[0]["caution"] > _FREQUENT


def slices_in_narrow_parts(plan: Plan) -> Iterator[Update]:
    """For a small circuit whose random effects the Gibbs step cannot serve, so that only trajectories move them."""
    program, model = plan.program, plan.model
    if not isinstance(model, CircuitModel) or program.circuit is None or program.circuit.size > _MOST_NODES:
        return
    for hamiltonian in plan.find(Hamiltonian):
        if not hamiltonian.block and (model.direct & (program.roles == Role.EFFECT))[hamiltonian.targets].any():
            yield SlicesInNarrowParts(plan, model, hamiltonian)
