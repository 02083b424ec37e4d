"""What the files of a spatial study share: secr's layout of lines, columns found by name, and coordinates."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gibbscr.data.columns import Column, Table
from gibbscr.data.options import Options
from gibbscr.data.sources import content_of, holds_variables, is_file, second_table, table_in
from gibbscr.data.survey import Floats, median_spacing
from gibbscr.data.tables.grid import Grid
from gibbscr.data.tables.header import ROW_NAMES, make_table
from gibbscr.data.values import Interpreter, number
from gibbscr.data.wording import counted, listed, quoted
from gibbscr.errors import DataError

SESSION = ("session",)
DETECTOR = ("detector", "detectorid", "trap", "trapid", "camera", "cameraid", "station", "stationid", "site", "siteid")
OCCASION = ("occasion", "occ", "so", "time", "date", "datetime", "datetimeoriginal", "timestamp", "day", "night")
X = ("x", "easting", "east", "utmx", "utme", "xcoord")
Y = ("y", "northing", "north", "utmy", "utmn", "ycoord")
"""The usual headings, the likeliest first, without case or punctuation."""

_ANGLES = ("lon", "long", "longitude", "lat", "latitude")
_CLOSEST = 0.75  # metres. No study sets its detectors closer, and few set them this many degrees apart.
_KILOMETRES = 10_000  # No UTM coordinate in kilometres is larger.
_WIDEST = 100  # Close detectors that spread further than this are clusters, such as pairs of cameras, in metres.
_FARTHEST = 1e9  # metres; no coordinate on Earth comes near it
_TITLE_LINES = 8  # among which a header is looked for
PROJECT = "project them to metres, for example to UTM"


@dataclass
class Lines:
    """A file in secr's layout: no header, and comments after a #."""

    numbers: list[int]
    words: list[list[str]]
    comment: list[str]
    """The words of the last comment above the first line, which often name the columns."""

    def table(self, names: Sequence[str], words: Sequence[Sequence[str]] | None = None) -> Table:
        """The lines, or a part of each, as columns. Each must have a word for each name."""
        columns = []
        for name, texts in zip(names, zip(*(self.words if words is None else words), strict=True), strict=True):
            codes, levels = pd.factorize(np.array(texts, object))
            columns.append(Column(name, list(levels), codes.astype(np.int32)))
        return Table(columns, lambda row: f"line {self.numbers[row]}")

    def common_length(self, words: Sequence[Sequence[str]], what: str) -> int:
        """How many of these words each line has."""
        lengths = np.array([len(part) for part in words])
        usual = int(np.bincount(lengths).argmax())
        if (odd := lengths != usual).any():
            row = int(odd.argmax())
            raise DataError(
                f"line {self.numbers[row]} has {counted(int(lengths[row]), what)}, but most lines have {usual}; "
                "write NA for a missing value, and put no blanks in a label"
            )
        return usual


def open_table(source: Any, options: Options, headings: Sequence[str]) -> Table | Lines:
    """A table if its header has one of these headings, and otherwise the lines of a file for secr."""
    if not is_file(source):
        return second_table(source, options)
    content = content_of(source, options)
    if holds_variables(content):
        return second_table(source, options)
    if isinstance(content, bytes):
        return table_in(content, options, [""])
    lines = _split(content)
    if not _has_header(lines, {*headings, *_ANGLES}):
        options.refuse("a text file", "sheet")
        return lines
    if lines.comment:  # a header below comments
        return make_table(Grid(zip(lines.numbers, lines.words, strict=True), " "), options, [""])
    return table_in(content, options, [""])


def _has_header(lines: Lines, headings: set[str]) -> bool:
    """In the first line, or in one without a number that follows a title."""
    for place, line in enumerate(lines.words[:_TITLE_LINES]):
        words = re.split(r"[;|,]", ";".join(line))
        if headings & {plain(word) for word in words} and (not place or np.isnan([number(w) for w in words]).all()):
            return True
    return False


def _split(text: str) -> Lines:
    lines = Lines([], [], [])
    commas = None
    for place, line in enumerate(text.split("\n"), 1):
        line, _, comment = line.partition("#")
        if not line.strip(' \t,"'):
            if not lines.words and comment.strip():
                lines.comment = comment.replace(",", " ").split()
            continue
        if commas is None:
            commas = line.count(",") >= len(line.split()) or ", " in line
        words = [word.strip() for word in line.split(",")] if commas else line.split()
        lines.numbers.append(place)
        lines.words.append([word.strip('"') for word in words] if '"' in line else words)
    if not lines.words:
        raise DataError("the file has nothing but comments; check that it is the right one")
    return lines


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def find(table: Table, headings: Sequence[str]) -> Column | None:
    """The column with the likeliest of these headings."""
    for heading in headings:
        found = [column for column in table.columns if plain(column.name) == heading]
        if len(found) > 1:
            raise DataError(f"the columns {listed(column.name for column in found)} mean the same; keep one")
        if found:
            return found[0]
    return None


def need(table: Table, headings: Sequence[str], what: str) -> Column:
    column = find(table, headings)
    if column is None:
        raise DataError(f"no column holds {what}; call it {headings[0]!r}. There are: {listed(table.names, 30)}")
    return column


def require_filled(table: Table, column: Column) -> None:
    if (row := column.find([level in ("", "NA") for level in column.levels])) is not None:
        raise DataError(f"{table.where(row)} has nothing in the column {quoted(column.name)}; fill it in")


def split_by(table: Table, column: Column) -> dict[str, Table]:
    """The other columns, for each level of this one."""
    others, parts = [other for other in table.columns if other is not column], {}
    for code, label in enumerate(column.levels):
        parts[label] = Table(others, table.where, separator=table.separator)
        parts[label].keep(np.flatnonzero(column.codes == code))
    return parts


def numbers_of(table: Table, column: Column, options: Options) -> Floats:
    """A finite number for each row."""
    # Three decimals are common in coordinates, where they never separate thousands.
    points = np.array([number(level) for level in column.levels])
    unsure = options.decimal == "," or any("," in level for level in column.levels)
    values = Interpreter(table, options).numbers(column) if unsure else points
    if (row := column.find(np.isnan(values))) is not None:
        raise DataError(
            f"{table.where(row)} has {quoted(column.at(row))} for {column.name}, which must be a number; correct it"
        )
    return column.spread(values)


def coordinates(table: Table, options: Options) -> Floats:
    """(rows, 2) in metres. Their columns leave the table."""
    if find(table, X) is None and (angle := find(table, _ANGLES)):
        raise DataError(f"{table.where(0)} gives a place in degrees, in the column {quoted(angle.name)}; {PROJECT}")
    columns = [need(table, X, "the x coordinates"), need(table, Y, "the y coordinates")]
    xy = np.column_stack([numbers_of(table, column, options) for column in columns])
    table.drop(columns)
    if (far := (np.abs(xy) > _FARTHEST).any(axis=1)).any():
        raise DataError(f"{table.where(int(far.argmax()))} has a coordinate beyond {_FARTHEST:g} m; correct it")
    return xy


def may_be_degrees(xy: Floats) -> bool:
    """Whether the points could be longitudes and latitudes, in either order."""
    reach = np.abs(xy).max(axis=0)
    return bool(reach.min() <= 90 and reach.max() <= 360)


def refuse_degrees(xy: Floats, table: Table) -> None:
    may_be_kilometres = np.abs(xy).max() <= _KILOMETRES and np.ptp(xy, axis=0).max() < _WIDEST
    if (may_be_degrees(xy) or may_be_kilometres) and 0 < (spacing := median_spacing(xy)) < _CLOSEST:
        raise DataError(
            f"{table.where(0)} has the coordinates {xy[0, 0]:g}, {xy[0, 1]:g}, and neighbours are {spacing:.2g} apart, "
            f"so they look like degrees, or kilometres; {PROJECT}"
        )


def covariates_of(table: Table, options: Options) -> tuple[pd.DataFrame, dict[str, str]]:
    """The columns that are left in a table, and why any of them cannot be used. As in R, NA is a missing value."""
    table.columns = [
        column.recoded(["" if level == "NA" else level for level in column.levels])
        for column in table.columns
        if column.name != ROW_NAMES
    ]
    if not table.columns:
        return pd.DataFrame(), {}
    # --factors and --groups may name the columns of any of the study's files.
    here = {name.casefold() for name in table.names}
    orders = {name: levels for name, levels in options.groups.items() if name.casefold() in here}
    factors = [name for name in options.factors if name.casefold() in here]
    usable, unusable = Interpreter(table, replace(options, factors=factors)).covariates(orders)
    return pd.DataFrame(usable), unusable


def covariate_names(given: Sequence[str], commented: Sequence[str], count: int, option: str) -> Iterator[str]:
    """Names for the last columns of a file without a header: the user's, those of its comment, or V1, V2 and so on."""
    if given and len(given) != count:
        raise DataError(f"{option} gives {counted(len(given), 'name')}, but the file has {counted(count, 'covariate')}")
    named = given or (commented if len(set(commented)) == len(commented) == count else ())
    return iter(named or (f"V{place + 1}" for place in range(count)))
