"""The invariants of theta, its priors and the cells, which programs of every kind have."""

import numpy as np

from gibbscr.program import ALWAYS, NEVER, Density, Ints, Program, Role
from gibbscr.program.checks.requiring import require, require_array, require_linear, require_texts
from gibbscr.program.correlations import partials, rings
from gibbscr.program.kinds import CellKind

_POSITIVE = (Density.GAMMA, Density.LOG_NORMAL)
_REAL = (Density.UNIFORM, Density.NORMAL, Density.STUDENT_T, Density.LOGISTIC, Density.LAPLACE)
_OF_EXP = (Density.GAMMA_OF_EXP, Density.T_OF_EXP)
_WITH_SHAPE = (Density.BETA, Density.INVERSE_GAMMA, Density.GAMMA, Density.GAMMA_OF_EXP, Density.SYMMETRIC_BETA)
_DENSITIES_OF_ROLE = {
    Role.COEFFICIENT: (*_REAL, *_POSITIVE, *_OF_EXP, Density.BETA, Density.NORMAL_PROBABILITY),
    Role.EFFECT: (Density.EFFECT,),
    Role.SD: (*_REAL, *_POSITIVE, Density.INVERSE_GAMMA),
    Role.CORRELATION: (*_REAL, Density.SYMMETRIC_BETA),
    Role.DISCRETE: (Density.UNIFORM,),
}
_PROBABILITIES_OF_SPELLS = ("phi", "p", "r", "psi", "entry")


def check_parameters(program: Program) -> None:
    require_texts(program.parameters.labels, "the parameters' labels")
    _check_terms(program)
    _check_prior_arrays(program)
    _check_prior_numbers(program)
    _check_bounds(program)
    _check_effects(program)
    _check_correlated_effects(program)


def _check_terms(program: Program) -> None:
    covered = 0
    for term in program.terms:
        is_whole = all(type(value) is int or isinstance(value, Role) for value in (term.role, term.start, term.stop))
        require(is_whole and isinstance(term.name, str) and isinstance(term.individual, bool), "a term is unreadable")
        require(term.start == covered < term.stop and term.role in tuple(Role), "the terms do not cover theta")
        require(isinstance(term.probability, str), "a term belongs to no probability")
        if program.has_spells:
            require(term.probability in _PROBABILITIES_OF_SPELLS, "a term belongs to no probability")
            require(term.role != Role.DISCRETE, "a term is discrete")
            require(not term.individual or term.role == Role.EFFECT, "an individual term is not an effect")
        covered = term.stop
    require(0 < covered == program.size, "the terms do not cover theta")


def _check_prior_arrays(program: Program) -> None:
    priors, size = program.parameters, program.size
    require_array(priors.density, "density", np.int32, size)
    for name in ("a", "b", "lower", "upper", "df"):
        require_array(getattr(priors, name), name, np.float64, size)
    for name in ("sd", "partner", "correlation"):
        require_array(getattr(priors, name), name, np.int32, size, within=range(-1, size))
    require_array(priors.link, "link", np.int32, size, within=range(len(CellKind)))
    require(priors.link != CellKind.LOG, "a prior on a probability has the log link")
    roles = program.roles
    for role, allowed in _DENSITIES_OF_ROLE.items():
        require(np.isin(priors.density[roles == role], allowed), "a prior does not suit its parameter")


def _check_prior_numbers(program: Program) -> None:
    priors, density = program.parameters, program.parameters.density
    require(np.isfinite(priors.a) & np.isfinite(priors.b), "a prior has impossible numbers")
    # A gamma prior on exp(theta) with a rate of 0 is proper if it has an upper bound.
    is_uniform_on_exp = (density == Density.GAMMA_OF_EXP) & (priors.b == 0) & (priors.upper < np.inf)
    has_scale = ~np.isin(density, (Density.UNIFORM, Density.EFFECT)) & ~is_uniform_on_exp
    require(priors.b[has_scale] > 0, "a prior's scale is not positive")
    require(priors.a[np.isin(density, _WITH_SHAPE)] > 0, "a prior's shape is not positive")
    has_df = (priors.df > 0) | (density != Density.STUDENT_T)
    require(np.isfinite(priors.df) & has_df, "a t prior has no degrees of freedom")


def _check_bounds(program: Program) -> None:
    lower, upper, density = program.parameters.lower, program.parameters.upper, program.parameters.density
    roles = program.roles
    require(lower < upper, "a prior has impossible numbers")
    if program.has_spells:  # only a circuit's terms can complete a flat prior
        require((np.isfinite(lower) & np.isfinite(upper))[density == Density.UNIFORM], "a uniform prior has no bounds")
    ends = np.abs([lower, upper])[:, roles == Role.DISCRETE]
    require(ends[np.isfinite(ends)] % 1 == 0.5, "a discrete parameter's bounds are not half way between whole numbers")
    require(lower[np.isin(density, _POSITIVE)] >= 0, "a prior for positive numbers reaches below 0")
    require(lower[roles == Role.SD] >= 0, "an sd may be negative")
    require(((lower >= -1) & (upper <= 1))[roles == Role.CORRELATION], "a correlation may pass 1")
    require(((lower < 0) & (upper > 0))[roles == Role.EFFECT], "an effect's bounds leave out 0")


def _check_effects(program: Program) -> None:
    priors, roles = program.parameters, program.roles
    is_effect = roles == Role.EFFECT
    require((priors.sd >= 0) == is_effect, "an effect has no sd, or something else has one")
    sd = priors.sd[is_effect]
    require(np.array_equal(np.unique(sd), np.flatnonzero(roles == Role.SD)), "the effects' sds are not the sds")
    require(_determines(sd, _term_of_parameter(program)[is_effect]), "an sd serves two terms")
    require(_determines(sd, priors.correlation[is_effect]), "the effects of an sd differ in their correlation")


def _check_correlated_effects(program: Program) -> None:
    """They must form rings, as `Parameters` describes."""
    priors, roles = program.parameters, program.roles
    require((priors.partner >= 0) == (priors.correlation >= 0), "partners and correlations do not match")
    paired = np.flatnonzero(priors.partner >= 0)
    partner = priors.partner[paired]
    is_permutation = np.array_equal(np.sort(partner), paired)
    require((roles[paired] == Role.EFFECT).all() and is_permutation, "partners are not mutual")

    rings_by_size = list(rings(priors))  # each has a row of members for each ring
    are_in_order = all((np.diff(members) > 0).all() for members in rings_by_size)
    require(are_in_order and sum(members.size for members in rings_by_size) == len(paired), "partners are not mutual")
    used = np.concatenate([[], *(np.unique(partials(priors, members), axis=0).ravel() for members in rings_by_size)])
    require(np.array_equal(np.sort(used), np.flatnonzero(roles == Role.CORRELATION)), "a correlation is astray")

    require(priors.correlation[partner] == priors.correlation[paired], "partners do not match")
    require(priors.sd[partner] != priors.sd[paired], "partners do not match")
    require(_determines(priors.sd[paired], priors.sd[partner]), "the partners of an sd's effects differ in their sd")
    for members in rings_by_size:
        sds, correlation = priors.sd[members], priors.correlation[members[:, 0]]
        require(np.diff(np.sort(sds)) > 0, "partners do not match")
        require([_determines(correlation, sd) for sd in sds.T], "a correlation serves two pairs")


def check_cells(program: Program) -> None:
    cells, roles = program.cells, program.roles
    count, width = require_linear(cells, "the cells", program.size, None)
    require_array(cells.power, "the cells' power", np.float64, count)
    require_array(cells.kind, "the cells' kind", np.int32, count, within=range(len(CellKind)))
    require(np.isfinite(cells.power) & (cells.power > 0), "a cell's power is impossible")
    require(cells.power[cells.kind == CellKind.LOG] == 1, "a weight has a power")

    fixed = [NEVER, ALWAYS]
    require(count >= len(fixed) and cells.offset[fixed].tolist() == [-np.inf, np.inf], "cells 0 and 1 are wrong")
    require((cells.power[fixed] == 1) & (cells.kind[fixed] == CellKind.LOGIT), "cells 0 and 1 are wrong")

    is_used = cells.weight != 0
    is_fixed_probability = ~is_used.any(axis=1) & (cells.kind != CellKind.LOG) & ~np.isnan(cells.offset)
    require(np.isfinite(cells.offset) | is_fixed_probability, "a cell's offset is not finite")
    require(roles[cells.index[is_used]] <= Role.EFFECT, "a cell holds an sd or a correlation")

    # The effects of a term share one key, and each place of padding has a key to itself. No cell may repeat a key.
    key_of_parameter = np.arange(program.size, dtype=np.int32)
    key_of_parameter[roles == Role.EFFECT] = program.size + _term_of_parameter(program)[roles == Role.EFFECT]
    padding = -1 - np.arange(width, dtype=np.int32)
    keys = np.sort(np.where(is_used, key_of_parameter[cells.index], padding), axis=1)
    require(keys[:, 1:] != keys[:, :-1], "a cell holds a parameter twice, or two effects of a term")


def _term_of_parameter(program: Program) -> Ints:
    return np.repeat(np.arange(len(program.terms), dtype=np.int32), [term.stop - term.start for term in program.terms])


def _determines(keys: Ints, values: Ints) -> bool:
    """Whether equal keys have equal values."""
    example = np.zeros(keys.max(initial=0) + 1, np.int64)
    example[keys] = values
    return bool((example[keys] == values).all())
