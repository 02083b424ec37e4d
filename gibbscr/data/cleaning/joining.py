"""--join, which adds the columns of a second table."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.cleaning.by_row import taken
from gibbscr.data.cleaning.detections import Calendar
from gibbscr.data.cleaning.labels import likeness
from gibbscr.data.cleaning.records import Records, check_size
from gibbscr.data.columns import Column, Table, match_name
from gibbscr.data.options import Options
from gibbscr.data.symbols import whole
from gibbscr.data.tables.frames import to_column
from gibbscr.data.tables.header import ROW_NAMES
from gibbscr.data.values import Interpreter
from gibbscr.data.wording import counted, listed, quoted
from gibbscr.errors import DataError


@dataclass
class Join:
    """A table with a row for each animal or site, or for each level of one of their columns."""

    table: Table
    name: str
    key: Column = field(init=False)
    by: str = field(init=False)
    """The column of the histories' table that matches the key, or "" for their ids."""
    absent: list[str] = field(init=False, default_factory=list)
    """The keys that --where has ruled out."""
    calendar: Calendar | None = field(init=False, default=None)
    """When the sites were watched, if the first table is a dated list of detections."""

    def link(self, columns: dict[str, Column], options: Options) -> None:
        """Choose the column by which the tables are matched."""
        table = self.table
        shared = [column for column in table.columns if match_name(column.name, list(columns))]
        unique = [column for column in shared if len(column.levels) == len(table)]
        key = (table.get(options.id) if options.id else table.get("id")) or next(iter(unique or shared), None)
        self.key = key or self._holding_ids(columns, options)
        self.key = self.key.recoded(list(map(whole, self.key.levels)))
        table.columns = [self.key if column.name == self.key.name else column for column in table.columns]
        self.by = match_name(self.key.name, list(columns)) or options.id or ""
        options.elsewhere = table.names

    def supply_ids(self, table: Table, options: Options) -> None:
        """Give the first table its column of ids if only this one has it, as with the places of deployments."""
        ids = self.table.get(options.id or "")
        if ids is None or table.get(ids.name) or not options.time:
            return
        for column in self.table.columns:
            if len(column.levels) == len(self.table) and (keys := table.get(column.name)):
                self.key = column.recoded(list(map(whole, column.levels)))
                if (rows := self.rows(keys)).min() < 0:
                    raise DataError(f"{self.name} has no row for {quoted(keys.at(int(rows.argmin())))}; add one")
                table.columns.append(ids.take(rows))
                return

    def keep(self, rows: NDArray[np.intp]) -> None:
        place = self.table.names.index(self.key.name)
        self.table.keep(rows)
        self.key = self.table.columns[place]

    def merge_repeats(self) -> None:
        """Leave one row for each key. A column that differs between a site's deployments cannot describe the site."""
        _, first, site = np.unique(self.key.codes, return_index=True, return_inverse=True)
        differing = [column for column in self.table.columns if (column.codes != column.codes[first[site]]).any()]
        for column in differing:
            self.table.unusable[column.name] = (
                f"the column {quoted(column.name)} differs between the deployments at one site; make it alike, or "
                "take each deployment for a site, with --id"
            )
        self.table.drop(differing)
        self.keep(np.sort(first))

    def require_distinct(self) -> None:
        texts = self.key.spread(np.array(self.key.levels, object))
        if (wrong := pd.Series(texts).duplicated().to_numpy() | (texts == "")).any():
            row = int(wrong.argmax())
            fault = f"repeats {quoted(texts[row])}" if texts[row] else "has nothing"
            raise DataError(
                f"{self.table.where(row)} of {self.name} {fault} in the column {quoted(self.key.name)}, which links "
                "the tables; give each animal or site one row there. If the rows are deployments, name their columns "
                "of dates with --span START,END"
            )

    def _holding_ids(self, columns: dict[str, Column], options: Options) -> Column:
        """Where the tables share no name, the column that has most of the ids. Without ids, rows go by number."""
        named = match_name(options.id or "id", list(columns)) or match_name(ROW_NAMES, list(columns))
        ids = set(columns[named].levels if named else map(str, range(1, len(self.table) + 1)))
        best = max(self.table.columns, key=lambda column: len(ids & set(map(whole, column.levels))))
        if 2 * len(ids & set(map(whole, best.levels))) < min(len(ids), len(self.table)):
            raise DataError(
                f"no column of {self.name} ({listed(self.table.names)}) holds the ids of the histories; give both "
                "tables a column of ids with the same name, or name that of the histories with --id"
            )
        return best

    def rows(self, keys: Column) -> NDArray[np.intp]:
        """The row of the joined table for each key, or -1."""
        known = pd.Index(self.key.spread(np.array(self.key.levels, object)))
        return keys.spread(known.get_indexer(pd.Index(list(map(whole, keys.levels)), dtype=object)))

    def beside(self, keys: Column) -> dict[str, Column]:
        rows = self.rows(keys)
        padded = (
            Column(c.name, [*c.levels, ""], np.append(c.codes, len(c.levels)), c.kind) for c in self.table.columns
        )
        return {column.name: column.recoded(column.levels).take(rows) for column in padded}


def attach(records: Records, join: Join, options: Options) -> None:
    """Add the joined columns to the records, and for sites an empty history for each that only the join has."""
    ids = np.arange(1, len(records.codes) + 1).astype(np.str_) if records.ids is None else records.ids
    if join.by in records.conflicts:
        raise DataError(f"cannot match {join.name} by {quoted(join.by)}: {records.conflicts[join.by]}")
    keys = to_column("id", records.covariates.get(join.by, ids))
    rows, unit = join.rows(keys), "site" if options.sites else "animal"
    known = set(map(whole, [*keys.levels, *join.absent]))
    extra = [row for row in range(len(join.table)) if join.key.at(row) not in known]
    if (rows < 0).any():
        stray = keys.at(int(rows.argmin()))
        alike = [join.key.at(row) for row in extra if likeness(join.key.at(row)) == likeness(stray)]
        fault = f"{join.name} has no row for {counted(int((rows < 0).sum()), unit)}, from {quoted(stray)}"
        fault += f", though it has {quoted(alike[0])}" if alike else ""
        if (rows < 0).all() or (options.sites and extra):
            raise DataError(f"{fault}; its column {quoted(join.key.name)} must spell the ids as the histories do")
        options.warn(f"The table {fault}, so its columns are missing there.")
    by_id = join.by not in records.covariates or len(keys.levels) == len(rows)
    if extra and options.sites and by_id and not options.pairs:
        _add_empty_sites(records, keys.spread(np.array(keys.levels, np.str_)), [join.key.at(row) for row in extra])
        rows = np.append(rows, extra)
        options.notes.append(f"{counted(len(extra), 'site')} that only {join.name} lists had no detections.")
        if join.by in records.covariates:
            records.covariates[join.by] = pd.Categorical(np.asarray(records.ids))
    elif extra:
        options.notes.append(f"{counted(len(extra), 'row')} of {join.name} matched no {unit}.")
    if options.sites or not extra:
        records.objections.pop("sites", None)
    elif "sites" in records.objections:
        records.objections["sites"] = (
            f"the rows were read as animals, so the {counted(len(extra), 'site')} that only {join.name} lists were "
            "left out, and occupancy would be about 1. Read the data again with sites=True"
        )
    table = Table([c for c in join.table.columns if c is not join.key and c.name != ROW_NAMES], join.table.where)
    table.separator, table.unusable = join.table.separator, join.table.unusable
    lenient = replace(options, elsewhere=[*options.groups, *options.factors])
    values, conflicts = Interpreter(table, lenient).covariates(options.groups)
    for name, column in values.items():
        added = taken(column, rows)
        if name in records.covariates and to_column(name, records.covariates[name]).differs(to_column(name, added)):
            options.warn(f"Both tables have a column {quoted(name)}, and they differ. That of {join.name} is used.")
        records.covariates[name] = added.remove_unused_categories() if isinstance(added, pd.Categorical) else added
        for earlier in (records.conflicts, records.varying, records.levels, records.at_first):
            earlier.pop(name, None)
    records.conflicts |= {name: f"in {join.name}, {text}" for name, text in conflicts.items()}
    for name in conflicts:
        records.covariates.pop(name, None)
    if join.calendar:
        sites = np.append(join.key.spread(np.array(join.key.levels, np.str_)), "")[rows]
        join.calendar.add_effort(records, sites, options)


def _add_empty_sites(records: Records, ids: NDArray[np.str_], more: list[str]) -> None:
    count, where = len(ids), records.where
    check_size(count + len(more), records.codes.shape[1])
    rows = np.append(np.arange(count), np.full(len(more), -1))
    records.codes = np.pad(records.codes, ((0, len(more)), (0, 0)))
    records.ids = np.append(ids, more)
    records.where = lambda row: where(row) if row < count else f"the site {more[row - count]}"
    records.freq = None if records.freq is None else np.append(records.freq, np.ones(len(more)))
    for columns in (records.covariates, records.at_first):
        columns.update({name: taken(values, rows) for name, values in columns.items()})
    for name, values in records.varying.items():
        shared = values[0] if (values == values[0]).all() else np.full(values.shape[1], np.nan)
        records.varying[name] = np.vstack([values, shared])[rows]
