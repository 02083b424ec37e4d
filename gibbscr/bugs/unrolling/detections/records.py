"""The counts of a statement, gathered by animal, as DETECTIONS nodes; see `gibbscr.program.tabled`.

An *animal* here is a set of counts with the same centre, amplitude and rate. A real animal has several if it moves, or
if its amplitude differs among occasions or kinds of detector.
"""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from gibbscr.bugs.algebra.arrays import Floats, Indices, by_value
from gibbscr.bugs.algebra.graph import Graph, Value
from gibbscr.bugs.algebra.ranges import Ranges
from gibbscr.bugs.language.distributions import Density
from gibbscr.bugs.language.syntax import Call
from gibbscr.bugs.unrolling.declaring import Task
from gibbscr.bugs.unrolling.detections.curves import Curve, Curves, Form, NoCurve, factors
from gibbscr.bugs.unrolling.detections.rows import distinct_rows
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.program.circuit import ONE, ZERO, Op
from gibbscr.program.tabled import Response

FEWEST_COUNTS = 4
"""For each animal, on average. With fewer, ordinary nodes are as quick."""

_RESPONSES = {Form.EXPONENTIAL: Response.PROBABILITY, Form.HAZARD: Response.HAZARD, Form.ODDS: Response.ODDS}


@dataclass(frozen=True, eq=False)
class Detections(Batch):
    """Each element is an animal, which is labelled by one of its counts. The one parameter is their log probability.

    A counter that runs within an animal is NaN.
    """

    sizes: Indices = field(default_factory=lambda: np.zeros(0, np.int64))
    """The number of each animal's counts."""

    def __getitem__(self, chosen: Indices) -> Batch:
        part = super().__getitem__(chosen)
        assert isinstance(part, Detections)
        return replace(part, sizes=self.sizes[chosen])

    @property
    def written(self) -> int:
        return int(self.sizes.sum())

    def density(self, inside: bool = False, ranges: Ranges | None = None) -> Density:
        return Density([], self.parameters[0])

    def require_valid(self) -> None:
        """The counts and the constants were checked when it was made."""

    def shown(self, k: int) -> str:
        assert isinstance(self.statement.value, Call)
        return self.statement.value.name


def detections_of(task: Task, curves: Curves, states: Indices) -> Detections:
    """It raises Unfit unless the task's counts are all observed, all possible, and follow a detection curve.

    `states` are the model's discrete unknowns.
    """
    graph, scope, call = curves.graph, task.scope, task.statement.value
    assert isinstance(call, Call)
    variable, positions = scope.variable(task.statement.target.name), task.positions.ravel()
    if len(positions) != scope.size:
        raise NoCurve
    counts = graph.value(variable.nodes.reshape(-1)[positions])
    response, curve, trials = _response(call, task, curves)
    _require_possible(graph, curve, counts, trials, response)

    animal, first = _animals(curve, _states_read(graph, curve.gain, states), list(scope.counters.values()))
    if len(animal) < FEWEST_COUNTS * len(first):
        raise NoCurve
    detector, first_of_detector = distinct_rows([curve.detector_x, curve.detector_y, curve.weight, curve.gain])
    at_detectors = curve.mapped(lambda array: array[first_of_detector])
    weights = graph.multiply(graph.constant(at_detectors.weight), at_detectors.gain)
    detectors = np.column_stack([at_detectors.detector_x, at_detectors.detector_y, weights])

    found = np.flatnonzero(counts)
    constants = np.bincount(animal[found], _log_coefficients(counts[found], trials[found], response), len(first))
    heads = np.tile([response, curve.power], (len(first), 1))
    surveys = _tables(graph, heads, detectors, animal, detector, np.where(curve.weight > 0, trials, 0.0))
    records = _tables(graph, constants[:, None].astype(float), detectors, animal[found], detector[found], counts[found])
    of_animals = curve.mapped(lambda array: array[first])
    nodes = graph.apply(Op.DETECTIONS, surveys, records, of_animals.x, of_animals.y, of_animals.level, of_animals.rate)

    counters = {
        name: values[first] if (values[first][animal] == values).all() else np.full(len(first), np.nan)
        for name, values in scope.counters.items()
    }
    # A message names a count above 0 if the animal has one, since only such a count can be impossible.
    first[animal[found]] = found
    x = Value(graph, variable.nodes.reshape(-1)[positions[first]])
    logs = [Value(graph, nodes)]
    return Detections("dflat", task.statement, variable, positions[first], counters, x, logs, sizes=np.bincount(animal))


def _response(call: Call, task: Task, curves: Curves) -> tuple[Response, Curve, Floats]:
    """The curve and the trials have an element for each count."""
    curve, trials = curves.of(call.arguments[0], task.scope), np.ones((1, 1))
    if curve.form not in _RESPONSES or (call.name == "dpois" and curve.form != Form.EXPONENTIAL):
        raise NoCurve
    for factor, divides in factors(call.arguments[1], curves.candidates) if call.name == "dbin" else ():
        number, unknown = curves.constant_and_unknown(curves.plain(factor, task.scope))
        if divides:
            raise NoCurve
        trials, curve = trials * number, curves.switched(curve, unknown)  # as in dbin(p, K * z[i])

    def for_each_count(array: NDArray[Any]) -> NDArray[Any]:
        if array.shape[1] > 1:
            raise NoCurve
        return np.broadcast_to(array[:, 0], task.scope.size)

    response = Response.COUNT if call.name == "dpois" else _RESPONSES[curve.form]
    return response, curve.mapped(for_each_count), for_each_count(trials)


def _require_possible(graph: Graph, curve: Curve, counts: Floats, trials: Floats, response: Response) -> None:
    """A count that is missing is NaN, and so fails too."""
    are_whole = (counts >= 0) & (counts % 1 == 0) & (trials >= 0) & (trials % 1 == 0)
    are_within_trials = (counts <= trials) | (response == Response.COUNT)
    have_chance = np.isfinite(curve.weight) & np.where(counts > 0, curve.weight > 0, curve.weight >= 0)
    have_place = np.isfinite(graph.value(curve.detector_x)) & np.isfinite(graph.value(curve.detector_y))
    have_level = (curve.level != ZERO) | (counts == 0)
    if not (are_whole & are_within_trials & have_chance & have_place & have_level).all():
        raise NoCurve


def _states_read(graph: Graph, gains: Indices, states: Indices) -> list[Indices]:
    """The first and the last state that each gain reads. One table of all its gains would tie an animal's states."""
    if (gains == ONE).all():
        return []
    nodes = graph.ancestors(gains)
    ends = ((np.minimum, graph.table.size), (np.maximum, -1))
    return [graph.propagate(combine, nodes, states, states, none)[gains] for combine, none in ends]


def _animals(curve: Curve, states_read: list[Indices], counters: list[Floats]) -> tuple[Indices, Indices]:
    """The animal of each count, and the first count of each animal.

    Counts that share a centre but no counter, as in a regression, are kept apart by the outermost loop. WAIC and LOO
    then have the same units as they would with ordinary nodes.
    """
    columns = [curve.x, curve.y, curve.level, curve.rate, *states_read]
    animal, first = distinct_rows(columns)
    if any((values[first][animal] == values).all() and np.ptp(values) for values in counters):
        return animal, first
    return distinct_rows([counters[0], *columns])


def _log_coefficients(counts: Floats, trials: Floats, response: Response) -> Floats:
    """The part of each count's log probability that no parameter changes."""
    logs = -scipy.special.gammaln(counts + 1)
    if response != Response.COUNT:
        logs += scipy.special.gammaln(trials + 1) - scipy.special.gammaln(trials - counts + 1)
    return np.asarray(logs)


def _tables(
    graph: Graph, heads: Floats, detectors: Indices, animal: Indices, detector: Indices, numbers: Floats
) -> Indices:
    """For each animal: its head, and then each detector at which its numbers add up to more than 0, with that sum."""
    sums = scipy.sparse.csr_array((numbers, (animal, detector)), shape=(len(heads), len(detectors)))
    sums.sum_duplicates()
    sums.eliminate_zeros()
    # Most animals have the same survey, which is written out only once.
    first_with_key: dict[bytes, int] = {}
    example = np.zeros(len(heads), np.int64)
    for k, (start, stop) in enumerate(pairwise(sums.indptr.tolist())):
        key = heads[k].tobytes() + sums.indices[start:stop].tobytes() + sums.data[start:stop].tobytes()
        example[k] = first_with_key.setdefault(key, k)

    tables, examples, lengths = np.zeros(len(heads), np.int32), np.unique(example), np.diff(sums.indptr)
    for alike in by_value(lengths[examples]):
        chosen = examples[alike]
        places = sums.indptr[chosen, None] + np.arange(lengths[chosen[0]])
        rows = np.dstack([detectors[sums.indices[places]], graph.constant(sums.data[places])])
        tables[chosen] = graph.tables(np.hstack([graph.constant(heads[chosen]), rows.reshape(len(chosen), -1)]))
    return np.asarray(tables[example])
