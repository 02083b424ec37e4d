"""The published models' names and priors, their declarations, and their options on the command line."""

import argparse
import json

import numpy as np
import pytest
from model_cases import draw_theta, reported, study
from scipy.special import logit

import gibbscr as cr
from gibbscr.cli import main
from gibbscr.cli.model_options import add_arguments, build_model
from gibbscr.families import declare
from gibbscr.families.literature.catalogue import RECIPES
from gibbscr.program import ALWAYS, Density
from gibbscr.program.codec import from_arrays, to_arrays

DATA = study()
SPECIES = "phi[species] p[species] s[species] r[species] phi.mean p.mean sigma.s sigma.r"
NAMES = {
    "cjs-constant": "mean.phi mean.p",
    "cjs-random-time": "beta0 sigma sigma2 phi[interval] mean.p",
    "multispecies-fixed": "mean.phi[species] mean.p[species]",
    "multispecies-random": SPECIES,
    "multispecies-grouped": f"{SPECIES} b.group[group] sigma.g",
    "multispecies-correlated": f"{SPECIES} b.group[group] sigma.g rho",
    "synchrony": "beta0[species] beta[species,covariate] a[species] delta[interval] epsilon[species,interval] "
    "sigma2.delta sigma2.s[species] ICC[species] phi[species,interval] p[species,time]",
    "occupancy-synchrony": "beta0[species] delta[site] epsilon[species,site] sigma2.delta sigma2.s[species] "
    "ICC[species] psi[species,site] p[species]",
    "js-occupancy": "mean.phi mean.p",
    "js-multistate": "mean.phi mean.p",
    "js-superpopulation": "mean.phi mean.p",
    "js-heterogeneity": "mean.phi mean.p sigma sigma2",
    "js-random-time": "mean.phi mean.p sigma sigma2 phi[interval]",
}


def shown(program):
    return {o.name + (f"[{','.join(o.dims)}]" if o.dims else "") for o in program.outputs if not o.optional}


@pytest.mark.parametrize("name", RECIPES)
def test_names_and_round_trips(name):
    program = cr.published(name).compile(DATA)
    assert shown(program) == set(NAMES[name].split())
    assert program.multistate == (name == "js-multistate")
    meta, arrays = to_arrays(program)
    stored = from_arrays(json.loads(json.dumps(meta)), arrays)
    for again in (stored, declare(stored.declaration).compile(DATA)):
        other_meta, other_arrays = to_arrays(again)
        assert other_meta == meta
        np.testing.assert_equal(other_arrays, arrays)


def test_derived_names():
    program = cr.published("cjs-random-time").compile(DATA)
    o = reported(program, draw_theta(program))
    np.testing.assert_allclose(logit(o["phi"]), o["beta0"] + o["epsilon"])
    assert o["sigma2"] == pytest.approx(o["sigma"] ** 2)


def test_misprints():
    program = cr.published("multispecies-random", as_printed=True).compile(DATA)
    first = DATA.y.argmax(axis=1)
    assert (program.strata.phi[program.rows.stratum[first < 4], first[first < 4]] == ALWAYS).all()
    assert shown(program) == set(SPECIES.split())
    own = cr.published("multispecies-correlated", as_printed=True).compile(DATA).parameters
    assert (own.density[0], own.a[0], own.b[0], own.density[1]) == (Density.NORMAL_PROBABILITY, 0, 1, Density.BETA)


def test_priors_by_published_names():
    priors = {"sigma2.s": "inverse-gamma(0.001, 0.001)", "beta[auk, rain]": "normal(0, sd=3)", "a": "uniform(0, 9)"}
    program = cr.published("synchrony", priors=priors).compile(DATA)
    own = program.parameters
    assert [own.labels[k] for k in np.flatnonzero(own.density == Density.INVERSE_GAMMA)] == [
        f"sd.phi.species.time[{species}]" for species in ("auk", "gull", "tern")
    ]
    normal = [own.labels[k] for k in np.flatnonzero((own.density == Density.NORMAL) & (own.b < 100))]
    assert len(normal) == 1 and "species=auk:scale(rain)" in normal[0]
    assert np.count_nonzero(own.upper == 9) == 3


@pytest.mark.parametrize("covariates", [True, False])
@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("specific", [True, False])
def test_the_eight_survival_models(covariates, shared, specific):
    program = cr.published("synchrony", covariates=covariates, shared=shared, specific=specific).compile(DATA)
    assert program.size == 3 + 6 * covariates + (4 + 1) * shared + (12 + 3) * specific + 12 + 3
    assert ("ICC[species]" in shown(program)) == (shared and specific)


def model(*words):
    parser = argparse.ArgumentParser()
    add_arguments(parser)
    return build_model(parser.parse_args(words))


def test_options():
    built = model("--model", "js", "--p", "~ sex", "--augment", "f=5,m=8", "--prior", "psi=beta(1,2)", "--fix", "phi=1")
    same = cr.JS(p="~ sex", augment={"f": 5, "m": 8}, priors={"psi": "beta(1,2)"}, fix={"phi": 1})
    assert built.compile(DATA).declaration == same.compile(DATA).declaration
    assert "mean.r" in shown(model("--model", "cjs-constant", "--recovery").compile(study(recovery=True)))
    for words, message in [
        (["--augment", "5"], "belongs to"),
        (["--model", "js-occupancy", "--phi", "~ time"], "its own formulas"),
        (["--model", "cjs-constant", "--site", "x"], "does not apply"),
        (["--model", "jolly"], "On offer"),
    ]:
        with pytest.raises(cr.ModelError, match=message):
            model(*words)


def test_the_models_command(capsys):
    assert main(["models"]) == 0
    assert set(RECIPES) <= set(capsys.readouterr().out.split())
    assert main(["models", "js-heterogeneity"]) == 0
    assert "sigma ~ uniform(0, 5)" in capsys.readouterr().out
    assert main(["models", "synchrony", "--json"]) == 0
    assert "Lahoz" in json.loads(capsys.readouterr().out)["source"]
    assert main(["models", "nothing"]) == 2
