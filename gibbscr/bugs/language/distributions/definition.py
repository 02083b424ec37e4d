"""What defines a distribution, and the values that its parameters may take."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from gibbscr.bugs.algebra.arrays import Floats, Mask
from gibbscr.bugs.algebra.elementary import select, wall, xlogy
from gibbscr.bugs.algebra.graph import Operand, Value
from gibbscr.program.circuit import Op

ROUNDING = 1e-12
"""How far below 0 a probability such as 1 - sum(p) may come out through rounding alone."""


class Density(NamedTuple):
    """The density is prod(weights) * exp(logs).

    Probabilities are kept as weights, since animals can be counted through a product of them, which gives their
    parameters Gibbs steps. A wall is a weight that is 0 outside what is possible, and 1 inside.
    """

    weights: list[Value]
    logs: Operand


class Tails(NamedTuple):
    """log P(X <= x) and log P(X > x). Each is computed directly, since one minus the other loses a far tail."""

    lower: Value
    upper: Value

    def swapped(self) -> "Tails":
        """Those of a decreasing function of X."""
        return Tails(self.upper, self.lower)


@dataclass(frozen=True)
class Domain:
    """The values that a parameter may take. A constant outside it is refused. An unknown there has no density."""

    wording: str
    holds: Callable[[Floats], Mask]
    """For constants."""
    walls: Callable[[Value], list[Value]] = lambda _: []
    """For expressions in unknowns."""


def not_negative(x: Value) -> Value:
    """A wall for a probability, which forgives rounding."""
    return wall(x + ROUNDING)


def _are_weights(weights: Floats) -> Mask:
    return np.isfinite(weights) & (weights >= -ROUNDING)


ANY = Domain("a number", lambda x: ~np.isnan(x))
REAL = Domain("a finite number", np.isfinite)
POSITIVE = Domain("above 0", lambda x: (x > 0) & (x < inf), lambda x: [wall(x)])
NOT_NEGATIVE = Domain("0 or more", lambda x: (x >= 0) & (x < inf), lambda x: [wall(x)])
# The support of the node already rules out a negative size. WinBUGS lets an unknown size be continuous.
COUNT = Domain("a whole number, 0 or more", lambda x: (x >= 0) & np.isclose(x - np.rint(x), 0))
PROBABILITY = Domain(
    "between 0 and 1",
    lambda p: (p >= -ROUNDING) & (p <= 1 + ROUNDING),
    lambda p: [not_negative(p), not_negative(1 - p)],
)
POSITIVE_PROBABILITY = Domain(
    "above 0 and at most 1", lambda p: (p > 0) & (p <= 1 + ROUNDING), lambda p: [wall(p), not_negative(1 - p)]
)
WEIGHTS = Domain("0 or more", _are_weights, lambda weights: [not_negative(weights).fold(Op.MULTIPLY)])


@dataclass(frozen=True)
class Relation:
    """A requirement on several parameters together, or on all the elements of one."""

    wording: str
    is_broken: Callable[..., Mask]
    """It takes the parameters' numbers, with NaN for what is unknown, and so must be False for NaN."""
    walls: Callable[..., list[Value]] = lambda *_: []


class Fault(NamedTuple):
    """The nodes whose constant parameters break a requirement."""

    nodes: Mask
    requirement: str


@dataclass(frozen=True)
class Distribution:
    """Each function takes the parameters in order, after the value x where it needs one."""

    parameters: dict[str, Domain]
    """Under NIMBLE's names. A name that ends in [] is a vector."""
    support: Callable[..., tuple[Operand, Operand]]
    density: Callable[..., Density]
    """For an x within the support, and valid parameters."""
    draw: Callable[..., Value] | None = None
    """Here x gives only the number of draws."""
    tails: Callable[..., Tails] | None = None
    """For an x within the support. A discrete distribution without them has its probabilities added up."""
    discrete: bool = False
    relation: Relation | None = None
    log_probability: Callable[..., Value] | None = None
    """A form of the density that cannot underflow, for a truncated count whose whole range may lie in a far tail."""

    def walls(self, parameters: list[Value]) -> list[Value]:
        """Weights that are 0 where the parameters are invalid."""
        walls = []
        for domain, parameter in zip(self.parameters.values(), parameters, strict=True):
            walls += domain.walls(parameter)
        return walls + (self.relation.walls(*parameters) if self.relation else [])

    def faults(self, parameters: list[Value]) -> Iterator[Fault]:
        """For each requirement, the nodes whose constant parameters break it."""
        for (name, domain), parameter in zip(self.parameters.items(), parameters, strict=True):
            is_invalid = parameter.graph.fixed(parameter.nodes) & ~domain.holds(parameter.number)
            if name.endswith("[]"):
                yield Fault(np.asarray(is_invalid.any(axis=1)), f"each element of {name[:-2]} must be {domain.wording}")
            else:
                yield Fault(is_invalid, f"{name} must be {domain.wording}")
        if self.relation:
            yield Fault(self.relation.is_broken(*(each.number for each in parameters)), self.relation.wording)


def between(lower: float, upper: float) -> Callable[..., tuple[Operand, Operand]]:
    """A support that does not depend on the parameters."""
    return lambda *_: (lower, upper)


def within(x: Value, lower: Value, upper: Value) -> list[Value]:
    """Walls at the bounds that are not infinite."""
    return [
        wall(select(x.of(1.0 * np.isinf(bound.number)), 1, margin))
        for bound, margin in ((lower, x - lower), (upper, upper - x))
    ]


def log_density(density: Density, like: Value) -> Value:
    """The whole density as a log. A weight p ** k becomes k * log(p), which cannot underflow."""
    graph, total = like.graph, like.of(density.logs)
    for weight in density.weights:
        is_power = graph.op(weight.nodes) == Op.POWER
        base = np.where(is_power, graph.argument(weight.nodes), weight.nodes)
        exponent = np.where(is_power, graph.argument(weight.nodes, 1), 1)
        total = total + xlogy(Value(graph, exponent), Value(graph, base))
    return total
