"""The normal approximation that the collapsed moves work in, and how burn-in improves it."""

from typing import NamedTuple

import numpy as np

from gibbscr.engine.layouts import COORDINATE_SUMS, EFFECT_SUMS, PAIR_SUMS, TRAJECTORY, Array, Floats, Mask
from gibbscr.engine.memory import private
from gibbscr.engine.updates.base import Mode
from gibbscr.engine.updates.coordinates import Coordinates

LEAST_TIME = 1.84
"""The mean integration time for a normal posterior, which has forgotten where it began after pi / 2.

A little longer makes up for the rejections, and the longest trajectory still takes only one step.
"""

_FIRST_STEP = 0.5  # stable for any posterior that the Laplace approximation roughly fits
_FEWEST_DRAWS = 8  # that a fit needs
_PRIOR_DRAWS = 3  # the last fit counts as this many draws, which steadies the next
_PRIOR_DRAWS_PER_DIMENSION = 0.25  # and as more in the dense block, whose correlations are harder to learn
_LEAST_VARIANCE = 1e-10  # of an effect whose draws can still show a slope


class _Margin(NamedTuple):
    theta: Floats
    centre: Floats
    factor: Floats
    scale: Floats
    fitted: Floats
    mass: float


def margin(mode: Mode, whole: Coordinates, block: Coordinates) -> Mode:
    """The approximation of an independent block, from that of the whole. Its coordinates are among the whole's."""
    order = np.argsort(whole.members)
    places = order[np.searchsorted(whole.members, block.members, sorter=order)]
    is_dense = places < whole.dense
    rows = mode.factor[places[is_dense]]
    sds = mode.scale[places]
    sds[is_dense] = np.linalg.norm(rows, axis=1)

    factor = np.diag(sds[: block.dense])
    both = np.flatnonzero(is_dense[: block.dense])  # dense in the whole and in the block
    # The triangle of a QR decomposition is a Cholesky factor, which rounding cannot make fail.
    triangle = np.asarray(np.linalg.qr(rows[: len(both)].T, mode="r")).T
    factor[np.ix_(both, both)] = triangle * np.sign(np.diag(triangle))
    effects = places[len(block.transforms) :] - len(whole.transforms)
    return _Margin(mode.theta, mode.centre[places], factor, sds, mode.fitted[effects], mode.mass)


class Metric:
    """The approximation is u = centre + factor z in the dense block and u = centre + scale z beyond, for standard z.

    During a window of burn-in, the kernel sums the draws of z and the gradients of the log density in z.
    """

    def __init__(self, coordinates: Coordinates) -> None:
        size, dense, effects = len(coordinates.members), coordinates.dense, len(coordinates.effects)
        self.dense, self._first_effect = dense, size - effects
        self.centre, self.scale = private(size), private(size)
        self.scale[dense:] = 1
        self.factor, self.factor_transposed = private((dense, dense)), private((dense, dense))
        self._set_factor(np.eye(dense))
        self.frozen = private(size)
        """1 for each coordinate that trajectories leave as it is."""
        self.fitted = private((effects, 2))
        """For each standardised effect: the gradient of its log-likelihood at 0, and the curvature."""
        self.effect_gradient, self.effect_curvature = self.fitted.T
        self.trajectory = private(1, TRAJECTORY)
        self.trajectory["step"], self.trajectory["time"] = _FIRST_STEP, LEAST_TIME
        self.trajectory["shortening"] = 1

        self.sums, self.effect_sums = private(size, COORDINATE_SUMS), private(effects, EFFECT_SUMS)
        self.pair_sums = private(size, PAIR_SUMS)
        self.draw_products, self.gradient_products = private((dense, dense)), private((dense, dense))
        """Sums of outer products in the dense block, of which only the lower triangles are filled."""

    @property
    def checkpointed(self) -> list[Array]:
        fits = [self.centre, self.scale, self.factor, self.factor_transposed, self.frozen, self.fitted, self.trajectory]
        return [*fits, *self._all_sums]

    @property
    def _all_sums(self) -> list[Array]:
        return [self.sums, self.effect_sums, self.pair_sums, self.draw_products, self.gradient_products]

    def _set_factor(self, factor: Floats) -> None:
        self.factor[:] = factor
        self.factor_transposed[:] = self.factor.T

    def begin_at(self, mode: Mode) -> None:
        """Start from the Laplace approximation."""
        self.centre[:], self.scale[self.dense :], self.fitted[:] = mode.centre, mode.scale[self.dense :], mode.fitted
        self._set_factor(mode.factor)

    def _can_fit(self, *sums: Array) -> bool:
        is_finite = all(np.isfinite(array.view(np.float64)).all() for array in sums)
        return is_finite and self.trajectory["observed"][0] >= _FEWEST_DRAWS

    def fit_effects(self) -> None:
        """Regress the gradient of each effect's log-likelihood on the effect. Its score is then nearly standard."""
        if not self._can_fit(self.effect_sums):
            return
        sums, draws = self.effect_sums, self.trajectory["observed"][0]
        mean, mean_gradient = sums["value"] / draws, sums["gradient"] / draws
        variance = sums["value_squared"] / draws - mean**2
        covariance = sums["product"] / draws - mean * mean_gradient
        curvature = np.maximum(-covariance, 0) / np.maximum(variance, _LEAST_VARIANCE)
        self.effect_curvature[:] = np.where(variance > _LEAST_VARIANCE, curvature, self.effect_curvature)
        self.effect_gradient[:] = mean_gradient + self.effect_curvature * mean

        # The effects have new coordinates, so what was learnt of the old ones is dropped.
        first = self._first_effect
        self.centre[first:], self.scale[max(first, self.dense) :] = 0, 1
        self._set_factor(np.vstack([self.factor[:first], np.eye(self.dense)[first:]]))

    def fit(self) -> None:
        """Find the normal whose gradient is nearest to the posterior's at the draws (Modi et al. 2023).

        Its covariance is the geometric mean of the draws' covariance and the inverse of the gradients'. For a normal
        posterior that is exact after a few draws.
        """
        if not self._can_fit(self.sums, self.draw_products, self.gradient_products):
            return
        draws = self.trajectory["observed"][0]
        mean, mean_gradient = self.sums["value"] / draws, self.sums["gradient"] / draws
        scatter = np.maximum(self.sums["value_squared"] - draws * mean**2, 0) + _PRIOR_DRAWS
        gradient_scatter = np.maximum(self.sums["gradient_squared"] - draws * mean_gradient**2, 0) + _PRIOR_DRAWS
        variance = np.sqrt(scatter / gradient_scatter)
        self.centre += self.scale * (mean + variance * mean_gradient)
        self.scale *= np.sqrt(variance)
        self._fit_dense_block(draws, mean[: self.dense], mean_gradient[: self.dense])

    def _fit_dense_block(self, draws: float, mean: Floats, mean_gradient: Floats) -> None:
        """The same with matrices. The new covariance C of z solves C G C = D, for the scatters G and D below."""
        last_fit = (_PRIOR_DRAWS + _PRIOR_DRAWS_PER_DIMENSION * self.dense) * np.eye(self.dense)

        def scatter(lower_triangle: Floats, centre: Floats) -> Floats:
            products = lower_triangle + np.tril(lower_triangle, -1).T
            return np.asarray(products - draws * np.outer(centre, centre) + last_fit)

        try:
            root = np.linalg.cholesky(scatter(self.gradient_products, mean_gradient))
            values, vectors = np.linalg.eigh(root.T @ scatter(self.draw_products, mean) @ root)
            half = np.linalg.solve(root.T, vectors) * np.maximum(values, 1e-12) ** 0.25  # C is half @ half.T
            factor = self.factor @ np.linalg.cholesky(half @ half.T)
        except np.linalg.LinAlgError:
            return
        self.centre[: self.dense] += self.factor @ (mean + half @ (half.T @ mean_gradient))
        self._set_factor(factor)

    def freeze(self, which: Mask) -> None:
        """Leave these coordinates out of trajectories. The step size, which they had shrunk, is learnt afresh."""
        if (which & (self.frozen == 0)).any():
            self.trajectory["step"], self.trajectory["adapted"] = _FIRST_STEP, 0
        self.frozen[which] = 1

    def isolate_frozen(self) -> None:
        """Remove the correlations of frozen coordinates, through which the others would move them."""
        frozen = np.flatnonzero(self.frozen[: self.dense])
        self.factor[frozen] = self.factor[:, frozen] = 0
        self.factor[frozen, frozen] = 1
        self._set_factor(self.factor)

    def clear_sums(self) -> None:
        """Begin a window."""
        for sums in self._all_sums:
            sums[...] = 0
        self.trajectory[["observed", "gradients", "accepted", "unstable"]] = 0, 0, 0, 0
