"""The true value of each variable that a fit reports, computed as a run computes its draws."""

from typing import Any

import numpy as np

from gibbscr.engine import Variable
from gibbscr.engine.latent.spatial.sizes import Sizes
from gibbscr.engine.latent.spell.census import Census, CensusDraws
from gibbscr.engine.outputs import Recorder
from gibbscr.families.compiling.hidden.model import Hidden
from gibbscr.program import Floats, Program
from gibbscr.program.circuit_parts import quantity_values
from gibbscr.simulation.histories import Replicate
from gibbscr.simulation.solving import TOLERANCE


def variables_of(program: Program) -> dict[str, Variable]:
    if program.encounters is not None:
        latent = Sizes(program.encounters.habitat).variables()
    elif program.circuit is None:
        latent = list(Census(program).variables())
    else:
        latent = [Variable(q.name, q.dims, q.coords, q.kind) for q in program.circuit.quantities if q.kind != "state"]
    return {own.name: own for own in _recorder(program).variables(latent) if own.group == "posterior"}


def _recorder(program: Program) -> Recorder:
    return Recorder(program, tuple(output.name for output in program.outputs))


def true_values(
    program: Program, hidden: Hidden | None, theta: Floats, drawn: Replicate, rng: np.random.Generator
) -> dict[str, Any]:
    """`theta` has two solutions of the user's values. An element in which they differ has no true value."""
    latent = _of_spells(program, theta, drawn) if hidden is None else _of_states(program, hidden, theta, drawn, rng)
    return settled_values(program, theta, latent)


def settled_values(program: Program, theta: Floats, latent: dict[str, Floats]) -> dict[str, Any]:
    """The same, given both solutions' values of the variables that come from the latent states."""
    recorder = _recorder(program)
    with np.errstate(invalid="ignore"):  # a share of no variance at all
        found = recorder.convert(theta[:, recorder.recorded], np.zeros((2, 0)))
    found |= latent
    truth = {}
    for name, variable in variables_of(program).items():
        one, other = found[name].reshape(2, *variable.shape)
        value = np.where(np.abs(one - other) <= TOLERANCE, np.round(one, 9) + 0.0, np.nan)
        if not np.isnan(value).all():
            truth[name] = value if value.ndim else float(value)
    return truth


def _of_spells(program: Program, theta: Floats, drawn: Replicate) -> dict[str, Floats]:
    reported, occasions = Census(program), len(program.times)
    census = CensusDraws.zeros(len(theta), reported.populations, occasions)
    if reported.populations:
        z = drawn.z[:, :occasions]
        population = program.strata.population[drawn.rows.stratum] * program.traits.augmented
        enters = z & (z.cumsum(axis=1) == 1)
        census.alive[:] = _by_group(population, z, reported.populations)
        census.entered[:] = _by_group(population, enters, reported.populations)
    if program.traits.augmented:
        chances = program.populations.chances(program.cells.at(theta[0]))[:, :occasions]
        census.entry_chance[:] = chances
        census.waiting_chance[:] = np.maximum(1 - chances.cumsum(axis=1) + chances, 0)
    return reported.of_populations(census)


def _of_states(
    program: Program, hidden: Hidden, theta: Floats, drawn: Replicate, rng: np.random.Generator
) -> dict[str, Floats]:
    assert program.circuit is not None and drawn.states is not None
    process, states = hidden.process, drawn.states[:, : len(program.times)]
    population, groups = hidden.animals.population[drawn.rows.stratum], hidden.animals.population.max() + 1

    def inside(chosen: Any) -> Floats:
        return np.isin(states, [process.states.index(state) for state in chosen]).astype(float)

    totals = [_by_group(population, inside(chosen), groups) for chosen in process.counts.values()]
    found = quantity_values(
        program, program.circuit.quantities, theta, np.stack(totals, -1).ravel() if totals else None
    )
    if "N" in found and not totals:
        # Under a conditional likelihood, each animal stands for a geometric number that were missed when it was new.
        present = inside({state for state, _ in process.observation})
        if drawn.caught is not None:
            present[np.arange(len(states)), (states >= 0).argmax(axis=1)] += (
                rng.geometric(drawn.caught.clip(1e-12, 1)) - 1
            )
        sizes = _by_group(population, present, groups)[:, : None if process.closure == "period" else 1]
        found |= {"N": np.stack([sizes, sizes]), "N.total": np.stack([sizes, sizes]).sum(axis=1)}
    return found


def _by_group(group: np.ndarray, values: np.ndarray, groups: int) -> Floats:
    return np.transpose([np.bincount(group, column, groups) for column in values.T])
