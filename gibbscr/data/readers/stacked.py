"""Tables with a row for each site and season, or animal and session, whose visits stand side by side."""

import numpy as np

from gibbscr.data.cleaning.occasions import chosen_columns
from gibbscr.data.cleaning.records import check_size
from gibbscr.data.columns import Column, Table, among
from gibbscr.data.options import Options
from gibbscr.data.symbols import HISTORY, is_capture
from gibbscr.data.values import series_member
from gibbscr.errors import DataError


def is_stacked(table: Table, options: Options) -> bool:
    if not (options.time and options.histories):
        return False
    first, *others = chosen_columns(table, options.histories)
    lengths = set(map(len, first.levels))
    strings = all(HISTORY.fullmatch(text) and not is_capture(text) for text in first.levels)
    return bool(others) or (strings and len(lengths) == 1 and not options.counts)


def unstack(table: Table, options: Options) -> None:
    """Give the table a row for each visit, and make the options name its new columns."""
    seasons = table.get(options.time or "")
    if seasons is None:
        raise DataError("with several columns in --histories, --time names the one column of seasons or sessions")
    results = chosen_columns(table, options.histories)
    table.drop(results)
    if len(results) == 1:
        texts = [text.removeprefix("'") for text in results[0].levels]
        results = [results[0].recoded([text[visit] for text in texts]) for visit in range(len(texts[0]))]
    count, rows = len(results), len(seasons.codes)
    check_size(rows * count, len(table.columns))

    series: dict[str, dict[int, Column]] = {}
    for column in table.columns:
        if member := series_member(column.name):
            series.setdefault(member[0], {})[member[1]] = column
    by_visit = []
    for stem, members in series.items():
        if set(members) == set(range(1, count + 1)) and not table.get(stem):
            by_visit.append(_interleaved(stem, [members[visit + 1] for visit in range(count)]))
            table.drop(members.values())
    repeated = np.repeat(np.arange(rows), count)
    table.columns = [Column(c.name, c.levels, c.codes[repeated], c.kind) for c in table.columns] + by_visit
    table.where = among(table.where, repeated)
    numbers = np.tile(np.arange(count, dtype=np.int32), rows)
    visits = Column("(visit)", [str(visit + 1) for visit in range(count)], numbers)
    table.columns += [visits, _interleaved(":".join(options.histories), results)]
    options.time, options.histories = f"{seasons.name},{visits.name}", [table.columns[-1].name]


def _interleaved(name: str, columns: list[Column]) -> Column:
    """One column that holds each row's cells of these, in turn."""
    offsets = np.cumsum([0, *(len(column.levels) for column in columns)])
    codes = np.column_stack([column.codes + offset for column, offset in zip(columns, offsets, strict=False)])
    levels = [text for column in columns for text in column.levels]
    kind = columns[0].kind if len({column.kind for column in columns}) == 1 else "text"
    return Column(name, levels, codes.ravel().astype(np.int32), kind).recoded(levels)
