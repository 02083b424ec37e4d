"""A probability with a formula, at any values of its variables."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from gibbscr.errors import ModelError
from gibbscr.families.compiling.hidden.division import Division
from gibbscr.families.compiling.hidden.shares import Shares
from gibbscr.formulas.classes import FEW, classes_of, variables_of
from gibbscr.formulas.columns import Column, Columns, Factor, Index, Mask, distinct, take
from gibbscr.formulas.effects import Effects
from gibbscr.formulas.fixes import Fix, last_values
from gibbscr.formulas.linear import Linear
from gibbscr.formulas.outputs import axis_names, held_at_mean, shared_effects
from gibbscr.formulas.predictor import Predictor
from gibbscr.formulas.terms import names
from gibbscr.program import CellKind, Floats, Program
from gibbscr.program.links import inverse_link
from gibbscr.sampling.predict.points import Prediction, cross, read_values, require_usable, with_interval
from gibbscr.syntax import Node


class FormulaCurve:
    """A fixed cell holds at a point if the point's variables settle that it belongs to that cell."""

    def __init__(self, program: Program, predictor: Predictor, fixes: Sequence[Fix]) -> None:
        self.program, self.predictor, self.fixes, self.name = program, predictor, fixes, predictor.name
        self.study = predictor.frame.study
        self._seen_at = predictor.points.take(predictor.used & predictor.free)
        effects = shared_effects(predictor)
        self._of_fixes = list(dict.fromkeys(name for fix in fixes for name in fix.variables))
        of_formula = (*axis_names(predictor, effects), *variables_of(predictor, effects))
        usable = {name.lstrip("."): name for name in of_formula}
        for name in self._of_fixes:
            usable.setdefault(name.lstrip("."), name)
        self.usable = with_interval(usable)
        """The user's name of each variable, with its name in the formula."""

    @property
    def is_rate(self) -> bool:
        return self.predictor.link.kind == CellKind.LOG

    def at(self, grid: pd.DataFrame) -> tuple[pd.DataFrame, Prediction]:
        """The points, crossed with the factors that they leave out, and the probability at each."""
        require_usable(self.name, grid, self.usable)
        given = {self.usable[key]: key for key in grid.columns}
        effects = self._effects(given)
        for name in self._left_out(effects, given):
            if name.lstrip(".") not in grid:
                given[name] = name.lstrip(".")
                grid = cross(grid, pd.DataFrame({given[name]: self._examples(name, effects)}))
        read = {name: read_values(name, grid[key], self._seen(name)) for name, key in given.items()}
        prediction = self._predicted(read, effects, len(grid))
        if prediction.undefined.all():
            raise ModelError(
                f"{self.name} has no value at any of these points: the levels never occur together in the data, "
                "or an expression is not finite there."
            )
        return grid, prediction

    def _predicted(self, given: Columns, effects: list[Effects], size: int) -> Prediction:
        variables = variables_of(self.predictor, effects)
        settled = self._settled(given, [*variables, *self._of_fixes])
        rows = self.predictor.rows(self._completed(settled, variables, size), size, effects).packed()
        fixes = [fix for fix in self.fixes if set(fix.variables) <= set(settled)]
        fixed = last_values(fixes, [_selection(fix, settled, size) for fix in fixes], (size,))

        def values(theta: Floats, points: Index) -> Floats:
            free = inverse_link(self.predictor.link.kind, self._linear(rows.take(points), theta))
            return np.where(np.isnan(fixed[points]), free, fixed[points])

        return Prediction(values, np.arange(size), rows.undefined & np.isnan(fixed), rows.index.shape[1])

    def _linear(self, rows: Linear, theta: Floats) -> Floats:
        index = np.searchsorted(self.program.stored, rows.index)
        return np.asarray((theta[:, index] * rows.weight).sum(axis=2) + rows.offset)

    def _axes(self) -> list[str]:
        """The variables that every point must have, whether or not the formula uses them."""
        return []

    def _effects(self, given: Mapping[str, str]) -> list[Effects]:
        """Those whose levels are given; the factors of the fixed part may complete them."""
        known = {*given, *names(self.predictor.formula.fixed), *self._axes()}
        groups = ((effects, set(names([effects.term.group]))) for effects in shared_effects(self.predictor))
        return [effects for effects, group in groups if group & set(given) and group <= known]

    def _left_out(self, effects: list[Effects], given: Mapping[str, str]) -> list[str]:
        """The factors that must take each of their levels."""
        predictor, held = self.predictor, held_at_mean(self.predictor, effects)
        designs = (predictor.design, *(each.design for each in effects))
        factors = names([*(tuple(b.factors) for d in designs for b in d.blocks), *(each.atoms for each in effects)])
        settled = {self.study.variable(name).name for name in given}
        wanted: list[str] = []
        for name in (*self._axes(), *variables_of(predictor, effects)):
            _, scope, keys = self.study.variable(name)
            if name in given or name in held or (scope in settled and not keys):
                continue
            if scope == "table" and "time" in given:
                wanted += keys
            elif scope == "animal" or name in (*factors, *self._axes()) or isinstance(self._seen(name), Factor):
                wanted.append(name)
        return [name for name in dict.fromkeys(wanted) if name not in given]

    def _seen(self, name: str) -> Column:
        return self.predictor.frame.column(name, self._seen_at)

    def _levels(self, name: str) -> Sequence[str] | Floats:
        seen = self._seen(name)
        return list(seen.present().levels) if isinstance(seen, Factor) else np.unique(seen[~np.isnan(seen)])

    def _examples(self, name: str, effects: list[Effects]) -> Sequence[str] | Floats:
        """The values that a variable takes if it is left out. Of one that is only cut, the least of each class."""
        levels, classes = self._levels(name), classes_of(self.predictor, effects)
        cuts = [node for node in classes.splits if name in node.names()]
        if name not in classes.cut or name in self._axes() or any(node.names() != [name] for node in cuts):
            return levels
        column = read_values(name, pd.Series(levels), self._seen(name))
        sorted_into = [self.predictor.evaluator.factor(node, {name: column}) for node in cuts]
        return np.asarray(levels)[distinct(sorted_into, len(levels))[1]]

    def _settled(self, given: Columns, wanted: Sequence[str]) -> dict[str, Column]:
        """With those of the wanted variables that follow from a time, an age or a cohort that is given."""
        frame, study, columns = self.predictor.frame, self.study, dict(given)
        by_variable = {study.variable(name).name: column for name, column in given.items()}
        for name in (name for name in wanted if name not in given):
            variable, scope, keys = study.variable(name)
            origin = by_variable.get("time" if scope == "table" else scope)
            if variable in by_variable:
                columns[name] = by_variable[variable]
            elif not isinstance(origin, Factor):
                continue
            elif scope == "table":
                if set(keys) <= set(given):
                    columns[name] = study.from_table(name, origin.codes, given)
            elif scope == "time":
                columns[name] = frame.clock(variable, origin.codes)
            else:
                columns[name] = (frame.ages if scope == "age" else study.elapsed)[origin.codes]
        return columns

    def _completed(self, settled: Columns, wanted: Sequence[str], size: int) -> dict[str, Column]:
        """With the other covariates at their means."""
        means = {name: self.predictor.evaluator.moments(Node("name", name))[0][0] for name in {*wanted} - {*settled}}
        return {**settled, **{name: np.full(size, mean) for name, mean in means.items()}}


class SharesCurve(FormulaCurve):
    """A share depends on the weights of all its set, so each point is worked out with every destination."""

    is_rate = False

    def __init__(self, program: Program, source: Shares) -> None:
        assert source.predictor is not None
        super().__init__(program, source.predictor, source.fixes)
        self.source, self._seen_at = source, source.places.points
        self.usable = {name: name for name in source.places.axes} | self.usable

    def _axes(self) -> list[str]:
        """A measurement that a fix tests is held at its mean, like any other."""

        def is_measurement(name: str) -> bool:
            individual = self.study.variable(name).scope in ("animal", "varying")
            return individual and not isinstance(self._seen(name), Factor) and len(self._levels(name)) > FEW

        axes = [self.usable[name] for name in self.source.places.axes]
        return [*axes, *(name for name in self._of_fixes if not is_measurement(name))]

    def _predicted(self, given: Columns, effects: list[Effects], size: int) -> Prediction:
        source, count = self.source, len(self.source.labels)
        state, axis = self.usable["state"], self.usable[source.own.shares]
        origin, asked = (_codes(given[name]) for name in (state, axis))
        every = take(given, np.repeat(np.arange(size), count))
        every[axis] = Factor(np.tile(np.arange(count), size), source.labels)
        wanted = [*variables_of(self.predictor, effects), *self._of_fixes]
        columns = self._completed(self._settled(every, wanted), wanted, size * count)
        selections = [_selection(fix, columns, size * count).reshape(size, count) for fix in self.fixes]
        division = Division(self.fixes, selections, source.stays(origin))
        weighted = division.weighted(references_too=source.references_too)
        rows = self.predictor.rows(columns, size * count, effects).packed()

        def values(theta: Floats, points: Index) -> Floats:
            members = (points[:, None] * count + np.arange(count)).ravel()
            logs = self._linear(rows.take(members), theta).reshape(len(theta), len(points), count)
            logs = np.where(weighted[points], logs, np.where(division.open[points], 0.0, -np.inf))
            weights = np.exp(logs - logs.max(axis=2, keepdims=True))
            shares = division.rest[points, None] * weights / weights.sum(axis=2, keepdims=True)
            shares = np.where(division.open[points], shares, np.nan_to_num(division.fixed[points]))
            return shares[:, np.arange(len(points)), asked[points]]

        undefined = (rows.undefined.reshape(size, count) & weighted).any(axis=1) | division.impossible
        return Prediction(values, np.arange(size), undefined, count * rows.index.shape[1])


def _codes(column: Column) -> Index:
    assert isinstance(column, Factor)
    return column.codes


def _selection(fix: Fix, columns: Columns, size: int) -> Mask:
    chosen, unknown = fix.chooses_among(columns, size)
    return chosen & ~unknown
