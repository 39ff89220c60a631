import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from scld_jax.support.backend import largest


@given(st.integers(0, 99), st.integers(17, 400), st.integers(1, 17))
def test_the_largest_entries_equal_a_full_sort(seed, n, count):
    values = np.random.default_rng(seed).normal(size=(5, n))
    assert_array_equal(largest(values, count)[1], np.argsort(-values, axis=1)[:, :count])
