"""Where the values of a probability come from: a formula's cells, the order of classes, or a group."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gibbscr.families.compiling.hidden.algebra import Algebra
from gibbscr.families.compiling.hidden.places import At, Places
from gibbscr.formulas.builder import Builder
from gibbscr.formulas.columns import Factor, Index, Mask
from gibbscr.formulas.distributions import Prior
from gibbscr.formulas.effects import Effects
from gibbscr.formulas.fixes import Fix, fixed_values
from gibbscr.formulas.linear import single
from gibbscr.formulas.outputs import axis_names, held_at_mean, shared_effects, split_axes, typical_rows
from gibbscr.formulas.predictor import NEEDED, Predictor
from gibbscr.formulas.probability import Probability
from gibbscr.formulas.terms import Formula
from gibbscr.formulas.variables import Frame, Points
from gibbscr.program import NEVER, Density, Floats, Role
from gibbscr.syntax import Node


class Source:
    """A probability at its points. Its values are made of `cells`, or for an average animal of the `typical` ones."""

    predictor: Predictor | None = None
    tabled = False  # whether its predictor's own outputs include its table

    def __init__(self, own: Probability, frame: Frame, places: Places, fixes: Sequence[Fix] = ()) -> None:
        self.own, self.frame, self.places, self.fixes = own, frame, places, fixes
        self.cells: Index = np.zeros(0, int)

    def find(self, at: At, levels: Sequence[tuple[str, str]]) -> Index:
        return self.places.find(at, levels)

    def add_cells(self, builder: Builder) -> None:
        assert self.predictor
        self.cells = self.predictor.cells(builder, self._power())

    @cached_property
    def effects(self) -> list[Effects]:
        """The random effects that its tables include."""
        return shared_effects(self.predictor) if self.predictor else []

    def typical(self, builder: Builder) -> Index:
        """The cells with individual covariates at their means, and without individual effects."""
        predictor = self.predictor
        if not predictor or not predictor.active:
            return self.cells
        shared = self.effects
        if len(shared) == len(predictor.effects) and not held_at_mean(predictor, shared):
            return self.cells
        return predictor.cells(
            builder, self._power(), typical_rows(predictor, predictor.points.take(predictor.free), shared)
        )

    def values(self, algebra: Algebra, cells: Index) -> tuple[Any, Any]:
        """The probability at each point, and its complement where that has a form of its own."""
        return algebra.p(cells), algebra.q(cells)

    def defined(self, cells: Index) -> Mask:
        """The points at which the model gives it a value."""
        assert self.predictor
        return (cells != NEVER) | ~self.predictor.free

    def axes(self) -> list[str]:
        """The variables over which a table made from it runs: those of its formula and of its fixed cells."""
        wanted = axis_names(self.predictor, self.effects) if self.predictor else []
        for name, scope, keys in map(self.frame.study.variable, (name for fix in self.fixes for name in fix.variables)):
            own = {"time": "time", "table": "time", "varying": name}.get(scope, f".{scope}")
            wanted += [*keys, *[own] * (scope not in ("animal", "id"))]
        return wanted

    def splits(self, points: Points) -> dict[Node, Factor]:
        """Its other axes: the classes into which the formula sorts measurements."""
        predictor = self.predictor
        return split_axes(predictor, self.effects, points) if predictor and predictor.active else {}

    def remarks(self) -> Iterator[str]:
        """How to read its formula, as lines among the model's equations."""
        yield from ()

    def _power(self) -> Floats:
        study = self.frame.study
        return study.data.intervals if self.own.per_time else np.full(study.steps, float(not self.own.log_scale))


class Plain(Source):
    """A cell at each point."""

    tabled = True

    def __init__(self, own: Probability, places: Places, fixes: Sequence[Fix], predictor: Predictor) -> None:
        super().__init__(own, predictor.frame, places, fixes)
        self.predictor = predictor


class Rate(Source):
    """A positive number, whose formula gives its log."""

    def __init__(self, own: Probability, frame: Frame, places: Places, fixes: Sequence[Fix], formula: Formula) -> None:
        super().__init__(own, frame, places, fixes)
        self.fixed = fixed_values(fixes, frame, places.points, places.need == NEEDED)
        self.free = np.isnan(self.fixed)
        self.predictor = Predictor(frame, formula, (), places.points.take(self.free), places.need[self.free])

    def values(self, algebra: Algebra, cells: Index) -> tuple[Any, Any]:
        values = np.array(algebra.constant(np.nan_to_num(self.fixed)))
        values[self.free] = algebra.p(cells)
        return values, None

    def defined(self, cells: Index) -> Mask:
        known = ~self.free
        known[self.free] = cells != NEVER
        return known


def stick_shares(algebra: Algebra, cells: Index) -> tuple[Any, Any]:
    """Each cell along the last axis takes its part of what those before it left. Returns parts and remainders."""
    taken, left = algebra.p(cells).copy(), algebra.q(cells).copy()
    for k in range(1, cells.shape[-1]):
        taken[..., k] = algebra.multiply(left[..., k - 1], taken[..., k])
        left[..., k] = algebra.multiply(left[..., k - 1], left[..., k])
    return taken, left


class OrderedUniforms(Source):
    """`~ class`: uniform probabilities in rising order, which are the running sums of a Dirichlet(1)."""

    def add_cells(self, builder: Builder) -> None:
        name, labels = self.own.name, self.places.labels[0]
        priors = [Prior(Density.BETA, 1.0, float(len(labels) - k)) for k in range(len(labels))]
        places = builder.add_term(f"stick.{name}", name, Role.COEFFICIENT, labels, priors)
        builder.rules.lines[f"{name} ~ uniform(0, 1), as a probability, in rising order of class"] = None
        self.cells = builder.add_cells(single(places), np.ones(len(places)))

    def values(self, algebra: Algebra, cells: Index) -> tuple[Any, Any]:
        taken, left = stick_shares(algebra, cells)
        rising = np.array([algebra.either(*taken[: k + 1]) for k in range(len(taken))])
        points = self.places.points
        label, length = self.frame.level("class", points), self._power()[points.t]
        values = algebra.power(rising[label], algebra.constant(length))
        return values, np.where(length == 1, left[label], algebra.complement(values))

    def defined(self, cells: Index) -> Mask:
        return np.ones(self.places.points.size, bool)

    def axes(self) -> list[str]:
        return [".class"]


class ByGroup(Source):
    """Inclusion and entry, which belong to the groups of an augmented population."""

    tabled = True  # by the family's report

    def __init__(self, own: Probability, population: Index, cells: Index, *, weights: bool = False) -> None:
        """`cells` is by group and occasion. With `weights`, all but the first are weights of modelled entry."""
        self.own, self.population, self.cells, self.weights = own, population, cells, weights

    def find(self, at: At, levels: Sequence[tuple[str, str]]) -> Index:
        steps = self.cells.shape[1]
        return np.asarray(self.population[at.stratum] * steps + np.minimum(at.t, steps - 1))

    def values(self, algebra: Algebra, cells: Index) -> tuple[Any, Any]:
        values = algebra.p(cells).copy()
        if not self.weights:
            return values.ravel(), algebra.q(cells).ravel()
        complements, later = np.ones_like(values), np.zeros_like(values[:, 0])
        complements[:, 0] = algebra.q(cells[:, 0])
        for t in range(cells.shape[1] - 1, 0, -1):
            some, total = cells[:, t] != NEVER, algebra.either(values[:, t], later)
            values[some, t] = algebra.divide(values[some, t], total[some])
            complements[some, t], later = algebra.divide(later[some], total[some]), total
        return values.ravel(), complements.ravel()
