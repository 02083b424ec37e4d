"""Defaults that mislead get a warning, whose cure removes it and does what it promises."""

import re

import numpy as np
import pandas as pd
import pytest
from field_tables import DETECTED, Y
from numpy.testing import assert_allclose
from scipy import stats

import gibbscr as cr
from gibbscr.cli import main
from gibbscr.pointwise.draws import prior

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")


def cure(model, data, option):
    """What a warning offers for this option, if one does."""
    found = re.search(rf'--{option} "([^"]*)"', " ".join(model.compile(data).warnings))
    return found and found[1]


def prior_cells(model, data):
    program = model.compile(data)
    return np.array([program.cells.at(theta) for theta in prior(program, 600, np.random.default_rng(1))])[:, 2:]


def test_a_long_unit_of_time_makes_the_prior_strong():
    weekly = cr.read(Y, intervals=[1 / 52] * 5)
    model = cr.CJS(priors=cure(cr.CJS(), weekly, "prior"), fix="p=0.5")
    assert not model.compile(weekly).warnings + cr.CJS().compile(cr.read(Y, intervals=[0.5] * 5)).warnings
    assert model.compile(weekly).priors == ("phi ~ beta(0.01923, 1), as a probability",)
    assert stats.beta(0.01923, 1).cdf(0.3**52) == pytest.approx(0.3, abs=1e-3)  # so a week's survival is uniform


def test_many_default_slopes_crowd_the_prior_at_0_and_1():
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(40, 10)), columns=[*"abcdefghij"])
    data, formula = cr.read(noise.join(pd.DataFrame(DETECTED).add_prefix("y")), sites=True), "~ " + "+".join(noise)
    wide = cr.Occupancy(psi=formula, fix="p=0.5")
    narrow = cr.Occupancy(psi=formula, fix="p=0.5", priors=cure(wide, data, "prior"))
    extreme = [np.mean(abs(prior_cells(model, data) - 0.5) > 0.48) for model in (wide, narrow)]
    assert extreme[0] > 0.5 > 0.15 > extreme[1]
    assert not narrow.compile(data).warnings + cr.Occupancy(psi="~ a + b + c").compile(data).warnings


def test_entry_in_proportion_to_time():
    data = cr.read(Y, intervals=[1, 1, 4, 1, 2])
    model = cr.JS(entry=cure(cr.JS(entry="~ 1"), data, "entry"))
    b = cr.mle(model, data).estimates["estimate"][[f"b[{t}]" for t in range(2, 7)]]
    assert_allclose(b / b.iloc[0], data.intervals)
    assert not cure(model, data, "entry")
    assert not cure(cr.JS(entry="~ 1"), cr.read(Y), "entry")


def test_few_recaptures_for_each_p():
    assert cure(cr.JS(p="~ time"), cr.read(Y[:20]), "p") == "~ (1|time)"
    assert not cure(cr.JS(p="~ (1|time)"), cr.read(Y[:20]), "p")
    assert not cure(cr.JS(p="~ time"), cr.read(Y), "p")


def test_seasons_that_are_pooled():
    with pytest.warns(cr.GibbscrWarning, match=r"2 seasons were pooled.*DynamicOccupancy"):
        cr.mle(cr.Occupancy(), cr.read(Y, sites=True, secondary=[3, 3]))


def test_entry_after_the_last_sample_rests_on_the_prior():
    data = cr.read(["".join(map(str, row[:5])) + "." for row in Y])
    fit = cr.sample(cr.JS(augment=300), data, chains=2, draws=10, burnin=10, progress=False)
    flagged = set(fit.from_prior)
    assert {"B[6]", "N[6]"} <= flagged
    assert not {"phi", "p", "N[5]", "B[3]"} & flagged


def test_a_year_without_recruits_is_estimated_where_capture_is_high():
    values = {"phi": 0.8, "p": 0.8, "b": [0.5, 0.25, 0.0001, 0.2499]}
    data = cr.simulate(cr.JS(), values=values, animals=150, occasions=4, seed=1).data
    data = data.take(data.first != 2)
    assert not cr.sample(cr.JS(augment=100), data, chains=1, draws=50, burnin=100, seed=1, progress=False).from_prior


@pytest.mark.parametrize(("gap", "marked"), [(0.0, True), (3.0, False)])
def test_the_last_survival_rests_on_the_prior_unless_an_additive_term_separates_it(gap, marked):
    model = cr.CJS(phi="~ sex + time", p="~ time")
    values = {"beta.phi": [-1.0, gap, 0, 0], "p": 0.6}
    data = cr.simulate(model, values=values, animals=20_000, occasions=4, groups={"sex": ["f", "m"]}, seed=1).data
    fit = cr.sample(model, data, chains=1, draws=100, burnin=200, seed=1, progress=False)
    assert ("phi[f,3]" in fit.from_prior, "p[4]" in fit.from_prior) == (marked, marked)
    assert (fit["p[4]"].std() > 0.06) == marked


def test_a_corrected_misprint_is_named():
    data = cr.read({"ch": ["110", "101", "011"], "species": [*"aab"]})
    lines = [cr.published("multispecies-random", as_printed=kept).compile(data).equations for kept in (False, True)]
    assert [sum("--as-printed" in line for line in own) for own in lines] == [1, 0]


def test_a_formula_that_is_given_twice(tmp_path, capsys):
    np.savetxt(path := tmp_path / "y.txt", Y, "%d")
    main(["fit", str(path), "--phi", "~ time", "--phi", "~ 1", "--draws", "10", "--burnin", "10", "--jobs", "1"])
    assert re.search(r"only the last, ~ 1, .*gibbscr select", capsys.readouterr().err)
