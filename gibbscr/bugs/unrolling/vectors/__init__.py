"""Distributions of vectors and matrices, each written exactly as distributions of single numbers."""

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices
from gibbscr.bugs.language.shapes import Unfit
from gibbscr.bugs.language.spellings import parameters_of
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.bugs.unrolling.repeats import Uneven
from gibbscr.bugs.unrolling.vectors import autoregressive, ecology, multivariate
from gibbscr.bugs.unrolling.vectors.expansion import Expansion

CONSTRUCTED = ("dmulti", "ddirch", "dwish", "car.normal", "dcar_normal")
"""Where these are not observed, their elements are expressions in other unknowns."""


def expand(whole: Batch) -> tuple[list[Batch], Indices]:
    """The batches of single numbers, and the nodes of the elements, as (repeats, elements)."""
    name, expansion = whole.distribution, Expansion(whole)
    if whole.bounds:
        raise Unfit(f"bounds on {name} are not supported.")
    if name in CONSTRUCTED:  # the repeats are expanded together only if they have data for the same elements
        pattern = whole.x.nodes < 0
        if name == "ddirch":
            pattern = np.concatenate([pattern, whole.parameters[0].number == 0], axis=1)
        if (pattern != pattern[0]).any():
            raise Uneven(np.unique(pattern, axis=0, return_inverse=True)[1].ravel())
    if name in multivariate.EXPANSIONS:
        multivariate.require_valid(whole)
        elements = multivariate.EXPANSIONS[name](expansion, *whole.parameters)
    elif name in ("car.normal", "dcar_normal"):
        elements = autoregressive.intrinsic_car(expansion, *whole.parameters)
    else:
        names = [parameter.partition("[")[0] for parameter in parameters_of(name)]
        ecology.expand(expansion, dict(zip(names, whole.parameters, strict=True)))
        elements = whole.x
    return expansion.batches, elements.nodes.reshape(len(whole), -1)
