"""The observations of latent counts, in the three forms that can be summed over the count N.

    BINOMIAL   y ~ dbin(p, N - removed)          each animal is counted or missed, as in an N-mixture
    POISSON    y ~ dpois(rate * N)               each animal gives signs at some rate
    PRESENCE   y ~ dbin(1 - miss^N, visits)      only whether any animal was found, as in the Royle-Nichols model

As a function of N, each is a constant, times escape^N, times a part that rises with N. Here `escape` is the chance
that one animal adds nothing to the record.
"""

from dataclasses import dataclass, fields, replace
from enum import IntEnum

import numpy as np

from gibbscr.bugs.algebra.arrays import Floats, Indices, Mask
from gibbscr.bugs.algebra.elementary import exp, log, select, wall
from gibbscr.bugs.algebra.graph import Rewriter, Value
from gibbscr.bugs.collapsing.linear import as_lines
from gibbscr.bugs.collapsing.rewriting import Factor, Stage, joined, rewritten, rows
from gibbscr.bugs.language.distributions.definition import log_density
from gibbscr.bugs.language.distributions.truncation import LEAST_LOG
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.program.circuit import ONE, Op

NO_COUNT = -1


class Form(IntEnum):
    BINOMIAL = 0
    POISSON = 1
    PRESENCE = 2


@dataclass(frozen=True)
class Sightings:
    """Each field has an entry for each observation."""

    count: Indices
    form: Indices
    seen: Floats
    removed: Floats
    escape: Indices
    miss: Indices
    """For PRESENCE, the chance that one animal is missed on one visit."""

    def __getitem__(self, chosen: Indices | Mask) -> "Sightings":
        return Sightings(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def least(self) -> Floats:
        """The fewest animals that can give each observation."""
        return np.where(self.form == Form.BINOMIAL, self.removed + self.seen, np.minimum(self.seen, 1))


@dataclass(frozen=True)
class Held:
    """The stochastic nodes of a model in which some counts are held fixed. A place is a position among those counts."""

    priors: list[Batch]
    prior_places: list[Indices]
    sightings: list[Batch]
    sighting_places: list[Indices]
    others: list[Batch]

    def with_sums(self, stage: Stage, first: Indices, weight: Value, log_weight: Value) -> list[Batch]:
        """These nodes, and a factor beside each prior that turns its site's held density into the sum over the counts.

        Each argument has an entry for each place, and `first` is the place of the prior of its site.

        A sum over a state, as in zero inflation, takes the exponential of each part by itself. With large counts the
        held density would underflow there, and the factor overflow. So such a site gets one factor for all its parts.
        """
        graph, parts = stage.graph, [*self.priors, *self.sightings]
        sites = [first[places] for places in (*self.prior_places, *self.sighting_places)]
        reads_state: Mask = np.array(
            graph.reads(np.column_stack([weight.nodes, log_weight.nodes]), stage.discrete).any(axis=1)
        )
        for part, site in zip(parts, sites, strict=True):
            reads_state[site[graph.reads(part.parents, stage.discrete).any(axis=1)]] = True

        kept, logs, owners = list(self.others), [], []
        for part, site in zip(parts, sites, strict=True):
            kept += rows(part, ~reads_state[site])
            logs += [log_density(each.density(), each.x).nodes for each in rows(part, reads_state[site])]
            owners.append(site[reads_state[site]])
        if reads_state.any():
            whole = Value(graph, graph.fold_by(Op.ADD, joined(logs), joined(owners), len(first)))
            whole = whole + log(weight) + log_weight
            whole = select(wall(whole - LEAST_LOG), whole, -np.inf)  # A NaN would spoil the sum over the state.
            weight = Value(graph, np.where(reads_state, ONE, weight.nodes))
            log_weight = Value(graph, np.where(reads_state, whole.nodes, log_weight.nodes))
        priors = zip(self.priors, self.prior_places, strict=True)
        return kept + [Factor.beside(batch, weight[places], log_weight[places]) for batch, places in priors]


class Survey:
    """Sorts the nodes that the data inform into sightings of the given counts, and all the others."""

    def __init__(self, stage: Stage, batches: list[Batch], counts: Indices) -> None:
        self.stage, self.batches, self.counts = stage, batches, counts
        found = [self._read(batch) for batch in batches]
        self.count_of = [each.count for each in found]
        """For each node of each batch, the count of which it is a sighting, or NO_COUNT."""
        columns = [np.concatenate([getattr(each, field.name) for each in found]) for field in fields(Sightings)]
        everything = Sightings(*columns)
        self.sightings = everything[everything.count != NO_COUNT]

    def others(self) -> list[Batch]:
        pairs = zip(self.batches, self.count_of, strict=True)
        return [part for batch, counts in pairs for part in rows(batch, counts == NO_COUNT)]

    def of(self, counts: Indices) -> tuple[Sightings, Indices]:
        """The sightings of these counts, and for each the position of its count among them."""
        position = self._positions(counts)[self.sightings.count]
        return self.sightings[position >= 0], position[position >= 0]

    def at(self, counts: Indices, values: Floats, sites: Indices) -> Held:
        """The batches, with these counts held at these values.

        What is summed out of a site leaves a likelihood for the site as a whole. So all its parts get the site's
        number in place of their loop counters, from which the units of WAIC and LOO are found.
        """
        hold = Rewriter(self.stage.graph)
        hold.replace(counts, self.stage.graph.constant(values))
        position, held = self._positions(counts), Held([], [], [], [], [])
        for batch, sighted in zip(self.batches, self.count_of, strict=True):
            place = position[sighted if batch.observed else batch.x.nodes]
            held.others.extend(rows(batch, place < 0))
            for part in rewritten(rows(replace(batch, counters={"site": sites[place]}), place >= 0), hold):
                (held.sightings if batch.observed else held.priors).append(part)
                (held.sighting_places if batch.observed else held.prior_places).append(place[place >= 0])
        return held

    def _positions(self, counts: Indices) -> Indices:
        """For each node of the graph, its position among these counts or -1. NO_COUNT finds the -1 at the end."""
        position = np.full(self.stage.graph.table.size + 1, -1)
        position[counts] = np.arange(len(counts))
        return position

    def _read(self, batch: Batch) -> Sightings:
        size = len(batch)
        ones = np.full(size, ONE, np.int32)
        none, zeros = np.full(size, NO_COUNT, np.int32), np.zeros(size)
        found = Sightings(none, np.zeros(size, int), zeros, zeros.copy(), ones, ones.copy())
        if batch.distribution not in ("dbin", "dbern", "dpois") or not batch.observed or batch.bounds:
            return found
        seen = batch.x.number
        usable = (seen >= 0) & (seen % 1 == 0)  # Any other value is refused later, with its line.
        if not (usable & self.stage.graph.reads(batch.parents, self.counts).any(axis=1)).any():
            return found
        found.seen[:] = seen
        if batch.distribution == "dpois":
            self._read_poisson(batch, found)
        else:
            self._read_presence(batch, found)
            if batch.distribution == "dbin":
                self._read_binomial(batch, found)
        found.count[~usable] = NO_COUNT
        return found

    def _read_poisson(self, batch: Batch, found: Sightings) -> None:
        graph = self.stage.graph
        mean = as_lines(graph, batch.parameters[0].nodes, self.counts)
        fits = mean.is_proportional
        found.count[fits], found.form[fits] = mean.unknown[fits], Form.POISSON
        found.escape[fits] = self._if_valid(exp(-Value(graph, mean.slope[fits]))).nodes

    def _read_binomial(self, batch: Batch, found: Sightings) -> None:
        """The size may also be z * N, for a z that is 0 or 1. Where z is 0, every animal escapes."""
        stage, graph = self.stage, self.stage.graph
        chance, size = batch.parameters[0], as_lines(graph, batch.parameters[1].nodes, self.counts)
        removed = -graph.value(size.offset)
        zero_or_one = np.isin(size.slope, stage.discrete) & (stage.ranges(size.slope) == [0, 1]).all(axis=1)
        fits = (size.slope == ONE) & (removed >= 0) & (removed % 1 == 0) | (zero_or_one & (removed == 0))
        fits &= size.is_line & ~stage.graph.reads(chance.nodes, self.counts)
        found.count[fits], found.form[fits], found.removed[fits] = size.unknown[fits], Form.BINOMIAL, removed[fits]
        found.escape[fits] = (1 - chance[fits] * Value(graph, size.slope[fits])).nodes

    def _read_presence(self, batch: Batch, found: Sightings) -> None:
        """The chance is written as 1 - pow(miss, N), or as 1 - exp(-rate * N)."""
        stage, graph = self.stage, self.stage.graph
        chance = batch.parameters[0].nodes
        visits = batch.parameters[1].number if batch.distribution == "dbin" else np.ones(len(batch))
        all_missed = graph.argument(chance, 1)
        is_power, is_exp = graph.op(all_missed) == Op.POWER, graph.op(all_missed) == Op.EXP
        fits = (graph.op(chance) == Op.SUBTRACT) & (graph.argument(chance) == ONE) & (is_power | is_exp)
        fits &= visits >= found.seen
        if not fits.any():
            return
        base = np.where(fits & is_power, graph.argument(all_missed), ONE)
        power = np.where(is_power, graph.argument(all_missed, 1), graph.argument(all_missed))
        exponent = as_lines(graph, joined([np.where(fits, power, ONE)]), self.counts)
        fits &= exponent.is_proportional & ~stage.graph.reads(base, self.counts)
        slope = Value(graph, exponent.slope[fits])
        miss = Value(graph, np.where(is_power[fits], (Value(graph, base[fits]) ** slope).nodes, exp(slope).nodes))
        found.count[fits], found.form[fits], found.miss[fits] = exponent.unknown[fits], Form.PRESENCE, miss.nodes
        found.escape[fits] = (self._if_valid(miss) ** (visits - found.seen)[fits]).nodes

    def _if_valid(self, escape: Value) -> Value:
        """A negative rate, or a chance outside 0 to 1, is valid while N is 0, and makes any animal impossible."""
        least, most = self.stage.ranges(escape.nodes).T
        guarded = select(wall(escape) * wall(1 - escape), escape, 0)
        return Value(escape.graph, np.where((least >= 0) & (most <= 1), escape.nodes, guarded.nodes))


def site_numbers(batch: Batch) -> Indices:
    """The outermost loop counter of each node's statement, which is taken to number the sites."""
    outermost = next(iter(batch.counters.values()), np.zeros(len(batch)))
    return np.asarray(outermost, np.int64)
