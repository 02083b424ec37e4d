"""Tables of counts by group, as some histories give them and as a model expects them."""

from dataclasses import dataclass

import numpy as np

from gibbscr.families.compiling.hidden.model import Hidden
from gibbscr.program import Floats, Program, Rows
from gibbscr.simulation.histories import loss_rates


@dataclass(frozen=True)
class Counts:
    """Of animals, over T occasions. The first axis of each table is the group.

    A capture is one of C = T x E kinds, where E is the number of states that can be recorded, or else 1.
    """

    first: Floats  # (C,) first captures
    released: Floats  # (C,)
    recaptured: Floats  # (C, C) released from one capture, and next seen in another
    recovered: Floats  # (C, T) released from a capture, and next found dead in the interval after an occasion
    frequencies: Floats  # (T + 1,) caught on 0, 1, ... occasions
    within: Floats  # (most effort + 1,) occasions with 1, 2, ... captures, but for the one that CJS conditions on
    visits: Floats  # (J,) captures at each visit, for a model that tells the visits of a period apart

    @classmethod
    def zeros(cls, groups: int, program: Program, hidden: Hidden | None = None) -> "Counts":
        steps, most = program.rows.y.shape[1], int((hidden.animals if hidden else program.strata).effort.max())
        kinds, visits = (steps * (len(hidden.process.events) - 1), len(hidden.occasion)) if hidden else (steps, 0)
        shapes = [(kinds,), (kinds,), (kinds, kinds), (kinds, steps), (steps + 1,), (most + 1,), (visits,)]
        return cls(*(np.zeros((groups, *shape)) for shape in shapes))


def tally(
    program: Program,
    rows: Rows,
    group: np.ndarray,
    groups: int,
    hidden: Hidden | None = None,
    events: np.ndarray | None = None,
    weight: float = 1,
) -> Counts:
    """`group` has an entry for each of the rows, and so have the `events` of a hidden Markov model."""
    counts, caught, steps = Counts.zeros(groups, program, hidden), rows.y > 0, rows.y.shape[1]
    (row, t), freq, recorded = np.nonzero(caught), rows.freq * weight, counts.first.shape[1] // steps
    kind = t if events is None or recorded == 1 else t * recorded + events[row, t] - 1
    new = np.diff(row, prepend=-1) > 0
    last = np.roll(new, -1)

    def fill(table: Floats, chosen: np.ndarray, *places: np.ndarray) -> None:
        place = np.ravel_multi_index([own[chosen] for own in (group[row], *places)], table.shape)
        table[...] = np.bincount(place, freq[row[chosen]], table.size).reshape(table.shape)

    fill(counts.first, new, kind)
    fill(counts.released, ~(last & (rows.lost[row] > 0)), kind)
    fill(counts.recaptured, ~last, kind, np.roll(kind, -1))
    fill(counts.recovered, last & (rows.recovered[row] >= 0), kind, rows.recovered[row])
    fill(counts.within, ~new | (program.traits.conditioning != "first capture"), rows.y[row, t])
    np.add.at(counts.frequencies, (group, caught.sum(axis=1)), freq)
    if events is not None:
        row, visit = np.nonzero(events > 0)
        fill(counts.visits, np.ones(len(row), bool), visit)
    return counts


class Expectation:
    """The expected counts of a model of spells, given the first captures in CJS, or else the number of rows."""

    def __init__(self, program: Program, group: np.ndarray, groups: int) -> None:
        rows, strata = program.rows, len(program.strata.p)
        # A unit is the animals of one stratum in one group.
        keys, unit = np.unique(group.astype(np.int64) * strata + rows.stratum, return_inverse=True)
        self._program, self._stratum = program, keys % strata
        self._starts = np.searchsorted(keys // strata, np.arange(groups))
        self._size = np.bincount(unit, rows.freq)
        self._marked = np.zeros((len(keys), rows.y.shape[1]))
        np.add.at(self._marked, (unit, (rows.y > 0).argmax(axis=1)), rows.freq)
        self._kept = 1 - loss_rates(rows)

    def __call__(self, theta: Floats) -> Counts:
        program, strata, own = self._program, self._program.strata, self._stratum
        values, counts = program.cells.at(theta), Counts.zeros(len(self._starts), program)
        units, steps = self._marked.shape
        effort, chances = strata.effort[own], values[np.stack([strata.p[own], strata.p_after[own]])]
        hit = 1 - (1 - chances) ** effort
        phi, r = (np.pad(values[cells[own]], ((0, 0), (0, 1))) for cells in (strata.phi, strata.r))
        new, exposed = self._marked, np.zeros((2, units, steps))
        if not program.traits.from_first_capture:
            exposed[0] = self._size[:, None] * program.populations.chances(values)[strata.population[own]]
            for t in range(1, steps):
                exposed[0, :, t] += exposed[0, :, t - 1] * (1 - hit[0, :, t - 1]) * phi[:, t - 1]
            new = exposed[0] * hit[0]
        # The marked animals that are alive: by their last release, and by their captures so far. The first axis
        # of `living` and `exposed` says whether they were caught on the occasion before.
        waiting, living = np.zeros((units, steps)), np.zeros((2, units, steps + 1))
        reached = np.zeros((units, steps + 2))
        for t in range(steps):
            again = waiting * np.where(np.arange(steps) == t - 1, hit[1, :, t, None], hit[0, :, t, None])
            waiting -= again
            waiting[:, t] = (new[:, t] + again.sum(axis=1)) * self._kept[t]
            counts.recaptured[:, :, t], counts.released[:, t] = self._sum(again), self._sum(waiting[:, t])
            counts.recovered[:, :, t] = self._sum(waiting * ((1 - phi[:, t]) * r[:, t])[:, None])
            waiting *= phi[:, t, None]

            exposed[:, :, t] += living.sum(axis=2)
            seen = living * hit[:, :, t, None]
            living[0] = (living - seen).sum(axis=0)
            living[1, :, 1:] = seen.sum(axis=0)[:, :-1]
            living[1, :, 1] += new[:, t]
            reached[:, :-1] += living[1]
            living[1] *= self._kept[t]
            living *= phi[:, t, None]
        reached[:, 0] = self._size
        counts.first[:] = self._sum(new)
        counts.frequencies[:] = np.maximum(self._sum(reached[:, :-1] - reached[:, 1:]), 0)
        ways = np.ones_like(effort, float)
        for k in range(1, counts.within.shape[1]):
            ways = ways * (effort - k + 1) / k
            binomial = ways * chances**k * (1 - chances) ** np.maximum(effort - k, 0)
            counts.within[:, k] = self._sum((exposed * binomial).sum(axis=(0, 2)))
        return counts

    def _sum(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._starts, axis=0)
