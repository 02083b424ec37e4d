"""Opening whatever the user gives: a path, an open file, or data in memory."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd

from gibbscr.data.columns import Table
from gibbscr.data.limits import LIMITS, check_limit
from gibbscr.data.options import Options
from gibbscr.data.readers.rdata import is_rdata, unpacked
from gibbscr.data.readers.rsyntax import is_r_syntax
from gibbscr.data.readers.variables import is_json, parse_variables
from gibbscr.data.tables.frames import frame_table
from gibbscr.data.tables.grid import Grid, split_text
from gibbscr.data.tables.header import make_table
from gibbscr.data.tables.text import clean, decode, read_bytes
from gibbscr.data.tables.workbook import is_workbook, read_workbook
from gibbscr.errors import DataError

Content = str | bytes
"""Clean text, or the bytes of a workbook or of an R file."""


def is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) or (hasattr(source, "read") and not isinstance(source, pd.DataFrame))


@contextmanager
def naming(source: Any, otherwise: str = "") -> Iterator[str]:
    """Yield the name of the file, and put it before any refusal."""
    path = getattr(source, "name", "") if hasattr(source, "read") else source
    name = os.path.basename(os.fsdecode(path)) if is_file(source) and isinstance(path, str | os.PathLike) else ""
    name = name.encode(errors="surrogateescape").decode(errors="replace")
    try:
        yield name
    except DataError as error:
        raise DataError(f"{name or otherwise}: {error.args[0]}" if name or otherwise else error.args[0]) from None


def content_of(source: Any, options: Options) -> Content:
    try:
        content = source.read(LIMITS["bytes"] + 1) if hasattr(source, "read") else read_bytes(source)
    except DataError:
        raise
    except (OSError, ValueError) as error:
        raise DataError(f"cannot read the open file: {error}; give its path instead") from None
    check_limit("bytes", len(content))
    if isinstance(content, str):
        return clean(content)
    content = unpacked(content)
    return content if is_workbook(content) or is_rdata(content) else decode(content, options)


def holds_variables(content: Content) -> bool:
    return is_rdata(content) if isinstance(content, bytes) else is_json(content) or is_r_syntax(content)


def grid_in(content: Content, options: Options) -> Grid:
    if isinstance(content, bytes):
        return read_workbook(content, options)
    options.refuse("a text file", "sheet")
    return split_text(content)


def table_in(content: Content, options: Options, expected: Sequence[str]) -> Table:
    return make_table(grid_in(content, options), options, expected)


def second_table(source: Any, options: Options, expected: Sequence[str] = ()) -> Table:
    """A table of covariates, whose first full row is its header."""
    if isinstance(source, pd.DataFrame | Mapping):
        return frame_table(source, options)
    if not is_file(source):
        raise DataError("give a file or a DataFrame")
    content = content_of(source, options)
    if not holds_variables(content):
        return table_in(content, options, expected or [""])
    frames = [own.values for own in parse_variables(content).values() if isinstance(own.values, pd.DataFrame)]
    if len(frames) != 1:
        raise DataError(f"it holds {len(frames)} data frames, and should hold one; save the table by itself")
    return frame_table(frames[0], options)
