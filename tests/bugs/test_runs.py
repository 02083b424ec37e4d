"""BUGS code from the command line and from Python, to the results."""

import json

import numpy as np
import pytest
from scipy import stats

import gibbscr as cr
from gibbscr.cli import main
from gibbscr.data import read_variables

CODE = """model {
  phi ~ dunif(0, 1)
  p ~ dunif(0, 1)
  for (i in 1:n) {
    z[i, f[i]] <- 1
    for (t in (f[i] + 1):3) {
      z[i, t] ~ dbern(phi * z[i, t - 1])
      y[i, t] ~ dbern(p * z[i, t])
    }
  }
  odds <- phi / (1 - phi)
  N <- sum(z[, 3])
}"""
DATA = {"n": 4, "f": [1, 1, 2, 1], "y": [[1, 0, 1], [1, 1, 0], [0, 1, 0], [1, 1, 0]]}
OPTIONS = {"chains": 2, "draws": 300, "burnin": 300, "seed": 1, "jobs": 1, "progress": False}
FLAGS = ["--chains", "2", "--draws", "300", "--burnin", "300", "--seed", "1", "--jobs", "1"]


@pytest.fixture(scope="module")
def fit():
    return cr.sample(cr.BUGS(CODE), DATA, **OPTIONS)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.bug").write_text(CODE)

    def run(files, *words):
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        status = main(["fit", *files, "--model", "model.bug", *FLAGS, *words])
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    return run


@pytest.mark.parametrize(
    "files",
    [
        {"d.R": "n <- 4L\nf <- c(1, 1, 2, 1)\ny <- structure(c(1,1,0,1, 0,1,1,1, 1,0,0,0), dim = 4:3)"},
        {"d.txt": "list(n=4, f=c(1,1,2,1), y=structure(.Data=c(1,0,1, 1,1,0, 0,1,0, 1,1,0), .Dim=c(4,3)))"},
        {"a.txt": "list(n = 4)", "b.txt": "f[] y[,1] y[,2] y[,3]\n1 1 0 1\n1 1 1 0\n2 0 1 0\n1 1 1 0\nEND\n"},
        {"d.json": json.dumps(DATA)},
    ],
    ids=["dump", "list", "table", "json"],
)
def test_each_kind_of_data_file_gives_the_same_draws(fit, command, files):
    variables = command(files, "--json")["variables"]
    assert {label: variables[label]["mean"] for label in fit.summary().index} == pytest.approx(
        dict(fit.summary()["mean"])
    )


def test_a_text_file_of_histories_serves_as_data(fit, command, tmp_path):
    (tmp_path / "model.bug").write_text(CODE.replace("1:n)", "1:nind)"))
    variables = command({"histories.txt": "1 0 1\n1 1 0\n0 1 0\n1 1 0\n"}, "--json")["variables"]
    assert variables["phi"]["mean"] == pytest.approx(fit["phi"].mean())


def test_without_names_the_parameters_and_small_derived_nodes_are_kept(fit):
    assert {"phi", "p", "odds"} <= set(fit.summary().index)
    assert "z" not in fit.variables
    assert fit["odds"] == pytest.approx(fit["phi"] / (1 - fit["phi"]))


def test_the_updates_say_what_was_summed_out(fit):
    assert "summed out: z (7), in 4 animals, 3 distinct" in fit.updates
    assert fit.program.priors == ("phi ~ dunif(0, 1)", "p ~ dunif(0, 1)")


def test_states_are_kept_under_their_own_indices():
    fit = cr.sample(cr.BUGS(CODE), DATA, monitor=["N", "z[2:4,]"], **OPTIONS)
    assert (fit["N"] == 1 + fit["z"][..., 2].sum(axis=-1)).all()
    assert list(fit.summary("z").index) == [f"z[{i},{t}]" for i in (2, 3, 4) for t in (1, 2, 3) if (i, t) != (3, 1)]


def test_a_resumed_run_is_an_undisturbed_one(fit, tmp_path):
    cr.sample(cr.BUGS(CODE), DATA, **OPTIONS | {"draws": 100}, out=tmp_path / "run.h5")
    resumed = cr.resume(tmp_path / "run.h5", draws=300, jobs=1, progress=False)
    assert (resumed["phi"] == fit["phi"]).all()
    assert (resumed.model.code, resumed.updates) == (CODE, fit.updates)


def test_the_units_of_the_likelihood_are_the_animals(fit):
    arviz = pytest.importorskip("arviz")
    converted = fit.to_arviz()
    (pointwise,) = converted.log_likelihood.data_vars.values()
    assert pointwise.shape[2:] == (4,)
    assert pointwise.values[..., 2] == pytest.approx(np.log(1 - converted.posterior["phi"] * converted.posterior["p"]))
    assert arviz.waic(converted, scale="deviance").elpd_waic == pytest.approx(cr.waic(fit).value, rel=1e-3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--phi", "~ time"], "--phi does not apply to BUGS code"),
        (["--freq", "n"], "--freq does not apply to BUGS code"),
        (["--augment", "5"], "add them to the array"),
        (["--model", "other.bug"], "'other.bug' cannot be read"),
    ],
)
def test_an_option_that_would_be_ignored_is_refused(command, words, message):
    assert message in command({"d.json": json.dumps(DATA)}, *words)


def test_initial_values_lead_to_a_start_that_the_search_misses():
    code = "model { x ~ dnorm(0, 1e-12)  y ~ dunif(sin(x / 1e5) - 1e-6, sin(x / 1e5) + 1e-6) }"
    with pytest.raises(cr.ModelError, match="inits"):
        cr.BUGS(code).compile({"y": np.sin(1)})
    program = cr.BUGS(code, inits={"x": 1e5}).compile({"y": np.sin(1)})
    assert program.circuit.starts == pytest.approx(1e5, abs=0.2)


def test_a_count_with_no_upper_bound_has_its_exact_posterior():
    code = "model { N ~ dpois(40)  y ~ dbin(0.3, N) }"
    summary = cr.sample(cr.BUGS(code), {"y": 25}, **OPTIONS | {"draws": 2000}).summary().loc["N"]
    assert summary["mean"] == pytest.approx(25 + stats.poisson(28).mean(), abs=4 * summary["mcse"])


@pytest.mark.slow
@pytest.mark.parametrize("number", range(19))
def test_a_published_listing_has_its_reference_posterior(shared, number):
    folder = sorted((shared / "bugs").glob("*/model.bug"))[number].parent
    reference, data = json.loads((folder / "reference.json").read_text()), dict(read_variables(folder / "data.R"))
    fit = cr.sample(cr.BUGS(folder / "model.bug"), data, monitor=reference["monitor"], seed=1, jobs=1, progress=False)
    assert fit.converged
    for label, wanted in reference["variables"].items():
        found = fit.summary(label).iloc[0]
        error = np.hypot(found["mcse"], wanted["sd"] / np.sqrt(wanted["ess"]))
        assert found["mean"] == pytest.approx(wanted["mean"], abs=4.5 * error + 0.02 * wanted["sd"]), label
        assert found["sd"] == pytest.approx(wanted["sd"], rel=0.15), label
