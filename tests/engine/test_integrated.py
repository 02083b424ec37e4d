"""Trajectories with the individual effects integrated out only propose, so the posterior must be the exact one."""

import numpy as np
import pandas as pd
import pytest
from circuits import assert_mean
from scipy.special import expit, logit
from scipy.stats import binom

import gibbscr as cr
from gibbscr.engine import Engine, Likelihood, _kernels
from gibbscr.engine.latent import quadrature
from gibbscr.engine.memory import Memory
from gibbscr.engine.tables import Tables
from gibbscr.engine.updates import integrated
from gibbscr.engine.updates.hamiltonian import Hamiltonian
from gibbscr.engine.updates.integrated import IntegratedEffects

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")

CAPTURES = np.array([24, 12, 7, 5, 3, 2])  # the numbers of rows with 0 to 5 captures
TRIALS, WIDEST_SD = len(CAPTURES) - 1, 2


@pytest.fixture(autouse=True)
def at_any_cost(monkeypatch):
    monkeypatch.setattr(integrated, "MOST_RELATIVE_COST", np.inf)


def heterogeneous_code(bound=""):
    code = f"""model {{ psi ~ dunif(0, 1)  p ~ dunif(0, 1)  sd ~ dunif(0, {WIDEST_SD})
        for (i in 1:M) {{ z[i] ~ dbern(psi)  e[i] ~ dnorm(0, pow(sd, -2)) {bound}
            y[i] ~ dbin(z[i] * ilogit(logit(p) + e[i]), {TRIALS}) }}
        N <- sum(z[]) }}"""
    y = np.repeat(np.arange(TRIALS + 1), CAPTURES)[::-1]
    return cr.BUGS(code).compile({"y": y, "M": len(y)}, ["psi", "sd", "N", "e"])


def heterogeneous_formula():
    histories = ["1" * k + "0" * (TRIALS - k) for k in np.repeat(np.arange(1, TRIALS + 1), CAPTURES[1:])]
    model = cr.Closed(p="~ (1|id)", augment=int(CAPTURES[0]), priors=f"sd.p.id=uniform(0, {WIDEST_SD})")
    return model.compile(cr.read(histories))


def exact_means(bound=np.inf):
    """Of psi, the sd, N, and the effects of an animal that was always caught and of one that never was."""
    middles = (np.arange(60) + 0.5) / 60
    psi, p, sd = middles[:, None, None], middles[:, None, None], WIDEST_SD * middles[:, None]
    effect = np.minimum(bound, 6 * sd) * (np.arange(200) - 99.5) / 100
    prior = np.exp(-0.5 * (effect / sd) ** 2)
    prior /= prior.sum(axis=1, keepdims=True)
    joint = np.array([binom.pmf(k, TRIALS, expit(logit(p) + effect)) * prior for k in range(TRIALS + 1)])
    chance, moment = joint.sum(axis=-1), (joint * effect).sum(axis=-1)
    never = 1 - psi + psi * chance[0]
    logs = (
        CAPTURES[0] * np.log(never)
        + CAPTURES[1:].sum() * np.log(psi)
        + np.tensordot(CAPTURES[1:], np.log(chance[1:]), 1)
    )
    weights = np.exp(logs - logs.max())
    size = CAPTURES[1:].sum() + CAPTURES[0] * psi * chance[0] / never
    values = psi, sd[:, 0], size, moment[-1] / chance[-1], psi * moment[0] / never
    return [float((weights * value).sum() / weights.sum()) for value in values]


def draws_of_the_move_alone(engine, draws):
    chain = engine.chain(np.random.SeedSequence(1), 300, 1)
    chain.advance(300)
    chain.tuning.schedule.use([isinstance(update, IntegratedEffects) for update in chain.tuning.updates])
    assert chain.tuning.schedule.rates.any()
    return chain.advance(draws)


@pytest.mark.parametrize(
    ("bound", "widest_score", "tilt"),
    [(np.inf, 4.8, 0), (3.5, 4.8, 0), (np.inf, 2.6, 0), (np.inf, 20, 0), (np.inf, 4.8, 0.1)],
    ids=["plain", "bounded", "narrow grid", "coarse grid", "wrong weights"],
)
def test_the_posterior_is_exact_however_poor_the_quadrature(monkeypatch, bound, widest_score, tilt):
    monkeypatch.setattr(quadrature, "_WIDEST_SCORE", widest_score)
    monkeypatch.setattr(integrated, "_LEAST_ACCEPTANCE", 0)
    engine = Engine(heterogeneous_code(f"T({-bound}, {bound})" * (bound < np.inf)), monitor=["e"])
    (update,) = engine.plan.find(IntegratedEffects)
    update.model.log_weights += tilt * update.model.scores
    draws = draws_of_the_move_alone(engine, 6000)
    found = draws["psi"], draws["sd"], draws["N"], draws["e"][:, 0], draws["e"][:, -1]
    for values, expected in zip(found, exact_means(bound), strict=True):
        assert_mean(values, expected)


def test_a_formula_gets_the_same_posterior():
    draws = draws_of_the_move_alone(Engine(heterogeneous_formula()), 6000)
    for name, expected in zip(("psi", "sd.p.id", "N"), exact_means(), strict=False):
        assert_mean(draws[name], expected)


def random_data(**reading):
    rng = np.random.default_rng(3)
    histories = [f"{number:06b}" for number in rng.integers(1, 64, 40)]
    return cr.read(pd.DataFrame({"ch": histories, "g": rng.choice(list("ab"), 40)}), **reading)


def recoveries():
    return cr.read(["10001000", "10110000", "00101011", "10100001", "00100000"] * 8, recovery="ld")


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (cr.CJS(phi="~ time", p="~ time + (1|id)"), random_data),
        (cr.CJS(phi="~ time", p="~ g + (1|id)"), random_data),
        (cr.CJS(phi="~ (1|id)", p="~ trap", link="probit"), random_data),
        (cr.CJS(phi="~ (1|id) + (1|time)"), lambda: random_data(intervals=[1, 2, 1, 0.5, 1])),
        (cr.JS(p="~ trap + (1|id)", augment=20), random_data),
        (cr.JS(phi="~ (1|id)", entry="~ Time", augment=20), random_data),
        (cr.JS(p="~ (1|id)", augment=20), recoveries),
        (cr.published("js-heterogeneity", augment=20), random_data),
        (cr.Occupancy(psi="~ g", p="~ (1|id)"), random_data),
        (cr.Closed(p="~ time + recaptured + (1|id)", augment=20), random_data),
        (cr.Closed(p="~ (1|id)", conditional=True), random_data),
        (cr.RobustDesign(p="~ (1|time) + (1|id)"), lambda: random_data(secondary=[2, 2, 2])),
    ],
)
def test_the_quadrature_integrates_the_likelihood_of_each_row(model, data):
    program = model.compile(data())
    (update,) = Engine(program).plan.find(IntegratedEffects)
    tables, others, effects = Tables(update.model.program), update.others, update.effects
    memory = Memory(tables)
    kernel = update.model.chain(_kernels.State(tables, memory, np.random.SFC64(0)), memory).kernel

    def approximate(points):
        values, gradients = np.empty(len(points)), np.zeros(points.shape)
        _kernels.log_likelihoods(kernel, np.ascontiguousarray(points), values, gradients)
        return values, gradients

    def by_gauss_hermite(theta):
        scores, weights = np.polynomial.hermite_e.hermegauss(30)
        thetas = np.tile(theta, (len(scores), 1))
        thetas[:, effects] = scores[:, None] * theta[program.parameters.sd[effects]]
        return np.log(weights @ np.exp(Likelihood(program).rows(thetas))).sum()

    thetas = np.random.default_rng(1).uniform(0.2, 0.7, (2, program.size))
    values, gradients = approximate(thetas[:, others])
    assert values[1] - values[0] == pytest.approx(by_gauss_hermite(thetas[1]) - by_gauss_hermite(thetas[0]), abs=1e-3)
    steps = 1e-3 * np.eye(len(others))
    differences = approximate(thetas[0, others] + steps)[0] - approximate(thetas[0, others] - steps)[0]
    np.testing.assert_allclose(gradients[0], differences / 2e-3, atol=0.01)


@pytest.mark.parametrize("cut", [9, 77, 231])
def test_it_resumes_exactly(cut):
    engine, seed = Engine(heterogeneous_formula()), np.random.SeedSequence(2)
    whole, first = engine.chain(seed, 200, 1), engine.chain(seed, 200, 1)
    first.advance(cut)
    second = engine.chain(seed, 200, 1, start=False)
    second.restore(first.checkpoint())
    np.testing.assert_array_equal(second.advance(300 - cut)["N"][-60:], whole.advance(300)["N"][-60:])
    np.testing.assert_array_equal(second.theta, whole.theta)


@pytest.mark.parametrize(("widest_score", "expected"), [(4.8, IntegratedEffects), (60, Hamiltonian)])
def test_ordinary_trajectories_take_over_where_the_quadrature_is_too_coarse(monkeypatch, widest_score, expected):
    monkeypatch.setattr(quadrature, "_WIDEST_SCORE", widest_score)
    chain = Engine(heterogeneous_formula()).chain(np.random.SeedSequence(1), 300, 1)
    chain.advance(300)
    running = {
        type(update) for update, rate in zip(chain.tuning.updates, chain.tuning.schedule.rates, strict=True) if rate
    }
    assert running & {IntegratedEffects, Hamiltonian} == {expected}


def test_a_failure_after_burn_in_counts_as_a_divergence():
    engine = Engine(heterogeneous_formula())
    chain = engine.chain(np.random.SeedSequence(1), 300, 1)
    assert chain.advance(800)["diverging"].sum() < 3
    (update,) = engine.plan.find(IntegratedEffects)
    update.model.log_weights += update.model.scores**2 / 4
    assert chain.advance(500)["diverging"].sum() > 50


def test_two_effects_of_one_animal_are_left_to_ordinary_trajectories():
    program = cr.CJS(phi="~ (1|id)", p="~ (1|id)").compile(random_data())
    assert not Engine(program).plan.find(IntegratedEffects)
