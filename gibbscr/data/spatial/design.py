"""A spatial study before any animal has been detected, to simulate from."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gibbscr.data.histories import Data
from gibbscr.data.limits import check_limit
from gibbscr.data.options import Options
from gibbscr.data.spatial.animals import read_conditions
from gibbscr.data.spatial.occasions import numbered_effort
from gibbscr.data.spatial.study import NO_MASK, SpatialOptions, one_for_each, read_detectors, study_data, with_habitat
from gibbscr.data.survey import Detections, Session, Survey
from gibbscr.errors import DataError

_GRID = re.compile(r"\s*grid\((.*)\)\s*", re.DOTALL)


def planned_study(
    spatial: SpatialOptions, times: list[str], groups: dict[str, list[str]], covariates: Any, sigma: float | None
) -> Data:
    """`times` may be empty if the detectors have their usage. The default mask suits `sigma`."""
    spatial.require_sound()
    if sigma is None and spatial.mask is None and spatial.buffer is None:
        raise DataError("say how far the habitat reaches, with --buffer or --mask, or give sigma among the values")
    given = spatial.traps if isinstance(spatial.traps, list | tuple) else [spatial.traps]
    options, groups = Options(occasions=times, spatial=True), dict(groups)
    files = read_detectors(replace(spatial, traps=list(map(_grid_or_file, given))), len(times) or 1, options)
    if None in files[0]:
        labels = groups.pop("session", ["1"] if len(files) == 1 else [str(k + 1) for k in range(len(files))])
        layouts = one_for_each([file[None] for file in files], labels, "--traps")
    elif "session" in groups:
        raise DataError("the detectors have their own column of sessions; leave session out of --groups")
    else:
        labels, layouts = list(map(str, files[0])), list(files[0].values())
    if any(layout.deployments is not None for layout in layouts):
        raise DataError("to simulate at detectors that have dates, read a study of them and give it with --like")
    if not times and any(layout.effort is None for layout in layouts):
        raise DataError("say how many occasions to simulate, with --occasions")
    sessions = tuple(
        Session(label, layout.detectors, numbered_effort(layout, np.zeros(0, int), options), NO_MASK)
        for label, layout in zip(labels, layouts, strict=True)
    )
    nobody = np.zeros(0, np.int32)
    kind = "multi" if spatial.detector == "single" else str(spatial.detector)
    survey, _ = with_habitat(Survey(kind, sessions, nobody, Detections(*[nobody] * 4)), spatial, options, sigma)
    # The animals are simulated in this very mask, so it needs no mending.
    masks = {session.mask: replace(session.mask, defaults=()) for session in survey.sessions}
    survey = survey.with_masks([masks[session.mask] for session in survey.sessions])
    factors = pd.DataFrame({name: pd.Categorical([], pd.Index(levels, dtype=str)) for name, levels in groups.items()})
    data = study_data(survey, [], np.zeros(0, bool), factors, tuple(times) or None)
    if covariates is not None:
        survey = replace(survey, conditions=read_conditions(covariates, survey, data.times, Options()))
    return replace(data, survey=survey, covariates=factors)


def _grid_or_file(source: Any) -> Any:
    """The text grid(COLUMNS, ROWS, METRES) stands for a table of detectors."""
    found = _GRID.fullmatch(source) if isinstance(source, str) else None
    if not found:
        return source
    try:
        columns, rows, spacing = map(float, found[1].split(","))
        sound = columns >= 1 <= rows and not columns % 1 and not rows % 1 and 0 < spacing < 1e7
    except ValueError:
        sound = False
    if not sound:
        raise DataError("a grid is its columns, its rows and the metres between detectors, as in grid(8, 8, 100)")
    check_limit("detectors", columns * rows, "simulate a smaller study")
    y, x = spacing * np.indices((int(rows), int(columns))).reshape(2, -1)
    return pd.DataFrame({"detector": np.arange(1, len(x) + 1), "x": x, "y": y})
