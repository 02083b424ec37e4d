"""The part of R's syntax in which R, JAGS and WinBUGS write data. Nothing is evaluated."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbscr.data.limits import check_limit
from gibbscr.data.readers.printed import data_as_typed
from gibbscr.data.tables.text import line_at, pieces
from gibbscr.data.wording import quoted
from gibbscr.errors import DataError

_GAP = r"(?:\s++|#[^\n]*+)*+"
_STRING = r""""(?:[^"\\]|\\.)*+"|'[^']*+'|`[^`]*+`"""
_NAME = rf"{_STRING}|[^\W\d][\w.]*+|\.[A-Za-z][\w.]*+"
_NUMBER = r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
_SKIP = re.compile(_GAP)
_ASSIGNMENT = re.compile(rf"({_NAME})\s*+(?:<-|=)")
_CALL = re.compile(r"(list|structure|c|as\.integer|as\.numeric|matrix|array|rep|rbind|cbind|integer|numeric)\s*+\(")
_ATOM = re.compile(rf"({_NUMBER})(L?)(?:\s*:\s*([-+]?[0-9]+)L?)?|({_STRING})|(NA\w*|NaN|-?Inf|TRUE|FALSE|NULL|T|F)\b")
_PLAIN = rf"(?:{_NUMBER}L?|NA)(?=\s*+[,)])"
_PLAIN_NUMBERS = re.compile(rf"{_PLAIN}(?:\s*+,\s*+{_PLAIN})*+", re.ASCII)
_START = re.compile(
    rf"{_GAP}(?:list\s*+\(|(?:{_NAME})\s*+(?:<-|=\s*+(?:structure|list|c|matrix|array)\s*+\(|=\s*+{_NUMBER}L?\s*+[;\n]\s*+(?:{_NAME})\s*+=)|structure\s*+\()"
)
_WORDS = {"TRUE": 1.0, "T": 1.0, "FALSE": 0.0, "F": 0.0, "Inf": np.inf, "-Inf": -np.inf}
_ARGUMENTS = {
    "matrix": ("data", "nrow", "ncol", "byrow", "dimnames"),
    "array": ("data", "dim", "dimnames"),
    "rep": ("x", "times", "each"),
}
_ATTRIBUTES = {".Dim": "dim", ".Dimnames": "dimnames", ".Label": "levels", ".Names": "names"}


@dataclass
class Value:
    """A vector, or a list of values with their names, and its attributes."""

    vector: NDArray[Any] | None = None
    items: list[tuple[str, "Value"]] = field(default_factory=list)
    attributes: dict[str, "Value"] = field(default_factory=dict)
    from_r: bool = False
    """Whether it is written in a way that only R knows: 3L, 1:3 or `dim =`."""
    from_bugs: bool = False
    """Whether its contents are called `.Data`, as WinBUGS demands."""


def is_r_syntax(text: str) -> bool:
    return _START.match(data_as_typed(text)) is not None


class Parser:
    def __init__(self, text: str) -> None:
        self.text, self.position, self.cells = text, 0, 0

    def statements(self) -> list[tuple[str, Value]]:
        """Each value at the top level, with the name that it is assigned to, if any."""
        found = []
        while self._skip() < len(self.text):
            found.append(self._named(0))
            self._take(";")
        return found

    def _skip(self) -> int:
        self._match(_SKIP, skip=False)
        return self.position

    def _match(self, pattern: re.Pattern[str], *, skip: bool = True) -> re.Match[str] | None:
        found = pattern.match(self.text, self._skip() if skip else self.position)
        if found:
            self.position = found.end()
        return found

    def _take(self, mark: str) -> bool:
        there = self.text.startswith(mark, self._skip())
        self.position += there
        return there

    def _fail(self, expected: str) -> DataError:
        found = self.text[self.position : self.position + 20].split("\n")[0]
        return DataError(
            f"line {line_at(self.text, self.position)} "
            + (f"has {quoted(found)}" if found else "ends")
            + f" where {expected} should be; only data as WinBUGS's list(...) or R's dump() write them can be read"
        )

    def _count(self, cells: float) -> None:
        self.cells += int(min(cells, 1e18))
        check_limit("cells", self.cells)
        check_limit("values made by ranges and repeats", self.cells - len(self.text))

    def _named(self, depth: int) -> tuple[str, Value]:
        name = self._match(_ASSIGNMENT)
        return name[1].strip("\"'`") if name else "", self._value(depth)

    def _value(self, depth: int) -> Value:
        if depth > 20:
            raise self._fail("a less deeply nested value")
        if call := self._match(_CALL):
            plain = self._match(_PLAIN_NUMBERS) if call[1] == "c" else None
            items = [("", self._plain_numbers(plain[0]))] if plain else []
            while not self._take(")"):
                if items and not self._take(","):
                    raise self._fail("a comma or )")
                items.append(self._named(depth + 1))
            return self._call(call[1], items)
        atom = self._match(_ATOM)
        if atom is None:
            raise self._fail("a value")
        number, integer, last, string, word = atom.groups()
        self._count(1)
        if last:
            start, stop = float(number), float(last)
            self._count(abs(stop - start) if np.isfinite([start, stop]).all() else np.inf)
            return Value(start + np.sign(stop - start) * np.arange(int(abs(stop - start)) + 1), from_r=True)
        if string:
            return Value(np.array([re.sub(r"\\([\"\\])", r"\1", string[1:-1])], object))
        if word:
            return Value(np.array([] if word == "NULL" else [_WORDS.get(word, np.nan)]))
        return Value(np.array([float(number)]), from_r=bool(integer))

    def _plain_numbers(self, body: str) -> Value:
        """The quick way through a long run of numbers."""
        self._count(body.count(",") + 1)
        numbers = pieces(body.replace("L", "").replace("NA", "nan"), ",")
        return Value(np.fromiter(map(float, numbers), np.float64), from_r="L" in body)

    def _call(self, function: str, items: list[tuple[str, Value]]) -> Value:
        if function == "list":
            return Value(items=items)
        if function == "structure" and items:
            items.sort(key=lambda item: item[0] not in ("", ".Data"))
            (name, value), attributes = items[0], items[1:]
            value.attributes = {_ATTRIBUTES.get(key, key): attribute for key, attribute in attributes}
            value.from_bugs = name == ".Data"
            value.from_r |= any(key == "dim" or attribute.from_r for key, attribute in attributes)
            return value
        if function in _ARGUMENTS:
            return self._built(function, self._arguments(function, items))
        vectors = [value.vector for _, value in items if value.vector is not None]
        if len(vectors) < len(items) or not items:
            raise self._fail("a vector of numbers or text")
        if function in ("integer", "numeric"):
            return Value(np.zeros(self._size(items[0][1])))
        if function in ("rbind", "cbind"):
            if len(set(map(len, vectors))) > 1 or any("dim" in value.attributes for _, value in items):
                raise self._fail(f"{function}() of vectors of one length")
            return _shaped(np.stack(vectors, axis=function == "cbind"))
        if function == "as.integer" and vectors[0].dtype != object:
            vectors = [np.trunc(vector) for vector in vectors]
        return Value(np.concatenate(vectors), from_r=any(value.from_r for _, value in items))

    def _arguments(self, function: str, items: list[tuple[str, Value]]) -> dict[str, Value]:
        names = _ARGUMENTS[function]
        given = {name: value for name, value in items if name}
        unnamed = [value for name, value in items if not name]
        given |= dict(zip([name for name in names if name not in given], unnamed, strict=False))
        if len(given) < len(items) or set(given) - set(names) or given.get(names[0], Value()).vector is None:
            raise self._fail(f"{function}() with the arguments {', '.join(names)}")
        return given

    def _size(self, value: Value) -> int:
        (size,) = self._sizes(value, 1)
        return size

    def _sizes(self, value: Value, most: int) -> list[int]:
        sizes = value.vector
        if (
            sizes is None
            or sizes.dtype == object
            or not 0 < len(sizes) <= most
            or not (np.isfinite(sizes) & (sizes >= 0)).all()
        ):
            raise self._fail("a size that is a whole number")
        self._count(math.prod(np.maximum(sizes, 1).tolist()))
        return [int(size) for size in sizes]

    def _built(self, function: str, given: dict[str, Value]) -> Value:
        """The value of rep(), matrix() or array(). Only a single value is recycled."""
        data = given[_ARGUMENTS[function][0]].vector
        assert data is not None
        sizes = {name: self._size(given[name]) for name in ("times", "each", "nrow", "ncol", "byrow") if name in given}
        if function == "rep":
            self._count(len(data) * math.prod(sizes.values()))
            return Value(np.tile(np.repeat(data, sizes.get("each", 1)), sizes.get("times", 1)), from_r=True)
        if function == "array":
            shape = self._sizes(given["dim"], 9) if "dim" in given else [len(data)]
        else:
            rows = sizes.get("nrow", len(data) // max(1, sizes.get("ncol", 1)))
            shape = [rows, sizes.get("ncol", len(data) // max(1, rows))]
        if len(data) not in (1, math.prod(shape)):
            raise self._fail(f"{math.prod(shape)} values for {function}(), and not {len(data)},")
        self._count(math.prod(shape))
        value = _shaped(np.resize(data, math.prod(shape)).reshape(shape, order="C" if sizes.get("byrow") else "F"))
        value.attributes |= {"dimnames": given["dimnames"]} if "dimnames" in given else {}
        return value


def _shaped(array: NDArray[Any]) -> Value:
    return Value(array.ravel("F"), attributes={"dim": Value(np.array(array.shape, np.float64))}, from_r=True)
