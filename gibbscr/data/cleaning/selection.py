"""--where, which keeps some rows of the histories' table and of a joined one."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gibbscr.data.cleaning.clock import time_columns, time_names
from gibbscr.data.cleaning.deployments import (
    Deployments,
    dated_columns,
    dates_in_order,
    named_as_ends,
    read_spans,
    start_and_end,
)
from gibbscr.data.cleaning.detections import Calendar
from gibbscr.data.cleaning.expressions import Tester, conditions, read_test
from gibbscr.data.cleaning.joining import Join
from gibbscr.data.cleaning.records import Records
from gibbscr.data.cleaning.suspects import SPECIES, TIMELY, warn_of_cut_histories
from gibbscr.data.columns import Column, Table, Where, match_name
from gibbscr.data.dates import Moments, is_dated, read_moments
from gibbscr.data.ledger import Objection
from gibbscr.data.options import Options
from gibbscr.data.tables.frames import to_column
from gibbscr.data.tables.header import ROW_NAMES
from gibbscr.data.wording import counted
from gibbscr.errors import DataError
from gibbscr.syntax import Node

Mask = NDArray[np.bool_]

_UNUSED_DATES = Objection(
    "warning",
    "The dates in {names} were not used, so a site counts as surveyed even when it was not watched. They are used "
    "if --time is one column of dates, and --span START,END names the two that begin and end a deployment.",
)
_UNREAD_DATES = Objection(
    "warning",
    "The columns {names} were not used, since they hold no dates with a year of four digits. If they begin and end a "
    "deployment, write them as 2024-01-31.",
)
_FAILURE = re.compile("last|fail|dead|died|broke|stole|malfunction|problem", re.IGNORECASE)
_UNUSED_FAILURES = Objection(
    "warning",
    "The dates in {names} were not used. If a site was not watched after them, give the true end of every deployment "
    "in one column, and name it in --span START,END",
)
_OTHER_DATES = Objection("note", "The dates in {names} play no part in when a site counts as surveyed.")
_MOSTLY = 0.9
"""Two columns of dates with unknown names are taken for deployments if this share of the detections lie within them."""


def select_rows(table: Table, join: Join | None, options: Options) -> None:
    if join:
        join.supply_ids(table, options)
    columns, tests = {column.name: column for column in table.columns}, _tests(options)
    of_detections = options.detections_only and bool(options.sites or options.detect_sites)
    deployments, beside = None, dict[str, Column]()
    if join:
        join.link(columns, options)
        keys = table.get(join.by or "id") or table.get(ROW_NAMES)
        if of_detections:
            deployments, tests = _take_deployments(table, join, tests, options)
            columns, keys = {column.name: column for column in table.columns}, table.get(join.by or "id")
        join.require_distinct()
        beside = join.beside(keys) if keys and tests else {}
        _rule_out(join, tests, keys, options)
    kept, surveyed = _chosen(tests, beside, columns, len(table), table.where, options)
    if join and of_detections:
        join.calendar = _calendar(table, surveyed, tests, join, deployments, options)
    if tests:
        table.keep(np.flatnonzero(kept))


def select_records(records: Records, join: Join | None, options: Options) -> None:
    """For the formats that are not tables, whose columns are known only once they have been read."""
    if not (join or options.where):
        return
    if records.ids is None:
        records.ids = np.arange(1, len(records.codes) + 1).astype(np.str_)
    known = {"id": records.ids, "freq": records.freq, **records.covariates}
    columns = {name: to_column(name, values) for name, values in known.items() if values is not None}
    tests, beside = _tests(options), dict[str, Column]()
    if join:
        join.link(columns, options)
        join.require_distinct()
        beside = join.beside(columns[join.by or "id"])
        _rule_out(join, tests, columns[join.by or "id"], options)
    if tests:
        records.keep(np.flatnonzero(_chosen(tests, beside, columns, len(records.codes), records.where, options)[0]))


def _tests(options: Options) -> list[Node]:
    options.use("where")
    return [part for text in options.where for part in conditions(read_test(text, "--where"))]


def _chosen(
    tests: list[Node], beside: dict[str, Column], columns: dict[str, Column], rows: int, where: Where, options: Options
) -> tuple[Mask, Mask]:
    """The rows that meet the tests, and those that would if any species were allowed."""
    kept, surveyed = np.ones((2, rows), bool)
    if not tests:
        return kept, surveyed
    tester = Tester(beside | columns, rows, where, "--where", options)
    for test in tests:
        kept &= (held := tester(test))
        surveyed &= held | any(map(SPECIES.fullmatch, test.names()))
        warn_of_cut_histories(test, held, columns, options)
    if not kept.any():
        hints = " ".join(text for text in options.warnings if text.startswith("--where"))
        raise DataError(f"--where keeps none of the {counted(rows, 'row')}; check the test. {hints}".strip())
    unknown = int((tester.undecided & ~kept).sum())
    options.notes.append(
        f"--where kept {int(kept.sum())} of the {counted(rows, 'row')}, and left out {int((~kept).sum())}"
        + f", of which {unknown} lack a value that it tests" * bool(unknown)
        + "."
    )
    return kept, surveyed


def _joined_rows(join: Join, tests: list[Node], options: Options) -> Mask:
    """The rows of the joined table that meet those tests which need no other."""
    columns = {column.name: column for column in join.table.columns}
    if join.by:
        columns[join.by] = replace(join.key, name=join.by)
    tester = Tester(columns, len(join.table), join.table.where, "--where", Options(missing=options.missing))
    kept = np.ones(len(join.table), bool)
    for test in tests:
        if all(match_name(name, list(columns)) for name in test.names()):
            kept &= tester(test)
    return kept


def _rule_out(join: Join, tests: list[Node], keys: Column | None, options: Options) -> None:
    """A site that --where has left out must not come back as an empty site."""
    if tests:
        join.absent += [join.key.at(row) for row in np.flatnonzero(~_joined_rows(join, tests, options)).tolist()]
        if keys and not options.detections_only:
            join.absent += keys.levels


def _take_deployments(
    table: Table, join: Join, tests: list[Node], options: Options
) -> tuple[Deployments | None, list[Node]]:
    """The deployments that meet the tests, and the tests that are left. The joined table gets a row for each site."""
    ends = start_and_end(join.table, options) or _dates_around_detections(table, join, options)
    if options.sites:
        _enter_dates(join.table, ends, options)
    if ends is None:
        return None, tests
    if not (kept := _joined_rows(join, tests, options)).any():
        raise DataError(f"--where keeps none of the rows of {join.name}; check the test")
    chosen = Table(join.table.columns, join.table.where)
    chosen.keep(np.flatnonzero(kept))
    deployments = Deployments.read(
        chosen, [column.name for column in ends], join.key.take(np.flatnonzero(kept)), join.name
    )
    if len(join.key.levels) == len(join.table):
        return deployments, tests

    # Where a site has several deployments, a test of the joined table chooses among them, and so among the detections.
    names = table.names
    links = [column for column in join.table.columns if len(column.levels) == len(kept) and table.get(column.name)]
    of_deployments = [test for test in tests if not all(match_name(name, names) for name in test.names())]
    if links and of_deployments:
        left_out = {links[0].at(row) for row in np.flatnonzero(~kept).tolist()}
        keys = table.need(links[0].name, "--join")
        if not (remaining := keys.spread([level not in left_out for level in keys.levels])).any():
            raise DataError("--where keeps only deployments without a detection; check the test")
        table.keep(np.flatnonzero(remaining))
        joined = join.table.names
        tests = [
            test for test in tests if test not in of_deployments or not all(match_name(n, joined) for n in test.names())
        ]
    emptied = ~np.isin(join.key.codes, join.key.codes[kept])
    join.absent += [join.key.at(row) for row in np.flatnonzero(emptied).tolist()]
    join.keep(np.flatnonzero(kept | emptied))
    join.table.drop(map(join.table.get, deployments.columns if deployments else ()))
    join.merge_repeats()
    return deployments, tests


def _dates_around_detections(table: Table, join: Join, options: Options) -> tuple[Column, Column] | None:
    """Two columns of dates begin and end the deployments, whatever their names, if the detections lie between them."""
    ends = dates_in_order(join.table)
    detected = ends and _dates_of_detections(table, np.ones(len(table), bool), options)
    if ends is None or not detected:
        return None
    start, end = read_spans(*ends, join.table.where)
    days = detected[1].days
    return ends if ((days >= start.days.min()) & (days <= end.days.max())).mean() >= _MOSTLY else None


def _enter_dates(sites: Table, ends: tuple[Column, Column] | None, options: Options) -> None:
    """Put every column that may say when a site was watched into the ledger, so that none is passed over in silence."""
    ledger, dated = options.ledger, [column.name for column in dated_columns(sites)]
    if ends:
        for name in dated:
            ledger.enter_parts([name], _UNUSED_FAILURES if _FAILURE.search(name) else _OTHER_DATES)
        ledger.enter_parts([column.name for column in ends], _UNUSED_DATES)
    elif len(dated) > 1:
        ledger.enter_parts(dated, _UNUSED_DATES)
    elif named := named_as_ends(sites.columns):
        ledger.enter_parts([column.name for column in named], _UNREAD_DATES)


def _dates_of_detections(table: Table, surveyed: Mask, options: Options) -> tuple[str, Moments] | None:
    """The name of the column of times, and the moments of these rows, if they are dates."""
    names = [options.time or ""] if table.get(options.time or "") else time_names(options)
    timed = Table([table.need(name, "--time") for name in names], table.where)
    for column in timed.columns:
        surveyed = surveyed & column.spread([text not in ("", "NA") for text in column.levels])
    if not surveyed.any():
        return None
    timed.keep(np.flatnonzero(surveyed))
    periods, times, _ = time_columns(timed, options)
    if periods is not None or not is_dated(times):
        return None
    return times.name, read_moments(times, timed.where)


def _calendar(
    table: Table, surveyed: Mask, tests: list[Node], join: Join, deployments: Deployments | None, options: Options
) -> Calendar | None:
    """The days of the survey, if the detections have dates."""
    if (dates := _dates_of_detections(table, surveyed, options)) is None:
        return None
    time_name, moments = dates
    calendar = Calendar(join.name, deployments, moments)
    for test in tests:
        tested = [found for name in test.names() if not join.table.get(name) and (found := table.get(name))]
        if [column.name for column in tested] == [time_name] * len(list(test.names())):
            calendar.time_tests.append(test)
        elif any(TIMELY.search(column.name) or is_dated(column) for column in tested):
            calendar.bounded = True
    return calendar
