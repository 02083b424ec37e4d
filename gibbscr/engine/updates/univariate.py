"""Independence moves for one logit: across the plateau of a very wide prior, or along a ridge."""

from collections.abc import Iterator
from itertools import pairwise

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
    """csrc/updates/univariate.pxi explains the `proposals`, and the followers, cells and units of each."""

    name = "independence moves across a wide prior or along a ridge"
    stage = Stage.GIVEN_CELLS

    def __init__(self, plan: Plan) -> None:
        tables, model = plan.tables, plan.model
        self._is_wide = tables.has_wide_prior & ~model.nonsmooth
        followers_of = {j: () for j in np.flatnonzero(self._is_wide).tolist()} | dict(_moves_along_ridges(plan))
        moved = [np.array([j, *followers_of[j]]) for j in sorted(followers_of)]
        follower_bounds, self.followers = _end_to_end([parameters[1:] for parameters in moved])
        self._on_ridge = np.diff(follower_bounds) > 0
        self.proposals = _proposals(plan, np.array(sorted(followers_of), int), self._is_wide, follower_bounds)
        self.targets = distinct(np.concatenate([NO_TARGETS, *moved]))

        cells = [distinct(tables.columns.gather(parameters)[1]["index"]) for parameters in moved]
        units = []
        if cells:
            units_of_cell = model.units(len(tables.offset))
            units = [distinct(units_of_cell.gather(changed)[1]["index"]) for changed in cells]
        self.cell_start, self.cells = _end_to_end(cells)
        self.unit_start, self.units = _end_to_end(units)
        # Moves come so seldom, or visit so few units, that only those on a ridge of the whole likelihood count.
        is_costly = self._on_ridge & (np.diff(self.unit_start) == 0)
        self._cost = _EVALUATIONS * model.value_cost * np.count_nonzero(is_costly)

    @property
    def claims(self) -> Indices:
        return NO_TARGETS

    def build(self, chain: Workspace) -> _kernels.Update:
        self.periods = private(len(self.proposals), np.int64, np.where(self._on_ridge, 1, RARE_PERIOD))
        return _kernels.Univariate(chain.latent.kernel, self, self.periods, private(len(self.followers)))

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
    """For each logit with a very wide prior, and for those that can lead a move along a ridge."""
    if plan.collapses and plan.tables.kept:
        yield Univariate(plan)


def _moves_along_ridges(plan: Plan) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Each parameter that can lead a move, with those that follow it. A follower must have a single plain cell."""
    tables = plan.tables
    for ridge in plan.model.ridges:
        if plan.model.nonsmooth[ridge.parameters].any():
            continue
        for followers, (leader, *other_leaders) in pairwise(ridge.factors):
            cells = tables.columns.gather(np.array(followers))[1]["index"]
            are_plain = tables.plain[cells].all() and tables.plain[_pivot(plan, leader)["index"]]
            if not other_leaders and len(cells) == len(followers) and are_plain:
                yield leader, followers


def _pivot(plan: Plan, leader: int) -> np.void:
    """The link to the leader's cell with the most trials. The move keeps that cell's products exactly."""
    links = plan.tables.columns[leader]
    pivot: np.void = links[plan.model.trials[links["index"]].argmax()]
    return pivot


def _proposals(plan: Plan, parameters: Indices, is_wide: Mask, follower_bounds: Indices) -> Records:
    priors = plan.tables.priors
    proposals = np.zeros(len(parameters), PROPOSAL)
    proposals["parameter"] = parameters
    proposals["follower_start"], proposals["follower_stop"] = follower_bounds[:-1], follower_bounds[1:]
    proposals["mean"] = np.where(is_wide, priors["a"], 0)[parameters]
    proposals["sd"] = np.where(is_wide, priors["b"], _ORDINARY_SD)[parameters]
    for k in np.flatnonzero(np.diff(follower_bounds)):
        pivot = _pivot(plan, parameters[k])
        proposals["pivot"][k], proposals["weight"][k] = pivot["index"], pivot["weight"]
    return proposals


def _end_to_end(lists: list[Indices]) -> tuple[Indices, Indices]:
    """Where each list starts, and their entries with one to spare, so that even an empty list has an address."""
    return starts([len(entries) for entries in lists]), np.concatenate([*lists, [0]]).astype(np.int32)
