"""Find the normal unknowns that reach the data only through the means of other normals, and integrate them out.

These are the states of a linear state-space model, with any gaps, and random effects seen through normal errors.
"""

from dataclasses import replace

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask
from gibbscr.bugs.algebra.graph import Value
from gibbscr.bugs.collapsing.kalman import Mean, Normal, TooDense, integrate
from gibbscr.bugs.collapsing.linear import LINEAR_OPERATIONS
from gibbscr.bugs.collapsing.rewriting import Change, Stage, joined, rows, valid
from gibbscr.bugs.collapsing.scalars import Ledger, Scalar
from gibbscr.bugs.language.functions import log
from gibbscr.bugs.structure.dependence import leaves_of
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.program.circuit import Op

_FEWEST_ELEMENTS = 8
"""A top-level variable with fewer holds coefficients, which many nodes share and which cost little to sample."""
_MOST_LATENTS = 100_000
"""They are integrated out one at a time in Python, which would take longer than to sample so many."""
_MOST_GENERATIONS = 1000
"""The length of a chain. Each step adds a dozen layers to the circuit, and compiling passes over them singly."""
_MOST_SLOPES = 12
"""In one mean, as it is written."""


class Network:
    """The normal nodes of a model, and the unknowns among them that can be integrated out."""

    def __init__(self, stage: Stage) -> None:
        self.stage, self.graph = stage, stage.graph
        self.normals: list[Batch] = []
        self.others: list[Batch] = []
        for batch in stage.informed:
            plain = self._is_plain_normal(batch)
            self.normals += rows(batch, plain)
            self.others += rows(batch, ~plain)
        self.latents = joined([])
        if any(batch.observed for batch in self.normals):
            self._choose_latents()

    def _is_plain_normal(self, batch: Batch) -> Mask:
        """A mean that reads a discrete unknown would tie that unknown to all the later observations."""
        kinds = ("dnorm", "dlnorm") if batch.observed else ("dnorm",)
        if batch.distribution not in kinds or batch.bounds:
            return np.zeros(len(batch), bool)
        plain = ~self.stage.reads(batch.parents, self.stage.discrete).any(axis=1)
        if batch.observed:  # Any other value is refused later, with its line.
            plain &= batch.x.number > (0 if batch.distribution == "dlnorm" else -np.inf)
        return np.asarray(plain)

    def _choose_latents(self) -> None:
        graph = self.graph
        unknown = [batch for batch in self.normals if not batch.observed]
        hierarchical = {batch.variable.name for batch in unknown if not graph.fixed(batch.parents).all()}
        large = {batch.variable.name for batch in unknown if batch.variable.nodes.size >= _FEWEST_ELEMENTS}
        self.latents = leaves_of([batch for batch in unknown if batch.variable.name in hierarchical | large])
        precisions = [batch.parameters[1].nodes for batch in self.normals]
        self.exclude(joined([*precisions, *(batch.reads for batch in self.others)]))
        self.exclude(self._nonlinear_uses())

    def exclude(self, nodes: Indices) -> None:
        """Leave to the sampler whatever these nodes read, and its parents, so that its prior stays as written."""
        self.latents = self.latents[~self.stage.ancestry.informing([nodes])[self.latents]]

    @property
    def means(self) -> Indices:
        return joined([batch.parameters[0].nodes for batch in self.normals])

    def _nonlinear_uses(self) -> Indices:
        """Of two latents that multiply each other, the one nearer to the top of the hierarchy is the coefficient."""
        graph, depth = self.graph, self.stage.ancestry.depth
        nodes = graph.ancestors(self.means)
        reading = graph.reading(nodes, self.latents)
        found = []
        for op, _, arguments in graph.layers(nodes[reading[nodes]]):
            if op == Op.MULTIPLY:
                left, right = arguments[reading[arguments].all(axis=1)].T
                found.append(np.where(depth[left] < depth[right], left, right))
            elif op == Op.DIVIDE:
                found.append(arguments[:, 1])
            elif op not in LINEAR_OPERATIONS and not op.is_leaf:
                found.append(arguments)
        return joined(found)


def integrate_out_normals(stage: Stage) -> Change | None:
    network = Network(stage)
    while 0 < len(network.latents) <= _MOST_LATENTS and stage.ancestry.depth[network.latents].max() < _MOST_GENERATIONS:
        try:
            return _integrated(network)
        except TooDense as fault:
            name = stage.model.owner(fault.latent)[0].variable.name
            network.exclude(leaves_of([batch for batch in stage.unknown if batch.variable.name == name]))
    return None


def _integrated(network: Network) -> Change:
    stage, graph = network.stage, network.graph
    latent, observed, untouched = [], [], list(network.others)
    for batch in network.normals:
        if batch.observed:
            chosen = stage.reads(batch.parameters[0].nodes, network.latents)
            observed += rows(batch, chosen)
        else:
            chosen = np.isin(batch.x.nodes, network.latents)
            latent += rows(batch, chosen)
        untouched += rows(batch, ~chosen)

    batches = [*latent, *observed]
    values = joined([(log(batch.x) if batch.distribution == "dlnorm" else batch.x).nodes for batch in batches])
    means = joined([batch.parameters[0].nodes for batch in batches])
    precisions = Value(graph, joined([batch.parameters[1].nodes for batch in batches]))
    variances = valid(1 / precisions, precisions).nodes
    leaves = leaves_of(latent)
    noise = dict(zip(leaves.tolist(), graph.random(Op.RANDOM_NORMAL, shape=leaves.shape).tolist(), strict=True))

    ledger = Ledger(graph)
    forms = _linear_forms(ledger, joined([means, values]), leaves)
    normals = [
        Normal(forms[value], forms[mean], ledger.of(variance))
        for value, mean, variance in zip(values.tolist(), means.tolist(), variances.tolist(), strict=True)
    ]
    # An observed node comes straight after the deepest latent that it reads, as in a filter.
    depth = stage.ancestry.depth
    position = [
        max(2 * depth[k] + (normal.latent is None) for k in normal.value.slopes or normal.mean.slopes)
        for normal in normals
    ]
    drawn = _draws(integrate([normals[k] for k in np.argsort(position, kind="stable")]), noise, ledger)

    seen = normals[len(leaves) :]
    results = [normal.mean.offset for normal in seen] + [ledger.one / normal.variance for normal in seen]
    nodes = ledger.nodes([*results, *(drawn[leaf] for leaf in leaves.tolist())])
    new_means, new_precisions, draws = np.split(nodes, [len(seen), 2 * len(seen)])
    start = 0
    for batch in observed:
        part = slice(start, start + len(batch))
        untouched.append(replace(batch, parameters=[Value(graph, new_means[part]), Value(graph, new_precisions[part])]))
        start += len(batch)
    return Change(untouched, leaves, draws, "by a Kalman filter")


def _linear_forms(ledger: Ledger, expressions: Indices, latents: Indices) -> dict[int, Mean]:
    """Each of these expressions, which are linear in the latents, by its node."""
    graph = ledger.graph
    forms = {latent: Mean(ledger.zero, {latent: ledger.one}) for latent in latents.tolist()}
    nothing, minus_one = Mean(ledger.zero), ledger.zero - ledger.one

    def form(node: int) -> Mean:
        return forms.get(node) or Mean(ledger.of(node))

    nodes = graph.ancestors(expressions)
    for op, layer, arguments in graph.layers(nodes[graph.reading(nodes, latents)[nodes]]):
        if op.is_leaf:
            continue
        for node, (first, second) in zip(layer.tolist(), arguments.tolist(), strict=True):
            left, right = form(first), form(second)
            if op == Op.MULTIPLY:
                factor, varying = (right, left) if left.slopes else (left, right)
                forms[node] = nothing.plus(factor.offset, varying)
            elif op == Op.DIVIDE:
                forms[node] = nothing.plus(ledger.one / right.offset, left)
            else:
                forms[node] = left.plus(ledger.one if op == Op.ADD else minus_one, right)
            if len(forms[node].slopes) > _MOST_SLOPES:
                raise TooDense(next(iter(forms[node].slopes)))
    return {node: form(node) for node in expressions.tolist()}


def _draws(normals: list[Normal], noise: dict[int, int], ledger: Ledger) -> dict[int, Scalar]:
    """Backward sampling: each latent given the data and those that are already drawn."""
    drawn: dict[int, Scalar] = {}
    for normal in normals:
        assert normal.latent is not None
        value = normal.mean.offset + normal.variance.sqrt() * ledger.of(noise[normal.latent])
        for latent, slope in normal.mean.slopes.items():
            value = value + slope * drawn[latent]
        drawn[normal.latent] = value
    return drawn
