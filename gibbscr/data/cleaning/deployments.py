"""When each site was watched, from the dates in a table with a row for each deployment of a camera or recorder."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gibbscr.data.columns import Column, Table, Where, among
from gibbscr.data.dates import Moments, is_dated, read_moments
from gibbscr.data.limits import check_limit
from gibbscr.data.options import Options
from gibbscr.data.values import MISSING
from gibbscr.data.wording import quoted
from gibbscr.errors import DataError

Floats = NDArray[np.float64]

_START = re.compile(r".*(start|set.?up|deploy(ed|.?date|.?on)|install|begin|placed|date.?(out|set)).*|from", re.I)
_END = re.compile(r"(.*(retriev|remov|collect|stop|pick.?up|finish)|(.*[^a-z]|date|deployment)?end).*|to", re.I)
_PAUSE_START = re.compile(r"(.*(?:problem|fail|malfunction|pause).*?)(from|start)", re.I)


def start_and_end(table: Table, options: Options) -> tuple[Column, Column] | None:
    """The two columns between whose times something was followed: those of --span, or else dates named as such."""
    if options.span:
        options.use("span")
        return table.need(options.span[0], "--span"), table.need(options.span[1], "--span")
    pauses = {column.name for pair in _pause_columns(table) for column in pair}
    dated = [column for column in table.columns if column.name not in pauses and is_dated(column)]
    ends = [column for column in dated if _END.fullmatch(column.name)]
    starts = [column for column in dated if _START.fullmatch(column.name) and not _END.fullmatch(column.name)]
    return (starts[0], ends[0]) if len(starts) == len(ends) == 1 else None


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
    def find(cls, table: Table, key: Column, name: str, options: Options) -> "Deployments | None":
        if (columns := start_and_end(table, options)) is None:
            return None

        def where(row: int) -> str:
            return f"{table.where(row)} of {name}"

        start, end = read_spans(*columns, where)
        found = cls(
            [column.name for column in columns], key.spread(np.array(key.levels, np.str_)), start, _inclusive(end)
        )
        rows = np.arange(len(table))
        for first, last in _pause_columns(table):
            paused = np.flatnonzero(first.spread([text.casefold() not in MISSING for text in first.levels]))
            found.columns += [first.name, last.name]
            if len(paused):
                begins, ends = read_spans(first.take(paused), last.take(paused), among(where, paused))
                since, until = np.full((2, len(table)), np.inf)
                since[paused], until[paused] = begins.clock, _inclusive(ends).clock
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

    def zones(self, sites: NDArray[np.str_]) -> Floats:
        """The time zone that each of these sites' dates state, or NaN."""
        stated = dict(zip(self.site.tolist(), self.start.zone.tolist(), strict=True))
        return np.array([stated.get(site, np.nan) for site in sites.tolist()])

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
