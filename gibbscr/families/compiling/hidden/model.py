"""A family's hidden Markov model, bound to its data and its formulas."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gibbscr.families.compiling.animals import Animals
from gibbscr.families.compiling.hidden.algebra import Algebra
from gibbscr.families.compiling.hidden.places import At
from gibbscr.families.compiling.hidden.sources import Source
from gibbscr.families.declaring.process import MISSED, ONE, Expression, Process
from gibbscr.formulas.columns import Index, Mask

DOT = -1
"""The event at a visit that was not made."""


class Hidden:
    """R rows over J visits. An occasion is one visit, or in a robust design several."""

    def __init__(self, animals: Animals, process: Process, sources: Mapping[str, Source]) -> None:
        self.animals, self.process, self.sources = animals, process, sources
        study, rows = animals.study, animals.rows
        data, real = study.data, rows.source >= 0
        self.occasion: Index = data.period
        """(J,) the occasion of each visit."""
        self.visit: Index = np.arange(len(self.occasion)) - study.first_visit[self.occasion]
        """(J,) its place within the occasion."""
        seen = data.visit_y if process.first is None or data.state is None else data.state
        events = seen[animals.source].astype(np.int16) * real[:, None]
        self.made: Mask = data.visit_effort[animals.source] > 0
        """(R, J) whether the visit was made, even if the animal had been lost by then."""
        exposed = self.made if process.whole_periods else data.visit_exposure[animals.source] > 0
        self.events: Index = np.where(np.where(real[:, None], exposed, self.made), events, DOT)
        """(R, J) positions in `process.events`, or DOT."""
        self.start: Index = animals.start
        """(R,) the first occasion that is modelled."""
        last = study.steps - 1 - np.argmax(rows.y[:, ::-1] > 0, axis=1)
        self.stop: Index = np.where(rows.recovered >= 0, rows.recovered + 1, np.where(rows.lost, last, study.steps - 1))
        """(R,) the last, which a loss or a recovery brings forward."""

    def emissions(self, state: str) -> dict[int, Expression]:
        """The events that can befall an animal in this state, by their positions."""
        process = self.process
        own = {event: value for (source, event), value in process.observation.items() if source == state}
        return {process.events.index(event): value for event, value in (own or {MISSED: ONE}).items()}

    def stages(self, t: int) -> list[dict[tuple[str, str], Expression]]:
        """Those of the interval that starts at occasion t."""
        return self.process.stages()[: 1 if t == self.animals.study.occasions - 1 else None]


class Values:
    """Evaluates expressions, with each probability made of the given cells."""

    def __init__(self, hidden: Hidden, algebra: Algebra, cells: Mapping[str, Index]) -> None:
        self.hidden, self.algebra, self.cells = hidden, algebra, cells
        self._tables: dict[str, tuple[Any, Any]] = {}

    def __call__(self, value: Expression, at: At, *, within: bool = False) -> Any:
        """`within` an interval, a probability of an occasion is that of the occasion which ends it."""
        algebra = self.algebra
        leaf = value.args[0] if value.op == "complement" else value
        if leaf.op == "probability":
            source, (values, complements) = self.hidden.sources[leaf.name], self.table(leaf.name)
            points = source.find(at._replace(t=at.t + 1) if within and source.own.timing == "occasion" else at, leaf.at)
            points = np.where(at.marked, points, -1) if source.own.marked else points
            if leaf is value:
                return values[points]
            return algebra.complement(values[points]) if complements is None else complements[points]
        args = [self(arg, at, within=within) for arg in value.args]
        if value.op == "^":
            return algebra.power(args[0], algebra.constant(self.hidden.animals.study.data.intervals[at.t]))
        if value.op == "one":
            return algebra.constant(np.ones(np.broadcast(*at).shape))
        methods = {"complement": "complement", "+": "either", "*": "multiply", "-": "subtract", "/": "divide"}
        return getattr(algebra, methods[value.op])(*args)

    def table(self, name: str) -> tuple[Any, Any]:
        """A probability and its complement at each point. The last entry, 0, serves where the model has no point."""
        if name not in self._tables:
            values, complements = self.hidden.sources[name].values(self.algebra, self.cells[name])
            zero, one = self.algebra.constant(np.arange(2.0))
            self._tables[name] = np.append(values, zero), None if complements is None else np.append(complements, one)
        return self._tables[name]
