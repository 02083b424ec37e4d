"""The occasions of one session, and each detector's effort on them."""

from typing import Any

import numpy as np

from gibbscr.data.limits import check_limit
from gibbscr.data.options import Options
from gibbscr.data.spatial.detectors import Layout
from gibbscr.data.survey import Floats
from gibbscr.errors import DataError

_WEEK = 7
_LONGEST = 36_525  # days; a longer session comes from a mistyped year
_FEWER = "make the occasions longer, as with --period week, and check the dates"


def numbered_effort(layout: Layout, occasions: Any, options: Options) -> Floats:
    """Without usage in the file, every detector was in use until the last occasion that is named."""
    if layout.deployments is not None:
        raise DataError(f"{layout.name} gives dates, but the detections have none; give each detection its date")
    if layout.effort is None:
        count = len(options.occasions) or int(occasions.max(initial=0)) + 1
        check_limit("cells", count * len(layout.detectors.labels))
        return np.ones((count, len(layout.detectors.labels)))
    if options.occasions and len(options.occasions) != len(layout.effort):
        raise DataError(
            f"--occasions lists {len(options.occasions)}, but {layout.name} has the usage of {len(layout.effort)}"
        )
    return layout.effort


def dated_effort(layout: Layout, days: Any, detectors: Any, options: Options) -> tuple[Floats, Any, Any]:
    """The days for which each detector was out on each occasion.

    With it come, for detections on these days at these detectors, the occasion and whether the detector was out.
    """
    if layout.effort is not None:
        raise DataError(f"{layout.name} gives effort by occasion, but the detections have dates; give start and end")
    count = len(layout.detectors.labels)
    if layout.deployments is None:
        if not len(days):
            raise DataError("a session without a detection needs its detectors' start and end dates")
        detector, start, end = np.arange(count), np.full(count, days.min()), np.full(count, days.max())
        options.warn(
            f"The detectors have no start and end dates, so all were taken to be out from the first detection, on "
            f"{_date(start[0])}, to the last, on {_date(end[0])}. Add those columns to {layout.name}."
        )
    else:
        detector, start, end = (layout.deployments[name].to_numpy() for name in ("detector", "start", "end"))
    first, length = int(start.min()), int(end.max() - start.min()) + 1
    if length > _LONGEST:
        raise DataError(f"a session runs from {_date(first)} to {_date(end.max())}; check the dates")
    check_limit("cells", length * count, "check the dates")
    changes = np.zeros((length + 1, count), np.int32)
    np.add.at(changes, (start - first, detector), 1)
    np.add.at(changes, (end - first + 1, detector), -1)
    out = changes.cumsum(axis=0, dtype=np.int32)[:-1] > 0
    occasion = _occasion_of_day(first, length, options.period or "day")
    check_limit("occasions", occasion[-1] + 1, _FEWER)
    effort = np.add.reduceat(out, np.unique(occasion, return_index=True)[1], axis=0, dtype=float)
    options.notes.append(
        f"Each occasion is a {options.period or 'day'}, from {_date(first)}. Effort is in days, so detection is by day."
    )
    day = np.clip(days - first, 0, length - 1)
    return effort, occasion[day], out[day, detectors] & (day == days - first)


def _occasion_of_day(first: int, length: int, period: str) -> Any:
    """Weeks run from the first day, and months and years are those of the calendar."""
    if period in ("day", "week"):
        return np.arange(length) // (_WEEK if period == "week" else 1)
    days = (first + np.arange(length)).astype("datetime64[D]")
    periods = days.astype("datetime64[M]" if period == "month" else "datetime64[Y]").astype(np.int64)
    return periods - periods[0]


def _date(day: Any) -> str:
    return str(np.datetime64(int(day), "D"))
