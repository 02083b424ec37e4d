"""Each chain starts at its own initial values, or a warning says why it does not."""

import numpy as np
import pytest

import gibbscr as cr
from gibbscr.engine import Engine

CODE = """model {
  mu ~ dnorm(0, 0.01)  sigma ~ dunif(0, 5)  p ~ dunif(0, 1)
  for (i in 1:3) { b[i] ~ dnorm(mu, pow(sigma, -2))  y[i] ~ dpois(exp(b[i])) }
  size ~ dunif(0, 10)  x ~ dunif(0, size)  caught ~ dbin(p, 10)
}"""
DATA = {"y": [1, 2, 4], "x": 3, "caught": 4}


def test_chains_start_where_they_are_told():
    inits = [
        {"mu": -3, "sigma": 0.5, "p": 0.01, "b": [7, np.nan, 9]},
        {"mu": 8, "sigma": 4, "p": 0.9, "b": [-1, -2, -3]},
    ]
    engine = Engine(cr.BUGS(CODE, inits=inits).compile(DATA))
    first, second = (engine.chain(seed, 0, 1).theta for seed in np.random.SeedSequence(1).spawn(2))
    # The sampler's parameters are mu, sigma, the logit of p, and the effects b - mu.
    for theta, values in ((first, [-3, 0.5, -np.log(99), 10, 12]), (second, [8, 4, np.log(9), -9, -10, -11])):
        assert all(np.isclose(theta, value).any() for value in values)


def test_effects_are_solved_for_once_their_mean_is_known():
    program = cr.BUGS(CODE, inits={"mu": 2, "sigma": 1, "b": [1, 2, 4], "p": 0.25}).compile(DATA)
    assert not program.warnings
    assert len(program.declaration["inits"][0][0]) == 6


@pytest.mark.parametrize(
    ("inits", "text"),
    [({"sigma": 7}, "initial values of sigma"), ({"size": 2}, "impossible at a chain's initial values")],
)
def test_initial_values_that_cannot_be_used_get_a_warning(inits, text):
    with pytest.warns(cr.GibbscrWarning, match=text):
        fit = cr.sample(cr.BUGS(CODE, inits=inits), DATA, chains=1, burnin=50, draws=20, seed=1, progress=False)
    assert (fit["size"] > 3).all() and (fit["sigma"] < 5).all()
