"""Data written for WinBUGS, which fills its arrays by row, or by R and for JAGS, which fill theirs by column."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.arrays import read_array
from gibbscr.data.options import Options, as_name
from gibbscr.data.records import Records
from gibbscr.data.rsyntax import Parser, Value
from gibbscr.data.values import label
from gibbscr.data.wording import listed, quoted
from gibbscr.errors import DataError

_HISTORY_NAMES = ("y", "ch")
_DERIVED_NAMES = ("f", "first", "last", "w", "z")
"""What BUGS code is given although it follows from the histories."""


def read_bugs(text: str, options: Options) -> Records | pd.DataFrame:
    """Records, or a data frame for the readers of tables."""
    values: dict[str, tuple[Value, str]] = {}
    for outer, value in Parser(text).statements():
        is_list = value.vector is None and not _is_frame(value)
        for name, item in value.items if is_list else [(outer or "y", value)]:
            if name in values:
                raise DataError(f"{quoted(name)} is given twice; keep one")
            values[name] = item, _order(item, assigned=bool(outer), in_list=is_list)
    frames = [name for name, (value, _) in values.items() if _is_frame(value)]
    if len(frames) == len(values) == 1:
        return _frame(values[frames[0]][0])
    arrays = {name: _array(name, *entry) for name, entry in values.items() if entry[0].vector is not None}
    name = _history_name(arrays, options)
    y, (value, order) = arrays.pop(name), values[name]
    if y.ndim > 1:
        options.notes.append(
            f"{quoted(name)} was filled by " + ("row, as WinBUGS does." if order == "C" else "column, as R does.")
        )
        _check_first_captures(name, y, arrays)
    extras: dict[str, Any] = {}
    unused = list(frames)
    for other, array in arrays.items():
        if other.casefold() not in _DERIVED_NAMES and (array.size > 1 or array.shape == y.shape[:-1] != ()):
            columns = _covariate(as_name(other), array, y.shape)
            extras |= columns
            unused += [other] * (not columns)
    if unused:
        options.notes.append(f"Not read, as they have no value for each animal: {listed(unused)}.")
    return read_array(y, options, extras, _dimension_names(value, y.shape))


def _order(value: Value, *, assigned: bool, in_list: bool) -> str:
    """NumPy's name for the order of an array's values, or "" if the text could be either program's."""
    if value.from_r:
        return "F"
    if assigned:
        return "" if in_list and value.from_bugs else "F"
    return "C" if value.from_bugs else ""


def _is_frame(value: Value) -> bool:
    kind = value.attributes.get("class")
    return value.vector is None and kind is not None and "data.frame" in _texts(kind)


def _texts(value: Value) -> list[str]:
    return [] if value.vector is None else [as_name(label(item)) for item in value.vector]


def _array(name: str, value: Value, order: str) -> NDArray[Any]:
    vector = np.array([]) if value.vector is None else value.vector
    if "levels" in value.attributes:
        levels = dict(enumerate(_texts(value.attributes["levels"]), 1))
        vector = np.array([levels.get(code, "") for code in vector], object)
    if "dim" not in value.attributes:
        return vector
    sizes = _texts(value.attributes["dim"])
    if not 0 < len(sizes) < 10 or not all(size.isascii() and size.isdigit() and len(size) < 10 for size in sizes):
        raise DataError(f"the dimensions of {quoted(name)} are not a few whole numbers; correct its .Dim")
    shape = tuple(map(int, sizes))
    if math.prod(shape) != len(vector) or not len(vector):
        raise DataError(
            f"{quoted(name)} has {len(vector)} values, but its dimensions {' x '.join(sizes)} need "
            f"{math.prod(shape)}; correct the values or its .Dim"
        )
    if not order and len(shape) > 1:
        raise DataError(
            f"{quoted(name)} may be filled by row, as in WinBUGS, or by column, as in R. For WinBUGS's order write "
            "list(y = structure(.Data = c(...), .Dim = c(...))); for R's, write y <- structure(c(...), .Dim = c(...))"
        )
    return vector.reshape(shape, order="C" if order == "C" else "F")


def _frame(value: Value) -> pd.DataFrame:
    names = _texts(value.attributes["names"]) if "names" in value.attributes else [name for name, _ in value.items]
    columns = [_array(name, item, "F") for name, item in value.items]
    if len(names) != len(columns) or len({column.shape for column in columns}) != 1 or columns[0].ndim != 1:
        raise DataError("the columns of the data frame are not vectors of one length; write it again with write.csv()")
    frame = pd.DataFrame(dict(enumerate(columns)))
    for index, (_, item) in enumerate(value.items):
        if "levels" in item.attributes:
            order = pd.Index(list(dict.fromkeys(_texts(item.attributes["levels"]))), dtype=str)
            frame[index] = pd.Categorical.from_codes(order.get_indexer(pd.Index(columns[index])), order)
        elif "class" in item.attributes and "Date" in _texts(item.attributes["class"]):
            frame[index] = pd.to_datetime(pd.to_numeric(frame[index], errors="coerce"), unit="D", errors="coerce")
    return frame.set_axis(names, axis=1)


def _history_name(arrays: dict[str, NDArray[Any]], options: Options) -> str:
    usable = [
        name
        for name, array in arrays.items()
        if array.size and (array.ndim in (2, 3) or (array.ndim == 1 and array.dtype == object))
    ]
    if options.histories:
        chosen = [name for name in usable if [name] == options.histories]
    else:
        chosen = [name for name in usable if name.casefold() in _HISTORY_NAMES]
        chosen = chosen or [name for name in usable if name.casefold() not in _DERIVED_NAMES and arrays[name].ndim > 1]
    if len(chosen) != 1:
        cure = f"name one of {listed(usable)} with --histories" if usable else "it must be a matrix, with a .Dim"
        raise DataError(f"cannot tell which array holds the capture histories; {cure}")
    return chosen[0]


def _check_first_captures(name: str, y: NDArray[Any], arrays: dict[str, NDArray[Any]]) -> None:
    """R's output is often pasted into a WinBUGS list untransposed. First captures given beside it show that."""
    given = next((array for other, array in arrays.items() if other.casefold() in ("f", "first")), None)
    if given is not None and given.shape == y.shape[:-1]:
        caught = y == 1
        if ((caught.argmax(axis=-1) + 1 != given) & caught.any(axis=-1)).any():
            raise DataError(
                f"the first captures in f do not agree with {quoted(name)}, whose values may be in the wrong order "
                "(WinBUGS fills by row, R by column); correct the order, or remove f"
            )


def _covariate(name: str, array: NDArray[Any], shape: tuple[int, ...]) -> dict[str, NDArray[Any]]:
    if array.shape == (shape[:-1] or shape):
        return {name: array.ravel()}
    if len(shape) == 3 and array.shape == shape[:1]:
        return {name: np.repeat(array, shape[1])}
    if len(shape) > 1 and array.shape[:-1] == shape[:-1] and array.shape[-1] in (shape[-1] - 1, shape[-1]):
        return {f"{name}_{time + 1}": array[..., time].ravel() for time in range(array.shape[-1])}
    return {}


def _dimension_names(value: Value, shape: tuple[int, ...]) -> list[list[str] | None]:
    given = [_texts(item) for _, item in value.attributes.get("dimnames", Value()).items]
    return [given[axis] if axis < len(given) and len(given[axis]) == size else None for axis, size in enumerate(shape)]
