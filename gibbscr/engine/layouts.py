"""The kernels' structs as numpy types, and sparse lists. The fields are explained where csrc/ declares them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Records = NDArray[np.void]
"""An array of one of the kernels' structs, whose fields are read by name."""
Array = NDArray[Any]
"""For the few places that take an array of any type, such as a checkpoint."""


def _struct(**fields: str) -> np.dtype[Any]:
    return np.dtype([(name, kind) for kind, names in fields.items() for name in names.split()], align=True)


CHANCE = _struct(float64="eta p q log_p log_q")
_COUNTS = _struct(float64="successes failures power known_successes known_failures", int32="kind plain")
CELL = np.dtype([("chance", CHANCE), *_COUNTS.descr], align=True)
PRIOR = _struct(int32="density sd partner correlation", int64="link", float64="a b lower upper df")
VISIT = _struct(int32="phi p p_after r", int64="effort first_caught last_released")
STRATUM = _struct(int32="population start releases_start captures_stop", int64="unseen")
ANIMAL = _struct(int32="stratum first last closed entry exit w")
SCALAR = _struct(int32="earlier parameter", float64="weight")
BASE_TERM = _struct(int32="weights scalar gathered")
BASE = _struct(int32="first_term first_pack has_logits")
PACK = _struct(int32="slot shift kind is_plain power mixed")
BATCH = _struct(int32="step_start step_stop population singles")
BATCH_STEP = _struct(int32="kind slot recovery occasion trials")
LINK = _struct(int64="index", float64="weight")
LINE_TUNING = _struct(float64="relaxation previous curvature", int64="period")
GROUP = _struct(int64="parameter start stop interweaves")
STANDARDISED = _struct(float64="gradient curvature score origin")
EFFECT_RUN = _struct(int32="start stop parameter first_sum sum_stop is_bounded")
PROPOSAL = _struct(int64="parameter follower_start follower_stop pivot", float64="weight mean sd")
CLASS_LOGIT = _struct(int64="member", float64="weight offset log_power")
TRAJECTORY = _struct(float64="step time shortening caution paired adapted observed gradients accepted unstable")
COORDINATE_SUMS = _struct(float64="value gradient value_squared gradient_squared")
EFFECT_SUMS = _struct(float64="value gradient value_squared product")
PAIR_SUMS = _struct(float64="before first_jump squares products")
CORRECTIONS = _struct(float64="tests chances failures", int64="transitions")
TIMING = _struct(int64="period repeats", float64="turns")
MOMENTS = _struct(float64="last sum squares")
ACCEPTANCE = _struct(float64="moves chances divergences")
DRAW_STATISTICS = _struct(float64="deviance acceptance_rate diverging")


def starts(lengths: ArrayLike) -> NDArray[np.int64]:
    """Where each of several lists begins when they are laid end to end, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def distinct(values: Indices) -> Indices:
    """np.unique by sorting, which is several times faster than its hash table on large integer arrays."""
    ordered = np.sort(values, axis=None)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])] if ordered.size else ordered


def sum_by_key(keys: Indices, values: Floats) -> tuple[Indices, Floats]:
    """The distinct keys in order, and the sum of the values of each."""
    found, inverse = np.unique(keys, return_inverse=True)
    return found, np.bincount(inverse, values, len(found)).astype(float)


def distinct_rows(table: Array) -> tuple[Indices, Indices]:
    """Where each distinct row first stands, in that order, and which of them each row equals."""
    keys = np.ascontiguousarray(table).view(f"V{table.shape[1] * table.itemsize}")[:, 0]
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[inverse]


@dataclass(frozen=True)
class Sparse:
    """Sparse vectors: vector k is links[start[k]:start[k + 1]]."""

    start: NDArray[np.int64]
    links: Records

    @classmethod
    def of(cls, count: int, owner: Indices, index: Indices, weight: ArrayLike = 1.0) -> "Sparse":
        """`count` vectors, from entries in any order that each name the vector that they belong to."""
        order = np.argsort(owner, kind="stable")
        links = np.empty(len(order), LINK)
        links["index"], links["weight"] = index[order], np.broadcast_to(weight, order.shape)[order]
        return cls(starts(np.bincount(owner, minlength=count)), links)

    def __len__(self) -> int:
        return len(self.start) - 1

    def __getitem__(self, k: int | np.integer[Any]) -> Records:
        return self.links[self.start[k] : self.start[k + 1]]

    @property
    def lengths(self) -> NDArray[np.int64]:
        return np.diff(self.start)

    @property
    def owners(self) -> NDArray[np.int64]:
        """The vector that each link belongs to."""
        return np.repeat(np.arange(len(self)), self.lengths)

    def gather(self, which: Indices) -> tuple[NDArray[np.int64], Records]:
        """All links of these vectors, each with the position in `which` that it came from."""
        lengths = self.start[which + 1] - self.start[which]
        source = np.repeat(np.arange(len(which)), lengths)
        shift = self.start[which] - starts(lengths)[:-1]  # from a link's place in the result to its place here
        return source, self.links[np.arange(len(source)) + shift[source]]
