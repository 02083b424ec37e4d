"""Probabilities of which the data show only the product, such as the last survival and the last capture probability.

Their posterior lies along a bent ridge, which ordinary moves follow slowly. Each latent structure says where its
ridges are, in this one record. The engine then straightens them, moves along them, and warns of them.

A family also *names* ridges, from its formulas, and stores each as an output that is the product of two linear
predictors. Those need not be single parameters, and additive terms may separate them, so they guide no move.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gibbscr.program import Floats, Ints, Output, Program

_MOST_NAMED = 3  # pairs in a warning, which should stay short


class Ridge(NamedTuple):
    """Two parameters that share no cell. Raising the cells of one by a factor undoes lowering those of the other.

    In a circuit nothing tells survival from capture, and the earlier coefficient stands first.
    """

    survival: int
    capture: int


def named_ridges(program: Program) -> list[Output]:
    """The estimable products that the family reports, such as `phi.p.last`."""
    return [output for output in program.outputs if output.function == "product"]


def on_named_ridges(program: Program, output: Output) -> NDArray[np.bool_]:
    """The elements of an output that are one of the two factors of such a product."""
    factors: set[frozenset[tuple[int, float]]] = set()
    for product in named_ridges(program) if output.function == "expit" else ():
        halves = 2 * len(product.index), -1
        factors.update(_linear_forms(product.index.reshape(halves), product.weight.reshape(halves)))
    if not factors:
        return np.zeros(len(output.offset), bool)
    return np.array([bool(form) and form in factors for form in _linear_forms(output.index, output.weight)])


def _linear_forms(index: Ints, weight: Floats) -> list[frozenset[tuple[int, float]]]:
    """Each row as the set of its parameters with their weights, so that their order does not matter."""
    return [
        frozenset(zip(parameters[weights != 0].tolist(), weights[weights != 0].tolist(), strict=True))
        for parameters, weights in zip(index, weight, strict=True)
    ]


def ridge_warning(program: Program, ridges: list[Ridge]) -> str:
    pairs = [f"{program.name_of(ridge.survival)} from {program.name_of(ridge.capture)}" for ridge in ridges]
    others = f", and {len(pairs) - _MOST_NAMED} more such pairs" if len(pairs) > _MOST_NAMED else ""
    return (
        f"The data cannot separate {', or '.join(pairs[:_MOST_NAMED])}{others}. They estimate only the product of the "
        "two probabilities, so each rests on the priors and the form of the model."
    )
