"""The last rule: the plain sampler, one parameter at a time, for whatever no other update has claimed."""

from collections.abc import Iterator, Sequence

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.circuit import CircuitChain, CircuitModel
from gibbscr.engine.latent.circuit.blanket import BlanketPlan
from gibbscr.engine.latent.circuit.shared_sums import shared_sums
from gibbscr.engine.layouts import Array, Indices, Mask, Records
from gibbscr.engine.memory import private
from gibbscr.engine.updates.base import Mode, Update, Workspace
from gibbscr.engine.updates.evolution import DifferentialEvolution
from gibbscr.engine.updates.paths import PathMoves, find_paths
from gibbscr.engine.updates.plan import Plan
from gibbscr.engine.updates.relaxed import Relaxed
from gibbscr.engine.updates.tied_paths import TiedPaths
from gibbscr.program import Program, Role

SITE = np.dtype([(name, np.int64) for name in ("parameter", "discrete", "switched")])
CONDITIONAL = np.dtype([(name, np.float64) for name in ("width", "mean", "variance", "last")])

_UNTUNED = (2, 0, 1, np.nan)  # a CONDITIONAL before burn-in
_SLICE_EVALUATIONS, _FLIP_EVALUATIONS = 5, 1.5  # of the blanket, in a typical step
_FEWEST_TIED = 16  # elements of a variable, below which it cannot hold a state for each of many animals
_RATE_BESIDE_PATHS = 0.125  # where whole paths are redrawn, single states need only find new ones now and then


class SingleSite(Update):
    """Enumeration, slice steps, and jumps of selection indicators; see csrc/updates/single_site.pxi.

    `chosen` is a mask over theta. `switch` has the indicator of each parameter, or -1; see `indicators.switched`.
    """

    name = "single-site updates"

    def __init__(self, program: Program, blanket: BlanketPlan, chosen: Mask, switch: Indices) -> None:
        self.targets, discrete = np.flatnonzero(chosen), program.roles == Role.DISCRETE
        switch = np.where(chosen & chosen[switch], switch, -1)
        self.switched: Mask = switch >= 0
        self.indicators: Mask = np.isin(np.arange(program.size), switch)
        width = program.parameters.upper - program.parameters.lower
        self.enumerated: Mask = chosen & discrete & (width <= _kernels.MOST_ENUMERATED) & ~self.indicators
        self.sliced: Mask = chosen & ~(self.switched | self.indicators | self.enumerated)

        # The parameters that an indicator switches follow it.
        leader = np.where(self.switched, switch, np.arange(program.size))
        order = self.targets[np.lexsort((switch[self.targets], leader[self.targets]))]
        self.sites = np.zeros(len(order), SITE)
        self.sites["parameter"], self.sites["discrete"] = order, discrete[order]
        self.sites["switched"] = np.bincount(switch[self.switched], minlength=program.size)[order]

        self._cost = _SLICE_EVALUATIONS * blanket.cost(np.flatnonzero(self.sliced)) + blanket.beginning_cost
        self._cost += _FLIP_EVALUATIONS * blanket.cost(np.flatnonzero(chosen & ~self.sliced))

    def build(self, chain: Workspace) -> _kernels.Update:
        assert isinstance(chain.latent, CircuitChain)
        return self.on(chain.latent.blanket)

    def on(self, blanket: _kernels.Blanket) -> _kernels.SingleSite:
        """An untuned kernel."""
        self.learnt: Records = private((len(self.sites), 2), CONDITIONAL, _UNTUNED)
        return _kernels.SingleSite(blanket, self.sites, self.learnt)

    def cost(self) -> float:
        return self._cost

    def describe(self, modes: Sequence[Mode]) -> dict[str, Indices]:
        methods = {
            "jumps between 0 and 1, together with the parameters that it switches on": self.indicators,
            "slice and independence steps, and jumps with its indicator": self.switched,
            "enumeration": self.enumerated,
            "slice steps": self.sliced,
        }
        return {name: np.flatnonzero(served) for name, served in methods.items()}

    @property
    def checkpointed(self) -> list[Array]:
        return [self.learnt]

    def is_safe(self) -> bool:
        widths = self.learnt["width"]
        return bool(((widths >= 0) & (widths < 2.0**62)).all())


def single_site_updates(plan: Plan) -> Iterator[Update]:
    """Unless the plain sampler is to run alone, it comes with moves that make up for its short steps."""
    program, model = plan.program, plan.model
    if not isinstance(model, CircuitModel) or not plan.unclaimed.any():
        return
    is_tied = np.zeros(program.size, bool)
    if plan.collapses and (tied := _moves_with_sums_held(plan)):
        is_tied[tied.targets] = True
        yield tied
    if not plan.unclaimed.any():
        return
    plain = SingleSite(program, model.blanket, plan.unclaimed.copy(), model.switch)
    is_relaxed = bool(plan.find(Relaxed))
    if is_relaxed:  # Those moves take the long steps, and the schedule leaves this one a share of the time.
        plain.least_rate = 0.0
    yield plain
    if plan.collapses:
        states = np.flatnonzero(plain.enumerated)
        paths = PathMoves(program, model.blanket, find_paths(program.parameters.labels, states))
        if len(paths.targets) == len(plain.targets):
            plain.least_rate = plain.most_rate = _RATE_BESIDE_PATHS
        yield paths
        if plain.sliced.any() and not is_relaxed:
            stays = plain.switched | plain.indicators | plain.enumerated | is_tied
            yield DifferentialEvolution(program, model, ~stays)


def _moves_with_sums_held(plan: Plan) -> TiedPaths | None:
    """For states whose blanket would hold every animal.

    Indicators and what they switch keep their own moves. So does a small variable, such as a model index, since its
    effect on the held nodes is not slight.
    """
    program, switch = plan.program, plan.model.switch
    values = program.parameters.upper - program.parameters.lower
    is_state = plan.unclaimed & (program.roles == Role.DISCRETE) & (values <= _kernels.MOST_ENUMERATED)
    is_state &= (switch < 0) & ~np.isin(np.arange(program.size), switch)
    term_sizes = [term.stop - term.start for term in program.terms]
    is_state &= np.repeat(term_sizes, term_sizes) >= _FEWEST_TIED
    paths = find_paths(program.parameters.labels, np.flatnonzero(is_state))
    shared = shared_sums(program, plan.tables, paths)
    return TiedPaths(program, plan.model, shared, paths) if shared else None
