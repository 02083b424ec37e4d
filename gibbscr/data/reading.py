"""Read capture histories from a file, an array or a DataFrame."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gibbscr.data.histories import Data
from gibbscr.errors import DataError


def _typed(frame: pd.DataFrame) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    for name, column in frame.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            columns[str(name)] = column.cat.rename_categories(str)
        elif pd.api.types.is_numeric_dtype(column):
            columns[str(name)] = column.astype(float)
        else:
            columns[str(name)] = column.astype("category")
    return pd.DataFrame(columns, index=frame.index).reset_index(drop=True)


def _inp(text: str, groups: Any, names: Any) -> pd.DataFrame:
    records = [r.split() for r in re.sub(r"/\*.*?\*/", " ", text, flags=re.S).split(";") if r.strip()]
    names = list(names or [])
    count = len(records[0]) - 1 - len(names)
    name, levels = next(iter((groups or {"group": [str(g + 1) for g in range(count)]}).items()))
    rows = [
        [r[0], int(r[1 + g]), levels[g], *map(float, r[1 + count :])]
        for r in records
        for g in range(count)
        if int(r[1 + g])
    ]
    frame = pd.DataFrame(rows, columns=["ch", "freq", name, *names])
    frame[name] = pd.Categorical(frame[name], levels)
    return frame.drop(columns=name) if count == 1 else frame


def read(
    source: Any,
    *,
    groups: Any = None,
    inp_covariates: Any = None,
    covariates: Any = None,
    intervals: Any = None,
    secondary: Any = None,
    recovery: bool = False,
    zeros: str = "refuse",
    **others: Any,
) -> Data:
    """Read a 0/1 matrix, a column of histories or a MARK .inp file."""
    if any(others.values()):
        raise DataError(f"cannot read with {', '.join(k for k, v in others.items() if v)}")
    name = Path(source).name if isinstance(source, str | Path) else ""
    if not name:
        frame = pd.DataFrame(source).copy()
        if not isinstance(source, pd.DataFrame):
            frame.columns = ["ch"] if isinstance(frame.iloc[0, 0], str) else list(range(1, frame.shape[1] + 1))
    elif ";" in (text := Path(source).read_text()):
        frame = _inp(text, groups, inp_covariates)
    elif "," in text:
        frame = pd.read_csv(source, dtype={"ch": str})
    else:
        frame = pd.read_csv(source, sep=r"\s+", header=None).rename(columns=lambda c: c + 1)
    freq = frame.pop("freq").to_numpy(np.int64) if "freq" in frame else np.ones(len(frame), np.int64)
    times = None
    if "ch" in frame:
        codes = np.array([["01.".index(c) for c in ch] for ch in frame.pop("ch")], np.uint8)
    else:
        binary = [c for c in frame if re.search(r"\d$", str(c)) and frame[c].isin([0, 1]).all()]
        codes, frame = frame[binary].to_numpy(np.uint8), frame.drop(columns=binary)
        times = tuple(re.sub(r"^\D+", "", str(c)) for c in binary)
    recovered = None
    if recovery:
        dead, codes, times = codes[:, 1::2] == 1, codes[:, ::2], None
        recovered = np.where(dead.any(axis=1), dead.argmax(axis=1), -1).astype(np.int32)
    y, effort = (codes == 1).astype(np.uint8), (codes != 2).astype(np.uint8)
    if secondary is not None:
        starts, times = np.cumsum([0, *secondary[:-1]]), None
        y, effort = (np.add.reduceat(a, starts, axis=1).astype(np.uint8) for a in (y, effort))
    if zeros != "keep" and not y.any(axis=1).all():
        raise DataError("all-zero histories; --augment adds them")
    times = times or tuple(str(t + 1) for t in range(y.shape[1]))
    frame, varying = _typed(frame), {}
    for stem in [str(c)[:-1] for c in frame if str(c).endswith("1")]:
        wanted = [f"{stem}{t + 1}" for t in range(len(times))]
        if all(c in frame for c in wanted):
            varying[stem], frame = frame[wanted].to_numpy(), frame.drop(columns=wanted)
    if covariates is not None:
        covariates = covariates if isinstance(covariates, pd.DataFrame) else pd.read_csv(covariates)
        covariates = _typed(covariates.assign(time=pd.Categorical(covariates["time"].astype(str), times)))
    lengths = np.ones(len(times) - (not recovery)) if intervals is None else np.array(intervals, float)
    ids = np.arange(1, len(y) + 1).astype(str)
    return Data(
        y, effort, abs(freq), freq < 0, recovered, times, lengths, ids, frame, varying, {}, covariates, (), name
    )
