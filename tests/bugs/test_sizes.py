"""The spellings of integrated population models: discrete uniform sizes, and replicated multinomials."""

import numpy as np
import pytest
from scipy import stats

import gibbscr as cr


def assert_mean(fit, name, expected, element=()):
    draws = fit[name][(..., *element)].ravel()
    batch_means = draws.reshape(40, -1).mean(axis=1)
    assert draws.mean() == pytest.approx(expected, abs=4.5 * batch_means.std(ddof=1) / np.sqrt(40))


@pytest.mark.parametrize("second_is_flat", [True, False])
@pytest.mark.parametrize("least, most", [(1, 300), (110, 140), (30, 125)])
def test_a_size_with_equal_weights_agrees_with_enumeration(least, most, second_is_flat):
    code = """model {
      p ~ dunif(0, 1)
      marked ~ dbin(p, 40)
      for (k in 1:2) { N[k] ~ dcat(weights[k, ])  y[k] ~ dbin(p, N[k]) }
    }"""
    sizes, p = np.arange(1, most + 6), (np.arange(1000)[:, None] + 0.5) / 1000
    weights = np.tile(3.0 * ((sizes >= least) & (sizes <= most)), (2, 1))
    weights[1] *= 1 if second_is_flat else sizes
    data = {"weights": weights, "y": [60, 52], "marked": 20}
    fit = cr.sample(cr.BUGS(code), data, monitor=["N", "p"], chains=1, burnin=500, draws=4000, seed=1, progress=False)

    first, second = (row * stats.binom.pmf(y, sizes, p) for row, y in zip(weights, data["y"], strict=True))
    joint = stats.binom.pmf(20, 40, p) * first * second.sum(axis=1, keepdims=True)
    assert least <= fit["N"].min() and fit["N"].max() <= most
    assert_mean(fit, "N", (joint * sizes).sum() / joint.sum(), (0,))
    assert_mean(fit, "p", (joint * p).sum() / joint.sum())


@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_replicate_rules_out_a_negative_weight_wherever_it_stands(place):
    weights = ["0.5", "0.25"]
    weights.insert(place, "x")
    definitions = "; ".join(f"w[{k + 1}] <- {weight}" for k, weight in enumerate(weights))
    code = f"model {{ x ~ dunif(-1, 1)  y ~ dnorm(x, 1)  {definitions}; counts[1:3] ~ dmulti(w[], 10) }}"
    fit = cr.sample(cr.BUGS(code), {"y": 0}, monitor=["x", "counts"], chains=1, draws=4000, seed=1, progress=False)

    x = (np.arange(1000) + 0.5) / 1000
    density = stats.norm.pdf(x)
    assert_mean(fit, "x", np.average(x, weights=density))
    assert_mean(fit, "counts", np.average(10 * x / (x + 0.75), weights=density), (place,))


@pytest.mark.parametrize("seed", range(4))
def test_chains_do_not_start_in_the_spike_of_a_running_product(seed):
    """In the states' coordinates, the density is highest where the population is nearly 0. That has no mass."""
    code = """model {
      N[1] ~ dunif(0, 500); growth ~ dunif(0, 10); process ~ dunif(0, 10); error ~ dunif(0, 100)
      for (t in 1:24) { lambda[t] ~ dnorm(growth, 1 / process^2)  N[t + 1] <- N[t] * lambda[t] }
      for (t in 1:25) { y[t] ~ dnorm(N[t], 1 / error^2) }
    }"""
    rng = np.random.default_rng(seed)
    y = 35 * np.cumprod(rng.normal(1.02, 0.1, 25)) + rng.normal(0, 5, 25)
    fit = cr.sample(cr.BUGS(code), {"y": y}, monitor=["error"], chains=2, burnin=100, draws=100, seed=1, progress=False)
    assert np.median(fit["error"], axis=1).max() < 15


def test_counts_that_press_against_their_sizes_agree_with_enumeration():
    """Nearly all survive, so that the smooth posterior has much of its mass beyond the walls that it drops."""
    code = """model {
      s ~ dbeta(12, 1)
      N ~ dpois(25); S ~ dbin(s, N); R ~ dbin(s, S)
      y ~ dnorm(N + S + R, 1 / 36)
    }"""
    fit = cr.sample(cr.BUGS(code), {"y": 80}, monitor=["s", "N", "R"], chains=1, draws=8000, seed=1, progress=False)
    assert any("smoothed" in line for line in fit.updates)

    s, N, S, R = np.ix_((np.arange(400) + 0.5) / 400, np.arange(15, 48), np.arange(12, 40), np.arange(8, 40))
    joint = s**11 * stats.poisson.pmf(N, 25) * stats.binom.pmf(S, N, s) * stats.binom.pmf(R, S, s)
    joint *= stats.norm.pdf(80, N + S + R, 6)
    for name, values in {"s": s, "N": N, "R": R}.items():
        assert_mean(fit, name, (joint * values).sum() / joint.sum())
