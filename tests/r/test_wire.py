"""The binary files between R and Python."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from gibbscr.errors import RunError
from gibbscr.r import wire

TEXTS = st.text(st.characters(codec="utf-8", exclude_characters="\0"))
NUMBERS = arrays.arrays(np.float64, arrays.array_shapes(min_dims=0, min_side=0, max_side=3))
VALUES = st.recursive(
    st.none() | st.booleans() | st.lists(TEXTS, max_size=3) | NUMBERS,
    lambda inner: st.tuples(inner, inner) | st.dictionaries(TEXTS, inner, min_size=1, max_size=3),
    max_leaves=6,
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("wire") / "value"


@settings(max_examples=40)
@given(VALUES)
def test_a_value_comes_back_exactly(path, value):
    wire.write(path, value)
    np.testing.assert_equal(wire.read(path), value)


@settings(max_examples=40)
@given(VALUES, st.integers(1, 4))
def test_a_file_that_is_cut_short_is_refused(path, value, lost):
    wire.write(path, value)
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(RunError, match="damaged"):
        wire.read(path)
