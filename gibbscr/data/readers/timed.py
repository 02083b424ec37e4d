"""Time covariates: a table with a row for each occasion, or for each occasion and group."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.columns import Column, Table, match_name
from gibbscr.data.headings import sole_number
from gibbscr.data.observations import Observations
from gibbscr.data.options import Options
from gibbscr.data.tables.header import ROW_NAMES
from gibbscr.data.values import Interpreter, label, number
from gibbscr.data.wording import counted, listed, quoted
from gibbscr.errors import DataError


def read_time_covariates(table: Table, data: Observations, names: list[str], options: Options) -> pd.DataFrame:
    """`names` are those that the column of times may have."""
    time = next(filter(None, map(table.get, names)), None)
    if time is None:
        raise DataError(
            f"time covariates need a column `time` of occasion labels ({listed(data.times, 4)}), "
            f"but the columns are {listed(table.names)}; rename one"
        )
    interpreter = Interpreter(table, options)
    table.drop([time, table.get(ROW_NAMES)])
    occasion = _occasions(time, table, data)
    keys: dict[str, Any] = {"time": pd.Categorical.from_codes(occasion, pd.Index(data.times, dtype=str))}
    values: dict[str, Any] = {}
    for column in table.columns:
        if column.name in data.conflicts or column.name in data.varying:
            raise DataError(
                f"{quoted(column.name)} is also a column of the histories' file, where it is not one value for each "
                "animal, so it cannot link the two tables; rename it"
            )
        if key := match_name(column.name, list(data.covariates.columns)):
            keys[key] = _key(column, data.covariates[key], table)
        else:
            values[column.name] = interpreter.values(column, codes_likely=False)
    if not values:
        raise DataError(
            f"there is no covariate beside {listed(keys)}; a column that the histories' file has too only links the "
            "two tables, so rename it if it holds values"
        )
    frame = pd.DataFrame(keys | values)
    known = frame[list(keys)].notna().all(axis=1).to_numpy()
    if not known.any():
        raise DataError(f"no row matches an animal in {listed(list(keys)[1:])}; spell the levels alike in both files")
    if (repeated := frame.duplicated(list(keys)).to_numpy() & known).any():
        row = int(repeated.argmax())
        raise DataError(
            f"{table.where(row)} repeats the time {quoted(time.at(row))}; give one row for each {' and '.join(keys)}. "
            "A grouping column must have the same name in both files"
        )
    if not known.all():
        options.notes.append(
            f"Left out {counted(int((~known).sum()), 'row')} of time covariates, "
            f"from {table.where(int(known.argmin()))}, whose {' or '.join(keys)} is not in the study."
        )
    frame = frame[known].reset_index(drop=True)
    for name in values:
        if isinstance(frame[name].dtype, pd.CategoricalDtype):
            frame[name] = frame[name].cat.remove_unused_categories()
    return frame


def _occasions(column: Column, table: Table, data: Observations) -> NDArray[np.intp]:
    """Each row's occasion, or -1. The time 1981 matches the label year_1981."""
    places: dict[Any, int] = {time: index for index, time in enumerate(data.times)}
    numbers = [sole_number(time) for time in data.times]
    if None not in numbers and len(set(numbers)) == len(numbers):
        places |= {value: index for index, value in enumerate(numbers)}
    texts = [level.removesuffix(" 00:00:00") for level in column.levels]
    found = np.array([places.get(text, places.get(number(text), -1)) for text in texts])
    # A longer series than the study is usual, but a word among numbered occasions is a mistake.
    words = np.array([not text or (None not in numbers and sole_number(text) is None) for text in texts])
    row = 0 if (found < 0).all() else column.find((found < 0) & words)
    if row is not None:
        raise DataError(
            f"{table.where(row)} has the time {quoted(column.at(row))}, but the occasions are {listed(data.times)}; "
            "use those labels, or relabel the occasions with --occasions"
        )
    return column.spread(found)


def _key(column: Column, of_animals: "pd.Series[Any]", table: Table) -> Any:
    """A linking column in the type that it has among the animals, and missing where it matches none."""
    if (row := column.find([not level for level in column.levels])) is not None:
        raise DataError(f"{table.where(row)} has no {quoted(column.name)}; fill it in, with a row for each level")
    if isinstance(of_animals.dtype, pd.CategoricalDtype):
        levels = of_animals.cat.categories
        return pd.Categorical.from_codes(column.spread(levels.get_indexer(pd.Index(column.levels, dtype=str))), levels)
    if (fractions := of_animals.dropna() % 1 != 0).any():
        example = label(of_animals.dropna()[fractions].iloc[0])
        raise DataError(
            f"{quoted(column.name)} is also a measurement of the animals ({example}), "
            "so it cannot link the two tables; rename it"
        )
    values = np.array([number(level) for level in column.levels])
    return column.spread(np.where(np.isin(values, of_animals), values, np.nan))
