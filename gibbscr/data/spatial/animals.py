"""Covariates of a spatial study that are not the detectors' or the mask's: of animals, sessions and occasions."""

from typing import Any

import numpy as np
import pandas as pd

from gibbscr.data.columns import Table
from gibbscr.data.options import Options
from gibbscr.data.sources import second_table
from gibbscr.data.spatial import files
from gibbscr.data.survey import Survey
from gibbscr.data.wording import flag, listed, quoted
from gibbscr.errors import DataError

_UNKNOWN = ("u", "unk", "unknown", "?", "na", "n/a")


def animal_covariates(
    table: Table, animal: Any, ids: list[str], options: Options
) -> tuple[pd.DataFrame, dict[str, str]]:
    """As in secr, an animal has the first value that is not missing. `animal` is -1 for a line without one."""
    if not table.columns:
        return pd.DataFrame(), {}
    rows = np.flatnonzero(animal >= 0)
    part = Table(list(table.columns), table.where, separator=table.separator, unusable=table.unusable)
    part.keep(rows)
    by_line, unusable = files.covariates_of(part, options)
    grouped = by_line.groupby(animal[rows])
    known = grouped.first().reset_index(drop=True)
    for name, column in known.items():
        if (differs := (grouped[str(name)].nunique() > 1).to_numpy()).any():
            options.notes.append(
                f"{quoted(name)} differs between the lines of {int(differs.sum())} animals, from "
                f"{quoted(ids[int(differs.argmax())])}. Each keeps its first value."
            )
        if isinstance(column.dtype, pd.CategoricalDtype):
            known[name] = column.cat.remove_unused_categories()
            doubtful = [level for level in known[name].cat.categories if level.casefold() in _UNKNOWN]
            if doubtful and files.plain(str(name)) in ("sex", "gender", "age", "ageclass"):
                options.warn(
                    f"{quoted(name)} has the level {quoted(doubtful[0])}, which is taken to be a group of its own. "
                    f"If it means unknown, add {flag('missing', *options.missing, *doubtful)}"
                )
    return known, unusable


def read_conditions(source: Any, survey: Survey, times: tuple[str, ...], options: Options) -> pd.DataFrame:
    """A table of covariates with a row for each session, occasion or detector, or for each combination of them."""
    table = second_table(source, options)
    known = {
        "session": (files.SESSION, {session.label for session in survey.sessions}),
        "time": (("time", "occasion"), set(times)),
        "detector": (files.DETECTOR, {label for session in survey.sessions for label in session.detectors.labels}),
    }
    keys = {}
    for key, (headings, labels) in known.items():
        if (column := files.find(table, headings)) is None:
            continue
        if (row := column.find([level not in labels for level in column.levels])) is not None:
            raise DataError(
                f"{table.where(row)} has the {key} {quoted(column.at(row))}, but the study has {listed(sorted(labels))}"
            )
        keys[key] = pd.Categorical.from_codes(column.codes, pd.Index(column.levels, dtype=str))
        table.drop([column])
    if not keys or not table.columns:
        raise DataError("the table needs a column called session, time or detector, and covariates beside it")
    if (again := pd.DataFrame(keys).duplicated().to_numpy()).any():
        raise DataError(f"{table.where(int(again.argmax()))} repeats an earlier {' and '.join(keys)}; keep one row")
    values, unusable = files.covariates_of(table, options)
    for fault in unusable.values():
        raise DataError(fault)
    return pd.concat([pd.DataFrame(keys), values], axis=1)
