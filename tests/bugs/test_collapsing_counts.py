"""Counts that are summed out, against the forward algorithm on a long table of SciPy's probabilities."""

from dataclasses import dataclass, field

import numpy as np
import pytest
from circuits import assert_mean
from scipy import stats

import gibbscr as cr
from gibbscr.engine import Likelihood

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")

COUNTS = np.arange(130)
COLUMN = COUNTS[:, None]
SITES, VISITS, DRAWS = 4, 2, 1000
CLOSED_FORM, FORWARD, MERGED = "in closed form", "by the forward algorithm", "by merging"


def open_population(survival, recruits):
    """The transition matrix, where `recruits` is the mean number for each present count."""
    survivors = stats.binom.pmf(COUNTS, COLUMN, survival)
    arrivals = stats.poisson.pmf(COUNTS, np.broadcast_to(recruits, COUNTS.shape)[:, None])
    return np.array([np.convolve(*pair)[: len(COUNTS)] for pair in zip(survivors, arrivals, strict=True)])


@dataclass(frozen=True)
class Case:
    """The code of each part of a model with the unknowns a, b and p, and the same part as a table."""

    method: str
    first: str = "N[i, 1] ~ dpois(8 * a)"
    first_table: object = field(default=lambda a, b: stats.poisson.pmf(COUNTS, 8 * a))
    later: str = ""
    transition: object = None
    seen: str = "y[i, t, j] ~ dbin(p, N[i, t])"
    seen_table: object = field(default=lambda y, p: stats.binom.pmf(y, COLUMN, p))

    @property
    def code(self):
        return f"""model {{
          a ~ dunif(0.2, 0.9); b ~ dunif(0.2, 0.9); p ~ dunif(0.2, 0.9)
          for (i in 1:{SITES}) {{
            {self.first}
            for (t in 2:years) {{ {self.later} }}
            for (t in 1:years) {{ for (j in 1:{VISITS}) {{ {self.seen} }} }}
          }}
        }}"""

    def simulate(self, rng):
        years = 4 if self.later else 1
        y = np.zeros((SITES, years, VISITS))
        for i in range(SITES):
            chances = self.first_table(0.6, 0.5)
            for t in range(years):
                count = rng.choice(COUNTS, p=chances / chances.sum())
                for j in range(VISITS):
                    outcomes = self.seen_table(COUNTS, 0.45)[count]
                    y[i, t, j] = rng.choice(COUNTS, p=outcomes / outcomes.sum())
                chances = self.transition(0.6, 0.5)[count] if self.later else None
        y[0, 0, 0] = np.nan
        if self.later:
            y[1, 0] = y[2, 1:3] = y[3, -1] = np.nan  # whole years are missing at the start, the middle and the end
        return {"y": y, "years": years}

    def exact(self, y, a, b, p):
        """The log-likelihood, and the distribution of each count given the data."""
        tables = np.array([[self.seen_table(year[~np.isnan(year)], p).prod(axis=1) for year in site] for site in y])
        matrix = self.transition(a, b) if self.later else None
        forward, backward = [self.first_table(a, b) * tables[:, 0]], [np.ones_like(tables[:, 0])]
        for t in range(1, y.shape[1]):
            forward.append(forward[-1] @ matrix * tables[:, t])
            backward.insert(0, (backward[0] * tables[:, -t]) @ matrix.T)
        likelihood = forward[-1].sum(axis=1)
        return np.log(likelihood).sum(), np.stack(forward, 1) * np.stack(backward, 1) / likelihood[:, None, None]


def zero_inflated(a, b):
    return b * stats.poisson.pmf(COUNTS, 8 * a) + (1 - b) * (COUNTS == 0)


def truncated(a, b):
    chances = stats.poisson.pmf(COUNTS, 8 * a) * ((COUNTS >= 2) & (COUNTS <= 14))
    return chances / chances.sum()


NEGATIVE_BINOMIAL = {
    "first": "N[i, 1] ~ dnegbin(0.1 + a / 4, 3 * b)",
    "first_table": lambda a, b: stats.nbinom.pmf(COUNTS, 3 * b, 0.1 + a / 4),
}
BINOMIAL = {"first": "N[i, 1] ~ dbin(a, 15)", "first_table": lambda a, b: stats.binom.pmf(COUNTS, 15, a)}
ZERO_INFLATED = {"first": "z[i] ~ dbern(b); N[i, 1] ~ dpois(z[i] * 8 * a)", "first_table": zero_inflated}
SIGNS = {"seen": "y[i, t, j] ~ dpois(p * N[i, t])", "seen_table": lambda y, p: stats.poisson.pmf(y, p * COLUMN)}
PRESENCE = {
    "seen": "y[i, t, j] ~ dbin(1 - pow(1 - p / 2, N[i, t]), 3)",
    "seen_table": lambda y, p: stats.binom.pmf(y, 3, 1 - (1 - p / 2) ** COLUMN),
}
BOTH = "S[i, t] ~ dbin(b, N[i, t - 1]); G[i, t] ~ dpois({}); N[i, t] <- S[i, t] + G[i, t]"
CONSTANT = {"later": BOTH.format("3 * a"), "transition": lambda a, b: open_population(b, 3 * a)}

CASES = {
    "poisson": Case(CLOSED_FORM),
    "negative binomial": Case(CLOSED_FORM, **NEGATIVE_BINOMIAL),
    "binomial": Case(CLOSED_FORM, **BINOMIAL),
    "zero-inflated": Case(CLOSED_FORM, **ZERO_INFLATED),
    "signs": Case(CLOSED_FORM, **SIGNS),
    "availability at each visit": Case(
        MERGED,
        seen="A[i, t, j] ~ dbin(0.8, N[i, t]); y[i, t, j] ~ dbin(p, A[i, t, j])",
        seen_table=lambda y, p: stats.binom.pmf(y, COLUMN, 0.8 * p),
    ),
    "thinned once": Case(
        MERGED,
        first="M[i] ~ dpois(12 * a); N[i, 1] ~ dbin(b, M[i])",
        first_table=lambda a, b: stats.poisson.pmf(COUNTS, 12 * a * b),
    ),
    "Royle-Nichols": Case(FORWARD, **PRESENCE),
    "Royle-Nichols with a rate": Case(
        FORWARD,
        **NEGATIVE_BINOMIAL,
        seen="y[i, t, j] ~ dbern(1 - exp(-p * N[i, t] / 2))",
        seen_table=lambda y, p: stats.bernoulli.pmf(y, 1 - np.exp(-p * COLUMN / 2)),
    ),
    "truncated": Case(FORWARD, first="N[i, 1] ~ dpois(8 * a) T(2, 14)", first_table=truncated),
    "Dail-Madsen": Case(FORWARD, **CONSTANT),
    "Dail-Madsen, negative binomial": Case(FORWARD, **CONSTANT, **NEGATIVE_BINOMIAL),
    "Dail-Madsen, binomial and signs": Case(FORWARD, **CONSTANT, **BINOMIAL, **SIGNS),
    "Dail-Madsen, zero-inflated and presence": Case(FORWARD, **CONSTANT, **ZERO_INFLATED, **PRESENCE),
    "autoregressive": Case(
        FORWARD, later=BOTH.format("a * N[i, t - 1] / 2"), transition=lambda a, b: open_population(b, a * COUNTS / 2)
    ),
    "trend and immigration": Case(
        FORWARD,
        later="N[i, t] ~ dpois(N[i, t - 1] * (0.3 + b) + a)",
        transition=lambda a, b: open_population(0, COUNTS * (0.3 + b) + a),
    ),
    "deaths alone": Case(
        FORWARD, later="N[i, t] ~ dbin(b, N[i, t - 1])", transition=lambda a, b: open_population(b, 0)
    ),
    "deaths and recruits": Case(
        FORWARD,
        later="D[i, t] ~ dbin(1 - b, N[i, t - 1]); G[i, t] ~ dpois(3 * a); N[i, t] <- N[i, t - 1] + G[i, t] - D[i, t]",
        transition=CONSTANT["transition"],
    ),
    "Poisson-gamma": Case(
        CLOSED_FORM,
        first="u[i] ~ dgamma(3 * b, 2); N[i, 1] ~ dpois(8 * a * u[i])",
        first_table=lambda a, b: stats.nbinom.pmf(COUNTS, 3 * b, 2 / (2 + 8 * a)),
    ),
    "recruits and immigrants": Case(
        FORWARD,
        later=BOTH.format("a * N[i, t - 1] / 2") + " + I[i, t]; I[i, t] ~ dpois(b)",
        transition=lambda a, b: open_population(b, a * COUNTS / 2 + b),
    ),
    "Ricker": Case(
        FORWARD,
        later="N[i, t] ~ dpois(N[i, t - 1] * exp(b * (1 - N[i, t - 1] / (10 * a))) + 0.5)",
        transition=lambda a, b: open_population(0, COUNTS * np.exp(b * (1 - COUNTS / (10 * a))) + 0.5),
    ),
    "Gompertz": Case(
        FORWARD,
        later="N[i, t] ~ dpois(N[i, t - 1] * exp(b * (1 - log(N[i, t - 1] + 1) / log(10 * a + 1))))",
        transition=lambda a, b: open_population(0, COUNTS * np.exp(b * (1 - np.log1p(COUNTS) / np.log1p(10 * a)))),
    ),
}


QUICK = ("poisson", "zero-inflated", "thinned once", "Royle-Nichols", "Dail-Madsen", "trend and immigration")
QUICK += ("deaths and recruits", "recruits and immigrants", "Poisson-gamma")


@pytest.fixture(
    scope="module", params=[pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in CASES]
)
def fitted(request):
    case = CASES[request.param]
    data = case.simulate(np.random.default_rng(5))
    options = {"monitor": "a,b,p,N", "chains": 1, "burnin": 100, "draws": 20, "seed": 2, "progress": False}
    return case, data, cr.sample(cr.BUGS(case.code), data, **options)


def test_the_likelihood_is_exact(fitted):
    case, data, fit = fitted
    assert any(case.method in line for line in fit.program.declaration["updates"])
    for draw in range(0, 20, 7):
        values = [float(fit[name][0, draw]) for name in "abp"]
        # The table stops at 129, which loses a little of the negative binomial's tail in years without data.
        assert -fit["deviance"][0, draw] / 2 == pytest.approx(case.exact(data["y"], *values)[0], abs=1e-6)


def test_the_gradient_is_that_of_the_likelihood(fitted):
    likelihood = Likelihood(fitted[2].program)
    theta, steps = fitted[2]["theta"][0, -1], 1e-5 * np.eye(fitted[2].program.size)
    differences = (likelihood.total(theta + steps) - likelihood.total(theta - steps)) / 2e-5
    np.testing.assert_allclose(likelihood.gradient(theta)[1], differences, rtol=1e-5, atol=1e-6)


def test_the_counts_are_drawn_from_their_posterior(fitted):
    """The parameters are held within a sliver, so that the draws are independent."""
    case, data, _ = fitted
    code = case.code.replace("dunif(0.2, 0.9)", "dunif(0.5, 0.5000001)")
    fit = cr.sample(cr.BUGS(code), data, monitor="N", chains=1, burnin=0, draws=DRAWS, seed=3, progress=False)
    posterior = case.exact(data["y"], 0.5, 0.5, 0.5)[1]
    for moment in (COUNTS, COUNTS**2.0):
        mean = posterior @ moment
        error = np.sqrt((posterior @ moment**2 - mean**2) / DRAWS)
        found = moment[fit["N"][0].astype(int)].mean(axis=0)
        assert (np.abs(found - mean) <= 4.5 * error + 1e-9).all()


def test_gamma_and_beta_effects_are_integrated_out_and_drawn_again():
    code = """model { k ~ dunif(0.5, 6)
      for (i in 1:3) { u[i] ~ dgamma(k, 2); y[i] ~ dpois(3 * u[i]); p[i] ~ dbeta(k, 2); x[i] ~ dbin(p[i], 5) } }"""
    y, x = np.array([0, 4, 9]), np.array([1, 5, 3])
    fit = cr.sample(cr.BUGS(code), {"y": y, "x": x}, monitor="k,u,p", chains=1, draws=4000, seed=1, progress=False)
    assert sum("as overdispersion" in line for line in fit.program.declaration["updates"]) == 2
    k = (0.5 + 5.5 * (np.arange(200) + 0.5) / 200)[:, None]
    weights = (stats.nbinom.pmf(y, k, 2 / 5) * stats.betabinom.pmf(x, 5, k, 2)).prod(axis=1)
    mean_k = weights @ k[:, 0] / weights.sum()
    assert_mean(fit["k"], mean_k)
    for i in range(3):
        assert_mean(fit["u"][..., i], (mean_k + y[i]) / 5)
        assert_mean(fit["p"][..., i], weights @ ((k + x[i]) / (k + 7))[:, 0] / weights.sum())


@pytest.mark.parametrize(
    ("prior", "is_integrated"),
    [
        ("k ~ dgamma(0.01, 0.01)", True),
        ("b ~ dunif(-5, 5); k <- exp(b)", True),
        ("b ~ dunif(-50, 50); k <- exp(b)", False),
        ("s ~ dunif(0, 3); k <- pow(s, -2)", False),
        ("k ~ dlnorm(0, 0.0001)", False),
    ],
)
def test_a_shape_that_may_be_too_large_for_the_negative_binomial_keeps_its_effects(prior, is_integrated):
    code = f"model {{ {prior}; for (i in 1:3) {{ u[i] ~ dgamma(k, k); y[i] ~ dpois(3 * u[i]) }} }}"
    lines = cr.BUGS(code).compile({"y": [0, 4, 9]}, ()).declaration["updates"]
    assert any("as overdispersion" in line for line in lines) == is_integrated


def test_survivors_and_recruits_are_drawn_with_their_sum():
    code = """model { N1 ~ dpois(9); S ~ dbin(phi, N1); G ~ dpois(2); N2 <- S + G; phi ~ dunif(0.7, 0.7000001)
                      y1 ~ dbin(0.5, N1); y2 ~ dbin(0.6, N2) }"""
    fit = cr.sample(cr.BUGS(code), {"y1": 3, "y2": 6}, monitor="N1,S,G,N2", draws=2000, seed=1, progress=False)
    first, survivors, recruits = np.ogrid[:60, :60, :30]
    joint = stats.poisson.pmf(first, 9) * stats.binom.pmf(survivors, first, 0.7) * stats.poisson.pmf(recruits, 2)
    joint = joint * stats.binom.pmf(3, first, 0.5) * stats.binom.pmf(6, survivors + recruits, 0.6)
    np.testing.assert_array_equal(fit["S"] + fit["G"], fit["N2"])
    for drawn, values in ((fit["S"], survivors), (fit["G"], recruits), (fit["N1"] - fit["S"], first - survivors)):
        assert abs(drawn.mean() - (joint * values).sum() / joint.sum()) < 4 * drawn.std() / np.sqrt(drawn.size)


def test_removals_are_summed_out():
    code = """model { lambda ~ dunif(0, 60); p ~ dunif(0, 1); N ~ dpois(lambda)
                      y[1] ~ dbin(p, N); y[2] ~ dbin(p, N - y[1]); y[3] ~ dbin(p, N - y[1] - y[2]) }"""
    y = np.array([14, 6, 4])
    fit = cr.sample(cr.BUGS(code), {"y": y}, monitor="lambda,p,N", chains=1, draws=5, seed=1, progress=False)
    assert any(CLOSED_FORM in line for line in fit.program.declaration["updates"])
    rate, p = fit["lambda"][0, :, None], fit["p"][0, :, None]
    wanted = stats.poisson.logpmf(y, rate * p * (1 - p) ** np.arange(3)).sum(axis=1)
    np.testing.assert_allclose(-fit["deviance"][0] / 2, wanted, rtol=1e-10)


@pytest.mark.parametrize("seen", [[60, 45, 52], [210, 180, 195]], ids=["closed form", "too many terms"])
def test_no_bound_cuts_off_a_large_count(seen):
    code = """model { p ~ dunif(0.05, 0.06); N ~ dpois(mean); for (j in 1:3) { y[j] ~ dbin(p, N) } }"""
    data = {"y": seen, "mean": 18.0 * seen[0]}
    fit = cr.sample(cr.BUGS(code), data, monitor="p,N", chains=1, burnin=50, draws=5, seed=1, progress=False)
    counts = np.arange(20_000)[:, None]
    for p, deviance in zip(fit["p"][0], fit["deviance"][0], strict=True):
        terms = stats.poisson.pmf(counts[:, 0], data["mean"]) * stats.binom.pmf(seen, counts, p).prod(axis=1)
        assert -deviance / 2 == pytest.approx(np.log(terms.sum()), abs=1e-8)


def test_a_count_that_something_else_reads_is_sampled():
    code = """model { p ~ dunif(0, 1); for (i in 1:2) { N[i] ~ dpois(6); y[i] ~ dbin(p, N[i]) }
                      index ~ dnorm(N[1], 1) }"""
    updates = cr.BUGS(code).compile({"y": [2, 3], "index": 4.5}).declaration["updates"]
    assert "summed out in closed form: N" in updates and "sampled: p, N" in updates


def test_poisson_terms_of_a_sum_are_merged_and_split_again():
    code = (
        """model { rate ~ dunif(2, 2.000001); A ~ dpois(rate); B ~ dpois(5); C ~ dpois(1); y ~ dbin(0.4, A + B + C) }"""
    )
    fit = cr.sample(cr.BUGS(code), {"y": 6}, monitor="A,B,C", chains=1, draws=4000, seed=1, progress=False)
    assert fit.program.size == 1
    assert -fit["deviance"][0, 0] / 2 == pytest.approx(stats.poisson.logpmf(6, 0.4 * 8), abs=1e-5)
    for name, mean in (("A", 2), ("B", 5), ("C", 1)):  # its share of those seen, and its unseen animals
        assert abs(fit[name].mean() - (6 * mean / 8 + 0.6 * mean)) < 4 * fit[name].std() / np.sqrt(4000)


@pytest.mark.parametrize("inflated", ["", "z * "])
@pytest.mark.parametrize("bounds", ["", "I(0, )"], ids=["closed form", "forward algorithm"])
def test_many_animals_that_are_seldom_seen_neither_overflow_nor_underflow(inflated, bounds):
    code = f"""model {{ a ~ dnorm(0, 0.01); b ~ dnorm(0, 0.01); z ~ dbern(0.7); N ~ dpois({inflated}exp(a)) {bounds}
                        for (j in 1:5) {{ y[j] ~ dbin(exp(b), N) }} for (j in 1:9) {{ u[j] ~ dbern(0.5) }} }}"""
    y, counts = np.array([49, 41, 52, 44, 55]), np.arange(60_000)
    likelihood = Likelihood(cr.BUGS(code).compile({"y": y, "u": np.ones(9)}, ["a"]))
    for p in (0.5, 0.02, 0.001):
        terms = stats.poisson.logpmf(counts, 48 / p) + stats.binom.logpmf(y[:, None], counts, p).sum(axis=0)
        wanted = np.logaddexp.reduce(terms) + np.log(0.7 if inflated else 1) + 9 * np.log(0.5)
        assert likelihood.total(np.log([48 / p, p])) == pytest.approx(wanted, abs=1e-6)


def test_a_count_is_drawn_rightly_from_a_sum_that_is_rescaled():
    code = "model { p ~ dunif(0.4, 0.4000001); N ~ dpois(120); for (j in 1:3) { y[j] ~ dbin(p, N) } }"
    y, counts = np.array([49, 41, 52]), np.arange(400)
    fit = cr.sample(cr.BUGS(code), {"y": y}, monitor="N", chains=1, burnin=0, draws=4000, seed=1, progress=False)
    weights = stats.poisson.pmf(counts, 120) * stats.binom.pmf(y[:, None], counts, 0.4).prod(axis=0)
    assert abs(fit["N"].mean() - np.average(counts, weights=weights)) < 4 * fit["N"].std() / np.sqrt(4000)


@pytest.mark.parametrize("seen", ["dpois(r * N)", "dbern(1 - exp(-r * N))"])
def test_a_negative_rate_is_possible_only_where_there_are_no_animals(seen):
    likelihood = Likelihood(cr.BUGS(f"model {{ r ~ dnorm(0, 1); N ~ dpois(2); y ~ {seen} }}").compile({"y": 0}))
    assert likelihood.total([[-0.5], [0.5]]) == pytest.approx([-2, -2 * (1 - np.exp(-0.5))])
