"""Writing data as CSV that `read` takes back."""

import csv
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.display import secondary_occasions
from gibbscr.data.headings import is_plain_series
from gibbscr.data.observations import Observations
from gibbscr.data.spreadsheet import protect
from gibbscr.data.values import ALWAYS_FACTORS, decoded, label, number, sorted_levels
from gibbscr.data.wording import listed
from gibbscr.errors import DataError
from gibbscr.files import Name, replacing, require_free


def write_csv(data: Observations, path: Name, covariates: Name | None, force: bool) -> dict[str, Any]:
    by_time = data.time_covariates
    if covariates is not None and by_time is None:
        raise DataError("these data have no time covariates to write; leave out their file")
    targets = [require_free(target, force, error=DataError) for target in (path, covariates) if target is not None]
    if len(set(targets)) < len(targets):
        raise DataError("the histories and the time covariates need a file each; give two paths")
    columns, options = _columns(data)
    write_columns(columns, path)
    if by_time is not None:
        options["covariates"] = by_time if covariates is None else covariates
        if covariates is not None:
            write_columns({str(name): texts_of(column) for name, column in by_time.items()}, covariates)
    return options


def _columns(data: Observations) -> tuple[dict[str, Any], dict[str, Any]]:
    """The texts of each column, and the options for what they cannot say."""
    secondary = secondary_occasions(data)
    cells, options = _cells(data, secondary)
    others = {str(name): texts_of(column) for name, column in data.covariates.items()}
    others |= {f"first({name})": texts_of(column) for name, column in data.at_first.items() if name in data.conflicts}
    for name, values in (data.varying | data.visit_varying).items():
        prefix, levels = name + "_" * name[-1:].isdigit(), data.levels.get(name)
        if name not in data.conflicts and not any(f"{name}{joint}2" in others for joint in ("", "_", ".")):
            names = [f"{prefix}{time + 1}" for time in range(values.shape[1])]
            others |= {
                key: texts_of(pd.Series(decoded(column, levels))) for key, column in zip(names, values.T, strict=True)
            }
            if levels and (list(levels) != sorted_levels(levels) or not np.isnan(number(levels[0]))):
                options.setdefault("groups", {})[name] = list(levels)
    numbered = np.array_equal(data.ids, np.arange(1, len(data.y) + 1).astype(str))
    columns: dict[str, Any] = {} if numbered else {"id": list(map(protect, data.ids.tolist()))}
    width, plain = cells.shape[1], is_plain_series(data.times) and not any(c.isdigit() for c in "".join(others))
    if width == data.occasions and plain:
        columns |= dict(zip(data.times, cells.T, strict=True))
    else:
        if cells.dtype == "U1":
            columns["ch"] = np.ascontiguousarray(cells).view(f"U{width}").ravel()
        else:
            columns |= {f"ch{index + 1}": column for index, column in enumerate(cells.T)}
            options["histories"] = f"ch1:ch{width}"
        if data.times != tuple(map(str, range(1, data.occasions + 1))):
            options["occasions"] = list(data.times)
    if (data.freq != 1).any() or data.lost.any():
        columns["freq"] = np.where(data.lost, -data.freq, data.freq)
    if clashes := [name for name in others if name.casefold() in ("ch", "freq") or name in columns]:
        raise DataError(f"the covariate {listed(clashes)} has a name that the file needs for itself; rename it")
    for name, counts in data.groups.items():
        if list(counts) != sorted_levels(list(counts)):
            options.setdefault("groups", {})[name] = list(counts)
        elif name not in ALWAYS_FACTORS and any(not np.isnan(number(level)) for level in counts):
            options.setdefault("factors", []).append(name)
    if max(secondary) > 1:
        options["secondary"] = secondary
    if (data.intervals != 1).any():
        options["intervals"] = data.intervals.tolist()
    if data.age is not None:
        options["age"] = data.age
    if data.sites:
        options["sites"] = True
    elif (data.first < 0).any():
        options["zeros"] = "keep"
    return columns | others, options


def _cells(data: Observations, secondary: list[int]) -> tuple[NDArray[np.str_], dict[str, Any]]:
    """The symbol of each visit, and the options that give the symbols their meaning."""
    period = np.repeat(np.arange(data.occasions), secondary)
    seen, tried = data.visit_y > 0, data.visit_effort > 0
    if seen.shape[1] != len(period):  # format 1 kept only the number of captures in a period, so they come first
        visit = np.concatenate([np.arange(size) for size in secondary])
        seen, tried = visit < data.y[:, period], visit < data.effort[:, period]
    options: dict[str, Any] = {}
    living = [*data.states, *([data.unknown] if data.unknown else [])] or ["1"]
    if data.states:
        options = {"states": list(data.states)} | ({"unknown": data.unknown} if data.unknown else {})
    if {"0", "."} & set(living):
        raise DataError("a state that is called 0 or . cannot be written in a history; rename it")
    dead = next(symbol for symbol in ("2", "D", "X", "dead", "(dead)") if symbol not in living)
    symbols = np.array([".", "0", dead, "1", *map(protect, living)])
    symbols = symbols.astype(f"U{max(map(len, symbols))}")
    codes = np.where(seen, 4 if data.state is None else 3 + data.state[:, period], tried).astype(np.uint8)
    if data.recovered is None:
        return symbols[codes], options
    rows = np.flatnonzero(data.recovered >= 0)
    ends = np.cumsum(secondary)[data.recovered[rows]]
    if data.searched < data.occasions and len(rows):
        codes[rows, ends] = 2
        return symbols[codes], options | {"dead": dead}
    pairs = np.ones((len(codes), 2 * len(period)), np.uint8)
    pairs[:, ::2] = codes
    pairs[rows, 2 * ends - 1] = 3
    return symbols[pairs], options | {"recovery": True}


def texts_of(column: "pd.Series[Any]") -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return np.array([*(protect(str(level)) for level in column.cat.categories), ""], object)[column.cat.codes]
    return ["" if np.isnan(value) else label(value) for value in column.to_numpy(np.float64).tolist()]


def write_columns(columns: dict[str, Any], path: Name) -> None:
    target = require_free(path, force=True, error=DataError)
    with replacing(target, error=DataError) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(protect, columns))
        writer.writerows(zip(*columns.values(), strict=True))
