"""New histories from the hidden Markov model that a family declares."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gibbscr.families.compiling.hidden.algebra import Numbers
from gibbscr.families.compiling.hidden.model import DOT, Hidden, Values
from gibbscr.families.compiling.hidden.places import At
from gibbscr.families.declaring.process import ABSENT, DEAD, FOUND, ONE, WAITING, Entries, Expression
from gibbscr.families.occupancy import EMPTY
from gibbscr.formulas.columns import Index, Mask
from gibbscr.program import Cells, Floats, Rows
from gibbscr.simulation.histories import Replicate, loss_rates
from gibbscr.simulation.markov import Trellis, choose, choose_in_rows
from gibbscr.simulation.steps import CHANGE, START, Step

_OUTSIDE = (WAITING, FOUND, DEAD, ABSENT, EMPTY)
_PASTS = (2, 2, 2)  # an animal was caught last time or not, is caught again or not, and is marked or not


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
        state, recovered = np.zeros(count, np.intp), np.full(count, -1, np.int32)
        marked, lost = np.zeros((2, count), bool)

        def choose_columns(step: Step, who: Index, weight: Floats | None) -> Index:
            """For these animals, which all have a choice, the places of their outcomes among those of their states."""
            t, before = step.t, state[who]
            trap = (y[t - 1][who] > 0) & (t > 0)
            again = (marked[who] & (self.process.closure == "study")) | (y[t][who] > 0)
            # Animals with the same stratum and the same past share their chances.
            shape = (len(hidden.animals.row), *_PASTS)
            kind = 8 * stratum[who] + 4 * trap + 2 * again + marked[who]  # the place in an array of that shape
            is_present = np.bincount(kind) > 0
            table = step.chances(values, self._at(step, *np.unravel_index(np.flatnonzero(is_present)[:, None], shape)))
            place = (np.cumsum(is_present) - 1)[kind]
            if weight is None and not (step.visit == START and study.first_given):
                columns = choose_in_rows(table.reshape(-1, table.shape[2]), place * step.states + before, rng)
                return np.minimum(columns, step.choices[before] - 1)
            chances = table[place, before]
            if weight is not None:
                ahead = _ahead(step, before, weight[row[who]])
                chances *= np.where(marked[who, None], 1, ahead)
            if step.visit == START and study.first_given:
                at = self._at(step, stratum[who], trap, again, marked[who])
                chances *= self._evidence(values, step.entries[0], at, row[who])
            return np.minimum(choose(chances, rng), step.choices[before] - 1)

        def draw(step: Step, active: Mask, weight: Floats | None) -> None:
            who = np.flatnonzero(active & (step.choices > 0)[state])
            who = who[np.argsort(state[who].astype(np.int16), kind="stable")]  # short integers are sorted quickest
            columns, has_choice = np.zeros(len(who), np.intp), (step.choices > 1)[state[who]]
            if has_choice.any():
                columns[has_choice] = choose_columns(step, who[has_choice], weight)
            outcome = step.outcomes[state[who], columns]
            if step.visit < 0:
                state[who] = outcome
            else:
                events[step.visit][who] = outcome
                caught = who[outcome > 0]
                y[step.t][caught] += 1
                marked[caught] = True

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
            np.copyto(path[t], state, where=followed)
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
                chances[k, list(entries)] = [values(own, at, within=step.visit == CHANGE) for own in entries.values()]
            if step.visit == START:
                initial = chances[0]
            elif step.visit == CHANGE:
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
        hidden, process, states = self.hidden, self.process, len(self.process.states)
        for t in range(self.study.steps):
            for stage in hidden.stages(t - 1) if t else ():
                yield Step(t, CHANGE, self._by_state(stage), states)
            if (hidden.start == t).any():
                yield Step(
                    t, START, {0: {self.place(state): value for state, value in process.initial.items()}}, states
                )
            seen = {self.place(state): hidden.emissions(state) for state, _ in process.observation}
            yield from (Step(t, j, seen, states) for j in np.flatnonzero(hidden.occasion == t).tolist() if seen)

    def _by_state(self, stage: Entries) -> dict[int, dict[int, Expression]]:
        entries: dict[int, dict[int, Expression]] = {}
        for (state, to), value in stage.items():
            if state != to or value != ONE:
                entries.setdefault(self.place(state), {})[self.place(to)] = value
        return entries

    def _applies(self, step: Step) -> Mask:
        """To which rows."""
        start, t = self.hidden.start, step.t
        if step.visit == CHANGE:
            return np.asarray((start < t) & self._at_risk[:, t - 1])
        if step.visit == START:
            return np.asarray(start == t)
        return np.asarray((start + self.study.first_given <= t) & self.hidden.made[:, step.visit])

    def _at(self, step: Step, stratum: Index, trap: Any, recaptured: Any, marked: Any) -> At:
        if step.visit < 0:
            return At(stratum, step.t - (step.visit == CHANGE), marked=marked)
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
                chances = np.column_stack([values(v, at, within=step.visit == CHANGE) for v in entries.values()])
                ahead = _ahead(step, np.full(len(own), k), after[own])[:, : len(entries)]
                before[own, k] = (chances * ahead).sum(axis=1)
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
        chances = np.zeros((len(self.process.events), len(state)))
        for (source, event), value in self.process.at_first_capture().items():
            chance = 1 if value == ONE else values(value, at)
            chances[self.process.events.index(event)] += chance * (state == self.place(source))
        return choose_in_rows(chances.T, np.arange(len(state)), rng)


def _ahead(step: Step, states: Index, weights: Floats) -> Floats:
    """(animals, most choices) the weight of what follows each outcome of a step, for animals in these states."""
    outcomes, animals = step.outcomes[states], np.arange(len(states))[:, None]
    if step.visit < 0:
        return np.asarray(weights[animals, outcomes])
    return np.where(outcomes > 0, 1.0, weights[animals, states[:, None]])
