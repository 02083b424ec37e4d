"""Hamiltonian moves with each animal's effect integrated out, and an exact test; see csrc/updates/integrated.pxi."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.quadrature import QuadratureModel, quadrature_model
from gibbscr.engine.layouts import CORRECTIONS, Array
from gibbscr.engine.memory import Memory, private
from gibbscr.engine.survey.modes import Search
from gibbscr.engine.tables import Tables
from gibbscr.engine.updates.base import Mode, Stage, Update, Workspace
from gibbscr.engine.updates.centred import centred_draws
from gibbscr.engine.updates.coordinates import Coordinates
from gibbscr.engine.updates.hamiltonian import Hamiltonian
from gibbscr.engine.updates.phases import Phase, Window
from gibbscr.engine.updates.plan import Plan
from gibbscr.engine.updates.univariate import Univariate

MOST_RELATIVE_COST = 1.2  # of a gradient, over one with all effects. It needs fewer, but the exact test costs too
_LEAST_ACCEPTANCE = 0.6  # of the exact test. With less the quadrature is too coarse, and the move is given up
_ACCEPTANCE_GOAL = 0.93  # of the trajectories. Short steps cost little beside the exact test, and reach the tails
_MOST_TRANSITIONS = 3  # in a proposal. So many leave nothing of where they began
_EFFECT_COST, _CLASS_COST = 25, 30  # rough nanoseconds to propose an effect, and to tabulate the proposal of a class


class IntegratedEffects(Update):
    """It takes the place of the `joint` Hamiltonian update, from the end of the first phase of burn-in.

    That update comes back for good if an exact test in burn-in fails badly, since the quadrature is then too coarse
    somewhere in the posterior. This one is given up if many tests fail.
    """

    name = "Hamiltonian moves with the individual effects integrated out"
    stage = Stage.CACHED
    least_rate, most_rate = 0.0, 2.0
    spare_share = 0.3
    training_uses = Hamiltonian.training_uses

    def __init__(self, plan: Plan, joint: Hamiltonian, model: QuadratureModel) -> None:
        self.joint, self.model, self.tables, self.targets = joint, model, Tables(model.program), joint.targets
        self.others, self.effects, self.first_effect = model.others, model.effects, model.first_effect
        self.marginal = Hamiltonian(
            Coordinates(model.program, self.tables, model, np.isin(model.others, joint.targets))
        )
        """Of the other parameters, on the approximate likelihood."""
        self.marginal.acceptance_goal = _ACCEPTANCE_GOAL
        self.centred = centred_draws(plan, np.intersect1d(model.others, joint.targets))
        proposal_cost = model.value_cost + _CLASS_COST * len(model.animals) + _EFFECT_COST * len(model.effects)
        self._test_cost = proposal_cost + plan.model.value_cost
        self._states_cost = plan.model.refresh_cost if plan.model.refreshes else 0.0
        self._marginal_modes: dict[bytes, list[Mode]] = {}  # by the start of the search, for all chains to share

    def build(self, chain: Workspace) -> _kernels.Update:
        memory = Memory(self.tables)
        state = _kernels.State(self.tables, memory, chain.generator)
        latent = self.model.chain(state, memory)
        self._inner = Workspace(memory.theta, chain.generator, state, latent, chain.acceptance)
        self.marginal = copy(self.marginal)
        transition = self.marginal.build(self._inner)
        self.corrections, self._is_given_up = private(1, CORRECTIONS), private(1)
        self.corrections["transitions"] = 1
        self.is_alone = chain.copy_of(self.joint).is_replaced
        last_theta = private(len(chain.theta), fill=np.nan)
        return _kernels.Integrated(
            chain.latent.kernel,
            latent.kernel,
            transition,
            self.centred.kernel(chain),
            self,
            last_theta,
            chain.acceptance,
        )

    def cost(self) -> float:
        return float(self.corrections["transitions"][0] * self.marginal.cost() + self._test_cost + self.centred.cost())

    @property
    def checkpointed(self) -> list[Array]:
        return [self.corrections, self._is_given_up, self.is_alone, *self.marginal.checkpointed]

    def is_safe(self) -> bool:
        has_valid_count = 1 <= self.corrections["transitions"][0] <= _MOST_TRANSITIONS
        return bool(has_valid_count) and self.marginal.is_safe()

    def is_active(self) -> bool:
        return not self._is_given_up[0]

    def begin(self, modes: Sequence[Mode]) -> None:
        self.corrections[0], self.is_alone[0] = (0, 0, 0, 1), 0
        found = self._modes_near(modes[0]) if modes else []
        self._is_given_up[0] = not found
        self.marginal.begin(found)

    def _modes_near(self, joint_mode: Mode) -> list[Mode]:
        """That of the approximate posterior, if the data are possible under it."""
        start = joint_mode.theta[self.others]
        if start.tobytes() not in self._marginal_modes:
            search = Search(self.model.program, self.tables, self.model, self.marginal.coordinates)
            peak = search.climb(start)
            self._marginal_modes[start.tobytes()] = [*search.modes([peak])] if np.isfinite(peak.log_density) else []
        return self._marginal_modes[start.tobytes()]

    def learn(self, window: Window, chain: Workspace) -> None:
        if not self.is_active():
            return
        corrections = self.corrections[0]
        is_watched = np.isin(window.watched, self.others)
        watched = np.searchsorted(self.others, window.watched[is_watched])
        variance, jumps = window.variance[is_watched], window.squared_jumps[is_watched]
        self.marginal.learn(replace(window, watched=watched, variance=variance, squared_jumps=jumps), self._inner)

        # Only the joint update can leave a logit on a plateau out of its trajectories.
        has_plateau = any(len(univariate.on_plateau()) for univariate in chain.find(Univariate))
        self._is_given_up[0] = has_plateau or corrections["chances"] < _LEAST_ACCEPTANCE * corrections["tests"]
        if window.phase == Phase.SETTLING:  # a dispersed start may lie where the posterior never goes
            corrections["tests"] = corrections["chances"] = corrections["failures"] = 0
        self.is_alone[0] = self.is_active() and not corrections["failures"]
        if window.phase == Phase.THIRD_FIT:  # until now, the jumps of single transitions were needed for their tuning
            share = (self._test_cost + self._states_cost) / self.marginal.cost()
            corrections["transitions"] = np.clip(round(np.sqrt(share)), 1, _MOST_TRANSITIONS)


def integrated_effects(plan: Plan) -> Iterator[Update]:
    """Where trajectories move all parameters, and many animals have one effect each and share their calculations."""
    for joint in plan.find(Hamiltonian):
        if len(joint.targets) + joint.coordinates.held.sum() == plan.program.size:
            most_cost = MOST_RELATIVE_COST * joint.coordinates.gradient_cost
            if model := quadrature_model(plan.program, plan.tables, plan.model, most_cost):
                yield IntegratedEffects(plan, joint, model)
