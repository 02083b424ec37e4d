"""WinBUGS's rectangular tables: a header such as `age[] y[,1] y[,2]`, rows of numbers, and END."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbscr.data.limits import check_limit
from gibbscr.data.tables.text import line_at
from gibbscr.data.wording import counted, quoted
from gibbscr.errors import DataError

_HEADING = r"([A-Za-z][\w.]*+)[ \t]*+\[[ \t]*+((?:,[ \t]*+[0-9]{1,9}[ \t]*+){0,8}+)\]"
_HEADER = re.compile(rf"^(?:[ \t]*+{_HEADING})++[ \t]*+(?:#.*)?$", re.MULTILINE)
_END = re.compile(r"\bEND\b|^[ \t]*list[ \t]*\(|\Z", re.MULTILINE)


def split_tables(text: str) -> tuple[str, dict[str, NDArray[np.float64]]]:
    """The text without its tables but with its line numbers, and the arrays in the tables."""
    kept, position = [], 0
    columns: dict[str, dict[tuple[int, ...], NDArray[np.float64]]] = {}
    while "[" in text and (header := _HEADER.search(text, position)):
        end = _END.search(text, header.end())
        assert end is not None
        headings = re.findall(_HEADING, header[0].partition("#")[0])
        values = _values(text, header.end(), end.start(), len(headings))
        for (name, indices), column in zip(headings, values.T, strict=True):
            place = tuple(int(index) - 1 for index in indices.split(",")[1:])
            if place in columns.setdefault(name, {}) or -1 in place:
                raise DataError(f"the heading {name}[{indices}] is given twice, or counts from 0; correct it")
            columns[name][place] = column
        stop = end.end() if end[0] == "END" else end.start()
        kept += [text[position : header.start()], "\n" * text.count("\n", header.start(), stop)]
        position = stop
    return "".join([*kept, text[position:]]), {name: _array(name, parts) for name, parts in columns.items()}


def _values(text: str, start: int, stop: int, width: int) -> NDArray[np.float64]:
    rows = []
    for number, line in enumerate(text[start:stop].split("\n"), line_at(text, start)):
        if not (words := line.partition("#")[0].split()):
            continue
        if len(words) != width:
            raise DataError(f"line {number} has {counted(len(words), 'value')}, but its header has {width}; correct it")
        try:
            rows.append(np.array([np.nan if word == "NA" else float(word) for word in words]))
        except ValueError:
            raise DataError(f"line {number} has {quoted(line.strip())}; a table holds only numbers and NA") from None
    return np.array(rows).reshape(-1, width)


def _array(name: str, columns: dict[tuple[int, ...], NDArray[np.float64]]) -> NDArray[Any]:
    if len(set(map(len, columns))) > 1 or len(set(map(len, columns.values()))) > 1:
        raise DataError(f"the columns of {quoted(name)} differ in their indices or their length; correct the tables")
    shape = (len(next(iter(columns.values()))), *(max(axis) + 1 for axis in zip(*columns, strict=True)))
    check_limit("cells", math.prod(max(1, size) for size in shape))
    array = np.full(shape, np.nan)
    for place, column in columns.items():
        np.moveaxis(array, 0, -1)[place] = column
    return array
