"""The unconstrained coordinates of a block of parameters, for the collapsed moves; see csrc/updates/posterior.pxi."""

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent import LatentModel
from gibbscr.engine.layouts import Floats, Indices, Mask, Records, Sparse, sum_by_key
from gibbscr.engine.memory import private
from gibbscr.engine.tables import Tables
from gibbscr.engine.updates.effect_runs import EffectRuns
from gibbscr.engine.updates.logits import ClassLogits
from gibbscr.program import Density, Program, Role
from gibbscr.program.correlations import prior_children
from gibbscr.program.kinds import CellKind

_MOST_DENSE = 256
"""Coordinates whose correlations are learnt. A step costs their square, and learning them takes that many draws."""
_MOST_DENSE_IF_CHEAP = 500
"""The same, where the matrix costs less than the gradient. The Laplace approximation then gives most of it."""
_MUCH_DATA = 2e5
"""Nanoseconds of a gradient. So many data tie the effects of years or species tightly to each other and to their means,
so the smallest terms of effects join the dense block. That halves the time for a national ringing scheme."""

_TRIAL_INFORMATION = 0.15
"""About what one trial tells of a logit: p (1 - p), for a p of 0.2 or 0.8."""

_WELL_ABOVE = 3.0  # standard errors of an effect

# Rough nanoseconds.
_PRIOR_COST, _MEMBER_COST = 60, 20  # the log prior, and each member's part in it
_VARIATE_COST = 10  # one coordinate of a proposal
_STEP_PRODUCT_COST, _PROPOSAL_PRODUCT_COST = 0.5, 0.8  # each entry of the dense block, in a step and in a proposal


class Coordinates:
    """The caller chooses the parameters to move. The density then counts every term that depends on them.

    The `members` are first the plain parameters, each with a transform, and then the standardised effects. The first
    `dense` of them have their correlations learnt.

    Effects that are correlated in threes or more are plain. Their sds and correlations have no gradient here, and are
    `held`: left to the Gibbs step, wherever that can serve.
    """

    def __init__(
        self,
        program: Program,
        tables: Tables,
        model: LatentModel,
        chosen: Mask,
        all_dense: int = 0,
        part: LatentModel | None = None,
    ) -> None:
        """With up to `all_dense` members all are in the dense block, and else up to so many plain ones.

        If a `part` of the likelihood is all that depends on the chosen parameters, the costs are those of that part.
        """
        likelihood = part or model
        priors, roles = tables.priors, program.roles
        self._parameters = program.size
        in_large_ring, governs_large_ring = _large_rings(priors, roles)
        self.held = governs_large_ring & ~model.direct

        # The smallest terms come first, so that they are in the dense block, and coarse effects precede fine ones.
        lengths = np.array([term.stop - term.start for term in program.terms])
        order = np.argsort(np.repeat(lengths, lengths), kind="stable")
        order = order[(chosen & ~self.held)[order]]
        is_effect = priors["density"][order] == Density.EFFECT
        top_level, standardised = order[~is_effect], order[is_effect & ~in_large_ring[order]]
        plain = np.concatenate([top_level, order[in_large_ring[order]]])
        self.members = np.concatenate([plain, standardised]).astype(np.int64)
        self.children = prior_children(program.parameters, self.members)
        term_of = np.repeat(np.arange(len(lengths)), lengths)
        self.dense = _dense_size(term_of[top_level], len(self.members), likelihood.gradient_cost)
        if self.dense == len(plain) and likelihood.gradient_cost > _MUCH_DATA:
            self.dense += _coarse_effects(term_of[standardised], room=max(_MOST_DENSE - self.dense, 0))
        self.dense = max([self.dense, *(size for size in (len(self.members), len(plain)) if size <= all_dense)])

        self.transforms = _transforms(priors[plain], roles[plain])
        unbounded = np.zeros(program.size, bool)
        unbounded[plain] = np.isin(self.transforms, (_kernels.UNBOUNDED, _kernels.LOGIT))
        self.classes = ClassLogits(program, tables, model.ridges, self.members, unbounded)
        self.transforms[self.classes.logits["member"]] = _kernels.BY_CLASS
        self.anchors = _anchors(tables, standardised)
        self.effect_runs = EffectRuns(priors, standardised, self.anchors)
        self.information = guess_curvature(tables, model)
        self.growth = _growth(priors, self.information)[plain]

        prior_cost = _PRIOR_COST + _MEMBER_COST * (len(plain) + len(self.children)) + self.effect_runs.cost() / 2
        self.gradient_cost = likelihood.gradient_cost + 2 * prior_cost + _STEP_PRODUCT_COST * self.dense**2
        """Rough nanoseconds for one step of a trajectory."""
        self.proposal_cost = (
            likelihood.value_cost + prior_cost + _VARIATE_COST * self.dense + _PROPOSAL_PRODUCT_COST * self.dense**2
        )
        """The same for one independent proposal, which needs no gradient."""

    @property
    def effects(self) -> Indices:
        """The standardised ones."""
        return self.members[len(self.transforms) :]

    def posterior(self, latent: _kernels.Latent, fitted: Floats) -> _kernels.Posterior:
        """One chain's log density in these coordinates. `fitted` shapes those of the effects, as in `Metric`."""
        scratch = private((_kernels.POSTERIOR_SCRATCH, self._parameters))
        return _kernels.Posterior(latent, self, fitted, scratch)


def guess_curvature(tables: Tables, model: LatentModel) -> Floats:
    """Of the log-likelihood in each parameter, from the rough number of trials in its cells."""
    links = tables.columns.links
    information = _TRIAL_INFORMATION * links["weight"] ** 2 * model.trials[links["index"]]
    return np.bincount(tables.columns.owners, information, tables.parameters).astype(float)


def _growth(priors: Records, information: Floats) -> Floats:
    """For each sd, the inverse of the size from which its transform turns from a square root into a log.

    An sd that lies well above its effects' standard errors has a long upper tail and none towards 0, as a scale has.
    """
    effects = np.flatnonzero(priors["density"] == Density.EFFECT)
    totals, counts = (np.bincount(priors["sd"][effects], each, len(priors)) for each in (information[effects], None))
    return np.asarray(np.sqrt(totals / np.maximum(counts, 1)) / _WELL_ABOVE)


def _large_rings(priors: Records, roles: Indices) -> tuple[Mask, Mask]:
    """The effects that are correlated in threes or more, and their sds and correlations."""
    partner = priors["partner"]
    in_pair = (partner >= 0) & (partner[partner] == np.arange(len(partner)))
    in_large_ring = (partner >= 0) & ~in_pair
    governs = roles == Role.CORRELATION
    governs[priors["correlation"][in_pair]] = False
    governs[priors["sd"][in_large_ring]] = True
    return in_large_ring, governs


def _dense_size(top_level_terms: Indices, members: int, gradient_cost: float) -> int:
    """All members, where their matrix costs less than a gradient. Else the whole terms that fit, but no effects."""
    if members <= _MOST_DENSE and members**2 <= gradient_cost:
        return members
    is_cheap = _STEP_PRODUCT_COST * len(top_level_terms) ** 2 <= gradient_cost
    if len(top_level_terms) <= (_MOST_DENSE_IF_CHEAP if is_cheap else _MOST_DENSE):
        return len(top_level_terms)
    return int(np.argmax(top_level_terms == top_level_terms[_MOST_DENSE]))


def _coarse_effects(terms: Indices, room: int) -> int:
    """How many effects make up the first whole terms that fit."""
    return len(terms) if len(terms) <= room else int(np.argmax(terms == terms[room]))


def _transforms(priors: Records, roles: Indices) -> Indices:
    """The first that applies to each parameter.

    The root of an sd is far less skewed than its log, unless its prior piles up at 0.
    """
    has_lower, has_upper = np.isfinite(priors["lower"]), np.isfinite(priors["upper"])
    unbounded = ~(has_lower | has_upper)
    is_flat_at_zero = np.isin(priors["density"], (Density.UNIFORM, Density.NORMAL, Density.STUDENT_T))
    cases = {
        _kernels.LOGIT: (priors["density"] == Density.BETA) & (priors["link"] == CellKind.LOGIT) & unbounded,
        _kernels.UNBOUNDED: (roles == Role.EFFECT) | unbounded,
        _kernels.SQUARE: (roles == Role.SD) & is_flat_at_zero & (priors["lower"] == 0),
        _kernels.BETWEEN: has_lower & has_upper,
        _kernels.ABOVE: has_lower,
    }
    return np.select(list(cases.values()), list(map(int, cases)), int(_kernels.BELOW)).astype(np.int32)


def _anchors(tables: Tables, effects: Indices) -> Sparse:
    """For each effect, the sum of coefficients and earlier effects that the data cannot tell from it.

    Each one's weight is the slope of its column of the design, regressed on the effect's column.
    """
    size = tables.parameters
    rank = np.full(size, -1)  # coefficients come before all effects
    rank[effects] = np.arange(len(effects))
    effect, links = tables.columns.gather(effects)
    cells, effect_weight = links["index"], links["weight"]
    squared_norms = np.bincount(effect, effect_weight**2, len(effects))
    all_pairs, all_slopes = [], []
    for indices, weights in zip(tables.index.T, tables.weight.T, strict=True):  # one at a time, to spare memory
        other, weight = indices[cells], weights[cells]
        earlier = np.flatnonzero((weight != 0) & (rank[other] < effect))
        slopes = effect_weight[earlier] * weight[earlier] / squared_norms[effect[earlier]]
        pairs, slopes = sum_by_key(effect[earlier] * size + other[earlier], slopes)
        all_pairs.append(pairs)
        all_slopes.append(slopes)
    pairs, slopes = sum_by_key(np.concatenate(all_pairs), np.concatenate(all_slopes))
    return Sparse.of(len(effects), pairs // size, pairs % size, slopes)
