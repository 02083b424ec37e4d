"""Moves of each animal's centre, position or pixel by itself; see csrc/updates/individuals.pxi.

A Hamiltonian move of all of them would serve badly. The centre of an animal that was never seen ranges over the whole
state space, yet its density changes within a home range, and the edge of a habitat has no gradient at all.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.circuit import CircuitChain, CircuitModel
from gibbscr.engine.latent.circuit.blanket import BlanketPlan
from gibbscr.engine.latent.circuit.positions import Positions
from gibbscr.engine.layouts import Array, Indices, Mask, starts
from gibbscr.engine.memory import private
from gibbscr.engine.updates.base import Mode, Update, Workspace
from gibbscr.engine.updates.phases import Phase, Window
from gibbscr.engine.updates.plan import Plan
from gibbscr.program import Density, Program, Role
from gibbscr.program.circuit import Op

_PROPOSALS = int(_kernels.BLOCK_PROPOSALS)
BLOCK_MEMBER = np.dtype([(name, np.int64) for name in ("parameter", "discrete", "first_pixel")])
MEMBER_FIT = np.dtype([(name, np.float64) for name in ("mean", "sd", "sum", "squares")])
BLOCK_TUNING = np.dtype(
    [(name, np.float64) for name in ("stride", "tries", "moves")]
    + [(name, np.float64, _PROPOSALS) for name in ("chances", "proposed", "squared_jumps")]
)

# A term with so many parameters is taken to have some for each animal. Unless they are known to be centres, it needs
# more than most studies have years.
_FEWEST_CENTRES, _FEWEST_ANIMALS = 8, 30
_MOST_SHARED = 8  # parameters that meet a step through the animals' positions, and are moved with them
_MOST_PIXELS = 1_000_000  # since each has a list of neighbours
_FIRST_CHANCES = (0.25, 0, 0.75)  # of the proposals from the prior, from the fit and by a walk, before there is a fit
_FIRST_STRIDE, _FITTED_STRIDE = 0.1, 1.7  # in sds of the prior, and of the fit; the second is best in two dimensions
_SETTLING_TRIES, _MOST_TRIES = 6, 5
_SPARE_CHANCE = 0.06  # for each proposal but the best, since burn-in may not have seen the places where it is needed
_ENOUGH_JUMP = 1.4  # the mean squared jump in a sweep, in variances, at which more tries are not worth their time
_PRIOR_MOVES = 2  # the last fit counts as so many moves, so that the sd of a block that stood still does not become 0


class IndividualMoves(Update):
    name = "Metropolis moves of one point at a time"

    def __init__(
        self, program: Program, blanket: BlanketPlan, positions: Positions, chosen: Mask, shared: Indices
    ) -> None:
        """`shared` lists those of the chosen parameters that belong to no one animal."""
        self.parameters, discrete = program.parameters, program.roles == Role.DISCRETE
        numbers, partner = np.arange(program.size), positions.partner.copy()
        # Each try for a shared parameter takes a pass over all animals, so they go two by two.
        first, second = shared[: len(shared) // 2 * 2].reshape(-1, 2).T
        partner[first], partner[second] = second, first
        may_pair = chosen & ~discrete
        is_paired = may_pair & (partner >= 0) & may_pair[partner] & (partner[partner] == numbers)
        leader = np.where(is_paired, np.minimum(numbers, partner), numbers)

        self.targets = np.flatnonzero(chosen)
        order = self.targets[np.argsort(leader[self.targets], kind="stable")]
        leaders, self.block_of, sizes = np.unique(leader[order], return_inverse=True, return_counts=True)
        self.block_start = starts(sizes)
        first_pixel, self.neighbours = positions.pixels(order[discrete[order]], self.parameters)
        self.members = np.zeros(len(order), BLOCK_MEMBER)
        self.members["parameter"], self.members["discrete"] = order, discrete[order]
        self.members["first_pixel"] = first_pixel[order]
        self._beginning_cost, self._try_cost = blanket.beginning_cost, blanket.cost(leaders) / len(leaders)

    def build(self, chain: Workspace) -> _kernels.Update:
        assert isinstance(chain.latent, CircuitChain)
        self.theta = chain.theta
        self.fits, self.tunings = (
            private(len(self.members), MEMBER_FIT),
            private(len(self.block_start) - 1, BLOCK_TUNING),
        )
        self.begin(())
        blanket = chain.latent.blanket
        return _kernels.IndividualMoves(
            blanket, self.members, self.block_start, self.neighbours, self.fits, self.tunings
        )

    def begin(self, modes: Sequence[Mode]) -> None:
        priors, members = self.parameters, self.members["parameter"]
        width = (priors.upper - priors.lower)[members]
        self.fits["mean"] = self.theta[members]
        is_normal = priors.density[members] == Density.NORMAL
        self.fits["sd"] = np.select([is_normal, np.isfinite(width)], [priors.b[members], width / np.sqrt(12)], 1)
        self.tunings["stride"] = np.where(self._are_pixels, _FITTED_STRIDE, _FIRST_STRIDE)
        self.tunings["tries"], self.tunings["chances"] = _SETTLING_TRIES, _FIRST_CHANCES

    @property
    def _are_pixels(self) -> Mask:
        return np.asarray(self.members["discrete"][self.block_start[:-1]] > 0)

    def cost(self) -> float:
        tries = self.tunings["tries"].sum() if hasattr(self, "tunings") else len(self.block_start) - 1
        return float(self._beginning_cost + tries * self._try_cost)

    @property
    def checkpointed(self) -> list[Array]:
        return [self.fits, self.tunings]

    def is_safe(self) -> bool:
        fits, tunings = self.fits, self.tunings
        are_finite = np.isfinite(fits.view(float)).all() and np.isfinite(tunings.view(float)).all()
        has_tries = (tunings["tries"] >= 1) & (tunings["tries"] <= _SETTLING_TRIES)
        has_stride = (tunings["stride"] > 0) & (tunings["stride"] < 2.0**30)
        return bool(are_finite and (fits["sd"] > 0).all() and (has_tries & has_stride).all())

    def learn(self, window: Window, chain: Workspace) -> None:
        """The fits come first, and the last phase compares the proposals."""
        tunings = self.tunings
        if window.phase <= Phase.FIRST_MEASUREMENT:
            self._fit(window.phase)
            tunings["chances"], tunings["tries"] = 1 / _PROPOSALS, 2
        else:
            self._choose_proposals()
        self.fits["sum"] = self.fits["squares"] = tunings["moves"] = 0
        tunings["proposed"] = tunings["squared_jumps"] = 0

    def _fit(self, phase: Phase) -> None:
        fits, tunings = self.fits, self.tunings
        stride, moves = tunings["stride"][self.block_of], np.maximum(tunings["moves"][self.block_of], 1)
        if phase == Phase.SETTLING:  # The draws still show the start, but the walk has found the scale.
            fits["mean"] = self.theta[self.members["parameter"]]
            sd = fits["sd"] * stride / _FITTED_STRIDE
        else:
            shift = fits["sum"] / moves
            squares = np.maximum(fits["squares"] - moves * shift**2, 0)
            sd = np.sqrt((squares + _PRIOR_MOVES * fits["sd"] ** 2) / (moves + _PRIOR_MOVES))
            fits["mean"] += shift
        # The walk keeps the length of its steps, which are counted in sds.
        change = (fits["sd"] / sd)[self.block_start[:-1]]
        tunings["stride"] = np.where(self._are_pixels, tunings["stride"], np.minimum(tunings["stride"] * change, 10))
        fits["sd"] = sd

    def _choose_proposals(self) -> None:
        tunings = self.tunings
        jumps = tunings["squared_jumps"] / np.maximum(tunings["proposed"], 1) / np.diff(self.block_start)[:, None]
        tunings["chances"] = _SPARE_CHANCE
        tunings["chances"][np.arange(len(jumps)), jumps.argmax(axis=1)] = 1 - (_PROPOSALS - 1) * _SPARE_CHANCE
        mean_jump = np.maximum((tunings["chances"] * jumps).sum(axis=1), _ENOUGH_JUMP / _MOST_TRIES)
        tunings["tries"] = np.maximum(np.round(_ENOUGH_JUMP / mean_jump), 1)


def moves_of_individuals(plan: Plan) -> Iterator[Update]:
    """For activity centres and pixels, and for each animal's continuous parameters that meet a step.

    The steps of a smooth path, and the start of one that is detected, are left to move together in trajectories.
    """
    program, model = plan.program, plan.model
    if not isinstance(model, CircuitModel) or not plan.collapses:
        return
    priors, sizes = program.parameters, [term.stop - term.start for term in program.terms]
    term_size = np.repeat(sizes, sizes)
    individual = (term_size >= _FEWEST_CENTRES) & (model.switch < 0) & plan.unclaimed
    is_continuous = np.isin(program.roles, (Role.COEFFICIENT, Role.EFFECT))
    is_stepped = individual & (term_size >= _FEWEST_ANIMALS) & is_continuous & model.nonsmooth
    if not is_stepped.any() and Op.TABLE not in model.layout.layers["op"]:
        return
    positions = Positions(model.blanket, individual)
    is_step_of_path = np.isin(priors.density, (Density.NORMAL, Density.EFFECT)) | positions.are_in_paths
    is_centre = positions.are_centres & is_continuous & (model.nonsmooth | ~is_step_of_path)
    values = priors.upper - priors.lower
    is_pixel = positions.are_indices & (program.roles == Role.DISCRETE) & (values <= _MOST_PIXELS)
    is_count = positions.are_rounded & ~positions.are_indices & ~positions.are_centres  # such as a population's size
    chosen = (is_stepped & ~is_count) | is_centre | (is_pixel & (values > _kernels.MOST_ENUMERATED))
    if not chosen.any():
        return
    # A slice step of a shared parameter, such as the scale of the steps, would take five passes over all animals.
    shared = np.flatnonzero(plan.unclaimed & model.nonsmooth & ~chosen)
    if len(shared) > _MOST_SHARED or not is_continuous[shared].all():
        shared = shared[:0]
    chosen[shared] = True
    yield IndividualMoves(program, model.blanket, positions, chosen, shared)
