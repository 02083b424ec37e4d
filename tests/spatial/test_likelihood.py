"""The spatial kernel against the plain sum over every cell, detector and occasion."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from spatial_studies import lattice, plain_likelihood, read, reported, tables

import gibbscr as cr
from gibbscr.engine import Likelihood
from gibbscr.engine.latent.spatial.places import Places
from gibbscr.program import codec

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")

DETECTORS = ("multi", "proximity", "count")
SEXES = ({"sex": "f"}, {"sex": "m"})


def somewhere(program, seed=0):
    return program.origin + np.random.default_rng(seed).uniform(0.05, 0.5, program.size) * np.resize(
        [1, -1], program.size
    ) ** (program.roles == 0)


def require_exact_gradient(program, theta):
    likelihood = Likelihood(program)
    steps = 1e-5 * np.eye(len(theta))
    differences = (likelihood.total(theta + steps) - likelihood.total(theta - steps)) / 2e-5
    value, gradient = likelihood.gradient(theta)
    assert value == likelihood.total(theta)
    np.testing.assert_allclose(gradient, differences, rtol=1e-6, atol=1e-6)


def constant(values):
    return lambda at: (values.get("g0", values.get("lambda0")), values["sigma"], values.get("z"))


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("curve", ["HN", "EX", "HR", "HHN", "HEX"])
@pytest.mark.parametrize(
    "layout", [{}, {"effort": True, "rotated": True, "jitter": 9, "losses": 0.2}], ids=["grid", "odd"]
)
def test_each_curve_and_detector(detector, curve, layout):
    study = tables(1, detector, side=3, occasions=3, **layout)
    program = cr.Spatial(curve=curve).compile(read(*study, detector))
    theta = somewhere(program)
    values = reported(program, theta)
    plain, _ = plain_likelihood(*study, detector, curve, lambda at: values["D"], constant(values))
    assert Likelihood(program).total(theta) == pytest.approx(plain, abs=1e-9)
    require_exact_gradient(program, theta)


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize(("g0", "sigma"), [("b", "Bk"), ("bk", "B"), ("time", "bk"), ("bait", "session")])
def test_responses_with_effort_losses_sessions_and_unknown_sex(detector, g0, sigma):
    study = tables(2, detector, side=3, sessions=2, effort=True, losses=0.15, unknown=0.3)
    model = cr.Spatial(density="~ session + forest", g0=f"~ sex * {g0}", sigma=f"~ {sigma}")
    program = model.compile(read(*study, detector))
    theta = somewhere(program)
    values = reported(program, theta)

    def density(at):
        level = values["beta.D[Intercept]"] + values["beta.D[session=s1]"] * (at["session"] == "s1")
        return np.exp(level + values["beta.D[forest]"] * study[2]["forest"].to_numpy()) * values[f"pmix[{at['sex']}]"]

    def parameters(at):
        return values[f"g0[{at['sex']},{at[g0]}]"], values[f"sigma[{at[sigma]}]"]

    plain, _ = plain_likelihood(*study, detector, "HN", density, parameters, SEXES)
    assert Likelihood(program).total(theta) == pytest.approx(plain, abs=1e-9)
    require_exact_gradient(program, theta)


def test_slopes_random_effects_fixed_values_and_four_groups():
    detections, traps, mask = tables(3, "proximity", side=3, unknown=0.3)
    study = detections[detections["occasion"] != 2], traps, mask
    model = cr.Spatial(
        g0="~ slope + Time + wind + (1|detector)",
        sigma="~ age",
        size_by="sex",
        fix=["g0[time=2]=0", "sigma[age=old]=30"],
    )
    wind = pd.DataFrame({"time": [1, 2, 3, 4], "wind": [3.0, 1.0, 4.0, 1.5]})
    program = model.compile(read(*study, "proximity", covariates=wind))
    theta = somewhere(program)
    values = reported(program, theta)
    groups = [{"sex": sex, "age": age} for sex in "fm" for age in ("old", "young")]

    def parameters(at):
        columns = {"Intercept": 1, "slope": at["slope"], "Time": at["time"] - 1, "wind": wind["wind"][at["time"] - 1]}
        logit = sum(values[f"beta.g0[{name}]"] * value for name, value in columns.items())
        g0 = expit(logit + values[f"effect.g0.detector[{at['detector']}]"]) * (at["time"] != 2)
        return g0, 30 if at["age"] == "old" else values["sigma[young]"]

    def density(at):
        return values["D"] * values[f"pmix[{at['sex']}:{at['age']}]"]

    assert sum(value for name, value in values.items() if name.startswith("pmix")) == pytest.approx(1)
    plain, _ = plain_likelihood(*study, "proximity", "HN", density, parameters, groups)
    assert Likelihood(program).total(theta) == pytest.approx(plain, abs=1e-9)
    require_exact_gradient(program, theta)


def test_a_factor_in_the_density_takes_the_place_of_its_share():
    study = tables(14, "count", side=3, unknown=0.3)
    program = cr.Spatial(density="~ sex").compile(read(*study, "count"))
    theta = somewhere(program)
    values = reported(program, theta)
    assert not any(name.startswith("pmix") for name in values)
    plain, _ = plain_likelihood(*study, "count", "HN", lambda at: values[f"D[{at['sex']}]"], constant(values), SEXES)
    assert Likelihood(program).total(theta) == pytest.approx(plain, abs=1e-9)


@settings(max_examples=10)
@given(
    st.sampled_from(DETECTORS), st.sampled_from(["HN", "HHN", "EX"]), st.floats(-7, 6), st.floats(1.5, 7), st.booleans()
)
def test_skipping_distant_detectors_changes_nothing_whatever_the_parameters(
    detector, curve, intercept, log_sigma, rotated
):
    study = tables(5, detector, side=5, occasions=2, rotated=rotated)
    program = cr.Spatial(curve=curve).compile(read(*study, detector))
    theta = np.array([1.0, intercept, log_sigma])
    values = reported(program, theta)
    plain, _ = plain_likelihood(*study, detector, curve, lambda at: values["D"], constant(values))
    assert Likelihood(program).total(theta) == pytest.approx(plain, rel=1e-11, abs=1e-9)


def test_a_thousand_detections_of_one_animal_and_a_far_recapture_do_not_underflow():
    traps = pd.DataFrame({"detector": list("ABC"), "x": [0.0, 30.0, 900.0], "y": 0.0, "effort1": 400.0})
    mask = pd.DataFrame(lattice(55, 9, 20, -80), columns=["x", "y"])
    rows = [("1", "a", 1, "A")] * 1000 + [("1", "a", 1, "B")] * 300 + [("1", "b", 1, "A"), ("1", "b", 1, "C")]
    study = pd.DataFrame(rows, columns=["session", "animal", "occasion", "detector"]), traps, mask
    program = cr.Spatial(curve="HHN").compile(read(*study, "count"))
    theta = np.log([1.0, 3.0, 20.0])
    plain, _ = plain_likelihood(*study, "count", "HHN", lambda at: 1.0, lambda at: (3.0, 20.0))
    assert plain < -400
    assert Likelihood(program).total(theta) == pytest.approx(plain, abs=1e-8)


def test_absurd_parameters_give_no_likelihood_and_no_crash():
    program = cr.Spatial(density="~ forest", curve="HR").compile(read(*tables(6, "multi", side=3), "multi"))
    extremes = np.random.default_rng(0).choice([-np.inf, -1e300, -800, -90, 0, 3, 90, 800, np.inf, np.nan], (300, 5))
    values, _ = Likelihood(program).gradient(extremes)
    assert (np.isfinite(values) | (values == -np.inf)).all()


def test_rows_sum_to_the_likelihood_and_centres_have_their_plain_posterior():
    study = tables(7, "multi", side=4, unknown=0.5, rotated=True)
    data = read(*study, "multi")
    program = cr.Spatial(sigma="~ sex").compile(data)
    theta = somewhere(program)
    values, likelihood, places = reported(program, theta), Likelihood(program), Places(program)
    assert likelihood.rows(theta).sum() == pytest.approx(likelihood.total(theta))
    _, animals = plain_likelihood(
        *study, "multi", "HN",
        lambda at: values["D"] * values[f"pmix[{at['sex']}]"], lambda at: (values["g0"], values[f"sigma[{at['sex']}]"]),
        SEXES,
    )  # fmt: skip
    numbers = places.at(theta)
    assert (numbers.detected + numbers.missed).sum() == pytest.approx(values["D"] * data.survey.sessions[0].mask.area)
    for row, name in enumerate(data.ids):
        points, chances = places.centre(row)
        plain = animals["s0", name] / animals["s0", name].sum()
        np.testing.assert_allclose(np.bincount(points, chances, len(plain)), plain, atol=1e-11)


def test_a_damaged_program_is_refused_before_the_kernel_reads_it():
    program = cr.Spatial(g0="~ bk", size_by="sex").compile(read(*tables(8, "multi", side=3, sessions=2), "multi"))
    meta, arrays = codec.to_arrays(program)
    assert Likelihood(codec.from_arrays(meta, arrays)).total(program.origin) == Likelihood(program).total(
        program.origin
    )
    for name in (name for name in arrays if name.startswith("encounters.")):
        spoilt = arrays[name].copy()
        spoilt.flat[-1] = 10**6 if spoilt.dtype.kind == "i" else np.nan
        with pytest.raises(cr.ModelError, match="damaged"):
            codec.from_arrays(meta, arrays | {name: spoilt})
    with pytest.raises(cr.ModelError, match="damaged"):
        Likelihood(replace(program, encounters=replace(program.encounters, shape="square")))
