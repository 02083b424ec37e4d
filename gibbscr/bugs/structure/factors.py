"""The factors of the joint density, each with the stochastic node that it comes from."""

from dataclasses import dataclass

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask
from gibbscr.bugs.algebra.graph import Graph
from gibbscr.bugs.algebra.ranges import Ranges
from gibbscr.bugs.structure.dependence import joined
from gibbscr.bugs.unrolling.declaring import at_line
from gibbscr.bugs.unrolling.nodes import MOST_SHOWN, Batch, Unrolled
from gibbscr.errors import ModelError
from gibbscr.program.circuit import ONE, ZERO, Op

_COUNTER_BASE = 1_000_003  # the counters of nested loops are the digits of one number in this base, which is prime


@dataclass(frozen=True)
class Factors:
    nodes: Indices
    is_log: Mask
    """Whether the node is the factor's log, or else the factor itself, which is called a weight."""
    batch: Indices
    """The position of its batch in `Joint.batches`."""
    place: Indices
    """The position of its stochastic node in that batch."""

    def __getitem__(self, chosen: Indices | Mask) -> "Factors":
        return Factors(self.nodes[chosen], self.is_log[chosen], self.batch[chosen], self.place[chosen])


class Joint:
    """Collects the factors, and traces them back to the code."""

    def __init__(self, model: Unrolled, ranges: Ranges) -> None:
        self.model, self.ranges = model, ranges
        self.batches: list[Batch] = []
        self._parts: list[Factors] = []

    def add(self, batch: Batch, weights: list[Indices], logs: Indices) -> None:
        """Factors of 1 are left out."""
        for nodes, is_log in [*((weight, False) for weight in weights), (logs, True)]:
            nodes = np.broadcast_to(nodes, len(batch))
            place = np.flatnonzero(nodes != (ZERO if is_log else ONE))
            count = len(place)
            self._parts.append(Factors(nodes[place], np.full(count, is_log), np.full(count, len(self.batches)), place))
        self.batches.append(batch)

    def add_density(self, batch: Batch, inside: bool = False, shared: tuple[Batch, Indices] | None = None) -> None:
        """`inside` promises that the nodes lie within their supports.

        With `shared`, only the densities of that smaller batch are written, and each node takes those of the given row.
        """
        if batch.observed and batch.discrete and (has_fraction := batch.x.number % 1 > 0).any():
            k = int(np.argwhere(has_fraction)[0, 0])
            fault = f"is {_value(batch, k)} in the data, but {batch.distribution} gives whole numbers."
            raise self.model.error(batch, k, fault)
        written, row = shared or (batch, np.arange(len(batch)))
        with at_line(self.model.code, batch.line):
            weights, logs = written.density(inside, self.ranges)
        *of_weights, of_logs = (np.broadcast_to(batch.x.of(each).nodes, len(written))[row] for each in (*weights, logs))
        self.add(batch, of_weights, of_logs)

    def take(self) -> Factors:
        """Those added since the last call."""
        parts = [Factors(np.zeros(0, np.int32), np.zeros(0, bool), np.zeros(0, int), np.zeros(0, int)), *self._parts]
        self._parts = []
        return Factors(
            nodes=np.concatenate([part.nodes for part in parts]),
            is_log=np.concatenate([part.is_log for part in parts]),
            batch=np.concatenate([part.batch for part in parts]),
            place=np.concatenate([part.place for part in parts]),
        )

    def impossible(self, factors: Factors, undefined: bool, summed: bool = False) -> ModelError:
        """For factors that are always 0, or always NaN if `undefined`. `summed` says that they read states."""
        batch, place = self._to_blame(factors)
        if undefined:
            fault = (
                f"has no probability{' for one of the states that it can have' if summed else ''}: a parameter of its "
                f"{batch.distribution} is invalid or undefined. Check for an index out of range, an element that no "
                "statement defines, 0 / 0, and the log of a negative number."
            )
        elif batch.is_constraint:
            fault = "can never be valid, whatever the unknowns are. Check this line."
        else:
            subject = "has no value that is possible: it"
            if batch.observed:
                subject = f"is {_value(batch, place)} in the data, which"
            fault = (
                f"{subject} has probability zero under {batch.shown(place)}, whatever the "
                f"{'states' if summed else 'parameters'} are. Check the data and their codes, the states given as "
                "data, and the probabilities that are fixed at 0 or 1."
            )
        return self.model.error(batch, place, fault)

    def unreachable(self, factors: Factors) -> ModelError:
        """For factors that the search for starting values could not make possible."""
        batch, place = self._to_blame(factors)
        subject = f"is {_value(batch, place)} in the data, which has" if batch.holds_data else "has"
        return self.model.error(
            batch,
            place,
            f"{subject} probability zero, or an invalid parameter, at all the starting values that were tried. Check "
            "the data and the parameters of this distribution; or give possible values with --inits.",
        )

    def _to_blame(self, factors: Factors) -> tuple[Batch, int]:
        """The first observed node among these, or else the first."""
        is_observed = np.array([batch.observed for batch in self.batches], bool)[factors.batch]
        k = np.argmax(is_observed)
        return self.batches[factors.batch[k]], int(factors.place[k])

    def units(self, factors: Factors, group: Indices, group_count: int) -> tuple[Indices, Indices]:
        """The animal of each factor of the likelihood, and of each group of states; -1 for none.

        WAIC and LOO take an animal's observations together. The code does not say what an animal is. It is taken to
        be a value of the loop counters that never change within a group, or else a value of the outermost counter.
        `group` has that of each factor, which is -1 if it reads no state.
        """
        in_group = group >= 0
        of_batch = [np.flatnonzero(factors.batch == k) for k in range(len(self.batches))]
        changing: set[str] = set()
        for batch, members in zip(self.batches, of_batch, strict=True):
            grouped = members[in_group[members]]
            for name, counter in batch.counters.items():
                values, one_of_group = counter[factors.place[grouped]], np.zeros(group_count)
                one_of_group[group[grouped]] = values
                if (one_of_group[group[grouped]] != values).any():
                    changing.add(name)

        keys = np.zeros(len(group), np.int64)
        for batch, members in zip(self.batches, of_batch, strict=True):
            names = [name for name in batch.counters if name not in changing] if batch.observed else []
            for name in names if changing else names[:1]:
                digit = batch.counters[name][factors.place[members]].astype(np.int64)
                keys[members] = keys[members] * _COUNTER_BASE + digit
        is_data = np.array([batch.holds_data for batch in self.batches], bool)[factors.batch]
        distinct_keys, key = np.unique(keys[is_data], return_inverse=True)

        # Keys that share a group are one animal. The keys are the first points here, and the groups follow.
        key_count = len(distinct_keys)
        label = joined(key_count + group_count, key[in_group[is_data]], key_count + group[is_data & in_group])
        _, animal_of_key = np.unique(label[:key_count], return_inverse=True)
        animal_of_group = np.append(animal_of_key, np.full(group_count, -1))[label[key_count:]]
        animal_of_factor = np.full(len(group), -1)
        animal_of_factor[is_data] = animal_of_key[key]
        return animal_of_factor, animal_of_group


def _value(batch: Batch, place: int) -> str:
    """That of an observed node, for a message. A row of a multinomial is labelled by its first element."""
    values = [f"{value:g}" for value in np.ravel(batch.x.number[place]).tolist()]
    if len(values) == 1:
        return values[0]
    return f"the first of ({', '.join(values[:MOST_SHOWN])}{', ...' if len(values) > MOST_SHOWN else ''})"


def as_logs(graph: Graph, factors: Factors, wanted: Mask) -> Factors:
    """Turn the wanted weights into logs, and with them all that gain nothing from being weights.

    Those are constants, and powers with an unknown exponent, through which no animals can be counted.
    """
    nodes = _unguarded(graph, factors)
    is_power = graph.op(nodes) == Op.POWER
    gains_nothing = graph.fixed(nodes) | (is_power & ~graph.fixed(graph.argument(nodes, 1)))
    is_turned = ~factors.is_log & (wanted | gains_nothing)
    weights, is_power = nodes[is_turned], is_power[is_turned]
    bases = np.where(is_power, graph.argument(weights), weights)
    exponents = np.where(is_power, graph.argument(weights, 1), ONE)
    nodes[is_turned] = graph.apply(Op.XLOGY, exponents, bases)
    return Factors(nodes, factors.is_log | is_turned, factors.batch, factors.place)


def _unguarded(graph: Graph, factors: Factors) -> Indices:
    """Outside a sum over states, a log needs no guard against NaN: the engine takes NaN for impossible."""
    nodes = factors.nodes.copy()
    while True:
        is_guard = factors.is_log & (graph.op(nodes) == Op.SELECT) & (graph.argument(nodes, 2) == graph.impossible)
        is_guard &= graph.op(graph.argument(nodes)) == Op.WALL
        if not is_guard.any():
            return nodes
        nodes[is_guard] = graph.argument(nodes[is_guard], 1)
