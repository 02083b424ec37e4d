"""Dispersed, valid starting values."""

import numpy as np

from gibbscr.engine.latent import LatentModel
from gibbscr.engine.layouts import Floats, Indices, Mask
from gibbscr.engine.tables import Tables
from gibbscr.program import Density, Program, Role

_LEANS = 0, -1, 1, -2
"""In every other attempt, all coefficients of a term lean one of these ways together, which is rare by chance."""
_NARROWING = 0.8  # of the dispersion, for each attempt that made the data impossible
_PULL = 0.6  # the share of its distance from an anchor that a start keeps, for each such attempt but the first few
_FREE_FAILURES = 2
_ANCHORED = 8  # among so many first attempts, every other one is an anchor itself
_LOCATED = (Density.NORMAL, Density.STUDENT_T, Density.LOGISTIC, Density.LAPLACE)  # priors whose `a` is their centre
_OFF_CENTRE = 2  # a prior whose centre is further than this from 0 is not covered by values around 0


class Dispersal:
    """Draws values of theta from all over the region where the parameters of such models usually lie.

    Where not every theta is possible, the program brings some that are: the *anchors*, which include the user's
    initial values. Counts always take an anchor's values. The `indices` are drawn at random.
    """

    def __init__(self, program: Program, tables: Tables, model: LatentModel, indices: Indices) -> None:
        self.terms, self.roles, self.priors = program.terms, program.roles, tables.priors
        self.model, self.indices = model, indices
        circuit = program.circuit
        self.anchors = circuit.starts if circuit else np.zeros((0, len(self.roles)))
        self.effects = np.flatnonzero(self.roles == Role.EFFECT)
        largest = np.zeros(len(self.roles))
        np.maximum.at(largest, tables.columns.owners, np.abs(tables.columns.links["weight"]))
        self.unit = 1 / np.where(largest > 0, largest, 1)
        """The step of each parameter that moves a logit by at most 1, whatever the units of its covariate."""
        self.unit[self.priors["sd"][self.effects]] = self.unit[self.effects]

    def draw(self, rng: np.random.Generator, attempt: int, failures: int) -> Floats:
        """`failures` counts the attempts that made the data impossible, each of which narrows the next."""
        theta = self._dispersed(rng, lean=attempt % 2 == 1, dispersion=_NARROWING**failures)
        if not len(self.anchors):
            return self.model.starting_values(theta, rng)
        anchor = self.anchors[attempt // 2 % len(self.anchors)]
        anchor = np.where(np.isnan(anchor), theta, anchor)
        if attempt % 2 == 0 and (attempt < _ANCHORED or failures > _ANCHORED):
            return anchor
        freedom = _PULL ** max(failures - _FREE_FAILURES, 0)
        drawn: Mask = np.zeros(len(theta), bool)
        drawn[self.indices] = rng.random(len(self.indices)) < freedom
        discrete = np.where(drawn, theta, anchor)
        return np.where(self.roles == Role.DISCRETE, discrete, anchor + freedom * (theta - anchor))

    def _dispersed(self, rng: np.random.Generator, lean: bool, dispersion: float) -> Floats:
        """Each term moves a logit by up to about 2."""
        roles, priors, unit = self.roles, self.priors, self.unit
        draw = rng.uniform(-1, 1, len(roles))
        theta = 2 * dispersion * draw * unit
        for term in self.terms if lean else ():
            members = slice(term.start, term.stop)
            theta[members] = theta[members] / 4 + 1.5 * dispersion * rng.choice(_LEANS) * unit[members]
        if len(self.anchors):
            theta += np.where(
                np.isin(priors["density"], _LOCATED) & (np.abs(priors["a"]) > _OFF_CENTRE), priors["a"], 0
            )
        theta[roles == Role.SD] = (dispersion * (0.8 + 0.7 * draw) * unit)[roles == Role.SD]
        theta[roles == Role.CORRELATION] = 0.7 * draw[roles == Role.CORRELATION]
        theta = self._within_bounds(theta, draw)
        theta[self.effects] = theta[priors["sd"][self.effects]] * draw[self.effects]
        theta = self._within_bounds(theta, draw)
        lower, upper = priors["lower"][self.indices], priors["upper"][self.indices]
        theta[self.indices] = lower + (upper - lower) * (draw[self.indices] + 1) / 2
        return np.where(roles == Role.DISCRETE, np.round(theta), theta)

    def _within_bounds(self, theta: Floats, draw: Floats) -> Floats:
        """Bring values that a prior forbids to just inside the nearer bound."""
        lower, upper = self.priors["lower"], self.priors["upper"]
        inset = np.minimum(upper - lower, self.unit) * (0.5 + 0.4 * draw)
        return np.select([theta <= lower, theta >= upper], [lower + inset, upper - inset], theta)
