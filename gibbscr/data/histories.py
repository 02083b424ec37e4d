"""Capture histories, with all that is known of the animals and the occasions."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """R rows over K occasions. A row stands for `freq` animals that are alike in everything recorded.

    In a robust design the occasions are the primary periods. Rows are in the order of the file.
    """

    y: NDArray[np.uint8]
    """(R, K) captures: 0 or 1, or in a robust design the number of secondary occasions with a capture."""
    effort: NDArray[np.uint8]
    """(R, K) chances of capture: 1, the number of secondary occasions, or 0 for a `.`. May be a broadcast view."""
    freq: NDArray[np.int64]
    """(R,) animals in each row, at least 1."""
    lost: NDArray[np.bool_]
    """(R,) whether they were removed at their last capture."""
    recovered: NDArray[np.int32] | None
    """(R,) the interval in which they were found dead, from 0, or -1. None in a study without recoveries."""
    times: tuple[str, ...]
    """(K,) labels of the occasions."""
    intervals: NDArray[np.float64]
    """Lengths of the K - 1 intervals, or of K with recoveries. All positive."""
    ids: NDArray[np.str_]
    """(R,) a distinct name for each row: the animal's id, or else the row's number from 1."""
    covariates: pd.DataFrame
    """(R, any) a float column for each number, a categorical one for each factor. NaN is missing."""
    varying: dict[str, NDArray[np.float64]]
    """Time-varying individual covariates, each (R, K). NaN is missing."""
    conflicts: dict[str, str]
    """Columns that differ between an animal's rows, each with the message for a formula that uses it."""
    time_covariates: pd.DataFrame | None
    """A categorical `time` column of labels in `times`, key columns that are also in `covariates`, and values."""
    notes: tuple[str, ...] = ()
    """What the user should know about how the file was read."""
    source: str = ""
    """The name of the file."""

    @property
    def animals(self) -> int:
        """The number of animals, which is more than the number of rows where frequencies exceed 1."""
        return int(self.freq.sum())

    @property
    def occasions(self) -> int:
        return len(self.times)

    @property
    def captures(self) -> int:
        """All live captures: the ones in every history, times its frequency."""
        return int(self.y.sum(axis=1, dtype=np.int64) @ self.freq)

    @cached_property
    def first(self) -> NDArray[np.int32]:
        """(R,) the occasion of the first capture, from 0, or -1 for an all-zero row."""
        caught = self.y > 0
        return np.where(caught.any(axis=1), caught.argmax(axis=1), -1).astype(np.int32)

    @cached_property
    def last(self) -> NDArray[np.int32]:
        """(R,) the occasion of the last live capture, from 0, or -1 for an all-zero row."""
        from_end = (self.y[:, ::-1] > 0).argmax(axis=1)
        return np.where(self.first >= 0, self.occasions - 1 - from_end, -1).astype(np.int32)

    @property
    def groups(self) -> dict[str, dict[str, int]]:
        """For each factor, the number of animals at each of its levels."""
        counts = {}
        for name, column in self.covariates.items():
            if isinstance(column.dtype, pd.CategoricalDtype):
                levels = column.cat.categories
                totals = np.bincount(column.cat.codes.to_numpy(np.int64) + 1, self.freq, len(levels) + 1)[1:]
                counts[str(name)] = dict(zip(map(str, levels), map(int, totals), strict=True))
        return counts

    def to_arrays(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        """A description that JSON can hold and arrays of numbers, from which `from_arrays` makes the data again."""
        from gibbscr.data.archive import pack

        return pack(self)

    @classmethod
    def from_arrays(cls, meta: Mapping[str, Any], arrays: Mapping[str, Any]) -> "Data":
        """The inverse of `to_arrays`. Raises DataError if the pieces are damaged."""
        from gibbscr.data.archive import unpack

        return unpack(meta, arrays)

    def __str__(self) -> str:
        from gibbscr.data.display import headline

        return headline(self)

    def __repr__(self) -> str:
        return f"<Data {self}>"
