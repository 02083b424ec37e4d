"""Rows of cells. Each distinct text is held and examined once, so a large table costs four bytes a cell."""

import csv
import re
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import count, groupby

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.columns import Column
from gibbscr.data.limits import LIMITS, check_limit
from gibbscr.data.spreadsheet import unprotect
from gibbscr.data.tables.text import pieces
from gibbscr.errors import DataError

_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')


class Grid:
    """The rows that hold anything, filled out with empty cells to one width. Text 0 is the empty one."""

    def __init__(self, rows: Iterable[tuple[int, Sequence[str]]], separator: str = "") -> None:
        numbers: defaultdict[str, int] = defaultdict(count().__next__)
        numbers[""]
        flat, lengths, lines = array("i"), array("i"), array("i")
        widest, most = 0, LIMITS["rows"]
        for line, row in rows:
            if not any(row):
                continue
            if len(row) > widest or len(lines) >= most:
                widest = max(widest, len(row))
                check_limit("columns", widest)
                check_limit("rows", len(lines) + 1)
                check_limit("cells", (len(lines) + 1) * widest)
                most = min(LIMITS["rows"], LIMITS["cells"] // widest)
            flat.extend(map(numbers.__getitem__, row))
            lengths.append(len(row))
            lines.append(line)
        trimmed = np.array([unprotect(text.strip()) for text in numbers], object)
        same, self.texts = pd.factorize(trimmed)
        cells = np.zeros((len(lines), widest), np.int32)
        cells[np.arange(widest) < np.array(lengths)[:, None]] = same.astype(np.int32)[np.asarray(flat)]
        used = cells.any(axis=1)
        self.cells: NDArray[np.int32] = cells if used.all() else cells[used]
        self.lengths: NDArray[np.int32] = np.asarray(lengths)[used]
        self.lines: NDArray[np.int32] = np.asarray(lines)[used]
        self.separator = separator

    def __len__(self) -> int:
        return len(self.cells)

    def row(self, index: int) -> list[str]:
        """A row's texts, up to its last filled cell."""
        return list(self.texts[np.trim_zeros(self.cells[index], "b")])

    def column(self, index: int, name: str, start: int = 0) -> Column:
        codes, present = pd.factorize(self.cells[start:, index])
        return Column(name, list(self.texts[present]), codes.astype(np.int32))


def split_text(text: str) -> Grid:
    """Cut text at its separator: tabs, semicolons, commas, bars or runs of spaces."""
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        text = text[declared.end() - 1 :]
    separator = declared[1] if declared and declared[1] in ",;\t|" else _separator(text)
    if separator == " ":
        return Grid(_words(text), separator)
    check_limit("cells", text.count(separator))
    return Grid(_fields(text, separator), separator)


def _separator(text: str) -> str:
    lines = [re.sub(r'"[^"]*"', "x", line).strip() for line in text.lstrip()[:200_000].split("\n")[:200]]
    lines = [line for line in lines if line]
    if lines and lines[0].casefold() == "ch" and not any("\t" in line for line in lines):
        return "\t"  # one column, whose histories may have commas of their own
    below_titles = lines[len(lines) // 2 :]
    words = [word for line in below_titles for word in line.split()]
    if len(words) >= 2 * len(below_titles) and all(word in ("0", "1", ".", "NA") for word in words):
        return "\t" if not any(" " in line for line in below_titles) else " "
    candidates = [mark for mark in "\t;,|" if 2 * sum(mark in line for line in below_titles) >= len(below_titles)]
    decimal_commas = all(re.fullmatch(r"-?(0|[1-9][0-9]*),[0-9]+", word) for word in words if "," in word)
    if "," in candidates and decimal_commas and all(len(line.split()) > 1 for line in below_titles):
        candidates.remove(",")

    width = len(lines[-1].split()) if lines else 0
    even = width > 2 and all(len(line.split()) == width for line in below_titles)
    if even and all(2 * sum(mark in word for word in words) <= len(words) for mark in candidates):
        candidates.append(" ")

    def longest_run(mark: str) -> int:
        # The true separator is in the header too, where a decimal comma or a stray semicolon is not.
        cut = (len(line.split()) == width if mark == " " else mark in line for line in lines)
        return max((len(list(run)) for has, run in groupby(cut) if has), default=0)

    return max(candidates, key=longest_run, default=" ")


def _words(text: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(pieces(text, "\n"), 1):
        words = line.split(maxsplit=LIMITS["columns"])
        check_quotes = '"' in line and len(words) <= LIMITS["columns"]
        yield number, [inside or bare for inside, bare in _WORD.findall(line)] if check_quotes else words


def _fields(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    lines = (line + "\n" for line in pieces(text, "\n"))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    start, fault = 1, "has a quotation mark that is not closed where its cell ends; close it or remove it"
    try:
        for row in reader:
            # Two stray quotes would make one cell of all the rows between them.
            if reader.line_num > start and any("\n" in cell and cell.count(separator) >= len(row) - 1 for cell in row):
                raise DataError(f"line {start} {fault}")
            yield start, row
            start = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"line {start} " + ("has a cell too long to be data" if "limit" in str(error) else fault)
        ) from None
