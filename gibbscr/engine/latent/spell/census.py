"""What is reported of the spells: N, B and their kin, and each animal's z and w."""

import numpy as np

from gibbscr.engine.layouts import Array, Floats, Indices
from gibbscr.engine.outputs import Variable, refuse_monitor
from gibbscr.program import Program


class Census:
    def __init__(self, program: Program, monitor: tuple[str, ...] = (), *, by_row: bool = True) -> None:
        """`by_row` says whether each row's state may be drawn, which the sums over a community need."""
        self.program, self.community = program, program.community if by_row else None
        self.populations = 1 if program.traits.sites else len(program.populations.psi)
        states = ("z", "w") if self.populations else ("z",)
        always = [variable.name for variable in self._census_variables()]
        for name in monitor:
            # CJS has no w, but `z,w` is the usual way to ask for the states.
            if name not in (*states, *always) and not (name == "w" and "z" in monitor):
                raise refuse_monitor(program, name, states)
        self.states = [name for name in states if name in monitor]

    @property
    def needs_paths(self) -> bool:
        return bool(self.states or self.community)

    def variables(self, ids: tuple[str, ...] = ()) -> tuple[Variable, ...]:
        """`ids` label the animals, if their states are monitored."""
        program, found = self.program, self._census_variables()
        occasions = ("dummy", *program.times) if program.multistate else program.times
        for name in self.states:
            by_occasion = [("occasion", occasions)] if name == "z" and not program.traits.sites else []
            found.append(Variable.of(name, "state", ("animal", ids), *by_occasion))
        return tuple(found)

    def _census_variables(self) -> list[Variable]:
        program, populations = self.program, self.program.populations
        if self.community:
            species, sites = zip(self.community.dims, self.community.coords, strict=True)
            sums = [
                Variable.of("occupied.species", "population", species),
                Variable.of("richness", "population", sites),
            ]
            return [Variable.of("occupied", "population"), *sums]
        if program.traits.sites or not self.populations:
            return [Variable.of("occupied", "population")] * self.populations
        group = [(populations.dimension, populations.labels)] if populations.dimension else []
        time, interval = ("time", program.times), ("interval", program.times[: program.strata.phi.shape[1]])
        if len(interval[1]) == len(program.times):  # with recoveries survival has one more interval than these
            interval = ("step", program.times[:-1])
        found = [Variable.of("psi", "entry", *group), Variable.of("Nsuper", "population", *group)]
        found += [Variable.of(name, "population", *group, time) for name in ("N", "B")]
        if group:
            found.append(Variable.of("Nsuper.total", "population"))
            found += [Variable.of(f"{name}.total", "population", time) for name in ("N", "B")]
        entries = ("b", "gamma") if populations.form == "gamma" else ("b", "gamma", "nu")
        found += [Variable.of(name, "entry", *group, time) for name in entries]
        return found + [Variable.of(name, "ratio", *group, interval) for name in ("f", "lambda", "seniority")]

    def convert(self, counts: Floats, paths: Indices, first: Indices) -> dict[str, Array]:
        """From what `Spells.record` keeps. `first` is each animal's first capture."""
        (alive, entered, entry, waiting), (entries, exits) = counts, paths
        values = {name: self._state(name, entries, exits, first) for name in self.states}
        if self.community:
            there = self._state("z", paths[0], paths[1], first)
            for name, labels, places in zip(
                ("occupied.species", "richness"), self.community.coords, self.community.places.T, strict=True
            ):
                sums = [np.bincount(places, draw, len(labels)) for draw in there]
                values[name] = np.reshape(sums, (len(there), len(labels)))
        if self.program.traits.sites:
            return values | {"occupied": entered[:, 0, 0]}  # all sites are pooled, and enter on the first occasion
        return values | self._population(alive, entered, entry, waiting) if self.populations else values

    def _population(self, alive: Floats, entered: Floats, entry: Floats, waiting: Floats) -> dict[str, Floats]:
        """Each argument is (draws, populations, occasions).

        The first two are numbers of animals. The others are the chances of entering then, and of not having before.
        """
        populations = self.program.populations
        later = np.cumsum(entry[..., ::-1], axis=-1)[..., ::-1]
        values = {"N": alive, "B": entered, "Nsuper": entered.sum(axis=-1), "psi": np.minimum(later[..., 0], 1)}
        totals = {f"{name}.total": values[name].sum(axis=1) for name in ("N", "B", "Nsuper") if populations.dimension}
        # Entry is 0 wherever nobody is left to enter, and so are these shares of it.
        least = np.finfo(float).tiny
        values |= {"b": entry / np.maximum(later[..., :1], least), "gamma": entry / np.maximum(waiting, least)}
        if populations.form != "gamma":
            values["nu"] = entry / np.maximum(later, least)
        present = np.where(alive > 0, alive, np.nan)
        values["f"] = entered[..., 1:] / present[..., :-1]
        values["lambda"] = alive[..., 1:] / present[..., :-1]
        values["seniority"] = 1 - entered[..., 1:] / present[..., 1:]
        return {name: value if populations.dimension else value[:, 0] for name, value in values.items()} | totals

    def _state(self, name: str, entry: Indices, exit: Indices, first: Indices) -> Array:
        program = self.program
        occasions = len(program.times)
        if name == "w" or program.traits.sites:
            return (entry < occasions).astype(np.int8)
        t = np.arange(-1 if program.multistate else 0, occasions)
        entered, gone = entry[..., None] <= t, exit[..., None] < t
        if program.multistate:
            return np.int8(1) + entered + (entered & gone)
        z = (entered & ~gone).astype(np.int8)
        if not self.populations:
            z[:, first[:, None] > t] = -1
        return z


def expected_census(program: Program, theta: Floats) -> dict[str, Floats]:
    """What Jolly-Seber reports, for one animal of each population on average, and without losses on capture."""
    values, count = program.cells.at(theta), len(program.times)
    entry = program.populations.chances(values)[:, :count]
    phi = values[program.strata.phi[np.unique(program.strata.population, return_index=True)[1]]]
    alive = entry.copy()
    for t in range(1, count):
        alive[:, t] += alive[:, t - 1] * phi[:, t - 1]
    waiting = 1 - np.cumsum(entry, axis=1) + entry
    return Census(program)._population(alive[None], entry[None], entry[None], waiting[None])
