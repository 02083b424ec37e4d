"""The coordinates of random effects, against their formulas written out in numpy."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import gibbscr as cr
from gibbscr.engine import Engine, Likelihood
from gibbscr.program import Density

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")


def animals(rng, size=90, occasions=9):
    y = rng.random((size, occasions)) < 0.3
    y[np.arange(size), rng.integers(occasions, size=size)] = True
    columns = {
        "mass": rng.normal(size=size),
        "site": rng.choice(list("abcde"), size),
        "sex": rng.choice(["f", "m"], size),
    }
    return cr.read(pd.DataFrame({"ch": ["".join(map(str, row)) for row in y.astype(int)], **columns}))


@pytest.mark.parametrize(
    "phi",
    [
        "~ (1|site) + (1|time) + (1|sex) + (1|site:time)",
        "~ mass + (1 + mass|site) + (1|id)",
        "~ (1|time) + (1|gr(id, by=sex))",
    ],
)
def test_effects_are_standardised_as_the_formula_says(phi):
    rng = np.random.default_rng(3)
    engine = Engine(cr.CJS(phi=phi).compile(animals(rng)))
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
