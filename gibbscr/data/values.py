"""Deciding whether a column holds numbers or labels, and reading it as such."""

import re
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.columns import Column, Table, match_name, need_name
from gibbscr.data.options import Options
from gibbscr.data.wording import flag, listed, quoted
from gibbscr.errors import DataError

Values: TypeAlias = "NDArray[np.float64] | pd.Categorical[Any]"

MISSING = frozenset(
    ["", ".", "-", "?", "na", "n/a", "#n/a", "nan", "nd", "null", "<na>", "#div/0!", "#value!", "#ref!"]
)
"""What stands for a missing number. Among labels only an empty cell is missing, since NA may be a species."""

_MISSING_CODES = (-9, -99, -999, -9999, 999, 9999)
_MOST_CODES = 8
"""More kinds of word than this among numbers are not codes for a missing value."""

ALWAYS_FACTORS = ("species", "group")
_CODE = re.compile(r"0[0-9]+|[0-9]{16,}")  # a number would lose the zeros, or the last digits
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
        rf"|(?P<grouped>[1-9][0-9]{{0,2}}(?:[{other} '\xa0\u202f][0-9]{{3}})+(?:[{mark}][0-9]+)?))"
    )
    for mark, other in (".,", ",.")
}


def number(text: str, mark: str = ".") -> float:
    """The finite number that a text spells with this decimal mark, or else NaN."""
    text = text.replace("\u2212", "-")
    found = _NUMBER[mark].fullmatch(text)
    if not found:
        return np.nan
    if found["grouped"]:
        text = re.sub(rf"[^-0-9{mark}]", "", text)
    value = float(text.replace(",", "."))
    return value if abs(value) < np.inf else np.nan


def _is_word(text: str, mark: str) -> bool:
    return text.casefold() not in MISSING and bool(np.isnan(number(text, mark)))


def sorted_levels(levels: Sequence[str]) -> list[str]:
    """Numbers sort as numbers, and anything else as text."""
    if any(np.isnan(number(level)) for level in levels):
        return sorted(levels)
    return sorted(levels, key=lambda level: (number(level), level))


def as_factor(column: Column, order: Sequence[str] | None = None) -> Any:
    present = [level for level in column.levels if level]
    levels = pd.Index(order or (present if column.kind == "factor" else sorted_levels(present)), dtype=str)
    return pd.Categorical.from_codes(column.spread(levels.get_indexer(pd.Index(column.levels, dtype=str))), levels)


def series_member(name: str) -> tuple[str, int] | None:
    """The stem and the number of a heading such as mass2, mass_1981 or pm10.2."""
    found = re.fullmatch(r"(.*[^0-9._ ])[._ ]?([0-9]{1,9})|(.*[0-9])[._ ]([0-9]{1,9})", name[:200])
    return (found[1] or found[3], int(found[2] or found[4])) if found else None


def without_missing(column: Column, options: Options) -> Column:
    """The column with empty cells for the user's own codes of a missing value. -99 stands for -99.0 too."""
    if not options.missing:
        return column
    numbers = set(map(number, options.missing)) - {np.nan}
    gone = [text in options.missing or number(text.replace(",", ".")) in numbers for text in column.levels]
    if any(gone):
        options.use("missing")
    return column.recoded(["" if out else text for out, text in zip(gone, column.levels, strict=True)])


def frequency_column(table: Table, options: Options) -> Column | None:
    """The column that counts animals. `--freq 1` says that there is none."""
    options.use("freq")
    if options.freq is None:
        return table.get("freq")
    return None if options.freq == "1" else table.need(options.freq, "--freq")


def decoded(values: NDArray[np.float64], levels: tuple[str, ...] | None) -> Values:
    """A column of a varying covariate: its numbers, or the factor whose levels they count."""
    if levels is None:
        return values
    codes: Any = np.nan_to_num(values, nan=-1).astype(np.int32)
    return pd.Categorical.from_codes(codes, pd.Index(levels, dtype=str)).remove_unused_categories()


class Unusable(DataError):
    """A column that cannot be read. It stops the work only if something needs it."""


class Interpreter:
    """Reads the columns of one table, which share a decimal mark."""

    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.options = table, options
        self.columns = list(table.columns)

    def numbers(self, column: Column) -> NDArray[np.float64]:
        """A number for each level: NaN where it is missing or is not a number."""
        if column.kind == "number":
            return np.array([number(level) for level in column.levels])
        if self.options.decimal and any(re.search("[.,][0-9]", level) for level in column.levels):
            self.options.use("decimal")
        readings = self._readings(column.levels)
        mark = next(iter(readings))
        if len(readings) == 2:
            point, comma = readings["."], readings[","]
            if unread := np.isnan(point).sum() - np.isnan(comma).sum():
                mark = "," if unread > 0 else "."
            elif (row := column.find((point != comma) & ~(np.isnan(point) & np.isnan(comma)))) is not None:
                mark = self._settle(column, row)
        values, separator = readings[mark], "," if mark == "." else "."
        if (
            row := column.find(np.array([separator in text for text in column.levels]) & ~np.isnan(values))
        ) is not None:
            self.options.notes.append(
                f"In {quoted(column.name)}, {separator!r} separates thousands: {quoted(column.at(row))} on "
                f"{self.table.where(row)} is {label(values[column.codes[row]])}."
            )
        return values

    def _readings(self, levels: Sequence[str]) -> dict[str, NDArray[np.float64]]:
        marks = self.options.decimal or ".,"
        if marks == ".," and not any("," in level or level[-4:-3] == "." for level in levels):
            marks = "."
        return {mark: np.array([number(level, mark) for level in levels]) for mark in marks}

    @cached_property
    def _marks_shown(self) -> set[str]:
        """The decimal marks of the columns that are numbers by one mark and not by the other."""
        fits = ({mark for mark in ".," if not column.share(partial(_is_word, mark=mark))} for column in self.columns)
        return {marks.pop() for marks in fits if len(marks) == 1}

    def _settle(self, column: Column, row: int) -> str:
        """Whether 1,234 or 1.234 is about one or about a thousand, going by the rest of the table."""
        text = column.at(row)
        mark = "," if "," in text else "."
        shown = self._marks_shown
        usual = mark == "." or self.table.separator == ";"
        mixed = np.isnan(number(text, ".")) or np.isnan(number(text, ","))
        if not mixed and (shown == {mark} or (not shown and usual)):
            return mark
        raise Unusable(
            f"{self.table.where(row)} has {quoted(text)} in the column {quoted(column.name)}, where {mark!r} may "
            "mark decimals or thousands; say which is the decimal mark, with --decimal . or --decimal ,"
        )

    def counts(self, column: Column) -> NDArray[np.float64]:
        """A whole number for each row."""
        values = self.numbers(column)
        if (row := column.find(values != np.round(values))) is not None:
            raise DataError(
                f"{self.table.where(row)} has the frequency {quoted(column.at(row))}; "
                "it must be a whole number of animals, negative for losses on capture"
            )
        return column.spread(values)

    def values(self, column: Column, *, codes_likely: bool = True) -> Values:
        """Numbers if that is all that the column holds, and otherwise a factor."""
        column = without_missing(column, self.options)
        if column.kind == "factor" or (column.kind == "text" and any(map(_CODE.fullmatch, column.levels))):
            return as_factor(column)
        values = self.numbers(column)
        numeric = ~np.isnan(values)
        words = ~numeric & np.array([level.casefold() not in MISSING for level in column.levels])
        row = column.find(words)
        if row is None:
            self._warn_of_missing_code(column, values)
            return column.spread(values)
        if numeric.sum() >= words.sum():
            fault = f"{self.table.where(row)} has {quoted(column.at(row))} among the numbers in {quoted(column.name)}"
            measured = numeric.sum() >= 10 or (values[numeric] % 1 != 0).any() or column.kind == "number"
            if measured or not codes_likely:
                strays = [text for text, word in zip(column.levels, words, strict=True) if word]
                cures = ["correct the cell or empty it"]
                if len(strays) <= _MOST_CODES:
                    cures.append(
                        f"or take such cells as missing with {flag('missing', *self.options.missing, *strays)}"
                    )
                if codes_likely:
                    cures.append(
                        f"or take the column as labels with {flag('factors', *self.options.factors, column.name)}"
                    )
                raise Unusable(f"{fault}; {' '.join(cures)}")
            self.options.notes.append(f"Since {fault}, that column is a factor.")
        return as_factor(column)

    def _warn_of_missing_code(self, column: Column, values: NDArray[np.float64]) -> None:
        codes = np.isin(values, _MISSING_CODES)
        others = abs(values[~codes & ~np.isnan(values)])
        odd = codes & ((values < 0) & ~(values[~codes] < 0).any() | (abs(values) > 5 * others.max(initial=0)))
        if len(others) and (row := column.find(odd)) is not None:
            cure = flag("missing", *self.options.missing, column.at(row))
            self.options.warn(
                f"{self.table.where(row).capitalize()} has {column.at(row)} in {quoted(column.name)}, which was read "
                f"as a measurement. If it means missing, add {cure}"
            )

    def _named(self, name: str, option: str) -> list[str]:
        """The column of this name, or the series of columns with this stem."""
        names = self.table.names
        series = [other for other in names if (series_member(other) or [""])[0] == name]
        if match_name(name, names) is None and (series or name in self.options.elsewhere):
            return series
        return [need_name(name, names, option)]

    def covariates(self, orders: dict[str, list[str]]) -> tuple[dict[str, Values], dict[str, str]]:
        """The columns that are still in the table, and why any of them cannot be used."""
        ordered = {found: levels for name, levels in orders.items() for found in self._named(name, "--groups")}
        factors = {found for name in self.options.factors for found in self._named(name, "--factors")}
        self.options.use(*["groups"] * bool(ordered), *["factors"] * bool(factors))
        usable: dict[str, Values] = {}
        unusable = dict(self.table.unusable)
        for column in self.table.columns:
            column = without_missing(column, self.options)
            if column.name in ordered:
                usable[column.name] = self._in_order(column, ordered[column.name])
            elif column.name in factors or match_name(column.name, ALWAYS_FACTORS):
                usable[column.name] = as_factor(column)
            else:
                try:
                    usable[column.name] = self.values(column)
                except Unusable as error:
                    unusable[column.name] = error.args[0]
                    self.options.notes.append(f"No formula can use {quoted(column.name)}: {error.args[0]}")
        return usable, unusable

    def _in_order(self, column: Column, order: list[str]) -> pd.Categorical:
        known = dict.fromkeys(order)
        if (row := column.find([level != "" and level not in known for level in column.levels])) is not None:
            raise DataError(
                f"{self.table.where(row)} has {quoted(column.at(row))} in the column {quoted(column.name)}, but "
                f"--groups gives only {listed(known)}; give every level as the file spells it"
            )
        return as_factor(column, list(known))


def label(value: Any) -> str:
    """A value as a spreadsheet would show it, with all its digits: 7 and not 7.0."""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating):
        return str(int(value)) if float(value).is_integer() and abs(float(value)) < 1e15 else str(value)
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
