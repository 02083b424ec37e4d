"""Capture histories, with all that is known of the animals and the occasions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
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
