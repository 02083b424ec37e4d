"""The list of a run's updates, which ordered rules make by claiming the unknowns."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from gibbscr.engine.latent import LatentModel
from gibbscr.engine.layouts import Mask
from gibbscr.engine.survey import Survey
from gibbscr.engine.survey.smooth import Smooth
from gibbscr.engine.tables import Tables
from gibbscr.engine.updates.base import Kind, Mode, Update
from gibbscr.engine.updates.coordinates import Coordinates
from gibbscr.engine.updates.gibbs import GibbsStep
from gibbscr.errors import ModelError
from gibbscr.program import Program

Rule = Callable[["Plan"], Iterable[Update]]
"""Sees what earlier rules have left, and gives any number of updates. One without targets is dropped."""


class Plan:
    """An unknown may be claimed twice: once in the Gibbs step, given the states, and once with the states summed out.

    Burn-in then chooses how to mix the two. An unknown that no rule claims is an error.
    """

    def __init__(self, program: Program, tables: Tables, model: LatentModel, rules: Sequence[Rule]) -> None:
        self.program, self.tables, self.model = program, tables, model
        self.collapses = model.form != "single-site"
        """Whether moves may leave the states stale. The single-site form could not draw them afresh."""
        self.open_given_counts: Mask = ~model.direct
        """The parameters that reach the likelihood only through the counts, and that the Gibbs step has not claimed."""
        self.open_collapsed: Mask = np.full(program.size, self.collapses)
        """The parameters that no collapsed update has claimed."""
        self.unclaimed: Mask = np.ones(program.size, bool)
        """Those that neither has."""
        self.smooth: Smooth | None = None
        """The program with its counts free to be fractions, if the rule for relaxed moves has made it."""
        self.updates: list[Update] = []
        for rule in rules:
            for update in rule(self):
                self._add(update)
        self._refuse_unclaimed()

        self.updates.sort(key=lambda update: update.stage)
        parts = [update for update in self.updates if update.stage.in_gibbs_step]
        self.gibbs_step = GibbsStep(parts, model) if parts else None
        self.sweep: list[Update] = [self.gibbs_step, *self.updates[len(parts) :]] if self.gibbs_step else self.updates
        """What the schedule chooses among, in the order in which it runs."""

    def _add(self, update: Update) -> None:
        if not len(update.targets):
            return
        self.updates.append(update)
        still_open = self.open_given_counts if update.stage.in_gibbs_step else self.open_collapsed
        still_open[update.claims] = False
        self.unclaimed[update.claims] = False

    def _refuse_unclaimed(self) -> None:
        names = [term.name for term in self.program.terms if self.unclaimed[term.start : term.stop].any()]
        if names:
            raise ModelError(f"No update can move {', '.join(names)}, so this model cannot be sampled.")

    def find(self, kind: type[Kind]) -> list[Kind]:
        """The updates of a class that the rules have given so far."""
        return [update for update in self.updates if isinstance(update, kind)]

    @cached_property
    def coordinates(self) -> Coordinates:
        """The block in which modes are searched for. It is empty unless the rule for Hamiltonian moves sets it."""
        return self.coordinates_of(np.zeros(self.program.size, bool))

    def coordinates_of(self, chosen: Mask) -> Coordinates:
        return Coordinates(self.program, self.tables, self.model, chosen)

    @cached_property
    def survey(self) -> Survey:
        """It explores the posterior only when it is asked something, which no rule may do."""
        return Survey(self)

    @property
    def step_cost(self) -> float:
        """Rough nanoseconds for the log posterior and its gradient in those coordinates."""
        return self.coordinates.gradient_cost

    def describe(self, modes: Sequence[Mode]) -> list[str]:
        """A line for each term, with the updates that it gets in the order in which they run."""
        methods = [method for update in self.updates for method in update.describe(modes).items()]
        lines = []
        for term in self.program.terms:
            names = [name for name, served in methods if ((term.start <= served) & (served < term.stop)).any()]
            if names:
                lines.append(f"{term.name}: {'; '.join(dict.fromkeys(names))}")
        return lines
