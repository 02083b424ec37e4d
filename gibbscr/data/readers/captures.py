"""Tables with a row per capture, per visit to a site, or per check of an animal."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.cleaning import suspects
from gibbscr.data.cleaning.by_row import Layout, add_covariates
from gibbscr.data.cleaning.clock import time_columns, time_names
from gibbscr.data.cleaning.coding import from_cells, from_states
from gibbscr.data.cleaning.community import ids_by_species, take_species
from gibbscr.data.cleaning.death_dates import place_with_deaths, warn_of_unused_dates
from gibbscr.data.cleaning.deaths import dead_rows, test_of_death
from gibbscr.data.cleaning.deployments import likely_ends
from gibbscr.data.cleaning.design import typical_days
from gibbscr.data.cleaning.detections import Calendar
from gibbscr.data.cleaning.labels import check_ids
from gibbscr.data.cleaning.records import DEAD, STATE, Records, check_size, is_seen
from gibbscr.data.cleaning.timing import Rows, Timing, is_numbered, place_rows, warn_of_split_seasons
from gibbscr.data.cleaning.visits import place_nested, place_visits
from gibbscr.data.columns import Column, Table, Where, among
from gibbscr.data.dates import in_local_time, is_dated, read_dates
from gibbscr.data.headings import SITE
from gibbscr.data.observations import NO_EFFORT, SEEN, UNSEEN
from gibbscr.data.options import Options
from gibbscr.data.tables.header import ROW_NAMES
from gibbscr.data.values import Interpreter, Values, frequency_column
from gibbscr.data.wording import counted, flag, quoted
from gibbscr.errors import DataError


def has_only_detections(table: Table, options: Options) -> bool:
    """Whether no row says that nothing was seen."""
    if not options.histories:
        return True
    return bool((from_cells([table.need(options.histories[0], "--histories")], table.where, options).seen).all())


def read_captures(table: Table, calendar: Calendar | None, options: Options) -> Records:
    options.ledger.layout = "a table with a row per capture"
    options.use("id", "time", "histories", "dead")
    timed, every = {name.casefold() for name in [options.time or "", *time_names(options)]}, np.arange(len(table))
    # A factor of times keeps its unused levels, which are occasions without a capture.
    table.columns = [
        c.take(every) if c.kind == "factor" and c.name.casefold() not in timed else c for c in table.columns
    ]
    suspects.drop_unmarked(table, options)
    ids, where, interpreter = table.need(options.id or "", "--id"), table.where, Interpreter(table, options)
    periods, times, used = time_columns(table, options)
    if any(ids is column for column in used):
        raise DataError("--id and --time name the same column; one is for the animal, the other for the occasion")
    check_ids(ids, where, options)
    if options.sites and options.histories and not options.detections_only:
        ids = ids_by_species(table, ids, used, options)
    one_row_each = len(ids.levels) == len(table) and not (options.sites or options.span)
    if one_row_each and (ends := likely_ends(table)):
        raise DataError(
            "each animal has one row, with a start and an end; leave out --time, and add "
            + flag("span", *(column.name for column in ends))
        )
    animal, present = pd.factorize(ids.codes)
    first_rows = np.unique(animal, return_index=True)[1]
    freq = frequency_column(table, options)
    result, symbols = _results(table, options)
    table.drop([ids, *used, freq, table.get(ROW_NAMES)])
    seen, dead = is_seen(result), result == DEAD
    every_occasion = bool(options.histories) and not (seen | dead).all()
    if options.sites is None and (every_occasion or (options.detect_sites and options.elsewhere)):
        options.sites = (options.zeros == "keep" and not options.detect_sites) or bool(SITE.fullmatch(ids.name))
    if options.pairs:
        suspects.refuse_pairs(table)
    if options.sites and not (options.histories or options.elsewhere):
        suspects.refuse_absences(table, first_rows[animal], options, complete=False)
        raise DataError(_only_detections(table, animal))
    visits = bool(options.sites) and bool(options.histories) and (every_occasion or not options.elsewhere)
    if calendar and options.sites and not visits:
        timing = calendar.place(times, where, ids, options)
    else:
        times = in_local_time(times, where, options.notes)
        timing = _place(periods, times, table, animal if visits else None, dead, options)
    check_size(len(present), len(timing.labels))
    if not options.sites and periods is None:
        warn_of_split_seasons(times, table, options)
    elif periods is None and not (options.secondary or is_dated(times)):
        suspects.warn_of_pooled_seasons(table, animal, times, options)
    layout = Layout(animal, timing.occasion, np.argsort(timing.order, kind="stable"), seen, where, every_occasion)
    codes = _histories(result, symbols, layout, (len(present), len(timing.labels)), visits, options)
    if visits:
        _warn_of_repeats(table, layout, times, options)
    elif options.dead is None and not options.sites:
        suspects.warn_of_deaths(table, options, (animal, timing.occasion) if seen.all() else None)
    records = Records(codes, among(where, first_rows), labels=timing.labels, symbols=symbols)
    records.intervals, records.ids = timing.intervals, np.array(ids.levels, np.str_)[present]
    if not options.histories:
        suspects.refuse_absences(table, first_rows[animal], options, complete=bool(codes.all()))
    if options.sites and not visits:
        records.sightings = take_species(table, layout, options)
    if timing.intervals is None:
        records.days = typical_days([times, *table.columns], np.where(dead, -1, timing.occasion), len(timing.labels))
    _check_sites(table, animal, every_occasion or visits, records, options)
    if freq is not None:
        records.freq = _losses(interpreter.counts(freq), layout, codes, options)
    by_row, records.conflicts = interpreter.covariates(options.groups)
    if visits and timing.labels[0] != times.levels[0]:
        by_row = _time_as_covariate(times, where, options) | by_row
    add_covariates(by_row, layout, records, options)
    if options.dead is not None:
        _add_deaths(records, np.flatnonzero(dead), layout, timing, options)
    return records


def _place(
    periods: Column | None, times: Column, table: Table, site: Rows | None, dead: NDArray[np.bool_], options: Options
) -> Timing:
    """The occasion of each row. `site` is given if the rows are visits."""
    if dead.any() and is_dated(times) and site is None:
        return place_with_deaths(periods, times, table.where, dead, options)
    if periods is not None:
        return place_nested(periods, times, table.where, site, options)
    if site is not None:
        return place_visits(times, table.where, site, options)
    warn_of_unused_dates(table, dead, options)
    return place_rows(times, table.where, options)


def _results(table: Table, options: Options) -> tuple[NDArray[np.uint8], list[str]]:
    """What each row says, and the states. The columns that say it are taken from the table."""
    where = table.where
    outcome = table.need(options.histories[0], "--histories") if options.histories else None
    state = table.need(options.state, "--state") if options.state else None
    if options.multistate and not (state or outcome):
        state = table.get("state")
        if state is None:
            raise DataError("a multistate model needs the state of each capture; name its column with --state")
    is_code = any(column and options.dead in column.levels for column in (outcome, state))
    dead = np.zeros(len(table), bool)
    if options.dead is not None and not is_code:
        dead = dead_rows(test := test_of_death(table, options), table, options)
        if outcome is None:
            suspects.warn_of_other_statuses(
                test, Table([c for c in table.columns if c is not state], where), dead, options
            )
    result, symbols = np.where(dead, np.uint8(DEAD), np.uint8(SEEN)), list[str]()
    for column, read in ((outcome, from_cells), (state, from_states)):
        rows = np.flatnonzero(result == SEEN)
        if column is not None and len(rows):
            found = read([column.take(rows)], among(where, rows), options)
            result[rows], symbols = found.codes[:, 0], found.symbols
    if (result == DEAD).all():
        raise DataError("--dead holds for every row, so no animal was marked alive; check the test")
    table.drop([outcome, state])
    options.use("state")
    return result, symbols


def _histories(
    result: NDArray[np.uint8],
    symbols: list[str],
    layout: Layout,
    shape: tuple[int, int],
    visits: bool,
    options: Options,
) -> NDArray[np.uint8]:
    if options.histories and options.blank == "missing":
        options.use("blank")
    unvisited = options.blank == "missing" or (visits and options.blank != "0")
    codes = np.full(shape, NO_EFFORT if unvisited and options.histories else UNSEEN, np.uint8)
    unknown = STATE + symbols.index(options.unknown) if options.unknown in symbols else -1
    # On each occasion a capture outweighs a miss, a known state an unknown one, and then the earliest row counts.
    weight = np.select([result == unknown, layout.seen, result == UNSEEN], [2, 3, 1], 0)
    rows = layout.in_time[result[layout.in_time] != DEAD]
    rows = rows[np.argsort(-weight[rows], kind="stable")]
    cells = layout.animal[rows] * shape[1] + layout.occasion[rows]
    taken, first = np.unique(cells, return_index=True)
    codes.flat[taken] = result[rows[first]]
    moved = rows[(weight[rows] == 3) & (codes.flat[cells] != result[rows])]
    if len(moved):
        options.warn(
            f"{counted(len(moved), 'row')}, from {layout.where(int(moved.min()))}, put an animal in a second state "
            "within one occasion. Its first state on that occasion is used."
        )
    if not visits and (repeats := int(layout.seen.sum() - is_seen(codes).sum())):
        options.notes.append(f"{counted(repeats, 'repeat')} of an id within an occasion did not count again.")
    if layout.every_occasion and (absent := codes.size - len(taken)):
        options.use("blank")
        if visits or options.blank:
            options.notes.append(f"A time without a row counts as {'not surveyed' if unvisited else 'a miss'}.")
        elif options.dead is None:
            options.warn(
                f"Although the table has rows for misses, {absent} pairs of an id and an occasion have no row. They "
                "count as misses too, which --blank 0 confirms. If nobody looked then, add --blank missing"
            )
    return codes


def _check_sites(table: Table, site: Rows, has_misses: bool, records: Records, options: Options) -> None:
    """A list of detections cannot show the sites at which nothing was detected."""
    if not has_misses:
        records.objections["sites"] = _only_detections(table, site)
    if options.sites and (pooled := suspects.pooled_species(table, site)):
        options.warn(pooled.replace("would be", "were"))


def _only_detections(table: Table, site: Rows) -> str:
    return (
        "every row is a detection, so the table lacks the sites at which nothing was detected, and occupancy "
        "would be about 1. Add a table of all surveyed sites with --join FILE, or name a 0/1 column of results "
        f"with --histories. {suspects.pooled_species(table, site)}".strip()
    )


def _warn_of_repeats(table: Table, layout: Layout, times: Column, options: Options) -> None:
    cell = layout.animal.astype(np.int64) * (layout.occasion.max() + 1) + layout.occasion
    if not (repeats := len(cell) - len(np.unique(cell))) or suspects.pooled_species(table, layout.animal):
        return
    cure = "give --time a column that tells them apart"
    for column in table.columns if times.name == options.time and not options.period else ():
        if suspects.SEASON.search(column.name) and len(np.unique(cell * len(column.levels) + column.codes)) == len(
            cell
        ):
            cure = f"use {flag('time', column.name, times.name)}"
    options.warn(
        f"{counted(repeats, 'row')} repeated the time of another visit to the same site, and each such set counts "
        f"as one visit. If they are separate visits, {cure}"
    )


def _time_as_covariate(times: Column, where: Where, options: Options) -> dict[str, Values]:
    """Where the visits go by their order, their days are worth keeping."""
    if times.name.casefold() in ("time", "(visit)") or "," in times.name:
        return {}
    if is_dated(times):
        options.notes.append(f"In a formula, {quoted(times.name)} is the day of the year.")
        dates, _ = read_dates(times, where, years_only=False)
        return {times.name: times.spread([float(day.timetuple().tm_yday) for day in dates])}
    return {times.name: Interpreter(Table([times], where), options).values(times)} if is_numbered(times) else {}


def _add_deaths(records: Records, rows: Rows, layout: Layout, timing: Timing, options: Options) -> None:
    """Dead at t is a death in the interval that ends at t, or in the next if the animal was also alive at t.

    A death with a date has been given the occasion that ends its interval.
    """
    if not len(rows):
        options.warn("No row meets the test in --dead, so there are no deaths.")
    seen, count = records.seen, len(timing.labels)
    last = np.where(seen.any(axis=1), count - 1 - seen[:, ::-1].argmax(axis=1), -1)
    latest = np.full(len(seen), -np.inf)
    np.maximum.at(latest, layout.animal[layout.seen], timing.order[layout.seen])
    rows = rows[np.argsort(timing.order[rows], kind="stable")]
    rows = rows[np.unique(layout.animal[rows], return_index=True)[1]]
    animal, occasion = layout.animal[rows], layout.occasion[rows]
    if (wrong := timing.order[rows] < latest[animal]).any():
        assert records.ids is not None
        raise DataError(
            f"{layout.where(int(rows[wrong][0]))} has the animal {quoted(records.ids[animal[wrong][0]])} dead before "
            "its last live capture; correct the id or the time, or check the test in --dead"
        )
    records.recovered = np.full(len(seen), -1, np.int32)
    records.recovered[animal] = np.where(last[animal] < 0, -1, np.maximum(occasion - 1, last[animal]))
    if records.freq is not None:
        records.freq[animal] = 1
    if (trailing := np.flatnonzero(seen.any(axis=0))[-1] + 1) < count and not layout.every_occasion:
        records.codes[:, trailing:] = NO_EFFORT
        options.notes.append(
            f"Only dead animals were found from {timing.labels[trailing]} on, so nobody could be caught."
        )
    if (unmarked := last[animal] < 0).any():
        options.notes.append(
            f"Left out {counted(int(unmarked.sum()), 'dead animal')} without a live capture, "
            f"from {layout.where(int(rows[unmarked].min()))}."
        )
        records.keep(np.setdiff1d(np.arange(len(seen)), animal[unmarked]))


def _losses(
    counts: NDArray[np.float64], layout: Layout, codes: NDArray[np.uint8], options: Options
) -> NDArray[np.float64]:
    last = codes.shape[1] - 1 - is_seen(codes)[:, ::-1].argmax(axis=1)
    freq = np.ones(len(codes))
    if options.freq is not None:  # an id may stand for a batch of animals
        freq[layout.animal] = abs(counts)
    wrong = (abs(counts) != freq[layout.animal]) | ((counts < 0) & (layout.occasion != last[layout.animal]))
    if wrong.any():
        raise DataError(
            f"{layout.where(int(wrong.argmax()))} has the frequency {counts[wrong][0]:g}; with a row per capture, it "
            "is 1, or -1 on the last capture of an animal that was not released. If the column means something else, "
            f"add {flag('freq', 1)}"
        )
    freq[layout.animal[counts < 0]] = counts[counts < 0]
    return freq
