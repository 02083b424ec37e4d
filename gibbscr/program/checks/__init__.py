"""Every invariant of a Program. The kernels check no bounds, so nothing reaches them without passing here."""

import numpy as np

from gibbscr.program import Program, Role
from gibbscr.program.checks.circuit import check_circuit
from gibbscr.program.checks.encounters import check_encounters
from gibbscr.program.checks.outputs import check_variables
from gibbscr.program.checks.parameters import check_cells, check_parameters
from gibbscr.program.checks.requiring import MOST_ANIMALS, require, require_array, require_texts
from gibbscr.program.checks.spells import check_spells
from gibbscr.program.circuit import Circuit
from gibbscr.program.encounters import Encounters
from gibbscr.traits import SPELL_TRAITS, Traits


def check(program: Program) -> None:
    """Raise ModelError unless the program is sound."""
    _check_description(program)
    check_parameters(program)
    check_cells(program)
    if program.encounters is not None:
        _check_spatial_program(program, program.encounters)
    elif program.circuit is not None:
        _check_circuit_program(program, program.circuit)
    else:
        check_spells(program)


def _check_description(program: Program) -> None:
    require(isinstance(program.family, str) and isinstance(program.traits, Traits), "its family is unknown")
    for name in ("times", "equations", "priors", "warnings"):
        require_texts(getattr(program, name), name)
    require(len(set(program.times)) == len(program.times), "its occasions are not distinct")
    if program.has_spells:
        require(program.traits in SPELL_TRAITS.values(), "its family is unknown")
        require(len(program.times) > 0, "it has no occasion")
    has_settings = isinstance(program.multistate, bool) and isinstance(program.declaration, dict)
    require(has_settings, "its settings are unreadable")
    require(not program.multistate or program.traits.augmented, "only Jolly-Seber has a multistate form")


def _check_circuit_program(program: Program, circuit: Circuit) -> None:
    check_circuit(circuit, program.size, len(program.cells.offset))
    require(not len(program.strata.p) and not len(program.populations.psi), "it has both strata and a circuit")
    (rows,) = require_array(program.rows.freq, "freq", np.int64, None, within=range(1, MOST_ANIMALS))
    require(rows == 0 or circuit.units <= rows, "a unit is none of its rows")
    check_variables(program, circuit.quantities, engine_dimensions={}, engine_names=[])


def _check_spatial_program(program: Program, model: Encounters) -> None:
    check_encounters(model, program.size, program.cells.kind)
    require(program.traits.spatial and program.circuit is None and not len(program.strata.p), "it has two likelihoods")
    require((program.roles != Role.DISCRETE).all() and (program.cells.power == 1).all(), "it is no spatial model")
    require_array(program.rows.freq, "freq", np.int64, model.animals, within=range(1, 2))
    dimensions = dict(zip(model.habitat.dims, (model.habitat.sessions, model.habitat.groups), strict=True))
    check_variables(program, (), dimensions, engine_names=["N", "N.total", "centre", "animal", "axis"])
