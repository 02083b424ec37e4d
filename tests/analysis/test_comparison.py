import itertools
import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from model_cases import draw_theta, study
from scipy.special import logit, logsumexp

import gibbscr as cr
from gibbscr.cli import main
from gibbscr.engine import Likelihood
from gibbscr.pointwise import marginal
from gibbscr.pointwise.marginal import Marginal

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning", "ignore::FutureWarning")


def sample(model, data, **options):
    return cr.sample(model, data, **{"chains": 2, "burnin": 200, "draws": 400, "seed": 1, "progress": False} | options)


def log_probabilities(program, theta):
    """(draws, rows)"""
    own = Marginal(program, program.rows)
    values = np.empty((len(theta), own.size))
    for chosen, piece in own.pieces(theta):
        values[:, chosen] = piece
    return values[:, own.history]


@pytest.mark.parametrize(
    ("model", "options", "sd"),
    [
        (cr.CJS(phi="~ sex + (1|time)", p="~ trap + (1|id)"), {"losses": True, "dots": True}, 4.0),
        (cr.CJS(phi="~ (1|c|id)", p="~ (1|c|id)"), {"recovery": True}, 1.0),
        (cr.CJS(p="~ (0 + mass|id)"), {}, 1.0),
        (cr.CJS(p="~ (1|gr(id, by=sex))"), {"secondary": [3] * 5}, 1.5),
        (cr.JS(phi="~ sex", p="~ (1|id)", augment=2), {}, 2.0),
        (cr.Occupancy(psi="~ mass + (1|id)", p="~ (1|id)"), {"zeros": True}, 1.0),
    ],
)
def test_individual_effects_are_integrated_out(model, options, sd):
    program = model.compile(study(rows=12, **options))
    own, theta = program.parameters, draw_theta(program)
    theta[program.roles == 2] *= 2 * sd
    terms = [np.arange(term.start, term.stop) for term in program.terms if term.individual]
    z, weights = np.polynomial.legendre.leggauss(300 if len(terms) == 1 else 60)
    z, weights = 7 * z, 7 * weights * np.exp(-0.5 * (7 * z) ** 2) / np.sqrt(2 * np.pi)
    nodes = np.array(list(itertools.product(range(len(z)), repeat=len(terms))))
    points = np.tile(theta, (len(nodes), 1))
    for k, term in enumerate(terms):
        rho = theta[own.correlation[term[0]]] if k and own.correlation[term[0]] >= 0 else 0
        standard = rho * z[nodes[:, 0]] + np.sqrt(1 - rho**2) * z[nodes[:, k]]
        points[:, term] = standard[:, None] * theta[own.sd[term]]
    exact = weights[nodes].prod(axis=1) @ np.exp(Likelihood(program).rows(points))
    rows, seen = program.rows, program.rows.y.any(axis=1) | (program.family != "js")
    if program.family == "js":
        population = program.strata.population[rows.stratum]
        exact = exact / (1 - np.array([exact[~seen & (population == group)][0] for group in population]))
    assert log_probabilities(program, theta[None, program.stored])[0, seen] == pytest.approx(
        np.log(exact[seen]), abs=2e-4
    )


def test_several_effects_of_one_term_are_refused():
    program = cr.CJS(p="~ (1|id:time)").compile(study(rows=12))
    with pytest.raises(cr.ModelError, match="several effects"):
        Marginal(program, program.rows)


def test_dic_by_hand():
    fit = sample(cr.CJS(), study())
    deviance, result = fit["deviance"], cr.dic(fit)
    plugged = -2 * Likelihood(fit.program).total(logit([fit["phi"].mean(), fit["p"].mean()]))
    assert result.dic == pytest.approx(2 * deviance.mean() - plugged)
    assert result.dic_v == pytest.approx(deviance.mean() + deviance.var(ddof=1) / 2)
    assert result.p_d == pytest.approx(2, abs=0.5) and not result.warnings
    assert replace(result, p_d=-1.0).warnings and replace(result, p_d=3.0, p_v=40.0).warnings


def test_waic_and_loo_are_arvizs_with_a_row_for_every_animal(monkeypatch):
    arviz = pytest.importorskip("arviz")
    data = study(rows=40)
    fit = sample(cr.CJS(phi="~ sex", p="~ time"), data)
    values = np.repeat(Likelihood(fit.program).rows(fit.theta), data.freq, axis=2)
    monkeypatch.setattr(marginal, "_PIECE", 800 * 9)
    waic, loo = cr.waic(fit), cr.loo(fit)
    each = logsumexp(values, axis=(0, 1)) - np.log(800) - values.var(axis=(0, 1), ddof=1)
    assert (waic.value, waic.se) == pytest.approx((-2 * each.sum(), 2 * np.sqrt(len(each) * each.var())))

    groups = {"posterior": {"theta": fit.theta}, "log_likelihood": {"y": values[..., np.ptp(values, axis=(0, 1)) > 0]}}
    old = arviz.__version__.startswith("0.")
    run = arviz.from_dict(**groups) if old else arviz.from_dict(groups)
    theirs = arviz.loo(run, pointwise=True)
    assert (loo.elpd, loo.penalty) == pytest.approx(
        (theirs.elpd_loo, theirs.p_loo) if old else (theirs.elpd, theirs.p), abs=0.05
    )
    assert loo.pointwise["pareto_k"].max() == pytest.approx(float(theirs.pareto_k.max()), abs=0.15)
    if old:  # its variance has the divisor n
        assert waic.elpd == pytest.approx(arviz.waic(run).elpd_waic, abs=0.02)


def test_loo_names_an_animal_on_which_the_fit_hangs():
    pytest.importorskip("arviz")
    data = cr.read(np.array([[1] * 5] * 60 + [[1, 0, 0, 0, 1]]))
    fit = sample(cr.CJS(priors="logit(p)=normal(0, sd=100)"), data, draws=2000)
    with pytest.warns(cr.GibbscrWarning, match="Pareto k .* for 1 of 61 animals.* animal 61"):
        cr.loo(fit)


def test_jolly_seber_runs_compare_whatever_their_augmentation():
    data = study()
    models = {
        "few": cr.JS(augment=300),
        "many": cr.JS(augment=3000),
        "wrong": cr.JS(augment=300, fix="p=0.9"),
        "own": cr.JS(p="~ (1|id)", augment=100, priors="sd.p.id=uniform(0, 0.05)"),
    }
    table = cr.compare({name: sample(model, data) for name, model in models.items()}, criterion="waic").table
    assert table.index[-1] == "wrong" and table.loc["wrong", "delta"] > 3 * table.loc["wrong", "delta_se"] > 0
    for criterion in ("waic", "dic"):
        assert np.ptp(table[criterion].drop("wrong")) < 2


def test_a_fits_histories_have_probabilities_that_sum_to_one():
    data = cr.read(study().y[study().y[:, :3].any(axis=1), :3])
    fit = sample(cr.JS(p="~ (1|id)", augment=30), data, draws=20)
    total = sum(cr.history_probability(fit, f"{number:03b}") for number in range(1, 8))
    assert total == pytest.approx(np.ones(40))


def test_the_command_ranks_runs_and_manages_without_arviz(tmp_path, capsys, monkeypatch):
    paths = [str(tmp_path / name) for name in ("wrong.h5", "right.h5")]
    for path, fix in zip(paths, ("p=0.95", None), strict=True):
        sample(cr.CJS(fix=fix), study(), out=path)
    monkeypatch.setitem(sys.modules, "arviz", None)
    assert main(["compare", *paths, "--json"]) == 0
    out, err = capsys.readouterr()
    result = json.loads(out, parse_constant=pytest.fail)
    assert result["criterion"] == "waic" and [run["run"] for run in result["runs"]] == paths[::-1]
    assert result["runs"][0]["loo"] is None and result["runs"][0]["dic"] == cr.dic(cr.load(paths[1])).dic
    assert "pip install arviz" in err and "NOT CONVERGED" in err
    assert main(["compare", *paths, "--criterion", "dic"]) == 0
    assert "DIC(pV)" in capsys.readouterr().out
    assert main(["compare", *paths, "--criterion", "loo"]) == 2


def test_other_data_and_other_likelihoods_are_refused():
    data = study()
    fit = sample(cr.CJS(), data, draws=20)
    others = {
        "histories differ": (cr.CJS(), study(seed=2)),
        "frequencies differ": (cr.CJS(), replace(data, freq=data.freq + 1)),
        "losses differ": (cr.CJS(), replace(data, lost=np.arange(len(data.y)) == 0)),
        "cannot be compared": (cr.JS(augment=100), data),
    }
    for message, (model, other) in others.items():
        with pytest.raises(cr.RunError, match=message):
            cr.compare([fit, sample(model, other, draws=20)])
    with pytest.raises(cr.RunError, match="a list or a dict"):
        cr.compare(fit)
