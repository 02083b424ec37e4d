"""The latent step of a spatial model: activity centres, summed over a mask."""

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.interface import LatentChain, LatentModel
from gibbscr.engine.latent.spatial.adequacy import adequacy
from gibbscr.engine.latent.spatial.plan import SpatialMemory, SpatialPlan
from gibbscr.engine.latent.spatial.sizes import Sizes
from gibbscr.engine.layouts import Array, Floats
from gibbscr.engine.memory import Memory
from gibbscr.engine.outputs import Variable, refuse_monitor
from gibbscr.errors import RunError
from gibbscr.program import Program, Role
from gibbscr.program.encounters import INTERCEPT, SIGMA, Encounters

CENTRE = "centre"
_SPELLINGS = (CENTRE, "centres", "center", "centers", "s")

_DISPERSION = 0.25
"""Of the starts about the rough estimates, as a share of that for logits. A sigma far too large takes long to leave."""
_TRIALS_IN_AN_EVENT = 6  # binomial trials tell about as much of a logit as one Poisson event does of a log rate

# Roughly what an animal tells of the logit of a group's share, and a detection of its curve, as numbers of events.
_SHARE_EVENTS, _INTERCEPT_EVENTS, _SIGMA_EVENTS = 0.25, 0.5, 2.0

# Rough nanoseconds.
_CALL_COST, _DRAW_COST = 1000, 200  # to set up the curves for a likelihood, and to draw the numbers never detected
_PAIR_COST = 1.0  # for a detector and a point within its reach
_SEPARATED_PAIR_COST = 0.15  # the same where the curve is a product of one in x and one in y
_POINT_COST = 2.0  # for each point of an animal's sum
_GRADIENT_FACTOR = 2.7  # the cost of a gradient, in likelihoods
_STALE_SHARE = 0.5  # of the draws of centres, which find the tables filled for a rejected proposal and fill them again


class SpatialModel(LatentModel):
    def __init__(self, program: Program, model: Encounters, form: str | None, monitor: tuple[str, ...]) -> None:
        for name in monitor:
            if name not in _SPELLINGS:
                raise refuse_monitor(program, name, [CENTRE])
        if form == "single-site":
            raise RunError("A spatial model sums its centres out, and has no single-site form. Leave out --latent.")
        self.program, self.plan, self.sizes = program, SpatialPlan(model), Sizes(model.habitat)
        self.draws_centres = bool(monitor) or form == "individual"
        self.form = "individual" if self.draws_centres else "counts"
        self.rows = model.animals + 1
        self.variables = tuple(self.sizes.variables())
        if monitor:
            animals = ("animal", tuple(str(number + 1) for number in range(model.animals)))
            self.variables += (Variable.of(CENTRE, "place", animals, ("axis", ("x", "y"))),)
        self.direct = np.isin(program.roles, (Role.COEFFICIENT, Role.EFFECT))
        self.nonsmooth = np.zeros(program.size, bool)
        self.trials = _trials(model, len(program.cells.offset))
        self.value_cost, animals_cost = self._costs(model)
        self.gradient_cost = _GRADIENT_FACTOR * self.value_cost
        centres_cost = _STALE_SHARE * self.value_cost + animals_cost if self.draws_centres else 0.0
        self.draw_cost = self.refresh_cost = _DRAW_COST + centres_cost

    def _costs(self, model: Encounters) -> tuple[float, float]:
        """Of a likelihood, and of the animals' part of it."""
        sigma = float(np.median(np.exp(self.program.cells.eta(model.start)[model.curves[:, SIGMA]])))
        points = np.diff(model.habitat.mask_start)[model.habitat.mask]
        separated = model.shape == "half-normal" and self.plan.tiling.masks["raster"].all()
        surfaces = model.pairs_in_reach(sigma) * (_SEPARATED_PAIR_COST if separated else _PAIR_COST)
        mask_of_history = model.habitat.mask[model.histories.population]
        animals = _POINT_COST * float(model.points_in_reach(sigma)[mask_of_history].sum())
        return _CALL_COST + surfaces + float(points.sum()) + animals, animals

    def chain(self, state: _kernels.State, memory: Memory) -> "SpatialChain":
        return SpatialChain(self, state)

    def starting_values(self, theta: Floats, rng: np.random.Generator) -> Floats:
        start, priors = self.plan.model.start, self.program.parameters
        coefficients = self.program.roles == Role.COEFFICIENT
        moved = np.where(coefficients, start + _DISPERSION * rng.uniform(-2, 2, len(theta)), _DISPERSION * theta)
        inset = np.minimum(priors.upper - priors.lower, 1) * rng.uniform(0.1, 0.4, len(theta))
        moved = np.where(moved >= priors.upper, priors.upper - inset, moved)
        return np.where(moved <= priors.lower, priors.lower + inset, moved)

    def warnings_at(self, theta: Floats) -> tuple[str, ...]:
        return tuple(adequacy(self.program, theta).warnings())

    def describe(self) -> list[str]:
        centres = ", and each centre exactly" if self.draws_centres else ""
        return [f"activity centres: summed over the mask; then the animals never detected are drawn{centres}"]


def _trials(model: Encounters, cells: int) -> Floats:
    """An animal tells of its density and share, a detection of its intercept, and a recapture much more of sigma."""
    habitat, histories = model.habitat, model.histories
    # An animal of unknown group has a history in each, and counts for a part in each.
    share_of_animal = 1 / np.bincount(histories.animal)[histories.animal]
    animals = np.bincount(histories.population, share_of_animal, len(habitat.mask))
    points = np.diff(habitat.density_start)
    events = np.bincount(habitat.density, np.repeat(animals / points, points), cells)
    events += np.bincount(habitat.share.ravel(), np.repeat(_SHARE_EVENTS * animals, habitat.share.shape[1]), cells)
    curves = model.curves[histories.detection_curve]
    for column, weight in ((INTERCEPT, _INTERCEPT_EVENTS), (SIGMA, _SIGMA_EVENTS)):
        events += np.bincount(curves[:, column], weight * histories.detection_number, cells)
    return _TRIALS_IN_AN_EVENT * events.astype(float)


class SpatialChain(LatentChain):
    kernel: _kernels.Centres

    def __init__(self, model: SpatialModel, state: _kernels.State) -> None:
        self.model, self.memory = model, SpatialMemory(model.plan, model.program.size, model.draws_centres)
        self.kernel = _kernels.Centres(state, model.plan, self.memory)
        self.reserve(0)

    def reserve(self, draws: int) -> None:
        self._sizes = np.empty((draws, len(self.memory.sizes)))
        self._points = np.zeros((draws, len(self.memory.points)), np.int64)
        self.kernel.keep_in(self._sizes, self._points)

    def collect(self, theta: Floats) -> dict[str, Array]:
        values, tiling = self.model.sizes.convert(self._sizes), self.model.plan.tiling
        if self.model.variables[-1].name == CENTRE:
            values[CENTRE] = np.stack([axis.ravel()[self._points] for axis in (tiling.x, tiling.y)], axis=-1)
        return values
