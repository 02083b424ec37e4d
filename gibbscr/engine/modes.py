"""The modes of the collapsed posterior, found from dispersed starts, each with its Laplace approximation."""

from dataclasses import dataclass, replace

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.layouts import SCALING, Array
from gibbscr.engine.memory import Memory, private
from gibbscr.engine.starting import starting_values
from gibbscr.engine.tables import Tables
from gibbscr.engine.updates.plan import Plan
from gibbscr.program import Role

MOST_MODES = 4

_STARTS = 4, 24  # the fewest and the most
_BUDGET = 2e6  # starts times the cost of a gradient
_ITERATIONS, _TOLERANCE = 400, 1e-5
_MATTERS = 1e-3  # the share of the mass below which a mode is left out
_HOPELESS = 40  # how far below the highest log density a mode can lie, and still be weighed
_VALLEY = 0.5  # how far the log density must dip between two modes
_FAR = 3  # sds
_WIDEST = 5  # the largest sd that an approximation is trusted with, in units of the coordinate's size
_DISPERSION = 2  # of the chains' starts, in sds


@dataclass(frozen=True)
class Mode:
    theta: Array
    centre: Array  # in the unconstrained coordinates that `fitted` defines
    fitted: Array
    factor: Array  # the Cholesky factor of the dense block's covariance
    scale: Array  # each coordinate's sd, given the others
    log_density: float
    mass: float = 1.0


class Search:
    """It has random numbers of its own, so that all chains, and all seeds, know of the same modes."""

    def __init__(self, plan: Plan, tables: Tables) -> None:
        self.plan, self.tables, own = plan, tables, plan.coordinates
        self.memory = Memory(tables)
        self._latent = plan.model.chain(_kernels.State(tables, self.memory, np.random.SFC64(0)), self.memory)
        self.fitted = np.column_stack([np.zeros(len(own.effects)), own.information[own.effects]])
        self._scratch = private((6, tables.parameters))
        self.posterior = _kernels.Posterior(
            self._latent.kernel, own, self.fitted, self._scratch, private(tables.parameters, SCALING)
        )
        self._gradient = np.zeros(len(own.members))
        self._variance = 1 / (1 + own.information[own.members])
        self._variance[len(own.transforms) :] = 1
        self._variance[plan.program.roles[own.members] == Role.SD] = 0.02

    def modes(self) -> list[Mode]:
        """Those that matter, the largest first. None if no start is possible."""
        rng, plan = np.random.default_rng(0), self.plan
        found: list[tuple[float, bool, Array, Array]] = []
        wanted = int(np.clip(_BUDGET / plan.step_cost, *_STARTS))
        for attempt in range(wanted + 30):
            theta = starting_values(plan, self.tables, rng, attempt, spread=attempt - len(found))
            if found:
                theta[plan.coordinates.held] = found[0][3][plan.coordinates.held]
            u = self._locate(theta)[0]
            value, arrived = _kernels.climb(self.posterior, u, self._variance, _ITERATIONS, _TOLERANCE)
            if np.isfinite(value):
                found.append((value, arrived, u, self.memory.theta.copy()))
            if len(found) == wanted:
                break
        found.sort(key=lambda peak: -peak[0])
        peaks = found[:1]
        # Discrete parameters stay where each search began, so then the peaks cannot be compared.
        for peak in found[1:] if not plan.model.nonsmooth.any() else ():
            if peak[1] and peak[0] > peaks[0][0] - _HOPELESS and all(self._apart(peak, other) for other in peaks):
                peaks.append(peak)
        modes = [self._approximate(u, theta) for _, _, u, theta in peaks[: 2 * MOST_MODES]]
        modes = [mode for k, mode in enumerate(modes) if all(self._differ(mode, other) for other in modes[:k])]
        if len(modes) < 2:
            return modes
        masses = np.array([mode.log_density + np.log(np.diag(mode.factor)).sum() for mode in modes])
        masses = np.exp(masses - np.logaddexp.reduce(masses))
        order = np.argsort(-masses, kind="stable")[:MOST_MODES]
        return [replace(modes[k], mass=float(masses[k])) for k in order if masses[k] >= _MATTERS]

    def near(self, mode: Mode, rng: np.random.Generator) -> Array:
        """A start that is more dispersed than the posterior, as Gelman and Rubin's diagnostic needs."""
        self.fitted[:], dense = mode.fitted, len(mode.factor)
        z = rng.normal(size=len(mode.centre))
        step = np.append(_DISPERSION * mode.factor @ z[:dense], (mode.scale * z)[dense:])
        plausible = mode.log_density - 10 - _DISPERSION**2 * len(z)
        for shrink in 0.7 ** np.arange(20):
            self.memory.theta[:] = mode.theta
            if self.posterior.place(mode.centre + shrink * step, self._gradient) > plausible:
                return self.memory.theta.copy()
        return mode.theta

    def _locate(self, theta: Array) -> tuple[Array, float]:
        self.memory.theta[:], u = theta, np.zeros(len(self._gradient))
        return u, self.posterior.locate(u, self._gradient)

    def _apart(self, low: tuple[float, bool, Array, Array], high: tuple[float, bool, Array, Array]) -> bool:
        """Whether a valley lies between a peak and a higher one."""
        points = (low[2] + share * (high[2] - low[2]) for share in (0.5, 0.25, 0.1, 0.75))
        return any(self.posterior.place(u, self._gradient) < low[0] - _VALLEY for u in points)

    def _differ(self, mode: Mode, higher: Mode) -> bool:
        """With random effects the density is a joint one, whose peaks in the sds say little of their margins."""
        own = self.plan.coordinates
        fixed = self.plan.program.roles[own.members[: own.dense]] == Role.COEFFICIENT
        distance = np.abs(mode.centre - higher.centre)[: own.dense] / np.sqrt((higher.factor**2).sum(axis=1))
        return not len(own.effects) or bool((distance[fixed] > _FAR).any())

    def _approximate(self, u: Array, theta: Array) -> Mode:
        own, start = self.plan.coordinates, self.fitted.copy()
        self.memory.theta[:] = theta
        self.posterior.place(u, self._gradient)
        # Centre each effect's approximation on this mode.
        anchors, _, score = self._scratch[:3]
        x = self.memory.theta[own.effects] + anchors[: len(own.effects)]
        self.fitted[:, 0] = score[own.effects] + self.fitted[:, 1] * x
        theta = self.memory.theta.copy()
        u, value = self._locate(theta)

        def curvature(i: int, step: float) -> Array:
            up, down, shift = np.zeros(len(u)), np.zeros(len(u)), step * (np.arange(len(u)) == i)
            inside = np.isfinite([self.posterior.place(u + shift, up), self.posterior.place(u - shift, down)]).all()
            return np.nan_to_num((down - up) / (2 * step), posinf=0, neginf=0) * inside

        scale, dense = np.sqrt(self._variance), own.dense
        hessian = np.array([curvature(i, 1e-3 * scale[i])[:dense] for i in range(dense)]).reshape(dense, dense)
        unit = np.where(np.diag(hessian) > 0, np.diag(hessian), 1 / self._variance[:dense]) ** -0.5
        unit = np.minimum(unit, _WIDEST * np.maximum(np.abs(u[:dense]), 1))
        floor = np.diag((unit / (_WIDEST * np.maximum(np.abs(u[:dense]), 1))) ** 2)
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2 * np.outer(unit, unit) + floor)
        half = vectors / np.sqrt(np.maximum(np.abs(values), 1e-8))
        factor = unit[:, None] * np.linalg.cholesky(half @ half.T)
        mode = Mode(theta, u, self.fitted.copy(), factor, scale, value)
        self.fitted[:] = start
        return mode
