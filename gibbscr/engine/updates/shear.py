"""Coordinates in which many counts follow the few parameters that govern them all.

Where the data show only the product of abundance and detection, every count must rise as detection falls. No diagonal
metric knows that direction, and thousands of counts are too many for a dense one. So each coordinate outside the dense
block is measured from its conditional mode given the leading ones, to first order. Such a *shear* keeps volumes.
"""

from collections.abc import Callable

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.layouts import Floats
from gibbscr.engine.memory import private
from gibbscr.engine.updates.coordinates import Coordinates
from gibbscr.engine.updates.metric import Metric

_MOST_LEADING = 40  # coordinates that the others follow. Each costs a pass over those in every step
_MOST_ITERATIONS = 30  # of conjugate gradients, each of which takes one gradient
_TOLERANCE = 0.02  # the share of the coupling that may be left
_DIFFERENCE = 1e-4  # the step of a finite difference, in sds


class Shear:
    """One chain's. It has no leading coordinates if all the plain ones are in the dense block."""

    def __init__(self, coordinates: Coordinates, posterior: _kernels.Posterior, metric: Metric) -> None:
        self._posterior, self._metric = posterior, metric
        self._dense, size = coordinates.dense, len(coordinates.members)
        leading = min(self._dense, _MOST_LEADING) if self._dense < len(coordinates.transforms) else 0
        self.slopes = private((leading, size - self._dense))
        """Of each coordinate outside the dense block, on each leading one."""
        posterior.set_shear(self.slopes, private(size))

    def fit(self) -> None:
        """At the posterior's present theta. The metric keeps its centre at the same place."""
        metric, dense, leading = self._metric, self._dense, len(self.slopes)
        position, gradient, moved = np.zeros((3, len(metric.centre)))
        if not leading:
            return
        self._posterior.locate(position, gradient)
        if not np.isfinite(self._posterior.place(position, gradient)):
            return
        scale = metric.scale[dense:]

        def curvature_along(direction: Floats) -> Floats:
            """Minus the Hessian times this direction, for the other coordinates in units of their scales."""
            if not np.isfinite(self._posterior.place(position + _DIFFERENCE * direction, moved)):
                return np.full(len(scale), np.nan)
            return np.asarray((gradient - moved)[dense:] * scale / _DIFFERENCE)

        change = np.zeros_like(self.slopes)
        for k, sd in enumerate(np.diag(metric.factor)[:leading]):
            coupling = curvature_along(sd * (np.arange(len(position)) == k))
            following = _solved(lambda z: curvature_along(np.append(np.zeros(dense), scale * z)), -coupling)
            change[k] = scale * following / sd
        self.slopes += change
        metric.centre[dense:] -= metric.centre[:leading] @ change


def _solved(times_matrix: Callable[[Floats], Floats], target: Floats) -> Floats:
    """By conjugate gradients, as far as the matrix proves positive definite."""
    solution, residual, direction = np.zeros(len(target)), target, target
    for _ in range(_MOST_ITERATIONS):
        squares, length = residual @ residual, np.linalg.norm(direction)
        if not squares > _TOLERANCE**2 * max(float(target @ target), 1.0):
            break
        product = length * times_matrix(direction / length)
        if not direction @ product > 0:
            break
        step = squares / (direction @ product)
        solution, residual = solution + step * direction, residual - step * product
        direction = residual + (residual @ residual) / squares * direction
    return solution
