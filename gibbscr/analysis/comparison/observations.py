"""Models can be ranked only if their likelihoods explain the same observations."""

import re
from collections.abc import Mapping
from itertools import permutations

import numpy as np

from gibbscr.data.histories import Data
from gibbscr.data.survey import DETECTORS
from gibbscr.errors import ModelError, RunError
from gibbscr.program import Program


def require_same_observations(programs: Mapping[str, Program]) -> None:
    """For models of one family and one set of data, whose options may still change what the likelihood explains."""
    (first, reference), *others = programs.items()
    for name, program in others:
        if _groups(program) != _groups(reference):
            raise ModelError(
                f"{first} and {name} divide the animals into different groups, which a spatial likelihood explains "
                "too, so they cannot be ranked. Give all the models the same --size-by."
            )
        if _conventions(program) != _conventions(reference):
            option = "--losses" if _conventions(program)[0] != _conventions(reference)[0] else "--unknown"
            raise ModelError(
                f"{first} and {name} differ in {option}, so their likelihoods are not of the same observations, and "
                "they cannot be ranked. Give all the models the same."
            )


def _groups(program: Program) -> tuple[str, ...]:
    return program.encounters.habitat.groups if program.encounters else ()


def _conventions(program: Program) -> tuple[str | None, bool]:
    """Where a lost animal's history ends, and whether the state at first capture is explained."""
    tables = program.circuit.quantities if program.circuit else ()
    return program.declaration.get("losses"), any(table.probability == "initial" for table in tables)


def require_same_nodes(programs: Mapping[str, Program], sets: Mapping[str, Mapping[str, np.ndarray]]) -> None:
    """In BUGS code, data count in the likelihood only where they stand on the left of a tilde."""

    def values(name: str, node: str) -> np.ndarray:
        return np.asarray(sets[name].get(node, np.nan))

    def lacking(name: str, other: str) -> list[str]:
        """The observed nodes of one run that the other has under no name."""
        return [
            f"{node} ({count:,} value{'s' * (count > 1)})"
            for node, count in observed[name].items()
            if observed[other].get(node) != count
            and not any(
                size == count and np.array_equal(values(name, node), values(other, twin), equal_nan=True)
                for twin, size in observed[other].items()
                if twin not in observed[name]
            )
        ]

    observed = {name: observed_nodes(program) for name, program in programs.items()}
    first, *others = programs
    for name in others:
        found = [(one, lacking(one, other)) for one, other in ((first, name), (name, first))]
        if differences := [f"only {one} has a likelihood for {', '.join(nodes)}" for one, nodes in found if nodes]:
            raise RunError(
                f"{first} and {name} cannot be ranked, since their observed nodes differ: "
                f"{', and '.join(differences)}. Give each of these nodes a distribution in both models, or in neither."
            )


def observed_nodes(program: Program) -> dict[str, int]:
    """How many elements of each array are observed, as every run of BUGS code records among its updates."""
    line = next(line for line in program.declaration["updates"] if line.startswith("observed: "))
    found = re.findall(r"([^\s,()]+)(?: \(([\d,]+)\))?", line.removeprefix("observed: "))
    return {name: int(count.replace(",", "") or 1) for name, count in found if name != "nothing"}


def summed_out_unequally(programs: Mapping[str, Program]) -> list[str]:
    """A warning if one run of BUGS code sums a node out of its likelihood, and another's likelihood is given it."""

    def nodes(program: Program, heading: str) -> set[str]:
        lines = [line for line in program.declaration.get("updates", ()) if line.startswith(heading)]
        lists = [re.sub(r", in [\d,]+ animals.*", "", line.partition(": ")[2]) for line in lines]
        return {entry.split(" (")[0] for listing in lists for entry in listing.split(", ")}

    summed = {name: nodes(program, "summed out") for name, program in programs.items()}
    sampled = {name: nodes(program, "sampled: ") for name, program in programs.items()}
    for one, other in permutations(programs, 2):
        if unequal := (summed[one] - sampled[one]) & (sampled[other] - summed[other]):
            return [
                f"{one} sums {', '.join(sorted(unequal))} out of its likelihood, but the likelihood of {other} is "
                "conditional on those nodes. Their criteria measure different things, so do not rank the two by them."
            ]
    return []


def require_same_data(sets: Mapping[str, Data], *, augmented: bool) -> None:
    (first, reference), *others = sets.items()
    wanted = _observations(reference, augmented)
    for name, data in others:
        for what, values in _observations(data, augmented).items():
            if not np.array_equal(values, wanted.get(what, values), equal_nan=True):
                sizes = f" ({reference}; against {data})" if isinstance(data, Data) else ""
                raise RunError(
                    f"{first} and {name} are runs of different data: their {what} differ, or stand in another order"
                    f"{sizes}. Fit both models to one file, read in the same way."
                )


def _observations(data: Data | Mapping[str, np.ndarray], augmented: bool) -> dict[str, np.ndarray]:
    """What the likelihood explains. Covariates and intervals belong to the model, and so may differ."""
    if not isinstance(data, Data):
        return {f"values of {name}": values for name, values in data.items()}
    kept = data.y.any(axis=1) | (not augmented)
    recovered = np.zeros(0) if data.recovered is None else data.recovered[kept]
    return {
        "histories": data.y[kept],
        "captures within periods": data.visit_y[kept],
        "states": np.zeros(0) if data.state is None else data.state[kept],
        "frequencies": data.freq[kept],
        "losses": data.lost[kept],
        "detections": np.array(data.survey.detections if data.survey else ()),
        "kinds of detector": np.array(DETECTORS.index(data.survey.detector) if data.survey else -1),
        "recoveries": recovered,
        "chances of capture": data.effort[kept],
    }
