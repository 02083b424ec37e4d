"""The cells of a table that the model sets, and does not estimate."""

from collections.abc import Iterable
from itertools import compress

import numpy as np

from gibbscr.chains.summary import labels
from gibbscr.engine import Variable
from gibbscr.formulas.columns import Mask
from gibbscr.program import Program
from gibbscr.program.circuit import Quantity
from gibbscr.program.circuit_parts import NodeValues

_ROUNDING = 1e-12  # by which a share that the others settle may still vary


def hides_fixed_cells(program: Program) -> bool:
    """With states, most cells may be impossible moves or captures. Elsewhere the few fixed cells are of interest."""
    return program.traits.declared and any("to" in table.dims for table in _quantities(program).values())


def hidden_cells(program: Program, variables: Iterable[Variable]) -> list[str]:
    """The labels of the elements that tables for a reader leave out."""
    if not hides_fixed_cells(program):
        return []
    tables = {*_quantities(program), *(output.name for output in program.outputs)}
    chosen = (variable for variable in variables if variable.kind == "probability" and variable.name in tables)
    return [label for table in chosen for label in compress(labels(table), fixed_cells(program, table.name))]


def fixed_cells(program: Program, name: str) -> Mask:
    """For each element of a flattened table, whether it has one value whatever the parameters are."""
    for output in program.outputs:
        if output.name == name:
            return np.asarray(~output.weight.any(axis=1) & ~np.isnan(output.offset))
    anywhere = np.random.default_rng(0).uniform(0.1, 0.9, (2, program.size))
    return np.asarray(np.ptp(NodeValues(program, _quantities(program)[name].nodes)(anywhere), axis=0) < _ROUNDING)


def _quantities(program: Program) -> dict[str, Quantity]:
    return {quantity.name: quantity for quantity in program.circuit.quantities} if program.circuit else {}
