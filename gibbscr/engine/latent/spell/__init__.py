"""Animals that live one spell, as in CJS and Jolly-Seber. An occupied site is one that enters at once and stays."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.lanes import LANES
from gibbscr.engine.latent.interface import LatentChain, LatentModel
from gibbscr.engine.latent.spell.batches import Batches
from gibbscr.engine.latent.spell.census import Census
from gibbscr.engine.latent.spell.ridges import last_occasion_ridges
from gibbscr.engine.latent.spell.tables import AnimalIndex, SpellTables
from gibbscr.engine.layouts import ANIMAL, Array, Floats, Sparse, distinct
from gibbscr.engine.memory import Memory, private
from gibbscr.engine.tables import Tables
from gibbscr.errors import RunError
from gibbscr.program import NEVER, Program
from gibbscr.program.ridges import Ridge

MOST_ANIMALS = 5_000_000
"""For the forms that follow each animal. `counts` has no such limit."""

FEWEST_STRATA = LANES
"""With fewer, the recursions by stratum are always cheaper than batches. Tests set it to 0, which forces batches."""

_KINDS_OF_ANIMAL = 3  # each has its chi: the missed, the caught and the unmarked

# Rough nanoseconds.
_CALL_COST, _STRATUM_COST, _STEP_COST, _LOG_COST = 50, 10, 5, 8
_CELL_COST, _SCORE_COST = 12, 8  # to compute a cell, and to add its gradient
_BINOMIAL_COST, _PATH_COST, _SITE_COST = 60, 10, 8  # to draw a count, one occasion of an animal, and a site in a batch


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
    joining: Floats


class SpellChain(LatentChain):
    kernel: _kernels.Spells

    def __init__(self, model: "SpellModel", state: _kernels.State, memory: Memory) -> None:
        self.model, tables = model, model.tables
        memory.cells["known_successes"], memory.cells["known_failures"] = tables.known_successes, tables.known_failures
        self.animals = private(len(model.index.animals), ANIMAL, model.index.animals)
        self.census = Counts(*private((len(Counts._fields), *tables.known_alive.shape)))
        stay, leave = private((2, _KINDS_OF_ANIMAL, tables.occasions))
        stay[:, -1] = 1  # chi is 1 on the last occasion
        self.recursions = Recursions(stay, leave, *private((len(Recursions._fields) - 2, tables.occasions)))
        self.vectorised = model.batches.kernel(state) if model.batches else None
        self.kernel = _kernels.Spells(state, model, self)

    @property
    def checkpointed(self) -> list[Array]:
        return [self.animals[name] for name in ("entry", "exit", "w")]

    def is_safe(self) -> bool:
        entry, exit, occasions = self.animals["entry"], self.animals["exit"], self.model.tables.occasions
        entered = (entry >= 0) & (entry <= exit) & (exit < occasions)
        return bool((entered | ((entry == occasions) & (exit == occasions) & (self.animals["first"] < 0))).all())

    def reserve(self, draws: int) -> None:
        census = self.model.census
        self._counts = np.empty((4, draws, census.populations, len(census.program.times)))
        self._paths = np.empty((2, draws, len(self.animals) if census.needs_paths else 0), np.int32)
        self.kernel.record_in(self._counts, self._paths)

    def collect(self, theta: Floats) -> dict[str, Array]:
        return self.model.census.convert(self._counts, self._paths, self.animals["first"])


class SpellModel(LatentModel):
    """`form` defaults to counts, or to individual where `monitor` asks for each animal's states."""

    def __init__(self, program: Program, form: str | None, monitor: tuple[str, ...]) -> None:
        self.program, self.census = program, Census(program, monitor, by_row=form != "counts")
        self.form = form or ("individual" if self.census.needs_paths else "counts")
        self._check_latent()
        self.tables = tables = SpellTables(program)
        copies = 0 if self.form == "counts" else program.rows.freq
        self.index = AnimalIndex.of(np.repeat(tables.rows, copies), len(tables.strata))
        animals = len(self.index.animals)
        self.variables = self.census.variables(tuple(str(i + 1) for i in range(animals if self.census.states else 0)))
        self.refreshes = bool(self.variables)
        self.rows = len(tables.rows)
        self.direct = self.nonsmooth = np.zeros(program.size, bool)
        self.trials = tables.known_successes + tables.known_failures

        self._count_costs(animals)
        self.batches = self._batches()
        if self.batches:
            self.value_cost, self.gradient_cost = self.batches.costs()
            if program.traits.sites and self.form == "counts":
                self.refresh_cost = self.value_cost + _SITE_COST * len(tables.strata)

    def _count_costs(self, animals: int) -> None:
        """Of the recursions by stratum. A gradient takes about three passes through them, and a draw two."""
        tables, cells = self.tables, len(self.program.cells.offset)
        ends = np.count_nonzero(tables.visits["last"])  # each takes a log in the likelihood, and a binomial in a draw
        steps = int((tables.occasions - tables.strata["start"]).sum())
        if tables.form:  # there is a second recursion, for the time before the first capture
            ends, steps = ends + np.count_nonzero(tables.visits["first"]), 2 * steps
        recursions = float(_STRATUM_COST * len(tables.strata) + _STEP_COST * steps + _LOG_COST * ends)
        self.value_cost = _CALL_COST + recursions + _CELL_COST * cells
        self.gradient_cost = 2 * _CALL_COST + 3 * recursions + (_CELL_COST + _SCORE_COST) * cells
        self.draw_cost = float(2 * recursions + _BINOMIAL_COST * ends + _PATH_COST * animals * tables.occasions)
        self.refresh_cost = self.draw_cost + _CELL_COST * cells

    def _batches(self) -> Batches | None:
        """None where the recursions by stratum are cheaper."""
        tables = self.tables
        least = len(tables.rows) * tables.occasions / 4 if tables.form or tables.trap else 0  # to visit every history
        if FEWEST_STRATA and (len(tables.strata) < FEWEST_STRATA or least > self.gradient_cost):
            return None
        if tables.occasions < 2 and not tables.form:  # there is no step to take
            return None
        batches = Batches(self.program, tables)
        return batches if not FEWEST_STRATA or batches.costs()[1] < self.gradient_cost else None

    def chain(self, state: _kernels.State, memory: Memory) -> SpellChain:
        return SpellChain(self, state, memory)

    @cached_property
    def ridges(self) -> list[Ridge]:
        return last_occasion_ridges(self.program, Tables(self.program))

    def units(self, cells: int) -> Sparse:
        """The strata in which each cell stands."""
        strata, tables, count = self.program.strata, self.tables, len(self.tables.strata)
        grids = [strata.phi, strata.p, *[strata.p_after] * tables.trap, *[strata.r] * tables.recoveries]
        if tables.form:
            grids += [tables.entry[strata.population], tables.psi[strata.population, None]]
        pairs = [distinct(grid.astype(np.int64) * count + np.arange(count)[:, None]) for grid in grids]
        keys = distinct(np.concatenate(pairs))
        return Sparse.of(cells, keys // count, keys % count)

    def _check_latent(self) -> None:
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
    strata, offset, entry = program.strata, program.cells.offset, program.populations.entry
    phi = offset[strata.phi]
    # Certain survival is no barrier in the first interval of a CJS stratum, where nobody can have died before.
    could_have_died = np.cumsum(strata.phi != NEVER, axis=1) > (1 if program.populations.form == "none" else 0)
    if (((phi == np.inf) | (offset[strata.r] == np.inf)) & could_have_died).any():
        return True
    if program.populations.form == "none":
        return False
    fixed = offset[entry[:, : len(program.times)]]
    return bool(np.isinf(fixed[:, :-1]).any() or (fixed[:, -1] == -np.inf).any() or (phi == -np.inf).any())
