"""An unrolled model: the arrays that it names, and its stochastic nodes in batches."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np
from numpy.typing import NDArray

from gibbscr.bugs.algebra.arrays import Floats, Indices, Mask
from gibbscr.bugs.algebra.elementary import maximum, minimum, select, wall
from gibbscr.bugs.algebra.graph import Graph, Rewriter, Value
from gibbscr.bugs.algebra.ranges import Ranges
from gibbscr.bugs.language.distributions import Density, Distribution, distribution_named
from gibbscr.bugs.language.distributions.definition import within
from gibbscr.bugs.language.distributions.truncation import LEAST_LOG, log_mass
from gibbscr.bugs.language.shapes import Unfit
from gibbscr.bugs.language.syntax import Code, Statement
from gibbscr.errors import ModelError
from gibbscr.program.circuit import Op

UNDEFINED = -1
"""In place of a node: neither the code nor the data give this element."""
PENDING = -2
"""In place of a node: the statement that defines this element has yet to be evaluated."""

MOST_SHOWN = 12  # numbers in a message


@dataclass(eq=False)
class NodeArray:
    """A variable of the code, such as z, with the graph's node for each of its elements."""

    name: str
    nodes: Indices
    given: Indices | None = None
    """The data's nodes, with UNDEFINED for NA."""
    settled: bool = True
    """Whether it is known which of its elements the code defines."""
    stochastic: bool = False
    inits: Indices | None = None
    """The nodes of its initial values. As in NIMBLE, an element that nothing else defines keeps that value."""
    took_inits: bool = False
    is_read: Mask = field(default_factory=lambda: np.zeros(0, bool))
    """The elements of the data that some statement uses."""
    is_simulated: bool = False
    """Whether its data were drawn in a data block."""

    @classmethod
    def of_data(cls, name: str, given: Indices) -> "NodeArray":
        return cls(name, given.astype(np.int32), given, is_read=np.zeros(given.shape, bool))

    def as_data(self, is_simulated: bool) -> "NodeArray":
        """A variable of the data block, as the model is given it."""
        is_read = np.ones(self.nodes.shape, bool) if self.given is None else self.is_read
        return replace(self.of_data(self.name, self.nodes), is_read=is_read, is_simulated=is_simulated)

    @property
    def is_unobserved(self) -> bool:
        """Whether it has a distribution, and no data at all."""
        return self.stochastic and (self.given is None or not (self.given >= 0).any())

    def note_use(self, positions: Indices) -> None:
        if self.given is not None:
            self.is_read.reshape(-1)[positions] = True

    def label(self, position: int) -> str:
        """Of the element at this position in C order."""
        return labelled(self.name, [k + 1 for k in np.unravel_index(position, self.nodes.shape)])


def labelled(name: str, indices: list[int] | list[np.intp]) -> str:
    return f"{name}[{','.join(map(str, indices))}]" if len(indices) else name


@dataclass(frozen=True, eq=False)
class Batch:
    """Stochastic nodes from one statement, all observed or all unknown. Every array has a first axis over them.

    Each is one number, but for the rows of an observed multinomial. The other distributions of vectors are written
    as several batches of numbers.
    """

    distribution: str
    statement: Statement
    variable: NodeArray
    positions: Indices
    """In the variable, for labels."""
    counters: Mapping[str, Floats | Indices]
    """The values of the loops' counters."""
    x: Value
    """An unknown, unless it is observed: then a constant, or what an observed sum leaves for it."""
    parameters: list[Value]
    bounds: list[Value] = field(default_factory=list)
    """The lower and the upper bound of T(,) or I(,), if it has them."""
    truncated: bool = False
    """T(,) renormalises the density, and I(,) does not."""
    part: str = ""
    """What it is, if the code does not name it: one of the numbers from which a vector is made."""
    is_constraint: bool = False
    """It counts as observed but holds no data: a factor of 0 or 1 that confines the unknowns."""

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, chosen: Indices) -> "Batch":
        return replace(
            self,
            positions=self.positions[chosen],
            counters={name: values[chosen] for name, values in self.counters.items()},
            x=self.x[chosen],
            parameters=[value[chosen] for value in self.parameters],
            bounds=[value[chosen] for value in self.bounds],
        )

    def split(self, chosen: Mask) -> list["Batch"]:
        """The chosen nodes and then the others, leaving out an empty part."""
        return [self[np.flatnonzero(part)] for part in (chosen, ~chosen) if part.any()]

    def rewritten(self, rewrite: Rewriter) -> "Batch":
        """With its parameters and bounds rewritten."""
        parameters, bounds = (
            [Value(value.graph, rewrite(value.nodes)) for value in values] for values in (self.parameters, self.bounds)
        )
        return replace(self, parameters=parameters, bounds=bounds)

    def constraint(self, holds: Value, part: str) -> "Batch":
        """For each node, the requirement that a wall is 1."""
        one = self.x.of(np.ones(len(self)))
        plain = replace(self, bounds=[], truncated=False, part=part, is_constraint=True)
        return replace(plain, distribution="dbern", x=one, parameters=[holds])

    @property
    def written(self) -> int:
        """The number of the code's stochastic nodes that it stands for."""
        return len(self)

    @property
    def line(self) -> int:
        return self.statement.line

    def label(self, k: int) -> str:
        return self.variable.label(int(self.positions[k])) + (f" ({self.part})" if self.part else "")

    def labels(self) -> list[str]:
        """All of them, which is far quicker than one by one."""
        name, shape, part = self.variable.name, self.variable.nodes.shape, f" ({self.part})" if self.part else ""
        indices = (
            np.column_stack(np.unravel_index(self.positions, shape)) + 1 if shape else np.zeros((len(self), 0), int)
        )
        return [labelled(name, row) + part for row in indices.tolist()]

    @property
    def definition(self) -> Distribution:
        return distribution_named(self.distribution)

    @property
    def observed(self) -> bool:
        return bool(self.x.graph.op(self.x.nodes.flat[0]) != Op.THETA)

    @property
    def holds_data(self) -> bool:
        return self.observed and not self.is_constraint

    @property
    def discrete(self) -> bool:
        return self.definition.discrete

    @property
    def parents(self) -> Indices:
        """The nodes of the parameters and bounds, as (nodes, parents)."""
        columns = [value.nodes.reshape(len(self), -1) for value in (*self.parameters, *self.bounds)]
        return np.concatenate([np.zeros((len(self), 0), np.int32), *columns], axis=1)

    @property
    def reads(self) -> Indices:
        """The nodes on which its density depends, apart from its own unknown."""
        return np.column_stack([self.parents, self.x.nodes]) if self.observed else self.parents

    def support(self) -> tuple[Value, Value]:
        """The least and the greatest value that each can take."""
        graph = self.x.graph
        lower, upper = map(self.x.of, self.definition.support(*self.parameters))
        if self.bounds:
            lower = _tighter(lower, self.bounds[0], maximum(lower, self.bounds[0]))
            upper = _tighter(upper, self.bounds[1], minimum(upper, self.bounds[1]))
        return Value(graph, np.broadcast_to(lower.nodes, len(self))), Value(
            graph, np.broadcast_to(upper.nodes, len(self))
        )

    def validity(self, ranges: Ranges | None = None) -> list[Value]:
        """Walls that are 0 where the parameters are invalid. `ranges` may show that a probability needs none."""
        if ranges is not None and self.distribution in ("dbern", "dbin"):
            least, most = ranges(self.parameters[0].nodes).T
            if (least >= 0).all() and (most <= 1).all():
                return []
        if ranges is not None and self.distribution == "dcat":
            # The NaN of an index that is out of range reaches this density with or without a wall.
            weights = ranges.graph.where_defined(self.parameters[0].nodes)
            if (ranges(weights)[..., 0] >= 0).all():
                return []
        return self.definition.walls(self.parameters)

    def density(self, inside: bool = False, ranges: Ranges | None = None) -> Density:
        """`inside` promises that x lies within its support.

        Invalid parameters would make the log NaN, and a NaN for one value of a state would spoil the sum over all its
        values. So the log is guarded: it is -inf wherever a wall is 0.
        """
        definition, guards = self.definition, self.validity(ranges)
        walls = [] if inside or self.distribution == "dmulti" else within(self.x, *self.support())
        walls += guards
        if self.truncated and definition.log_probability:
            weights, logs = list[Value](), definition.log_probability(self.x, *self.parameters)
        else:
            weights, plain_logs = definition.density(self.x, *self.parameters)
            logs = self.x.of(plain_logs)
        if self.truncated:
            mass = self.log_mass()
            logs, guards = logs - mass, [*guards, wall(mass - LEAST_LOG)]
        if not logs.graph.fixed(logs.nodes).all() or self.truncated:
            for guard in guards:
                logs = select(guard, logs, -inf)
        return Density([*walls, *weights], logs)

    def log_mass(self) -> Value:
        """The log of the probability between the bounds, by which T(,) renormalises."""
        if not self.truncated:
            return self.x.of(0)
        return log_mass(self.definition, self.bounds[0], self.bounds[1], self.parameters)

    def require_valid(self) -> None:
        """Refuse constant parameters and bounds that make no distribution, whether or not the node is ever used."""
        for is_invalid, requirement in self.definition.faults(self.parameters):
            if is_invalid.any():
                k = int(np.argmax(is_invalid))
                raise Unfit(f"{self.label(k)} has {self.shown(k)}, which is no distribution: {requirement}.")
        if self.bounds:
            lower, upper = (end.number for end in self.support())
            is_empty = np.ceil(lower) > np.floor(upper) if self.discrete else lower >= upper
            if is_empty.any():
                k = int(np.argmax(is_empty))
                raise Unfit(f"{self.label(k)} has {self.shown(k)}, which has no values between its bounds. Check them.")

    def shown(self, k: int) -> str:
        """One node's distribution, with a ? for each parameter that is unknown."""
        graph = self.x.graph
        nodes = [node for parameter in self.parameters for node in np.ravel(parameter.nodes[k])]
        numbers = [f"{graph.value(node):g}" if graph.fixed(node) else "?" for node in nodes[:MOST_SHOWN]]
        if set(numbers) <= {"?"}:
            return self.distribution
        return f"{self.distribution}({', '.join(numbers)}{', ...' if len(nodes) > MOST_SHOWN else ''})"


def _tighter(end: Value, bound: Value, both: Value) -> Value:
    """`both` combines the end of a support with a bound. It is not needed where either is infinite."""
    nodes = np.where(np.isinf(bound.number), end.nodes, both.nodes)
    return Value(end.graph, np.where(np.isinf(end.number), bound.nodes, nodes))


@dataclass(frozen=True, eq=False)
class Unrolled:
    code: Code
    graph: Graph
    variables: dict[str, NodeArray]
    batches: list[Batch]

    def error(self, batch: Batch, k: int, message: str) -> ModelError:
        return self.code.error(batch.line, f"{batch.label(k)} {message}")

    def further_data(self) -> dict[str, NDArray[np.float64]]:
        """The arrays that serve as data although they were not given as data, with NaN for their other elements."""
        arrays = {}
        for name, variable in self.variables.items():
            if variable.took_inits or variable.is_simulated:
                nodes = np.full(variable.nodes.shape, UNDEFINED) if variable.given is None else variable.given
                if variable.took_inits and variable.inits is not None:
                    nodes = np.where(variable.nodes == UNDEFINED, variable.inits.reshape(nodes.shape), nodes)
                arrays[name] = self.graph.value(np.where(nodes == UNDEFINED, self.graph.nan, nodes))
        return arrays

    def owner(self, leaf: int) -> tuple[Batch, int]:
        """The batch of an unknown, and its place there."""
        batch = next(batch for batch in self.batches if (batch.x.nodes == leaf).any())
        return batch, int(np.argmax(batch.x.nodes == leaf))
