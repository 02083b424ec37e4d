"""The forward and backward passes of a hidden Markov model (as in Pradel 2005), for many histories at once.

This is plain numpy, for teaching. The sampler has kernels of its own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gibbscr.program import Floats


def choose(weights: Floats, rng: np.random.Generator) -> np.ndarray:
    """A place along the last axis, with a chance in proportion to its weight."""
    below = np.cumsum(weights, axis=-1)
    return np.asarray((below[..., :-1] <= rng.random((*below.shape[:-1], 1)) * below[..., -1:]).sum(axis=-1))


def choose_in_rows(table: Floats, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The same as `choose(table[rows], rng)`, and quicker where many share a row."""
    *below, total = np.cumsum(table.T, axis=0)
    point, places = rng.random(len(rows)) * total[rows], np.zeros(len(rows), np.int16)
    for sums in below:
        places += sums[rows] <= point
    return places


@dataclass(frozen=True, eq=False)
class Trellis:
    """Some histories, each with the chances that it needs. Before a history starts, its states do not move."""

    initial: Floats  # (histories, states)
    transition: Floats  # (histories, occasions - 1, from, to)
    evidence: Floats  # (histories, occasions, states) the chance of what was seen, given the state

    @cached_property
    def _filtered(self) -> tuple[Floats, Floats]:
        filtered, scale = np.empty(self.evidence.shape), np.empty(self.evidence.shape[:-1])
        for t in range(self.evidence.shape[-2]):
            before = np.einsum("hs,hsr->hr", filtered[:, t - 1], self.transition[:, t - 1]) if t else self.initial
            joint = before * self.evidence[:, t]
            scale[:, t] = joint.sum(axis=1)
            filtered[:, t] = joint / np.where(scale[:, t] > 0, scale[:, t], 1)[:, None]
        return filtered, scale

    @property
    def log_probability(self) -> Floats:
        """Of each history."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self._filtered[1]).sum(axis=1))

    @property
    def forward(self) -> Floats:
        """The chance of the history up to each occasion, together with each state then."""
        filtered, scale = self._filtered
        return filtered * np.cumprod(scale, axis=1)[..., None]

    @property
    def backward(self) -> Floats:
        """The chance of the history after each occasion, given each state then."""
        later = np.ones(self.evidence.shape)
        for t in reversed(range(self.evidence.shape[-2] - 1)):
            later[:, t] = np.einsum("hsr,hr->hs", self.transition[:, t], self.evidence[:, t + 1] * later[:, t + 1])
        return later

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """(histories, occasions) states given the histories: forward filtering, then backward sampling."""
        filtered = self._filtered[0]
        states, each = np.empty(filtered.shape[:-1], np.intp), np.arange(len(filtered))
        states[:, -1] = choose(filtered[:, -1], rng)
        for t in reversed(range(filtered.shape[-2] - 1)):
            states[:, t] = choose(filtered[:, t] * self.transition[each, t, :, states[:, t + 1]], rng)
        return states
