"""Probabilities of which the data show only the product, such as the last survival and the last capture probability.

Their posterior lies along a bent ridge, which ordinary moves follow slowly. Each latent structure says where its
ridges are, in this one record. The engine then straightens them, moves along them, and warns of them.
"""

from typing import NamedTuple

from gibbscr.program import Program

_MOST_NAMED = 3  # pairs in a warning, which should stay short


class Ridge(NamedTuple):
    """Two parameters that share no cell. Raising the cells of one by a factor undoes lowering those of the other.

    In a circuit nothing tells survival from capture, and the earlier coefficient stands first.
    """

    survival: int
    capture: int


def ridge_warning(program: Program, ridges: list[Ridge]) -> str:
    pairs = [f"{program.name_of(ridge.survival)} from {program.name_of(ridge.capture)}" for ridge in ridges]
    others = f", and {len(pairs) - _MOST_NAMED} more such pairs" if len(pairs) > _MOST_NAMED else ""
    return (
        f"The data cannot separate {', or '.join(pairs[:_MOST_NAMED])}{others}. They estimate only the product of the "
        "two probabilities, so each rests on the priors and the form of the model."
    )
