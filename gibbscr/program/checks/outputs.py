"""The invariants of what a program reports, on which a run file relies."""

import re
from math import prod

from gibbscr.program import Output, Program
from gibbscr.program.checks.requiring import require, require_linear, require_texts
from gibbscr.program.circuit import Quantity
from gibbscr.program.kinds import CellKind

Dimensions = dict[str, tuple[str, ...]]
"""The labels along each dimension."""

OUTPUT_KINDS = ("probability", "coefficient", "effect", "variance", "derived")
_FUNCTIONS = ("identity", "expit", "square", "share", "product", "shares", "correlation")
_OF_TWO_HALVES = ("product", "correlation")
_DIMENSIONS_OF_EVERY_RUN = ("chain", "draw", "parameter")
_STORABLE_NAME = re.compile(r"\w[\w.]*")


def check_variables(
    program: Program, quantities: tuple[Quantity, ...], engine_dimensions: Dimensions, engine_names: list[str]
) -> None:
    """Check the outputs, and that they, the quantities and what the engine adds can be stored side by side."""
    for output in program.outputs:
        _check_output(output, program.size)
    variables: list[Output | Quantity] = [*program.outputs, *quantities]
    dimensions = dict(engine_dimensions)
    for variable in variables:
        for dim, coords in zip(variable.dims, variable.coords, strict=True):
            require(dimensions.setdefault(dim, coords) == coords, f"the dimension {dim} has two lists of labels")
    names = [*(variable.name for variable in variables), *dimensions, *engine_names, *_DIMENSIONS_OF_EVERY_RUN]
    require(len(set(names)) == len(names), "two variables or dimensions have one name")
    require(all(map(_STORABLE_NAME.fullmatch, names)), "a name cannot be stored")


def _check_output(output: Output, parameters: int) -> None:
    name = output.name
    has_types = isinstance(name, str) and isinstance(output.probability, str) and isinstance(output.optional, bool)
    require(has_types and output.function in _FUNCTIONS and output.kind in OUTPUT_KINDS, "an output is unreadable")

    predictors = 2 if output.function == "product" else 1
    require(isinstance(output.links, tuple) and len(output.links) in (0, predictors), f"{name} has unknown links")
    require(all(link in tuple(CellKind) for link in output.links), f"{name} has unknown links")

    require_texts(output.dims, f"the dimensions of {name}")
    require(isinstance(output.coords, tuple), f"{name} lacks labels")
    require(len(output.coords) == len(set(output.dims)) == len(output.dims), f"{name} lacks labels")
    for coords in output.coords:
        require_texts(coords, f"the labels of {name}")

    size, width = require_linear(output, name, parameters, prod(map(len, output.coords)))
    require(size > 0 and (output.function not in _OF_TWO_HALVES or width % 2 == 0), f"{name} has the wrong shape")
