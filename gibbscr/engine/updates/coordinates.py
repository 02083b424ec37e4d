"""The unconstrained coordinates of the collapsed moves; see csrc/updates/posterior.pxi."""

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent import LatentModel
from gibbscr.engine.layouts import Array, Sparse
from gibbscr.engine.tables import Tables
from gibbscr.engine.updates.logits import ClassLogits
from gibbscr.program import Density, Program, Role
from gibbscr.program.correlations import prior_children
from gibbscr.program.kinds import CellKind

_MOST_DENSE = 200
"""Coordinates whose correlations are learnt. A step costs their square, and learning them takes that many draws."""

_INFORMATION = 0.15
"""About what one trial tells of a logit."""


class Coordinates:
    """The members are plain parameters and then standardised effects. The first of them form the `dense` block.

    Effects that are correlated in threes or more are plain. Their sds and correlations are `held`: left to the Gibbs
    steps, wherever those can serve.
    """

    def __init__(self, program: Program, tables: Tables, model: LatentModel, wanted: bool) -> None:
        priors, moved = tables.priors, ~model.own & wanted
        effect = priors["density"] == Density.EFFECT
        correlated = (priors["partner"] >= 0) & (priors["partner"][priors["partner"]] != np.arange(program.size))
        governs = program.roles == Role.CORRELATION
        governs[priors["correlation"][(priors["partner"] >= 0) & ~correlated]] = False
        governs[priors["sd"][correlated]] = True
        self.held = governs & ~model.direct
        moved &= ~self.held

        lengths = np.array([term.stop - term.start for term in program.terms])
        order = np.argsort(np.repeat(lengths, lengths), kind="stable")  # the smallest terms first
        order = order[moved[order]]
        upper, effects = order[~effect[order]], order[(effect & ~correlated)[order]]
        plain = np.concatenate([upper, order[correlated[order]]])
        self.members = np.concatenate([plain, effects]).astype(np.int64)
        self.children = prior_children(program.parameters, self.members)
        term = np.repeat(np.arange(len(lengths)), lengths)[upper]
        self.dense = len(upper) if len(upper) <= _MOST_DENSE else int(np.argmax(term == term[_MOST_DENSE]))
        if len(self.members) <= min(
            _MOST_DENSE, np.sqrt(model.gradient_cost / 4)
        ):  # effects too, where it costs little
            self.dense = len(self.members)
        self.transforms = _transforms(priors[plain], program.roles[plain])
        unbounded = np.zeros(program.size, bool)
        unbounded[plain] = np.isin(self.transforms, (_kernels.UNBOUNDED, _kernels.LOGIT))
        self.classes = ClassLogits(program, tables, self.members, unbounded)
        self.transforms[self.classes.logits["member"]] = _kernels.BY_CLASS
        self.anchors = _anchors(tables, effects)

        links = tables.columns.links
        information = _INFORMATION * links["weight"] ** 2 * model.trials[links["index"]]
        self.information = np.bincount(tables.columns.owners, information, program.size)
        """A guess at the curvature of the log-likelihood in each parameter."""

    @property
    def effects(self) -> Array:
        return self.members[len(self.transforms) :]


def _transforms(priors: Array, roles: Array) -> Array:
    """The root of an sd is far less skewed than its log, unless its prior piles up at 0."""
    below, above = np.isfinite(priors["lower"]), np.isfinite(priors["upper"])
    even = np.isin(priors["density"], (Density.UNIFORM, Density.NORMAL, Density.STUDENT_T))
    cases = {
        _kernels.LOGIT: (priors["density"] == Density.BETA) & (priors["link"] == CellKind.LOGIT) & ~(below | above),
        _kernels.UNBOUNDED: (roles == Role.EFFECT) | ~(below | above),
        _kernels.SQUARE: (roles == Role.SD) & even & (priors["lower"] == 0),
        _kernels.BETWEEN: below & above,
        _kernels.ABOVE: below,
    }
    return np.select(list(cases.values()), list(map(int, cases)), int(_kernels.BELOW)).astype(np.int32)


def _anchors(tables: Tables, effects: Array) -> Sparse:
    """Regress the coefficients and the earlier effects in an effect's cells on its own column."""
    place = np.full(tables.parameters, -1)
    place[effects] = np.arange(len(effects))
    owner, links = tables.columns.gather(effects)
    norms, parts = np.bincount(owner, links["weight"] ** 2, len(effects)), []
    for indices, weights in zip(tables.index.T, tables.weight.T, strict=True):  # one at a time, to spare memory
        index, weight = indices[links["index"]], weights[links["index"]]
        use = np.flatnonzero((weight != 0) & (place[index] < owner))
        keys, inverse = np.unique(owner[use] * tables.parameters + index[use], return_inverse=True)
        parts.append((keys, np.bincount(inverse, links["weight"][use] * weight[use] / norms[owner[use]], len(keys))))
    keys, inverse = np.unique(np.concatenate([keys for keys, _ in parts]), return_inverse=True)
    shares = np.bincount(inverse, np.concatenate([sums for _, sums in parts]), len(keys))
    return Sparse.of(len(effects), keys // tables.parameters, keys % tables.parameters, shares)
