"""Independence moves for one logit: across the plateau of a very wide prior, or along a ridge."""

from collections.abc import Iterator

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.spell import SpellModel
from gibbscr.engine.layouts import PROPOSAL, Array, Indices, distinct, starts
from gibbscr.engine.memory import private
from gibbscr.engine.tables import Tables
from gibbscr.engine.updates.base import NO_TARGETS, RARE_PERIOD, Stage, Update, Workspace
from gibbscr.engine.updates.logits import last_only
from gibbscr.engine.updates.plan import Plan

_ORDINARY = (0.0, 1.5)  # the mean and sd of proposals where the prior is not wide


class Univariate(Update):
    """The kernel reads `proposals`, and the cells and units of each, which csrc/updates/univariate.pxi explains."""

    name = "independence moves across a wide prior or along a ridge"
    stage = Stage.GIVEN_CELLS

    def __init__(self, plan: Plan) -> None:
        tables, model = plan.tables, plan.model
        self._wide = wide = tables.has_wide_prior & ~model.nonsmooth
        ridges = _ridges(tables, model) if isinstance(model, SpellModel) else {}
        chosen = sorted({*np.flatnonzero(wide).tolist(), *ridges})
        normal = {j: (tables.priors["a"][j], tables.priors["b"][j]) if wide[j] else _ORDINARY for j in chosen}
        self.proposals = np.array([(j, *ridges.get(j, (-1, -1, 0.0)), *normal[j]) for j in chosen], PROPOSAL)
        moved = [np.array([j, *ridges.get(j, ())[:1]]) for j in chosen]
        self.targets = distinct(np.concatenate([NO_TARGETS, *moved]))
        cells = [distinct(tables.columns.gather(parameters)[1]["index"]) for parameters in moved]
        users = model.units(len(tables.offset)) if chosen else None
        units = [distinct(users.gather(changed)[1]["index"]) for changed in cells] if users else []
        self.cell_start, self.unit_start = (starts([len(each) for each in lists]) for lists in (cells, units))
        self.cells, self.units = (np.concatenate([*lists, [0]]).astype(np.int32) for lists in (cells, units))

    @property
    def claims(self) -> Indices:
        return NO_TARGETS

    def build(self, chain: Workspace) -> _kernels.Update:
        on_ridge = self.proposals["follower"] >= 0
        self.periods = private(len(on_ridge), np.int64, np.where(on_ridge, 1, RARE_PERIOD))
        return _kernels.Univariate(chain.latent.kernel, self, self.periods)

    def cost(self) -> float:
        """Most of these moves come so seldom that they are not counted."""
        return 0.0

    @property
    def checkpointed(self) -> list[Array]:
        return [self.periods]

    def is_safe(self) -> bool:
        return bool(((self.periods >= 1) & (self.periods <= RARE_PERIOD)).all())

    def on_plateau(self) -> Indices:
        """The parameters that burn-in has seen on the plateau of a wide prior, or whose ridge leads there."""
        frequent = self.proposals["parameter"][self.periods == 1]
        return np.asarray(frequent[self._wide[frequent]])


def moves_of_one_logit(plan: Plan) -> Iterator[Update]:
    """For each logit with a very wide prior, and each last capture probability that lies on a ridge."""
    if plan.collapses and plan.tables.kept:
        yield Univariate(plan)


def _ridges(tables: Tables, model: SpellModel) -> dict[int, tuple[int, int, float]]:
    """For each coefficient of the last capture alone whose survival has a parameter of its own: that parameter,
    the coefficient's busiest cell, and its weight there.
    """
    program, strata, found = model.program, model.program.strata, {}
    last, lengths = model.tables.occasions - 1, tables.columns.lengths
    if not last:
        return {}
    stratum = np.full(len(tables.offset), -1)  # one in which the cell serves the last capture
    stratum[strata.p_after[:, last]] = stratum[strata.p[:, last]] = np.arange(len(strata.p))
    for j in np.flatnonzero(last_only(program, tables, strata.p, strata.p_after)):
        links = tables.columns[int(j)]
        pivot, weight = links[model.tables.known_successes[links["index"]].argmax()]
        phi = strata.phi[stratum[pivot], last - 1]
        own = tables.index[phi][tables.weight[phi] != 0]
        own = own[lengths[own] == 1]
        if len(own) and tables.plain[phi] and tables.plain[pivot]:
            found[int(j)] = (int(own[-1]), int(pivot), float(weight))
    return found
