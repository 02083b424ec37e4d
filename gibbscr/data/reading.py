"""`read`: recognise a layout from its content, and hand it to its reader."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from gibbscr.data.arrays import frame_table, read_array, to_array
from gibbscr.data.assembly import assemble
from gibbscr.data.bugs import read_bugs
from gibbscr.data.captures import read_captures
from gibbscr.data.columns import Table
from gibbscr.data.grid import split_text
from gibbscr.data.header import make_table
from gibbscr.data.histories import Data
from gibbscr.data.inp import is_inp, read_inp
from gibbscr.data.limits import LIMITS, check_limit
from gibbscr.data.options import Options, as_groups, as_name, as_names, as_numbers, as_occasions
from gibbscr.data.records import Records
from gibbscr.data.rsyntax import is_r_syntax
from gibbscr.data.text import clean, decode, read_bytes
from gibbscr.data.timed import read_time_covariates
from gibbscr.data.wide import read_wide
from gibbscr.data.workbook import is_workbook, read_workbook
from gibbscr.errors import DataError


def read(
    source: Any,
    *,
    groups: Mapping[str, Sequence[Any]] | Sequence[Any] | None = None,
    inp_covariates: Sequence[str] | None = None,
    id: str | None = None,
    time: str | None = None,
    period: Literal["year", "month", "day"] | None = None,
    covariates: Any = None,
    intervals: Sequence[float] | None = None,
    secondary: Sequence[int] | None = None,
    occasions: Sequence[Any] | None = None,
    histories: Sequence[str] | None = None,
    factors: Sequence[str] | None = None,
    recovery: bool = False,
    zeros: Literal["refuse", "keep"] = "refuse",
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> Data:
    """Read capture histories. Anything ambiguous raises DataError, and any choice made is in `Data.notes`.

    Args:
        source: A path or an open file, in any layout; a DataFrame; a list of histories; an animal x occasion
            array; or a species x animal x occasion array, whose all-zero rows are padding.
        groups: For an .inp file, each factor's level in each frequency column: `{"sex": ["male", "female"]}`.
            For a table, the order of a factor's levels.
        inp_covariates: Names for the columns that follow the frequencies in an .inp file.
        id: The column that names the animal.
        time: The column of years, occasion numbers or dates, in a table with a row per capture.
        period: How much time one occasion covers, if `time` holds dates.
        covariates: Time covariates: a file or DataFrame with a `time` column of occasion labels.
        intervals: The time from each occasion to the next. Zeros mark a robust design.
        secondary: The number of secondary occasions in each primary period of a robust design.
        occasions: The labels of all occasions, in order.
        histories: The column of histories, the 0/1 columns (a list, or "FIRST:LAST"), or the array in BUGS data.
        factors: Columns of numbers that are codes, not amounts.
        recovery: Whether the histories are live-dead pairs.
        zeros: "keep" accepts all-zero histories: the augmentation of Jolly-Seber, or empty sites in occupancy.
        sheet: The sheet of a workbook.
        encoding: The encoding of text, if it is not detected.
        decimal: The decimal mark, if it is not detected.
    """
    options = Options(
        groups=as_groups(groups),
        inp_covariates=as_names(inp_covariates, "inp-covariates"),
        id=None if id is None else as_name(id),
        time=None if time is None else as_name(time),
        period=period,
        intervals=as_numbers(intervals, "intervals"),
        secondary=as_numbers(secondary, "secondary"),
        occasions=as_occasions(occasions),
        histories=as_names(histories, "histories"),
        factors=as_names(factors, "factors"),
        recovery=bool(recovery),
        zeros=zeros,
        sheet=None if sheet is None else as_name(sheet),
        encoding=encoding,
        decimal=decimal,
    )
    with _naming(source) as name:
        data = assemble(_records(source, name, options), options, name)
    if covariates is None:
        return data
    options = Options(encoding=encoding, decimal=decimal)
    with _naming(covariates, "the time covariates") as name:
        if isinstance(covariates, pd.DataFrame | Mapping):
            table = frame_table(covariates)
        elif _is_file(covariates):
            table = _table(_content(covariates, options), options, ["time"])
        else:
            raise DataError("give a file or a DataFrame, with a column `time` of occasion labels")
        frame = read_time_covariates(table, data, options)
    notes = [f"{name}: {note}" if name else note for note in options.notes]
    return replace(data, time_covariates=frame, notes=(*data.notes, *notes))


def _is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) or (hasattr(source, "read") and not isinstance(source, pd.DataFrame))


@contextmanager
def _naming(source: Any, otherwise: str = "") -> Iterator[str]:
    """Yield the name of the file, and put it before any refusal."""
    path = getattr(source, "name", "") if hasattr(source, "read") else source
    name = os.path.basename(os.fsdecode(path)) if _is_file(source) and isinstance(path, str | os.PathLike) else ""
    name = name.encode(errors="surrogateescape").decode(errors="replace")
    try:
        yield name
    except DataError as error:
        raise DataError(f"{name or otherwise}: {error}" if name or otherwise else str(error)) from None


def _content(source: Any, options: Options) -> str | bytes:
    """Clean text, or the bytes of a workbook."""
    try:
        content = source.read(LIMITS["bytes"] + 1) if hasattr(source, "read") else read_bytes(source)
    except DataError:
        raise
    except (OSError, ValueError) as error:
        raise DataError(f"cannot read the open file: {error}; give its path instead") from None
    check_limit("bytes", len(content))
    if isinstance(content, bytes) and is_workbook(content):
        return content
    options.refuse("a text file", "sheet")
    return decode(content, options) if isinstance(content, bytes) else clean(content)


def _table(content: str | bytes, options: Options, expected: list[str]) -> Table:
    grid = read_workbook(content, options) if isinstance(content, bytes) else split_text(content)
    return make_table(grid, options, expected)


def _records(source: Any, name: str, options: Options) -> Records:
    content = _content(source, options) if _is_file(source) else None
    if isinstance(content, str) and not is_r_syntax(content) and is_inp(content, name):
        return read_inp(content, options)
    options.refuse("anything but a MARK .inp file, whose records end in semicolons", "inp_covariates")
    if isinstance(content, str) and is_r_syntax(content):
        source, content = read_bugs(content, options), None
        if isinstance(source, Records):
            return source
    if content is not None:
        ends = [end.strip() for column in options.histories for end in re.split(r"(?<=.):(?=.)", column)]
        table = _table(content, options, [name for name in (options.id, options.time) if name] or ends)
    elif isinstance(source, pd.DataFrame | Mapping):
        table = frame_table(source)
    elif isinstance(source, np.ndarray) and source.dtype.names and source.ndim == 1:
        table = frame_table(pd.DataFrame(source))
    else:
        options.refuse("an array", "histories")
        return read_array(to_array(source), options)
    return read_captures(table, options) if options.time is not None else read_wide(table, options)
