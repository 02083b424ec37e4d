"""Where the animals are, given the parameters: what maps, checks and expected numbers need of the kernel."""

from typing import NamedTuple

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.spatial.plan import SpatialMemory, SpatialPlan
from gibbscr.engine.layouts import Floats, Indices
from gibbscr.engine.memory import Memory
from gibbscr.engine.tables import Tables
from gibbscr.errors import ModelError
from gibbscr.program import Program
from gibbscr.program.checks import check


class Numbers(NamedTuple):
    """Each has an entry for each population."""

    detected: Floats
    """The animals that are expected to be detected."""
    missed: Floats
    """Those expected never to be."""
    seen: Floats
    """Those that were detected, with each of unknown group shared out by its chances."""
    seen_variance: Floats


class Places:
    """For one thread at a time. `at` sets the parameters, and the other methods answer for them."""

    def __init__(self, program: Program) -> None:
        check(program)
        assert program.encounters is not None
        self.model, self.plan = program.encounters, SpatialPlan(program.encounters)
        tables = Tables(program)
        self._memory = Memory(tables)
        state = _kernels.State(tables, self._memory, np.random.SFC64(0))
        self._kernel = _kernels.Centres(state, self.plan, SpatialMemory(self.plan, program.size, False))
        self._scratch = np.zeros(self.plan.tiling.x.shape)
        self._points = np.full(self._scratch.shape, -1)
        for places in self.plan.tiling.places:
            self._points.flat[places] = np.arange(len(places))
        self._possible = False

    def at(self, theta: Floats) -> Numbers:
        """The numbers are NaN where the parameters make the data impossible."""
        histories, count = self.model.histories, len(self.plan.populations)
        self._memory.theta[:] = theta
        detected, missed, chances = np.zeros(count), np.zeros(count), np.zeros(len(histories.animal))
        self._possible = bool(np.isfinite(self._kernel.numbers(detected, missed, chances)))
        if not self._possible:
            return Numbers(*np.full((4, count), np.nan))
        seen, variance = (np.bincount(histories.population, part, count) for part in (chances, chances * (1 - chances)))
        return Numbers(detected, missed, seen.astype(float), variance.astype(float))

    def gradient(self, theta: Floats) -> Floats:
        """Of the log-likelihood. The other methods then need `at` again."""
        self._possible, gradient = False, np.zeros((1, len(theta)))
        _kernels.log_likelihoods(self._kernel, np.array([theta]), np.zeros(1), gradient)
        return gradient[0]

    def animals(self, population: int) -> tuple[Floats, Floats]:
        """At each point of a population's mask: the expected number of its animals, and of those never detected."""
        self._require(population, len(self.plan.populations))
        expected, missed = np.zeros((2, *self._scratch.shape))
        self._kernel.add_population(population, np.asarray(expected), np.asarray(missed))
        places = self.plan.tiling.places[self.model.habitat.mask[population]]
        return expected.ravel()[places], missed.ravel()[places]

    def centre(self, animal: int) -> tuple[Indices, Floats]:
        """The points of its mask at which a detected animal may have its centre, and the posterior chance of each."""
        self._require(animal, self.model.animals)
        touched = np.zeros(len(self._scratch), np.uint8)
        self._kernel.add_centre(animal, self._scratch, touched)
        tiles = np.flatnonzero(touched)
        points, chances = self._points[tiles].ravel(), self._scratch[tiles].ravel()
        self._scratch[tiles] = 0
        return points[points >= 0], chances[points >= 0]

    def _require(self, index: int, count: int) -> None:
        if not (self._possible and 0 <= index < count):
            raise ModelError("These parameters make the data impossible, or there is no such animal or population.")
