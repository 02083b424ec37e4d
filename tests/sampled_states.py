"""For the tests of latent states that are sampled, and not summed out."""

import numpy as np
from jags_runs import with_error

import gibbscr as cr
from gibbscr.bugs import compiler


def agrees(draws, exact):
    mean, error = with_error(draws)
    return abs(mean - exact) < 4.5 * error + 1e-9


def with_states_sampled(code, data, names):
    """The program that a larger study would get, whose states are too many to sum out."""
    with np.errstate(all="ignore"):
        return compiler.Compiler(cr.BUGS(code)._unrolled(data), names, {"z": "this is a test"}, False).run({})
