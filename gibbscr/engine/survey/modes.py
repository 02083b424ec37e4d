"""Peaks of the collapsed posterior, and the normal (Laplace) approximation at each.

Only the parameters of the search's coordinates move. All others, such as discrete ones, stay as they are given.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent import LatentModel
from gibbscr.engine.layouts import Floats
from gibbscr.engine.memory import Memory, private
from gibbscr.engine.tables import Tables
from gibbscr.program import Program, Role

if TYPE_CHECKING:
    from gibbscr.engine.updates.coordinates import Coordinates

MOST_MODES = 8  # more than the six orders of three classes

_ITERATIONS, _TOLERANCE = 400, 1e-5  # of a climb
_NEWTON_STEPS = 30  # that finish a climb which a badly scaled model has slowed
_FITS = 3  # rounds of fitting the random effects and climbing
_MATTERS = 1e-3  # the share of the mass below which a mode is left out
_HOPELESS = 40  # how far below the highest peak a mode can lie, and still be weighed
_VALLEY = 0.5  # how far the log density must dip between two modes
_FAR = 3  # sds by which the coefficients of two modes must differ, where there are random effects
_WIDEST = 5  # keeps chains from starting far out on the plateau of a vague prior
DISPERSION = 2  # of the chains' starts, in sds
_SD_VARIANCE = 0.02  # a small first guess for the coordinate of an sd, which keeps a climb out of the funnel's neck
_DIFFERENCE = 1e-3  # the step of a finite difference, in guessed sds
_TINY_STEP = 1e-6  # and that of one which may be taken in the neck of a funnel
_FLATTEST = 0.25  # the least curvature that such a rough step is believed to show, relative to the guess
_COARSE = 0.1  # such a step is tried again if it proves longer than this many true sds
_FROM_WALL, _RETREATS = 2, 10  # log units that a step back from a wall may lose, and the halvings of that step
_PROBES = (2, 4, 8)  # gradients in each round of scaling the coordinates outside the dense block


@dataclass(frozen=True)
class Peak:
    """Where a climb ended."""

    theta: Floats
    position: Floats  # in the unconstrained coordinates
    log_density: float
    arrived: bool  # whether the climb reached the top
    start: Floats | None = None  # the theta at which it began


@dataclass(frozen=True)
class Mode:
    theta: Floats
    centre: Floats  # in the unconstrained coordinates that `fitted` defines
    fitted: Floats
    factor: Floats  # the Cholesky factor of the dense block's covariance
    scale: Floats  # each coordinate's sd, given the others
    log_density: float
    mass: float = 1.0
    log_width_outside: float = 0.0  # of the coordinates outside the dense block together, relative to their guesses

    @property
    def sds(self) -> Floats:
        """Of the dense block's coordinates."""
        return np.sqrt((self.factor**2).sum(axis=1))

    @property
    def log_mass(self) -> float:
        """Up to a constant that all modes of a search share."""
        return self.log_density + float(np.log(np.diag(self.factor)).sum()) + self.log_width_outside


def weighed(modes: list[Mode]) -> list[Mode]:
    """The same modes with their shares of the mass, the largest first."""
    logs = np.array([mode.log_mass for mode in modes])
    if not np.isfinite(logs).any():  # None could be weighed, as at a wall.
        logs = np.zeros(len(modes))
    masses = np.exp(logs - np.logaddexp.reduce(logs))
    return [replace(modes[k], mass=float(masses[k])) for k in np.argsort(-masses, kind="stable")]


class Search:
    """Evaluates and climbs the posterior, apart from any chain."""

    def __init__(
        self, program: Program, tables: Tables, model: LatentModel, coordinates: "Coordinates", widest: float = _WIDEST
    ) -> None:
        """`widest` is the largest sd that an approximation may have, in units of the coordinate's size."""
        self._widest, self._priors = widest, tables.priors
        self.coordinates, self.memory = coordinates, Memory(tables)
        self._roles = program.roles[coordinates.members]
        self._latent = model.chain(_kernels.State(tables, self.memory, np.random.SFC64(0)), self.memory)
        effects = coordinates.effects
        self.fitted = np.column_stack([np.zeros(len(effects)), coordinates.information[effects]])
        self._scratch = private((_kernels.POSTERIOR_SCRATCH, tables.parameters))
        self.posterior = _kernels.Posterior(self._latent.kernel, coordinates, self.fitted, self._scratch)
        self._gradient = np.zeros(len(coordinates.members))
        self._variance = 1 / (1 + coordinates.information[coordinates.members])
        self._variance[len(coordinates.transforms) :] = 1
        self._variance[self._roles == Role.SD] = _SD_VARIANCE
        self._held: dict[int, float] = {}

    def log_likelihoods(self, thetas: Floats) -> Floats:
        """For each row. They include the priors of discrete parameters, but not the bounds of those."""
        values = np.empty(len(thetas))
        _kernels.log_likelihoods(self._latent.kernel, np.ascontiguousarray(thetas, float), values)
        return values

    def climb(self, theta: Floats, iterations: int = _ITERATIONS) -> Peak:
        """Its log density is not finite if the data are impossible at theta."""
        if not len(self._gradient):
            return Peak(theta.copy(), np.zeros(0), float(self.log_likelihoods(theta[None])[0]), True)
        position, variance = self._locate(theta)[0], self._variance.copy()
        for coordinate, value in self._held.items():
            position[coordinate], variance[coordinate] = value, 0
        log_density, arrived = _kernels.climb(self.posterior, position, variance, iterations, _TOLERANCE)
        self.posterior.place(position, self._gradient)
        return Peak(self.memory.theta.copy(), position, log_density, arrived, theta.copy())

    def modes(self, peaks: list[Peak]) -> list[Mode]:
        """The distinct modes that matter among these peaks, the largest first.

        Only peaks that agree with the highest in the parameters that do not move can be compared with it.
        """
        highest, *others = sorted(peaks, key=lambda peak: -peak.log_density)
        held = np.ones(len(highest.theta), bool)
        held[self.coordinates.members] = False
        distinct = [self.polish(highest)]
        modes = [self._approximate_with_fitted_effects(self._clear_of_wall(distinct[0]))]
        # The highest peak may be a spike with next to no mass, as where a population that is multiplied nears 0.
        least_height = min(highest.log_density, modes[0].log_mass) - _HOPELESS
        for peak in others:
            comparable = peak.arrived and (peak.theta[held] == highest.theta[held]).all()
            high_enough = peak.log_density > least_height
            if comparable and high_enough and all(self._valley_between(peak, higher) for higher in distinct):
                distinct.append(peak)
        modes += [self._approximate_with_fitted_effects(peak) for peak in distinct[1 : 2 * MOST_MODES]]
        if len(modes) > 1 and np.isfinite(widths := [self._log_width_outside(peak) for peak in distinct]).all():
            modes = [replace(mode, log_width_outside=width) for mode, width in zip(modes, widths, strict=False)]
        modes = [mode for k, mode in enumerate(modes) if all(self._differ(mode, higher) for higher in modes[:k])]
        return [mode for mode in weighed(modes)[:MOST_MODES] if mode.mass >= _MATTERS]

    def _clear_of_wall(self, peak: Peak) -> Peak:
        """A climb may end against a constraint, where no curvature can be measured and no chain can start.

        The density falls off exponentially from such a wall, so a typical point lies about one log unit lower.
        """
        self.memory.theta[:] = peak.theta
        self.posterior.place(peak.position, self._gradient)
        steepness = float(np.sqrt(self._gradient**2 @ self._variance))
        if not 0 < steepness < np.inf:
            return peak
        uphill = self._variance * self._gradient / steepness
        if np.isfinite(self.posterior.place(peak.position + _DIFFERENCE * uphill, self._gradient)):
            return peak
        for length in min(1 / steepness, 1) * 0.5 ** np.arange(_RETREATS):
            position = peak.position - length * uphill
            if (height := self.posterior.place(position, self._gradient)) > peak.log_density - _FROM_WALL:
                return replace(peak, theta=self.memory.theta.copy(), position=position, log_density=height)
        return peak

    def stiffness(self, peak: Peak) -> float:
        """The mean curvature at a peak, relative to the guessed one. It is infinite at a wall."""
        signs = np.random.default_rng(0).choice([-1, 1], len(peak.position))
        return float(np.abs(self._relative_curvatures(peak, signs)).sum() / max(len(signs), 1))

    def rough_log_mass(self, peak: Peak) -> float:
        """That of the normal approximation, up to a constant, at any point."""
        log_width_outside = self._log_width_outside(peak)
        log_widths = np.log(np.diag(self._covariance_factor(peak.position)))
        return float(peak.log_density + log_widths.sum() + log_width_outside)

    def _log_width_outside(self, peak: Peak) -> float:
        """Those coordinates are taken to be independent, so that one step gives all their curvatures."""
        is_outside = np.arange(len(peak.position)) >= self.coordinates.dense
        curvatures = self._relative_curvatures(peak, is_outside.astype(float))[is_outside]
        return float(-np.log(np.maximum(curvatures, _FLATTEST)).sum() / 2)

    def _relative_curvatures(self, peak: Peak, direction: Floats) -> Floats:
        """Minus the Hessian times a direction, both in units of the guessed sds."""
        guesses = np.sqrt(self._variance)
        above, below = np.zeros((2, len(guesses)))
        shift = _TINY_STEP * guesses * direction
        self.memory.theta[:] = peak.theta
        heights = self.posterior.place(peak.position + shift, above), self.posterior.place(peak.position - shift, below)
        if not np.isfinite([*heights, *above, *below]).all():
            return np.full(len(guesses), np.inf)
        return np.asarray((below - above) * guesses / (2 * _TINY_STEP))

    def hold_what_differs(self, kept: Peak, other: Peak) -> bool:
        """From now on, climbs hold one coordinate as it is in `kept`. Returns False if none is left.

        It is the one in which the two differ most, among those of the dense block that are not yet held.
        """
        distances = (np.abs(kept.position - other.position) / np.sqrt(self._variance))[: self.coordinates.dense]
        distances[list(self._held)] = 0
        if not distances.any():
            return False
        coordinate = int(np.argmax(distances))
        self._held[coordinate] = kept.position[coordinate]
        return True

    def polish(self, peak: Peak) -> Peak:
        """Finish a climb by Newton's method, which does not mind how the parameters are scaled or correlated."""
        if peak.arrived or self._held or len(self.coordinates.effects) or self.coordinates.dense < len(peak.position):
            return peak
        position, log_density = peak.position, peak.log_density
        self.memory.theta[:] = peak.theta
        for _ in range(_NEWTON_STEPS):
            factor = self._covariance_factor(position)
            self.posterior.place(position, self._gradient)
            step = factor @ (factor.T @ self._gradient)
            trials = [position + length * step for length in 0.25 ** np.arange(8)]
            heights = [self.posterior.place(trial, self._gradient) for trial in trials]
            if not max(heights) > log_density + _TOLERANCE:
                break
            position, log_density = trials[int(np.argmax(heights))], max(heights)
        self.posterior.place(position, self._gradient)
        return Peak(self.memory.theta.copy(), position, log_density, True)

    def fit_effects(self, peak: Peak) -> Peak:
        """Standardise each random effect by its likelihood at this peak, from now on, and climb again.

        Outside the cells nothing is known beforehand of how much the data say of an effect. Taken for nothing, that
        puts the peak at far too large an sd, where the normal approximation is poor.
        """
        for _ in range(_FITS):
            if not self.standardise_effects(peak.theta):
                break
            peak = self.climb(peak.theta)
        return peak

    def standardise_effects(self, theta: Floats) -> bool:
        """Returns whether there are any, and their curvatures could be measured."""
        effects = self.coordinates.effects
        if not len(effects):
            return False
        step = _DIFFERENCE * theta[self._priors["sd"][effects]]
        thetas, scores = np.tile(theta, (2, 1)), np.zeros((2, len(theta)))
        thetas[1, effects] += step
        _kernels.log_likelihoods(self._latent.kernel, thetas, np.empty(2), scores)
        curvature = np.maximum((scores[0] - scores[1])[effects] / step, 0)
        if not np.isfinite(curvature).all():
            return False
        self._locate(theta)
        anchors = self._scratch[0, : len(effects)]
        self.fitted[:, 0] = scores[0, effects] + curvature * (theta[effects] + anchors)
        self.fitted[:, 1] = curvature
        return True

    def approximate(self, peak: Peak) -> Mode:
        """The normal with the posterior's curvature at this peak."""
        self.memory.theta[:] = peak.theta
        factor = self._covariance_factor(peak.position)
        scales = self.scales(peak, slice(self.coordinates.dense, len(self.coordinates.transforms)))
        return Mode(peak.theta, peak.position, self.fitted.copy(), factor, scales, peak.log_density)

    def near(self, mode: Mode, rng: np.random.Generator, dispersion: float = DISPERSION) -> Floats:
        """A random theta, by default more dispersed than the posterior, as Gelman and Rubin's diagnostic needs."""
        if not len(mode.centre):
            return mode.theta.copy()
        dense, first_guess = len(mode.factor), self.fitted.copy()
        scores = rng.normal(size=len(mode.centre))
        step = np.append(dispersion * mode.factor @ scores[:dense], (mode.scale * scores)[dense:])
        # A normal would fall by half the squared scores. Where the posterior falls by far more, the step is shortened.
        plausible = mode.log_density - 10 - dispersion**2 * len(scores)
        self.fitted[:], theta = mode.fitted, mode.theta
        for shrink in 0.7 ** np.arange(20):
            self.memory.theta[:] = mode.theta
            if self.posterior.place(mode.centre + shrink * step, self._gradient) > plausible:
                theta = self.memory.theta
                break
        self.fitted[:] = first_guess
        return theta.copy()

    def _locate(self, theta: Floats) -> tuple[Floats, float]:
        """The coordinates of theta, and the log density there."""
        self.memory.theta[:], position = theta, np.zeros(len(self._gradient))
        self.posterior.locate(position, self._gradient)
        return position, self.posterior.place(position, self._gradient)

    def _valley_between(self, low: Peak, high: Peak) -> bool:
        self.memory.theta[:] = low.theta
        points = (low.position + share * (high.position - low.position) for share in (0.5, 0.25, 0.1, 0.75))
        return any(self.posterior.place(point, self._gradient) < low.log_density - _VALLEY for point in points)

    def _differ(self, mode: Mode, higher: Mode) -> bool:
        """With random effects the density is a joint one, whose peaks in the sds say little of their margins."""
        dense = self.coordinates.dense
        distance = np.abs(mode.centre - higher.centre)[:dense] / higher.sds
        coefficients = self._roles[:dense] == Role.COEFFICIENT
        return not len(self.coordinates.effects) or bool((distance[coefficients] > _FAR).any())

    def _approximate_with_fitted_effects(self, peak: Peak) -> Mode:
        """As `approximate`, in coordinates that centre each random effect's approximation on this peak."""
        effects, first_guess = self.coordinates.effects, self.fitted.copy()
        self.memory.theta[:] = peak.theta
        self.posterior.place(peak.position, self._gradient)
        anchors, _, score = self._scratch[:3]
        self.fitted[:, 0] = score[effects] + self.fitted[:, 1] * (peak.theta[effects] + anchors[: len(effects)])
        position, log_density = self._locate(peak.theta)
        mode = self.approximate(Peak(peak.theta, position, log_density, peak.arrived))
        self.fitted[:] = first_guess
        return mode

    def _covariance_factor(self, position: Floats) -> Floats:
        """The Cholesky factor of the inverse of the dense block's curvature, made positive definite and bounded."""
        dense = self.coordinates.dense
        hessian = np.array([self._curvature(position, i)[:dense] for i in range(dense)]).reshape(dense, dense)
        widest = self._widest * np.maximum(np.abs(position[:dense]), 1)
        # The eigenvalues are taken in units of each coordinate's conditional sd, where rounding harms them least.
        diagonal = np.diag(hessian)
        unit = np.minimum(np.where(diagonal > 0, diagonal, 1 / self._variance[:dense]) ** -0.5, widest)
        scaled = (hessian + hessian.T) / 2 * np.outer(unit, unit)
        values, vectors = np.linalg.eigh(scaled + np.diag((unit / widest) ** 2))
        root = vectors / np.sqrt(np.maximum(np.abs(values), 1e-10))
        try:
            factor = np.linalg.cholesky(root @ root.T)
        except np.linalg.LinAlgError:  # The eigenvalues are too far apart for that product. QR needs none.
            factor = np.linalg.qr(root.T).R.T
            factor *= np.sign(np.diag(factor))
        return np.asarray(unit[:, None] * factor)

    def scales(self, peak: Peak, measured: slice) -> Floats:
        """Each coordinate's sd given the others. It is measured for some, and guessed for the rest.

        They are scaled until each row of their Hessian has a norm of at most 1. The norms come from
        products with random signs, so that a few gradients serve any number of coordinates.
        """
        scales, position = np.sqrt(self._variance), peak.position
        self.memory.theta[:] = peak.theta
        guesses, rng = scales[measured].copy(), np.random.default_rng(0)
        here, there, shift = np.zeros((3, len(position)))
        if not len(guesses) or not np.isfinite(self.posterior.place(position, here)):
            return scales
        for probes in _PROBES:
            squares = np.zeros(len(guesses))
            for _ in range(probes):
                shift[measured] = _DIFFERENCE * scales[measured] * rng.choice([-1, 1], len(guesses))
                if not np.isfinite(self.posterior.place(position + shift, there)):
                    return scales
                squares += (scales * (there - here) / _DIFFERENCE)[measured] ** 2 / probes
            if np.isfinite(squares).all():
                scales[measured] = np.minimum(scales[measured] / np.maximum(squares, 1e-12) ** 0.25, guesses)
        return scales

    def _curvature(self, position: Floats, i: int) -> Floats:
        """Row i of minus the Hessian, by central differences of the gradient. It is zero at a wall."""
        above, below, shift = np.zeros((3, len(position)))
        row, step = np.zeros(len(position)), _DIFFERENCE * np.sqrt(self._variance[i])
        for _ in range(4):
            shift[i] = step
            heights = self.posterior.place(position + shift, above), self.posterior.place(position - shift, below)
            if np.isfinite(heights).all():
                row = np.nan_to_num((below - above) / (2 * step), posinf=0, neginf=0)
                if abs(row[i]) * step**2 < _COARSE**2:
                    break
            step *= _DIFFERENCE
        return row
