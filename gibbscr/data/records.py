"""Histories as every reader hands them over, before the design of the study is applied."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.columns import Column, Where
from gibbscr.data.limits import LIMITS, check_limit
from gibbscr.data.options import Options
from gibbscr.data.values import MISSING, Values
from gibbscr.data.wording import quoted
from gibbscr.errors import DataError

UNSEEN, SEEN, NO_EFFORT, INVALID = 0, 1, 2, 3
HISTORY = re.compile(r"'?[01.]+")

_CELL = re.compile(r"([01])(?:[.,]0+(?:[eE]\+?0+)?)?")
_CHARACTERS = np.full(256, INVALID, np.uint8)
_CHARACTERS[list(b"01.")] = UNSEEN, SEEN, NO_EFFORT
_STATES = "this looks like multistate data or counts, and only 0 (not caught), 1 (caught) and . (no effort) can be read"


@dataclass
class Records:
    codes: NDArray[np.uint8]
    """(R, C) UNSEEN, SEEN or NO_EFFORT."""
    where: Where
    freq: NDArray[np.float64] | None = None
    """(R,) whole numbers: negative for losses, and perhaps zero. None for one animal a row."""
    labels: list[str] | None = None
    intervals: NDArray[np.float64] | None = None
    ids: NDArray[np.str_] | None = None
    covariates: dict[str, Values] = field(default_factory=dict)
    conflicts: dict[str, str] = field(default_factory=dict)

    def keep(self, rows: NDArray[np.intp]) -> None:
        where = self.where
        check_size(len(rows), self.codes.shape[1])
        self.codes, self.where = self.codes[rows], lambda row: where(int(rows[row]))
        self.freq = None if self.freq is None else self.freq[rows]
        self.ids = None if self.ids is None else self.ids[rows]
        self.covariates = {name: values[rows] for name, values in self.covariates.items()}

    def set_groups(self, counts: NDArray[np.float64], groups: dict[str, list[str]]) -> None:
        """Make a row for each group that has animals, from (R, G) counts and each factor's level in each group."""
        wanted = counts != 0
        wanted[:, 0] |= ~wanted.any(axis=1)  # records without animals are counted when they are dropped
        rows, group = np.nonzero(wanted)
        if len(rows) > len(counts):
            self.ids = None
        self.keep(rows)
        self.freq = counts[rows, group]
        factors: dict[str, Values] = {}
        for name, levels in groups.items():
            if name in self.covariates or name in self.conflicts:
                raise DataError(f"{quoted(name)} names both the groups and a covariate; rename one")
            codes, distinct = pd.factorize(pd.Index(levels, dtype=str))
            factors[name] = pd.Categorical.from_codes(codes[group], distinct)
        self.covariates = factors | self.covariates


def check_size(rows: int, columns: int) -> None:
    check_limit("rows", rows)
    # Live-dead pairs take two columns for an occasion.
    if columns > 2 * LIMITS["occasions"]:
        check_limit("occasions", columns)
    check_limit("cells", rows * columns)


def is_capture(text: str) -> bool:
    """Whether a text can be a cell of a 0/1 matrix."""
    return text in (".", "NA") or _CELL.fullmatch(text) is not None


def from_histories(column: Column, where: Where) -> NDArray[np.uint8]:
    texts = [level.removeprefix("'") for level in column.levels]
    if (row := column.find([not HISTORY.fullmatch(level) for level in column.levels])) is not None:
        text = column.at(row)
        if not text:
            cure = "fill it in, or remove the row"
        elif re.fullmatch(r"[0-9][.,]?[0-9]*[eE]\+[0-9]+", text):
            cure = "a spreadsheet has turned it into a number; go back to the original, and import the column as text"
        elif re.fullmatch(r"[0-9A-Za-z.]+", text) and (re.search("[0-9]", text) or text.isupper()):
            cure = f"unless that is a typing error, {_STATES}"
        else:
            cure = "a history holds only 0, 1 and ."
        raise DataError(f"{where(row)} has " + (f"the history {quoted(text)}" if text else "no history") + f"; {cure}")
    lengths = np.array([len(text) for text in texts])
    votes = np.bincount(column.spread(lengths))
    usual = len(votes) - 1 - int(votes[::-1].argmax())
    if (row := column.find(lengths != usual)) is not None:
        raise DataError(
            f"{where(row)} has the history {quoted(column.at(row))}, of length {lengths[column.codes[row]]}, but "
            f"{where(column.find(lengths == usual) or 0)} has one of length {usual}. All must be equally long; a "
            "spreadsheet may have eaten the leading zeros, so import the column as text"
        )
    check_size(len(column.codes), usual)
    characters = np.frombuffer(
        "".join(text[:usual].ljust(usual) for text in texts).encode("ascii", "replace"), np.uint8
    )
    return column.spread(_CHARACTERS[characters].reshape(-1, usual))


def from_cells(columns: Sequence[Column], where: Where, options: Options) -> NDArray[np.uint8]:
    check_size(len(columns[0].codes), len(columns))
    codes = np.column_stack([column.spread(_cell_codes(column)) for column in columns])
    if (codes == INVALID).any():
        row, index = map(int, np.unravel_index((codes == INVALID).argmax(), codes.shape))
        text, place = columns[index].at(row), f"in the column {quoted(columns[index].name)}"
        if not text:
            raise DataError(
                f"{where(row)} has an empty cell {place}; write 0 if the animal was not caught, "
                "or . if it could not have been"
            )
        raise DataError(
            f"{where(row)} has {quoted(text)} {place}; unless that is a typing error, {_STATES}. "
            "If the column is not an occasion, name those that are with --histories FIRST:LAST, under a header"
        )
    if any(level not in (".", "") and level.casefold() in MISSING for c in columns for level in c.levels) or any(
        "" in column.levels for column in columns
    ):
        options.notes.append("Missing cells in the histories are occasions on which the animal could not be seen.")
    return codes


def _cell_codes(column: Column) -> NDArray[np.uint8]:
    missing = {".", "na", "nan", *([""] if column.kind == "number" else [])}
    codes = [
        int(found[1]) if (found := _CELL.fullmatch(level)) else NO_EFFORT if level.casefold() in missing else INVALID
        for level in column.levels
    ]
    return np.array(codes, np.uint8)


def check_ids(column: Column, where: Where, options: Options) -> None:
    """Refuse ids that would merge animals, and point out those that may split one."""
    if (row := column.find([not level for level in column.levels])) is not None:
        raise DataError(f"{where(row)} has no id in the column {quoted(column.name)}; fill it in, or remove the row")
    check_limit("characters in an id", max(map(len, column.levels)), f"check the column {quoted(column.name)}")
    rounded = re.compile(r"[0-9][.,][0-9]+[eE]\+[0-9]+")
    if (row := column.find([bool(rounded.fullmatch(level)) for level in column.levels])) is not None:
        raise DataError(
            f"{where(row)} has the id {quoted(column.at(row))}, which has been rounded to a number, perhaps by a "
            "spreadsheet, so that different animals may share it; import the column as text"
        )
    if (row := column.find([level.casefold() in MISSING for level in column.levels])) is not None:
        options.notes.append(f"The id {quoted(column.at(row))} on {where(row)} is one animal, not a missing value.")
    note_lookalikes(column.levels, "ids", options)


def note_lookalikes(levels: Sequence[str], what: str, options: Options) -> None:
    seen: dict[str, str] = {}
    for level in levels:
        if (other := seen.setdefault(level.casefold().lstrip("0"), level)) != level:
            options.notes.append(f"{quoted(other)} and {quoted(level)} are different {what}.")
            return
