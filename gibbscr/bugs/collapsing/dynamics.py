"""Read how each count follows from the one before, in the form that csrc/latent/circuit/transitions.pxi describes."""

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask
from gibbscr.bugs.algebra.elementary import exp
from gibbscr.bugs.algebra.graph import Rewriter, Value
from gibbscr.bugs.collapsing.linear import CONSTANT, NOT_LINEAR, as_lines
from gibbscr.bugs.collapsing.rewriting import Stage, joined, only_users
from gibbscr.bugs.structure.dependence import among
from gibbscr.program.circuit import ONE, ZERO, Op

_ABSENT = -1


class Dynamics:
    """A *count* is one of the given unknowns, or the sum of a binomial and a Poisson one that serve for nothing else.

    Arrays have an entry for each count.
    """

    def __init__(self, stage: Stage, unknowns: Indices) -> None:
        self.stage, self.graph = stage, stage.graph
        self._tabulate_priors(unknowns)
        pairs, survivors, recruits = self._pairs()
        single = np.setdiff1d(unknowns, joined([survivors, recruits])).astype(np.int32)
        self.sums = joined([single, pairs])
        """The node that the code has for each count."""
        self.counts = joined([single, self.graph.new_unknowns(len(pairs))])
        """An unknown that stands for it."""
        self.survivors = joined([np.where(self._size[single] != _ABSENT, single, _ABSENT), survivors])
        self.recruits = joined([np.where(self._mean[single] != _ABSENT, single, _ABSENT), recruits])

        merge = Rewriter(self.graph)
        merge.replace(self.sums, self.counts)
        has_survivors, has_recruits = self.survivors != _ABSENT, self.recruits != _ABSENT
        self.survival = merge(np.where(has_survivors, self._chance[self.survivors], ZERO))
        size = merge(np.where(has_survivors, self._size[self.survivors], ZERO))
        breeding = self._read_recruitment(merge(np.where(has_recruits, self._mean[self.recruits], ZERO)))

        surviving = np.where(np.isin(size, self.counts), size, np.where(self._reads_counts(size), NOT_LINEAR, CONSTANT))
        source = np.maximum(surviving, breeding)
        follows = np.where(has_survivors, surviving == source, True) & ((breeding == source) | (breeding == CONSTANT))
        follows &= (source >= 0) & ~self._reads_counts(self.survival)
        follows &= ~self._is_bounded[self.survivors] & ~self._is_bounded[self.recruits]

        position = np.full(self.graph.table.size, _ABSENT)
        position[self.counts] = np.arange(len(self.counts))
        self.previous = np.where(follows, position[source], _ABSENT)
        """The position of the count before, or -1."""
        begins = np.arange(len(self.counts)) < len(single)
        begins[begins] = ~stage.graph.reads(self._parents[single], unknowns)
        self.understood = follows | begins
        puzzling = among(stage.unknown, stage.mask(self.unknowns_of(~self.understood)))
        self.unexplained = joined([batch.parents for batch in puzzling])
        """The parameters of the counts that neither begin a chain nor follow from one count."""
        for parameter in self.parameters:
            parameter[~follows] = ZERO

    @property
    def parameters(self) -> list[Indices]:
        """In the order of the kernel's Dynamics."""
        return [self.survival, self.immigration, self.growth, self.crowding, self.curvature]

    def unknowns_of(self, chosen: Mask) -> Indices:
        """The unknowns that make up the chosen counts."""
        parts = joined([self.sums[chosen & (self.sums == self.counts)], self.survivors[chosen], self.recruits[chosen]])
        return np.unique(parts[parts != _ABSENT])

    def draws(self, counts: Indices, survivors: Indices) -> tuple[Indices, Indices]:
        """The nodes that the code has, and their expressions in the drawn counts and the drawn survivors."""
        is_pair = self.sums != self.counts
        recruits = self.graph.subtract(counts[is_pair], survivors[is_pair])
        nodes = joined([self.sums, self.survivors[is_pair], self.recruits[is_pair]])
        return nodes, joined([counts, survivors[is_pair], recruits])

    def _reads_counts(self, nodes: Indices) -> Mask:
        return self.stage.graph.reads(nodes, self.counts)

    def _tabulate_priors(self, unknowns: Indices) -> None:
        """By node. The extra entry at the end is the one that _ABSENT finds."""
        graph = self.graph
        self._chance, self._size, self._mean, self._parents = np.full((4, graph.table.size + 1), _ABSENT, np.int32)
        self._is_bounded = np.zeros(graph.table.size + 1, bool)
        for batch in among(self.stage.unknown, self.stage.mask(unknowns)):
            leaves = batch.x.nodes
            self._is_bounded[leaves] = bool(batch.bounds)
            self._parents[leaves] = graph.fold(Op.MAXIMUM, batch.parents)  # one node that reads whatever they read
            if batch.distribution == "dbin":
                self._chance[leaves], self._size[leaves] = (value.nodes for value in batch.parameters)
            elif batch.distribution == "dpois":
                self._mean[leaves] = batch.parameters[0].nodes

    def _pairs(self) -> tuple[Indices, Indices, Indices]:
        """The sums of survivors and recruits, and those two."""
        graph = self.graph
        only_user = only_users(self.stage)
        used_once = only_user != ZERO
        sums = np.unique(only_user[graph.op(only_user) == Op.ADD])
        left, right = graph.argument(sums), graph.argument(sums, 1)
        left_survives = self._size[left] != _ABSENT
        survivors, recruits = np.where(left_survives, left, right), np.where(left_survives, right, left)
        fits = (
            (self._size[survivors] != _ABSENT) & (self._mean[recruits] != _ABSENT) & used_once[left] & used_once[right]
        )
        return joined([sums[fits]]), survivors[fits], recruits[fits]

    def _read_recruitment(self, means: Indices) -> Indices:
        """Sets the parameters of recruitment. Returns the count that each mean reads, or CONSTANT, or NOT_LINEAR."""
        line = as_lines(self.graph, means, self.counts)
        self.immigration, self.growth, breeding = line.offset, line.slope, line.unknown
        self.crowding, self.curvature = np.full((2, len(means)), ZERO, np.int32)
        if len(curved := np.flatnonzero(breeding == NOT_LINEAR)):
            breeding[curved] = self._read_density_dependence(means[curved], curved)
        return breeding

    def _read_density_dependence(self, means: Indices, places: Indices) -> Indices:
        """Means of the form immigration + growth * N * exp(a + b x), where x is N or log(N + 1)."""
        graph, counts = self.graph, self.counts
        nodes = graph.ancestors(means)
        nodes = nodes[self._reads_counts(nodes)]
        outer = as_lines(graph, means, nodes[graph.op(nodes) == Op.EXP])
        factor = as_lines(graph, outer.slope, counts)
        exponents = np.where(outer.is_line, graph.argument(outer.unknown), ZERO)

        logs = nodes[graph.op(nodes) == Op.LOG]
        inside = as_lines(graph, graph.argument(logs), counts)
        usual = inside.is_line & (inside.offset == ONE) & (inside.slope == ONE)
        log_of = np.full(graph.table.size, NOT_LINEAR, np.int32)
        log_of[inside.unknown[usual]] = logs[usual]
        ricker, gompertz = as_lines(graph, exponents, counts), as_lines(graph, exponents, logs[usual])

        is_ricker = ricker.unknown == factor.unknown
        is_gompertz = gompertz.is_line & (gompertz.unknown == log_of[factor.unknown])
        offset = np.where(is_ricker, ricker.offset, gompertz.offset)
        self.immigration[places] = outer.offset
        self.growth[places] = (Value(graph, factor.slope) * exp(Value(graph, offset))).nodes
        self.crowding[places] = np.where(is_ricker, ricker.slope, ZERO)
        self.curvature[places] = np.where(is_ricker, ZERO, gompertz.slope)
        rest = np.column_stack([self.immigration[places], self.growth[places], self.curvature[places]])
        fits = (
            outer.is_line & factor.is_proportional & (is_ricker | is_gompertz) & ~self._reads_counts(rest).any(axis=1)
        )
        return np.where(fits, factor.unknown, NOT_LINEAR)
