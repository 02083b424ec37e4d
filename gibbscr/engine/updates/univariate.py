"""Independence moves for one logit: across the plateau of a very wide prior, or along a ridge."""

from collections.abc import Iterator

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.layouts import PROPOSAL, Array, Floats, Indices, Mask, Records, distinct, starts
from gibbscr.engine.memory import private
from gibbscr.engine.updates.base import NO_TARGETS, RARE_PERIOD, Stage, Update, Workspace
from gibbscr.engine.updates.plan import Plan

_ORDINARY_SD = 1.5  # of proposals about 0 where the prior is not wide; it is nearly uniform for the probability
_LOOSE = 0.5  # a logit with a larger variance may have a tail that reaches the plateau
_EVALUATIONS = 3  # of the likelihood in a move: at its start, and for two proposals


class Univariate(Update):
    """The kernel reads `proposals`, and the cells and units of each, which csrc/updates/univariate.pxi explains."""

    name = "independence moves across a wide prior or along a ridge"
    stage = Stage.GIVEN_CELLS

    def __init__(self, plan: Plan) -> None:
        tables, model = plan.tables, plan.model
        self._is_wide = tables.has_wide_prior & ~model.nonsmooth
        self.proposals = _proposals(plan, self._is_wide)
        moved = [np.array([j for j in pair if j >= 0]) for pair in self.proposals[["parameter", "follower"]].tolist()]
        self.targets = distinct(np.concatenate([NO_TARGETS, *moved]))

        cells = [distinct(tables.columns.gather(parameters)[1]["index"]) for parameters in moved]
        units = []
        if cells:
            units_of_cell = model.units(len(tables.offset))
            units = [distinct(units_of_cell.gather(changed)[1]["index"]) for changed in cells]
        self.cell_start, self.cells = _end_to_end(cells)
        self.unit_start, self.units = _end_to_end(units)
        # Moves come so seldom, or visit so few units, that only those on a ridge of the whole likelihood count.
        is_costly = (self.proposals["follower"] >= 0) & (np.diff(self.unit_start) == 0)
        self._cost = _EVALUATIONS * model.value_cost * np.count_nonzero(is_costly)

    @property
    def claims(self) -> Indices:
        return NO_TARGETS

    def build(self, chain: Workspace) -> _kernels.Update:
        on_ridge = self.proposals["follower"] >= 0
        self.periods = private(len(on_ridge), np.int64, np.where(on_ridge, 1, RARE_PERIOD))
        return _kernels.Univariate(chain.latent.kernel, self, self.periods)

    def cost(self) -> float:
        return float(self._cost)

    @property
    def checkpointed(self) -> list[Array]:
        return [self.periods]

    def is_safe(self) -> bool:
        return bool(((self.periods >= 1) & (self.periods <= RARE_PERIOD)).all())

    def is_tuned(self, variances: Floats) -> bool:
        """Visits to a plateau can be rare, so a logit that may have one needs a long burn-in."""
        return bool((variances[self._is_wide] < _LOOSE).all())

    def on_plateau(self) -> Indices:
        """The parameters that burn-in has seen on the plateau of a wide prior, or whose ridge leads there."""
        frequent = self.proposals["parameter"][self.periods == 1]
        return np.asarray(frequent[self._is_wide[frequent]])


def moves_of_one_logit(plan: Plan) -> Iterator[Update]:
    """For each logit with a very wide prior, and each last capture probability that lies on a ridge."""
    if plan.collapses and plan.tables.kept:
        yield Univariate(plan)


def _proposals(plan: Plan, is_wide: Mask) -> Records:
    """One for each logit with a wide prior, and for each capture on a ridge whose survival is a single plain cell."""
    tables = plan.tables
    proposals = np.zeros(plan.program.size, PROPOSAL)
    proposals["parameter"], proposals["follower"], proposals["pivot"] = np.arange(plan.program.size), -1, -1
    proposals["mean"] = np.where(is_wide, tables.priors["a"], 0)
    proposals["sd"] = np.where(is_wide, tables.priors["b"], _ORDINARY_SD)
    for survival, capture in plan.model.ridges:
        survival_cells, capture_cells = tables.columns[survival], tables.columns[capture]
        busiest = capture_cells[plan.model.trials[capture_cells["index"]].argmax()]
        is_plain = tables.plain[survival_cells["index"]].all() and tables.plain[busiest["index"]]
        if len(survival_cells) == 1 and is_plain and not plan.model.nonsmooth[[survival, capture]].any():
            proposal = proposals[capture]
            proposal["follower"], proposal["pivot"], proposal["weight"] = survival, busiest["index"], busiest["weight"]
    return proposals[is_wide | (proposals["follower"] >= 0)]


def _end_to_end(lists: list[Indices]) -> tuple[Indices, Indices]:
    """Where each list starts, and their entries with one to spare, so that even an empty list has an address."""
    return starts([len(entries) for entries in lists]), np.concatenate([*lists, [0]]).astype(np.int32)
