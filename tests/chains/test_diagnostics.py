import subprocess
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.signal import lfilter

from gibbscr.chains.diagnostics import COLUMNS, QUANTILES, statistics


@pytest.fixture(scope="module")
def arviz():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pytest.importorskip("arviz")


def variety(chains, length):
    """Variables that mix well and badly, alternate, disagree, tie, saturate, and hardly ever move."""
    rng = np.random.default_rng([chains, length])
    noise = rng.normal(size=(chains, length))
    series = [lfilter([1], [1, -rho], rng.normal(size=noise.shape)) for rho in (0, 0.5, 0.8, 0.93, 0.995, -0.7)]
    offsets = np.arange(chains)[:, None]
    rare = np.zeros(noise.shape)
    rare[0, 0] = 1
    counts = np.round(2 * series[1]) + 205
    saturating = 1 / (1 + np.exp(-np.clip(60 * series[2], -30, 60)))
    others = [noise + offsets, noise * (1 + offsets), rng.standard_cauchy(noise.shape), 1e4 + noise / 10]
    return np.array([*series, *others, counts, counts / 7, saturating, noise > 0, rare])


def columns(draws):
    return dict(zip(COLUMNS, statistics(draws).T, strict=True))


@pytest.mark.parametrize(("chains", "length"), [(4, 1000), (3, 501), (2, 4), (2, 9), (5, 50), (1, 300), (2, 20_400)])
def test_equal_to_arviz(arviz, chains, length):
    draws = variety(chains, length)
    ours = columns(draws)
    peers = {
        "ess_bulk": lambda x: arviz.ess(x, method="bulk"),
        "ess_tail": lambda x: arviz.ess(x, method="tail", prob=(0.05, 0.95)),
        "mcse": lambda x: arviz.mcse(x, method="mean"),
        "mean": np.mean,
        "sd": lambda x: np.std(x, ddof=1),
    } | {name: lambda x, level=level: np.quantile(x, level) for name, level in QUANTILES.items()}
    if chains > 1:
        peers["rhat"] = arviz.rhat
    varies = np.ptp(draws, axis=(1, 2)) > 0
    for name, peer in peers.items():
        with np.errstate(all="ignore"):
            expected = np.ravel([peer(x) for x in draws[varies]])
        np.testing.assert_allclose(ours[name][varies], expected, rtol=1e-8, atol=1e-12, err_msg=name)


@pytest.mark.parametrize(("chains", "length"), [(4, 400), (2, 31)])
def test_psrf_equal_to_coda(rscript, tmp_path, chains, length):
    draws = variety(chains, length)
    np.savetxt(tmp_path / "draws.txt", draws.reshape(len(draws), -1).T)
    script = f"""
        x <- as.matrix(read.table("draws.txt"))
        runs <- coda::mcmc.list(lapply(1:{chains}, function(c) coda::mcmc(x[(c - 1) * {length} + 1:{length}, ])))
        cat(sprintf("%.15g", coda::gelman.diag(runs, autoburnin = FALSE, multivariate = FALSE)$psrf[, 1]))
    """
    printed = subprocess.run([rscript, "-e", script], cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    np.testing.assert_allclose(columns(draws)["psrf"], np.array(printed.split(), float), rtol=1e-6)


def test_a_constant_has_its_value_and_no_diagnostics():
    row = columns(np.full((1, 4, 100), 0.1))
    assert (row["mean"], row["sd"], row["q97.5"]) == (0.1, 0, 0.1)
    assert np.isnan([row[name] for name in ("mcse", "psrf", "rhat", "ess_bulk", "ess_tail")]).all()


def test_chains_stuck_apart_have_not_converged():
    assert columns(np.repeat([[[1.0], [2.0]]], 100, axis=2))["rhat"] > 100


def test_undefined_draws_are_left_out_of_the_description():
    row = columns(np.array([[[1, np.nan, 2, 3, np.inf, 6]]]))
    assert (row["mean"], row["q50"]) == (3, 2.5)
    assert np.isnan(row["rhat"])


def test_one_chain_is_compared_with_itself():
    noise = np.random.default_rng(1).normal(size=2000)
    row = columns(np.array([[noise], [noise + np.linspace(0, 3, 2000)]]))
    assert row["rhat"][0] < 1.01 < row["rhat"][1]
    assert np.isnan(row["psrf"]).all()


@pytest.mark.filterwarnings("error")
@given(arrays(float, st.tuples(st.integers(1, 3), st.integers(1, 3), st.integers(0, 25))))
def test_any_draws_give_rows_that_do_not_depend_on_their_neighbours(draws):
    alone = np.concatenate([statistics(variable[None]) for variable in draws])
    np.testing.assert_allclose(statistics(draws), alone, rtol=1e-9)
