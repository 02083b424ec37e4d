"""Circuits in batches of animals, against numpy, enumeration and the tape."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from circuits import CHANCE, NORMAL, assert_mean, differences, draws_at, program_of, quantity, random_nodes, sample
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logsumexp

import gibbscr as cr
from gibbscr.engine import Engine, Likelihood, tables
from gibbscr.engine.latent.circuit import batches
from gibbscr.program import Cells
from gibbscr.program.circuit import Op
from gibbscr.program.circuit_builder import CircuitBuilder
from gibbscr.program.circuit_values import evaluate, log_densities
from gibbscr.program.kinds import CellKind


@pytest.fixture(autouse=True, scope="module")
def _forced():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batches, "FEWEST_ROOTS", 0)
        yield


def regression(builder, x, priors, kind=CellKind.LOGIT, power=1.0, **more):
    """Cell 2 + i has the predictor theta[0] + theta[1] * x[i]."""
    weight = np.vstack([np.zeros((2, 2)), np.column_stack([np.ones(len(x)), x])])
    kinds, powers = np.append([CellKind.LOGIT] * 2, [kind] * len(x)), np.append([1, 1], [power] * len(x))
    index, offset = np.tile(np.int32([0, 1]), (len(weight), 1)), np.append([-np.inf, np.inf], 0 * x)
    cells = Cells(index * (weight != 0), weight, offset, powers, kinds.astype(np.int32))
    return replace(program_of(builder, priors, **more), cells=cells)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1), st.sampled_from([2, 33, 70]), st.sampled_from(CellKind))
def test_random_circuits_match_numpy(seed, animals, kind):
    rng, b = np.random.default_rng(seed), CircuitBuilder()
    x, own = rng.uniform(-1, 1, 2 * animals), 2 + np.arange(2 * animals).reshape(2, -1)
    shared = [b.constant(0.3), b.mark(0), b.multiply(b.theta(2), b.theta(2)), b.constant(rng.uniform(1, 2, animals))]
    complements = b.p(own) if kind == CellKind.LOG else b.q(own)
    nodes = random_nodes(b, rng, np.broadcast_arrays(*b.p(own), *complements, *shared))
    b.add_rows(nodes[-6:], rng.choice([1, 2, 7, -1, 0.5, 0], (6, animals)))
    b.add_terms(b.apply(Op.LOG, nodes[8:11]), [[False], [True], [False]])
    program = regression(b, x, [NORMAL] * 3, kind, 1.0 if kind == CellKind.LOG else rng.choice([1.0, 0.4]))
    theta = rng.choice([-1, 1], 3) * rng.uniform(0.3, 0.8, 3)

    def densities(theta):
        return log_densities(program.circuit, evaluate(program.circuit, theta, program.cells.at(theta)))

    chain = Engine(program).chain(np.random.SeedSequence(1), 0, 1, start=False)
    value, gradient = Likelihood(program).gradient(theta)
    assert chain.engine.model.batches
    assert value == pytest.approx(sum(densities(theta)), rel=1e-9, abs=1e-9)
    assert gradient == pytest.approx(differences(lambda x: sum(densities(x)), theta), rel=1e-4, abs=1e-4)
    chain.memory.theta[:] = theta
    assert chain.kernel.start() == pytest.approx(densities(theta)[0], rel=1e-9, abs=1e-9)


class Sites:
    """Occupancy with a covariate of detection. Sites with the same number of visits have one shape."""

    def __init__(self, visits, sites=45):
        rng, b = np.random.default_rng(1), CircuitBuilder()
        self.x, self.visits = rng.normal(size=sites), rng.choice(visits, sites)
        self.seen, self.freq = rng.random(sites) < 0.4, rng.choice([1, 1, 6], sites)
        own, psi = 2 + np.arange(sites), b.apply(Op.EXPIT, b.theta(2))
        missed = b.power(b.q(own), b.constant(self.visits - self.seen))
        occupied = b.multiply(missed, np.where(self.seen, b.p(own), 1), b.mark(0))
        b.add_rows(b.mix([psi, b.complement(psi)], np.column_stack([occupied, 1 - self.seen])), self.freq)
        self.program = regression(b, self.x, [NORMAL, NORMAL, CHANCE], quantities=[quantity("n", b.total(0))])

    def logs(self, theta):
        """Of each site's history, if it is occupied and if it is not."""
        p, psi = expit(theta[..., :1] + theta[..., 1:2] * self.x), expit(theta[..., 2:])
        occupied = np.log(psi) + self.seen * np.log(p) + (self.visits - self.seen) * np.log1p(-p)
        return np.array([occupied, np.where(self.seen, -np.inf, np.log1p(-psi))])

    def log_likelihood(self, theta):
        return logsumexp(self.logs(theta), axis=0) @ self.freq

    def occupied(self, theta):
        return np.exp(self.logs(theta)[0] - logsumexp(self.logs(theta), axis=0))


def test_draws_match_enumeration():
    model, theta, count = Sites([2, 3]), np.array([-1.0, 0.7, 0.3]), 3000
    chances, (kept, counts) = model.occupied(theta), draws_at(model.program, theta, count)
    variance = model.freq @ (chances * (1 - chances))
    assert abs(kept["n"].mean() - model.freq @ chances) < 4 * np.sqrt(variance / count)
    assert kept["n"].var() == pytest.approx(variance, rel=4 * np.sqrt(2 / count))
    assert (counts[..., 0] == model.freq * model.seen).all()
    present = counts.sum(axis=(0, 2)) / model.visits
    assert stats.binom.cdf(present, count * model.freq, chances.clip(max=1)).min() > 1e-5
    assert stats.binom.sf(present - 1, count * model.freq, chances.clip(max=1)).min() > 1e-5


def test_a_long_history_is_left_to_the_tape():
    b, x, theta = CircuitBuilder(), np.linspace(-1, 1, 40), np.array([-3.0, 0.2])
    own = 2 + np.arange(40).reshape(2, -1)
    b.add_rows(b.either(*b.power(b.p(own), b.constant(400))))
    b.add_rows(b.q(own))

    def exact(theta):
        p = expit(theta[0] + theta[1] * x).reshape(2, -1)
        return logsumexp(400 * np.log(p), axis=0).sum() + np.log1p(-p).sum()

    value, gradient = Likelihood(regression(b, x, [NORMAL] * 2)).gradient(theta)
    assert value == pytest.approx(exact(theta)) and value < -20_000
    assert gradient == pytest.approx(differences(exact, theta), rel=1e-5)


def test_a_branch_that_is_not_selected_leaves_the_gradient_alone():
    b, x = CircuitBuilder(), np.linspace(-1, 1, 40)
    eta = b.add(b.theta(0), b.constant(x))
    b.add_terms(b.apply(Op.SELECT, b.apply(Op.WALL, eta), b.multiply(b.apply(Op.SQRT, eta), b.theta(1)), b.theta(1)))
    theta, roots = np.array([0.1, 2.0]), np.sqrt(x[x > -0.1] + 0.1)
    gradient = Likelihood(program_of(b, [NORMAL] * 2)).gradient(theta)[1]
    assert gradient == pytest.approx([(1 / roots).sum(), roots.sum() + (x < -0.1).sum()])


@pytest.mark.parametrize("kept", [True, False])
def test_the_posterior_matches_integration_with_or_without_the_chains_own_cells(kept, monkeypatch):
    monkeypatch.setattr(tables, "MOST_KEPT", 1000 * kept)
    model = Sites([3, 4])
    assert bool(Engine(model.program).plan.gibbs_step) == kept
    axes = np.linspace(-4, 1, 30), np.linspace(-1.5, 1.5, 30), stats.logistic.ppf(np.arange(0.5, 40) / 40)
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    weights = np.exp(model.log_likelihood(grid)) * stats.norm.pdf(grid[:, :2]).prod(axis=1)
    draws = sample(model.program, 4000)
    assert_mean(draws["theta"][:, 0], np.average(grid[:, 0], weights=weights))
    assert_mean(draws["theta"][:, 1], np.average(grid[:, 1], weights=weights))
    assert_mean(draws["n"], np.average(model.occupied(grid) @ model.freq, weights=weights))
    assert draws["deviance"][:50] == pytest.approx(-2 * model.log_likelihood(draws["theta"][:50]))


def test_a_multistate_model_with_covariates_is_batched_unasked_and_agrees_with_the_tape(monkeypatch):
    rng = np.random.default_rng(2)
    histories = ["".join(own) for own in rng.choice(list("000AB"), (900, 6)) if set(own) != {"0"}]
    data = cr.read(pd.DataFrame({"ch": histories, "mass": rng.normal(size=len(histories))}))
    program = cr.Multistate(phi="~ state + mass + (1|time)", p="~ time", move="~ state:to + mass").compile(data)
    theta, found = rng.uniform(0.1, 0.5, program.size), []
    for fewest in (4, 100):
        monkeypatch.setattr(batches, "FEWEST_ROOTS", fewest)
        assert bool(Engine(program).model.batches) == (fewest == 4)
        found.append(np.append(*Likelihood(program).gradient(theta)))
    assert found[0] == pytest.approx(found[1], rel=1e-10)


def test_circuits_with_common_inputs_agree_with_the_tape(monkeypatch):
    rng = np.random.default_rng(2)
    y = (rng.random((400, 6)) < 0.4) * rng.integers(1, 4, (400, 6))
    y[:, 0] += ~y.any(axis=1)
    table = pd.DataFrame({"ch": ["".join(map(str, row)) for row in y], "mass": rng.normal(size=400)})
    model = cr.Multistate(phi="~ state + mass + (1|time)", p="~ state + (1|time)")
    program = model.compile(cr.read(table, states=list("123")))
    plan = Engine(program).model.batches
    assert plan.common_inputs
    assert plan.instructions["combines"].any()
    theta = rng.uniform(0.2, 0.8, (2, program.size))
    value, gradient = Likelihood(program).gradient(theta)
    monkeypatch.setattr(batches, "FEWEST_ROOTS", 10**6)
    np.testing.assert_allclose(value, Likelihood(program).total(theta), rtol=1e-12)
    np.testing.assert_allclose(gradient, Likelihood(program).gradient(theta)[1], rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize(
    "line",
    [
        "y[i] ~ dpois(exp(eta[i]))",
        "y[i] ~ dnegbin(k / (k + exp(eta[i])), k)",
        "w[i] ~ dgamma(k + x[i] * x[i], k / exp(eta[i]))",
        "w[i] ~ dlnorm(eta[i] * eta[i], pow(abs(x[i]), k))",
        "w[i] ~ dexp(ifelse(x[i] > 0, exp(eta[i]), pow(exp(eta[i]), abs(x[i]))))",
    ],
)
def test_regressions_in_batches_agree_with_the_tape(line, monkeypatch):
    rng, n = np.random.default_rng(5), 300
    code = f"""model {{
      a ~ dnorm(0, 1); k ~ dunif(0, 9); s ~ dunif(0, 3)
      for (j in 1:40) {{ e[j] ~ dnorm(0, pow(s, -2)) }}
      for (i in 1:{n}) {{ eta[i] <- a * x[i] + e[g[i]]; {line} }}
    }}"""
    response = rng.poisson(2, n) if line.startswith("y") else rng.gamma(2, size=n)
    program = cr.BUGS(code).compile({"x": rng.normal(size=n), "g": rng.integers(1, 41, n), line[0]: response})
    assert len(Engine(program).model.batches.data)
    theta = rng.uniform(0.2, 0.8, (2, program.size))
    value, gradient = Likelihood(program).gradient(theta)
    monkeypatch.setattr(batches, "FEWEST_ROOTS", 10**6)
    expected_value, expected_gradient = Likelihood(program).gradient(theta)
    assert np.isfinite(value).all()
    np.testing.assert_allclose(value, expected_value, rtol=1e-12)
    np.testing.assert_allclose(gradient, expected_gradient, rtol=1e-9, atol=1e-10)
