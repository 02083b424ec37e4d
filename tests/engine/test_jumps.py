"""Model indices, indicators and tied counts, against exact posteriors."""

from itertools import permutations, product

import numpy as np
import pytest
from calibration import mean_and_error
from scipy import stats
from scipy.special import betaln, expit, log_expit, logsumexp, softmax

import gibbscr as cr
from gibbscr.engine import Engine
from gibbscr.engine.survey.ties import _lattice_basis

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")

LIMIT = 4.5


def sample(code, data, monitor, seed=1, **options):
    return cr.sample(cr.BUGS(code), data, monitor=monitor, seed=seed, jobs=1, progress=False, **options)


def assert_mean(draws, expected, precision):
    """Each chain must have the right mean by itself, which it can only if it crosses."""
    for chain in draws:
        mean, error = mean_and_error(chain.astype(float))
        assert abs(mean - expected) < LIMIT * error < precision


def rival_covariates(rivals, seed):
    """Noisy copies of what drives a probability, and the log evidence for each in a logistic regression."""
    rng = np.random.default_rng(seed)
    driver = rng.normal(size=70)
    x = driver[:, None] + 0.1 * rng.normal(size=(70, rivals))
    y = rng.binomial(12, expit(0.4 + 0.8 * driver))
    a, b = np.meshgrid(np.linspace(-0.3, 1.1, 71), np.linspace(0.1, 1.5, 71))
    logits = a[..., None, None] + b[..., None, None] * x.T
    likelihood = (y * log_expit(logits) + (12 - y) * log_expit(-logits)).sum(axis=-1)
    return {"x": x, "y": y}, logsumexp(likelihood - 0.001 * (a**2 + b**2)[..., None] / 2, axis=(0, 1))


def test_a_model_index_visits_each_model_by_its_evidence():
    data, evidence = rival_covariates(3, seed=4)
    code = """model { M ~ dcat(odds[])
        for (k in 1:3) { a[k] ~ dnorm(0, 0.001)  b[k] ~ dnorm(0, 0.001) }
        for (i in 1:70) { y[i] ~ dbin(ilogit(a[M] + b[M] * x[i, M]), 12) } }"""
    wanted = np.array([0.2, 0.3, 0.5])
    fit = sample(code, data | {"odds": softmax(np.log(wanted) - evidence)}, "M,b", draws=3000, chains=2)
    for model, share in enumerate(wanted, 1):
        assert_mean(fit["M"] == model, share, 0.12)
    unused = fit["b"][..., 0][fit["M"] != 1]
    assert unused.std() == pytest.approx(0.001**-0.5, rel=0.1)
    assert any("jumps between the values" in line for line in fit.updates)


@pytest.mark.parametrize("slope", ["(1 - w) * b[1] * x[i, 1] + w * b[2] * x[i, 2]", "b[w + 1] * x[i, w + 1]"])
def test_an_either_or_indicator_converges_to_its_posterior(slope):
    data, evidence = rival_covariates(2, seed=2)
    code = f"""model {{ w ~ dbern(prior)  a ~ dnorm(0, 0.001)  for (k in 1:2) {{ b[k] ~ dnorm(0, 0.001) }}
        for (i in 1:70) {{ y[i] ~ dbin(ilogit(a + {slope}), 12) }} }}"""
    fit = sample(code, data | {"prior": softmax(np.log([0.7, 0.3]) - evidence)[1]}, "w")
    assert fit.converged
    assert_mean(fit["w"].reshape(1, -1), 0.3, 0.08)


@pytest.mark.parametrize("classes", [2, 3])
def test_classes_of_years_trade_their_labels(classes):
    survivors = np.array([12, 50, 15, 31, 85, 47])
    code = f"""model {{ for (c in 1:{classes}) {{ phi[c] ~ dbeta(c, 1)  equal[c] <- 1 }}
        for (t in 1:6) {{ k[t] ~ dcat(equal[])  for (i in 1:100) {{ y[i, t] ~ dbern(phi[k[t]]) }} }} }}"""
    fit = sample(code, {"y": 1 * (np.arange(100)[:, None] < survivors)}, "k", draws=4000, chains=2)
    settings = np.array(list(product(range(classes), repeat=6)))
    member = settings[:, :, None] == np.arange(classes)
    alive, dead = (member * survivors[:, None]).sum(axis=1), (member * (100 - survivors)[:, None]).sum(axis=1)
    posterior = softmax(betaln(alive + np.arange(1, classes + 1), dead + 1).sum(axis=1))
    for year in (0, 3, 4):
        assert_mean(fit["k"][..., year], posterior @ (settings[:, year] + 1), 0.3)
    assert any("trade their labels" in message for message in fit.warnings)


@pytest.mark.parametrize(
    ("constraint", "holds"),
    [
        ("one ~ dbern(equals(a + b + c, 17))", lambda a, b, c: a + b + c == 17),
        ("one ~ dbern(equals(2 * a + 3 * b, c + 20))", lambda a, b, c: 2 * a + 3 * b == c + 20),
        ("one ~ dnorm(a + b - 11, 1e4)", lambda a, b, c: a + b == 12),
        ("one ~ dbern(equals(a + b, 9) * equals(b + c, 8))", lambda a, b, c: (a + b == 9) & (b + c == 8)),
        ("one ~ dbern(equals(a * b, 12))", lambda a, b, c: a * b == 12),
    ],
)
def test_tied_counts_have_their_exact_posterior(constraint, holds):
    code = f"model {{ a ~ dpois(6)  b ~ dpois(3)  c ~ dpois(4)  {constraint} }}"
    fit = sample(code, {"one": 1}, "a,b,c", draws=6000, chains=2)
    counts = np.meshgrid(*[np.arange(40)] * 3, indexing="ij")
    mass = np.prod([stats.poisson.pmf(count, mean) for count, mean in zip(counts, (6, 3, 4), strict=True)], axis=0)
    mass *= holds(*counts)
    for name, count in zip("abc", counts, strict=True):
        assert_mean(fit[name], (mass * count).sum() / mass.sum(), 0.7)


def test_many_large_sums_are_started_and_sampled_with_their_rate():
    totals = np.array([137, 152, 120, 161, 149, 133, 140, 158, 126, 144])
    code = """model { rate ~ dgamma(50, 1)
        for (i in 1:10) { a[i] ~ dpois(rate)  b[i] ~ dpois(90)  one[i] ~ dbern(equals(a[i] + b[i], total[i])) } }"""
    fit = sample(code, {"total": totals, "one": np.ones(10)}, "rate,a", draws=3000, chains=2)
    rates = np.linspace(20, 90, 700)
    posterior = softmax(stats.gamma.logpdf(rates, 50) + stats.poisson.logpmf(totals[:, None], rates + 90).sum(axis=0))
    assert_mean(fit["rate"], posterior @ rates, 1)
    assert_mean(fit["a"][..., 3], totals[3] * posterior @ (rates / (rates + 90)), 1.5)


def test_the_directions_of_a_table_keep_its_margins_and_reach_every_table():
    rows = [{3 * row + column: 1 for column in range(3)} for row in range(3)]
    columns = [{3 * row + column: 1 for row in range(3)} for column in range(3)]
    basis = np.array([[vector.get(cell, 0) for cell in range(9)] for vector in _lattice_basis(rows + columns)])
    assert len(basis) == 4
    for order in permutations(range(3)):
        change = (np.eye(3)[list(order)] - np.eye(3)).ravel()
        steps = np.round(np.linalg.lstsq(basis.T, change)[0])
        assert (steps @ basis == change).all()


def test_chains_start_from_different_discrete_values():
    data, evidence = rival_covariates(2, seed=2)
    code = """model { M ~ dcat(odds[])  for (k in 1:2) { b[k] ~ dnorm(0, 0.001) }  n ~ dpois(50)
        for (i in 1:70) { y[i] ~ dbin(ilogit(0.4 + b[M] * x[i, M]), 12) }  seen ~ dpois(pow(n, 0.9)) }"""
    program = cr.BUGS(code).compile(data | {"odds": softmax(-evidence), "seen": 30})
    engine = Engine(program)
    starts = np.array([engine.chain(seed, 0, 1).theta for seed in np.random.SeedSequence(1).spawn(4)])
    for name in ("M", "n"):
        assert len(set(starts[:, program.parameters.labels.index(name)])) > 1


def test_indicators_with_a_fixed_sum_trade_their_values():
    data, evidence = rival_covariates(3, seed=4)
    code = """model { a ~ dnorm(0, 0.001)  one ~ dbern(equals(sum(w[]), 1))
        for (k in 1:3) { w[k] ~ dbern(0.5)  b[k] ~ dnorm(0, 0.001)  slope[k] <- w[k] * b[k] }
        for (i in 1:70) { y[i] ~ dbin(ilogit(a + inprod(slope[], x[i, ])), 12) } }"""
    fit = sample(code, data | {"one": 1}, "w", draws=2000, chains=1)
    best = np.argmax(evidence)
    assert_mean(fit["w"][..., best], softmax(evidence)[best], 0.15)


def test_a_model_index_of_few_data_is_sampled_and_a_run_of_it_resumes_exactly(tmp_path):
    code = """model { M ~ dcat(odds[])  for (k in 1:2) { b[k] ~ dnorm(0, 1e-4) }
        for (i in 1:8) { y[i] ~ dnorm(b[M], 100) }
        a ~ dpois(5)  c ~ dpois(7)  one ~ dbern(equals(a + c, 14)) }"""
    data = {"odds": [1, 3], "y": np.linspace(2.9, 3.1, 8), "one": 1}
    whole = sample(code, data, "M,a", draws=1500, chains=2)
    assert_mean(whole["M"], 1.75, 0.1)
    sample(code, data, "M,a", draws=200, chains=2, out=tmp_path / "run.h5")
    assert np.array_equal(cr.resume(tmp_path / "run.h5", draws=1500, progress=False).theta, whole.theta)


@pytest.mark.parametrize("seed", range(4))
def test_an_index_is_weighed_rightly_beside_a_badly_scaled_coefficient(seed):
    """The data fix mu + 2 m, so that the odds of m come from the prior of mu."""
    code = """model { m ~ dbern(0.4); mu ~ dnorm(0, 0.25); v ~ dunif(0.05, 1); b ~ dnorm(0, 1)
      for (i in 1:64) { y[i] ~ dnorm(mu + 2 * m, 1 / v) } for (i in 1:8) { u[i] ~ dnorm(100000 * b, 1 / v) } }"""
    rng = np.random.default_rng(seed)
    y, u = rng.normal(0.5, 0.7, 64), rng.normal(13000, 0.7, 8)
    fit = cr.sample(cr.BUGS(code), {"y": y, "u": u}, monitor="m", chains=1, draws=2000, seed=1, progress=False)
    weights = np.array([0.6, 0.4]) * stats.norm.pdf(y.mean(), [0, 2], 2)
    assert fit["m"].mean() == pytest.approx(weights[1] / weights.sum(), abs=0.06)
