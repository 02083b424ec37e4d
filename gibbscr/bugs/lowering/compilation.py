"""What the two compilers of an unrolled model have in common: predictions, monitored nodes and descriptions."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbscr.bugs.algebra.arrays import Indices, Mask
from gibbscr.bugs.algebra.elementary import select
from gibbscr.bugs.algebra.graph import Rewriter, Value
from gibbscr.bugs.algebra.ranges import Ranges
from gibbscr.bugs.collapsing import Stage
from gibbscr.bugs.structure.factors import Factors, Joint
from gibbscr.bugs.structure.monitors import Monitor, monitors
from gibbscr.bugs.structure.theta import Theta
from gibbscr.bugs.unrolling.nodes import Batch, Unrolled
from gibbscr.program import NO_POPULATIONS, NO_ROWS, NO_STRATA, Cells, Program
from gibbscr.program.circuit import Circuit, Quantity

_GREATEST_STATE = 127  # a run stores each state in a byte


class Compilation:
    """`unsummed` names the variables that are sampled even where their states could be summed out."""

    rewrite: Rewriter
    """Writes any node of the model in terms of theta, the summed-out states and random numbers."""

    def __init__(self, model: Unrolled, names: tuple[str, ...], unsummed: frozenset[str]) -> None:
        self.graph, self.ranges = model.graph, Ranges(model.graph)
        kept = monitors(model, names)
        self.as_written = Stage(model, [monitor.nodes for monitor in kept], self.ranges, unsummed)
        stage, self.collapsed = self.reduced(self.as_written)
        self.model, self.ancestry, self.roles = stage.model, stage.ancestry, stage.roles
        self.monitors = [replace(monitor, nodes=nodes) for monitor, nodes in zip(kept, stage.monitored, strict=True)]
        self.joint = Joint(self.model, self.ranges)

    def reduced(self, stage: Stage) -> tuple[Stage, list[str]]:
        """The model to compile, and lines for `--updates` on how it differs from the one that was written."""
        return stage, []

    def add_predictions(self) -> None:
        """Replace each node on which no data depend by a random draw given its parents."""
        for generation in self.ancestry.generations(self.roles.predicted):
            self.rewrite(np.concatenate([batch.parents.ravel() for batch in generation]))  # quicker all at once
            for batch in generation:
                self._predict(batch)

    def _predict(self, batch: Batch) -> None:
        if (draw := batch.definition.draw) is None:
            fault = f"has no data that depend on it, and {batch.distribution} cannot be drawn from. Do not monitor it."
            raise self.model.error(batch, 0, fault)
        parameters = [Value(self.graph, self.rewrite(each.nodes)) for each in batch.parameters]
        drawn = draw(batch.x, *parameters)
        for is_valid in batch.validity(self.ranges):
            drawn = select(Value(self.graph, self.rewrite(is_valid.nodes)), drawn, np.nan)
        self.rewrite.replace(batch.x.nodes, drawn.nodes)

    def is_prior(self, factors: Factors) -> Mask:
        return np.array([not batch.holds_data for batch in self.joint.batches], bool)[factors.batch]

    def require_possible(self, factors: Factors) -> None:
        """Object to a factor that is impossible or undefined whatever the unknowns are."""
        values = np.where(self.graph.fixed(factors.nodes), self.graph.value(factors.nodes), 0)
        if (impossible := values == -np.inf).any() or (impossible := ~np.isfinite(values)).any():
            raise self.joint.impossible(factors[impossible], not np.isneginf(values[impossible]).any())

    def monitored(self) -> Indices:
        """The elements of all the monitored nodes, one after another."""
        return self.rewrite(np.concatenate([np.zeros(0, int), *(monitor.nodes for monitor in self.monitors)]))

    def by_monitor(self, values: NDArray[Any]) -> list[NDArray[Any]]:
        """Split an array that has an entry for each of those elements."""
        return np.split(values, np.cumsum([len(monitor.nodes) for monitor in self.monitors], dtype=int))[:-1]

    def quantities(self, nodes: Indices, states: Indices) -> list[Quantity]:
        """`nodes` are the monitored elements in the circuit, and `states` are the model's latent states."""
        return [
            Quantity(monitor.name, monitor.dims, monitor.coords, elements, self._kind(monitor, states))
            for monitor, elements in zip(self.monitors, self.by_monitor(nodes), strict=True)
        ]

    def _kind(self, monitor: Monitor, states: Indices) -> str:
        graph = self.graph
        nodes = monitor.nodes[monitor.nodes != graph.nan]
        is_state = np.isin(nodes, states)
        if not (is_state.any() or monitor.top_level):
            return "derived"
        least, most = self.ranges(self.rewrite(nodes)).T
        whole = is_state | (graph.value(nodes) % 1 == 0)
        if is_state.any() and whole.all() and (least >= 0).all() and (most <= _GREATEST_STATE).all():
            return "state"
        if monitor.top_level:
            return "probability" if (least >= 0).all() and (most <= 1).all() else "coefficient"
        return "derived"

    def program(self, theta: Theta, cells: Cells, circuit: Circuit, remarks: list[str]) -> Program:
        """`remarks` are lines for `--updates` that say what became of the states."""
        roles, written = self.roles, self.as_written
        observed = listed([batch for batch in written.roles.observed if batch.holds_data])
        lines = [f"observed: {observed or 'nothing'}", *self.collapsed, *remarks]
        if roles.sampled:
            lines.append(f"sampled: {listed(roles.sampled)}")
        if roles.predicted:
            lines.append(f"drawn for kept draws only: {listed(roles.predicted)}")
        top_level = [batch for batch in written.ancestry.unknown if self.graph.fixed(batch.parents).all()]
        priors = tuple(dict.fromkeys(batch.statement.text for batch in top_level))
        return Program(
            "bugs",
            (),
            theta.terms,
            theta.parameters,
            cells,
            NO_STRATA,
            NO_POPULATIONS,
            NO_ROWS,
            (),
            priors=priors,
            declaration={"updates": lines},
            circuit=circuit,
        )


def listed(batches: list[Batch]) -> str:
    """The names of their variables, each with its number of nodes."""
    counts: dict[str, int] = {}
    for batch in batches:
        counts[batch.variable.name] = counts.get(batch.variable.name, 0) + batch.written
    return ", ".join(f"{name} ({count:,})" if count > 1 else name for name, count in counts.items())
