"""Tables with a row for each animal that was followed, as by a collar: its start, its end and its fate."""

from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.cleaning import suspects
from gibbscr.data.cleaning.by_row import Layout, add_covariates
from gibbscr.data.cleaning.deaths import dead_rows, set_fates, test_of_death
from gibbscr.data.cleaning.deployments import read_spans, start_and_end
from gibbscr.data.cleaning.labels import check_ids
from gibbscr.data.cleaning.records import Records, check_size
from gibbscr.data.cleaning.timing import Rows, numbered, season_of
from gibbscr.data.columns import Column, Table, Where, among
from gibbscr.data.dates import DAYS_IN, is_dated
from gibbscr.data.limits import check_limit
from gibbscr.data.options import Options
from gibbscr.data.tables.header import ROW_NAMES
from gibbscr.data.values import MISSING, Interpreter, frequency_column
from gibbscr.data.wording import counted, quoted
from gibbscr.errors import DataError

Mask = NDArray[np.bool_]

_MONTHLY = 90
"""Animals that are typically followed for more days than this get monthly intervals, and others daily ones."""
_UNWATCHED = 0.1
"""The share of the time at risk that may lie before the animals' starts without a warning."""


def read_followed(table: Table, options: Options) -> Records:
    """An animal is at risk from the interval of its start, to that of its death or the last that it completed."""
    options.ledger.layout = "a table of starts, ends and fates"
    options.refuse(options.ledger.layout, "secondary")
    options.use("id")
    where, interpreter = table.where, Interpreter(table, options)
    columns = start_and_end(table, options)
    assert columns is not None
    for column in columns:
        if (row := column.find([text.casefold() in MISSING for text in column.levels])) is not None:
            raise DataError(
                f"{where(row)} has no time in the column {quoted(column.name)}; for an animal that is still followed, "
                "give the last day on which it was known to be alive"
            )
    if options.dead is None:
        suspects.refuse_pairs(table)
    dead = dead_rows(test_of_death(table, options), table, options)
    suspects.warn_of_other_deaths(table, dead, options)
    ids = table.need(options.id, "--id") if options.id else table.get("id")
    # Where each row names one animal, a column freq is the frequency of its transmitter.
    freq = frequency_column(table, options) if ids is None or options.freq else None
    table.drop([*columns, ids, freq, table.get(ROW_NAMES)])
    if ids is not None:
        check_ids(ids, where, options)
    animal, present = pd.factorize(np.arange(len(dead)) if ids is None else ids.codes)
    labels, entry, leaving = (_dated if is_dated(columns[0]) else _numbered)(*columns, dead, where, options)
    check_size(len(present), len(labels))

    changes = np.zeros((len(present), len(labels) + 1), np.int32)
    np.add.at(changes, (animal, entry), 1)
    np.add.at(changes, (animal, leaving), -1)
    at_risk = np.cumsum(changes, axis=1)[:, :-1] > 0
    death = np.full(len(present), -1, np.int32)
    death[animal[dead]] = leaving[dead] - 1
    if (ghost := (death[animal] >= 0) & (leaving > death[animal] + 1)).any() or np.bincount(animal, dead).max() > 1:
        row = int((ghost | (np.bincount(animal, dead) > 1)[animal]).argmax())
        raise DataError(f"{where(row)} follows an animal that is dead in another row; correct the id or the fate")
    first_rows = np.unique(animal, return_index=True)[1]
    records = Records(at_risk.astype(np.uint8), among(where, first_rows), labels=labels)
    if freq is not None:
        counts = interpreter.counts(freq)
        if (wrong := (counts < 0) | (counts != counts[first_rows][animal])).any():
            raise DataError(f"{where(int(wrong.argmax()))} has a frequency that is negative, or unlike its id's others")
        records.freq = counts[first_rows]
    records.ids = None if ids is None else np.array(ids.levels, np.str_)[present]
    by_row, records.conflicts = interpreter.covariates(options.groups)
    layout = Layout(animal, entry, np.argsort(entry, kind="stable"), np.ones(len(dead), bool), where, False)
    add_covariates(by_row, layout, records, options)
    set_fates(records, at_risk, death, options)
    return records


def _numbered(start: Column, end: Column, dead: Mask, where: Where, options: Options) -> tuple[list[str], Rows, Rows]:
    """The labels of the intervals, and for each row its first interval and the one after its last."""
    entry, leaving = (column.spread(numbered(column, where)) for column in (start, end))
    if (backwards := leaving < entry).any():
        raise DataError(f"{where(int(backwards.argmax()))} ends before it starts; correct it")
    leaving, first = np.maximum(leaving, entry + dead), int(entry.min())
    check_limit("occasions", leaving.max() - first, "count time in a longer unit")
    return list(map(str, range(first, leaving.max()))), entry - first, leaving - first


def _dated(start: Column, end: Column, dead: Mask, where: Where, options: Options) -> tuple[list[str], Rows, Rows]:
    begins, ends = (moments.days for moments in read_spans(start, end, where))
    period = options.period or (
        "year" if options.season_start else "month" if np.median(ends - begins) > _MONTHLY else "day"
    )
    options.use("period", *["season_start"] * (period == "year"))
    check_limit(
        "occasions", (ends.max() - begins.min()) / DAYS_IN[period], "check the dates, or give a longer --period"
    )
    first = int(begins.min())
    # The calendar begins a year early, to hold the whole of the first interval.
    calendar = np.arange(first - 366 * (period in ("year", "month")), ends.max() + 2)
    names = [_label(date.fromordinal(max(1, day)), first, period, options) for day in calendar.tolist()]
    of_day, labels = pd.factorize(np.array(names, object))

    def interval(days: Rows) -> Rows:
        return of_day[days - calendar[0]]

    entry = interval(begins)
    # An animal that is dead on the first day of an interval has died before it. One that is followed to the last day
    # of a month or a year has completed it.
    died = interval(np.maximum(ends - 1, begins))
    leaving = np.where(dead, died + 1, interval(ends + (period in ("year", "month"))))
    late = begins - calendar[np.searchsorted(of_day, entry)]
    if late.sum() > _UNWATCHED * (leaving - entry).sum() * DAYS_IN[period]:
        options.warn(
            f"The animals start {counted(round(late.mean()), 'day')} into their first {period} on average, and count "
            f"as at risk for all of it, so survival is too high. For shorter intervals, add --period "
            f"{'month' if period == 'year' else 'day'}"
        )
    options.notes.append(f"Each {period} is an interval, and survival is per {period}. To change that, use --period")
    return list(labels[entry.min() : leaving.max()]), entry - entry.min(), leaving - entry.min()


def _label(day: date, first: int, period: str, options: Options) -> str:
    if period == "year":
        return str(season_of(day, options))
    if period == "week":
        day = date.fromordinal(day.toordinal() - (day.toordinal() - first) % 7)
    return day.isoformat()[: 7 if period == "month" else None]
