"""A model and its data, from what the R package says of them."""

import warnings
from collections.abc import Mapping
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

import gibbscr as cr
from gibbscr.errors import GibbscrWarning
from gibbscr.families import declare


def model_and_data(source: Mapping[str, Any]) -> tuple[Any, Any]:
    """The source is BUGS code, a family with its options, or the file of an earlier run."""
    if "code" in source:
        return _bugs(source)
    if "family" in source:
        return _family(source)
    earlier = cr.load(plain(source["run"]))
    return earlier.model, earlier.data


def plain(value: Any) -> Any:
    """An option as a Python user would write it. R has no single values, and its whole numbers are doubles."""
    if isinstance(value, dict):
        if value.keys() == {".columns", ".rows"}:
            return _data_frame(value[".columns"], value[".rows"])
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    if isinstance(value, list):
        return value[0] if len(value) == 1 else value
    if isinstance(value, np.ndarray) and value.ndim < 2:
        numbers = [int(number) if number.is_integer() else number for number in value.ravel().tolist()]
        return numbers if value.ndim else numbers[0]
    return value


def _bugs(source: Mapping[str, Any]) -> tuple[Any, Any]:
    model = cr.BUGS(plain(source["code"]), inits=[dict(chain) for chain in source["inits"]] or None)
    model.name = plain(source["name"])
    data = source["data"]
    return model, data if isinstance(data, list) else dict(data)  # Texts are the names of files.


def _family(source: Mapping[str, Any]) -> tuple[Any, Any]:
    """Each option goes to `read` if that has a keyword of its name, and otherwise to the model."""
    options = {name: plain(value) for name, value in dict(source["options"]).items()}
    keywords = signature(cr.read).parameters
    # `recovery` is a switch of `read`, and also a formula.
    for_reading = {name: value for name, value in options.items() if name in keywords and not _is_formula(value)}
    for_model = {name: value for name, value in options.items() if name not in for_reading}
    model = declare({"model": plain(source["family"]), **for_model})

    expected: dict[str, Any] = dict(model.reading)
    if expected.pop("keep_zeros"):
        expected["zeros"] = "keep"
    for name, value in for_reading.items():
        if str(keywords[name].annotation).startswith("collections.abc.Sequence") and not isinstance(value, list):
            for_reading[name] = [value]
    data = cr.read(plain(source["data"]), **expected | for_reading)
    for text in data.warnings:
        warnings.warn(text, GibbscrWarning, stacklevel=2)
    return model, data


def _is_formula(value: Any) -> bool:
    return isinstance(value, str) and value.startswith("~")


def _data_frame(columns: Mapping[str, Any], rows: list[str] | None) -> pd.DataFrame:
    frame = pd.DataFrame({name: _column(column) for name, column in dict(columns).items()})
    return frame if rows is None else frame.set_axis(rows)


def _column(column: Mapping[str, Any]) -> Any:
    """Texts and factors come as codes from 1, with their levels."""
    kind, values = plain(column["kind"]), np.atleast_1d(column["values"])
    if kind == "number":
        return values
    if kind == "logical":
        return pd.array(values, dtype="boolean")
    factor = pd.Categorical.from_codes(np.nan_to_num(values).astype(int) - 1, pd.Index(column["levels"], dtype=str))
    return factor if kind == "factor" else np.asarray(factor, object)
