"""Priors in every spelling, links, offsets and correlations, each against SciPy or a calculation by hand."""

import numpy as np
import pytest
from calibration import mean_and_error, run
from hypothesis import given, settings
from hypothesis import strategies as st
from model_cases import study
from scipy import optimize, stats

import gibbscr as cr
from gibbscr.engine.outputs import evaluate
from gibbscr.formulas.distributions import read_distribution
from gibbscr.pointwise.draws import prior
from gibbscr.program.checks import check

DATA = study()
HISTORIES = {"100": 17, "110": 6, "101": 4, "111": 5, "010": 9, "011": 6}
SMALL = cr.read(np.array([list(map(int, history)) for history, count in HISTORIES.items() for _ in range(count)]))
INVERSE = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l}


def draws_of(program, name, count=4000):
    output = next(own for own in program.outputs if own.name == name)
    theta = prior(program, count, np.random.default_rng(1))
    return evaluate(output, theta, np.searchsorted(program.stored, np.arange(program.size))).reshape(count, -1)


def log_likelihood(phi, p):
    seen = phi * p
    chances = {"100": 1 - seen - phi * (1 - p) * seen, "110": seen * (1 - seen), "101": phi * (1 - p) * seen}
    chances |= {"111": seen**2, "010": 1 - seen, "011": seen}
    with np.errstate(divide="ignore"):
        return sum(count * np.log(np.maximum(chances[history], 0)) for history, count in HISTORIES.items())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sd=half-cauchy(2.5)", stats.halfcauchy(0, 2.5)),
        ("sd=cauchy(0, 2.5)", stats.halfcauchy(0, 2.5)),
        ("sd=HalfCauchy(0, 2.5)", stats.halfcauchy(0, 2.5)),
        ("sd ~ dt(0, pow(2.5, -2), 1) T(0,)", stats.halfcauchy(0, 2.5)),
        ("sd=exponential(3)", stats.expon(scale=1 / 3)),
        ("sd=dexp(1/4)", stats.expon(scale=4)),
        ("sd=dnorm(0, 4) I(0,)", stats.halfnorm(0, 0.5)),
        ("sd=dnorm(1, 4) T(0.5, 2)", stats.truncnorm(-1, 2, 1, 0.5)),
        ("sd=gamma(2, scale=3)", stats.gamma(2, scale=3)),
        ("sd=dlnorm(1, 4)", stats.lognorm(0.5, scale=np.e)),
        ("tau.phi.species.mass=dgamma(3, 2)", stats.invweibull),
    ],
)
def test_a_prior_on_an_sd_is_in_the_covariates_units(text, expected):
    sd = draws_of(cr.CJS(phi="~ (0 + mass|species)", priors=text).compile(DATA), "sd.phi.species.mass")[:, 0]
    found, cdf = (sd**-2, stats.gamma(3, scale=0.5).cdf) if text.startswith("tau") else (sd, expected.cdf)
    assert stats.kstest(found, cdf).pvalue > 1e-3 > stats.kstest(1.2 * found, cdf).pvalue


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("student-t(3, 1, 2)", stats.t(3, 1, 2)),
        ("dt(1, 0.25, 3)", stats.t(3, 1, 2)),
        ("t(df=3, location=1, scale=2)", stats.t(3, 1, 2)),
        ("dlogis(1, 4)", stats.logistic(1, 0.25)),
        ("ddexp(-1, 2)", stats.laplace(-1, 0.5)),
        ("dunif(-1, 3)", stats.uniform(-1, 4)),
        ("normal(0, sd=2, autoscale=TRUE)", None),
    ],
)
def test_a_prior_on_a_slope(text, expected):
    slope = draws_of(cr.CJS(phi="~ rain", priors={"beta.phi[slopes]": text}).compile(DATA), "beta.phi")[:, 1]
    rain = DATA.time_covariates["rain"].to_numpy()[:12]  # the last occasion starts no interval
    assert stats.kstest(slope, (expected or stats.norm(0, 2 / rain.std(ddof=1))).cdf).pvalue > 1e-3


@given(
    st.sampled_from(["dt", "dnorm", "dgamma", "half-t", "cauchy", "dunif", "lkj", "dbeta", "dlnorm", "dexp"]),
    st.lists(
        st.sampled_from(["0", "1", "2.5", "-1", "1/0", "Inf", "1e400", "sd=2", "pow(0,-1)", "x", "'a'"]), max_size=3
    ),
    st.sampled_from(["", " T(0,)", " T(,)", " I(-1, 1)", " T(0.2, 0.4)", " T(x,)", " T(2, 1)"]),
    st.sampled_from(["sd", "tau", "var", "cor", "phi", "beta.phi[rain]"]),
)
@settings(max_examples=120, deadline=None)
def test_any_prior_is_refused_or_gives_a_sound_program(name, arguments, cut, target):
    text = f"{name}({', '.join(arguments)}){cut}"
    try:
        program = cr.CJS(phi="~ rain + (1 + rain|sex)", priors={target: text}).compile(DATA)
    except cr.ModelError as error:
        assert "damaged" not in str(error)
        return
    check(program)
    # What a fit prints can be given again.
    assert str(read_distribution(str(read_distribution(text)))) == str(read_distribution(text))


@pytest.mark.parametrize(("size", "eta"), [(2, 3), (3, 1), (5, 2)])
def test_every_correlation_has_the_lkj_margin_and_is_that_of_the_effects(size, eta):
    slopes = "".join(f" + {name}" for name in ("rain", "food", "mass", "fat")[: size - 1])
    priors = [f"cor=lkj({eta})", "sd=uniform(1, 1.0001)"]
    program = cr.CJS(phi=f"~ (1{slopes}|sex)", priors=priors).compile(DATA)
    found, shape = draws_of(program, "cor.phi.sex", 6000), eta - 1 + size / 2
    effects = [draws_of(program, own.name, 6000)[:, 0] for own in program.outputs if own.kind == "effect"]
    for rho, j, k in zip(found.T, *np.triu_indices(size, 1), strict=True):
        assert stats.kstest(rho, stats.beta(shape, shape, -1, 2).cdf).pvalue > 1e-4
        assert stats.kstest((effects[k] - rho * effects[j]) / np.sqrt(1 - rho**2), "norm").pvalue > 1e-4


def test_correlations_are_labelled_by_their_pairs():
    program = cr.CJS(phi="~ (1 + rain|c|gr(species, by=group))", p="~ (1|c|gr(species, by=group))").compile(DATA)
    output = next(own for own in program.outputs if own.function == "correlation")
    assert (output.name, output.coords[0]) == ("cor.phi.p.species", ("diver", "flier"))
    assert output.coords[1] == ("phi~phi.rain", "phi~p", "phi.rain~p")
    with pytest.raises(cr.ModelError, match="lkj"):
        cr.CJS(phi="~ (1 + rain + food|sex)", priors="cor=uniform(0, 1)").compile(DATA)


@pytest.mark.parametrize("moves", ["gibbs", "hamiltonian"])
@pytest.mark.parametrize("link", ["probit", "cloglog"])
def test_a_link_against_quadrature(link, moves):
    """The prior of phi is on the scale of the link, and that of p on the probability."""
    model = cr.CJS(phi=f"{link}(phi) ~ 1", p=f"{link} ~ 1", priors=[f"{link}(phi)=normal(1, sd=0.4)", "p=beta(4, 2)"])
    draws = run(model.compile(SMALL), 1, 12_000, moves=moves)
    eta, p = np.meshgrid(np.linspace(-2, 4, 500), np.linspace(0.001, 0.999, 500))

    def distance(name):
        phi = INVERSE[name].cdf(eta)
        mass = np.exp(log_likelihood(phi, p)) * stats.norm.pdf(eta, 1, 0.4) * stats.beta.pdf(p, 4, 2)
        pairs = ((np.average(phi, weights=mass), draws["phi"]), (np.average(p, weights=mass), draws["p"]))
        return max(abs(mean - exact) / error for exact, own in pairs for mean, error in [mean_and_error(own)])

    assert distance(link) < 4 < distance("logit")


@pytest.mark.parametrize("link", ["probit", "cloglog"])
def test_maximum_likelihood_follows_the_link(link):
    plain = cr.mle(cr.CJS(phi="~ sex"), DATA).estimates
    linked = cr.mle(cr.CJS(phi=f"{link}(phi) ~ sex", p=f"{link}(p) ~ 1"), DATA).estimates
    assert np.allclose(linked[["estimate", "se"]], plain[["estimate", "se"]], atol=2e-4)


@pytest.mark.parametrize("link", INVERSE)
def test_an_offset_is_added_on_the_scale_of_the_link(link):
    fit = cr.mle(cr.CJS(p=f"{link}(p) ~ offset(0 * Time + 0.7) + Time - Time"), SMALL)
    best = optimize.minimize(lambda x: -log_likelihood(*x), [0.5, 0.5], bounds=[(0.01, 0.99)] * 2).x
    assert fit.estimates.loc["p[2]", "estimate"] == pytest.approx(best[1], abs=1e-3)
    assert INVERSE[link].cdf(fit.theta[1] + 0.7) == pytest.approx(best[1], abs=1e-3)


def test_predictions_follow_the_link_and_the_offset():
    model = cr.CJS(phi="cloglog(phi) ~ mass + offset(log(fat))")
    fit = cr.sample(model, DATA, chains=2, draws=50, burnin=50, seed=1, progress=False)
    beta = fit["beta.phi"].reshape(-1, 2)
    expected = 1 - np.exp(-4 * np.exp(beta[:, 0] + 85 * beta[:, 1]))
    assert fit.predict("phi", mass=85, fat=4)["mean"][0] == pytest.approx(expected.mean())


@pytest.mark.parametrize(
    "formula",
    [
        "~ at(time, " + ",".join(["1:10000"] * 2000) + ")",
        "~ I(Time %in% c(" + ",".join(["1:10000"] * 2000) + "))",
        "~ I(Time %in% 1:1e15)",
    ],
)
def test_long_lists_are_refused_before_they_are_made(formula):
    import tracemalloc

    tracemalloc.start()
    with pytest.raises(cr.ModelError, match=r"more than 10,001 values|should be a number"):
        cr.CJS(phi=formula)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6
