"""Hamiltonian moves of large counts and rounded sizes, together with the parameters; see csrc/updates/relaxed.pxi."""

from collections.abc import Iterator, Sequence

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent import latent_model
from gibbscr.engine.latent.circuit.relaxation import Relaxation
from gibbscr.engine.layouts import ACCEPTANCE, Array, Floats, Indices
from gibbscr.engine.memory import Memory, private
from gibbscr.engine.survey.modes import Search
from gibbscr.engine.tables import Tables
from gibbscr.engine.updates.base import NO_TARGETS, Mode, Update, Workspace
from gibbscr.engine.updates.coordinates import Coordinates
from gibbscr.engine.updates.hamiltonian import Hamiltonian
from gibbscr.engine.updates.phases import Phase, Window
from gibbscr.engine.updates.plan import Plan

_MOST_DENSE = 400
"""Counts follow each other and the yearly effects so closely that a dense metric repays its cost up to this size."""
_WORKING = 0.15
"""The share of accepted moves above which it beats moving the counts one at a time."""
_INSIDE = 0.25
"""A count at one of its bounds is moved in by this much, so that the search for the smooth mode can start from it."""


class Relaxed(Update):
    """It runs an ordinary Hamiltonian update, on a smooth counterpart of the program with a chain of its own."""

    name = "Hamiltonian moves with the counts and roundings smoothed"
    least_rate, most_rate = 0.0, Hamiltonian.most_rate
    spare_share, training_uses = Hamiltonian.spare_share, Hamiltonian.training_uses

    def __init__(self, plan: Plan, relaxation: Relaxation) -> None:
        self.counts, self.program = relaxation.counts, relaxation.program()
        self.tables, self.model = Tables(self.program), latent_model(self.program)
        chosen = relaxation.relaxed.copy()
        chosen[plan.coordinates.members] = True
        coordinates = Coordinates(self.program, self.tables, self.model, chosen, _MOST_DENSE)
        self.inner, self.targets = Hamiltonian(coordinates), coordinates.members
        self._weighing_cost = 3 * self.model.gradient_cost + 2 * plan.model.value_cost

    @property
    def claims(self) -> Indices:
        """Where the counts are small, few of its moves may be accepted."""
        return NO_TARGETS

    def build(self, chain: Workspace) -> _kernels.Update:
        memory = Memory(self.tables)
        state = _kernels.State(self.tables, memory, chain.generator)
        self._theta = chain.theta
        self._smooth = Workspace(memory.theta, chain.generator, state, self.model.chain(state, memory))
        self.inner = self._smooth.copy_of(self.inner)
        scratch = private((3, self.program.size))
        self._tally = private(1, ACCEPTANCE)
        exact, smooth = chain.latent.kernel, self._smooth.latent.kernel
        return _kernels.Relaxed(exact, smooth, self.inner.kernel, self.counts, scratch, self._tally)

    def cost(self) -> float:
        return self.inner.cost() + self._weighing_cost

    @property
    def checkpointed(self) -> list[Array]:
        return [self._tally, *self.inner.checkpointed]

    def is_safe(self) -> bool:
        return self.inner.is_safe()

    def begin(self, modes: Sequence[Mode]) -> None:
        """Those modes hold the counts still, so the smooth posterior's own mode is sought, from the chain's start."""
        search = Search(self.program, self.tables, self.model, self.inner.coordinates)
        peak = search.climb(self._inside(self._theta))
        self.inner.begin(search.modes([peak]) if np.isfinite(peak.log_density) else [])

    def _inside(self, theta: Floats) -> Floats:
        bounds, theta = self.tables.priors[self.counts], theta.copy()
        theta[self.counts] = np.clip(theta[self.counts], bounds["lower"] + _INSIDE, bounds["upper"] - _INSIDE)
        return theta

    def learn(self, window: Window, chain: Workspace) -> None:
        """The jumps of updates that hold the counts still flatter them, so this one runs in every sweep if it works."""
        self.inner.learn(window, self._smooth)
        moves, accepted = self._tally[["moves", "chances"]][0]
        self.least_rate = float(window.phase == Phase.SECOND_MEASUREMENT and accepted > _WORKING * moves)
        self._tally[...] = 0


def relaxed_moves(plan: Plan) -> Iterator[Update]:
    """For counts with many values, and for the parameters that reach the likelihood through a rounding."""
    circuit = plan.program.circuit
    if circuit is None or not plan.collapses or not plan.model.nonsmooth.any():
        return
    relaxation = Relaxation(plan.program, circuit, plan.model.nonsmooth & (plan.model.switch < 0) & plan.unclaimed)
    if relaxation.relaxed.any():
        yield Relaxed(plan, relaxation)
