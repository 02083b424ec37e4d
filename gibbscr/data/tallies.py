"""Summaries of the histories: groups, the m-array and its kin, and Anderson's matrices."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.limits import check_limit
from gibbscr.data.observations import Observations
from gibbscr.data.options import as_names
from gibbscr.data.values import label
from gibbscr.data.wording import listed, quoted
from gibbscr.errors import DataError

By = str | Sequence[str] | None


def split(data: Observations, by: By) -> dict[str, NDArray[np.intp]]:
    """The rows of each group, in the order of the levels. Without `by` there is one group, "all"."""
    names = [by] if isinstance(by, str) else as_names(by, "by")
    if not names:
        return {"all": np.arange(len(data.y))}
    for name in names:
        if name in data.conflicts:
            raise DataError(data.conflicts[name])
        if name not in data.covariates:
            raise DataError(f"cannot group by {quoted(name)}; the columns are: {listed(data.covariates, 30) or 'none'}")
        if (missing := data.covariates[name].isna().to_numpy()).any():
            raise DataError(
                f"animal {quoted(data.ids[missing.argmax()])} has no {quoted(name)}; fill it in to group by it"
            )
    groups = data.covariates.reset_index(drop=True).groupby(names, observed=True, sort=True)
    rows = {":".join(map(label, key)): part.index.to_numpy(np.intp) for key, part in groups}
    if len(rows) < groups.ngroups:
        raise DataError(f"the levels of {listed(names)} hold colons that make two groups' names alike; rename them")
    return rows


def recaptures(caught: NDArray[np.bool_]) -> NDArray[np.int16]:
    """(R, K) the occasion of each row's next capture after each occasion, or K if there is none."""
    occasions = caught.shape[1]
    when = np.where(caught, np.arange(occasions, dtype=np.int16), np.int16(occasions))
    following = np.full(caught.shape, occasions, np.int16)
    following[:, :-1] = np.minimum.accumulate(when[:, :0:-1], axis=1)[:, ::-1]
    return following


def m_array(data: Observations, by: By) -> pd.DataFrame:
    groups, occasions = split(data, by), data.occasions
    check_limit("cells", len(groups) * occasions**2, "group by a column with fewer levels")
    following, blocks = recaptures(data.y > 0), []
    for rows in groups.values():
        released = (data.y[rows, :-1] > 0) & ~(data.lost[rows, None] & (following[rows, :-1] == occasions))
        row, time = np.nonzero(released)
        cell = time * occasions + following[rows[row], time] - 1
        counts = np.bincount(cell, data.freq[rows[row]], (occasions - 1) * occasions).reshape(-1, occasions)
        blocks.append(np.column_stack([counts.sum(axis=1), counts]).astype(np.int64))
    index = pd.Index(data.times[:-1], name="release")
    if by is not None and len(by):
        name = by if isinstance(by, str) else ":".join(by)
        index = pd.MultiIndex.from_product([list(groups), index], names=[name, "release"])
    return pd.DataFrame(np.vstack(blocks), index, ["released", *data.times[1:], "never"])


def recovery_matrix(data: Observations) -> pd.DataFrame | None:
    """For each occasion, the animals marked, and how many of them were found dead in each interval."""
    if data.recovered is None:
        return None
    occasions, marked = data.occasions, data.first >= 0
    cell = data.first * (occasions + 1) + data.recovered % (occasions + 1)
    counts = np.bincount(cell[marked], data.freq[marked], occasions * (occasions + 1)).reshape(occasions, -1)
    table = np.column_stack([counts.sum(axis=1), counts]).astype(np.int64)
    return pd.DataFrame(table, pd.Index(data.times, name="time"), ["marked", *data.times, "never"])


def state_changes(data: Observations) -> pd.DataFrame | None:
    """For each state, the animals released in it, and the state in which they were next seen."""
    if data.state is None:
        return None
    labels = [*data.states, *([] if data.unknown is None else [data.unknown])]
    following = recaptures(data.y > 0)[:, :-1]
    row, time = np.nonzero((data.y[:, :-1] > 0) & ~(data.lost[:, None] & (following == data.occasions)))
    states = np.pad(data.state.astype(int), ((0, 0), (0, 1)), constant_values=len(labels) + 1) - 1
    cell = states[row, time] * (len(labels) + 1) + states[row, following[row, time]]
    counts = np.bincount(cell, data.freq[row], len(labels) * (len(labels) + 1)).reshape(len(labels), -1)
    table = np.column_stack([counts.sum(axis=1), counts]).astype(np.int64)
    return pd.DataFrame(table, pd.Index(labels, name="state"), ["released", *labels, "never"])


def padded_first_captures(data: Observations, by: By) -> NDArray[np.int32]:
    """(groups, most animals in a group) first captures, from 1, with 0 where a group has no more animals."""
    groups = [rows[data.first[rows] >= 0] for rows in split(data, by).values()]
    most = max(int(data.freq[rows].sum()) for rows in groups)
    check_limit("cells", len(groups) * most, "use `first` and `freq`, which need no cell for each animal")
    matrix = np.zeros((len(groups), most), np.int32)
    for index, rows in enumerate(groups):
        first = np.repeat(data.first[rows] + 1, data.freq[rows])
        matrix[index, : len(first)] = first
    return matrix
