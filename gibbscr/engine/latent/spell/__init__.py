"""Animals that live one spell, as in CJS and Jolly-Seber. An occupied site is one that enters at once and stays."""

from typing import NamedTuple

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.lanes import LANES
from gibbscr.engine.latent.interface import LatentChain, LatentModel
from gibbscr.engine.latent.spell.batches import Batches
from gibbscr.engine.latent.spell.census import Census, CensusDraws, LifeDraws
from gibbscr.engine.latent.spell.probe import SpellProbe
from gibbscr.engine.latent.spell.tables import AnimalIndex, SpellTables
from gibbscr.engine.layouts import ANIMAL, Array, Floats, Sparse, distinct
from gibbscr.engine.memory import Memory, private
from gibbscr.errors import RunError
from gibbscr.program import NEVER, Program

MOST_ANIMALS = 5_000_000
"""The forms that follow each animal keep a record of it in every chain. `counts` has no such limit."""

FEWEST_STRATA = LANES
"""With fewer, the recursions by stratum are always cheaper than batches. Tests set it to 0, which forces batches."""

_KINDS_OF_CHI = 3  # for an animal that was missed, for one that was caught, and for an unmarked one

# Rough nanoseconds, from which the engine chooses between batches and recursions, and schedules the updates.
_CALL_COST = 50  # to start and finish a pass
_STRATUM_COST = 10  # to start the recursions of a stratum
_STEP_COST = 5  # for one occasion of one recursion
_LOG_COST = 8
_CELL_COST = 12  # to compute a cell from theta
_SCORE_COST = 8  # to add a cell's gradient
_BINOMIAL_COST = 60  # to draw a count
_PATH_COST = 10  # to draw one occasion of one animal
_SITE_COST = 8  # to draw the occupancy of a site in a batch
_LEAST_LANE_COST = 0.25  # for one occasion of one history in a batch
_PASSES_OF_GRADIENT, _PASSES_OF_DRAW = 3, 2  # what each costs, in passes through the recursions


class Counts(NamedTuple):
    """(populations, occasions) numbers of animals, which each latent step counts afresh."""

    alive: Floats
    entered: Floats
    ghosts: Floats
    """Those that enter in the single-site form although they are left out of the superpopulation."""


class Recursions(NamedTuple):
    """The tables of the stratum in hand, by occasion. csrc/latent/spell/likelihood.pxi defines them."""

    stay: Floats
    leave: Floats
    b: Floats
    e: Floats
    u: Floats
    miss: Floats
    hidden: Floats
    hidden_later: Floats
    unseen_entrants: Floats

    @classmethod
    def allocate(cls, occasions: int) -> "Recursions":
        """`stay` and `leave` have a row for each kind of chi, and the other tables are single rows."""
        stay, leave = private((2, _KINDS_OF_CHI, occasions))
        stay[:, -1] = 1  # chi is 1 on the last occasion
        return cls(stay, leave, *private((len(cls._fields) - 2, occasions)))


class SpellChain(LatentChain):
    """The latent states of one chain, and the arrays that its kernel works in."""

    kernel: _kernels.Spells

    def __init__(self, model: "SpellModel", state: _kernels.State, memory: Memory) -> None:
        self.model, tables = model, model.tables
        memory.cells["known_successes"], memory.cells["known_failures"] = tables.known_successes, tables.known_failures
        self.animals = private(len(model.index.animals), ANIMAL, model.index.animals)
        self.census = Counts(*private((len(Counts._fields), *tables.known_alive.shape)))
        self.recursions = Recursions.allocate(tables.occasions)
        self.vectorised = model.batches.kernel(state) if model.batches else None
        self.kernel = _kernels.Spells(state, model, self)

    @property
    def checkpointed(self) -> list[Array]:
        return [self.animals[name] for name in ("entry", "exit", "w")]

    def is_safe(self) -> bool:
        entry, exit, occasions = self.animals["entry"], self.animals["exit"], self.model.tables.occasions
        lives_within_study = (entry >= 0) & (entry <= exit) & (exit < occasions)
        never_enters = (entry == occasions) & (exit == occasions) & (self.animals["first"] < 0)
        return bool((lives_within_study | never_enters).all())

    def reserve(self, draws: int) -> None:
        census = self.model.census
        self._census_draws = CensusDraws.zeros(draws, census.populations, len(census.program.times))
        self._life_draws = LifeDraws.empty(draws, len(self.animals) if census.needs_paths else 0)
        self.kernel.record_in(self._census_draws, self._life_draws)

    def collect(self, theta: Floats) -> dict[str, Array]:
        census = self.model.census
        return census.of_animals(self._life_draws, self.animals["first"]) | census.of_populations(self._census_draws)


class SpellModel(LatentModel):
    """`form` defaults to counts, or to individual where `monitor` asks for each animal's states."""

    def __init__(self, program: Program, form: str | None, monitor: tuple[str, ...]) -> None:
        self.program = program
        self.census = Census(program, monitor, by_row=form != "counts")
        self.form = form or ("individual" if self.census.needs_paths else "counts")
        self._check_form()
        self.tables = tables = SpellTables(program)

        animals = tables.rows[:0] if self.form == "counts" else np.repeat(tables.rows, program.rows.freq)
        self.index = AnimalIndex.of(animals, len(tables.strata))
        ids = tuple(str(i + 1) for i in range(len(animals))) if self.census.states else ()
        self.variables = self.census.variables(ids)
        self.refreshes = bool(self.variables)
        self.rows = len(tables.rows)
        self.direct = self.nonsmooth = np.zeros(program.size, bool)
        self.trials = tables.known_successes + tables.known_failures

        self._count_costs(len(animals))
        self.batches = self._batches_if_cheaper()
        if self.batches:
            self.value_cost, self.gradient_cost = self.batches.costs()
            if program.traits.sites and self.form == "counts":
                self.refresh_cost = self.value_cost + _SITE_COST * len(tables.strata)

    def _count_costs(self, animals: int) -> None:
        """The costs of the recursions by stratum, where this many animals are followed one by one."""
        tables, cells = self.tables, len(self.program.cells.offset)
        # Each occasion on which some history of a stratum ends takes a log in the likelihood, and a binomial in a draw.
        ends = np.count_nonzero(tables.visits["last_released"])
        steps = int((tables.occasions - tables.strata["start"]).sum())
        if tables.has_entry:  # there is a second recursion, for the time before the first capture
            ends += np.count_nonzero(tables.visits["first_caught"])
            steps *= 2
        one_pass = float(_STRATUM_COST * len(tables.strata) + _STEP_COST * steps + _LOG_COST * ends)
        self.value_cost = _CALL_COST + one_pass + _CELL_COST * cells
        self.gradient_cost = 2 * _CALL_COST + _PASSES_OF_GRADIENT * one_pass + (_CELL_COST + _SCORE_COST) * cells
        of_paths = _PATH_COST * animals * tables.occasions
        self.draw_cost = float(_PASSES_OF_DRAW * one_pass + _BINOMIAL_COST * ends + of_paths)
        self.refresh_cost = self.draw_cost + _CELL_COST * cells

    def _batches_if_cheaper(self) -> Batches | None:
        tables = self.tables
        if tables.occasions < 2 and not tables.has_entry:  # there is no step to take
            return None
        if FEWEST_STRATA == 0:
            return Batches(self.program, tables)
        if len(tables.strata) < FEWEST_STRATA:
            return None
        # Laying batches out takes time, so skip it where each history needs a lane and that alone would cost too much.
        needs_every_history = tables.has_entry or tables.has_trap_response
        if needs_every_history and _LEAST_LANE_COST * len(tables.rows) * tables.occasions > self.gradient_cost:
            return None
        batches = Batches(self.program, tables)
        return batches if batches.costs().with_gradient < self.gradient_cost else None

    def chain(self, state: _kernels.State, memory: Memory) -> SpellChain:
        return SpellChain(self, state, memory)

    def probe(self) -> SpellProbe:
        return SpellProbe(self.program, self.chain)

    def units(self, cells: int) -> Sparse:
        """The strata in which each cell stands."""
        strata, tables, count = self.program.strata, self.tables, len(self.tables.strata)
        grids = [strata.phi, strata.p]  # each has a row of cells for each stratum
        if tables.has_trap_response:
            grids.append(strata.p_after)
        if tables.has_recoveries:
            grids.append(strata.r)
        if tables.has_entry:
            grids += [tables.entry[strata.population], tables.psi[strata.population, None]]
        # A pair of a cell and a stratum is coded as one number, so that repeats can be dropped by sorting.
        pairs = [distinct(grid.astype(np.int64) * count + np.arange(count)[:, None]) for grid in grids]
        cell, stratum = np.divmod(distinct(np.concatenate(pairs)), count)
        return Sparse.of(cells, cell, stratum)

    def _check_form(self) -> None:
        animals = int(self.program.rows.freq.sum())
        if self.form == "counts" and self.census.states:
            raise RunError(
                "latent 'counts' draws how many animals are alive, not which: monitor z or w with 'individual'"
            )
        if self.form != "counts" and animals > MOST_ANIMALS:
            raise RunError(
                f"latent {self.form!r} follows each animal, and {animals:,} are more than its limit of "
                f"{MOST_ANIMALS:,}: use 'counts', without monitoring z or w"
            )
        if self.form == "single-site" and _has_barrier(self.program):
            raise RunError(
                "single-site updates cannot move a death or an entry across an occasion on which it is impossible, "
                "and a cell fixed at 0 or 1 makes one here: use latent 'individual' or 'counts'"
            )


def _has_barrier(program: Program) -> bool:
    """Whether some paths could be reached from others only through a path of probability zero."""
    if program.traits.sites:
        return False
    strata, has_entry = program.strata, program.populations.form != "none"
    is_one, is_zero = program.cells.offset == np.inf, program.cells.offset == -np.inf

    # A death cannot be moved across an interval in which nobody dies unreported. The first interval of a CJS stratum is
    # no barrier, since nobody can have died before it.
    intervals_so_far = np.cumsum(strata.phi != NEVER, axis=1)
    may_have_died_before = intervals_so_far > (0 if has_entry else 1)
    if ((is_one[strata.phi] | is_one[strata.r]) & may_have_died_before).any():
        return True
    if not has_entry:
        return False

    # An entry cannot be moved across an occasion on which nobody or everybody enters, or an interval that none survive.
    entry = program.populations.entry[:, : len(program.times)]
    return bool(is_zero[entry].any() or is_one[entry[:, :-1]].any() or is_zero[strata.phi].any())
