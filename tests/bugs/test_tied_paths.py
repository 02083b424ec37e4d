"""Blocks of paths that move with the shared sums held, against enumeration of every animal's states."""

from itertools import product

import numpy as np
import pytest
from sampled_states import agrees, with_states_sampled
from scipy import special, stats

import gibbscr as cr
from gibbscr.engine import Engine
from gibbscr.engine.latent.circuit import shared_sums
from gibbscr.engine.updates.evolution import DifferentialEvolution
from gibbscr.engine.updates.tied_paths import TiedPaths

ANIMALS = 8
X = np.linspace(-1, 1, ANIMALS)
Y = np.array([[1, 0], [0, 0], [0, 1], [0, 0], [1, 0], [0, 0], [0, 0], [0, 0]])
CODE = """model {{
  b ~ dunif(0.5, 1.5)
  for (t in 1:2) {{ N[t] <- sum(alive[, t]) }}
  for (i in 1:8) {{
    {states}
    for (t in 1:2) {{ y[i, t] ~ dbern(alive[i, t] * ilogit(x[i] - 0.5 * (N[t] - 3))) }}
  }}
}}"""
BERNOULLI = """z[i, 1] ~ dbern(0.5)
    z[i, 2] ~ dbern(z[i, 1] * ilogit(x[i] + b * (N[1] - 4)) + (1 - z[i, 1]) * N[1] / 10)
    for (t in 1:2) { alive[i, t] <- z[i, t] }"""
CATEGORICAL = """m[i, 1, 2] <- N[1] / 10  m[i, 2, 2] <- ilogit(x[i] + b * (N[1] - 4))
    for (s in 1:2) { m[i, s, 1] <- 1 - m[i, s, 2] }
    z[i, 1] ~ dcat(c(0.5, 0.5))  z[i, 2] ~ dcat(m[i, z[i, 1], ])
    for (t in 1:2) { alive[i, t] <- equals(z[i, t], 2) }"""


@pytest.fixture
def engine_of(monkeypatch):
    """So few animals would not otherwise get the move. Their sums vary much, which makes its correction large."""
    monkeypatch.setattr(shared_sums, "MANY_READERS", 4)
    return lambda states: Engine(with_states_sampled(CODE.format(states=states), {"y": Y, "x": X}, ("b", "N", "alive")))


@pytest.fixture(scope="module")
def posterior():
    """Every possible array of states, a grid of b, and their joint probabilities."""
    z = np.reshape(list(product([0, 1], repeat=2 * ANIMALS)), (-1, ANIMALS, 2))
    z = z[(z >= Y).all(axis=(1, 2))]
    b, sizes = 0.5 + (np.arange(20) + 0.5) / 20, z.sum(axis=1, keepdims=True)
    seen = stats.bernoulli.pmf(Y, z * special.expit(X[:, None] - 0.5 * (sizes - 3))).prod(axis=(1, 2))
    present = np.where(z[..., 0], special.expit(X + b[:, None, None] * (sizes[..., 0] - 4)), sizes[..., 0] / 10)
    weights = seen * stats.bernoulli.pmf(z[..., 1], present).prod(axis=2)
    return z, b, weights / weights.sum()


@pytest.mark.parametrize("states", [BERNOULLI, CATEGORICAL], ids=["dbern", "dcat"])
def test_survival_entry_and_capture_that_depend_on_n_have_the_enumerated_posterior(engine_of, posterior, states):
    engine, (z, b, weights) = engine_of(states), posterior
    assert len(engine.plan.find(TiedPaths)[0].claims) == 2 * ANIMALS
    draws = engine.chain(np.random.SeedSequence(1), 300, 1).advance(40_000)
    of_states = weights.sum(axis=0)
    assert agrees(draws["b"], weights.sum(axis=1) @ b)
    for t, power in product(range(2), (1, 2)):
        assert agrees(draws["N"][:, t] ** power, of_states @ z[..., t].sum(axis=1) ** power)
    assert all(agrees(draws["alive"][:, i, t], of_states @ z[:, i, t]) for i, t in np.ndindex(Y.shape))


@pytest.mark.parametrize("sweeps", [0, 70, 250])
def test_a_restored_chain_goes_on_as_it_would_have(engine_of, sweeps):
    engine, seed = engine_of(BERNOULLI), np.random.SeedSequence(1)
    chain, restored = engine.chain(seed, 200, 1), engine.chain(seed, 200, 1, start=False)
    chain.advance(sweeps)
    restored.restore(chain.checkpoint())
    np.testing.assert_array_equal(restored.advance(300)["alive"], chain.advance(300)["alive"])


def test_the_counted_cost_of_a_sweep_grows_in_step_with_the_animals():
    code = """model { b ~ dnorm(0, 1)  for (t in 1:3) { N[t] <- sum(z[, t]) }
        for (i in 1:M) { z[i, 1] ~ dbern(0.5)
            for (t in 2:3) { z[i, t] ~ dbern(z[i, t - 1] * ilogit(x[i] - b * N[t - 1] / M)) }
            for (t in 1:3) { y[i, t] ~ dbern(0.5 * z[i, t]) } } }"""
    costs = []
    for animals in (130, 520):
        data = {"M": animals, "x": np.linspace(-1, 1, animals), "y": np.tile([[1, 0, 0], [0, 1, 0]], (animals // 2, 1))}
        (update,) = Engine(cr.BUGS(code).compile(data, ["b"])).plan.find(TiedPaths)
        costs.append(update.cost())
    assert costs[1] < 5 * costs[0]


def test_a_small_discrete_variable_and_a_stepped_parameter_keep_their_moves(monkeypatch):
    """Neither belongs to an animal, and no move of theirs may drag the states along."""
    monkeypatch.setattr(shared_sums, "MANY_READERS", 4)
    states = BERNOULLI.replace("(N[1] - 4)", "(N[1] - k - 2 * step(b - 1))")
    program = with_states_sampled(
        CODE.format(states=states).replace("b ~", "k ~ dcat(c(1, 1, 1))  b ~"), {"y": Y, "x": X}, ("b", "k")
    )
    plan = Engine(program).plan
    (tied,) = plan.find(TiedPaths)
    assert {program.name_of(j)[0] for j in tied.targets} == {"z"}
    assert not any(np.isin(update.targets, tied.targets).any() for update in plan.find(DifferentialEvolution))
    assert plan.find(DifferentialEvolution)
