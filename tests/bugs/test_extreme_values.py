"""Values of an unknown at which a factor is impossible, or all but so, rule out those values alone."""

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


def test_counts_of_very_different_sizes_find_a_start_and_agree_with_enumeration():
    """At any one value for both counts, the data are all but impossible."""
    code = """model { small ~ dpois(1); large ~ dpois(150); r ~ dgamma(20, 20)
      seen ~ dbern(ilogit(small - 1)); total ~ dnorm(large + 100 * r, 1); y ~ dnorm(large, 1) }"""
    data, options = {"seen": 0, "total": 260, "y": 160}, {"chains": 1, "draws": 4000, "seed": 1, "progress": False}
    fit = cr.sample(cr.BUGS(code), data, monitor=["small"], **options)
    small = np.arange(30)
    weights = stats.poisson.pmf(small, 1) / (1 + np.exp(small - 1))
    assert_mean(fit["small"], (weights * small).sum() / weights.sum())


def test_a_failure_is_possible_where_the_chance_of_success_rounds_to_one():
    code = "model { b ~ dnorm(60, 1); y ~ dbern(ilogit(b * b / 60)) }"
    fit = cr.sample(cr.BUGS(code), {"y": 0}, chains=1, draws=4000, seed=1, progress=False)
    # The likelihood is exp(-b^2 / 60) to rounding, so the posterior is normal, with the precision 1 + 1 / 30.
    assert_mean(fit["b"], 60 / (1 + 1 / 30))


def test_counts_between_close_limits_find_a_start():
    """Each total leaves its first count only one or two values."""
    code = """model { w ~ dbern(0.5); r ~ dgamma(8, 8); p ~ dunif(0, 1)
      for (i in 1:40) { a[i] ~ dpois(4 * r * (1 - w / 2)); b[i] ~ dpois(r); total[i] ~ dsum(a[i], b[i])
        first[i] ~ dbin(p, a[i]); second[i] ~ dbin(p, a[i] - first[i]) } }"""
    rng = np.random.default_rng(1)
    data = {"first": rng.poisson(30, 40), "second": rng.poisson(2, 40)}
    data["total"] = data["first"] + data["second"] + np.arange(40) % 2
    fit = cr.sample(cr.BUGS(code), data, monitor="a", chains=1, burnin=20, draws=20, seed=1, progress=False)
    assert (fit["a"][..., ::2] == data["total"][::2]).all()


def test_a_population_without_deaths_still_moves_where_its_chain_is_not_summed_out():
    """Only the first site's chain is summed out. As survivors, the second site's counts would pin one another."""
    code = """model { for (i in 1:2) { N[i, 1] ~ dpois(12)
      for (t in 2:3) { D[i, t] ~ dbin(q[i], N[i, t - 1]); G[i, t] ~ dpois(1)
        N[i, t] <- N[i, t - 1] - D[i, t] + G[i, t] }
      for (t in 1:3) { y[i, t] ~ dbin(0.5, N[i, t]) } }
      q[1] <- 0.3; q[2] <- 1e-9; other ~ dnorm(N[2, 3], 0.0001) }"""
    data = {"y": np.array([[5, 4, 4], [6, 5, 7]]), "other": 12}
    fit = cr.sample(cr.BUGS(code), data, monitor="N", chains=1, draws=8000, seed=1, progress=False)
    first, second, third = np.ogrid[:45, :45, :45]
    weights = stats.poisson.pmf(first, 12) * stats.poisson.pmf(second - first, 1) * stats.poisson.pmf(third - second, 1)
    for count, seen in zip((first, second, third), data["y"][1], strict=True):
        weights = weights * stats.binom.pmf(seen, count, 0.5)
    weights = weights * stats.norm.pdf(12, third, 100)
    assert_mean(fit["N"][..., 1, 0], (weights * first).sum() / weights.sum())
