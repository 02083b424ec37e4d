"""From an unrolled model to a Program: choose the parameters, sum out the states, and add what is monitored."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gibbscr.bugs.algebra.graph import Array, Value
from gibbscr.bugs.algebra.simplify import Ranges, Simplifier
from gibbscr.bugs.language.distributions import DISTRIBUTIONS
from gibbscr.bugs.language.functions import select
from gibbscr.bugs.lowering.cells import Lowering
from gibbscr.bugs.lowering.starts import ceilings, find_starts, guesses_from
from gibbscr.bugs.structure.dependence import Ancestry, assign_roles, leaves_of
from gibbscr.bugs.structure.factors import Factors, Joint, as_logs
from gibbscr.bugs.structure.monitors import Monitor, monitors
from gibbscr.bugs.structure.priors import Priors
from gibbscr.bugs.summing.elimination import Impossible, sum_out
from gibbscr.bugs.summing.groups import Groups, States, TooManyStates
from gibbscr.bugs.summing.tallies import Recording, record
from gibbscr.bugs.unrolling.nodes import Batch, Unrolled
from gibbscr.program import NO_POPULATIONS, NO_ROWS, NO_STRATA, Program
from gibbscr.program.circuit import ONE, ZERO, Op, Quantity

_MOST_WITH_TALLIES = 1000  # combinations for one animal; beyond them it is quicker to draw each animal's path


class Compiler:
    def __init__(self, model: Unrolled, names: tuple[str, ...]) -> None:
        self.model, self.graph, self.named = model, model.graph, bool(set(names) - {"deviance"})
        self.monitors = monitors(model, names)
        self.ancestry, self.ranges = Ancestry(model), Ranges(model.graph)
        self.joint = Joint(model, self.ranges)
        self.roles = assign_roles(self.ancestry, self.ranges, [monitor.nodes for monitor in self.monitors])
        self.simplify = Simplifier(self.graph, self.ranges)

    def run(self, inits: Mapping[str, Array]) -> Program:
        """Initial values serve only as guesses in the search for starting values."""
        graph, roles, joint = self.graph, self.roles, self.joint
        states = leaves_of(roles.summed)
        used = np.concatenate([[], *(b.reads.ravel() for b in (*roles.observed, *roles.summed, *roles.sampled))])
        priors = Priors(self.ancestry, roles.sampled, states, self.simplify, used.astype(np.int64))
        for batch in (*roles.observed, *priors.densities):
            joint.add_density(batch)
        for batch in roles.summed:
            joint.add_density(batch, inside=bool(graph.fixed([end.nodes for end in batch.support()]).all()))
        for batch, logs in priors.logs:
            joint.add(batch, [], logs)
        factors = joint.take()
        factors = replace(factors, nodes=self.simplify(factors.nodes))
        factors = factors[factors.nodes != np.where(factors.is_log, ZERO, ONE)]
        for generation in self.ancestry.generations(roles.predicted):
            self.simplify(np.concatenate([batch.parents.ravel() for batch in generation]))  # quicker all at once
            for batch in generation:
                self._predict(batch)

        tied = graph.reading(graph.beneath(factors.nodes), states)[factors.nodes]
        groups, recording, roots = self._sum_out(factors[tied], states)
        group = np.full(len(tied), -1)
        group[tied] = groups.of_factor
        units, group_units = joint.units(factors, group, groups.count)
        prior = np.array([not batch.observed for batch in joint.batches], bool)[factors.batch[~tied]]
        loose, units = as_logs(graph, factors[~tied], prior), units[~tied]
        self._require_possible(loose)
        for batch, logs in priors.settle_sums(graph.beneath(np.concatenate([roots, loose.nodes, recording.nodes]))):
            joint.add(batch, [], logs)
        extra = joint.take()

        theta = priors.finish()
        lower = Lowering(graph, self.ranges, theta, np.concatenate([roots, loose.nodes[~loose.is_log]]))
        builder, logs = lower.builder, loose.is_log
        builder.add_rows(lower(roots), 1, group_units)
        builder.add_rows(lower(loose.nodes[~logs]), 1, units[~logs])
        builder.add_terms(lower(loose.nodes[logs]), prior[logs], units[logs])
        builder.add_terms(lower(extra.nodes), True)
        guesses = guesses_from(inits, joint, theta, self.simplify)
        starts = find_starts(joint, theta, guesses, loose, roots, ceilings(roles.sampled, self.simplify))
        circuit = builder.finish(len(theta.leaves), self._quantities(recording, lower), starts)
        return Program(
            "bugs",
            (),
            theta.terms,
            theta.parameters,
            lower.cells,
            NO_STRATA,
            NO_POPULATIONS,
            NO_ROWS,
            (),
            priors=self._priors(),
            declaration={"updates": self._description(groups)},
            circuit=circuit,
        )

    def _predict(self, batch: Batch) -> None:
        if (draw := DISTRIBUTIONS[batch.distribution].draw) is None:
            fault = f"has no data that depend on it, and {batch.distribution} cannot be drawn from. Do not monitor it."
            raise self.model.error(batch, 0, fault)
        parameters = [Value(self.graph, self.simplify(each.nodes)) for each in batch.parameters]
        drawn = draw(batch.x, *parameters)
        for is_valid in batch.validity(self.ranges):
            drawn = select(Value(self.graph, self.simplify(is_valid.nodes)), drawn, np.nan)
        self.simplify.replace(batch.x.nodes, drawn.nodes)

    def _sum_out(self, factors: Factors, leaves: Array) -> tuple[Groups, Recording, Array]:
        graph, summed = self.graph, self.roles.summed
        weights = factors.nodes.copy()
        weights[factors.is_log] = graph.apply(Op.EXP, weights[factors.is_log])
        least, most = self.ranges(leaves).astype(np.int64).T
        parents = np.concatenate([leaves[:0], *(graph.fold(Op.MAXIMUM, self.simplify(b.parents)) for b in summed)])
        try:
            groups = Groups(
                graph, States(leaves, least, most - least + 1, self.ancestry.depth[leaves], parents), weights
            )
            recording = self._record(groups, True)
            if not groups.count:
                return groups, recording, leaves
            try:
                roots, self.distinct = sum_out(groups, recording.marks, self.simplify, _MOST_WITH_TALLIES)
            except TooManyStates:
                recording = self._record(groups, False)
                roots, self.distinct = sum_out(groups, recording.marks, self.simplify)
        except Impossible as fault:
            raise self.joint.impossible(
                factors[fault.factors] if len(fault.factors) else factors, fault.undefined, True
            ) from None
        except TooManyStates as fault:
            raise self.model.error(
                *self.model.owner(fault.leaf),
                f"{fault.fault}. States are summed out one animal at a time, so that each may depend on a few earlier "
                "ones only. A probability that depends on a sum of states over animals, such as N, is not supported.",
            ) from None
        return groups, recording, roots

    def _record(self, groups: Groups, tally: bool) -> Recording:
        """Nodes that were not asked for are dropped if they need each animal's path."""
        derived = self.simplify(np.concatenate([np.zeros(0, int), *(monitor.nodes for monitor in self.monitors)]))
        recording = record(groups, derived, tally)
        if not self.named and recording.by_animal.any():
            parts = np.split(recording.by_animal, np.cumsum([len(monitor.nodes) for monitor in self.monitors]))
            kept = [monitor for monitor, part in zip(self.monitors, parts, strict=False) if not part.any()]
            if kept:
                self.monitors = kept
                return self._record(groups, tally)
        return recording

    def _quantities(self, recording: Recording, lower: Lowering) -> list[Quantity]:
        nodes = np.split(lower(recording.nodes), np.cumsum([len(monitor.nodes) for monitor in self.monitors]))
        return [
            Quantity(m.name, m.dims, m.coords, own, self._kind(m)) for m, own in zip(self.monitors, nodes, strict=False)
        ]

    def _kind(self, monitor: Monitor) -> str:
        graph = self.graph
        nodes = monitor.nodes[monitor.nodes != graph.nan]
        least, most = self.ranges(self.simplify(nodes)).T
        summed = np.isin(nodes, leaves_of(self.roles.summed))
        whole = summed | (graph.value(nodes) % 1 == 0)
        if summed.any() and whole.all() and (least >= 0).all() and (most < 128).all():
            return "state"
        if monitor.top_level:
            return "probability" if (least >= 0).all() and (most <= 1).all() else "coefficient"
        return "derived"

    def _require_possible(self, loose: Factors) -> None:
        values = np.where(self.graph.fixed(loose.nodes), self.graph.value(loose.nodes), 0)
        if (impossible := values == -np.inf).any() or (impossible := ~np.isfinite(values)).any():
            raise self.joint.impossible(loose[impossible], not np.isneginf(values[impossible]).any())

    def _priors(self) -> tuple[str, ...]:
        """The statements of the top-level parameters, as they were written."""
        top = [batch for batch in self.ancestry.unknown if self.graph.fixed(batch.parents).all()]
        return tuple(dict.fromkeys(batch.statement.text for batch in top))

    def _description(self, groups: Groups) -> list[str]:
        def names(batches: list[Batch]) -> str:
            counts: dict[str, int] = {}
            for batch in batches:
                counts[batch.variable.name] = counts.get(batch.variable.name, 0) + len(batch)
            return ", ".join(f"{name} ({count:,})" if count > 1 else name for name, count in counts.items())

        roles = self.roles
        lines = [f"observed: {names([batch for batch in roles.observed if batch.holds_data]) or 'nothing'}"]
        if groups.count:
            lines.append(f"summed out: {names(roles.summed)}, in {groups.count:,} animals, {self.distinct:,} distinct")
        lines += [f"sampled: {names(roles.sampled)}"] * bool(roles.sampled)
        return lines + [f"drawn for kept draws only: {names(roles.predicted)}"] * bool(roles.predicted)
