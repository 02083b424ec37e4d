"""What a methods section says of a spatial study."""

from collections.abc import Iterator

import pandas as pd

from gibbscr.data.survey import Survey
from gibbscr.program import Program

SPATIAL_NAMES = {
    "b": "any earlier detection",
    "B": "detection on the previous occasion",
    "bk": "earlier detection at the same detector",
    "Bk": "detection at the same detector on the previous occasion",
    "Session": "session",
}
_DETECTORS = {"multi": "multi-catch traps", "proximity": "binary proximity detectors", "count": "count detectors"}


def spatial_sentences(survey: Survey, program: Program) -> Iterator[str]:
    def span(values: list[float], form: str) -> str:
        return " to ".join(dict.fromkeys(format(value, form) for value in (min(values), max(values))))

    sessions, masks = survey.sessions, [session.mask for session in survey.sessions]
    detectors = span([len(session.detectors.labels) for session in sessions], ",")
    several = f", in {len(sessions)} sessions that we took to be closed and independent" * (len(sessions) > 1)
    total = int(survey.detections.number.sum())
    yield f"They were detected {total:,} times, at {detectors} {_DETECTORS[survey.detector]}{several}."
    if any((session.effort != 1).any() for session in sessions):
        yield "The hazard of detection was proportional to each detector's effort."
    buffers = [mask.buffer for mask in masks if mask.buffer]
    within = f", within {span(buffers, 'g')} m of a detector" if len(buffers) == len(masks) else ""
    yield (
        f"Activity centres were a Poisson process on a mask of {span([mask.area for mask in masks], ',.6g')} ha in "
        f"cells of {span([mask.spacing for mask in masks], '.4g')} m{within}, and detection fell with distance by the "
        f"{program.declaration['curve']} curve."
    )


def spatial_columns(survey: Survey) -> dict[str, pd.Series]:
    """The covariates that are not the animals'."""
    tables = [part.covariates for session in survey.sessions for part in (session.detectors, session.mask)]
    if survey.conditions is not None:
        tables.append(survey.conditions.drop(columns=["session", "time", "detector"], errors="ignore"))
    coordinates = dict.fromkeys("xy", pd.Series(dtype=float))
    return coordinates | {str(name): column for table in tables for name, column in table.items()}
