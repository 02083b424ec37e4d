"""The Beta draw, for a probability with a Beta prior whose cells hold nothing else."""

from collections.abc import Iterator

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.layouts import Indices
from gibbscr.engine.updates.base import Stage, Update, Workspace
from gibbscr.engine.updates.plan import Plan
from gibbscr.program import Density

_DRAW_COST = 150  # rough nanoseconds, mostly for two gamma variates


class Conjugate(Update):
    name = "conjugate Beta draw"
    stage = Stage.GIVEN_COUNTS
    kernel: _kernels.Conjugate

    def __init__(self, targets: Indices) -> None:
        self.targets = targets.astype(np.int32)

    def build(self, chain: Workspace) -> _kernels.Update:
        return _kernels.Conjugate(chain.state, self.targets)

    def cost(self) -> float:
        return _DRAW_COST * len(self.targets)


def conjugate_draws(plan: Plan) -> Iterator[Update]:
    """For each parameter with an unbounded Beta prior that is the whole logit of every cell that it enters."""
    tables = plan.tables
    priors, links = tables.priors, tables.columns.links
    has_one_parameter = ((tables.weight != 0).sum(axis=1) == 1) & (tables.offset == 0) & tables.plain
    is_whole_logit = has_one_parameter[links["index"]] & (links["weight"] == 1)
    exceptions = np.bincount(tables.columns.owners, ~is_whole_logit, len(priors))
    has_beta_prior = (priors["density"] == Density.BETA) & np.isinf(priors["lower"]) & np.isinf(priors["upper"])
    yield Conjugate(np.flatnonzero(plan.open_given_counts & has_beta_prior & (exceptions == 0)))
