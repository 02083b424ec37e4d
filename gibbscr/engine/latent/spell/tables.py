"""The histories of a program, reduced to their sufficient statistics."""

from dataclasses import dataclass

import numpy as np

from gibbscr.engine.layouts import ANIMAL, STRATUM, VISIT, Indices, Records, starts
from gibbscr.program import NEVER, Program
from gibbscr.program.kinds import ENTRY_FORMS


@dataclass(frozen=True)
class AnimalIndex:
    """Animals, and for each stratum k those in it: order[start[k]:start[k + 1]]."""

    animals: Records
    order: Indices
    start: Indices

    @classmethod
    def of(cls, animals: Records, strata: int) -> "AnimalIndex":
        stratum = animals["stratum"]
        order = np.argsort(stratum, kind="stable").astype(np.int64)
        return cls(animals, order, starts(np.bincount(stratum, minlength=strata)))


class SpellTables:
    """Read-only, and shared by all chains. The program must have been checked."""

    def __init__(self, program: Program) -> None:
        strata, populations = program.strata, program.populations
        self.occasions = strata.p.shape[1]
        self.form = ENTRY_FORMS.index(populations.form)
        self.trap = bool((strata.p != strata.p_after).any())
        self.recoveries = bool((strata.r != NEVER).any())

        self.psi = np.ascontiguousarray(populations.psi, np.int32)
        self.entry = np.ascontiguousarray(populations.entry, np.int32).reshape(len(self.psi), self.occasions)

        self.rows = _spells(program)
        self.row_order = AnimalIndex.of(self.rows, len(strata.p)).order
        self.y = np.ascontiguousarray(program.rows.y, np.uint8)
        self.recovered = np.ascontiguousarray(program.rows.recovered, np.int32)
        self._reduce_ends(program)
        self._count_known(program)

    def _reduce_ends(self, program: Program) -> None:
        """Where histories begin and end: all that the unknown parts of lives depend on."""
        strata, rows, freq = program.strata, self.rows, program.rows.freq
        self.visits = np.zeros(strata.p.shape, VISIT)
        self.visits["phi"][:, :-1], self.visits["r"][:, :-1] = strata.phi, strata.r
        self.visits["p"], self.visits["p_after"], self.visits["effort"] = strata.p, strata.p_after, strata.effort
        seen = rows["first"] >= 0
        for end, which in (("first", seen), ("last", seen & (rows["closed"] == 0))):
            np.add.at(self.visits[end], (rows["stratum"][which], rows[end][which]), freq[which])

        self.strata = np.zeros(len(strata.p), STRATUM)
        self.strata["population"] = strata.population
        np.add.at(self.strata["unseen"], rows["stratum"][~seen], freq[~seen])
        released, met = self.visits["last"] > 0, self.visits["first"] > 0
        self.strata["departures"] = np.where(released.any(axis=1), released.argmax(axis=1), self.occasions - 1)
        self.strata["arrivals"] = np.where(met.any(axis=1), self.occasions - met[:, ::-1].argmax(axis=1), 0)
        self.strata["start"] = 0 if self.form else self.strata["departures"]
        self.size = np.bincount(strata.population[rows["stratum"]], freq, max(len(self.psi), 1))

    def _count_known(self, program: Program) -> None:
        """The successes and failures between each animal's first and last sign of life."""
        strata, y, freq = program.strata, program.rows.y, program.rows.freq.astype(np.float64)
        stratum, first, last = (np.ascontiguousarray(self.rows[name]) for name in ("stratum", "first", "last"))
        self.known_successes, self.known_failures = successes, failures = np.zeros((2, len(program.cells.offset)))
        self.known_alive = np.zeros((len(self.size), self.occasions))
        for t in range(self.occasions):
            alive = np.flatnonzero((first <= t) & (t <= last))
            self.known_alive[:, t] = np.bincount(strata.population[stratum[alive]], freq[alive], len(self.size))
            survived = alive[first[alive] < t]
            if t:
                np.add.at(successes, strata.phi[stratum[survived], t - 1], freq[survived])
            # CJS conditions on the first capture.
            tried = alive if self.form else survived
            k = stratum[tried]
            cell = np.where(y[tried, t - 1] > 0, strata.p_after[k, t], strata.p[k, t]) if t else strata.p[k, t]
            np.add.at(successes, cell, freq[tried] * y[tried, t])
            np.add.at(failures, cell, freq[tried] * (strata.effort[k, t] - y[tried, t]))
        found = np.flatnonzero(program.rows.recovered >= 0)
        np.add.at(failures, strata.phi[stratum[found], last[found]], freq[found])
        np.add.at(successes, strata.r[stratum[found], last[found]], freq[found])


def _spells(program: Program) -> Records:
    """An ANIMAL for each row, alive for just as long as it is known to have been."""
    rows = program.rows
    caught = rows.y > 0
    seen, occasions = caught.any(axis=1), caught.shape[1]
    spells = np.zeros(len(caught), ANIMAL)
    spells["stratum"], spells["w"] = rows.stratum, seen
    spells["first"] = np.where(seen, caught.argmax(axis=1), -1)
    spells["last"] = np.where(seen, np.maximum(occasions - 1 - caught[:, ::-1].argmax(axis=1), rows.recovered), -1)
    spells["closed"] = (rows.lost > 0) | (rows.recovered >= 0)
    spells["entry"] = np.where(seen, spells["first"], occasions)
    spells["exit"] = np.where(seen, spells["last"], occasions)
    return spells
