"""A small simulated study, and what the tests of runs and their files share."""

import signal
import subprocess
import sys
import time
from functools import cache

import numpy as np
import pandas as pd
import pytest

import gibbscr as cr
from gibbscr.sampling.blocks import Chains

YEARS = [str(year) for year in range(2001, 2007)]


def histories(animals=120, seed=1):
    """Those caught of a population that enters evenly, survives with chance 0.75 and is caught with chance 0.6."""
    rng, occasions = np.random.default_rng(seed), np.arange(len(YEARS))
    entry = rng.integers(len(YEARS), size=(animals, 1))
    alive = (entry <= occasions) & (occasions < entry + rng.geometric(0.25, (animals, 1)))
    caught = alive & (rng.random(alive.shape) < 0.6)
    return caught[caught.any(axis=1)].astype(int)


def write_study(folder):
    lines = [",".join([*YEARS, "sex"]), *(",".join([*map(str, y), "fm"[i % 2]]) for i, y in enumerate(histories()))]
    path = folder / "study.csv"
    path.write_text("\n".join(lines) + "\n")
    return path


def bats():
    return cr.published("js-random-time", augment=150)


def quick():
    """A model that converges within a few thousand draws."""
    return cr.CJS(phi="~ time")


CODE = """model {
  theta ~ dunif(0, 1)
  gamma ~ dunif(0, 1)
  for (t in 1:6) { p[t] ~ dunif(0, 1) }
  for (i in 1:M) {
    z[i] ~ dbern(gamma)
    for (t in 1:6) { y[i, t] ~ dbern(z[i] * p[t] * theta) }
  }
  N <- sum(z[])
}"""


def bugs():
    """The arguments of `fit` for BUGS code that keeps latent states, and has a node with the sampler's name `theta`."""
    y = np.vstack([histories(40), np.zeros((150, len(YEARS)))])
    return {"model": cr.BUGS(CODE), "data": {"y": y, "M": len(y)}, "monitor": "theta,p,z,N"}


def fit(model=None, data=None, **options):
    defaults = {"chains": 2, "burnin": 200, "draws": 300, "seed": 5, "progress": False}
    return cr.sample(model or bats(), data or study(), **defaults | options)


def stopped(monkeypatch, sweeps, **options):
    """A fit that Ctrl-C ends after so many sweeps."""
    interrupt_after(monkeypatch, sweeps)
    with pytest.warns(cr.GibbscrWarning, match="Stopped with"):
        return fit(**options)


def assert_same_draws(one, other, draws=None):
    """All of both runs, or their first so many."""
    assert list(one.variables) == list(other.variables)
    for name in one.variables:
        np.testing.assert_array_equal(one[name][:, :draws], other[name][:, :draws], err_msg=name)


def launch(*words, **options):
    command = [sys.executable, "-m", "gibbscr", *map(str, words)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def wait_for_draws(process, path, draws=1):
    while not path.exists() or cr.load(path).draws < draws:
        assert process.poll() is None, process.communicate()[1]
        time.sleep(0.05)


@cache
def study():
    caught = pd.DataFrame(histories(), columns=YEARS)
    return cr.read(caught.assign(sex=np.resize(["f", "m"], len(caught))))


def interrupt_after(monkeypatch, sweeps):
    """Press Ctrl-C as the chains reach so many sweeps."""
    advance = Chains.advance

    def interrupted(self, goal, *others):
        blocks = advance(self, min(goal, sweeps), *others)
        if self.sweeps == sweeps:
            monkeypatch.setattr(Chains, "advance", advance)
            signal.raise_signal(signal.SIGINT)
        return blocks

    monkeypatch.setattr(Chains, "advance", interrupted)
