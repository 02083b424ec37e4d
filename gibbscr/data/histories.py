"""Capture histories, with all that is known of the animals and the occasions."""

import os
from collections.abc import Mapping, Sequence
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
    """Columns that cannot be used, as when an animal's rows differ, each with the message for a formula that tries."""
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

    def m_array(self, *, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """For each occasion, the animals released, how many were next caught when, and how many never again.

        Losses on capture are not released, and dead recoveries are not captures. `by` gives a block for each group.
        """
        from gibbscr.data.tallies import m_array

        return m_array(self, by)

    def first_capture_matrix(self, *, by: str | Sequence[str] | None = "species") -> NDArray[np.int32]:
        """Anderson's F, species x animal: the occasion of first capture, from 1. As in his code, padding is K - 1."""
        from gibbscr.data.tallies import padded_first_captures

        first = padded_first_captures(self, by)
        return np.where(first > 0, first, np.int32(self.occasions - 1))

    def presence_matrix(self, *, by: str | Sequence[str] | None = "species") -> NDArray[np.int32]:
        """Anderson's W, species x animal: 1 for a marked animal, 0 for padding."""
        from gibbscr.data.tallies import padded_first_captures

        return (padded_first_captures(self, by) > 0).astype(np.int32)

    def to_csv(
        self, path: str | os.PathLike[str], *, covariates: str | os.PathLike[str] | None = None, force: bool = False
    ) -> dict[str, Any]:
        """Write the histories, and the time covariates to the file `covariates` if one is named.

        Returns what a table cannot say, such as the intervals: `read(path, **options)` gives these data again.
        """
        from gibbscr.data.writing import write_csv

        return write_csv(self, path, covariates, force)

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

    def _repr_html_(self) -> str:
        from gibbscr.data.display import as_html

        return as_html(self)
