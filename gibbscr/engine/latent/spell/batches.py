"""Histories or strata in batches, for csrc/latent/spell/vectorised.pxi. A batch has one in each of its lanes."""

import itertools

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine._kernels import StepKind
from gibbscr.engine.lanes import LANES, PACK_SLOTS, LaneCells
from gibbscr.engine.latent.spell.backward import EITHER, Step, history_steps, stratum_steps
from gibbscr.engine.latent.spell.tables import SpellTables
from gibbscr.engine.layouts import BATCH, BATCH_STEP, Floats, Indices, Mask, distinct, distinct_rows, starts
from gibbscr.engine.memory import aligned, private
from gibbscr.program import Program

HISTORIES_PER_STRATUM = 3
"""From about so many, a lane is cheaper for each stratum than for each history."""

_MOST_COUNTED = 2**24  # single precision holds every count up to this
_NO_SLOT = _NEVER_REPORTED = -1
_NOBODY_LEAVES = -2  # this and the last stand in a step's `recovery`, in place of a slot

# Rough nanoseconds for a whole batch: for the likelihood, and more for its gradient.
_CALL_COST = 50
_SHARED_CELL_COST, _SHARED_CELL_GRADIENT_COST = 20, 12
_STEP_COST, _STEP_GRADIENT_COST = 6, 7
_LOG_COST, _LOG_GRADIENT_COST = 27, 6


class Batches:
    """Read-only, and shared by all chains. The arrays are as the kernel's Vectorised describes them."""

    def __init__(self, program: Program, tables: SpellTables) -> None:
        self.program, self.tables = program, tables
        self.enters = bool(tables.form) and not program.traits.sites
        rows, frequency = self._distinct_histories()
        largest_count = max(tables.known_successes.max(), tables.known_failures.max(), tables.visits["last"].max())
        can_count = not (tables.form or tables.trap) and largest_count <= _MOST_COUNTED
        if can_count and len(rows) >= HISTORIES_PER_STRATUM * len(tables.strata):
            strata, used = self._arrange(np.arange(len(tables.strata)), tables.strata["departures"])
            self.frequency = self.unseen = np.zeros((len(self.batches), LANES))
            self._lay_out(list(stratum_steps(program, tables, strata, used)))
        else:
            lanes, used = self._arrange(tables.rows["stratum"][rows], tables.rows["first"][rows])
            self.frequency = aligned((frequency[lanes] * used).reshape(-1, LANES))
            self.unseen = (tables.rows["first"][rows[lanes]] < 0).reshape(-1, LANES).astype(np.float64)
            self._lay_out(list(history_steps(program, tables, rows[lanes])))
        self.batches["singles"] = np.isin(self.frequency, (0, 1)).all(axis=1)

    def kernel(self, state: _kernels.State) -> _kernels.Vectorised:
        slots, adjoints = private((2, max(self.slots, 1) * PACK_SLOTS * LANES))
        chances = private((self.longest + 1) * LANES)
        return _kernels.Vectorised(self.cells.kernel(state), self, slots, adjoints, chances)

    def costs(self) -> tuple[float, float]:
        """Rough nanoseconds of the likelihood, and of that with its gradient."""
        cells_value, cells_gradient = self.cells.costs()
        shared, steps = len(self.shared), len(self.steps)
        takes_logs = np.isin(self.steps["kind"], (StepKind.RELEASES, StepKind.SUCCESSES, StepKind.FAILURES))
        logs = len(self.batches) + int(takes_logs.sum())
        value = _CALL_COST + _SHARED_CELL_COST * shared + cells_value + _STEP_COST * steps + _LOG_COST * logs
        more = _SHARED_CELL_GRADIENT_COST * shared + cells_gradient + _STEP_GRADIENT_COST * steps
        return value, value + more + _LOG_GRADIENT_COST * logs

    def _distinct_histories(self) -> tuple[Indices, Floats]:
        """A row for each, and its frequency."""
        tables, frequency = self.tables, self.program.rows.freq.astype(np.float64)
        if len(frequency) <= len(tables.strata):
            return np.arange(len(frequency)), frequency
        stratum_and_end = np.column_stack([tables.rows["stratum"], tables.rows["closed"], tables.recovered])
        rows, merged = distinct_rows(np.hstack([stratum_and_end.view(np.uint8), tables.y]))
        return rows, np.bincount(merged, frequency).astype(float)

    def _arrange(self, stratum: Indices, first: Indices) -> tuple[Indices, Mask]:
        """Which of these stands in each lane, and whether it is used there. Spare lanes repeat their neighbour.

        A batch holds one population. Within that, neighbours have the same parameters and begin on the same occasion
        as far as they can, so that few lanes are idle.
        """
        population = self.program.strata.population[stratum] * self.enters
        order, sizes = np.lexsort((first, self._parameter_pattern(stratum), population)), np.bincount(population)
        padded_sizes = (sizes + LANES - 1) // LANES * LANES
        lane_population = np.repeat(np.arange(len(sizes)), padded_sizes)
        place = np.arange(len(lane_population)) - starts(padded_sizes)[lane_population]
        self.batches = np.zeros(len(lane_population) // LANES, BATCH)
        self.batches["population"] = lane_population[::LANES]
        size = sizes[lane_population]
        return order[starts(sizes)[lane_population] + np.minimum(place, size - 1)], place < size

    def _parameter_pattern(self, stratum: Indices) -> Indices:
        """A hash that histories share if their last cells have the same widely used parameters."""
        strata, cells, size = self.program.strata, self.program.cells, self.program.size
        last_cells = [strata.p[stratum, len(self.program.times) - 1 :][:, :1], strata.phi[stratum, -1:]]
        if self.tables.form:
            last_cells.append(self.tables.psi[strata.population[stratum], None])
        parameters = np.where(cells.weight != 0, cells.index, size)[np.hstack(last_cells)].reshape(len(stratum), -1)
        is_common = np.bincount(parameters.ravel(), minlength=size + 1) >= 2 * LANES
        codes = np.random.default_rng(0).integers(2**32, size=size + 1) * is_common
        return np.asarray(codes[parameters].sum(axis=1))

    def _lay_out(self, steps: list[Step]) -> None:
        """Keep for each batch the steps that any of its lanes takes."""
        codes = np.stack([step.code for step in steps]).reshape(len(steps), -1, LANES)
        reporting = [k for k, step in enumerate(steps) if step.recovery is not None]

        # Each step wants a cell in its active lanes, and one in which deaths may be reported wants a second.
        probabilities = [step.probability for step in steps] + ["r"] * len(reporting)
        cells = [np.broadcast_to(step.cell, step.code.shape) for step in steps]
        cells += [step.recovery for step in steps if step.recovery is not None]
        active = [(step.code != 0) & bool(step.probability) for step in steps]
        active += [steps[k].code == EITHER for k in reporting]
        slots = self._assign_slots(probabilities, np.array(cells), np.array(active))
        slots, recovery_slots = slots[: len(steps)], slots[len(steps) :]

        is_transition = np.array([step.kind == StepKind.TRANSITION for step in steps])
        may_leave = (codes == EITHER).any(axis=2) & is_transition[:, None]
        recovery = np.where(may_leave, _NEVER_REPORTED, _NOBODY_LEAVES)
        recovery[reporting] = np.where(recovery_slots != _NO_SLOT, recovery_slots, recovery[reporting])

        batch, taken = np.nonzero(codes.any(axis=2).T)
        self.codes, self.steps = aligned(codes[taken, batch].astype(np.float32)), np.zeros(len(taken), BATCH_STEP)
        self.steps["slot"], self.steps["recovery"] = slots[taken, batch], recovery[taken, batch]
        self.steps["kind"] = np.array([step.kind for step in steps])[taken]
        self.steps["occasion"] = np.array([step.occasion for step in steps])[taken]
        bounds = starts(np.bincount(batch, minlength=len(self.batches)))
        self.batches["step_start"], self.batches["step_stop"] = bounds[:-1], bounds[1:]
        self.longest = int(np.diff(bounds).max(initial=0))

    def _assign_slots(self, probabilities: list[str], cells: Indices, active: Mask) -> Indices:
        """For each step and batch, the slot of the cells that its active lanes want.

        A cell that all of them want is `shared`, and is computed once for all batches. Other packs of cells belong to
        one batch, and get the slots after those.
        """
        for name in set(probabilities):
            _fill_idle_lanes(cells, active, [k for k, probability in enumerate(probabilities) if probability == name])
        cells, active = cells.reshape(len(cells), -1, LANES), active.reshape(len(cells), -1, LANES)
        highest = np.where(active, cells, -1).max(axis=2)
        lowest = np.where(active, cells, np.iinfo(np.int32).max).min(axis=2)
        of_entry = [self.tables.psi, self.tables.entry.ravel()] if self.enters else []  # `fill_entry` reads these
        self.shared = distinct(np.concatenate([highest[highest == lowest], *of_entry])).astype(np.int32)
        slots = np.where(highest == lowest, np.searchsorted(self.shared, highest), _NO_SLOT)

        batch, step = np.nonzero((highest > lowest).T)
        kept, pack = distinct_rows(np.column_stack([batch.astype(np.int32), cells[step, batch]]))
        first_pack = starts(np.bincount(batch[kept], minlength=len(self.batches)))
        self.slots = len(self.shared) + int(np.diff(first_pack).max(initial=0))
        slots[step, batch] = len(self.shared) + pack - first_pack[batch]
        step, batch = step[kept], batch[kept]
        first_rows = PACK_SLOTS * slots[step, batch]
        self.cells = LaneCells(self.program.cells, cells[step, batch], batch, first_rows, len(self.batches))
        return slots


def _fill_idle_lanes(cells: Indices, active: Mask, steps: list[int]) -> None:
    """Give an idle lane its cell of the nearest of these steps, so that steps with equal cells share a slot."""
    is_filled = {k: active[k].copy() for k in steps}
    for order in (steps, steps[::-1]):
        for before, now in itertools.pairwise(order):
            cells[now] = np.where(is_filled[now], cells[now], cells[before])
            is_filled[now] |= is_filled[before]
