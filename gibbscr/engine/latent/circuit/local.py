"""The parameters that the plain sampler updates one at a time; see csrc/latent/circuit/local.pxi."""

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.circuit.blanket import BlanketPlan
from gibbscr.engine.latent.circuit.layout import Layout
from gibbscr.engine.layouts import Array
from gibbscr.engine.memory import private
from gibbscr.engine.tables import Tables
from gibbscr.program import Program, Role

SITE = np.dtype([(name, np.int64) for name in ("parameter", "discrete", "switched")])
CONDITIONAL = np.dtype([(name, np.float64) for name in ("width", "mean", "variance", "last")])
SHIFT_TUNING = np.dtype([(name, np.float64) for name in ("scale", "sweeps", "summed", "stretches")])
UNTUNED = (2, 0, 1, np.nan)
"""A CONDITIONAL before burn-in."""

_STRETCHES = 12  # whose differences are the directions of the shifts
_SLICE_EVALUATIONS, _FLIP_EVALUATIONS = 5, 1.5  # of the blanket, in a typical step


class LocalPlan:
    """`chosen` is a mask over theta, and `switch` is from `indicators.switched`.

    The parameters that an indicator switches follow it in `sites`.
    """

    def __init__(self, program: Program, layout: Layout, tables: Tables, chosen: Array, switch: Array) -> None:
        parameters, discrete = np.flatnonzero(chosen), program.roles == Role.DISCRETE
        leader = np.where(switch >= 0, switch, np.arange(program.size))[parameters]
        parameters = parameters[np.lexsort((switch[parameters], leader))]
        self.sites = np.zeros(len(parameters), SITE)
        self.sites["parameter"], self.sites["discrete"] = parameters, discrete[parameters]
        self.sites["switched"] = np.bincount(switch[switch >= 0], minlength=program.size)[parameters]

        self.few = discrete & (tables.priors["upper"] - tables.priors["lower"] <= _kernels.MOST_ENUMERATED)
        stepwise = self.few | (switch >= 0)
        sliced = chosen & ~stepwise
        self.shifted = np.flatnonzero(~stepwise & sliced.any()).astype(np.int32)
        self.shifted_discrete = discrete[self.shifted].astype(np.uint8)

        self.blanket, self.cost = None, 0.0
        if len(parameters):
            self.blanket = BlanketPlan(layout, tables, program.parameters)
            self.cost += _SLICE_EVALUATIONS * self.blanket.cost(np.flatnonzero(sliced))
            self.cost += _FLIP_EVALUATIONS * self.blanket.cost(np.flatnonzero(chosen & stepwise))


class LocalChain:
    """What one chain learns for these updates."""

    def __init__(self, plan: LocalPlan, tape: _kernels.Tape) -> None:
        size = len(plan.shifted)
        self.learnt = private((len(plan.sites), 2), CONDITIONAL, UNTUNED)
        self.tuning, means, sums = private(1, SHIFT_TUNING, (0.5, 0, 0, 0)), private((_STRETCHES, size)), private(size)
        self.updates = plan.blanket and _kernels.LocalUpdates(plan.blanket.kernel(tape), plan.sites, self.learnt)
        self.shifts = _kernels.DifferentialEvolution(
            tape, plan.shifted, plan.shifted_discrete, means, sums, private(size), self.tuning
        )
        self.checkpointed = [self.learnt, self.tuning, means, sums]

    def is_safe(self) -> bool:
        numbers = np.append(self.learnt["width"], self.tuning.view(float))
        return bool(((numbers >= 0) & (numbers < 2.0**62)).all())
