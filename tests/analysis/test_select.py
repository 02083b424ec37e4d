"""Weights and averages, against mixtures that the tests form from the same fits."""

import json
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from small_runs import study, write_study

import gibbscr as cr
from gibbscr.analysis.comparison.averaging import stacking_weights
from gibbscr.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")
SHORT = {"chains": 2, "burnin": 200, "draws": 400, "seed": 1, "progress": False, "criterion": "waic"}


@cache
def chosen():
    return cr.select(study(), model="js", augment=200, phi=["~ 1", "~ Time"], p=["~ 1", "~ sex"], **SHORT)


def mixture_cdf(result, draws, at):
    return sum(weight * (draws(result[name]) <= at).mean() for name, weight in result.table["weight"].items())


def test_every_combination_is_ranked_and_weighted():
    table = chosen().table
    assert len(table) == 4 and "phi(~ Time) p(~ sex) entry(~ time)" in table.index
    support = np.exp([-cr.waic(fit).value / 2 for fit in chosen().fits.values()])
    assert table["weight"].to_numpy() == pytest.approx(support / support.sum())
    assert max(map(len, str(chosen()).splitlines())) <= 80
    assert re.search(r"^Nsuper.total +[\d.]+ +[\d.]+( +\d+){3}$", str(chosen()), re.MULTILINE)


def test_an_average_is_the_mixture_of_the_posteriors():
    result = chosen()
    cases = {
        "phi[2004]": lambda fit: fit["phi[2004]"] if fit.dims("phi") else fit["phi"],
        "p[m]": lambda fit: fit["p[m]"] if fit.dims("p") else fit["p"],
        "N.total[2003]": lambda fit: fit["N.total[2003]" if "N.total" in fit else "N[2003]"],
    }
    for label, draws in cases.items():
        row, weights = result.averaged.loc[label], result.table["weight"]
        first, second = ([(draws(fit) ** k).mean() for fit in result.fits.values()] @ weights for k in (1, 2))
        assert row["mean"] == pytest.approx(first) and row["sd"] == pytest.approx((second - first**2) ** 0.5, rel=0.002)
        assert (
            mixture_cdf(result, draws, row["q97.5"] - 1e-9) - 0.002
            < 0.975
            < mixture_cdf(result, draws, row["q97.5"]) + 0.002
        )
    assert not any(label.startswith("N[") for label in result.averaged.index)
    with pytest.raises(cr.RunError, match="in common"):
        result.average("N")


def test_an_averaged_prediction_ignores_what_a_model_lacks():
    result = chosen()
    table = result.predict("phi", Time=[0, 9])
    means = [
        fit.predict("phi", **{"Time": [9]} if fit.dims("phi") else {})["mean"].item() for fit in result.fits.values()
    ]
    assert table["mean"][1] == pytest.approx(means @ result.table["weight"], abs=1e-3)
    assert result.predict("p")["mean"].to_numpy() == pytest.approx(result.average("p")["mean"].to_numpy(), abs=1e-3)
    with pytest.raises(cr.ModelError, match="does not depend on 'mass'"):
        result.predict("phi", mass=1)


def test_nested_factors_are_not_crossed():
    table = pd.DataFrame(study().y).add_prefix("y").assign(species=np.resize(list("abc"), len(study().y)))
    data = cr.read(table.assign(guild=table["species"].map({"a": "x", "b": "x", "c": "y"})))
    result = cr.select(data, phi=["~ species", "~ guild"], **SHORT)
    assert {frozenset(label[4:-1].split(",")) for label in result.average("phi").index} == {
        *map(frozenset, ("ax", "bx", "cy"))
    }


def test_stacking_finds_the_best_mixture():
    # Two models that each predict only their own animals get those animals' shares, and a worse copy gets nothing.
    elpd = np.log([[1, 1e-12, 0.5], [1e-12, 1, 1e-12]])
    assert stacking_weights(elpd, np.array([30, 70])) == pytest.approx([0.3, 0.7, 0], abs=1e-5)


def test_the_command_keeps_its_runs_and_goes_on_from_them(tmp_path, capsys):
    folder = tmp_path / "set"
    words = ["select", str(write_study(tmp_path)), "--phi", "~ 1", "--phi", "~ sex", "--out", str(folder), "--json"]
    words += ["--draws", "100", "--criterion", "dic", "--derive", "life = -1/log(phi)"]
    assert main(words) == 0
    first = json.loads(capsys.readouterr().out)
    assert set(first["averaged"]) == {"p", "phi[f]", "phi[m]", "life[f]", "life[m]"}
    assert pd.read_csv(folder / "ranking.csv")["weight"].sum() == pytest.approx(1)
    assert main(words) == 2 and main([*words, "--resume", "--prior", "p=beta(2,2)"]) == 2
    assert main([*words, "--phi", "~ time", "--resume"]) == 0
    again = {run["model"]: run["dic"] for run in json.loads(capsys.readouterr().out)["runs"]}
    assert len(again) == 3 and all(again[run["model"]] == run["dic"] for run in first["runs"])
    assert main(["compare", *(run["file"] for run in first["runs"]), "--criterion", "dic", "--json"]) == 0
    runs = json.loads(capsys.readouterr().out)["runs"]
    assert [run["weight"] for run in runs] == [run["weight"] for run in first["runs"]]


def test_maximum_likelihood_predicts_its_own_estimates():
    fit = cr.mle(cr.JS(phi="~ sex + Time", link="cloglog"), study())
    table = fit.predict("phi", sex="m", Time=[0, 2])[["estimate", "se", "lower", "upper"]].to_numpy(float)
    assert table == pytest.approx(fit.estimates.loc[["phi[m,2001]", "phi[m,2003]"]].iloc[:, :4].to_numpy(float))
    fit = cr.mle(cr.Pradel(recruitment="~ Time"), study())
    row = fit.predict("recruitment", Time=0).iloc[0, 1:5].to_numpy(float)
    assert row == pytest.approx(fit.estimates.loc["recruitment[2001]"].iloc[:4].to_numpy(float), rel=1e-5)


def test_maximum_likelihood_is_averaged_with_the_unconditional_error(tmp_path, capsys):
    ranking = cr.mle({"one": cr.CJS(), "two": cr.CJS(phi="~ sex")}, study())
    weights = ranking.table["weight"][["one", "two"]].to_numpy()
    own = pd.DataFrame([ranking["one"].estimates.loc["phi"], ranking["two"].estimates.loc["phi[m]"]])
    mean = weights @ own["estimate"]
    se = np.sqrt(weights @ (own["se"] ** 2 + (own["estimate"] - mean) ** 2))
    lower = 1 / (1 + (1 / mean - 1) * np.exp(1.96 * se / (mean * (1 - mean))))
    for row in ranking.averaged.loc["phi[m]"], ranking.predict("phi", sex="m").iloc[0]:
        assert list(row[["estimate", "se", "lower"]]) == pytest.approx([mean, se, lower])
    assert main(["mle", str(write_study(tmp_path)), "--phi", "~ 1", "--phi", "~ sex", "--average", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["averaged"]["phi[m]"]["se"] == pytest.approx(se)


def test_what_a_model_of_weight_cannot_estimate_has_no_average():
    table = cr.mle([cr.CJS(phi="~ time", p="~ time"), cr.CJS(phi="~ time * sex", p="~ time")], study()).averaged
    assert set(table.index[table["estimate"].isna()]) == {"phi[f,2005]", "phi[m,2005]", "p[2006]"}


def test_an_averaged_count_is_not_below_the_animals_caught():
    ranking = cr.mle([cr.Closed(), cr.Closed(p="~ time")], cr.read(["1101", "0110", "0001", "1000", "0111"] * 6))
    row = ranking.averaged.loc["N"]
    assert 30 < row["lower"] < row["estimate"] < row["upper"]
    assert (row["lower"] - 30) * (row["upper"] - 30) == pytest.approx((row["estimate"] - 30) ** 2)


def test_runs_of_bugs_code_are_averaged_node_by_node():
    code = "model { p ~ dbeta(%d, 1)   odds <- p / (1 - p)   for (i in 1:4) { y[i] ~ dbin(p, 5) } }"
    options = {key: own for key, own in SHORT.items() if key != "criterion"}
    fits = {a: cr.sample(cr.BUGS(code % a), {"y": [1, 2, 0, 3]}, **options) for a in (1, 3)}
    result = cr.compare(fits, criterion="dic")
    means = [fit["odds"].mean() for fit in result.fits.values()]
    assert result.averaged.loc["odds", "mean"] == pytest.approx(means @ result.table["weight"])
