"""Probabilities of which the data show only the product, such as the last survival and the last capture probability.

Their posterior lies along a bent ridge, which ordinary moves follow slowly. `gibbscr.engine.latent.ridges` finds the
ridges of any likelihood. The engine then straightens them, moves along them, and warns of them.

The families CJS and JS also report the best known products as outputs, such as `phi.p.last`. Which outputs a model has
depends on its formulas alone, so that a script can rely on them whatever the data.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gibbscr.program import Floats, Ints, Output, Program, Role

_MOST_NAMED = 3  # ridges in a warning, which should stay short


class Flatness(IntEnum):
    """How well the likelihood stays as it is along a ridge."""

    CLOSED = 0  # exactly
    OPEN = 1  # exactly, but only if other parameters change too, and not by a simple factor
    NEAR = 2  # for most of the histories, so that the data separate the factors weakly


class Ridge(NamedTuple):
    """Multiplying the probabilities of one factor by any number undoes dividing those of another factor by it."""

    factors: tuple[tuple[int, ...], ...]
    """Each is a set of parameters whose cells are scaled together. No two of the parameters share a cell.

    In CJS the last survival and the last capture probability are a factor each. In Jolly-Seber the last entry belongs
    to the factor of the last survival.
    """
    flatness: Flatness

    @property
    def parameters(self) -> list[int]:
        return [j for factor in self.factors for j in factor]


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


def ridge_warnings(program: Program, ridges: list[Ridge]) -> tuple[str, ...]:
    """One warning of all the flat ridges, or none. A random effect is no cause for one, since its fellows inform it."""
    is_effect = program.roles == Role.EFFECT
    flat = [ridge for ridge in ridges if ridge.flatness != Flatness.NEAR and not is_effect[ridge.parameters].any()]
    named = [_in_words(program, ridge) for ridge in flat]
    if not named:
        return ()
    others = f", and {len(named) - _MOST_NAMED} more such sets" if len(named) > _MOST_NAMED else ""
    return (
        f"The data cannot separate {', or '.join(named[:_MOST_NAMED])}{others}. They estimate only the product of the "
        "probabilities, so each rests on the priors and the form of the model.",
    )


def _in_words(program: Program, ridge: Ridge) -> str:
    *earlier, last = ([program.name_of(j) for j in factor] for factor in ridge.factors)
    return f"{' and '.join(name for factor in earlier for name in factor)} from {' and '.join(last)}"
