"""Spatial models that are too large to run, and those whose data say too little."""

from collections.abc import Iterator, Mapping

import numpy as np

from gibbscr.data.survey import Survey, squared_ranges
from gibbscr.formulas import limits
from gibbscr.formulas.predictor import Predictor
from gibbscr.program.encounters import Encounters

_TABULATED = 40_000_000  # values of all surfaces, of which each chain holds two copies
_PAIRS = 2_000_000_000  # of a detector and a cell within its reach. So many take seconds for each likelihood.
_SLOW = 30_000_000  # such pairs, where the curve has no short cut
_FEW_MOVES = 5


def require_feasible(model: Encounters, sigma: float) -> None:
    cure = "Give a larger --spacing, or use the half-normal curve, or fewer terms that vary with time."
    tabulated = np.diff(model.habitat.mask_start)[model.hazards.mask[: model.hazards.surfaces]].sum()
    limits.require(tabulated, _TABULATED, "hazards over the mask", cure)
    limits.require(model.pairs_in_reach(sigma), _PAIRS, "pairs of a detector and a cell within its reach", cure)


def cautions(survey: Survey, model: Encounters, predictors: Mapping[str, Predictor], sigma: float) -> Iterator[str]:
    if not len(survey.session):  # a design to simulate from
        return
    moved = int((squared_ranges(survey.places, survey.detections) > 1e-6).sum())
    if moved < _FEW_MOVES and predictors["sigma"].active:
        yield (
            f"{'Only ' * bool(moved)}{moved or 'No'} animal{'s were' if moved > 1 else ' was'} detected at more than "
            "one place, so the data say little of sigma, and so of D. Give sigma a prior from other studies, as in "
            f'--prior "sigma=log-normal({np.log(sigma):.1f}, 0.3)"'
        )
    empty = np.setdiff1d(np.arange(len(survey.sessions)), survey.session)
    if len(empty) and "session" in [str(atom) for term in predictors["D"].formula.fixed for atom in term]:
        yield (
            f"No animal was detected in the session {survey.sessions[empty[0]].label}, so its own D rests on the "
            'prior, which puts it near 0. Let the sessions share what they know, with --density "~ (1|session)"'
        )
    if model.shape != "half-normal" and model.pairs_in_reach(sigma) > _SLOW:
        yield (
            f"The {model.shape} curve reaches so far that this study will be slow to fit. The half-normal curve, or a "
            "mask with larger cells, is many times faster."
        )
