"""The normal distributions that stand in for others, in the approximate filter of a state-space model.

They only shape the coordinates. The posterior keeps every true density.
"""

import numpy as np

from gibbscr.bugs.algebra.elementary import log
from gibbscr.bugs.algebra.graph import Value
from gibbscr.bugs.collapsing.gaussian import Normals
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.program.circuit import Op

INCREMENTS = ("dnorm", "dt", "dlogis", "ddexp", "dgamma")
"""The distributions that the steps from one state to the next may have."""
SIGHTINGS = ("dnorm", "dlnorm", "dt", "dlogis", "ddexp", "dpois", "dnegbin")
"""The observations that the approximation takes in. Others still count in the posterior."""

_HALF_A_COUNT = 0.5
"""It is added to a count, so that a zero has a log and a variance."""


def as_normals(batch: Batch) -> Normals:
    """Bounds are ignored. A distribution with heavy tails gets about the precision that its Fisher information has."""
    x, (first, *others) = batch.x, batch.parameters
    match batch.distribution:
        case "dnorm" | "dt":
            mean, variance = first, 1 / others[0]
        case "dlnorm":
            x, mean, variance = log(x), first, 1 / others[0]
        case "dlogis":
            mean, variance = first, 3 / (others[0] * others[0])
        case "ddexp":
            mean, variance = first, 1 / (others[0] * others[0])
        case "dgamma":
            mean, variance = first / others[0], first / (others[0] * others[0])
        case "dunif":
            mean, variance = (first + others[0]) / 2, (others[0] - first) ** 2 / 12
        case "dpois":
            x = x + _HALF_A_COUNT
            mean, variance = first, x
        case "dnegbin":
            x = x + _HALF_A_COUNT
            mean, variance = _mean_of_negative_binomial(first, others[0]), x + x * x / others[0]
        case other:
            raise ValueError(f"{other} has no normal approximation")
    return Normals(x.nodes, mean.nodes, variance.nodes)


def _mean_of_negative_binomial(chance: Value, size: Value) -> Value:
    """Code mostly writes the chance as size / (size + mean). The mean as written is easier to solve for a state."""
    graph = chance.graph
    divisor = graph.argument(chance.nodes, 1)
    terms = graph.argument(divisor), graph.argument(divisor, 1)
    is_usual = (graph.op(chance.nodes) == Op.DIVIDE) & (graph.argument(chance.nodes) == size.nodes)
    is_usual &= (graph.op(divisor) == Op.ADD) & ((terms[0] == size.nodes) | (terms[1] == size.nodes))
    as_written = np.where(terms[0] == size.nodes, terms[1], terms[0])
    return Value(graph, np.where(is_usual, as_written, (size * (1 - chance) / chance).nodes))
