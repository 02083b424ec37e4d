"""Short runs of each family, with labels that a plot or a page might take for markup."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import gibbscr as cr

LABELS = ["$x$", "<b>", "=1+1", "_a"]
YEARS = ["2001", "2002", "2003", "2004", "2005"]


def sample(model, data, *, chains=2, draws=200, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.GibbscrWarning)
        return cr.sample(model, data, chains=chains, draws=draws, burnin=50, seed=1, progress=False, **options)


def study(labels=LABELS, **options):
    rng = np.random.default_rng(1)
    first, t = rng.integers(0, 4, (120, 1)), np.arange(5)
    alive = (t > first) & (t < first + rng.geometric(0.3, (120, 1)))
    frame = pd.DataFrame(((t == first) | (alive & (rng.random((120, 5)) < 0.7))).astype(int), columns=YEARS)
    return cr.read(frame.assign(species=np.resize(labels, 120), mass=rng.normal(20, 2, 120).round(1)), **options)


@cache
def community():
    return sample(cr.CJS(phi="~ species + mass + (1|time) + (1|time:species)", p="~ species"), study())


@cache
def jolly_seber():
    model = cr.JS(phi="~ species", p="~ time", augment=40, fix="p[time=2001]=0.7")
    return sample(model, study(intervals=[1, 2, 1, 1]), chains=1)


@cache
def occupancy():
    rng, sites = np.random.default_rng(2), 60
    seen = (rng.random((2 * sites, 3)) < 0.6) & (rng.random((2 * sites, 1)) < 0.6)
    columns = {
        "ch": ["".join(map(str, row)) for row in seen.astype(int)],
        "species": np.repeat(["$x$", "_a"], sites),
        "site": [f"s{site}" for site in range(sites)] * 2,
    }
    return sample(cr.published("occupancy-synchrony"), cr.read(pd.DataFrame(columns), zeros="keep"), draws=30)
