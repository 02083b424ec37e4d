"""All that the chains of one run share."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from math import prod

import numpy as np

from gibbscr.engine.chain import Chain
from gibbscr.engine.latent import latent_model
from gibbscr.engine.layouts import Mask
from gibbscr.engine.outputs import Recorder, Variable
from gibbscr.engine.survey import Survey
from gibbscr.engine.survey.modes import Mode
from gibbscr.engine.tables import Tables
from gibbscr.engine.updates.plan import Plan, Rule
from gibbscr.engine.updates.rules import RULES
from gibbscr.errors import RunError
from gibbscr.program import Program
from gibbscr.program.checks import check
from gibbscr.program.kinds import LATENT_FORMS

_MOVES = tuple(Variable.of(name, "internal", group="sample_stats") for name in ("acceptance_rate", "diverging"))
"""Of the Hamiltonian and independence moves since the draw before."""

_DRAW_COST, _VALUE_COST = 150, 15.0  # rough nanoseconds to keep a draw, and each value in it

_BURNINS = ((2e5, 2000), (2e6, 1000), (np.inf, 500))
"""The default burn-in for sweeps that cost up to so many nanoseconds. A large model gets the least that tunes it."""
_COSTLY, _FEW, _SHORT_BURNIN = 1e7, 12, 100
"""So few coefficients, with sweeps that cost so much, start from a Laplace approximation that needs little tuning."""
_SINGLE_SITE_BURNIN = 5000  # its states are slow to forget their start
_TRIAL_BURNINS = (300, 500)
"""Short burn-ins to try. The first still gives the last fit of the metric some sixty draws."""
_UNNOTICED = 2e7  # nanoseconds of one chain's burn-in that are not worth shortening
_TRAJECTORY_STEPS = 10  # a generous guess at a trajectory, before burn-in has tuned one


class Engine:
    """`latent` defaults to counts, or to individual where `monitor` asks for each animal's states."""

    def __init__(
        self, program: Program, latent: str | None = None, monitor: Iterable[str] = (), rules: Sequence[Rule] = RULES
    ) -> None:
        check(program)
        if latent and latent not in LATENT_FORMS:
            raise RunError(f"latent must be one of {', '.join(LATENT_FORMS)}, not {latent!r}")
        self.program, self.tables, names = program, Tables(program), tuple(monitor)
        outputs = {"deviance", *(output.name for output in program.outputs)}
        self.model = latent_model(program, latent, tuple(name for name in names if name not in outputs), self.tables)
        self.latent = self.model.form
        self.recorder = Recorder(program, names, self.model.needs)
        self.model.recorded = self.recorder.recorded
        self.variables = (*self.recorder.variables(self.model.variables), *_MOVES)
        self.plan = Plan(program, self.tables, self.model, rules)
        self.recording_cost = _DRAW_COST + _VALUE_COST * sum(prod(variable.shape) for variable in self.variables)

    @property
    def survey(self) -> Survey:
        return self.plan.survey

    @property
    def modes(self) -> list[Mode]:
        return self.survey.modes

    @cached_property
    def direct_cells(self) -> Mask:
        """A mask of the cells whose counts no Gibbs step reads."""
        is_read = (self.tables.weight != 0) & ~self.model.direct[self.tables.index]
        return np.asarray(~is_read.any(axis=1)[: self.tables.kept])

    def warnings(self) -> tuple[str, ...]:
        at_mode = self.model.warnings_at(self.modes[0].theta) if self.modes else ()
        return (*self.model.warnings(), *self.survey.warnings(), *at_mode)

    @property
    def default_burnin(self) -> int:
        if self.latent == "single-site":
            return _SINGLE_SITE_BURNIN
        gibbs_cost = self.plan.gibbs_step.cost() if self.plan.gibbs_step else np.inf
        sweep_cost = min(gibbs_cost, _TRAJECTORY_STEPS * self.plan.step_cost)
        is_simple = len(self.plan.coordinates.members) == self.program.size <= _FEW
        if sweep_cost > _COSTLY and is_simple and self.program.encounters is not None and len(self.modes) == 1:
            return _SHORT_BURNIN
        return next(sweeps for most, sweeps in _BURNINS if sweep_cost < most)

    @cached_property
    def untuned_sweep_cost(self) -> float:
        """Rough nanoseconds for a sweep of burn-in."""
        return self.chain(np.random.SeedSequence(0), 0, 1, start=False).tuning.untuned_cost(_TRIAL_BURNINS[0])

    @property
    def short_burnin(self) -> int:
        """A burn-in to try first. It is the default one if that takes no time, or must not be shortened."""
        if self.latent == "single-site" or self.default_burnin * self.untuned_sweep_cost < 2 * _UNNOTICED:
            return self.default_burnin
        is_noticed = [sweeps * self.untuned_sweep_cost > _UNNOTICED for sweeps in _TRIAL_BURNINS]
        return min(_TRIAL_BURNINS[0 if all(is_noticed) else -1], self.default_burnin)

    @property
    def is_quick_to_tune(self) -> bool:
        """Whether a short burn-in may go unchecked: gradients guide all parameters, from the only mode."""
        has_plateaus = self.tables.has_wide_prior.any()
        return len(self.plan.coordinates.members) == self.program.size and len(self.modes) == 1 and not has_plateaus

    def chain(self, seed: np.random.SeedSequence, burnin: int, thin: int, *, start: bool = True) -> Chain:
        """A chain that is not started is for `restore` or `restart`."""
        chain = Chain(self, seed, burnin, thin)
        if start:
            chain.start()
        return chain

    def updates(self) -> list[str]:
        """Which update serves which parameters."""
        return [*self.program.declaration.get("updates", ()), *self.model.describe(), *self.plan.describe(self.modes)]
