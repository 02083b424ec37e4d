"""Jumps with the individual effects integrated out. They must be exact on any grid, and seldom refused on the usual."""

from dataclasses import replace
from functools import cache
from unittest import mock

import numpy as np
import pytest
from calibration import distance, importance_sample, prior_draws, ranks, run, simulate, uniformity
from hypothesis import given, settings
from hypothesis import strategies as st
from small_models import template

import gibbscr as cr
from gibbscr.engine import Engine, mixture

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


def however_few():
    """These studies are too small for journeys to pay."""
    return mock.patch.multiple(mixture, ALIKE=0, AFFORDABLE=0)


def study(model, options, seed=0):
    program, rng = model.compile(template(**options)), np.random.default_rng(seed)
    theta = min(prior_draws(program, rng, 40), key=lambda draw: np.abs(draw).max())
    return simulate(program, theta, rng, loss=0.1 * (program.family != "occupancy"))[0]


@cache
def reference(name):
    program = study(*MODELS[name])
    return program, importance_sample(program, 1, effective=1500)


def journeys_alone(program, count, **grid):
    """The stored parameters, and the share of journeys that were accepted."""
    with however_few():
        engine = Engine(program)
    engine.plan.mixture = replace(engine.plan.mixture, **grid)
    chain = engine.chain(np.random.SeedSequence(3), 500, 1)
    chain.advance(500)
    draws = np.empty((count, program.size))
    for draw in draws:
        chain.kernel.draw_summed_out()
        draw[:] = chain.theta
    effect = engine.plan.mixture.effects.links["index"][0]
    return draws[:, program.stored], np.mean(np.diff(draws[:, effect]) != 0)


@pytest.mark.parametrize("name", MODELS)
def test_journeys_alone_against_importance_sampling(name):
    program, weighted = reference(name)
    draws, accepted = journeys_alone(program, 4000)
    assert accepted > 0.85
    assert distance(draws, *weighted) < LIMIT


@pytest.mark.parametrize(("name", "intervals"), [("survival", 3), ("robust", 2), ("published", 3)])
def test_a_bad_grid_costs_only_rejections(name, intervals):
    program, weighted = reference(name)
    draws, accepted = journeys_alone(program, 40_000, coarse=intervals)
    assert accepted < 0.7
    assert distance(draws, *weighted) < LIMIT


def test_a_wrong_prior_is_noticed():
    program, weighted = reference("two sds")
    wrong = replace(program, parameters=replace(program.parameters, upper=1.2 * program.parameters.upper))
    assert distance(journeys_alone(wrong, 4000)[0], *weighted) > LIMIT


def test_journeys_in_whole_sweeps_beside_other_effects():
    program = study(cr.CJS(phi="~ (1|time)", p="~ (1|group) + (1|id)", **NARROW), {})
    with however_few():
        assert Engine(program).plan.integrates
        draws = run(program, 3, 6000)["theta"]
    assert distance(draws, *importance_sample(program, 1, effective=1500)) < LIMIT


@settings(max_examples=20, deadline=None)
@given(st.sampled_from(list(MODELS)), st.integers(0, 10**6), st.integers(1, 150))
def test_a_chain_with_journeys_is_restored_exactly(name, seed, stop):
    with however_few():
        engine = Engine(study(*MODELS[name], seed))
    first, second = (engine.chain(np.random.SeedSequence(seed + k), 120, 1) for k in range(2))
    first.advance(stop)
    second.restore(first.checkpoint())
    expected, found = first.advance(130), second.advance(130)
    assert np.isfinite(expected["deviance"]).all()
    np.testing.assert_array_equal(found["theta"], expected["theta"])


@pytest.mark.parametrize(
    ("model", "integrates"),
    [
        (cr.JS(p="~ (1|id)", augment=300), True),
        (cr.CJS(p="~ mass + (1|id)"), False),
        (cr.CJS(phi="~ (1|id)", p="~ (1|id)"), False),
        (cr.CJS(p="~ (1|id:time)"), False),
    ],
)
def test_only_one_effect_on_animals_that_are_otherwise_alike_is_integrated(model, integrates):
    engine = Engine(model.compile(template(animals=300)))
    assert any("integrated out" in line for line in engine.updates()) == integrates


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_journeys_are_calibrated(name):
    model, options = MODELS[name]
    with however_few():
        found = ranks(model.compile(template(**options | {"animals": 36})), 3, 500, thin=6, draws=49)
    assert uniformity(found) > 0.001
