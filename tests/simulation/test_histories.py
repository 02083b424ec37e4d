"""Replicate histories against the exact chance of each, from paths listed by brute force."""

from dataclasses import replace
from math import comb

import numpy as np
import pandas as pd
import pytest
from enumeration import paths
from scipy import stats

import gibbscr as cr
from gibbscr.simulation.histories import replicate

EACH = 20_000


def study(histories, **options):
    return cr.read(pd.DataFrame({"ch": histories, "freq": EACH, "x": range(len(histories))}), **options)


CASES = {
    "trap, gaps, intervals": (
        cr.CJS(phi="~ age + x", p="~ trap + Time"),
        study(["1011", "0110", "1.01"], intervals=[0.5, 2, 1]),
    ),
    "recoveries": (cr.CJS(phi="~ time", recovery="~ Time"), study(["101100", "001010"], recovery=True)),
    "robust": (cr.CJS(p="~ trap"), study(["1101001", "0010010"], secondary=[2, 3, 2])),
    "superpopulation": (cr.JS(phi="~ factor(x)", p="~ trap", augment=EACH), study(["101", "011"])),
    "gamma": (cr.JS(entry_form="gamma", augment=EACH), study(["101100"], recovery=True)),
    "modelled entry": (cr.JS(entry="~ Time", augment=EACH), study(["1011"], intervals=[1, 2, 1])),
    "occupancy": (cr.Occupancy(psi="~ x", p="~ Time"), study(["1.1", "000"], zeros="keep")),
}


def worst_p_value(program, theta, drawn):
    """Of the counts of each history with its states, within each of the program's rows."""
    rows, found = drawn.rows, []
    origin = np.repeat(np.arange(len(program.rows.freq)), program.rows.freq)
    for own in range(len(program.rows.freq)):
        animals = np.flatnonzero(origin == own)
        table = np.column_stack([rows.y, drawn.z, rows.recovered])[animals]
        _, first, counts = np.unique(table, axis=0, return_index=True, return_counts=True)
        chances = []
        for animal in animals[first]:
            y, start = rows.y[animal].astype(int), (rows.y[animal] > 0).argmax()
            orders = np.array([*map(comb, program.strata.effort[rows.stratum[animal]], y)])
            orders[start] = 1 if program.family == "cjs" else orders[start]
            exact = paths(replace(program, rows=rows), theta, animal)
            chances.append(orders.prod() * exact[tuple(drawn.z[animal].astype(int))])
        assert 0.99 < sum(chances) < 1 + 1e-9
        found.append(stats.binom.cdf(counts, len(animals), chances))
        found.append(stats.binom.sf(counts - 1, len(animals), chances))
    found = np.concatenate(found)
    return found.min() * len(found)


@pytest.mark.parametrize("case", CASES)
def test_histories_and_states_have_their_exact_chances(case):
    model, data = CASES[case]
    program, rng = model.compile(data), np.random.default_rng(1)
    theta = rng.normal(0, 0.7, program.size)
    assert worst_p_value(program, theta, replicate(program, theta, rng)) > 0.001
    assert worst_p_value(program, theta, replicate(program, theta + 0.2, rng)) < 1e-6


def test_losses_come_at_the_rate_of_the_data_and_end_the_history():
    data = cr.read(pd.DataFrame({"ch": ["1100", "1101", "1000"], "freq": [-5000, 15_000, 20_000]}))
    program = cr.CJS().compile(data)
    drawn = replicate(program, np.ones(program.size), np.random.default_rng(1))
    y, lost = drawn.rows.y, drawn.rows.lost == 1
    assert y[lost, 1].all()
    assert not drawn.z[lost, 2:].any()
    assert not y[lost, 2:].any()
    assert stats.binomtest(int(lost.sum()), int(y[:, 1].sum()), 0.25).pvalue > 0.001
    assert not replicate(program, np.ones(program.size), np.random.default_rng(1), loss=0).rows.lost.any()
