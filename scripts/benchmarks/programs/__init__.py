"""BUGS programs in the common idioms. Each has a function that simulates its data, and first states for JAGS."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit

import gibbscr as cr

Arrays = dict[str, Any]
Made = tuple[Arrays, Arrays]


def _marked(data: cr.Data, y: Any, states: Any, **more: Any) -> Made:
    """A row for each animal. Its states are unknown only after the first capture."""
    rows = np.repeat(np.arange(len(data.freq)), data.freq)
    z = np.where(np.arange(data.occasions) > data.first[:, None], states, np.nan)
    return {"y": y[rows], "f": data.first[rows] + 1, "n": len(rows), "K": data.occasions, **more}, {"z": z[rows]}


def _ringed(rng: np.random.Generator, mass: Any, occasions: int) -> cr.Data:
    first, t = rng.integers(occasions - 1, size=(len(mass), 1)), np.arange(occasions)
    survives = rng.random((len(mass), occasions)) < expit(0.8 + 0.5 * mass[:, None] + rng.normal(0, 0.5, occasions))
    caught = np.cumprod(survives | (t <= first), axis=1) * (t > first) * (rng.random(survives.shape) < 0.5)
    return cr.read(caught + (t == first))


def _survival_by_mass(rng: np.random.Generator) -> Made:
    mass = rng.normal(size=400)
    data = _ringed(rng, mass, 10)
    return _marked(data, data.y, 1, mass=mass)


def _two_sites(rng: np.random.Generator) -> Made:
    model, values = cr.Multistate(states=["A", "B"]), {"phi": 0.75, "p": 0.5, "move": 0.25}
    data = cr.simulate(model, values=values, animals=400, occasions=7, seed=int(rng.integers(2**31))).data
    assert data.state is not None
    return _marked(data, np.where(data.state, data.state, 3), np.maximum(data.state, 1))


def _m_array(rng: np.random.Generator) -> Made:
    y, m = _ringed(rng, np.zeros(1500), 12).y, np.zeros((11, 12))
    for history in y:
        caught = np.append(np.flatnonzero(history), 12)
        m[caught[:-1][caught[:-1] < 11], caught[1:][caught[:-1] < 11] - 1] += 1
    return {"m": m, "released": m.sum(axis=1), "R": 11}, {}


def _closed_heterogeneity(rng: np.random.Generator) -> Made:
    y = np.zeros((250, 8))
    y[:120] = rng.random((120, 8)) < expit(rng.normal(-1, 0.9, (120, 1)))
    return {"y": y, "M": 250, "K": 8}, {"w": np.ones(250)}


def _occupancy_selection(rng: np.random.Generator) -> Made:
    x = rng.normal(size=(200, 5))
    y = rng.binomial(4, 0.45 * (rng.random(200) < expit(0.2 + x @ [0.9, -0.45, 0.25, 0, 0])))
    return {"y": y, "x": x, "n": 200, "J": 5, "K": 4}, {"z": np.ones(200)}


def _population_counts(rng: np.random.Generator) -> Made:
    sizes = [90]
    for _ in range(14):
        sizes.append(rng.poisson(0.36 * sizes[-1]) + rng.binomial(sizes[-1], 0.65))
    data = {"count": rng.poisson(sizes), "K": 15, "ringed": 200, "lived": rng.binomial(200, 0.65)}
    return data, {"young": np.full(15, 30), "old": np.full(15, 60)}


def _repeated_counts(rng: np.random.Generator) -> Made:
    x = rng.normal(size=100)
    y = rng.binomial(rng.poisson(np.exp(1.2 + 0.5 * x))[:, None], 0.5, (100, 3))
    return {"y": y, "x": x, "n": 100, "K": 3}, {"N": y.max(axis=1) + 1}


def _open_counts(rng: np.random.Generator) -> Made:
    survivors, recruits = np.zeros((2, 80, 6), int)
    recruits[:, 0] = rng.poisson(6, 80)
    for t in range(1, 6):
        survivors[:, t] = rng.binomial(survivors[:, t - 1] + recruits[:, t - 1], 0.6)
        recruits[:, t] = rng.poisson(2, 80)
    y = rng.binomial((survivors + recruits)[..., None], 0.5, (80, 6, 3))
    return {"y": y, "n": 80, "K": 6, "J": 3}, {"old": survivors[:, 1:], "new": recruits}


def _log_trends(rng: np.random.Generator) -> Made:
    level = 3 + np.cumsum(rng.normal(0.02, 0.12, (10, 25)), axis=1)
    return {"y": level + rng.normal(0, 0.2, level.shape), "n": 10, "K": 25}, {"level": level}


def _growth_factors(rng: np.random.Generator) -> Made:
    sizes = 120 * np.cumprod(rng.normal(1.02, 0.1, 25))
    return {"count": rng.normal(sizes, 12), "K": 25}, {"first": np.array([120.0]), "growth": np.full(24, 1.02)}


def _rounded_sizes(rng: np.random.Generator) -> Made:
    sizes, chance = np.round(rng.lognormal(7.5, 0.5, 12)).astype(int), expit(rng.normal(-2, 0.4, 12))
    data = {"unmarked": rng.binomial(sizes, chance), "recaught": rng.binomial(150, chance), "marked": 150, "K": 12}
    return data, {"log.size": np.log(sizes)}


def _habitat_centres(rng: np.random.Generator) -> Made:
    """Hair snags beside a lake, in which no animal has its centre."""
    side, cells, rows = 10, 40, 160
    snags = 2.5 + np.indices((6, 6)).reshape(2, -1).T + rng.uniform(-0.2, 0.2, (36, 2))
    east, north = (np.indices((cells, cells)) + 0.5) * side / cells
    land = np.hypot(east, north - 5) > 2.2
    centres = rng.uniform(0, side, (400, 2))
    centres = centres[land[*(centres * cells / side).astype(int).T]]
    nights = rng.integers(4, 9, len(snags))
    y = rng.binomial(nights, 0.15 * np.exp(-((centres[:70, None] - snags) ** 2).sum(axis=2) / (2 * 0.6**2)))
    data: Arrays = {"y": np.vstack([y, np.zeros((rows - len(y), len(snags)))]), "snag": snags, "nights": nights}
    data |= {"land": land, "on.land": np.ones(rows), "M": rows, "J": len(snags), "side": side, "cells": cells}
    return data, {"s": centres[:rows], "z": np.ones(rows), "sigma": 0.6}


PROGRAMS: dict[str, tuple[str, Callable[[np.random.Generator], Made]]] = {
    "survival-by-mass": ("level slope spread p", _survival_by_mass),
    "two-sites": ("phi p move", _two_sites),
    "m-array": ("usual spread p phi", _m_array),
    "closed-heterogeneity": ("psi usual spread N", _closed_heterogeneity),
    "occupancy-selection": ("level p used effect occupied", _occupancy_selection),
    "population-counts": ("phi f N", _population_counts),
    "repeated-counts": ("level slope p total", _repeated_counts),
    "open-counts": ("initial phi gains p", _open_counts),
    "log-trends": ("drift process error", _log_trends),
    "growth-factors": ("usual spread error last", _growth_factors),
    "rounded-sizes": ("level spread total", _rounded_sizes),
    "habitat-centres": ("psi g0 sigma N", _habitat_centres),
}
"""By the name of its file: the variables that are measured, and its data."""
