"""What NIMBLE, nimbleEcology, GeoBUGS and JAGS add to the language, against sums and matrices written out here."""

from itertools import pairwise, product

import numpy as np
import pytest
from scipy import stats

import gibbscr as cr
from gibbscr.engine import Likelihood

NA = np.nan
RNG = np.random.default_rng(5)
U = 0.8
SLOW = pytest.mark.slow


def log_likelihood(statements, data):
    """At u = U, with everything else summed out."""
    program = cr.BUGS(f"nimbleCode({{ u ~ dnorm(0, 1)\n {statements} }})").compile(data, ["u"])
    assert program.size == 1
    return float(Likelihood(program).total(np.array([U])))


def over_paths(first, moves, seen):
    """The log of the sum over all paths, where seen[t] has the chance of the record at t for each state."""
    total = 0
    for path in product(range(len(first)), repeat=len(seen)):
        steps = [moves[t][a][b] for t, (a, b) in enumerate(pairwise(path))]
        total += first[path[0]] * np.prod(steps) * np.prod([seen[t][state] for t, state in enumerate(path)])
    return np.log(total)


def detections(records, p):
    """For a site or an animal that is absent, and for one that is present."""
    records, p = np.broadcast_arrays(np.atleast_1d(records), p)
    made = ~np.isnan(records)
    return [float(not records[made].any()), np.prod(np.where(records == 1, p, 1 - p)[made])]


def by_suffix(letter, name, indices, values):
    return (f"u * {name}[{indices}]", U * values) if letter != "s" else ("u * 0.7", np.full(values.shape, U * 0.7))


def sample(code, data, monitor, **options):
    return cr.sample(
        cr.BUGS(code), data, monitor=monitor, **{"chains": 2, "seed": 1, "jobs": 1} | options, progress=False
    )


@pytest.mark.parametrize("suffix", ["ss", "sv", "vs", "vv"])
def test_cjs(suffix):
    y, f = np.array([[1, 0, 1, 0], [0, 1, NA, 0], [0, 0, 1, 1], [0, 0, 0, 1]]), [1, 2, 3, 4]
    data = {"y": y, "f": f, "a": RNG.random(3), "b": RNG.random(4)}
    (survival, phi), (capture, p) = (
        by_suffix(suffix[0], "a", "f[i]:3", data["a"]),
        by_suffix(suffix[1], "b", "f[i]:4", data["b"]),
    )
    expected = 0
    for history, first in zip(y, f, strict=True):
        seen = [[0, 1], *(detections(history[t], p[t]) for t in range(first, 4))]
        expected += over_paths([0, 1], [[[1, 0], [1 - s, s]] for s in phi[first - 1 :]], seen)
    code = f"for (i in 1:4) {{ y[i, f[i]:4] ~ dCJS_{suffix}({survival}, probCapture = {capture}, len = 5 - f[i]) }}"
    assert log_likelihood(code, data) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["dHMM", "dHMMo", "dDHMM", "dDHMMo"])
@pytest.mark.parametrize("length", [1, 2, 4])
def test_hidden_markov_models_use_their_rows_as_they_are(name, length):
    y, init, obs, trans = (
        np.array([[2, 1, 3, 3], [1, 1, 2, 1]]),
        [0.3, 0.7],
        RNG.random((2, 3, 4)),
        RNG.random((2, 2, 3)),
    )
    obs_times, trans_times = f"1:{length}" if name.endswith("o") else "1", f"1:{length - 1}" if name[1] == "D" else "1"
    code = f"""for (t in 1:4) {{ scaled[1:2, 1:3, t] <- u * obs[, , t] }}
      for (i in 1:2) {{
        y[i, 1:{length}] ~ {name}(init[], scaled[, , {obs_times}], trans[, , {trans_times}], {length}, 0) }}"""
    moves = [trans[..., t * (name[1] == "D")] for t in range(3)]
    seen = [[U * obs[:, row[t] - 1, t * name.endswith("o")] for t in range(length)] for row in y]
    expected = sum(over_paths(init, moves, each) for each in seen)
    assert log_likelihood(code, {"y": y, "init": init, "obs": obs, "trans": trans}) == pytest.approx(expected)


@pytest.mark.parametrize("suffix", "sv")
def test_occupancy(suffix):
    y, b = np.array([[0, 1, 0], [0, NA, 0]]), RNG.random(3)
    detection, p = by_suffix(suffix, "b", "1:3", b)
    expected = sum(over_paths([0.6, 0.4], [], [detections(row, p)]) for row in y)
    code = f"for (i in 1:2) {{ y[i, ] ~ dOcc_{suffix}(0.4, {detection}, len = 3) }}"
    assert log_likelihood(code, {"y": y, "b": b}) == pytest.approx(expected)


@pytest.mark.parametrize("suffix", list(map("".join, product("sv", "sv", "svm"))))
def test_dynamic_occupancy_reads_only_the_visits_from_start_to_end(suffix):
    y, start, end = np.array([[[1, 0], [1, NA], [0, 0], [0, 1]]]), [2, 1, 1, 1], [2, 0, 2, 2]
    data = {"y": y, "start": start, "end": end, "a": RNG.random(3), "b": RNG.random(3), "c": RNG.random((4, 2))}
    (stay, phi), (come, gamma) = (
        by_suffix(letter, name, "1:3", data[name]) for letter, name in zip(suffix, "ab", strict=False)
    )
    detection, p = by_suffix(
        suffix[2], "c", *((", ", data["c"]) if suffix[2] == "m" else (", 1", data["c"][:, [0, 0]]))
    )
    seen = [detections(y[0, t, start[t] - 1 : end[t]], p[t, start[t] - 1 : end[t]]) for t in range(4)]
    expected = over_paths([0.6, 0.4], [[[1 - g, g], [1 - s, s]] for s, g in zip(phi, gamma, strict=True)], seen)
    code = f"y[1, , ] ~ dDynOcc_{suffix}(0.4, {stay}, {come}, {detection}, start[], end[])"
    assert log_likelihood(code, data) == pytest.approx(expected)


@pytest.mark.parametrize(("kind", "suffix"), [*product(["", "_BNB", "_BBP", "AD_BBNB"], "sv"), ("_BBNB", "oneObs")])
def test_n_mixtures_sum_from_nmin_to_nmax(kind, suffix):
    y, b, n = np.array([2, NA, 4]), RNG.random(3), np.arange(5, 13)
    detection, p = by_suffix("v" if suffix == "v" else "s", "b", "1:3", b)
    visits = [0] if suffix == "oneObs" else [0, 2]
    prior = stats.nbinom(1 / 0.3, 1 / (1 + 0.3 * 9)) if "NB" in kind else stats.poisson(9)
    counts = [stats.betabinom(n, 4 * p[j], 4 - 4 * p[j]) if "BB" in kind else stats.binom(n, p[j]) for j in visits]
    expected = np.log(prior.pmf(n) @ np.prod([law.pmf(y[j]) for law, j in zip(counts, visits, strict=True)], axis=0))
    given = ", ".join(["9", *["0.3"] * ("NB" in kind), detection, *["4"] * ("BB" in kind), "5, 12"])
    code = f"y[{'1' if suffix == 'oneObs' else '1:3'}] ~ dNmixture{kind}_{suffix}({given})"
    assert log_likelihood(code, {"y": y, "b": b}) == pytest.approx(expected)


def test_an_n_mixture_without_bounds_has_its_exact_posterior():
    code = "p ~ dunif(0, 1)\n for (i in 1:2) { y[i, 1:2] ~ dNmixture_s(30, p, Nmin = -1, Nmax = -1, len = 2) }"
    y, p, n = [[9, 14], [20, 16]], np.linspace(0.0025, 0.9975, 200), np.arange(150)[:, None]
    weights = np.prod(
        [(stats.poisson(30).pmf(n) * stats.binom.pmf(a, n, p) * stats.binom.pmf(b, n, p)).sum(0) for a, b in y], 0
    )
    summary = sample(code, {"y": y}, "p", draws=2000).summary().loc["p"]
    assert summary["mean"] == pytest.approx(np.average(p, weights=weights), abs=4 * summary["mcse"])


def test_beta_binomials():
    code = "y[1:2] ~ dBetaBinom_v(7, u * a[], b[], len = 2)"
    expected = stats.betabinom(7, [U, 2 * U], [3, 5]).logpmf([1, 6]).sum() + stats.betabinom(5, U, 2).logpmf(3)
    data = {"y": [1, 6, 3], "a": [1, 2], "b": [3, 5]}
    assert log_likelihood(code + "\n y[3] ~ dBetaBinom_s(5, u, 2)", data) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("y[2:3] ~ dCJS_ss(u, u)", "must begin with its first capture"),
        ("y[1:3] ~ dCJS_sv(u, half[1:2])", "probCapture must have 3 values"),
        ("y[1:3] ~ dOcc_s(u, u, len = 2)", "len must be the length"),
        ("y[1:1] ~ dHMM(half[], m[, ], m[, ], 1)", "each row of probObs must add up to 1"),
        ("y[1:3] ~ dDHMM(half[], m[, ], m[, ], 3)", "probTrans must be a matrix .* at each of 2 times"),
        ("x[1:3] ~ car.normal(c(2, 3, 2), rep(1, 3), c(1, 1, 1), 1)", "area 1 has 2 as a neighbour, but not"),
        ("x[1:2] ~ dcar_normal(c(2, 1), c(-1, -1), c(1, 1), 1)", "give no distribution"),
    ],
)
def test_a_misused_distribution_is_refused_by_line(code, message):
    with pytest.raises(cr.ModelError, match=f"Line 2 .*{message}"):
        log_likelihood(code, {"y": [1, 0, 1], "half": [0.5, 0.5], "m": [[1, 1], [0, 1]]})


def lattice():
    """Two rows of three areas with a diagonal, a pair apart from them, and an island."""
    w = np.zeros((9, 9))
    for k, (i, j) in enumerate([(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5), (0, 4), (6, 7)]):
        w[i, j] = w[j, i] = 1 + k % 3
    return w


def second_differences():
    differences = np.diff(np.eye(9), 2, axis=0)
    return -(q := differences.T @ differences) + np.diag(np.diag(q))


@pytest.mark.parametrize(
    ("written", "w", "constraints"),
    [
        ("car.normal(adj[], w[], num[], tau)", lattice(), [np.ones(9), np.eye(9)[8]]),
        pytest.param("dcar_normal(adj[], w[], num[], tau, zero_mean = 1)", lattice(), [np.ones(9)], marks=SLOW),
        pytest.param("dcar_normal(adj[], w[], num[], tau, c = 2)", second_differences(), [], marks=SLOW),
    ],
)
def test_a_conditional_autoregression_has_the_posterior_of_its_matrix(written, w, constraints):
    y, q = np.array([0.3, 1.9, -0.4, 1.2, 0.1, -2, 1, 2.5, 0.7]), np.diag(w.sum(axis=1)) - w
    basis = np.linalg.svd(np.array([*constraints, np.zeros(9)]))[2][len(constraints) :].T
    taus, logs, means = np.linspace(0.005, 12, 1200), [], []
    for tau in taus:
        precision = basis.T @ (tau * q + np.eye(9)) @ basis
        means.append(basis @ np.linalg.solve(precision, basis.T @ y))
        evidence = np.linalg.matrix_rank(q) * np.log(tau) - np.linalg.slogdet(precision)[1] + y @ means[-1]
        logs.append(stats.gamma(2, scale=0.5).logpdf(tau) + evidence / 2)
    expected = np.average(np.column_stack([taus, means]), axis=0, weights=np.exp(logs))
    data = {"y": y, "adj": np.nonzero(w)[1] + 1, "w": w[w != 0], "num": (w != 0).sum(axis=1)}
    code = f"model {{ tau ~ dgamma(2, 2)  x[1:9] ~ {written}  for (i in 1:9) {{ y[i] ~ dnorm(x[i], 1) }} }}"
    fit = sample(code, data, "tau,x", draws=2500)
    draws = np.concatenate([fit["tau"][..., None], fit["x"]], axis=-1).reshape(50, 100, 10).mean(axis=1)
    assert (abs(draws.mean(axis=0) - expected) <= 4.5 * draws.std(axis=0) / 7 + 1e-9).all()


@pytest.mark.parametrize(
    ("written", "mean"),
    [
        ("sum(x[1:k])", lambda x, k: x[:k].sum()),
        ("prod(x[(k + 1):4])", lambda x, k: x[k:4].prod()),
        ("mean(x[2:(k + 1)] - x[1:k])", lambda x, k: (x[k] - x[0]) / k),
        ("inprod(x[1:k], x[(5 - k):4]) + max(x[k:4])", lambda x, k: x[:k] @ x[4 - k : 4] + x[k - 1 : 4].max()),
    ],
)
def test_a_range_may_end_at_an_unknown(written, mean):
    x, chances = np.array([0.5, 1.5, 0.7, 2, NA]), [0.2, 0.5, 0.3]
    expected = np.log(sum(chances[k - 1] * stats.norm(U * mean(x, k)).pdf(1) for k in (1, 2, 3)))
    code = f"k ~ dcat(chances[])\n y ~ dnorm(u * ({written}), 1)"
    assert log_likelihood(code, {"x": x, "chances": chances, "y": 1}) == pytest.approx(expected)


def test_the_weights_of_a_category_may_end_at_an_unknown():
    code = "for (i in 1:2) { k[i] ~ dbin(u, 2)\n y[i] ~ dcat(w[1:(k[i] + 1)]) }"
    prior = stats.binom(2, U).pmf([0, 1, 2])
    expected = np.log(prior @ [1, 1 / 3, 1 / 8]) + np.log(prior @ [0, 2 / 3, 2 / 8])
    assert log_likelihood(code, {"w": [1, 2, 5], "y": [1, 2]}) == pytest.approx(expected)


def test_a_link_may_stand_on_the_left_of_a_distribution():
    code = "nimbleCode({ for (i in 1:2) { log(m[i]) ~ dnorm(1, sd = 0.5) }\n y ~ dpois(m[2]) })"
    fit = sample(code, {"y": 3}, "m,log_m", draws=2000)
    assert fit["m"] == pytest.approx(np.exp(fit["log_m"]))
    summary = fit.summary().loc["m[1]"]
    assert summary["mean"] == pytest.approx(np.exp(1.125), abs=4 * summary["mcse"])


SIMULATION = """data { for (i in 1:400) {
  z[i] ~ dcat(w[])  size[i] ~ dpois(rate[z[i]]) T(1, )  y[i] ~ dbin(0.3, size[i]) } }
model { p ~ dunif(0, 1)  for (i in 1:400) { y[i] ~ dbin(p, size[i]) } }"""


def test_a_data_block_simulates_once_from_the_seed_and_the_run_keeps_its_data():
    fit, same, other = (sample(SIMULATION, {"w": [1, 3], "rate": [1, 20]}, "p", draws=500, seed=s) for s in (1, 1, 2))
    z, size, y = (fit.data[name] for name in ("z", "size", "y"))
    assert (y == same.data["y"]).all() and (y != other.data["y"]).any()
    assert (
        size.min() == 1
        and size[z == 2].mean() == pytest.approx(20, abs=1.1)
        and z.mean() == pytest.approx(1.75, abs=0.09)
    )
    summary = fit.summary().loc["p"]
    assert summary["mean"] == pytest.approx((y.sum() + 1) / (size.sum() + 2), abs=4 * summary["mcse"])
    assert (sample(SIMULATION, fit.data, "p", draws=5, seed=9).data["y"] == y).all()


def test_a_name_that_the_model_lacks_is_left_out_with_a_warning():
    with pytest.warns(cr.GibbscrWarning, match=r"no such node: N\[2\], P\."):
        fit = sample("model { p ~ dunif(0, 1)  y ~ dbern(p) }", {"y": 1}, "N[2],p,P,deviance", draws=5)
    assert "p" in fit.variables


def test_the_plain_sampler_samples_the_states_that_a_distribution_hides():
    code = "psi ~ dunif(0, 1)\n for (i in 1:3) { y[i, 1:2] ~ dOcc_s(psi, 0.5, 2) }"
    fit = sample(code, {"y": [[1, 0], [0, 0], [0, 0]]}, "psi", draws=2000, latent="single-site")
    psi, summary = np.linspace(0.0005, 0.9995, 1000), fit.summary().loc["psi"]
    expected = np.average(psi, weights=psi * (1 - 0.75 * psi) ** 2)
    assert summary["mean"] == pytest.approx(expected, abs=4 * summary["mcse"])
