"""Sum out each site's chain of counts, in open N-mixtures and their kin, by one operation of the circuit.

A chain begins with a Poisson, negative binomial or binomial count. Each later count is binomial survivors of the one
before, or Poisson recruits, or the sum of the two. Nothing but sightings may read the counts. The kernel, and the bound
on its error, are in csrc/latent/circuit/counts.pxi. A chain of one count serves the sightings that have no closed form.
"""

from dataclasses import dataclass

import numpy as np

from gibbscr.bugs.algebra.arrays import Floats, Indices, Mask, by_value, ranks
from gibbscr.bugs.algebra.graph import Rewriter, Value
from gibbscr.bugs.collapsing.abundance import count_priors, never_certain
from gibbscr.bugs.collapsing.dynamics import Dynamics
from gibbscr.bugs.collapsing.rewriting import Change, Stage, joined, rewritten, without
from gibbscr.bugs.collapsing.sightings import Form, Held, Sightings, Survey, site_numbers
from gibbscr.bugs.language.distributions.definition import log_density
from gibbscr.bugs.structure.dependence import among, leaves_of
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.program.circuit import ONE, ZERO, Op

_MOST_WORK = 100_000
"""Multiplications for each step of a chain. With more, it is quicker to sample the counts, which are then large."""
_LARGE_AT_MOST_SITES = 100
"""Where most counts are known to be this large they are sampled. The sums over all but the small ones would then
be repeated in each of the many steps that the sampled counts need."""
_MOST_AMONG_CHEAP = 250
"""A few costlier chains are summed with the rest up to this size, if the work is small enough on average."""
_SPREAD, _MARGIN = 2, 30
"""A guess at the largest count that the kernel must cover: this many times its known size, and this many more."""
_LARGE_ALONE = 5000
"""A single count that is known to be larger is sampled. Its cost grows only in step with it."""
_MOST_IN_SERIES, _LARGE_IN_SERIES = 100, 20
"""So few counts of such a size, whose steps each need a matrix of their own, move faster with the parameters."""

_COUNTS = ("dpois", "dnegbin", "dbin")


def sum_out_chains(stage: Stage, fewest_steps: int) -> Change | None:
    if not count_priors(stage):
        return None
    chains = _Chains(stage, leaves_of([batch for batch in stage.unknown if batch.distribution in _COUNTS]))
    summable = chains.summable(fewest_steps)
    if not summable.any():
        return None
    return _Chains(stage, chains.dynamics.unknowns_of(summable)).change()


@dataclass(frozen=True)
class _Start:
    """The prior of each chain's first count, for which P(n + 1) / P(n) = (a + b n) / (n + 1), and its bounds."""

    a: Indices
    b: Indices
    least: Floats
    most: Floats
    site: Indices


class _Chains:
    """The counts that these unknowns make, in chains. Arrays have an entry for each count."""

    def __init__(self, stage: Stage, unknowns: Indices) -> None:
        self.stage, self.graph = stage, stage.graph
        self.dynamics = dynamics = Dynamics(stage, unknowns)
        self.counts = dynamics.counts
        self.first, self.step = np.arange(len(self.counts)), np.zeros(len(self.counts), int)
        """The position of the first count of each one's chain, and the number of steps from there."""
        while (going := dynamics.previous[self.first] >= 0).any():
            self.first[going] = dynamics.previous[self.first[going]]
            self.step += going
        self.length = np.bincount(self.first, minlength=len(self.counts))[self.first]

        # The priors of the later counts go into the operation, and leave the model.
        is_link = stage.mask(dynamics.unknowns_of(self.step > 0))
        batches = without(stage.informed, is_link)
        merge = Rewriter(self.graph)
        merge.replace(dynamics.sums, self.counts)
        self.survey = Survey(stage, rewritten(batches, merge), self.counts)
        self.sightings, self.sighted = self.survey.of(self.counts)
        self.start = self._start()
        self.least = self.start.least.copy()
        np.maximum.at(self.least, self.sighted, self.sightings.least)

    def _start(self) -> _Start:
        """A prior that does not fit gets NaN for its least value."""
        size = len(self.counts)
        zeros = np.full(size, ZERO, np.int32)
        start = _Start(zeros, zeros.copy(), np.zeros(size), np.full(size, np.inf), np.zeros(size, np.int64))
        position = np.zeros(self.graph.table.size, int)
        position[self.counts] = np.arange(size)
        for batch in among(self.stage.unknown, self.stage.mask(self.counts[self.step == 0])):
            place = position[batch.x.nodes]
            start.a[place], start.b[place] = (value.nodes for value in _ratio_of_prior(batch))
            lower, upper = [bound.number for bound in batch.bounds] or (0, np.inf)
            fits = never_certain(self.stage, batch) & ~np.isnan(upper)
            start.least[place] = np.where(fits, np.maximum(np.ceil(lower), 0), np.nan)
            start.most[place], start.site[place] = np.floor(upper), site_numbers(batch)
        return start

    def summable(self, fewest_steps: int) -> Mask:
        """Whether each count's whole chain can be summed out, and at a cost that is worth paying."""
        stage, dynamics = self.stage, self.dynamics
        read_otherwise = stage.read_by(joined([batch.reads for batch in self.survey.others()]))
        # A count whose dynamics were not understood may still read others, which must then stay.
        misread = stage.read_by(dynamics.unexplained)
        followers = np.bincount(dynamics.previous + 1, minlength=len(self.counts) + 1)[1:]
        fits = dynamics.understood & (followers <= 1) & ~read_otherwise[self.counts] & ~misread[dynamics.sums]
        fits &= self._is_affordable()
        fits &= (self.length >= fewest_steps) & (self.least <= self.start.most)
        whole_chain_fits = np.bincount(self.first, ~fits, len(fits))[self.first] == 0
        is_wide = np.isin(self.counts, leaves_of(count_priors(stage)))
        return np.asarray(whole_chain_fits & is_wide[self.first])

    def _is_affordable(self) -> Mask:
        """A step takes the square of the largest count that it covers, or its cube for a matrix of convolutions."""
        dynamics, known = self.dynamics, self._known_size()
        covered = _SPREAD * known + _MARGIN
        _, matrix, users = np.unique(
            np.column_stack(dynamics.parameters), axis=0, return_inverse=True, return_counts=True
        )
        convolves = (dynamics.survival != ZERO) & (dynamics.growth != ZERO)
        work = covered**2 + convolves * covered**3 / 2 / users[matrix.ravel()]
        mean_work = np.bincount(self.first, work, len(work))[self.first] / self.length
        mean_size = np.bincount(self.first, known, len(work))[self.first] / self.length
        in_chain = self.length > 1
        is_series = len(work) <= _MOST_IN_SERIES and (users == 1).all()
        are_mostly_large = 2 * np.sum(mean_size[in_chain] >= _LARGE_AT_MOST_SITES) > in_chain.sum()
        is_cheap = mean_work <= _MOST_WORK
        if work[in_chain].sum() <= _MOST_WORK * in_chain.sum():
            is_cheap |= mean_size <= _MOST_AMONG_CHEAP
        is_cheap &= ~((is_series or are_mostly_large) & (mean_size >= _LARGE_IN_SERIES))
        return np.where(in_chain, is_cheap, known <= _LARGE_ALONE)

    def _known_size(self) -> Floats:
        """Roughly the smallest size of each count that its sightings and its prior allow."""
        ranges, sightings = self.stage.ranges, self.sightings
        size = np.maximum(self.least, np.where(self.start.b == ZERO, ranges(self.start.a)[:, 0], 0))
        size = np.maximum(size, ranges(self.dynamics.immigration)[:, 0])
        counted = (sightings.form != Form.PRESENCE) & (sightings.seen > 0)
        best_detection = 1 - np.clip(ranges(sightings.escape[counted])[:, 0], 0, 1)
        np.maximum.at(size, self.sighted[counted], sightings.seen[counted] / best_detection)
        return size

    def change(self) -> Change:
        graph, dynamics = self.graph, self.dynamics
        held = self.survey.at(self.counts, self.least, self.start.site[self.first])
        binomials, presences = (self._pairs(form) for form in (Form.BINOMIAL, Form.PRESENCE))
        steps = np.column_stack([*self._levels(held), *dynamics.parameters, binomials, presences])

        likelihood, drawn, survivors = np.zeros((3, len(self.counts)), np.int32)
        in_order = np.lexsort((self.step, self.first))
        for alike in by_value(self.length[in_order]):
            members = in_order[alike].reshape(-1, self.length[in_order[alike[0]]])
            first = members[:, 0]
            shape = graph.constant([members.shape[1], binomials.shape[1] // 2, presences.shape[1] // 2])
            prior = [self.start.a[first], self.start.b[first], graph.constant(self.start.most[first])]
            arguments = np.column_stack(
                [np.tile(shape, (len(first), 1)), *prior, steps[members].reshape(len(first), -1)]
            )
            likelihood[first] = graph.apply(Op.COUNT_CHAIN, *arguments.T)
            results = graph.random(Op.RANDOM_RESULT, shape=(*members.shape, 2))
            done = graph.apply(Op.RANDOM_COUNT_CHAIN, *arguments.T, *results.reshape(len(first), -1).T)
            # Reading the results through `done` makes sure that they are read after they were drawn.
            results = graph.apply(Op.SELECT, done[:, None, None], results, graph.nan)
            drawn[members], survivors[members] = results[..., 0], results[..., 1]

        ones = Value(graph, np.full(len(likelihood), ONE, np.int32))
        informed = held.with_sums(self.stage, self.first, ones, Value(graph, likelihood))
        removed, expressions = dynamics.draws(drawn, survivors)
        return Change(informed, removed, expressions, "summed out by the forward algorithm on counts")

    def _levels(self, held: Held) -> list[Indices]:
        """The fields of the kernel's ChainStep that come before the dynamics."""
        graph, size, sightings = self.graph, len(self.counts), self.sightings
        escape = graph.fold_by(Op.MULTIPLY, sightings.escape, self.sighted, size)
        logs = joined([log_density(batch.density(inside=True), batch.x).nodes for batch in held.sightings])
        log_level = graph.fold_by(Op.ADD, logs, joined(held.sighting_places), size)
        signs = np.bincount(self.sighted, sightings.seen * (sightings.form == Form.POISSON), size)
        return [graph.constant(self.least), escape, log_level, graph.constant(signs)]

    def _pairs(self, form: Form) -> Indices:
        """Each count's sightings of this form, as the kernel's pairs. One of zero acts only through `escape`."""
        chosen = np.flatnonzero((self.sightings.form == form) & (self.sightings.seen > 0))
        chosen = chosen[np.argsort(self.sightings.seen[chosen], kind="stable")]
        sightings: Sightings = self.sightings[chosen]
        count, column = self.sighted[chosen], ranks(self.sighted[chosen])
        pairs = np.full((len(self.counts), column.max(initial=-1) + 1, 2), ZERO, np.int32)
        pairs[count, column, 0] = self.graph.constant(sightings.seen)
        pairs[count, column, 1] = self.graph.constant(sightings.removed) if form == Form.BINOMIAL else sightings.miss
        return pairs.reshape(len(pairs), -1)


def _ratio_of_prior(batch: Batch) -> tuple[Value, Value]:
    if batch.distribution == "dpois":
        return batch.parameters[0], Value(batch.x.graph, ZERO)
    chance, size = batch.parameters
    if batch.distribution == "dnegbin":
        return size * (1 - chance), 1 - chance
    odds = chance / (Value(batch.x.graph, ONE) - chance)
    return size * odds, -odds
