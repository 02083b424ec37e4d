"""The tables by which a spatial study is held against its replicates."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from gibbscr.data.survey import Detections, Survey, places_of
from gibbscr.errors import ModelError
from gibbscr.families.declarations import bind_again
from gibbscr.families.spatial.compiler import SpatialBinding
from gibbscr.program import Floats
from gibbscr.sampling import Fit
from gibbscr.sampling.progress import delayed_bar
from gibbscr.simulation.detecting import Detecting

HINTS = {
    "detections per animal": "Animals may differ in detection, or respond to it; try a factor such as sex, b or bk.",
    "distances moved": "The curve may have the wrong shape, or groups may differ in sigma; try another --curve.",
    "detections per detector": "Density or detection may vary in space; try a covariate, or (1|detector) for g0.",
    "detections per occasion": "Detection may vary with time; try time or b in the formula for g0.",
}

_NUMBERS = np.array([1, 2, 3, 4, 6, 9, 14, 21, 35, 60, 100, 200])  # of an animal's detections, where classes begin
_DISTANCES = np.array([0, 0.01, 0.75, 1.25, 1.75, 2.5, 3.5, 5])  # in rough sigmas, where classes begin


def discrepancies(
    fit: Fit, thetas: Floats, by: str | Sequence[str] | None, rng: np.random.Generator, progress: bool
) -> tuple[list[str], dict[str, Floats]]:
    """The groups, and for each table the (1 + replicates, groups) discrepancies, with those of the data first.

    Expected counts are the mean shares over the data and all the replicates, so that all are treated alike. They
    are scaled to each study's own total, since the model fits the number of animals by its D.
    """
    survey, by = fit.data.survey, [by] if isinstance(by, str) else by
    assert survey is not None
    if by is not None and list(by) not in ([], ["session"]):
        raise ModelError("A spatial model is checked by session, or with all of them pooled. Leave out --by.")
    binding = cast(SpatialBinding, bind_again(fit.program, fit.data))
    simulate, studies = Detecting(binding), [_tables(survey, survey.session, survey.detections)]
    loss = float(fit.data.lost.sum() / fit.data.captures)
    with delayed_bar("Predictive check", len(thetas), "replicates", shown=progress) as bar:
        for theta in thetas:
            animals = simulate(theta, rng, loss=loss)
            studies.append(_tables(survey, animals.population // len(binding.groups), animals.detections))
            bar.update()
    found, pooled = {}, len(survey.sessions) == 1 or (by is not None and not len(by))
    for name in studies[0]:
        counts = np.array([study[name] for study in studies])
        if counts.shape[2] > 1:
            shares = counts.sum(axis=0) / np.maximum(counts.sum(axis=(0, 2)), 1)[:, None]
            expected = shares * counts.sum(axis=2, keepdims=True)
            each = ((np.sqrt(counts) - np.sqrt(expected)) ** 2).sum(axis=2)
            found[name] = each.sum(axis=1, keepdims=True) if pooled else each
    return ["all"] if pooled else [session.label for session in survey.sessions], found


def _tables(survey: Survey, session: Any, made: Detections) -> dict[str, Floats]:
    """Each has a row for each session. `session` is that of each animal."""
    layouts, of_detection = [each.detectors for each in survey.sessions], session[made.animal]

    def table(sessions: Any, classes: Any, width: int, weights: Any = None) -> Floats:
        counts = np.bincount(sessions * width + classes, weights, len(layouts) * width)
        return counts.reshape(len(layouts), width).astype(np.float32)

    totals = np.bincount(made.animal, made.number, len(session))
    frequency = np.searchsorted(_NUMBERS, totals[totals > 0], "right") - 1
    again = np.flatnonzero(np.diff(made.animal) == 0)
    moves = np.hypot(*np.diff(places_of(layouts, session, made), axis=0)[again].T)
    distance = np.searchsorted(_DISTANCES * survey.rough_sigma, moves, "right") - 1
    most_detectors = max(len(layout.labels) for layout in layouts)
    most_occasions = max(len(each.effort) for each in survey.sessions)
    tables = (
        table(session[totals > 0], frequency, len(_NUMBERS)),
        table(of_detection[again], distance, len(_DISTANCES)),
        table(of_detection, made.detector, most_detectors, made.number),
        table(of_detection, made.occasion, most_occasions, made.number),
    )
    return dict(zip(HINTS, tables, strict=True))
