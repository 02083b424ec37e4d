"""Covariates that vary in time: from a series of columns such as mass1, mass2, ..., or from the rows of a table."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.cleaning.labels import note_lookalikes
from gibbscr.data.cleaning.records import Records
from gibbscr.data.headings import sole_number
from gibbscr.data.observations import NO_EFFORT
from gibbscr.data.options import Options
from gibbscr.data.values import MISSING, Values, decoded, label, series_member, sorted_levels
from gibbscr.data.wording import quoted

Matrix = NDArray[np.float64]
Finder = Callable[[list[str]], Iterator[tuple[str, list[str]]]]
"""From the names of the columns to each stem with its members."""

_YEAR_AND_VISIT = re.compile(r"((?:19|20)[0-9]{2})[._ ][A-Za-z]*[0-9]{1,2}$")


def varying_fields(
    records: Records, times: Sequence[str], period: NDArray[np.intp], options: Options
) -> dict[str, Any]:
    """The fields of Data for what varies. `period` gives the occasion of each column of the records."""
    visits = records.labels or [str(visit + 1) for visit in range(len(period))]
    found, series = dict(records.varying), {}
    finders: list[Finder] = [partial(_series, labels=times)]
    if len(period) > len(times):
        # Nested series come first. With as many visits as seasons, wind_2015_1, ... could pass for a series by season.
        finders = [partial(_nested_series, times=times, period=period), *finders, partial(_series, labels=visits)]
    for find in finders:
        for stem, members in list(find([*records.covariates, *records.conflicts])):
            if stem in found or stem in records.covariates or stem in records.conflicts:
                continue
            if unusable := [name for name in members if name in records.conflicts]:
                records.conflicts[stem] = records.conflicts[unusable[0]]
                continue
            found[stem], levels = _stack([records.covariates.get(name) for name in members], options.groups.get(stem))
            if levels is not None:
                records.levels[stem] = levels
                note_lookalikes(levels, f"levels of {quoted(stem)}", options)
            elif all(members):
                series[stem] = tuple(members)
                for name in members:
                    del records.covariates[name]
    first = (records.codes != NO_EFFORT if options.sites else records.seen).argmax(axis=1)
    varying, by_visit = {}, {}
    for name, values in found.items():
        if name not in records.at_first:
            places = first if values.shape[1] == len(period) else period[first]
            records.at_first[name] = decoded(values[np.arange(len(values)), places], records.levels.get(name))
        if values.shape[1] == len(times):
            varying[name] = values
        elif name in records.varying and (by_period := _by_period(values, period)) is not None:
            varying[name] = by_period
        else:
            by_visit[name] = values
    at_first = pd.DataFrame(records.at_first, index=pd.RangeIndex(len(first)))
    return dict(varying=varying, visit_varying=by_visit, levels=records.levels, series=series, at_first=at_first)


def _series(names: list[str], labels: Sequence[str]) -> Iterator[tuple[str, list[str]]]:
    """Each stem with its column for each label. Survival needs none for the last, and capture none for the first."""
    numbered: dict[str, dict[int, str]] = {}
    for name in names:
        if member := series_member(name):
            numbered.setdefault(member[0], {})[member[1]] = name
    for stem, members in numbered.items():
        for numbers in ([sole_number(text) or 0 for text in labels], list(range(1, len(labels) + 1))):
            fits = set(members) in map(set, (numbers, numbers[:-1], numbers[1:]))
            if fits and len(members) > 1 and len(set(numbers)) == len(numbers):
                yield stem, [members.get(number, "") for number in numbers]
                break
    # Otherwise the headings may end as those of the histories do: y2.1 and wind2.1, or A1 and windA1.
    alike = [len(set(letters)) == 1 and not letters[0].isdigit() for letters in zip(*labels, strict=False)]
    ends = [text[[*alike, False].index(False) :] for text in labels]
    known = set(names)
    if ends[0] == "1":  # those are numbered, and a longer series is another one
        return
    for start in [name.removesuffix(ends[0]) for name in names if all(ends) and name.endswith(ends[0])]:
        if len(ends) > 1 and start.strip("._ ") and all(start + end in known for end in ends):
            yield start.rstrip("._ "), [start + end for end in ends]


def _nested_series(names: list[str], times: Sequence[str], period: NDArray[np.intp]) -> Iterator[tuple[str, list[str]]]:
    """Each stem with a column for each visit of each season: wind11, wind12, wind21, or wind.2015.1, or wind_s1_v1."""
    visit = np.arange(len(period)) - np.searchsorted(period, period) + 1
    years = [str(sole_number(time) or time) for time in times]
    known = set(names)
    spellings = [[str(season + 1) for season in range(len(times))], years, [year[-2:] for year in years]]
    in_headings = sorted({found[1] for name in names if (found := _YEAR_AND_VISIT.search(name))})
    for seasons in spellings + [in_headings] * (len(in_headings) == len(times)):
        first = re.compile(rf"(.*?[^\W\d_])([._ ]?|[._ ][A-Za-z]+){re.escape(seasons[0])}([._ ]?[A-Za-z]*)1")
        for found in filter(None, map(first.fullmatch, names)):
            stem, before, between = found.groups()
            members = [f"{stem}{before}{seasons[s]}{between}{v}" for s, v in zip(period, visit, strict=True)]
            if known.issuperset(members) and len(set(members)) == len(members):
                yield stem, members


def _stack(columns: "list[Values | None]", order: list[str] | None) -> tuple[Matrix, tuple[str, ...] | None]:
    """The columns side by side, and the levels if any of them is a factor."""
    absent = np.full(len(next(column for column in columns if column is not None)), np.nan)
    filled = [absent if column is None else column for column in columns]
    if not any(isinstance(column, pd.Categorical) for column in filled):
        return np.column_stack(filled), None
    factors = [pd.Categorical(column).rename_categories(label) for column in filled]
    texts = {text for factor in factors for text in factor.categories if text.casefold() not in MISSING}
    levels = pd.Index([text for text in dict.fromkeys(order) if text in texts] if order else sorted_levels(list(texts)))
    codes = np.column_stack([np.append(levels.get_indexer(f.categories), -1)[f.codes] for f in factors])
    return np.where(codes < 0, np.nan, codes), tuple(levels)


def _by_period(values: Matrix, period: NDArray[np.intp]) -> Matrix | None:
    """A value for each primary period, if it never changes within one."""
    starts = np.flatnonzero(np.diff(period, prepend=-1))
    least, most = np.fmin.reduceat(values, starts, axis=1), np.fmax.reduceat(values, starts, axis=1)
    return least if np.array_equal(least, most, equal_nan=True) else None
