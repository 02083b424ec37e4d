"""Jumps between the values of model indices and indicators; see csrc/updates/jumps.pxi."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.layouts import Floats, Indices, Mask, starts
from gibbscr.engine.memory import private
from gibbscr.engine.survey import Survey
from gibbscr.engine.survey.alternatives import Bridge
from gibbscr.engine.updates.base import NO_TARGETS, Mode, Stage, Update, Workspace
from gibbscr.engine.updates.plan import Plan

_POSITIONS = ("swap_start", "swap_stop", "given", "size", "start", "factor_start")
BRIDGE = np.dtype([("chance", np.float64), *((name, np.int64) for name in _POSITIONS)])
SWAP = np.dtype([("parameter", np.int64), ("first", np.float64), ("second", np.float64)])

_SHIFTED = 0.25  # sds by which a parameter's centre must differ between two modes, for a jump to move it
_STRETCHED = 1.2  # or the ratio by which its sd must
_PLAINLY_SHIFTED = 3  # sds by which its centre must differ, for a mere shift to move it
_RAREST = 0.02  # the least chance that a bridge is tried in a sweep, however small one of its modes seems
_MOST_TRIES = 8  # in an average sweep


class Bridges:
    """The kernel's arrays."""

    def __init__(self, bridges: list[Bridge]) -> None:
        differing = [_differing(bridge) for bridge in bridges]
        # A jump is conditional on the parameters that no bridge moves. The others may be anywhere.
        given = np.flatnonzero(~np.any(differing, axis=0))
        orders = [np.append(given, np.flatnonzero(moved)) for moved in differing]
        sizes = np.array([len(order) for order in orders])
        swaps = [_oriented_swaps(bridge) for bridge in bridges]
        swap_starts = starts([len(each) for each in swaps])

        self.bridges = np.zeros(len(bridges), BRIDGE)
        chances = np.clip(2 * np.sqrt([bridge.balance for bridge in bridges]), _RAREST, 1)
        self.bridges["chance"] = chances * min(1, _MOST_TRIES / chances.sum())
        self.bridges["swap_start"], self.bridges["swap_stop"] = swap_starts[:-1], swap_starts[1:]
        self.bridges["given"], self.bridges["size"] = len(given), sizes
        self.bridges["start"], self.bridges["factor_start"] = starts(sizes)[:-1], starts(sizes**2)[:-1]
        self.swaps = np.array([swap for each in swaps for swap in each], SWAP)

        # Each array ends in a spare entry, at which a bridge without coordinates can point.
        self.coordinates = np.concatenate([*orders, [0]]).astype(np.int64)
        centres, factors = [], []
        for modes in ([bridge.source for bridge in bridges], [bridge.target for bridge in bridges]):
            pairs = list(zip(modes, orders, strict=True))
            centres.append(np.concatenate([*(mode.centre[order] for mode, order in pairs), [0]]))
            factors.append(np.concatenate([*(_marginal_factor(mode, order).ravel() for mode, order in pairs), [0]]))
        self.centres, self.factors = np.array(centres), np.array(factors)
        shifts = [_plain_shifts(bridge)[order] for bridge, order in zip(bridges, orders, strict=True)]
        self.shifts = np.concatenate([*shifts, [0]])


def _plain_shifts(bridge: Bridge) -> Floats:
    """The differences between the two centres, or 0 where they may be accidental."""
    first, second = bridge.source, bridge.target
    shifts = (second.centre - first.centre)[: len(first.sds)]
    return np.where(np.abs(shifts) > _PLAINLY_SHIFTED * np.minimum(first.sds, second.sds), shifts, 0)


def _differing(bridge: Bridge) -> Mask:
    """The coordinates of the dense block that a jump across this bridge must move."""
    first, second = bridge.source, bridge.target
    narrower, wider = np.minimum(first.sds, second.sds), np.maximum(first.sds, second.sds)
    shift = np.abs(first.centre - second.centre)[: len(narrower)]
    return np.asarray((shift > _SHIFTED * narrower) | (wider > _STRETCHED * narrower))


def _marginal_factor(mode: Mode, order: Indices) -> Floats:
    """The Cholesky factor of the covariance of these coordinates. QR finds it without squaring the rounding errors."""
    factor = np.linalg.qr(mode.factor[order].T).R.T
    return np.asarray(factor * np.sign(np.diag(factor)))


def _oriented_swaps(bridge: Bridge) -> list[tuple[int, float, float]]:
    """With the source's value first. Those whose parameter has neither value at the source come last."""
    source = bridge.source.theta
    swaps = [(j, b, a) if source[j] == b else (j, a, b) for j, a, b in bridge.swaps]
    return sorted(swaps, key=lambda swap: bool(source[swap[0]] != swap[1]))


class Jumps(Update):
    """It has nothing to do unless the survey finds that the indices need bridges."""

    name = "jumps between the values of an index or indicator"
    stage = Stage.CACHED

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.targets = np.append(survey.indices, survey.jumping.members[: survey.jumping.dense])

    @property
    def claims(self) -> Indices:
        return NO_TARGETS

    @cached_property
    def arrays(self) -> Bridges:
        return Bridges(self.survey.bridges)

    def is_active(self) -> bool:
        return bool(self.survey.bridges)

    def describe(self, modes: Sequence[Mode]) -> dict[str, Indices]:
        return {self.name: self.targets} if self.is_active() else {}

    def cost(self) -> float:
        return self.arrays.bridges["chance"].sum() * self.survey.jumping.proposal_cost if self.is_active() else 0.0

    def build(self, chain: Workspace) -> _kernels.Update:
        if not self.survey.alternatives or not self.is_active():
            return _kernels.Update()
        coordinates, fitted = self.survey.jumping, self.survey.alternatives.search.fitted
        scratch = private((4, len(coordinates.members) + 1))
        return _kernels.Jumps(coordinates.posterior(chain.latent.kernel, fitted.copy()), self.arrays, scratch)


def jumps_between_alternatives(plan: Plan) -> Iterator[Update]:
    """For model indices and indicators."""
    if plan.collapses and len(plan.survey.indices):
        yield Jumps(plan.survey)
