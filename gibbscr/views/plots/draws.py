"""Reading a run for a plot: which variables, which of their elements, and no more draws than can be seen."""

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbscr.analysis.wording.meanings import declared
from gibbscr.chains.selection import TIMES as TIMES
from gibbscr.chains.selection import UnknownVariable, numbered
from gibbscr.chains.summary import labels, reported
from gibbscr.data.histories import Data
from gibbscr.data.values import label
from gibbscr.data.wording import listed, quoted
from gibbscr.engine.outputs import evaluate
from gibbscr.errors import RunError
from gibbscr.formulas.columns import number
from gibbscr.program import Output
from gibbscr.sampling import Fit
from gibbscr.sampling.fixed import fixed_cells, hides_fixed_cells
from gibbscr.views.plots.canvas import MOST_PANELS, Floats, first_of

Where = Mapping[str, Any] | None
Names = str | Iterable[str] | None

FEWEST_DRAWS = 4
MOST_DRAWS = 10_000
"""Of each chain. More would not move a line by its own width."""
LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
_VALUES = 4_000_000  # held at once
_MAIN = 6
_GLANCE = 20  # draws of each chain that tell whether an element is constant or undefined


def require_draws(fit: Fit) -> None:
    if not isinstance(fit, Fit):
        raise RunError(f"A plot takes a fit from gibbscr.sample or gibbscr.load, not a {type(fit).__name__}.")
    if fit.draws < FEWEST_DRAWS:
        cure = "Wait for it, or go on with" if not fit.finished else "Extend"
        raise RunError(f"This run has {fit.draws} draws in each chain, too few to plot. {cure} it by `gibbscr resume`.")


def affordable(fit: Fit, size: int) -> int:
    """How many draws of each chain to read of a variable with so many elements."""
    return min(MOST_DRAWS, max(math.ceil(200 / fit.chains), _VALUES // (fit.chains * max(1, size))))


def output_of(fit: Fit, name: str) -> Output | None:
    return next((output for output in fit.program.outputs if output.name == name), None)


def tables_of(fit: Fit, probability: str) -> list[Any]:
    """The variables that give a probability, the most detailed first."""
    found = [own for own in declared(fit).values() if own.kind == "probability" and own.probability == probability]
    return sorted(found, key=lambda own: (own.name != probability, -math.prod(map(len, own.coords))))


def main_tables(fit: Fit) -> list[Any]:
    """The most detailed variable of each of the model's probabilities, survival or occupancy first."""
    names = dict.fromkeys(["phi", "psi", *(own.probability for own in declared(fit).values())])
    return [tables[0] for name in names if name and (tables := tables_of(fit, name))]


def has_element(fit: Fit, label: str) -> bool:
    try:
        return not fit.dims(label)
    except UnknownVariable:
        return False


def elements(fit: Fit, variables: Names) -> tuple[list[str], str]:
    """The labels of the named variables' elements, and a note if there are more than a figure holds."""
    require_draws(fit)
    if variables is None:
        return main_elements(fit), ""
    found: list[str] = []
    for name in variables if isinstance(variables, Iterable) and not isinstance(variables, str) else [variables]:
        found += _occurring(fit, name)
    if not found:
        raise RunError(f"Name at least one variable to plot. This run has {listed(fit.names, 30)}.")
    found = list(dict.fromkeys(found))
    return found[:MOST_PANELS], first_of(MOST_PANELS, len(found), "elements")


def main_elements(fit: Fit) -> list[str]:
    """The single parameters, then the first elements of the others in turn, and the deviance."""
    variables = [own for own in reported(fit.variables.values()) if not (own.name == "sigma2" and "sigma" in fit)]
    ranked = [
        (turn, place, name)
        for place, variable in enumerate(variables)
        for turn, name in enumerate(_occurring(fit, variable.name, free=True)[:_MAIN])
    ]
    chosen = sorted(sorted(ranked)[: _MAIN - 1], key=lambda entry: entry[1])
    return [*(name for *_, name in chosen), "deviance"]


def _occurring(fit: Fit, label: str, *, free: bool = False) -> list[str]:
    whole, _, places = fit._find(label)
    names = labels(whole)
    if not places.ndim:
        return [names[places]]
    table = Table.of(fit, label)
    return [names[place] for place in places[table.occurs(places) & ~(table.fixed(places) & free)]]


def quantiles(draws: Floats) -> Floats:
    """LEVELS over the first axis. A ratio is NaN in the draws in which it is undefined."""
    if not np.isnan(draws).any():
        return np.quantile(draws, LEVELS, axis=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.nanquantile(draws, LEVELS, axis=0)


@dataclass(frozen=True, eq=False)
class Table:
    """Some elements of a variable, on its labelled axes. No draw is read until it is asked for."""

    fit: Fit
    name: str
    coords: dict[str, tuple[str, ...]]
    places: NDArray[np.intp]
    """Where each element stands in the flattened variable."""
    hidden: NDArray[np.bool_] | None = None
    """For each element of that variable, whether to treat it as a combination that does not occur."""

    @classmethod
    def of(cls, fit: Fit, name: str, where: Where = None) -> "Table":
        require_draws(fit)
        if not isinstance(name, str):
            raise RunError(f"Name one variable to plot. This run has {listed(fit.names, 30)}.")
        output = output_of(fit, name)
        # A table too large to be stored can still be computed, a part at a time, from the parameters.
        if name not in fit and output and np.isin(output.index[output.weight != 0], fit.program.stored).all():
            coords = dict(zip(output.dims, output.coords, strict=True))
            table = cls(fit, name, coords, np.arange(len(output.offset)).reshape([*map(len, output.coords)]))
        else:
            whole, _, places = fit._find(name)
            table = cls(fit, whole.name, fit.coords(name), places)
        for dim, wanted in choices(where).items():
            table = table.select(dim, wanted)
        return table

    def select(self, dim: str, values: Iterable[Any]) -> "Table":
        dim = "interval" if dim == "time" and "interval" in self.coords else dim
        if dim not in self.coords:
            raise RunError(f"{self.name} does not vary by {quoted(dim)}. Its axes: {listed(self.coords) or 'none'}.")
        known = {own: place for place, own in enumerate(self.coords[dim])}
        wanted = tuple(dict.fromkeys(map(label, values)))
        for own in wanted:
            if own not in known:
                raise RunError(f"{self.name} has no {dim} {quoted(own)}. On offer: {listed(known, 30)}.")
        if dim in TIMES:
            wanted = tuple(sorted(wanted, key=known.__getitem__))
        places = self.places.take([known[own] for own in wanted], axis=list(self.coords).index(dim))
        return replace(self, coords=self.coords | {dim: wanted}, places=places)

    def without_copies(self) -> "Table":
        """BUGS code often repeats a probability for every animal, as phi[i,t]. Such an axis is left out."""
        for axis, dim in enumerate(self.coords):
            if numbered(dim) and len(self.coords) > 1:
                first = np.expand_dims(self.occurs(self.places).argmax(axis), axis)
                places = np.take_along_axis(self.places, first, axis)
                values = self._glance[:, self.places]
                if ((values == self._glance[:, places]) | np.isnan(values)).all():
                    coords = {own: labels for own, labels in self.coords.items() if own != dim}
                    return replace(self, coords=coords, places=places.squeeze(axis))
        return self

    def without_fixed_cells(self) -> "Table":
        """In a multistate model, and without the levels that then have nothing to show."""
        program = self.fit.program
        if not hides_fixed_cells(program) or self.name in self.fit.derived or self.name not in declared(self.fit):
            return self
        table = replace(self, hidden=fixed_cells(program, self.name))
        shown = table.occurs(table.places)
        if not shown.any():
            return self
        for axis, (dim, levels) in enumerate(self.coords.items()):
            others = tuple(other for other in range(shown.ndim) if other != axis)
            table = table.select(dim, compress(levels, np.ravel(shown.any(axis=others))))
        return table

    def along(self, dim: str) -> tuple[list[tuple[str, ...]], NDArray[np.intp]]:
        """The series that run along one axis: the labels of each on the other axes, and a row of its places."""
        rows = np.moveaxis(self.places, list(self.coords).index(dim), -1)
        others = [own for name, own in self.coords.items() if name != dim]
        occurs = np.argwhere(self.occurs(rows).any(axis=-1))
        names = [tuple(own[k] for own, k in zip(others, index, strict=True)) for index in occurs]
        return names, np.array([rows[tuple(index)] for index in occurs], np.intp).reshape(len(names), rows.shape[-1])

    def occurs(self, places: NDArray[np.intp]) -> NDArray[np.bool_]:
        return self._has_value(places) & (True if self.hidden is None else ~self.hidden[places])

    def _has_value(self, places: NDArray[np.intp]) -> NDArray[np.bool_]:
        output = output_of(self.fit, self.name)
        if output is None:
            ratio = self.fit.variables[self.name].kind == "ratio"
            return np.asarray(~np.isnan(self._glance[:, places]).all(axis=0) | ratio)
        return np.asarray(~np.isnan(output.offset[places]))

    def fixed(self, places: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Which of these elements the model sets rather than estimates."""
        output = output_of(self.fit, self.name)
        if output is None:
            constant = np.ptp(self._glance[:, places], axis=0) == 0
            return np.asarray(constant & (self.fit.variables[self.name].kind == "probability"))
        return np.asarray(~output.weight[places].any(axis=-1))

    @cached_property
    def _glance(self) -> Floats:
        draws = self.fit.read(self.name, at_most=_GLANCE).astype(float)
        return draws.reshape(-1, math.prod(draws.shape[2:]))

    def draws(self, places: NDArray[np.intp]) -> Floats:
        """These elements, after an axis of the draws of all chains."""
        fit, flat, output = self.fit, places.ravel(), output_of(self.fit, self.name)
        if self.name in fit or output is None:
            variable = fit.variables[self.name]
            size = math.prod(variable.shape)
            values = fit.read(self.name, at_most=affordable(fit, size)).reshape(-1, size)[:, flat].astype(float)
            if variable.kind == "state":
                values[values < 0] = np.nan
        else:
            stored = fit.program.stored
            most = affordable(fit, max(len(stored), len(flat)))
            theta = fit.read(fit.program.theta_name, at_most=most).reshape(-1, len(stored))
            position = np.zeros(fit.program.size, np.int32)
            position[stored] = np.arange(len(stored))
            fields = {field: getattr(output, field)[flat] for field in ("index", "weight", "offset")}
            values = evaluate(replace(output, coords=(("",) * len(flat),), **fields), theta, position)
        if self.hidden is not None:
            values[:, self.hidden[flat]] = np.nan
        return values.reshape(-1, *places.shape)


def choices(where: Where) -> dict[str, list[Any]]:
    """The `where` option, with a list for each name."""
    if not isinstance(where, Mapping | None):
        raise RunError("where is a dict from names to values, such as {'sex': 'female'} or {'site': ['a', 'b']}.")
    lists = {name: list(np.array(own, dtype=object).ravel()) for name, own in (where or {}).items()}
    for name, own in lists.items():
        if not own:
            raise RunError(f"where gives no value for {quoted(name)}.")
    return lists


def is_age(dim: str) -> bool:
    """Where tables have different ages, each axis is named after its probability, as age.move is."""
    return dim.partition(".")[0] == "age" and not dim.startswith("age.class")


def places_in_time(fit: Fit, dim: str, names: Iterable[str]) -> Floats:
    """Where labels stand on an axis: occasions by the time that has passed, ages by their value, and others evenly."""
    names, data = list(names), fit.data
    elapsed = (
        dict(zip(data.times, np.append(0, np.cumsum(data.intervals)), strict=False)) if isinstance(data, Data) else {}
    )
    if dim in TIMES and all(name in elapsed for name in names):
        return np.array([elapsed[name] for name in names])
    ages = np.array([number(name) for name in names])
    return (
        ages
        if (is_age(dim) or dim in TIMES) and (np.diff(ages) > 0).all() and np.isfinite(ages).all()
        else np.arange(len(names), dtype=float)
    )
