"""Normal unknowns that are integrated out, against the multivariate normal distribution of the whole series."""

import numpy as np
import pytest
from scipy import stats

import gibbscr as cr

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")

YEARS, DRAWS = 9, 2000
Y = np.array([1.2, 1.0, np.nan, 1.9, 2.4, np.nan, np.nan, 2.0, 2.9])
SEEN = ~np.isnan(Y)
PRIORS = "drift ~ dunif(0.1, 0.3); rho ~ dunif(0.6, 0.9); s ~ dunif(0.2, 0.5); e ~ dunif(0.1, 0.4)"
NORMAL_ERRORS = "y[t] ~ dnorm(x[t], pow(e, -2))"

# Each of these writes the model x[t] = drift + rho x[t - 1] + noise, with x[1] ~ N(1, 1).
SPELLINGS = {
    "states": ("x[1] ~ dnorm(1, 1)", "x[t] ~ dnorm(drift + rho * x[t - 1], pow(s, -2))", NORMAL_ERRORS),
    "increments": (
        "x[1] ~ dnorm(1, 1)",
        "r[t] ~ dnorm(drift, 1 / (s * s)); x[t] <- rho * x[t - 1] + r[t]",
        NORMAL_ERRORS,
    ),
    "standard innovations": (
        "r[1] ~ dnorm(0, 1); x[1] <- 1 + r[1]",
        "r[t] ~ dnorm(0, 1); x[t] <- drift - s * r[t] + x[t - 1] / (1 / rho)",
        NORMAL_ERRORS,
    ),
    "log-normal": (
        "N[1] ~ dlnorm(1, 1)",
        "N[t] ~ dlnorm(drift + rho * log(N[t - 1]), pow(s, -2))",
        "x[t] <- log(N[t]); y[t] ~ dnorm(log(2 * N[t]) - log(2), pow(e, -2))",
    ),
    "errors in two stages": (
        "x[1] ~ dnorm(1, 1)",
        "x[t] ~ dnorm(drift + rho * x[t - 1], pow(s, -2))",
        "u[t] ~ dnorm(2 * x[t], pow(1.2 * e, -2)); y[t] ~ dnorm(u[t] / 2, pow(0.8 * e, -2))",
    ),
}


def code(spelling, priors=PRIORS):
    first, later, errors = SPELLINGS[spelling]
    return f"model {{ {priors}\n {first}\n for (t in 2:{YEARS}) {{ {later} }}\n for (t in 1:{YEARS}) {{ {errors} }} }}"


def exact(drift, rho, s, e):
    """The log-likelihood, and the mean and covariance of the states given the data."""
    lag = np.subtract.outer(np.arange(YEARS), np.arange(YEARS))
    response = np.where(lag >= 0, rho ** np.abs(lag), 0)
    mean = response @ np.append(1, np.full(YEARS - 1, drift))
    covariance = response * np.append(1, np.full(YEARS - 1, s**2)) @ response.T
    of_data = covariance[np.ix_(SEEN, SEEN)] + e**2 * np.eye(SEEN.sum())
    gain = covariance[:, SEEN] @ np.linalg.inv(of_data)
    log_likelihood = stats.multivariate_normal.logpdf(Y[SEEN], mean[SEEN], of_data)
    return log_likelihood, mean + gain @ (Y - mean)[SEEN], covariance - gain @ covariance[SEEN]


def fit(text, data, monitor, draws=5):
    return cr.sample(cr.BUGS(text), data, monitor=monitor, chains=1, burnin=50, draws=draws, seed=1, progress=False)


def is_filtered(run):
    return any("by a Kalman" in line for line in run.program.declaration["updates"])


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_likelihood_is_exact(spelling):
    run = fit(code(spelling), {"y": Y}, "drift,rho,s,e")
    assert is_filtered(run) and run.program.size == 4
    for draw in range(5):
        wanted = exact(*(float(run[name][0, draw]) for name in ("drift", "rho", "s", "e")))[0]
        assert -run["deviance"][0, draw] / 2 == pytest.approx(wanted, abs=1e-9)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_states_are_drawn_jointly(spelling):
    priors = "drift <- 0.2; rho <- 0.8; s <- 0.3; e ~ dunif(0.25, 0.2500001)"
    states = fit(code(spelling, priors), {"y": Y}, "x", DRAWS)["x"][0]
    _, mean, covariance = exact(0.2, 0.8, 0.3, 0.25)
    standard = np.linalg.solve(np.linalg.cholesky(covariance), (states - mean).T)
    assert np.abs(standard.mean(axis=1)).max() < 4 / np.sqrt(DRAWS)
    assert np.abs(np.cov(standard) - np.eye(YEARS)).max() < 4 * np.sqrt(2 / DRAWS)


def test_the_increments_belong_to_the_drawn_states():
    run = fit(code("increments"), {"y": Y}, "x,r,rho")
    x = run["x"][0]
    np.testing.assert_allclose(
        run["r"][0, :, -(YEARS - 1) :], x[:, 1:] - run["rho"][0, :, None] * x[:, :-1], atol=1e-12
    )


def test_an_error_that_is_nearly_zero_loses_no_digits():
    run = fit(code("states", "drift <- 0.2; rho <- 0.8; s <- 0.3; e ~ dunif(1e-9, 2e-9)"), {"y": Y}, "x")
    assert -run["deviance"][0, 0] / 2 == pytest.approx(exact(0.2, 0.8, 0.3, 0)[0], abs=1e-9)


def test_crossed_effects_keep_the_smaller_set():
    text = """model { s ~ dunif(0.5, 2); for (t in 1:12) { year[t] ~ dnorm(0, 1 / s) }
      for (i in 1:30) { site[i] ~ dnorm(1, 2 / s); for (t in 1:12) { y[i, t] ~ dnorm(site[i] + year[t], 4) } } }"""
    y = np.random.default_rng(1).normal(size=(30, 12))
    run = fit(text, {"y": y}, "s,year")
    assert "summed out by a Kalman filter: site (30)" in run.program.declaration["updates"]
    covariance = run["s"][0, 0] / 2 + np.eye(12) / 4
    wanted = stats.multivariate_normal.logpdf(y, 1 + run["year"][0, 0], covariance).sum()
    assert -run["deviance"][0, 0] / 2 == pytest.approx(wanted, abs=1e-8)


@pytest.mark.parametrize(
    "use", ["k ~ dpois(exp(x[9]))", "k ~ dnorm(x[9] * x[9], 1)", "k ~ dnorm(0, exp(x[9]))", "k ~ dnorm(x[9], 1) T(0, )"]
)
def test_states_with_any_other_use_are_sampled(use):
    assert not is_filtered(fit(code("states", f"{PRIORS}; {use}"), {"y": Y, "k": 3}, "s"))


def test_a_negative_precision_is_not_hidden_by_the_sum_of_the_variances():
    text = """model { tau ~ dunif(-50, 1); for (i in 1:8) { x[i] ~ dnorm(0, tau); y[i] ~ dnorm(x[i], 1) } }"""
    run = fit(text, {"y": np.zeros(8)}, "tau", 200)
    assert is_filtered(run) and run["tau"].min() > 0


def test_a_running_product_of_exponentials_is_a_running_sum():
    text = f"""model {{ drift <- 0.2; s ~ dunif(0.2, 0.5); N[1] ~ dlnorm(1, 1)
      for (t in 2:{YEARS}) {{ r[t] ~ dnorm(drift, pow(s, -2)); N[t] <- N[t - 1] * exp(r[t]) }}
      for (t in 1:{YEARS}) {{ count[t] ~ dlnorm(log(N[t]), 16) }} }}"""
    run = fit(text, {"count": np.exp(Y)}, "s")
    wanted = exact(0.2, 1, float(run["s"][0, 0]), 0.25)[0] - np.nansum(Y)
    assert is_filtered(run) and -run["deviance"][0, 0] / 2 == pytest.approx(wanted, abs=1e-9)


def normal_errors(states, y):
    return stats.norm.logpdf(y, states, 4)


def poisson_errors(states, y):
    return stats.poisson.logpmf(y, np.maximum(states, 0))


GROWTH = "growth[t] ~ dnorm(1.05, pow(s, -2)); N[t] <- N[t - 1] * growth[t]"
RICKER = "r[t] ~ dnorm(0, pow(s, -2)); N[t] <- N[t - 1] * exp(0.5 * (1 - N[t - 1] / 30) + r[t])"
NONLINEAR = {
    "running product": (GROWTH, "dnorm(N[t], 1 / 16)", lambda n, noise: n * (1.05 + noise), normal_errors),
    "Ricker": (RICKER, "dpois(N[t])", lambda n, noise: n * np.exp(0.5 * (1 - n / 30) + noise), poisson_errors),
    "truncated states": (
        "N[t] ~ dnorm(1.05 * N[t - 1], pow(s * N[t - 1], -2)) T(0, )",
        "dpois(N[t])",
        lambda n, noise: n * (1.05 + noise),  # The bound is more than four sds away.
        poisson_errors,
    ),
}


@pytest.mark.parametrize("name", NONLINEAR)
def test_guided_states_keep_their_posterior(name):
    """The reference is importance sampling from the prior."""
    later, errors, step, log_error = NONLINEAR[name]
    text = f"""model {{ s ~ dunif(0.02, 0.25); N[1] ~ dunif(10, 30)
      for (t in 2:7) {{ {later} }}\n for (t in 1:7) {{ y[t] ~ {errors} }} }}"""
    y = np.array([18, 25, np.nan, 22, 33, 27, 35])
    run = cr.sample(cr.BUGS(text), {"y": y}, monitor="s,N", chains=2, draws=2000, seed=1, progress=False)
    assert any("approximate Kalman" in line for line in run.updates)

    rng, size = np.random.default_rng(1), 200_000
    s, states = rng.uniform(0.02, 0.25, size), [rng.uniform(10, 30, size)]
    for _ in range(6):
        states.append(step(states[-1], s * rng.normal(size=size)))
    states = np.column_stack(states)
    log_likelihood = np.nansum(log_error(states, y), axis=1)
    weights = np.exp(log_likelihood - log_likelihood.max())
    weights /= weights.sum()
    deviance = np.where(weights > 0, -2 * log_likelihood, 0)
    wanted = {"s": s, "deviance": deviance} | {f"N[{t + 1}]": states[:, t] for t in range(7)}
    summary = run.summary(["s", "N", "deviance"])
    for label, values in wanted.items():
        mean = weights @ values
        error = np.hypot(summary.loc[label, "mcse"], np.sqrt(weights**2 @ (values - mean) ** 2))
        assert abs(summary.loc[label, "mean"] - mean) < 4 * error, label


def test_a_running_sum_crosses_a_long_gap():
    code = """model { x[1] ~ dnorm(0, 1); s ~ dunif(0.5, 0.5000001)
      for (t in 1:29) { r[t] ~ dnorm(drift[t], pow(s, -2)); x[t + 1] <- x[t] + r[t] }
      for (t in 1:30) { y[t] ~ dnorm(x[t], 25) } }"""
    y, drift, years = np.full(30, np.nan), np.linspace(-1, 1, 29), np.arange(30)
    y[:3], y[-3:] = [0, 0.1, 0.3], [5, 5.2, 5.1]
    fit = cr.sample(cr.BUGS(code), {"y": y, "drift": drift}, monitor="x", chains=1, draws=DRAWS, seed=1, progress=False)
    seen, mean, covariance = ~np.isnan(y), np.append(0, drift.cumsum()), 1 + np.minimum(years[:, None], years) / 4
    wanted = mean + covariance[:, seen] @ np.linalg.solve(covariance[seen][:, seen] + np.eye(6) / 25, (y - mean)[seen])
    drawn = fit["x"][0]
    assert (np.abs(drawn.mean(axis=0) - wanted) < 4.5 * drawn.std(axis=0) / np.sqrt(DRAWS)).all()
