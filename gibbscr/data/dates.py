"""Dates as people write them, read without guessing whether the day or the month comes first."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbscr.data.columns import Column, Where
from gibbscr.data.wording import quoted
from gibbscr.errors import DataError

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
MONTH = re.compile(
    rf"(?<![a-z])({'|'.join(_MONTHS)}|sept|{'|'.join(m[:3] for m in _MONTHS)})(?![a-z])", re.IGNORECASE | re.ASCII
)
TIME_OF_DAY = re.compile(
    r"[0-9]{1,2}:[0-9]{2}[0-9:.]*\s*([AP]M)?\s*(?:(Z|UTC|GMT|[-+][0-9:]{2,5})|[A-Z]{2,4}T)?$", re.IGNORECASE
)
"""An abbreviation such as CST stands for several zones, so it shows only that the clock is a local one."""
_CLOCK = re.compile(r"[T ]\s*" + TIME_OF_DAY.pattern, re.IGNORECASE)
_EXIF_DATE = re.compile("[0-9]{4}:[0-9]{2}:[0-9]{2}")  # as cameras write it into a photograph
DAYS_IN = {"year": 365.25, "month": 30.44, "week": 7.0, "day": 1.0}


def readings(text: str) -> tuple[date | None, date | None]:
    """A text as a date with the day first, and with the month first. They are equal if it leaves no doubt."""
    text = _CLOCK.sub("", text[:60])
    if _EXIF_DATE.fullmatch(text):
        text = text.replace(":", "-")
    month = MONTH.search(text)
    rest = MONTH.sub(" ", text, count=1)
    if re.search(r"[^-0-9/., ]", rest):
        return None, None
    parts = re.findall("[0-9]+", rest)
    if not month and len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    sizes = [len(part) for part in parts]
    if month and re.fullmatch(r"[0-9]{1,2}-[A-Za-z]{3}-[0-9]{2}", text):  # Excel's own form, 5-Jan-12
        year = int(parts[1]) + (1900 if 2000 + int(parts[1]) > date.today().year else 2000)
        return (found := _date(year, month_number(month[1]), int(parts[0]))), found
    if month and sorted(sizes) in ([1, 4], [2, 4]):
        day, year = map(int, sorted(parts, key=len))
        found = _date(year, month_number(month[1]), day)
        return found, found
    if month or len(parts) != 3 or sorted(sizes)[1:] not in ([1, 4], [2, 4]) or sizes[1] == 4:
        return None, None
    first, second, third = map(int, parts)
    if sizes[0] == 4:
        return _date(first, second, third), _date(first, second, third)
    return _date(third, second, first), _date(third, first, second)


def is_dated(column: Column) -> bool:
    return column.share(lambda text: any(readings(text))) > 0.5


def month_number(text: str) -> int:
    """The month that a name or a number stands for, or 0."""
    if found := MONTH.fullmatch(text.rstrip(".")):
        return [name[:3] for name in _MONTHS].index(found[1][:3].lower()) + 1
    return int(text) if re.fullmatch("[0-9]{1,2}", text) else 0


def _clock_time(text: str) -> float:
    """The share of the day that has passed at the time which follows a date."""
    found = re.search(r"[T ]\s*([0-9]{1,2}):([0-9]{2})[0-9:.]*\s*([AP]M)?", text.upper())
    if not found:
        return 0.0
    hour = int(found[1]) % 12 + 12 * (found[3] == "PM") if found[3] else int(found[1])
    return min(60 * hour + int(found[2]), 1439) / 1440


def _zone(text: str) -> float:
    """The days by which the time that follows a date says that it is ahead of UTC, or NaN."""
    found = _CLOCK.search(text[:60])
    if not found or not found[2]:
        return np.nan
    hours, _, minutes = found[2][1:].partition(":")
    if not hours.isdigit():
        return 0.0
    if len(hours) > 2:
        hours, minutes = hours[:-2], hours[-2:]
    return (-1 if found[2][0] == "-" else 1) * (int(hours) + int(minutes.replace(":", "") or 0) / 60) / 24


@dataclass
class Moments:
    """Dates with their times of day, and with their time zones where they state them."""

    clock: NDArray[np.float64]
    """The number of the day, plus the share of it that has passed."""
    zone: NDArray[np.float64]
    """The days by which that clock is ahead of UTC, or NaN."""

    @property
    def days(self) -> NDArray[np.intp]:
        return np.floor(self.clock).astype(np.intp)

    def take(self, rows: Any) -> "Moments":
        return Moments(self.clock[rows], self.zone[rows])

    def in_zone(self, zone: Any) -> "Moments":
        """The same moments by another clock. Those for which either zone is NaN stay as they are."""
        shift = np.nan_to_num(zone - self.zone)
        minutes = np.round((self.clock + shift) * 1440)
        return Moments(minutes / 1440, self.zone + shift)

    def local_zone(self) -> float:
        """The commonest zone other than UTC, which is taken for that of the study, or else 0."""
        zones, counts = np.unique(self.zone[np.nan_to_num(self.zone) != 0], return_counts=True)
        return float(zones[counts.argmax()]) if len(zones) else 0.0

    def local(self, zone: float) -> "Moments":
        """With the times in UTC put into this zone. The others are local already, whether in summer or in winter."""
        return self.in_zone(np.where(self.zone == 0, zone, np.nan))

    def remarks(self) -> list[str]:
        """What the user should know of the zones, once `local` has been applied."""
        if not (self.zone == 0).any():
            return []
        if zone := self.local_zone():
            return [f"The times in UTC were put into the zone of the others, UTC{24 * zone:+.4g}."]
        return ["The times are in UTC, so each day begins at midnight UTC, and not at local midnight."]


def read_moments(column: Column, where: Where) -> Moments:
    """The moment in each row."""
    dates = read_dates(column, where, years_only=False)[0]
    clock = [day.toordinal() + _clock_time(text) for day, text in zip(dates, column.levels, strict=True)]
    return Moments(column.spread(clock), column.spread(list(map(_zone, column.levels))))


def in_local_time(column: Column, where: Where, notes: list[str]) -> Column:
    """The column with its times in UTC put into the zone that its other times state."""
    if not any(_zone(text) == 0 for text in column.levels) or not is_dated(column):
        return column
    times = read_moments(column, where)
    notes.extend(times.remarks())
    minutes, codes = np.unique(np.round(times.local(times.local_zone()).clock * 1440), return_inverse=True)
    texts = [f"{date.fromordinal(max(1, m // 1440))} {m % 1440 // 60:02}:{m % 60:02}" for m in map(int, minutes)]
    return Column(column.name, texts, codes.astype(np.int32))


def read_dates(column: Column, where: Where, *, years_only: bool) -> tuple[list[date], bool]:
    """A date for each level of the column, and whether it is sure. With `years_only`, day and month may be swapped."""
    both = [readings(level) for level in column.levels]
    if (row := column.find([pair == (None, None) for pair in both])) is not None:
        raise DataError(
            f"{where(row)} has {quoted(column.at(row))} in the column {quoted(column.name)}, which is not a date "
            "with a four-digit year; write it as 2024-01-31"
        )
    day_first, month_first = ([pair[way] for pair in both] for way in (0, 1))
    possible = [way for way in (day_first, month_first) if None not in way]
    sure = bool(possible) and possible[0] == possible[-1]
    if years_only or sure:
        return [found for found in (possible[0] if possible else [a or b for a, b in both]) if found], sure
    row = column.find([a != b for a, b in both]) or 0
    raise DataError(
        f"{where(row)} has the date {quoted(column.at(row))}, and the column does not show whether the day or the "
        "month comes first; write the dates as 2024-01-31"
    )


def _date(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day)
    except ValueError:
        return None


def heading_dates(labels: Sequence[str]) -> list[date] | None:
    """The dates in headings such as 2021-04-01, X2021.04.01 or 2021-04, if they all hold one and run forwards."""
    texts = [text if MONTH.search(text) else re.sub(r"^\D+", "", text).replace("_", "-") for text in labels]
    if all(re.fullmatch("[0-9]{4}[-.][0-9]{2}", text) for text in texts):
        texts = [f"{text}-01" for text in texts]
    elif all(re.fullmatch(r"[A-Za-z]{3,9}[-_. ]?[0-9]{4}", text) for text in texts):
        texts = [f"1 {text[:-4].rstrip('-_. ')} {text[-4:]}" for text in texts]
    ways = [[day for day in way if day] for way in zip(*map(readings, texts), strict=True)]
    possible = [way for way in ways if len(way) == len(labels) and way == sorted(way)]
    return possible[0] if possible and possible[0] == possible[-1] else None
