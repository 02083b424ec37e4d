"""Posteriors with more than one mode, and with a narrow ridge."""

import numpy as np
import pandas as pd
import pytest
from calibration import mean_and_error, run, use_moves
from scipy.special import expit, log_expit, logsumexp, softmax

import gibbscr as cr
from gibbscr.engine import Engine
from gibbscr.engine.updates.hamiltonian import Hamiltonian
from gibbscr.engine.updates.univariate import Univariate

LIMIT = 4.5


def mirrored_sites():
    """Detections that rise and fall with x. Either occupancy rises and detection falls, or the other way about."""
    rng, x = np.random.default_rng(3), np.repeat([-2.0, -1, 0, 1, 2], 120)
    y = (rng.random(len(x)) < expit(-0.3 + 1.3 * x))[:, None] & (
        rng.random((len(x), 1)) < expit(-0.3 - 1.2 * x)[:, None]
    )
    return cr.read(pd.DataFrame({"ch": [f"{int(own[0])}." for own in y], "x": x}), zeros="keep"), x, y[:, 0]


@pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")
def test_a_second_mode_is_warned_of_and_visited_by_its_mass():
    data, x, y = mirrored_sites()
    priors = [
        "beta.psi[Intercept]=normal(0, sd=0.3)",
        "beta.p[Intercept]=normal(0, sd=0.3)",
        "beta.psi[x]=normal(0.3, sd=1)",
        "beta.p[x]=normal(0, sd=1)",
    ]
    program = cr.Occupancy(psi="~ x", p="~ x", priors=priors).compile(data)
    assert "2 modes" in Engine(program).warnings()[0]

    # With one visit, a site has a detection with chance psi p.
    levels, slopes = np.linspace(-1.4, 1.4, 29), np.linspace(-3.5, 3.5, 57)
    a, b, c, d = np.meshgrid(levels, slopes, levels, slopes, indexing="ij", sparse=True)
    density = -0.5 * ((a**2 + c**2) / 0.09 + (b - 0.3) ** 2 + d**2)
    for value in np.unique(x):
        log_seen = log_expit(a + b * value) + log_expit(c + d * value)
        density = density + y[x == value].sum() * log_seen + (1 - y[x == value]).sum() * np.log1p(-np.exp(log_seen))
    expected = softmax(logsumexp(density, axis=(0, 2, 3)))[slopes > 0].sum()
    assert 0.1 < expected < 0.9
    for seed in range(3):
        share, error = mean_and_error(run(program, seed, 4000)["beta.psi"][:, 1] > 0)
        assert abs(share - expected) < LIMIT * error < 0.15


@pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")
@pytest.mark.parametrize("entry", ["gamma", "superpopulation"])
def test_no_chain_settles_where_every_added_animal_is_real(entry):
    """Uniform gammas make a mode without mass at Nsuper = M, which a far larger M does not cure."""
    data = cr.simulate(cr.JS(), values={"phi": 0.7, "p": 0.2, "b[1]": 0.3, "Nsuper": 300}, occasions=15, seed=2).data
    model = cr.published({"gamma": "js-occupancy", "superpopulation": "js-superpopulation"}[entry], augment=5000)
    program = model.compile(data)
    assert all(np.median(run(program, seed, 300, burnin=300)["Nsuper"]) < 1000 for seed in range(6))


@pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")
def test_refined_trajectories_keep_the_posterior_on_a_ridge():
    """Two occasions fix only phi p. The step is far too long for the ridge's ends, so most moves are refined."""
    program = cr.CJS().compile(cr.read(pd.DataFrame({"ch": ["11", "10"], "freq": [150, 350]})))
    chain = Engine(program).chain(np.random.SeedSequence(1), 500, 1)
    chain.advance(500)
    use_moves(chain, 0, 1, 0)
    chain.workspace.find(Hamiltonian)[0].metric.trajectory["step"] *= 4
    draws = chain.advance(60_000)
    axis = (np.arange(1500) + 0.5) / 1500
    mass = softmax(150 * np.log(np.outer(axis, axis)) + 350 * np.log1p(-np.outer(axis, axis))).sum(axis=1)
    for edge in (0.32, 0.5, 0.9):
        share, error = mean_and_error(draws["phi"] < edge)
        assert abs(share - mass[axis < edge].sum()) < LIMIT * error < 0.05


@pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")
def test_a_plateau_and_a_bounded_sd_leave_the_other_parameters_mixing():
    """Nobody is caught again, so survival and its sd keep nearly their uniform priors."""
    data = cr.read(pd.DataFrame({"ch": ["1000", "0100", "0010"], "freq": 30}))
    draws = run(cr.published("cjs-random-time").compile(data), 1, 4000, burnin=1000)
    mean, error = mean_and_error(draws["sigma"])
    assert abs(mean - 1.5) < LIMIT * error < 0.15
    assert mean_and_error(draws["theta"][:, 0])[1] < 0.15


@pytest.mark.parametrize("capture", ["~ time", "~ time + trap"])
def test_the_last_survival_follows_the_last_capture_along_their_ridge(capture):
    data = cr.simulate(cr.CJS(), values={"phi": 0.7, "p": 0.5}, animals=100, occasions=5, seed=1).data
    program = cr.CJS(phi="~ time", p=capture).compile(data)
    (update,) = Engine(program).plan.find(Univariate)
    (ridge,) = update.proposals
    strata, cells = program.strata, program.cells
    assert ridge["pivot"] in (strata.p[0, -1], strata.p_after[0, -1])
    assert update.followers[ridge["follower_start"] : ridge["follower_stop"]] == [cells.index[strata.phi[0, 3], 0]]


def test_the_approximation_survives_a_cholesky_factorisation_that_fails(monkeypatch):
    """Rounding makes it fail where the curvatures are far apart."""
    code = "model { for (k in 1:3) { b[k] ~ dnorm(0, 1)  y[k] ~ dt(b[k] + b[1], 1, 4) } }"
    search = Engine(cr.BUGS(code).compile({"y": [0, 0, 0]})).survey.search
    wanted, cholesky = search._covariance_factor(np.zeros(3)), np.linalg.cholesky
    monkeypatch.setattr(np.linalg, "cholesky", lambda matrix: cholesky(-matrix))
    np.testing.assert_allclose(search._covariance_factor(np.zeros(3)), wanted, atol=1e-12)


def test_chains_start_clear_of_a_wall_at_which_the_density_is_highest():
    code = "model { a ~ dnorm(0, 1); b ~ dnorm(0, 1); y ~ dnorm(a + b, 4); one ~ dbern(exp(a + b - 1)) }"
    engine = Engine(cr.BUGS(code).compile({"y": 3.0, "one": 1}))
    (mode,) = engine.modes
    assert 0.5 < mode.theta.sum() < 0.99 and (mode.sds > 0.3).all()
