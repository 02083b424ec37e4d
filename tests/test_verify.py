"""`verify` passes right runs and fails wrong ones, and its tests have the size that is stated."""

import json
from dataclasses import replace

import numpy as np
import pytest
from family_cases import FAMILIES, simulated
from scipy import signal

import gibbscr as cr
from gibbscr.bugs.structure.priors import Priors
from gibbscr.cli import main
from gibbscr.engine.updates.coordinates import Coordinates
from gibbscr.verification import runs, statistics

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")

BEHIND_A_STEP = """model {
  centre ~ dnorm(0, 0.1)  spread ~ dunif(0, 4)
  for (i in 1:10) {
    size[i] ~ dnorm(centre, pow(spread, -2))
    measured[i] ~ dnorm(size[i], 50)
    bred[i] ~ dbern(0.3 + 0.3 * step(size[i]))
  }
}"""
SIZES = {"measured": np.linspace(-0.6, 0.6, 10), "bred": np.arange(10) % 2}
ASSORTED = """model {
  rate ~ dgamma(0.01, 0.01)  unused ~ dgamma(0.001, 0.001)  share[1:3] ~ ddirch(c(1, 2, 1))  p ~ dbeta(0.5, 0.5)
  for (i in 1:8) {
    class[i] ~ dcat(share)
    time[i] ~ dexp(rate * class[i])
    late[i] ~ dinterval(time[i], 2)
    count[i] ~ dpois(3 * class[i]) T(1, )
    seen[i] ~ dbin(p, count[i])
    again[i] ~ dbin(p, count[i])
  }
  whole <- sum(share)
  ratio <- again[1] / again[2]
}"""
CENSORED = {
    "time": [0.2, 1.1, np.nan, 0.4, np.nan, 0.1, 0.7, 1.5],
    "late": [0, 0, 1, 0, 1, 0, 0, 0],
    "seen": [1, 0, 2, 4, 1, 3, 0, 2],
}


@pytest.fixture(autouse=True)
def few_plain_sweeps(monkeypatch):
    monkeypatch.setattr(runs, "_MOST_SWEEPS", 2)
    monkeypatch.setattr(runs, "_MOST_DRAWS", 100)


def sample(model, data, **options):
    return cr.sample(model, data, **{"draws": 500, "seed": 1, "progress": False} | options)


def verify(fit, **options):
    return cr.verify(fit, progress=False, **options)


def test_a_sampler_that_drops_the_density_of_effects_is_caught_both_ways(monkeypatch, tmp_path, capsys):
    """Release 0.2.0 moved the sd of effects behind a step without their density, which left it too large."""
    right, original = sample(cr.BUGS(BEHIND_A_STEP), SIZES, monitor="centre,spread"), Coordinates.__init__

    def without_children(self, *arguments):
        original(self, *arguments)
        self.children = self.children[:0]

    with monkeypatch.context() as patch:
        patch.setattr(Coordinates, "__init__", without_children)
        wrong = sample(cr.BUGS(BEHIND_A_STEP), SIZES, monitor="centre,spread", out=tmp_path / "wrong.h5")
        assert wrong["spread"].mean() > 1.2 * right["spread"].mean()
        swept = verify(wrong)
    assert "spread" in swept.nodes and "plain sweeps" in set(swept.failures["check"])

    assert main(["verify", str(tmp_path / "wrong.h5"), "--json", "--quiet"]) == 1
    found = json.loads(capsys.readouterr().out)
    assert not found["agrees"] and "spread" in found["nodes"] and found["table"][0]["check"] == "stored draws"
    assert main(["methods", str(tmp_path / "wrong.h5"), "--verify"]) == 2
    assert "disagree" in capsys.readouterr().err

    right.save(tmp_path / "right.h5")
    assert main(["verify", str(tmp_path / "right.h5"), "--seed", "3"]) == 0
    printed = capsys.readouterr()
    assert printed.out.startswith("Verified") and "Verifying" in printed.err
    assert "single-site sampler" in cr.methods(right, verification=verify(right)).text
    with pytest.raises(cr.RunError, match="another run"):
        cr.methods(wrong, verification=verify(right))


def test_a_wrong_prior_in_the_compiler_is_caught(monkeypatch):
    original = Priors.finish

    def leaning(self):
        theta = original(self)
        return replace(theta, parameters=replace(theta.parameters, a=theta.parameters.a + 1))

    monkeypatch.setattr(Priors, "finish", leaning)
    assert "p" in verify(sample(cr.BUGS("model { p ~ dunif(0, 1)  y ~ dbin(p, 10) }"), {"y": 3})).nodes


@pytest.mark.parametrize("options", [{"thin": 3}, {"latent": "single-site", "draws": 3000}])
def test_censoring_predictions_constants_and_parts_of_nodes_raise_no_alarm(options):
    fit = sample(cr.BUGS(ASSORTED), CENSORED, monitor="rate,unused,class[2:3],class[6],whole,ratio,time", **options)
    result = verify(fit.derive("twice = 2 * rate"))
    stored = set(result.table.index[result.table["check"] == "stored draws"])
    assert result.agrees and stored == {
        *["rate", "unused", "class[2]", "class[3]", "class[6]", "ratio", "time[3]", "time[5]"]
    }
    assert {"p", "count[1]", "log density"} <= set(result.table.index)


def test_a_short_run_is_said_to_be_unconverged():
    result = verify(sample(cr.BUGS(BEHIND_A_STEP), SIZES, draws=10, chains=1))
    assert "has not converged" in str(result) and "only the sampler" in result.notes[0]


def test_a_family_is_verified_with_its_latent_states():
    data = cr.read(["1010", "0110", "0011", "1101", "0100", "1001", "0010", "0111"] * 2)
    fit = sample(cr.JS(augment=20, fix="phi[time=2]=1"), data, monitor="z")
    result = verify(fit)
    assert result.agrees and {"N", "phi", "survives"} <= set(result.table["variable"])


@pytest.mark.slow
@pytest.mark.parametrize("case", FAMILIES)
def test_every_family_is_verified(case):
    made = simulated(case, 60)
    assert verify(sample(made.model, made.data, draws=2000)).agrees


def autoregression(rng, shape, correlation):
    noise = rng.normal(size=(shape[0], shape[1] + 100, shape[2]))
    return signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise, axis=1)[:, 100:]


@pytest.mark.parametrize("shape", [np.sinh, lambda x: 1.0 * (x > 2.5)], ids=["heavy tails", "a rare value"])
def test_the_statistics_keep_their_size_on_correlated_draws(shape):
    rng = np.random.default_rng(1)
    before, stored = autoregression(rng, (4, 100, 1000), 0.6), autoregression(rng, (2, 300, 1000), 0.9)
    after = 0.5 * before + np.sqrt(0.75) * rng.normal(size=before.shape)
    for z in (statistics.paired(shape(before), shape(after)), statistics.unpaired(shape(before), shape(stored))):
        assert (np.abs(z) > 1.96).mean() < 0.065 and np.nanmax(np.abs(z)) < 4.2
    assert np.median(statistics.paired(shape(before), shape(after + 1))[0]) > 4


def test_the_hidden_states_of_a_distribution_of_histories_are_verified():
    code = "nimbleCode({ phi ~ dunif(0, 1)  p ~ dunif(0, 1)\n for (i in 1:4) { y[i, 1:4] ~ dCJS_ss(phi, p, 4) } })"
    y = [[1, 0, 1, 0], [1, 1, 0, 0], [1, 0, 0, 0], [1, 1, 1, 1]]
    assert verify(sample(cr.BUGS(code), {"y": y})).agrees


def test_a_model_whose_data_are_all_missing():
    code = "model { a ~ dnorm(0, 1); for (i in 1:3) { y[i] ~ dnorm(a + x[i], 1) } }"
    data = {"x": [0.1, 0.5, 1.0], "y": [np.nan] * 3}
    assert cr.verify(cr.sample(cr.BUGS(code), data, seed=1, progress=False), progress=False).agrees
