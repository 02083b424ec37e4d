"""Finding a table's header among its title rows and its records."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gibbscr.data.columns import Table
from gibbscr.data.options import Options
from gibbscr.data.symbols import HISTORY, is_capture, is_symbol, is_word
from gibbscr.data.tables.grid import Grid
from gibbscr.data.wording import counted, listed, quoted
from gibbscr.errors import DataError

ROW_NAMES = "(row names)"
"""What a first column without a heading is called. R and pandas write one."""

_TITLE_ROWS = 100
_NUMBERED = re.compile("column_[0-9]+")


def make_table(grid: Grid, options: Options, expected: Sequence[str] = ()) -> Table:
    """`expected` are names that the header must hold, if any are known."""
    if not len(grid):
        raise DataError("there is nothing in it but separators; check that it was saved")
    _drop_side_tables(grid, expected, options)
    unit = "line" if grid.separator else "row"
    top = [grid.row(index) for index in range(min(len(grid), _TITLE_ROWS))]
    width = Counter(map(len, top[len(top) // 2 :])).most_common(1)[0][0]
    header: int | None = _named_row(top, expected) if all(expected) else None
    if header is None and expected and all(map(_NUMBERED.fullmatch, expected)):
        first = next(index for index, row in enumerate(top) if len(row) >= width)
        if _is_like_records(top[first], top[-1]) and not any(map(_hides_record, top[:first])):
            _note_titles(first, top, options)
            return _table(grid, None, first, [], options)
    if header is None and expected:
        most = min(width, max(map(_filled, top)))
        header = next(index for index, row in enumerate(top) if _filled(row) >= most - 1)
        while most == 2 > _filled(top[header]) and not any(re.fullmatch("[-0-9.,]+", cell) for cell in top[header + 1]):
            header += 1  # above two columns, a title is as full as a header that has none for R's row names
    start = _first_record(top, width, options) if header is None else header + 1
    if header is None and start and _could_be_header(top[start - 1], width, grid.separator):
        header = start - 1
        full = max(2, _filled(top[header]))
        while header and _filled(top[header - 1]) >= full:
            header -= 1
        if start - header >= 2 and all(map(_only_numbers, top[header:start])):
            start = header
            header = None
        elif start - header == 2:
            raise DataError(
                f"{unit}s {grid.lines[header]} and {grid.lines[header + 1]} both look like headers, unless the second "
                "is a damaged record; keep one row of column names, with the records right below it"
            )
        else:
            start = header + 1
    if titles := (start if header is None else header):
        if (stray := next((index for index in range(titles) if _hides_record(top[index])), None)) is not None:
            raise DataError(
                f"{unit} {grid.lines[stray]} looks like a record, but is not laid out like the {unit}s below it; "
                "use one separator throughout, with the header at the top"
            )
        _note_titles(titles, top, options)
    names = [] if header is None else [" ".join(name.split()) for name in top[header]]
    return _table(grid, header, start, names, options)


def _table(grid: Grid, header: int | None, start: int, names: list[str], options: Options) -> Table:
    """The table whose records begin in the row `start`."""
    unit = "line" if grid.separator else "row"
    if names and "[" in names[0] and grid.row(len(grid) - 1) == ["END"]:  # WinBUGS's rectangular format
        grid.cells, grid.lengths, grid.lines = grid.cells[:-1], grid.lengths[:-1], grid.lines[:-1]
    if start >= len(grid):
        raise DataError("there is a header but no records below it; check that this is the whole file")
    lines = grid.lines[start:]

    def where(row: int) -> str:
        return f"{unit} {lines[row]}"

    if len(grid) > start + 1 and re.fullmatch(r"(grand )?totals?:?", next(filter(None, grid.row(len(grid) - 1))), re.I):
        raise DataError(f"{where(len(lines) - 1)} is a row of totals, not a record; remove it")
    if header is not None and _lacks_row_name_heading(grid, start, header):
        names = ["", *names]
    elif grid.separator:
        _check_widths(grid, start, header, len(names))
    columns = []
    used = grid.cells[start:].max(axis=0) > 0
    if header is None:  # an empty column inside a matrix may be an occasion, so it stays to be refused
        used[used.argmax() : len(used) - used[::-1].argmax()] = True
    for index, filled in enumerate(used):
        name = names[index] if index < len(names) else ""
        if filled and not name and header is not None and index:
            options.notes.append(f"Column {index + 1} has no heading, and is called column_{index + 1}.")
        if filled or name:
            unnamed = ROW_NAMES if header is not None and index == 0 else f"column_{index + 1}"
            columns.append(grid.column(index, name or unnamed, start))
    table = Table(columns, where, header is not None, grid.separator)
    drop_twins(table, options)
    return table


def _is_like_records(row: list[str], record: list[str]) -> bool:
    """Whether a row mostly has numbers where a record has them, and they do not count the columns."""
    numeric = re.compile("[-0-9./: ]+").fullmatch
    agree = [bool(numeric(cell)) for cell, other in zip(row, record, strict=False) if numeric(other)]
    return 2 * sum(agree) > len(agree) and not _counts_up(row)


def _note_titles(count: int, top: list[list[str]], options: Options) -> None:
    if count:
        options.notes.append(
            f"{counted(count, 'title row')} above the table {'was' if count == 1 else 'were'} skipped, "
            f"from {quoted(' '.join(top[0]))}."
        )


def _drop_side_tables(grid: Grid, expected: Sequence[str], options: Options) -> None:
    """Empty the small tables that stand beside the data, across an empty column, such as a summary by site."""
    filled = grid.cells != 0
    used = np.flatnonzero(filled.any(axis=0))
    blocks = np.split(used, np.flatnonzero(np.diff(used) > 1) + 1)
    rows = [np.flatnonzero(filled[:, block].any(axis=1)) for block in blocks]
    wanted = {name.casefold() for name in [*expected, *options.groups, *options.factors]}
    for block, occupied in zip(blocks, rows, strict=True):
        texts = [text for text in grid.texts[grid.cells[occupied[0], block]] if text]
        short = 2 * (np.ptp(occupied) + 1) < max(map(len, rows))
        headed = any(re.search(r"[^\W\d]{2}", text) for text in texts) and not wanted & set(map(str.casefold, texts))
        if short and headed and len(block) > 1:
            options.notes.append(
                f"Columns {block[0] + 1} to {block[-1] + 1} hold a small table of their own, from {quoted(texts[0])}, "
                "which was left out."
            )
            grid.cells[:, block] = 0
    if not (kept := grid.cells.any(axis=1)).all():
        grid.cells, grid.lengths, grid.lines = grid.cells[kept], grid.lengths[kept], grid.lines[kept]


def drop_twins(table: Table, options: Options) -> None:
    """Leave out the columns that share a name, unless they may be occasions or frequencies."""
    counts = Counter(name for name in table.names if name.upper() not in ("H:", "S:", "CH", "FREQ", "ID"))
    for name in [name for name, count in counts.items() if count > 1]:
        twins = [column for column in table.columns if column.name == name]
        if options.time or not any(column.share(_may_be_history) > 0.5 for column in twins):
            table.drop(twins)
            table.unusable[name] = f"more than one column is called {quoted(name)}; give each its own name"
            options.notes.append(f"Left out the {len(twins)} columns that are called {quoted(name)}.")
    check_names(table.names)
    if not table.columns:
        raise DataError(next(iter(table.unusable.values())))


def _may_be_history(text: str) -> bool:
    return is_symbol(text) or HISTORY.fullmatch(text) is not None


def check_names(names: Sequence[str]) -> None:
    if twice := [name for name, count in Counter(names).items() if count > 1 and name.upper() not in ("H:", "S:")]:
        raise DataError(f"more than one column is called {listed(map(quoted, twice))}; give each its own name")


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _only_numbers(row: list[str]) -> bool:
    return all(re.fullmatch(r"[-0-9.]*", cell) for cell in row)


def _only_captures(row: list[str]) -> bool:
    return all(HISTORY.fullmatch(cell) for cell in row if cell)


def _hides_record(row: list[str]) -> bool:
    words = re.split(r"[\s,;|]+", " ".join(row).strip())
    starts_with_history = len(words[0]) > 2 and bool(re.fullmatch("[01.]*1[01.]*", words[0]))
    return _only_captures(row) or starts_with_history or sum(word in ("0", "1") for word in words) > 2


def _named_row(top: list[list[str]], expected: Sequence[str]) -> int | None:
    wanted = {name.casefold() for name in expected} or {"ch"}
    for index, row in enumerate(top):
        cells = {" ".join(cell.split()).casefold() for cell in row}
        if wanted <= cells or (not expected and any(cell.startswith("h:") for cell in cells) and "s:" in cells):
            return index
        if not expected and _is_record(row, len(row)) and len(row) >= len(top[-1]):
            return None  # further down, CH is a country
    return None


def _first_record(top: list[list[str]], width: int, options: Options) -> int:
    records = [_is_record(row, width) for row in top]
    if options.symbolic or not any(records) or _has_no_zeros(top):
        below = top[len(top) // 2 :]
        records = [record or _is_like(row, below) for record, row in zip(records, top, strict=True)]
    if any(records) and 2 * sum(records[records.index(True) :]) >= len(top) - records.index(True):
        return records.index(True)
    # No histories at all. Take the likeliest header, so that the refusal can name the columns.
    full = next(index for index, row in enumerate(top) if len(row) >= width)
    return full if _only_numbers(top[full]) else full + 1


def _has_no_zeros(top: list[list[str]]) -> bool:
    """Whether the rows look like a matrix of codes from 1, in which a row need not hold any 1."""
    return all(
        sum(cell in "123456789" and len(cell) == 1 for cell in row) > 2 and "0" not in row
        for row in top[len(top) // 2 :]
    )


def _counts_up(row: list[str]) -> bool:
    """Whether a row heads the occasions 1, 2, 3."""
    numbers = [int(cell) for cell in row if re.fullmatch(r"[0-9]{1,4}", cell)]
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    return len(steps) >= 2 + (0 in numbers) and min(steps) > 0 and 2 * steps.count(1) > len(steps)


def _is_record(row: list[str], width: int) -> bool:
    if _counts_up(row):
        return False
    if sum(map(is_capture, row)) >= 2 or _only_captures(row):
        return True
    histories = [bool(HISTORY.fullmatch(cell)) and len(cell) > 1 for cell in row]
    return histories[0] or (any(histories) and 2 * _filled(row) > width)


def _is_like(row: list[str], below: list[list[str]]) -> bool:
    """Whether a row is a record of states or counts: symbols, or a history, written as in the rows further down."""
    alphabet = set("".join(cell for other in below for cell in other))
    if sum(map(is_symbol, row)) >= 2:
        cells = [cell for cell in row if is_symbol(cell) and not is_word(cell)]
        if all(cell.isdigit() for cell in cells):
            return len(cells) < 3 or any(int(a) >= int(b) for a, b in pairwise(cells)) or "0" in cells
        return "0" in cells or set("".join(cells)) <= alphabet
    return any(
        len(cell) > 1
        and re.fullmatch("[0-9A-Za-z.]+", cell) is not None
        and all(len(other) > index and len(other[index]) == len(cell) for other in below)
        and ("0" in cell or set(cell) <= set("".join(other[index] for other in below)))
        for index, cell in enumerate(row[:10])
    )


def _could_be_header(row: list[str], width: int, separator: str) -> bool:
    """A title fills few cells. Between spaces its words may fill any number, so there the names decide."""
    if 2 * _filled(row) <= width and _filled(row) < max(2, width - 1) and width > 1:
        return False
    named = sum(cell[-1:].isdigit() for cell in row) >= max(2, width / 2) or "freq" in map(str.casefold, row)
    return separator != " " or width - 1 <= len(row) <= width or named


def _lacks_row_name_heading(grid: Grid, start: int, header: int) -> bool:
    """R's write.table leaves the row names without even an empty heading."""
    if not grid.separator or (grid.lengths[start:] != grid.lengths[header] + 1).any():
        return False
    first = grid.column(0, "", start)
    distinct = len(first.levels) == len(first.codes) and not all(map(HISTORY.fullmatch, first.levels))
    return distinct and bool(grid.cells[start:, grid.lengths[header]].any())


def _check_widths(grid: Grid, start: int, header: int | None, named: int) -> None:
    lengths = grid.lengths[start:]
    filled = grid.cells.shape[1] - (grid.cells[start:, ::-1] != 0).argmax(axis=1)
    usual = int(np.bincount(filled).argmax())
    least, most = (usual, max(usual, lengths.min())) if header is None else (named, grid.lengths[header])
    wrong = (lengths < least) | (filled > most)
    if wrong.any():
        row = int(wrong.argmax())
        cure = "a value is missing or extra, or a cell holds the separator and needs quotes"
        raise DataError(
            f"line {grid.lines[start + row]} has {counted(min(lengths[row], max(filled[row], least)), 'cell')}, but "
            + (f"most lines have {usual}" if header is None else f"the header on line {grid.lines[header]} has {named}")
            + f"; {cure}"
        )
