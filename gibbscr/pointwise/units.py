"""The units of a likelihood, which are animals or sites, each with its probability over a run's draws."""

from typing import NamedTuple

import numpy as np

from gibbscr.data.histories import Data
from gibbscr.errors import RunError
from gibbscr.pointwise.marginal import pointwise
from gibbscr.program import Floats, Program


class Listed(NamedTuple):
    """For each row of the data that the likelihood explains."""

    names: np.ndarray
    freq: np.ndarray
    history: np.ndarray  # the number of its distinct history


class Units:
    """`chosen` are the program's rows that the likelihood explains, and `freq` the animals in each."""

    def __init__(self, program: Program, data: Data) -> None:
        self._program, self._data = program, data
        rows, circuit = program.rows, program.circuit
        self._separable = True
        if program.traits.declared:
            self.chosen = np.flatnonzero(rows.y.any(axis=1) | (not program.traits.augmented))
            self.freq = rows.freq[self.chosen]
        else:
            assert circuit is not None
            # A part of the likelihood that belongs to no animal counts as one more unit, after the last.
            terms_without_unit = (circuit.term_unit < 0) & (circuit.term_prior == 0)
            has_remainder = bool((circuit.row_unit < 0).any() or terms_without_unit.any())
            animals = rows.freq if len(rows.freq) else np.ones(circuit.units, int)
            self.freq = np.append(animals, np.ones(int(has_remainder), int))
            self.chosen = np.arange(len(self.freq))
            self._separable = not has_remainder and len(self.freq) > 1
        self.marginal = pointwise(program, self.chosen)

    def listed(self) -> Listed:
        if not self._separable:
            raise RunError(
                "WAIC, LOO and compare need the likelihood of each animal, and this code does not tell the animals "
                "apart. Use DIC (gibbscr.dic), or write the model for individual histories."
            )
        if not self._program.traits.declared:
            return Listed(np.array([str(k + 1) for k in self.chosen]), self.freq, self.marginal.history)
        source, first = np.unique(self._program.rows.source[self.chosen], return_index=True)
        return Listed(self._data.ids[source], self._data.freq[source], self.marginal.history[first])

    def log_likelihood(self, theta: Floats) -> Floats:
        """(chains, draws, distinct histories), from (chains, draws, stored parameters)."""
        pooled = np.concatenate(list(theta))
        found = np.empty((len(pooled), self.marginal.size))
        for histories, values in self.marginal.pieces(pooled):
            found[:, histories] = values
        return found.reshape(len(theta), -1, self.marginal.size)
