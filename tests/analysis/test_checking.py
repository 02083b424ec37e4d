import json
from dataclasses import astuple, replace

import numpy as np
import pytest
from calibration import prior_draws, simulate
from model_cases import draw_theta, study
from scipy import stats

import gibbscr as cr
from gibbscr.analysis.checking.counts import Expectation, tally
from gibbscr.analysis.checking.overlap import _shared_area
from gibbscr.cli import main
from gibbscr.engine.outputs import evaluate
from gibbscr.pointwise.draws import prior

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")


def sample(model, data, **options):
    return cr.sample(model, data, **{"chains": 1, "burnin": 200, "draws": 400, "seed": 1, "progress": False} | options)


def marked(seed, *, after=0.5, animals=600):
    """Survival is 0.8, and capture 0.5, or `after` for an animal caught on the occasion before."""
    rng = np.random.default_rng(seed)
    first, y = rng.integers(5, size=animals), np.zeros((animals, 6), int)
    last = first + rng.geometric(0.2, animals) - 1
    for t in range(6):
        caught = rng.random(animals) < np.where(y[:, t - 1], after, 0.5)
        y[:, t] = (first == t) | ((first < t) & (t <= last) & caught)
    return cr.read(y)


def test_the_tally_is_the_m_array():
    data = study(losses=True)
    program = cr.CJS().compile(data)
    counts = tally(program, program.rows, data.covariates["sex"].cat.codes.to_numpy(), 2)
    table = data.m_array(by="sex").to_numpy().reshape(2, 4, -1)
    np.testing.assert_array_equal(counts.released[:, :-1], table[..., 0])
    np.testing.assert_array_equal(counts.recaptured[:, :-1, 1:], table[..., 1:-1])


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (cr.CJS(phi="~ sex + Age", p="~ trap + time"), {"dots": True, "intervals": [1, 2, 0.5, 1]}),
        (cr.CJS(p="~ trap", recovery="~ time"), {"recovery": True, "secondary": [2, 3, 1, 2, 3]}),
        (cr.JS(phi="~ sex", p="~ trap", augment=50), {"recovery": True, "secondary": [2, 3, 1, 2, 3]}),
        (cr.JS(entry="~ Time", augment=50), {}),
        (cr.Occupancy(psi="~ species", p="~ time"), {"zeros": True}),
    ],
)
def test_expected_counts_are_those_of_a_large_simulation(model, options):
    program = model.compile(study(**options))
    program = replace(program, rows=replace(program.rows, freq=program.rows.freq * 300))
    theta = draw_theta(program)
    rows = simulate(program, theta, np.random.default_rng(1))[0].rows
    groups = 2 if len(program.strata.p) > 1 else 1
    expected = Expectation(program, program.rows.stratum % groups, groups)(theta)
    for seen, mean in zip(astuple(tally(program, rows, rows.stratum % groups, groups)), astuple(expected), strict=True):
        assert (np.abs(seen - mean) <= 4.5 * np.sqrt(mean) + 1e-6).all()


def test_trap_dependence_is_flagged_until_it_is_modelled():
    data = marked(1, after=0.85, animals=2000)
    with pytest.warns(cr.GibbscrWarning, match="fits the m-array poorly"):
        assert cr.predictive_check(sample(cr.CJS(), data), draws=60).p_value < 0.02
    assert cr.predictive_check(sample(cr.CJS(p="~ trap"), data), draws=60).p_value > 0.05


@pytest.mark.slow
def test_a_true_model_passes():
    p_values = [cr.predictive_check(sample(cr.CJS(), marked(seed)), draws=100).p_value for seed in range(25)]
    # They vary no more than uniform ones, whose mean has the error 0.058.
    assert abs(np.mean(p_values) - 0.5) < 0.18
    assert np.sum(np.array(p_values) < 0.05) <= 3


def test_sites_that_differ_are_flagged_until_each_has_an_effect():
    rng = np.random.default_rng(2)
    p = stats.logistic.cdf(rng.normal(0, 1.5, (250, 1))) * (rng.random((250, 1)) < 0.7)
    data = cr.read((rng.random((250, 6)) < p).astype(int), zeros="keep")
    alike = cr.predictive_check(sample(cr.Occupancy(), data), draws=60)
    assert alike.table.index[0] == "detections per site" and alike.p_value < 0.02
    assert cr.predictive_check(sample(cr.Occupancy(p="~ (1|id)"), data), draws=60).p_value > 0.05


def test_first_captures_show_entry_that_is_not_constant():
    rng, t = np.random.default_rng(3), np.arange(6)
    entry = rng.choice(t, (600, 1), p=[0.3, 0.05, 0.05, 0.4, 0.1, 0.1])
    y = (entry <= t) & (t < entry + rng.geometric(0.2, (600, 1))) & (rng.random((600, 6)) < 0.6)
    data = cr.read(y[y.any(axis=1)].astype(int))
    steady, free = (sample(cr.JS(entry=entry, augment=600), data) for entry in ("~ 1", "~ time"))
    assert cr.predictive_check(steady, draws=60).table.loc["first captures", "p_value"] < 0.02
    assert cr.predictive_check(free, draws=60).table.loc["first captures", "p_value"] > 0.05
    with pytest.raises(cr.ModelError, match="never caught"):
        cr.predictive_check(free, by="sex")
    assert cr.overlap(free).prior["b"].mean(axis=0) == pytest.approx(1 / 6, abs=0.007)


@pytest.mark.parametrize(
    "model",
    [
        cr.CJS(phi="~ (1|c|species)", p="~ (1|c|species)", priors=["sd=uniform(0.5, 2)"]),
        cr.CJS(phi="~ (1|time)", priors=["var.phi.time=inverse-gamma(2, 1)", "p=beta(3, 0.5)"]),
        cr.published("js-heterogeneity", augment=300),
    ],
)
def test_prior_draws_agree_with_rejection_sampling(model):
    program = model.compile(study())
    ours = prior(program, 4000, np.random.default_rng(1))
    theirs = prior_draws(program, np.random.default_rng(2), 2000)[:, program.stored]
    effects = np.flatnonzero(program.parameters.partner >= 0)
    pairs = [own[:, effects] * own[:, program.parameters.partner[effects]] for own in (ours, theirs)]
    assert stats.ks_2samp(np.hstack([ours, pairs[0]]), np.hstack([theirs, pairs[1]])).pvalue.min() > 1e-4


def test_normal_priors_are_cut_where_they_should_be():
    program = cr.CJS(phi="~ mass + (1|time)", priors="p=normal(0.9, sd=0.3)").compile(study())
    theta = prior(program, 4000, np.random.default_rng(1))
    draws = {own.name: evaluate(own, theta).reshape(4000, -1)[:, -1] for own in program.outputs}
    assert stats.kstest(draws["p"], stats.truncnorm(-3, 1 / 3, 0.9, 0.3).cdf).pvalue > 1e-3
    assert stats.kstest(draws["sd.phi.time"], stats.halfnorm(0, 1.5).cdf).pvalue > 1e-3
    assert stats.kstest(draws["effect.phi.time"] / draws["sd.phi.time"], "norm").pvalue > 1e-3


@pytest.mark.parametrize(("mean", "sd"), [(0, 1), (1, 1), (0.5, 0.3), (0, 0.02), (9, 1)])
def test_the_shared_area_of_two_normals(mean, sd):
    rng, x = np.random.default_rng(1), np.linspace(-8, 15, 50_001)
    exact = np.trapezoid(np.minimum(stats.norm.pdf(x), stats.norm.pdf(x, mean, sd)), x)
    assert _shared_area(rng.normal(size=8000), rng.normal(mean, sd, 8000)) == pytest.approx(exact, abs=0.06)


def test_the_command_names_the_confounded_pair_and_its_product(tmp_path, capsys):
    fit = sample(cr.CJS(phi="~ time", p="~ time"), marked(1, animals=3000), draws=2000, out=tmp_path / "run.h5")
    assert main(["check", str(fit.path), "--draws", "40", "--json"]) == 0
    out, err = capsys.readouterr()
    result = json.loads(out, parse_constant=pytest.fail)
    assert {name for name, own in result["overlap"].items() if own["note"]} == {"phi[5]", "p[6]"}
    assert result["overlap"]["phi[5]"]["overlap"] > 0.35 > result["overlap"]["phi.p.last"]["overlap"]
    assert "do not identify phi[5], p[6]" in err and f"phi.p.last = {fit['phi.p.last'].mean():.3f}" in err
    assert result["p_value"] == cr.predictive_check(fit, draws=40).p_value
    assert main(["check", str(fit.path), "--draws", "40"]) == 0
    assert "not estimable" in capsys.readouterr().out


def test_too_few_draws_and_other_things_are_refused():
    with pytest.raises(cr.RunError, match="at least 20"):
        cr.overlap(sample(cr.CJS(), marked(1), draws=5))
    with pytest.raises(cr.RunError, match="not str"):
        cr.predictive_check("run.h5")
