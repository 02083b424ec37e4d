"""The ridge of the last survival and capture is found in circuits as it is in spells, however the model is written."""

import numpy as np
import pytest
from circuits import assert_mean

import gibbscr as cr
from gibbscr.engine import Engine

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")

HISTORIES = {"100": 70, "110": 30, "101": 12, "111": 18}
Y = np.array([list(map(int, history)) for history, count in HISTORIES.items() for _ in range(count)])
STATES = """for (i in 1:130) { z[i, 1] <- 1
    for (t in 2:3) { z[i, t] ~ dbern(z[i, t - 1] * phi[t - 1])  y[i, t] ~ dbern(z[i, t] * p[t - 1]) } }"""
CELLS = """cell[2] <- phi[1] * p[1] * (1 - phi[2] * p[2])  cell[3] <- phi[1] * (1 - p[1]) * phi[2] * p[2]
    cell[4] <- phi[1] * p[1] * phi[2] * p[2]  cell[1] <- 1 - sum(cell[2:4])  n[1:4] ~ dmulti(cell[], 130)"""
BY_TIME = "for (t in 1:2) { phi[t] ~ dunif(0, 1)  p[t] ~ dunif(0, 1) }"
LIKELIHOODS = {"states": (STATES, {"y": Y}), "multinomial": (CELLS, {"n": list(HISTORIES.values())})}


def fit_of(priors, likelihood, draws=1):
    code, data = LIKELIHOODS[likelihood]
    model = cr.BUGS(f"model {{ {priors}\n{code} }}")
    return cr.sample(model, data, draws=draws, burnin=min(draws, 500), chains=1, seed=1, progress=False)


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_bugs_code_gets_the_moves_and_the_warning_of_its_ridge(likelihood):
    fit = fit_of(BY_TIME, likelihood, draws=8000)
    engine = Engine(fit.program)
    (ridge,) = engine.model.ridges
    assert sorted(map(fit.program.name_of, ridge)) == ["logit(p[2])", "logit(phi[2])"]
    assert len(engine.plan.coordinates.classes.logits) == 2
    assert any("cannot separate" in text and "phi[2]" in text for text in fit.warnings)

    axis = (np.arange(60) + 0.5) / 60
    phi1, p1, late = np.meshgrid(axis, axis, axis, indexing="ij")
    cells = [phi1 * p1 * (1 - late), phi1 * (1 - p1) * late, phi1 * p1 * late]
    counts = np.array(list(HISTORIES.values()))
    log_likelihood = np.tensordot(counts, np.log([1 - sum(cells), *cells]), 1)
    # A product of two uniforms has the density -log(x), and given it, either has the mean (1 - x) / -log(x).
    weights = np.exp(log_likelihood - log_likelihood.max()) * -np.log(late)
    for name in ("phi", "p"):
        assert_mean(fit[name][0, :, 1], np.average((1 - late) / -np.log(late), weights=weights))


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
@pytest.mark.parametrize(
    "priors",
    [
        "q ~ dunif(0, 1)  for (t in 1:2) { phi[t] ~ dunif(0, 1)  p[t] <- q }",
        "s ~ dunif(0, 1)  for (t in 1:2) { phi[t] <- s  p[t] ~ dunif(0, 1) }",
        BY_TIME + "  tagged ~ dbin(p[2], 10)",
    ],
)
def test_there_is_no_ridge_where_the_data_separate_the_two(priors, likelihood, monkeypatch):
    if "tagged" in priors:
        code, data = LIKELIHOODS[likelihood]
        monkeypatch.setitem(LIKELIHOODS, likelihood, (code, data | {"tagged": 7}))
    assert Engine(fit_of(priors, likelihood).program).model.ridges == []


def test_a_random_effect_can_be_the_survival_of_a_ridge():
    program = cr.CJS(phi="~ (1|time)", p="~ time").compile(cr.simulate("dippers", seed=1).data)
    (ridge,) = Engine(program).model.ridges
    assert [program.parameters.labels[j] for j in ridge] == ["effect.phi.time[6]", "beta.p[time=7]"]
