"""A size of a binomial that is negative for some values of a summed state rules out those values alone."""

import numpy as np
from circuits import assert_mean
from scipy import stats

import gibbscr as cr


def test_a_second_removal_from_survivors_and_recruits_agrees_with_enumeration():
    code = """model { S ~ dbin(0.6, 7); G ~ dpois(r); r ~ dgamma(20, 20); N <- S + G
      a ~ dbin(0.6, N); b ~ dbin(0.6, N - a); count ~ dnorm(G, 0.01) }"""
    options = {"chains": 1, "burnin": 300, "draws": 8000, "seed": 1, "progress": False}
    fit = cr.sample(cr.BUGS(code), {"a": 6, "b": 0, "count": 1}, monitor=["S", "G"], **options)
    survivors, recruits = np.indices((8, 40))
    size = survivors + recruits
    weights = stats.binom.pmf(survivors, 7, 0.6) * stats.nbinom.pmf(recruits, 20, 20 / 21)
    weights *= stats.binom.pmf(6, size, 0.6) * 0.4 ** (size - 6) * stats.norm.pdf(1, recruits, 10)
    assert_mean(fit["S"], (weights * survivors).sum() / weights.sum())
    assert_mean(fit["G"], (weights * recruits).sum() / weights.sum())
