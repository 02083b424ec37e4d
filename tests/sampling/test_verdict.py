"""What passes as converged, and which estimates are warned of."""

import re
from itertools import count

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import gibbscr as cr
from gibbscr.engine.survey import Survey
from gibbscr.engine.updates import exchanges, independence, jumps
from gibbscr.sampling import forecast

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")

# The bound keeps the two counts from being added up as one, which would leave nothing to get stuck.
TIED = "model { a ~ dpois(5)  b ~ dpois(7) T(0,)  one ~ dbern(equals(a + b, 14))  p ~ dunif(0, 1)  y ~ dbin(p, 20) }"
MIRRORED = "model { m ~ dnorm(0, 0.01)  y ~ dnorm(m * m, 100)  p ~ dunif(0, 1)  seen ~ dbin(p, 20) }"


def sample(code, data, monitor=(), seed=1, inits=None, **options):
    options = {"jobs": 1, "progress": False} | options
    return cr.sample(cr.BUGS(code, inits=inits), data, monitor=monitor, seed=seed, **options)


@pytest.fixture
def no_crossing(monkeypatch):
    """Take away the moves that cross a barrier, so that the verdict alone stands between a user and a wrong number."""
    for kind in (jumps.Jumps, exchanges.Exchanges, independence.BetweenModes):
        monkeypatch.setattr(kind, "is_active", lambda self: False)


@pytest.mark.parametrize("monitor", ["a", "p"])
def test_counts_that_cannot_move_do_not_pass(no_crossing, monitor):
    fit = sample(TIED, {"one": 1, "y": 6}, monitor, draws=1500)
    assert not fit.converged
    assert re.search(r"\b[ab] never moved", fit.verdict)


def test_nor_do_they_if_all_chains_start_alike(no_crossing, monkeypatch):
    monkeypatch.setattr(Survey, "_with_dispersed_counts", lambda self, theta, *_: theta)
    fit = sample(TIED, {"one": 1, "y": 6}, "a,p", draws=1500)
    assert np.ptp(fit["a"]) == 0
    assert "never moved" in fit.verdict


def test_an_index_that_one_chain_never_leaves_does_not_pass(no_crossing):
    code = """model { M ~ dcat(odds[])  for (k in 1:2) { m[k] ~ dnorm(0, 1e-6) }
        for (i in 1:60) { y[i] ~ dnorm(m[M], 1e4) } }"""
    fit = sample(code, {"odds": [1, 1], "y": np.full(60, 900)}, "M", chains=1, draws=2000)
    assert "M never moved" in fit.verdict


def test_an_unmonitored_unknown_on_which_chains_disagree_ends_the_run_early(no_crossing):
    fit = sample(MIRRORED, {"y": 25, "seen": 6}, "p")
    assert fit.summary().loc["p", "rhat"] < 1.01
    assert (fit.converged, fit.finished, fit.draws) == (False, True, 5000)
    assert re.search("disagree about m.*gave up after 5,000", fit.verdict)


def test_a_hopeless_run_says_so_early_and_ends_where_it_would_have(no_crossing, monkeypatch, capsys):
    silent = sample(MIRRORED, {"y": 25, "seen": 6}, "m")
    ticks = count(step=10)
    monkeypatch.setattr(forecast, "monotonic", lambda: next(ticks))
    fit = sample(MIRRORED, {"y": 25, "seen": 6}, "m", progress=True)
    said = capsys.readouterr().err
    assert re.search(r"unlikely to converge: after [\d,]+ draws, the chains disagree about m.* in about \d+ \w+", said)
    assert "\r" not in said
    assert np.array_equal(fit["m"], silent["m"])


@pytest.mark.parametrize(
    ("code", "data", "monitor"),
    [
        ("model { N ~ dpois(9)  y ~ dbin(1, N) }", {"y": 7}, "N"),
        ("model { p ~ dunif(0, 1)  y ~ dbin(p, 9)  fixed <- 2 * y }", {"y": 3}, "fixed"),
        (
            "model { w ~ dbern(0.5)  b ~ dnorm(0, 0.01)  for (i in 1:60) { y[i] ~ dnorm(w * b, 1) } }",
            {"y": np.linspace(2, 4, 60)},
            "w",
        ),
        (
            "model { a ~ dpois(5)  b ~ dpois(5)  one ~ dbern(equals(a + b, 9) * equals(a - b, 1)) }",
            {"one": 1},
            "a,b",
        ),
    ],
)
def test_what_the_data_determine_converges_at_once(code, data, monitor):
    fit = sample(code, data, monitor)
    assert (fit.summary()["sd"] == 0).all()
    assert fit.converged
    assert fit.draws <= 1000


def test_a_summed_out_index_is_shown_and_judged():
    fit = sample("model { M ~ dcat(odds[])  y ~ dnorm(M, 1) }", {"odds": [1, 1], "y": 2}, "M")
    row = fit.summary().loc["M"]
    assert abs(row["mean"] - 1 - expit(0.5)) < 4.5 * row["mcse"]
    assert "(M)" in fit.verdict


def test_initial_values_do_not_hide_a_mode():
    fit = sample(MIRRORED.replace("dnorm(0, 0.01)", "dnorm(1, 0.1)"), {"y": 25, "seen": 6}, "m", inits={"m": -5})
    assert any("2 modes" in message for message in fit.warnings)
    assert (fit["m"] > 0).mean() == pytest.approx(expit(1), abs=0.06)


def test_a_likelihood_that_underflows_has_its_exact_posterior():
    code = (
        "model { p ~ dunif(0, 1)  pr[1] <- p * p  pr[2] <- p * (1 - p)  pr[3] <- 1 - p  m[1:3] ~ dmulti(pr[], 90000) }"
    )
    row = sample(code, {"m": [44100, 18900, 27000]}, "p").summary().loc["p"]
    assert abs(row["mean"] - stats.beta.mean(2 * 44100 + 18900 + 1, 18900 + 27000 + 1)) < 4.5 * row["mcse"]


def test_a_cubic_in_a_raw_year_starts_and_finds_its_fit():
    year = np.arange(1.0, 61)
    counts = np.random.default_rng(1).poisson(np.exp(3 + 0.02 * year))
    code = """model { for (k in 1:4) { b[k] ~ dnorm(0, 0.01) }
        for (t in 1:60) { log(mu[t]) <- b[1] + b[2] * x[t] + b[3] * pow(x[t], 2) + b[4] * pow(x[t], 3)
            y[t] ~ dpois(mu[t]) }
        total <- sum(mu[]) }"""
    fit = sample(code, {"x": year, "y": counts}, "total")
    row = fit.summary().loc["total"]
    assert fit.converged
    assert abs(row["mean"] - counts.sum()) < 4.5 * row["mcse"] + 0.5  # under a flat prior, the total is a gamma variate


def removals(*catches):
    histories = ["0" * k + "1" + "0" * (len(catches) - k - 1) for k in range(len(catches))]
    return cr.read(pd.DataFrame({"ch": histories, "freq": catches}))


@pytest.mark.parametrize("seed", range(4))
def test_removals_that_do_not_decline_are_warned_of_and_those_that_do_are_not(seed):
    model = cr.Closed(fix=["p[recaptured=1]=0"])
    unbounded = cr.sample(model, removals(17, 13, 12), seed=seed, jobs=1, progress=False)
    assert any("follows the augmentation" in message for message in unbounded.warnings)
    assert not cr.sample(model, removals(120, 61, 33, 14), seed=seed, jobs=1, progress=False).warnings


AUGMENTED = """model { psi ~ dunif(0, 1)  p ~ dunif(0, 1)
    for (i in 1:M) { z[i] ~ dbern(psi)  y[i] ~ dbin(z[i] * p, 4) }  size <- sum(z[]) }"""


@pytest.mark.parametrize(
    ("caught", "added", "expected"),
    [
        ([1] * 20, 3000, "AUGMENTATION IS TOO SMALL|follows the"),
        ([1] * 30 + [2] * 9, 40, "TOO SMALL"),
        ([1, 2, 2, 3] * 15, 60, None),
    ],
)
def test_the_augmentation_of_bugs_code_is_checked(caught, added, expected):
    y = np.append(caught, np.zeros(added))
    warnings = sample(AUGMENTED, {"y": y, "M": len(y)}, "size").warnings
    assert re.search(expected, " ".join(warnings)) if expected else not warnings


def test_sites_that_may_all_be_occupied_are_no_augmentation():
    y = np.random.default_rng(1).binomial(4, 0.3, 80)
    fit = sample(AUGMENTED, {"y": y, "M": 80}, "size")
    assert fit["size"].max() == 80
    assert not fit.warnings


@pytest.mark.parametrize("seed", range(3))
def test_an_abundance_without_a_mean_is_warned_of(seed):
    code = "model { p ~ dunif(0, 1)  recaptured ~ dbin(p, 40)  N <- 50 / p }"
    assert "Report the median" in sample(code, {"recaptured": 0}, seed=seed).warnings[0]
    assert not sample(code, {"recaptured": 8}, seed=seed).warnings


def test_a_curve_that_underflows_far_from_its_peak_starts_from_the_middle_of_its_priors():
    day = np.arange(5.0, 300, 5)
    counts = np.random.default_rng(2).poisson(40 * np.exp(-((day - 150) ** 2) / 5000))
    code = """model { peak ~ dnorm(0, 1e-6)  width ~ dunif(0.01, 100)  height ~ dunif(0, 100)
        for (t in 1:59) { y[t] ~ dpois(height * exp(-pow(day[t] - peak, 2) / (2 * width * width))) } }"""
    fit = sample(code, {"day": day, "y": counts}, "peak")
    assert fit.converged
    assert fit["peak"].mean() == pytest.approx(np.average(day, weights=counts), abs=1)
