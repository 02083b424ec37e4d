"""Writing a spatial study as tables that `read` takes back: the detections, the detectors and the mask."""

import os
from typing import Any

import numpy as np
import pandas as pd

from gibbscr.data.observations import Observations
from gibbscr.data.spreadsheet import protect
from gibbscr.data.survey import Floats, Mask, Session, Survey
from gibbscr.data.values import label, number, sorted_levels
from gibbscr.data.writing import texts_of, write_columns
from gibbscr.errors import DataError
from gibbscr.files import Name, require_all_free

Columns = dict[str, Any]


def companions(survey: Survey, path: Name) -> dict[str, list[str]]:
    """The files that stand beside the detections, by the option that reads them."""
    stem, sessions = os.path.splitext(os.fspath(path))[0], survey.sessions

    def names(kind: str, shared: bool) -> list[str]:
        return [f"{stem}-{kind}.csv"] if shared else [f"{stem}-{kind}-{k + 1}.csv" for k in range(len(sessions))]

    first = sessions[0]
    same_layout = all(s.detectors is first.detectors and np.array_equal(s.effort, first.effort) for s in sessions)
    files = {"traps": names("traps", same_layout), "mask": names("mask", all(s.mask is first.mask for s in sessions))}
    return files | ({} if survey.conditions is None else {"covariates": names("covariates", True)})


def write_study(data: Observations, path: Name, covariates: Name | None, force: bool) -> dict[str, Any]:
    """Returns the options with which `read` gives the same study."""
    survey = data.survey
    assert survey is not None
    files = companions(survey, path)
    if covariates is not None:
        if survey.conditions is None:
            raise DataError("these data have no time covariates to write; leave out their file")
        files["covariates"] = [os.fspath(covariates)]
    require_all_free([path, *(name for names in files.values() for name in names)], force, error=DataError)
    write_columns(_detections(data, survey), path)
    for session, name in zip(survey.sessions, files["traps"], strict=False):
        write_columns(_detectors(session), name)
    for session, name in zip(survey.sessions, files["mask"], strict=False):
        write_columns(_cells(session.mask), name)
    tables = [data.covariates, *(part.covariates for s in survey.sessions for part in (s.detectors, s.mask))]
    if survey.conditions is not None:
        write_columns(_texts(survey.conditions), files["covariates"][0])
        tables.append(survey.conditions.drop(columns=["session", "time", "detector"], errors="ignore"))
    options: dict[str, Any] = {key: names[0] if len(names) == 1 else names for key, names in files.items()}
    if data.times != tuple(str(place + 1) for place in range(data.occasions)):
        options["occasions"] = list(data.times)
    return options | {"detector": survey.detector} | _factor_options(tables)


def _detections(data: Observations, survey: Survey) -> Columns:
    animal, occasion, detector, _ = (np.repeat(column, survey.detections.number) for column in survey.detections)
    sessions = [survey.sessions[index] for index in survey.session[animal]]
    several = len(survey.sessions) > 1
    removed = data.lost[animal] & (occasion == data.last[animal])
    columns: Columns = {
        "session": [session.label for session in sessions],
        "animal": [
            name.removeprefix(f"{s.label}:" * several) for name, s in zip(data.ids[animal], sessions, strict=True)
        ],
        "occasion": ["-" * int(lost) + data.times[k] for k, lost in zip(occasion, removed, strict=True)],
        "detector": [session.detectors.labels[j] for j, session in zip(detector, sessions, strict=True)],
    }
    columns = {name: texts if name == "occasion" else list(map(protect, texts)) for name, texts in columns.items()}
    columns |= {name: list(texts) for name, texts in _texts(data.covariates.iloc[animal]).items()}
    for index in np.setdiff1d(np.arange(len(survey.sessions)), survey.session):
        empty = {"session": protect(survey.sessions[index].label), "animal": "NONE", "occasion": data.times[0]}
        for name, texts in columns.items():
            texts.append(empty.get(name, ""))
    return columns


def _detectors(session: Session) -> Columns:
    effort = {f"effort{place + 1}": list(map(label, row)) for place, row in enumerate(session.effort)}
    layout = session.detectors
    return {"detector": list(map(protect, layout.labels))} | _places(layout.xy) | effort | _texts(layout.covariates)


def _cells(mask: Mask) -> Columns:
    return _places(mask.xy) | _texts(mask.covariates)


def _places(xy: Floats) -> Columns:
    return {axis: list(map(label, values.tolist())) for axis, values in zip("xy", xy.T, strict=True)}


def _texts(table: pd.DataFrame) -> Columns:
    return {str(name): texts_of(column) for name, column in table.items()}


def _factor_options(tables: list[pd.DataFrame]) -> dict[str, Any]:
    """For the factors that would be read as numbers, or with their levels in another order."""
    groups = {}
    for name, column in (pair for table in tables for pair in table.select_dtypes("category").items()):
        levels = list(column.cat.categories)
        if levels != sorted_levels(levels) or not all(np.isnan(number(level)) for level in levels):
            groups[str(name)] = levels
    return {"groups": groups} if groups else {}
