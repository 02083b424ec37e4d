"""Steps of counts that an observed sum or a constraint ties together; see csrc/updates/exchanges.pxi."""

from collections.abc import Iterator, Sequence

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.layouts import LINK, Indices, starts
from gibbscr.engine.survey.ties import reach
from gibbscr.engine.updates.base import NO_TARGETS, Mode, Stage, Update, Workspace
from gibbscr.engine.updates.plan import Plan
from gibbscr.program import Role

_POSITIONS = ("start", "stop", "group_start", "group_stop")
DIRECTION = np.dtype([*((name, np.int64) for name in _POSITIONS), ("log_reach", np.float64)])

_TRIES = 4  # for each direction in a sweep, which about renews it
_MOST_COST = 2e6  # nanoseconds of a sweep; beyond it the directions take turns


class Exchanges(Update):
    """It has nothing to do unless the survey finds such counts."""

    name = "exchanges among counts that are tied together"
    stage = Stage.CACHED

    def __init__(self, plan: Plan) -> None:
        self.survey, self.value_cost = plan.survey, plan.model.value_cost
        self.targets = np.flatnonzero(plan.program.roles == Role.DISCRETE)

    @property
    def claims(self) -> Indices:
        return NO_TARGETS

    @property
    def tries(self) -> int:
        return int(min(_TRIES * sum(map(len, self.survey.ties)), 1 + _MOST_COST / self.value_cost))

    def is_active(self) -> bool:
        return bool(self.survey.ties)

    def describe(self, modes: Sequence[Mode]) -> dict[str, Indices]:
        counts = [count for group in self.survey.ties for direction in group for count in direction]
        return {self.name: np.array(counts, np.int64)}

    def cost(self) -> float:
        return self.tries * self.value_cost

    def build(self, chain: Workspace) -> _kernels.Update:
        groups, typical = self.survey.ties, self.survey.typical
        if not groups or typical is None:
            return _kernels.Update()
        vectors, sizes = [vector for group in groups for vector in group], [len(group) for group in groups]
        step_starts, group_starts = starts([len(vector) for vector in vectors]), starts(sizes)
        directions = np.zeros(len(vectors), DIRECTION)
        directions["start"], directions["stop"] = step_starts[:-1], step_starts[1:]
        directions["group_start"] = np.repeat(group_starts[:-1], sizes)
        directions["group_stop"] = np.repeat(group_starts[1:], sizes)
        directions["log_reach"] = np.log([reach(typical, vector) for vector in vectors])
        steps = np.array([step for vector in vectors for step in vector.items()], LINK)
        return _kernels.Exchanges(chain.latent.kernel, directions, steps, self.tries)


def exchanges_among_tied_counts(plan: Plan) -> Iterator[Update]:
    """For discrete parameters, some of which may be unable to move alone."""
    if plan.collapses and (plan.program.roles == Role.DISCRETE).any():
        yield Exchanges(plan)
