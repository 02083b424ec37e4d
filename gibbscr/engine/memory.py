"""The arrays that belong to one chain."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gibbscr.engine.layouts import CELL, CHANCE, Array
from gibbscr.engine.tables import Tables

_MARGIN = 128  # bytes: two cache lines, since processors fetch them in pairs


def private(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64, fill: Any = None) -> Array:
    """Zeros that begin a cache line and share none with another array, so that chains do not slow each other."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    block = np.zeros(size + 3 * _MARGIN, np.uint8)
    first = _MARGIN + -block.ctypes.data % _MARGIN
    array = block[first : first + size].view(dtype).reshape(shape)
    if fill is not None:
        array[...] = fill
    return array


def aligned(table: Array) -> Array:
    """A copy that begins a cache line, so that no vector read from it spans two."""
    return private(table.shape, table.dtype, table)


class Memory:
    """What the kernels' State writes to. Python reads the same arrays to see, save and restore a chain."""

    def __init__(self, tables: Tables) -> None:
        self.theta = private(tables.parameters)
        self.cached_theta, self.cached_gradient = private(tables.parameters), private(tables.parameters)
        self.cells = private(tables.kept, CELL)
        for name in ("power", "kind", "plain"):
            self.cells[name] = getattr(tables, name)[: tables.kept]
        self.saved = private(len(self.cells), CHANCE)
