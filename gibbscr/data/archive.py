"""Data as numbers and JSON, which is how a run file holds them."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.observations import NO_EFFORT, Observations
from gibbscr.errors import DataError

Arrays = dict[str, NDArray[Any]]
D = TypeVar("D", bound=Observations)
_FLAGS = ("checks", "sites", "drop_incomplete")
_LABELS = ("warnings", "states", "visit_times")


def pack(data: Observations) -> tuple[dict[str, Any], Arrays]:
    """Arrays are named by position, since a column's own name may be anything."""
    shared_effort = bool((data.effort == data.effort[0]).all())
    arrays: Arrays = {
        "y": data.y,
        "effort": np.array(data.effort[:1] if shared_effort else data.effort),
        "freq": data.freq,
        "lost": data.lost.astype(np.uint8),
        "intervals": data.intervals,
        "ids": pack_text(data.ids.tolist()),
    }
    for name in ("recovered", "state", "visits"):
        if (values := getattr(data, name)) is not None:
            arrays[name] = values
    arrays |= {f"visit_varying_{index}": values for index, values in enumerate(data.visit_varying.values())}
    arrays |= {f"varying_{index}": values for index, values in enumerate(data.varying.values())}
    by_time = data.time_covariates
    meta = {
        "times": list(data.times),
        "recoveries": data.recovered is not None,
        "covariates": pack_frame(data.covariates, "covariate", arrays),
        "time_covariates": None if by_time is None else pack_frame(by_time, "time_covariate", arrays),
        "varying": list(data.varying),
        "conflicts": dict(data.conflicts),
        "notes": list(data.notes),
        "source": data.source,
    }
    later = {name: getattr(data, name) for name in _FLAGS} | {name: list(getattr(data, name)) for name in _LABELS}
    later |= {
        "only_read_values": not data.unread_values_count,
        "unknown": data.unknown,
        "age": data.age,
        "secondary": list(data.secondary),
        "visit_varying": list(data.visit_varying),
        "levels": {name: list(labels) for name, labels in data.levels.items()},
        "series": {name: list(members) for name, members in data.series.items()},
        "at_first": pack_frame(data.at_first, "at_first", arrays),
        "objections": dict(data.objections),
    }
    return meta | {name: value for name, value in later.items() if value}, arrays


def unpack(kind: type[D], meta: Mapping[str, Any], arrays: Mapping[str, Any]) -> D:
    try:
        return _unpack(kind, meta, arrays)
    except KeyError as error:
        raise DataError(f"the stored data are damaged: {error} is missing") from None
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        raise DataError(f"the stored data are damaged: {error}") from None


def _unpack(kind: type[D], meta: Mapping[str, Any], arrays: Mapping[str, Any]) -> D:
    times = _texts(meta["times"])
    rows, occasions = len(arrays["y"]), len(times)
    require(rows > 0 and occasions > 0 and len(set(times)) == occasions, "there are no animals or no occasions")
    y = stored_array(arrays, "y", np.uint8, (rows, occasions))
    effort = stored_array(arrays, "effort", np.uint8, (1 if len(arrays["effort"]) == 1 else rows, occasions))
    recovered = stored_array(arrays, "recovered", np.int32, (rows,)) if meta["recoveries"] else None
    by_time = meta["time_covariates"]
    data = kind(
        y=y,
        effort=np.broadcast_to(effort, y.shape),
        freq=stored_array(arrays, "freq", np.int64, (rows,)),
        lost=stored_array(arrays, "lost", np.bool_, (rows,)),
        recovered=recovered,
        times=times,
        intervals=stored_array(arrays, "intervals", np.float64, (occasions - (recovered is None),)),
        ids=np.array(unpack_text(arrays["ids"]), dtype=np.str_),
        covariates=unpack_frame(meta["covariates"], "covariate", arrays, rows),
        varying={
            name: stored_array(arrays, f"varying_{index}", np.float64, y.shape)
            for index, name in enumerate(_texts(meta["varying"]))
        },
        conflicts=dict(zip(_texts(list(meta["conflicts"])), _texts(list(meta["conflicts"].values())), strict=True)),
        time_covariates=None
        if by_time is None
        else unpack_frame(by_time, "time_covariate", arrays, len(arrays["time_covariate_0"])),
        notes=_texts(meta["notes"]),
        source=_texts([meta["source"]])[0],
        **_optional(meta, arrays, rows, occasions),
    )
    require((y <= effort).all(), "there are more captures than chances of capture")
    require((data.freq > 0).all(), "a frequency is not positive")
    require((np.isfinite(data.intervals) & (data.intervals > 0)).all(), "an interval is not positive")
    require(len(data.ids) == len(set(data.ids.tolist())) == rows, "the rows do not each have a name")
    require((data.first[data.lost] >= 0).all(), "an animal was lost without being caught")
    if recovered is not None:
        possible = (data.first >= 0) & (recovered >= data.last) & (recovered < occasions) & ~data.lost
        require((possible | (recovered == -1)).all(), "a recovery is impossible")
    if data.time_covariates is not None:
        require(data.time_covariates["time"].isin(times).all(), "a time covariate belongs to no occasion")
    _check_optional(data)
    return data


def _optional(meta: Mapping[str, Any], arrays: Mapping[str, Any], rows: int, occasions: int) -> dict[str, Any]:
    """The fields that are stored only where they are used, and that format 1 lacks."""
    fields: dict[str, Any] = {name: bool(meta.get(name)) for name in _FLAGS}
    fields |= {name: _texts(meta.get(name, ())) for name in _LABELS}
    fields["unread_values_count"] = not meta.get("only_read_values")
    for name in ("levels", "series"):
        fields[name] = {key: _texts(labels) for key, labels in meta.get(name, {}).items()}
    fields["objections"] = {key: _texts([text])[0] for key, text in meta.get("objections", {}).items()}
    fields["at_first"] = unpack_frame(meta.get("at_first", []), "at_first", arrays, rows)
    fields["age"] = _texts([meta["age"]])[0] if "age" in meta else None
    if fields["states"]:
        fields["state"] = stored_array(arrays, "state", np.uint8, (rows, occasions))
        fields["unknown"] = _texts([meta["unknown"]])[0] if "unknown" in meta else None
    if sizes := tuple(map(int, meta.get("secondary", ()))):
        shape = rows, sum(sizes)
        require(len(sizes) == occasions and min(sizes) > 0, "the secondary occasions do not fit the periods")
        fields["secondary"], fields["visits"] = sizes, stored_array(arrays, "visits", np.uint8, shape)
        fields["visit_varying"] = {
            name: stored_array(arrays, f"visit_varying_{index}", np.float64, shape)
            for index, name in enumerate(_texts(meta.get("visit_varying", ())))
        }
    return fields


def _check_optional(data: Observations) -> None:
    if data.age is not None:
        require(data.covariates[data.age].dtype == np.float64, "the ages are not numbers")
    if data.state is not None:
        known = data.state.max() <= len(data.states) + (data.unknown is not None)
        require(known and ((data.state > 0) == (data.y > 0)).all(), "the states do not fit the captures")
    if data.visits is not None:
        require(data.visits.max() <= NO_EFFORT and len(data.visit_times) == len(data.period), "a visit is unknown")
    for name, values in (data.varying | data.visit_varying).items():
        if name in data.levels:
            require(np.isin(values[~np.isnan(values)], range(len(data.levels[name]))).all(), "a level is unknown")
        if name in data.series:
            require(len(data.series[name]) == values.shape[1], "a series of columns does not fit the occasions")


def require(holds: Any, fault: str) -> None:
    if not holds:
        raise ValueError(fault)


def _texts(values: Any) -> tuple[str, ...]:
    require(isinstance(values, list | tuple) and all(isinstance(v, str) for v in values), "a label is not text")
    return tuple(values)


def stored_array(arrays: Mapping[str, Any], name: str, dtype: type, shape: tuple[int, ...]) -> NDArray[Any]:
    stored = np.asarray(arrays[name])
    kinds = "f" if dtype is np.float64 else "biu"
    require(stored.shape == shape and stored.dtype.kind in kinds, f"{name} has the wrong shape or type")
    values: NDArray[Any] = stored.astype(dtype)
    require(np.array_equal(values, stored, equal_nan=True), f"{name} is out of range")
    return values


def pack_text(texts: list[str]) -> NDArray[np.uint8]:
    return np.frombuffer("\0".join(texts).encode(errors="surrogatepass"), np.uint8)


def unpack_text(stored: Any) -> list[str]:
    return np.asarray(stored).tobytes().decode(errors="surrogatepass").split("\0")


def pack_frame(frame: pd.DataFrame, prefix: str, arrays: Arrays) -> list[dict[str, Any]]:
    columns = []
    for index, (name, column) in enumerate(frame.items()):
        factor = isinstance(column.dtype, pd.CategoricalDtype)
        arrays[f"{prefix}_{index}"] = column.cat.codes.to_numpy(np.int32) if factor else column.to_numpy(np.float64)
        columns.append({"name": name, "levels": list(map(str, column.cat.categories)) if factor else None})
    return columns


def unpack_frame(columns: Any, prefix: str, arrays: Mapping[str, Any], rows: int) -> pd.DataFrame:
    frame: dict[str, Any] = {}
    for index, name in enumerate(_texts([column["name"] for column in columns])):
        levels = columns[index]["levels"]
        values = stored_array(arrays, f"{prefix}_{index}", np.float64 if levels is None else np.int32, (rows,))
        frame[name] = values if levels is None else pd.Categorical.from_codes(values, pd.Index(_texts(levels)))
    return pd.DataFrame(frame, index=pd.RangeIndex(rows))
