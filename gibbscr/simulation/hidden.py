"""New histories from the hidden Markov model that a family declares."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gibbscr.families.compiling.hidden.algebra import Numbers
from gibbscr.families.compiling.hidden.model import DOT, Hidden, Values
from gibbscr.families.compiling.hidden.places import At
from gibbscr.families.declaring.process import ABSENT, DEAD, FOUND, ONE, WAITING, Entries, Expression
from gibbscr.families.occupancy import EMPTY
from gibbscr.formulas.columns import Index, Mask
from gibbscr.program import Cells, Floats, Rows
from gibbscr.simulation.histories import Replicate, loss_rates
from gibbscr.simulation.markov import Trellis, choose

_OUTSIDE = (WAITING, FOUND, DEAD, ABSENT, EMPTY)
_CHANGE, _START = -1, -2


class Step(NamedTuple):
    """One draw for each animal: of its first state, of its next, or of the event at a visit."""

    t: int
    visit: int  # or _CHANGE or _START
    entries: dict[int, dict[int, Expression]]  # by state, then by next state or by event


class Simulator:
    """What the likelihood takes as given is kept: first captures, or that each animal is caught."""

    def __init__(self, hidden: Hidden, cells: Cells) -> None:
        self.hidden, self.cells, self.process = hidden, cells, hidden.process
        self.study, self.rows = hidden.animals.study, hidden.animals.rows
        self.conditioning, self.place = self.study.traits.conditioning, hidden.process.states.index
        self.first: Index | None = hidden.events[np.arange(len(hidden.start)), self.study.first_visit[hidden.start]]
        """Each row's event at a first capture that is given. With None, it is equally likely in each visible state."""
        self.alive = np.array([*(own not in _OUTSIDE for own in self.process.states), False])
        self.names = np.array([*(own.removeprefix("state ") for own in self.process.states), ""], object)
        """For each state; and last, for an animal that is not followed."""
        self._steps = list(self._each_step())
        # Where fates are known, an animal that died would have been followed to the end.
        dead = (self.rows.recovered[:, None] >= 0) & (np.arange(self.study.steps) > self.rows.recovered[:, None])
        self._at_risk = (self.rows.y > 0) | dead | (self.conditioning != "release")

    def values(self, theta: Floats) -> Values:
        p = self.cells.at(theta)
        return Values(self.hidden, Numbers(p, 1 - p), {name: own.cells for name, own in self.hidden.sources.items()})

    def __call__(
        self,
        theta: Floats,
        rng: np.random.Generator,
        *,
        loss: float | Floats | None = None,
        copies: int = 1,
        everyone: bool = False,
    ) -> Replicate:
        """As `replicate`, with so many `copies` of each animal.

        With `everyone`, the rows of a likelihood that is conditional on capture are the whole population.
        """
        hidden, study, values = self.hidden, self.study, self.values(theta)
        row = np.repeat(np.arange(len(self.rows.freq)), self.rows.freq * copies)
        count, start, stratum = len(row), hidden.start[row], self.rows.stratum[row]
        weights = self._backward(values, everyone=everyone)
        removal = loss_rates(self.rows) if loss is None else np.broadcast_to(loss, study.steps)
        events = np.where(hidden.made[row].T, np.int8(0), np.int8(DOT))
        y, path = np.zeros((study.steps, count), np.uint8), np.full((study.steps, count), -1, np.int16)
        state, recovered = np.zeros(count, np.int16), np.full(count, -1, np.int32)
        marked, lost = np.zeros((2, count), bool)

        def draw(step: Step, active: Mask, weight: Floats | None) -> None:
            t, before = step.t, np.where(active, state, -1)
            for k, entries in step.entries.items():
                own = np.flatnonzero(before == k)
                outcome = np.full(len(own), next(iter(entries)))
                if len(entries) > 1 and len(own):
                    again = (marked[own] & (self.process.closure == "study")) | (y[t, own] > 0)
                    at = self._at(step, stratum[own], (y[t - 1, own] > 0) & (t > 0), again, marked[own])
                    chances = np.column_stack([values(v, at, within=step.visit == _CHANGE) for v in entries.values()])
                    if weight is not None:
                        chances *= np.where(marked[own, None], 1, _ahead(step, k, weight[row[own]]))
                    if step.visit == _START and study.first_given:
                        chances *= self._evidence(values, entries, at, row[own])
                    outcome = np.array(list(entries))[choose(chances, rng)]
                if step.visit < 0:
                    state[own] = outcome
                else:
                    events[step.visit, own] = outcome
                    y[t, own[outcome > 0]] += 1
                    marked[own[outcome > 0]] = True

        for t in range(study.steps):
            followed = (start <= t) & ~lost & (recovered < 0)
            for step, weight in zip(self._steps, weights[1:], strict=True):
                if step.t == t:
                    before = y[t] > 0
                    draw(step, followed & (~lost | self.process.whole_periods) & self._applies(step)[row], weight)
                    if removal[t] and step.visit >= 0:  # an animal is lost at its first capture of the occasion, or not
                        lost |= (y[t] > 0) & ~before & (rng.random(count) < removal[t])
            if study.first_given and len(new := np.flatnonzero(start == t)):
                visits = np.flatnonzero(hidden.occasion == t)
                events[np.ix_(visits, new)] = hidden.events[np.ix_(row[new], visits)].T
                if self.process.first is not None:
                    events[visits[0], new] = self._told(values, state[new], At(stratum[new], t), rng)
                y[t, new], marked[new] = self.rows.y[row[new], t], True
                lost[new] = (rng.random(len(new)) < removal[t]) & (self.conditioning != "release")
            path[t, followed] = state[followed]
            if FOUND in self.process.states:
                recovered[followed & (state == self.place(FOUND))] = t - 1
            if self.conditioning == "release" and t < study.occasions:
                lost |= (start < t) & (rng.random(count) < removal[t])
                events[t] = y[t] = followed & ~lost & (recovered < 0) & self._at_risk[row, t]
        removed = (lost & (self.conditioning != "release")).astype(np.uint8)
        rows = Rows(y.T.copy(), np.ones(count, np.int64), stratum, removed, recovered, self.rows.source[row])
        caught = None if weights[0] is None or everyone else weights[0][row, 0]
        return Replicate(rows, self.alive[path.T], events.T, path.T, caught)

    def trellis(self, values: Values, row: int) -> Trellis:
        """The chances along one history, from its start to its stop."""
        hidden, process, size = self.hidden, self.process, len(self.process.states)
        start, stop, stratum = hidden.start[row], hidden.stop[row], self.rows.stratum[row]
        events, caught = hidden.events[row], self.rows.y[row] > 0
        initial, transition = np.zeros(size), np.tile(np.eye(size), (self.study.steps, 1, 1))
        evidence = np.ones((self.study.steps, size))
        for step in (own for own in self._steps if own.t <= stop and self._applies(own)[row]):
            t, since = (
                step.t,
                0 if process.closure == "study" else self.study.first_visit[min(step.t, self.study.occasions - 1)],
            )
            at = self._at(
                step, stratum, int(t and caught[t - 1]), int((events[since : step.visit] > 0).any()), caught[:t].any()
            )
            chances = np.eye(size) if step.visit < 0 else np.eye(len(process.events))[[0] * size]
            for k, entries in step.entries.items():
                chances[k] = 0
                chances[k, list(entries)] = [values(own, at, within=step.visit == _CHANGE) for own in entries.values()]
            if step.visit == _START:
                initial = chances[0]
            elif step.visit == _CHANGE:
                transition[t] = transition[t] @ chances
            elif events[step.visit] != DOT:
                evidence[t] *= chances[:, events[step.visit]]
        if process.first is not None:
            event, at = process.events[events[start]], At(stratum, start)
            evidence[start] = [
                values(process.first[s, event], at) if (s, event) in process.first else 0 for s in process.states
            ]
        if FOUND in process.states:
            found = (np.arange(len(evidence)) == self.rows.recovered[row] + 1) & (self.rows.recovered[row] >= 0)
            evidence *= found[:, None] == (np.array(process.states) == FOUND)
        return Trellis(initial[None], transition[None, start + 1 : stop + 1], evidence[None, start : stop + 1])

    def _each_step(self) -> Iterator[Step]:
        hidden, process = self.hidden, self.process
        for t in range(self.study.steps):
            for stage in hidden.stages(t - 1) if t else ():
                yield Step(t, _CHANGE, self._by_state(stage))
            if (hidden.start == t).any():
                yield Step(t, _START, {0: {self.place(state): value for state, value in process.initial.items()}})
            seen = {self.place(state): hidden.emissions(state) for state, _ in process.observation}
            yield from (Step(t, j, seen) for j in np.flatnonzero(hidden.occasion == t).tolist() if seen)

    def _by_state(self, stage: Entries) -> dict[int, dict[int, Expression]]:
        entries: dict[int, dict[int, Expression]] = {}
        for (state, to), value in stage.items():
            if state != to or value != ONE:
                entries.setdefault(self.place(state), {})[self.place(to)] = value
        return entries

    def _applies(self, step: Step) -> Mask:
        """To which rows."""
        start, t = self.hidden.start, step.t
        if step.visit == _CHANGE:
            return np.asarray((start < t) & self._at_risk[:, t - 1])
        if step.visit == _START:
            return np.asarray(start == t)
        return np.asarray((start + self.study.first_given <= t) & self.hidden.made[:, step.visit])

    def _at(self, step: Step, stratum: Index, trap: Mask | int, recaptured: Mask | int, marked: Mask | bool) -> At:
        if step.visit < 0:
            return At(stratum, step.t - (step.visit == _CHANGE), marked=marked)
        return At(stratum, step.t, self.hidden.visit[step.visit], trap, recaptured)

    def _backward(self, values: Values, *, everyone: bool) -> list[Floats | None]:
        """(rows, states) before each step, and at the end: the chance that an unmarked animal is yet to be caught.

        Draws that are weighted by it are conditional on capture (Doob's h-transform). With `everyone` it is the
        weight of belonging to the population, since Pradel's transitions are weights and no probabilities.
        """
        if self.conditioning not in ("capture", "first period"):
            return [None] * (len(self._steps) + 1)
        last = [float(everyone and state != WAITING) for state in self.process.states]
        weights = [np.tile(last, (len(self.rows.freq), 1))]
        for step in reversed(self._steps):
            within = (self.hidden.start == step.t) | (self.conditioning == "capture")
            own, after = np.flatnonzero(self._applies(step) & within), weights[-1]
            at, before = self._at(step, self.rows.stratum[own], 0, 0, marked=False), after.copy()
            for k, entries in step.entries.items():
                chances = np.column_stack([values(v, at, within=step.visit == _CHANGE) for v in entries.values()])
                before[own, k] = (chances * _ahead(step, k, after[own])).sum(axis=1)
            weights.append(before)
        return [*reversed(weights)]

    def _evidence(self, values: Values, states: dict[int, Expression], at: At, row: Index) -> Floats:
        """(animals, states) whether a state suits the first capture. It does, where the model explains the event."""
        process = self.process
        if process.first is None or any(value != ONE for value in process.initial.values()):
            return np.ones(1)
        if self.first is None:
            later = At(at.stratum[:, None], self.hidden.occasion, trap=1)
            return np.column_stack(
                [(values(self.hidden.emissions(process.states[k])[0], later) < 1 - 1e-9).any(axis=1) for k in states]
            )
        told = {self.place(state): process.events.index(event) for state, event in process.first}
        return np.asarray(self.first[row, None] == [told[k] for k in states], float)

    def _told(self, values: Values, state: Index, at: At, rng: np.random.Generator) -> Index:
        """The event at the first capture."""
        chances = np.zeros((len(state), len(self.process.events)))
        for (own, event), value in self.process.at_first_capture().items():
            chances[:, self.process.events.index(event)] += values(value, at) * (state == self.place(own))
        return choose(chances, rng)


def _ahead(step: Step, state: int, weights: Floats) -> Floats:
    """(animals, outcomes) the weight of what follows each outcome of a step."""
    outcomes = np.array(list(step.entries[state]))
    return weights[:, outcomes] if step.visit < 0 else np.where(outcomes > 0, 1.0, weights[:, state, None])
