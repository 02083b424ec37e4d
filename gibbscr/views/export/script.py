"""BUGS code as it is written, with the data that it refers to."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Mask = NDArray[np.bool_]

_WIDTH = 110
_COUNTERS = ("j", "k", "l", "m")
_KEYWORDS = "model data var for in T I c t i if else function while repeat break next NA NaN Inf NULL TRUE FALSE"


def number(value: float) -> str:
    """WinBUGS reads an exponent only as in 1.0E-5."""
    if value != value:
        return "NA"
    digits, _, exponent = f"{value + 0:.15g}".partition("e")
    return f"{digits}{'' if '.' in digits else '.0'}E{int(exponent)}" if exponent else digits


def identifier(text: str) -> str:
    """The nearest name that BUGS and R accept."""
    name = re.sub(r"[^A-Za-z0-9_]+", ".", text).strip("._")[:90]
    return name if name[:1].isalpha() else f"x.{name}".rstrip(".")


def remark(text: str) -> str:
    """A comment that stays one, whatever the text holds."""
    return "# " + "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def subscript(name: str, indices: Iterable[object]) -> str:
    inside = ", ".join(map(str, indices))
    return f"{name}[{inside}]" if inside else name


def shifted(counter: str, shift: int) -> str:
    return f"{counter} {'+' if shift > 0 else '-'} {abs(shift)}" if shift else counter


def collapse(values: Array, care: Mask) -> tuple[Array, list[int]]:
    """The values with length 1 along each axis on which they do not depend where it matters, and the other axes."""
    values, axes = np.where(care, values, np.nan), []
    for axis in range(values.ndim):
        most, least = np.fmax.reduce(values, axis, keepdims=True), np.fmin.reduce(values, axis, keepdims=True)
        if np.array_equal(most, least, equal_nan=True):
            values = most
        else:
            axes.append(axis)
    return values, axes


class Script:
    def __init__(self, reserved: Iterable[str], prefixes: Sequence[str]) -> None:
        """A node's helpers are named by a prefix and the node's own name."""
        self._prefixes = prefixes
        self.lines: list[str] = []
        self.data: dict[str, Array] = {}
        self.taken = {*_KEYWORDS.split(), *_COUNTERS, *reserved}
        self._stored: dict[tuple[str, tuple[int, ...], bytes], str] = {}
        self._depth = 1

    def name(self, wanted: str) -> str:
        """A name that nothing else has."""
        name = stem = identifier(wanted)
        if "." in stem and stem.partition(".")[0] in self._prefixes:
            name = stem = f"by.{stem}"
        count = 1
        while name in self.taken:
            count += 1
            name = f"{stem}.{count}"
        self.taken.add(name)
        return name

    def store(self, wanted: str, values: Array) -> str:
        """Add values to the data, unless they are there already, and return their name."""
        key = (wanted, values.shape, values.tobytes())
        if key not in self._stored:
            self._stored[key] = self.name(wanted)
            self.data[self._stored[key]] = values
        return self._stored[key]

    def say(self, *lines: str) -> None:
        """Long sums are broken after a plus, where R's parser too reads on."""
        indent = "  " * self._depth
        for line in lines:
            first, *others = [line] if "#" in line else re.split(r"(?<=[+]) (?![^[]*])", line)
            self.lines.append(indent + first)
            for summand in others:
                if len(self.lines[-1]) + len(summand) < _WIDTH:
                    self.lines[-1] += f" {summand}"
                else:
                    self.lines.append(f"{indent}    {summand}")

    @contextmanager
    def section(self, title: str) -> Iterator[None]:
        """A heading, if anything comes under it."""
        start = len(self.lines)
        yield
        if len(self.lines) > start:
            self.lines[start:start] = [*[""] * bool(start), f"  {remark(title)}"]

    @contextmanager
    def loop(self, counter: str, first: object, last: object) -> Iterator[None]:
        self.say(f"for ({counter} in {first}:{last}) {{")
        self._depth += 1
        yield
        self._depth -= 1
        self.say("}")

    @contextmanager
    def over(self, dims: Sequence[str], shape: Sequence[int]) -> Iterator["Grid"]:
        """Nested loops over an array."""
        counters: list[str] = []
        for dim in dims:
            choices = ["t"] * (dim in ("time", "interval")) + list(_COUNTERS)
            counters.append(next((c for c in choices if c not in counters), None) or self.name("j"))
        with ExitStack() as loops:
            for counter, length in zip(counters, shape, strict=True):
                loops.enter_context(self.loop(counter, 1, length))
            yield Grid(self, tuple(counters), tuple(shape))


@dataclass(frozen=True)
class Grid:
    """The inside of some loops. It writes an array of values, one for each pass, in the shortest way."""

    script: Script
    counters: tuple[str, ...]
    shape: tuple[int, ...]
    lag: int = 0  # the last loop starts at 1 + lag

    def at(self, name: str) -> str:
        return subscript(name, (self._counter(axis) for axis in range(len(self.shape))))

    def value(self, name: str, values: Array, care: Mask | bool = True, *, filler: float = 0) -> str:
        """A number, or else data with only the subscripts that it needs."""
        return self._written(name, *self._collapsed(values, care), filler)

    def index(self, name: str, places: Array, care: Mask | bool, length: int) -> str:
        """A subscript for places, counted from 0, in an array of this length."""
        values, axes = self._collapsed(places + 1, care)
        if len(axes) == 1:
            steps = values.ravel() - np.arange(1, values.size + 1)
            shift = int(np.nanmax(steps))
            if shift == np.nanmin(steps) and 0 <= shift <= length - values.size:
                return self._counter(axes[0], shift)
        return self._written(name, values, axes, 1)

    def element(self, name: str, dims: Sequence[str], shape: Sequence[int], flat: Array, care: Mask | bool) -> str:
        """The elements of an array at these places in C order."""
        places = np.unravel_index(flat, shape) if shape else ()
        return subscript(name, (self.index(d, p, care, n) for d, p, n in zip(dims, places, shape, strict=True)))

    def _collapsed(self, values: Array, care: Mask | bool) -> tuple[Array, list[int]]:
        return collapse(np.reshape(values, self.shape), np.broadcast_to(care, np.shape(values)).reshape(self.shape))

    def _counter(self, axis: int, shift: int = 0) -> str:
        return shifted(self.counters[axis], shift - self.lag * (axis == len(self.shape) - 1))

    def _written(self, name: str, values: Array, axes: list[int], filler: float) -> str:
        values = np.where(np.isnan(values), filler, values).reshape([self.shape[axis] for axis in axes])
        return subscript(self.script.store(name, values), map(self._counter, axes)) if axes else number(float(values))


def product(*factors: str) -> str:
    return " * ".join(factor for factor in factors if factor != "1") or "1"


def total(terms: Iterable[str]) -> str:
    return " + ".join(term for term in terms if term != "0").replace("+ -", "- ") or "0"
