"""A Program as JSON and arrays of numbers, for the run file. Reading one back evaluates no formula.

What is stored is the table `STORED`, and not the classes, so renaming a field cannot break a file. To add a field,
name it there, and say in the newest of `UPGRADES` what it is in older files, unless its default says so.
"""

from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbscr.errors import ModelError
from gibbscr.program import Cells, Community, Output, Parameters, Populations, Program, Rows, Strata, Term
from gibbscr.program.checks import check
from gibbscr.program.circuit import Circuit, Quantity
from gibbscr.program.encounters import Encounters, Habitat, Hazards, Histories
from gibbscr.traits import Traits

Tree = dict[str, Any]
"""A stored part: its arrays, its JSON values and its own parts, by their stored names."""

STORED: dict[type, str] = {
    Term: "name probability role start stop individual",
    Parameters: "labels density a b lower upper sd partner correlation df link",
    Cells: "index weight offset power kind",
    Strata: "phi p p_after r effort population kind",
    Populations: "form psi entry dimension labels",
    Rows: "y freq stratum lost recovered source",
    Community: "dims coords places",
    Output: "name dims coords function index weight offset kind probability optional links",
    Traits: "title unit conditioning augmented dynamic declared spatial",
    Quantity: "name dims coords nodes kind probability optional",
    Circuit: "layers arguments constants row_node row_frequency row_unit term_node term_prior term_unit starts"
    " quantities",
    Habitat: "xy mask_start area mask density share hazard sessions groups dims",
    Hazards: "mask surfaces term_start term_detector term_curve term_weight part_start part_surface part_times",
    Histories: "animal population hazard detection_start detection_detector detection_curve detection_effort"
    " detection_number catch_start catch_hazard catch_number",
    Encounters: "detector shape on_hazard detectors curves habitat hazards histories constant start",
    Program: "family times terms parameters cells strata populations rows outputs multistate"
    " equations priors warnings declaration traits community circuit encounters",
}
"""The stored names of each class. After a field is renamed, write `stored_name=field`."""

PARTS: dict[tuple[type, str], type] = {
    (Program, "terms"): Term,
    (Program, "parameters"): Parameters,
    (Program, "cells"): Cells,
    (Program, "strata"): Strata,
    (Program, "populations"): Populations,
    (Program, "rows"): Rows,
    (Program, "community"): Community,
    (Program, "outputs"): Output,
    (Program, "traits"): Traits,
    (Program, "circuit"): Circuit,
    (Circuit, "quantities"): Quantity,
    (Program, "encounters"): Encounters,
    (Encounters, "habitat"): Habitat,
    (Encounters, "hazards"): Hazards,
    (Encounters, "histories"): Histories,
}
"""The stored names that hold another class: one object, a tuple of them, or None."""


def _from_version_1(program: Tree) -> None:
    """Add, in place, what version 2 stores and version 1 did not."""


def _from_version_2(program: Tree) -> None:
    """Add what version 3 stores and version 2 did not. So far the defaults say it all."""


UPGRADES: tuple[Callable[[Tree], None], ...] = (_from_version_1, _from_version_2)
"""Each turns the tree of one version into that of the next, so that every earlier version can be read."""
VERSION = len(UPGRADES) + 1


def stored_names(kind: type) -> dict[str, str]:
    """The field behind each stored name of a class."""
    return {word.partition("=")[0]: word.rpartition("=")[2] for word in STORED[kind].split()}


def to_arrays(program: Program) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """The JSON, and the arrays under their dotted paths, such as `outputs.3.index`."""
    arrays: dict[str, NDArray[Any]] = {}

    def pack(part: Any, path: str) -> Any:
        if part is None:
            return None
        if isinstance(part, tuple | list):
            return [pack(item, f"{path}{k}.") for k, item in enumerate(part)]
        meta = {}
        for name, field in stored_names(type(part)).items():
            value = getattr(part, field)
            if isinstance(value, np.ndarray):
                arrays[path + name] = value
            else:
                meta[name] = pack(value, f"{path}{name}.") if (type(part), name) in PARTS else nested(value, list)
        return meta

    return {"version": VERSION, **pack(program, "")}, arrays


def from_arrays(meta: Mapping[str, Any], arrays: Mapping[str, Any]) -> Program:
    """The checked program, from what any version of `to_arrays` gave."""
    try:
        tree = _joined(meta, arrays)
        version = tree.pop("version", 1)
        if version not in range(1, VERSION + 1):
            raise ValueError(f"its version is {version!r}")
        for upgrade in UPGRADES[version - 1 :]:
            upgrade(tree)
        program: Program = _built(Program, tree)
        check(program)
    except ModelError:
        raise
    except (LookupError, TypeError, AttributeError, ValueError, RecursionError) as error:
        raise ModelError(f"The compiled model is damaged: a part is missing or unreadable ({error}).") from None
    return program


def _joined(meta: Mapping[str, Any], arrays: Mapping[str, Any]) -> Tree:
    tree = deepcopy(dict(meta))
    for path, array in arrays.items():
        *steps, name = path.split(".")
        part: Any = tree
        for step in steps:
            part = part[int(step) if isinstance(part, list) else step]
        part[name] = np.array(array, order="C")
    return tree


def _built(kind: type, tree: Any) -> Any:
    if tree is None:
        return None
    if isinstance(tree, list):
        return tuple(_built(kind, item) for item in tree)
    fields = stored_names(kind)
    return kind(
        **{
            fields[name]: _built(PARTS[kind, name], value) if (kind, name) in PARTS else nested(value, tuple)
            for name, value in tree.items()
        }
    )


def nested(value: Any, kind: type) -> Any:
    """JSON has lists where a Program has tuples."""
    return kind(nested(item, kind) for item in value) if isinstance(value, list | tuple) else value
