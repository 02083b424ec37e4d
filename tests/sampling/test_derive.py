"""Parts of variables, derived variables, intervals and tables, against numpy on the same draws."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import small_runs
from hypothesis import given, settings
from hypothesis import strategies as st

import gibbscr as cr
from gibbscr.cli import main
from gibbscr.keywords import with_keywords
from gibbscr.sampling.tables import in_short


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("derive") / "run.h5"
    small_runs.fit(cr.JS(phi="~ sex + time", p="~ (1|time)", augment=200), out=path)
    return path


@pytest.fixture
def fit(path):
    return cr.load(path)


def test_parts_of_a_variable(fit):
    phi = fit["phi"]
    parts = {
        "phi[m, 2002]": phi[:, :, 1, 1],
        "phi[m]": phi[:, :, 1],
        "phi[2002]": phi[..., 1],
        "phi[,2002]": phi[..., 1],
        "phi[time=2002, sex='f']": phi[:, :, 0, 1],
        "phi[f, 2002:2004]": phi[:, :, 0, 1:4],
        "phi[2004:]": phi[..., 3:],
    }
    for label, draws in parts.items():
        np.testing.assert_array_equal(fit[label], draws, err_msg=label)
    assert fit.coords("phi[2002]") == {"sex": ("f", "m")}
    assert list(fit.summary("phi[2002]").index) == ["phi[f,2002]", "phi[m,2002]"]
    for label in ("phi[x]", "phi[m,2002,1]", "phi[2004:2002]", "phi[2002,m]", "phi[m", "Nsuper.total[1]"):
        with pytest.raises(KeyError, match="has no"):
            fit[label]


def test_derived_draws_are_those_of_numpy(fit):
    phi, p, N = fit["phi"], fit["p"], fit["N"]
    cases = {
        "-1/log(phi)": -1 / np.log(phi),
        "phi[m] - phi[f]": phi[:, :, 1] - phi[:, :, 0],
        "phi[m,2003] > phi[f, 2003]": phi[:, :, 1, 2] > phi[:, :, 0, 2],
        "prod(phi[2001:2003])": phi[..., :3].prod(axis=3),
        "cumprod(phi)": phi.cumprod(axis=3),
        "mean(phi)": phi.mean(axis=(2, 3)),
        "mean(phi, sex)": phi.mean(axis=2),
        "N / sum(N, sex)": N / N.sum(axis=2, keepdims=True),
        "p * N": p[:, :, None] * N,
        "N * phi": N[..., :-1] * phi,
        "N.total[2003:2006] / N.total[2002:2005]": N.sum(2)[..., 2:] / N.sum(2)[..., 1:-1],
        "diff(N)": np.diff(N),
        "max(phi[f], 0.7)^2": np.maximum(phi[:, :, 0], 0.7) ** 2,
        "ilogit(logit(p) + 1)": 1 / (1 + (1 - p) / p / np.e),
    }
    for text, draws in cases.items():
        np.testing.assert_allclose(fit.derive(f"x = {text}")["x"], draws, rtol=1e-9, err_msg=text)
        assert fit.summary("x")["mean"].to_numpy() == pytest.approx(draws.mean(axis=(0, 1)).ravel())


def test_combinations_that_do_not_occur_are_left_out_of_a_mean():
    run = small_runs.fit(cr.CJS(phi="~ cohort + time"), draws=50)
    assert np.isnan(run["phi"]).any()
    np.testing.assert_allclose(run.derive(x="mean(phi, cohort)")["x"], np.nanmean(run["phi"], axis=2))


def test_a_derived_variable_is_exported_and_leaves_the_run_alone(fit, tmp_path):
    verdict = fit.verdict
    fit.derive("gap = phi[m,2001] - phi[f,2001]", twice=2 * fit["p"])
    assert fit.derived == ("gap", "twice") and fit.verdict == verdict
    cr.export(fit, csv=tmp_path / "draws.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "draws.csv")["gap"], fit["gap"].ravel())
    fit.save(tmp_path / "copy.h5")
    assert "gap" not in cr.resume(tmp_path / "copy.h5", draws=310, progress=False)


def test_undefined_draws_are_said(fit):
    with pytest.warns(cr.GibbscrWarning, match="undefined or infinite"):
        fit.derive("x = log(phi[m,2001] - phi[f,2001])")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("phi", "NAME = EXPRESSION"),
        ("phi = p", "already has"),
        ("x = phy", "Did you mean phi"),
        ("x = phi[m", "not closed"),
        ("x = system(phi)", "no system"),
        ("x = mean(phi, site)", "has sex, interval"),
        ("x = log(-phi)", "every draw"),
        ("x = p[2001:2002] + p[2004:2006]", "in common"),
    ],
)
def test_refusals(fit, text, cause):
    with pytest.raises(cr.RunError, match=cause):
        fit.derive(text)


_WORDS = "phi p N [ ] ( ) , m 2002 : + - ^ > = mean diff cumprod max log sex time 1 ` ' !".split()  # noqa: SIM905


@pytest.fixture(scope="module")
def loaded(path):
    return cr.load(path)


@settings(max_examples=150)
@given(words=st.lists(st.sampled_from(_WORDS), max_size=9))
def test_any_expression_is_computed_or_refused(loaded, words):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.GibbscrWarning)
        try:
            assert loaded.derive(x=" ".join(words))["x"].shape[:2] == (2, 300)
        except cr.RunError as error:
            assert str(error)


def test_intervals_of_any_level(fit):
    draws = np.sort(fit["sd.p.time"].ravel())
    row = fit.summary("sd.p.time", level=0.9).iloc[0]
    assert [row["q5"], row["q95"]] == pytest.approx(np.quantile(draws, [0.05, 0.95]))
    row = fit.summary("sd.p.time", level=0.9, hdi=True).iloc[0]
    arviz = pytest.importorskip("arviz")
    assert [row["hdi_lower"], row["hdi_upper"]] == pytest.approx(list(arviz.hdi(draws, 0.9)))
    with pytest.raises(cr.RunError, match=r"level=0\.9"):
        fit.summary(level=95)


def test_tables_for_a_paper(fit, path, tmp_path, capsys):
    csv, html = tmp_path / "t.csv", tmp_path / "t.html"
    words = ["summary", str(path), "--derive", "life = -1/log(phi)", "--level", "0.8"]
    assert main([*words, "--csv", str(csv), "--html", str(html), "--json"]) == 0
    table, rows = pd.read_csv(csv, index_col=0), json.loads(capsys.readouterr().out)["variables"]
    life = -1 / np.log(fit["phi[f,2002]"])
    assert list(table.index) == list(rows)
    assert table.loc["life[f,2002]", "q90"] == pytest.approx(np.quantile(life, 0.9), rel=1e-6)
    assert "80% interval" in html.read_text() and "NOT CONVERGED" in html.read_text()
    assert main([*words, "--csv", str(csv)]) == 2 and main([*words, "--csv", str(path), "--force"]) == 2


def test_the_terminal_table_is_narrow_and_agrees_with_the_verdict(fit, path, capsys):
    assert main(["summary", str(path), "--all", "--derive", f"{'long' * 12} = 1000 * N"]) == 0
    lines = capsys.readouterr().out.split("\n\n")[-2].splitlines()
    assert max(map(len, lines)) <= 80 and "long" * 12 + "[f,2001]" in lines
    rows = {line.split()[0]: line.split()[1:] for line in lines}
    assert all(cell.isdecimal() for cell in rows["Nsuper.total"][2:5])
    (rhat, highest), (ess, lowest) = re.findall(r"is ([\d.,]+) \((\S+)\)", fit.verdict)
    assert rows[highest][-2] == rhat and rows[lowest][-1] == ess.replace(",", "")


def test_the_progress_of_a_run_of_no_given_length_has_no_percentage(capsys):
    cr.sample(cr.CJS(), small_runs.study(), seed=1)
    last = capsys.readouterr().err.splitlines()[-1]
    assert "until converged" in last and "%" not in last


@pytest.mark.parametrize(
    ("message", "python"),
    [
        ("replace it with --force (force=True in Python).", "replace it with force=True."),
        ("add --secondary 5,5, or --id COLUMN", 'add secondary=[5, 5], or id="COLUMN"'),
        ("--groups sex=m,f names them", 'groups={"sex": ["m", "f"]} names them'),
        ('Try --p "~ trap" or --model js.', 'Try p="~ trap" or gibbscr.JS().'),
        ("--id and --time name one column", "id= and time= name one column"),
        ("Use `gibbscr fit --out`, then: gibbscr resume a --draws 5", None),
    ],
)
def test_an_error_in_python_names_keywords(message, python):
    assert with_keywords(message) == str(cr.RunError(message)) == (python or message)
    assert cr.RunError(message)._render_traceback_() == [f"RunError: {python or message}"]


def test_predicted_draws_go_with_the_fits_own(fit):
    np.testing.assert_allclose(fit.predict("phi", sex="m", time=[2002, 2003], draws=True), fit["phi[m,2002:2003]"])


@pytest.mark.parametrize(
    ("row", "shown"),
    [
        ((1102.26, 31.14, 1048, 1102, 1169), "1102 31 1048 1102 1169"),
        ((-0.00104, 0.033, -0.068, -0.00042, 0.063), "-0.001 0.033 -0.068 0.000 0.063"),
        ((2e-9, 1e-9, 5e-10, 2e-9, 4e-9), "2.0e-09 1.0e-09 5.0e-10 2.0e-09 4.0e-09"),
        ((0.6544, 0.0075, 0.64021, 0.6544, 0.66912), "0.6544 0.0075 0.6402 0.6544 0.6691"),
    ],
)
def test_a_row_is_as_precise_as_its_sd(row, shown):
    assert " ".join(in_short(pd.DataFrame([row])).iloc[0]) == shown


def test_a_product_over_unequal_intervals_is_warned_of():
    fit = small_runs.fit(small_runs.quick(), cr.read(small_runs.histories(), intervals=[1, 2, 1, 1, 1]), draws=10)
    with pytest.warns(cr.GibbscrWarning, match="per unit of time"):
        fit.derive("three = prod(phi[1:2])")
