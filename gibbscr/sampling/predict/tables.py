"""A probability that has no formula to follow to new values, such as a Dirichlet's shares: the model's own table."""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace

import numpy as np
import pandas as pd

from gibbscr.formulas.columns import Factor, Index
from gibbscr.program import Cells, Floats, Program
from gibbscr.program.circuit import Quantity
from gibbscr.program.circuit_parts import NodeValues, cell_values
from gibbscr.sampling.predict.points import Prediction, cross, read_values, require_usable, with_interval

_PIECE = 4_000_000  # numbers held at once


class TableCurve:
    """`elements` gives (draws, elements of the flattened table) from draws of the whole of theta."""

    is_rate = False

    def __init__(
        self, program: Program, name: str, coords: Mapping[str, tuple[str, ...]], elements: Callable[[Floats], Floats]
    ) -> None:
        self.program, self.name, self._elements = program, name, elements
        self._coords = {_variable(dim, name): labels for dim, labels in coords.items()}
        self.usable = with_interval({variable: variable for variable in self._coords})

    def at(self, grid: pd.DataFrame) -> tuple[pd.DataFrame, Prediction]:
        require_usable(self.name, grid, self.usable)
        given = {self.usable[key]: key for key in grid.columns}
        for variable, labels in self._coords.items():
            if variable not in given:
                given[variable], grid = variable, cross(grid, pd.DataFrame({variable: labels}))
        places = np.zeros(len(grid), int)
        for variable, labels in self._coords.items():
            column = read_values(variable, grid[given[variable]], Factor(np.arange(len(labels)), labels))
            assert isinstance(column, Factor)
            places = places * len(labels) + column.codes
        anywhere = self._elements(np.zeros((1, self.program.size)))[0]
        return grid, Prediction(self._values, places, np.isnan(anywhere[places]))

    def _values(self, stored: Floats, places: Index) -> Floats:
        parts, step = [], max(1, _PIECE // self.program.size)
        for start in range(0, len(stored), step):
            theta = np.zeros((len(stored[start : start + step]), self.program.size))
            theta[:, self.program.stored] = stored[start : start + step]
            parts.append(self._elements(theta)[:, places])
        return np.vstack(parts)


def _variable(dim: str, probability: str) -> str:
    """The variable behind an axis, whose name may have been changed to tell it from others."""
    return "time" if dim in ("interval", "occasion") else dim.removeprefix("by.").removesuffix(f".{probability}")


def of_quantity(program: Program, name: str, quantity: Quantity) -> TableCurve:
    coords = dict(zip(quantity.dims, quantity.coords, strict=True))
    return TableCurve(program, name, coords, NodeValues(program, quantity.nodes))


def of_entry(program: Program, name: str) -> TableCurve:
    """In a Jolly-Seber model without a circuit: the shares `b` that enter, or `psi`, the chance of entering at all."""
    populations, count = program.populations, len(program.times)
    used = np.unique(np.append(populations.psi, populations.entry))
    cells = Cells(**{field.name: getattr(program.cells, field.name)[used] for field in fields(Cells)})
    psi, entry = (used.searchsorted(grid).astype(np.int32) for grid in (populations.psi, populations.entry))
    compact = replace(populations, psi=psi, entry=entry)

    def elements(theta: Floats) -> Floats:
        chances = np.array([compact.chances(values)[:, :count] for values in cell_values(cells, theta)])
        ever = chances.sum(axis=2, keepdims=True)
        return (ever if name == "psi" else chances / ever).reshape(len(theta), -1)

    coords = {populations.dimension: populations.labels} if populations.dimension else {}
    return TableCurve(program, name, coords | ({} if name == "psi" else {"time": program.times}), elements)
