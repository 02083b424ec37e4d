"""The kinds of array that the compiler uses, and the idioms that replace loops over them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
Indices = NDArray[np.integer[Any]]
"""Positions, counts, or the numbers of nodes."""
Hashes = NDArray[np.uint64]


def concatenated(arrays: Iterable[Indices]) -> Indices:
    """All their elements in one vector, which is empty if there are none."""
    return np.concatenate([np.zeros(0, np.int64), *(array.ravel() for array in arrays)])


def lengthened(array: NDArray[Any], more: int) -> NDArray[Any]:
    """With so many rows of zeros added. They take no memory until they are written to."""
    longer = np.zeros((len(array) + more, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


def spans(starts: Indices, lengths: Indices) -> Indices:
    """The ranges [start, start + length), one after another: starts (5, 0) and lengths (2, 3) give 5, 6, 0, 1, 2."""
    elements = np.repeat(starts - offsets(lengths), lengths)
    elements += np.arange(len(elements))
    return elements


def offsets(lengths: Indices) -> Indices:
    """Where each block starts, if blocks of these lengths are laid end to end."""
    return np.asarray(np.cumsum(lengths) - lengths)


def distinct(numbers: Indices) -> Indices:
    """As np.unique, in rising order. That function uses a hash table, and is some ten times slower on many nodes."""
    in_order = np.sort(numbers, axis=None)
    is_first = np.ones(len(in_order), bool)
    is_first[1:] = in_order[1:] != in_order[:-1]
    return np.asarray(in_order[is_first])


def by_value(keys: NDArray[Any]) -> list[Indices]:
    """The positions of each distinct key, from the smallest key up."""
    if not len(keys):
        return []
    order = np.argsort(keys, kind="stable")
    return list(np.split(order, np.flatnonzero(np.diff(keys[order])) + 1))


def ranks(group: Indices) -> Indices:
    """Each element's place among those of its group, counted from 0."""
    order = np.argsort(group, kind="stable")
    rank = np.empty(len(group), np.int64)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank


def scrambled(keys: ArrayLike) -> Hashes:
    """A 64-bit hash. The constants are those of the finaliser of splitmix64."""
    x = np.asarray(keys).astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.asarray(x ^ x >> np.uint64(31))
