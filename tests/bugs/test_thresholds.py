"""Unknowns that are seen only through thresholds, against quadrature."""

import numpy as np
import pytest
from scipy import stats

import gibbscr as cr
from gibbscr.chains.diagnostics import COLUMNS, statistics
from gibbscr.engine import Engine

RULE = "integrated out between thresholds"
GRID = np.linspace(0.5, 2.5, 801)[1::2]


def fitted(code, data, names):
    assert is_integrated(code, data)
    return cr.sample(cr.BUGS(code), data, monitor=names, chains=1, burnin=200, draws=4000, seed=3, progress=False)


def is_integrated(code, data):
    return any(RULE in line for line in Engine(cr.BUGS(code).compile(data)).updates())


def assert_mean(draws, wanted):
    error = statistics(draws.astype(float)[None])[0, COLUMNS.index("mcse")]
    assert abs(draws.mean() - wanted) < 4 * error


@pytest.mark.parametrize(
    ("written", "law"),
    [
        ("dnorm(a, 2)", lambda a: stats.norm(a, 0.5**0.5)),
        ("dlnorm(0.1, a)", lambda a: stats.lognorm(a**-0.5, scale=np.exp(0.1))),
        ("dlogis(1, a)", lambda a: stats.logistic(1, 1 / a)),
        ("dunif(0, 2 * a)", lambda a: stats.uniform(0, 2 * a)),
        ("dweib(a, 0.7)", lambda a: stats.weibull_min(a, scale=0.7 ** (-1 / a))),
        ("dexp(a)", lambda a: stats.expon(scale=1 / a)),
    ],
)
@pytest.mark.parametrize("seen", ["dinterval(t[i], c(0.4, 1.3))", "dbin(1, step(t[i] - 0.4) + (1.3 < t[i]))"])
def test_values_censored_to_intervals(written, law, seen):
    code = f"model {{ a ~ dunif(0.5, 2.5); for (i in 1:4) {{ t[i] ~ {written}; k[i] ~ {seen} }} }}"
    fit = fitted(code, {"k": [0, 1, 2, 1], "t": [np.nan, np.nan, np.nan, 0.9]}, ["a", "t"])
    below, above = law(GRID).cdf(0.4), law(GRID).sf(1.3)
    between = 1 - below - above
    weights = below * between * above * law(GRID).pdf(0.9)
    weights /= weights.sum()
    t = fit["t"]
    assert (t[..., 0] <= 0.4).all() and (np.abs(t[..., 1] - 0.85) <= 0.45).all() and (t[..., 2] >= 1.3).all()
    assert_mean(fit["a"], weights @ GRID)
    assert_mean(t[..., 0] < 0.25, weights @ (law(GRID).cdf(0.25) / below))
    assert_mean(t[..., 1] < 0.7, weights @ ((law(GRID).cdf(0.7) - below) / between))
    assert_mean(t[..., 2] > 1.6, weights @ (law(GRID).sf(1.6) / np.maximum(above, 1e-300)))


def test_a_latent_probit_with_an_unknown_threshold_and_imperfect_detection():
    code = """model { a ~ dunif(0.5, 2.5)
        for (i in 1:3) { u[i] ~ dnorm(1, 1); z[i] <- step(2 * a - 2 * u[i]); y[i] ~ dbin(0.4 * z[i], 2) }
        total <- sum(z) }"""
    fit = fitted(code, {"y": [1, 0, 0]}, ["a", "u", "z", "total"])
    occupied = stats.norm.cdf(GRID - 1)
    unseen = 1 - occupied + occupied * 0.36
    weights = occupied * unseen**2 / (occupied * unseen**2).sum()
    assert ((fit["u"] <= fit["a"][..., None]) == fit["z"]).all()
    assert_mean(fit["a"], weights @ GRID)
    assert_mean(fit["total"], 1 + 2 * weights @ (occupied * 0.36 / unseen))
    assert_mean(fit["u"][..., 1], 1 + weights @ (stats.norm.pdf(GRID - 1) * 0.64 / unseen))


def test_one_unknown_follows_the_side_of_another():
    code = """model { a ~ dunif(0.5, 2.5)
        for (i in 1:2) { u[i] ~ dnorm(0, 1); v[i] ~ dnorm(a * step(u[i]), 1); y[i] ~ dbern(step(v[i] - 1)) } }"""
    fit = fitted(code, {"y": [1, 1]}, ["a", "u"])
    chance = stats.norm.sf(1) + stats.norm.sf(1 - GRID)
    weights = chance**2 / (chance**2).sum()
    assert_mean(fit["a"], weights @ GRID)
    assert_mean(fit["u"][..., 0] > 0, weights @ (stats.norm.sf(1 - GRID) / chance))


def test_a_value_censored_far_in_the_tail():
    code = "model { a ~ dnorm(0, 100); for (i in 1:2) { t[i] ~ dnorm(a, 1); c[i] ~ dinterval(t[i], cut[i]) } }"
    fit = fitted(code, {"c": [1, 0], "cut": [50, 40]}, ["a", "t"])
    a = np.linspace(-0.5, 1.5, 2001)
    weights = np.exp(stats.norm.logsf(50 - a) + 1200 - 50 * a**2)
    assert_mean(fit["a"], weights @ a / weights.sum())
    assert_mean(fit["t"][..., 0], 50 + 1 / 49.5)


@pytest.mark.parametrize("seen", ["step(u[i]) + u[i]", "step(u[i] * u[i] - 1)", "step(u[1] - u[2])", "step(a * u[i])"])
def test_an_unknown_that_is_read_in_any_other_way_stays(seen):
    code = f"model {{ a ~ dnorm(0, 1); for (i in 1:2) {{ u[i] ~ dnorm(a, 1); y[i] ~ dnorm({seen}, 1) }} }}"
    assert not is_integrated(code, {"y": [0.3, 1.2]})
