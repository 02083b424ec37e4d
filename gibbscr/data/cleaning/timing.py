"""From the time of each row to the occasions of the study."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.columns import Column, Table, Where
from gibbscr.data.dates import is_dated, month_number, read_dates, readings
from gibbscr.data.limits import check_limit
from gibbscr.data.options import Options
from gibbscr.data.values import number
from gibbscr.data.wording import flag, listed, quoted
from gibbscr.errors import DataError

Rows = NDArray[np.intp]

_YEAR = re.compile("year|yr|yyyy|ann[eé]e|jahr|a[nñ]o", re.IGNORECASE)
_STRAY_SHARE, _STRAY_ROWS = 0.01, 2
"""So few rows, far from all the others, are more likely typing errors than a season's work."""
_STRAY_GAP = {"": 4, "year": 4, "month": 24, "week": 104, "day": 300}
"""How far from the others that is, in each unit."""
_MOST_LISTED = 40
_CLOSED_SEASON = 60
"""Days without a capture, in any year, that mark the end of a field season."""
BETWEEN_SEASONS = 180
"""Days without a survey of any site that part two seasons."""


@dataclass
class Timing:
    labels: list[str]
    occasion: Rows
    """Each row's occasion. For a death between occasions it is the next one, which may be after the last."""
    order: NDArray[Any]
    """Numbers that sort the rows by time, also within an occasion."""
    intervals: NDArray[np.float64] | None = None
    period: str = "day"
    """How much time one occasion covers, if the rows have dates."""


def place_rows(column: Column, where: Where, options: Options) -> Timing:
    options.use("occasions")
    if options.occasions and not options.period and set(column.levels) <= set(options.occasions):
        return _listed(column, column.levels, options.occasions, where, options)
    if is_dated(column):
        return _dated(column, where, options)
    places = numbered(column, where) if is_numbered(column) else []
    options.refuse(f"the column {quoted(column.name)}, which holds no dates", "period", "season_start")
    if places:
        labels = options.occasions or _with_gaps(column, places, where, "", options)
        return _listed(column, list(map(str, places)), labels, where, options)
    if options.occasions or column.kind == "factor":
        return _listed(column, column.levels, options.occasions or column.levels, where, options)
    if labels := in_order(column.levels):
        options.notes.append(f"The occasions were put in the order {listed(labels)}. To change it, use --occasions")
        return _listed(column, column.levels, labels, where, options)
    few = len(column.levels) <= _MOST_LISTED
    raise DataError(
        f"{where(0)} has {quoted(column.at(0))} in the column {quoted(column.name)}, which is neither a whole "
        "number nor a date with a four-digit year; write dates as 2024-01-31, or list the occasions in order of time "
        + (f"by reordering {flag('occasions', *column.levels)}" if few else "with --occasions")
    )


def in_order(levels: list[str]) -> list[str]:
    """Labels that differ only in a number which has no gaps, such as visit 2 or the winter 2011/12."""
    found = [re.fullmatch(r"(\D*)([0-9]{1,4})((?<=[0-9]{4})[-/][0-9]{2,4})?", level) for level in levels]
    numbers = {int(match[2]): match[0] for match in found if match and found[0] and match[1] == found[0][1]}
    in_a_row = len(numbers) == len(levels) == max(numbers, default=0) - min(numbers, default=0) + 1
    return [numbers[key] for key in sorted(numbers)] if in_a_row else []


def is_numbered(column: Column) -> bool:
    return column.share(lambda text: not np.isnan(number(text))) > 0.5


def numbered(column: Column, where: Where) -> list[int]:
    values = np.array([number(level) for level in column.levels])
    if (row := column.find((values != np.round(values)) | (abs(values) > 1e9))) is not None:
        raise DataError(
            f"{where(row)} has {quoted(column.at(row))} in the column {quoted(column.name)}; "
            "a time must be a year, the number of an occasion, or a date"
        )
    if values.min() > 10_000 and values.max() < 80_000:
        raise DataError(
            f"{where(0)} has the time {quoted(column.at(0))}, which looks like a spreadsheet's serial number for a "
            "date; format the column as dates, or list the occasions with --occasions"
        )
    return [int(value) for value in values]


def _listed(column: Column, texts: list[str], labels: list[str], where: Where, options: Options) -> Timing:
    index = pd.Index(labels, dtype=str).get_indexer(pd.Index(texts, dtype=str))
    if (row := column.find(index < 0)) is not None:
        raise DataError(
            f"{where(row)} has the time {quoted(column.at(row))}, which is not among --occasions ({listed(labels)}); "
            f"add it there, or leave such rows out with {_only(column, labels, texts, options)}"
        )
    occasion = column.spread(index)
    return Timing(labels, occasion, occasion)


def _only(column: Column, labels: list[str], texts: list[str], options: Options) -> str:
    """The --where that keeps the rows of these occasions."""
    name, *others = (part if part.isidentifier() else f"`{part}`" for part in (options.time or "").split(","))
    dated = is_dated(column)
    if others or (dated and (options.season_start or not all(map(str.isdigit, labels)))):
        return "--where"
    if is_numbered(column) or dated:
        name = f"year({name})" if dated else name
        if all(map(str.isdigit, labels)) and np.all(np.diff(list(map(int, labels))) == 1):
            return flag("where", f"{name} >= {labels[0]} & {name} <= {labels[-1]}")
    others = [text for text in dict.fromkeys(texts) if text not in labels]
    return flag("where", " & ".join(f"{name} != {text if text.isdigit() else repr(text)}" for text in others))


def season_of(day: date, options: Options) -> int:
    """The year in which the day's season begins."""
    return day.year - ((day.month, day.day) < (options.season_start or (1, 1)))


def _dated(column: Column, where: Where, options: Options) -> Timing:
    dates, sure = read_dates(column, where, years_only=not options.season_start)
    period = options.period or _default_period(dates, options)
    options.use("period")
    order = column.spread([day.toordinal() for day in dates])
    if period == "year":
        if not (options.period or options.season_start):
            options.notes.append("Dates were grouped into calendar years. For shorter occasions, use --period month")
        if options.season_start:
            options.use("season_start")
            options.notes.append("Each occasion is labelled with the year in which its season begins.")
        elif sure:
            _warn_of_new_year(dates, options)
        years = [season_of(day, options) for day in dates]
        labels = options.occasions or _with_gaps(column, years, where, period, options)
        timing = _listed(column, list(map(str, years)), labels, where, options)
        timing.order, timing.period = order if sure else timing.order, period
        return timing
    dates, _ = read_dates(column, where, years_only=False)
    if period == "month":
        places, texts = [12 * day.year + day.month for day in dates], [day.isoformat()[:7] for day in dates]
    else:
        start, length = min(dates), 7 if period == "week" else 1
        places = [(day - start).days // length for day in dates]
        texts = [(start + timedelta(place * length)).isoformat() for place in places]
    if options.occasions:
        timing = _listed(column, texts, options.occasions, where, options)
        return Timing(timing.labels, timing.occasion, order, period=period)
    used, index = np.unique(places, return_index=True)
    labels, intervals = [texts[level] for level in index], np.diff(used).astype(np.float64)
    if not options.intervals and (stray := _stray(column, places, where, period)):
        raise DataError(f"{stray}; correct it if it is a typo. If it is right, add {flag('intervals', *np.diff(used))}")
    per = f", and survival is per {period}" * (not (options.intervals or options.secondary or options.sites))
    options.notes.append(f"Each {period} with a record is an occasion{per}.")
    return Timing(labels, column.spread(np.searchsorted(used, places)), order, intervals, period)


def _default_period(dates: list[date], options: Options) -> str:
    """Years, unless there is only one, or --secondary counts the days or the months."""
    counts = {
        "year": len({season_of(day, options) for day in dates}),
        "month": len({(day.year, day.month) for day in dates}),
        options.coarsest: len(set(dates)),
    }
    columns = sum(options.secondary) or (len(options.intervals) + 1 if 0 in options.intervals else 0)
    if columns and counts["year"] > 1:
        span = max(day.year for day in dates) - min(day.year for day in dates) + 1
        if columns != span and (fits := [period for period, count in counts.items() if count == columns]):
            return fits[0]
    return "year" if counts["year"] > 1 and not (options.sites and not options.season_start) else options.coarsest


def warn_of_split_seasons(years: Column, table: Table, options: Options) -> None:
    """Where --time is a calendar year, another column may show that the field season spans New Year."""
    if not all(re.fullmatch("[12][0-9]{3}", text) for text in years.levels) or not _YEAR.fullmatch(years.name):
        return
    for column in table.columns:
        if is_dated(column):
            both = [readings(text) for text in column.levels]
            sure = [one if other in (None, one) else None if one else other for one, other in both]
            dated_years = column.spread([day.year if day else 0 for day in sure])
            if (dated_years == years.spread(list(map(int, years.levels))))[dated_years > 0].all() and any(sure):
                _warn_of_new_year([day for day in sure if day], options, f"{flag('time', column.name)} ")
        elif column.name.casefold() == "month" and all(1 <= month_number(text) <= 12 for text in column.levels):
            days = [date(2000, month_number(text), 15) for text in column.levels]
            _warn_of_new_year(days, options, f"{flag('time', years.name, column.name)} ")


def _warn_of_new_year(dates: list[date], options: Options, more: str = "") -> None:
    days = np.unique([date(2000, day.month, day.day).timetuple().tm_yday for day in dates])
    gaps = np.diff(days, append=days[0] + 366)
    longest = int(gaps.argmax())
    # A short pause around New Year is a holiday within one season, and not the break between two.
    if gaps[longest] >= _CLOSED_SEASON and gaps[longest] > 1.5 * gaps[-1]:
        before, after = (date(2000, 1, 1) + timedelta(int(day) - 1) for day in days[longest : longest + 2])
        middle = before + (after - before) / 2
        start = "07-01" if before < date(2000, 7, 1) <= after else f"{middle + timedelta(15):%m}-01"
        options.warn(
            f"The field season seems to span New Year, since nothing was caught between {before.day} {before:%B} and "
            f"{after.day} {after:%B}, so calendar years split each season in two. To keep each whole, add "
            f"{more}--season-start {start}"
        )


def _stray(column: Column, places: list[int], where: Where, unit: str) -> str:
    """Words for the time that lies far outside all the others, if there is one."""
    by_row = column.spread(places)
    seen, counts = np.unique(by_row, return_counts=True)
    if len(seen) < 3:
        return ""
    gaps = np.diff(seen)
    few = min(max(_STRAY_ROWS, _STRAY_SHARE * counts.sum()), counts.sum() / 4)
    before = np.cumsum(counts)[:-1]
    outer = (before <= few) | (counts.sum() - before <= few)
    far = outer & (gaps >= max(_STRAY_GAP[unit], 3 * gaps[~outer].max(initial=1)))
    if unit in ("", "year") and np.median(gaps) == 1:  # a shorter gap will do after a far busier occasion
        far[0] |= outer[0] and gaps[0] > 1 and 10 * counts[0] <= counts[1]
        far[-1] |= outer[-1] and gaps[-1] > 1 and 10 * counts[-1] <= counts[-2]
    if not far.any():
        return ""
    gap = int((gaps * far).argmax())
    odd, near = seen[gap : gap + 2][:: 1 if before[gap] <= few else -1]
    row, other = (int((by_row == place).argmax()) for place in (odd, near))
    return f"{where(row)} has the time {quoted(column.at(row))}, far from the nearest other, {quoted(column.at(other))}"


def _with_gaps(column: Column, places: list[int], where: Where, unit: str, options: Options) -> list[str]:
    """Every number from the first to the last, unless so many are empty that one is likely a typing error."""
    seen = np.unique(places)
    span = int(seen[-1] - seen[0] + 1)
    if span > 2 * len(seen) + 10:
        gap = int(np.diff(seen).argmax())
        before, after = (column.find(np.array(places) == place) or 0 for place in seen[gap : gap + 2])
        raise DataError(
            f"{where(before)} has the time {quoted(column.at(before))}, and the next is {quoted(column.at(after))} on "
            f"{where(after)}, so most occasions would be empty; correct the time if it is a typo. If it is right, "
            f"add {flag('occasions', *seen)} {flag('intervals', *np.diff(seen))}"
        )
    check_limit("occasions", span)
    if stray := _stray(column, places, where, unit):
        options.empty_explained = True
        options.warn(
            f"{stray[0].upper()}{stray[1:]}. Correct it if it is a typo, since it adds empty occasions that bias "
            f"survival. If it is right, leave those out with {flag('occasions', *seen)} "
            f"{flag('intervals', *np.diff(seen))}"
        )
    return [str(place) for place in range(seen[0], seen[-1] + 1)]
