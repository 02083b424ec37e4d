"""The factors of the joint density, each with the stochastic node that it comes from."""

from dataclasses import dataclass, fields

import numpy as np

from gibbscr.bugs.algebra.graph import Array, Graph
from gibbscr.bugs.algebra.ranges import Ranges
from gibbscr.bugs.language.functions import Unfit
from gibbscr.bugs.structure.dependence import joined
from gibbscr.bugs.unrolling.nodes import Batch, Unrolled
from gibbscr.errors import ModelError
from gibbscr.program.circuit import ONE, ZERO, Op


@dataclass(frozen=True)
class Factors:
    nodes: Array
    is_log: Array
    batch: Array
    place: Array  # in its batch

    def __getitem__(self, chosen: Array) -> "Factors":
        return Factors(*(getattr(self, field.name)[chosen] for field in fields(self)))


class Joint:
    """Collects the factors."""

    def __init__(self, model: Unrolled, ranges: Ranges) -> None:
        self.model, self.ranges, self.batches = model, ranges, list[Batch]()
        self._columns: list[tuple[Array, ...]] = [(np.zeros(0, np.int32), np.zeros(0, bool), *np.zeros((2, 0), int))]

    def add(self, batch: Batch, weights: list[Array], logs: Array) -> None:
        for nodes, is_log in (*((each, False) for each in weights), (logs, True)):
            nodes = np.broadcast_to(nodes, len(batch))
            place = np.flatnonzero(nodes != (ZERO if is_log else ONE))
            self._columns.append(
                (nodes[place], np.full(len(place), is_log), np.full(len(place), len(self.batches)), place)
            )
        self.batches.append(batch)

    def add_density(self, batch: Batch, inside: bool = False) -> None:
        if batch.observed and batch.discrete and (broken := batch.x.number % 1 > 0).any():
            k = int(np.argwhere(broken)[0, 0])
            raise self.model.error(
                batch, k, f"is {_shown(batch, k)} in the data, but {batch.distribution} gives whole numbers."
            )
        try:
            weights, logs = batch.density(inside, self.ranges)
        except Unfit as fault:
            raise self.model.code.error(batch.line, str(fault)) from None
        self.add(batch, [weight.nodes for weight in weights], batch.x.of(logs).nodes)

    def take(self) -> Factors:
        """Those added since the last call."""
        columns, self._columns = self._columns, self._columns[:1]
        return Factors(*map(np.concatenate, zip(*columns, strict=True)))

    def impossible(self, factors: Factors, undefined: bool, summed: bool = False) -> ModelError:
        """Blames an observed node, if there is one among these."""
        observed = [k for k, batch in enumerate(factors.batch.tolist()) if self.batches[batch].observed]
        k = (observed or [0])[0]
        batch, place = self.batches[factors.batch[k]], int(factors.place[k])
        if undefined:
            return self.model.error(
                batch,
                place,
                f"has no probability{' for one of the states that it can have' * summed}: a parameter of its "
                f"{batch.distribution} is invalid or undefined. Check for an index out of range, an element that no "
                "statement defines, 0 / 0, and the log of a negative number.",
            )
        if batch.is_constraint:
            return self.model.error(batch, place, "can never be valid, whatever the unknowns are. Check this line.")
        given = batch.shown(place)
        subject = (
            f"is {_shown(batch, place)} in the data, which" if batch.observed else "has no value that is possible: it"
        )
        return self.model.error(
            batch,
            place,
            f"{subject} has probability zero under {given}, whatever the {'states' if summed else 'parameters'} are. "
            "Check the data and their codes, the states given as data, and the probabilities that are fixed at 0 or 1.",
        )

    def unreachable(self, factors: Factors) -> ModelError:
        k = max(range(len(factors.batch)), key=lambda k: self.batches[factors.batch[k]].observed)
        batch, place = self.batches[factors.batch[k]], int(factors.place[k])
        subject = f"is {_shown(batch, place)} in the data, which has" if batch.holds_data else "has"
        return self.model.error(
            batch,
            place,
            f"{subject} probability zero, or an invalid parameter, at all the starting values that were tried. Check "
            "the data and the parameters of this distribution; or give possible values with --inits.",
        )

    def units(self, factors: Factors, group: Array, groups: int) -> tuple[Array, Array]:
        """The animal of each factor of the likelihood, and of each group; -1 for none.

        An animal is a value of the loop counters that never change within a group, or else of the outermost counter.
        """
        tied, varying = group >= 0, set[str]()
        members = [np.flatnonzero(factors.batch == k) for k in range(len(self.batches))]
        for batch, own in zip(self.batches, members, strict=True):
            for name, values in batch.counters.items():
                example, own = np.zeros(groups), own[tied[own]]
                example[group[own]] = values[factors.place[own]]
                varying |= {name} if (example[group[own]] != values[factors.place[own]]).any() else set()
        keys = np.zeros(len(group), np.int64)
        observed = np.array([batch.holds_data for batch in self.batches], bool)[factors.batch]
        for batch, own in zip(self.batches, members, strict=True):
            names = [name for name in batch.counters if name not in varying][: None if groups and varying else 1]
            for name in names if batch.observed else ():
                keys[own] = keys[own] * 1_000_003 + batch.counters[name][factors.place[own]].astype(np.int64)
        distinct, animal = np.unique(keys[observed], return_inverse=True)
        label = joined(len(distinct) + groups, animal[tied[observed]], len(distinct) + group[observed & tied])
        number = np.append(np.unique(label[: len(distinct)], return_inverse=True)[1], np.full(groups, -1))[label]
        of_factor = np.full(len(group), -1)
        of_factor[observed] = number[animal]
        return of_factor, number[len(distinct) :]


def _shown(batch: Batch, place: int) -> str:
    values = [f"{value:g}" for value in np.ravel(batch.x.number[place]).tolist()]
    return values[0] if len(values) == 1 else f"the first of ({', '.join(values[:12])}{', ...' * (len(values) > 12)})"


def _unguarded(graph: Graph, factors: Factors) -> Array:
    """Outside a sum over states, a log needs no guard against NaN: the engine takes NaN for impossible."""
    nodes = factors.nodes.copy()
    while True:
        is_guard = factors.is_log & (graph.op(nodes) == Op.SELECT) & (graph.argument(nodes, 2) == graph.impossible)
        is_guard &= graph.op(graph.argument(nodes)) == Op.WALL
        if not is_guard.any():
            return nodes
        nodes[is_guard] = graph.argument(nodes[is_guard], 1)


def as_logs(graph: Graph, factors: Factors, wanted: Array) -> Factors:
    """Turn the wanted weights into logs, and with them all that gain nothing from being weights."""
    nodes = _unguarded(graph, factors)
    op = graph.op(nodes)
    power = op == Op.POWER
    chosen = np.flatnonzero(
        ~factors.is_log & (wanted | (op == Op.CONSTANT) | (power & ~graph.fixed(graph.argument(nodes, 1))))
    )
    own, power = nodes[chosen], power[chosen]
    nodes[chosen] = graph.apply(
        Op.XLOGY, np.where(power, graph.argument(own, 1), ONE), np.where(power, graph.argument(own), own)
    )
    is_log = factors.is_log.copy()
    is_log[chosen] = True
    return Factors(nodes, is_log, factors.batch, factors.place)
