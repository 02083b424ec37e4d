"""Histories or strata in batches, for csrc/latent/spell/vectorised.pxi. A batch has one in each of its lanes."""

import itertools
from typing import NamedTuple

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine._kernels import StepKind
from gibbscr.engine.lanes import LANES, PACK_SLOTS, LaneCells
from gibbscr.engine.latent.spell.backward import EITHER, FAILURE, SKIPPED, SUCCESS, Step, history_steps, stratum_steps
from gibbscr.engine.latent.spell.tables import SpellTables
from gibbscr.engine.layouts import BATCH, BATCH_STEP, Floats, Indices, Mask, distinct, distinct_rows, starts
from gibbscr.engine.memory import aligned, private
from gibbscr.program import Program

HISTORIES_PER_STRATUM = 3
"""From about so many, a lane is cheaper for each stratum than for each history."""

_LARGEST_CODE = 2**24  # codes are stored in single precision, which holds every whole number up to this
_COMMON_USES = 2 * LANES  # a parameter that so many lanes use can fill whole batches, so it is worth sorting by

_NO_SLOT = -1
_NEVER_REPORTED, _NOBODY_LEAVES = -1, -2  # these stand in a step's `recovery`, in place of a slot
_LARGE_GROUP = 3 * LANES  # from this size, spare lanes cost less than a batch that mixes two groups' parameters

# Rough nanoseconds for a whole batch. The first of each pair is for the likelihood, and the second is what its
# gradient adds.
_CALL_COST = 50
_SHARED_CELL_COST, _SHARED_CELL_GRADIENT_COST = 20, 12
_STEP_COST, _STEP_GRADIENT_COST = 6, 7
_LOG_COST, _LOG_GRADIENT_COST = 27, 6


class Costs(NamedTuple):
    """Rough nanoseconds."""

    value: float
    with_gradient: float


class _Lanes(NamedTuple):
    """What stands in each lane, batch after batch."""

    item: Indices
    is_used: Mask
    """A spare lane repeats the item before it, and counts for nothing."""


class _Request(NamedTuple):
    """The cells that one step reads. The arrays have an entry for each lane."""

    probability: str
    cell: Indices
    is_active: Mask


class Batches:
    """Read-only, and shared by all chains. The arrays are as the kernel's Vectorised describes them."""

    def __init__(self, program: Program, tables: SpellTables) -> None:
        self.program, self.tables = program, tables
        self.has_sites = program.traits.sites
        self.enters = tables.has_entry and not self.has_sites
        rows, frequency = self._distinct_histories()
        if self._strata_fit_in_lanes() and len(rows) >= HISTORIES_PER_STRATUM * len(tables.strata):
            self._batch_strata()
        else:
            self._batch_histories(rows, frequency)
        self.batches["singles"] = np.isin(self.frequency, (0, 1)).all(axis=1)

    def kernel(self, state: _kernels.State) -> _kernels.Vectorised:
        slots, adjoints = private((2, max(self.slot_count, 1) * PACK_SLOTS * LANES))
        chances = private((self.most_steps + 1) * LANES)
        return _kernels.Vectorised(self.cells.kernel(state), self, slots, adjoints, chances)

    def costs(self) -> Costs:
        of_cells, of_cells_gradient = self.cells.costs()
        shared, steps = len(self.shared), len(self.steps)
        takes_logs = np.isin(self.steps["kind"], (StepKind.RELEASES, StepKind.SUCCESSES, StepKind.FAILURES))
        logs = len(self.batches) + int(takes_logs.sum())
        value = _CALL_COST + _SHARED_CELL_COST * shared + of_cells + _STEP_COST * steps + _LOG_COST * logs
        gradient = _SHARED_CELL_GRADIENT_COST * shared + of_cells_gradient + _STEP_GRADIENT_COST * steps
        return Costs(value, value + gradient + _LOG_GRADIENT_COST * logs)

    # Choosing what goes in each lane.

    def _distinct_histories(self) -> tuple[Indices, Floats]:
        """One row for each distinct history of each stratum, and the number of animals that have that history."""
        tables, frequency = self.tables, self.program.rows.freq.astype(np.float64)
        if len(frequency) <= len(tables.strata):  # each row is a stratum of its own
            return np.arange(len(frequency)), frequency
        stratum_and_end = np.column_stack([tables.rows["stratum"], tables.rows["closed"], tables.recovered])
        rows, history = distinct_rows(np.hstack([stratum_and_end.view(np.uint8), tables.y]))
        return rows, np.bincount(history, frequency).astype(float)

    def _strata_fit_in_lanes(self) -> bool:
        """A lane follows a single chi, and its numbers of animals must be exact as codes."""
        tables = self.tables
        counts = (tables.known_successes, tables.known_failures, tables.visits["last_released"])
        has_single_chi = not tables.has_entry and not tables.has_trap_response
        return has_single_chi and all(each.max() <= _LARGEST_CODE for each in counts)

    def _batch_strata(self) -> None:
        """The steps hold all the numbers of animals, so no lane has a frequency."""
        strata = self.tables.strata
        lanes = self._arrange(np.arange(len(strata)), strata["releases_start"])
        self.frequency = self.unseen = np.zeros((len(self.batches), LANES))
        self._lay_out(list(stratum_steps(self.program, self.tables, lanes.item, lanes.is_used)))

    def _batch_histories(self, rows: Indices, frequency: Floats) -> None:
        histories = self.tables.rows[rows]
        # Sites are all followed from the start. In the data's order, species that share sites share rows of covariates.
        first_occasion = np.zeros(len(rows), int) if self.has_sites else histories["first"]
        lanes = self._arrange(histories["stratum"], first_occasion)
        self.frequency = aligned((frequency[lanes.item] * lanes.is_used).reshape(-1, LANES))
        self.unseen = (histories["first"][lanes.item] < 0).reshape(-1, LANES).astype(np.float64)
        self._lay_out(list(history_steps(self.program, self.tables, rows[lanes.item])))

    def _arrange(self, stratum: Indices, first_occasion: Indices) -> _Lanes:
        """Make the batches for items with these strata and first occasions.

        Items with the same parameters form a *group*, and a batch holds one group. The small groups count as one,
        but with entry a group never spans two populations. Neighbours begin on the same occasion as far as they can,
        so that few lanes are idle.
        """
        population = self.program.strata.population[stratum] if self.enters else np.zeros(len(stratum), np.int32)
        _, pattern, frequency = np.unique(self._parameter_pattern(stratum), return_inverse=True, return_counts=True)
        large_pattern = np.where(frequency[pattern] >= _LARGE_GROUP, pattern, len(frequency))
        _, first_item, group, sizes = np.unique(
            population.astype(np.int64) * (len(frequency) + 1) + large_pattern,
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        order = np.lexsort((first_occasion, pattern, group))
        padded_sizes = (sizes + LANES - 1) // LANES * LANES
        lane_group = np.repeat(np.arange(len(sizes)), padded_sizes)
        self.batches = np.zeros(len(lane_group) // LANES, BATCH)
        self.batches["population"] = population[first_item][lane_group[::LANES]]

        place_in_group = np.arange(len(lane_group)) - starts(padded_sizes)[lane_group]
        last_place = sizes[lane_group] - 1
        place_in_order = starts(sizes)[lane_group] + np.minimum(place_in_group, last_place)
        return _Lanes(order[place_in_order], is_used=place_in_group <= last_place)

    def _parameter_pattern(self, stratum: Indices) -> Indices:
        """A hash that items share if their last cells have the same common parameters, as those of one group do."""
        strata, cells, size = self.program.strata, self.program.cells, self.program.size
        last_cells = [strata.p[stratum, len(self.program.times) - 1, None], strata.phi[stratum, -1:]]
        if self.tables.has_entry:
            last_cells.append(self.tables.psi[strata.population[stratum], None])
        of_each_cell = np.where(cells.weight != 0, cells.index, size)  # padding counts as one more parameter
        parameters = of_each_cell[np.hstack(last_cells)].reshape(len(stratum), -1)
        is_common = np.bincount(parameters.ravel(), minlength=size + 1) >= _COMMON_USES
        random_codes = np.random.default_rng(0).integers(2**32, size=size + 1)
        return np.asarray((random_codes * is_common)[parameters].sum(axis=1))

    # Laying out the steps.

    def _lay_out(self, steps: list[Step]) -> None:
        """Keep for each batch the steps that any of its lanes takes."""
        codes = np.stack([step.code for step in steps]).reshape(len(steps), -1, LANES)  # (steps, batches, lanes)

        # A step reads a cell in its active lanes. One in which a death may go unreported reads a second.
        requests = [_cells_of(step) for step in steps]
        with_recovery = []
        for number, step in enumerate(steps):
            if step.recovery is not None:
                with_recovery.append(number)
                requests.append(_Request("r", step.recovery, step.code == EITHER))
        slots, recovery_slots = np.split(self._assign_slots(requests), [len(steps)])

        is_transition = np.array([step.kind == StepKind.TRANSITION for step in steps])
        may_leave = (codes == EITHER).any(axis=2) & is_transition[:, None]
        recovery = np.where(may_leave, _NEVER_REPORTED, _NOBODY_LEAVES)
        recovery[with_recovery] = np.where(recovery_slots != _NO_SLOT, recovery_slots, recovery[with_recovery])

        batch, taken = np.nonzero(codes.any(axis=2).T)
        self.codes = codes[taken, batch].astype(np.float32)
        self.steps = np.zeros(len(taken), BATCH_STEP)
        self.steps["slot"], self.steps["recovery"] = slots[taken, batch], recovery[taken, batch]
        self.steps["kind"] = np.array([step.kind for step in steps])[taken]
        self.steps["occasion"] = np.array([step.occasion for step in steps])[taken]
        batch = batch[self._join_trials(batch)]
        steps_of_batch = np.bincount(batch, minlength=len(self.batches))
        bounds = starts(steps_of_batch)
        self.batches["step_start"], self.batches["step_stop"] = bounds[:-1], bounds[1:]
        self.most_steps = int(steps_of_batch.max(initial=0))

    def _join_trials(self, batch: Indices) -> Indices:
        """Make one step of successive trials of a shared cell, such as a species' visits. Returns those that stay."""
        steps, codes = self.steps, self.codes
        is_trial = (steps["kind"] == StepKind.TRANSITION) & (steps["slot"] < len(self.shared))
        is_trial &= ((codes == SUCCESS) | (codes == FAILURE)).all(axis=1)
        goes_on = np.zeros(len(steps), bool)
        goes_on[1:] = is_trial[1:] & is_trial[:-1] & (np.diff(steps["slot"]) == 0) & (np.diff(batch) == 0)
        first = np.flatnonzero(~goes_on)
        self.steps, self.codes = steps[first], aligned(codes[first])
        self.steps["trials"] = np.diff(first, append=len(steps))
        if (is_joined := self.steps["trials"] > 1).any():
            self.steps["kind"][is_joined] = StepKind.TRIALS
            self.codes[is_joined] = np.add.reduceat(codes == SUCCESS, first, dtype=np.float32)[is_joined]
        return first

    def _assign_slots(self, requests: list[_Request]) -> Indices:
        """For each request and batch, the slot that holds its cells, or _NO_SLOT if no lane is active.

        A cell that all the active lanes read is `shared`, and is computed once for all batches. Any other request
        needs a *pack* of cells, one for each lane. Packs belong to one batch, and get the slots after the shared ones.
        """
        cells = _with_idle_lanes_filled(requests).reshape(len(requests), -1, LANES)
        is_active = np.array([request.is_active for request in requests]).reshape(cells.shape)
        highest = np.where(is_active, cells, -1).max(axis=2)
        lowest = np.where(is_active, cells, np.iinfo(np.int32).max).min(axis=2)
        is_shared, needs_pack = highest == lowest, highest > lowest

        of_entry = [self.tables.psi, self.tables.entry.ravel()] if self.enters else []  # `fill_entry` reads these
        self.shared = distinct(np.concatenate([highest[is_shared], *of_entry])).astype(np.int32)
        slots = np.where(is_shared, np.searchsorted(self.shared, highest), _NO_SLOT)

        # The requests of a batch that read the same cells share one pack.
        batch, request = np.nonzero(needs_pack.T)
        first_use, pack = distinct_rows(np.column_stack([batch.astype(np.int32), cells[request, batch]]))
        packs_of_batch = np.bincount(batch[first_use], minlength=len(self.batches))
        slots[request, batch] = len(self.shared) + pack - starts(packs_of_batch)[batch]
        self.slot_count = len(self.shared) + int(packs_of_batch.max(initial=0))

        request, batch = request[first_use], batch[first_use]
        first_rows = PACK_SLOTS * slots[request, batch]
        self.cells = LaneCells(self.program.cells, cells[request, batch], batch, first_rows, len(self.batches))
        return slots


def _cells_of(step: Step) -> _Request:
    """A step without a probability reads no cell."""
    is_active = (step.code != SKIPPED) & bool(step.probability)
    return _Request(step.probability, np.broadcast_to(step.cell, step.code.shape), is_active)


def _with_idle_lanes_filled(requests: list[_Request]) -> Indices:
    """The cells of each request and lane. An idle lane takes its cell from the nearest request of that probability.

    So requests whose active lanes agree become equal, and can share a slot.
    """
    cells = np.array([request.cell for request in requests])
    is_filled = np.array([request.is_active for request in requests])
    for probability in {request.probability for request in requests}:
        alike = [number for number, request in enumerate(requests) if request.probability == probability]
        for order in (alike, alike[::-1]):
            for before, now in itertools.pairwise(order):
                cells[now] = np.where(is_filled[now], cells[now], cells[before])
                is_filled[now] |= is_filled[before]
    return cells
