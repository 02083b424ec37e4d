"""Shared bases, shifts and anchors, against the formulas written out in numpy."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from test_batches import assert_both_ways_agree, histories, likelihood

import gibbscr as cr
from gibbscr.engine import Engine, Likelihood
from gibbscr.engine.latent.circuit import batches
from gibbscr.program import Density

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")


@pytest.mark.parametrize(("intercept", "slope"), [(250, -250), (299, -299), (320, -320), (900, -900), (0.5, 150)])
def test_a_shift_and_a_base_may_be_too_large_for_their_exponentials(intercept, slope):
    table = pd.DataFrame({"ch": ["110", "101", "100", "111"] * 20, "x": 1 + np.linspace(-0.004, 0.004, 80)})
    program = cr.CJS(phi="~ time + x", p="~ x").compile(cr.read(table))
    # Whatever the columns' centring, the largest weight of each coefficient tells which one is the slope of x.
    cells = program.cells
    cells.weight[...] = np.where((cells.weight != 0) & (cells.weight != 1), cells.weight + 1, cells.weight)
    is_slope = np.bincount(cells.index.ravel(), (cells.weight != 1).ravel() * (cells.weight != 0).ravel()) > 0
    theta = np.where(is_slope, slope, intercept * (np.bincount(cells.index.ravel(), cells.weight.ravel()) >= 80))
    assert np.isfinite(likelihood(program, True).total(theta))
    assert_both_ways_agree(program, theta)


def test_the_product_of_many_histories_does_not_underflow():
    program = cr.CJS(phi="~ mass", p="~ time + mass").compile(histories(3000, 12))
    theta = np.full(program.size, -2.0)
    batched = likelihood(program, True)
    assert batched.total(theta) / 32 < np.log(1e-308)
    assert batched.total(theta) == pytest.approx(batched.rows(theta) @ program.rows.freq, rel=1e-13)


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
    "phi",
    [
        "~ (1|site) + (1|time) + (1|sex) + (1|site:time)",
        "~ mass + (1 + mass|site) + (1|id)",
        "~ (1|time) + (1|gr(id, by=sex))",
    ],
)
def test_effects_are_standardised_as_the_formula_says(phi):
    engine, rng = Engine(cr.CJS(phi=phi).compile(histories(90, 9))), np.random.default_rng(3)
    search, priors = engine.survey.search, engine.tables.priors
    coordinates, place = search.coordinates, search.posterior.place
    assert (coordinates.effect_runs.stem_of >= 0).any() or "site:time" not in phi
    search.fitted[:] = rng.uniform(0, 3, search.fitted.shape)
    u = rng.uniform(0.3, 0.8, len(coordinates.members))
    gradient, unused = np.zeros((2, len(u)))

    def density_left_over(u):
        """The kernel's log density, less the likelihood and the effects' priors and Jacobians."""
        left, theta = place(u, unused), search.memory.theta.copy()
        for k, (j, score) in enumerate(zip(coordinates.effects, u[len(coordinates.transforms) :], strict=True)):
            assert priors["density"][j] == Density.EFFECT
            mean, sd, partner = 0, theta[priors["sd"][j]], priors["partner"][j]
            if 0 <= partner < j:
                rho = theta[priors["correlation"][j]]
                mean, sd = rho * sd * theta[partner] / theta[priors["sd"][partner]], sd * np.sqrt(1 - rho**2)
            anchor = coordinates.anchors[k]["weight"] @ theta[coordinates.anchors[k]["index"]]
            slope, curvature = search.fitted[k]
            variance = 1 / (curvature + sd**-2)
            centre = variance * (mean / sd**2 + slope - curvature * anchor)
            assert theta[j] == pytest.approx(centre + np.sqrt(variance) * score, rel=1e-10, abs=1e-12)
            left -= norm.logpdf(theta[j], mean, sd) + 0.5 * np.log(2 * np.pi * variance)
        return left - Likelihood(engine.program).total(theta)

    # What is left is the prior of the plain members, which neither the effects nor their fits can change.
    first = density_left_over(u)
    search.fitted[:] = rng.uniform(0, 3, search.fitted.shape)
    u[len(coordinates.transforms) :] *= -2
    assert density_left_over(u) == pytest.approx(first, abs=1e-8)

    place(u, gradient)
    expected = [(place(u + step, unused) - place(u - step, unused)) / 2e-6 for step in 1e-6 * np.eye(len(u))]
    np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-5)
