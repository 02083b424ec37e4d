"""The goodness-of-fit tests against tables worked out here, simulations, and R2ucare."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gibbscr as cr
from gibbscr.cli import main


def study(counts):
    return cr.read(pd.DataFrame({"ch": list(counts), "freq": list(counts.values())}))


def component(data, test, time="2"):
    return cr.gof(data).components.set_index(["test", "time"]).loc[test, time]


def simulate(rng, *, transients=0.0, p_after_capture=0.6, animals=900, occasions=6):
    first = rng.integers(occasions - 1, size=animals)
    y, alive = np.zeros((animals, occasions), int), np.zeros(animals, bool)
    resident = rng.random(animals) >= transients
    for time in range(occasions):
        alive &= resident & (rng.random(animals) < 0.7 + 0.04 * time)
        y[:, time] = alive & (rng.random(animals) < np.where(y[:, time - 1], p_after_capture, 0.6)) | (first == time)
        alive |= first == time
    return cr.read(y)


def test_3sr_is_pearsons_and_leaves_out_losses():
    data = cr.read(pd.DataFrame({"ch": ["010", "011", "110", "111", "110"], "freq": [30, 10, 10, 30, -50]}))
    result = component(data, "3.SR")
    assert (result["statistic"], result["df"], result["z"]) == pytest.approx((20, 1, 20**0.5))


def test_sparse_tables_use_fishers_test():
    # Of the 20 ways to choose the 3 animals seen again, 2 are as uneven as this.
    result = component(study({"010": 3, "111": 3}), "3.SR")
    assert (result["method"], result["p_value"]) == ("Fisher", pytest.approx(0.1))


def test_tests_2_count_the_newly_marked_among_the_caught():
    data = study({"10100": 10, "10010": 12, "10001": 8, "11100": 20, "01100": 20, "01010": 5, "11001": 15})
    for test, table in [("2.CT", [[10, 20], [40, 20]]), ("2.CL", [[12, 8], [5, 15]])]:
        assert component(data, test)["statistic"] == pytest.approx(stats.chi2_contingency(table, False).statistic)


def test_3sm_merges_sparse_columns():
    data = study({"01100": 20, "01010": 9, "01001": 1, "11100": 10, "11010": 19, "11001": 1})
    result = component(data, "3.SM")
    assert (result["statistic"], result["df"]) == pytest.approx((20 / 3, 1))


def test_size_under_a_true_model():
    rng, replicates = np.random.default_rng(1), 50
    overall = pd.DataFrame([cr.gof(simulate(rng)).total.iloc[-1] for _ in range(replicates)])
    df = overall["df"].sum()
    assert abs(overall["statistic"].sum() - df) < 3.5 * np.sqrt(2 * df)
    assert (overall["p_value"] < 0.05).sum() <= stats.binom.ppf(0.999, replicates, 0.05)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"transients": 0.4}, ["suggests transience", '--phi "~ I(Age == 0)"']),
        ({"p_after_capture": 0.85}, ["trap-happy", '--p "~ trap"']),
        ({"p_after_capture": 0.3}, ["trap-shy", '--p "~ trap"']),
    ],
)
def test_advice_names_the_fault(fault, words):
    result = cr.gof(simulate(np.random.default_rng(2), animals=3000, **fault))
    assert result.c_hat > 2
    assert all(word in " ".join(result.advice) for word in words)


def test_data_that_allow_no_test():
    result = cr.gof(study({"100": 5, "010": 2}))
    assert np.isnan(result.c_hat)
    assert "too few recaptures" in str(result)
    with pytest.raises(cr.DataError, match="at least 3 occasions"):
        cr.gof(study({"11": 5}))


def test_uneven_effort_is_warned_of():
    with pytest.warns(cr.GibbscrWarning, match="could not be seen"):
        cr.gof(study({"1.1": 5, "111": 5}))


def test_command_groups_and_pools(tmp_path, capsys):
    path = tmp_path / "a.inp"
    path.write_text("010 30 10; 011 10 30; 110 10 30; 111 30 10;")
    command = ["gof", str(path), "--groups", "sex=<b>,f", "--json"]
    assert main(command) == 0
    result = json.loads(capsys.readouterr().out)
    assert [row["test"] for row in result["tests"]] == ["3.SR", "3.SM", "2.CT", "2.CL", "2.C", "overall"] * 2
    assert [(row["group"], row["statistic"], row["df"]) for row in result["tests"][::6]] == [
        ("<b>", 20, 1),
        ("f", 20, 1),
    ]
    assert (result["c_hat"], result["tests"][1]["p_value"]) == (20, None)
    assert main([*command, "--pooled"]) == 0
    assert json.loads(capsys.readouterr().out)["c_hat"] == 0
    assert "&lt;i&gt;" in cr.gof(cr.read(path, groups=["<i>", "f"]))._repr_html_()


@pytest.mark.parametrize(
    ("name", "statistics", "df"),
    [
        ("dipper.inp", [6.778, 0, 4.284, 0, 4.985, 2.041, 3.250, 0], [5, 2, 2, 0, 5, 3, 4, 0]),
        ("wolf.inp", [65.414, 22.977, 64.451, 27.888], [29, 25, 31, 30]),
        ("capsid.inp", [15.863, 17.423, 12.219, 30.145], [11, 26, 10, 29]),
        ("shearwater.txt", [20.149, 10.230, 70.123, 6.022], [6, 6, 5, 6]),
        ("leisleri.txt", [19.994, 6.292, 13.215, 1.644], [17, 14, 14, 4]),
    ],
)
def test_matches_r2ucare(shared, name, statistics, df):
    tests = cr.gof(cr.read(shared / "data" / name)).tests
    parts = tests[~tests["test"].isin(["2.C", "overall"])]
    assert parts["statistic"].tolist() == pytest.approx(statistics, abs=0.005)
    assert parts["df"].tolist() == df
    assert tests.loc[tests["test"] == "overall", "df"].sum() == sum(df)
