"""Communities: sums by site and by species, and species' effects that the data pin down."""

import numpy as np
import pytest
from scipy import special, stats

import gibbscr as cr
from gibbscr.chains.diagnostics import COLUMNS, statistics
from gibbscr.engine import Engine, _kernels

SPECIES, SITES = 6, 70


def test_sums_by_site_do_not_change_the_density_or_its_gradient():
    code = f"""model {{ for (k in 1:{SPECIES}) {{ psi[k] ~ dunif(0, 1); p[k] ~ dunif(0, 1)
            for (i in 1:{SITES}) {{ z[i, k] ~ dbern(psi[k]); y[i, k] ~ dbin(p[k] * z[i, k], 3) }} }}
        for (i in 1:{SITES}) {{ richness[i] <- sum(z[i, ]) }} }}"""
    rng = np.random.default_rng(1)
    data = {"y": rng.binomial(3, 0.4 * (rng.random((SITES, SPECIES)) < 0.5))}
    summed, plain = (Engine(cr.BUGS(code).compile(data, names)) for names in (["psi", "richness"], ["psi"]))
    assert summed.model.unmarked and not plain.model.unmarked
    thetas, results = rng.normal(size=(3, 2 * SPECIES)), []
    for engine in (summed, plain):
        values, gradients = np.zeros(3), np.zeros_like(thetas)
        chain = engine.chain(np.random.SeedSequence(1), 0, 1, start=False)
        _kernels.log_likelihoods(chain.latent.kernel, thetas, values, gradients)
        results.append(np.column_stack([values, gradients]))
    assert results[0] == pytest.approx(results[1], rel=1e-10)


def test_effects_whose_variance_follows_a_covariate_are_partly_centred():
    code = """model { m ~ dunif(-2, 2); b ~ dunif(-2, 2)
        for (k in 1:3) { e[k] ~ dnorm(m, exp(b * x[k])); for (i in 1:12) { y[i, k] ~ dbern(ilogit(e[k])) } } }"""
    x, seen = np.array([1.0, 0.5, -0.3]), np.array([2, 7, 10])
    data = {"x": x, "y": 1.0 * (np.arange(12)[:, None] < seen)}
    fit = cr.sample(cr.BUGS(code), data, monitor=["m", "b", "e"], chains=1, draws=6000, seed=2, progress=False)
    assert "partly centred e[1]" in fit.program.parameters.labels

    grid = np.linspace(-2, 2, 81)[1::2]
    m, b, k, e = np.meshgrid(grid, grid, np.arange(3), np.linspace(-8, 8, 321), indexing="ij", sparse=True)
    each = stats.norm.pdf(e, m, np.exp(-b * x[k] / 2)) * stats.binom.pmf(seen[k], 12, special.expit(e))
    weights = each.sum(axis=3).prod(axis=2)
    first = (each * e).sum(axis=3)[..., 0] / each.sum(axis=3)[..., 0]
    for draws, values in ((fit["m"], grid[:, None]), (fit["b"], grid), (fit["e"][..., 0], first)):
        error = statistics(draws[None])[0, COLUMNS.index("mcse")]
        assert abs(draws.mean() - (weights * values).sum() / weights.sum()) < 4 * error


def test_a_random_walk_that_many_trials_inform_is_partly_centred():
    code = """model { s ~ dunif(0.2, 2); x[1] <- 0
        for (t in 2:4) { x[t] ~ dnorm(x[t - 1], pow(s, -2)); y[t] ~ dbin(ilogit(x[t]), 30) } }"""
    data = {"y": [np.nan, 20, 26, 12]}
    fit = cr.sample(cr.BUGS(code), data, monitor=["s", "x"], chains=1, draws=6000, seed=2, progress=False)
    assert "partly centred x[3]" in fit.program.parameters.labels

    s, x = np.linspace(0.2, 2, 91)[1::2], np.linspace(-4, 6, 251)
    seen = stats.binom.pmf(np.array([[20], [26], [12]]), 30, special.expit(x))
    step = stats.norm.pdf(x[:, None], x, s[:, None, None])
    filtered = stats.norm.pdf(x, 0, s[:, None]) * seen[0]
    for likelihood in seen[1:]:
        filtered = np.einsum("sij,sj->si", step, filtered) * likelihood
    for draws, values in ((fit["s"], s[:, None]), (fit["x"][..., 3], x)):
        error = statistics(draws[None])[0, COLUMNS.index("mcse")]
        assert abs(draws.mean() - (filtered * values).sum() / filtered.sum()) < 4 * error


def test_a_walk_in_space_is_not_taken_for_a_logit():
    code = """model { s ~ dunif(0.2, 2); x[1] <- 0
        for (t in 2:4) { x[t] ~ dnorm(x[t - 1], pow(s, -2)); y[t] ~ dbin(exp(-pow(x[t] - 1, 2)), 30) } }"""
    labels = cr.BUGS(code).compile({"y": [np.nan, 20, 26, 12]}).parameters.labels
    assert not any("partly centred" in label for label in labels)


def test_hundreds_of_fixed_effects_with_many_data_share_one_dense_metric():
    code = "model { for (k in 1:210) { b[k] ~ dnorm(0, 1); for (i in 1:100) { y[i, k] ~ dt(b[k] * x[i], 1, 3) } } }"
    rng = np.random.default_rng(1)
    data = {"y": rng.normal(size=(100, 210)), "x": rng.normal(size=100)}
    assert Engine(cr.BUGS(code).compile(data)).plan.coordinates.dense == 210
