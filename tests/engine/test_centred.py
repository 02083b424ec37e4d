"""The draws of a mean and an sd before a trajectory reuse the cached likelihood, which must stay right."""

import numpy as np
import pytest
from circuits import assert_mean
from scipy.special import expit
from scipy.stats import binom, norm, poisson

import gibbscr as cr
from gibbscr.engine import Engine
from gibbscr.engine.updates import centred, integrated
from gibbscr.engine.updates.hamiltonian import Hamiltonian
from gibbscr.engine.updates.integrated import IntegratedEffects
from gibbscr.engine.updates.lines import Lines
from gibbscr.engine.updates.variances import Variances
from gibbscr.program.kinds import CellKind

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")

SUCCESSES, TRIALS = np.array([4, 9, 15, 18, 11]), 24
GROUPS = f"""mu ~ dnorm(0, 1)  sd ~ dunif(0, 2)
    for (g in 1:5) {{ a[g] ~ dnorm(mu, pow(sd, -2))  logit(p[g]) <- a[g]  y[g] ~ dbin(p[g], {TRIALS}) }}"""
ANIMALS = "s ~ dunif(0, 1)  for (i in 1:30) { e[i] ~ dnorm(0, pow(s, -2))  logit(r[i]) <- e[i]  v[i] ~ dbin(r[i], 2) }"


@pytest.fixture(autouse=True)
def at_any_cost(monkeypatch):
    monkeypatch.setattr(centred, "_LARGEST_SHARE", 1e9)
    monkeypatch.setattr(integrated, "MOST_RELATIVE_COST", np.inf)
    monkeypatch.setattr("gibbscr.engine.updates.blocks._MOST_BLOCKS", 1)


def engine_for(kind, more="", **data):
    if kind is IntegratedEffects:
        more, data = ANIMALS, {"v": np.arange(30) % 3}
    return Engine(cr.BUGS(f"model {{ {GROUPS}  {more} }}").compile({"y": SUCCESSES, **data}, ["mu", "sd"]))


def assert_posterior(engine, kind, more_likelihood=lambda mu: 1):
    chain = engine.chain(np.random.SeedSequence(1), 300, 1)
    chain.advance(300)
    chain.tuning.schedule.use([isinstance(update, kind) for update in chain.tuning.updates])
    draws = chain.advance(8000)

    mu, sd = np.meshgrid(np.linspace(-4, 4, 81), (np.arange(50) + 0.5) / 25)
    scores = np.linspace(-6, 6, 121)
    p = expit(mu[..., None] + sd[..., None] * scores)
    weights = np.prod([binom.pmf(y, TRIALS, p) @ norm.pdf(scores) for y in SUCCESSES], axis=0)
    weights *= norm.pdf(mu) * more_likelihood(mu)
    assert_mean(draws["sd"], np.average(sd, weights=weights))
    assert_mean(draws["mu"], np.average(mu, weights=weights))
    assert_mean(draws["mu"] ** 2, np.average(mu**2, weights=weights))


@pytest.mark.parametrize("kind", [Hamiltonian, IntegratedEffects])
def test_they_keep_the_posterior(kind):
    engine = engine_for(kind)
    assert [type(part) for part in engine.plan.find(kind)[0].centred.parts] == [Lines, Variances]
    assert_posterior(engine, kind)


def test_a_mean_that_other_data_read_is_not_translated():
    engine = engine_for(Hamiltonian, "w ~ dnorm(mu * abs(mu), 4)", w=1.0)
    assert_posterior(engine, Hamiltonian, lambda mu: norm.pdf(1, mu * abs(mu), 0.5))


@pytest.mark.parametrize("kind", [Hamiltonian, IntegratedEffects])
def test_a_chain_that_is_restored_after_every_sweep_is_the_same(kind):
    engine, seed = engine_for(kind), np.random.SeedSequence(2)
    whole, stopped = engine.chain(seed, 100, 1), engine.chain(seed, 100, 1)
    whole.advance(170)
    stopped.advance(100)
    for _ in range(70):
        checkpoint, stopped = stopped.checkpoint(), engine.chain(seed, 100, 1, start=False)
        stopped.restore(checkpoint)
        stopped.advance(1)
    np.testing.assert_array_equal(stopped.theta, whole.theta)


def test_counts_with_effects_get_cells_and_keep_their_posterior():
    code = """model { mu ~ dnorm(0, 1)  sd ~ dunif(0, 2)
        for (g in 1:5) { a[g] ~ dnorm(mu, pow(sd, -2))
            for (t in 1:2) { log(rate[g, t]) <- a[g] + t / 2  y[g, t] ~ dpois(rate[g, t] * 1.5) } } }"""
    counts = np.array([[0, 1], [3, 6], [9, 12], [0, 0], [5, 4]])
    program = cr.BUGS(code).compile({"y": counts}, ["mu", "sd"])
    assert np.count_nonzero(program.cells.kind == CellKind.LOG) == counts.size
    chain = Engine(program).chain(np.random.SeedSequence(1), 300, 1)
    draws = chain.advance(8300)

    mu, sd = np.meshgrid(np.linspace(-4, 4, 81), (np.arange(50) + 0.5) / 25)
    scores = np.linspace(-6, 6, 121)
    rates = 1.5 * np.exp(mu[..., None] + sd[..., None] * scores)
    each = [poisson.pmf(y[0], rates * np.exp(0.5)) * poisson.pmf(y[1], rates * np.e) @ norm.pdf(scores) for y in counts]
    weights = np.prod(each, axis=0) * norm.pdf(mu)
    assert_mean(draws["sd"], np.average(sd, weights=weights))
    assert_mean(draws["mu"], np.average(mu, weights=weights))
