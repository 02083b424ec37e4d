"""What a spatial study adds to capture histories: where the detectors stood, what each detected, and the habitat.

Distances are metres, and areas are hectares.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]

DETECTORS = ("multi", "proximity", "count")
SQUARE_METRES = 10_000.0
"""In a hectare."""


@dataclass(frozen=True, eq=False)
class Detectors:
    """A layout of J detectors."""

    labels: tuple[str, ...]
    xy: Floats
    covariates: pd.DataFrame

    @cached_property
    def spacing(self) -> float:
        return median_spacing(self.xy)


@dataclass(frozen=True, eq=False)
class Mask:
    """The square cells in which an animal may have its activity centre."""

    xy: Floats
    spacing: float
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    buffer: float | None = None
    """No cell is further than this from a detector."""
    defaults: tuple[str, ...] = ()
    """Which of "buffer" and "spacing" the user left to us."""

    @property
    def cell_area(self) -> float:
        return self.spacing**2 / SQUARE_METRES

    @property
    def area(self) -> float:
        return len(self.xy) * self.cell_area


@dataclass(frozen=True, eq=False)
class Session:
    """A closed population of its own. Sessions may share their detectors and their mask."""

    label: str
    detectors: Detectors
    effort: Floats
    """(occasions, detectors) 0 where a detector was not in use."""
    mask: Mask


class Detections(NamedTuple):
    """An entry for each animal, occasion and detector with a detection, sorted in that order."""

    animal: Indices
    occasion: Indices
    detector: Indices
    number: Indices

    @classmethod
    def tallied(cls, animal: Any, occasion: Any, detector: Any, number: Any) -> "Detections":
        """From entries in any order, which may repeat."""
        keys, entry = np.unique(np.column_stack([animal, occasion, detector]), axis=0, return_inverse=True)
        totals = np.bincount(entry.ravel(), number, len(keys))
        return cls(*(np.ascontiguousarray(column, np.int32) for column in (*keys.T, totals)))

    def take(self, chosen: Any) -> "Detections":
        return Detections(*(column[chosen] for column in self))


@dataclass(frozen=True, eq=False)
class Survey:
    """The spatial part of `Data`, whose rows are the animals. An animal found in two sessions has two rows."""

    detector: str
    """One of DETECTORS."""
    sessions: tuple[Session, ...]
    session: Indices
    """(animals,) the session of each."""
    detections: Detections
    conditions: pd.DataFrame | None = None
    """Covariates, keyed by any of the columns `session`, `time` and `detector`."""

    def take(self, rows: NDArray[np.intp]) -> "Survey":
        """For some of the animals, none of them twice."""
        place = np.full(len(self.session), -1)
        place[rows] = np.arange(len(rows))
        kept = self.detections.take(place[self.detections.animal] >= 0)
        return replace(self, session=self.session[rows], detections=Detections.tallied(place[kept.animal], *kept[1:]))

    def with_masks(self, masks: list[Mask]) -> "Survey":
        """With a new mask for each session."""
        sessions = (replace(session, mask=mask) for session, mask in zip(self.sessions, masks, strict=True))
        return replace(self, sessions=tuple(sessions))

    @cached_property
    def places(self) -> Floats:
        """(detections, 2) where each was made."""
        return places_of([session.detectors for session in self.sessions], self.session, self.detections)

    @cached_property
    def spread(self) -> float:
        return spread_of(self.places, self.detections)

    @property
    def rough_sigma(self) -> float:
        return rough_sigma(self.spread, [session.detectors for session in self.sessions])


def places_of(layouts: list[Detectors], session: Indices, detections: Detections) -> Floats:
    """Where each detection was made, given each session's layout and each animal's session."""
    places = np.empty((len(detections.animal), 2))
    for index, layout in enumerate(layouts):
        here = session[detections.animal] == index
        places[here] = layout.xy[detections.detector[here]]
    return places


def squared_ranges(places: Floats, detections: Detections) -> Floats:
    """(animals,) the sum of squared distances from each animal's detections to their centroid."""
    animal, number = detections.animal, detections.number
    totals = np.maximum(np.bincount(animal, number), 1)
    centroids = np.column_stack([np.bincount(animal, number * axis) / totals for axis in places.T])
    return np.bincount(animal, number * ((places - centroids[animal]) ** 2).sum(axis=1)).astype(float)


def spread_of(places: Floats, detections: Detections) -> float:
    """The root pooled spatial variance of the detections. It is a rough half-normal sigma, and tends to be low."""
    recaptures = int(detections.number.sum()) - len(np.unique(detections.animal))
    return float(np.sqrt(squared_ranges(places, detections).sum() / (2 * recaptures))) if recaptures else 0.0


def rough_sigma(spread: float, layouts: list[Detectors]) -> float:
    """Where hardly any animal moved between detectors, sigma is still likely to be a fair part of their spacing."""
    return max(spread, 0.25 * float(np.median([layout.spacing for layout in layouts])))


def median_spacing(xy: Floats) -> float:
    """The median distance from a point to the nearest other place. It is 0 if there is only one place."""
    from scipy.spatial import KDTree

    places = np.unique(xy[:, 0] + 1j * xy[:, 1]).view(np.float64).reshape(-1, 2)
    if len(places) < 2:
        return 0.0
    sample = places[:: 1 + len(places) // 20_000]
    return float(np.median(KDTree(places, balanced_tree=False).query(sample, 2)[0][:, 1]))


def distances_to(targets: Floats, points: Floats) -> Floats:
    """From each point to the nearest of the targets."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(targets, balanced_tree=False).query(points)[0])
