"""Arrays and DataFrames, turned into the same tables as files so that they meet the same checks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.columns import Column, Table
from gibbscr.data.header import ROW_NAMES, check_names
from gibbscr.data.limits import check_limit
from gibbscr.data.options import Options, as_name
from gibbscr.data.records import SEEN, Records, check_size, from_cells, from_histories
from gibbscr.data.text import CONTROL
from gibbscr.data.values import Interpreter, label
from gibbscr.data.wording import counted, quoted
from gibbscr.errors import DataError


def row_number(row: int) -> str:
    return f"row {row + 1}"


def to_column(name: str, values: Any) -> Column:
    series = pd.Series(values)
    if isinstance(series.dtype, pd.CategoricalDtype):
        codes, distinct = series.cat.codes.to_numpy(), series.cat.categories
    else:
        try:
            codes, distinct = pd.factorize(series)
        except (TypeError, ValueError, NotImplementedError):
            raise DataError(f"the column {quoted(name)} must hold a single number or text in each cell") from None
    texts = [as_name(label(value)) for value in distinct] + [""] * bool((codes < 0).any())
    if bad := next(filter(CONTROL.search, [name, *texts]), None):
        raise DataError(f"the column {quoted(name)} holds a control character, in {quoted(bad)}; remove it")
    same, levels = pd.factorize(np.array(texts, object))
    column = Column(name, list(levels), same[codes].astype(np.int32))
    if isinstance(series.dtype, pd.CategoricalDtype):
        column.kind = "factor"
    elif pd.api.types.is_numeric_dtype(series):
        column.kind = "number"
    return column


def frame_table(frame: pd.DataFrame | Mapping[Any, Any]) -> Table:
    try:
        frame = pd.DataFrame(frame)
    except (TypeError, ValueError) as error:
        raise DataError(f"the columns do not make a table: {error}") from None
    if frame.empty:
        raise DataError("the table is empty; it needs a row for each animal or capture")
    if frame.columns.nlevels > 1:
        raise DataError("the table has several levels of column names; flatten them into one")
    check_limit("rows", len(frame))
    check_limit("columns", frame.shape[1])
    check_limit("cells", frame.size)
    named = list(frame.columns) != list(range(frame.shape[1]))
    names = [as_name(label(name)).removesuffix(" 00:00:00") if named else "" for name in frame.columns]
    names = [ROW_NAMES if name == "Unnamed: 0" else name or f"column_{i + 1}" for i, name in enumerate(names)]
    columns = [to_column(name, frame.iloc[:, index]) for index, name in enumerate(names)]
    if frame.index.nlevels > 1:
        levels = enumerate(frame.index.names)
        columns += [to_column(as_name(name), frame.index.get_level_values(i)) for i, name in levels if name is not None]
    elif frame.index.name is not None and as_name(frame.index.name) not in names:
        columns.append(to_column(as_name(frame.index.name), frame.index))
    elif not pd.api.types.is_numeric_dtype(frame.index) and frame.index.is_unique and ROW_NAMES not in names:
        columns.append(to_column(ROW_NAMES, frame.index))
    table = Table(columns, row_number, named)
    check_names(table.names)
    return table


def to_array(source: Any) -> NDArray[Any]:
    try:
        array = np.ma.filled(source.astype(float), np.nan) if np.ma.isMaskedArray(source) else np.asarray(source)
    except (ValueError, TypeError):
        raise DataError("the rows are not all equally long; every history needs a value for each occasion") from None
    if not 1 <= array.ndim <= 3 or array.dtype.kind not in "biufUSOT":
        raise DataError(
            f"cannot read {quoted(type(source).__name__)} with {counted(array.ndim, 'dimension')}; give a path, a "
            "DataFrame, a list of histories, an animal x occasion array, or a species x animal x occasion array"
        )
    if not array.size:
        raise DataError("the array is empty; it needs a row for each animal")
    return array


def read_array(
    array: NDArray[Any],
    options: Options,
    extras: Mapping[str, Any] | None = None,
    names: Sequence[list[str] | None] = (None, None, None),
) -> Records:
    """`extras` are covariates with a value for each row, and `names` the labels along each axis."""
    options.refuse("an array", "id", "time")
    rows = array.size // array.shape[-1] if array.ndim > 1 else len(array)
    check_size(rows, array.size // rows)
    extras = dict(extras or {})

    def where(row: int) -> str:
        if array.ndim < 3:
            return row_number(row)
        return f"row {row % array.shape[1] + 1} of species {row // array.shape[1] + 1}"

    if array.size == rows:
        if array.dtype.kind in "biuf":
            raise DataError(
                "a single row or column of numbers is not a set of histories; give text such as '0110', or a matrix"
            )
        codes = from_histories(to_column("ch", array.ravel()), where)
    else:
        flat = array.reshape(rows, -1)
        codes = from_cells([to_column(str(i + 1), flat[:, i]) for i in range(flat.shape[1])], where, options)
    records = Records(codes, where)
    labels = names[array.ndim - 1] if array.ndim > 1 else None
    if labels and all(labels) and len(set(labels)) == len(labels):
        records.labels = labels
    if array.ndim == 2 and names[0] and len(set(names[0])) == rows:
        check_limit("characters in an id", max(map(len, names[0])))
        records.ids = np.array(names[0], np.str_)
    if array.ndim == 3:
        count, size = array.shape[:2]
        species = names[0] if names[0] and len(set(names[0])) == count else [str(i + 1) for i in range(count)]
        extras["species"] = pd.Categorical.from_codes(np.repeat(np.arange(count), size), pd.Index(species))
        if options.zeros == "keep":
            extras.setdefault("site", pd.Categorical(np.tile(np.arange(1, size + 1), count)))
    table = Table([to_column(name, values) for name, values in extras.items()], where)
    if table.get("freq"):
        records.freq = Interpreter(table, options).counts(table.need("freq", ""))
        table.drop([table.get("freq")])
    records.covariates, records.conflicts = Interpreter(table, options).covariates(options.groups)
    if array.ndim == 3:
        caught = np.flatnonzero((codes == SEEN).any(axis=1))
        padding = 0 if options.zeros == "keep" or not len(caught) else rows - len(caught)
        options.notes.append(
            "The array was read as species x animal x occasion"
            + (f", leaving out {counted(padding, 'all-zero row')} as padding." if padding else ".")
        )
        if padding:
            records.keep(caught)
    return records
