"""Rough estimates by moments. Searches start from them, and the wide default priors are centred on them."""

from math import expm1, log

import numpy as np

from gibbscr.data.survey import Survey, distances_to
from gibbscr.program.encounters import Curve

EXPONENT = 5.0
"""A hazard-rate curve with this exponent has a shoulder and a modest tail."""

_SIGMA = {"half-normal": 1.0, "exponential": 0.6, "hazard-rate": 1.2}
"""The sigma of each shape that gives a spread of about 1."""
_SAMPLE = 200  # detections
_CELLS = 5_000
_FEWEST = 0.1  # detections of an animal among the detectors; fewer give no guide


def rough_estimates(survey: Survey, curve: Curve) -> dict[str, float]:
    """D, g0, lambda0, sigma and z."""
    sigma, animals = survey.rough_sigma or 1.0, len(survey.session)
    met = _detections_of_one(float(survey.detections.number.sum()) / animals if animals else 2.0)
    hazard = met / _effort_in_range(survey, sigma)
    area = 0.0
    for session in survey.sessions:
        cells = session.mask.xy[:: 1 + len(session.mask.xy) // _CELLS]
        nearness = np.exp(-0.5 * (distances_to(session.detectors.xy, cells) / sigma) ** 2)
        area += session.mask.area * float(np.mean(-np.expm1(-met * nearness)))
    density = max(animals, 1) / max(area, survey.sessions[0].mask.cell_area)
    chance = min(-expm1(-hazard), 0.8)
    return {"D": density, "g0": chance, "lambda0": hazard, "sigma": sigma * _SIGMA[curve.shape], "z": EXPONENT}


def _detections_of_one(mean_if_detected: float) -> float:
    """The Poisson mean that gives this mean once the zeros are left out."""
    mean = mean_if_detected
    for _ in range(50):
        mean = max(mean_if_detected * -expm1(-mean), _FEWEST)
    return mean


def _effort_in_range(survey: Survey, sigma: float) -> float:
    """The effort that an animal meets which lives where detections were made, weighted by a half-normal curve."""
    step = 1 + len(survey.places) // _SAMPLE
    sessions = survey.session[survey.detections.animal[::step]]
    totals = [session.effort.sum(axis=0) for session in survey.sessions]
    met = []
    for place, index in zip(survey.places[::step], sessions, strict=True):
        squares = ((survey.sessions[index].detectors.xy - place) ** 2).sum(axis=1)
        met.append(totals[index] @ np.exp(-0.5 * squares / sigma**2))
    return float(np.mean(met)) if met else float(totals[0].max())


def rounded_log(value: float) -> float:
    return round(log(value), 1)
