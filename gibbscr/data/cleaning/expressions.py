"""Tests on the rows of a table, such as `species == 'wren' & year >= 2011`. They are parsed, and never run as code."""

from collections.abc import Callable, Mapping
from datetime import date
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbscr.data.cleaning.labels import likeness
from gibbscr.data.columns import Column, Table, Where, among, match_name
from gibbscr.data.dates import is_dated, read_dates, readings
from gibbscr.data.limits import check_limit
from gibbscr.data.options import Options, as_name
from gibbscr.data.symbols import NO, YES
from gibbscr.data.values import MISSING, Interpreter, number, without_missing
from gibbscr.data.wording import listed, quoted
from gibbscr.errors import DataError, GibbscrError
from gibbscr.syntax import Node, parse

Floats = NDArray[np.float64]
Truth = NDArray[np.bool_]

_ORDER: dict[str, Any] = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_ARITHMETIC: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_FUNCTIONS: dict[str, Any] = {"abs": np.abs, "log": np.log, "sqrt": np.sqrt, "floor": np.floor, "I": np.positive}
_DATE_PARTS = ("year", "month", "day")


def read_test(text: str, option: str) -> Node:
    try:
        return parse(text)
    except GibbscrError as error:
        raise DataError(
            f"cannot read the test {quoted(text)} of {option}: {error.args[0].rstrip('.')}. "
            "Compare with ==, join with & or |, and put a name that has spaces in `backticks`"
        ) from None


def conditions(test: Node) -> list[Node]:
    """The parts of a test that must all hold."""
    if test.kind == "brackets" or test.is_op("&", "&&"):
        return [part for arg in test.args for part in conditions(arg)]
    return [test]


class Tester:
    """A missing value equals nothing, differs from everything, and is neither less nor more than a number."""

    def __init__(self, columns: Mapping[str, Column], rows: int, where: Where, option: str, options: Options) -> None:
        self.columns, self.rows, self.where, self.option, self.options = columns, rows, where, option, options
        self.interpreter = Interpreter(Table(list(columns.values()), where), options)
        self.steps = 0
        self.undecided = np.zeros(rows, bool)
        """The rows in which a missing value was held against a limit."""

    def __call__(self, test: Node) -> Truth:
        """Which rows meet a test. A list of labels is one step, however long."""
        self.steps += self.rows * sum(node.kind != "string" for node in test.walk())
        check_limit("steps of a test, over all rows", self.steps, "shorten the test, or list the values in --join")
        return self.holds(test)

    def holds(self, node: Node) -> Truth:
        args = node.args
        if node.kind == "brackets":
            return self.holds(args[0])
        if node.kind == "op" and node.text == "!":
            return ~self.holds(args[0])
        if node.is_op("&", "&&", "|", "||"):
            left, right = map(self.holds, args)
            return left & right if "&" in node.text else left | right
        if node.is_op("==", "!="):
            left_is_constant = not args[0].names()
            return self._equal(*args[:: -1 if left_is_constant else 1]) ^ (node.text == "!=")
        if node.is_op("%in%"):
            return self._among(args[0], self._constants(args[1]))
        if node.is_op(*_ORDER):
            one, other = (self._numbers(arg) for arg in args)
            self.undecided |= np.isnan(one) | np.isnan(other)
            found: Truth = _ORDER[node.text](one, other)
            return found
        if (node.kind, node.text, len(args)) == ("call", "is.na", 1) and args[0].kind == "name":
            column = self._column(args[0])
            return column.spread([text.casefold() in MISSING for text in column.levels])
        values = self._numbers(node)
        if not np.isin(values[~np.isnan(values)], (0, 1)).all():
            raise DataError(f"{node} in {self.option} is not true or false; compare it with something, as in x > 0")
        return np.equal(values, 1)

    def _column(self, node: Node) -> Column:
        if (name := match_name(as_name(node.text), list(self.columns))) is None:
            raise DataError(
                f"{self.option} names {quoted(node.text)}, but the columns are {listed(self.columns, 30) or 'none'}; "
                f"if it is a value, put it in quotes, as in {node.text!r}"
            )
        return self.columns[name] if self.option == "--dead" else without_missing(self.columns[name], self.options)

    def _constants(self, node: Node) -> list[Node]:
        if node.kind == "brackets" or (node.kind, node.text) == ("call", "c"):
            return [value for arg in node.args for value in self._constants(arg)]
        if node.names():
            raise DataError(f"%in% in {self.option} takes values, as in c('wren', 'robin') or 2011:2015, not {node}")
        return [node]

    def _equal(self, subject: Node, other: Node) -> Truth:
        if not other.names():
            return self._among(subject, [other])
        if subject.kind == other.kind == "name":
            one, two = (c.spread(np.array(c.levels, object)) for c in map(self._column, (subject, other)))
            if not _is_numeric(self._column(subject)):
                return np.equal(one, two) & (one != "")
        return np.equal(self._numbers(subject), self._numbers(other))

    def _among(self, subject: Node, values: list[Node]) -> Truth:
        dated = subject.kind == "name" and is_dated(self._column(subject))
        is_label = [
            value.kind == "string" and subject.kind == "name" and not (dated and all(readings(value.text)))
            for value in values
        ]
        texts = [as_name(value.text) for value in compress(values, is_label)]
        found = self._spells(subject, texts) if texts else np.zeros(self.rows, bool)
        numbers = np.zeros(0) if all(is_label) else self._numbers(subject)
        for value in compress(values, np.logical_not(is_label)):
            if value.is_op(":"):
                least, most = (self._numbers(arg) for arg in value.args)
                found |= (numbers >= least) & (numbers <= most) & (np.floor(numbers - least) == numbers - least)
            else:
                found |= numbers == self._numbers(value)
        return found

    def _spells(self, subject: Node, texts: list[str]) -> Truth:
        column, wanted = self._column(subject), set(texts)
        if wanted & set(self.options.missing):
            column = self.columns[column.name]
        likenesses, start = set(map(likeness, wanted)), f"{self.option} tests for "
        alike = [level for level in column.levels if level not in wanted and likeness(level) in likenesses]
        if absent := sorted(wanted - set(column.levels)):
            has = listed(alike or column.levels)
            self.options.warn(f"{start}{listed(map(quoted, absent))}, but the column {quoted(column.name)} has {has}.")
        elif alike:
            also = listed(map(quoted, alike))
            self.options.warn(f"{start}{listed(map(quoted, texts))}, but {quoted(column.name)} also has {also}.")
        return column.spread([level in wanted for level in column.levels])

    def _numbers(self, node: Node) -> Floats:
        """Dates are numbers of days."""
        args = node.args
        if node.kind == "name":
            return self._column_numbers(self._column(node))
        if node.kind in ("number", "string"):
            return np.full(self.rows, self._constant(node))
        if node.kind == "brackets":
            return self._numbers(args[0])
        if node.kind == "call" and len(args) == 1 and node.text in _DATE_PARTS and args[0].kind == "name":
            return self._dates(self._column(args[0]), lambda day: getattr(day, node.text), node.text == "year")
        with np.errstate(all="ignore"):
            if node.kind == "call" and len(args) == 1 and node.text in _FUNCTIONS:
                return np.asarray(_FUNCTIONS[node.text](self._numbers(args[0])))
            if node.kind == "op" and node.text in _ARITHMETIC:
                left = self._numbers(args[0]) if len(args) == 2 else 0.0
                return np.asarray(_ARITHMETIC[node.text](left, self._numbers(args[-1])))
        if node.kind == "op" and node.text != ":":
            return self.holds(node).astype(np.float64)
        known = ", ".join(["is.na", *_DATE_PARTS, *_FUNCTIONS])
        raise DataError(f"{self.option} cannot work out {node}. Its functions are {known}, each of one column")

    def _constant(self, node: Node) -> float:
        day, other = readings(node.text) if node.kind == "string" else (None, None)
        value = {"TRUE": 1.0, "FALSE": 0.0}.get(node.text, number(node.text))
        if day and day == other:
            return day.toordinal()
        if np.isnan(value):
            raise DataError(f"{node} in {self.option} is neither a number nor a date such as '2024-01-31'")
        return value

    def _column_numbers(self, column: Column) -> Floats:
        if not _is_numeric(column) and is_dated(column):
            return self._dates(column, date.toordinal, False)
        words = [1.0 if text.casefold() in YES else 0.0 if text.casefold() in NO else np.nan for text in column.levels]
        values = np.where(np.isnan(words), self.interpreter.numbers(column), words)
        if np.isnan(values).all() and any(text.casefold() not in MISSING for text in column.levels):
            raise DataError(
                f"the column {quoted(column.name)} holds labels ({listed(column.levels, 5)}), so {self.option} can "
                f"only compare it by == or != with a label in quotes, such as {max(column.levels)!r}"
            )
        return column.spread(values)

    def _dates(self, column: Column, part: Callable[[date], int], years_only: bool) -> Floats:
        rows = np.flatnonzero(column.spread([text.casefold() not in MISSING for text in column.levels]))
        values, filled = np.full(self.rows, np.nan), column.take(rows)
        dates, _ = read_dates(filled, among(self.where, rows), years_only=years_only)
        values[rows] = filled.spread([part(day) for day in dates])
        return values


def _is_numeric(column: Column) -> bool:
    return column.share(lambda text: not np.isnan(number(text.replace(",", ".")))) > 0.5
