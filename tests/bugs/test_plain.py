"""The plain sampler, alone and as the last rule, against enumeration of every state."""

from itertools import product

import numpy as np
import pytest
from sampled_states import agrees, with_states_sampled
from scipy import special, stats

import gibbscr as cr
from gibbscr.bugs.plain.compiler import PlainCompiler
from gibbscr.engine import Engine, Likelihood
from gibbscr.engine.plain import PlainSampler
from gibbscr.engine.updates.paths import PathMoves
from gibbscr.program import Role

RECRUITMENT = """model {
  phi ~ dunif(0, 1)  f ~ dunif(0, 2)  p ~ dunif(0, 1)
  for (t in 1:K) { N[t] <- sum(z[, t])  left[t] <- sum(out[, t]) }
  for (t in 2:K) { entry[t] <- min(f * N[t - 1] / max(left[t - 1], 1), 0.9) }
  for (i in 1:M) {
    z[i, 1] ~ dbern(0.3)
    out[i, 1] <- 1 - z[i, 1]
    for (t in 2:K) {
      z[i, t] ~ dbern(phi * z[i, t - 1] + entry[t] * out[i, t - 1])
      out[i, t] <- out[i, t - 1] * (1 - z[i, t])
    }
    for (t in 1:K) { y[i, t] ~ dbern(p * z[i, t]) }
  }
}"""
MULTISTATE = """model {
  a ~ dnorm(0, 1)  b ~ dnorm(0, 1)  g ~ dunif(0, 1)  p ~ dunif(0, 1)
  for (t in 1:K) { N[t] <- sum(alive[, t]) }
  for (i in 1:M) {
    for (t in 1:(K - 1)) {
      logit(phi[i, t]) <- a - b * N[t] / M + sex[i]
      ps[1, i, t, 1:3] <- c(1 - g, g, 0)
      ps[2, i, t, 1:3] <- c(0, phi[i, t], 1 - phi[i, t])
      ps[3, i, t, 1:3] <- c(0, 0, 1)
      z[i, t + 1] ~ dcat(ps[z[i, t], i, t, ])
    }
    z[i, 1] ~ dcat(c(0.6, 0.4, 0))
    for (t in 1:K) { alive[i, t] <- equals(z[i, t], 2)  y[i, t] ~ dbern(p * alive[i, t]) }
  }
}"""


def histories(animals, occasions):
    rng, t = np.random.default_rng(1), np.arange(occasions)
    entry = rng.integers(2 * occasions, size=(animals, 1))
    alive = (t >= entry) & (t < entry + rng.geometric(0.2, (animals, 1)))
    y = alive & (rng.random(alive.shape) < 0.4)
    return {"M": animals, "K": occasions, "y": y.astype(int), "sex": np.arange(animals) % 2}


def test_survival_that_depends_on_n_has_the_enumerated_posterior():
    code = """model {
      b ~ dnorm(0, 1)
      for (t in 1:3) { N[t] <- sum(z[, t]) }
      for (i in 1:4) {
        z[i, 1] ~ dbern(0.7)
        for (t in 2:3) { z[i, t] ~ dbern(z[i, t - 1] * ilogit(b * (N[t - 1] - 2))) }
        for (t in 1:3) { y[i, t] ~ dbern(0.4 * z[i, t]) }
      }
    }"""
    y = np.array([[1, 0, 1], [0, 1, 0], [1, 0, 0], [0, 0, 0]])
    z = np.reshape(list(product([0, 1], repeat=12)), (-1, 1, 4, 3))
    b, sizes = np.linspace(-6, 6, 121), z.sum(axis=2)
    survival = z[..., :2] * special.expit(b[:, None, None] * (sizes[:, :, None, :2] - 2))
    weights = stats.bernoulli.pmf(z[..., 1:], survival).prod(axis=(2, 3)) * stats.norm.pdf(b)
    weights *= stats.bernoulli.pmf(z[..., 0], 0.7).prod(axis=2) * stats.bernoulli.pmf(y, 0.4 * z).prod(axis=(2, 3))
    weights /= weights.sum()

    alone = cr.sample(
        cr.BUGS(code), {"y": y}, latent="single-site", monitor="b,N", burnin=200, draws=5000, seed=1, progress=False
    )
    assert "summed out: nothing" in alone.updates and "b: slice steps" in alone.updates
    program = with_states_sampled(code, {"y": y}, ("b", "N"))
    last_rule = Engine(program).chain(np.random.SeedSequence(1), 500, 1).advance(20_000)
    for draws in (alone, last_rule):
        assert agrees(draws["b"], (weights * b).sum()) and agrees(draws["b"] ** 2, (weights * b**2).sum())
        assert all(agrees(draws["N"][..., t], (weights * sizes[..., t]).sum()) for t in range(3))


@pytest.mark.parametrize("burnin", [0, 40], ids=["stretches alone", "whole paths from rough tallies"])
def test_path_moves_change_a_class_that_no_single_state_can(burnin):
    code = """model {
      for (i in 1:5) {
        z[i, 1] ~ dcat(c(0.2, 0.3, 0.5))
        for (t in 2:3) { z[i, t] ~ dcat(stay[z[i, t - 1], ]) }
        y[i] ~ dpois(z[i, 3])
      }
    }"""
    stay, y = np.array([[1, 0, 0], [0, 0.6, 0.4], [0, 0, 1]]), np.array([0, 1, 2, 3, 5])
    engine = Engine(with_states_sampled(code, {"y": y, "stay": stay}, ("z",)))
    assert len(engine.plan.find(PathMoves)[0].targets) == 15
    z = engine.chain(np.random.SeedSequence(1), burnin, 1).advance(30_000)["z"]
    for i, count in enumerate(y):
        weights = np.einsum("a,ab,bc,c->abc", [0.2, 0.3, 0.5], stay, stay, stats.poisson.pmf(count, [1, 2, 3]))
        for path in zip(*np.nonzero(weights), strict=True):
            assert agrees((z[:, i] == np.add(path, 1)).all(axis=1), weights[path] / weights.sum())


@pytest.mark.parametrize("code", [RECRUITMENT, MULTISTATE], ids=["recruitment", "multistate"])
def test_counting_by_class_leaves_the_density_as_it_was_written(code):
    data = histories(70, 4)
    program = cr.BUGS(code).compile(data, ["N"])
    assert any(line.startswith("not summed out: z") for line in program.declaration["updates"])
    assert program.circuit.term_prior.sum() < 600 and len(program.circuit.starts) == 4
    with np.errstate(all="ignore"):
        written = PlainCompiler(cr.BUGS(code)._unrolled(data), ()).density()
    plain, likelihood, rng = (
        PlainSampler(written, np.random.SeedSequence(1)),
        Likelihood(program),
        np.random.default_rng(1),
    )

    # Only the states change, so that the priors and Jacobians of the other parameters are one constant.
    states, theta = np.flatnonzero(program.roles == Role.DISCRETE), program.circuit.starts[0].copy()
    places = {label: j for j, label in enumerate(written.parameters.labels)}
    gaps, impossible = [], 0
    for _ in range(300):
        trial, chosen = theta.copy(), rng.choice(states)
        trial[chosen] = np.round(rng.uniform(program.parameters.lower[chosen], program.parameters.upper[chosen]))
        for label, value in zip(program.parameters.labels, trial, strict=True):
            name = label.removeprefix("logit(").removesuffix(")")
            plain.theta[places[name]] = value if name == label else special.expit(value)
        counted, expected = likelihood.total(trial), plain.log_density()
        assert np.isfinite(counted) == np.isfinite(expected)
        if np.isfinite(expected):
            theta = trial
            gaps.append(counted - expected)
        impossible += not np.isfinite(expected)
    assert np.ptp(gaps) < 1e-8 and 20 < impossible < 280


@pytest.mark.parametrize("latent", [None, "single-site"])
@pytest.mark.parametrize("code", [RECRUITMENT, MULTISTATE], ids=["recruitment", "multistate"])
def test_tied_states_start_without_initial_values_and_resume(code, latent, tmp_path):
    model, data = cr.BUGS(code), histories(130, 4)
    options = {"latent": latent, "monitor": "N,z", "chains": 2, "burnin": 10, "seed": 1, "progress": False}
    whole = cr.sample(model, data, draws=12, **options)
    assert (whole["N"] >= data["y"].sum(axis=0)).all() and whole["z"].dtype == np.int8
    cr.sample(model, data, draws=5, out=tmp_path / "run.h5", **options)
    resumed = cr.resume(tmp_path / "run.h5", draws=12, progress=False)
    assert (resumed["z"] == whole["z"]).all() and (resumed.theta == whole.theta).all()


@pytest.mark.slow
def test_the_circuit_and_the_blanket_grow_in_step_with_the_animals():
    small, large = (Engine(cr.BUGS(RECRUITMENT).compile(histories(animals, 6))) for animals in (500, 2000))
    assert len(large.model.blanket.children) < 4.2 * len(small.model.blanket.children)


def test_data_that_no_states_allow_are_blamed():
    code = "model { for (i in 1:3) { z[i] ~ dbern(0.5) }  y ~ dbin(0.5, sum(z)) }"
    with pytest.raises(cr.ModelError, match="y is 4 in the data"):
        cr.BUGS(code).compile({"y": 4}, latent="single-site")
