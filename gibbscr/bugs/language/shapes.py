"""The shapes of values. The first axis of every value runs over a statement's repeats, and the others are its own."""

from math import prod

from gibbscr.bugs.algebra.graph import Value

MOST_MATRIX = 30
"""Rows of a matrix of unknowns that is inverted or factorised: the work is cubic, and is done in every sweep."""


class Unfit(Exception):
    """What is wrong with a statement. The unroller adds the line."""


def size_of(x: Value) -> int:
    """The number of elements in each repeat."""
    return prod(x.shape[1:])


def flat(x: Value) -> Value:
    """Each repeat's elements in R's order, as one vector."""
    by_column = x.nodes.transpose(0, *range(x.nodes.ndim - 1, 0, -1))
    return Value(x.graph, by_column.reshape(len(by_column), size_of(x)))


def scalar(x: Value) -> Value:
    if size_of(x) != 1:
        raise Unfit(f"a single number is needed here, and not {size_of(x)} of them. Check the indices.")
    return Value(x.graph, x.nodes.reshape(-1))


def squeezed(x: Value) -> Value:
    """Without its axes of length 1, as R drops them."""
    return Value(x.graph, x.nodes.reshape(len(x.nodes), *(length for length in x.shape[1:] if length != 1)))


def square(x: Value) -> Value:
    """A square matrix for each repeat."""
    x = squeezed(x)
    x = x[:, None, None] if x.nodes.ndim == 1 else x
    if x.nodes.ndim != 3 or x.shape[1] != x.shape[2]:
        raise Unfit(f"a square matrix is needed here, and this is {described(x)}.")
    if x.shape[1] > MOST_MATRIX and not x.graph.fixed(x.nodes).all():
        raise Unfit(f"this matrix of unknowns has {x.shape[1]} rows, and the limit is {MOST_MATRIX}.")
    return x


def described(x: Value) -> str:
    shape = squeezed(x).shape[1:]
    return " x ".join(map(str, shape)) + " values" if shape else "one value"


def aligned(values: list[Value]) -> list[Value]:
    """For a function of each element: the arguments have one shape, or are single numbers."""
    values = [squeezed(value) for value in values]
    shapes = {value.shape[1:] for value in values} - {()}
    if len(shapes) > 1:
        raise Unfit(f"the sizes do not match: {' and '.join(map(described, values))}.")
    new_axes = (None,) * max(map(len, shapes), default=0)
    return [value[:, *new_axes] if value.nodes.ndim == 1 else value for value in values]
