"""Hamiltonian moves by way of the smooth posterior, alone, against enumeration and quadrature.

The counts are small, where the smooth posterior differs most from the exact one.
"""

import numpy as np
import pytest
from scipy import stats

import gibbscr as cr
from gibbscr.chains.diagnostics import COLUMNS, statistics
from gibbscr.engine import Engine
from gibbscr.engine.updates import relaxed
from gibbscr.engine.updates.coordinates import Coordinates
from gibbscr.engine.updates.count_steps import CountSteps
from gibbscr.engine.updates.relaxed import Relaxed

DRAWS = 12_000


def draws_of_the_relaxed_move(code, data, names, kinds=Relaxed):
    engine = Engine(cr.BUGS(code).compile(data, names))
    chain = engine.chain(np.random.SeedSequence(4), 500, 1)
    chain.advance(500)
    rates = [float(isinstance(update, kinds)) for update in chain.tuning.updates]
    assert any(rates)
    chain.tuning.schedule.use(rates)
    return chain.advance(DRAWS)


def assert_mean(draws, wanted):
    draws = draws.astype(float)
    error = statistics(draws[None, None])[0, COLUMNS.index("mcse")]
    assert error < draws.std() / 12 and abs(draws.mean() - wanted) < 4 * error


def test_counts_that_may_be_zero_or_at_their_bound():
    code = """model { rate ~ dunif(0.5, 6); N ~ dpois(rate); S ~ dbin(0.6, N); y ~ dnorm(N + 2 * S, 0.25) }"""
    found = draws_of_the_relaxed_move(code, {"y": 4.0}, ["rate", "N", "S"])
    rate, count, survivors = np.meshgrid(np.linspace(0.5, 6, 801)[1::2], np.arange(30), np.arange(30), sparse=True)
    joint = stats.poisson.pmf(count, rate) * stats.binom.pmf(survivors, count, 0.6)
    joint = joint * stats.norm.pdf(4, count + 2 * survivors, 2)
    joint /= joint.sum()
    assert_mean(found["rate"], (joint * rate).sum())
    assert_mean(found["N"] == found["S"], (joint * (count == survivors)).sum())
    for value in range(4):
        assert_mean(found["N"] == value, (joint * (count == value)).sum())


def test_counts_that_limit_each_other_from_both_sides():
    """S is at most N, at least E, and at least y less the recruits. N has an upper bound of its own."""
    code = """model { s ~ dunif(0.3, 0.9); N ~ dbin(0.15, 20); S ~ dbin(s, N); E ~ dbin(0.3, S); R ~ dpois(0.8)
        y ~ dbin(0.7, S - E + R); u ~ dpois(0.5 + E + 0.3 * R + 0.2 * N) }"""
    found = draws_of_the_relaxed_move(code, {"y": 2, "u": 2}, ["s", "N", "S", "E", "R"])
    s, count, stay, leave, new = np.meshgrid(np.linspace(0.3, 0.9, 41)[1::2], *[np.arange(14)] * 4, sparse=True)
    joint = stats.binom.pmf(count, 20, 0.15) * stats.binom.pmf(stay, count, s) * stats.binom.pmf(leave, stay, 0.3)
    joint = joint * stats.poisson.pmf(new, 0.8) * stats.binom.pmf(2, np.maximum(stay - leave + new, 0), 0.7)
    joint = joint * stats.poisson.pmf(2, 0.5 + leave + 0.3 * new + 0.2 * count)
    joint /= joint.sum()
    for name, values in {"s": s, "N": count, "S": stay, "E": leave, "R": new}.items():
        assert_mean(found[name], (joint * values).sum())
    assert_mean(found["N"] == found["S"], (joint * (count == stay)).sum())
    assert_mean(found["S"] == found["E"], (joint * (stay == leave)).sum())
    assert_mean(found["S"] - found["E"] + found["R"] == 2, (joint * (stay - leave + new == 2)).sum())


@pytest.mark.parametrize("kind", [Relaxed, CountSteps])
def test_counts_that_trade_places_within_a_total(kind):
    code = """model { N ~ dpois(6); S ~ dbin(0.5, N); R ~ dpois(1 + N / 2); y ~ dnorm(S + R, 2); u ~ dpois(S + 1) }"""
    found = draws_of_the_relaxed_move(code, {"y": 6.3, "u": 3}, ["N", "S", "R"], kind)
    count, stay, new = np.meshgrid(*[np.arange(30)] * 3, sparse=True)
    joint = stats.poisson.pmf(count, 6) * stats.binom.pmf(stay, count, 0.5) * stats.poisson.pmf(new, 1 + count / 2)
    joint = joint * stats.norm.pdf(6.3, stay + new, 0.5**0.5) * stats.poisson.pmf(3, stay + 1)
    joint /= joint.sum()
    assert_mean(found["N"], (joint * count).sum())
    assert_mean(found["S"] + found["R"] == 6, (joint * (stay + new == 6)).sum())
    for value in range(1, 6):
        assert_mean(found["R"] == value, (joint * (new == value)).sum())


def test_counts_outside_the_dense_block_follow_the_detection_probability(monkeypatch):
    def with_one_dense(*arguments):
        coordinates = Coordinates(*arguments)
        coordinates.dense = 1
        return coordinates

    monkeypatch.setattr(relaxed, "Coordinates", with_one_dense)
    code = """model { p ~ dbeta(8, 8); for (i in 1:4) { N[i] ~ dnegbin(0.02, 3); y[i] ~ dnorm(p * N[i], 0.1) } }"""
    y = np.array([50.0, 62, 75, 90])
    engine = Engine(cr.BUGS(code).compile({"y": y}))
    chain = engine.chain(np.random.SeedSequence(4), 500, 1)
    chain.advance(500)
    assert (chain.workspace.find(Relaxed)[0].shear.slopes < -0.2).all()

    found = draws_of_the_relaxed_move(code, {"y": y}, ["p", "N"])
    p, count = np.linspace(0.02, 1, 491)[:, None, None], np.arange(2500)
    each = stats.nbinom.pmf(count, 3, 0.02) * stats.norm.pdf(y[:, None], p * count, 10**0.5)
    weights = stats.beta.pdf(p.ravel(), 8, 8) * each.sum(axis=2).prod(axis=1)
    weights /= weights.sum()
    assert_mean(found["p"], weights @ p.ravel())
    assert_mean(found["N"][:, 0], weights @ (each[:, 0] @ count / np.maximum(each[:, 0].sum(axis=1), 1e-300)))


@pytest.mark.parametrize(("rounding", "rounded"), [("round", np.round), ("trunc", np.floor)])
def test_a_rounded_size(rounding, rounded):
    code = f"""model {{ x ~ dunif(1, 3); U <- {rounding}(exp(x)); p ~ dbeta(6, 4); u ~ dbin(p, U) }}"""
    found = draws_of_the_relaxed_move(code, {"u": 3}, ["x", "U", "p"])
    x, p = np.meshgrid(np.linspace(1, 3, 8001)[1::2], np.linspace(0, 1, 401)[1::2], sparse=True)
    size = rounded(np.exp(x))
    joint = stats.beta.pdf(p, 6, 4) * stats.binom.pmf(3, size, p)
    joint /= joint.sum()
    assert_mean(found["p"], (joint * p).sum())
    assert_mean(np.exp(found["x"]) - found["U"], (joint * (np.exp(x) - size)).sum())
    for value in range(3, 7):
        assert_mean(found["U"] == value, (joint * (size == value)).sum())


def test_a_count_that_serves_as_an_index_is_not_relaxed():
    code = """model { rate ~ dunif(1, 3); N ~ dpois(rate); y ~ dnorm(equals(N, 2), 1) }"""
    assert not Engine(cr.BUGS(code).compile({"y": 1.0})).plan.find(Relaxed)


def test_chains_do_not_start_in_the_corner_where_no_count_can_vary():
    """The joint density is highest where all survive and none is born, although the posterior has no mass there."""
    code = """model { phi ~ dunif(0, 1); gamma ~ dunif(0, 2); for (i in 1:6) { N[i, 1] ~ dpois(900)
        for (t in 2:6) { S[i, t] ~ dbin(phi, N[i, t - 1]); R[i, t] ~ dpois(gamma * N[i, t - 1])
            N[i, t] <- S[i, t] + R[i, t]; y[i, t] ~ dnorm(N[i, t], 0.002) } } }"""
    y = 900 + np.cumsum(np.random.default_rng(2).normal(0, 24, (6, 6)), axis=1)
    engine = Engine(cr.BUGS(code).compile({"y": y}))
    gamma = engine.program.parameters.labels.index("gamma")
    assert engine.survey.smooth_modes[0].theta[gamma] > 0.05
