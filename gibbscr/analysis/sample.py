"""An even sample of a run's draws, for the analyses that cannot afford them all."""

import numpy as np

from gibbscr.chains.record import whole
from gibbscr.errors import RunError
from gibbscr.program import Floats
from gibbscr.sampling import Fit

_FEWEST = 20


def posterior(fit: Fit, most: int) -> Floats:
    """(chains, draws, stored) about so many draws in all, or fewer, evenly spaced."""
    if not isinstance(fit, Fit):
        raise RunError(f"This takes what gibbscr.sample or gibbscr.load returns, not {type(fit).__name__}.")
    if fit.chains * fit.draws < _FEWEST:
        raise RunError(
            f"{fit.path or 'The run'} has {fit.chains * fit.draws} draws, and this takes at least {_FEWEST}. "
            "Finish or extend it with `gibbscr resume`."
        )
    each = -(-whole("draws", most, _FEWEST) // fit.chains)
    theta = fit.read(fit.program.theta_name, at_most=2 * each)
    return theta[:, np.linspace(0, theta.shape[1] - 1, min(each, theta.shape[1])).astype(int)]
