"""The lines in theta along which the Gibbs step moves coefficients and effects.

Moving one parameter at a time mixes slowly where columns of the design overlap. So the coefficients of a probability
move along directions that make their columns orthogonal. And where random effects can undo a change in other
parameters, as year effects can undo an intercept, a *translation* moves them against each other. It leaves every cell
as it is, so that only the prior has a say. The choice of lines affects the speed of mixing, and never its target.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gibbscr.engine.layouts import Floats, Indices, Mask, Sparse, starts, sum_by_key
from gibbscr.engine.tables import Tables
from gibbscr.program import Program, Role, Term

_MOST_COEFFICIENTS = 2_000  # of one probability, beyond which factorising their Gram matrix would take seconds
_MOST_SLOPES = 10**7  # coefficients times levels in a dense table, which is 80 MB
_ROUNDING = 1e-10  # a relative size below which a number is taken for 0
_NEGLIGIBLE_WEIGHT = 1e-13  # of a member whose line has a largest weight of 1
_NEARLY_ORTHOGONAL = 0.9  # a column that keeps this share of its length moves alone, which touches fewer cells


class Members(NamedTuple):
    """The members of some lines, with an entry for each. The first member of a line is the one it is named for."""

    line: Indices
    """Any numbers that tell the lines apart."""
    parameter: Indices
    weight: Floats


def choose_lines(program: Program, tables: Tables, chosen: Mask, trials: Floats) -> Sparse:
    """A line for each chosen coefficient and effect, and then each translation among them."""
    has_cells = tables.columns.lengths > 0
    steps = [_each_alone(np.flatnonzero(chosen & ((program.roles == Role.EFFECT) | ~has_cells)))]
    translations: list[Members] = []
    for coefficients, effects in _regressions(program, chosen & has_cells, chosen):
        steps.append(_orthogonal(tables, coefficients, trials))
        for term in effects:
            translations += _translations(tables, term, coefficients, effects)
    return _numbered(steps + translations)


def exact_translations(program: Program, tables: Tables, chosen: Mask) -> Sparse:
    """The translations among the chosen parameters, without any that moves a cell after all."""
    translations = [_each_alone(np.zeros(0, np.int64))]
    for coefficients, effects in _regressions(program, chosen & (tables.columns.lengths > 0), chosen):
        for term in effects:
            translations += _translations(tables, term, coefficients, effects)
    lines = _numbered(translations)
    exact = np.flatnonzero(moved_cells(tables, lines).lengths == 0)
    return Sparse(starts(lines.lengths[exact]), lines.gather(exact)[1])


def _regressions(program: Program, coefficients: Mask, effects: Mask) -> Iterator[tuple[Indices, list[Term]]]:
    """For each probability, its coefficients that are in the first mask, and its sets of effects in the second."""
    for probability in dict.fromkeys(term.probability for term in program.terms):
        terms = [term for term in program.terms if term.probability == probability]
        is_coefficient = np.zeros(program.size, bool)
        for term in terms:
            is_coefficient[term.start : term.stop] = term.role == Role.COEFFICIENT
        sets = [term for term in terms if term.role == Role.EFFECT and effects[term.start : term.stop].all()]
        yield np.flatnonzero(is_coefficient & coefficients), sets


def moved_cells(tables: Tables, lines: Sparse) -> Sparse:
    """How a step along each line moves each cell's linear predictor.

    A line that is not quite a translation keeps its cells here, so that every move is exact.
    """
    member, links = tables.columns.gather(lines.links["index"])
    parts, cells = links["weight"] * lines.links["weight"][member], len(tables.offset)
    pairs, weight = sum_by_key(lines.owners[member] * cells + links["index"], parts)
    _, size_of_parts = sum_by_key(lines.owners[member] * cells + links["index"], np.abs(parts))
    is_moved = np.abs(weight) > _ROUNDING * size_of_parts
    line, cell = np.divmod(pairs[is_moved], cells)
    return Sparse.of(len(lines), line, cell, weight[is_moved])


def _numbered(groups: list[Members]) -> Sparse:
    """All lines of these groups, numbered in turn."""
    count, numbers = 0, []
    for group in groups:
        names, within_group = np.unique(group.line, return_inverse=True)
        numbers.append(count + within_group)
        count += len(names)
    parameters = np.concatenate([group.parameter for group in groups])
    return Sparse.of(count, np.concatenate(numbers), parameters, np.concatenate([group.weight for group in groups]))


def _each_alone(parameters: Indices) -> Members:
    return Members(parameters, parameters, np.ones(len(parameters)))


def _gram(tables: Tables, parameters: Indices, cell_weights: Floats) -> Floats:
    """X' diag(cell_weights) X, for these columns X of the design."""
    position = np.full(tables.parameters, -1)
    position[parameters] = np.arange(len(parameters))
    column = np.where(tables.weight != 0, position[tables.index], -1)  # for each entry of each cell
    entries = np.flatnonzero((column >= 0).any(axis=0))
    gram = np.zeros((len(parameters), len(parameters)))
    for i in entries:
        for j in entries:
            cells = np.flatnonzero((column[:, i] >= 0) & (column[:, j] >= 0))
            products = cell_weights[cells] * tables.weight[cells, i] * tables.weight[cells, j]
            np.add.at(gram, (column[cells, i], column[cells, j]), products)
    return gram


def _orthogonal(tables: Tables, coefficients: Indices, trials: Floats) -> Members:
    """Gram-Schmidt, sparse columns first: an intercept beside a factor's contrasts becomes the baseline alone."""
    if not 1 < len(coefficients) <= _MOST_COEFFICIENTS:
        return _each_alone(coefficients)
    coefficients = coefficients[np.argsort(tables.columns.lengths[coefficients], kind="stable")]
    gram = _gram(tables, coefficients, 1 + trials)
    norms = np.sqrt(np.diag(gram))
    try:
        factor = np.linalg.cholesky(gram / np.outer(norms, norms))
    except np.linalg.LinAlgError:  # the columns are collinear
        return _each_alone(coefficients)
    length_kept = np.diag(factor)
    lines = np.tril(np.linalg.inv(factor)) * length_kept[:, None]
    stays_alone = length_kept > _NEARLY_ORTHOGONAL
    lines[stays_alone] = np.eye(len(lines))[stays_alone]
    line, member = np.nonzero(np.abs(lines) > _ROUNDING)
    line, member = line[::-1], member[::-1]  # so that the member on the diagonal comes first
    return Members(line, coefficients[member], lines[line, member] * norms[line] / norms[member])


def _translations(tables: Tables, term: Term, coefficients: Indices, effects: list[Term]) -> Iterator[Members]:
    """Lines on which the effects of `term` undo a change in coefficients, or in effects with fewer levels."""
    levels, correlation = _Levels(tables, term), tables.priors["correlation"]
    nested = levels.undoing_each(coefficients)
    yield nested
    for other in effects:
        # The kernel adds up the members' conditional priors, which is right only if none are correlated.
        is_correlated = correlation[other.start] == correlation[term.start] >= 0
        if other is not term and other.stop - other.start <= levels.count and not is_correlated:
            yield levels.undoing_each(np.arange(other.start, other.stop))
    rest = np.setdiff1d(coefficients, nested.line)
    if 1 < len(rest) <= _MOST_COEFFICIENTS and len(rest) * levels.count <= _MOST_SLOPES:
        yield from levels.undoing_sums(rest)


class _Regression(NamedTuple):
    """Of some columns of the design on the levels of a set of effects. The first three have an entry for each slope."""

    column: Indices
    level: Indices
    slope: Floats
    squared_norms: Floats
    """Of each column."""


class _Levels:
    """The design of one set of effects. It gives each cell at most one level, so its columns are orthogonal."""

    def __init__(self, tables: Tables, term: Term) -> None:
        self.tables, self.first, self.count = tables, term.start, term.stop - term.start
        level, links = tables.columns.gather(np.arange(term.start, term.stop))
        self.level, self.weight = np.zeros(len(tables.offset), np.int64), np.zeros(len(tables.offset))
        self.level[links["index"]], self.weight[links["index"]] = level, links["weight"]
        self.squared_norms = np.maximum(np.bincount(level, links["weight"] ** 2, self.count), 1e-300)

    def _regress(self, parameters: Indices) -> _Regression:
        column, links = self.tables.columns.gather(parameters)
        cells = links["index"]
        pairs, products = sum_by_key(column * self.count + self.level[cells], links["weight"] * self.weight[cells])
        squared_norms = np.bincount(column, links["weight"] ** 2, len(parameters)).astype(float)
        level = pairs % self.count
        return _Regression(pairs // self.count, level, products / self.squared_norms[level], squared_norms)

    def undoing_each(self, parameters: Indices) -> Members:
        """A line for each parameter that the levels can undo, such as an intercept, or a year under species x year."""
        column, level, slope, squared_norms = self._regress(parameters)
        explained = np.bincount(column, slope**2 * self.squared_norms[level], len(parameters))
        is_undone = (squared_norms > 0) & (explained > squared_norms * (1 - _ROUNDING))
        leads, used = parameters[is_undone], is_undone[column] & (slope != 0)
        return Members(
            np.concatenate([leads, parameters[column[used]]]),
            np.concatenate([leads, self.first + level[used]]),
            np.concatenate([np.ones(len(leads)), -slope[used]]),
        )

    def undoing_sums(self, parameters: Indices) -> Iterator[Members]:
        """Lines for sums of columns that the levels can undo, such as all species' intercepts under a year effect.

        They span the null space of the Gram matrix of the regression's residuals.
        """
        column, level, slope, squared_norms = self._regress(parameters)
        slopes = np.zeros((len(parameters), self.count))
        slopes[column, level] = slope
        explained = (slopes * self.squared_norms) @ slopes.T
        residual = _gram(self.tables, parameters, np.ones(len(self.level))) - explained
        values, vectors = np.linalg.eigh(residual / np.sqrt(np.outer(squared_norms, squared_norms)))
        members = np.concatenate([parameters, self.first + np.arange(self.count)])
        for line in _echelon(vectors[:, values < _ROUNDING].T) / np.sqrt(squared_norms):
            line /= np.abs(line).max()
            weights = np.concatenate([line, -line @ slopes])
            kept = np.abs(weights) > _NEGLIGIBLE_WEIGHT
            yield Members(np.zeros(kept.sum(), np.int64), members[kept], weights[kept])


def _echelon(basis: Floats) -> Floats:
    """Another basis of the same space, with many zeros, by Gauss-Jordan elimination."""
    basis = basis.copy()
    for i in range(len(basis)):
        pivot = np.abs(basis[i]).argmax()
        row = basis[i] / basis[i, pivot]
        basis -= np.outer(basis[:, pivot], row)
        basis[i] = row
    return np.where(np.abs(basis) > _ROUNDING, basis, 0.0)
