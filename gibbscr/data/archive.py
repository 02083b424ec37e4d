"""Data as numbers and JSON, which is how a run file holds them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.histories import Data
from gibbscr.errors import DataError

Arrays = dict[str, NDArray[Any]]


def pack(data: Data) -> tuple[dict[str, Any], Arrays]:
    """Arrays are named by position, since a column's own name may be anything."""
    shared_effort = bool((data.effort == data.effort[0]).all())
    arrays: Arrays = {
        "y": data.y,
        "effort": np.array(data.effort[:1] if shared_effort else data.effort),
        "freq": data.freq,
        "lost": data.lost.astype(np.uint8),
        "intervals": data.intervals,
        "ids": _pack_text(data.ids.tolist()),
    }
    if data.recovered is not None:
        arrays["recovered"] = data.recovered
    arrays |= {f"varying_{index}": values for index, values in enumerate(data.varying.values())}
    by_time = data.time_covariates
    meta = {
        "times": list(data.times),
        "recoveries": data.recovered is not None,
        "covariates": _pack_frame(data.covariates, "covariate", arrays),
        "time_covariates": None if by_time is None else _pack_frame(by_time, "time_covariate", arrays),
        "varying": list(data.varying),
        "conflicts": dict(data.conflicts),
        "notes": list(data.notes),
        "source": data.source,
    }
    return meta, arrays


def unpack(meta: Mapping[str, Any], arrays: Mapping[str, Any]) -> Data:
    try:
        return _unpack(meta, arrays)
    except KeyError as error:
        raise DataError(f"the stored data are damaged: {error} is missing") from None
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        raise DataError(f"the stored data are damaged: {error}") from None


def _unpack(meta: Mapping[str, Any], arrays: Mapping[str, Any]) -> Data:
    times = _texts(meta["times"])
    rows, occasions = len(arrays["y"]), len(times)
    _require(rows > 0 and occasions > 0 and len(set(times)) == occasions, "there are no animals or no occasions")
    y = _array(arrays, "y", np.uint8, (rows, occasions))
    effort = _array(arrays, "effort", np.uint8, (1 if len(arrays["effort"]) == 1 else rows, occasions))
    recovered = _array(arrays, "recovered", np.int32, (rows,)) if meta["recoveries"] else None
    by_time = meta["time_covariates"]
    data = Data(
        y=y,
        effort=np.broadcast_to(effort, y.shape),
        freq=_array(arrays, "freq", np.int64, (rows,)),
        lost=_array(arrays, "lost", np.bool_, (rows,)),
        recovered=recovered,
        times=times,
        intervals=_array(arrays, "intervals", np.float64, (occasions - (recovered is None),)),
        ids=np.array(_unpack_text(arrays["ids"]), dtype=np.str_),
        covariates=_unpack_frame(meta["covariates"], "covariate", arrays, rows),
        varying={
            name: _array(arrays, f"varying_{index}", np.float64, y.shape)
            for index, name in enumerate(_texts(meta["varying"]))
        },
        conflicts=dict(zip(_texts(list(meta["conflicts"])), _texts(list(meta["conflicts"].values())), strict=True)),
        time_covariates=None
        if by_time is None
        else _unpack_frame(by_time, "time_covariate", arrays, len(arrays["time_covariate_0"])),
        notes=_texts(meta["notes"]),
        source=_texts([meta["source"]])[0],
    )
    _require((y <= effort).all(), "there are more captures than chances of capture")
    _require((data.freq > 0).all(), "a frequency is not positive")
    _require((np.isfinite(data.intervals) & (data.intervals > 0)).all(), "an interval is not positive")
    _require(len(data.ids) == len(set(data.ids.tolist())) == rows, "the rows do not each have a name")
    _require((data.first[data.lost] >= 0).all(), "an animal was lost without being caught")
    if recovered is not None:
        possible = (data.first >= 0) & (recovered >= data.last) & (recovered < occasions) & ~data.lost
        _require((possible | (recovered == -1)).all(), "a recovery is impossible")
    if data.time_covariates is not None:
        _require(data.time_covariates["time"].isin(times).all(), "a time covariate belongs to no occasion")
    return data


def _require(holds: Any, fault: str) -> None:
    if not holds:
        raise ValueError(fault)


def _texts(values: Any) -> tuple[str, ...]:
    _require(isinstance(values, list | tuple) and all(isinstance(v, str) for v in values), "a label is not text")
    return tuple(values)


def _array(arrays: Mapping[str, Any], name: str, dtype: type, shape: tuple[int, ...]) -> NDArray[Any]:
    stored = np.asarray(arrays[name])
    kinds = "f" if dtype is np.float64 else "biu"
    _require(stored.shape == shape and stored.dtype.kind in kinds, f"{name} has the wrong shape or type")
    values: NDArray[Any] = stored.astype(dtype)
    _require(np.array_equal(values, stored, equal_nan=True), f"{name} is out of range")
    return values


def _pack_text(texts: list[str]) -> NDArray[np.uint8]:
    return np.frombuffer("\0".join(texts).encode(errors="surrogatepass"), np.uint8)


def _unpack_text(stored: Any) -> list[str]:
    return np.asarray(stored).tobytes().decode(errors="surrogatepass").split("\0")


def _pack_frame(frame: pd.DataFrame, prefix: str, arrays: Arrays) -> list[dict[str, Any]]:
    columns = []
    for index, (name, column) in enumerate(frame.items()):
        factor = isinstance(column.dtype, pd.CategoricalDtype)
        arrays[f"{prefix}_{index}"] = column.cat.codes.to_numpy(np.int32) if factor else column.to_numpy(np.float64)
        columns.append({"name": name, "levels": list(map(str, column.cat.categories)) if factor else None})
    return columns


def _unpack_frame(columns: Any, prefix: str, arrays: Mapping[str, Any], rows: int) -> pd.DataFrame:
    frame: dict[str, Any] = {}
    for index, name in enumerate(_texts([column["name"] for column in columns])):
        levels = columns[index]["levels"]
        values = _array(arrays, f"{prefix}_{index}", np.float64 if levels is None else np.int32, (rows,))
        frame[name] = values if levels is None else pd.Categorical.from_codes(values, pd.Index(_texts(levels)))
    return pd.DataFrame(frame, index=pd.RangeIndex(rows))
