"""Excel workbooks."""

import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime
from itertools import islice
from typing import Any

from gibbscr.data.columns import match_name
from gibbscr.data.limits import check_limit
from gibbscr.data.options import Options
from gibbscr.data.tables.grid import Grid
from gibbscr.data.values import label
from gibbscr.data.wording import listed, quoted
from gibbscr.errors import DataError


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def read_workbook(content: bytes, options: Options) -> Grid:
    try:
        import openpyxl
    except ImportError:
        raise DataError("reading a workbook needs openpyxl; run `pip install openpyxl`, or save it as CSV") from None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_limit("bytes", sum(part.file_size for part in archive.infolist()), "save the sheet as CSV")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return Grid(_rows(_sheet(book, options)))
    except DataError:
        raise
    except Exception as error:  # a damaged file may fail in the zip, the XML or any of openpyxl's checks
        raise DataError(
            f"this is a damaged workbook, or an archive of another kind ({quoted(error)}); save it as .xlsx or CSV"
        ) from None


def _sheet(book: Any, options: Options) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if options.sheet is not None:
        options.use("sheet")
        if (name := match_name(options.sheet, list(sheets))) is None:
            raise DataError(f"--sheet names {quoted(options.sheet)}, but the sheets are {listed(sheets)}")
        return sheets[name]
    visible = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
    tables = [name for name in visible if _holds_numbers(sheets[name])] or visible
    if len(tables) != 1:
        raise DataError(
            f"the workbook has the sheets {listed(tables or sheets)}; choose the histories with --sheet, "
            "and give time covariates in a file of their own"
        )
    if others := [name for name in sheets if name != tables[0]]:
        options.notes.append(
            f"The sheet {quoted(tables[0])} was read, and not {listed(others)}, since no other visible sheet holds a "
            "table of numbers."
        )
    return sheets[tables[0]]


def _holds_numbers(sheet: Any) -> bool:
    """Tells a table from an empty sheet or a page of notes."""
    rows = (row for _, row in islice(_rows(sheet), 1000))
    return sum(any(re.fullmatch(r"[-0-9.,/: ']+", cell) for cell in row) for row in rows) >= 2


def _rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
    cells = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells += len(row)
        check_limit("rows", number)
        check_limit("cells", cells)
        texts = [_text(cell) for cell in row]
        while texts and not texts[-1]:
            texts.pop()
        yield number, texts


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value)
    if isinstance(value, int | float) and abs(value) >= 1e15:
        return f"{value:.14E}"  # Excel keeps 15 digits, so a longer history or tag is already damaged
    text = label(value)
    # The format 0000 shows the number 11 as 0011.
    return text.zfill(len(cell.number_format)) if text.isdigit() and re.fullmatch("0+", cell.number_format) else text
