"""The lines in theta along which the parameter step moves."""

from collections.abc import Iterator

import numpy as np

from gibbscr.engine.layouts import Array, Sparse
from gibbscr.engine.tables import Tables
from gibbscr.program import Program, Role, Term

_DENSE_LIMIT = 2_000  # coefficients of one probability; beyond it each moves alone
_TOLERANCE = 1e-10

Members = tuple[Array, Array, Array]
"""For each member of some lines: a number for its line, its index in theta, and its weight."""


def choose_lines(program: Program, tables: Tables, free: Array, trials: Array) -> Sparse:
    """A line for each `free` coefficient and effect, then each translation by which terms can offset each other."""
    roles, has_cells = program.roles, tables.columns.lengths > 0
    found = [_alone(np.flatnonzero(free & ((roles == Role.EFFECT) | ~has_cells)))]
    translations: list[Members] = []
    for probability in dict.fromkeys(term.probability for term in program.terms):
        terms = [term for term in program.terms if term.probability == probability]
        chosen = np.zeros(program.size, bool)
        for term in terms:
            chosen[term.start : term.stop] = term.role == Role.COEFFICIENT
        coefficients = np.flatnonzero(chosen & free & has_cells)
        found.append(_orthogonal(tables, coefficients, trials))
        effects = [term for term in terms if term.role == Role.EFFECT and free[term.start : term.stop].all()]
        for term in effects:
            translations += _translations(tables, term, coefficients, effects)

    count, lines = 0, []
    for line, index, weight in found + translations:
        names, numbers = np.unique(line, return_inverse=True)
        lines.append((count + numbers, index, weight))
        count += len(names)
    return Sparse.of(count, *(np.concatenate(part) for part in zip(*lines, strict=True)))


def _alone(parameters: Array) -> Members:
    return parameters, parameters, np.ones(len(parameters))


def moved_cells(tables: Tables, members: Sparse) -> Sparse:
    """The design times each line. A line that is not quite a translation keeps its cells, so every move is exact."""
    source, links = tables.columns.gather(members.links["index"])
    parts = links["weight"] * members.links["weight"][source]
    cells = len(tables.offset)
    keys, inverse = np.unique(members.owners[source] * cells + links["index"], return_inverse=True)
    weight = np.bincount(inverse, parts, len(keys))
    moved = np.abs(weight) > _TOLERANCE * np.bincount(inverse, np.abs(parts), len(keys))
    return Sparse.of(len(members), keys[moved] // cells, keys[moved] % cells, weight[moved])


def _gram(tables: Tables, parameters: Array, importance: Array) -> Array:
    """X' diag(importance) X, for these columns of the design."""
    size = len(parameters)
    position = np.full(tables.parameters, -1)
    position[parameters] = np.arange(size)
    where = np.where(tables.weight != 0, position[tables.index], -1)
    used = np.flatnonzero((where >= 0).any(axis=0))
    gram = np.zeros((size, size))
    for i in used:
        for j in used:
            both = np.flatnonzero((where[:, i] >= 0) & (where[:, j] >= 0))
            product = importance[both] * tables.weight[both, i] * tables.weight[both, j]
            np.add.at(gram, (where[both, i], where[both, j]), product)
    return gram


def _orthogonal(tables: Tables, coefficients: Array, trials: Array) -> Members:
    """Gram-Schmidt, sparse columns first: an intercept beside a factor's contrasts becomes the baseline alone."""
    if not 1 < len(coefficients) <= _DENSE_LIMIT:
        return _alone(coefficients)
    coefficients = coefficients[np.argsort(tables.columns.lengths[coefficients], kind="stable")]
    gram = _gram(tables, coefficients, 1 + trials)
    norms = np.sqrt(np.diag(gram))
    try:
        factor = np.linalg.cholesky(gram / np.outer(norms, norms))
    except np.linalg.LinAlgError:
        return _alone(coefficients)
    lines = np.tril(np.linalg.inv(factor)) * np.diag(factor)[:, None]
    nearly_orthogonal = np.diag(factor) > 0.9
    lines[nearly_orthogonal] = np.eye(len(lines))[nearly_orthogonal]
    line, member = (part[::-1] for part in np.nonzero(np.abs(lines) > _TOLERANCE))  # each line's own member first
    return line, coefficients[member], lines[line, member] * norms[line] / norms[member]


def _translations(tables: Tables, term: Term, coefficients: Array, effects: list[Term]) -> Iterator[Members]:
    """Lines on which the effects of `term` undo a change in other parameters."""
    levels = _Levels(tables, term)
    nested = levels.nested(coefficients)
    yield nested
    for other in effects:
        paired = tables.priors["correlation"][other.start] == tables.priors["correlation"][term.start] >= 0
        if other.stop - other.start <= levels.count and other is not term and not paired:
            yield levels.nested(np.arange(other.start, other.stop))
    rest = np.setdiff1d(coefficients, nested[0])
    if 1 < len(rest) <= _DENSE_LIMIT and len(rest) * levels.count <= 10**7:
        yield from levels.combinations(rest)


class _Levels:
    """The design of one set of effects, which gives each cell at most one level."""

    def __init__(self, tables: Tables, term: Term) -> None:
        self.tables, self.first, self.count = tables, term.start, term.stop - term.start
        level, links = tables.columns.gather(np.arange(term.start, term.stop))
        self.level, self.weight = np.zeros(len(tables.offset), np.int64), np.zeros(len(tables.offset))
        self.level[links["index"]], self.weight[links["index"]] = level, links["weight"]
        self.norms = np.maximum(np.bincount(level, links["weight"] ** 2, self.count), 1e-300)

    def _project(self, parameters: Array) -> tuple[Array, Array, Array, Array]:
        """Regress each column on the levels: (column, level, coefficient) triples, and each column's square norm."""
        column, links = self.tables.columns.gather(parameters)
        keys, inverse = np.unique(column * self.count + self.level[links["index"]], return_inverse=True)
        products = np.bincount(inverse, links["weight"] * self.weight[links["index"]], len(keys))
        level = keys % self.count
        norms = np.bincount(column, links["weight"] ** 2, len(parameters))
        return keys // self.count, level, products / self.norms[level], norms

    def nested(self, parameters: Array) -> Members:
        """Those whose own column the levels can undo, such as an intercept, or a year effect under species x year."""
        column, level, slope, norms = self._project(parameters)
        explained = np.bincount(column, slope**2 * self.norms[level], len(parameters))
        whole = (norms > 0) & (explained > norms * (1 - _TOLERANCE))
        undone = whole[column] & (slope != 0)
        lead = parameters[whole]
        return (
            np.concatenate([lead, parameters[column[undone]]]),
            np.concatenate([lead, self.first + level[undone]]),
            np.concatenate([np.ones(len(lead)), -slope[undone]]),
        )

    def combinations(self, parameters: Array) -> Iterator[Members]:
        """Sums of columns that the levels can undo, such as all species' intercepts against a shared year effect."""
        column, level, slope, norms = self._project(parameters)
        slopes = np.zeros((len(parameters), self.count))
        slopes[column, level] = slope
        left = _gram(self.tables, parameters, np.ones(len(self.level))) - (slopes * self.norms) @ slopes.T
        values, vectors = np.linalg.eigh(left / np.sqrt(np.outer(norms, norms)))
        for line in _echelon(vectors[:, values < _TOLERANCE].T) / np.sqrt(norms):
            line /= np.abs(line).max()
            weight = np.concatenate([line, -line @ slopes])
            index = np.concatenate([parameters, self.first + np.arange(self.count)])
            kept = np.abs(weight) > 1e-13
            yield np.zeros(kept.sum(), np.int64), index[kept], weight[kept]


def _echelon(basis: Array) -> Array:
    """Another basis of the same space, with many zeros."""
    basis = basis.copy()
    for i in range(len(basis)):
        pivot = np.abs(basis[i]).argmax()
        row = basis[i] / basis[i, pivot]
        basis -= np.outer(basis[:, pivot], row)
        basis[i] = row
    return np.where(np.abs(basis) > _TOLERANCE, basis, 0.0)
