"""Capture histories among named arrays: data for WinBUGS, JAGS or Stan, or a file from R."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.cleaning.frequencies import COUNT_NAME
from gibbscr.data.cleaning.records import Records
from gibbscr.data.columns import match_name
from gibbscr.data.headings import stem
from gibbscr.data.ledger import Objection
from gibbscr.data.options import Options, as_name
from gibbscr.data.readers.arrays import read_array
from gibbscr.data.readers.marray import RELEASED
from gibbscr.data.readers.variables import LabelledArray
from gibbscr.data.wording import flag, listed, quoted
from gibbscr.errors import DataError

_HISTORY_NAMES = ("y", "ch")
_DERIVED_NAMES = ("f", "first", "last", "w", "z")
"""What BUGS code is given although it follows from the histories."""
_STACKED = ("obsCovs", "yearlySiteCovs")
"""The data frames in which the R package unmarked stacks the visits, or the seasons, of each site."""

_NOT_BY_ROW = Objection("note", "Not read, as they have no value for each animal or site: {names}.")
_DERIVED = Objection("note", "Not read, as they follow from the histories: {names}.")
_NOT_CHOSEN = Objection("note", "Only one table of the file was read, and not {names}.")


def read_bugs(variables: dict[str, LabelledArray], options: Options) -> Records | pd.DataFrame:
    """Records, or a data frame for the readers of tables."""
    frames = {name: part.values for name, part in variables.items() if isinstance(part.values, pd.DataFrame)}
    arrays = {name: part.values for name, part in variables.items() if isinstance(part.values, np.ndarray)}
    chosen = _chosen(variables, options)
    if chosen is None and (options.time or not any(map(_may_be_histories, arrays, arrays.values()))):
        if len(frames) > 1:
            raise DataError(
                f"there are the data frames {listed(frames)}; choose one, as in {flag('sheet', next(iter(frames)))}"
            )
        chosen = next(iter(frames), None)
        longest = max((array.size for array in arrays.values() if array.ndim == 1), default=0)
        if chosen is None and options.time and longest:
            columns = {name: array for name, array in arrays.items() if array.shape == (longest,)}
            options.ledger.enter_parts([name for name in variables if name not in columns], _NOT_CHOSEN)
            return pd.DataFrame(columns)
    name = chosen or _history_name(variables, options)
    others = [other for other in variables if other != name]
    if name in frames and (options.time or options.sheet or not others):
        options.ledger.enter_parts(others, _NOT_CHOSEN)
        return frames[name]

    y = variables[name]
    derived = [other for other in others if _short(other).casefold() in _DERIVED_NAMES and other in arrays]
    options.ledger.enter_parts(others, _NOT_BY_ROW)
    options.ledger.enter_parts(derived, _DERIVED)
    beside = {other: array for other, array in arrays.items() if other in others and other not in derived}
    for other, frame in frames.items():
        if other != name:
            options.ledger.strike_part(other)
            beside |= _columns_of(other, frame, y.values.shape, options)
    for other in [other for other in beside if other in variables and _holds_covariates(variables[other])]:
        options.ledger.strike_part(other)
        table = pd.DataFrame(arrays[other], columns=variables[other].names[1])
        beside |= _columns_of(other, table, y.values.shape, options)
    if y.order and y.values.ndim > 1:
        how = "row, as WinBUGS does" if y.order == "C" else "column, as R does"
        options.notes.append(f"{quoted(name)} was filled by {how}.")
    if options.layout == "m-array":
        if y.values.ndim != 2:
            raise DataError(f"an m-array is a matrix, and {quoted(name)} is not; save the one for each group by itself")
        return _as_table(y, {key: values for key, values in beside.items() if RELEASED.fullmatch(key)}, options)
    if name in frames or _is_table(y, options):
        return _as_table(y, beside, options)
    if y.values.ndim > 1 and not options.axes:
        _check_first_captures(name, arrays[name], arrays, options)
    return read_array(y, options, beside, {other: variables[other].axes for other in others})


def _short(name: str) -> str:
    """The name of a member of a nested list, without that of the list."""
    return name.rpartition("$")[2]


def _may_be_histories(name: str, array: NDArray[Any]) -> bool:
    return array.ndim > 1 or name.casefold() == "ch"


def _chosen(variables: dict[str, LabelledArray], options: Options) -> str | None:
    """The object that --sheet or --histories names."""
    if options.sheet is not None:
        if (chosen := match_name(options.sheet, list(variables))) is None:
            raise DataError(f"--sheet names {quoted(options.sheet)}, but the objects are {listed(variables)}")
        options.use("sheet", *["histories"] * (options.histories == [chosen]))
        return chosen
    if len(options.histories) == 1 and not options.time and options.histories[0] in variables:
        options.use("histories")
        return options.histories.pop()
    return None


def _history_name(variables: dict[str, LabelledArray], options: Options) -> str:
    arrays = {name: part.values for name, part in variables.items() if isinstance(part.values, np.ndarray)}
    usable = [name for name, array in arrays.items() if array.size and (array.ndim > 1 or array.dtype == object)]
    chosen = [
        name for name in variables if name.casefold() in _HISTORY_NAMES and (name in usable or name not in arrays)
    ]
    chosen = chosen or [name for name in usable if _short(name).casefold() in _HISTORY_NAMES]
    chosen = chosen or [name for name in usable if name.casefold() not in _DERIVED_NAMES and arrays[name].ndim > 1]
    if len(chosen) != 1 or (options.histories and not _is_table(variables[chosen[0]], options)):
        cure = f"name one of {listed(usable)} with --histories" if usable else "it must be a matrix, with a .Dim"
        raise DataError(f"cannot tell which array holds the capture histories; {cure}")
    return chosen[0]


def _columns_of(name: str, frame: pd.DataFrame, shape: tuple[int, ...], options: Options) -> dict[str, Any]:
    """The columns of a data frame beside the histories. One with a row for each visit goes site by site."""
    columns: dict[str, Any] = {f"{name}${key}": column.array for key, column in frame.items()}
    options.ledger.enter_parts(columns, _NOT_BY_ROW)
    if _short(name) in _STACKED and len(shape) == 2 and len(frame) % shape[0] == 0 and len(frame) > shape[0]:
        return {key: np.asarray(values).reshape(shape[0], -1) for key, values in columns.items()}
    return columns


def _holds_covariates(array: LabelledArray) -> bool:
    """Whether a matrix has a column for each of several covariates, as from cbind(), and not one for each visit."""
    stems = list(map(stem, array.names[1] or ())) if array.values.ndim == 2 else []
    return bool(stems) and all(stems) and len(set(stems)) == len(stems)


def _is_table(y: LabelledArray, options: Options) -> bool:
    """Whether a matrix has named columns that are not all occasions."""
    if y.values.ndim != 2:
        return False
    if not (names := y.names[1]):
        return (options.freq or "").startswith("column_")
    if any(map(COUNT_NAME.fullmatch, names)):
        return True
    named = [options.freq or "freq", options.id or "id", *options.factors, *options.groups, options.age or ""]
    return bool(options.histories or options.time) or any(match_name(name, names) for name in named if name)


def _as_table(y: LabelledArray, beside: dict[str, Any], options: Options) -> pd.DataFrame:
    """The table, with a column for each vector that has a value for each of its rows."""
    table = y.values.copy() if isinstance(y.values, pd.DataFrame) else pd.DataFrame(y.values, y.names[0], y.names[1])
    for name, values in beside.items():
        key = as_name(_short(name))
        if values.shape[:1] == (len(table),) and values.ndim <= 2 and key not in table:
            options.ledger.strike_part(name)
            if values.ndim == 1:
                table[key] = values
            else:
                table = table.assign(**{f"{key}_{time}": column for time, column in enumerate(values.T, 1)})
    return table


def _check_first_captures(name: str, y: NDArray[Any], arrays: dict[str, NDArray[Any]], options: Options) -> None:
    """R's output is often pasted into a WinBUGS list untransposed. First captures given beside it show that."""
    given = next((array for other, array in arrays.items() if other.casefold() in ("f", "first")), None)
    if given is not None and given.shape == y.shape[:-1]:
        caught = (y == 1) if y.dtype == object or not options.multistate else y > 0
        if ((caught.argmax(axis=-1) + 1 != given) & caught.any(axis=-1)).any():
            raise DataError(
                f"the first captures in f do not agree with {quoted(name)}, whose values may be in the wrong order "
                "(WinBUGS fills by row, R by column); correct the order, or remove f"
            )
