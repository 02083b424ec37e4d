"""The arrays that a model names, and its stochastic nodes."""

from dataclasses import dataclass, field, replace

import numpy as np

from gibbscr.bugs.algebra.graph import Array, Graph, Value
from gibbscr.bugs.algebra.simplify import Ranges
from gibbscr.bugs.language import distributions
from gibbscr.bugs.language.distributions import DISTRIBUTIONS, Density, cdf, not_negative, within
from gibbscr.bugs.language.functions import floor, log, maximum, minimum
from gibbscr.bugs.language.syntax import Code, Statement
from gibbscr.errors import ModelError
from gibbscr.program.circuit import Op

UNDEFINED, PENDING = -1, -2
"""In place of a node: neither the code nor the data give this element, or its statement has yet to be evaluated."""


@dataclass(eq=False)
class Variable:
    name: str
    nodes: Array
    given: Array | None = None
    """The data's nodes, with UNDEFINED for NA."""
    settled: bool = True
    """Whether it is known which of its elements the code defines."""
    version: int = 0
    stochastic: bool = False

    def label(self, position: int) -> str:
        """Of the element at this position in C order."""
        return labelled(self.name, [k + 1 for k in np.unravel_index(position, self.nodes.shape)])


def labelled(name: str, indices: list[int] | list[np.intp]) -> str:
    return f"{name}[{','.join(map(str, indices))}]" if len(indices) else name


@dataclass(frozen=True, eq=False)
class Batch:
    """Stochastic nodes from one statement. Every array has a first axis over them.

    Each is one number, but for the rows of an observed multinomial. The other distributions of vectors are written
    as several batches of numbers.
    """

    distribution: str
    statement: Statement
    variable: Variable
    positions: Array
    """In the variable, for labels."""
    counters: dict[str, Array]
    x: Value
    """An unknown, unless it is observed: then a constant, or what an observed sum leaves for it."""
    parameters: list[Value]
    bounds: list[Value] = field(default_factory=list)
    truncated: bool = False
    part: str = ""
    """What it is, if the code does not name it: one of the numbers from which a vector is made."""

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, chosen: Array) -> "Batch":
        return replace(
            self,
            positions=self.positions[chosen],
            counters={name: values[chosen] for name, values in self.counters.items()},
            x=self.x[chosen],
            parameters=[value[chosen] for value in self.parameters],
            bounds=[value[chosen] for value in self.bounds],
        )

    @property
    def line(self) -> int:
        return self.statement.line

    def label(self, k: int) -> str:
        return self.variable.label(int(self.positions[k])) + f" ({self.part})" * bool(self.part)

    @property
    def observed(self) -> bool:
        return bool(self.x.graph.op(self.x.nodes.flat[0]) != Op.THETA)

    @property
    def discrete(self) -> bool:
        return self.distribution == "dmulti" or DISTRIBUTIONS[self.distribution].discrete

    @property
    def parents(self) -> Array:
        """The nodes of the parameters and bounds, as (nodes, parents)."""
        columns = [value.nodes.reshape(len(self), -1) for value in (*self.parameters, *self.bounds)]
        return np.concatenate([np.zeros((len(self), 0), np.int32), *columns], axis=1)

    @property
    def reads(self) -> Array:
        """The nodes on which its density depends, apart from its own unknown."""
        return np.column_stack([self.parents, self.x.nodes]) if self.observed else self.parents

    def support(self) -> tuple[Value, Value]:
        """The least and the greatest value that each can take."""
        graph = self.x.graph
        ends = [self.x.of(end) for end in DISTRIBUTIONS[self.distribution].support(*self.parameters)]
        for k, (bound, tighter) in enumerate(zip(self.bounds, (maximum, minimum), strict=False)):
            both = np.where(np.isinf(bound.number), ends[k].nodes, tighter(ends[k], bound).nodes)
            ends[k] = Value(graph, np.where(np.isinf(ends[k].number), bound.nodes, both))
        lower, upper = (Value(graph, np.broadcast_to(end.nodes, len(self))) for end in ends)
        return lower, upper

    def density(self, inside: bool = False, ranges: Ranges | None = None) -> Density:
        """`inside` promises that x lies within its support. `ranges` may show that a probability is always one."""
        if self.distribution == "dmulti":
            return distributions.multinomial(self.x, *self.parameters)
        weights, logs = DISTRIBUTIONS[self.distribution].density(self.x, *self.parameters)
        walls = [] if inside else within(self.x, *self.support())
        if self.distribution in ("dbern", "dbin"):
            p = self.parameters[0]
            if ranges is None or not (np.abs(ranges(p.nodes) - 0.5) <= 0.5).all():
                walls += [not_negative(p), not_negative(1 - p)]
        return [*walls, *weights], self.x.of(logs) - self.log_mass()

    def log_mass(self) -> Value:
        """The log of the probability between the bounds, by which T(,) renormalises."""
        if not self.truncated:
            return self.x.of(0)
        distribution, (lower, upper) = DISTRIBUTIONS[self.distribution], self.bounds
        if self.distribution == "dnorm":  # a far tail is accurate on the left only
            mean, tau = self.parameters
            side = 1 - 2 * np.isposinf(upper.number)
            ends = [cdf(distribution, end * side, [mean * side, tau]) for end in (upper, lower)]
            return log((ends[0] - ends[1]) * side)
        below = -floor(-lower) - 1 if distribution.discrete else lower
        return log(cdf(distribution, upper, self.parameters) - cdf(distribution, below, self.parameters))


@dataclass(frozen=True, eq=False)
class Unrolled:
    code: Code
    graph: Graph
    variables: dict[str, Variable]
    batches: list[Batch]

    def error(self, batch: Batch, k: int, message: str) -> ModelError:
        return self.code.error(batch.line, f"{batch.label(k)} {message}")

    def owner(self, leaf: int) -> tuple[Batch, int]:
        """The batch of an unknown, and its place there."""
        batch = next(batch for batch in self.batches if (batch.x.nodes == leaf).any())
        return batch, int(np.argmax(batch.x.nodes == leaf))
