"""Finds the ridges of any likelihood from its derivatives, however the model was written.

A *class* is the set of cells that one parameter enters, such as all survival probabilities of one year. The search asks
what happens when all the probabilities of a class are multiplied by one factor. Its *slope* is the derivative of the
log-likelihood in the log of that factor. Covariates and random effects may make it impossible for the parameters to
scale a class exactly, but the posterior is then still close to a ridge.

1. If the likelihood reads some classes only through their product, their slopes are equal at every theta. So slopes
   that are equal at two random points mark a ridge. That takes two gradients, and serves models of any size.
2. On other ridges, further parameters must move too. In Jolly-Seber, the last survival and the last entry both make up
   for the last capture probability. The directions in which no factor of the likelihood changes are the null space of
   the factors' derivatives. Two classes lie on a ridge if all those directions scale them
   by inverse factors.
3. Two classes whose slopes are equal in most factors lie nearly on a ridge, as the last survival and capture do where
   the entry is constant. That is no cause for a warning, but the same moves help.

The last two tests take two evaluations for each parameter, so a large model goes without them.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from copy import copy

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.layouts import Floats, Indices, Mask
from gibbscr.engine.memory import Memory
from gibbscr.engine.tables import Tables
from gibbscr.program import Program, Role
from gibbscr.program.kinds import CellKind
from gibbscr.program.links import inverse_link
from gibbscr.program.ridges import Flatness, Ridge

_SPREAD = 0.3  # of the random points, which keeps sums of probabilities and their like within their limits
_ATTEMPTS = 6  # to find two points at which the data are possible
_ROUNDING = 1e-9  # a relative difference between exact derivatives that only rounding explains

_STEP = 1e-5  # of central differences, which then have errors of about 1e-10
_FLAT = 1e-7  # a smaller singular value, of columns of unit length, is taken for 0
_SAME_CHANGE = 1e-5  # the tolerance for changes along a flat direction, which magnifies the errors of the differences
_MOST_PARAMETERS = 300  # the decomposition's cost is cubic in them, and is then about 50 ms
_MOST_COST = 2e8  # nanoseconds for all the differences
_SUMS_PER_PARAMETER = 3  # more factors than so many are added up at random, which keeps the rank and bounds the work
_SPARE_FACTORS = 2  # with fewer beyond the rank, a direction may be flat only for want of distinct data
_SAMPLED_FACTORS = 400  # the third test looks at so many, one by one
_MOST = 0.5  # the share of a class's factors beyond which it counts as agreeing with another


class Probe(ABC):
    """A latent structure's likelihood, as the search needs it. The search sets `memory.theta` and `tables.offset`."""

    cost: float
    """Rough nanoseconds for `factors`."""
    starts: Floats
    """Rows of theta at which the data are possible, with NaN where any value will do. There may be none."""
    read_directly: Indices
    """The parameters that the likelihood reads by another way than their cells."""

    def __init__(self, program: Program, tables: Tables) -> None:
        self.program, self.tables = program, copy(tables)  # which shares all their large arrays
        self.tables.offset = self.tables.offset.copy()
        self.memory = Memory(self.tables)
        self.state = _kernels.State(self.tables, self.memory, np.random.SFC64(0))

    @abstractmethod
    def slopes(self) -> Floats | None:
        """The log-likelihood's derivative in the log of each cell's value, or None if the data are impossible."""

    @abstractmethod
    def factors(self) -> Floats:
        """The logs of the likelihood's factors, such as the chances of the histories."""


def find_ridges(probe: Probe) -> list[Ridge]:
    """No parameter lies on two of them."""
    classes = _classes(probe)
    if len(classes) < 2:
        return []
    slopes = _slopes_at_two_points(probe, classes)
    if slopes is None:
        return []
    # A slope that is the same at both points is a number of successes without failures, which is no sign of a ridge.
    varies = ~_are_close(slopes[:, 0], slopes[:, 1], _ROUNDING)
    candidates = classes[varies]

    ridges = list(_pure_products(probe, candidates, slopes[varies]))
    jacobian = _Jacobian.within_budget(probe, classes)
    if jacobian is not None and jacobian.is_finite:
        for test in (jacobian.flat_ridges, jacobian.near_ridges):
            found = [j for ridge in ridges for j in ridge.parameters]
            ridges += test(np.setdiff1d(np.intersect1d(candidates, jacobian.parameters), found))
    # Random effects have a common prior, which holds two of them apart well enough.
    is_effect = probe.program.roles == Role.EFFECT
    return sorted(ridge for ridge in ridges if np.count_nonzero(is_effect[ridge.parameters]) <= 1)


def _classes(probe: Probe) -> Indices:
    """The coefficients that mark a class, and the random effects that have a single cell, as under `(1|time)`."""
    tables = probe.tables
    first_cells = tables.columns.start[:-1]
    has_single_logit = tables.columns.lengths == 1
    single_cells = tables.columns.links["index"][first_cells[has_single_logit]]
    has_single_logit[has_single_logit] = tables.kind[single_cells] == CellKind.LOGIT
    is_class = tables.marks_class | (has_single_logit & (tables.roles == Role.EFFECT))
    is_class[probe.read_directly] = False
    return np.flatnonzero(is_class)


def _slopes_at_two_points(probe: Probe, classes: Indices) -> Floats | None:
    """A row for each class. The probe is left at the second point."""
    program, columns, rng = probe.program, probe.tables.columns, np.random.default_rng(0)
    moved = np.union1d(classes, _free_coefficients(probe.tables))
    found = []
    for attempt in range(_ATTEMPTS):
        theta = _inside_bounds(probe.tables)
        if len(probe.starts):
            start = probe.starts[attempt % len(probe.starts)]
            theta = np.where(np.isnan(start), theta, start)
        theta[moved] += rng.uniform(-_SPREAD, _SPREAD, len(moved))
        probe.memory.theta[:] = np.where(program.roles == Role.DISCRETE, np.round(theta), theta)
        of_cells = probe.slopes()
        if of_cells is None:
            continue
        of_classes = np.bincount(columns.owners, of_cells[columns.links["index"]], program.size)[classes]
        if np.isfinite(of_classes).all():
            found.append(of_classes)
        if len(found) == 2:
            return np.column_stack(found)
    return None


def _free_coefficients(tables: Tables) -> Indices:
    """Those that can be moved at random without passing a bound, or making any logit extreme."""
    is_unbounded = np.isinf(tables.priors["lower"]) & np.isinf(tables.priors["upper"])
    has_small_weights = tables.largest_weights <= 1 / _SPREAD
    return np.flatnonzero((tables.roles == Role.COEFFICIENT) & is_unbounded & has_small_weights)


def _inside_bounds(tables: Tables) -> Floats:
    """0, or else a point up to 1 inside the bound that forbids it."""
    lower, upper = tables.priors["lower"], tables.priors["upper"]
    inset = np.minimum((upper - lower) / 2, 1)
    return np.where(lower >= 0, lower + inset, np.where(upper <= 0, upper - inset, 0.0))


def _pure_products(probe: Probe, candidates: Indices, slopes: Floats) -> Iterator[Ridge]:
    """The ridges of classes whose slopes are equal."""
    for group in _equal_rows(slopes, _ROUNDING):
        members = _without_common_cells(probe.tables, candidates[group])
        if len(members) > 1:
            yield Ridge(_in_order(probe.tables, [(j,) for j in members]), Flatness.CLOSED)


class _Jacobian:
    """The derivatives of the likelihood's factors: in the log of a factor on a class, and in any other coefficient."""

    def __init__(self, probe: Probe, parameters: Indices, is_class: Mask) -> None:
        self._probe, self.parameters, self._is_class = probe, parameters, is_class
        tables = probe.tables
        self._offset = tables.offset.copy()
        eta = probe.program.cells.eta(probe.memory.theta)
        self._log_slope = tables.power * inverse_link(CellKind.LOGIT, -eta)
        """The derivative of the log of a logit cell's value in its linear predictor."""

        # Factors that are equal at a random point are the same function, as those of all augmented animals are.
        rng, sums = np.random.default_rng(0), _SUMS_PER_PARAMETER * len(parameters)
        factors = rng.permutation(np.unique(probe.factors(), return_index=True)[1])
        sum_of_factor, weights = np.arange(len(factors)) % sums, rng.uniform(0.5, 1.5, len(factors))
        self._factor_count = len(factors)
        self._columns: dict[int, Floats] = {}
        """For each parameter, the derivatives of random sums of the factors."""
        self._samples: dict[int, Floats] = {}
        """The derivatives of some single factors."""
        for j in parameters.tolist():
            with np.errstate(invalid="ignore", divide="ignore"):
                derivatives = (self._factors_after(j, _STEP) - self._factors_after(j, -_STEP))[factors] / (2 * _STEP)
            self._columns[j] = np.bincount(sum_of_factor, weights * derivatives, sums).astype(float)
            self._samples[j] = derivatives[:_SAMPLED_FACTORS].copy()

    @classmethod
    def within_budget(cls, probe: Probe, classes: Indices) -> "_Jacobian | None":
        """Random effects are held still if there are many."""
        roles = probe.tables.roles
        coefficients = np.flatnonzero(roles == Role.COEFFICIENT)
        most = min(_MOST_PARAMETERS, _MOST_COST / (2 * probe.cost))
        for parameters in (np.union1d(coefficients, classes), coefficients):
            if 0 < len(parameters) <= most:
                return cls(probe, parameters, np.isin(np.arange(len(roles)), classes))
        return None

    @property
    def is_finite(self) -> bool:
        """It is not where a step has passed the edge of what is possible."""
        return all(np.isfinite(column).all() for column in self._columns.values())

    def _factors_after(self, j: int, step: float) -> Floats:
        """The logs of the factors after a small step in the log of class j, or else in theta[j]."""
        tables, theta = self._probe.tables, self._probe.memory.theta
        value, cells = theta[j], tables.columns[j]["index"]
        if self._is_class[j]:
            tables.offset[cells] += step / self._log_slope[cells]
        else:
            theta[j] += step
        factors = self._probe.factors()
        theta[j], tables.offset[cells] = value, self._offset[cells]
        return factors

    def flat_ridges(self, candidates: Indices) -> Iterator[Ridge]:
        """Those of candidates that every flat direction scales by inverse factors."""
        tables, changes = self._probe.tables, self._changes_of_cells()
        if changes is None:
            return
        # A class counts only if all its cells move. The cell that has the fewest other parameters stands for it.
        moves = np.abs(changes).max(axis=1) > _SAME_CHANGE
        widths = np.count_nonzero(tables.weight, axis=1)
        cells_of = {j: tables.columns[j]["index"] for j in candidates.tolist()}
        moving = np.array([j for j, cells in cells_of.items() if moves[cells].all()], int)
        of_class = changes[[cells_of[j][widths[cells_of[j]].argmin()] for j in moving]]

        signs = np.sign(of_class[:, 0])
        taken: set[int] = set()
        for group in _equal_rows(of_class * signs[:, None], _SAME_CHANGE):
            members = _without_common_cells(tables, moving[group])
            sides = [tuple(j for j in members if j in moving[signs == sign]) for sign in (-1, 1)]
            if all(sides) and taken.isdisjoint(members):
                first, second = _in_order(tables, sides)
                ridge = self._closed_if_possible(first, second, np.setdiff1d(moving, list(taken)))
                taken.update(ridge.parameters)
                yield ridge

    def near_ridges(self, candidates: Indices) -> Iterator[Ridge]:
        """Those of pairs whose slopes agree in most factors. Whole numbers are counts, and may agree by chance."""
        if len(candidates) < 2:
            return
        samples = np.array([self._samples[j] for j in candidates.tolist()])
        is_telling = np.abs(samples - np.round(samples)) > _SAME_CHANGE
        is_free = np.ones(len(candidates), bool)
        for k, (slopes, telling) in enumerate(zip(samples, is_telling, strict=True)):
            agreements = np.count_nonzero(np.abs(samples[:, telling] - slopes[telling]) < _FLAT, axis=1)
            agrees = agreements > _MOST * np.maximum(is_telling.sum(axis=1), telling.sum())
            agrees[k] = False
            for other in np.flatnonzero(agrees):
                both = np.array([k, other])
                pair = candidates[both]
                if is_free[both].all() and len(_without_common_cells(self._probe.tables, pair)) == 2:
                    is_free[both] = False
                    yield Ridge(_in_order(self._probe.tables, [(j,) for j in pair.tolist()]), Flatness.NEAR)

    def _changes_of_cells(self) -> Floats | None:
        """How the log of each logit cell changes along two random flat directions, if there are any."""
        matrix = np.column_stack(list(self._columns.values()))
        lengths = np.linalg.norm(matrix, axis=0)
        lengths[lengths < _FLAT] = 1  # the likelihood does not read this parameter at all
        _, singular_values, directions = np.linalg.svd(matrix / lengths, full_matrices=False)
        flat = (directions[singular_values < _FLAT] / lengths).T
        rank = len(self.parameters) - flat.shape[1]
        if not flat.size or self._factor_count < rank + _SPARE_FACTORS:
            return None
        tables = self._probe.tables
        two = flat @ np.random.default_rng(0).normal(size=(flat.shape[1], 2))
        changes = np.zeros((len(tables.offset), 2))
        for j, steps in zip(self.parameters, two / np.abs(two).max(axis=0), strict=True):
            cells, weights = tables.columns[j]["index"], tables.columns[j]["weight"]
            rates = np.ones(len(cells)) if self._is_class[j] else weights * self._log_slope[cells]
            changes[cells] += np.outer(rates, steps)
        return changes

    def _closed_if_possible(self, first: tuple[int, ...], second: tuple[int, ...], others: Indices) -> Ridge:
        """Add to either factor the classes that make the slopes of the two equal, if some do.

        The last entry is found only so, if it moves along the ridge of the first capture too.
        """
        for short, long in ((first, second), (second, first)):
            members = list(short)
            gap = sum(self._columns[j] for j in long) - sum(self._columns[j] for j in short)
            tolerance = _SAME_CHANGE * np.linalg.norm(self._columns[long[0]])
            unused = [j for j in others.tolist() if j not in first + second]
            while np.linalg.norm(gap) > tolerance and unused:
                nearest = unused.pop(int(np.argmin([np.linalg.norm(gap - self._columns[j]) for j in unused])))
                if np.linalg.norm(gap - self._columns[nearest]) >= np.linalg.norm(gap):
                    break
                members.append(nearest)
                gap = gap - self._columns[nearest]
            everyone = np.array([*members, *long])
            are_apart = len(_without_common_cells(self._probe.tables, everyone)) == len(everyone)
            if np.linalg.norm(gap) <= tolerance and are_apart:
                return Ridge(_in_order(self._probe.tables, [tuple(members), long]), Flatness.CLOSED)
        return Ridge((first, second), Flatness.OPEN)


def _are_close(a: Floats, b: Floats, tolerance: float) -> Mask:
    return np.asarray(np.isclose(a, b, rtol=tolerance, atol=tolerance))


def _equal_rows(table: Floats, tolerance: float) -> Iterator[Indices]:
    """Each set of two or more rows that are equal. Random numbers differ in their first column, unless in none."""
    order = np.argsort(table[:, 0], kind="stable")
    equals_next = _are_close(table[order[:-1]], table[order[1:]], tolerance).all(axis=1)
    run_stops = np.append(np.flatnonzero(~equals_next) + 1, len(order))
    run_lengths = np.diff(run_stops, prepend=0)
    for stop, length in zip(run_stops[run_lengths > 1], run_lengths[run_lengths > 1], strict=True):
        yield order[stop - length : stop]


def _without_common_cells(tables: Tables, classes: Indices) -> list[int]:
    """Some of these classes, of which no two share a cell. Coefficients go before effects, and wide classes first."""
    order = np.lexsort((classes, -tables.columns.lengths[classes], tables.roles[classes] == Role.EFFECT))
    kept, taken = [], set[int]()
    for j in classes[order].tolist():
        cells = tables.columns[j]["index"].tolist()
        if taken.isdisjoint(cells):
            kept.append(j)
            taken.update(cells)
    return kept


def _in_order(tables: Tables, factors: Iterable[tuple[int, ...]]) -> tuple[tuple[int, ...], ...]:
    """Those that had best follow a move come first: a factor of several classes, and then a random effect."""
    return tuple(sorted(factors, key=lambda factor: (len(factor) == 1, tables.roles[factor[0]] != Role.EFFECT, factor)))
