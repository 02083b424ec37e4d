"""The maximum of a program's likelihood and the curvature there, from its exact gradient."""

from dataclasses import dataclass

import numpy as np

from gibbscr.engine import Likelihood
from gibbscr.program import Floats, Program

_STEP = 1e-4  # of the differences of the gradient
_STARTS, _CIRCUIT_STARTS = 3, 8  # multistate models and mixtures often have several peaks
_MORE_STARTS, _MORE_WORK = 50, 1000  # once a second peak is seen: at most so many, or so many times the parameters
_SAME_PEAK = 0.005  # the difference in log-likelihood within which two searches agree
# A pull towards the origin that fades keeps the search off the plateaus of the logit, where every slope vanishes.
_PULLS = (1e-1, 1e-3, 1e-7)
_NEWTON_STEPS = 30
_SETTLED = 1e-7


@dataclass(frozen=True)
class Maximum:
    theta: Floats
    log_likelihood: float
    covariance: Floats
    """The inverse of the information, within the directions that are not flat."""
    flat: Floats
    """Columns: the directions in which the likelihood does not curve, along a ridge or towards a boundary."""
    converged: bool
    rival: float
    """How far the log-likelihood of the next peak lies below, if two searches ended there. Otherwise infinite."""


def maximise(program: Program) -> Maximum:
    surface, size = _Surface(program), program.size
    rng, starts = np.random.default_rng(0), _STARTS if program.circuit is None else _CIRCUIT_STARTS

    def scattered(count: int) -> list[Floats]:
        """The strongest pull would lead every start to the same peak, so these go without it."""
        spread = 1.5 / np.sqrt(program.cells.index.shape[1])
        return [surface.descend(own, _PULLS[1:]) for own in rng.normal(surface.origin, spread, (count, size))]

    ends = [surface.descend(surface.origin + surface.steps, _PULLS), *scattered(starts - 1)]
    if program.circuit and not np.ptp(surface.loss(np.array(ends))) < _SAME_PEAK:
        ends += scattered(min(_MORE_STARTS, _MORE_WORK // size))
    losses = np.nan_to_num(surface.loss(np.array(ends)), nan=1e30, posinf=1e30)
    theta, lower = surface.folded(ends[int(losses.round(5).argmin())]), np.sort(losses - losses.min())
    rivals = lower[:-1][(lower[:-1] > 10 * _SAME_PEAK) & (np.diff(lower) < _SAME_PEAK)]
    for _ in range(_NEWTON_STEPS):
        covariance, flat = _invert(surface.information(theta))
        trials = theta - np.outer(0.5 ** np.arange(12), covariance @ surface.gradient(theta)[1])
        gains = np.nan_to_num(surface.loss(theta) - surface.loss(trials), nan=-np.inf)
        if converged := bool(gains.max() < _SETTLED):
            break
        theta = surface.folded(trials[gains.argmax()])
    return Maximum(theta, -float(surface.loss(theta)), covariance, flat, converged, float(rivals.min(initial=np.inf)))


def _invert(information: Floats) -> tuple[Floats, Floats]:
    # Flat means a standard error above 30 logits, or a curvature within the error of the differences.
    scale = np.sqrt(np.abs(information.diagonal()) + 500)
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    curved, vectors = values > 2e-6, vectors / scale[:, None]
    return (vectors[:, curved] / values[curved]) @ vectors[:, curved].T, vectors[:, ~curved]


class _Surface:
    """Minus the log-likelihood. The `steps` between ordered classes count by their size, so they need no bounds."""

    def __init__(self, program: Program) -> None:
        self._likelihood, self.origin = Likelihood(program), program.origin
        self.steps = (program.parameters.lower == 0) & (program.circuit is not None)

    def folded(self, theta: Floats) -> Floats:
        return np.where(self.steps, np.abs(theta), theta)

    def loss(self, theta: Floats) -> Floats:
        return -self._likelihood.total(self.folded(theta))

    def gradient(self, theta: Floats) -> tuple[Floats, Floats]:
        """With the loss."""
        value, gradient = self._likelihood.gradient(self.folded(theta))
        return -value, np.where(self.steps & (theta < 0), gradient, -gradient)

    def information(self, theta: Floats) -> Floats:
        steps = _STEP * np.eye(len(theta))
        up, down = self._likelihood.gradient(self.folded(theta) + np.stack([steps, -steps]))[1]
        matrix = np.nan_to_num(down - up, posinf=0, neginf=0) / (2 * _STEP)
        return (matrix + matrix.T) / 2

    def descend(self, theta: Floats, pulls: tuple[float, ...]) -> Floats:
        from scipy.optimize import minimize

        def pulled(scaled: Floats, scale: Floats, pull: float) -> tuple[float, Floats]:
            at = scaled / scale
            with np.errstate(invalid="ignore"):
                loss, gradient = self.gradient(at)
                away = at - self.origin
                value, gradient = float(loss + pull * away @ away / 2), (gradient + pull * away) / scale
            return (value, gradient) if np.isfinite(value + gradient.sum()) else (1e30, np.zeros_like(at))

        for pull in pulls:
            scale = np.sqrt(np.abs(self.information(theta).diagonal()) + max(pull, 1e-2))
            options = {"maxiter": 1000, "gtol": 1e-5 if pull == _PULLS[-1] else 1e-3}
            theta = minimize(pulled, theta * scale, (scale, pull), "BFGS", jac=True, options=options).x / scale
        return theta
