"""The elementary tests that the checks are made of. A program may come from a damaged file, so they trust no type."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gibbscr.errors import ModelError
from gibbscr.program import Cells, Output

MOST_ANIMALS = 2**53
"""The kernels count in double precision, which holds every whole number below this."""


def require(holds: ArrayLike, fault: str) -> None:
    """`holds` may be an array, all of which must be true."""
    if not np.all(holds):
        raise ModelError(f"The compiled model is damaged: {fault}.")


def require_texts(values: object, name: str) -> None:
    require(isinstance(values, tuple) and all(isinstance(value, str) for value in values), f"{name} are not text")


def require_array(
    value: Any, name: str, dtype: type, *shape: int | None, within: range | None = None
) -> tuple[int, ...]:
    """A contiguous array of this type and shape, in which None stands for any length. Returns its shape."""
    has_type = isinstance(value, np.ndarray) and value.dtype == dtype and value.ndim == len(shape)
    require(has_type and value.flags.c_contiguous, f"{name} has the wrong type or layout")
    for wanted, length in zip(shape, value.shape, strict=True):
        require(wanted in (None, length), f"{name} has the wrong shape")
    if within is not None and value.size:
        require(within.start <= int(value.min()) and int(value.max()) < within.stop, f"{name} is out of range")
    return tuple(value.shape)


def require_linear(part: Cells | Output, name: str, parameters: int, rows: int | None) -> tuple[int, ...]:
    """The index, weight and offset of some linear predictors. Returns their number and their width."""
    shape = require_array(part.index, f"the index of {name}", np.int32, rows, None, within=range(parameters))
    count, width = shape
    require_array(part.weight, f"the weight of {name}", np.float64, count, width)
    require_array(part.offset, f"the offset of {name}", np.float64, count)
    require(width > 0 and np.isfinite(part.weight).all(), f"the weights of {name} are not finite")
    return shape
