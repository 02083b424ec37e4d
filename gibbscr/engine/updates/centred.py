"""Draws that leave every linear predictor as it is, and so need no likelihood. They come before a trajectory.

Where the data pin the levels of a few groups, the mean and the sd of those levels form a funnel, which trajectories
cross slowly. Given the levels, both can be drawn afresh: the sd by its centred draw, and the mean by a translation.
"""

from copy import copy

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.layouts import Indices, Mask
from gibbscr.engine.updates.base import Update, Workspace
from gibbscr.engine.updates.directions import exact_translations
from gibbscr.engine.updates.lines import Lines
from gibbscr.engine.updates.plan import Plan
from gibbscr.engine.updates.variances import Variances
from gibbscr.program import Density, Program
from gibbscr.program.circuit import Op

_EFFECT_COST = 40  # rough nanoseconds for an effect's part in a translation
_LARGEST_SHARE = 0.25  # of the cost of a gradient, for one set of effects. Larger sets say too little of each level


class CentredDraws:
    """Its parts are updates of the Gibbs step. They learn nothing here, so a checkpoint needs nothing of them."""

    def __init__(self, parts: list[Update]) -> None:
        self.parts = parts

    def kernel(self, chain: Workspace) -> _kernels.Update | None:
        return _kernels.CentredDraws([copy(part).build(chain) for part in self.parts]) if self.parts else None

    def cost(self) -> float:
        return sum(part.cost() for part in self.parts)


def centred_draws(plan: Plan, parameters: Indices) -> CentredDraws:
    """Those that move only these parameters, and cost little beside a gradient."""
    priors, is_movable = plan.program.parameters, np.zeros(plan.program.size, bool)
    is_movable[parameters] = True
    is_effect = priors.density == Density.EFFECT
    counts = np.bincount(priors.sd[is_effect], minlength=plan.program.size)
    has_few = (counts > 0) & (_EFFECT_COST * counts <= _LARGEST_SHARE * plan.coordinates.gradient_cost)
    has_few[priors.sd[is_effect & ~is_movable]] = False
    if not has_few.any():
        return CentredDraws([])
    chosen = is_movable & _only_in_cells(plan.program) & (~is_effect | has_few[priors.sd])
    translations = exact_translations(plan.program, plan.tables, chosen)
    parts: list[Update] = [Lines(plan, chosen, translations)] if len(translations) else []
    variances = Variances(plan, is_movable & has_few & ~plan.model.direct, interweaves=False)
    return CentredDraws([*parts, variances] if len(variances.targets) else parts)


def _only_in_cells(program: Program) -> Mask:
    """The parameters that the likelihood is known to read through nothing but the linear predictors."""
    found, circuit = np.full(program.size, program.encounters is None), program.circuit
    if circuit is not None:
        found[circuit.nodes_of([Op.THETA], circuit.ancestors(np.append(circuit.row_node, circuit.term_node)))[1]] = (
            False
        )
    return found
