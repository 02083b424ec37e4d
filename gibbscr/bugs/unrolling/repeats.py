"""The repeats of a statement within its loops, and the elements of an array that their indices pick.

A statement is evaluated for all its repeats at once. Every result has a first axis over them, which has length 1 if
they all agree. Where that cannot be done, one of the exceptions here tells the unroller how to divide them.
"""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from math import prod
from typing import Self

import numpy as np

from gibbscr.bugs.algebra.arrays import Floats, Indices, Mask
from gibbscr.bugs.algebra.graph import Graph, Value
from gibbscr.bugs.language.shapes import Unfit
from gibbscr.bugs.language.syntax import Name
from gibbscr.bugs.unrolling.nodes import NodeArray, labelled

MOST_ELEMENTS = 20_000_000
"""Of a variable, of the repeats of a statement, and of what they read from one variable. More would take gigabytes."""
_LIKENESS = 0.7  # of two names, by difflib's ratio, from which one may be a misspelling of the other
_NEARLY_WHOLE = 1e-9  # an index such as 0.3 / 0.1 misses a whole number by rounding alone
_LARGEST_WHOLE = 2**53  # beyond this a double skips whole numbers


class Uneven(Exception):
    """The repeats differ in shape, so that those with each key must be evaluated apart."""

    def __init__(self, keys: Indices | Mask) -> None:
        self.keys = keys


class Waiting(Exception):
    """Some repeats need an element that has yet to be evaluated. `position` is that of one such element, if known."""

    def __init__(self, variable: NodeArray, repeats: Mask, position: int = -1) -> None:
        self.variable, self.repeats, self.position = variable, repeats, position


def require_size(size: float | np.floating, what: str, most: int = MOST_ELEMENTS) -> None:
    if not size <= most:
        raise Unfit(
            f"{what} {size:,.0f} elements, and the limit is {most:,}. Check the bounds of the loops; or "
            "give each distinct history once, with its frequency."
        )


def suggestion(name: str, names: Iterable[str]) -> str:
    lowered = {known.lower(): known for known in names if known != name}
    close = difflib.get_close_matches(name.lower(), lowered, 1, _LIKENESS)
    return f" Did you mean {lowered[close[0]]}?" if close else ""


def fitted_shape(variable: NodeArray, name: Name) -> tuple[int, ...]:
    """The variable's shape, with as many axes as there are indices. R does not tell a number from a vector of one."""
    shape = variable.nodes.shape
    if name.indices is None or len(name.indices) == len(shape):
        return shape
    if len(name.indices) == 1 and sum(extent > 1 for extent in shape) <= 1:
        return (variable.nodes.size,)
    if variable.nodes.size == 1:
        return (1,) * len(name.indices)
    source = "in the data" if variable.given is not None else "where it is defined"
    raise Unfit(f"{name.name} has {len(name.indices)} indices here, but {len(shape)} {source}.")


@dataclass(eq=False)
class Repeats:
    graph: Graph
    variables: dict[str, NodeArray]
    counters: dict[str, Floats] = field(default_factory=dict)
    """The value of each loop's counter in each repeat."""
    size: int = 1

    def __getitem__(self, chosen: Indices) -> Self:
        counters = {name: values[chosen] for name, values in self.counters.items()}
        return replace(self, counters=counters, size=len(chosen))

    def where(self, repeat: int) -> str:
        """For a message: " (with i = 3, t = 2)"."""
        values = ", ".join(f"{name} = {values[repeat]:.0f}" for name, values in self.counters.items())
        return f" (with {values})" if values else ""

    def spread(self, value: Value) -> Value:
        """The value with a row for every repeat."""
        require_size(self.size * prod(value.shape[1:]), "this needs")
        return Value(self.graph, np.broadcast_to(value.nodes, (self.size, *value.shape[1:])))

    def variable(self, name: str) -> NodeArray:
        if name in self.counters:
            raise Unfit(f"{name} counts a loop here, so that it cannot have an index or be defined.")
        if name not in self.variables:
            raise Unfit(
                f"{name} is neither in the data nor defined in the model. Add it to the data, or check its spelling."
                + suggestion(name, [*self.variables, *self.counters])
            )
        return self.variables[name]

    def whole(self, numbers: Floats, what: str) -> Indices:
        with np.errstate(invalid="ignore"):
            is_whole = (np.abs(numbers - np.rint(numbers)) < _NEARLY_WHOLE) & (np.abs(numbers) < _LARGEST_WHOLE)
        if not is_whole.all():
            place = np.argwhere(~is_whole)[0]
            raise Unfit(f"{what} is {numbers[*place]:g}{self.where(place[0])}, and must be a whole number.")
        return np.asarray(np.rint(numbers).astype(np.int64))

    def positions(self, name: str, shape: tuple[int, ...], indices: list[Indices]) -> Indices:
        """The places in C order of the elements that these indices pick, with an axis for each index that is a vector.

        Each index counts from 1, and has the shape (repeats) or (repeats, length).
        """
        lengths = [index.shape[1] for index in indices if index.ndim > 1]
        require_size(max(map(len, indices), default=1) * prod(lengths), f"reading {name} here needs")
        aligned_indices, vectors_before = [], 0
        for index in indices:
            extents = [1] * len(lengths)
            if index.ndim > 1:
                extents[vectors_before] = index.shape[1]
                vectors_before += 1
            aligned_indices.append(index.reshape(len(index), *extents))

        positions: Indices = np.zeros((1,) * (1 + len(lengths)), np.int64)
        for index, extent in zip(aligned_indices, shape, strict=True):
            is_outside = (index < 1) | (index > extent)
            if is_outside.any() and 0 not in lengths:
                is_outside, *all_indices = np.broadcast_arrays(is_outside, *aligned_indices)
                place = np.argwhere(is_outside)[0]
                raise Unfit(
                    f"{labelled(name, [each[*place] for each in all_indices])} is out of range{self.where(place[0])}: "
                    f"{name} has {' x '.join(map(str, shape))} elements, counted from 1. Check the bounds of the "
                    "loops, and the size of the data."
                )
            positions = positions * extent + (index - 1)
        return positions
