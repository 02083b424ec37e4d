"""Deaths with a date, each of which belongs to the interval that holds that date.

Only the live records make occasions. An interval runs from the start of one occasion to the start of the next.
"""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.cleaning.timing import Rows, Timing, place_rows, season_of
from gibbscr.data.cleaning.visits import place_nested
from gibbscr.data.columns import Column, Table, Where, among
from gibbscr.data.dates import DAYS_IN, is_dated, month_number, read_dates, readings
from gibbscr.data.limits import check_limit
from gibbscr.data.options import Options
from gibbscr.data.wording import flag, quoted
from gibbscr.errors import DataError

_STRAGGLERS = 0.02
"""The share of the live records that may lie before the marking season, and after it, without moving its ends."""
_PROMPT_START = 31
"""If marking begins within so many days of --season-start, the intervals begin on that day."""
_LONG_MARKING = 183
"""Marking that goes on for more days than this cannot pass for a moment at the start of a year."""
_BY_CHANCE = 1e-6
"""Deaths that would all fall on days of sampling less often than this were dated when they were found."""
_LONG_LIFE = 10
"""A death that follows every other record by more intervals than this, and than the study has, is likely a typo."""


def place_with_deaths(
    periods: Column | None, column: Column, where: Where, dead: NDArray[np.bool_], options: Options
) -> Timing:
    """The occasions of a table of dated records. A death gets the occasion that ends its interval."""
    dates = read_dates(column, where, years_only=False)[0]
    days = column.spread([day.toordinal() for day in dates])
    live = np.flatnonzero(~dead)
    unambiguous = column.recoded([day.isoformat() for day in dates])
    seasons = {season_of(date.fromordinal(day), options) for day in np.unique(days[live]).tolist()}
    if (
        len(seasons) == 1
        and not (periods or options.period or options.secondary)
        and np.ptp(days) > 2 * DAYS_IN["year"]
    ):
        options.period = "year"  # one cohort, whose recoveries go on for years
    if periods is None:
        timing = place_rows(unambiguous.take(live), among(where, live), options)
    else:
        timing = place_nested(periods.take(live), unambiguous.take(live), among(where, live), None, options)

    if timing.period == "year":
        starts, sampling = _marking_seasons(timing, days[live], options)
    else:
        starts, sampling = _sessions(timing, days[live])
    sampled = len(timing.labels)
    starts = _with_later_intervals(timing, starts, int(days[dead].max()), options)

    interval = np.searchsorted(starts, days[dead], "right") - 1
    if (late := interval >= len(starts) - 1).any():
        row = int(np.flatnonzero(dead)[late][0])
        raise DataError(
            f"{where(row)} has a death on {quoted(column.at(row))}, after the last interval of the study; correct "
            f"the date, or leave it out with {_until(column, int(starts[-1]))}"
        )
    since_start = days[dead] - starts[np.maximum(interval, 0)]
    during = since_start < sampling[np.clip(interval, 0, sampled - 1)]
    share = min(1.0, sampling.mean() / np.diff(starts).mean())
    if during.all() and share ** len(during) < _BY_CHANCE:
        interval -= 1
        options.notes.append(
            "Every death is dated during an occasion, so each was taken to be found then, and to belong to the "
            "interval before."
        )
    else:
        # An animal that is found dead on the very day of a check has died before it.
        exact = options.coarsest == "day" or timing.period == "month"
        interval -= exact & (since_start == 0) & np.isin(days[dead], days[live])
        options.notes.append("Each death belongs to the interval that holds its date.")
    _drop_unneeded(timing, max(sampled, int(interval.max()) + 1))
    _warn_of_late_death(interval, sampled, among(where, np.flatnonzero(dead)), options)

    occasion = np.zeros(len(days), np.intp)
    occasion[live], occasion[dead] = timing.occasion, interval + 1
    return replace(timing, occasion=occasion, order=days)


def warn_of_unused_dates(table: Table, dead: NDArray[np.bool_], options: Options) -> None:
    """Where --time is a year, another column may show that the animals died between the marking seasons."""
    for column in table.columns if dead.any() else ():
        if is_dated(column):
            months = column.spread([day.month if (day := readings(text)[0]) else 0 for text in column.levels])
            names = [column.name]
        elif column.name.casefold() == "month":
            months, names = column.spread(list(map(month_number, column.levels))), [options.time or "", column.name]
        else:
            continue
        known = months[dead & (months > 0)]
        if 2 * np.isin(known, months[~dead]).sum() < len(known):
            options.warn(
                f"Each death was taken to precede the occasion in --time, but most dates in {quoted(column.name)} lie "
                f"between the seasons. To place the deaths by their dates, use {flag('time', *names)}"
            )
            return


def _marking_seasons(timing: Timing, live: Rows, options: Options) -> tuple[Rows, Rows]:
    """The day on which each year's marking begins, and the number of days that it lasts."""
    month, day = options.season_start or (1, 1)
    years = [int(label) if label.isdigit() else 0 for label in timing.labels]
    if not all(1000 < year < 9000 for year in years):
        raise DataError("with dates, --occasions takes years, as in 2011:2016")
    first_days = np.array([date(year, month, day).toordinal() for year in years])
    into_year = live - first_days[timing.occasion]
    begins = int(np.quantile(into_year, _STRAGGLERS, method="lower"))
    ends = int(np.quantile(into_year, 1 - _STRAGGLERS, method="higher"))
    if ends - begins > _LONG_MARKING:
        options.warn(
            f"The live records are spread over {ends - begins} days of the year, yet each counts as made at its start, "
            "which biases survival. For shorter occasions, add --period month. If the marking season spans New Year, "
            "give its first day with --season-start"
        )
    if options.season_start and begins <= _PROMPT_START:
        return first_days, np.full(len(years), ends + 1)
    # The same day of the calendar in every year, whether or not February has 29 days.
    typical = date.fromordinal(int(live[into_year == begins][0]))
    typical -= timedelta((typical.month, typical.day) == (2, 29))
    next_year = typical.year > season_of(typical, options)
    starts = [typical.replace(year=year + next_year).toordinal() for year in years]
    cure = "" if options.season_start else " To set that day, use --season-start"
    options.notes.append(f"Each interval begins on {typical.day} {typical:%B}, when marking begins.{cure}")
    return np.array(starts), np.full(len(years), ends - begins + 2)


def _sessions(timing: Timing, live: Rows) -> tuple[Rows, Rows]:
    """The first day with a live record in each occasion, and the number of days from it to the last."""
    days = pd.Series(live).groupby(timing.occasion).agg(["min", "max"]).reindex(range(len(timing.labels)))
    for empty in np.flatnonzero(days["min"].isna()).tolist():  # its label may give its date
        if day := readings(f"{timing.labels[empty]}-01"[:10])[0]:
            days.loc[empty] = day.toordinal()
    starts = days["min"].interpolate(limit_direction="both").to_numpy().astype(np.intp)
    if (np.diff(starts) < 0).any():
        raise DataError("the occasions are not in the order of their dates; sort them in --occasions")
    return starts, (days["max"] - days["min"] + 1).fillna(1).to_numpy(np.intp)


def _with_later_intervals(timing: Timing, starts: Rows, last_death: int, options: Options) -> Rows:
    """The starts of all intervals, and the end of the last. Those that hold only deaths are added to `timing`.

    They are as long as the last interval between two occasions, unless the options have fixed the occasions.
    """
    fixed = bool(options.occasions or options.secondary or 0 in options.intervals)
    length = 1.0 if timing.intervals is None or not len(timing.intervals) else float(timing.intervals[-1])
    last = date.fromordinal(int(starts[-1]))
    if fixed and timing.period != "year":  # the last interval follows the last primary period
        return np.append(starts, starts[-1] + np.diff(starts).max(initial=int(DAYS_IN[timing.period])) + 1)
    ends = [_later(last, length, timing.period)]
    while ends[-1].toordinal() <= last_death and not fixed:
        check_limit("occasions", len(starts) + len(ends), f"check the date {date.fromordinal(last_death)}")
        begins = ends[-1]
        label = str(season_of(begins, options)) if timing.period == "year" else begins.isoformat()
        timing.labels = [*timing.labels, label[:7] if timing.period == "month" else label]
        if timing.intervals is not None:
            timing.intervals = np.append(timing.intervals, length)
        ends.append(_later(last, length * (len(ends) + 1), timing.period))
    # The last day of the study still belongs to its last interval.
    return np.append(starts, [*(end.toordinal() for end in ends[:-1]), ends[-1].toordinal() + fixed]).astype(np.intp)


def _later(day: date, count: float, period: str) -> date:
    if period in ("week", "day"):
        return date.fromordinal(min(day.toordinal() + int(count * DAYS_IN[period]), date.max.toordinal()))
    year, month = divmod(12 * day.year + day.month - 1 + int(count) * (12 if period == "year" else 1), 12)
    if year > date.max.year:
        raise DataError(f"a death is dated in the year {date.max.year}; correct it")
    first = date(year, month + 1, 1)
    same_day = first + timedelta(day.day - 1)
    return same_day if same_day.month == first.month else same_day - timedelta(same_day.day)


def _drop_unneeded(timing: Timing, count: int) -> None:
    timing.labels = timing.labels[:count]
    if timing.intervals is not None:
        timing.intervals = timing.intervals[: count - 1]


def _warn_of_late_death(interval: Rows, sampled: int, where: Where, options: Options) -> None:
    others = np.delete(interval, interval.argmax()).max(initial=sampled - 1)
    if interval.max() - others > max(_LONG_LIFE, sampled):
        options.warn(
            f"{where(int(interval.argmax())).capitalize()} has a death {interval.max() - others} intervals after every "
            "other record. Correct it if it is a typo, since it makes the study that much longer."
        )


def _until(column: Column, end: int) -> str:
    if not column.name.isidentifier():
        return "--where"
    return flag("where", f"{column.name} < '{date.fromordinal(end)}'")
