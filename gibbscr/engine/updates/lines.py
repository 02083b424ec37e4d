"""Newton-Metropolis and slice steps along lines in theta, given the counts. `directions` chooses the lines."""

from collections.abc import Iterator, Sequence

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.layouts import LINE_TUNING, Array, Indices, Mask, Sparse
from gibbscr.engine.memory import private
from gibbscr.engine.updates.base import RARE_PERIOD, Mode, Stage, Update, Workspace
from gibbscr.engine.updates.directions import choose_lines, moved_cells
from gibbscr.engine.updates.phases import Phase, Window
from gibbscr.engine.updates.plan import Plan
from gibbscr.program import Role

_LINE_COST, _MEMBER_COST = 50, 20  # rough nanoseconds for a step, and for the prior of each parameter that it moves
_MANY_CELLS = 100  # a line with more costs so much more than a translation that it is worth skipping


class Lines(Update):
    """The kernel reads `members`, `cells` and `reach`, which csrc/updates/lines.pxi explains."""

    name = "Newton-Metropolis and slice steps"
    stage = Stage.GIVEN_COUNTS
    kernel: _kernels.Lines
    periods: Indices | int = 1
    """The Gibbs steps from one use of each line to the next."""

    def __init__(self, plan: Plan, chosen: Mask, members: Sparse) -> None:
        tables = plan.tables
        self.targets, self.roles = np.flatnonzero(chosen), plan.program.roles
        self.members = members
        self.cells = moved_cells(tables, self.members)
        self.lead = self.members.links["index"][self.members.start[:-1]]
        """The parameter that each line is named for."""
        self.moves_cells = self.cells.lengths > 0
        self.reach = np.where(tables.has_wide_prior[self.lead] & self.moves_cells, tables.priors["b"][self.lead], 0.0)
        has_translation = np.isin(self.lead, self.lead[~self.moves_cells])
        self._may_wait = has_translation & (self.cells.lengths > _MANY_CELLS)
        self._costs = _LINE_COST + _MEMBER_COST * self.members.lengths + tables.cell_cost * self.cells.lengths

    def build(self, chain: Workspace) -> _kernels.Update:
        self.tuning = private(len(self.lead), LINE_TUNING)
        self.periods = self.tuning["period"]
        self._choose_periods()
        return _kernels.Lines(chain.state, self, self.tuning, private(int(self.members.lengths.max())))

    def cost(self) -> float:
        return float((self._costs / self.periods).sum())

    def describe(self, modes: Sequence[Mode]) -> dict[str, Indices]:
        is_translation = ~self.moves_cells & (self.members.lengths > 1)
        return {self.name: self.lead[~is_translation], "translation against random effects": self.lead[is_translation]}

    @property
    def checkpointed(self) -> list[Array]:
        return [self.tuning]

    def is_safe(self) -> bool:
        return bool(np.all((self.periods >= 1) & (self.periods <= RARE_PERIOD)))

    def learn(self, window: Window, chain: Workspace) -> None:
        if window.phase != Phase.SETTLING:
            self._choose_periods()

    def _choose_periods(self) -> None:
        """A costly line can wait if it is a coefficient's, or if a translation, which is cheap, goes further."""
        curvature, translations = self.tuning["curvature"], ~self.moves_cells
        flattest = np.full(len(self.roles), np.inf)
        np.minimum.at(flattest, self.lead[translations], curvature[translations])
        is_outrun = 2 * flattest[self.lead] < curvature
        waits = self._may_wait & (is_outrun | (self.roles[self.lead] == Role.COEFFICIENT))
        self.tuning["period"] = np.where(waits, RARE_PERIOD // 2, 1)


def steps_along_lines(plan: Plan) -> Iterator[Update]:
    """For any coefficient or effect that is left."""
    chosen = plan.open_given_counts & np.isin(plan.program.roles, (Role.COEFFICIENT, Role.EFFECT))
    if chosen.any():
        yield Lines(plan, chosen, choose_lines(plan.program, plan.tables, chosen, plan.model.trials))
