"""Where each observation has a latent value of its own, the joint density is unbounded as the errors' sd goes to 0."""

import numpy as np
import pytest
from circuits import assert_mean
from scipy import stats

import gibbscr as cr

NECK = 0.2
MODEL_INDEX = "m ~ dbern(0.4); mu ~ dnorm(0, 0.25); for (i in 1:n) { w[i] ~ dnorm(mu + 2 * m, 9) T(-20, ) }"


@pytest.mark.parametrize(("sites", "beside"), [(10, ""), (30, ""), (10, MODEL_INDEX)])
def test_chains_give_the_neck_of_a_funnel_its_due_and_no_more(sites, beside):
    """Ten effects are in the dense block of the metric, and thirty are not. An index has a search of its own."""
    rng = np.random.default_rng(1)
    y = rng.normal(0, 1, sites) + 0.5 * rng.standard_t(4, sites)
    code = """model { sd ~ dunif(0.5, 3); s ~ dunif(0, 2)
      for (i in 1:n) { e[i] ~ dnorm(0, pow(sd, -2)); y[i] ~ dt(e[i], pow(s, -2), 4) }; """
    data = {"y": y, "n": sites} | ({"w": y / 3} if beside else {})
    fit = cr.sample(cr.BUGS(code + beside + "}"), data, chains=2, draws=8000, seed=1, progress=False)

    # A t error is a normal one whose precision is multiplied by a gamma, so y is normal given that gamma.
    multipliers = stats.gamma.ppf((np.arange(100) + 0.5) / 100, 2, scale=0.5)
    sd, s = np.meshgrid(0.5 + 2.5 * (np.arange(40) + 0.5) / 40, 2 * (np.arange(40) + 0.5) / 40)
    total_sd = np.sqrt(sd[..., None] ** 2 + s[..., None] ** 2 / multipliers)
    weights = np.prod([stats.norm.pdf(each, 0, total_sd).mean(axis=-1) for each in y], axis=0)
    assert_mean(fit["s"], (weights * s).sum() / weights.sum())
    assert_mean(fit["sd"], (weights * sd).sum() / weights.sum())
    assert_mean(fit["s"] < NECK, weights[s < NECK].sum() / weights.sum())
