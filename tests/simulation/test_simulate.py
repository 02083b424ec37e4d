"""`simulate`: values by name, layouts, named designs and refusals."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logit

import gibbscr as cr
from gibbscr.engine import Engine
from gibbscr.families.literature.catalogue import RECIPES
from gibbscr.simulation.designs import DESIGNS

SEXES = {"sex": ["male", "female"]}
SMALL = {"animals": 60, "occasions": 4, "seed": 1}
BASIC = {"phi": 0.7, "p": 0.5}


def agrees(events, chance):
    return stats.binomtest(int(np.sum(events)), np.size(events), chance).pvalue > 1e-4


def fitted_variables(simulation):
    program = simulation.model.compile(simulation.data)
    return {own.name: own for own in Engine(program, monitor=[own.name for own in program.outputs]).variables}


@pytest.mark.parametrize("name", [name for name in DESIGNS if name != "ringing"])
def test_a_design_gives_the_truth_under_the_names_and_axes_of_its_fit(name):
    simulation = cr.simulate(name, seed=1)
    data, variables = simulation.data, fitted_variables(simulation)
    assert simulation.truth
    for variable, value in simulation.truth.items():
        assert np.shape(value) == variables[variable].shape or "id" in variables[variable].dims
    assert data.sites or data.y.any(axis=1).all()
    assert simulation.z[: len(data.y)][data.y > 0].all()
    assert np.array_equal(cr.simulate(name, seed=1).data.y, data.y)
    other = cr.simulate(name, seed=2)
    assert not (np.array_equal(other.data.y, data.y) and np.array_equal(other.z, simulation.z))


def test_designs_have_the_sizes_of_their_sources():
    assert cr.simulate("dippers", seed=1).data.groups == {"sex": {"female": 153, "male": 141}}
    auks = cr.simulate("auks", seed=1)
    assert auks.data.groups == {"species": {"guillemot": 831, "puffin": 543, "razorbill": 153}}
    assert (auks.data.times[0], auks.data.times[-1], auks.data.first.max()) == ("1984", "2008", 23)
    assert cr.simulate("grouse", seed=1).truth["b"] == pytest.approx([0.34, *[0.11] * 6])
    community = cr.simulate("community", seed=1)
    marked = pd.crosstab(community.data.covariates["species"], community.data.first).to_numpy()
    assert marked.shape == (10, 9)
    assert 20 <= marked.min() <= marked.max() <= 60
    group = community.data.covariates.groupby("species", observed=True)["group"].first().astype(str)
    for level, (low, high) in {"g1": (0.1, 0.3), "g2": (0.3, 0.7), "g3": (0.5, 0.9)}.items():
        assert all(low <= phi <= high for phi in community.truth["phi"][group == level])
    assert np.sort(community.truth["p"])[1] <= 0.15
    assert "sigma.s" not in community.truth


def test_the_ringing_design_has_its_crossed_effects():
    simulation = cr.simulate("ringing", seed=1)
    assert (simulation.data.animals, simulation.truth["phi"].shape) == (300_000, (20, 200, 19))
    for name in ("phi.site", "phi.species.time", "p.site"):
        effects = simulation.truth[f"effect.{name}"].ravel()
        assert stats.kstest(effects / simulation.truth[f"sd.{name}"], "norm").pvalue > 0.001


def test_the_auks_differ_only_in_their_random_effects():
    one, other = (cr.simulate("auks", seed=seed) for seed in (1, 2))
    truth, climate = one.truth, one.data.time_covariates.drop(columns="time")[:-1]
    pd.testing.assert_frame_equal(one.data.time_covariates, other.data.time_covariates)
    assert np.array_equal(truth["p"], other.truth["p"])
    assert not np.allclose(truth["delta"], other.truth["delta"])
    x = ((climate - climate.mean()) / climate.std()).to_numpy()
    assert truth["phi"] == pytest.approx(
        expit(truth["beta0"][:, None] + truth["beta"] @ x.T + truth["delta"] + truth["epsilon"])
    )
    assert truth["ICC"] == pytest.approx(0.288 / (0.288 + np.array([0.079, 0.036, 0.082])))


@pytest.mark.parametrize(
    "values",
    [
        {"phi": [0.8, 0.4]},
        {"phi": {"female": 0.4, "male": 0.8}},
        {"phi[female]": 0.4, "phi": 0.8},
        {"beta.phi": logit([0.8, 0.4])},
        pd.Series({"phi[male]": 0.8, "phi[female]": 0.4}),
    ],
)
def test_every_way_to_write_a_value_reaches_the_right_animals(values):
    layout = {"animals": [3000, 0], "occasions": 2, "groups": SEXES}
    simulation = cr.simulate(cr.CJS(phi="~ sex"), values={**values, "p": 0.3}, **layout, seed=1)
    male, alive = simulation.data.covariates["sex"].to_numpy() == "male", simulation.z[:, 1]
    assert simulation.summary()["phi[female]"] == 0.4
    assert agrees(alive[male], 0.8)
    assert agrees(alive[~male], 0.4)
    assert agrees(simulation.data.y[alive, 1], 0.3)


def test_maximum_likelihood_finds_coefficients_in_the_units_of_the_covariates():
    rain = pd.DataFrame({"time": range(1, 6), "rain": [410.0, 650, 500, 720, 380]})
    values = {"beta.phi[Intercept]": 3.0, "beta.phi[rain]": -0.004, "beta.phi[mass]": 0.02, "p": [0.3, 0.7]}
    model, kinds = cr.CJS(phi="~ rain + mass", p="~ trap"), pd.DataFrame({"mass": [10.0, 20, 45]})
    layout = {"animals": 4000, "occasions": 5, "groups": kinds, "covariates": rain, "intervals": [1, 2, 1, 0.5]}
    simulation = cr.simulate(model, values=values, **layout, loss=0.1, seed=1)
    found = cr.mle(model, simulation.data).estimates
    scores = ((found["estimate"] - simulation.summary()) / found["se"]).dropna()
    assert len(scores) > 6
    assert scores.abs().max() < 4
    assert agrees(np.arange(simulation.data.captures) < simulation.data.lost.sum(), 0.1)


def test_correlated_effects_have_their_sds_and_correlation():
    model = cr.CJS(phi="~ (1|c|id)", p="~ (1|c|id)")
    values = {**BASIC, "sd.phi.id": 0.5, "sd.p.id": 2.0, "cor.phi.p.id": -0.6}
    truth = cr.simulate(model, values=values, animals=2000, occasions=3, seed=1).truth
    first, second = truth["effect.phi.id"] / 0.5, truth["effect.p.id"] / 2
    again = cr.simulate(model, values={**values, "effect.p.id": 2 * first}, animals=2000, occasions=3, seed=2).truth
    for one, other in ((first, second), (first, again["effect.phi.id"] / 0.5)):
        rest = (other + 0.6 * one) / 0.8
        assert min(stats.kstest(own, "norm").pvalue for own in (one, rest)) > 0.001
        assert stats.pearsonr(one, rest).pvalue > 0.001


def test_true_individual_effects_belong_to_the_animals_of_the_data():
    simulation = cr.simulate("woodpeckers", values={"sigma": 3}, animals=1500, seed=1)
    data = simulation.data
    p = expit(logit(0.6) + simulation.summary()[[f"epsilon[{name}]" for name in data.ids]].to_numpy())
    chances = simulation.z[: len(p)] & (np.arange(8) > data.first[:, None])
    caught, tries = (data.y * chances).sum(axis=1), chances.sum(axis=1)
    assert simulation.truth["sigma2"] == 9
    for half in (p < 0.5, p >= 0.5):
        assert abs((caught - tries * p)[half].sum()) < 4 * np.sqrt((tries * p * (1 - p))[half].sum())


@pytest.mark.parametrize(
    ("options", "entry"),
    [
        ({}, {"b": [0.4, 0.1, 0.2, 0.3]}),
        ({}, {"nu": [0.4, 1 / 6, 0.4, 1]}),
        ({}, {"b[1]": 0.4, "b[2]": 0.1, "b[4]": 0.3}),
        ({"entry_form": "gamma"}, {"b": [0.4, 0.1, 0.2, 0.3]}),
        ({"entry": "~ Time + I(Time^2)"}, {"b": [0.4, 0.1, 0.2, 0.3]}),
    ],
)
def test_entry_in_any_form(options, entry):
    simulation = cr.simulate(cr.JS(**options), values={**BASIC, **entry, "Nsuper": 5000}, occasions=4, seed=1)
    truth = simulation.truth
    assert truth["b"] == pytest.approx([0.4, 0.1, 0.2, 0.3])
    assert truth["Nsuper"] == len(simulation.z) == 5000
    assert np.array_equal(truth["N"], simulation.z.sum(axis=0))
    assert np.array_equal(truth["B"], np.bincount(simulation.z.argmax(axis=1)))
    assert stats.chisquare(truth["B"], 5000 * truth["b"]).pvalue > 0.001
    assert "psi" not in truth


def test_entry_from_its_coefficients():
    values = {**BASIC, "b[1]": 0.3, "beta.entry": np.log(2)}
    truth = cr.simulate(cr.JS(entry="~ Time"), values=values, **SMALL).truth
    assert truth["b"] == pytest.approx([0.3, 0.1, 0.2, 0.4])


@pytest.mark.parametrize("entry", [{"psi": 0.75, "b": [2 / 3, 1 / 3]}, {"gamma": 0.5}])
@pytest.mark.parametrize("form", ["superpopulation", "gamma"])
def test_with_psi_or_gamma_the_animals_are_m(form, entry):
    simulation = cr.simulate(cr.JS(entry_form=form), values={**BASIC, **entry}, animals=3000, occasions=2, seed=1)
    assert simulation.truth["psi"] == 0.75
    assert simulation.truth["gamma"] == pytest.approx([0.5, 0.5])
    assert agrees(np.arange(3000) < simulation.truth["Nsuper"], 0.75)
    assert simulation.model.augment + simulation.data.animals == 3000


def test_occupancy_keeps_its_empty_sites():
    simulation = cr.simulate(cr.Occupancy(), values={"psi": 0.3, "p": 0.6}, animals=3000, occasions=3, seed=1)
    assert simulation.data.animals == 3000
    assert simulation.truth["occupied"] == simulation.z.sum()
    assert agrees(simulation.z, 0.3)
    assert agrees(simulation.data.y[simulation.z], 0.6)
    assert not simulation.data.y[~simulation.z].any()


def test_like_copies_first_captures_covariates_and_effort():
    table = pd.DataFrame({"ch": ["1.10", "0101", "1100"], "freq": [30, 20, -10], "sex": ["m", "f", "f"]})
    like = cr.read(table, intervals=[1, 2, 1])
    data = cr.simulate(cr.CJS(phi="~ sex"), values=BASIC, like=like, seed=1).data
    assert np.array_equal(data.first, np.repeat(like.first, like.freq))
    assert np.array_equal(data.effort, np.repeat(like.effort, like.freq, axis=0))
    assert (data.groups, list(data.intervals)) == (like.groups, [1, 2, 1])
    assert set(data.last[data.lost]) == {1}
    values = {**BASIC, "b[1]": 0.5, "Nsuper": {"m": 70, "f": 90}}
    simulation = cr.simulate(cr.JS(phi="~ sex"), values=values, like=like, seed=1)
    assert simulation.summary()[["Nsuper[m]", "Nsuper[f]"]].tolist() == [70, 90]


@pytest.mark.parametrize(
    ("model", "values", "holds"),
    [
        (cr.CJS(fix="p[time=3]=0"), BASIC, lambda y, z: y[:, 2].sum() == 20),  # those marked then
        (cr.CJS(recovery="~ 1", fix=["p=1", "r=1"]), {"phi": 0.7}, np.array_equal),
        (cr.JS(fix="p[time=1]=0"), {**BASIC, "b[1]": 0.5}, lambda y, z: z[:, 0].any() and not y[:, 0].any()),
        (cr.JS(fix="entry[time=2]=0"), {**BASIC, "b[1]": 0.5}, lambda y, z: (z[:, 1] <= z[:, 0]).all()),
        (cr.Occupancy(fix="p=1"), {"psi": 0.5}, lambda y, z: (z == y.T).all()),
    ],
)
def test_fixed_cells_hold(model, values, holds):
    simulation = cr.simulate(model, values=values, **SMALL)
    assert holds(simulation.data.y, simulation.z)


@pytest.mark.parametrize("name", RECIPES)
def test_every_published_model_takes_the_names_that_it_reports(name):
    species = {"phi.mean": 0.6, "p.mean": 0.5, "sigma.s": 0.4, "sigma.r": 0.3, "sigma.g": 0.2, "rho": 0.5}
    shared = {"beta0": 1.0, "a": 0.5, "p": 0.5, "sigma2.delta": 0.3, "sigma2.s": 0.1}
    single = {"mean.phi": 0.7, "mean.p": 0.5, "beta0": 1.0, "sigma": 0.5, "b": 0.25}
    pool = shared if "synchrony" in name else species if name.startswith("multi") and "fixed" not in name else single
    kinds = pd.DataFrame({"species": [*"abcabc"], "group": [*"xxyxxy"], "site": [*"uuuvvv"]})
    model, layout = cr.published(name), {**SMALL, "groups": kinds}
    like = cr.simulate(cr.CJS(), values=BASIC, **layout).data
    reported = [variable.name for variable in Engine(model.compile(like)).variables if variable.group == "posterior"]
    values = {key: value for key, value in pool.items() if key in reported}
    truth = cr.simulate(model, values=values, **layout).truth
    assert truth.keys() >= set(reported) - {"psi", "gamma"}
    assert all(np.allclose(truth[key], value) for key, value in values.items())


def test_a_design_can_be_changed():
    simulation = cr.simulate("bats", values={"sigma": 0.1, "mean.p": 0.2}, animals=500, occasions=6, seed=1)
    assert simulation.summary()[["sigma2", "mean.p", "mean.phi", "Nsuper"]].tolist() == [0.01, 0.2, 0.743, 500]
    assert simulation.data.occasions == 6
    truth = cr.simulate("exercise-1", values={"phi[male]": 0.9, "b[1]": 0.65}, seed=1).truth
    assert truth["phi"].tolist() == [0.5, 0.9]
    assert truth["b"] == pytest.approx(np.array([[0.65, *[0.05] * 7]] * 2))


@settings(max_examples=15)
@given(st.lists(st.floats(0, 1), min_size=3, max_size=3), st.integers(1, 30), st.integers(0, 2**70))
def test_any_probabilities_give_histories_that_the_states_allow(phi, animals, seed):
    values = {"phi": phi, "p": 0.5, "r": 0.5}
    layout = {"animals": animals, "secondary": [2, 1, 3]}
    simulation = cr.simulate(cr.CJS(phi="~ time"), values=values, **layout, seed=seed)
    data, z = simulation.data, simulation.z
    assert simulation.truth["phi"] == pytest.approx(phi, abs=1e-9)
    assert (data.y <= data.effort * z).all()
    assert np.ptp(np.bincount(data.first, minlength=3)) <= 1
    dead = data.recovered >= 0
    assert np.array_equal(data.recovered[dead], (data.first + z.sum(axis=1) - 1)[dead])


RANDOM = cr.CJS(phi="~ (1|time)")


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        ("grous", {}, "no design 'grous'.*grouse"),
        (cr.CJS(), {"values": {"phi": 0.7}}, "do not settle p"),
        (cr.CJS(), {"values": {**BASIC, "psi": 1}}, "no 'psi'.*On offer: phi"),
        (cr.CJS(), {"values": {**BASIC, "p": 1.5}}, "between 0 and 1"),
        (cr.CJS(), {"values": {**BASIC, "p": "high"}}, "must be a number"),
        (cr.CJS(), {"values": {**BASIC, "p": np.nan}}, "finite"),
        (cr.CJS(), {"values": {**BASIC, "beta.p": 2}}, "No parameters .* give these values of p, beta.p"),
        (cr.CJS(), {"values": [0.7, 0.5]}, "values is a dict"),
        (cr.CJS(phi="~ time"), {"values": {**BASIC, "phi": [0.5, 0.6]}}, r"3 \(interval\), not 2"),
        (cr.CJS(phi="~ time"), {"values": {"phi[1]": 0.5, "p": 0.5}}, r"Still open: phi\[2\], phi\[3\]"),
        (cr.CJS(phi="~ time"), {"values": {**BASIC, "phi[4]": 0.5}}, r"no 'phi\[4\]'"),
        (cr.CJS(phi="~ Time"), {"values": {**BASIC, "phi": [0.5, 0.9, 0.5]}}, "No parameters"),
        (cr.CJS(p="~ time", fix="p[time=2]=0"), {"values": {**BASIC, "p": [0.5] * 3}}, r"fixes p\[2\]"),
        (RANDOM, {"values": {"mean.phi": 0.7, "p": 0.5}}, "Still open: sd.phi.time"),
        (RANDOM, {"values": {**BASIC, "sd.phi.time": 1}}, "includes the random effects.*mean.phi"),
        (RANDOM, {"values": {"mean.phi": 0.7, "p": 0.5, "sd.phi.time": -1}}, "cannot be negative"),
        (cr.JS(), {"values": BASIC}, "do not settle entry"),
        (cr.JS(), {"values": {**BASIC, "b": 0.3}}, "add up to 1, not 1.2"),
        (cr.JS(), {"values": {**BASIC, "b": 0.25, "N": 5}}, "N follows from the others"),
        (cr.JS(), {"values": {**BASIC, "b": 0.25, "gamma": 0.2}}, "entry in one way"),
        (cr.JS(), {"values": {**BASIC, "b": 0.25, "Nsuper": 9}}, "Nsuper and animals"),
        (cr.JS(), {"values": {**BASIC, "b": 0.25, "p": 0}}, "No animal was caught"),
        (cr.JS(entry="~ 1"), {"values": {**BASIC, "b": [0.4, 0.1, 0.2, 0.3]}}, "these values of b"),
        ("dippers", {"animals": None, "occasions": 1}, "two occasions"),
        ("dippers", {"occasions": 10**9}, "limit"),
        ("dippers", {"animals": 10**12}, "limit"),
        ("dippers", {"animals": 2.5}, "whole numbers"),
        ("dippers", {"animals": 0}, "no animals"),
        ("dippers", {"animals": [1, 2]}, "each of the 4 occasions"),
        ("dippers", {"animals": {"male": 3}}, "groups are female, male"),
        ("dippers", {"groups": {"sex": "male"}}, "groups is like"),
        ("dippers", {"like": cr.read(["101"])}, "leave out occasions, animals"),
        ("dippers", {"loss": 2}, "loss is a probability"),
        ("dippers", {"seed": -1}, "seed must be"),
    ],
)
def test_refusals(design, options, message):
    with pytest.raises(cr.GibbscrError, match=message):
        cr.simulate(design, **{**SMALL, **options})
