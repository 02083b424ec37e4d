"""The families by name, and a model again from the declaration that its Program keeps."""

from collections.abc import Mapping
from inspect import signature
from typing import TYPE_CHECKING, Any

from gibbscr import families
from gibbscr.errors import ModelError
from gibbscr.families.literature.catalogue import RECIPES
from gibbscr.families.model import Family, Model

if TYPE_CHECKING:
    from gibbscr.data.histories import Data
    from gibbscr.families.compiling.compiler import Binding
    from gibbscr.program import Program

FAMILIES: dict[str, type[Family]] = {own.family: own for own in (getattr(families, name) for name in families.CLASSES)}


def declare(declaration: Mapping[str, Any]) -> Model:
    """`declaration["model"]` is a family or a published name; the rest are its keyword arguments."""
    if not isinstance(declaration, Mapping) or not isinstance(declaration.get("model"), str) or "name" in declaration:
        raise ModelError("The model's declaration is damaged: it names no model.")
    options = {str(key): value for key, value in declaration.items()}
    name = options.pop("model")
    if name not in FAMILIES and name not in RECIPES:
        raise ModelError(f"There is no model {name!r}. On offer: {', '.join([*FAMILIES, *RECIPES])}.")
    if name not in FAMILIES:
        from gibbscr.families.literature.sources import published

        return published(name, **options)
    known = signature(FAMILIES[name]).parameters
    for key in options.keys() - known.keys():
        raise ModelError(f"The {name} model has no option {key!r}. It takes {', '.join(known)}.")
    return FAMILIES[name](**options)


def bind_again(program: "Program", data: "Data", *, estimating: bool = False) -> "Binding":
    """The binding that made a run's program, for what the program alone does not tell."""
    binding = declare(program.declaration).bind(data, estimating=estimating)
    if binding.program.parameters.labels != program.parameters.labels:
        raise ModelError("These data or this version of gibbscr give other parameters than the fit has. Fit it again.")
    return binding
