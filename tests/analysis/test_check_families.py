"""Criteria, checks and studies of the families whose likelihood is a circuit, and of BUGS code."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from family_cases import FAMILIES, simulated
from scipy import stats
from scipy.special import expit, logit

import gibbscr as cr
from gibbscr.analysis.checking.predictive import PredictiveCheck
from gibbscr.analysis.comparison.criteria import Evidence

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")


def sample(model, data, draws=100, **options):
    return cr.sample(model, data, chains=1, burnin=150, draws=draws, seed=1, progress=False, **options)


@pytest.mark.parametrize("case", [case for case, own in FAMILIES.items() if getattr(own[0], "augment", None) is None])
def test_the_animals_log_likelihoods_sum_to_the_runs_own(case):
    made = simulated(case, 30)
    fit = sample(made.model, made.data, draws=20)
    evidence = Evidence(fit)
    _, freq, history = evidence.units
    np.testing.assert_allclose(-2 * evidence.log_likelihood()[..., history] @ freq, fit["deviance"], rtol=1e-9)


def test_the_full_closed_likelihood_is_compared_as_hugginss():
    data = simulated("closed mixture", 60).data
    fits = [sample(cr.Closed(p="~ time", augment=50), data), sample(cr.Closed(p="~ time", conditional=True), data)]
    for fit in fits:
        p, evidence = fit["p"][0][:, None], Evidence(fit)
        exact = np.where(data.y, p, 1 - p).prod(axis=2) / (1 - (1 - p).prod(axis=2))
        np.testing.assert_allclose(evidence.log_likelihood()[0][:, evidence.units[2]], np.log(exact))
    assert len(cr.compare(fits, criterion="waic").table) == 2


def test_individual_effects_of_a_circuit_are_integrated_out():
    data = simulated("closed mixture", 40).data
    fit = sample(cr.Closed(p="~ (1|id)", augment=30), data, draws=20)
    nodes, weights = np.polynomial.hermite_e.hermegauss(150)
    p = expit(logit(fit["p"]).reshape(-1, 1) + fit["sd.p.id"].reshape(-1, 1) * nodes)[:, None]
    caught = data.y.sum(axis=1)[:, None]
    exact = (p**caught * (1 - p) ** (5 - caught)) @ weights / ((1 - (1 - p) ** 5) @ weights)
    evidence = Evidence(fit)
    np.testing.assert_allclose(evidence.log_likelihood()[0][:, evidence.units[2]], np.log(exact), atol=1e-3)


WRONG = {
    "multistate": (cr.Multistate(), "m-array"),
    "robust": (cr.RobustDesign(), "captures per visit"),
    "closed mixture": (cr.Closed(conditional=True), "captures per animal"),
    "dynamic occupancy": (cr.DynamicOccupancy(), "detections per visit"),
    "known fate": (cr.KnownFate(), "deaths"),
    "recovery": (cr.Recovery(), "recoveries"),
}


@pytest.mark.parametrize("case", [pytest.param(c, marks=[pytest.mark.slow] * (c != "robust")) for c in WRONG])
def test_a_check_and_a_criterion_tell_the_true_model_from_a_simpler_one(case):
    made, (simpler, table) = simulated(case, {"multistate": 4000, "recovery": 12_000}.get(case, 1500)), WRONG[case]
    true = cr.Closed(p="~ class", classes=2, conditional=True) if case == "closed mixture" else made.model
    fits = {"simpler": sample(simpler, made.data), "true": sample(true, made.data)}
    wrong, right = (cr.predictive_check(fit, draws=30).table["p_value"] for fit in fits.values())
    assert wrong[table] < 0.04 < right[table]
    assert cr.compare(fits, criterion="waic").table.index[0] == "true"


@pytest.mark.slow
@pytest.mark.parametrize("case", ["uncertain", "robust", "js mixture", "fidelity", "pradel"])
def test_a_true_model_passes_its_checks(case):
    made = (simulated(case, 60, seed) for seed in range(12))
    p_values = pd.concat([cr.predictive_check(sample(own.model, own.data), draws=25).table["p_value"] for own in made])
    # They vary no more than uniform ones, whose mean has the error 0.083.
    assert (np.abs(p_values.groupby(level=0).mean() - 0.5) < 0.27).all()


@pytest.mark.slow
@pytest.mark.parametrize("case", ["unobservable", "robust", "huggins", "dynamic occupancy", "pradel"])
def test_a_study_covers_the_truth(case):
    model, values, layout = FAMILIES[case]
    options = {"chains": 1, "burnin": 200, "draws": 500, "seed": 1, "jobs": 1, "progress": False}
    table = cr.study(
        model, values=values, animals=300, loss=None if model.traits.sites else 0.1, **layout, replicates=30, **options
    ).summary(pooled=True)
    assert table["coverage"].min() >= stats.binom.ppf(1e-3, 30, 0.95) / 30


def test_the_overlap_of_shares_has_their_dirichlet_prior():
    data = cr.simulate("geese", animals=300, seed=1).data
    found = cr.overlap(sample(cr.Multistate(), data, draws=1000))
    assert stats.kstest(found.prior["move"][:, 1, 2], stats.beta(1, 2).cdf).pvalue > 1e-3
    assert found.table.loc["move[B,B]", "overlap"] < 0.2


def test_the_verdict_of_a_check_agrees_with_its_groups():
    tables = pd.DataFrame({"m-array": [1.0, 3.0]}), pd.DataFrame({"m-array": [2.0, 2.0]})
    by_group = pd.DataFrame({"m-array": [0.6, 0.042]}, pd.Index(["female", "male"], name="sex"))
    text = " ".join(str(PredictiveCheck(*tables, by_group)).split())
    assert "1 of the groups' 2 p-values is below 0.05: the m-array of male" in text and "No sign" not in text


@pytest.mark.parametrize(
    ("case", "histories", "animal"),
    [
        ("uncertain", ["0" + a + b for a in "ABU" for b in "0ABU"], {}),
        ("closed", ["".join(own) for own in product("01", repeat=4)][1:], {"sex": "m"}),
        ("robust", ["00" + a + b for a in ("01", "10", "11") for b in ("00", "01", "10", "11")], {}),
        ("recovery", ["00001000", "00001100", "00001001"], {}),
    ],
)
def test_the_probabilities_of_all_histories_sum_to_one(case, histories, animal):
    made = simulated(case, 100)
    fitted = cr.mle(made.model, made.data)
    assert sum(cr.history_probability(fitted, own, **animal) for own in histories) == pytest.approx(1)


def test_the_probability_of_a_multistate_history_is_that_of_explain():
    fit = sample(cr.Multistate(), cr.simulate("geese", animals=200, seed=1).data, draws=20)
    lesson = cr.explain("0A0C00", **{name: fit[name][0, 0] for name in ("phi", "p", "move")})
    assert cr.history_probability(fit, "0A0C00")[0] == pytest.approx(lesson.probability)


def test_the_multistate_tests_are_those_of_r2ucare(shared):
    total = cr.gof(cr.read(shared / "data" / "geese.inp", states=True)).total.set_index("test")
    assert total.loc[["3G.SR", "WBWA"], "statistic"].tolist() == pytest.approx([117.753, 472.855], abs=1e-3)
    assert total["df"].tolist() == [12, 20, 32]


def test_a_run_of_bugs_code_is_compared_and_refuses_what_needs_a_family(tmp_path):
    code = "model { p ~ dunif(0, 1); for (i in 1:4) { y[i] ~ dbin(p, 5) } }"
    fit = sample(cr.BUGS(code), {"y": [1, 3, 2, 2]}, draws=200)
    logs = stats.binom.logpmf([1, 3, 2, 2], 5, fit["p"].reshape(-1, 1))
    assert cr.waic(fit).elpd == pytest.approx((np.log(np.exp(logs).mean(axis=0)) - logs.var(axis=0, ddof=1)).sum())
    for refused in (
        cr.predictive_check,
        cr.overlap,
        lambda own: cr.history_probability(own, "10"),
        lambda own: cr.export(own, bugs=tmp_path),
    ):
        with pytest.raises(cr.ModelError, match="needs a family of models, and this is a run of BUGS code"):
            refused(fit)
    assert len(cr.export(fit, coda=tmp_path)) == 2
