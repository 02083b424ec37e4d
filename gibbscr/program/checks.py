"""Every invariant of a Program. The kernels check no bounds, so nothing reaches them without passing here."""

import re
from math import prod
from typing import Any

import numpy as np

from gibbscr.errors import ModelError
from gibbscr.program import ALWAYS, NEVER, Density, Output, Program, Role
from gibbscr.program.circuit import Circuit
from gibbscr.program.circuit_checks import check_circuit
from gibbscr.program.correlations import partials, rings
from gibbscr.program.encounter_checks import check_encounters
from gibbscr.program.encounters import Encounters
from gibbscr.program.kinds import CellKind
from gibbscr.traits import SPELL_TRAITS, Traits

_FUNCTIONS = ("identity", "expit", "square", "share", "product", "shares", "correlation")
_KINDS = ("probability", "coefficient", "effect", "variance", "derived")
_POSITIVE = (Density.GAMMA, Density.LOG_NORMAL)
_REAL = (Density.UNIFORM, Density.NORMAL, Density.STUDENT_T, Density.LOGISTIC, Density.LAPLACE)
_OF_EXP = (Density.GAMMA_OF_EXP, Density.T_OF_EXP)
_DENSITIES = {
    Role.COEFFICIENT: (*_REAL, *_POSITIVE, *_OF_EXP, Density.BETA, Density.NORMAL_PROBABILITY),
    Role.EFFECT: (Density.EFFECT,),
    Role.SD: (*_REAL, *_POSITIVE, Density.INVERSE_GAMMA),
    Role.CORRELATION: (*_REAL, Density.SYMMETRIC_BETA),
    Role.DISCRETE: (Density.UNIFORM,),
}
_OF_POPULATIONS = ("psi", "b", "gamma", "nu", "N", "B", "Nsuper", "f", "lambda", "seniority")


def check(program: Program) -> None:
    """Raise ModelError unless the program is sound."""
    spells = program.has_spells
    _need(isinstance(program.family, str) and isinstance(program.traits, Traits), "its family is unknown")
    _need(not spells or program.traits in SPELL_TRAITS.values(), "its family is unknown")
    for name in ("times", "equations", "priors", "warnings"):
        _texts(getattr(program, name), name)
    _need(spells <= len(set(program.times)) == len(program.times), "its occasions are not distinct")
    _need(isinstance(program.multistate, bool) and isinstance(program.declaration, dict), "its settings are unreadable")
    _need(not program.multistate or program.traits.augmented, "only Jolly-Seber has a multistate form")
    _parameters(program)
    _effects(program)
    _cells(program)
    if program.encounters is not None:
        _encounters(program, program.encounters)
        return
    if program.circuit is not None:
        _circuit(program, program.circuit)
        return
    _strata(program)
    _populations(program)
    _uses(program)
    _rows(program)
    _outputs(program)


def _need(holds: Any, fault: str) -> None:
    if not np.all(holds):
        raise ModelError(f"The compiled model is damaged: {fault}.")


def _texts(values: Any, name: str) -> None:
    _need(isinstance(values, tuple) and all(isinstance(value, str) for value in values), f"{name} are not text")


def _array(value: Any, name: str, dtype: type, *shape: int | None, within: range | None = None) -> tuple[int, ...]:
    sound = isinstance(value, np.ndarray) and value.dtype == dtype and value.ndim == len(shape)
    _need(sound and value.flags.c_contiguous, f"{name} has the wrong type or layout")
    _need([want in (None, have) for want, have in zip(shape, value.shape, strict=True)], f"{name} has the wrong shape")
    if within is not None and value.size:
        _need(within.start <= int(value.min()) and int(value.max()) < within.stop, f"{name} is out of range")
    return value.shape


def _parameters(program: Program) -> None:
    priors = program.parameters
    _texts(priors.labels, "the parameters' labels")
    size, end, general = program.size, 0, not program.has_spells
    for term in program.terms:
        whole = all(type(value) is int or isinstance(value, Role) for value in (term.role, term.start, term.stop))
        _need(whole and isinstance(term.name, str) and isinstance(term.individual, bool), "a term is unreadable")
        _need(term.start == end < term.stop and term.role in tuple(Role), "the terms do not cover theta")
        known = isinstance(term.probability, str) if general else term.probability in ("phi", "p", "r", "psi", "entry")
        _need(known, "a term belongs to no probability")
        _need(general or term.role != Role.DISCRETE, "a term is discrete")
        _need(general or not term.individual or term.role == Role.EFFECT, "an individual term is not an effect")
        end = term.stop
    _need(0 < end == size, "the terms do not cover theta")
    _array(priors.density, "density", np.int32, size)
    for name in ("a", "b", "lower", "upper", "df"):
        _array(getattr(priors, name), name, np.float64, size)
    for name in ("sd", "partner", "correlation"):
        _array(getattr(priors, name), name, np.int32, size, within=range(-1, size))
    _array(priors.link, "link", np.int32, size, within=range(len(CellKind)))
    _need(priors.link != CellKind.LOG, "a prior on a probability has the log link")
    roles, density = program.roles, priors.density
    for role, allowed in _DENSITIES.items():
        _need(np.isin(density[roles == role], allowed), "a prior does not suit its parameter")
    _need(
        np.isfinite(priors.a) & np.isfinite(priors.b) & (priors.lower < priors.upper), "a prior has impossible numbers"
    )
    flat = density == Density.UNIFORM
    _need(general or np.isfinite([priors.lower[flat], priors.upper[flat]]), "a uniform prior has no bounds")
    ends = np.abs([priors.lower, priors.upper])[:, roles == Role.DISCRETE]
    _need(ends[np.isfinite(ends)] % 1 == 0.5, "a discrete parameter's bounds are not half way between whole numbers")
    level = (density == Density.GAMMA_OF_EXP) & (priors.b == 0) & (priors.upper < np.inf)
    _need(priors.b[~flat & ~level & (density != Density.EFFECT)] > 0, "a prior's scale is not positive")
    shaped = np.isin(
        density, (Density.BETA, Density.INVERSE_GAMMA, Density.GAMMA, Density.GAMMA_OF_EXP, Density.SYMMETRIC_BETA)
    )
    _need(priors.a[shaped] > 0, "a prior's shape is not positive")
    _need(
        np.isfinite(priors.df) & ((priors.df > 0) | (density != Density.STUDENT_T)),
        "a t prior has no degrees of freedom",
    )
    _need(priors.lower[np.isin(density, _POSITIVE)] >= 0, "a prior for positive numbers reaches below 0")
    _need(priors.lower[roles == Role.SD] >= 0, "an sd may be negative")
    _need(((priors.lower >= -1) & (priors.upper <= 1))[roles == Role.CORRELATION], "a correlation may pass 1")
    _need(((priors.lower < 0) & (priors.upper > 0))[roles == Role.EFFECT], "an effect's bounds leave out 0")


def _term_of(program: Program) -> Any:
    return np.repeat(np.arange(len(program.terms)), [term.stop - term.start for term in program.terms])


def _function_of(keys: Any, values: Any) -> bool:
    """Whether equal keys have equal values."""
    example = np.zeros(keys.max(initial=0) + 1, np.int64)
    example[keys] = values
    return bool((example[keys] == values).all())


def _effects(program: Program) -> None:
    priors, roles = program.parameters, program.roles
    effects, paired = np.flatnonzero(roles == Role.EFFECT), np.flatnonzero(priors.partner >= 0)
    _need((priors.sd >= 0) == (roles == Role.EFFECT), "an effect has no sd, or something else has one")
    _need((priors.partner >= 0) == (priors.correlation >= 0), "partners and correlations do not match")
    sd, partner, correlation = priors.sd[effects], priors.partner[paired], priors.correlation[paired]
    _need(np.array_equal(np.unique(sd), np.flatnonzero(roles == Role.SD)), "the effects' sds are not the sds")
    _need((roles[paired] == Role.EFFECT).all() and np.array_equal(np.sort(partner), paired), "partners are not mutual")
    found = list(rings(priors))
    ordered = all((np.diff(members) > 0).all() for members in found)
    _need(ordered and sum(members.size for members in found) == len(paired), "partners are not mutual")
    used = np.concatenate([[], *(np.unique(partials(priors, members), axis=0).ravel() for members in found)])
    _need(np.array_equal(np.sort(used), np.flatnonzero(roles == Role.CORRELATION)), "a correlation is astray")
    _need(
        (priors.correlation[partner] == correlation) & (priors.sd[partner] != priors.sd[paired]),
        "partners do not match",
    )
    _need(_function_of(sd, _term_of(program)[effects]), "an sd serves two terms")
    _need(_function_of(sd, priors.correlation[effects]), "the effects of an sd differ in their correlation")
    _need(_function_of(priors.sd[paired], priors.sd[partner]), "the partners of an sd's effects differ in their sd")
    for members in found:
        sds = priors.sd[members]
        _need(np.diff(np.sort(sds)) > 0, "partners do not match")
        _need([_function_of(priors.correlation[members[:, 0]], sd) for sd in sds.T], "a correlation serves two pairs")


def _linear(part: Any, name: str, size: int, rows: int | None) -> tuple[int, ...]:
    shape = _array(part.index, f"the index of {name}", np.int32, rows, None, within=range(size))
    _array(part.weight, f"the weight of {name}", np.float64, *shape)
    _array(part.offset, f"the offset of {name}", np.float64, shape[0])
    _need(shape[1] > 0 and np.isfinite(part.weight).all(), f"the weights of {name} are not finite")
    return shape


def _cells(program: Program) -> None:
    cells, roles = program.cells, program.roles
    count, width = _linear(cells, "the cells", program.size, None)
    _array(cells.power, "the cells' power", np.float64, count)
    _need(count >= 2 and cells.offset[NEVER] == -np.inf and cells.offset[ALWAYS] == np.inf, "cells 0 and 1 are wrong")
    _need(np.isfinite(cells.power) & (cells.power > 0), "a cell's power is impossible")
    _array(cells.kind, "the cells' kind", np.int32, count, within=range(len(CellKind)))
    _need(cells.power[cells.kind == CellKind.LOG] == 1, "a weight has a power")
    _need((cells.power[:2] == 1) & (cells.kind[:2] == CellKind.LOGIT), "cells 0 and 1 are wrong")
    live = cells.weight != 0
    bounded = ~live.any(axis=1) & (cells.kind != CellKind.LOG) & ~np.isnan(cells.offset)
    _need(np.isfinite(cells.offset) | bounded, "a cell's offset is not finite")
    _need(roles[cells.index[live]] <= Role.EFFECT, "a cell holds an sd or a correlation")
    owner = np.where(roles == Role.EFFECT, program.size + _term_of(program), np.arange(program.size)).astype(np.int32)
    keys = np.sort(np.where(live, owner[cells.index], -1 - np.arange(width, dtype=np.int32)), axis=1)
    _need(keys[:, 1:] != keys[:, :-1], "a cell holds a parameter twice, or two effects of a term")


def _strata(program: Program) -> None:
    strata, cells, occasions = program.strata, range(len(program.cells.offset)), len(program.times)
    count, steps = _array(strata.p, "p", np.int32, None, None, within=cells)
    _need(count > 0 and steps in (occasions, occasions + (not program.traits.sites)), "p has the wrong shape")
    _need(steps > 1 or program.traits.sites, "there is no interval")
    _array(strata.p_after, "p_after", np.int32, count, steps, within=cells)
    _array(strata.phi, "phi", np.int32, count, steps - 1, within=cells)
    _array(strata.r, "r", np.int32, count, steps - 1, within=cells if steps > occasions else range(1))
    _array(strata.effort, "effort", np.int32, count, steps, within=range(256))
    _array(strata.kind, "kind", np.int32, count, within=range(count))
    _need(strata.effort[:, occasions:] == 0, "the closing occasion has effort")
    _need(not program.traits.sites or (strata.phi == ALWAYS).all(), "an occupied site may be left")


def _populations(program: Program) -> None:
    populations, cells, traits = program.populations, range(len(program.cells.offset)), program.traits
    forms = ("superpopulation", "gamma", "modelled")[: 3 if traits.augmented else 1]
    _need(
        populations.form in (("none",) if traits.from_first_capture else forms),
        "its form of entry does not suit its family",
    )
    (count,) = _array(populations.psi, "psi", np.int32, None, within=cells)
    _array(populations.entry, "entry", np.int32, count, program.strata.p.shape[1], within=cells)
    _need((count == 0) == traits.from_first_capture, "it has the wrong number of populations")
    population = program.strata.population
    _array(population, "population", np.int32, len(program.strata.p), within=range(max(count, 1)))
    _need(len(np.unique(population)) == max(count, 1), "a population has no stratum")
    _texts(populations.labels, "the groups' labels")
    _need(
        isinstance(populations.dimension, str) and len(populations.labels) == (count if populations.dimension else 0),
        "groups lack labels",
    )
    _need(not traits.augmented or count == 1 or bool(populations.dimension), "groups lack labels")
    _need(populations.entry[:, len(program.times) :] == NEVER, "the closing occasion has entry")
    if populations.form == "gamma":
        _need(populations.psi == ALWAYS, "the gamma form has a psi")
    elif populations.form == "superpopulation":
        _need((populations.entry == ALWAYS).any(axis=1), "entry does not end in certainty")
    elif populations.form == "modelled":
        _need(
            (populations.entry[:, 0] == ALWAYS) | (populations.entry[:, 1:] != NEVER).any(axis=1),
            "entry has no weights",
        )
    _need(not traits.sites or (populations.entry[:, 0] == ALWAYS).all(), "sites are entered late")


def _uses(program: Program) -> None:
    """Each cell serves one kind of probability, and has the power of its kind."""
    strata, entry, power = program.strata, program.populations.entry, program.cells.power
    split = 1 if program.populations.form == "modelled" else entry.shape[1]
    kinds = {
        "phi": [strata.phi],
        "p": [strata.p, strata.p_after],
        "r": [strata.r],
        "psi": [program.populations.psi],
        "entry": [entry[:, :split]],
        "weight": [entry[:, split:]],
    }
    served = np.zeros(len(power), int)
    for kind, grids in kinds.items():
        used = np.zeros(len(power), bool)
        for grid in grids:
            used[grid] = True
        _need(kind != "weight" or not used[ALWAYS], "a weight of entry is infinite")
        used[:2] = False
        _need(kind == "phi" or power[used] == 1, f"{kind} has the wrong power")
        _need((program.cells.kind[used] == CellKind.LOG) == (kind == "weight"), f"{kind} has the wrong link")
        served += used
    _need(served[program.cells.weight.any(axis=1)] <= 1, "a cell serves two kinds of probability")


def _rows(program: Program) -> None:
    rows, strata = program.rows, program.strata
    steps = strata.p.shape[1]
    count, _ = _array(rows.y, "y", np.uint8, None, steps)
    _array(rows.freq, "freq", np.int64, count, within=range(1, 2**53))
    _array(rows.stratum, "stratum", np.int32, count, within=range(len(strata.p)))
    _array(rows.lost, "lost", np.uint8, count, within=range(2))
    _array(
        rows.recovered, "recovered", np.int32, count, within=range(-1, steps - 1 if steps > len(program.times) else 0)
    )
    _array(rows.source, "source", np.int32, count, within=range(-1, count))
    _need(count > 0 and rows.freq.sum(dtype=float) < 2**53, "it has no animals, or too many")
    _need(rows.y <= strata.effort.astype(np.uint8)[rows.stratum], "an animal was caught more often than it could be")
    seen, dead = rows.y.any(axis=1), rows.recovered >= 0
    last = steps - 1 - np.argmax(rows.y[:, ::-1] > 0, axis=1)
    _need(
        seen | ((not program.traits.from_first_capture) & ~dead & (rows.lost == 0)),
        "an animal never caught is out of place",
    )
    _need(~dead | ((rows.recovered >= last) & (rows.lost == 0)), "a recovery is impossible")
    _need(not program.traits.sites or not rows.lost.any(), "a site is lost")
    real = rows.source >= 0
    _need(real | (~seen & (program.traits.augmented)), "an augmented animal is out of place")
    _need(bool((real[:-1] >= real[1:]).all() and (np.diff(rows.source[real]) >= 0).all()), "the rows are out of order")


def _outputs(program: Program) -> None:
    times, populations = program.times, program.populations
    labels = {"time": times[program.traits.from_first_capture :], "interval": times[: program.strata.phi.shape[1]]}
    if populations.dimension:
        _need(populations.dimension not in labels, "the groups' dimension is taken")
        labels[populations.dimension] = populations.labels
    names = ["z", "w", "occasion", "animal", *(f"{name}.total" for name in ("N", "B", "Nsuper"))]
    names += [*_OF_POPULATIONS * program.traits.augmented, *["occupied"] * program.traits.sites]
    if community := program.community:
        _need(program.traits.sites and len(community.dims) == len(community.coords) == 2, "its community is unreadable")
        _array(community.places, "places", np.int32, len(program.rows.freq), 2)
        for dim, coords, places in zip(community.dims, community.coords, community.places.T, strict=True):
            _texts((dim, *coords), "the species and sites")
            _need((places >= 0) & (places < len(coords)), "a row is of no species or site")
            labels[dim] = coords
        names += ["richness", "occupied.species"]
    _variables(program, program.outputs, labels, names)


def _circuit(program: Program, circuit: Circuit) -> None:
    check_circuit(circuit, program.size, len(program.cells.offset), _need, _array)
    _need(not len(program.strata.p) and not len(program.populations.psi), "it has both strata and a circuit")
    (count,) = _array(program.rows.freq, "freq", np.int64, None, within=range(1, 2**53))
    _need(count == 0 or circuit.units <= count, "a unit is none of its rows")
    _variables(program, (*program.outputs, *circuit.quantities), {}, [])


def _encounters(program: Program, model: Encounters) -> None:
    check_encounters(model, program.size, program.cells.kind, _need, _array)
    _need(program.traits.spatial and program.circuit is None and not len(program.strata.p), "it has two likelihoods")
    _need((program.roles != Role.DISCRETE).all() and (program.cells.power == 1).all(), "it is no spatial model")
    _array(program.rows.freq, "freq", np.int64, model.animals, within=range(1, 2))
    labels = dict(zip(model.habitat.dims, (model.habitat.sessions, model.habitat.groups), strict=True))
    _variables(program, program.outputs, labels, ["N", "N.total", "centre", "animal", "axis"])


def _variables(program: Program, variables: Any, labels: dict[str, tuple[str, ...]], taken: list[str]) -> None:
    """`labels` holds the dimensions that the engine adds, and `taken` its other names."""
    for output in program.outputs:
        _output(output, program)
    for variable in variables:
        for dim, coords in zip(variable.dims, variable.coords, strict=True):
            _need(labels.setdefault(dim, coords) == coords, f"the dimension {dim} has two lists of labels")
    names = [*(variable.name for variable in variables), *labels, *taken, "chain", "draw", "parameter"]
    _need(len(set(names)) == len(names), "two variables or dimensions have one name")
    _need([bool(re.fullmatch(r"\w[\w.]*", name)) for name in names], "a name cannot be stored")


def _output(output: Output, program: Program) -> None:
    name = output.name
    sound = isinstance(name, str) and isinstance(output.probability, str) and isinstance(output.optional, bool)
    _need(sound and output.function in _FUNCTIONS and output.kind in _KINDS, "an output is unreadable")
    links = isinstance(output.links, tuple) and len(output.links) in (0, 1 + (output.function == "product"))
    _need(links and all(link in tuple(CellKind) for link in output.links), f"{name} has unknown links")
    _texts(output.dims, f"the dimensions of {name}")
    _need(
        isinstance(output.coords, tuple) and len(output.coords) == len(set(output.dims)) == len(output.dims),
        f"{name} lacks labels",
    )
    for coords in output.coords:
        _texts(coords, f"the labels of {name}")
    size, width = _linear(output, name, program.size, prod(map(len, output.coords)))
    _need(
        size > 0 and (output.function not in ("product", "correlation") or width % 2 == 0),
        f"{name} has the wrong shape",
    )
