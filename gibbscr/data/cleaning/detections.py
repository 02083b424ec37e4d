"""Lists of detections, as from camera traps or recorders, which do not say when a site was watched.

Every day of the survey belongs to an occasion, whether or not anything was detected on it.
"""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.cleaning.deployments import Deployments, Floats
from gibbscr.data.cleaning.expressions import Tester
from gibbscr.data.cleaning.records import Records
from gibbscr.data.cleaning.timing import BETWEEN_SEASONS, Rows, Timing, season_of
from gibbscr.data.columns import Column, Where
from gibbscr.data.dates import Moments, read_moments
from gibbscr.data.limits import check_limit
from gibbscr.data.observations import NO_EFFORT, UNSEEN
from gibbscr.data.options import Options
from gibbscr.data.symbols import whole
from gibbscr.data.wording import counted, flag, listed, quoted
from gibbscr.errors import DataError
from gibbscr.syntax import Node, backtick

_WRONG_YEAR = 300
"""A detection that is so many days away from the survey comes from a clock that was set to the wrong year."""
_FEW_SITES = 0.2
"""Without deployments, the largest share of the sites whose clocks can be told to be wrong from the others'."""
_LONGEST_SURVEY = 200 * 365
_LONGER = "make the occasions longer with --period week, or choose a season with --where"


@dataclass
class _Occasions:
    labels: list[str]
    of_day: Rows
    """The occasion of each day of the calendar, or -1."""
    sizes: list[int]
    """The number of occasions in each season."""


@dataclass
class Calendar:
    """The days of a survey. It is made before a species is chosen, since all species show when the survey ran."""

    name: str
    """That of the table of sites."""
    deployments: Deployments | None
    any_species: Moments
    """The times of all detections."""
    bounded: bool = False
    """Whether --where has cut the survey short in a way that only the detections show."""
    time_tests: list[Node] = field(default_factory=list)
    """The tests of --where on the time, which every day of the survey must meet too."""
    first_day: int = field(init=False, default=0)
    occasion_of_day: Rows | None = field(init=False, default=None)

    def place(self, column: Column, where: Where, ids: Column, options: Options) -> Timing:
        """The occasion of each detection."""
        sites = ids.spread(np.array(list(map(whole, ids.levels)), np.str_))
        days = self._local(read_moments(column, where), ids, options).days
        self._check_clocks(days, sites, ids, column, where, options)
        period = options.period or ("year" if options.season_start else options.coarsest)
        options.use("period")
        active, allowed = self._days(days, column.name, options)
        occasions = self._choose(active, allowed, period, options)
        check_limit("occasions", len(occasions.labels), _LONGER)
        occasion = occasions.of_day[days - self.first_day]
        if (occasion < 0).any():
            row = int(occasion.argmin())
            raise DataError(
                f"{where(row)} has the time {quoted(column.at(row))}, which is in none of the occasions "
                f"({listed(occasions.labels, 4)}); add it to --occasions, or leave such rows out with --where"
            )
        if self.deployments:
            start, end = map(quoted, self.deployments.columns[:2])
            options.notes.append(
                f"Each {period} is an occasion, and a site counts as surveyed from its {start} to its {end}"
                + ", except during its pauses" * (len(self.deployments.columns) > 2)
                + ". In a formula, effort is the number of days surveyed in an occasion."
            )
        else:
            options.warn(
                f"Every site counts as surveyed on each {period} from {occasions.labels[0]} to {occasions.labels[-1]}, "
                "the span of the detections. If the sites were watched at different times, give the joined table the "
                "columns start and end, with dates."
            )
        self.occasion_of_day, options.empty_explained = occasions.of_day, True
        return Timing(occasions.labels, occasion, occasion)

    def _local(self, times: Moments, ids: Column, options: Options) -> Moments:
        """The detections by the clock of their site. Of two tables, the one that is not in UTC shows that clock."""
        deployments = self.deployments
        stated = np.append(deployments.start.zone, deployments.end.zone) if deployments else np.zeros(0)
        if deployments and np.nan_to_num(stated).any():
            zones = deployments.zones(ids.spread(np.array(list(map(whole, ids.levels)), np.str_)), times)
            local = np.isin(times.zone, stated[stated != 0])
            if (np.isfinite(times.zone) & ~local).any():
                options.notes.append(f"The times of the detections were put into the time zones of {self.name}.")
            if len(np.unique(zones)) == 1 or not local.all():
                self.any_species = self.any_species.in_zone(np.nanmedian(stated))
            return times.in_zone(np.where(local, np.nan, zones))
        zone = self.any_species.local_zone()
        if deployments and zone:
            deployments.start, deployments.end = deployments.start.in_zone(zone), deployments.end.in_zone(zone)
        self.any_species = self.any_species.local(zone)
        options.notes.extend(times.remarks())
        return times.local(zone)

    def _check_clocks(
        self, days: Rows, sites: NDArray[np.str_], ids: Column, column: Column, where: Where, options: Options
    ) -> None:
        if self.deployments:
            first, last = self.deployments.days()
            limits = pd.DataFrame({"first": first, "last": last}).groupby(self.deployments.site)
            earliest = limits["first"].min().reindex(sites).to_numpy()
            latest = limits["last"].max().reindex(sites).to_numpy()
            wrong = (days < earliest - _WRONG_YEAR) | (days > latest + _WRONG_YEAR)
        else:
            distinct = np.unique(days)
            cluster = np.searchsorted(distinct[1:][np.diff(distinct) >= _WRONG_YEAR], days, "right")
            sites_in = pd.Series(sites).groupby(cluster).nunique().to_numpy()
            wrong = sites_in[cluster] <= min(max(1, _FEW_SITES * sites_in.max()), sites_in.max() - 1)
        if not wrong.any():
            return
        row, names = int(wrong.argmax()), list(dict.fromkeys(ids.spread(np.array(ids.levels, object))[wrong]))
        cure = flag("where", " & ".join(f"{backtick(ids.name)} != {name!r}" for name in names))
        survey = f"its dates in {self.name}" if self.deployments else "the other sites"
        fault = (
            f"the clock of {listed(map(quoted, names))} seems to be a year or more out: {where(row)} has the time "
            f"{quoted(column.at(row))}, far from {survey}. Correct the times, or leave out such sites with {cure}"
        )
        if self.deployments:
            raise DataError(fault)
        options.warn(fault[0].upper() + fault[1:])

    def _days(self, detected: Rows, name: str, options: Options) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """For each day of the calendar, whether the survey is known to have run, and whether --where allows it."""
        known = np.append(detected, self.any_species.days if self.bounded or not self.deployments else detected)
        first, last = self.deployments.days() if self.deployments else (known, known)
        ends = known if self.bounded else np.concatenate([known, first, last])
        self.first_day, count = int(ends.min()), int(np.ptp(ends)) + 1
        if count > _LONGEST_SURVEY:
            first_day, last_day = (date.fromordinal(int(day)) for day in (ends.min(), ends.max()))
            raise DataError(f"the survey would run from {first_day} to {last_day}; correct the date that is wrong")
        changes = np.zeros(count + 1)
        np.add.at(changes, np.clip(first - self.first_day, 0, count), 1)
        np.add.at(changes, np.clip(last + 1 - self.first_day, 0, count), -1)
        active, allowed = np.cumsum(changes)[:-1] > 0, np.ones(count, bool)
        if self.time_tests:
            texts = [date.fromordinal(self.first_day + day).isoformat() for day in range(count)]
            days = Column(name, texts, np.arange(count, dtype=np.int32))
            tester = Tester({name: days}, count, str, "--where", Options())
            for test in self.time_tests:
                allowed &= tester(test)
        active[detected - self.first_day] = allowed[detected - self.first_day] = True
        return active & allowed, allowed

    def _choose(
        self, active: NDArray[np.bool_], allowed: NDArray[np.bool_], period: str, options: Options
    ) -> _Occasions:
        """The occasions: in one run, or in seasons if the options or the long pauses show such."""
        days = np.flatnonzero(active)
        pauses = np.diff(days)

        def parted(before: Rows) -> _Occasions:
            return self._occasions(np.split(days, np.sort(before) + 1), allowed, period, options)

        whole_run = parted(np.zeros(0, np.intp))
        if options.occasions:
            options.use("occasions")
            places = pd.Index(options.occasions).get_indexer(pd.Index(whole_run.labels))
            return _Occasions(options.occasions, np.append(places, -1)[whole_run.of_day], [len(options.occasions)])
        if period == "year":
            options.use("season_start")
            return whole_run
        if options.season_start:
            years = [season_of(date.fromordinal(self.first_day + day), options) for day in days.tolist()]
            found = parted(np.flatnonzero(np.diff(years)))
            if len(found.sizes) > 1:
                options.use("season_start")
                if options.secondary not in ([], found.sizes):
                    raise DataError(f"--season-start means {flag('secondary', *found.sizes)}; leave --secondary out")
                options.secondary = list(map(float, found.sizes))
                return found
        sizes = [int(size) for size in options.secondary]
        wanted = sum(sizes) or (len(options.intervals) + 1 if options.intervals else 0)
        if wanted == len(whole_run.labels):
            return whole_run
        if len(sizes) > 1:
            longest = np.argsort(-pauses, kind="stable")[: len(sizes) - 1]
            found = parted(longest[pauses[longest] > 1])
            if found.sizes == sizes:
                return found
        else:
            found = parted(np.flatnonzero(pauses >= BETWEEN_SEASONS))
        if wanted:
            return self._only_active(whole_run, active, wanted, found.sizes, period, options)
        if len(found.sizes) > 1:
            options.warn(
                f"The survey falls into {len(found.sizes)} seasons, which were read as one. To keep them apart, use "
                f"--model dynamic-occupancy with {flag('secondary', *found.sizes)}"
            )
        return found

    def _occasions(self, seasons: list[Rows], allowed: NDArray[np.bool_], period: str, options: Options) -> _Occasions:
        """Each season runs from its first to its last day, and its weeks are counted from its first."""
        places: dict[str, int] = {}
        of_day, sizes = np.full(len(allowed), -1), []
        for season in seasons:
            earlier = len(places)
            for day in (season[0] + np.flatnonzero(allowed[season[0] : season[-1] + 1])).tolist():
                begins = date.fromordinal(self.first_day + day - (day - season[0]) % 7 * (period == "week"))
                label = str(season_of(begins, options)) if period == "year" else begins.isoformat()
                of_day[day] = places.setdefault(label[:7] if period == "month" else label, len(places))
            sizes += [len(places) - earlier] * (len(places) > earlier)
        return _Occasions(list(places), of_day, sizes)

    def _only_active(
        self, every: _Occasions, active: NDArray[np.bool_], wanted: int, sizes: list[int], period: str, options: Options
    ) -> _Occasions:
        """The last reading that can fit the options, which leaves out the occasions with no sign of the survey."""
        kept = np.unique(every.of_day[active])
        if len(kept) != wanted:
            option = "--secondary" if options.secondary else "--intervals"
            raise DataError(
                f"{option} means {counted(wanted, 'occasion')}, but the survey has "
                f"{counted(len(every.labels), period)}, from {every.labels[0]} to {every.labels[-1]}. Count them all"
                + f", or part them at the longest pauses with {flag('secondary', *sizes)}"
                * (len(sizes) > 1)
            )
        if not self.deployments:
            options.warn(
                f"To fit the options, each {period} without a detection was left out. If the sites were watched then, "
                f"p is too high: count all {len(every.labels)}."
            )
        places = np.append(pd.Index(kept).get_indexer(pd.RangeIndex(len(every.labels))), -1)
        return _Occasions([every.labels[place] for place in kept], places[every.of_day], [wanted])

    def add_effort(self, records: Records, sites: NDArray[np.str_], options: Options) -> None:
        """Mark the occasions on which a site was not watched, and add the covariate `effort` for the others."""
        if self.deployments is None or self.occasion_of_day is None:
            return
        for name in self.deployments.columns:
            options.ledger.strike_part(name)
        daily = self.deployments.watched(sites, self.first_day, len(self.occasion_of_day))
        effort: Floats = np.zeros(records.codes.shape)
        in_survey = self.occasion_of_day >= 0
        np.add.at(effort.T, self.occasion_of_day[in_survey], daily.T[in_survey])
        in_table = (sites != "")[:, None]
        idle = (effort == 0) & in_table
        if (outside := (idle & records.seen).any(axis=1)).any():
            options.warn(
                f"{counted(int(outside.sum()), 'site')} ({listed(map(quoted, sites[outside]), 5)}) had detections "
                f"outside the dates in {self.name}. They were kept; check the dates, and the clock of the recorder."
            )
        records.codes[idle & (records.codes == UNSEEN)] = NO_EFFORT
        effort[idle & records.seen] = 1  # a site was watched at least on the day of a detection
        if "effort" in records.covariates or "effort" in records.varying:
            options.notes.append("In a formula, effort is your own column of that name, and not the days surveyed.")
        else:
            records.varying["effort"] = np.where(effort > 0, effort.round(6), np.nan)
