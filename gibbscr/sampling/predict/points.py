"""The points at which to predict, and a probability at them as a function of the parameters."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from gibbscr.errors import ModelError
from gibbscr.formulas import limits
from gibbscr.formulas.columns import MISSING, Column, Factor, Index, Mask, offer
from gibbscr.formulas.expressions import among
from gibbscr.program import Floats
from gibbscr.sampling.derive import MOST_VALUES

_PIECE = 4_000_000  # numbers held at once


@dataclass(frozen=True)
class Prediction:
    """A probability at some points."""

    function: Callable[[Floats, Index], Floats]
    """From (draws, stored parameters) and the numbers of some points, to (draws, those points)."""
    points: Index
    undefined: Mask
    """The points at which it has no value."""
    width: int = 1
    """The numbers that are held for one point in one draw."""

    def take(self, rows: Index) -> "Prediction":
        return replace(self, points=self.points[rows], undefined=self.undefined[rows])

    def pieces(self, theta: Floats) -> Iterator[tuple[slice, Floats]]:
        """Some of the points at a time, and their values in each draw."""
        theta = np.asarray(theta, dtype=float).reshape(-1, theta.shape[-1])
        step = max(1, _PIECE // (len(theta) * self.width))
        for start in range(0, len(self.points), step):
            rows = slice(start, start + step)
            with np.errstate(all="ignore"):
                values = self.function(theta, self.points[rows])
            yield rows, np.where(self.undefined[rows], np.nan, values)

    def __call__(self, theta: Floats) -> Floats:
        """All of those pieces, with the axes of theta's draws and then the points."""
        size = prod(theta.shape[:-1]) * len(self.points)
        limits.require(size, MOST_VALUES, "predicted draws", "Give fewer values.")
        return np.hstack([values for _, values in self.pieces(theta)]).reshape(*theta.shape[:-1], -1)


def read_values(name: str, values: pd.Series, seen: Column) -> Column:
    """A user's values of a variable, as a column of the same kind as `seen`."""
    if isinstance(seen, Factor):
        codes: Index = np.full(len(values), MISSING)
        for value in values.unique():
            if not isinstance(value, str | int | float | np.number | np.bool_):
                raise ModelError(f"{value!r} is no level of {name}. Its levels are {offer(seen.levels)}.")
            among(seen[:0], [value], name.lstrip("."))
            codes[values == value] = seen.code(value)
        return Factor(codes, seen.levels)
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if not np.isfinite(numbers).all():
        raise ModelError(f"{name} takes finite numbers, and {values.iloc[np.argmin(np.isfinite(numbers))]!r} is not.")
    return numbers


def with_interval(usable: dict[str, str]) -> dict[str, str]:
    """Tables call the time of an interval `interval`, so users may too."""
    return usable | ({"interval": "time"} if "time" in usable and "interval" not in usable else {})


def require_usable(probability: str, keys: Iterable[Any], usable: Collection[str]) -> None:
    for key in keys:
        if key not in usable:
            cause = " Individual effects are taken to be zero." * (key == "id")
            raise ModelError(
                f"{probability} does not depend on {key!r}.{cause} On offer: {offer(list(usable)) or 'none'}."
            )


def cross(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    limits.require(len(left) * len(right), limits.TABLE, "predictions", "Give fewer values.")
    one, other = np.divmod(np.arange(len(left) * len(right)), len(right))
    return pd.concat([left.iloc[one].reset_index(drop=True), right.iloc[other].reset_index(drop=True)], axis=1)


def grid_of(new: Any, values: Mapping[str, Any]) -> pd.DataFrame:
    """Every combination of the values that a user gives."""
    if not isinstance(new, pd.DataFrame | Mapping | None):
        raise ModelError("new must be a DataFrame, or a dict from variables to their values.")
    parts = [new] if isinstance(new, pd.DataFrame) else []
    for name, own in {**(new if isinstance(new, Mapping) else {}), **values}.items():
        parts.append(pd.DataFrame({name: list(np.array(own, dtype=object).ravel())}))
    if not prod(map(len, parts)):
        raise ModelError("There are no values to predict at: a list is empty.")
    grid = pd.DataFrame(index=range(1))
    for part in parts:
        grid = cross(grid, part)
    if grid.columns.has_duplicates:
        raise ModelError("A variable is given twice.")
    return grid
