"""Animals that live one spell, as in CJS and Jolly-Seber. An occupied site is one that enters at once and stays."""

from functools import cached_property

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.lanes import LANES
from gibbscr.engine.latent.interface import LatentChain, LatentModel
from gibbscr.engine.latent.spell.batches import Batches
from gibbscr.engine.latent.spell.census import Census
from gibbscr.engine.latent.spell.ridges import last_occasion_ridges
from gibbscr.engine.latent.spell.tables import AnimalIndex, SpellTables
from gibbscr.engine.layouts import ANIMAL, Array, Sparse, distinct
from gibbscr.engine.memory import Memory, private
from gibbscr.engine.tables import Tables
from gibbscr.errors import RunError
from gibbscr.program import NEVER, Program
from gibbscr.program.ridges import Ridge

MOST_ANIMALS = 5_000_000
"""For the forms that follow each animal. `counts` has no such limit."""

FEWEST_STRATA = LANES
"""With fewer, the recursions by stratum are always cheaper than batches. Tests set it to 0, which forces batches."""


class SpellChain(LatentChain):
    kernel: _kernels.Spells

    def __init__(self, model: "SpellModel", state: _kernels.State, memory: Memory) -> None:
        self.model, tables = model, model.tables
        memory.cells["known_successes"], memory.cells["known_failures"] = tables.known_successes, tables.known_failures
        self.animals = private(len(model.index.animals), ANIMAL, model.index.animals)
        self.census = private((3, *tables.known_alive.shape))  # N, B, ghosts
        self.by_occasion = private((7, tables.occasions))  # b, e, u, miss, hidden, hidden_later, joining
        self.fates = private((2, 3, tables.occasions))  # stay and leave; for the missed, the caught and the unmarked
        self.fates[0, :, -1] = 1  # chi is 1 on the last occasion
        self.vectorised = None
        if plan := model.batches:
            slots, chances = private((plan.slots, 4 * LANES)), private((plan.longest + 1, LANES))
            self.vectorised = _kernels.Vectorised(state, plan, slots, chances)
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
        self._paths = np.empty((2, draws, len(self.animals) if census.states else 0), np.int32)
        self.kernel.record_in(self._counts, self._paths)

    def collect(self, theta: Array) -> dict[str, Array]:
        return self.model.census.convert(self._counts, self._paths, self.animals["first"])


class SpellModel(LatentModel):
    """`form` defaults to counts, or to individual where `monitor` asks for each animal's states."""

    def __init__(self, program: Program, form: str | None, monitor: tuple[str, ...]) -> None:
        self.program, self.census = program, Census(program, monitor)
        self.form = form or ("individual" if self.census.states else "counts")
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

        logs = (tables.visits["last"] > 0).sum(axis=1) + (tables.visits["first"] > 0).sum(axis=1) * bool(tables.form)
        self.stratum_cost = 10 + (tables.occasions - tables.strata["start"]) * (10 if tables.form else 5) + 8 * logs
        recursions, cells = float(self.stratum_cost.sum()), len(program.cells.offset)
        self.value_cost = 50 + recursions + 12 * cells
        self.gradient_cost = 100 + 3 * recursions + 20 * cells
        self.draw_cost = 2 * recursions + 60 * float(logs.sum()) + 10 * animals * tables.occasions
        self.refresh_cost = self.draw_cost + 12 * cells
        self.batches = self._batches()
        if self.batches:
            self.value_cost, self.gradient_cost = self.batches.costs()
            if program.traits.sites and self.form == "counts":
                self.refresh_cost = self.value_cost + 8 * len(tables.strata)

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
