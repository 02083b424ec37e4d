"""What is reported of the spells: N, B and the rates that follow from them, and each animal's z and w."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gibbscr.engine.layouts import Array, Floats, Indices
from gibbscr.engine.outputs import Variable, refuse_monitor
from gibbscr.program import Community, Program

_NOT_ENTERED, _ALIVE, _DEAD = np.int8(1), np.int8(2), np.int8(3)  # the codes of z in the multistate form
_NOT_YET_MARKED = -1  # z in CJS before the first capture


class CensusDraws(NamedTuple):
    """Each array is (draws, populations, occasions)."""

    alive: Floats
    """The number of animals that are alive, N."""
    entered: Floats
    """The number that enter, B."""
    entry_chance: Floats
    """The chance that an animal of the augmented population enters on this occasion."""
    waiting_chance: Floats
    """The chance that it has not entered before this occasion."""

    @classmethod
    def zeros(cls, draws: int, populations: int, occasions: int) -> "CensusDraws":
        return cls(*np.zeros((len(cls._fields), draws, populations, occasions)))


class LifeDraws(NamedTuple):
    """Each array is (draws, animals). An animal that is not in the population enters after the last occasion."""

    entry: Indices
    """The first occasion alive."""
    exit: Indices
    """The last occasion alive."""

    @classmethod
    def empty(cls, draws: int, animals: int) -> "LifeDraws":
        return cls(*np.empty((len(cls._fields), draws, animals), np.int32))


class Census:
    """Names the variables that a program of spells reports, and computes them from what the kernel keeps."""

    def __init__(self, program: Program, monitor: tuple[str, ...] = (), *, by_row: bool = True) -> None:
        """`by_row` says whether each row's state may be drawn, which the sums over a community need."""
        self.program = program
        self.community = program.community if by_row else None
        self.populations = 1 if program.traits.sites else len(program.populations.psi)
        """How many are reported. CJS has none, and occupancy pools all its sites."""
        states = ("z", "w") if self.populations else ("z",)
        allowed = {*states, *(variable.name for variable in self._census_variables())}
        if "z" in monitor:
            allowed.add("w")  # CJS has no w, but `z,w` is the usual way to ask for the states
        for name in monitor:
            if name not in allowed:
                raise refuse_monitor(program, name, states)
        self.states = [name for name in states if name in monitor]
        """The names of the states that are monitored."""

    @property
    def needs_paths(self) -> bool:
        """Whether the states must be drawn for each animal, and not only counted."""
        return bool(self.states or self.community)

    def variables(self, ids: tuple[str, ...] = ()) -> tuple[Variable, ...]:
        """`ids` label the animals, if their states are monitored."""
        program, variables = self.program, self._census_variables()
        occasions = ("dummy", *program.times) if program.multistate else program.times
        for name in self.states:
            axes = [("animal", ids)]
            if name == "z" and not program.traits.sites:
                axes.append(("occasion", occasions))
            variables.append(Variable.of(name, "state", *axes))
        return tuple(variables)

    def _census_variables(self) -> list[Variable]:
        """Those that are always reported."""
        if not self.program.traits.sites:
            return _jolly_seber_variables(self.program) if self.populations else []
        variables = [Variable.of("occupied", "population")]
        if self.community:
            species, sites = zip(self.community.dims, self.community.coords, strict=True)
            variables.append(Variable.of("occupied.species", "population", species))
            variables.append(Variable.of("richness", "population", sites))
        return variables

    def of_populations(self, census: CensusDraws) -> dict[str, Floats]:
        """The draws of the variables that need only the numbers of animals."""
        if self.program.traits.sites:
            return {"occupied": census.entered[:, 0, 0]}  # all sites are pooled, and enter on the first occasion
        return _jolly_seber_values(self.program, census) if self.populations else {}

    def of_animals(self, lives: LifeDraws, first_capture: Indices) -> dict[str, Array]:
        """The draws of the variables that need each animal's life."""
        values: dict[str, Array] = {}
        is_real = (lives.entry < len(self.program.times)).astype(np.int8)
        for name in self.states:
            is_single = name == "w" or self.program.traits.sites
            values[name] = is_real if is_single else self._z(lives, first_capture)
        if self.community:
            values |= _community_sums(self.community, is_real)
        return values

    def _z(self, lives: LifeDraws, first_capture: Indices) -> NDArray[np.int8]:
        """(draws, animals, occasions). The multistate form begins with a dummy occasion."""
        t = np.arange(-1 if self.program.multistate else 0, len(self.program.times))
        has_entered, has_left = lives.entry[..., None] <= t, lives.exit[..., None] < t
        if self.program.multistate:
            return np.where(has_entered, np.where(has_left, _DEAD, _ALIVE), _NOT_ENTERED)
        z = (has_entered & ~has_left).astype(np.int8)
        if not self.populations:
            z[:, t < first_capture[:, None]] = _NOT_YET_MARKED
        return z


def _community_sums(community: Community, is_occupied: NDArray[np.int8]) -> dict[str, Floats]:
    """For each draw, the number of sites that each species occupies, and the number of species at each site."""
    sums = {}
    for axis, name in enumerate(("occupied.species", "richness")):
        size, place = len(community.coords[axis]), community.places[:, axis]
        of_draws = [np.bincount(place, draw, size) for draw in is_occupied]
        sums[name] = np.array(of_draws, float).reshape(len(is_occupied), size)
    return sums


def _jolly_seber_variables(program: Program) -> list[Variable]:
    populations = program.populations
    group = [(populations.dimension, populations.labels)] if populations.dimension else []
    time = ("time", program.times)
    # With recoveries, survival has an interval after the last occasion. These rates do not, so their axis is another.
    has_closing_interval = program.strata.phi.shape[1] == len(program.times)
    interval = ("step" if has_closing_interval else "interval", program.times[:-1])

    variables = [Variable.of("psi", "entry", *group), Variable.of("Nsuper", "population", *group)]
    variables += [Variable.of(name, "population", *group, time) for name in ("N", "B")]
    if group:
        variables.append(Variable.of("Nsuper.total", "population"))
        variables += [Variable.of(name, "population", time) for name in ("N.total", "B.total")]
    entries = ("b", "gamma") if populations.form == "gamma" else ("b", "gamma", "nu")
    variables += [Variable.of(name, "entry", *group, time) for name in entries]
    variables += [Variable.of(name, "ratio", *group, interval) for name in ("f", "lambda", "seniority")]
    return variables


def _jolly_seber_values(program: Program, census: CensusDraws) -> dict[str, Floats]:
    alive, entered, entry_chance = census.alive, census.entered, census.entry_chance
    enters_from_now = np.cumsum(entry_chance[..., ::-1], axis=-1)[..., ::-1]
    ever_enters = enters_from_now[..., :1]
    values = {"N": alive, "B": entered, "Nsuper": entered.sum(axis=-1), "psi": np.minimum(ever_enters[..., 0], 1)}

    # The chance of entry is 0 wherever nobody is left to enter. The floor makes these shares 0 there too, and not NaN.
    floor = np.finfo(float).tiny
    values["b"] = entry_chance / np.maximum(ever_enters, floor)
    values["gamma"] = entry_chance / np.maximum(census.waiting_chance, floor)
    if program.populations.form != "gamma":
        values["nu"] = entry_chance / np.maximum(enters_from_now, floor)

    # Rates for each animal alive are undefined where none is.
    divisor = np.where(alive > 0, alive, np.nan)
    values["f"] = entered[..., 1:] / divisor[..., :-1]
    values["lambda"] = alive[..., 1:] / divisor[..., :-1]
    values["seniority"] = 1 - entered[..., 1:] / divisor[..., 1:]

    if not program.populations.dimension:
        return {name: value[:, 0] for name, value in values.items()}
    return values | {f"{name}.total": values[name].sum(axis=1) for name in ("N", "B", "Nsuper")}


def expected_census(program: Program, theta: Floats) -> dict[str, Floats]:
    """What Jolly-Seber reports, for one animal of each population on average, and without losses on capture."""
    cell_values, occasions = program.cells.at(theta), len(program.times)
    entry_chance = program.populations.chances(cell_values)[:, :occasions]
    _, first_strata = np.unique(program.strata.population, return_index=True)
    phi = cell_values[program.strata.phi[first_strata]]
    alive = entry_chance.copy()
    for t in range(1, occasions):
        alive[:, t] += alive[:, t - 1] * phi[:, t - 1]
    waiting_chance = 1 - np.cumsum(entry_chance, axis=1) + entry_chance
    one_draw = CensusDraws(alive[None], entry_chance[None], entry_chance[None], waiting_chance[None])
    return _jolly_seber_values(program, one_draw)
