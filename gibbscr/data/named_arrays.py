"""The named arrays that BUGS code is given.

Every object in a source becomes an `Entry`, whether or not it holds numbers. Whoever takes some of the entries can
therefore name all the others.
"""

import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.limits import check_limit
from gibbscr.data.options import Options
from gibbscr.data.readers.rdata import is_rdata
from gibbscr.data.readers.variables import LabelledArray, Stored, as_array, is_json, parse_objects
from gibbscr.data.sources import content_of, is_file, naming
from gibbscr.data.values import label
from gibbscr.data.wording import listed, quoted
from gibbscr.errors import DataError, GibbscrWarning

Floats = NDArray[np.float64]

_NUMBER = re.compile(r"[-+]?(?:(?:0|[1-9][0-9]*)(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
"""Without leading zeros, since "0110" is a capture history and not a number."""
_WORDS = {"": np.nan, "na": np.nan, "nan": np.nan, "true": 1.0, "false": 0.0, "inf": np.inf, "-inf": -np.inf}


@dataclass(frozen=True, eq=False)
class Entry:
    """One object among the data, or one column of a data frame."""

    name: str
    """By which the code may use it."""
    full_name: str
    """With the lists or the data frame that hold it, as in data$y."""
    values: Floats | None
    fault: str = ""
    """Why it has no values."""
    levels: tuple[str, ...] = ()
    """For a factor, the labels of its codes 1, 2, ..."""
    source: str = ""
    """The name of its file."""
    holder: str = ""
    """The full name of the list that holds it."""
    frame: "Entry | None" = None
    """The data frame of which it is a column."""
    is_nested: bool = False
    """Whether it is in a list within a list. Such a one may be an initial value or a result, and is never data."""

    @property
    def place(self) -> str:
        return self.full_name + (f" in {self.source}" if self.source else "")

    def agrees_with(self, other: "Entry") -> bool:
        if self.values is None or other.values is None:
            return False
        return np.array_equal(self.values, other.values, equal_nan=True)


def read_variables(source: Any) -> dict[str, Floats]:
    """Read the named arrays that BUGS code is given. Nothing in a file is run as code.

    Parameters
    ----------
    source : path, open file, dict, or a list of these
        R's dump or plain assignments, WinBUGS's lists and rectangular tables, JSON, `.RData` or `.rds`.

    Returns
    -------
    dict of str to ndarray
        Floats, with NaN for NA. A single number has no dimensions. A factor gives its codes from 1, and a data frame
        gives a matrix and each of its columns. What holds no numbers is left out, with a warning.

    Examples
    --------
    >>> import io
    >>> from gibbscr.data import read_variables
    >>> read_variables(io.StringIO("list(n = 2, y = structure(.Data = c(1, 0, NA, 1), .Dim = c(2, 2)))"))["y"].tolist()
    [[1.0, 0.0], [nan, 1.0]]
    """
    entries = read_entries(source)
    if isinstance(source, Mapping) and (faulty := [entry for entry in entries if entry.values is None]):
        raise DataError(f"{quoted(faulty[0].full_name)} {faulty[0].fault}")
    usable = [entry for entry in entries if entry.values is not None and not entry.is_nested]
    if left_out := [entry.full_name for entry in entries if entry not in usable]:
        text = f"These are no arrays of numbers, or are in inner lists, and are left out: {listed(left_out)}."
        warnings.warn(text, GibbscrWarning, stacklevel=2)
    return {name: values_of(candidates) for name, candidates in by_name(usable).items()}


def by_name(entries: list[Entry]) -> dict[str, list[Entry]]:
    """The entries that each name may mean. It means a column only if it is the name of no whole object."""
    objects: dict[str, list[Entry]] = {}
    columns: dict[str, list[Entry]] = {}
    for entry in entries:
        if not entry.is_nested:
            (columns if entry.frame else objects).setdefault(entry.name, []).append(entry)
    return columns | objects


def values_of(candidates: list[Entry]) -> Floats:
    """The numbers that a name means, if there is no doubt of them."""
    first, *others = candidates
    for other in others:
        if not first.agrees_with(other):
            places = f" ({first.place} and {other.place})" if first.place != other.place else ""
            cure = "keep one" + (', as in saveRDS(data, "data.rds")' if first.holder != other.holder else "")
            raise DataError(f"{quoted(first.name)} is given twice, with different values{places}; {cure}")
    if first.values is None:
        raise DataError(f"{first.source + ': ' if first.source else ''}{quoted(first.full_name)} {first.fault}")
    return first.values


def read_entries(source: Any) -> list[Entry]:
    """Everything in one source, or in a list of them."""
    entries: list[Entry] = []
    for one in source if isinstance(source, list | tuple) else [source]:
        with naming(one) as file_name:
            for stored in _objects(one):
                entries += _entries(stored, file_name)
            check_limit("cells", sum(entry.values.size for entry in entries if entry.values is not None))
    return entries


def _objects(source: Any) -> list[Stored]:
    if isinstance(source, pd.DataFrame):
        source = {str(name): column for name, column in source.items()} if source.columns.is_unique else {"": source}
    if isinstance(source, Mapping):
        return list(_in_memory(source, ()))
    if not is_file(source):
        raise DataError("the data must be a dict of arrays, a path, or a list of paths")
    content = content_of(source, Options())
    if isinstance(content, bytes) and not is_rdata(content):
        raise DataError("a workbook holds no named arrays; give R's dump, WinBUGS's list, JSON or an R file")
    objects = parse_objects(content)
    if not (isinstance(content, str) and is_json(content)):  # R has no single numbers, only vectors of length 1
        for variable in (stored.variable for stored in objects if stored.variable):
            if variable.values.shape == (1,) and not variable.order:
                variable.values = np.reshape(variable.values, ())
    return objects


def _in_memory(members: Mapping[Any, Any], path: tuple[str, ...]) -> Iterator[Stored]:
    for key, values in members.items():
        name = str(key)
        if isinstance(values, Mapping) and not path:
            yield from _in_memory(values, (name,))
        elif isinstance(values, Mapping) or callable(values):
            yield Stored("", (*path, name), None)
        elif isinstance(values, pd.DataFrame):
            yield Stored("", (*path, name), LabelledArray(values))
        else:
            yield Stored("", (*path, name), _array_or_factor(name, values))


def _array_or_factor(name: str, values: Any) -> LabelledArray:
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        factor = pd.Categorical(values)
        levels = [label(level) for level in factor.categories]
        return LabelledArray(np.array([*levels, ""], object)[factor.codes], levels=levels)
    if getattr(getattr(values, "dtype", None), "kind", "O") in "mM":
        return LabelledArray(np.asarray(values).astype(str).astype(object))  # dates are no numbers, but text
    return LabelledArray(as_array(name, values))


def _entries(stored: Stored, source: str) -> list[Entry]:
    holder = replace(stored, path=stored.path[:-1]).full_name
    entry = Entry(stored.path[-1], stored.full_name, None, source=source, holder=holder, is_nested=len(stored.path) > 1)
    if stored.variable is None:
        return [replace(entry, fault="is no array of numbers; give it as a vector or a matrix")]
    frame = stored.variable.values
    if not isinstance(frame, pd.DataFrame):
        return [_with_numbers(entry, stored.variable)]
    columns = []
    for key, cells in frame.items():
        column = replace(entry, name=str(key), full_name=f"{entry.full_name}${key}")
        try:
            columns.append(_with_numbers(column, _array_or_factor(str(key), cells)))
        except DataError:
            columns.append(replace(column, fault="is no vector of numbers; leave it out, or give numbers"))
    whole = _as_matrix(entry, columns, len(frame))
    return [whole, *(replace(column, frame=whole) for column in columns)]


def _as_matrix(frame: Entry, columns: list[Entry], rows: int) -> Entry:
    """A data frame serves as a matrix, as it does in rjags."""
    numbers = []
    for column in columns:
        if column.values is None:
            return replace(frame, fault=f"is a data frame whose column {quoted(column.name)} {column.fault}")
        numbers.append(column.values)
    return replace(frame, values=np.column_stack(numbers) if numbers else np.zeros((rows, 0)))


def _with_numbers(entry: Entry, variable: LabelledArray) -> Entry:
    cells = np.asarray(variable.values)
    if variable.levels is not None:
        levels = list(dict.fromkeys(variable.levels))
        codes = pd.Index(levels, dtype=object).get_indexer(pd.Index(cells.ravel(), dtype=object)).reshape(cells.shape)
        return replace(entry, values=np.where(codes < 0, np.nan, codes + 1.0), levels=tuple(levels))
    if cells.dtype != object:
        return replace(entry, values=cells)
    kinds, distinct = pd.factorize(cells.ravel(), use_na_sentinel=False)
    numbers = []
    for text in (label(cell).strip() for cell in distinct):
        if text.casefold() not in _WORDS and not _NUMBER.fullmatch(text):
            return replace(
                entry, fault=f"holds text, such as {quoted(text)}; give numbers, with NA for what is missing"
            )
        numbers.append(_WORDS[text.casefold()] if text.casefold() in _WORDS else float(text))
    return replace(entry, values=np.array(numbers, float)[kinds].reshape(cells.shape))
