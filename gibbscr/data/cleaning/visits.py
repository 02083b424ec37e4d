"""Occasions that are a site's first, second, ... visit, and occasions that are nested in primary periods."""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.cleaning.timing import (
    BETWEEN_SEASONS,
    Rows,
    Timing,
    in_order,
    is_numbered,
    numbered,
    place_rows,
    season_of,
)
from gibbscr.data.columns import Column, Where
from gibbscr.data.dates import DAYS_IN, is_dated, read_moments
from gibbscr.data.limits import check_limit
from gibbscr.data.options import Options
from gibbscr.data.values import sorted_levels
from gibbscr.data.wording import flag, listed, quoted
from gibbscr.errors import DataError


def place_visits(column: Column, where: Where, site: Rows, options: Options) -> Timing:
    """The occasions of a table with a row for each visit that was made."""
    dated = is_dated(column)
    if options.period or options.occasions or not (dated or is_numbered(column)):
        return place_rows(column, where, options)
    times = _times(column, where)
    distinct = np.unique(np.floor(times))
    sizes = [int(size) for size in options.secondary]
    season, years, intended = _seasons(times, dated, options)
    count = len(sizes) or len(years) or 1
    rank = _ranks(site * count + season, times)
    most = [int(rank[season == index].max(initial=0)) + 1 for index in range(count)]
    shared = not _is_scattered(times, site, dated) or (sum(sizes) == len(distinct) and not dated)
    if count > 1 and not sizes and intended:
        sizes = most
        options.secondary, shared = list(map(float, most)), False
    elif count > 1 and not sizes:
        by_year = not (np.diff(distinct) >= BETWEEN_SEASONS).any()
        options.warn(
            f"The visits fall into {count} {'years' if by_year else 'seasons'}, which were read as one season. To keep "
            "them apart, use --model dynamic-occupancy with "
            + ("--season-start 01-01" if by_year else flag("secondary", *most))
        )
        count, season, rank = 1, np.zeros_like(site), _ranks(site, times)
    if shared and (not dated or sum(sizes) in (0, len(distinct))):
        options.period = options.coarsest if dated else None
        return place_rows(column, where, options)
    if any(need > size for need, size in zip(most, sizes, strict=False)):
        raise DataError(
            f"some site has more visits in a season than --secondary allows; use {flag('secondary', *most)}"
        )
    sizes = sizes or [int(rank.max()) + 1]
    check_limit("occasions", sum(sizes), "check the column of ids")
    options.notes.append(
        "The sites were visited at different times, so each site's visits are numbered in order of time."
        + f" The seasons begin in {listed(years)}." * (count > 1 and dated)
    )
    labels = [str(visit + 1) for visit in range(sizes[0])]
    if count > 1:
        labels = _nested_labels(years if len(set(years)) == count else range(1, count + 1), sizes)
    return Timing(labels, np.cumsum([0, *sizes])[season] + rank, times)


def _seasons(times: NDArray[np.float64], dated: bool, options: Options) -> tuple[Rows, list[int], bool]:
    """The season of each visit, the year in which each season begins, and whether the options ask for seasons."""
    distinct, day = np.unique(np.floor(times), return_inverse=True)
    pauses, count = np.diff(distinct), len(options.secondary)
    dates = [date.fromordinal(int(number)) for number in distinct] if dated else []
    years = np.array([season_of(day, options) for day in dates])
    several_years = dated and np.ptp(distinct) > DAYS_IN["year"]
    long_pauses = int((pauses >= BETWEEN_SEASONS).sum()) if dated else 0
    if dated and options.season_start:
        firsts = np.flatnonzero(np.diff(years)) + 1
        options.use(*["season_start"] * bool(len(firsts)))
    elif several_years and not long_pauses and count in (0, len(set(years))):
        firsts = np.flatnonzero(np.diff(years)) + 1
    else:
        firsts = np.sort(np.argsort(-pauses, kind="stable")[: count - 1 if count else long_pauses]) + 1
    if count and len(firsts) >= count:
        raise DataError(f"the visits fall into {len(firsts) + 1} seasons, and --secondary has {count}; leave it out")
    # A year that has a column of its own in --time stands for the season.
    intended = bool(options.season_start) or (bool(several_years) and "," in (options.time or ""))
    return np.searchsorted(firsts, day, "right"), years[[0, *firsts]].tolist() if dated else [], intended


def place_nested(periods: Column, column: Column, where: Where, site: Rows | None, options: Options) -> Timing:
    """Occasions from a column of primary periods and one of times within them. `site` is given for visits."""
    options.refuse("two columns in --time that are not a date", "period", "season_start")
    options.use("occasions")
    ordered = options.occasions or (periods.levels if periods.kind == "factor" else in_order(periods.levels))
    names = ordered or sorted_levels(periods.levels)
    if not (ordered or is_numbered(periods)):
        options.warn(f"The periods were put in alphabetical order. To change it, reorder {flag('occasions', *names)}")
    period = periods.spread(pd.Index(names).get_indexer(pd.Index(periods.levels)))
    if (period < 0).any():
        row = int(period.argmin())
        raise DataError(f"{where(row)} has the period {quoted(periods.at(row))}; add it to --occasions, or use --where")
    check_limit("occasions", len(names))
    dated = is_dated(column)
    if dated or is_numbered(column):
        times = _times(column, where)
    else:
        times = column.spread(pd.Index(sorted(column.levels)).get_indexer(pd.Index(column.levels)))
    visit, sizes = np.zeros(len(times), np.intp), []
    for index in range(len(names)):
        rows = np.flatnonzero(period == index)
        days = np.floor(times[rows])
        if len(rows) and site is not None and _is_scattered(times[rows], site[rows], dated):
            visit[rows] = _ranks(site[rows], times[rows])
        elif len(rows) and not dated and days.min() >= 1 and days.max() <= 2 * len(np.unique(days)):
            visit[rows] = days - 1  # a night without a capture was still a night of trapping
        else:
            visit[rows] = np.unique(days, return_inverse=True)[1]
        sizes.append(int(visit[rows].max(initial=0)) + 1)
    given = [int(size) for size in options.secondary] or sizes
    if len(given) != len(sizes) or any(need > size for need, size in zip(sizes, given, strict=True)):
        raise DataError(f"the columns in --time mean {flag('secondary', *sizes)}; leave --secondary out")
    options.secondary = list(map(float, given))
    occasion = np.cumsum([0, *given])[period] + visit
    return Timing(_nested_labels(names, given), occasion, occasion)


def _times(column: Column, where: Where) -> NDArray[np.float64]:
    if not is_dated(column):
        return column.spread(np.array(numbered(column, where), np.float64))
    return read_moments(column, where).clock


def _is_scattered(times: NDArray[np.float64], site: Rows, dated: bool) -> bool:
    """Whether the sites have their own times, and not a common list of visits of which some were not made."""
    distinct, most = np.unique(np.floor(times)), int(np.bincount(site).max())
    if dated:
        return len(distinct) != most
    return len(distinct) > most and not (distinct[0] <= 1 and distinct[-1] <= 2 * most)


def _ranks(group: Rows, times: NDArray[np.float64]) -> Rows:
    """Each row's place, from 0, among those of its group."""
    return np.asarray(pd.Series(times).groupby(group).rank(method="first"), np.intp) - 1


def _nested_labels(periods: Any, sizes: list[int]) -> list[str]:
    return [f"{period}.{visit + 1}" for period, size in zip(periods, sizes, strict=True) for visit in range(size)]
