"""A user's parameter values, by the names that a fit reports, as arrays."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gibbscr.data.wording import listed, quoted
from gibbscr.engine import Variable
from gibbscr.errors import ModelError
from gibbscr.program import Floats, Output, Program
from gibbscr.program.circuit import Quantity
from gibbscr.traits import Traits

ENTRY = ("b", "nu", "gamma")
Values = dict[str, Floats]
"""Each variable's elements in C order, with NaN for those not given. A 0-d array stands for all of them."""


def labels(variable: Variable | Output | Quantity) -> list[str]:
    """Each element's row in a summary."""
    inner = [",".join(index) for index in itertools.product(*variable.coords)]
    return [f"{variable.name}[{text}]" for text in inner] if variable.dims else [variable.name]


def as_mapping(values: Any) -> dict[str, Any]:
    if values is not None and not isinstance(values, Mapping | pd.Series):
        raise ModelError(f'values is a dict such as {{"phi": 0.7, "p": 0.5}}, not {type(values).__name__}.')
    return {} if values is None else {str(name).strip(): value for name, value in values.items()}


def read_values(values: Mapping[str, Any], program: Program, variables: Mapping[str, Variable]) -> Values:
    """Keys are variables such as `phi`, or elements such as `phi[male]`, which overrule their variable."""
    offer = settable(program, variables)
    found: Values = {}
    for key in sorted(values, key=lambda key: ("[" in key, key.count(","))):
        name = key.partition("[")[0]
        if name not in offer:
            cause = f"{name} follows from the others" if name in variables else f"The model has no {quoted(name)}"
            raise ModelError(f"{cause}, so it cannot be given a value. On offer: {listed(offer, 30)}.")
        variable = variables[name]
        if key == name:
            found[name] = _array(values[key], variable)
        else:
            found[name] = spread(found.get(name, np.array(np.nan)), math.prod(variable.shape))
            found[name][_places(key, variable)] = _array(values[key], Variable(key, (), (), ""))
    return found


def _places(key: str, variable: Variable) -> list[int]:
    """One element, or all that have one label, as `b[1]` has for every group."""
    elements = labels(variable)
    if key in elements:
        return [elements.index(key)]
    label = key.partition("[")[2].removesuffix("]")
    axes = [axis for axis, own in enumerate(variable.coords) if label in own]
    if len(axes) != 1:
        raise ModelError(f"The model has no {quoted(key)}. It has {listed(elements)}.")
    places = np.arange(len(elements)).reshape(variable.shape)
    return list(places.take(variable.coords[axes[0]].index(label), axes[0]).ravel())


def settable(program: Program, variables: Mapping[str, Variable]) -> list[str]:
    names = [output.name for output in program.outputs if output.function in ("identity", "expit", "square", "shares")]
    names += [own.name for own in program.circuit.quantities if own.probability] if program.circuit else []
    whole = (size_name(program.traits), "psi", *ENTRY) if program.traits.augmented else ()
    return names + [name for name in whole if name in variables]


def size_name(traits: Traits) -> str:
    """The variable that counts all the animals of an augmented model."""
    return "Nsuper" if traits.dynamic else "N"


def spread(value: Floats, size: int) -> Floats:
    """A new array with an entry for each element."""
    return np.array(np.broadcast_to(value, size))


def overruled(defaults: Values, own: Values, program: Program) -> Values:
    """A design's values with a user's laid over them. A variance gives way to its sd, and b to nu, and so on."""
    outputs = {output.name: output for output in program.outputs}

    def twins(one: str, other: str) -> bool:
        if one in outputs and other in outputs:
            first, second = outputs[one], outputs[other]
            return one != other and np.array_equal(first.index, second.index)
        return one in ENTRY and other in ENTRY

    merged = {name: value for name, value in defaults.items() if not any(twins(name, other) for other in own)}
    for name, value in own.items():
        merged[name] = np.where(np.isnan(value), merged[name], value) if name in merged and value.ndim else value
    return merged


def _array(value: Any, variable: Variable) -> Floats:
    name, shape = variable.name, variable.shape
    if isinstance(value, Mapping | pd.Series) and shape:
        parts = {str(level): part for level, part in value.items()}
        if unknown := [level for level in parts if level not in variable.coords[0]]:
            raise ModelError(
                f"{name} has no {listed(unknown)}. Its {variable.dims[0]} is {listed(variable.coords[0])}."
            )
        inner = Variable(name, variable.dims[1:], variable.coords[1:], variable.kind)
        rows = [_array(parts[level], inner) if level in parts else np.array(np.nan) for level in variable.coords[0]]
        return np.concatenate([spread(row, math.prod(inner.shape)) for row in rows])
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"The value of {name} must be a number or numbers, not {quoted(value)}.") from None
    if np.isinf(array).any() or np.isnan(array).all():
        raise ModelError(f"The value of {name} must be finite.")
    if not array.ndim:
        return array
    if array.shape == shape or (shape and array.shape == (math.prod(shape),)):
        return array.ravel()
    if shape and array.shape == shape[-1:] and variable.dims[-1] in ("time", "interval"):
        return np.broadcast_to(array, shape).flatten()
    axes = " by ".join(f"{size} ({dim})" for dim, size in zip(variable.dims, shape, strict=True))
    raise ModelError(
        f"{name} takes one number{f', or {axes}' * bool(shape)}, not {' by '.join(map(str, array.shape))}."
    )
