"""Densities and distribution functions that the code calls as functions, as in the zeros trick."""

from gibbscr.bugs.algebra.graph import Value
from gibbscr.bugs.language.distributions import DISTRIBUTIONS, Density, distribution_named
from gibbscr.bugs.language.distributions.definition import log_density, within
from gibbscr.bugs.language.distributions.truncation import log_tails
from gibbscr.bugs.language.shapes import scalar


def log_of_function(name: str, wanted: str, x: Value, parameters: list[Value]) -> Value | None:
    """The log of the "density", the "lower tail" or the "upper tail" at x, or None if there is no such function."""
    if name == "dmulti" and wanted == "density" and x.shape == parameters[0].shape:
        distribution, walls = distribution_named(name), []
    elif name in DISTRIBUTIONS:
        distribution, x = DISTRIBUTIONS[name], scalar(x)
        walls = within(x, *map(x.of, distribution.support(*parameters)))
    else:
        return None
    if wanted != "density":
        tails = log_tails(distribution, x, parameters)
        return tails.lower if wanted == "lower tail" else tails.upper
    weights, logs = distribution.density(x, *parameters)
    return log_density(Density([*walls, *distribution.walls(parameters), *weights], logs), x)
