import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment
from sklearn.metrics.cluster import contingency_matrix

import scld_jax as scld


def test_the_error_leaves_out_padding_and_takes_columns():
    true, found = np.array([0, 0, 1, 1, 5, 6]), np.array([1, 1, 0, 1, -1, -1])
    for error in (scld.clustering_error, jax.jit(scld.clustering_error)):
        assert error(true[:, None], found, mask=np.arange(6) < 4) == 0.25
        assert error(true, found[:, None]) == 0.5


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(3, 9)), min_size=20, max_size=20))
def test_clustering_error_equals_scipys_matching(pairs):
    true, predicted = np.array(pairs).T
    table = contingency_matrix(true, predicted)
    expected = 1 - table[linear_sum_assignment(-table)].sum() / 20
    assert_allclose(scld.clustering_error(true, predicted), expected, atol=1e-12)
    assert_allclose(jax.jit(scld.clustering_error)(true, predicted), expected, atol=1e-12)


def test_clustering_error_takes_names_and_never_credits_a_failure():
    assert scld.clustering_error(["a", "a", "b", "c"], [2, 2, 0, 0]) == 0.25
    assert scld.clustering_error([0, 0, 1, 1], [-1, -1, -1, -1]) == 1
