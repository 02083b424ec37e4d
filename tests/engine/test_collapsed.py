"""The collapsed moves: their gradient, their exactness, and the modes that they start from."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from calibration import (
    MOVES,
    distance,
    importance_sample,
    prior_draws,
    quick_then_slow,
    ranks,
    run,
    simulate,
    uniformity,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import log_expit
from small_models import MODELS as SMALL
from small_models import compiled, template

import gibbscr as cr
from gibbscr.engine import Engine, Likelihood
from gibbscr.program import Density

LIMIT = 4.8
NARROW = {"priors": "sd=uniform(0, 2)"}
ROBUST = {"secondary": [2, 2, 2], "occasions": 3, "animals": 10}
MODELS = {
    "survival": (cr.CJS(phi="~ (1|id)"), {"intervals": [0.5, 1, 2]}),
    "trap": (cr.CJS(phi="~ I(Age == 0)", p="~ trap + (1|id)"), {}),
    "two sds": (cr.CJS(p="~ group + (1|gr(id, by=group))", **NARROW), {}),
    "slopes": (cr.CJS(p="~ (0 + rain|id)"), {}),
    "recovery": (cr.CJS(recovery="~ (1|id)"), {"recovery": True}),
    "robust": (cr.JS(p="~ (1|id)", augment=2), ROBUST),
    "groups": (cr.JS(phi="~ group + (1|id)", augment=1), {"recovery": True, "occasions": 3, "animals": 6}),
    "published": (cr.published("js-heterogeneity", augment=4), {"occasions": 3, "animals": 10}),
    "occupancy": (cr.Occupancy(p="~ (1|id)"), {}),
}


def study(model, options, seed=0):
    program, rng = model.compile(template(**options)), np.random.default_rng(seed)
    theta = min(prior_draws(program, rng, 40), key=lambda draw: np.abs(draw).max())
    return simulate(program, theta, rng, loss=0.1 * (not program.traits.sites))[0]


@cache
def reference(name):
    program = study(*MODELS[name])
    return program, importance_sample(program, 1, effective=1500)


@pytest.mark.parametrize("name", SMALL)
def test_the_gradient_in_unconstrained_coordinates_equals_finite_differences(name):
    engine, rng = Engine(compiled(name)), np.random.default_rng(1)
    search, size = engine.survey.search, len(engine.plan.coordinates.members)
    search.fitted[:] = rng.uniform(0, 3, search.fitted.shape)
    theta = search.memory.theta[:] = prior_draws(engine.program, rng, 40)[0]
    u, gradient, unused = np.zeros((3, size))
    value = search.posterior.locate(u, gradient)
    assert search.posterior.place(u, unused) == pytest.approx(value, rel=1e-9)
    np.testing.assert_allclose(search.memory.theta, theta, rtol=1e-8, atol=1e-10)
    place = search.posterior.place
    expected = [(place(u + step, unused) - place(u - step, unused)) / 2e-6 for step in 1e-6 * np.eye(size)]
    np.testing.assert_allclose(gradient, expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("name", quick_then_slow(MODELS, "trap", "groups", "occupancy"))
def test_hamiltonian_moves_alone_serve_individual_effects(name):
    program, weighted = reference(name)
    assert distance(run(program, 3, 4000, moves="hamiltonian")["theta"], *weighted) < LIMIT


@pytest.mark.slow
def test_a_wrong_prior_is_noticed():
    program, weighted = reference("two sds")
    wrong = replace(program, parameters=replace(program.parameters, upper=1.2 * program.parameters.upper))
    assert distance(run(wrong, 3, 4000, moves="hamiltonian")["theta"], *weighted) > LIMIT


@settings(max_examples=8, deadline=None)
@given(st.sampled_from(list(MODELS)), st.integers(0, 10**6), st.integers(1, 150))
def test_a_chain_is_restored_exactly_at_any_sweep(name, seed, stop):
    engine = Engine(study(*MODELS[name], seed))
    first, second = (engine.chain(np.random.SeedSequence(seed + k), 120, 1, start=not k) for k in range(2))
    first.advance(stop)
    second.restore(first.checkpoint())
    expected, found = first.advance(130), second.advance(130)
    assert np.isfinite(expected["deviance"]).all()
    for variable in expected:
        np.testing.assert_array_equal(found[variable], expected[variable])


@pytest.mark.slow
@pytest.mark.parametrize("moves", MOVES)
@pytest.mark.parametrize("name", ["trap", "groups", "occupancy"])
def test_each_move_is_calibrated(name, moves):
    model, options = MODELS[name]
    found = ranks(model.compile(template(**options | {"animals": 36})), 3, 150, thin=12, draws=49, moves=moves)
    assert uniformity(found) > 0.001


@pytest.mark.parametrize(
    ("name", "single", "ridges"), [("ridge", 0, 1), ("nested ridges", 0, 2), ("covariates", 1, 0), ("intervals", 0, 0)]
)
def test_the_log_density_counts_the_jacobian_of_the_classes_coordinates(name, single, ridges):
    engine, rng = Engine(compiled(name)), np.random.default_rng(2)
    classes, search, program = engine.plan.coordinates.classes, engine.survey.search, engine.program
    assert (classes.single, len(classes.logits)) == (single, single + 2 * ridges)

    def theta_at(u):
        search.posterior.place(u, np.zeros(len(u)))
        return search.memory.theta.copy()

    def unexplained(u):
        jacobian = [(theta_at(u + step) - theta_at(u - step)) / 2e-6 for step in 1e-6 * np.eye(len(u))]
        value, theta = search.posterior.place(u, np.zeros(len(u))), theta_at(u)
        return value - np.linalg.slogdet(jacobian)[1] - Likelihood(program).total(theta[None])[0] - log_prior(theta)

    def log_prior(theta):
        own = program.parameters
        beta = own.a * log_expit(theta) + own.b * log_expit(-theta)
        return np.where(own.density == Density.BETA, beta, -0.5 * ((theta - own.a) / own.b) ** 2).sum()

    assert np.ptp([unexplained(u) for u in rng.normal(size=(5, program.size))]) < 1e-6
