"""Hamiltonian moves of large counts and rounded sizes, together with the parameters; see csrc/updates/relaxed.pxi."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent import latent_model
from gibbscr.engine.latent.circuit.relaxation import Relaxation
from gibbscr.engine.layouts import Array, Indices
from gibbscr.engine.memory import Memory, private
from gibbscr.engine.survey.smooth import Smooth
from gibbscr.engine.tables import Tables
from gibbscr.engine.updates.base import NO_TARGETS, Mode, Update, Workspace
from gibbscr.engine.updates.coordinates import Coordinates
from gibbscr.engine.updates.hamiltonian import Hamiltonian
from gibbscr.engine.updates.phases import Phase, Window
from gibbscr.engine.updates.plan import Plan
from gibbscr.engine.updates.shear import Shear

RELAXED_TUNING = np.dtype([(name, np.float64) for name in ("strictness", "moves", "accepted")])

_MOST_DENSE = 640
"""Counts follow each other and the yearly effects so closely that a dense metric repays its cost up to this size."""
_WORKING = 0.05
"""The share of accepted moves above which it beats moving the counts one at a time."""
_SHARE_IF_WORKING = 6.0
"""It then takes this many times as long as all other updates together."""
_HOPELESS, _ENOUGH_PROPOSED = 0.02, 20
"""It is given up if the exact posterior takes less than this share of at least so many proposals."""
_SMALL, _MOST_SMALL = 1, 150
"""It is not even tried with more counts than this that are so small, since each adds noise to the acceptance ratio."""
_LENIENT = 0.02
"""The strictness of the first phases, in which the chain must get about so that the metric can be learnt."""


class Relaxed(Update):
    """It runs an ordinary Hamiltonian update, on a smooth counterpart of the program with a chain of its own."""

    name = "Hamiltonian moves with the counts and roundings smoothed"
    least_rate, most_rate = 0.0, Hamiltonian.most_rate
    spare_share, training_uses = Hamiltonian.spare_share, Hamiltonian.training_uses

    def __init__(self, plan: Plan, smooth: Smooth) -> None:
        self.plan, self.smooth = plan, smooth
        self.inner, self.targets = Hamiltonian(smooth.coordinates), smooth.coordinates.members
        self._weighing_cost = 3 * self.smooth.model.gradient_cost + 2 * plan.model.value_cost

    @property
    def claims(self) -> Indices:
        """Where the counts are small, few of its moves may be accepted."""
        return NO_TARGETS

    def build(self, chain: Workspace) -> _kernels.Update:
        self._theta, memory = chain.theta, Memory(self.smooth.tables)
        state = _kernels.State(self.smooth.tables, memory, chain.generator)
        self._workspace = Workspace(memory.theta, chain.generator, state, self.smooth.model.chain(state, memory))
        self.inner = self._workspace.copy_of(self.inner)
        self.shear = Shear(self.smooth.coordinates, self.inner.posterior, self.inner.metric)
        self.tuning = private(1, RELAXED_TUNING, (1, 0, 0))
        self._is_given_up = private(1, np.uint8)
        exact, smooth = chain.latent.kernel, self._workspace.latent.kernel
        scratch = private((3, len(memory.theta)))
        return _kernels.Relaxed(exact, smooth, self.inner.kernel, self.smooth.rounding(), scratch, self.tuning)

    def cost(self) -> float:
        return self.inner.cost() + self._weighing_cost

    @property
    def checkpointed(self) -> list[Array]:
        return [self.tuning, self._is_given_up, self.shear.slopes, *self.inner.checkpointed]

    def is_safe(self) -> bool:
        return self.inner.is_safe()

    def is_active(self) -> bool:
        return not self._is_given_up[0]

    def begin(self, modes: Sequence[Mode]) -> None:
        """Those modes hold the counts still, so the smooth posterior's own is used."""
        self.inner.begin(self.plan.survey.smooth_modes)
        self.shear.slopes[:] = 0
        self.tuning[0] = (_LENIENT, 0, 0)
        self._is_given_up[0] = np.count_nonzero(self._theta[self.smooth.limits.counts] <= _SMALL) > _MOST_SMALL

    def learn(self, window: Window, chain: Workspace) -> None:
        _, moves, accepted = self.tuning[0]
        proposed = self.inner.metric.trajectory["accepted"][0]
        # A trajectory is judged by the jump that it proposed, since a longer one would be refused as often.
        jumps = window.squared_jumps * proposed / max(accepted, 1)
        self.inner.learn(replace(window, squared_jumps=jumps), self._workspace)
        if window.phase >= Phase.SECOND_FIT and proposed >= _ENOUGH_PROPOSED and accepted < _HOPELESS * proposed:
            self._is_given_up[0] = True
        if window.phase <= Phase.SECOND_FIT and self.is_active():
            self._workspace.theta[:] = chain.theta
            self.shear.fit()
        if window.phase == Phase.SECOND_MEASUREMENT and accepted > _WORKING * moves:
            # The jumps of updates that hold the counts still flatter them, so the forecast is not trusted with this.
            self.spare_share = _SHARE_IF_WORKING
        self.tuning[0] = (_LENIENT if window.phase < Phase.FIRST_FIT else 1, 0, 0)


def relaxed_moves(plan: Plan) -> Iterator[Update]:
    """For counts with many values, and for the parameters that reach the likelihood through a rounding."""
    circuit = plan.program.circuit
    if circuit is None or not plan.collapses or not plan.model.nonsmooth.any():
        return
    relaxation = Relaxation(plan.program, circuit, plan.model.nonsmooth & (plan.model.switch < 0) & plan.unclaimed)
    if relaxation.relaxed.any():
        plan.smooth = _smooth(plan, relaxation)
        yield Relaxed(plan, plan.smooth)


def _smooth(plan: Plan, relaxation: Relaxation) -> Smooth:
    program, chosen = relaxation.program(), relaxation.relaxed.copy()
    chosen[plan.coordinates.members] = True
    tables, model = Tables(program), latent_model(program)
    coordinates = Coordinates(program, tables, model, chosen, _MOST_DENSE)
    return Smooth(program, tables, model, coordinates, relaxation.limits())
