"""The likelihood of each history as a circuit, by the backward algorithm (Zucchini et al. 2016), for all rows at once.

Wherever only one state is possible, the history is cut there. So its pieces are shared with other histories, as
the cells of an m-array are.
"""

from collections.abc import Iterator
from math import lgamma
from typing import NamedTuple

import numpy as np

from gibbscr.activity import doing
from gibbscr.errors import ModelError
from gibbscr.families.compiling.hidden.model import DOT, Hidden, Values
from gibbscr.families.compiling.hidden.places import At
from gibbscr.families.compiling.possible import impossible
from gibbscr.families.declaring.process import FOUND, Expression
from gibbscr.formulas.columns import Index, Mask
from gibbscr.program.circuit import ONE, ZERO, Op
from gibbscr.program.circuit_builder import CircuitBuilder
from gibbscr.program.circuit_nodes import Nodes

_TINY = 1e-300  # keeps the log of a chance finite, where every animal is caught


class Layer(NamedTuple):
    """One matrix of the product that is the likelihood. Each entry, by (from, to), has a node for each row."""

    t: int
    entries: dict[tuple[int, int], Nodes]


class Histories:
    def __init__(self, hidden: Hidden, circuit: CircuitBuilder) -> None:
        self.hidden, self.circuit, self.process = hidden, circuit, hidden.process
        self.values = Values(hidden, circuit, {name: source.cells for name, source in hidden.sources.items()})
        self.study, self.rows = hidden.animals.study, hidden.animals.rows
        self.size, self.place = len(self.rows.freq), hidden.process.states.index
        self.caught = self.rows.y > 0
        self.marked = np.cumsum(self.caught, axis=1) > 0

    @doing("summing out the states")
    def add_likelihood(self, fixes: str) -> None:
        """`fixes` names the fixed cells, for the message about a history that is impossible."""
        layers, unit = list(self._layers()), np.arange(self.size)
        self.circuit.add_rows(self._backward(layers, self._forward(layers, fixes)), self.rows.freq, unit)
        conditioning = self.study.traits.conditioning
        if conditioning == "capture":
            self.circuit.add_rows(self.ever_caught(), -self.rows.freq, unit)
        elif conditioning == "first period":
            chance = np.zeros(self.size, np.int32)
            for t in np.unique(self.hidden.start).tolist():
                rows = np.flatnonzero(self.hidden.start == t)
                chance[rows] = self.caught_in(t, rows)
            self.circuit.add_rows(chance, -self.rows.freq, unit)

    def add_sizes(self, places: Index) -> Nodes:
        """Make the likelihood MARK's, N! / f0! * P(never caught) ** f0 * the histories, and return each group's N.

        Theta has each log f0 at these places. An open population's also divides by the factorial of the number
        first caught on each occasion (Schwarz and Arnason 1996). A row's own part is its expected frequency.
        """
        circuit, rows, animals = self.circuit, self.rows, self.hidden.animals
        group = animals.population[rows.stratum]
        caught, unseen = circuit.constant(np.bincount(group, rows.freq)), circuit.apply(Op.EXP, circuit.theta(places))
        sizes = circuit.add(caught, unseen)
        never = circuit.subtract(ONE, self.ever_caught()[np.unique(group, return_index=True)[1]])
        circuit.add_terms(circuit.apply(Op.XLOGY, unseen, circuit.apply(Op.MAXIMUM, never, circuit.constant(_TINY))))
        factorials = circuit.apply(Op.LGAMMA, circuit.add(np.stack([sizes, unseen]), ONE))
        circuit.add_terms(circuit.subtract(circuit.subtract(*factorials), circuit.apply(Op.XLOGY, caught, sizes)))
        circuit.add_rows(sizes[group], rows.freq, np.arange(self.size))
        if self.study.traits.dynamic:
            cohorts = np.bincount(group * self.study.steps + self.caught.argmax(axis=1), rows.freq)
            circuit.add_terms(circuit.constant(-sum(lgamma(count + 1) for count in cohorts)))
        return sizes

    def slot(self, count: str, population: Index, t: Index | int) -> Index:
        """Where the circuit tallies the animals of one of the process's counts."""
        names = list(self.process.counts)
        return (population * self.study.occasions + t) * len(names) + names.index(count)

    def ever_caught(self) -> Nodes:
        """For each row, the chance of any capture. It is a sum over the first, since 1 - P(never) loses digits."""
        circuit, rows = self.circuit, np.arange(self.size)
        waiting, total = self._initial(0, rows), np.zeros(self.size, np.int32)
        for t in range(self.study.occasions):
            for stage in self.hidden.stages(t - 1) if t else ():
                moved = np.zeros_like(waiting)
                for (state, to), value in stage.items():
                    chance = self.values(value, At(self.rows.stratum, t - 1, marked=False), within=True)
                    step = circuit.multiply(waiting[self.place(state)], chance)
                    moved[self.place(to)] = circuit.add(moved[self.place(to)], step)
                waiting = moved
            total = circuit.add(total, self._first_caught(t, rows, waiting, 0))
        return total

    def caught_in(self, t: int, rows: Index) -> Nodes:
        """The chance of any capture in an occasion, for animals that are there to be caught."""
        return self._first_caught(t, rows, self._initial(t, rows), self._trap(t)[rows])

    def _initial(self, t: int, rows: Index) -> Nodes:
        nodes = np.zeros((len(self.process.states), len(rows)), np.int32)
        for state, value in self.process.initial.items():
            nodes[self.place(state)] = self.values(value, At(self.rows.stratum[rows], t))
        return nodes

    def _first_caught(self, t: int, rows: Index, waiting: Nodes, trap: Mask | int) -> Nodes:
        """The weight of a first capture in this occasion. `waiting`, by state, becomes that of being missed."""
        hidden, circuit, total = self.hidden, self.circuit, np.zeros(len(rows), np.int32)
        for k, state in enumerate(self.process.states):
            # Going back through the visits, an animal is caught on this one, or missed and caught on a later one.
            caught_from_now, always_missed = np.zeros(len(rows), np.int32), np.full(len(rows), ONE, np.int32)
            for j in np.flatnonzero(hidden.occasion == t)[::-1]:
                made, at = hidden.made[rows, j], At(self.rows.stratum[rows], t, hidden.visit[j], trap)
                chances = {code: self.values(value, at) for code, value in hidden.emissions(state).items()}
                missed = np.where(made, chances.pop(0, ZERO), ONE)
                caught_from_now = circuit.multiply(missed, caught_from_now)
                for chance in chances.values():
                    caught_from_now = circuit.add(caught_from_now, chance * made)
                always_missed = circuit.multiply(always_missed, missed)
            total = circuit.add(total, circuit.multiply(waiting[k], caught_from_now))
            waiting[k] = circuit.multiply(waiting[k], always_missed)
        return total

    def _trap(self, t: int) -> Mask:
        return self.caught[:, t - 1] if t else np.zeros(self.size, bool)

    def _layers(self) -> Iterator[Layer]:
        """A row stays in state 0 until it starts, and in its last state after it stops."""
        hidden = self.hidden
        for t in range(self.study.steps):
            if t:
                moving = (hidden.start < t) & (t <= hidden.stop)
                if self.study.traits.conditioning == "release":
                    moving &= self.caught[:, t - 1]
                at = At(self.rows.stratum[moving], t - 1, marked=self.marked[moving, t - 1])
                for stage in hidden.stages(t - 1):
                    entries = {(self.place(a), self.place(b)): v for (a, b), v in stage.items()}
                    yield self._layer(t, moving, {key: self.values(v, at, within=True) for key, v in entries.items()})
            if (starting := hidden.start == t).any():
                initial = self._initial(t, np.flatnonzero(starting))
                yield self._layer(t, starting, {(0, k): nodes for k, nodes in enumerate(initial)})
            followed = (hidden.start <= t) & (t <= hidden.stop)
            yield self._layer(
                t, followed, {(k, k): own for k, own in enumerate(self._seen(t, np.flatnonzero(followed)))}
            )

    def _layer(self, t: int, chosen: Mask, entries: dict[tuple[int, int], Nodes]) -> Layer:
        """The other rows keep their states."""
        whole = {(k, k): (~chosen).astype(np.int32) for k in range(len(self.process.states))}
        for key, nodes in entries.items():
            whole.setdefault(key, np.zeros(self.size, np.int32))[chosen] = nodes
        return Layer(t, whole)

    def _seen(self, t: int, rows: Index) -> Nodes:
        """For each state, the chance of what was recorded of these rows on an occasion."""
        hidden, process, circuit, stratum = self.hidden, self.process, self.circuit, self.rows.stratum[rows]
        found = (self.rows.recovered[rows] == t - 1) & (t > 0)
        nodes = np.array([found == (state == FOUND) for state in process.states], np.int32)
        if t == self.study.occasions:
            return nodes
        given = (hidden.start[rows] == t) & bool(self.study.first_given)
        recaptured = self.marked[rows, t - 1] & (t > 0 and process.closure == "study")
        visits = np.flatnonzero((hidden.occasion == t) & bool(process.observation or process.first))
        for j in visits:
            events = np.where(given, DOT, hidden.events[rows, j])
            at = At(stratum, t, hidden.visit[j], self._trap(t)[rows], recaptured)
            for k, state in enumerate(process.states):
                nodes[k] = circuit.multiply(nodes[k], self._emitted(hidden.emissions(state), events, at))
            recaptured = recaptured | (events > 0)
        if process.first is not None and given.any():
            events = np.where(given, hidden.events[rows, visits[0]], DOT)
            for k, state in enumerate(process.states):
                own = {
                    process.events.index(event): v for (source, event), v in process.first.items() if source == state
                }
                nodes[k] = circuit.multiply(nodes[k], self._emitted(own, events, At(stratum, t)))
        for name, states in () if self.study.estimating else process.counts.items():
            marks = circuit.mark(self.slot(name, hidden.animals.population[stratum], t))
            for k in map(self.place, states):
                nodes[k] = circuit.multiply(nodes[k], marks)
        return nodes

    def _emitted(self, chances: dict[int, Expression], events: Index, at: At) -> Nodes:
        nodes = (events == DOT).astype(np.int32)
        for code, value in chances.items():
            if (chosen := events == code).any():
                nodes[chosen] = self.values(value, At(*(own[chosen] if np.ndim(own) else own for own in at)))
        return nodes

    def _forward(self, layers: list[Layer], fixes: str) -> list[Mask]:
        """The states that each row can be in before each layer, and at the end."""
        possible = [np.zeros((len(self.process.states), self.size), bool)]
        possible[0][0] = True
        for layer in layers:
            after = np.zeros_like(possible[0])
            for (state, to), nodes in layer.entries.items():
                after[to] |= possible[-1][state] & (nodes != ZERO)
            if not after.any(axis=0).all():
                raise self._impossible(int(np.argmin(after.any(axis=0))), layer.t, fixes)
            possible.append(after)
        return possible

    def _backward(self, layers: list[Layer], possible: list[Mask]) -> Nodes:
        circuit, pieces = self.circuit, [np.full(self.size, ONE, np.int32)]
        later = possible.pop().astype(np.int32)
        while layers:
            entries, before, now = layers.pop().entries, possible.pop(), np.zeros_like(later)
            for state in np.flatnonzero(before.any(axis=1)).tolist():
                # With its terms in one order for every state, animals in different states can share a batch.
                rows, ends = np.flatnonzero(before[state]), sorted(to for source, to in entries if source == state)
                weights = np.column_stack([entries[state, to][rows] for to in ends])
                now[state, rows] = circuit.mix(weights, later[ends][:, rows].T)
            known = (now != ZERO).sum(axis=0) == 1
            if (piece := np.where(known, now.max(axis=0), ONE)).max() > ONE:
                pieces.append(piece)
            later = np.where(known, now != ZERO, now)
        factors = np.sort(np.column_stack(pieces), axis=1)[:, ::-1]
        return circuit.product(factors[:, : (factors > ONE).sum(axis=1).max()])

    def _impossible(self, row: int, t: int, fixes: str) -> ModelError:
        event = self.process.events[self.hidden.events[row, self.hidden.occasion == t].max(initial=0)]
        return impossible(self.study.data, self.study.traits, self.rows, row, t, fixes, event)
