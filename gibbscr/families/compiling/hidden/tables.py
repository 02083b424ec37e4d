"""What a hidden Markov model reports besides its coefficients. A family's `report` chooses among these."""

from collections.abc import Collection, Iterator, Sequence
from copy import copy
from math import prod
from typing import Any

import numpy as np

from gibbscr.families.compiling.hidden.likelihood import Histories
from gibbscr.families.compiling.hidden.model import Values
from gibbscr.families.compiling.hidden.places import At
from gibbscr.families.compiling.hidden.sources import Source
from gibbscr.families.declaring.process import Expression, chance
from gibbscr.formulas import limits
from gibbscr.formulas.builder import Builder
from gibbscr.formulas.columns import Factor, Index, Mask, distinct
from gibbscr.formulas.outputs import Axis, Dimensions, factors_at, fits, in_order
from gibbscr.formulas.variables import Points
from gibbscr.program import Floats
from gibbscr.program.circuit import ONE, ZERO, Op, Quantity
from gibbscr.program.circuit_nodes import Nodes
from gibbscr.syntax import Node

CAUGHT, VARIANCE = "caught.", "variance."
"""For the interval of a population's size by maximum likelihood: its least value, and its variance given theta."""
EXPECTED_CATCH = CAUGHT + "expected"
"""The expected number of animals caught, which the data estimate as they do the histories that occur."""


class _TypicalCells(dict[str, Index]):
    def __init__(self, sources: Any, builder: Builder) -> None:
        self.sources, self.builder = sources, builder

    def __missing__(self, name: str) -> Index:
        self[name] = self.sources[name].typical(self.builder)
        return self[name]


class Tables:
    """Tables of probabilities are for an animal with average covariates, and no effect of its own."""

    def __init__(self, histories: Histories, builder: Builder, dimensions: Dimensions, sizes: Nodes | None) -> None:
        """`sizes` has the superpopulation of each group, where that is a parameter."""
        self.sizes, self._builder = sizes, builder
        self.histories, self.circuit, self.dimensions = histories, histories.circuit, dimensions
        self.hidden, self.study, self.animals = histories.hidden, histories.study, histories.hidden.animals
        self.typical = Values(self.hidden, self.circuit, _TypicalCells(self.hidden.sources, builder))

    def of_source(self, source: Source) -> Iterator[Quantity]:
        """Its table, and if it has random effects, that of its mean."""
        name, mean = source.own.name, copy(source)
        mean.effects = []
        kind = "probability" if source.own.shares or not source.own.log_scale else "derived"
        tables = [(name, source, self.typical.cells[name])]
        tables += [(f"mean.{name}", mean, mean.typical(self._builder))] if source.effects else []
        for title, own, cells in tables:
            known, nodes = own.defined(cells), own.values(self.circuit, cells)[0]
            yield from self._table(title, [own], own.places.points.take(known), nodes[known], kind, name)

    def by_interval(self, name: str, value: Expression, kind: str) -> Iterator[Quantity]:
        """An expression of the probabilities of an interval."""
        stratum, t = np.divmod(np.arange(len(self.animals.row) * (self.study.steps - 1)), self.study.steps - 1)
        points = Points(stratum, t, np.zeros_like(t)).take(self._known(value, At(stratum, t)))
        yield from self._table(name, self._sources([value]), points, self.typical(value, At(*points[:2])), kind)

    def in_states(self, name: str, states: Collection[str], steps: Sequence[int], axis: str = "") -> Iterator[Quantity]:
        """The chance of being in one of these states on these occasions, whatever is seen; one needs no axis.

        Where the rows change their classes over time, as a site may its habitat, it is the mean over the rows.
        """
        process, begin = self.hidden.process, self.animals.begin
        moves = [value for stage in process.transitions for value in stage.values()]
        sources = self._sources([*process.initial.values(), *moves])
        every = Points(np.arange(len(begin)), begin, np.zeros_like(begin))
        factors = self._factors(sources, every)
        scopes = {node: {self.study.variable(key).scope for key in node.names()} for node in factors}
        factors = {node: own for node, own in factors.items() if scopes[node] == {"animal"}}
        if any({"age", "cohort"} & own for own in scopes.values()):
            factors[Node("name", ".cohort")] = factors_at(sources[0].frame, [".cohort"], every)[".cohort"]
        if self.study.data.age and any("age" in kinds for kinds in scopes.values()):
            at_marking = f"first({self.study.data.age})"
            factors[Node("name", at_marking)] = factors_at(sources[0].frame, [at_marking], every)[at_marking]
        group, leaders = distinct(factors.values(), every.size)
        if any("varying" in own for own in scopes.values()):
            curve = self._curve(self.typical, every.stratum, states, max(steps))
            weights = np.bincount(self.animals.rows.stratum, self.animals.rows.freq)
            nodes = np.array([[self._mean(curve[t], weights * (group == k)) for t in steps] for k in group[leaders]])
        else:
            nodes = np.column_stack(self._curve(self.typical, leaders, states, max(steps)))[:, list(steps)]
        rows, column = np.divmod(np.arange(nodes.size), len(steps))
        axes = [self.dimensions.axis(node, own[leaders][rows], name) for node, own in factors.items()]
        axes += [(axis, Factor(column, self.dimensions.labels[axis]))] if axis else []
        yield from self._laid_out(name, axes, nodes.ravel(), "probability")

    def _mean(self, nodes: Nodes, weights: Floats) -> Nodes:
        """Of those that have a value."""
        nothing = self.circuit.constant(np.nan)
        if not (chosen := (nodes != nothing) & (weights > 0)).any():
            return nothing
        own, codes = np.unique(nodes[chosen], return_inverse=True)
        return self.circuit.dot(own, self.circuit.constant(np.bincount(codes, weights[chosen]) / weights[chosen].sum()))

    def _curve(self, values: Values, strata: Index, states: Collection[str], last: int) -> list[Nodes]:
        """The forward algorithm without observations. It is NaN from where a probability has no value."""
        circuit, begin, known = self.circuit, self.animals.begin[strata], np.ones(len(strata), bool)
        now = {state: values(value, At(strata, begin)) for state, value in self.hidden.process.initial.items()}
        curve = []
        for t in range(last + 1):
            begun, at = begin < t, At(strata, t - 1)
            for stage in self.hidden.stages(t - 1) if t else ():
                after: dict[str, Any] = {}
                for (state, to), value in stage.items():
                    if state in now:
                        known &= ~begun | (values is not self.typical or self._known(value, at))
                        step = np.where(begun, values(value, at, within=True), state == to)
                        after[to] = circuit.add(after.get(to, ZERO), circuit.multiply(now[state], step))
                now = after
            inside = circuit.sum(np.column_stack([now.get(state, 0 * begin) for state in states]))
            curve.append(np.where(known & (begun | (t == 0)), inside, circuit.constant(np.nan)))
        return curve

    def counted(self, count: str) -> Nodes:
        """(groups, occasions) the animals in the states of one of the process's counts: drawn, or else expected."""
        strata, occasions = self._leaders(), self.study.occasions
        if self.sizes is not None:
            curve = self._curve(self.histories.values, strata, self.hidden.process.counts[count], occasions - 1)
            return self.circuit.multiply(self.sizes[:, None], np.column_stack(curve))
        return self.circuit.total(self.histories.slot(count, np.arange(len(strata))[:, None], np.arange(occasions)))

    def superpopulation(self, name: str, nodes: Nodes) -> Iterator[Quantity]:
        """From the number of real animals in each group."""
        yield from self.by_group(name, nodes, "population", total=True)
        if self.sizes is not None:
            caught = np.bincount(self.animals.population[self.animals.rows.stratum], self.animals.rows.freq)
            yield from self.by_group(CAUGHT + name, self.circuit.constant(caught), "population", total=True)
            rows = np.unique(self.animals.population[self.animals.rows.stratum], return_index=True)[1]
            expected = self.circuit.multiply(self.sizes, self.histories.ever_caught()[rows])
            yield from self.by_group(EXPECTED_CATCH, expected, "population")

    def _leaders(self) -> Index:
        """A stratum of each group."""
        return distinct([self.animals.population], len(self.animals.population), sort=True)[1]

    def unless_zero(self, nodes: Nodes) -> Nodes:
        """NaN in place of 0, for the denominator of a ratio."""
        return self.circuit.apply(Op.SELECT, nodes, nodes, self.circuit.constant(np.nan))

    def probability(self, name: str) -> Nodes:
        """(groups, occasions) a probability that belongs to a group, such as entry."""
        return self.histories.values(chance(name), At(self._leaders()[:, None], np.arange(self.study.occasions)))

    def by_group(
        self, name: str, nodes: Nodes, kind: str, axis: str = "", *, total: bool = False
    ) -> Iterator[Quantity]:
        """From nodes by group, and along the axis "time" or "interval" if one is named."""
        labels = self.dimensions.labels[axis][: nodes.shape[-1]] if axis else ()
        own = [(axis if labels == self.dimensions.labels[axis] else "step", labels)] if axis else []
        keys, groups = ".".join(self.animals.group_keys), self.animals.groups
        axes = [(self.dimensions.name(keys, groups), groups), *own] if len(groups) > 1 else own
        optional = name.startswith((CAUGHT, VARIANCE))
        yield Quantity(name, tuple(a for a, _ in axes), tuple(b for _, b in axes), nodes.ravel(), kind, "", optional)
        if total and len(groups) > 1:
            summed = self.circuit.sum(np.moveaxis(nodes, 0, -1)).ravel()
            yield Quantity(
                f"{name}.total", tuple(a for a, _ in own), tuple(b for _, b in own), summed, kind, "", optional
            )

    def abundance(self, name: str) -> Iterator[Quantity]:
        """The size of a closed population, under a likelihood that is conditional on capture.

        Each animal caught stands for itself and a geometric number that were missed. So the mean is Horvitz and
        Thompson's sum of 1 / p* (Huggins 1989), and without covariates it is the posterior under the prior 1 / N.
        """
        histories, circuit, rows = self.histories, self.circuit, self.animals.rows
        population, periods = self.animals.population[rows.stratum], self.hidden.process.closure == "period"
        moments = np.zeros((3, population.max() + 1, self.study.occasions if periods else 1), np.int32)
        for t in range(moments.shape[2]):
            caught = np.flatnonzero(rows.y[:, t] > 0) if periods else np.arange(len(population))
            chances = histories.caught_in(t, caught) if periods else histories.ever_caught()
            for group in range(moments.shape[1]):
                own = population[caught] == group
                star, codes = np.unique(chances[own], return_inverse=True)
                n = circuit.constant(np.bincount(codes, rows.freq[caught[own]], len(star)))
                odds = circuit.divide(circuit.apply(Op.MAXIMUM, circuit.subtract(ONE, star), ZERO), star)
                seen = circuit.sum(n)
                if self.study.estimating:
                    parts = circuit.sum(circuit.divide(n, star)), seen, circuit.dot(n, circuit.divide(odds, star))
                else:
                    mean = circuit.dot(circuit.random(Op.RANDOM_GAMMA, n), odds)
                    parts = circuit.add(seen, circuit.random(Op.RANDOM_POISSON, mean)), seen, seen
                sampled = not periods or self.animals.effort[self.animals.population == group, t].any()
                moments[:, group, t] = parts if sampled else circuit.constant(np.nan)
        for prefix, nodes in zip(("", CAUGHT, VARIANCE) if self.study.estimating else ("",), moments, strict=False):
            yield from self.by_group(prefix + name, nodes, "population", "time" * periods, total=True)

    def _sources(self, values: Sequence[Expression]) -> list[Source]:
        return [self.hidden.sources[n] for n in dict.fromkeys(leaf.name for own in values for leaf in own.leaves())]

    def _known(self, value: Expression, at: At) -> Mask:
        known = np.ones(len(at.stratum), bool)
        for leaf in value.leaves():
            source = self.hidden.sources[leaf.name]
            known &= np.append(source.defined(self.typical.cells[leaf.name]), False)[source.find(at, leaf.at)]
        return known

    def _factors(self, sources: Sequence[Source], points: Points) -> dict[Node, Factor]:
        """The axes of a table that is made from these probabilities."""
        factors = {node: factor for own in sources for node, factor in own.splits(points).items()}
        wanted = list(dict.fromkeys(key for own in sources for key in own.axes()))
        return in_order(sources[0].frame, factors, factors_at(sources[0].frame, wanted, points))

    def _table(
        self, name: str, sources: Sequence[Source], points: Points, nodes: Nodes, *kind: str
    ) -> Iterator[Quantity]:
        factors = self._factors(sources, points)
        first = distinct(factors.values(), points.size)[1]
        axes = [self.dimensions.axis(node, own[first], sources[0].own.name) for node, own in factors.items()]
        yield from self._laid_out(name, axes, nodes[first], *kind)

    def _laid_out(
        self, name: str, axes: list[Axis], nodes: Nodes, kind: str, probability: str = ""
    ) -> Iterator[Quantity]:
        if not fits(axes) or not len(nodes):
            return
        shape, inside = [len(factor.levels) for _, factor in axes], np.ones(len(nodes), bool)
        table, place = np.full(prod(shape), self.circuit.constant(np.nan)), np.zeros(len(nodes), int)
        for _, factor in axes:
            place, inside = place * len(factor.levels) + factor.codes, inside & (factor.codes >= 0)
        table[place[inside]] = nodes[inside]
        dims, coords = tuple(dim for dim, _ in axes), tuple(factor.levels for _, factor in axes)
        yield Quantity(name, dims, coords, table, kind, probability, len(table) > limits.STORED_TABLE)
