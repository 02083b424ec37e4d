"""The time of each row of a table: one column of numbers, dates or labels, or a date in several columns."""

import re
from datetime import date, timedelta

import numpy as np

from gibbscr.data.columns import Column, Table, side_by_side
from gibbscr.data.dates import TIME_OF_DAY, is_dated, month_number
from gibbscr.data.options import Options, as_names
from gibbscr.data.symbols import whole
from gibbscr.data.wording import listed, quoted
from gibbscr.errors import DataError

_PARTS = {
    "month": re.compile(r"mo|mon|mm?|mth|mois|m[eê]s|mese|monat|maand|.*month.*"),
    "day of the year": re.compile(r"doy|yday|jday|jdate|julian.*|ordinal.*|day.?of.?(the.?)?year"),
    "day": re.compile(r"dd?|dy|jour|d[ií]a|giorno|dag|.*day"),
}


def time_names(options: Options) -> list[str]:
    return as_names(options.time, "time")


def time_columns(table: Table, options: Options) -> tuple[Column | None, Column, list[Column]]:
    """The column of primary periods if there is one, that of the times, and those that were used up."""
    names = [options.time or ""] if table.get(options.time or "") else time_names(options)
    columns = [table.need(name, "--time") for name in names]
    for column in columns:
        if (row := column.find([not level or level == "NA" for level in column.levels])) is not None:
            name = column.name if column.name.isidentifier() else f"`{column.name}`"
            raise DataError(
                f"{table.where(row)} has no time in the column {quoted(column.name)}; fill it in, "
                f"or leave such rows out with --where '!is.na({name})'"
            )
    if len(columns) == 1:
        return None, columns[0], columns
    if len(columns) == 2 and is_dated(columns[0]) and columns[1].share(TIME_OF_DAY.fullmatch) > 0.5:
        return None, side_by_side(options.time or "", columns[0], columns[1]), columns
    if parts := _date_parts(columns):
        names_seasons = options.sites and options.occasions and all(map(str.isdecimal, options.occasions))
        if names_seasons and set(parts) == {"year", "day of the year"} and not (options.period or options.season_start):
            return parts["year"], parts["day of the year"], columns
        return None, _dates(parts, table, options), columns
    if len(columns) > 2:
        raise DataError(
            f"cannot tell which of {listed(names)} are the year, the month and the day; give them in that order, "
            "with a year of four digits"
        )
    options.notes.append(f"{quoted(names[0])} is the primary period, and {quoted(names[1])} the occasion within it.")
    return columns[0], columns[1], columns


def _date_parts(columns: list[Column]) -> dict[str, Column]:
    """Which part of a date each column holds, by its name or else its place. Empty if they are not a date."""
    parts = {}
    for column in columns:
        name = column.name.casefold()
        if column.share(lambda text: re.fullmatch("[12][0-9]{3}", whole(text))) > 0.5:
            parts["year"] = column
        elif column.share(lambda text: text.isalpha() and month_number(text)) > 0.5:
            parts["month"] = column
        elif part := next((part for part in _PARTS if _PARTS[part].fullmatch(name)), None):
            parts[part] = column
    if len(columns) == 3 and len(parts) < 3 and parts.get("year") is columns[0]:
        parts = dict(zip(("year", "month", "day"), columns, strict=True))
    if set(parts) == {"year", "day"}:  # the day of a trapping session
        return {}
    return parts if "year" in parts and len(parts) == len(columns) else {}


def _dates(parts: dict[str, Column], table: Table, options: Options) -> Column:
    if not {"day", "day of the year"} & set(parts):
        if options.period in ("week", "day") or (options.season_start or (1, 1))[1] != 1:
            raise DataError("the options need the day, and --time has only the year and the month; add its column")
        options.coarsest = "month"
    distinct, rows, codes = np.unique(
        np.column_stack([column.codes for column in parts.values()]), axis=0, return_index=True, return_inverse=True
    )
    texts = []
    for row in rows.tolist():
        values = {part: whole(column.at(row)) for part, column in parts.items()}
        try:
            day = date(int(values["year"]), month_number(values.get("month", "1")), int(values.get("day", "1")))
            found = day + timedelta(int(values.get("day of the year", "1")) - 1)
            if found.year != day.year or day.year < 1000:
                raise ValueError
        except (ValueError, OverflowError):
            given = ", ".join(f"{part} {quoted(text)}" for part, text in values.items())
            raise DataError(f"{table.where(row)} has {given}, which is not a date; correct it") from None
        texts.append(found.isoformat())
    return Column(options.time or "", [""] * len(distinct), codes.ravel().astype(np.int32)).recoded(texts)
