"""What is learnt of the posterior before a run: its modes, where chains start, and what a user must be told."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gibbscr.engine.layouts import Array
from gibbscr.engine.modes import Mode, Search
from gibbscr.engine.starting import starting_values
from gibbscr.engine.tables import Tables
from gibbscr.engine.updates.plan import Plan

_NOTABLE = 0.01  # the mass of a second mode that a user is told of
_ATTEMPTS = 60  # to find a start at which the data are possible


class Survey:
    def __init__(self, plan: Plan, tables: Tables) -> None:
        self.plan, self.tables = plan, tables

    @cached_property
    def search(self) -> Search:
        return Search(self.plan, self.tables)

    @cached_property
    def modes(self) -> list[Mode]:
        return self.search.modes() if len(self.plan.coordinates.members) else []

    def starts(self, rng: np.random.Generator, chain: int, near_mode: bool) -> Iterator[Array]:
        """Values of theta for the chain of this number to try, until the data are possible at one."""
        modes = self.modes if near_mode else []
        for attempt in range(_ATTEMPTS):
            if modes and attempt < _ATTEMPTS // 2:
                masses = np.array([mode.mass for mode in modes])
                yield self.search.near(modes[rng.choice(len(modes), p=masses / masses.sum())], rng)
            else:
                yield starting_values(self.plan, self.tables, rng, 2 * attempt, attempt % (_ATTEMPTS // 2))

    def warnings(self) -> tuple[str, ...]:
        """Of a second mode that matters."""
        modes = [mode for mode in self.modes if mode.mass >= _NOTABLE]
        if len(modes) < 2:
            return ()
        first, second, own = modes[0], modes[1], self.plan.coordinates
        sds = np.sqrt((first.factor**2).sum(axis=1))
        j = own.members[np.argmax(np.abs(first.centre - second.centre)[: own.dense] / sds) if own.dense else 0]
        term = next(term.name for term in self.plan.program.terms if term.start <= j < term.stop)
        label = self.plan.program.parameters.labels[j]
        name = term if label in ("", term) else label if label.startswith(f"{term}[") else f"{term}[{label}]"
        return (
            f"The posterior has {len(modes)} modes, so the data support more than one explanation, and a mean may lie "
            f"between them. The second holds about {second.mass:.0%} of the probability: there {name} is "
            f"{second.theta[j]:.3g}, against {first.theta[j]:.3g} in the first. Look at the densities and the traces "
            "before you report an estimate.",
        )
