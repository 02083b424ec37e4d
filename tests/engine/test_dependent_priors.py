"""Effects that leave the collapsed moves, because the density jumps in them, still inform their sd."""

import numpy as np
import pytest
from circuits import assert_mean
from scipy import stats

import gibbscr as cr
from gibbscr.engine import Engine
from gibbscr.engine.updates.hamiltonian import Hamiltonian

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")

Y = np.array([-0.9, 0.4, -0.2, 1.1, 0.1, -1.2, 0.7, -0.5])
NOISE = 0.2
X = np.arange(-3, 3, 0.002) + 0.001  # no point lies on a jump
SD = np.arange(0, 3, 0.01) + 0.005

# For each way to make the density jump: its code, its data, and its factor in each effect's likelihood.
JUMPS = {
    "step": ("k[i] ~ dbern(0.3 + 0.4 * step(x[i]))", np.ones(8), 0.3 + 0.4 * (X > 0)),
    "comparison": ("k[i] ~ dbern(0.3 + 0.4 * (x[i] > 0))", np.ones(8), 0.3 + 0.4 * (X > 0)),
    "ifelse": ("k[i] ~ dbern(ifelse(x[i] > 0, 0.7, 0.3))", np.ones(8), 0.3 + 0.4 * (X > 0)),
    "round": ("k[i] ~ dnorm(round(x[i]), 1)", np.zeros(8), stats.norm.pdf(np.round(X))),
    "interval": ("k[i] ~ dinterval(x[i], -1)", np.ones(8), X > -1),
    "constraint": ("k[i] ~ dconstraint(x[i] > -1)", np.ones(8), X > -1),
}


def draws_of(code, data, names):
    fit = cr.sample(cr.BUGS(code), data, monitor=names, draws=6000, burnin=500, chains=1, seed=1, progress=False)
    return [np.ravel(fit[name]) for name in names]


@pytest.mark.parametrize("jump", JUMPS)
def test_an_sd_keeps_the_density_of_effects_behind_a_jump(jump):
    line, k, factor = JUMPS[jump]
    code = (
        f"model {{ s ~ dunif(0, 3)  for (i in 1:8) {{ x[i] ~ dnorm(0, pow(s, -2))  y[i] ~ dnorm(x[i], 25) {line} }} }}"
    )
    (sd,) = draws_of(code, {"y": Y, "k": k}, ["s"])
    likelihoods = stats.norm.pdf(Y[:, None], X, NOISE) * factor
    weights = (likelihoods @ stats.norm.pdf(X[:, None], 0, SD)).prod(axis=0)
    assert_mean(sd, np.average(SD, weights=weights))


@pytest.mark.parametrize("stepped", [1, 2])
def test_a_correlation_keeps_the_density_of_a_partner_behind_a_jump(stepped):
    """The step adds the same factor on both sides of 0, so that the posterior is that of a bivariate normal."""
    code = f"""model {{
        s[1] ~ dunif(0.2, 2)  s[2] ~ dunif(0.2, 2)  rho ~ dunif(-1, 1)
        V[1, 1] <- s[1] * s[1]  V[2, 2] <- s[2] * s[2]  V[1, 2] <- rho * s[1] * s[2]  V[2, 1] <- V[1, 2]
        P[1:2, 1:2] <- inverse(V[, ])
        for (i in 1:8) {{
            x[i, 1:2] ~ dmnorm(zero[], P[, ])
            for (j in 1:2) {{ y[i, j] ~ dnorm(x[i, j], 25) }}
            half[i] ~ dnorm(step(x[i, {stepped}]), 1)
        }}
    }}"""
    y = np.column_stack([Y, 0.6 * Y + 0.5 * Y[::-1]])
    (drawn,) = draws_of(code, {"y": y, "zero": np.zeros(2), "half": np.full(8, 0.5)}, ["rho"])
    sds = np.arange(0.2, 2, 0.03) + 0.015
    first, second, rho = np.meshgrid(sds, sds, np.arange(-1, 1, 0.02) + 0.01, indexing="ij")
    a, b, c = first**2 + NOISE**2, second**2 + NOISE**2, rho * first * second
    squares, determinant = y.T @ y, a * b - c * c
    distance = (b * squares[0, 0] + a * squares[1, 1] - 2 * c * squares[0, 1]) / determinant
    assert_mean(drawn, np.average(rho, weights=determinant**-4 * np.exp(-distance / 2)))


def test_a_wall_shortens_the_trajectories_and_not_their_steps():
    """The posterior is uniform on a triangle. Steps that shrank at each wall would take 200 gradients for a draw."""
    code = "model { a ~ dunif(0, 1)  b ~ dunif(0, 1)  y ~ dbern(a + b)  u ~ dbern(0.5) }"
    engine = Engine(cr.BUGS(code).compile({"u": 1}, ["a"]))
    chain = engine.chain(np.random.SeedSequence(1), 500, 1)
    draws = chain.advance(6500)
    assert_mean(draws["a"], 1 / 3)
    assert not draws["diverging"].any()
    (hamiltonian,) = chain.workspace.find(Hamiltonian)
    assert hamiltonian.metric.trajectory["step"] > 0.1
