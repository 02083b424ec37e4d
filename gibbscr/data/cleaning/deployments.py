"""When each site was watched, from the dates in a table with a row for each deployment of a camera or recorder."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.columns import Column, Table, Where, among
from gibbscr.data.dates import Moments, is_dated, read_moments, readings
from gibbscr.data.limits import check_limit
from gibbscr.data.options import Options
from gibbscr.data.values import MISSING, series_member
from gibbscr.data.wording import flag, quoted
from gibbscr.errors import DataError
from gibbscr.syntax import backtick

Floats = NDArray[np.float64]

_START = re.compile(r".*(start|set.?up|deploy(ed|.?date|.?on)|install|begin|placed|date.?set).*|from|entry|enter", re.I)
_END = re.compile(r"(.*(retriev|remov|collect|stop|pick.?up|finish)|(.*[^a-z]|date|deployment)?end).*|to|exit", re.I)
_PAUSE_START = re.compile(r"(.*(?:problem|fail|malfunction|pause).*?)(from|start)", re.I)


def start_and_end(table: Table, options: Options) -> tuple[Column, Column] | None:
    """The two columns between whose times something was followed: those of --span, or else dates named as such."""
    if options.span:
        options.use("span")
        return table.need(options.span[0], "--span"), table.need(options.span[1], "--span")
    return named_as_ends(dated_columns(table))


def dated_columns(table: Table) -> list[Column]:
    """The columns of dates, apart from those of pauses."""
    pauses = {column.name for pair in _pause_columns(table) for column in pair}
    return [column for column in table.columns if column.name not in pauses and is_dated(column)]


def named_as_ends(columns: list[Column]) -> tuple[Column, Column] | None:
    """The one column that is called a start, and the one that is called an end."""
    ends = [column for column in columns if _END.fullmatch(column.name)]
    starts = [column for column in columns if _START.fullmatch(column.name) and not _END.fullmatch(column.name)]
    return (starts[0], ends[0]) if len(starts) == len(ends) == 1 else None


def dates_in_order(table: Table) -> tuple[Column, Column] | None:
    """The table's two columns of dates, whatever their names, if the same one is the earlier in every row.

    Numbered columns, such as date1 and date2, are two visits.
    """
    dated = dated_columns(table)
    if len(dated) != 2 or all(series_member(column.name) for column in dated):
        return None
    for way in (0, 1):
        first, second = (_day_numbers(column, way) for column in dated)
        if any(np.isnan(_day_numbers(c, way)).sum() > np.isnan(_day_numbers(c, 1 - way)).sum() for c in dated):
            continue  # the day and the month are the other way round
        if (first < second).any() != (first > second).any():
            return (dated[0], dated[1]) if (first < second).any() else (dated[1], dated[0])
    return None


def likely_ends(table: Table) -> tuple[Column, Column] | None:
    """The columns that a message may offer for --span. They may hold dates or numbers."""
    return named_as_ends(dated_columns(table)) or dates_in_order(table) or named_as_ends(table.columns)


def _day_numbers(column: Column, way: int) -> Floats:
    """With the day first if `way` is 0, and the month first if it is 1. What is then no date is NaN."""
    return column.spread([day.toordinal() if (day := readings(text)[way]) else np.nan for text in column.levels])


def read_spans(start: Column, end: Column, where: Where) -> tuple[Moments, Moments]:
    """The two columns are read as one, since either may show whether the day or the month comes first."""
    count = len(start.codes)
    codes = np.append(start.codes, end.codes + len(start.levels))
    both = read_moments(
        Column(f"{start.name} or {end.name}", start.levels + end.levels, codes), lambda row: where(row % count)
    )
    begins, ends = both.take(slice(count)), both.take(slice(count, None))
    if (backwards := ends.days < begins.days).any():
        row = int(backwards.argmax())
        raise DataError(
            f"{where(row)} ends on {quoted(end.at(row))}, before its start on {quoted(start.at(row))}; correct it"
        )
    return begins, ends


def _pause_columns(table: Table) -> list[tuple[Column, Column]]:
    """Pairs such as camtrapR's Problem1_from and Problem1_to."""
    pairs = []
    for column in table.columns:
        if found := _PAUSE_START.fullmatch(column.name):
            end = table.get(found[1] + ("to" if found[2].casefold() == "from" else "end"))
            if end is not None:
                pairs.append((column, end))
    return pairs


@dataclass
class Deployments:
    """The stretches of time in which a site was watched. A pause cuts a deployment into two of them."""

    columns: list[str]
    """The names of the columns that were read: first the start and the end."""
    site: NDArray[np.str_]
    start: Moments
    end: Moments

    @classmethod
    def read(cls, table: Table, ends: list[str], key: Column, name: str) -> "Deployments":
        """`ends` names the columns of the start and the end, and `name` the table."""

        def where(row: int) -> str:
            return f"{table.where(row)} of {name}"

        columns = table.need(ends[0], "--span"), table.need(ends[1], "--span")
        for column in columns:
            if (row := column.find([text.casefold() in MISSING for text in column.levels])) is not None:
                raise DataError(
                    f"{where(row)} has no date in the column {quoted(column.name)}. Fill it in, or leave out such "
                    f"deployments with {flag('where', f'!is.na({backtick(column.name)})')}"
                )
        start, end = read_spans(*columns, where)
        found = cls([*ends], key.spread(np.array(key.levels, np.str_)), start, _inclusive(end))
        rows = np.arange(len(table))
        for first, last in _pause_columns(table):
            paused = np.flatnonzero(first.spread([text.casefold() not in MISSING for text in first.levels]))
            found.columns += [first.name, last.name]
            if len(paused):
                begins, stops = read_spans(first.take(paused), last.take(paused), among(where, paused))
                since, until = np.full((2, len(table)), np.inf)
                since[paused], until[paused] = begins.clock, _inclusive(stops).clock
                rows = found._cut(rows, since[rows], until[rows])
        return found

    def _cut(self, rows: NDArray[np.intp], since: Floats, until: Floats) -> NDArray[np.intp]:
        """Replace each stretch by its parts before and after a pause, and return their rows in the table."""
        twice = np.tile(np.arange(len(rows)), 2)
        start = np.append(self.start.clock, np.maximum(self.start.clock, until))
        end = np.append(np.minimum(self.end.clock, since), self.end.clock)
        kept = end > start
        self.site = self.site[twice][kept]
        self.start = Moments(start, self.start.zone[twice]).take(kept)
        self.end = Moments(end, self.end.zone[twice]).take(kept)
        return rows[twice][kept]

    def zones(self, sites: NDArray[np.str_], times: Moments) -> Floats:
        """The time zone at each of these sites and times, as its dates state it, or NaN.

        Sites that state two zones keep summer time. For them, the nearest date in either zone shows which holds.
        """
        stated = pd.DataFrame(
            {
                "site": np.tile(self.site, 2),
                "clock": np.append(self.start.clock, self.end.clock),
                "zone": np.append(self.start.zone, self.end.zone),
            }
        ).dropna()
        by_site = stated.groupby("site")["zone"].agg(["min", "max"])
        winter, summer = by_site.reindex(sites).to_numpy(np.float64, copy=True).T
        zones = winter.copy()
        for earlier, later in by_site[by_site["min"] < by_site["max"]].drop_duplicates().to_numpy():
            known = stated[stated["zone"].isin([earlier, later])].sort_values("clock")
            halfway = known["clock"].rolling(2).mean().to_numpy()[1:]
            rows = (winter == earlier) & (summer == later)
            zones[rows] = known["zone"].to_numpy()[np.searchsorted(halfway, times.clock[rows])]
        return zones

    def days(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The first and the last day that each stretch touches."""
        return self.start.days, np.maximum(np.ceil(self.end.clock).astype(np.intp) - 1, self.start.days)

    def watched(self, sites: NDArray[np.str_], first: int, count: int) -> Floats:
        """(sites, days) the share of each day, from the day `first`, in which something watched the site."""
        check_limit("cells", len(sites) * count, "check the dates of the deployments")
        shares, midnights = np.zeros((len(sites), count)), first + np.arange(count)
        places = {site: place for place, site in enumerate(sites.tolist())}
        covered_until: dict[str, float] = {}
        for stretch in np.argsort(self.start.clock):
            site = str(self.site[stretch])
            if site in places:
                # Two cameras that watch one site at once count as one.
                start = max(self.start.clock[stretch], covered_until.get(site, -np.inf))
                end = covered_until[site] = max(self.end.clock[stretch], start)
                overlap = np.minimum(end, midnights + 1) - np.maximum(start, midnights)
                shares[places[site]] += np.maximum(overlap, 0)
        return shares


def _inclusive(end: Moments) -> Moments:
    """A last day that is given without a time counts whole."""
    dates_alone = end.clock == end.days
    if dates_alone.mean() < 0.5:  # among times of day, midnight is a time too
        return end
    return Moments(end.clock + dates_alone, end.zone)
