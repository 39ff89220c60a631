import jax
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score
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


LABELS = st.lists(st.tuples(st.integers(0, 3), st.integers(-1, 3)), min_size=20, max_size=20)


@given(LABELS, st.integers(1, 20))
@example([(0, 2)] * 20, 20)  # one class and one cluster
@example([(i % 4, 2) for i in range(20)], 20)
@example([(i % 4, i % 4) for i in range(20)], 4)  # each point is alone
def test_scores_equal_scikit_learns_with_and_without_jit(pairs, n):
    true, predicted = np.array(pairs).T
    real = true[:n], predicted[:n]
    expected = (
        1 - scld.clustering_error(*real),
        normalized_mutual_info_score(*real),
        adjusted_rand_score(*real),
    )
    assert_allclose(scld.scores(*real), expected, atol=1e-12)
    assert_allclose(
        jax.jit(scld.scores)(true, predicted, mask=np.arange(20) < n), expected, atol=1e-12
    )


def test_scores_take_names_and_give_nan_for_more_labels_than_the_bound():
    assert scld.scores(["a", "a", "b", "b"], ["x", "x", "y", "y"])._asdict() == pytest.approx(
        {"accuracy": 1, "nmi": 1, "ari": 1}
    )
    bounded = jax.jit(scld.scores, static_argnames="max_clusters")
    assert np.isnan(bounded(np.arange(4), np.arange(4), max_clusters=3)).all()
    with pytest.raises(ValueError, match="both have shape"):
        scld.scores([0, 1], [0, 1, 1])
