"""Named arrays, as R, WinBUGS, JAGS and Stan keep them. WinBUGS fills an array by row, and R by column."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.limits import check_limit
from gibbscr.data.options import as_name
from gibbscr.data.readers.printed import data_as_typed
from gibbscr.data.readers.rdata import read_rdata
from gibbscr.data.readers.rectangular import split_tables
from gibbscr.data.readers.rsyntax import Parser, Value
from gibbscr.data.values import label
from gibbscr.data.wording import quoted
from gibbscr.errors import DataError

_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*(\{|\[|"[^"\n]*"\s*[],]))')
_DEEPEST = 20  # lists within lists, as in the readers of R's files
_NOT_NUMBERS = {"NA": np.nan, "NaN": np.nan, "Inf": np.inf, "Infinity": np.inf, "-Inf": -np.inf, "-Infinity": -np.inf}


@dataclass
class LabelledArray:
    """An array or a data frame, as a file holds it."""

    values: NDArray[Any] | pd.DataFrame
    """Floats, texts of type object, or a data frame."""
    names: list[list[str] | None] = field(default_factory=lambda: [None] * 3)
    """The labels along each axis."""
    levels: list[str] | None = None
    """For a factor, whose values are texts."""
    order: str = ""
    """How a flat list of values was laid out: "C" by row, or "F" by column."""
    axes: list[str] = field(default_factory=list)
    """The name of each axis, from names(dimnames(x)), with "" for one that has none. Empty if none has."""


@dataclass(frozen=True)
class Stored:
    """One object in a file. Every object is listed, so that none can be overlooked."""

    outer: str
    """The name of the list that holds it, if the file assigns that list to a name."""
    path: tuple[str, ...]
    """Its name, after those of the inner lists that hold it. An unnamed member has its place, as in [[2]]."""
    variable: LabelledArray | None
    """None for what holds no data, such as a function."""

    @property
    def full_name(self) -> str:
        return "$".join(filter(None, (self.outer, *self.path))).replace("$[[", "[[")


def is_json(text: str) -> bool:
    return _JSON_START.match(text) is not None


def parse_objects(content: str | bytes) -> list[Stored]:
    """From JSON, from text in R's or WinBUGS's syntax, or from the bytes of an R file."""
    found: list[Stored] = []
    if isinstance(content, bytes):
        statements = read_rdata(content)
    elif is_json(content := data_as_typed(content)):
        return _from_json(content)
    else:
        content, tables = split_tables(content)
        found = [Stored("", (name,), LabelledArray(values)) for name, values in tables.items()]
        statements = Parser(content).statements()
    for name, value in statements:
        if _is_list(value):
            found += _flattened(value, name, ())
        else:
            found.append(Stored("", (name or "y",), _converted(name or "y", value, assigned=bool(name), in_list=False)))
    return found


def parse_variables(content: str | bytes) -> dict[str, LabelledArray]:
    """The arrays and data frames by name. A member of an inner list is called list$member.

    A workspace often holds a list and its parts. Where they share a name, the list's member is called list$member too.
    """
    objects = [(stored, stored.variable) for stored in parse_objects(content) if stored.variable is not None]
    is_workspace = isinstance(content, bytes)
    loose = {stored.full_name for stored, _ in objects if not stored.outer}
    found: dict[str, LabelledArray] = {}
    for stored, variable in objects:
        name = replace(stored, outer="").full_name
        if is_workspace and stored.outer and (name in loose or name in found):
            name = stored.full_name
        if name in found:
            raise DataError(f"{quoted(name)} is given twice; keep one")
        found[name] = variable
    return found


def _is_list(value: Value) -> bool:
    return bool(value.items) and not _is_frame(value)


def _flattened(holder: Value, outer: str, path: tuple[str, ...]) -> Iterator[Stored]:
    for place, (name, member) in enumerate(_members(holder), 1):
        inner_path = (*path, name or f"[[{place}]]")
        if _is_list(member):
            yield from _flattened(member, outer, inner_path)
        else:
            yield Stored(outer, inner_path, _converted(inner_path[-1], member, assigned=bool(outer), in_list=True))


def _converted(name: str, value: Value, *, assigned: bool, in_list: bool) -> LabelledArray | None:
    if _is_frame(value):
        return LabelledArray(_frame(value))
    if value.vector is None:
        return None
    return _variable(name, value, _order(value, assigned=assigned, in_list=in_list))


def _members(value: Value) -> list[tuple[str, Value]]:
    names = _texts(value.attributes.get("names", Value()))
    return (
        list(zip(names, (item for _, item in value.items), strict=True))
        if len(names) == len(value.items)
        else value.items
    )


def _order(value: Value, *, assigned: bool, in_list: bool) -> str:
    """NumPy's name for the order of an array's values, or "" if the text could be either program's."""
    if value.from_r:
        return "F"
    if assigned:
        return "" if in_list and value.from_bugs else "F"
    return "C" if value.from_bugs else ""


def _has_class(value: Value, name: str) -> bool:
    return name in _texts(value.attributes.get("class", Value()))


def _is_frame(value: Value) -> bool:
    return value.vector is None and _has_class(value, "data.frame")


def _texts(value: Value) -> list[str]:
    return [] if value.vector is None else [as_name(label(item)) for item in value.vector]


def _variable(name: str, value: Value, order: str) -> LabelledArray:
    vector, levels = np.array([]) if value.vector is None else value.vector, None
    if "levels" in value.attributes:
        levels = _texts(value.attributes["levels"])
        labels = dict(enumerate(levels, 1))
        vector = np.array([labels.get(code, "") for code in vector], object)
    if "dim" not in value.attributes:
        return LabelledArray(vector, levels=levels)
    sizes = _texts(value.attributes["dim"])
    if not 0 < len(sizes) < 10 or not all(size.isascii() and size.isdigit() and len(size) < 10 for size in sizes):
        raise DataError(f"the dimensions of {quoted(name)} are not a few whole numbers; correct its .Dim")
    shape = tuple(map(int, sizes))
    if math.prod(shape) != len(vector) or math.prod(max(1, size) for size in shape) > max(len(vector), 10**9):
        raise DataError(
            f"{quoted(name)} has {len(vector)} values, but its dimensions {' x '.join(sizes)} need "
            f"{math.prod(shape)}; correct the values or its .Dim"
        )
    if not order and sum(size > 1 for size in shape) > 1:
        raise DataError(
            f"{quoted(name)} may be filled by row, as in WinBUGS, or by column, as in R. For WinBUGS's order write "
            "list(y = structure(.Data = c(...), .Dim = c(...))); for R's, write y <- structure(c(...), .Dim = c(...))"
        )
    dimnames = _members(value.attributes.get("dimnames", Value()))
    given = [_texts(item) for _, item in dimnames]
    axes = [axis for axis, _ in dimnames] if len(dimnames) == len(shape) and any(dict(dimnames)) else []
    names = [given[axis] if axis < len(given) and len(given[axis]) == size else None for axis, size in enumerate(shape)]
    return LabelledArray(vector.reshape(shape, order="C" if order == "C" else "F"), names, levels, order, axes)


def _frame(value: Value) -> pd.DataFrame:
    columns: list[tuple[str, Any]] = []
    for name, item in _members(value):
        if item.vector is None:  # a column of lists stays in its place, as text
            columns += [(name, np.full(len(item.items), "(a list)", object))] if _is_list(item) else []
            continue
        variable = _variable(name, item, "F")
        values: Any = variable.values
        if variable.levels is not None:
            order = pd.Index(list(dict.fromkeys(variable.levels)), dtype=str)
            values = pd.Categorical.from_codes(order.get_indexer(pd.Index(values.ravel())), order)
        elif _has_class(item, "Date") or _has_class(item, "POSIXct"):
            values = _dates(item)
        if values.ndim == 2:
            columns += [(f"{name}.{index + 1}", column) for index, column in enumerate(values.T)]
        else:
            columns.append((name, values))
    if len({np.shape(values) for _, values in columns}) > 1 or any(values.ndim != 1 for _, values in columns):
        raise DataError("the columns of the data frame are not vectors of one length; write it again with write.csv()")
    frame = pd.DataFrame(dict(enumerate(values for _, values in columns))).set_axis([n for n, _ in columns], axis=1)
    rows = value.attributes.get("row.names", Value()).vector
    return (
        frame.set_axis(list(rows)) if rows is not None and rows.dtype == object and len(rows) == len(frame) else frame
    )


def _dates(item: Value) -> Any:
    numbers = pd.to_numeric(pd.Series(item.vector), errors="coerce")
    seconds = numbers * 86_400 if _has_class(item, "Date") else numbers
    times = pd.to_datetime(seconds.where(abs(seconds) < 9e9), unit="s", utc=True)
    zone = next(iter(_texts(item.attributes.get("tzone", Value()))), "")
    try:
        times = times.dt.tz_convert(zone or "UTC")
    except (KeyError, ValueError, OSError):
        raise DataError("the data frame has times in an unknown time zone; in R, convert them with as.Date()") from None
    # Times keep a zone that they name, so that two tables can be aligned. Those that are all at midnight are dates.
    are_dates = (times.dropna() == times.dropna().dt.normalize()).all()
    return times.array if zone and not are_dates else times.dt.tz_localize(None).to_numpy()


def _from_json(text: str) -> list[Stored]:
    check_limit("values in JSON", text.count(",") + text.count("["))  # each is an object before it is in an array
    try:
        top = json.loads(text, parse_int=float, object_pairs_hook=_distinct)
    except json.JSONDecodeError as error:
        raise DataError(f"line {error.lineno} is not valid JSON ({error.msg}); correct it") from None
    except RecursionError:
        raise DataError("the JSON is nested too deeply to be data; check that this is the right file") from None
    return list(_json_members(top if isinstance(top, dict) else {"y": top}, ()))


def _json_members(members: dict[str, Any], path: tuple[str, ...]) -> Iterator[Stored]:
    if len(path) > _DEEPEST:
        raise DataError("the JSON is nested too deeply to be data; check that this is the right file")
    for name, item in members.items():
        if isinstance(item, dict):
            yield from _json_members(item, (*path, name))
        elif isinstance(item, list) and item and all(isinstance(row, dict) for row in item):
            check_limit("cells", len(item) * len(set().union(*item)))
            yield Stored("", (*path, name), LabelledArray(pd.DataFrame(item)))
        else:
            yield Stored("", (*path, name), LabelledArray(as_array(name, item)))


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        names = [name for name, _ in pairs]
        raise DataError(f"{quoted(names[int(pd.Index(names).duplicated().argmax())])} is given twice; keep one")
    return found


def as_array(name: str, values: Any) -> NDArray[Any]:
    """Floats with NaN for what is missing, or else texts."""
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    check_limit("cells", getattr(values, "size", 0))
    if getattr(getattr(values, "dtype", None), "kind", "O") in "biuf" and isinstance(values, np.ndarray):
        return np.array(values, np.float64)
    try:
        array = np.array(values, object)
    except ValueError:
        array = np.array([None, []], object)
    items = array.ravel().tolist()
    items = [np.nan if x is None or x is pd.NA else _NOT_NUMBERS.get(x, x) if isinstance(x, str) else x for x in items]
    if not all(isinstance(x, str | int | float | np.number | np.bool_) and not np.iscomplexobj(x) for x in items):
        raise DataError(f"{quoted(name)} is not an array of numbers with rows of one length; fill short rows with NA")
    if any(isinstance(x, str) for x in items):
        return np.array(["" if x != x else label(x) for x in items], object).reshape(array.shape)
    try:
        return np.array(items, np.float64).reshape(array.shape)
    except OverflowError:
        raise DataError(f"{quoted(name)} holds a number that is too large; correct it") from None
