"""Building circuits, and refusing damaged ones."""

from contextlib import suppress
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from circuits import CHANCE, HiddenMarkov, program_of, quantity, whole
from hypothesis import given, settings
from hypothesis import strategies as st
from programs import random_program

import gibbscr as cr
from gibbscr.engine import Engine, Likelihood
from gibbscr.engine.latent.circuit import batches
from gibbscr.program import circuit_nodes
from gibbscr.program.checks import check
from gibbscr.program.circuit import ONE, ZERO, Op
from gibbscr.program.circuit_builder import CircuitBuilder
from gibbscr.program.codec import from_arrays, to_arrays


def test_equal_expressions_are_one_node():
    b = CircuitBuilder()
    x = b.theta(np.arange(3000))
    first = b.multiply(x, x[::-1])
    size = b.table.size
    assert np.array_equal(first, first[::-1]) and len(set(first.tolist())) == 1500
    assert np.array_equal(b.multiply(b.theta(np.arange(3000))[::-1], x), first) and b.table.size == size


def test_identities_make_no_node():
    b = CircuitBuilder()
    x, p = b.theta(0), b.p(2)
    assert b.multiply(x, [ZERO, ONE]).tolist() == [ZERO, x] and b.add(ZERO, x) == x
    assert b.mix([ZERO, ONE], [p, x]) == x and b.complement(p) == b.q(2)
    assert b.p([0, 1]).tolist() == b.q([1, 0]).tolist() == [ZERO, ONE]
    assert b.value(b.apply(Op.EXP, b.dot(b.constant([1, 2]), b.constant([3, -1])))) == pytest.approx(np.e)


def test_expressions_with_one_key_stay_apart():
    """Among a million expressions, about a hundred pairs share their hash of 32 bits."""
    b = CircuitBuilder()
    x = b.theta(np.arange(1000))
    differences = b.subtract(x[:, None], x)
    assert ([np.repeat(x, 1000), np.tile(x, 1000)] == b.table.arguments_of(differences.ravel(), 2).T).all()
    assert (b.subtract(x[:, None], x) == differences).all()


def test_what_nothing_needs_is_dropped():
    b = CircuitBuilder()
    b.apply(Op.LOG, b.theta(np.arange(50)))
    b.add_rows(b.p(2))
    assert b.finish(50).size == 3


def test_a_circuit_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(circuit_nodes, "MOST_NODES", 100)
    with pytest.raises(cr.ModelError, match="too large"):
        CircuitBuilder().theta(np.arange(200))


def test_a_likelihood_cannot_depend_on_a_draw():
    b = CircuitBuilder()
    b.add_terms(b.add(b.theta(0), b.total(0)))
    with pytest.raises(cr.ModelError, match="depends on a draw"):
        check(program_of(b, [CHANCE]))


def test_counts_that_would_overflow_are_refused():
    b = CircuitBuilder()
    node = b.either(b.p(2), b.q(2))
    for _ in range(70):
        node = b.multiply(node, node)
    b.add_rows(node)
    with pytest.raises(cr.ModelError, match="too many trials"):
        check(program_of(b, [CHANCE]))


def with_everything():
    b = CircuitBuilder()
    chosen = b.apply(Op.SELECT, b.theta(2), b.multiply(b.p(2), b.mark(1, 2)), b.divide(b.q(2), b.constant(2)))
    rows = b.add_rows([b.mix([b.multiply(b.p(3), b.mark(0)), b.q(3)], [chosen, b.q(2)]), b.p(2)], [3, -1], 0)
    b.add_terms(b.apply(Op.XLOGY, b.theta(2), b.apply(Op.GAMMA_CDF, b.constant(2), b.p(3))), True)
    states = quantity("z", b.state(rows[0], [0, 1], 2), kind="state")
    reported = [states, quantity("y", b.random(Op.RANDOM_BINOMIAL, b.total(0), b.p(2)))]
    return program_of(b, [CHANCE, CHANCE, whole(0, 30)], reported, [[0, np.nan, 1]])


def with_batches():
    b, own = CircuitBuilder(), np.arange(2, 5)
    chosen = b.apply(Op.SELECT, b.theta(3), b.multiply(b.p(own), b.mark(0)), b.divide(b.q(own), b.constant(own)))
    rows = b.add_rows(b.mix(np.column_stack([b.p(own), b.q(own)]), np.column_stack([chosen, b.q(own)])), [1, 5, 2], 0)
    b.add_terms(b.apply(Op.SIN, b.p(own)))
    reported = [quantity("n", b.total(0)), quantity("z", b.state(rows, 0), kind="state", optional=True)]
    return program_of(b, [CHANCE] * 3 + [whole(0, 1)], reported)


PROGRAMS = (with_everything(), with_batches(), HiddenMarkov(2, [[1, 0, 1], [0, 0, 0]], [1, 40]).program())


@pytest.mark.parametrize("program", PROGRAMS)
def test_a_stored_circuit_gives_the_same_draws(program):
    copy = from_arrays(*to_arrays(program))
    first, second = (Engine(each).chain(np.random.SeedSequence(1), 5, 1).advance(20) for each in (program, copy))
    assert all(np.array_equal(values, second[name]) for name, values in first.items())


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.sampled_from(PROGRAMS), st.integers(0, 2**32 - 1))
def test_a_damaged_circuit_is_refused_or_runs(program, seed):
    """The checked build turns any read or write out of bounds into an error."""
    rng, (meta, arrays) = np.random.default_rng(seed), to_arrays(program)
    names = [name for name, array in arrays.items() if name.startswith("circuit.") and array.size]
    for name in rng.choice([*names, *["circuit.arguments", "circuit.layers"] * 5], rng.integers(1, 3)):
        array = arrays[name] = arrays[name].copy()
        odd = [np.nan, np.inf, 1e300, 1e15, 0.5, 1e-320] if array.dtype.kind == "f" else [2**31 - 1, *range(75)]
        array.flat[rng.integers(array.size)] = np.array(rng.choice([-1, 0, 1, 2, rng.choice(odd)])).astype(array.dtype)
    with suppress(cr.ModelError), patch.object(batches, "FEWEST_ROOTS", 0):
        damaged = from_arrays(meta, arrays)
        likelihood, theta = Likelihood(damaged), np.ones(damaged.size)
        assert likelihood.gradient(theta)[0] < np.inf and not np.isnan(likelihood.rows(theta)).any()
        chain = Engine(damaged, monitor=["z"][: seed % 2]).chain(np.random.SeedSequence(seed), 0, 1)
        assert np.isfinite(chain.advance(3)["theta"]).all()


def test_a_circuit_has_no_strata():
    program = random_program(0, "none")[0]
    with pytest.raises(cr.ModelError, match="both strata and a circuit"):
        check(replace(program, circuit=CircuitBuilder().finish(program.size)))
