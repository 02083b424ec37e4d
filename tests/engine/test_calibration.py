"""Simulation-based calibration: if parameters come from the prior and data from the model, their ranks are uniform."""

from dataclasses import replace

import pytest
from calibration import quick_then_slow, ranks, uniformity
from small_models import MODELS, template

import gibbscr as cr
from gibbscr.families.literature.catalogue import RECIPES

LEVEL = 0.001
VARIANTS = [
    ("multispecies-random", {"as_printed": True}),
    ("multispecies-correlated", {"as_printed": True}),
    ("synchrony", {"site": "area"}),
]


def small(name, **sizes):
    model, options = MODELS[name]
    return model.compile(template(**options | sizes))


@pytest.mark.parametrize("name", quick_then_slow(["correlated effects", "gamma entry", "occupancy"], "gamma entry"))
def test_each_family_is_calibrated(name):
    assert uniformity(ranks(small(name), 1, 60, thin=5, draws=39)) > LEVEL


def test_a_sampler_with_a_wrong_prior_is_not_calibrated():
    def wrong(program):
        return replace(program, parameters=replace(program.parameters, a=program.parameters.a + 3))

    assert uniformity(ranks(small("gamma entry"), 1, 60, thin=5, draws=39, fitted=wrong)) < LEVEL


@pytest.mark.slow
@pytest.mark.parametrize(("name", "switches"), [*((name, {}) for name in RECIPES), *VARIANTS])
def test_each_published_model_is_calibrated(name, switches):
    jolly = name.startswith("js-")
    model = cr.published(name, **switches, **({"augment": 20} if jolly else {}))
    program = model.compile(template(animals=20 if jolly else 96, occasions=5))
    found = ranks(program, 2, 200, thin=12, draws=49, loss=0.05 * (program.family != "occupancy"))
    assert len(found) == 200
    assert uniformity(found) > LEVEL


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_each_kind_of_effect_and_prior_is_calibrated(name):
    assert uniformity(ranks(small(name, animals=36), 3, 200, thin=8, draws=49)) > LEVEL
