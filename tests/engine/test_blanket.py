"""The blanket's ratio for any block is the difference of two whole log posteriors, which it never computes."""

import numpy as np
import pytest
from scipy import special, stats

import gibbscr as cr
from gibbscr.engine import Likelihood, _kernels
from gibbscr.engine.latent import latent_model
from gibbscr.engine.latent.circuit.blanket import BlanketPlan
from gibbscr.engine.memory import Memory
from gibbscr.engine.tables import Tables
from gibbscr.program import Density, Role

CODE = """model {
  mu ~ dnorm(0, 1)  p ~ dbeta(2, 3)  s1 ~ dunif(0, 2)  s2 ~ dunif(0, 2)  rho ~ dunif(-1, 1)
  k ~ dbin(0.5, 200)
  k.seen ~ dbin(p, k)
  for (i in 1:n) {
    a[i] ~ dnorm(0, pow(s1, -2))
    b[i] ~ dnorm(rho * s2 / s1 * a[i], pow(s2, -2) / (1 - rho * rho))
    z[i] ~ dbern(p)
    for (t in 1:T) { y[i, t] ~ dbern(ilogit(mu + a[i] + b[i] * x[t]) * (0.5 + 0.5 * z[i])) }
  }
}"""


def log_prior(parameters, theta):
    if not ((parameters.lower < theta) & (theta < parameters.upper)).all():
        return -np.inf
    total = 0.0
    for j, density in enumerate(parameters.density):
        a, b, partner = parameters.a[j], parameters.b[j], parameters.partner[j]
        if density == Density.NORMAL:
            total += stats.norm.logpdf(theta[j], a, b)
        elif density == Density.BETA:
            total += a * special.log_expit(theta[j]) + b * special.log_expit(-theta[j])
        elif density == Density.EFFECT and partner > j:
            sds, rho = theta[parameters.sd[[j, partner]]], theta[parameters.correlation[j]]
            covariance = np.outer(sds, sds) * [[1, rho], [rho, 1]]
            total += stats.multivariate_normal.logpdf(theta[[j, partner]], cov=covariance)
    return total


@pytest.mark.parametrize("occasions", [11, 580, 700], ids=["plain", "rescaled by some proposals", "rescaled"])
@pytest.mark.parametrize("most_marks", [100, 10**9], ids=["wide changes computed whole", "node by node"])
def test_the_ratio_is_that_of_the_whole_posterior(occasions, most_marks):
    rng = np.random.default_rng(1)
    data = {"n": 9, "T": occasions, "k.seen": 90, "x": rng.normal(size=occasions)}
    program = cr.BUGS(CODE).compile(data | {"y": rng.integers(2, size=(9, occasions))})
    assert (program.parameters.partner >= 0).sum() == 18 and len(program.cells.offset) > 40
    tables, likelihood, layout = Tables(program), Likelihood(program), latent_model(program).layout
    memory, discrete = Memory(tables), program.roles == Role.DISCRETE
    tape = layout.tape(_kernels.State(tables, memory, np.random.SFC64(0)))
    plan = BlanketPlan(layout, tables, program.parameters)
    plan.most_marks = most_marks
    blanket = plan.kernel(tape)

    def log_posterior():
        return log_prior(program.parameters, memory.theta) + likelihood.total(memory.theta)

    memory.theta[:] = np.where(discrete, 95, 0.3)
    saved, here, impossible = memory.theta.copy(), log_posterior(), 0
    for proposal in range(40):
        if proposal % 10 == 0:
            blanket.begin()
        for _ in range(rng.integers(1, 3)):
            for j in rng.choice(program.size, rng.integers(1, 4), replace=False):
                blanket.set(
                    j, saved[j] + (rng.integers(-12, 6) if discrete[j] else rng.normal() * rng.choice([0.2, 3]))
                )
            there = log_posterior()
            assert blanket.log_ratio() == pytest.approx(there - here, abs=1e-7)
        impossible += there == -np.inf
        if there > here - 5:
            blanket.save()
            saved, here = memory.theta.copy(), there
        else:
            blanket.restore()
            assert (memory.theta == saved).all()
    assert 2 < impossible < 35
