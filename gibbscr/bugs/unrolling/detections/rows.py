"""The distinct rows of long columns, in which most rows repeat the one before."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbscr.bugs.algebra.arrays import Indices


def runs(columns: list[NDArray[Any]], size: int) -> tuple[Indices, Indices]:
    """Where each run of equal rows begins, and its length."""
    is_first = np.arange(size) == 0
    for column in columns:
        is_first[1:] |= column[1:] != column[:-1]
    first = np.flatnonzero(is_first)
    return first, np.diff(first, append=size)


def distinct_rows(columns: list[NDArray[Any]]) -> tuple[Indices, Indices]:
    """The number of each row among the distinct rows, and the first row that has each number."""
    first, lengths = runs(columns, len(columns[0]))
    number = np.zeros(len(first), np.int64)
    examples = number[:1]
    for column in columns:
        values = column[first]
        if (values != values[0]).any():
            distinct = np.unique(values)
            keys = number * len(distinct) + np.searchsorted(distinct, values)
            _, examples, number = np.unique(keys, return_index=True, return_inverse=True)
    return np.repeat(number, lengths), first[examples]
