"""The histories of a program, reduced to their sufficient statistics."""

from dataclasses import dataclass

import numpy as np

from gibbscr.engine.layouts import ANIMAL, STRATUM, VISIT, Indices, Mask, Records, starts
from gibbscr.program import NEVER, Program, Strata
from gibbscr.program.kinds import ENTRY_FORMS


@dataclass(frozen=True)
class AnimalIndex:
    """Some animals, listed by stratum. Stratum k has the animals order[start[k]:start[k + 1]]."""

    animals: Records
    order: Indices
    start: Indices

    @classmethod
    def of(cls, animals: Records, strata: int) -> "AnimalIndex":
        stratum = animals["stratum"]
        order = np.argsort(stratum, kind="stable").astype(np.int64)
        return cls(animals, order, starts(np.bincount(stratum, minlength=strata)))


class SpellTables:
    """Read-only, and shared by all chains. The program must have been checked.

    csrc/latent/spell/spells.pxi explains the fields of `rows`, `visits` and `strata`.
    """

    def __init__(self, program: Program) -> None:
        strata, populations = program.strata, program.populations
        self.occasions = strata.p.shape[1]
        self.entry_form = ENTRY_FORMS.index(populations.form)
        self.has_entry = populations.form != "none"
        self.has_trap_response = bool((strata.p != strata.p_after).any())
        self.has_recoveries = bool((strata.r != NEVER).any())

        self.psi = np.ascontiguousarray(populations.psi, np.int32)
        self.entry = np.ascontiguousarray(populations.entry, np.int32).reshape(len(self.psi), self.occasions)

        self.rows = _known_spells(program)
        self.rows_by_stratum = AnimalIndex.of(self.rows, len(strata.p)).order
        self.y = np.ascontiguousarray(program.rows.y, np.uint8)
        self.recovered = np.ascontiguousarray(program.rows.recovered, np.int32)
        self.sizes = np.bincount(strata.population[self.rows["stratum"]], program.rows.freq, max(len(self.psi), 1))
        """The number of animals in each population, with the augmented ones. CJS counts as one population."""

        self.visits = self._visits(program)
        self.strata = self._strata(program)

        self.known_successes = np.zeros(len(program.cells.offset))
        self.known_failures = np.zeros(len(program.cells.offset))
        self.known_alive = np.zeros((len(self.sizes), self.occasions))
        self._count_known(program)

    def _visits(self, program: Program) -> Records:
        """The cells of each stratum, and where its histories begin and end. The unknown states depend on no more."""
        strata, rows, frequency = program.strata, self.rows, program.rows.freq
        visits = np.zeros(strata.p.shape, VISIT)
        visits["phi"][:, :-1], visits["r"][:, :-1] = strata.phi, strata.r
        visits["p"], visits["p_after"], visits["effort"] = strata.p, strata.p_after, strata.effort
        seen = rows["first"] >= 0
        np.add.at(visits["first_caught"], (rows["stratum"][seen], rows["first"][seen]), frequency[seen])
        released = seen & (rows["closed"] == 0)
        np.add.at(visits["last_released"], (rows["stratum"][released], rows["last"][released]), frequency[released])
        return visits

    def _strata(self, program: Program) -> Records:
        strata = np.zeros(len(self.visits), STRATUM)
        strata["population"] = program.strata.population
        unseen = self.rows["first"] < 0
        np.add.at(strata["unseen"], self.rows["stratum"][unseen], program.rows.freq[unseen])
        strata["releases_start"] = _first_true(self.visits["last_released"] > 0, otherwise=self.occasions - 1)
        strata["captures_stop"] = _last_true(self.visits["first_caught"] > 0) + 1
        strata["start"] = 0 if self.has_entry else strata["releases_start"]
        return strata

    def _count_known(self, program: Program) -> None:
        """Count the successes and failures between each animal's first and last sign of life."""
        strata, y, frequency = program.strata, self.y, program.rows.freq.astype(np.float64)
        stratum, first, last = (np.ascontiguousarray(self.rows[name]) for name in ("stratum", "first", "last"))
        successes, failures = self.known_successes, self.known_failures
        for t in range(self.occasions):
            alive = np.flatnonzero((first <= t) & (t <= last))
            self.known_alive[:, t] = np.bincount(strata.population[stratum[alive]], frequency[alive], len(self.sizes))
            survived = alive[first[alive] < t]
            if t > 0:
                np.add.at(successes, strata.phi[stratum[survived], t - 1], frequency[survived])
            at_risk = alive if self.has_entry else survived  # CJS conditions on the first capture
            cell = capture_cells(strata, stratum[at_risk], t, was_caught=y[at_risk, t - 1] > 0)
            captures, effort = y[at_risk, t], strata.effort[stratum[at_risk], t]
            np.add.at(successes, cell, frequency[at_risk] * captures)
            np.add.at(failures, cell, frequency[at_risk] * (effort - captures))

        # An animal that was found dead failed to survive its last interval, and was reported.
        found = np.flatnonzero(self.recovered >= 0)
        np.add.at(failures, strata.phi[stratum[found], last[found]], frequency[found])
        np.add.at(successes, strata.r[stratum[found], last[found]], frequency[found])


def capture_cells(strata: Strata, stratum: Indices, t: int, was_caught: Mask) -> Indices:
    """The cell of capture on occasion t for each of some animals. `was_caught` is about the occasion before, if any."""
    if t == 0:
        return strata.p[stratum, t]
    return np.where(was_caught, strata.p_after[stratum, t], strata.p[stratum, t])


def _known_spells(program: Program) -> Records:
    """An ANIMAL for each row, alive for just as long as it is known to have been."""
    rows = program.rows
    caught = rows.y > 0
    seen, occasions = caught.any(axis=1), caught.shape[1]
    spells = np.zeros(len(caught), ANIMAL)
    spells["stratum"], spells["w"] = rows.stratum, seen
    spells["first"] = _first_true(caught, otherwise=-1)
    spells["last"] = np.where(seen, np.maximum(_last_true(caught), rows.recovered), -1)
    spells["closed"] = (rows.lost > 0) | (rows.recovered >= 0)
    spells["entry"] = np.where(seen, spells["first"], occasions)
    spells["exit"] = np.where(seen, spells["last"], occasions)
    return spells


def _first_true(table: Mask, otherwise: int) -> Indices:
    """The first column of each row that is true."""
    return np.where(table.any(axis=1), table.argmax(axis=1), otherwise)


def _last_true(table: Mask) -> Indices:
    """The last column of each row that is true, or -1."""
    columns = table.shape[1]
    return columns - 1 - _first_true(table[:, ::-1], otherwise=columns)
