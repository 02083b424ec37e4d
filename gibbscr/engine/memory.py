"""The arrays that belong to one chain."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gibbscr.engine.layouts import ANIMAL, CELL, CHANCE, Array
from gibbscr.engine.tables import Tables

_MARGIN = 128


def private(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64, fill: Any = None) -> Array:
    """Zeros that share no cache line with another array, so that chains on two cores do not slow each other."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    array = np.zeros(size + 2 * _MARGIN, np.uint8)[_MARGIN : _MARGIN + size].view(dtype).reshape(shape)
    if fill is not None:
        array[...] = fill
    return array


class Memory:
    """What the kernels' State writes to. Python reads the same arrays to see, save and restore a chain."""

    def __init__(self, tables: Tables, animals: Array | None = None) -> None:
        self.theta = private(tables.parameters)
        self.cells = private(len(tables.offset), CELL)
        self.cells["power"] = tables.power
        self.cells["known_successes"], self.cells["known_failures"] = tables.known_successes, tables.known_failures
        self.saved = private(len(self.cells), CHANCE)
        self.animals = private(0, ANIMAL) if animals is None else private(len(animals), ANIMAL, animals)
        self.census = private((3, *tables.known_alive.shape))  # N, B, ghosts
        self.by_occasion = private((7, tables.occasions))  # b, e, u, miss, hidden, hidden_later, joining
        self.fates = private((2, 3, tables.occasions))  # stay and leave; for the missed, the caught and the unmarked
        self.fates[0, :, -1] = 1  # chi is 1 on the last occasion
