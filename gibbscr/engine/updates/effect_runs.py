"""Standardised effects in runs, which csrc/updates/effects.pxi takes in vector instructions.

The effects of a run are neighbours in theta, have one prior, and depend on nothing in the run. Most terms are one run.

Anchors repeat. The animals of one cohort have the same anchor, and the anchors of a site's years differ only in the
year's effect. So each distinct anchor is computed once, and may take most of its sum from a shared *stem*.
"""

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.layouts import EFFECT_RUN, LINK, Floats, Indices, Mask, Records, Sparse, distinct_rows, starts
from gibbscr.engine.memory import private

_SCRATCH_ROWS = 6
_PADDING = 4 * _kernels.PARTIAL_SUMS  # the kernel takes the logs of so many numbers at a time
_TERMS_TRIED = 12  # of the terms in the anchors, the most frequent so many are tried as the one outside the stems
_NO_STEM = -1

# Rough nanoseconds for the prior and its gradient together.
_RUN_COST, _EFFECT_COST, _SUM_COST, _LINK_COST = 60, 3, 3, 1


class EffectRuns:
    """`effects` are places in theta, and `anchors` has a vector for each.

    The kernel computes `sums`: for each run its stems, and then its distinct anchors.
    """

    def __init__(self, priors: Records, effects: Indices, anchors: Sparse) -> None:
        begins_run = _begins_run(priors, effects, anchors)
        first, run_of = np.flatnonzero(begins_run), np.cumsum(begins_run) - 1
        self.runs = np.zeros(len(first), EFFECT_RUN)
        self.runs["start"], self.runs["parameter"] = first, effects[first]
        self.runs["stop"] = np.append(first, len(effects))[1:]
        is_bounded = np.isfinite(priors["lower"][effects]) | np.isfinite(priors["upper"][effects])
        self.runs["is_bounded"][run_of[is_bounded]] = 1

        kept, anchor_of = _distinct_vectors(anchors, run_of)
        anchors, anchor_run = Sparse(starts(anchors.lengths[kept]), anchors.gather(kept)[1]), run_of[kept]
        self.anchor_of = self._lay_out_sums(anchors, anchor_run, _links_in_stems(priors, anchors, anchor_run))[
            anchor_of
        ]

    def _lay_out_sums(self, anchors: Sparse, anchor_run: Indices, in_stem: Mask) -> Indices:
        """Returns the place of each anchor among the sums."""
        stems, remainders = _part(anchors, in_stem), _part(anchors, ~in_stem)
        kept, stem_of = _distinct_vectors(stems, anchor_run)
        is_used = stems.lengths[kept] > 0
        used_stems = kept[is_used]
        sum_run = np.append(anchor_run[used_stems], anchor_run)
        place = np.argsort(np.argsort(sum_run, kind="stable")).astype(np.int32)
        stem_place, anchor_place = np.full(len(kept), _NO_STEM), place[len(used_stems) :]
        stem_place[is_used] = place[: len(used_stems)]
        self.stem_of = np.full(len(place), _NO_STEM, np.int32)
        self.stem_of[anchor_place] = stem_place[stem_of]

        stem, stem_links = stems.gather(used_stems)
        owners, links = np.append(place[stem], anchor_place[remainders.owners]), np.append(stem_links, remainders.links)
        self.sums = Sparse.of(len(place), owners, links["index"], links["weight"])
        self.links = np.append(self.sums.links, np.zeros(1, LINK))  # one spare, so that an empty sum has a place
        bounds = starts(np.bincount(sum_run, minlength=len(self.runs)))
        self.runs["first_sum"], self.runs["sum_stop"] = bounds[:-1], bounds[1:]
        return anchor_place

    def cost(self) -> float:
        of_anchors = _SUM_COST * len(self.sums) + _LINK_COST * len(self.sums.links)
        return _RUN_COST * len(self.runs) + _EFFECT_COST * len(self.anchor_of) + of_anchors

    def kernel(self, state: _kernels.State, fitted: Floats, anchor: Floats) -> _kernels.Effects:
        """The kernel writes each effect's present anchor to `anchor`."""
        padded_size = len(self.anchor_of) + -len(self.anchor_of) % _PADDING
        scratch = private((_SCRATCH_ROWS, padded_size), fill=1.0)
        return _kernels.Effects(state, self, fitted, anchor, scratch, private(len(self.sums)))


def _begins_run(priors: Records, effects: Indices, anchors: Sparse) -> Mask:
    prior, position = priors[effects], np.arange(len(effects))
    follows_partner = (prior["partner"] >= 0) & (prior["partner"] < effects)
    partner = np.where(follows_partner, prior["partner"], effects)
    correlation = np.where(follows_partner, prior["correlation"], -1)
    constant_in_a_run = [effects - position, partner - effects, prior["sd"], priors["sd"][partner], correlation]
    begins = np.ones(len(effects), bool)
    begins[1:] = np.diff(constant_in_a_run).any(axis=0)

    # An effect that depends on an earlier one of its run must wait for it, and so begins another.
    position_of = np.full(len(priors), -1)
    position_of[effects] = position
    latest_needed = np.where(follows_partner, position_of[partner], -1)
    np.maximum.at(latest_needed, anchors.owners, position_of[anchors.links["index"]])
    return np.asarray(begins | (latest_needed >= np.maximum.accumulate(position * begins)))


def _part(vectors: Sparse, chosen: Mask) -> Sparse:
    """The vectors with only the chosen links."""
    return Sparse(starts(np.bincount(vectors.owners[chosen], minlength=len(vectors))), vectors.links[chosen])


def _distinct_vectors(vectors: Sparse, run: Indices) -> tuple[Indices, Indices]:
    """As `distinct_rows`, within each run.

    A random projection tells them apart. Should it confuse two, the coordinates would be less apt, and still exact.
    """
    index = vectors.links["index"]
    directions = np.random.default_rng(0).random(index.max(initial=0) + 1)
    projections = np.bincount(vectors.owners, vectors.links["weight"] * directions[index], len(vectors))
    return distinct_rows(np.column_stack([run, projections]))


def _links_in_stems(priors: Records, anchors: Sparse, run: Indices) -> Mask:
    """In each run, the stems hold all but one term of the anchors: that which saves most, if any saves anything."""
    term, link_run = priors["sd"][anchors.links["index"]], run[anchors.owners]  # all coefficients count as one term
    runs = run.max(initial=-1) + 1
    least_cost = _LINK_COST * np.bincount(link_run, minlength=runs).astype(float)
    in_stem = np.zeros(len(term), bool)
    terms, frequency = np.unique(term, return_counts=True)
    for left_out in terms[np.argsort(-frequency, kind="stable")[:_TERMS_TRIED]]:
        stems = _part(anchors, term != left_out)
        kept, _ = _distinct_vectors(stems, run)
        cost = _LINK_COST * np.bincount(link_run[term == left_out], minlength=runs)
        cost = cost + np.bincount(run[kept], _SUM_COST + _LINK_COST * stems.lengths[kept], runs)
        in_stem = np.where((cost < least_cost)[link_run], term != left_out, in_stem)
        least_cost = np.minimum(least_cost, cost)
    return in_stem
