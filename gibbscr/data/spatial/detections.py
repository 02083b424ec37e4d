"""The lines of a file of detections: who was detected, when and where. Nothing is yet held against the detectors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gibbscr.data.columns import Column, Table
from gibbscr.data.dates import is_dated
from gibbscr.data.limits import LIMITS
from gibbscr.data.options import Options
from gibbscr.data.spatial import files
from gibbscr.data.spatial.detectors import ordinal_days
from gibbscr.data.spatial.files import Lines
from gibbscr.data.spatial.selection import Selection, select_detections
from gibbscr.data.survey import Floats
from gibbscr.data.values import number
from gibbscr.data.wording import listed, quoted
from gibbscr.errors import DataError

NOBODY = "NONE"
"""In place of an animal, it marks a session without a detection."""

_ANIMAL = ("animal", "animalid", "individual", "individualid", "indiv", "ind", "id", "tag", "ring", "name")
_NUMBER = ("count", "detections", "freq", "n")
_UNIDENTIFIED = ("unknown", "unk", "unid", "unidentified", "unmarked", "none")
_FIXED = ("session", "animal", "occasion", "detector")
_MOST_IN_A_LINE = 1_000_000


@dataclass
class Sightings:
    """An entry for each line. `table` keeps the columns that are left, which are the animals' covariates."""

    table: Table
    session: Column
    animal: Column
    detector: Column | None
    xy: Floats | None
    """The detector's place, where the file gives that in place of its label."""
    occasion: Any
    """From 0, or with `dated` the day."""
    dated: bool
    lost: Any
    number: Any
    selection: Selection


def open_detections(source: Any, options: Options) -> Table | Lines:
    named = [files.plain(name) for name in (options.id, options.time) if name]
    return files.open_table(source, options, (*files.DETECTOR, "occasion", *named))


def table_of(lines: Lines, names: list[str], places: set[tuple[float, float]], options: Options) -> Table:
    """secr's lines: session, animal, occasion, and the detector's label or one of these places; then covariates."""
    options.refuse("secr's capture file, whose columns have a fixed order", "id", "time", "freq")
    widest = max(map(len, lines.words))
    for words in lines.words:
        if words[1:2] == [NOBODY]:
            words += ["NA"] * (widest - len(words))
    width = lines.common_length(lines.words, "value")
    if width < len(_FIXED):
        raise DataError(
            f"line {lines.numbers[0]} should hold a session, an animal, an occasion and a detector; or give the "
            "table a header with those names"
        )
    seen = [words for words in lines.words if words[1] != NOBODY]
    at_a_place = sum((number(words[3]), number(words[4])) in places for words in seen) if width > 4 else 0
    fixed = (*_FIXED[:3], "x", "y") if 2 * at_a_place > len(seen) else _FIXED
    commented = lines.comment[len(fixed) :]
    names = list(files.covariate_names(names, commented, width - len(fixed), "--capture-covariates"))
    if taken := [name for name in names if files.plain(name) in fixed]:
        raise DataError(f"a covariate cannot be called {listed(taken)}; name them with --capture-covariates")
    return lines.table([*fixed, *names])


def read_sightings(table: Table, options: Options, *, headed: bool) -> Sightings:
    """`headed` is whether the names are the user's. Otherwise no covariate is taken for a count or a date."""
    selection = select_detections(table, _when(table, options), options)
    rows = len(table)
    animal = table.need(options.id, "--id") if options.id else files.need(table, _ANIMAL, "the animals")
    when = _when(table, options)
    session = files.find(table, files.SESSION) or Column("session", ["1"], np.zeros(rows, np.int32))
    for column in (session, animal):
        files.require_filled(table, column)
    for label in animal.levels:
        if label != NOBODY and files.plain(label) in _UNIDENTIFIED:
            options.warn(
                f"All the detections of {quoted(label)} are taken to be of one animal. If they are of animals that "
                "were not identified, they bias sigma and D; leave them out, as with --where"
            )
    table.drop([session, animal, when])
    by_place = not headed and table.names[0] == "x"
    detector = None if by_place else files.find(table, files.DETECTOR)
    if detector is None and files.find(table, files.X) is None:
        files.need(table, files.DETECTOR, "the detectors' labels")
    xy = _places(table, animal, options) if detector is None else None
    table.drop([detector])

    dated = when is not None and is_dated(when)
    if not dated:
        options.refuse("occasions that are not dates", "period")
    if when is None:
        options.notes.append("No column holds occasions or dates, so the whole study is one occasion.")
        occasion, lost = np.zeros(rows, int), np.zeros(rows, bool)
    elif dated:
        options.refuse("dates, which --period divides into occasions", "occasions")
        occasion, lost = ordinal_days(table, when), np.zeros(rows, bool)
    else:
        occasion, lost = _occasions(table, when, options)
    counts = _numbers(table, rows, options) if headed else np.ones(rows, int)
    return Sightings(table, session, animal, detector, xy, occasion, dated, lost, counts, selection)


def _when(table: Table, options: Options) -> Column | None:
    return table.need(options.time, "--time") if options.time else files.find(table, files.OCCASION)


def _places(table: Table, animal: Column, options: Options) -> Floats:
    """A line without an animal needs no place."""
    real = np.flatnonzero(animal.spread([level != NOBODY for level in animal.levels]))
    columns = [files.need(table, files.X, "the x coordinates"), files.need(table, files.Y, "the y coordinates")]
    part = Table(columns, table.where, separator=table.separator)
    part.keep(real)
    table.drop(columns)
    xy = np.zeros((len(animal.codes), 2))
    xy[real] = files.coordinates(part, options)
    return xy


def _occasions(table: Table, column: Column, options: Options) -> tuple[Any, Any]:
    """Each line's occasion from 0, and whether it is negative, which marks a loss."""
    labels = {label: place + 1.0 for place, label in enumerate(options.occasions)}
    if labels:
        labels |= {f"-{label}": -place for label, place in labels.items()}
        values = np.array([labels.get(level, np.nan) for level in column.levels])
        cure = "which --occasions does not list"
    else:
        values = np.array([number(level) for level in column.levels])
        values[(values % 1 != 0) | (values == 0) | (np.abs(values) > LIMITS["occasions"])] = np.nan
        cure = f"but occasions are numbered from 1 to {LIMITS['occasions']:,}; list other labels with --occasions"
    if (row := column.find(np.isnan(values))) is not None:
        raise DataError(f"{table.where(row)} has the occasion {quoted(column.at(row))}, {cure}")
    signed = column.spread(values).astype(int)
    return np.abs(signed) - 1, signed < 0


def _numbers(table: Table, rows: int, options: Options) -> Any:
    """The number of detections that each line stands for."""
    column = table.need(options.freq, "--freq") if options.freq and options.freq != "1" else None
    if options.freq is None and (column := files.find(table, _NUMBER)):
        options.notes.append(f"The column {quoted(column.name)} counts the detections. If it does not, add --freq 1")
    if column is None:
        return np.ones(rows, int)
    values = files.numbers_of(table, column, options)
    if (wrong := (values % 1 != 0) | (values < 0) | (values > _MOST_IN_A_LINE)).any():
        row = int(wrong.argmax())
        raise DataError(f"{table.where(row)} has the count {quoted(column.at(row))}; it must be a whole number from 0")
    table.drop([column])
    return values.astype(int)
