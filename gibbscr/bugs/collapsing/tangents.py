"""The tangent of each expression at a guess of the latents. For a linear expression it is the expression itself."""

from collections.abc import Callable

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices
from gibbscr.bugs.algebra.graph import Graph, Operand, Rewriter, Value
from gibbscr.bugs.collapsing.kalman import Mean, TooDense
from gibbscr.bugs.collapsing.scalars import Ledger
from gibbscr.program.circuit import Op

_MOST_SLOPES = 12
"""In one expression. A mean that reads more latents ties too many together."""


class Tangents:
    """The slopes are in the deviations of the latents from their guesses."""

    def __init__(self, graph: Graph, expressions: Indices, latents: Indices, at_guess: Rewriter) -> None:
        """This makes all the nodes that `means` needs, since a ledger knows only those that are older than itself."""
        self.expressions, self.latents, self.values = expressions, latents, at_guess(expressions)
        self.steps: list[tuple[Indices, Indices, Indices]] = []
        for op, layer, arguments in graph.operations(graph.between(latents, expressions)):
            partials = _partials(op, Value(graph, at_guess(layer)), Value(graph, at_guess(arguments)))
            self.steps.append((layer, arguments, np.column_stack(np.broadcast_arrays(layer, *partials)[1:])))

    def means(self, ledger: Ledger) -> list[Mean]:
        """By the chain rule, from the latents up."""
        flat = Mean(ledger.zero)
        forms = {latent: Mean(ledger.zero, {latent: ledger.one}) for latent in self.latents.tolist()}
        for layer, arguments, partials in self.steps:
            for node, inputs, slopes in zip(layer.tolist(), arguments.tolist(), partials.tolist(), strict=True):
                form = flat
                for argument, slope in zip(inputs, slopes, strict=False):
                    if argument in forms:
                        form = form.plus(ledger.of(slope), forms[argument])
                if len(form.slopes) > _MOST_SLOPES:
                    raise TooDense(next(iter(form.slopes)))
                forms[node] = form
        pairs = zip(self.expressions.tolist(), self.values.tolist(), strict=True)
        return [Mean(ledger.of(value), forms.get(node, flat).slopes) for node, value in pairs]


def _partials(op: Op, result: Value, arguments: Value) -> list[Indices]:
    """The derivatives in the first arguments. An operation that is not listed is taken to be flat."""
    first, last = arguments[:, 0], arguments[:, -1]
    rules: dict[Op, Callable[[], tuple[Operand, ...]]] = {
        Op.ADD: lambda: (1, 1),
        Op.SUBTRACT: lambda: (1, -1),
        Op.MULTIPLY: lambda: (last, first),
        Op.DIVIDE: lambda: (1 / last, -result / last),
        Op.POWER: lambda: (last * result / first,),
        Op.EXP: lambda: (result,),
        Op.LOG: lambda: (1 / first,),
        Op.SQRT: lambda: (0.5 / result,),
        Op.EXPIT: lambda: (result * (1 - result),),
        Op.MAXIMUM: lambda: (1, 1),  # Code uses it to keep a state above some floor, which the state seldom touches.
    }
    return [result.of(partial).nodes for partial in rules.get(op, lambda: (0,))()]
