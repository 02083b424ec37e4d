"""Columns of text, and the tables that they make."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from gibbscr.data.wording import listed, quoted
from gibbscr.errors import DataError

Where = Callable[[int], str]
"""The place of a row in the user's terms, such as "line 12"."""


def among(where: Where, rows: NDArray[np.intp]) -> Where:
    """The places of some of the rows."""
    return lambda row: where(int(rows[row]))


@dataclass
class Column:
    """Row i holds `levels[codes[i]]`. An empty text is a missing value."""

    name: str
    levels: list[str]
    codes: NDArray[np.int32]
    kind: Literal["text", "number", "factor"] = "text"
    """What its source says that it is. A factor's levels are in the user's order."""

    def spread(self, by_level: Any) -> NDArray[Any]:
        """A value for each row, from one for each level."""
        values: NDArray[Any] = np.asarray(by_level)[self.codes]
        return values

    def find(self, by_level: Any) -> int | None:
        """The first row whose level is marked."""
        rows = self.spread(np.asarray(by_level, bool))
        return int(rows.argmax()) if rows.any() else None

    def share(self, test: Callable[[str], Any]) -> float:
        """The share of the filled cells that pass a test, judged by the first thousand rows."""
        codes, counts = np.unique(self.codes[:1000], return_counts=True)
        filled = [(self.levels[code], count) for code, count in zip(codes, counts, strict=True) if self.levels[code]]
        return float(sum(count for text, count in filled if test(text)) / max(1, sum(count for _, count in filled)))

    def at(self, row: int) -> str:
        return self.levels[self.codes[row]]

    def take(self, rows: NDArray[np.intp]) -> "Column":
        """These rows, with only the levels that they have."""
        present, codes = np.unique(self.codes[rows], return_inverse=True)
        return Column(self.name, [self.levels[code] for code in present], codes.astype(np.int32), self.kind)

    def differs(self, other: "Column") -> bool:
        """Whether some row has different texts in the two columns, neither of them empty."""
        one, two = (column.spread(np.array(column.levels, object)) for column in (self, other))
        return bool(((one != two) & (one != "") & (two != "")).any())

    def recoded(self, texts: Sequence[str]) -> "Column":
        """The column with a new text for each level. Levels that become the same are merged."""
        places = {text: index for index, text in enumerate(dict.fromkeys(texts))}
        codes = self.spread(np.array([places[text] for text in texts], np.int32))
        return Column(self.name, list(places), codes, self.kind)


@dataclass
class Table:
    columns: list[Column]
    where: Where
    named: bool = True
    """Whether the names are the user's own, and not made up for want of a header."""
    separator: str = ""
    unusable: dict[str, str] = field(default_factory=dict)
    """The columns that were left out, and why."""

    def __len__(self) -> int:
        return len(self.columns[0].codes)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def get(self, name: str) -> Column | None:
        found = match_name(name, self.names)
        return None if found is None else self.columns[self.names.index(found)]

    def need(self, name: str, option: str) -> Column:
        if name in self.unusable:
            raise DataError(self.unusable[name])
        return self.columns[self.names.index(need_name(name, self.names, option))]

    def keep(self, rows: NDArray[np.intp]) -> None:
        self.columns, self.where = [column.take(rows) for column in self.columns], among(self.where, rows)

    def drop(self, columns: Iterable[Column | None]) -> None:
        gone = {id(column) for column in columns}
        self.columns = [column for column in self.columns if id(column) not in gone]


def match_name(name: str, names: Sequence[str]) -> str | None:
    """The name as the file spells it, in whatever case."""
    if name in names:
        return name
    alike = [other for other in names if other.casefold() == name.casefold()]
    if len(alike) > 1:
        raise DataError(f"the columns {listed(alike)} could each be {quoted(name)}; rename all but one")
    return alike[0] if alike else None


def need_name(name: str, names: Sequence[str], option: str) -> str:
    found = match_name(name, names)
    if found is None:
        raise DataError(
            f"{option} names {quoted(name)}, but there is no such column; there are: {listed(names, 30) or 'none'}"
        )
    return found


def side_by_side(name: str, first: Column, second: Column, between: str = " ") -> Column:
    """One column whose cells hold the texts of two."""
    pairs, codes = np.unique(np.column_stack([first.codes, second.codes]), axis=0, return_inverse=True)
    texts = [f"{first.levels[left]}{between}{second.levels[right]}".strip() for left, right in pairs.tolist()]
    return Column(name, texts, codes.ravel().astype(np.int32)).recoded(texts)
