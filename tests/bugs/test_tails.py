"""Truncated and censored distributions far into their tails, against SciPy, and parameters that are invalid."""

import numpy as np
import pytest
from circuits import differences
from scipy import integrate, special, stats

import gibbscr as cr
from gibbscr.engine import Likelihood

INF = np.inf
# The code, with a parameter u; SciPy's form of it; and intervals in the left tail, the middle and the right tail.
CONTINUOUS = {
    "dnorm(u, 4)": (lambda u: stats.norm(u, 0.5), [(-300, -299), (0, 3), (60, 61)]),
    "dlnorm(1, u)": (lambda u: stats.lognorm(u**-0.5, scale=np.e), [(1e-30, 2e-30), (1, 4), (1e25, 2e25)]),
    "dunif(-1, u)": (lambda u: stats.uniform(-1, u + 1), [(-3, -0.99), (0, 1), (1.4, 9)]),
    "dbeta(400 * u, 900)": (lambda u: stats.beta(400 * u, 900), [(0.01, 0.011), (0.3, 0.5), (0.95, 0.96)]),
    "dbeta(0.5, u)": (lambda u: stats.beta(0.5, u), [(1e-40, 2e-40), (0.3, 0.5), (1 - 2e-6, 1 - 1e-6)]),
    "dgamma(40 * u, 3)": (lambda u: stats.gamma(40 * u, scale=1 / 3), [(1e-8, 2e-8), (15, 25), (900, 901)]),
    "dgamma(0.5, u)": (lambda u: stats.gamma(0.5, scale=1 / u), [(1e-50, 2e-50), (0.1, 2), (900, 901)]),
    "dexp(u)": (lambda u: stats.expon(scale=1 / u), [(1e-30, 2e-30), (0.2, 2), (3000, 3001)]),
    "dchisqr(u)": (stats.chi2, [(1e-30, 2e-30), (0.2, 2), (3000, 3001)]),
    "dinvgamma(3, u)": (lambda u: stats.invgamma(3, scale=u), [(0.001, 0.001001), (0.2, 2), (1e20, 2e20)]),
    "dgen.gamma(2, 3, u)": (lambda u: stats.gengamma(2, u, scale=1 / 3), [(1e-20, 2e-20), (0.2, 1), (50, 50.1)]),
    "dweib(u, 2)": (lambda u: stats.weibull_min(u, scale=2 ** (-1 / u)), [(1e-20, 2e-20), (0.2, 1), (90, 90.1)]),
    "dt(1, 4, 20 * u)": (lambda u: stats.t(20 * u, 1, 0.5), [(-2e15, -1e15), (0, 3), (1e6, 2e6)]),
    "dt(u, 4, 3)": (lambda u: stats.t(3, u, 0.5), [(-2e8, -1e8), (0, 3), (1e9, 2e9)]),
    "df(5, 9 * u)": (lambda u: stats.f(5, 9 * u), [(1e-20, 2e-20), (0.5, 2), (1e9, 2e9)]),
    "dlogis(1, u)": (lambda u: stats.logistic(1, 1 / u), [(-900, -899), (0, 3), (900, 901)]),
    "ddexp(1, u)": (lambda u: stats.laplace(1, 1 / u), [(-400, -399), (0, 3), (400, 401)]),
    "dpar(30, u)": (lambda u: stats.pareto(30, scale=u), [(0, 1.6), (1.52, 1.6), (1e6, 2e6)]),
}
DISCRETE = {
    "dpois(900 * u)": (lambda u: stats.poisson(900 * u), [(2, 9), (1300, 1400), (5000, 5010)]),
    "dpois(exp(-40 * u))": (lambda u: stats.poisson(np.exp(-40 * u)), [(0, 1), (1, 3), (30, 32)]),
    "dbin(u / 3, 4000)": (lambda u: stats.binom(4000, u / 3), [(2, 9), (1950, 2020), (3990, 4000)]),
    "dbin(ilogit(-200 * u), 5)": (lambda u: stats.binom(5, special.expit(-200 * u)), [(0, 1), (1, 3), (4, 7)]),
    "dnegbin(u / 3, 2000)": (lambda u: stats.nbinom(2000, u / 3), [(2, 9), (1900, 2100), (9000, 9010)]),
    "dnegbin(0.5, u)": (lambda u: stats.nbinom(u, 0.5), [(0, 1), (1, 4), (3000, 3003)]),
    "dbetabin(90 * u, 300, 200)": (lambda u: stats.betabinom(200, 90 * u, 300), [(0, 1), (55, 70), (198, 200)]),
    "dhyper(300, 300, 300, 1)": (lambda u: stats.hypergeom(600, 300, 300), [(0, 2), (140, 155), (298, 300)]),
    "dbern(u / 3)": (lambda u: stats.bernoulli(u / 3), [(0, 0), (0, 1), (1, 1)]),
}


def log_likelihood(statement, data):
    """As a function of u, which is theta itself."""
    return Likelihood(cr.BUGS(f"model {{ u ~ dnorm(0, 1)\n {statement} }}").compile(data))


def log_integral(log_density, y, lower, upper):
    """By quadrature of SciPy's density, in pieces that widen away from y, and relative to the density there."""
    steps = np.logspace(-9, 70, 159) * max(abs(y), 1e-300)
    cuts = np.unique(np.clip([*(y - steps), y, *(y + steps), *(y * np.logspace(-20, 0, 41))], lower, upper))
    points, weights = special.roots_legendre(60)
    half = np.diff(cuts)[:, None] / 2
    with np.errstate(all="ignore"):
        return special.logsumexp(
            np.nan_to_num(log_density(cuts[:-1, None] + half * (points + 1)), nan=-INF), b=half * weights
        )


@pytest.mark.parametrize("code", [*CONTINUOUS, *DISCRETE])
def test_a_truncated_density_and_its_gradient_are_right_in_both_far_tails(code):
    form, (left, middle, right) = (CONTINUOUS | DISCRETE)[code]
    bounds = np.array([left, middle, right, (-INF, left[1]), (right[0], INF)], float)
    inner = np.clip([left, middle, right, left, right], *form(1.5).support())
    y = np.floor(inner.mean(axis=1)) if code in DISCRETE else inner.mean(axis=1)

    def expected(u):
        law, logs = form(u), []
        for value, ends in zip(y, bounds, strict=True):
            lower, upper = np.clip(ends, *law.support())
            if code in DISCRETE:
                logs.append(law.logpmf(value) - special.logsumexp(law.logpmf(np.arange(lower, min(upper, 12000) + 1))))
            else:
                logs.append(law.logpdf(value) - log_integral(law.logpdf, value, lower, upper))
        return np.array(logs)

    statement = f"for (i in 1:5) {{ y[i] ~ {code} T(a[i], b[i]) }}"
    likelihood = log_likelihood(statement, {"y": y, "a": bounds[:, 0], "b": bounds[:, 1]})
    value, gradient = likelihood.gradient(np.array([1.5]))
    assert value == pytest.approx(expected(1.5).sum(), abs=1e-5)
    assert gradient == pytest.approx((expected(1.5001) - expected(1.4999)).sum() / 2e-4, rel=2e-3, abs=2e-3)
    folded = log_likelihood(
        statement.replace(code, code.replace("(u", "(v").replace(" u", " v")),
        {"y": y, "a": bounds[:, 0], "b": bounds[:, 1], "v": 1.5},
    )
    assert folded.gradient(np.array([0.0]))[0] == pytest.approx(value, abs=1e-6)


def test_a_truncated_scaled_gamma_is_a_truncated_half_t():
    likelihood = log_likelihood("y ~ dscaled.gamma(u, 4) T(1e-21, 4e-20)", {"y": 1e-20})
    sd = stats.t(4, scale=1.5)
    expected = sd.logpdf(1e10) + np.log(0.5e30) - np.log(sd.sf(4e-20**-0.5) - sd.sf(1e-21**-0.5))
    assert likelihood.gradient(np.array([1.5]))[0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("code", "y"), [("dbin(ilogit(u), 5) T(1, )", 1), ("dpois(exp(u)) T(1, )", 1), ("dbin(ilogit(-u), 5) T(, 4)", 4)]
)
def test_a_truncated_count_survives_a_chance_that_underflows(code, y):
    assert log_likelihood(f"y ~ {code}", {"y": y}).gradient(np.array([-3000.0]))[0] == pytest.approx(0, abs=1e-9)


def test_one_minus_a_distribution_function_keeps_its_tail():
    likelihood = log_likelihood("zero ~ dpois(-log(1 - pweib(900, 1.2, u)))", {"zero": 0})
    assert likelihood.gradient(np.array([1.5]))[0] == pytest.approx(-1.5 * 900**1.2)


def test_the_log_of_a_normal_tail_does_not_underflow():
    likelihood = log_likelihood("zero ~ dpois(-log(phi(-40 * u)) - log(1 - phi(20 * u)))", {"zero": 0})
    assert likelihood.gradient(np.array([1.5]))[0] == pytest.approx(special.log_ndtr([-60, -30]).sum())


def test_a_summed_state_may_be_truncated_far_out_or_make_parameters_invalid():
    likelihood = log_likelihood("k ~ dpois(u) T(300, 303)  y ~ dnorm(k, 301.5 - k)", {"y": 300.2})

    def expected(u):
        prior = special.softmax(stats.poisson(u[0]).logpmf(np.arange(300, 304)))
        return np.log(prior[:2] @ stats.norm([300, 301], np.array([1.5, 0.5]) ** -0.5).pdf(300.2))

    value, gradient = likelihood.gradient(np.array([1.5]))
    assert [value, *gradient] == pytest.approx([expected([1.5]), *differences(expected, np.array([1.5]))], rel=1e-5)


def test_a_state_with_no_mass_between_the_bounds_has_no_probability():
    likelihood = log_likelihood("z ~ dbern(0.3)  y ~ dpois(z * u) T(1, )", {"y": 2})
    expected = np.log(0.3 * stats.poisson(1.5).pmf(2) / stats.poisson(1.5).sf(0))
    assert likelihood.gradient(np.array([1.5]))[0] == pytest.approx(expected)


def assert_means(code, data, expected):
    fit = cr.sample(cr.BUGS(code), data, monitor=list(expected), chains=2, draws=3000, seed=1, jobs=1, progress=False)
    summary = fit.summary().loc[list(expected)]
    assert (abs(summary["mean"] - list(expected.values())) < 4.5 * summary["mcse"]).all(), summary


def test_priors_and_predictions_are_drawn_in_far_tails():
    code = "a ~ dexp(2) T(900, )\n b ~ dgamma(2, 1) T(1000, )\n c ~ dlogis(0, 1) T(, -800)\n k ~ dpois(1) T(400, )"
    counts = np.arange(400, 420)
    mean_count = special.softmax(stats.poisson(1).logpmf(counts)) @ counts
    assert_means(code, {}, {"a": 900.5, "b": 1001 + 1 / 1001, "c": -801, "k": mean_count})


def test_a_time_may_be_censored_far_beyond_its_prior():
    code = "model { m ~ dnorm(0, 1)  t ~ dnorm(m, 1)  over ~ dinterval(t, 200) }"
    t = integrate.quad(lambda x: (200 + x) * np.exp(-100 * x - x * x / 4), 0, 1)[0]
    t /= integrate.quad(lambda x: np.exp(-100 * x - x * x / 4), 0, 1)[0]
    assert_means(code, {"over": 1}, {"t": t, "m": t / 2})


@pytest.mark.parametrize("code", ["dnorm(0, a)", "dpois(a)", "dgamma(a, 1)", "dunif(0, a)", "dt(0, a, a)"])
def test_an_unused_node_has_no_density_where_its_parameters_are_invalid(code):
    assert_means(f"model {{ a ~ dnorm(0, 1)  unused ~ {code} }}", {}, {"a": np.sqrt(2 / np.pi)})


def test_two_invalid_parameters_do_not_cancel():
    assert log_likelihood("y ~ dt(0, u, u)", {"y": 0.3}).gradient(np.array([-1.5]))[0] == -INF


INVALID = """dunif(1, 0); dunif(1, 1); dnorm(p, -1); dnorm(0, 0); dnorm(0 / 0, 1); dcat(zeros[]); dcat(signed[])
dbern(1.2)
dbin(-0.1, 3); dbin(p, 2.5); dbin(p, -1); dpois(-1); dnegbin(0, 2); dnegbin(p, -2); dgeom(2); dbeta(0, p); dgamma(p, 0)
dexp(-1); dchisqr(0); dt(0, p, -2); dweib(0, p); dlnorm(p, -1); dlogis(p, 0); ddexp(p, -1); dpar(p, -1); df(-1, -1)
dinvgamma(-1, p); dgen.gamma(1, p, -1); dscaled.gamma(-1, 2); dbetabin(0, p, 3); dhyper(2, 2, 5, 1)
dinterval(p, signed[]); dnorm(p, 1) T(2, 1); dpois(p) T(1.2, 1.8); dgamma(p, 1) T(, -1)"""


@pytest.mark.parametrize("code", INVALID.replace("\n", "; ").split("; "))
@pytest.mark.parametrize("observed", [{}, {"x": 1}], ids=["unused", "observed"])
def test_invalid_constants_are_refused_by_line(code, observed):
    with pytest.raises(cr.ModelError, match=r"Line 2 .* x has .*(no distribution|no values between)"):
        cr.BUGS(f"model {{ p ~ dunif(0, 1)\n x ~ {code} }}").compile({"zeros": [0, 0], "signed": [2, -1]} | observed)


@pytest.mark.parametrize("code", ["dmulti(signed, 3)", "ddirch(zeros)", "dmnorm(zeros, flat)", "dmt(zeros, skew, 3)"])
def test_invalid_constants_of_vectors_are_refused_by_line(code):
    data = {"zeros": [0, 0], "signed": [2, -1], "flat": [[1, 2], [2, 1]], "skew": [[2, 1], [0, 2]]}
    with pytest.raises(cr.ModelError, match=r"Line 2 .*(weights of 0 or more|positive definite)"):
        cr.BUGS(f"model {{ p ~ dunif(0, 1)\n x[1:2] ~ {code} }}").compile(data)
