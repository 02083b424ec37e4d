"""Dates as people write them, read without guessing whether the day or the month comes first."""

import re
from datetime import date

from gibbscr.data.columns import Column, Where
from gibbscr.data.wording import quoted
from gibbscr.errors import DataError

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
MONTH = re.compile(
    rf"(?<![a-z])({'|'.join(_MONTHS)}|sept|{'|'.join(m[:3] for m in _MONTHS)})(?![a-z])", re.IGNORECASE | re.ASCII
)
_CLOCK = re.compile(r"[T ]\s*[0-9]{1,2}:[0-9]{2}[0-9:.]*\s*([AP]M)?\s*(Z|UTC|[-+][0-9:]{2,5})?$", re.IGNORECASE)


def readings(text: str) -> tuple[date | None, date | None]:
    """A text as a date with the day first, and with the month first. They are equal if it leaves no doubt."""
    text = _CLOCK.sub("", text[:60])
    month = MONTH.search(text)
    rest = MONTH.sub(" ", text, count=1)
    if re.search(r"[^-0-9/., ]", rest):
        return None, None
    parts = re.findall("[0-9]+", rest)
    if not month and len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    sizes = [len(part) for part in parts]
    if month and sorted(sizes) in ([1, 4], [2, 4]):
        day, year = map(int, sorted(parts, key=len))
        found = _date(year, [name[:3] for name in _MONTHS].index(month[1][:3].lower()) + 1, day)
        return found, found
    if month or len(parts) != 3 or sorted(sizes)[1:] not in ([1, 4], [2, 4]) or sizes[1] == 4:
        return None, None
    first, second, third = map(int, parts)
    if sizes[0] == 4:
        return _date(first, second, third), _date(first, second, third)
    return _date(third, second, first), _date(third, first, second)


def read_dates(column: Column, where: Where, *, years_only: bool) -> list[date]:
    """A date for each level of the column. With `years_only`, the day and month may be the wrong way round."""
    both = [readings(level) for level in column.levels]
    if (row := column.find([pair == (None, None) for pair in both])) is not None:
        raise DataError(
            f"{where(row)} has {quoted(column.at(row))} in the column {quoted(column.name)}, which is not a date "
            "with a four-digit year; write it as 2024-01-31"
        )
    day_first, month_first = ([pair[way] for pair in both] for way in (0, 1))
    possible = [way for way in (day_first, month_first) if None not in way]
    if years_only or (possible and possible[0] == possible[-1]):
        return [found for found in (possible[0] if possible else [a or b for a, b in both]) if found]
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
