"""`explain` against sums done by hand, and against its own formulas."""

import itertools
import json
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gibbscr as cr
from gibbscr.cli import main

CHANCE = st.sampled_from([0.0, 1.0]) | st.floats(0.01, 0.99)


def evaluate(formula, values):
    """A product of factors such as `phi[2]` and `(1-p)`."""
    product = 1.0
    for factor in formula.split() if formula != "1" else ():
        fails, name, t = re.fullmatch(r"(\(1-)?([a-z]+)(?:\[(\d+)\])?\)?", factor).groups()
        value = values[name][int(t) - 1] if t else np.ravel(values[name])[0]
        product *= 1 - value if fails else value
    return product


@st.composite
def cases(draw):
    history = draw(st.text("01", min_size=2, max_size=6))
    count = len(history)

    def chances(size):
        return draw(CHANCE | st.lists(CHANCE, min_size=size, max_size=size))

    values = {"phi": chances(count - 1), "p": chances(count)}
    form = draw(st.sampled_from(["gamma", "psi", *["cjs"] * ("1" in history)]))
    if form == "gamma":
        values["gamma"] = chances(count)
    elif form == "psi":
        shares = np.array(draw(st.lists(st.integers(0, 3), min_size=count, max_size=count).filter(any)))
        values |= {"psi": draw(CHANCE), "b": shares / shares.sum()}
    return history, values, "1" in history and draw(st.booleans())


def test_a_history_worked_by_hand():
    found = cr.explain("10110", phi=0.8, p=0.5)
    assert found.probability == pytest.approx(0.8 * 0.5 * 0.8 * 0.5 * 0.8 * 0.5 * (0.2 + 0.8 * 0.5))
    assert found.paths["z"].tolist() == ["11110", "11111"]
    assert found.paths["formula"][0] == "phi (1-p) phi p phi p (1-phi)"
    assert found.chi == pytest.approx([0.3504, 0.376, 0.44, 0.6, 1])
    assert found.alive == pytest.approx([1, 1, 1, 1, 2 / 3])


def test_an_empty_history_may_be_no_animal():
    found = cr.explain("00", phi=0.8, p=0.5, psi=0.6, b=[0.75, 0.25])
    joint = {"00": 0.4, "10": 0.45 * 0.5 * 0.2, "11": 0.45 * 0.5 * 0.8 * 0.5, "01": 0.15 * 0.5}
    total = sum(joint.values())
    assert dict(zip(found.paths["z"], found.paths["probability"], strict=True)) == pytest.approx(joint)
    assert (found.probability, found.real) == pytest.approx((total, 1 - 0.4 / total))
    assert "no animal at all" in str(found)


@settings(max_examples=40)
@given(cases())
def test_formulas_numbers_and_recursions_agree(case):
    history, values, lost = case
    found = cr.explain(history, **values, lost=lost)
    paths, count = found.paths, len(history)
    assert [evaluate(formula, values) for formula in paths["formula"]] == pytest.approx(paths["probability"].tolist())
    assert paths["probability"].sum() == pytest.approx(found.probability)

    cjs, first, last = values.keys() == {"phi", "p"}, history.find("1"), history.rfind("1")
    allowed = {
        z
        for z in map("".join, itertools.product("01", repeat=count))
        if re.fullmatch("0*1*0*", z) and all(state >= mark for state, mark in zip(z, history, strict=True))
        if (not cjs or z.find("1") == first) and (not lost or z.rfind("1") == last)
    }
    assert sorted(paths["z"]) == sorted(allowed)

    phi, p = np.broadcast_to(values["phi"], count - 1), np.broadcast_to(values["p"], count)
    assert found.chi == pytest.approx([*(1 - phi + phi * (1 - p[1:]) * found.chi[1:]), 1])
    if found.probability:
        alive = paths["probability"] @ np.array([list(map(int, z)) for z in paths["z"]]) / found.probability
        alive[: first * cjs] = np.nan
        assert found.alive == pytest.approx(alive, nan_ok=True)
    else:
        assert np.isnan(found.alive).all() and "impossible" in str(found)
    assert "nan" not in str(found)


@pytest.mark.parametrize("entry", [{}, {"gamma": [0.3, 0, 0.6, 0.2]}, {"psi": 0.7, "b": [0.5, 0.2, 0.3, 0]}])
def test_all_histories_sum_to_one(entry):
    histories = ["".join(marks) for marks in itertools.product("01", repeat=4) if entry or marks[0] == "1"]
    chances = [cr.explain(own, phi=[0.9, 1, 0.4], p=[0.2, 0.5, 0, 0.7], **entry).probability for own in histories]
    assert sum(chances) == pytest.approx(1)


def test_cjs_capture_may_leave_out_the_first_occasion():
    short, full = (cr.explain([1, 0, 1], phi=0.9, p=p).probability for p in ([0.2, 0.7], [0.99, 0.2, 0.7]))
    assert short == full == pytest.approx(0.9 * 0.8 * 0.9 * 0.7)


def test_a_probability_too_small_for_a_float_still_has_its_paths():
    found = cr.explain("1" * 99 + "0", phi=0.5, p=1e-5)
    assert found.probability == 0
    assert found.alive[-1] == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize(
    ("history", "options", "message"),
    [
        ("1021", {}, "'2' on occasion 3"),
        ("1.1", {}, "not sampled"),
        ("1", {}, "from 2 to 100"),
        ("1" * 101, {}, "from 2 to 100"),
        (101, {}, "text such as"),
        ("000", {}, "give gamma"),
        ("000", {"gamma": 0.5, "lost": True}, "never caught"),
        ("101", {"phi": 1.2}, "from 0 to 1"),
        ("101", {"p": math.nan}, "from 0 to 1"),
        ("101", {"phi": [0.5] * 3}, "one for each interval"),
        ("101", {"phi": []}, "0 values"),
        ("101", {"phi": "high"}, "a probability or a list"),
        ("101", {"gamma": 0.5, "psi": 0.5}, "only one"),
        ("101", {"b": [0.5, 0.5, 0]}, "psi too"),
        ("101", {"psi": 0.5, "b": [0.5, 0.4, 0]}, "sum to 1"),
    ],
)
def test_bad_input_is_named(history, options, message):
    with pytest.raises(cr.GibbscrError, match=message):
        cr.explain(history, **{"phi": 0.8, "p": 0.5, **options})


def test_the_command(capsys):
    def output(words):
        assert main(["explain", *words.split()]) == 0
        return capsys.readouterr().out

    assert json.loads(output("10110 --phi 0.8 --p 0.5 --json"))["probability"] == pytest.approx(0.0384)
    late = json.loads(output("011 --phi 0.8,2/3 --p 1 --json"))
    assert (late["probability"], late["alive"]) == (pytest.approx(2 / 3), [None, 1, 1])
    assert "P(10110) = phi (1-p) phi p phi p chi[4] = 0.0384" in output("10110 --phi 0.8 --p 0.5")
    assert "P(010) = u[2] p chi[2] = 0.099" in output("010 --phi 0.8 --p 0.5 --gamma 0.3")
    for wrong in ("0.5,", "1/0", "2"):
        assert main(["explain", "101", "--phi", wrong, "--p", "0.5"]) == 2
