"""Writing data as CSV that `read` takes back."""

import csv
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.display import secondary_occasions
from gibbscr.data.histories import Data
from gibbscr.data.occasions import is_plain_series
from gibbscr.data.spreadsheet import protect
from gibbscr.data.values import ALWAYS_FACTORS, label, number, sorted_levels
from gibbscr.data.wording import listed
from gibbscr.errors import DataError
from gibbscr.files import Name, replacing, require_free


def write_csv(data: Data, path: Name, covariates: Name | None, force: bool) -> dict[str, Any]:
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
            write_columns({str(name): _texts(column) for name, column in by_time.items()}, covariates)
    return options


def _columns(data: Data) -> tuple[dict[str, Any], dict[str, Any]]:
    """The texts of each column, and the options for what they cannot say."""
    secondary = secondary_occasions(data)
    characters = _characters(data, secondary)
    options: dict[str, Any] = {}
    others = {str(name): _texts(column) for name, column in data.covariates.items()}
    for name, values in data.varying.items():
        prefix = name + "_" * name[-1:].isdigit()
        if not any(f"{name}{joint}2" in others for joint in ("", "_", ".")):
            others |= {f"{prefix}{time + 1}": _texts(pd.Series(values[:, time])) for time in range(data.occasions)}
    numbered = np.array_equal(data.ids, np.arange(1, len(data.y) + 1).astype(str))
    columns: dict[str, Any] = {} if numbered else {"id": list(map(protect, data.ids.tolist()))}
    width = characters.shape[1]
    if width == data.occasions and is_plain_series(data.times) and not any(c.isdigit() for c in "".join(others)):
        columns |= dict(zip(data.times, characters.view("S1").astype(str).T, strict=True))
    else:
        columns["ch"] = characters.view(f"S{width}").astype(str).ravel()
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
    if data.recovered is not None:
        options["recovery"] = True
    if (data.first < 0).any():
        options["zeros"] = "keep"
    return columns | others, options


def _characters(data: Data, secondary: list[int]) -> NDArray[np.uint8]:
    """Only the number of captures in a primary period is known, so they are written first."""
    period = np.repeat(np.arange(data.occasions), secondary)
    visit = np.concatenate([np.arange(size) for size in secondary])
    live = np.full((len(data.y), len(period)), ord("."), np.uint8)
    live[visit < data.effort[:, period]] = ord("0")
    live[visit < data.y[:, period]] = ord("1")
    if data.recovered is None:
        return live
    pairs = np.full((len(live), 2 * len(period)), ord("0"), np.uint8)
    pairs[:, ::2] = live
    dead = np.flatnonzero(data.recovered >= 0)
    pairs[dead, 2 * np.cumsum(secondary)[data.recovered[dead]] - 1] = ord("1")
    return pairs


def _texts(column: "pd.Series[Any]") -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return np.array([*(protect(str(level)) for level in column.cat.categories), ""], object)[column.cat.codes]
    return ["" if np.isnan(value) else label(value) for value in column.to_numpy(np.float64).tolist()]


def write_columns(columns: dict[str, Any], path: Name) -> None:
    target = require_free(path, force=True, error=DataError)
    with replacing(target, error=DataError) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(protect, columns))
        writer.writerows(zip(*columns.values(), strict=True))
