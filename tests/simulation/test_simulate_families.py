"""Every family's simulated histories against its likelihood, which shares no code with the simulation."""

import numpy as np
import pandas as pd
import pytest
from family_cases import FAMILIES, simulated
from scipy import stats

import gibbscr as cr
from gibbscr.pointwise.marginal import pointwise
from gibbscr.simulation.solving import equations_of, solve
from gibbscr.simulation.truth import variables_of
from gibbscr.simulation.values import read_values


def true_theta(program, values):
    """With psi at any value, since the probabilities of an augmented model are conditional on capture."""
    given = {key: own for key, own in values.items() if key != "b"}
    given = read_values(given, program, variables_of(program))
    theta = solve(program, equations_of(program, given), given, np.random.default_rng(0))[0]
    if "b" in values:
        b = np.array(values["b"])
        theta[["nu" in label for label in program.parameters.labels]] = stats.logistic.ppf(b / b[::-1].cumsum()[::-1])[
            :-1
        ]
    return theta


def worst_p_value(model, data, values, shift=0.0):
    """Of the count of each history, among the animals that are alike in what the likelihood takes as given."""
    program = model.compile(data)
    marginal = pointwise(program, np.arange(len(data.y)))
    chance = np.exp(next(marginal.pieces(true_theta(program, values)[None] + shift))[1][0])[marginal.history]
    given = data.covariates.assign(first=data.first * program.traits.from_first_capture)
    if data.state is not None and data.unknown is None:
        given["state"] = data.state[np.arange(len(data.y)), data.first]
    parts = (data.visit_y, data.state, data.recovered)
    history = np.unique(np.column_stack([own for own in parts if own is not None]), axis=0, return_inverse=True)[1]
    table = pd.DataFrame({"kind": given.groupby(list(given), observed=True).ngroup(), "history": history, "p": chance})
    table = table.groupby(["kind", "history"])["p"].agg(["first", "size"])
    total = table.groupby("kind").transform("sum")
    assert total["first"].between(0.98, 1 + 1e-9).all()
    counts = stats.binom(total["size"], table["first"].clip(upper=1))
    return min(counts.cdf(table["size"]).min(), counts.sf(table["size"] - 1).min()) * 2 * len(table)


@pytest.mark.parametrize("case", FAMILIES)
def test_histories_have_the_chances_of_the_likelihood(case):
    model, values, _ = FAMILIES[case]
    data = simulated(case, 10_000).data
    assert worst_p_value(model, data, values) > 1e-3
    if case == "multistate":
        assert worst_p_value(model, data, values, shift=0.2) < 1e-6


@pytest.mark.parametrize("case", ["huggins", "pradel"])
def test_a_copy_of_a_study_is_conditional_on_capture(case):
    model, values, _ = FAMILIES[case]
    like = simulated(case, 5000).data
    data = cr.simulate(model, values=values, like=like, seed=2).data
    assert data.animals == like.animals
    assert worst_p_value(model, data, values) > 1e-3


def test_the_true_counts_are_those_of_the_states():
    made = simulated("js mixture", 300)
    assert made.truth["Nsuper"] == 300 == len(made.z)
    np.testing.assert_array_equal(made.truth["N"], made.z.sum(axis=0))
    made = simulated("dynamic occupancy", 200)
    np.testing.assert_array_equal(made.truth["occupied"], (made.states == "occupied").sum(axis=0))
    np.testing.assert_allclose(made.truth["occupancy"], 0.6)  # 0.3 / (0.3 + 0.2) is the equilibrium
    assert simulated("huggins", 50).truth["N"] == 150


def test_the_true_size_in_a_robust_design_is_what_the_captures_estimate():
    made = simulated("robust", 9000)
    caught, star = (made.data.y > 0).sum(axis=0), 1 - 0.5**2
    assert (np.abs(caught - made.truth["N"] * star) < 4 * np.sqrt(made.truth["N"] * star * (1 - star))).all()


def test_no_animal_is_marked_or_seen_in_an_unobservable_state():
    made = simulated("unobservable", 300)
    assert set(np.unique(made.data.state)) == {0, 1, 2} and (made.states == "C").any()
    seen = made.data.state > 0
    assert (np.array(made.data.states)[made.data.state[seen] - 1] == made.states[seen]).all()


def test_animals_can_be_given_by_their_first_state():
    data = simulated("multistate", {"A": 30, "B": 12}).data
    assert np.bincount(data.state[np.arange(42), data.first]).tolist() == [0, 30, 12]


def test_a_loss_censors_a_known_fate():
    data = simulated("known fate", 4000, loss=0.25).data
    survivors = (data.y[:, 0] > 0) & (data.recovered != 0)
    assert not data.lost.any()
    assert stats.binomtest(int((data.y[survivors, 1] == 0).sum()), int(survivors.sum()), 0.25).pvalue > 1e-3
    assert stats.binomtest(int((data.recovered == 0).sum()), 4000, 0.1).pvalue > 1e-3


@pytest.mark.parametrize(
    ("case", "values", "message"),
    [
        ("multistate", {"phi": 0.7, "p": 0.5}, r"do not settle move. Still open: move\[A,A\]"),
        ("multistate", {"phi": 0.7, "p": 0.5, "move": [[0.5, 0.2], [0.1, 0.9]]}, "Shares add up to 1"),
        ("closed mixture", {"p": [0.6, 0.2], "pi": 0.5}, "rising order"),
        ("pradel", {"phi": 0.7, "p": 0.5, "recruitment": -1}, "not be negative"),
        ("pradel", {"phi": 0.7, "p": 0.5, "lambda": 1.1}, "follows from the others"),
    ],
)
def test_values_that_cannot_be_met_are_refused(case, values, message):
    model, _, layout = FAMILIES[case]
    with pytest.raises(cr.ModelError, match=message):
        cr.simulate(model, values=values, animals=20, **layout)
