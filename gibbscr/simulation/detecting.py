"""Animals placed on the mask of a spatial model, and their detections, one occasion after another."""

from typing import Any, NamedTuple

import numpy as np

from gibbscr.data.limits import check_limit
from gibbscr.data.survey import Detections
from gibbscr.families.spatial.compiler import SpatialBinding
from gibbscr.families.spatial.hazards import Exposure, state_after
from gibbscr.program import Floats
from gibbscr.program.encounters import SIGMA

_FEWER = "lower D, or simulate a smaller study"


class Animals(NamedTuple):
    """All the animals of all populations, detected or not."""

    population: Any
    centres: Floats
    detections: Detections
    lost: Any


class Detecting:
    def __init__(self, binding: SpatialBinding) -> None:
        assert binding.program.encounters is not None
        self.binding, self.model = binding, binding.program.encounters

    def __call__(
        self, theta: Floats, rng: np.random.Generator, *, loss: float = 0.0, anywhere: bool = False
    ) -> Animals:
        """Centres are at the points of the mask, as the model has them, or else `anywhere` in their cells."""
        habitat, values = self.model.habitat, self.binding.program.cells.at(theta)
        densities = np.split(values[habitat.density], habitat.density_start[1:-1])
        centres, detections, lost, count = [], [], [], 0
        for population, exposure in enumerate(self.binding.exposures):
            expected = densities[population] * habitat.area[exposure.mask] * values[habitat.share[population]].prod()
            check_limit("rows", expected.sum(), _FEWER)
            size = rng.poisson(expected.sum())
            points = rng.choice(len(expected), size, p=expected / expected.sum()) if size else np.zeros(0, int)
            xy = habitat.points(population)[points]
            if anywhere:
                xy = xy + 100 * np.sqrt(habitat.area[exposure.mask]) * rng.uniform(-0.5, 0.5, xy.shape)
            made, removed = self._detect(xy, exposure, values[self.model.curves], loss, rng)
            centres.append(xy)
            detections.append(made + np.array([[count], [0], [0], [0]]))
            lost.append(removed)
            count += size
        homes = np.repeat(np.arange(len(centres)), [len(xy) for xy in centres])
        return Animals(homes, np.vstack(centres), Detections.tallied(*np.hstack(detections)), np.concatenate(lost))

    def _pairs(self, centres: Floats, detectors: Floats, sigma: float) -> tuple[Any, Any, Floats]:
        """Each animal with each detector that can reach it, and the distance between them."""
        from scipy.spatial import KDTree

        animals, places, reach = KDTree(centres), KDTree(detectors), self.model.curve.reach(sigma)
        if len(centres) * len(detectors) > 1e7:
            check_limit("cells", 5 * animals.count_neighbors(places, reach), _FEWER)
        pairs = animals.sparse_distance_matrix(places, reach, output_type="ndarray")
        pairs = pairs[np.lexsort((pairs["j"], pairs["i"]))]
        return pairs["i"], pairs["j"], pairs["v"]

    def _detect(
        self, centres: Floats, exposure: Exposure, parameters: Floats, loss: float, rng: np.random.Generator
    ) -> tuple[Any, Any]:
        """The animal, occasion, detector and number of each detection, as rows; and whether each animal was lost."""
        occasions, count = exposure.effort.shape
        detectors = self.model.detectors[exposure.first_detector :][:count]
        animal, detector, distance = self._pairs(centres, detectors, parameters[:, SIGMA].max())
        ever, last = np.zeros((2, len(animal)), bool)
        lost, found = np.zeros(len(centres), bool), []

        def anywhere(flags: Any) -> Any:
            return np.bincount(animal[flags], minlength=len(centres)) > 0

        curves, unit = np.full(len(animal), -2), np.zeros(len(animal))
        for k in range(occasions):
            responds = len(exposure.curves) > 1
            state = state_after(anywhere(ever)[animal], anywhere(last)[animal], ever, last) if responds else 0
            before, curves = curves, exposure.curves[state, k, detector]
            new = np.flatnonzero(curves != before)
            unit[new] = self.model.curve.hazard(distance[new], parameters[curves[new]]) * (curves[new] >= 0)
            hazard = unit * exposure.effort[k, detector] * ~lost[animal]
            number = self._numbers(hazard, animal, rng)
            last = number > 0
            ever |= last
            found.append([animal[last], np.full(last.sum(), k), detector[last], number[last]])
            if loss:
                lost |= anywhere(last) & (rng.random(len(centres)) < loss)
        return np.hstack(found).astype(np.int64), lost

    def _numbers(self, hazard: Floats, animal: Any, rng: np.random.Generator) -> Any:
        """The detections of one occasion. A multi-catch trap holds an animal if its waiting time is the shortest."""
        if self.model.detector == "count":
            check_limit("detections", hazard.sum(), _FEWER)
            return rng.poisson(hazard)
        waits = rng.exponential(size=len(hazard))
        met = np.flatnonzero(waits < hazard)
        if self.model.detector == "multi":
            met = met[np.argsort(waits[met] / hazard[met])]
            met = met[np.unique(animal[met], return_index=True)[1]]
        return np.bincount(met, minlength=len(hazard))
