"""PRESENCE's .pao files: the numbers of sites and surveys, the histories, then blocks of covariates and names."""

import re
from itertools import islice

import numpy as np

from gibbscr.data.cleaning.coding import from_cells
from gibbscr.data.cleaning.records import Records, check_size
from gibbscr.data.columns import Column, Table
from gibbscr.data.limits import LIMITS, check_limit
from gibbscr.data.options import Options
from gibbscr.data.tables.grid import Grid
from gibbscr.data.tables.text import pieces
from gibbscr.data.values import Interpreter
from gibbscr.data.wording import counted, listed, quoted
from gibbscr.errors import DataError

_SIZES = re.compile(r"\s*([0-9]{1,9})[ \t,]+([0-9]{1,9})[ \t,]*\n")


def is_presence(text: str, name: str) -> bool:
    """Without its extension, it is known by the count of covariates that follows exactly that many histories."""
    if not (sizes := _SIZES.match(text)):
        return False
    if name.lower().endswith(".pao"):
        return True
    sites, surveys = map(int, sizes.groups())
    lines = (_cells(line) for line in pieces(text[sizes.end() :], "\n") if line.strip())
    first = next(lines, [])
    after = next(islice(lines, max(0, sites - 1), None), None)
    return (
        sites > 1 < surveys and len(first) - surveys in (0, 1) and (len(after) == 1 if after else sites > 2 < surveys)
    )


def _cells(line: str) -> list[str]:
    return [
        cell.strip()
        for cell in re.split("\t" if "\t" in line else r"\s*,\s*|\s+", line.strip(), maxsplit=LIMITS["columns"])
    ]


class _Lines:
    def __init__(self, text: str) -> None:
        self.lines = [(number, line) for number, line in enumerate(pieces(text, "\n"), 1) if line.strip()]
        self.position = 0

    def take(self, count: int, what: str) -> list[tuple[int, str]]:
        self.position += count
        if self.position > len(self.lines):
            raise DataError(f"the file ends where {what} should be; check the counts that it states")
        return self.lines[self.position - count : self.position]

    def left(self) -> int:
        return len(self.lines) - self.position

    def count(self, what: str) -> int:
        if not self.left():
            return 0
        ((number, line),) = self.take(1, what)
        if not re.fullmatch("[0-9]{1,4}", line.strip()):
            raise DataError(f"line {number} has {quoted(line)} where {what} should be; check the counts on line 1")
        return int(line)

    def block(self, rows: int, widths: tuple[int, ...], what: str) -> Grid:
        cells = [(number, _cells(line) if widths != (1,) else [line]) for number, line in self.take(rows, what)]
        for number, row in cells:
            if len(row) not in widths or len(row) != len(cells[0][1]) or not any(row):
                raise DataError(f"line {number} has {counted(len(row), 'value')}, but {what} need {widths[0]} each")
        return Grid(cells)


def read_presence(text: str, options: Options) -> Records:
    options.ledger.layout = "a PRESENCE file"
    options.refuse(options.ledger.layout, "time", "freq", "recovery", "dead")
    lines = _Lines(text)
    sites, surveys = map(int, _cells(lines.take(1, "the sizes")[0][1])[:2])
    if not sites or not surveys:
        raise DataError("line 1 says that there are no sites or no surveys; check that this is the whole file")
    check_size(sites, surveys)
    options.sites = options.sites is not False
    grid = lines.block(sites, (surveys, surveys + 1), "the histories")

    def where(row: int) -> str:
        return f"line {grid.lines[row]}"

    cells = [grid.column(index, str(index + 1)) for index in range(grid.cells.shape[1])]
    records = from_cells(
        [c.recoded(["." if t == "-1" else t for t in c.levels]) for c in cells[:surveys]], where, options
    )
    columns: list[Column] = []
    for width, kind in ((1, "site"), (surveys, "survey")):
        for _ in range(lines.count(f"the number of {kind} covariates")):
            name = lines.take(1, "the name of a covariate")[0][1].strip()
            check_limit("columns", len(columns) + width)
            block = lines.block(sites, (width,), f"the rows of {quoted(name)}")
            columns += [block.column(i, name if kind == "site" else f"{name}_{i + 1}") for i in range(width)]
    interpreter = Interpreter(Table(columns, lambda row: f"site {row + 1}"), options)
    records.covariates, records.conflicts = interpreter.covariates(options.groups)
    if len(cells) > surveys:
        records.freq = Interpreter(Table(cells, where), options).counts(cells[-1])
    if lines.left():
        _seasons(lines.take(1, "")[0][1], surveys, options)
    if lines.left() > sites:
        names = [line.strip() for _, line in lines.take(sites + 1, "")[1:]]
        if len(set(names)) == sites and max(map(len, names)) <= 100:
            records.ids = np.array(names, np.str_)
    return records


def _seasons(line: str, surveys: int, options: Options) -> None:
    """The line gives the surveys in each season, or in all alike, and after a semicolon the number of methods."""
    given = re.findall("[0-9]{1,4}", line.partition(";")[0]) if re.fullmatch(r"[\s0-9,;]+", line) else []
    sizes = [float(size) for size in given if int(size)]
    if len(sizes) == 1:
        sizes *= int(surveys // sizes[0])
    if len(sizes) > 1 and sum(sizes) == surveys and not (options.secondary or options.intervals) and max(sizes) > 1:
        options.secondary = sizes
        options.notes.append(f"The file has {len(sizes)} seasons, of {listed(map(int, sizes))} surveys.")
