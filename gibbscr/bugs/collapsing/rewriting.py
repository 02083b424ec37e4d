"""What the rules of collapsing share: the model as they see it, and the way in which they change it."""

from dataclasses import dataclass, replace

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask
from gibbscr.bugs.algebra.elementary import select, wall
from gibbscr.bugs.algebra.graph import Graph, Rewriter, Value
from gibbscr.bugs.algebra.ranges import Ranges
from gibbscr.bugs.language.distributions.definition import Density
from gibbscr.bugs.structure.dependence import Ancestry, among, leaves_of
from gibbscr.bugs.structure.roles import Roles, assign_roles
from gibbscr.bugs.unrolling.nodes import Batch, Unrolled
from gibbscr.program.circuit import ZERO, Op


@dataclass(frozen=True, eq=False)
class Factor(Batch):
    """A part of the likelihood that no statement wrote. Its two parameters are a weight and the log of another."""

    @classmethod
    def beside(cls, batch: Batch, weight: Value, log_weight: Value) -> "Factor":
        """One for each node of the batch, which lends its name to error messages."""
        zeros = Value(weight.graph, np.full(len(batch), ZERO, np.int32))
        parameters = [zeros + weight, zeros + log_weight]
        return cls("dflat", batch.statement, batch.variable, batch.positions, batch.counters, zeros, parameters)

    def density(self, inside: bool = False, ranges: Ranges | None = None) -> Density:
        weight, log_weight = self.parameters
        return Density([weight], log_weight)


@dataclass(frozen=True)
class Change:
    """An exact rewriting of a model, after which some of its unknowns are gone."""

    informed: list[Batch]
    """The stochastic nodes that now make up the posterior. None of them reads a removed unknown."""
    removed: Indices
    expressions: Indices
    """Each removed unknown, as a draw from its distribution given the data and the unknowns that remain."""
    method: str
    """What became of them, for `--updates`. It is empty for a mere change of variables."""


class Stage:
    """A model between two rules, with the nodes to monitor and the role of each stochastic node."""

    def __init__(
        self,
        model: Unrolled,
        monitored: list[Indices],
        ranges: Ranges,
        unsummed: frozenset[str],
        as_written: bool = True,
    ) -> None:
        self.unsummed = unsummed
        self.model, self.graph, self.monitored, self.ranges = model, model.graph, monitored, ranges
        self.ancestry = Ancestry(model)
        self.roles: Roles = assign_roles(self.ancestry, ranges, monitored, unsummed, as_written)
        self.unknown = [*self.roles.summed, *self.roles.sampled]
        """The unknowns that the data inform."""
        self.informed = [*self.roles.observed, *self.unknown]

    def after(self, change: Change) -> "Stage":
        """Whatever is only predicted or monitored now reads the draws of the removed unknowns."""
        drawn = Rewriter(self.graph)
        drawn.replace(change.removed, change.expressions)
        uninformed = among(self.ancestry.unknown, ~self.mask(leaves_of(self.unknown)))
        batches = [*change.informed, *rewritten(uninformed, drawn)]
        drawn(joined([*self.monitored]))  # One pass over all of them is quicker than a pass for each.
        monitored = [drawn(nodes) for nodes in self.monitored]
        return Stage(replace(self.model, batches=batches), monitored, self.ranges, self.unsummed, as_written=False)

    def mask(self, nodes: Indices) -> Mask:
        """A mask over all the nodes of the graph."""
        marked = np.zeros(self.graph.table.size, bool)
        marked[nodes] = True
        return marked

    def read_by(self, nodes: Indices) -> Mask:
        """A mask of these nodes and of all that their expressions hold."""
        return self.mask(self.graph.ancestors(nodes))

    @property
    def discrete(self) -> Indices:
        """The unknowns that the data inform and that are whole numbers."""
        return leaves_of([batch for batch in self.unknown if batch.discrete])


def joined(arrays: list[Indices]) -> Indices:
    """The elements of any number of arrays of nodes, as one vector."""
    return np.concatenate([np.zeros(0, np.int32), *(np.ravel(array) for array in arrays)]).astype(np.int32)


def rewritten(batches: list[Batch], rewrite: Rewriter) -> list[Batch]:
    """The batches with other expressions for their parameters, their bounds and their values."""
    graph: Graph = rewrite.graph
    rewrite(joined([batch.parents for batch in batches]))

    def anew(value: Value) -> Value:
        return Value(graph, rewrite(value.nodes))

    return [
        replace(
            batch,
            x=anew(batch.x),
            parameters=[anew(value) for value in batch.parameters],
            bounds=[anew(value) for value in batch.bounds],
        )
        for batch in batches
    ]


def only_users(stage: Stage) -> Indices:
    """For each node that has just one use in the posterior, the node that uses it. For every other node, ZERO."""
    graph = stage.graph
    roots = joined([batch.reads for batch in stage.informed])
    users, used = graph.edges(graph.ancestors(roots))
    uses = np.bincount(joined([used, roots]), minlength=graph.table.size)
    only_user = np.full(graph.table.size, ZERO, np.int32)
    only_user[used] = np.where(uses[used] == 1, users, ZERO)
    return only_user


def terms_of_sums(stage: Stage) -> Mask:
    """A mask over the graph of the nodes that are added to another, somewhere in the posterior."""
    nodes = stage.graph.ancestors(joined([batch.reads for batch in stage.informed]))
    return stage.mask(stage.graph.edges(nodes[stage.graph.op(nodes) == Op.ADD])[1])


def rows(batch: Batch, chosen: Mask) -> list[Batch]:
    """The chosen nodes of a batch, in a list that is empty if there are none."""
    return [batch[np.flatnonzero(chosen)]] if chosen.any() else []


def without(batches: list[Batch], is_removed: Mask) -> list[Batch]:
    """The batches less the unknowns that a mask over the graph marks."""
    return [part for b in batches for part in ([b] if b.observed else rows(b, ~is_removed[b.x.nodes]))]


def valid(value: Value, *margins: Value) -> Value:
    """The value where no margin is negative, and NaN elsewhere, which makes the parameters impossible.

    A rule that merges two parameters uses this, since their product or sum might hide that one of them is invalid.
    """
    for margin in margins:
        value = select(wall(margin), value, np.nan)
    return value
