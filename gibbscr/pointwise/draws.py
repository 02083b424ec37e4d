"""Draws of theta: those of the prior, and individual effects, which no run keeps."""

import numpy as np

from gibbscr.chains.record import whole
from gibbscr.program import Floats, Program, Role
from gibbscr.program.correlations import cholesky, partials, rings
from gibbscr.program.densities import cut_normal, quantile


def generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(whole("seed", seed, 0, np.inf))


def individual_effects(program: Program) -> np.ndarray:
    """The elements of theta that a run does not keep."""
    return np.setdiff1d(np.arange(program.size), program.stored)


def prior(program: Program, count: int, rng: np.random.Generator) -> Floats:
    """(count, stored) independent draws from the prior."""
    from scipy.special import ndtr

    own, stored = program.parameters, program.stored
    position = np.searchsorted(stored, np.arange(program.size))
    theta, effects = np.zeros((count, len(stored))), np.flatnonzero(program.roles == Role.EFFECT)
    for j in np.flatnonzero(program.roles != Role.EFFECT).tolist():
        theta[:, position[j]] = quantile(own, j, rng.random(count))
    # Bounds on effects have no normalising constant, so they weigh against a large sd.
    bounded = effects[np.isfinite(own.upper[effects] - own.lower[effects])]
    if len(bounded):
        sds, first, sizes = np.unique(own.sd[bounded], return_index=True, return_counts=True)
        sd, example = theta[:, position[sds]], bounded[first]
        logs = np.log(ndtr(own.upper[example] / sd) - ndtr(own.lower[example] / sd)) @ sizes
        weights = np.exp(logs - logs.max())
        theta = theta[rng.choice(count, count, p=weights / weights.sum())]
    draw_effects(program, theta, np.intersect1d(effects, stored), position, rng)
    return theta


def draw_effects(
    program: Program, theta: Floats, effects: np.ndarray, position: np.ndarray, rng: np.random.Generator
) -> None:
    """Fill in these effects given their sds and correlations. Parameter j stands at `theta[..., position[j]]`."""
    own = program.parameters
    alone = effects[own.partner[effects] < 0]
    sd = theta[..., position[own.sd[alone]]]
    theta[..., position[alone]] = cut_normal(0.0, sd, own.lower[alone], own.upper[alone], rng.random(sd.shape))
    for ring in rings(own):
        ring = ring[np.isin(ring[:, 0], effects)]
        factor = cholesky(theta[..., position[partials(own, ring)]], ring.shape[1])
        scores = factor @ rng.standard_normal((*factor.shape[:-1], 1))
        theta[..., position[ring]] = scores[..., 0] * theta[..., position[own.sd[ring]]]
