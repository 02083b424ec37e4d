"""Collects the batches of single numbers that stand for a distribution of vectors."""

from dataclasses import replace

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask
from gibbscr.bugs.algebra.graph import Operand, Value
from gibbscr.bugs.unrolling.nodes import Batch, NodeArray


class Expansion:
    """`whole` has its positions and x as (repeats, elements). A node below 0 in x is one that is to be made."""

    def __init__(self, whole: Batch) -> None:
        self.whole, self.graph, self.x = whole, whole.x.graph, whole.x
        self.repeats, self.size = whole.positions.shape
        self.batches: list[Batch] = []

    @property
    def is_given(self) -> Mask:
        """For each element, whether it has a node already. All the repeats agree in that."""
        return np.asarray(self.x.nodes[0] >= 0)

    def new_unknowns(self, *shape: int) -> Value:
        """An array of them for each repeat."""
        nodes = self.graph.new_unknowns(self.repeats * int(np.prod(shape)))
        return Value(self.graph, nodes.reshape(self.repeats, *shape))

    def add(
        self,
        x: Value,
        distribution: str,
        *parameters: Operand,
        elements: int | Indices | None = None,
        where: Mask | None = None,
        bounds: tuple[Operand, ...] = (),
        part: str = "",
        latent: str = "",
    ) -> Value:
        """x ~ distribution(parameters), for an x of the shape (repeats) or (repeats, nodes). Returns x.

        The parameters broadcast to that shape, and a vector among them has a further axis. Each node is labelled as
        one of the `elements`, by default the first ones. `latent` names a variable that the code does not have.
        """
        whole, shape = self.whole, x.shape
        if elements is None:
            elements = np.arange(shape[1]) if len(shape) > 1 else 0
        chosen = np.broadcast_to(True if where is None else where, shape)
        if not chosen.any():
            return x

        def of_chosen(operand: Operand) -> Value:
            nodes = x.of(operand).nodes
            return Value(self.graph, np.broadcast_to(nodes, shape + nodes.shape[len(shape) :])[chosen])

        variable = NodeArray(f"{whole.variable.name}.{latent}", whole.variable.nodes) if latent else whole.variable
        repeat = np.nonzero(chosen)[0]
        batch = replace(
            whole,
            distribution=distribution,
            variable=variable,
            positions=whole.positions[:, elements][chosen],
            counters={name: values[repeat] for name, values in whole.counters.items()},
            x=of_chosen(x),
            parameters=[of_chosen(parameter) for parameter in parameters],
            bounds=[of_chosen(bound) for bound in bounds],
            part=part,
        )
        self.batches.append(batch)
        return x
