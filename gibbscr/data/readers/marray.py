"""m-arrays: for each release, how many animals were next caught, or found dead, on each later occasion."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.cleaning.records import Records, check_size
from gibbscr.data.limits import check_limit
from gibbscr.data.observations import SEEN
from gibbscr.data.options import Options
from gibbscr.data.symbols import NOT_MADE, whole
from gibbscr.data.tables.grid import Grid
from gibbscr.data.values import label
from gibbscr.data.wording import counted, quoted
from gibbscr.errors import DataError

Counts = NDArray[np.int64]

RELEASED = re.compile(r"r|rel|r.?\(?i\)?|n|(n.?|no.?|number.?)?(releas|mark|ring|band|tagg)\w*|total.*", re.IGNORECASE)
_NOT_INDIVIDUALS = "an m-array does not show which animals were new, so it serves only --model cjs or recovery"


def frame_grid(frame: pd.DataFrame) -> Grid:
    """A data frame as rows of text, with its headings and row names where it has any."""
    check_size(*frame.shape)
    rows = [["" if pd.isna(value) else label(value) for value in row] for row in frame.to_numpy(object)]
    heading = [] if isinstance(frame.columns, pd.RangeIndex) else list(map(label, frame.columns))
    if frame.index.name is not None or not pd.api.types.is_numeric_dtype(frame.index):
        rows = [[label(name), *row] for name, row in zip(frame.index, rows, strict=True)]
        heading = ["release", *heading] if heading else []
    return Grid(enumerate([heading, *rows]))


def read_m_array(grid: Grid, options: Options) -> Records:
    """Each release becomes an animal of its own, which is not released again when it is next caught."""
    options.ledger.layout = "an m-array"
    options.refuse("an m-array", "time", "dead", "secondary", "sites", "multistate")
    options.use("layout")
    check_limit("occasions", len(grid))
    heading, rows, places = _rows(grid, options)
    cohorts, counts = _counts(heading, rows, places, bool(options.recovery))
    release, column = np.nonzero(counts)
    if not len(release):
        raise DataError("every number in the m-array is 0, so there are no animals; check that this is the right file")
    intervals = counts.shape[1] - 1
    again = np.flatnonzero(column < intervals)
    occasions = intervals + (not options.recovery)
    check_size(len(release), occasions)
    codes = np.zeros((len(release), occasions), np.uint8)
    codes[np.arange(len(release)), release] = SEEN
    records = Records(codes, lambda row: places[release[row]], counts[release, column].astype(np.float64))
    assert records.freq is not None
    records.labels = _labels(cohorts, heading[-intervals - 1 : -1], occasions)
    records.objections = dict.fromkeys(("none", "capture", "release"), _NOT_INDIVIDUALS)
    if options.recovery:
        records.recovered = np.where(column < intervals, column, -1).astype(np.int32)
        options.notes.append("The m-array was read as the dead recoveries in each interval.")
    else:
        codes[again, column[again] + 1] = SEEN
        records.freq[column < intervals - 1] *= -1
        records.objections["histories"] = "An m-array knows only an animal's last release"
        options.notes.append(
            "The m-array was read as live recaptures. Each release counts as an animal, and as a loss when it is next "
            "caught, which gives the same likelihood."
        )
    return records


def _is_count(text: str) -> bool:
    return whole(text).isdecimal() and len(whole(text)) < 10


def _is_blank(text: str) -> bool:
    return not text or text.casefold() in NOT_MADE


def _holds_counts(row: list[str]) -> bool:
    numbers = [int(whole(text)) for text in row[1:] if _is_count(text)]
    in_a_row = len(numbers) > 2 and all(later == earlier + 1 for earlier, later in pairwise(numbers))
    return bool(numbers) and not in_a_row and all(_is_count(text) or _is_blank(text) for text in row[1:])


def _rows(grid: Grid, options: Options) -> tuple[list[str], list[list[str]], list[str]]:
    """The headings, which may be none, the rows of counts filled out to one width, and the place of each."""
    rows = [grid.row(index) for index in range(len(grid))]
    places = [f"{'line' if grid.separator else 'row'} {line}" for line in grid.lines]
    if rows and re.fullmatch(r"(totals?|sum):?", next(filter(None, rows[-1])), re.IGNORECASE):
        options.notes.append(f"The totals on {places.pop()} were left out.")
        rows.pop()
    start = next((index for index, row in enumerate(rows) if _holds_counts(row)), len(rows))
    heading, body, places = rows[start - 1] if start else [], rows[start:], places[start:]
    for row, place in zip(body, places, strict=True):
        if stray := next((text for text in row[1:] if not (_is_count(text) or _is_blank(text))), None):
            raise DataError(f"{place} has {quoted(stray)}, but an m-array holds whole numbers of animals; correct it")
    if len(body) < 2:
        raise DataError(
            "an m-array has a row of whole numbers for each of two or more releases, and no text but in its first "
            "column; remove any other"
        )
    width = len(body[0])
    if [len(row) for row in body] == list(range(width, width - len(body), -1)) and width > len(body):
        lead = min(2, width - len(body) - 1)  # the cells below the diagonal were left out
        body = [[*row[:lead], *[""] * index, *row[lead:]] for index, row in enumerate(body)]
    for row, place in zip(body, places, strict=True):
        if len(row) != width:
            raise DataError(f"{place} has {counted(len(row), 'cell')}, but {places[0]} has {width}; correct it")
    if not width - 2 <= len(heading) <= width:  # a title
        return [], body, places
    return [""] * (width - len(heading)) + heading, body, places


def _counts(heading: list[str], rows: list[list[str]], places: list[str], dead: bool) -> tuple[list[str], Counts]:
    """The labels of the releases, if there are any, and the counts, whose last column is "never again"."""
    table = np.array([[int(whole(text)) if _is_count(text) else 0 for text in row] for row in rows], np.int64)
    first = [whole(row[0]) for row in rows]
    worded = not all(_is_count(text) or _is_blank(text) for text in first)
    steps = np.diff(table[:, 0])
    numbered = bool((steps == 1).all() or ((steps > 0).all() and 1900 < table[0, 0] < table[-1, 0] < 2100))
    cohorts, start, stop = first if worded or numbered else [], int(worded or numbered), table.shape[1]
    released = None
    if start < stop and table[1:, start].all():  # below the diagonal there are only zeros
        released, start = table[:, start], start + 1
    elif heading and RELEASED.fullmatch(heading[-1]):
        released, stop = table[:, -1], stop - 1
        heading.pop()
    counts = table[:, start:stop]
    if not dead and counts.shape[1] > len(rows) + 1 and not counts.diagonal().any():
        counts = counts[:, 1:]  # a column for the first occasion, on which nothing can be caught again
    if (below := np.tril(counts, -1).any(axis=1)).any():
        raise DataError(
            f"{places[int(below.argmax())]} counts animals that were met again before their release; an m-array has a "
            "row for each release, with zeros or empty cells below its diagonal"
        )
    for index, row in enumerate(rows):
        if any(text.casefold() in NOT_MADE - {"-", "."} for text in row[stop - counts.shape[1] + index : stop]):
            raise DataError(f"{places[index]} has a missing count after the release; give the number, or 0")
    lacks_never = counts.shape[1] <= len(rows) or bool(heading and re.fullmatch("(19|20)[0-9]{2}", heading[-1]))
    if lacks_never and (released is None or counts.shape[1] < len(rows)):
        raise DataError(
            "the m-array lacks its last column, of the animals that were never met again; add it, or add a first "
            "column of the numbers released"
        )
    if released is not None:
        never = released - counts.sum(axis=1)
        if (wrong := never < 0 if lacks_never else never != 0).any():
            at = int(wrong.argmax())
            raise DataError(f"{places[at]} has {released[at]} released, but counts {counts[at].sum()}; correct one")
        if lacks_never:
            counts = np.column_stack([counts, never])
            heading += ["never"] * bool(heading)
    return cohorts, counts


def _labels(cohorts: list[str], later: list[str], occasions: int) -> list[str] | None:
    """Those of the occasions, from the rows' labels and then from the headings of the later columns."""
    more = occasions - len(cohorts)
    if cohorts and all(map(str.isdecimal, cohorts)):
        return [*cohorts, *(str(int(cohorts[-1]) + step + 1) for step in range(more))]
    labels = [*cohorts, *later[len(later) - more :]]
    return labels if len(set(labels)) == len(labels) == occasions and all(labels) else None
