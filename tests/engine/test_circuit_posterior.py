"""Whole posteriors of circuits, against sums and integrals."""

import numpy as np
import pytest
from circuits import CHANCE, FLAT, NORMAL, HiddenMarkov, assert_mean, program_of, quantity, sample, whole
from scipy import stats
from scipy.special import expit, logit, softmax

from gibbscr.engine import Engine
from gibbscr.engine.latent.circuit import batches
from gibbscr.program.circuit import ONE, Op
from gibbscr.program.circuit_builder import CircuitBuilder


def binomial_term(b, successes, trials, cell):
    """log C(trials, successes) p^successes q^failures, without the constant."""
    failures = b.subtract(trials, b.constant(successes))
    ways = b.subtract(*b.apply(Op.LGAMMA, b.add([trials, failures], ONE)))
    return b.add(
        ways, b.add(b.apply(Op.XLOGY, b.constant(successes), b.p(cell)), b.apply(Op.XLOGY, failures, b.q(cell)))
    )


def test_gibbs_steps_on_the_drawn_counts_give_the_posterior():
    model = HiddenMarkov(2, [[1, 0, 1], [0, 0, 1], [1, 1, 0]], [2, 3, 1])
    program, rng = model.program(), np.random.default_rng(0)
    assert not Engine(program).model.direct.any()
    grid = stats.qmc.Sobol(4, seed=rng).random(4096)
    weights = np.array([(model.paths(logit(p))[1].sum(axis=1) ** model.freq).prod() for p in grid])
    for values, mean in zip(expit(sample(program)["theta"].T), weights @ grid / weights.sum(), strict=True):
        assert_mean(values, mean)


@pytest.mark.parametrize("most", [12, 60, np.inf])
def test_a_count_with_few_or_many_values(most):
    b = CircuitBuilder()
    size = b.theta(1)
    b.add_terms([binomial_term(b, seen, size, 2) for seen in (3, 5, 4)])
    b.add_terms(b.subtract(b.multiply(size, b.constant(np.log(11))), b.apply(Op.LGAMMA, b.add(size, ONE))), prior=True)
    theta = sample(program_of(b, [CHANCE, whole(5, most)]))["theta"]
    sizes, chances = np.arange(5, min(most, 100) + 1)[:, None], np.linspace(0.0005, 0.9995, 1000)
    weights = stats.poisson.pmf(sizes, 11) * np.prod([stats.binom.pmf(y, sizes, chances) for y in (3, 5, 4)], axis=0)
    assert (theta[:, 1] % 1 == 0).all()
    assert_mean(theta[:, 1], np.average(sizes + 0 * chances, weights=weights))
    assert_mean(expit(theta[:, 0]), np.average(chances + 0 * sizes, weights=weights))


def test_a_rounded_parameter_gets_slice_steps():
    b = CircuitBuilder()
    rounded = b.apply(Op.FLOOR, b.theta(0))
    b.add_terms(b.multiply(rounded, b.constant(0.7)))
    b.add_rows([b.p(2), b.q(2)], [2, 1])
    program = program_of(b, [NORMAL], [quantity("rounded", rounded)])
    assert Engine(program).model.nonsmooth.all()
    x = np.arange(-8, 8, 0.001) + 0.0005
    weights = stats.norm.pdf(x) * np.exp(0.7 * np.floor(x)) * expit(x) ** 2 * expit(-x)
    assert_mean(sample(program)["rounded"], np.average(np.floor(x), weights=weights))


def normal_terms(b, x, mean, sd):
    z = b.multiply(b.subtract(x, mean), b.constant(1 / sd))
    return b.multiply(z, z, b.constant(-0.5))


@pytest.mark.parametrize("prior_as_term", [False, True])
def test_selection_indicators_mix_under_a_wide_prior(prior_as_term):
    """A normal regression, whose models have exact posterior probabilities."""
    rng, b, wide = np.random.default_rng(4), CircuitBuilder(), 30.0
    x = rng.normal(size=(60, 3))
    noise = rng.normal(size=60)
    y = x @ ([0.45, -0.5, 0.4] - np.linalg.lstsq(x, noise)[0]) + noise
    slopes, used = b.theta([0, 1, 2]), b.theta([3, 4, 4])  # the second indicator switches two slopes
    b.add_terms(normal_terms(b, b.constant(y), b.dot(b.multiply(slopes, used), b.constant(x)), 1))
    if prior_as_term:
        b.add_terms(normal_terms(b, slopes, b.constant(0), wide), prior=True)
    slope = FLAT if prior_as_term else (*NORMAL[:3], wide, *NORMAL[4:])
    program = program_of(b, [slope] * 3 + [whole(0, 1)] * 2, cells=0)
    assert Engine(program).model.switch.tolist() == [3, 4, 4, -1, -1]

    models = np.array([[0, 0, 0], [0, 1, 1], [1, 0, 0], [1, 1, 1]])
    covariances = [np.eye(60) + wide**2 * (x * on) @ (x * on).T for on in models]
    chances = softmax([stats.multivariate_normal.logpdf(y, cov=each) for each in covariances])
    means = [wide**2 * (x * on).T @ np.linalg.solve(each, y) for on, each in zip(models, covariances, strict=True)]
    theta = sample(program)["theta"]
    assert (np.diff(theta[:, 3:], axis=0) != 0).mean(axis=0).min() > 0.1
    assert_mean(theta[:, 3], chances @ models[:, 0])
    assert_mean(theta[:, 4], chances @ models[:, 1])
    assert_mean(theta[:, 0] * theta[:, 3], (chances @ means)[0])
    assert_mean(theta[:, 1] ** 2 * (1 - theta[:, 4]), wide**2 * (1 - chances @ models[:, 1]))


def test_a_chain_of_counts_mixes():
    """Counts that follow each other closely and are seen poorly, against the forward-backward algorithm."""
    b, y = CircuitBuilder(), np.random.default_rng(5).normal(200, 40, 12)
    counts, grid = b.theta(np.arange(12)), np.arange(400)
    b.add_terms(normal_terms(b, counts[1:], counts[:-1], 2), prior=True)
    b.add_terms(normal_terms(b, b.constant(y), counts, 40))
    theta = sample(program_of(b, [whole(0, 399)] * 12, starts=[np.full(12, 150)]), 4000)["theta"]
    weights = stats.norm.pdf(y[0], grid, 40)
    for seen in y[1:]:
        weights = weights @ stats.norm.pdf(grid[:, None], grid, 2) * stats.norm.pdf(seen, grid, 40)
    mean = np.average(grid, weights=weights)
    assert_mean(theta[:, -1], mean)
    assert_mean((theta[:, -1] - mean) ** 2, np.average((grid - mean) ** 2, weights=weights))


def with_every_move(x, y, seen):
    """Occupancy with a slope that an indicator switches, and repeated counts of one number with the same detection."""
    b = CircuitBuilder()
    size, psi = b.theta(3), b.apply(Op.EXPIT, b.multiply(b.theta(1), b.theta(2), b.constant(x)))
    occupied = b.multiply(b.power(b.p(2), b.constant(y)), b.power(b.q(2), b.constant(3 - y)), b.mark(0))
    b.add_rows(b.mix(np.column_stack([psi, b.complement(psi)]), np.column_stack([occupied, ONE * (y == 0)])))
    b.add_rows(b.apply(Op.WALL, b.subtract(size, b.constant(seen.max()))))
    b.add_terms([binomial_term(b, count, size, 2) for count in seen])
    priors, starts = [CHANCE, NORMAL, whole(0, 1), whole(0, 39)], [[np.nan] * 3 + [39]]
    return program_of(b, priors, [quantity("n", b.total(0))], starts, cells=1)


@pytest.mark.slow
def test_the_truth_has_a_uniform_rank(monkeypatch):
    """Simulation-based calibration (Talts et al. 2018) of all the moves together, on batches."""
    monkeypatch.setattr(batches, "FEWEST_ROOTS", 0)
    rng, ranks = np.random.default_rng(6), []
    for seed in range(250):
        x, truth = 2 * rng.normal(size=20), [rng.logistic(), rng.normal(), rng.integers(2), rng.integers(40)]
        z = rng.random(20) < expit(truth[1] * truth[2] * x)
        program = with_every_move(x, rng.binomial(3 * z, expit(truth[0])), rng.binomial(truth[3], expit(truth[0]), 2))
        draws = Engine(program).chain(np.random.SeedSequence(seed), 150, 10).advance(550)
        errors = np.column_stack([draws["theta"], draws["n"]]) - [*truth, z.sum()]
        ranks.append(((errors < 0).sum(axis=0) + rng.random(5) * (1 + (errors == 0).sum(axis=0))) / 41)
    assert stats.kstest(ranks, "uniform").pvalue.min() > 1e-3
    assert stats.kstest(2 * np.abs(np.array(ranks) - 0.5), "uniform").pvalue.min() > 1e-3


def test_draws_do_not_depend_on_how_a_run_is_cut():
    b = CircuitBuilder()
    b.add_terms(binomial_term(b, 4, b.theta(2), 2))
    row = b.add_rows(b.either(b.multiply(b.p(3), b.mark(0)), b.multiply(b.q(3), b.p(2))), 3)
    reported = [quantity("z", b.state(row, 0), kind="state"), quantity("y", b.random(Op.RANDOM_POISSON, b.total(0)))]
    engine = Engine(program_of(b, [CHANCE, CHANCE, whole(4, 90)], reported))
    first, second, third = (engine.chain(np.random.SeedSequence(seed), 100, 2) for seed in (1, 1, 2))
    expected = first.advance(200)
    second.advance(57)
    third.restore(second.checkpoint())
    third.advance(43)
    for name, values in third.advance(100).items():
        assert np.array_equal(values, expected[name])
