"""The number of animals in the mask at a spatial model's maximum: those detected, and those expected to be missed."""

from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np

from gibbscr.analysis.classical.estimable import Computed
from gibbscr.engine.latent.spatial.places import Numbers, Places
from gibbscr.engine.latent.spatial.sizes import Sizes
from gibbscr.families.compiling.hidden.tables import CAUGHT, VARIANCE
from gibbscr.program import Floats, Program

_PARTS: dict[str, Callable[[Numbers], Floats]] = {
    "": lambda numbers: numbers.seen + numbers.missed,
    CAUGHT: lambda numbers: numbers.seen,
    VARIANCE: lambda numbers: numbers.missed,  # a Poisson count
}


def sizes_of(program: Program) -> Iterator[Computed]:
    """N, with the parts from which its interval is made. Other families have none of these."""
    if program.encounters is None:
        return
    places, sizes = Places(program), Sizes(program.encounters.habitat)

    @cache
    def numbers_at(theta: tuple[float, ...]) -> Numbers:
        return places.at(np.array(theta))

    def values(name: str, prefix: str, thetas: Floats) -> Floats:
        table = np.array([_PARTS[prefix](numbers_at(tuple(theta))) for theta in thetas])
        return sizes.convert(table)[name].reshape(len(thetas), -1)

    for variable in sizes.variables():
        for prefix in _PARTS:
            function = partial(values, variable.name, prefix)
            yield Computed(
                prefix + variable.name, variable.dims, variable.coords, variable.kind, function, bool(prefix)
            )
