"""Detectors, with their usage or effort and their covariates."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gibbscr.data.columns import Column, Table
from gibbscr.data.dates import is_dated, read_dates
from gibbscr.data.limits import check_limit
from gibbscr.data.options import Options
from gibbscr.data.spatial import files
from gibbscr.data.spatial.files import Lines
from gibbscr.data.survey import Detectors, Floats
from gibbscr.data.values import series_member
from gibbscr.data.wording import counted, quoted
from gibbscr.errors import DataError

_EFFORT = ("effort", "usage", "days", "trapnights")
_START = ("start", "startdate", "setup", "setupdate", "from", "deployed", "deploymentstart")
_END = ("end", "enddate", "retrieval", "retrievaldate", "to", "retrieved", "deploymentend", "stop")
_SERIES = ("", "effort", "usage", "u", "occasion", "occ", "o", "x", "day", "night")
"""What may stand before the numbers in the headings of a column for each occasion. R puts an X before a number."""


@dataclass
class Layout:
    """The detectors of one file, or of one session in it."""

    detectors: Detectors
    effort: Floats | None = None
    """(occasions, detectors) if the file gives it."""
    deployments: pd.DataFrame | None = None
    """The `detector`, and the `start` and `end` of each spell for which it was out, as ordinal days."""
    unusable: dict[str, str] = field(default_factory=dict)
    name: str = ""


def read_layouts(source: Any, names: list[str], last_occasion: int, options: Options) -> dict[str | None, Layout]:
    """By session, or under None if the file has no column of sessions. `names` are for secr's covariates."""
    found = files.open_table(source, options, files.X)
    if isinstance(found, Lines):
        return {None: _from_lines(found, names, last_occasion, options)}
    if names:
        raise DataError("--trap-covariates is for a file without a header, and this one has its own; leave it out")
    session = files.find(found, files.SESSION)
    if session is None:
        return {None: _from_table(found, last_occasion, options)}
    files.require_filled(found, session)
    return {label: _from_table(part, last_occasion, options) for label, part in files.split_by(found, session).items()}


def _from_lines(lines: Lines, names: list[str], last_occasion: int, options: Options) -> Layout:
    """A line is a label, x and y, then any usage, then a slash and any covariates."""
    check_limit("detectors", len(lines.words))
    heads, usages, tails = [], [], []
    for place, words in zip(lines.numbers, lines.words, strict=True):
        before, _, after = "\0".join(words[1:]).partition("/")
        numbers = [word for word in before.split("\0") if word.strip()]
        if len(numbers) < 2:
            raise DataError(f"line {place} should hold a detector's label, its x and its y; separate them with blanks")
        heads.append([words[0], *numbers[:2]])
        usages.append(numbers[2:])
        tails.append([word.strip() for word in after.split("\0") if word.strip()])
    count = lines.common_length(tails, "covariate")
    commented = " ".join(lines.comment).partition("/")[2].split()
    names = list(files.covariate_names(names, commented, count, "--trap-covariates"))
    table = lines.table(["detector", "x", "y"], heads)
    labels, xy = _labels(table, table.columns[0]), _places(table, options)
    covariates, unusable = files.covariates_of(lines.table(names, tails), options)
    effort = _usage(lines, usages, last_occasion, options) if any(usages) else None
    return Layout(Detectors(labels, xy, covariates), effort, unusable=unusable)


def _usage(lines: Lines, usages: list[list[str]], last_occasion: int, options: Options) -> Floats:
    if _is_run_together(usages, last_occasion, options):
        usages = [list("".join(words)) for words in usages]
    count = lines.common_length(usages, "value of usage")
    check_limit("occasions", count)
    table = lines.table([f"the usage on occasion {place + 1}" for place in range(count)], usages)
    try:
        return _effort(table, table.columns, options)
    except DataError as error:
        raise DataError(f"{error.args[0]}. If it is a covariate, put a / before the covariates") from None


def _is_run_together(usages: list[list[str]], last_occasion: int, options: Options) -> bool:
    """Whether 1011 is the usage of four occasions, and not the effort of one."""
    words = {word for line in usages for word in line}
    longest = max(map(len, words))
    if longest == 1 or not all(re.fullmatch("[01]+", word) for word in words):
        return False
    if longest > 3 or any(re.match("0.", word) for word in words) or last_occasion > max(map(len, usages)):
        return True
    example = next(word for word in sorted(words) if len(word) > 1)
    options.warn(
        f"The detectors' {example} was read as the effort of one occasion. If it is a 0 or 1 for each of "
        f"{len(example)} occasions, put blanks between the digits."
    )
    return False


def _from_table(table: Table, last_occasion: int, options: Options) -> Layout:
    xy = _places(table, options)
    label = files.find(table, (*files.DETECTOR, "id", "name", "label", "rownames")) or next(iter(table.columns), None)
    if label is None:
        raise DataError("no column names the detectors; add one that is called 'detector'")
    deployments = _deployments(table, label, options)
    if deployments is not None:
        xy = _one_row_each(table, label, xy)
        label = table.need(label.name, "the table")
    labels = _labels(table, label)
    effort = _effort_columns(table, last_occasion, options)
    if effort is not None and deployments is not None:
        raise DataError("the table gives both dates and effort, which may disagree; keep one of them")
    covariates, unusable = files.covariates_of(table, options)
    return Layout(Detectors(labels, xy, covariates), effort, deployments, unusable)


def _places(table: Table, options: Options) -> Floats:
    check_limit("detectors", len(table))
    xy = files.coordinates(table, options)
    files.refuse_degrees(xy, table)
    return xy


def _labels(table: Table, column: Column) -> tuple[str, ...]:
    files.require_filled(table, column)
    labels = column.spread(np.array(column.levels, object))
    if (again := pd.Series(labels).duplicated().to_numpy()).any():
        row = int(again.argmax())
        raise DataError(f"{table.where(row)} has the detector {quoted(labels[row])} again; give each its own label")
    table.drop([column])
    return tuple(labels)


def _effort(table: Table, columns: list[Column], options: Options) -> Floats:
    effort = np.array([files.numbers_of(table, column, options) for column in columns])
    if (wrong := ((effort < 0) | (effort > 1e9)).any(axis=0)).any():
        raise DataError(f"{table.where(int(wrong.argmax()))} has an effort below 0 or above 1e9; correct it")
    table.drop(columns)
    return effort


def _effort_columns(table: Table, last_occasion: int, options: Options) -> Floats | None:
    """From a column for each occasion, or from one that holds effort, or usage run together."""
    series: dict[str, dict[int, Column]] = {}
    for column in table.columns:
        stem, place = series_member(column.name) or ("", int(column.name) if column.name.isdecimal() else -1)
        if place >= 0 and files.plain(stem) in _SERIES:
            series.setdefault(files.plain(stem), {})[place] = column
    single = files.find(table, _EFFORT)
    if len(series) + (single is not None) > 1:
        raise DataError("several sets of columns could hold the effort; keep one, headed effort1, effort2 and so on")
    for stem, members in series.items():
        if stem == "x" and len(members) != last_occasion:
            options.warn(
                f"The detectors' columns from {quoted(members[min(members)].name)} on were read as the effort on "
                f"{counted(len(members), 'occasion')}. If they are covariates, give them other names."
            )
        if sorted(members) != list(range(1, len(members) + 1)):
            raise DataError("the columns of effort must be numbered 1, 2, 3 and so on, with none left out")
        return _effort(table, [members[place] for place in sorted(members)], options)
    if single is None:
        return None
    texts = [[single.at(row)] for row in range(len(table))]
    same_length = len({len(level) for level in single.levels}) == 1
    if same_length and single.kind != "number" and _is_run_together(texts, last_occasion, options):
        table.drop([single])
        return np.array([list(text) for (text,) in texts], float).T
    if last_occasion > 1:
        raise DataError(
            f"the column {quoted(single.name)} gives one effort for each detector, but the detections have "
            f"{last_occasion} occasions; give a column for each (effort1, effort2 and so on), or for a total effort "
            "leave the occasions out of the detections"
        )
    return _effort(table, [single], options)


def _deployments(table: Table, label: Column, options: Options) -> pd.DataFrame | None:
    start, end = files.find(table, _START), files.find(table, _END)
    if start is None and end is None:
        return None
    if start is None or end is None or not (is_dated(start) and is_dated(end)):
        raise DataError("a detector's time in the field takes two columns of dates, called start and end")
    days = [ordinal_days(table, column) for column in (start, end)]
    if (backwards := days[1] < days[0]).any():
        raise DataError(f"{table.where(int(backwards.argmax()))} ends before it starts; correct the dates")
    table.drop([start, end])
    return pd.DataFrame({"detector": pd.factorize(label.codes)[0], "start": days[0], "end": days[1]})


def _one_row_each(table: Table, label: Column, xy: Floats) -> Floats:
    """A detector that was out several times has several rows. Keep the first, and return the places."""
    detector = pd.factorize(label.codes)[0]
    first = np.unique(detector, return_index=True)[1]
    for values in (xy[:, 0], xy[:, 1], *(column.codes for column in table.columns)):
        if (moved := values != np.asarray(values)[first][detector]).any():
            row = int(moved.argmax())
            raise DataError(
                f"{table.where(row)} gives the detector {quoted(label.at(row))} another place or other covariates "
                "than before; give it a new label there"
            )
    table.keep(first)
    return xy[first]


def ordinal_days(table: Table, column: Column) -> Any:
    """A column of dates, as days since 1970."""
    dates = read_dates(column, table.where, years_only=False)[0]
    return column.spread(np.array(dates, "datetime64[D]").astype(np.int64))
