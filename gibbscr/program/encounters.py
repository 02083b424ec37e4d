"""The likelihood of a spatial study, as plain arrays over the cells of a Program.

Activity centres are a Poisson process on the points of a mask, each of which stands for an area a. A *population* is
the animals of one group in one session, and has the density D(x). With P(history | x) the chance of an animal's
detections given its centre, and H(x) the hazard that an animal never yet detected meets over the whole session,

    log L = sum over animals of log(sum over x of a D(x) P(history | x)) - sum over x of a D(x) (1 - exp(-H(x))),

where the second sum runs over all populations (Borchers and Efford 2008). An animal of unknown group has a history
in each population that it may belong to, and these are summed too.

Each hazard here is a weighted sum of the detectors' curves. Those that many animals share are *surfaces*, which are
tabulated over the mask. Any other is some surfaces, each taken so many times, and a few terms of its own.

    log P(history | x) = -(the animal's hazard over the session) + the sum, over its detections, of
        count detectors:      number * log(effort * h)
        proximity detectors:  log(exp(effort * h) - 1)
        multi-catch traps:    log(effort * h) + log((exp(C) - 1) / C), where C is that occasion's hazard of all traps
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int32]
Floats = NDArray[np.float64]

SHAPES = ("half-normal", "exponential", "hazard-rate")
DETECTORS = ("multi", "proximity", "count")
"""The kernels number both in this order."""

HECTARE = 10_000
"""In square metres. The areas of points are in hectares, and their places in metres."""

NEGLIGIBLE = 24.5
"""A term that is exp(-24.5), or 2e-11, of those beside it is skipped. A half-normal curve falls so far in 7 sigma."""

INTERCEPT, SIGMA, EXPONENT = range(3)
"""The columns of `Encounters.curves`."""


class Curve(NamedTuple):
    """How detection falls with distance."""

    shape: Literal["half-normal", "exponential", "hazard-rate"]
    on_hazard: bool
    """Whether the curve is that of the hazard h, from lambda0. If not it is of g = 1 - exp(-h), from g0."""

    def relative(self, distance: Floats, sigma: Floats | float, exponent: Floats | float) -> Floats:
        """The curve as a share of its intercept."""
        scaled = distance / sigma
        if self.shape == "hazard-rate":
            with np.errstate(divide="ignore", over="ignore"):
                return np.asarray(-np.expm1(-(scaled**-exponent)))
        return np.exp(-(scaled**2) / 2 if self.shape == "half-normal" else -scaled)

    def hazard(self, distance: Floats, parameters: Floats) -> Floats:
        """For one unit of effort. The last axis of `parameters` has the intercept, sigma and the exponent."""
        value = parameters[..., INTERCEPT] * self.relative(distance, parameters[..., SIGMA], parameters[..., EXPONENT])
        return value if self.on_hazard else -np.log1p(-np.minimum(value, 1 - 1e-15))

    def reach(self, sigma: float) -> float:
        """The distance beyond which it is negligible."""
        return sigma * {"half-normal": np.sqrt(2 * NEGLIGIBLE), "exponential": NEGLIGIBLE}.get(self.shape, np.inf)


@dataclass(frozen=True, eq=False)
class Habitat:
    """The masks, end to end, and the P populations that live on them: each session's groups in turn."""

    xy: Floats  # (points, 2)
    mask_start: Ints  # (masks + 1,)
    area: Floats  # (masks,) of one point, in hectares
    mask: Ints  # (P,)
    density: Ints  # the cell of D at each point of each population's mask, end to end
    share: Ints  # (P, width) cells by which D is multiplied; padded with ALWAYS
    hazard: Ints  # (P,) that of an animal never detected
    sessions: tuple[str, ...]
    groups: tuple[str, ...]  # one empty label if the animals are not divided
    dims: tuple[str, ...]  # the names of those two axes

    @property
    def density_start(self) -> Ints:
        """(P + 1,) where each population's entries of `density` begin."""
        return np.append(0, np.cumsum(np.diff(self.mask_start)[self.mask])).astype(np.int32)

    def points(self, population: int) -> Floats:
        mask = self.mask[population]
        return self.xy[self.mask_start[mask] : self.mask_start[mask + 1]]


@dataclass(frozen=True, eq=False)
class Hazards:
    """Functions of the place of a centre. The first ones are the surfaces, which have terms but no parts."""

    mask: Ints  # (hazards,)
    surfaces: int
    term_start: Ints  # (hazards + 1,)
    term_detector: Ints
    term_curve: Ints
    term_weight: Floats  # an effort. It is negative where it takes back what a surface holds.
    part_start: Ints  # (hazards + 1,)
    part_surface: Ints
    part_times: Floats


@dataclass(frozen=True, eq=False)
class Histories:
    """The detections of each animal in turn, once for each population that it may belong to."""

    animal: Ints  # (histories,)
    population: Ints
    hazard: Ints  # over the session, or until its loss
    detection_start: Ints  # (histories + 1,)
    detection_detector: Ints
    detection_curve: Ints
    detection_effort: Floats
    detection_number: Floats  # how many are alike in all of this
    catch_start: Ints  # (histories + 1,) only multi-catch traps have catches
    catch_hazard: Ints  # of all the traps, on an occasion on which the animal was caught
    catch_number: Floats


@dataclass(frozen=True, eq=False)
class Encounters:
    detector: str  # one of DETECTORS
    shape: Literal["half-normal", "exponential", "hazard-rate"]
    on_hazard: bool
    detectors: Floats  # (detectors, 2) of all the layouts
    curves: Ints  # (curves, 3) the cells of the intercept, of sigma and of the hazard-rate's exponent
    habitat: Habitat
    hazards: Hazards
    histories: Histories
    constant: float  # the part of the log-likelihood that no parameter changes
    start: Floats  # (parameters,) rough estimates, since metres and hectares put no parameter near 0

    @property
    def curve(self) -> Curve:
        return Curve(self.shape, self.on_hazard)

    @property
    def animals(self) -> int:
        return int(self.histories.animal.max(initial=-1)) + 1

    def points_in_reach(self, sigma: float) -> Floats:
        """For each mask, about how many of its points a detector reaches."""
        hectares = np.pi * self.curve.reach(sigma) ** 2 / HECTARE
        return np.asarray(np.minimum(np.diff(self.habitat.mask_start), hectares / self.habitat.area))

    def pairs_in_reach(self, sigma: float) -> float:
        """About how many values of a curve the surfaces hold, which is most of the work of a likelihood."""
        surface = owners(self.hazards.term_start[: self.hazards.surfaces + 1])
        return float(self.points_in_reach(sigma)[self.hazards.mask[surface]].sum())


def owners(start: Ints) -> NDArray[np.intp]:
    """For lists that are laid end to end from these starts, the list that each entry belongs to."""
    return np.repeat(np.arange(len(start) - 1), np.diff(start))
