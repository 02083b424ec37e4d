"""Find the normal unknowns that reach the data only through the means of other normals, and integrate them out.

These are the states of a linear state-space model, with any gaps, and random effects seen through normal errors.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask
from gibbscr.bugs.algebra.elementary import log
from gibbscr.bugs.algebra.graph import Rewriter, Value
from gibbscr.bugs.collapsing.kalman import Mean, Normal, TooDense, integrate
from gibbscr.bugs.collapsing.linear import LINEAR_OPERATIONS
from gibbscr.bugs.collapsing.rewriting import Change, Stage, joined, rows, valid
from gibbscr.bugs.collapsing.scalars import Ledger, Scalar
from gibbscr.bugs.collapsing.tangents import Tangents
from gibbscr.bugs.structure.dependence import leaves_of
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.program.circuit import ZERO, Op

_FEWEST_ELEMENTS = 8
"""A top-level variable with fewer holds coefficients, which many nodes share and which cost little to sample."""
MOST_LATENTS = 50_000
"""They are integrated out one at a time in Python, which would take longer than to sample so many."""
_MOST_GENERATIONS = 1000
"""The length of a chain. Each step adds a dozen layers to the circuit, and compiling passes over them singly."""


def without_coefficients(unknown: list[Batch]) -> list[Batch]:
    """Leave out the small variables at the top of the hierarchy."""
    hierarchical = {batch.variable.name for batch in unknown if not batch.x.graph.fixed(batch.parents).all()}
    large = {batch.variable.name for batch in unknown if batch.variable.nodes.size >= _FEWEST_ELEMENTS}
    return [batch for batch in unknown if batch.variable.name in hierarchical | large]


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
        plain = ~self.stage.graph.reads(batch.parents, self.stage.discrete).any(axis=1)
        if batch.observed:  # Any other value is refused later, with its line.
            plain &= batch.x.number > (0 if batch.distribution == "dlnorm" else -np.inf)
        return np.asarray(plain)

    def _choose_latents(self) -> None:
        self.latents = leaves_of(without_coefficients([batch for batch in self.normals if not batch.observed]))
        precisions = [batch.parameters[1].nodes for batch in self.normals]
        self.exclude(joined([*precisions, *(batch.reads for batch in self.others)]))
        self.exclude(self._nonlinear_uses())

    def exclude(self, nodes: Indices) -> None:
        """Leave to the sampler whatever these nodes read, and its parents, so that its prior stays as written.

        The rest of such a variable stays too, since little is gained by taking the end off a chain.
        """
        unknown = [batch for batch in self.normals if not batch.observed]
        while (is_read := self.stage.ancestry.informing([nodes]))[self.latents].any():
            names = {batch.variable.name for batch in unknown if is_read[batch.x.nodes].any()}
            nodes = leaves_of([batch for batch in unknown if batch.variable.name in names])
            self.latents = self.latents[~is_read[self.latents]]

    @property
    def means(self) -> Indices:
        return joined([batch.parameters[0].nodes for batch in self.normals])

    def _nonlinear_uses(self) -> Indices:
        """Of two latents that multiply each other, the one nearer to the top of the hierarchy is the coefficient."""
        graph, depth = self.graph, self.stage.ancestry.depth
        nodes = graph.ancestors(self.means)
        reading = graph.descendants(self.latents, among=nodes)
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
    while 0 < len(network.latents) <= MOST_LATENTS and stage.ancestry.depth[network.latents].max() < _MOST_GENERATIONS:
        try:
            return _integrated(network)
        except TooDense as fault:
            name = stage.model.owner(fault.latent)[0].variable.name
            network.exclude(leaves_of([batch for batch in stage.unknown if batch.variable.name == name]))
    return None


def _integrated(network: Network) -> Change:
    stage, graph = network.stage, network.graph
    latent, observed, informed = [], [], list(network.others)
    for batch in network.normals:
        if batch.observed:
            chosen = graph.reads(batch.parameters[0].nodes, network.latents)
            observed += rows(batch, chosen)
        else:
            chosen = np.isin(batch.x.nodes, network.latents)
            latent += rows(batch, chosen)
        informed += rows(batch, ~chosen)

    leaves, at_zero = leaves_of(latent), Rewriter(graph)
    at_zero.replace(leaves, ZERO)
    unknown, seen = (Normals.join([Normals.of(batch) for batch in batches]) for batches in (latent, observed))
    found = filtered(stage, unknown, seen, at_zero, graph.random(Op.RANDOM_NORMAL, shape=leaves.shape))
    start = 0
    for batch in observed:
        mean, variance = (Value(graph, nodes[start : start + len(batch)]) for nodes in (found.means, found.variances))
        informed.append(replace(batch, parameters=[mean, 1 / variance]))
        start += len(batch)
    return Change(informed, leaves, found.draws, "summed out by a Kalman filter")


class Normals(NamedTuple):
    """Each value is normal, with its mean and its variance."""

    values: Indices
    means: Indices
    variances: Indices

    @classmethod
    def of(cls, batch: Batch) -> "Normals":
        mean, precision = batch.parameters
        value = log(batch.x) if batch.distribution == "dlnorm" else batch.x
        return cls(value.nodes, mean.nodes, valid(1 / precision, precision).nodes)

    @classmethod
    def join(cls, parts: list["Normals"]) -> "Normals":
        return cls(*(joined([part[field] for part in parts]) for field in range(len(cls._fields))))


class Filtered(NamedTuple):
    means: Indices
    variances: Indices
    """Of each observation, given the earlier ones."""
    draws: Indices
    """Each latent's deviation from its guess, given the data, as a function of the noise."""
    sds: Indices
    """Of each latent, given the data and the latents that are drawn before it."""


def filtered(stage: Stage, unknown: Normals, seen: Normals, at_guess: Rewriter, noise: Indices) -> Filtered:
    """Run the filter on the tangents at a guess of the latents. `noise` has a standard normal for each latent."""
    graph, latents, everything = stage.graph, unknown.values, Normals.join([unknown, seen])
    tangents = Tangents(graph, joined([everything.values, everything.means]), latents, at_guess)
    variances = at_guess(everything.variances).tolist()
    ledger = Ledger(graph)
    forms = tangents.means(ledger)
    normals = [Normal(forms[k], forms[len(variances) + k], ledger.of(variance)) for k, variance in enumerate(variances)]
    hidden, observed = normals[: len(latents)], normals[len(latents) :]
    for normal in hidden:  # The filter works on deviations, so the guess is taken off both sides.
        normal.mean = Mean(normal.mean.offset - normal.value.offset, normal.mean.slopes)
        normal.value = Mean(ledger.zero, normal.value.slopes)

    def position(normal: Normal) -> tuple[int, bool]:
        """An observation comes straight after the deepest latent that it reads."""
        read = normal.value.slopes or normal.mean.slopes
        return max((stage.ancestry.depth[latent] for latent in read), default=0), normal.latent is None

    noise_of = dict(zip(latents.tolist(), noise.tolist(), strict=True))
    drawn = _draws(integrate(sorted(normals, key=position)), noise_of, ledger)
    results = [normal.mean.offset for normal in observed] + [normal.variance for normal in observed]
    results += [drawn[latent] for latent in latents.tolist()] + [normal.variance.sqrt() for normal in hidden]
    return Filtered(*np.split(ledger.nodes(results), np.cumsum([len(observed), len(observed), len(hidden)])))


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
