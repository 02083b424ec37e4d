"""Ridges are found in circuits as they are in spells, and the moves along them are exact."""

import numpy as np
import pytest
from circuits import assert_mean

import gibbscr as cr
from gibbscr.engine import Engine
from gibbscr.engine.updates.rules import RULES
from gibbscr.engine.updates.univariate import Univariate, moves_of_one_logit
from gibbscr.program.ridges import Flatness, named_ridges

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")

HISTORIES = {"100": 70, "110": 30, "101": 12, "111": 18}
Y = np.array([list(map(int, history)) for history, count in HISTORIES.items() for _ in range(count)])
STATES = """for (i in 1:130) { z[i, 1] <- 1
    for (t in 2:3) { z[i, t] ~ dbern(z[i, t - 1] * phi[t - 1])  y[i, t] ~ dbern(z[i, t] * p[t - 1]) } }"""
CELLS = """cell[2] <- phi[1] * p[1] * (1 - phi[2] * p[2])  cell[3] <- phi[1] * (1 - p[1]) * phi[2] * p[2]
    cell[4] <- phi[1] * p[1] * phi[2] * p[2]  cell[1] <- 1 - sum(cell[2:4])  n[1:4] ~ dmulti(cell[], 130)"""
BY_TIME = "for (t in 1:2) { phi[t] ~ dunif(0, 1)  p[t] ~ dunif(0, 1) }"
LIKELIHOODS = {"states": (STATES, {"y": Y}), "multinomial": (CELLS, {"n": list(HISTORIES.values())})}


def fit_of(priors, likelihood, draws=1):
    code, data = LIKELIHOODS[likelihood]
    model = cr.BUGS(f"model {{ {priors}\n{code} }}")
    return cr.sample(model, data, draws=draws, burnin=min(draws, 500), chains=1, seed=1, progress=False)


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_bugs_code_gets_the_moves_and_the_warning_of_its_ridge(likelihood):
    fit = fit_of(BY_TIME, likelihood, draws=8000)
    engine = Engine(fit.program)
    (ridge,) = engine.model.ridges
    assert sorted(map(fit.program.name_of, ridge.parameters)) == ["logit(p[2])", "logit(phi[2])"]
    assert len(engine.plan.coordinates.classes.logits) == 2
    assert any("cannot separate" in text and "phi[2]" in text for text in fit.warnings)

    axis = (np.arange(60) + 0.5) / 60
    phi1, p1, late = np.meshgrid(axis, axis, axis, indexing="ij")
    cells = [phi1 * p1 * (1 - late), phi1 * (1 - p1) * late, phi1 * p1 * late]
    counts = np.array(list(HISTORIES.values()))
    log_likelihood = np.tensordot(counts, np.log([1 - sum(cells), *cells]), 1)
    # A product of two uniforms has the density -log(x), and given it, either has the mean (1 - x) / -log(x).
    weights = np.exp(log_likelihood - log_likelihood.max()) * -np.log(late)
    for name in ("phi", "p"):
        assert_mean(fit[name][0, :, 1], np.average((1 - late) / -np.log(late), weights=weights))


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
@pytest.mark.parametrize(
    "priors",
    [
        "q ~ dunif(0, 1)  for (t in 1:2) { phi[t] ~ dunif(0, 1)  p[t] <- q }",
        "s ~ dunif(0, 1)  for (t in 1:2) { phi[t] <- s  p[t] ~ dunif(0, 1) }",
        BY_TIME + "  tagged ~ dbin(p[2], 10)",
    ],
)
def test_there_is_no_ridge_where_the_data_separate_the_two(priors, likelihood, monkeypatch):
    if "tagged" in priors:
        code, data = LIKELIHOODS[likelihood]
        monkeypatch.setitem(LIKELIHOODS, likelihood, (code, data | {"tagged": 7}))
    fit = fit_of(priors, likelihood)
    assert all(ridge.flatness == Flatness.NEAR for ridge in Engine(fit.program).model.ridges)
    assert not any("cannot separate" in text for text in fit.warnings)


def test_a_random_effect_can_be_the_survival_of_a_ridge():
    program = cr.CJS(phi="~ (1|time)", p="~ time").compile(cr.simulate("dippers", seed=1).data)
    (ridge,) = Engine(program).model.ridges
    assert [program.parameters.labels[j] for j in ridge.parameters] == ["effect.phi.time[6]", "beta.p[time=7]"]


def found_in(program):
    ridges = Engine(program).model.ridges
    return {
        tuple(" ".join(map(program.name_of, factor)) for factor in ridge.factors): ridge.flatness for ridge in ridges
    }


JOLLY_SEBER = """model {{ for (t in 1:3) {{ phi[t] ~ dunif(0, 1)  p[t + 1] ~ dunif(0, 1) }}  {first}  {entry}
    for (i in 1:150) {{ z[i, 1] ~ dbern(gamma[1])  out[i, 1] <- 1 - z[i, 1]
        for (t in 2:4) {{
            z[i, t] ~ dbern(z[i, t - 1] * phi[t - 1] + out[i, t - 1] * gamma[t])
            out[i, t] <- out[i, t - 1] * (1 - z[i, t]) }}
        for (t in 1:4) {{ y[i, t] ~ dbern(w[i] * z[i, t] * p[t]) }} }} }}"""
BY_GAMMA = "for (t in 1:4) { gamma[t] ~ dunif(0, 1) }  for (i in 1:150) { w[i] <- 1 }"
BY_SHARES = """for (t in 1:4) { b[t] ~ dgamma(1, 1)  gamma[t] <- b[t] / sum(b[t:4]) }
    psi ~ dunif(0, 1)  for (i in 1:150) { w[i] ~ dbern(psi) }"""
ALL_HISTORIES = (np.random.default_rng(1).random((150, 4)) < 0.4).astype(int)
WITH_SHARES = [("logit(phi[3])", "logit(p[4])"), ("logit(b[1]'s share)", "logit(psi)")]
LAST_THREE = {("logit(phi[3]) logit(gamma[4])", "logit(p[4])"): Flatness.CLOSED}


@pytest.mark.parametrize(
    ("first", "entry", "expected"),
    [
        ("p[1] <- 0.5", BY_GAMMA, LAST_THREE),
        ("p[1] ~ dunif(0, 1)", BY_GAMMA, LAST_THREE | {("logit(p[1])", "logit(gamma[1])"): Flatness.OPEN}),
        ("p[1] <- 0.5", BY_SHARES, dict.fromkeys(WITH_SHARES, Flatness.OPEN)),
    ],
)
def test_jolly_seber_in_bugs_code_has_its_ridges(first, entry, expected):
    program = cr.BUGS(JOLLY_SEBER.format(first=first, entry=entry)).compile({"y": ALL_HISTORIES})
    assert found_in(program) == expected
    assert "cannot separate" in (warning := Engine(program).warnings()[0]) and "phi[3]" in warning


@pytest.mark.parametrize(
    ("model", "output", "factors"),
    [
        (cr.CJS(phi="~ time", p="~ time"), "phi.p.last", ("beta.phi[time=3]", "beta.p[time=4]")),
        (cr.JS(phi="~ time", p="~ time", augment=200), "phi.p.last", ("beta.phi[time=3]", "beta.p[time=4]")),
        (cr.JS(p="~ time", entry_form="gamma", augment=200), "gamma.p.first", ("beta.p[time=1]", "logit.gamma[1]")),
        (cr.CJS(phi="~ time", fix="p[time=3]=0"), "phi.across.3", ("beta.phi[time=2]", "beta.phi[time=3]")),
    ],
)
def test_the_search_finds_the_products_that_the_families_report(model, output, factors):
    y = ALL_HISTORIES * [1, 1, output != "phi.across.3", 1]
    program = model.compile(cr.read(["".join(map(str, row)) for row in y if row.any()]))
    assert output in [product.name for product in named_ridges(program)]
    assert found_in(program)[factors] != Flatness.NEAR


def test_an_m_array_with_constant_capture_has_no_ridge():
    """Its rows are fewer than its parameters, but their cells are not."""
    code = """model { p ~ dunif(0, 1)  for (r in 1:3) { phi[r] ~ dunif(0, 1)
        for (c in 1:(r - 1)) { cell[r, c] <- 0 }
        for (c in r:3) { cell[r, c] <- prod(phi[r:c]) * pow(1 - p, c - r) * p }
        cell[r, 4] <- 1 - sum(cell[r, 1:3])  m[r, 1:4] ~ dmulti(cell[r, ], 40) } }"""
    assert found_in(cr.BUGS(code).compile({"m": [[9, 4, 1, 26], [0, 12, 3, 25], [0, 0, 11, 29]]})) == {}


@pytest.mark.parametrize(
    ("likelihood", "factors"),
    [
        ("y[1] ~ dbin(a * b * c, 40)  y[2] ~ dbin(a * b * c, 40)", ("logit(a)", "logit(b)", "logit(c)")),
        ("y[1] ~ dbin(a * c, 40)  y[2] ~ dbin(b * c, 40)", ("logit(a) logit(b)", "logit(c)")),
    ],
)
def test_moves_along_a_ridge_of_three_agree_with_quadrature(likelihood, factors):
    code = f"model {{ a ~ dbeta(2, 1)  b ~ dunif(0, 1)  c ~ dbeta(1, 2)  {likelihood} }}"
    program = cr.BUGS(code).compile({"y": [10, 6]})
    assert found_in(program) == {factors: Flatness.CLOSED}
    # Without the Hamiltonian move, nothing else could hide a fault in these.
    engine = Engine(program, rules=[RULES[0], moves_of_one_logit])
    assert len(engine.plan.find(Univariate)[0].targets) == 3
    draws = engine.chain(np.random.SeedSequence(1), 0, 1).advance(20_000)

    axis = (np.arange(100) + 0.5) / 100
    grid = a, b, c = np.meshgrid(axis, axis, axis, indexing="ij")
    first, second = (a * b * c, a * b * c) if len(factors) == 3 else (a * c, b * c)
    weights = a * (1 - c) * first**10 * (1 - first) ** 30 * second**6 * (1 - second) ** 34
    for name, values in zip("abc", grid, strict=True):
        assert_mean(draws[name], np.average(values, weights=weights))
