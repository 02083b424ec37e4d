"""The likelihood across animals, against enumeration and against the recursions by stratum."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from enumeration import row_likelihoods
from hypothesis import given, settings
from hypothesis import strategies as st
from programs import FORMS, random_program

import gibbscr as cr
from gibbscr.engine import Engine, Likelihood
from gibbscr.engine.latent import spell


def likelihood(program, batched, by_stratum=False):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spell, "FEWEST_STRATA", 0 if batched else 10**9)
        patch.setattr(spell.batches, "HISTORIES_PER_STRATUM", 0 if by_stratum else 10**9)
        return Likelihood(program)


def assert_both_ways_agree(program, theta):
    value, gradient = likelihood(program, False).gradient(theta)
    for by_stratum in (False, True):
        batched = likelihood(program, True, by_stratum)
        assert batched.total(theta) == pytest.approx(value, rel=1e-11)
        np.testing.assert_allclose(batched.gradient(theta)[1], gradient, rtol=1e-8, atol=1e-9)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from(FORMS), st.integers(2, 5), *[st.booleans()] * 3, st.sampled_from([3, 70]))
def test_batches_give_the_sum_over_every_path(seed, form, occasions, trap, recovery, robust, animals):
    program, theta = random_program(seed, form, occasions, trap, recovery, robust, animals)
    expected = np.log(row_likelihoods(program, theta)) @ program.rows.freq
    assert likelihood(program, True).total(theta) == pytest.approx(expected, rel=1e-10)
    assert_both_ways_agree(program, theta)


def histories(rows, occasions, empty=False, **options):
    rng = np.random.default_rng(4)
    y = rng.random((rows, occasions)) < 0.3
    y[np.arange(rows), rng.integers(occasions, size=rows)] |= not empty
    columns = {
        "mass": rng.normal(size=rows),
        "site": rng.choice(list("abcde"), rows),
        "sex": rng.choice(["f", "m"], rows),
    }
    table = pd.DataFrame({"ch": ["".join(map(str, row)) for row in y.astype(int)], **columns})
    return cr.read(table, **options, **({"zeros": "keep"} if empty else {}))


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (cr.CJS(phi="~ time + mass", p="~ time"), {}),
        (cr.CJS(phi="~ mass * sex + (1|site)", p="~ (1|time) + (1|id)"), {"intervals": [1, 2, 0.5, 1, 3]}),
        (cr.CJS(phi="~ mass", p="~ site + mass", link={"phi": "cloglog", "p": "probit"}), {}),
        (
            cr.CJS(phi="probit(phi) ~ mass", p="cloglog(p) ~ mass", fix="p[time=3]=0.9"),
            {"intervals": [1, 2, 0.5, 1, 3]},
        ),
        (cr.CJS(phi="~ mass", p="~ time + mass", fix=["p[time=3]=0.9"]), {}),
        (cr.CJS(phi="~ age + cohort + (1|site:time)", p="~ sex + (1|site)"), {}),
        (cr.JS(phi="~ sex", p="~ (1|id)", augment=40), {}),
        (cr.Occupancy(psi="~ mass + (1 + mass|site)", p="~ time + mass"), {"empty": True}),
    ],
)
@pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")
def test_batches_serve_formulas(model, options):
    program = model.compile(histories(150, 6, **options))
    assert_both_ways_agree(program, np.random.default_rng(1).uniform(-0.8, 0.8, program.size))


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("slope", [0.01, 1, 3, 6])
def test_every_link_is_right_in_its_tails(link, slope):
    data = histories(150, 4, intervals=[1, 2, 0.5])
    program = cr.CJS(phi=f"{link}(phi) ~ mass", p=f"{link}(p) ~ mass").compile(data)
    assert_both_ways_agree(program, np.array([-1, 1, -1, 1]) * slope * (0.3 if link == "cloglog" else 1))


def test_a_history_whose_chance_underflows_falls_back_to_logs():
    program = cr.CJS(phi="~ mass", p="~ mass").compile(histories(60, 40))
    theta = np.full(program.size, -40.0)
    assert np.isfinite(likelihood(program, True).total(theta))
    assert_both_ways_agree(program, theta)


def test_batches_draw_the_occupied_sites():
    data = histories(200, 3, empty=True)
    engine = Engine(cr.Occupancy(psi="~ mass", p="~ mass").compile(data))
    assert engine.model.batches
    draws = engine.chain(np.random.SeedSequence(1), 300, 1).advance(3300)
    program, empty = engine.program, ~engine.program.rows.y.any(axis=1)
    values = np.array([program.cells.at(theta) for theta in draws["theta"]])
    stratum = program.rows.stratum[empty]
    psi = values[:, program.populations.psi[program.strata.population[stratum]]]
    hidden = psi * (1 - values[:, program.strata.p[stratum]]).prod(axis=2)
    chance = hidden / (hidden + 1 - psi)
    z = (draws["occupied"] - (~empty).sum() - chance.sum(axis=1)) / np.sqrt((chance * (1 - chance)).sum(axis=1))
    assert abs(z.mean()) < 4 / np.sqrt(len(z))
    assert z.std() == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("size", [250, 299, 320, 900])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_shift_and_a_base_that_cancel_may_be_too_large_for_their_exponentials(size, sign):
    program = cr.CJS(phi="~ mass", p="~ mass").compile(histories(80, 4))
    is_slope = ~np.isin(program.cells.weight, (0, 1))
    weight = np.where(is_slope, 1 + program.cells.weight / size, program.cells.weight)
    program = replace(program, cells=replace(program.cells, weight=weight))
    theta = sign * size * np.array([1.0, -1, 1, -1])
    assert likelihood(program, True).total(theta) > -1000  # the predictors are moderate
    assert_both_ways_agree(program, theta)


def test_the_product_of_many_histories_does_not_underflow():
    program = cr.CJS(phi="~ mass", p="~ time + mass").compile(histories(3000, 12))
    theta = np.full(program.size, -2.0)
    batched = likelihood(program, True)
    assert batched.total(theta) / 32 < np.log(1e-308)
    assert batched.total(theta) == pytest.approx(batched.rows(theta) @ program.rows.freq, rel=1e-13)


@pytest.mark.parametrize("size", [0.8, 30])
def test_the_visits_of_a_group_are_one_step(size):
    program = cr.Occupancy(psi="~ mass", p="~ sex").compile(histories(300, 5, empty=True))
    steps = Engine(program).model.batches.steps
    assert np.count_nonzero(steps["trials"] == 5) == len(steps) // 2
    assert_both_ways_agree(program, np.random.default_rng(1).uniform(-size, size, program.size))
