"""Possible starting values for latent states that are sampled, of which there may be many thousands."""

from dataclasses import replace
from itertools import cycle

import numpy as np

from gibbscr.bugs.algebra.arrays import Floats
from gibbscr.bugs.structure.roles import MOST_VALUES
from gibbscr.engine.plain import Repairer
from gibbscr.program import Program, Role

_RANDOM_SHARES = (0, 0.03, 0.06, 0.1)  # of the states; one for each chain of a default run
_COMMON_VALUES = (1, 0, 2, 3, 4, 10, 100, 1000)  # tried for all the elements of a variable at once; 1 is often "alive"
_PASSES = 2  # over the variables, since the best value of one may depend on another's
_ATTEMPTS = 10  # on each impossible factor, in one round of repair
_PATIENCE = 150  # rounds without a new best, after which the search gives up
_WIDEST_REACH = 1e4  # of a step in a count or a continuous parameter, which grows to this as patience runs out


def possible_states(program: Program, guesses: Floats) -> Floats:
    """Rows of guesses, in which the states have values that together are possible, as far as any were found.

    A search begins with each state at its least value, which in most code means "not entered" or "not alive". From the
    opposite start, in which every row is a real animal, a chain may take very long to come back. In all but the first
    search some states are then drawn at random, so that the chains start apart. All is seeded, and part of the model.
    """
    search, guesses = _Search(program), np.atleast_2d(guesses)
    rows = guesses[np.arange(max(len(_RANDOM_SHARES), len(guesses))) % len(guesses)]
    for number, (row, share) in enumerate(zip(rows, cycle(_RANDOM_SHARES), strict=False)):
        found = search.from_least_states(row, share) or search.from_common_values(row)
        row[search.states] = search.theta[search.states]
        if not found:
            return rows[: number or 1]
    return rows


def possible_point(program: Program, guesses: Floats) -> Floats | None:
    """A whole theta at which every factor is possible, or None. It mends one factor at a time, and so serves unknowns
    that are held between close limits.
    """
    search = _Search(program)
    return search.theta.copy() if search.from_common_values(guesses) else None


def with_starts(program: Program, starts: Floats) -> Program:
    """The same program, whose chains start from these rows of theta."""
    assert program.circuit is not None
    rows = np.array(starts, np.float64, order="C").reshape(-1, program.size)
    return replace(program, circuit=replace(program.circuit, starts=rows))


class _Search:
    def __init__(self, program: Program) -> None:
        self.terms, self.rng = program.terms, np.random.default_rng(0)
        self.repairer = Repairer(program, np.random.SeedSequence(0))
        self.theta = self.repairer.theta
        self.lower, self.upper = program.parameters.lower, program.parameters.upper
        self.discrete = program.roles == Role.DISCRETE
        self.states = self.discrete & (self.upper - self.lower <= MOST_VALUES)

    def from_least_states(self, guesses: Floats, random_share: float) -> bool:
        self._begin_at(guesses)
        unguessed = self.states & np.isnan(guesses)
        self.theta[unguessed] = self.lower[unguessed] + 0.5
        drawn = unguessed & (self.rng.random(len(guesses)) < random_share)
        self.theta[drawn] = np.round(self.rng.uniform(self.lower[drawn], self.upper[drawn]))
        return self._repair()

    def from_common_values(self, guesses: Floats) -> bool:
        """Give each discrete variable in turn the one value that leaves the fewest factors impossible."""
        self._begin_at(guesses)
        for term in [term for term in self.terms if term.role == Role.DISCRETE] * _PASSES:
            members = term.start + np.flatnonzero(np.isnan(guesses[term.start : term.stop]))
            tried = np.clip(np.array(_COMMON_VALUES)[:, None], self.lower[members] + 0.5, self.upper[members] - 0.5)
            faults = []
            for values in tried:
                self.theta[members] = values
                faults.append(len(self.repairer.impossible()))
            self.theta[members] = tried[np.argmin(faults)]
        return self._repair()

    def _begin_at(self, guesses: Floats) -> None:
        """What has no guess begins at 0, or else a little inside its bounds."""
        point = np.nan_to_num(guesses)
        inset = np.minimum(self.upper - self.lower, 2) / 2
        inside = np.select([point <= self.lower, point >= self.upper], [self.lower + inset, self.upper - inset], point)
        self.theta[:] = np.where(self.discrete, np.clip(np.rint(point), self.lower + 0.5, self.upper - 0.5), inside)

    def _repair(self) -> bool:
        """Returns whether it succeeded. If not, it leaves theta at the best point that it came to."""
        fewest, best, waited = np.inf, self.theta.copy(), 0
        while len(impossible := self.repairer.impossible()):
            waited += 1
            if len(impossible) < fewest:
                fewest, best, waited = len(impossible), self.theta.copy(), 0
            if waited == _PATIENCE:
                self.theta[:] = best
                return False
            self.repairer.mend(impossible, _ATTEMPTS, 2 * _WIDEST_REACH ** (waited / _PATIENCE))
        return True
