"""True age against a likelihood written out here and against ages given as a covariate; and R's `cut`."""

import json
import shlex
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gibbscr as cr
from gibbscr.cli import main
from gibbscr.engine import Likelihood
from gibbscr.formulas.expressions import read_cut
from gibbscr.formulas.terms import read_formula

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")
SHORT = {"chains": 1, "burnin": 30, "draws": 30, "seed": 1, "progress": False}
CLASSES = "cut(Age, c(0, 1, 3, Inf), right = FALSE)"
ROWS = ["phi[0<=Age<1]", "phi[1<=Age<3]", "phi[Age>=3]"]
SURVIVAL = [0.4, 0.7, 0.9]
STUDIES = {
    "cjs": (cr.CJS, {}, {"p": 0.6}, {"occasions": 5, "intervals": [1, 0.5, 2, 1]}),
    "mixture": (cr.CJS, {"p": "~ class", "classes": 2}, {"p": [0.3, 0.8], "pi": 0.5}, {"occasions": 5}),
    "multistate": (cr.Multistate, {"states": ["A", "B"]}, {"p": 0.6, "move": 0.2}, {"occasions": 4}),
    "robust": (cr.RobustDesign, {"emigration": "none"}, {"p": 0.5}, {"secondary": [2, 2, 2, 2]}),
    "recovery": (cr.Recovery, {}, {"r": 0.5}, {"occasions": 4}),
    "known fate": (cr.KnownFate, {}, {}, {"occasions": 4}),
}


def simulated(study, animals=60):
    family, options, values, layout = STUDIES[study]
    model, groups = family(phi=f"~ {CLASSES}", **options), {"ringed": [0, 1, 2.5]}
    values = {"phi": SURVIVAL, **values}
    return cr.simulate(model, values=values, animals=animals, groups=groups, age="ringed", seed=1, **layout)


def true_ages(data):
    elapsed = np.append(0, np.cumsum(data.intervals))[: data.occasions]
    return data.covariates["ringed"].to_numpy()[:, None] + elapsed - elapsed[data.first, None]


def test_the_likelihood_is_that_of_each_animals_own_age():
    data = simulated("cjs", 2000).data
    fitted = cr.mle(cr.CJS(phi=f"~ {CLASSES}"), data)
    assert fitted.estimates.index.tolist() == [*ROWS, "p"]
    *survival, p = fitted.estimates["estimate"]
    assert (abs(np.subtract(survival, SURVIVAL)) < 4 * fitted.estimates["se"][ROWS]).all()
    phi = np.array(survival)[np.digitize(true_ages(data)[:, :-1], [1, 3])] ** data.intervals
    alive, dead = np.ones(len(phi)), np.zeros(len(phi))
    for t in range(1, data.occasions):
        followed, seen = data.first < t, data.y[:, t] > 0
        dead = np.where(followed, (dead + alive * (1 - phi[:, t - 1])) * ~seen, dead)
        alive = np.where(followed, alive * phi[:, t - 1] * np.where(seen, p, 1 - p), alive)
    assert fitted.minus2_log_likelihood == pytest.approx(-2 * np.log(alive + dead).sum())


@pytest.mark.parametrize("formula", [CLASSES, "Age", "factor(Age)"])
@pytest.mark.parametrize("study", STUDIES)
def test_age_means_what_a_covariate_of_ages_does(study, formula):
    family, options, _, _ = STUDIES[study]
    data = simulated(study).data
    by_hand = replace(data, age=None, varying={"years": true_ages(data)})
    programs = [
        family(phi=f"~ {formula.replace('Age', name)}", **options).compile(source)
        for name, source in (("Age", data), ("years", by_hand))
    ]
    if formula == "Age":  # the two standardise the slope differently, so their maxima are compared
        one, other = (
            cr.mle(cr.families.declare(p.declaration), d) for p, d in zip(programs, (data, by_hand), strict=True)
        )
        assert one.minus2_log_likelihood == pytest.approx(other.minus2_log_likelihood, abs=1e-3)
        return
    theta = np.random.default_rng(1).uniform(0.1, 0.9, programs[0].size)
    assert Likelihood(programs[0]).total(theta) == pytest.approx(Likelihood(programs[1]).total(theta))


@pytest.mark.parametrize("study", STUDIES)
def test_classes_keep_their_rows_in_a_stored_run_and_in_predictions(study, tmp_path):
    made = simulated(study)
    cr.sample(made.model, made.data, out=tmp_path / "run.h5", **SHORT)
    fit = cr.resume(tmp_path / "run.h5", draws=40, progress=False)
    assert fit.summary("phi").index.tolist() == ROWS and made.summary()[ROWS].tolist() == SURVIVAL
    assert fit.predict("phi", draws=True) == pytest.approx(fit["phi"])
    assert fit.predict("phi", Age=2.9, draws=True)[..., 0] == pytest.approx(fit[ROWS[1]])


def test_survival_over_the_study_is_given_for_each_age_at_marking():
    truth = simulated("known fate").summary()
    assert truth[["survival[1,0]", "survival[1,2.5]"]].tolist() == pytest.approx([0.4 * 0.7**2 * 0.9, 0.7 * 0.9**3])


@pytest.mark.slow
@pytest.mark.parametrize("study", ["cjs", "multistate"])
def test_the_export_has_the_same_ages(study, tmp_path):
    made = simulated(study, 150)
    fit = cr.sample(made.model, made.data, seed=1, progress=False)
    cr.export(fit, bugs=tmp_path)
    again = cr.sample(cr.BUGS(next(tmp_path.glob("*.bug"))), tmp_path / "data.R", monitor="phi", seed=1, progress=False)
    ours, theirs = fit.summary("phi"), again.summary("phi")
    error = np.hypot(ours["mcse"].to_numpy(), theirs["mcse"].to_numpy())
    assert (abs(ours["mean"].to_numpy() - theirs["mean"].to_numpy()) < 4.5 * error).all()


def test_the_command_that_simulate_prints_fits_the_ages(tmp_path, capsys):
    words = ["simulate", "cjs", "--phi", "~ cut(Age, c(0, 2, Inf), c('young', 'old'), right = F)", "--value", "p=0.7"]
    words += ["--value", "phi[young]=0.4", "--value", "phi[old]=0.9", "--groups", "age=0,3", "--age", "age"]
    assert (
        main(
            [*words, "--animals", "900", "--occasions", "5", "--seed", "1", "--out", str(tmp_path / "a.csv"), "--json"]
        )
        == 0
    )
    command = shlex.split(json.loads(capsys.readouterr().out)["command"])
    assert main(["mle", *command[2:], "--json"]) == 0
    out, err = capsys.readouterr()
    assert (
        json.loads(out)["estimates"]["phi[young]"]["estimate"] == pytest.approx(0.4, abs=0.07) and "warning" not in err
    )
    assert (
        main(["mle", str(tmp_path / "a.csv"), "--age", "age"]) == 0 and "--age has no effect" in capsys.readouterr().err
    )


def test_a_missing_age_is_refused_where_it_is_needed():
    table = pd.DataFrame({"ch": ["110", "101", "011"], "age": [0, None, 2]})
    assert cr.CJS().compile(cr.read(table, age="age")).size == 2
    with pytest.raises(cr.ModelError, match=r"'age' is missing for animal 2.*drop_incomplete"):
        cr.CJS(phi="~ age").compile(cr.read(table, age="age"))
    assert cr.mle(cr.CJS(phi="~ age"), cr.read(table, age="age", drop_incomplete=True)).data.animals == 2


def test_an_age_outside_the_breaks_is_refused_with_a_cure_that_cures():
    data = simulated("cjs").data
    with pytest.raises(cr.ModelError, match=r"outside the breaks.*right = FALSE"):
        cr.CJS(phi="~ cut(Age, c(0, 1, Inf))").compile(data)
    assert cr.CJS(phi="~ cut(Age, c(0, 1, Inf), right = FALSE)").compile(data).size == 3


@pytest.mark.parametrize(
    "arguments",
    [
        "",
        "Age",
        "Age, 1",
        "Age, c(1, 1)",
        "Age, 'a'",
        "Age, 0:2, labels = 'a'",
        "Age, 0:1, labels = 'a,b'",
        "Age, 0:2, right = 2",
        "Age, 0:2, dig.lab = 2",
        "Age, mass",
        "3, 0:2",
        "Age, 0:2, labels = FALSE",
    ],
)
def test_bad_cuts_are_refused(arguments):
    with pytest.raises(cr.ModelError, match="Cannot read the formula"):
        cr.CJS(phi=f"~ cut({arguments})")


@given(st.lists(st.integers(-4, 4), min_size=2, max_size=5, unique=True), st.booleans(), st.booleans())
def test_cut_sorts_as_pandas_does(breaks, right, lowest):
    lowest &= right  # pandas has no counterpart of R's closed last class
    text = f"~ cut(x, c({', '.join(map(str, breaks))}), right = {int(right)}, include.lowest = {int(lowest)})"
    cut, values = read_cut(read_formula(text, "p").fixed[-1][0]), np.arange(-5, 5.5, 0.5)
    wanted = pd.cut(values, sorted(breaks), right=right, include_lowest=lowest).codes
    assert cut.classes(values, cut.edges(values)).codes.tolist() == wanted.tolist()


@pytest.mark.parametrize(
    "arguments", ["3", "c(-Inf, 2, 6), right = FALSE, include.lowest = TRUE", "c(1, 4), NULL, TRUE"]
)
def test_cut_sorts_as_r_does(rscript, arguments):
    printed = subprocess.run([rscript, "-e", f"cat(as.integer(cut(0:6, {arguments})))"], capture_output=True, text=True)
    cut = read_cut(read_formula(f"~ cut(x, {arguments.replace('NULL', '1')})", "p").fixed[-1][0])
    found = cut.classes(np.arange(7.0), cut.edges(np.arange(7.0))).codes + 1
    assert " ".join(map(str, found)) == printed.stdout.replace("NA", "0")


@pytest.mark.parametrize(
    ("formula", "meaning"),
    [
        ("~ sex + time", "differed by sex and occasion, additively"),
        ("~ sex * time", "differed by each combination of sex and occasion"),
        ("~ sex * scale(ringed)", "changed linearly with standardised ringed, separately by sex"),
        (f"~ {CLASSES} + (1|time)", "differed by class of age (divided at 1 and 3), and varied at random by occasion"),
        ("~ I(Age == 0) + poly(Time, 2)", "differed by whether age was 0, and changed as a polynomial in time"),
        ("~ at(sex, 'f'):Age", "changed linearly with age, where sex was f"),
        ("~ (0 + Age|sex)", "had an effect of age that varied at random by sex"),
    ],
)
def test_the_methods_say_what_a_formula_means(formula, meaning):
    data = simulated("cjs").data
    data.covariates["sex"] = pd.Categorical(np.resize(["f", "m"], len(data.y)))
    assert (
        f"(phi) {meaning}, by the formula {formula}" in cr.methods(cr.sample(cr.CJS(phi=formula), data, **SHORT)).text
    )
