"""Spatial BUGS code: the likelihood of each spelling against SciPy, and the moves of centres against quadrature."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from circuits import assert_mean, differences
from jags_runs import disagreements, run_jags
from scipy import special, stats

import gibbscr as cr
from gibbscr.engine import Likelihood
from gibbscr.program.checks import check
from gibbscr.program.circuit import Op
from gibbscr.program.circuit_values import evaluate

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")

M, J, K, SIDE = 9, 150, 3, 30
RNG = np.random.default_rng(5)
X, EFFORT, KIND = RNG.uniform(0, SIDE, (J, 2)), RNG.integers(0, 4, J), RNG.integers(1, 3, J)
RUNNING = (np.arange(K) < EFFORT[:, None]) * 1
CENTRES = RNG.uniform(3, SIDE - 3, (M, 2))
SQUARE = "pow(s[i, 1] - X[j, 1], 2) + pow(s[i, 2] - X[j, 2], 2)"


@dataclass(frozen=True)
class Spelling:
    """`law` takes the distances as (animals, detectors), and the parameters a and b. `lines` run over i and j."""

    lines: str
    law: object
    for_animal: str = ""
    is_gathered: bool = True

    @property
    def code(self):
        return f"""model {{ a ~ dunif(0.05, 3); b ~ dunif(-1, 3); psi ~ dunif(0, 1)
          for (i in 1:M) {{ z[i] ~ dbern(psi); s[i, 1] ~ dunif(0, {SIDE}); s[i, 2] ~ dunif(0, {SIDE})
            {self.for_animal}
            for (j in 1:J) {{ {self.lines} }} }} }}"""


def half_normal(d, a, b):
    return a * np.exp(-(d**2) / (2 * b**2))


SPELLINGS = {
    "half-normal": Spelling(
        f"d2[i, j] <- {SQUARE}; p[i, j] <- z[i] * a * exp(-d2[i, j] / (2 * b * b)); y[i, j] ~ dbin(p[i, j], K)",
        lambda d, a, b: stats.binom(K, half_normal(d, a, b)),
    ),
    "distance times distance, with effort in the trials": Spelling(
        f"d[i, j] <- pow({SQUARE}, 0.5); y[i, j] ~ dbin(a * exp(-b * d[i, j] * d[i, j]), effort[j] * z[i])",
        lambda d, a, b: stats.binom(EFFORT, a * np.exp(-b * d**2)),
    ),
    "exponential counts": Spelling(
        f"d[i, j] <- sqrt({SQUARE}); y[i, j] ~ dpois(effort[j] * z[i] * a * exp(-d[i, j] / b))",
        lambda d, a, b: stats.poisson(EFFORT * a * np.exp(-d / b)),
    ),
    "a log link with an offset": Spelling(
        f"log(m[i, j]) <- log(a) + log(effort[j]) - b * ({SQUARE}); y[i, j] ~ dpois(m[i, j] * z[i])",
        lambda d, a, b: stats.poisson(EFFORT * a * np.exp(-b * d**2)),
    ),
    "cloglog": Spelling(
        f"cloglog(p[i, j]) <- a - b * ({SQUARE}); y[i, j] ~ dbin(p[i, j] * z[i], effort[j])",
        lambda d, a, b: stats.binom(EFFORT, -np.expm1(-np.exp(a - b * d**2))),
    ),
    "a hazard written out": Spelling(
        f"h[i, j] <- a * exp(-({SQUARE}) / (2 * b^2)); y[i, j] ~ dbin(z[i] * (1 - exp(-h[i, j] * effort[j])), K)",
        lambda d, a, b: stats.binom(K, -np.expm1(-EFFORT * half_normal(d, a, b))),
    ),
    "logit": Spelling(
        f"logit(p[i, j]) <- a - b * sqrt({SQUARE}); mu[i, j] <- p[i, j] * z[i]; y[i, j] ~ dbin(mu[i, j], K)",
        lambda d, a, b: stats.binom(K, special.expit(a - b * d)),
    ),
    "by occasion": Spelling(
        f"p[i, j] <- a * exp(-b * ({SQUARE})); for (k in 1:K) {{ y[i, j, k] ~ dbern(z[i] * running[j, k] * p[i, j]) }}",
        lambda d, a, b: stats.bernoulli(RUNNING * (a * np.exp(-b * d**2))[..., None]),
    ),
    "vectors": Spelling(
        "y[i, j] ~ dbin(p[i, j] * z[i], K)",
        lambda d, a, b: stats.binom(K, half_normal(d, a, b)),
        "d[i, 1:J] <- sqrt((s[i, 1] - X[1:J, 1])^2 + (s[i, 2] - X[, 2])^2)\n"
        "p[i, 1:J] <- a * exp(-0.5 * (d[i, 1:J] / b)^2)",
    ),
    "named offsets, and two kinds of detector": Spelling(
        "dx[i, j] <- X[j, 1] - s[i, 1]; dy[i, j] <- X[j, 2] - s[i, 2]\n"
        "y[i, j] ~ dbin(z[i] * pow(a, kind[j]) * exp(-b * (dx[i, j] * dx[i, j] + dy[i, j] * dy[i, j])), K)",
        lambda d, a, b: stats.binom(K, a**KIND * np.exp(-b * d**2)),
    ),
    "a covariate of the detectors": Spelling(
        f"logit(g[i, j]) <- a * X[j, 1] / 10 - b; y[i, j] ~ dbin(z[i] * g[i, j] * exp(-b * ({SQUARE})), effort[j])",
        lambda d, a, b: stats.binom(EFFORT, special.expit(a * X[:, 0] / 10 - b) * np.exp(-b * d**2)),
    ),
    "a covariate within the link": Spelling(
        f"cloglog(p[i, j]) <- a - a * X[j, 2] / 20 - b * sqrt({SQUARE}); y[i, j] ~ dbin(z[i] * p[i, j], K)",
        lambda d, a, b: stats.binom(K, -np.expm1(-np.exp(a - a * X[:, 1] / 20 - b * d))),
    ),
    "a state within each detector's rate": Spelling(
        f"m[i, j] <- z[i] * pow(a, X[j, 1] / 20); y[i, j] ~ dpois(m[i, j] * exp(-b * ({SQUARE})))",
        lambda d, a, b: stats.poisson(a ** (X[:, 0] / 20) * np.exp(-b * d**2)),
    ),
    "a factor outside the link": Spelling(
        f"y[i, j] ~ dbin(z[i] * a * ilogit(-b * ({SQUARE})), K)",
        lambda d, a, b: stats.binom(K, a * special.expit(-b * d**2)),
        is_gathered=False,
    ),
    "a background rate": Spelling(
        f"m[i, j] <- a * exp(-b * ({SQUARE})); y[i, j] ~ dpois(z[i] * (m[i, j] + 0.01))",
        lambda d, a, b: stats.poisson(a * np.exp(-b * d**2) + 0.01),
        is_gathered=False,
    ),
}


def distances(centres, detectors=X):
    return np.hypot(*(centres[:, None] - detectors).transpose(2, 0, 1))


def compiled(spelling, monitor=("a",)):
    y = spelling.law(distances(CENTRES), 0.5, 1.1).rvs(random_state=1)
    y[-3:] = 0
    arrays = {"y": y, "X": X, "M": M, "J": J, "K": K, "effort": EFFORT, "running": RUNNING, "kind": KIND}
    return cr.BUGS(spelling.code).compile(arrays, monitor), y


def theta_of(program, centres, a, b, psi):
    values = {f"s[{i + 1},{k + 1}]": centres[i, k] for i in range(M) for k in range(2)}
    values |= {"a": a, "b": b, "logit(psi)": special.logit(psi)}
    return np.array([values[label] for label in program.parameters.labels])


def by_animal(spelling, y, centres, a, b, psi):
    logs = spelling.law(distances(centres), a, b).logpmf(y).reshape(M, -1).sum(axis=1)
    return np.logaddexp(np.log(psi) + logs, np.where(y.reshape(M, -1).any(axis=1), -np.inf, np.log(1 - psi)))


def has(program, op):
    return op in program.circuit.layers[:, 0]


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_has_the_likelihood_that_it_states_to_rounding(name):
    spelling, rng = SPELLINGS[name], np.random.default_rng(2)
    program, y = compiled(spelling)
    assert has(program, Op.DETECTIONS) == spelling.is_gathered
    assert f"observed: y ({y.size:,})" in program.declaration["updates"]
    likelihood = Likelihood(program)
    for a, b in ((0.5, 1.1), (0.9, 0.3), (0.1, 2.5)):
        point = CENTRES + rng.normal(0, 0.4, (M, 2)), a, b, 0.6
        theta, expected = theta_of(program, *point), by_animal(spelling, y, *point)
        assert likelihood.rows(theta) == pytest.approx(expected, rel=1e-12, abs=1e-12)
        total, gradient = likelihood.gradient(theta)
        assert total == pytest.approx(expected.sum(), rel=1e-12)
        assert gradient == pytest.approx(differences(likelihood.total, theta), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(
    "name", ["half-normal", "exponential counts", "cloglog", "logit", "a covariate within the link"]
)
def test_the_plain_form_of_the_operation_agrees_with_the_kernel(name):
    program, _ = compiled(SPELLINGS[name])
    theta = theta_of(program, CENTRES, 0.5, 1.1, 0.5)
    values = evaluate(program.circuit, theta, np.array([0, 1, 0.5]))
    assert np.log(values[program.circuit.row_node]).sum() == pytest.approx(Likelihood(program).total(theta), rel=1e-12)


def test_a_probability_above_one_is_impossible_and_a_rising_curve_skips_nothing():
    spelling = SPELLINGS["distance times distance, with effort in the trials"]
    program, y = compiled(spelling)
    on_detectors = X[EFFORT > 0][:M]
    assert Likelihood(program).total(theta_of(program, on_detectors, 1.2, 1.0, 0.5)) == -np.inf
    point = CENTRES, 0.06, -0.001, 0.5
    expected = by_animal(spelling, y, *point).sum()
    assert Likelihood(program).total(theta_of(program, *point)) == pytest.approx(expected, rel=1e-12)


def test_a_centre_far_from_its_detections_does_not_underflow():
    program, y = compiled(SPELLINGS["a log link with an offset"])
    centres, rate = np.full((M, 2), 0.5), 2.9
    log_means = np.log(0.5 * np.maximum(EFFORT, 1e-300)) - rate * distances(centres) ** 2
    logs = (y * log_means - np.exp(log_means) - special.gammaln(y + 1)).sum(axis=1)
    expected = np.logaddexp(logs, np.where(y.any(axis=1), -np.inf, 0)).sum() + M * np.log(0.5)
    assert expected < -2000
    assert Likelihood(program).total(theta_of(program, centres, 0.5, rate, 0.5)) == pytest.approx(expected, rel=1e-12)


def test_distances_can_be_monitored_and_missing_counts_are_predicted():
    spelling = SPELLINGS["half-normal"]
    y = compiled(spelling)[1].astype(float)
    y[0, :5] = np.nan
    arrays = {"y": y, "X": X, "M": M, "J": J, "K": K}
    options = {"chains": 1, "draws": 20, "burnin": 50, "seed": 1, "progress": False}
    fit = cr.sample(cr.BUGS(spelling.code), arrays, monitor=["s", "d2[2,]", "y[1,1:5]"], **options)
    assert fit["d2"][0, :, 0] == pytest.approx(distances(fit["s"][0, :, 1]) ** 2)
    assert np.isin(fit["y"], range(K + 1)).all()


def test_a_count_that_cannot_occur_is_named():
    spelling = SPELLINGS["exponential counts"]
    y, idle = np.zeros((M, J)), np.flatnonzero(EFFORT == 0)[0]
    y[3, idle] = 1
    with pytest.raises(cr.ModelError, match=rf"y\[4,{idle + 1}\] is 1 in the data"):
        cr.BUGS(spelling.code).compile({"y": y, "X": X, "M": M, "J": J, "effort": EFFORT})


@pytest.mark.parametrize("column", [0, 1])
def test_a_stored_node_that_reads_no_table_is_refused(column):
    program, _ = compiled(SPELLINGS["half-normal"])
    circuit = replace(program.circuit, arguments=program.circuit.arguments.copy())
    next(arguments for op, _, arguments in circuit.walk() if op == Op.DETECTIONS)[0, column] = 1
    with pytest.raises(cr.GibbscrError, match="no table"):
        check(replace(program, circuit=circuit))


# Whole posteriors. The state space is a square with a side of 6, in 144 pixels, some of which are no habitat.

ROWS, PIXELS = 32, 12
TRAPS = 1.5 + np.indices((4, 4)).reshape(2, -1).T
GRID = (np.indices((PIXELS, PIXELS)).reshape(2, -1).T + 0.5) / 2
HABITAT = (np.hypot(*(GRID - [1, 3]).T) > 1.3) * 1.0
SEEN = np.random.default_rng(3).poisson(half_normal(distances(GRID[HABITAT > 0][5::9], TRAPS), 1.2, 0.6))
SEEN = SEEN[SEEN.any(axis=1)]
COUNTS = np.vstack([SEEN, np.zeros((ROWS - len(SEEN), len(TRAPS)))])
UNIFORM = "s[i, 1] ~ dunif(0, 6); s[i, 2] ~ dunif(0, 6); "
QUALITY = "habitat[trunc(2 * s[i, 1] + 1), trunc(2 * s[i, 2] + 1)]"
PLACINGS = {
    "anywhere": UNIFORM,
    "ones trick": UNIFORM + f"ones[i] ~ dbern({QUALITY})",
    "zeros trick": UNIFORM + f"zeros[i] ~ dpois(-log({QUALITY}))",
    "pixels": "pixel[i] ~ dcat(suits[]); s[i, 1] <- grid[pixel[i], 1]; s[i, 2] <- grid[pixel[i], 2]",
}


def sampled(code, arrays, monitor, draws=6000):
    return cr.sample(cr.BUGS(code), arrays, monitor=monitor, chains=1, burnin=500, draws=draws, seed=1, progress=False)


@pytest.mark.parametrize("name", PLACINGS)
def test_the_posterior_agrees_with_quadrature_over_the_centres(name):
    code = f"""model {{ sigma ~ dunif(0.3, 1.2); psi ~ dunif(0, 1); N <- sum(z[]); east <- s[1, 1]; north <- s[M, 2]
      for (i in 1:M) {{ z[i] ~ dbern(psi); {PLACINGS[name]}
        for (j in 1:16) {{ y[i, j] ~ dpois(z[i] * 1.2 * exp(-({SQUARE}) / (2 * sigma^2))) }} }} }}"""
    arrays = {"y": COUNTS, "X": TRAPS, "M": ROWS, "habitat": HABITAT.reshape(PIXELS, PIXELS), "suits": HABITAT}
    arrays |= {"ones": np.ones(ROWS), "zeros": np.zeros(ROWS), "grid": GRID}
    # With eight animals sigma has a long tail, and a batch must be long enough to hold several visits to it.
    fit = sampled(code, arrays, ["sigma", "psi", "N", "east", "north"], draws=40_000)
    assert any("one point at a time" in line for line in fit.updates)

    within = np.zeros((1, 2)) if name == "pixels" else (np.indices((6, 6)).reshape(2, -1).T - 2.5) / 12
    points = (GRID[(HABITAT > 0) | (name == "anywhere"), None] + within).reshape(-1, 2)
    sigma, psi = np.linspace(0.3, 1.2, 46), np.linspace(0.005, 0.995, 100)[:, None]
    means = half_normal(distances(points, TRAPS), 1.2, sigma[:, None, None])
    missed = np.exp(-means.sum(axis=2))
    found = missed[..., None] * np.exp(np.log(means) @ SEEN.T)
    never = 1 - psi + psi * missed.mean(axis=1)
    weights = psi ** len(SEEN) * found.mean(axis=1).prod(axis=1) * never ** (ROWS - len(SEEN))
    expected = {
        "sigma": sigma,
        "psi": psi,
        "N": len(SEEN) + (ROWS - len(SEEN)) * (1 - (1 - psi) / never),
        "east": found[..., 0] @ points[:, 0] / found[..., 0].sum(axis=1),
        "north": ((1 - psi) * points[:, 1].mean() + psi * (missed * points[:, 1]).mean(axis=1)) / never,
    }
    for variable, values in expected.items():
        assert_mean(fit[variable], (weights * values).sum() / weights.sum())


def test_a_large_table_of_unknowns_is_read_with_its_gradient_and_by_a_blanket():
    """The weights of 150 classes depend on a slope, which meets a step so that it is moved on its blanket."""
    code = """model { b ~ dnorm(0, 1); u ~ dbern(0.3 + 0.4 * step(b)); for (g in 1:150) { w[g] <- exp(b * x[g]) }
      for (i in 1:10) { c[i] ~ dcat(w[]); y[i] ~ dnorm(x[c[i]], 9) } }"""
    x, y = np.linspace(-1, 1, 150), np.linspace(-0.4, 0.9, 10)
    b = np.linspace(-4, 5, 900)
    chances = special.softmax(b[:, None] * x, axis=1) @ stats.norm.pdf(y, x[:, None], 1 / 3)
    weights = stats.norm.pdf(b) * (0.3 + 0.4 * (b >= 0)) * chances.prod(axis=1)
    for latent in (None, "single-site"):
        options = {"chains": 1, "burnin": 300, "draws": 3000, "seed": 1, "progress": False, "latent": latent}
        fit = cr.sample(cr.BUGS(code), {"x": x, "y": y, "u": 1}, monitor=["b"], **options)
        assert_mean(fit["b"], weights @ b / weights.sum())

    program = cr.BUGS(code).compile({"x": x, "y": y, "u": 1})
    theta = np.array([0.4 if label == "b" else 77.0 for label in program.parameters.labels])
    likelihood, slope = Likelihood(program), program.parameters.labels.index("b")
    assert has(program, Op.LOOK_UP)
    assert likelihood.gradient(theta)[1][slope] == pytest.approx(10 * (x[76] - special.softmax(0.4 * x) @ x))


def test_steps_that_meet_an_edge_agree_with_quadrature():
    """Each fish moves once. It is found, with a chance of 0.6, only if it is still on the near side of a weir."""
    code = """model { roam ~ dunif(0.5, 3); beyond <- 1 - step(-x[40])
      for (i in 1:40) { x[i] ~ dnorm(start[i], pow(roam, -2))
        y[i] ~ dbern(0.6 * step(-x[i]) * step(99 - abs(x[i]))) } }"""
    rng, start = np.random.default_rng(1), np.linspace(-3, -0.2, 40)
    x = rng.normal(start, 1.5)
    y = (x < 0) & (rng.random(40) < 0.3) & (np.arange(40) < 39)
    fit = sampled(code, {"start": start, "x": np.where(y, x, np.nan), "y": y * 1}, ["roam", "beyond"], 8000)
    assert any("one point at a time" in line for line in fit.updates)
    roam = np.linspace(0.5, 3, 400)[:, None]
    near = stats.norm.cdf(0, start, roam)
    weights = np.where(y, stats.norm.pdf(x, start, roam), 1 - 0.6 * near).prod(axis=1)
    assert_mean(fit["roam"], weights @ roam[:, 0] / weights.sum())
    assert_mean(fit["beyond"], weights @ ((1 - near) / (1 - 0.6 * near))[:, -1] / weights.sum())


@pytest.mark.slow
def test_an_open_population_with_moving_centres_agrees_with_jags(jags, tmp_path):
    code = """model { phi ~ dunif(0, 1); sigma ~ dunif(0.2, 2); drift ~ dunif(0.1, 2); g0 ~ dunif(0, 1)
      for (i in 1:M) {
        z[i, 1] <- 1
        for (c in 1:2) { s[i, c, 1] ~ dunif(0, 6); for (t in 2:3) { s[i, c, t] ~ dnorm(s[i, c, t - 1], drift^-2) } }
        for (t in 2:3) { z[i, t] ~ dbern(phi * z[i, t - 1]) }
        for (t in 1:3) { for (j in 1:16) {
          d2[i, j, t] <- pow(s[i, 1, t] - X[j, 1], 2) + pow(s[i, 2, t] - X[j, 2], 2)
          y[i, j, t] ~ dbin(z[i, t] * g0 * exp(-d2[i, j, t] / (2 * sigma^2)), 4) } } }
      alive <- sum(z[, 3]) }"""
    rng, animals = np.random.default_rng(1), 20
    paths = rng.uniform(1, 5, (animals, 2)) + np.cumsum(rng.normal(0, 0.6, (3, animals, 2)), axis=0)
    alive = np.arange(3)[:, None] < rng.geometric(0.25, animals)
    y = np.stack(
        [
            rng.binomial(4, z[:, None] * half_normal(distances(s, TRAPS), 0.3, 0.6))
            for s, z in zip(paths, alive, strict=True)
        ],
        2,
    )
    arrays, names = {"y": y, "X": TRAPS, "M": animals}, ["phi", "sigma", "drift", "g0", "alive"]
    inits = {"z": np.tile([np.nan, 1, 1], (animals, 1)), "sigma": 1.5}
    assert (
        disagreements(sampled(code, arrays, names, 20_000), run_jags(tmp_path, code, arrays, names, inits, 15_000))
        == []
    )


def test_a_run_of_pixels_and_detections_resumes_as_if_it_had_never_stopped(tmp_path):
    code = f"""model {{ sigma ~ dunif(0.3, 1.2); for (i in 1:M) {{ z[i] ~ dbern(0.5); {PLACINGS["pixels"]}
      for (j in 1:16) {{ y[i, j] ~ dpois(z[i] * exp(-({SQUARE}) / sigma)) }} }} }}"""
    model, arrays = cr.BUGS(code), {"y": COUNTS, "X": TRAPS, "M": ROWS, "suits": HABITAT, "grid": GRID}
    options = {"monitor": ["sigma"], "chains": 1, "burnin": 120, "seed": 1, "progress": False}
    cr.sample(model, arrays, draws=10, out=tmp_path / "run.h5", **options)
    resumed = cr.resume(tmp_path / "run.h5", draws=20, progress=False)["sigma"]
    assert np.array_equal(resumed, cr.sample(model, arrays, draws=resumed.shape[1], **options)["sigma"])
