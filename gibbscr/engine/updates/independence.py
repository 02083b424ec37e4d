"""Independence Metropolis steps from t distributions, with the latent states summed out."""

from collections.abc import Iterator, Sequence

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.layouts import ACCEPTANCE, Array, Floats, Indices
from gibbscr.engine.memory import private
from gibbscr.engine.updates.base import NO_TARGETS, Mode, Stage, Update, Workspace
from gibbscr.engine.updates.hamiltonian import Hamiltonian
from gibbscr.engine.updates.plan import Plan

_OVERHEAD = 1.3  # the cost of a step over that of its proposal, since each turn must first find the chain's place
_MOST_MODES = 4  # the largest are proposed; a checkpoint has room for this many
_STUCK = 0.9  # a median autocorrelation at which proposals are accepted too seldom to be trusted
_MOST_BETWEEN_MODES = 40  # coordinates; in more, a proposal from another mode is hardly ever accepted


class _Proposals(Update):
    """Proposals for the dense block of a Hamiltonian update's coordinates. They only hasten mixing."""

    stage = Stage.CACHED

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self.hamiltonian, self.coordinates = hamiltonian, hamiltonian.coordinates
        self.block, self.targets = hamiltonian.block, self.coordinates.members[: self.coordinates.dense]

    @property
    def claims(self) -> Indices:
        return NO_TARGETS

    def cost(self) -> float:
        return _OVERHEAD * self.coordinates.proposal_cost

    def _scratch(self) -> Floats:
        return private((2, len(self.coordinates.members)))


class Independence(_Proposals):
    """From the normal approximation that the Hamiltonian update has fitted, with heavier tails."""

    name = "collapsed independence moves"
    least_rate, most_rate = 0.0, 8.0
    jump_discount = 3.0  # it can stick for long in a tail, which a short burn-in may never show

    def build(self, chain: Workspace) -> _kernels.Update:
        self.hamiltonian = hamiltonian = chain.copy_of(self.hamiltonian)
        metric = hamiltonian.metric
        mixture = np.ones(1), metric.centre[None, : metric.dense], metric.factor[None]
        return _kernels.Independence(hamiltonian.posterior, *mixture, self._scratch(), chain.acceptance)

    def is_active(self) -> bool:
        return self.hamiltonian.is_active()

    def is_worth_running(self, correlations: Floats) -> bool:
        return bool(len(correlations) and np.median(correlations) < _STUCK)


class BetweenModes(_Proposals):
    """From a mixture with a component at each mode. It has nothing to do if only one mode is known."""

    name = "jumps between modes"

    def build(self, chain: Workspace) -> _kernels.Update:
        size = len(self.targets)
        self.weights, self.centres = private(_MOST_MODES), private((_MOST_MODES, size))
        self.factors = private((_MOST_MODES, size, size))
        posterior = chain.copy_of(self.hamiltonian).posterior
        unreported = private(1, ACCEPTANCE)  # most of these proposals fail, and that is no fault
        return _kernels.Independence(posterior, self.weights, self.centres, self.factors, self._scratch(), unreported)

    def describe(self, modes: Sequence[Mode]) -> dict[str, Indices]:
        return {self.name: self.targets} if len(modes) > 1 else {}

    @property
    def checkpointed(self) -> list[Array]:
        return [self.weights, self.centres, self.factors]

    def is_active(self) -> bool:
        return bool(self.weights[0] > 0)

    def begin(self, modes: Sequence[Mode]) -> None:
        if len(modes) < 2:
            return
        modes = [self.hamiltonian.in_its_coordinates(mode) for mode in modes[:_MOST_MODES]]
        shares = np.sqrt([mode.mass for mode in modes])  # a small mode is proposed more often than it is visited
        self.weights[: len(modes)] = shares / shares.sum()
        for k, mode in enumerate(modes):
            self.centres[k], self.factors[k] = mode.centre[: len(self.targets)], mode.factor


def independence_moves(plan: Plan) -> Iterator[Update]:
    """For each Hamiltonian block whose correlations are all learnt."""
    for hamiltonian in plan.find(Hamiltonian):
        if hamiltonian.coordinates.dense == len(hamiltonian.targets):
            yield Independence(hamiltonian)


def jumps_between_modes(plan: Plan) -> Iterator[Update]:
    """For each Hamiltonian block among the coordinates in which modes are searched for, if it is small enough."""
    for hamiltonian in plan.find(Hamiltonian):
        if hamiltonian.searched is plan.coordinates and hamiltonian.coordinates.dense <= _MOST_BETWEEN_MODES:
            yield BetweenModes(hamiltonian)
