"""Tables with a row per animal or history: a 0/1 matrix, a column of histories, or U-CARE's headed format."""

import re

import numpy as np

from gibbscr.data.cleaning.coding import from_cells, from_histories
from gibbscr.data.cleaning.frequencies import MANY_HISTORIES, check_counts
from gibbscr.data.cleaning.labels import check_ids
from gibbscr.data.cleaning.occasions import history_columns
from gibbscr.data.cleaning.records import Records
from gibbscr.data.cleaning.suspects import warn_of_stacked_seasons
from gibbscr.data.columns import Column, Table
from gibbscr.data.options import Options
from gibbscr.data.tables.header import ROW_NAMES, check_names
from gibbscr.data.values import Interpreter, frequency_column, number, sorted_levels
from gibbscr.data.wording import flag, listed, quoted
from gibbscr.errors import DataError

_ID_NAME = re.compile(
    r"(?:site|station|plot|point|unit|ring|tag|band|ind|individual|animal)?[ ._]?(?:id|name|code)?", re.I
)


def read_wide(table: Table, options: Options) -> Records:
    options.ledger.layout = "a table with a row for each animal or site"
    options.use("id", "histories")
    interpreter = Interpreter(table, options)
    headed = _take(table, "H:")
    counts = _take(table, "S:") if headed else []
    censored = _take(table, "RC:") if headed else []
    if headed:
        options.refuse("U-CARE's format, whose H: marks the histories", "histories")
        _name_headed_covariates(table)
    if not counts and (freq := frequency_column(table, options)):
        counts = [freq]
        table.drop(counts)
    if options.sites:
        warn_of_stacked_seasons(table, options)
    ids = _take_ids(table, options)
    if not headed and not table.columns:
        raise DataError("there are no histories beside the ids and frequencies; check that this is the whole table")
    columns = headed or history_columns(table, options)
    table.drop(columns)
    if len(columns) == 1:
        _check_history_heading(table, columns[0])
        records = from_histories(columns[0], table.where, options)
    else:
        if not (table.named or options.histories or options.freq):
            _check_last_count(columns, table, options)
        records = from_cells(columns, table.where, options)
        names = [column.name for column in columns]
        records.labels = names if table.named and all(names) and len(set(names)) == records.codes.shape[1] else None
    if ids is None:
        ids = _likely_ids(table)
    records.ids = None if ids is None else ids.spread(np.array(ids.levels, np.str_))
    records.covariates, records.conflicts = interpreter.covariates({} if len(counts) > 1 else options.groups)
    if counts:
        freq_by_group = np.column_stack([interpreter.counts(column) for column in counts])
        for column in censored:
            freq_by_group = np.where(interpreter.counts(column)[:, None] != 0, -abs(freq_by_group), freq_by_group)
        records.set_groups(freq_by_group, _headed_groups(counts, options))
    elif censored:
        raise DataError("RC: needs the S: column of frequencies beside it; add one")
    elif options.freq is None:
        check_counts(records, ids is not None, options)
    return records


def _likely_ids(table: Table) -> Column | None:
    """A column such as `site` that names each row once. It stays a covariate too."""
    for column in table.columns:
        distinct = len(column.levels) == len(column.codes) > 1 and all(0 < len(text) <= 40 for text in column.levels)
        if distinct and _ID_NAME.fullmatch(column.name):
            return column
    return None


def _check_last_count(columns: list[Column], table: Table, options: Options) -> None:
    """E-SURGE ends each row with its frequency, which without a header could pass for one more occasion."""
    *others, last = columns
    if not all(re.fullmatch("-?[1-9][0-9]*", text) for text in last.levels):
        return
    known = {text for column in others for text in column.levels}
    row = last.find([text not in known for text in last.levels])
    cure = f"If that column counts the animals in each row, add {flag('freq', last.name)}"
    if row is not None and options.multistate:
        raise DataError(
            f"{table.where(row)} has {quoted(last.at(row))} in its last column, which never holds 0. {cure} "
            "or, if it is an occasion, add --freq 1"
        )
    if row is None and len(last.codes) >= MANY_HISTORIES and all("0" in column.levels for column in others):
        options.warn(f"The last column never holds 0, and was read as an occasion that caught every animal. {cure}")


def _take(table: Table, prefix: str) -> list[Column]:
    columns = [column for column in table.columns if column.name.upper().startswith(prefix)]
    table.drop(columns)
    for column in columns:
        column.name = column.name[len(prefix) :].strip()
    return columns


def _name_headed_covariates(table: Table) -> None:
    for column in table.columns:
        if found := re.fullmatch(r"(\$?)COV:\s*(.+)", column.name, re.IGNORECASE):
            column.name = found[2]
            if found[1] and column.kind != "factor":
                order = sorted_levels([level for level in column.levels if level]) + [""] * ("" in column.levels)
                places = {level: index for index, level in enumerate(order)}
                column.codes = column.spread([places[level] for level in column.levels]).astype(np.int32)
                column.levels, column.kind = order, "factor"
    check_names(table.names)


def _headed_groups(counts: list[Column], options: Options) -> dict[str, list[str]]:
    if len(counts) == 1:
        return {}
    options.use("groups")
    if any(len(levels) != len(counts) for levels in options.groups.values()):
        raise DataError(f"there are {len(counts)} S: columns of frequencies; give --groups a level for each")
    return options.groups or {"group": [column.name or str(index) for index, column in enumerate(counts, 1)]}


def _take_ids(table: Table, options: Options) -> Column | None:
    row_names = table.get(ROW_NAMES)
    if row_names and len(row_names.levels) == len(table) and "" not in row_names.levels:
        table.drop([row_names])
    elif row_names:
        row_names.name, row_names = "column_1", None
    column = table.need(options.id, "--id") if options.id else table.get("id") or row_names
    if column is None:
        return None
    _, first_rows = np.unique(column.codes, return_index=True)
    if len(first_rows) < len(column.codes) or "" in column.levels:
        if not options.id:
            options.notes.append(f"{quoted(column.name)} does not name each row once, so rows go by their numbers.")
            return None
        if "" not in column.levels:
            row = int(np.setdiff1d(np.arange(len(column.codes)), first_rows)[0])
            raise DataError(
                f"{table.where(row)} repeats the id {quoted(column.at(row))}; give each animal one row, "
                "or add --time COLUMN if there is a row per capture"
            )
    check_ids(column, table.where, options)
    table.drop([column])
    return column


def _check_history_heading(table: Table, column: Column) -> None:
    """Refuse what would lose a record or its frequency, where there is no header or only a seeming one."""
    if table.named and 2 * len(re.findall("[0-9.]", column.name)) >= len(column.name) > 0:
        raise DataError(
            f"the first line has {quoted(column.name)} above the histories, which looks like a damaged history; "
            "correct it, or head the column ch"
        )
    numeric = [other.name for other in table.columns if other.share(lambda text: not np.isnan(number(text))) > 0.5]
    if numeric and not table.named:
        raise DataError(
            f"without a header, the numbers in {listed(numeric)} may be frequencies or covariates; "
            "add a header such as `ch freq mass`, or end each record with ; to make a MARK file. If the first of "
            f"them counts the animals, add {flag('freq', numeric[0])}"
        )
