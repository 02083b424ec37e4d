"""Which columns of a table hold the histories, and in what order."""

import re
from itertools import pairwise

import numpy as np

from gibbscr.data.cleaning.coding import separated_cells
from gibbscr.data.cleaning.deployments import likely_ends
from gibbscr.data.columns import Column, Table
from gibbscr.data.dates import MONTH
from gibbscr.data.headings import OCCASION_STEMS, periods_in, sole_number, stem
from gibbscr.data.options import Options
from gibbscr.data.symbols import HISTORY, NO, STATE_HISTORY, is_capture, is_symbol, is_word, whole
from gibbscr.data.values import number
from gibbscr.data.wording import flag, listed, quoted
from gibbscr.errors import DataError

_COVARIATE_NAMES = re.compile(r"sex|male|age|adult|juv|young|group|treat|dead|lost|site|colony|breed", re.IGNORECASE)
_YEAR = re.compile("(19|20)[0-9]{2}")
_SAY_WHICH = "name the column of histories with --histories COLUMN, or the 0/1 columns with --histories FIRST:LAST"


def history_columns(table: Table, options: Options) -> list[Column]:
    """One column of histories, or a column for each occasion."""
    if options.histories:
        return chosen_columns(table, options.histories)
    if named := table.get("ch"):
        return (
            [named]
            if named.share(lambda text: bool(re.search("[0-9]", text)))
            or options.multistate
            or not _cells(table, options)
            else _detect(table, options)
        )
    return _detect(table, options)


def chosen_columns(table: Table, names: list[str]) -> list[Column]:
    if len(names) == 1 and ":" in names[0] and table.get(names[0]) is None:
        first, last = (table.names.index(table.need(end.strip(), "--histories").name) for end in names[0].split(":", 1))
        return table.columns[first : last + 1] if first <= last else table.columns[last : first + 1][::-1]
    return [table.need(name, "--histories") for name in names]


def _cells(table: Table, options: Options) -> list[Column]:
    """The columns that may be occasions. A majority is enough, so that a wrong cell is refused and not overlooked."""

    def binary(column: Column) -> bool:
        numbered = re.search("[0-9]", column.name) and stem(column.name) in OCCASION_STEMS
        return column.share(lambda text: is_capture(text) or (is_word(text) and bool(numbered))) > 0.5

    def symbol(text: str) -> bool:
        return is_symbol(text) or text in options.states or (options.counts and whole(text).isdigit())

    cells = list(filter(binary, table.columns))
    if not options.symbolic and (len(cells) > 1 or any(_holds_histories(c, options) for c in table.columns)):
        return cells
    # States and counts look like any other codes, except that their columns also hold zeros.
    symbols = [column for column in table.columns if column.share(symbol) > 0.5]
    if table.named:  # unless there is a series of them, they could be months or any other small numbers
        numbered = [column for column in symbols if re.search("[0-9]", column.name)]
        symbols = numbered if len(numbered) > 1 or not options.symbolic else symbols
    with_zeros = {id(c) for c in symbols if any(whole(t) == "0" or t.casefold() in {"n", *NO} for t in c.levels)}
    stems = {stem(c.name) for c in symbols if id(c) in with_zeros and re.search("[0-9]", c.name)}
    stems = stems or set(OCCASION_STEMS)
    known = with_zeros | set(map(id, cells))
    known |= {id(c) for c in symbols if stem(c.name) in stems and re.search("[0-9]", c.name)}
    return [column for column in table.columns if id(column) in known]


def _holds_histories(column: Column, options: Options) -> bool:
    if separated_cells(column) and column.share(lambda text: re.search(r"\b0\b", text)) > 0.5:
        return True
    decimals = column.share(lambda text: "." in text[1:-1] and not np.isnan(number(text)))
    if decimals < 0.5 < column.share(HISTORY.fullmatch) and column.share(is_capture) <= 0.5:
        return True
    if not options.symbolic or decimals >= 0.5 or len(set(map(len, column.levels))) > 1:
        return False
    places = [set(place) for place in zip(*column.levels[:1000], strict=True)]
    if places and "0" not in places[0] and all(map(str.isdigit, column.levels)):
        return False  # years, dates and measurements start with no zero
    zeros = sum("0" in place for place in places)
    alike = len(set().union(*places)) <= 2 * max(map(len, places), default=0) + 1 and 2 * zeros > len(places)
    return len(places) > 2 and alike and len(places[0]) > 1 and column.share(STATE_HISTORY.fullmatch) == 1


def _detect(table: Table, options: Options) -> list[Column]:
    if len(table.columns) == 1 and (not table.named or table.columns[0].share(re.compile("0.*|[01.]+").fullmatch)):
        return table.columns
    if len(table.columns) == 1 and options.symbolic and table.columns[0].share(_YEAR.fullmatch) < 1:
        return table.columns
    cells = _cells(table, options)
    strings = [column for column in table.columns if _holds_histories(column, options)]
    if len(strings) > 1 or len(cells) > 1:  # codes such as 10 and 11 look like histories of two occasions
        strings = [column for column in strings if column.share(lambda text: len(text) > 2) > 0.5]
    series = _series(table, cells) if table.named else []
    if len(strings) == 1 and not series and len(cells) < len(strings[0].at(0)):
        return strings
    if strings:
        suspects = [column.name for column in strings + (series[0] if series else cells)]
        raise DataError(f"the histories could be in any of the columns {listed(suspects)}; {_SAY_WHICH}")
    if not table.named:
        return _without_header(table, cells)
    if series:
        return _from_series(table, series, cells, options)
    if len(cells) < 2:
        raise _nothing_found(table)
    names = [column.name for column in cells]
    if _between(table, cells) or any(_COVARIATE_NAMES.search(name) or is_capture(name) for name in names):
        raise DataError(f"the 0/1 columns {listed(names)} may not all be occasions; {_SAY_WHICH}")
    options.notes.append(f"The occasions are the 0/1 columns {listed(names)}. If that is wrong, use --histories.")
    return cells


def _without_header(table: Table, cells: list[Column]) -> list[Column]:
    """Numbers beside the 0s and 1s are taken along, to be refused: nothing says what they are."""
    symbols = set("".join(text for column in cells for text in column.levels))
    numeric = [
        column
        for column in table.columns
        if column.share(lambda text: is_capture(text) or not np.isnan(number(text)) or text in symbols) > 0
        or any(column is cell for cell in cells)
    ]
    if len(cells) < 2 and all(column.share(is_symbol) == 1 for column in table.columns):
        numeric = table.columns
    elif len(cells) < 2:
        raise _nothing_found(table)
    if _is_triangular(table):
        raise _nothing_found(table)
    return _span(table, numeric)


def _series(table: Table, cells: list[Column]) -> list[list[Column]]:
    """Sets of numbered headings, such as y1, y2, ..., over columns that are mostly 0 and 1."""
    numbered: dict[str, list[Column]] = {}
    for column in table.columns:
        if (re.search("[0-9]", column.name) or MONTH.fullmatch(column.name)) and not column.name.startswith("column_"):
            numbered.setdefault(stem(column.name), []).append(column)
    binary = set(map(id, cells))
    return [
        columns
        for key, columns in numbered.items()
        if len(columns) > 1
        and sum(id(c) in binary for c in columns) >= (1 if key in OCCASION_STEMS else len(columns) / 2)
    ]


def _from_series(table: Table, series: list[list[Column]], cells: list[Column], options: Options) -> list[Column]:
    stems = [stem(columns[0].name) for columns in series]
    usual = [columns for key, columns in zip(stems, series, strict=True) if key in OCCASION_STEMS]
    members = {id(column) for columns in series for column in columns}
    lettered = stems == [chr(ord("a") + index) for index in range(len(stems))]
    if len(series) > 1 and (lettered or len(members) == sum(options.secondary)):
        chosen = [column for column in table.columns if id(column) in members]
    elif len(series) == 1 or len(usual) == 1:
        chosen = (usual or series)[0]
    else:
        spans = [f"{columns[0].name}:{columns[-1].name}" for columns in series]
        raise DataError(f"the occasions could be the columns {' or '.join(map(quoted, spans[:4]))}; {_SAY_WHICH}")
    taken = set(map(id, chosen))
    others = [column for column in cells if id(column) not in taken]
    numbers = {sole_number(column.name) for column in chosen}
    inside = set(map(id, _between(table, chosen)))
    for column in others:
        place = sole_number(column.name)
        follows = place is not None and place not in numbers and bool({place - 1, place + 1} & numbers)
        unnamed = column.name.startswith("column_")
        if follows or unnamed or (id(column) not in members and id(column) in inside):
            raise DataError(f"the 0/1 column {quoted(column.name)} may or may not be an occasion; {_SAY_WHICH}")
    if not usual and sum(id(column) not in members for column in others) >= len(chosen):
        raise DataError(f"the 0/1 columns {listed(c.name for c in cells)} may not all be occasions; {_SAY_WHICH}")
    if others:
        options.notes.append(
            f"The occasions are {quoted(chosen[0].name)} to {quoted(chosen[-1].name)}, and the other 0/1 columns "
            f"({listed(column.name for column in others)}) are covariates. If that is wrong, use --histories."
        )
    return _in_time_order(chosen, options)


def _in_time_order(columns: list[Column], options: Options) -> list[Column]:
    names = [column.name for column in columns]
    if (periods := periods_in(names)) and not (options.secondary or options.intervals):
        design, model = ("several seasons", " --model dynamic-occupancy") if options.sites else ("a robust design", "")
        options.warn(
            f"The headings suggest {design}, but each column was read as an occasion of its own. "
            f"For {design}, add{model} {flag('secondary', *periods)}"
        )
    if len(set(map(stem, names))) > 1:
        return columns
    if all(re.search(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", name) for name in names):
        numbers = [int(re.sub("[^0-9]", "", name)[:18]) for name in names]
    elif None in map(sole_number, names):
        return columns
    else:
        numbers = [sole_number(name) or 0 for name in names]
    falls = sum(later <= earlier for earlier, later in pairwise(numbers))
    if not falls:
        return columns
    if len(set(numbers)) == len(numbers):
        if min(numbers) >= 1000 or (falls == len(numbers) - 1 > 1) or (names == sorted(names) and 1 in numbers[:2]):
            ordered = [columns[index] for index in np.argsort(numbers)]
            options.notes.append(f"The occasions were put in order: {listed(column.name for column in ordered)}.")
            return ordered
        if falls == 1 and numbers[-1] < numbers[0]:  # 98, 99, 00 or 11, 12, 1
            options.notes.append(f"The occasions are in the order of the columns: {listed(names)}.")
            return columns
    raise DataError(
        f"the occasions {listed(names)} are not in the order of their numbers; "
        "sort the columns, or give their order with --histories A,B,C or FIRST:LAST"
    )


def _span(table: Table, columns: list[Column]) -> list[Column]:
    places = {id(column): index for index, column in enumerate(table.columns)}
    return table.columns[places[id(columns[0])] : places[id(columns[-1])] + 1]


def _between(table: Table, columns: list[Column]) -> list[Column]:
    chosen = set(map(id, columns))
    return [column for column in _span(table, columns) if id(column) not in chosen]


def _is_triangular(table: Table) -> bool:
    rows, columns = len(table), table.columns
    if not 3 <= rows <= len(columns) <= rows + 3:
        return False
    return any(
        all(columns[skip + j].at(i) in ("", "0") for i in range(rows) for j in range(i))
        and sum(number(columns[skip + i].at(i)) > 1 for i in range(rows)) > rows / 2
        for skip in range(len(columns) - rows + 1)
    )


def _nothing_found(table: Table) -> DataError:
    if _is_triangular(table):
        return DataError(
            "this looks like a recovery matrix or an m-array. End each row with the number of animals that were never "
            "met again, and add --layout m-array"
        )
    if ends := likely_ends(table):
        return DataError(
            "there are no 0/1 capture histories. If each row is an animal that was followed from a start to an end, "
            f"use --model known-fate with {flag('span', *(column.name for column in ends))}"
        )
    columns = f"among the columns {listed(table.names, 30)}" if table.named else "and no header"
    return DataError(
        f"there are no 0/1 capture histories {columns}. For a table with a row per capture, add "
        f"--id COLUMN --time COLUMN; otherwise {_SAY_WHICH}"
    )
