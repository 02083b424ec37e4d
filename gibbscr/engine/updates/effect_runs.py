"""Standardised effects in runs, which csrc/updates/effects.pxi takes in vector instructions.

The effects of a run are neighbours in theta, have one prior, and depend on nothing in the run. Most terms are one run.
"""

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.layouts import EFFECT_RUN, LINK, Floats, Indices, Mask, Records, Sparse, distinct_rows, starts
from gibbscr.engine.memory import private

_SCRATCH_ROWS = 7
_PADDING = 4 * _kernels.PARTIAL_SUMS  # the kernel takes the logs of so many numbers at a time

_RUN_COST, _EFFECT_COST, _LINK_COST = 60, 2.5, 1.0  # rough nanoseconds for the prior and its gradient together


class EffectRuns:
    """`effects` are places in theta, and `anchors` has a vector for each."""

    def __init__(self, priors: Records, effects: Indices, anchors: Sparse) -> None:
        begins_run = _begins_run(priors, effects, anchors)
        first, run_of = np.flatnonzero(begins_run), np.cumsum(begins_run) - 1

        # Many effects have the same anchor, such as the animals of one cohort. A random projection tells which. Should
        # it confuse two anchors, the coordinates would be less apt, and the posterior still exact.
        directions = np.random.default_rng(0).random(len(priors))
        projections = anchors.links["weight"] * directions[anchors.links["index"]]
        kept, anchor_of = distinct_rows(
            np.column_stack([run_of, np.bincount(anchors.owners, projections, len(effects))])
        )
        self.anchor_of = anchor_of.astype(np.int32)
        self.anchors = Sparse(starts(anchors.lengths[kept]), anchors.gather(kept)[1])
        self.links = np.append(self.anchors.links, np.zeros(1, LINK))  # one spare, so that an empty anchor has a place

        self.runs = np.zeros(len(first), EFFECT_RUN)
        self.runs["start"], self.runs["parameter"] = first, effects[first]
        self.runs["stop"] = np.append(first, len(effects))[1:]
        anchor_bounds = starts(np.bincount(run_of[kept], minlength=len(first)))
        self.runs["first_anchor"], self.runs["anchor_stop"] = anchor_bounds[:-1], anchor_bounds[1:]
        is_bounded = np.isfinite(priors["lower"][effects]) | np.isfinite(priors["upper"][effects])
        self.runs["is_bounded"][run_of[is_bounded]] = 1

    def cost(self) -> float:
        return _RUN_COST * len(self.runs) + _EFFECT_COST * len(self.anchor_of) + _LINK_COST * len(self.anchors.links)

    def kernel(self, state: _kernels.State, fitted: Floats, anchor: Floats) -> _kernels.Effects:
        """The kernel writes each effect's present anchor to `anchor`."""
        padded_size = len(self.anchor_of) + -len(self.anchor_of) % _PADDING
        return _kernels.Effects(state, self, fitted, anchor, private((_SCRATCH_ROWS, padded_size), fill=1.0))


def _begins_run(priors: Records, effects: Indices, anchors: Sparse) -> Mask:
    prior, position = priors[effects], np.arange(len(effects))
    follows_partner = (prior["partner"] >= 0) & (prior["partner"] < effects)
    partner = np.where(follows_partner, prior["partner"], effects)
    # All of these are constant along a run.
    traits = [
        effects - position,
        partner - effects,
        prior["sd"],
        priors["sd"][partner],
        prior["correlation"] * follows_partner,
    ]
    begins = np.ones(len(effects), bool)
    begins[1:] = np.diff(traits).any(axis=0)

    # An effect that depends on an earlier one of its run must wait for it, and so begins another.
    position_of = np.full(len(priors), -1)
    position_of[effects] = position
    latest_needed = np.where(follows_partner, position_of[partner], -1)
    np.maximum.at(latest_needed, anchors.owners, position_of[anchors.links["index"]])
    return np.asarray(begins | (latest_needed >= np.maximum.accumulate(position * begins)))
