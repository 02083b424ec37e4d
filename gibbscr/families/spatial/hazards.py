"""From the detections, and the curve at each detector, to the hazards and histories of the likelihood."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from math import lgamma
from typing import Any, NamedTuple

import numpy as np

from gibbscr.data.histories import Data
from gibbscr.data.survey import Detections
from gibbscr.errors import ModelError
from gibbscr.families.spatial.variables import STATES
from gibbscr.formulas.columns import Index, Mask
from gibbscr.program import Floats, Ints
from gibbscr.program.encounters import Hazards, Histories

_STATE = np.zeros((2,) * 4, int)
_STATE[tuple(STATES.T)] = np.arange(len(STATES))
"""The place in STATES of the values of b, B, bk and Bk."""

Counts = tuple[tuple[Any, float], ...]
"""Distinct things in order, each with a number."""


class Exposure(NamedTuple):
    """What one population meets in its session."""

    mask: int
    first_detector: int
    """Where its detectors begin among those of all layouts."""
    effort: Floats
    """(occasions, detectors)"""
    curves: Index
    """(states, occasions, detectors) with one state if no formula has a response; -1 where nothing is detected."""


class _Terms(NamedTuple):
    detector: Index
    curve: Index
    weight: Floats


class _Hazard(NamedTuple):
    mask: int
    occasions: Counts
    """The distinct occasions, each with the number of times that it is met."""
    terms: Counts = ()
    """Pairs of a detector and a curve, each with its weight."""


def states_of(detected: Mask) -> Index:
    """(occasions, detectors) an animal's behavioural state at each, from whether it was detected there."""
    last = np.zeros_like(detected)
    last[1:] = detected[:-1]
    ever = np.logical_or.accumulate(last)
    return state_after(ever.any(axis=1, keepdims=True), last.any(axis=1, keepdims=True), ever, last)


def state_after(*responses: Mask | np.bool_) -> Index:
    """The place in STATES of these values of b, B, bk and Bk."""
    return np.asarray(_STATE[tuple(flags.astype(np.intp) for flags in responses)])


class HazardBuilder:
    """Collects hazards, and stores each distinct one once."""

    def __init__(self, exposures: Sequence[Exposure], detector: str) -> None:
        self.exposures, self.detector = exposures, detector
        self._occasions: dict[tuple[int, bytes], int] = {}
        self._terms: list[tuple[int, _Terms]] = []  # of each distinct occasion, with its mask
        self._known: dict[tuple[int, int, int], int] = {}
        self._hazards: dict[_Hazard, int] = {}
        self._rows: dict[str, list[Any]] = defaultdict(list)
        self.undetected = [
            self._hazard(population, [self._occasion(population, 0, k) for k in range(len(exposure.effort))])
            for population, exposure in enumerate(exposures)
        ]

    def _occasion(self, population: int, state: int, k: int) -> int:
        """The number of what all the detectors together offer on occasion k, to an animal in this state at each."""
        if (population, state, k) not in self._known:
            exposure = self.exposures[population]
            curves, effort = exposure.curves[state, k], exposure.effort[k]
            used = np.flatnonzero((curves >= 0) & (effort > 0))
            terms = _Terms(exposure.first_detector + used, curves[used], effort[used])
            key = exposure.mask, b"".join(column.tobytes() for column in terms)
            if key not in self._occasions:
                self._occasions[key] = len(self._terms)
                self._terms.append((exposure.mask, terms))
            self._known[population, state, k] = self._occasions[key]
        return self._known[population, state, k]

    def _hazard(self, population: int, occasions: Sequence[int], terms: Sequence[tuple[Any, float]] = ()) -> int:
        weights: dict[Any, float] = defaultdict(float)
        for key, weight in terms:
            weights[key] += weight
        hazard = _Hazard(self.exposures[population].mask, _counted(occasions), tuple(sorted(weights.items())))
        return self._hazards.setdefault(hazard, len(self._hazards))

    def add_history(self, animal: int, population: int, made: Detections, lost: bool) -> bool:
        """Returns whether the model allows these detections."""
        exposure = self.exposures[population]
        length = int(made.occasion.max()) + 1 if lost else len(exposure.effort)
        # Only the detectors that the animal visited can differ from the rest. The last column stands for the rest.
        visited, column = np.unique(made.detector, return_inverse=True)
        detected = np.zeros((length, len(visited) + 1), bool)
        detected[made.occasion, column] = True
        states = states_of(detected) if len(exposure.curves) > 1 else np.zeros(detected.shape, int)
        curves = exposure.curves[states[made.occasion, column], made.occasion, made.detector]
        if (curves < 0).any():
            return False

        occasions = [self._occasion(population, state, k) for k, state in enumerate(states[:, -1].tolist())]
        corrections = _corrections(exposure, visited, states)
        every = [term for terms in corrections.values() for term in terms]
        efforts = exposure.effort[made.occasion, made.detector]
        detections: dict[tuple[int, int, float], float] = defaultdict(float)
        for detector, curve, effort, number in zip(made.detector, curves, efforts, made.number, strict=True):
            detections[exposure.first_detector + detector, curve, effort] += number
        caught = made.occasion.tolist() if self.detector == "multi" else []
        catches = [self._hazard(population, [occasions[k]], corrections.get(k, ())) for k in caught]
        self._rows["history"].append((animal, population, self._hazard(population, occasions, every)))
        self._rows["detections"].append([(*key, number) for key, number in detections.items()])
        self._rows["catches"].append(_counted(catches))
        return True

    def finish(self) -> tuple[Hazards, Histories, Ints]:
        """With the hazard of each population's undetected animals."""
        surfaces, parts = self._surfaces()
        extra = [[(*key, weight) for key, weight in hazard.terms] for hazard in self._hazards]
        extra_start, (detector, curve, weight) = _lists(extra, 3)
        part_start, (surface, times) = _lists([[]] * len(surfaces) + parts, 2)
        terms = [*(terms for _, terms in surfaces), _Terms(detector, curve, weight)]
        lengths = [len(terms.weight) for _, terms in surfaces] + np.diff(extra_start).tolist()
        detector, curve, weight = (np.concatenate(column) for column in zip(*terms, strict=True))
        masks = [mask for mask, _ in surfaces] + [hazard.mask for hazard in self._hazards]
        hazards = Hazards(
            _ints(masks), len(surfaces), _starts(lengths), _ints(detector), _ints(curve), weight,
            part_start, _ints(surface), times,
        )  # fmt: skip
        animal, population, hazard = _lists([self._rows["history"]], 3)[1]
        detection_start, (detector, curve, effort, number) = _lists(self._rows["detections"], 4)
        catch_start, (catch, repeats) = _lists(self._rows["catches"], 2)
        histories = Histories(
            _ints(animal), _ints(population), _ints(hazard + len(surfaces)),
            detection_start, _ints(detector), _ints(curve), effort, number,
            catch_start, _ints(catch + len(surfaces)), repeats,
        )  # fmt: skip
        return hazards, histories, _ints(np.add(self.undetected, len(surfaces)))

    def _surfaces(self) -> tuple[list[tuple[int, _Terms]], list[Any]]:
        """A surface for each distinct occasion, or for each distinct run of them if that has fewer terms in all.

        Returns the surfaces with their masks, and each hazard's parts. Multi-catch traps need single occasions.
        """
        runs = dict.fromkeys(hazard.occasions for hazard in self._hazards)
        budget = 0 if self.detector == "multi" else sum(len(terms.weight) for _, terms in self._terms)
        merged = []
        for run in runs:
            merged.append((self._terms[run[0][0]][0], self._merged(run)))
            budget -= len(merged[-1][1].weight)
            if budget < 0:
                return self._terms, [hazard.occasions for hazard in self._hazards]
        places = {run: place for place, run in enumerate(runs)}
        return merged, [[(places[hazard.occasions], 1.0)] for hazard in self._hazards]

    def _merged(self, run: Counts) -> _Terms:
        parts = [self._terms[occasion][1] for occasion, _ in run]
        detector, curve, _ = (np.concatenate(column) for column in zip(*parts, strict=True))
        weight = np.concatenate([terms.weight * times for terms, (_, times) in zip(parts, run, strict=True)])
        _, first, entry = np.unique(detector.astype(np.int64) << 32 | curve, return_index=True, return_inverse=True)
        return _Terms(detector[first], curve[first], np.bincount(entry, weight, len(first)).astype(float))


def _corrections(exposure: Exposure, visited: Index, states: Index) -> dict[int, list[tuple[Any, float]]]:
    """By occasion, the terms that put the animal's own curve at a detector in place of that of the surface."""
    corrections: defaultdict[int, list[tuple[tuple[int, int], float]]] = defaultdict(list)
    for k, column in np.argwhere(states[:, :-1] != states[:, -1:]).tolist():
        detector = int(visited[column])
        its_own, shared = exposure.curves[states[k, [column, -1]], k, detector].tolist()
        effort = float(exposure.effort[k, detector])
        if its_own != shared and effort > 0:
            pairs = ((its_own, effort), (shared, -effort))
            corrections[k] += [((exposure.first_detector + detector, c), weight) for c, weight in pairs if c >= 0]
    return corrections


def _counted(things: Sequence[int]) -> Counts:
    return tuple(sorted(Counter(things).items()))


def _ints(values: Any) -> Ints:
    return np.array(values, np.int32)


def _starts(lengths: Sequence[int]) -> Ints:
    return _ints(np.append(0, np.cumsum(lengths)))


def _lists(lists: Sequence[Sequence[Any]], width: int) -> tuple[Ints, list[Any]]:
    """Lists of tuples end to end: where each begins, and the columns."""
    table = np.array([row for rows in lists for row in rows], float).reshape(-1, width)
    return _starts([len(rows) for rows in lists]), [np.ascontiguousarray(column) for column in table.T]


def add_animals(builder: HazardBuilder, data: Data, possible: Mask, fixes: str) -> float:
    """Add each animal's histories, in the groups that are `possible` for it. Returns the constant of the likelihood.

    As in secr, the constant leaves out the order of the animals, and that of a count's detections.
    """
    survey, groups = data.survey, possible.shape[1]
    assert survey is not None
    ends = np.searchsorted(survey.detections.animal, np.arange(len(data.y) + 1))
    alike: Counter[Any] = Counter()
    for animal, session in enumerate(survey.session.tolist()):
        made, lost = survey.detections.take(slice(ends[animal], ends[animal + 1])), bool(data.lost[animal])
        populations = session * groups + np.flatnonzero(possible[animal])
        if not sum(builder.add_history(animal, population, made, lost) for population in populations.tolist()):
            raise ModelError(f"With {fixes}, the detections of animal {data.ids[animal]} are impossible.")
        alike[session, lost, np.array(made[1:]).tobytes()] += 1
    repeated = [*alike.values(), *survey.detections.number[survey.detections.number > 1].tolist()]
    return -float(sum(lgamma(count + 1) for count in repeated))
