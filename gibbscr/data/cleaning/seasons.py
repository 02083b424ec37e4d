"""The seasons in which no site was surveyed. Sites were still colonised and left in them, one season at a time."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbscr.data.histories import Data
from gibbscr.data.limits import LIMITS
from gibbscr.data.observations import NO_EFFORT
from gibbscr.data.options import Options
from gibbscr.data.wording import listed


def with_skipped_seasons(data: Data, options: Options) -> Data:
    """Turn an interval of 2 into two intervals of 1, with a season between them that has one visit, not made."""
    lengths = data.intervals.astype(int)
    too_many = data.intervals.sum() + len(data.period) > LIMITS["occasions"]
    if too_many or (lengths != data.intervals).any() or (lengths == 1).all() or data.recovered is not None:
        return data
    assert data.visits is not None
    earlier = np.repeat(np.arange(data.occasions), [*lengths, 1])  # the last surveyed season, up to each of all
    skipped = np.diff(earlier, prepend=-1) == 0
    steps = np.arange(len(earlier)) - np.searchsorted(earlier, earlier)
    times = [
        f"{data.times[season]}+{step}" if step else data.times[season]
        for season, step in zip(earlier, steps, strict=True)
    ]
    if all(map(str.isdecimal, data.times)) and np.array_equal(np.diff(list(map(int, data.times))), lengths):
        times = [str(int(data.times[0]) + step) if skipped[step] else time for step, time in enumerate(times)]
    added = [time for time, is_new in zip(times, skipped, strict=True) if is_new]
    before_visit = np.cumsum(data.secondary)[earlier[skipped]]

    def by_visit(values: Any, fill: Any) -> NDArray[Any]:
        return np.insert(values, before_visit, fill, axis=-1)

    def members(names: tuple[str, ...]) -> tuple[str, ...]:
        if len(names) == data.occasions:
            return tuple(names[season] for season in earlier)
        return tuple(by_visit(np.array(names, object), ""))

    options.notes.append(f"The intervals leave room for seasons without a survey, which were added: {listed(added)}.")
    return replace(
        data,
        y=np.ascontiguousarray(data.y[:, earlier] * ~skipped),
        effort=np.ascontiguousarray(data.effort[:, earlier] * ~skipped),
        times=tuple(times),
        intervals=np.ones(len(times) - 1),
        secondary=tuple(np.where(skipped, 1, np.array(data.secondary)[earlier]).tolist()),
        visits=by_visit(data.visits, NO_EFFORT),
        visit_times=tuple(by_visit(np.array(data.visit_times, object), [f"{time}.1" for time in added])),
        # What describes a site in one season goes on doing so until the next that was surveyed.
        varying={name: values[:, earlier] for name, values in data.varying.items()},
        visit_varying={name: by_visit(values, np.nan) for name, values in data.visit_varying.items()},
        series={name: members(names) for name, names in data.series.items()},
    )


def without_skipped_seasons(data: Data) -> Data:
    """The inverse, for a model whose formulas say for themselves what the length of an interval does."""
    kept = data.effort.max(axis=0) > 0
    if data.visits is None or kept.all() or not kept[[0, -1]].all() or (data.intervals != 1).any():
        return data
    visits, times = kept[data.period], tuple(compress(data.times, kept))
    timed = data.time_covariates
    if timed is not None:
        timed = timed[timed["time"].isin(times)].reset_index(drop=True)
        timed["time"] = timed["time"].cat.set_categories(times)
    return replace(
        data,
        y=np.ascontiguousarray(data.y[:, kept]),
        effort=np.ascontiguousarray(data.effort[:, kept]),
        times=times,
        intervals=np.diff(np.flatnonzero(kept)).astype(np.float64),
        secondary=tuple(compress(data.secondary, kept)),
        visits=np.ascontiguousarray(data.visits[:, visits]),
        visit_times=tuple(compress(data.visit_times, visits)),
        varying={name: values[:, kept] for name, values in data.varying.items()},
        visit_varying={name: values[:, visits] for name, values in data.visit_varying.items()},
        series={
            name: tuple(compress(names, kept if name in data.varying else visits))
            for name, names in data.series.items()
        },
        time_covariates=timed,
    )
