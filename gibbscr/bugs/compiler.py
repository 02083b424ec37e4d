"""From an unrolled model to a Program: choose the parameters, sum out the states, and add what is monitored."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gibbscr.activity import doing
from gibbscr.bugs.algebra.arrays import Floats, Indices, Mask, concatenated
from gibbscr.bugs.algebra.simplify import Simplifier
from gibbscr.bugs.collapsing import Stage, collapse
from gibbscr.bugs.lowering.cells import Lowering
from gibbscr.bugs.lowering.compilation import Compilation, listed
from gibbscr.bugs.lowering.initial_values import with_initial_values
from gibbscr.bugs.lowering.starts import ceilings, find_starts
from gibbscr.bugs.plain.compiler import PlainCompiler
from gibbscr.bugs.plain.counting import by_counts
from gibbscr.bugs.plain.states import possible_point, possible_states, with_starts
from gibbscr.bugs.structure.dependence import leaves_of
from gibbscr.bugs.structure.factors import Factors, as_logs
from gibbscr.bugs.structure.priors import Priors
from gibbscr.bugs.summing import twins
from gibbscr.bugs.summing.elimination import Impossible, sum_out
from gibbscr.bugs.summing.groups import Groups, SharedFactors, States, TooManyStates
from gibbscr.bugs.summing.tabulated import chosen_rows, tabulated
from gibbscr.bugs.summing.tallies import Recording, record
from gibbscr.bugs.unrolling.nodes import Batch, Unrolled
from gibbscr.errors import ModelError
from gibbscr.program import Program
from gibbscr.program.circuit import ONE, ZERO, Op

_MOST_WITH_TALLIES = 1000  # combinations for one animal; beyond them it is quicker to draw each animal's path


def compile_model(
    model: Unrolled, names: tuple[str, ...], inits: Sequence[Mapping[str, Floats]], single_site: bool = False
) -> Program:
    """`names` are the nodes to keep. Chain k starts at the kth set of initial values, and all guide the other starts.

    A variable whose states turn out to be too many to sum out is left to the plain sampler, and the rest try again.
    """
    if single_site:
        return PlainCompiler(model, names).run(inits)
    tied: dict[str, str] = {}
    seeks_twins = True
    while True:
        try:
            return Compiler(model, names, tied, seeks_twins).run(inits)
        except twins.NotTwins:
            seeks_twins = False
        except TooManyStates as fault:
            batch, place = model.owner(fault.leaf)
            tied[batch.variable.name] = f"{batch.label(place)} {fault.fault}"


class Compiler(Compilation):
    """`tied` has the variables whose states tie animals together, each with the reason why it is not summed out."""

    rewrite: Simplifier

    def __init__(self, model: Unrolled, names: tuple[str, ...], tied: Mapping[str, str], seeks_twins: bool) -> None:
        super().__init__(model, names, frozenset(tied))
        self.named = bool(set(names) - {"deviance"})
        self.rewrite = Simplifier(self.graph, self.ranges)
        self.summed = leaves_of(self.roles.summed)
        self.tied = leaves_of([batch for batch in self.roles.sampled if batch.discrete and batch.variable.name in tied])
        self.remarks = [f"not summed out: {name}, since {reason}" for name, reason in tied.items()]
        self.twins: twins.Twins | None = None
        if seeks_twins and len(self.summed) >= twins.FEWEST_STATES:
            batches = [*self.roles.observed, *self.roles.summed, *self.roles.sampled]
            self.twins = twins.Twins(self.graph, batches, self.summed, self.ranges(self.summed).astype(np.int64))

    @doing("summing out counts and normal chains")
    def reduced(self, stage: Stage) -> tuple[Stage, list[str]]:
        return collapse(stage)

    def run(self, inits: Sequence[Mapping[str, Floats]]) -> Program:
        graph, joint = self.graph, self.joint
        priors, factors = self._densities()
        self.add_predictions()

        # A factor that reads a summed-out state belongs to that animal's group, and the others are loose.
        grouped = self._reading(factors, self.summed)
        groups, recording, roots = self._sum_out(factors[grouped])
        group = np.full(len(grouped), -1)
        group[grouped] = groups.of_factor
        units, group_units = joint.units(factors, group, groups.count)
        loose, units = factors[~grouped], units[~grouped]

        # The plain sampler often meets a factor of 0, which as a log cannot be mistaken for an underflow.
        prior, on_states = self.is_prior(loose), self._reading(loose, self.rewrite(self.tied))
        loose = as_logs(graph, loose, prior | on_states)
        self.require_possible(loose)
        for batch, logs in priors.settle_sums(np.concatenate([roots, loose.nodes, recording.nodes])):
            joint.add(batch, [], logs)
        transitions = prior & on_states
        prior_terms = np.concatenate([joint.take().nodes, self._transitions(loose[transitions])])

        theta = priors.finish()
        rows, terms = ~loose.is_log, loose.is_log & ~transitions
        lower = Lowering(graph, theta, np.concatenate([roots, loose.nodes[rows]]), loose.nodes[terms])
        builder = lower.builder
        builder.add_rows(lower(roots), 1, group_units)
        builder.add_rows(lower(loose.nodes[rows]), 1, units[rows])
        builder.add_terms(lower(loose.nodes[terms]), prior[terms], units[terms])
        builder.add_terms(lower(prior_terms), True)
        quantities = self.quantities(lower(recording.nodes), np.concatenate([self.summed, self.tied]))
        program = self.program(theta, lower.cells, builder.finish(len(theta.leaves), quantities), self.remarks)

        program, guesses = with_initial_values(program, inits, self.roles.sampled, theta, self.rewrite)
        if len(self.tied):
            guesses = np.vstack([possible_states(program, of_chain) for of_chain in guesses])
        limited = ceilings(self.roles.sampled, self.rewrite)
        try:
            starts = find_starts(joint, theta, guesses, loose, roots, limited)
        except ModelError:
            if not program.size or (mended := possible_point(program, guesses[0])) is None:
                raise
            starts = mended[None]
        return with_starts(program, starts)

    @doing("writing the densities")
    def _densities(self) -> tuple[Priors, Factors]:
        """The priors that the engine knows, and the factors that make up the rest of the joint density."""
        graph, roles, joint = self.graph, self.roles, self.joint
        informed = (*roles.observed, *roles.summed, *roles.sampled)
        used = concatenated(batch.reads[self._is_original(batch)] for batch in informed)
        priors = Priors(self.ancestry, roles.sampled, self.summed, self.rewrite, used)
        # The bounds of a discrete parameter's prior lie half way between two values, and its range need not.
        discrete = leaves_of([batch for batch in roles.sampled if batch.discrete])
        self.ranges.set(self.rewrite(discrete), *self.ranges(discrete).T)
        for batch in (*roles.observed, *priors.densities):
            joint.add_density(batch, shared=self._originals(batch))
        for batch in roles.summed:
            inside = bool(graph.fixed([end.nodes for end in batch.support()]).all())
            joint.add_density(batch, inside, self._originals(batch))
        for batch, logs in priors.logs:
            joint.add(batch, [], logs)
        factors = joint.take()
        factors = replace(factors, nodes=self.rewrite(factors.nodes))
        return priors, factors[factors.nodes != np.where(factors.is_log, ZERO, ONE)]

    def _originals(self, batch: Batch) -> tuple[Batch, Indices] | None:
        """The nodes that are no twin's, and the row among them that serves each node of the batch.

        Their parameters are simplified first, so that no density is made twice, before and after its simplification.
        """
        is_original = self._is_original(batch)
        originals, row = batch, np.arange(len(batch))
        if self.twins and not is_original.all():
            originals = batch[np.flatnonzero(is_original)]
            row = (np.cumsum(is_original) - 1)[self.twins.originals(batch)]
        if from_tables := tabulated(originals, self.summed, self.rewrite):
            return from_tables, row
        return None if originals is batch else (originals.rewritten(self.rewrite), row)

    def _is_original(self, batch: Batch) -> Mask:
        return self.twins.originals(batch) == np.arange(len(batch)) if self.twins else np.ones(len(batch), bool)

    def _parents_in_one(self, batch: Batch) -> Indices:
        """For each state, a node that reads all its parents. Only originals are summed, so their nodes serve twins."""
        parents = batch.parents[self.twins.originals(batch)] if self.twins else batch.parents
        if chosen_rows(batch):  # each element of such a row reads the whole matrix
            parents = parents[:, :1]
        return self.graph.fold(Op.MAXIMUM, self.rewrite(parents))

    def _reading(self, factors: Factors, leaves: Indices) -> Mask:
        """Which factors depend on any of these leaves."""
        if not len(leaves):
            return np.zeros(len(factors.nodes), bool)
        return np.asarray(self.graph.reads(factors.nodes, leaves))

    def _transitions(self, factors: Factors) -> Indices:
        """Terms with the same sum as these logs of priors that read tied states, by counts where that is quicker."""
        if not len(factors.nodes):
            return factors.nodes
        nodes, owner = np.unique(factors.batch << 32 | factors.place, return_inverse=True)
        logs = self.graph.fold_by(Op.ADD, factors.nodes, owner, len(nodes))
        replaced, terms = by_counts(self.graph, self.ranges, logs, self.rewrite(self.tied))
        return np.concatenate([factors.nodes[~replaced[owner]], terms])

    @doing("summing out the states")
    def _sum_out(self, factors: Factors) -> tuple[Groups, Recording, Indices]:
        """The groups of states, what is recorded of them, and each group's likelihood."""
        graph, leaves, batches = self.graph, self.summed, self.roles.summed
        weights = factors.nodes.copy()
        weights[factors.is_log] = graph.apply(Op.EXP, weights[factors.is_log])
        least, most = self.ranges(leaves).astype(np.int64).T
        parents = np.concatenate([leaves[:0], *map(self._parents_in_one, batches)])
        states = States(leaves, least, most - least + 1, self.ancestry.depth[leaves], parents)
        shared = None
        if self.twins:
            animals = self.twins.animals(factors, self.joint.batches)
            shared = SharedFactors(animals, self.twins.animal_of_state, self.twins.original_of_state)
        groups = Groups(graph, states, weights, shared)
        recording = self._record(groups, True)
        if not groups.count:
            return groups, recording, leaves
        try:
            try:
                roots, distinct = sum_out(groups, recording.marks, self.rewrite, _MOST_WITH_TALLIES)
            except TooManyStates:
                recording = self._record(groups, False)
                roots, distinct = sum_out(groups, recording.marks, self.rewrite)
        except Impossible as fault:
            guilty = factors[fault.factors] if len(fault.factors) else factors
            raise self.joint.impossible(guilty, fault.undefined, True) from None
        self.remarks.insert(0, f"summed out: {listed(batches)}, in {groups.count:,} animals, {distinct:,} distinct")
        return groups, recording, roots

    def _record(self, groups: Groups, tally: bool) -> Recording:
        """Nodes that were not asked for are dropped if they need each animal's path."""
        recording = record(groups, self.monitored(), tally)
        if not self.named and recording.by_animal.any():
            parts = self.by_monitor(recording.by_animal)
            if kept := [monitor for monitor, part in zip(self.monitors, parts, strict=True) if not part.any()]:
                self.monitors = kept
                return self._record(groups, tally)
        return recording
