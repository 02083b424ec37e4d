"""The design of the study: its primary periods, their labels, and the time between them."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.cleaning.records import Records
from gibbscr.data.columns import Column
from gibbscr.data.dates import DAYS_IN, MONTH, heading_dates, is_dated, month_number, readings
from gibbscr.data.headings import period_of, sole_number
from gibbscr.data.limits import check_limit
from gibbscr.data.options import Options
from gibbscr.data.wording import counted, fix_of_no_sampling, flag, listed
from gibbscr.errors import DataError

_EVEN = 1.15
"""Intervals whose longest is within this ratio of the shortest count as equal: months differ by 11%."""
_EVEN_YEARS = 1.5
"""The same for the dates of yearly captures, whose medians wander by a month or two from year to year."""


def periods(records: Records, options: Options) -> tuple[list[int], NDArray[np.float64]]:
    """The number of columns in each primary period, and the intervals between the periods."""
    columns, given, fewer = records.codes.shape[1], options.intervals, 0 if options.pairs else 1
    check_limit("occasions", columns)
    options.use("secondary", "intervals")
    sizes = [1] * columns
    if options.secondary:
        if sum(options.secondary) != columns:
            raise DataError(f"--secondary adds up to {sum(options.secondary):g}, but there are {columns} occasions")
        sizes = [int(size) for size in options.secondary]
    expected = columns - fewer if 0 in given else len(sizes) - fewer
    if given and len(given) not in (expected, expected + (options.dead is not None)):
        rule = "after each occasion, as there are recoveries" if options.pairs else "between each two occasions"
        raise DataError(f"--intervals has {counted(len(given), 'length')}, but needs {expected}: one {rule}")
    if 0 in given:
        if len(given) == columns and given[-1] == 0:
            raise DataError("the last of --intervals is 0, which leaves no time for the last recoveries")
        ends = [index + 1 for index, length in enumerate(given[: columns - 1]) if length]
        implied = np.diff([0, *ends, columns]).tolist()
        if options.secondary and implied != sizes:
            raise DataError(f"the zeros in --intervals mean {flag('secondary', *implied)}; give only one of the two")
        sizes, given = implied, [length for length in given if length]
    check_limit("secondary occasions in one period", max(sizes))
    if len(sizes) <= fewer:
        raise DataError("there is only one occasion, and a study needs at least two; check the histories and options")
    if given:
        intervals = np.array(given)
    elif records.intervals is not None and not options.secondary:
        intervals = records.intervals
    else:
        intervals = np.ones(len(sizes) - fewer)
    if options.dead is not None and len(intervals) < len(sizes):
        intervals = np.append(intervals, intervals[-1])
    return sizes, intervals


def period_labels(labels: list[str] | None, sizes: list[int], options: Options) -> tuple[str, ...]:
    if options.occasions and not options.time:
        options.use("occasions")
        if len(options.occasions) != len(sizes):
            raise DataError(
                f"--occasions has {counted(len(options.occasions), 'label')}, but there are {len(sizes)} occasions. "
                "It labels them all; to use only some, name their columns with --histories"
            )
        return tuple(options.occasions)
    if labels and len(labels) > len(sizes):
        groups = [set(map(period_of, labels[start:stop])) for start, stop in pairwise(np.cumsum([0, *sizes]))]
        names = [name for group in groups for name in group]
        labels = names if len(names) == len(set(names)) == len(sizes) and all(names) else None
    return tuple(labels or map(str, range(1, len(sizes) + 1)))


def typical_days(columns: list[Column], occasion: NDArray[np.intp], count: int) -> NDArray[np.float64] | None:
    """The median date of each occasion, from the first column whose dates rise with the occasions. -1 is none."""
    for column in filter(is_dated, columns):
        both = [readings(text) for text in column.levels]
        for way in (0, 1):
            days = column.spread([day.toordinal() if (day := pair[way]) else np.nan for pair in both])
            medians = pd.Series(days).groupby(occasion).median().reindex(range(count)).to_numpy()
            known = medians[~np.isnan(medians)]
            complete = np.isnan(days).sum() == column.spread([not any(pair) for pair in both]).sum()
            if complete and len(known) > 1 and (np.diff(known) > 0).all():
                return np.asarray(medians, np.float64)
    return None


def warn_of_spacing(times: tuple[str, ...], sizes: list[int], records: Records, options: Options) -> None:
    """Say so if the labels or the dates show that the intervals, which count as 1, are unequal."""
    robust = len(sizes) < records.codes.shape[1]
    given = any(options.intervals) and not (robust and set(options.intervals) == {0, 1})
    if given or (not robust and (records.intervals is not None or options.sites)):
        return
    for lengths, unit, tolerance in _spacings(times, sizes, records):
        if len(lengths) and lengths.min() > 0 and lengths.max() > tolerance * lengths.min():
            steps = lengths / lengths.min()
            whole_steps = (abs(steps - steps.round()) < _EVEN - 1).all()
            if options.sites and whole_steps and not (lengths == lengths.round()).all():
                lengths, unit = steps.round(), "season"
            needed = [*lengths, lengths[-1]][: len(sizes) - 1 + options.pairs]
            cure = flag("intervals", *(f"{length:g}" for length in needed))
            cure += f" {flag('secondary', *sizes)}" * (robust and not options.secondary)
            aim = f"For rates per {unit}"
            if options.sites and not (lengths == lengths.round()).all():
                aim = "To let the rates depend on Interval in a formula"
            elif not robust:
                aim = f"That does not matter in a closed population. For survival per {unit}"
            what = "seasons" if options.sites else "primary periods" if robust else "occasions"
            options.warn(f"The {what} are unevenly spaced, but each interval counts as 1. {aim}, add {cure}")
            return


def _spacings(
    times: tuple[str, ...], sizes: list[int], records: Records
) -> Iterator[tuple[NDArray[np.float64], str, float]]:
    """The intervals by each source that shows them, with their unit, and the ratio up to which they count as equal."""
    if dates := heading_dates(records.labels or times):
        yield *_in_units(np.array([day.toordinal() for day in dates], float), sizes), _EVEN
    elif dates := heading_dates(times):
        yield *_in_units(np.array([day.toordinal() for day in dates], float), [1] * len(sizes)), _EVEN
    elif all(MONTH.fullmatch(time) for time in times):
        yield (np.diff([month_number(time) for time in times]) - 1) % 12 + 1.0, "month", _EVEN
    elif None not in (numbers := [sole_number(time) for time in times]):
        yield np.diff(np.array(numbers, float)), "unit of time", _EVEN
    if records.days is not None and not dates:
        known = np.flatnonzero(~np.isnan(records.days))
        if known[0] < sizes[0] and known[-1] >= len(records.days) - sizes[-1]:
            lengths, unit = _in_units(_filled(records.days, sizes), [1] * len(sizes))
            yield lengths, unit, _EVEN_YEARS if np.median(lengths) * DAYS_IN[unit] / DAYS_IN["year"] > 0.8 else _EVEN


def _filled(days: NDArray[np.float64], sizes: list[int]) -> NDArray[np.float64]:
    """The mean date of each period. One without a record is taken to lie evenly between its neighbours."""
    by_period = pd.Series(days).groupby(np.repeat(np.arange(len(sizes)), sizes)).mean()
    return np.asarray(by_period.interpolate(), np.float64)


def _in_units(days: NDArray[np.float64], sizes: list[int]) -> tuple[NDArray[np.float64], str]:
    """The time between the middles of the periods, in the longest unit that the shortest about fills."""
    gaps = np.diff(_filled(days, sizes))
    unit = next((unit for unit, length in DAYS_IN.items() if gaps.min(initial=np.inf) * _EVEN**2 >= length), "day")
    lengths = gaps / DAYS_IN[unit]
    nearly_whole = unit in ("year", "month") and (abs(lengths - lengths.round()) < _EVEN - 1).all()
    return np.asarray(lengths.round(0 if nearly_whole else 2), np.float64), unit


def note_empty(times: tuple[str, ...], y: NDArray[np.uint8], effort: NDArray[np.uint8], options: Options) -> None:
    empty = [times[index] for index in np.flatnonzero(effort.any(axis=0) & ~y.any(axis=0))]
    # Dead recoveries alone, and collars with a first and a last record, are for models that have no p.
    without_p = options.recovery and (y > 0).sum(axis=1).max() <= 2
    if empty and not (options.empty_explained or without_p):
        options.notes.append(
            f"Nothing was {'detected' if options.sites else 'caught'} on {'occasion' + 's' * (len(empty) > 1)} "
            f"{listed(empty)}. If there was no sampling, fix p at 0 there with {fix_of_no_sampling(empty)}"
        )
