"""What a fit's variables are, in words for an axis, a caption or a methods section."""

import math
from collections.abc import Collection
from typing import Any

from gibbscr.chains.selection import TIMES, numbered
from gibbscr.data.histories import Data
from gibbscr.formulas.columns import number
from gibbscr.sampling import Fit

_PROBABILITIES = {
    "r": "recovery probability",
    "psi": "occupancy probability",
    "move": "movement probability",
    "initial": "probability of each first state",
    "assign": "probability that the state is recorded",
    "leave": "probability of leaving",
    "away": "probability of staying away",
    "colonisation": "colonisation probability",
    "extinction": "extinction probability",
    "fidelity": "site fidelity",
    "recruitment": "recruitment per animal",
    "f": "recruits per animal",
    "pi": "share of each class",
    "D": "density per hectare",
    "g0": "detection probability at the centre",
    "lambda0": "detection rate at the centre",
    "sigma": "scale of detection in metres",
    "z": "shape of the hazard-rate curve",
    "pmix": "share of each group",
}
_OTHERS = {
    "N": "population size",
    "B": "recruits",
    "Nsuper": "superpopulation size",
    "f": "recruits per animal",
    "lambda": "population growth rate",
    "b": "entry probability",
    "seniority": "seniority",
    "occupied": "occupied sites",
    "occupied.species": "sites occupied by each species",
    "richness": "species at each site",
    "occupancy": "occupancy probability",
    "survival": "survival over the study",
    "cumulative": "survival to the end of the interval",
    "recruitment": _PROBABILITIES["recruitment"],
    "pi": _PROBABILITIES["pi"],
}


def declared(fit: Fit) -> dict[str, Any]:
    """The outputs and a circuit's quantities by name. Each has `dims`, `coords`, `kind` and `probability`."""
    every: list[Any] = [*fit.program.outputs, *(fit.program.circuit.quantities if fit.program.circuit else ())]
    return {own.name: own for own in every}


def probability_words(fit: Fit, probability: str) -> str:
    """Such as "apparent survival" for phi."""
    data, probability = fit.data, {"recovery": "r", "density": "D"}.get(probability, probability)
    if not isinstance(data, Data):
        return probability
    if probability == "phi":
        return (
            "apparent " * (data.recovered is None)
            + "survival"
            + " per unit of time" * bool((data.intervals != 1).any())
        )
    if probability == "p":
        return "detection probability" if fit.program.traits.sites else "capture probability"
    return _PROBABILITIES.get(probability, probability)


def words(fit: Fit, name: str) -> str:
    """What a variable is, or else its name. The names in BUGS code are their author's, and may mean anything."""
    own = declared(fit).get(name)
    if name in fit.derived or not fit.program.traits.declared:
        return name
    if own and own.kind == "probability" and own.probability and name not in _OTHERS:
        return probability_words(fit, own.probability)
    if own and own.kind in ("effect", "coefficient"):
        return name
    if name == "occupied" and fit.program.community:
        return "occupied sites, added up over the species"
    return _OTHERS.get(name.removesuffix(".total"), name)


def index_name(dim: str) -> str:
    """For an axis of a matrix or an array of BUGS code."""
    return {"0": "row", "1": "column"}.get(dim.rpartition("_")[2], "layer")


def axis_words(dim: str, probability: str) -> str:
    """An axis in a sentence. Its name may end in its probability's, to tell it from another's axis."""
    name = dim.removesuffix(f".{probability}").removeprefix("by.")
    return "time" if name in TIMES else "destination" if name == "to" else name.replace(".class", " class")


def level_name(dim: str, level: str, axes: Collection[str] = ()) -> str:
    """A level with the name of its axis, where it would mean nothing alone, as `0` or `F` does."""
    if dim == "to" or (dim == "state" and "to" in axes):
        return f"{'to' if dim == 'to' else 'from'} {level}"
    if numbered(dim):
        return f"{index_name(dim)} {level}"
    return (
        f"{'occasion' if dim == 'time' else dim} {level}" if len(level) == 1 or not math.isnan(number(level)) else level
    )


def capitalised(phrase: str, name: str = "") -> str:
    """With a capital, unless it is the variable's own name."""
    return phrase if phrase == name else phrase[:1].upper() + phrase[1:]
