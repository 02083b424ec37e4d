"""The kernels' own exp and log, against numpy's and scipy's."""

from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from programs import random_program
from scipy.special import expit, log_expit

from gibbscr.engine import Engine, Likelihood


def chances_of(etas):
    program, _ = random_program(1, "none", occasions=20)
    chain = Engine(program).chain(np.random.SeedSequence(1), 0, 1)
    chances = chain.memory.cells["chance"][: len(etas)]
    chances["eta"] = etas
    chain.state.follow_eta()
    return chances


def check(etas):
    chances = chances_of(etas)
    for field, function, sign in [("p", expit, 1), ("q", expit, -1), ("log_p", log_expit, 1), ("log_q", log_expit, -1)]:
        np.testing.assert_allclose(chances[field], function(sign * np.array(etas)), rtol=2e-15, atol=1e-307)
    assert (chances["p"] <= 1).all()


@given(st.lists(st.floats(allow_nan=False) | st.floats(-40, 40), min_size=1, max_size=78))
@settings(max_examples=40)
def test_chances_are_right_to_rounding(etas):
    check(etas)


def test_a_chance_has_the_same_bits_alone_and_in_a_batch():
    program, _ = random_program(1, "none", occasions=20)
    chain = Engine(program).chain(np.random.SeedSequence(1), 0, 1)
    for _ in range(20):
        chain.advance(1)  # conjugate draws set one cell at a time
        alone = chain.memory.cells["chance"].copy()
        chain.state.follow_eta()
        assert chain.memory.cells["chance"].tobytes() == alone.tobytes()


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.floats(0.1, 25))
def test_the_batched_log_equals_the_library_log(seed, scale):
    program, theta = random_program(seed, "gamma", animals=40)
    program = replace(program, rows=replace(program.rows, freq=np.arange(1, 41)))
    likelihood = Likelihood(program)
    expected = likelihood.rows(scale * theta) @ program.rows.freq
    np.testing.assert_allclose(likelihood.total(scale * theta), expected, rtol=1e-13, atol=1e-12)
