"""The steps in which a hidden Markov model is simulated, with the chances of each as one table."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gibbscr.families.compiling.hidden.model import Values
from gibbscr.families.compiling.hidden.places import At
from gibbscr.families.declaring.process import Expression
from gibbscr.formulas.columns import Index
from gibbscr.program import Floats

CHANGE, START = -1, -2


@dataclass(frozen=True, eq=False)
class Step:
    """One draw for each animal: of its first state, of its next, or of the event at a visit."""

    t: int
    visit: int  # or CHANGE or START
    entries: dict[int, dict[int, Expression]]  # by state, then by next state or by event
    states: int

    @cached_property
    def choices(self) -> Index:
        """The number of outcomes from each state. It is 0 for a state that this step leaves alone."""
        return np.array([len(self.entries.get(state, ())) for state in range(self.states)])

    @cached_property
    def outcomes(self) -> Index:
        """(states, most choices) the next states or the events, followed by zeros."""
        outcomes = np.zeros((self.states, max(self.choices.max(), 1)), np.int16)
        for state, entries in self.entries.items():
            outcomes[state, : len(entries)] = list(entries)
        return outcomes

    def chances(self, values: Values, at: At) -> Floats:
        """(places, states, most choices) those of `outcomes`, where there is a choice. `at` holds columns."""
        chances = np.zeros((len(at.stratum), *self.outcomes.shape))
        for expression, states, columns in self._alike:
            chances[:, states, columns] = values(expression, at, within=self.visit == CHANGE)
        return chances

    @cached_property
    def _alike(self) -> list[tuple[Expression, Index, Index]]:
        """Entries that differ only in their levels, such as all the moves between states, are evaluated together."""
        groups: dict[Hashable, list[tuple[Expression, int, int]]] = {}
        for state, entries in self.entries.items():
            for column, expression in enumerate(entries.values() if len(entries) > 1 else ()):
                groups.setdefault(_form(expression), []).append((expression, state, column))
        unzipped = (zip(*group, strict=True) for group in groups.values())
        return [(_stacked(alike), np.array(states), np.array(columns)) for alike, states, columns in unzipped]


def _form(expression: Expression) -> Hashable:
    """All of an expression but its levels."""
    variables = tuple(variable for variable, _ in expression.at)
    return expression.op, expression.name, variables, tuple(map(_form, expression.args))


def _stacked(alike: Sequence[Expression]) -> Expression:
    """Expressions of one form as a single one, with a tuple of their levels in place of each level."""
    first = alike[0]
    at: Any = tuple((variable, tuple(each.at[k][1] for each in alike)) for k, (variable, _) in enumerate(first.at))
    args = tuple(_stacked([each.args[k] for each in alike]) for k in range(len(first.args)))
    return replace(first, at=at, args=args)
