"""The invariants of the strata, populations and rows of CJS, Jolly-Seber and occupancy."""

import numpy as np

from gibbscr.program import ALWAYS, NEVER, Community, Program
from gibbscr.program.checks.outputs import Dimensions, check_variables
from gibbscr.program.checks.requiring import MOST_ANIMALS, require, require_array, require_texts
from gibbscr.program.kinds import CellKind

_EFFORTS = range(256)  # the number of captures on one occasion is stored in a byte
_ALWAYS_TAKEN = ("z", "w", "occasion", "animal", "N.total", "B.total", "Nsuper.total")
_TAKEN_BY_JOLLY_SEBER = ("psi", "b", "gamma", "nu", "N", "B", "Nsuper", "f", "lambda", "seniority")


def check_spells(program: Program) -> None:
    _check_strata(program)
    _check_populations(program)
    _check_entry(program)
    _check_uses_of_cells(program)
    _check_rows(program)
    _check_histories(program)
    _check_names(program)


def _has_closing_occasion(program: Program) -> bool:
    """With dead recoveries, one more occasion closes the last interval."""
    return bool(program.strata.p.shape[1] > len(program.times))


def _check_strata(program: Program) -> None:
    strata, cells, sampled = program.strata, range(len(program.cells.offset)), len(program.times)
    count, occasions = require_array(strata.p, "p", np.int32, None, None, within=cells)
    allowed = (sampled,) if program.traits.sites else (sampled, sampled + 1)
    require(count > 0 and occasions in allowed, "p has the wrong shape")
    require(occasions > 1 or program.traits.sites, "there is no interval")
    require_array(strata.p_after, "p_after", np.int32, count, occasions, within=cells)
    require_array(strata.phi, "phi", np.int32, count, occasions - 1, within=cells)
    recovery_cells = cells if _has_closing_occasion(program) else range(NEVER, NEVER + 1)
    require_array(strata.r, "r", np.int32, count, occasions - 1, within=recovery_cells)
    require_array(strata.effort, "effort", np.int32, count, occasions, within=_EFFORTS)
    require_array(strata.kind, "kind", np.int32, count, within=range(count))
    require(strata.effort[:, sampled:] == 0, "the closing occasion has effort")
    require(not program.traits.sites or (strata.phi == ALWAYS).all(), "an occupied site may be left")


def _check_populations(program: Program) -> None:
    populations, strata, traits = program.populations, program.strata, program.traits
    cells = range(len(program.cells.offset))
    (count,) = require_array(populations.psi, "psi", np.int32, None, within=cells)
    require_array(populations.entry, "entry", np.int32, count, strata.p.shape[1], within=cells)
    require((count == 0) == traits.from_first_capture, "it has the wrong number of populations")
    numbers = range(max(count, 1))  # the strata of CJS all have the number 0
    require_array(strata.population, "population", np.int32, len(strata.p), within=numbers)
    require(len(np.unique(strata.population)) == len(numbers), "a population has no stratum")

    require_texts(populations.labels, "the groups' labels")
    require(isinstance(populations.dimension, str), "groups lack labels")
    require(len(populations.labels) == (count if populations.dimension else 0), "groups lack labels")
    require(not traits.augmented or count == 1 or bool(populations.dimension), "groups lack labels")


def _check_entry(program: Program) -> None:
    populations, traits, entry = program.populations, program.traits, program.populations.entry
    if traits.from_first_capture:
        forms = ["none"]
    else:
        forms = ["superpopulation", "gamma", "modelled"] if traits.augmented else ["superpopulation"]
    require(populations.form in forms, "its form of entry does not suit its family")
    require(entry[:, len(program.times) :] == NEVER, "the closing occasion has entry")
    if populations.form == "gamma":
        require(populations.psi == ALWAYS, "the gamma form has a psi")
    elif populations.form == "superpopulation":
        require((entry == ALWAYS).any(axis=1), "entry does not end in certainty")
    elif populations.form == "modelled":
        require((entry[:, 0] == ALWAYS) | (entry[:, 1:] != NEVER).any(axis=1), "entry has no weights")
    require(not traits.sites or (entry[:, 0] == ALWAYS).all(), "sites are entered late")


def _check_uses_of_cells(program: Program) -> None:
    """Each cell serves one kind of probability, and has the power and the link of its kind."""
    strata, entry, cells = program.strata, program.populations.entry, program.cells
    first_weight = 1 if program.populations.form == "modelled" else entry.shape[1]
    grids_of_kind = {
        "phi": [strata.phi],
        "p": [strata.p, strata.p_after],
        "r": [strata.r],
        "psi": [program.populations.psi],
        "entry": [entry[:, :first_weight]],
        "weight": [entry[:, first_weight:]],
    }
    kinds_served = np.zeros(len(cells.offset), int)
    for kind, grids in grids_of_kind.items():
        is_used = np.zeros(len(cells.offset), bool)
        for grid in grids:
            is_used[grid] = True
        require(kind != "weight" or not is_used[ALWAYS], "a weight of entry is infinite")
        is_used[[NEVER, ALWAYS]] = False
        require(kind == "phi" or cells.power[is_used] == 1, f"{kind} has the wrong power")
        require((cells.kind[is_used] == CellKind.LOG) == (kind == "weight"), f"{kind} has the wrong link")
        kinds_served += is_used
    require(kinds_served[cells.weight.any(axis=1)] <= 1, "a cell serves two kinds of probability")


def _check_rows(program: Program) -> None:
    rows, (strata, occasions) = program.rows, program.strata.p.shape
    count, _ = require_array(rows.y, "y", np.uint8, None, occasions)
    require_array(rows.freq, "freq", np.int64, count, within=range(1, MOST_ANIMALS))
    require_array(rows.stratum, "stratum", np.int32, count, within=range(strata))
    require_array(rows.lost, "lost", np.uint8, count, within=range(2))
    intervals_with_recoveries = occasions - 1 if _has_closing_occasion(program) else 0
    require_array(rows.recovered, "recovered", np.int32, count, within=range(-1, intervals_with_recoveries))
    require_array(rows.source, "source", np.int32, count, within=range(-1, count))
    require(count > 0 and rows.freq.sum(dtype=float) < MOST_ANIMALS, "it has no animals, or too many")


def _check_histories(program: Program) -> None:
    rows, traits = program.rows, program.traits
    effort = program.strata.effort.astype(np.uint8)[rows.stratum]
    require(rows.y <= effort, "an animal was caught more often than it could be")
    is_seen, is_dead, is_released = rows.y.any(axis=1), rows.recovered >= 0, rows.lost == 0
    may_be_unseen = (not traits.from_first_capture) & ~is_dead & is_released
    require(is_seen | may_be_unseen, "an animal never caught is out of place")
    last_capture = rows.y.shape[1] - 1 - np.argmax(rows.y[:, ::-1] > 0, axis=1)
    require(((rows.recovered >= last_capture) & is_released)[is_dead], "a recovery is impossible")
    require(not traits.sites or is_released.all(), "a site is lost")

    is_real = rows.source >= 0
    require(is_real | (~is_seen & traits.augmented), "an augmented animal is out of place")
    augmented_come_last = (is_real[:-1] >= is_real[1:]).all()
    require(augmented_come_last and (np.diff(rows.source[is_real]) >= 0).all(), "the rows are out of order")


def _check_names(program: Program) -> None:
    """The outputs must not clash with the variables and dimensions that the engine adds."""
    times, populations, traits = program.times, program.populations, program.traits
    dimensions = {
        "time": times[1:] if traits.from_first_capture else times,
        "interval": times[: program.strata.phi.shape[1]],
    }
    if populations.dimension:
        require(populations.dimension not in dimensions, "the groups' dimension is taken")
        dimensions[populations.dimension] = populations.labels
    names = list(_ALWAYS_TAKEN)
    if traits.augmented:
        names += _TAKEN_BY_JOLLY_SEBER
    if traits.sites:
        names.append("occupied")
    if program.community:
        dimensions |= _checked_dimensions(program, program.community)
        names += ["richness", "occupied.species"]
    check_variables(program, (), dimensions, names)


def _checked_dimensions(program: Program, community: Community) -> Dimensions:
    require(program.traits.sites and len(community.dims) == len(community.coords) == 2, "its community is unreadable")
    require_array(community.places, "places", np.int32, len(program.rows.freq), 2)
    for dim, coords, places in zip(community.dims, community.coords, community.places.T, strict=True):
        require_texts((dim, *coords), "the species and sites")
        require((places >= 0) & (places < len(coords)), "a row is of no species or site")
    return dict(zip(community.dims, community.coords, strict=True))
