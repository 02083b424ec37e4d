"""The kernels' binomial draw, seen as the survivors among animals released once and never seen again."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import logit

import gibbscr as cr
from gibbscr.engine import Engine


def survivors(n, phi, draws):
    program = cr.CJS(fix="p=0").compile(cr.read(np.array([[1, 0]])))
    program = replace(program, rows=replace(program.rows, freq=np.array([n])))
    chain = Engine(program).chain(np.random.SeedSequence(n), 0, 1)
    chain.move_to(logit([phi]))
    cell = program.strata.phi[0, 0]
    successes, found = chain.memory.cells["successes"], np.empty(draws)
    for i in range(draws):
        chain.kernel.draw_latent()
        found[i] = successes[cell]
    return found


def p_value(found, n, phi):
    tails = np.array([0.0005, 0.002, 0.005, 0.01])
    cuts = np.unique(stats.binom.ppf([*tails, *np.linspace(0.02, 0.98, 49), *(1 - tails)], n, phi))
    cuts = cuts[cuts < n]
    expected = np.diff([0, *stats.binom.cdf(cuts, n, phi), 1]) * len(found)
    return stats.chisquare(np.bincount(np.searchsorted(cuts, found), minlength=len(expected)), expected).pvalue


@pytest.mark.parametrize(
    ("n", "phi"),
    [(1, 0.3), (3, 0.9), (31, 0.5), (33, 0.5), (90, 0.8), (700, 0.4), (10**5, 2e-4), (10**9, 1e-8), (10**12, 0.7)],
)
def test_every_method_gives_the_binomial_distribution(n, phi):
    assert p_value(survivors(n, phi, 200_000), n, phi) > 1e-4


def test_a_chance_that_is_wrong_by_a_thousandth_fails():
    assert p_value(survivors(700, 0.4, 200_000), 700, 0.401) < 1e-4
