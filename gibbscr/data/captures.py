"""Tables with a row per capture."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.columns import Column, Table, Where
from gibbscr.data.dates import read_dates, readings
from gibbscr.data.header import ROW_NAMES
from gibbscr.data.limits import check_limit
from gibbscr.data.options import Options
from gibbscr.data.records import NO_EFFORT, SEEN, UNSEEN, Records, check_ids, check_size, from_cells
from gibbscr.data.values import Interpreter, Values, label, number
from gibbscr.data.wording import counted, listed, quoted
from gibbscr.errors import DataError

_OUTCOME_NAMES = ("y", "caught", "captured", "capture", "detected", "detection", "det", "seen", "observed", "obs")
Rows = NDArray[np.intp]


def read_captures(table: Table, options: Options) -> Records:
    if options.recovery:
        raise DataError("--recovery needs histories of live-dead pairs, and cannot read a table with a row per capture")
    ids, times = table.need(options.id or "", "--id"), table.need(options.time or "", "--time")
    if ids is times:
        raise DataError("--id and --time name the same column; one is for the animal, the other for the occasion")
    if len(options.histories) > 1:
        raise DataError("with --time, --histories names the one 0/1 column that says whether the animal was caught")
    outcome = table.need(options.histories[0], "--histories") if options.histories else None
    freq, where = table.get("freq"), table.where
    interpreter = Interpreter(table, options)
    check_ids(ids, where, options)
    labels, occasion, intervals = _occasions(times, where, options)
    animal, present = pd.factorize(ids.codes)
    check_size(len(present), len(labels))
    first_rows = np.unique(animal, return_index=True)[1]
    names = np.array(ids.levels, np.str_)[present]
    table.drop([ids, times, outcome, freq, table.get(ROW_NAMES)])

    codes = np.zeros((len(present), len(labels)), np.uint8)
    result = np.full(len(animal), SEEN) if outcome is None else from_cells([outcome], where, options)[:, 0]
    for code in (NO_EFFORT, UNSEEN, SEEN):  # a capture outweighs the other rows of its occasion
        codes[animal[result == code], occasion[result == code]] = code
    if outcome is None:
        _refuse_absences(table, first_rows[animal], complete=bool(codes.all()))
    if repeats := int((result == SEEN).sum() - (codes == SEEN).sum()):
        options.notes.append(f"{counted(repeats, 'repeat')} of an animal within an occasion did not count again.")
    records = Records(codes, lambda row: where(int(first_rows[row])), labels=labels, intervals=intervals, ids=names)
    if freq is not None:
        records.freq = _losses(interpreter.counts(freq), animal, occasion, codes, where)

    by_row, records.conflicts = interpreter.covariates(options.groups)
    differing, filled = [], []
    for name, values in by_row.items():
        keys = np.where(values.codes < 0, np.nan, values.codes) if isinstance(values, pd.Categorical) else values
        known = np.flatnonzero(~np.isnan(keys))
        source = first_rows.copy()
        with_value, first_known = np.unique(animal[known], return_index=True)
        source[with_value] = known[first_known]
        wrong = known[keys[known] != keys[source[animal[known]]]]
        if len(wrong):
            differing.append(name)
            records.conflicts[name] = _conflict(name, values, wrong, source, animal, names, where)
        else:
            records.covariates[name] = values[source]
            filled += [name] * bool((np.isnan(keys) & ~np.isnan(keys[source[animal]])).any())
    if differing:
        options.notes.append(f"No formula can use a column that differs between an animal's rows: {listed(differing)}.")
    if filled:
        options.notes.append(f"Where only some of an animal's rows give {listed(filled)}, that value is the animal's.")
    return records


def _conflict(
    name: str, values: Values, wrong: Rows, source: Rows, animal: Rows, names: NDArray[np.str_], where: Where
) -> str:
    row, other = int(wrong[0]), int(source[animal[wrong[0]]])
    return (
        f"the column {quoted(name)} differs between the rows of {counted(len(np.unique(animal[wrong])), 'animal')}: "
        f"animal {quoted(names[animal[row]])} has {quoted(label(values[other]))} on {where(other)} and "
        f"{quoted(label(values[row]))} on {where(row)}; give each animal one value, or model without it"
    )


def _refuse_absences(table: Table, first_rows: Rows, *, complete: bool) -> None:
    """A table with rows for the occasions on which an animal was missed would be read as all captures."""
    for column in table.columns:
        levels = {level.casefold() for level in column.levels} - {"", "na", "."}
        if levels not in ({"0", "1"}, {"false", "true"}):
            continue
        if column.name.casefold() in _OUTCOME_NAMES or (complete and (column.codes != column.codes[first_rows]).any()):
            raise DataError(
                f"the column {quoted(column.name)} seems to say whether the animal was caught, so not every row is a "
                f"capture; add --histories {quoted(column.name)} if it does, or else remove the column"
            )


def _losses(
    counts: NDArray[np.float64], animal: Rows, occasion: Rows, codes: NDArray[np.uint8], where: Where
) -> NDArray[np.float64]:
    last = codes.shape[1] - 1 - (codes[:, ::-1] == SEEN).argmax(axis=1)
    wrong = (counts != 1) & ((counts != -1) | (occasion != last[animal]))
    if wrong.any():
        raise DataError(
            f"{where(int(wrong.argmax()))} has the frequency {counts[wrong][0]:g}; with a row per capture, freq is 1, "
            "or -1 on the last capture of an animal that was not released. Rename the column if it means something else"
        )
    freq = np.ones(len(codes))
    freq[animal[counts < 0]] = -1
    return freq


def _occasions(column: Column, where: Where, options: Options) -> tuple[list[str], Rows, NDArray[np.float64] | None]:
    """The labels, each row's occasion, and the intervals if dates give them."""
    if (row := column.find([not level for level in column.levels])) is not None:
        raise DataError(f"{where(row)} has no time in the column {quoted(column.name)}; fill it in, or remove the row")
    period, places = options.period, None
    if options.occasions and not period and set(column.levels) <= set(options.occasions):
        texts = column.levels
    elif column.share(lambda text: any(readings(text))) > 0.5:
        period, texts, places = _dated(column, where, options)
    elif column.share(lambda text: not np.isnan(number(text))) > 0.5:
        options.refuse(f"the column {quoted(column.name)}, which holds numbers and not dates", "period")
        places = _numbered(column, where)
        texts = list(map(str, places))
    elif column.kind == "factor" and not options.occasions:
        return column.levels, column.codes.astype(np.intp), None
    elif options.occasions:
        texts = column.levels
    else:
        raise DataError(
            f"{where(0)} has {quoted(column.at(0))} in the column {quoted(column.name)}, which is neither a whole "
            "number nor a date with a four-digit year; write dates as 2024-01-31, or list the occasions in order "
            "with --occasions"
        )
    intervals = None
    if options.occasions or places is None:
        labels = options.occasions
    elif period in ("month", "day"):
        sampled = dict(sorted(zip(places, texts, strict=True)))
        labels, intervals = list(sampled.values()), np.diff(list(sampled)).astype(np.float64)
        used = not (options.intervals or options.secondary)
        options.notes.append(
            f"Each {period} with a capture is an occasion" + f", and survival is per {period}" * used + "."
        )
    else:
        labels = _with_gaps(column, places, where)
    index = pd.Index(labels, dtype=str).get_indexer(pd.Index(texts, dtype=str))
    if (row := column.find(index < 0)) is not None:
        raise DataError(
            f"{where(row)} has the time {quoted(column.at(row))}, which is not among --occasions ({listed(labels)}); "
            "add it, or remove the row"
        )
    return labels, column.spread(index), intervals


def _dated(column: Column, where: Where, options: Options) -> tuple[str, list[str], list[int]]:
    dates = read_dates(column, where, years_only=True)
    period = options.period or ("year" if len({date.year for date in dates}) > 1 else "day")
    if period == "year":
        if not options.period:
            options.notes.append(
                "Dates were grouped into calendar years. --period month or day makes shorter occasions."
            )
        return period, [str(date.year) for date in dates], [date.year for date in dates]
    dates = read_dates(column, where, years_only=False)
    if period == "month":
        return period, [date.isoformat()[:7] for date in dates], [12 * date.year + date.month for date in dates]
    return period, [date.isoformat() for date in dates], [date.toordinal() for date in dates]


def _numbered(column: Column, where: Where) -> list[int]:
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


def _with_gaps(column: Column, places: list[int], where: Where) -> list[str]:
    """Every number from the first to the last, unless so many are empty that one is likely a typing error."""
    seen = np.unique(places)
    span = int(seen[-1] - seen[0] + 1)
    if span > 2 * len(seen) + 10:
        gap = int(np.diff(seen).argmax())
        before, after = (column.find(np.array(places) == place) or 0 for place in seen[gap : gap + 2])
        raise DataError(
            f"{where(before)} has the time {quoted(column.at(before))}, and the next is {quoted(column.at(after))} on "
            f"{where(after)}, so most occasions would be empty; correct the time if it is wrong, or list the "
            "occasions with --occasions FIRST:LAST or A,B,C"
        )
    check_limit("occasions", span)
    return [str(place) for place in range(seen[0], seen[-1] + 1)]
