"""The circuit kernel's values, gradients and draws, against enumeration and numpy."""

import numpy as np
import pytest
from circuits import CHANCE, FLAT, HiddenMarkov, differences, draws_at, program_of, quantity, random_nodes
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logsumexp

from gibbscr.engine import Likelihood, _kernels
from gibbscr.program.circuit import Op, arity
from gibbscr.program.circuit_builder import CircuitBuilder
from gibbscr.program.circuit_values import FUNCTIONS, evaluate, log_densities

SEEDS = st.integers(0, 2**32 - 1)
QUICK = settings(max_examples=25, deadline=None, derandomize=True)


def test_the_kernel_numbers_the_operations_as_the_program_does():
    assert {op.name[3:]: op.value for op in _kernels.Operation} == {op.name: op.value for op in Op}


@QUICK
@given(SEEDS, st.integers(2, 4), st.integers(1, 4))
def test_hidden_markov_models_match_enumeration(seed, states, occasions):
    rng = np.random.default_rng(seed)
    model = HiddenMarkov(states, rng.integers(0, 2, (6, occasions)), rng.integers(1, 9, 6))
    theta, likelihood = rng.normal(0, 2, model.size), Likelihood(model.program())

    def rows(theta):
        return model.freq * np.log(model.paths(theta)[1].sum(axis=1))

    value, gradient = likelihood.gradient(theta)
    assert value == pytest.approx(rows(theta).sum(), rel=1e-12)
    assert likelihood.rows(theta) == pytest.approx(rows(theta), rel=1e-11)
    assert gradient == pytest.approx(differences(lambda x: rows(x).sum(), theta), abs=1e-6)


@pytest.mark.parametrize("op", [op for op in FUNCTIONS if arity(op)], ids=lambda op: op.name)
@pytest.mark.parametrize("scaled", [False, True])
def test_each_operation_and_its_derivatives_match_numpy(op, scaled):
    b, width = CircuitBuilder(), arity(op)
    b.add_terms(b.apply(op, *b.dot(b.theta(np.arange(width))[:, None], b.constant([0.25, 0.75]))))
    if scaled:
        b.add_rows(b.either(b.constant(1e-250), b.multiply(b.constant(1e-280), b.p(2))))
    likelihood, rng = Likelihood(program_of(b, [FLAT] * width)), np.random.default_rng(op)
    points = np.concatenate([rng.uniform(low, high, (20, width)) for low, high in ((0, 1), (-3, 3), (0, 80))])
    if op == Op.BETA_CDF:
        points[40:, 2] /= 80
    if op in (Op.LOG_GAMMA_CDF, Op.LOG_GAMMA_TAIL):
        points[40:, 1] /= 10
    with np.errstate(all="ignore"):
        for theta in points:
            expected, (value, gradient) = FUNCTIONS[op](*theta), likelihood.gradient(theta)
            if not np.isfinite(expected):
                assert value == -np.inf
                continue
            assert value == pytest.approx(expected + scaled * np.log(1e-250), rel=1e-11, abs=1e-12)
            assert gradient == pytest.approx(differences(lambda x: FUNCTIONS[op](*x), theta), rel=1e-4, abs=1e-7)


def random_circuit(rng):
    """Rows of any frequency, and terms."""
    b = CircuitBuilder()
    nodes = [*b.p([2, 3, 4]), *b.q([2, 3, 4]), b.constant(0.3), b.mark(0), b.multiply(b.theta(2), b.theta(2))]
    nodes = random_nodes(b, rng, nodes)
    b.add_rows(nodes[-6:], rng.choice([1, 2, 7, -1, 0.5, 0], 6), np.arange(6))
    b.add_terms(b.apply(Op.LOG, nodes[8:11]), [False, True, False], 0)
    return program_of(b, [CHANCE] * 3)


@QUICK
@given(SEEDS)
def test_random_circuits_match_numpy(seed):
    rng = np.random.default_rng(seed)
    program, theta = random_circuit(rng), rng.choice([-1, 1], 3) * rng.uniform(0.5, 1.5, 3)

    def densities(theta):
        return log_densities(program.circuit, evaluate(program.circuit, theta, np.append([0, 1], expit(theta))))

    likelihood = Likelihood(program)
    value, gradient = likelihood.gradient(theta)
    assert value == pytest.approx(sum(densities(theta)), rel=1e-9, abs=1e-9)
    assert likelihood.rows(theta).sum() == pytest.approx(densities(theta)[0], rel=1e-9, abs=1e-9)
    assert gradient == pytest.approx(differences(lambda x: sum(densities(x)), theta), rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("monitor", [(), ("z",)])
def test_draws_match_enumeration(monitor):
    model, count = HiddenMarkov(3, [[1, 0, 1], [0, 0, 1], [0, 0, 0]], [1, 4, 300]), 4000
    theta = np.random.default_rng(2).normal(size=model.size)
    program, (z, joint) = model.program(), model.paths(theta)
    chances = joint / joint.sum(axis=1, keepdims=True)
    kept, counts = draws_at(program, theta, count, monitor)

    mean, variance = model.freq @ (chances @ z), model.freq @ (chances @ z**2 - (chances @ z) ** 2)
    assert np.abs(kept["total"].mean(axis=0) - mean).max() < 4 * np.sqrt(variance.max() / count)
    assert kept["total"].var(axis=0) == pytest.approx(variance, rel=4 * np.sqrt(2 / count))
    scores = counts[..., 0] * expit(-theta) - counts[..., 1] * expit(theta)  # their mean is the gradient
    exact = differences(lambda x: model.freq @ np.log(model.paths(x)[1].sum(axis=1)), theta)
    assert (np.abs(scores.mean(axis=0) - exact) < 4 * scores.std(axis=0) / np.sqrt(count)).all()
    for animal in range(3 * len(monitor)):
        seen = np.bincount(kept["z"][:, animal] @ [9, 3, 1], minlength=27)
        assert stats.chisquare(seen, count * chances[animal]).pvalue > 1e-3


def test_the_totals_are_those_of_the_states_beside_them():
    model = HiddenMarkov(3, np.random.default_rng(0).integers(0, 2, (9, 4)), np.ones(9, int))
    kept, _ = draws_at(model.program(), np.zeros(9), 20, ("z",))
    assert np.array_equal(kept["z"].sum(axis=1), kept["total"]) and kept["total"].std() > 0


def test_a_long_history_does_not_underflow():
    b, y, theta = CircuitBuilder(), np.random.default_rng(3).integers(0, 2, 400), np.array([-6.0, -6.02, 0.3])
    chains = b.product(np.where(y, b.p([[2], [3]]), b.q([[2], [3]])))
    row = b.add_rows(b.mix([b.multiply(b.p(4), b.mark(0)), b.q(4)], chains), 50, 0)
    program = program_of(b, [CHANCE] * 3, [quantity("n", b.total(0)), quantity("z", b.state(row, 0), optional=True)])

    def classes(theta):
        return stats.bernoulli.logpmf(y, expit(theta[:2, None])).sum(axis=1) + np.log(expit([theta[2], -theta[2]]))

    likelihood, exact = Likelihood(program), 50 * logsumexp(classes(theta))
    assert exact / 50 < -1000
    assert likelihood.total(theta) == pytest.approx(exact) and likelihood.rows(theta) == pytest.approx([exact])
    assert likelihood.gradient(theta)[1] == pytest.approx(
        differences(lambda x: 50 * logsumexp(classes(x)), theta), 1e-4
    )
    chance = np.exp(classes(theta)[0] - exact / 50)
    assert stats.binomtest(int(draws_at(program, theta, 100)[0]["n"].sum()), 5000, chance).pvalue > 1e-3
    assert stats.binomtest(int(draws_at(program, theta, 500, ("z",))[0]["z"].sum()), 500, chance).pvalue > 1e-3


def test_random_quantities_have_their_distributions():
    b = CircuitBuilder()
    cases = {
        Op.RANDOM_UNIFORM: ((), stats.uniform()),
        Op.RANDOM_NORMAL: ((), stats.norm()),
        Op.RANDOM_GAMMA: ((2.5,), stats.gamma(2.5)),
        Op.RANDOM_POISSON: ((7.0,), stats.poisson(7)),
        Op.RANDOM_BINOMIAL: ((20, 0.3), stats.binom(20, 0.3)),
    }
    made = [quantity(op.name, b.random(op, *b.constant(given), shape=(50,))) for op, (given, _) in cases.items()]
    made.append(quantity("impossible", b.random(Op.RANDOM_POISSON, b.constant([-1, np.inf, np.nan]))))
    kept, _ = draws_at(program_of(b, [CHANCE], made), np.zeros(1), 100)
    for op, (_, law) in cases.items():
        assert abs(kept[op.name].mean() - law.mean()) < 4 * law.std() / np.sqrt(5000)
        assert kept[op.name].std(axis=1, ddof=1).mean() == pytest.approx(law.std(), rel=0.06)
    assert np.isnan(kept["impossible"]).all()
