import jax
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

import scld_jax as scld
from scld_jax.baselines import Neighbors


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_ncut_finds_the_components_of_a_disconnected_graph(key, dtype):
    labels = np.repeat(np.arange(4), [5, 40, 80, 125])
    weights = np.random.default_rng(0).uniform(size=(250, 250))
    W = (weights + weights.T) * (labels[:, None] == labels)
    assert_array_equal(scld.ncut(key, W.astype(dtype), 4), labels)


def joined_rings(n=120):
    """Three rings with weak links between them, whose top eigenvalues lie close together."""
    rows, rng = np.arange(3 * n), np.random.default_rng(0)
    following = rows // n * n + (rows + 1) % n
    indices = np.stack([following, rng.permutation(3 * n)], axis=1)
    weights = np.stack([rng.uniform(0.5, 1, 3 * n), np.full(3 * n, 1e-5)], axis=1)
    return Neighbors(indices, weights), rows // n


@pytest.mark.parametrize("embedding", ["unit", "random_walk"])
def test_ncut_cuts_a_sparse_graph_whose_eigenvalues_are_close(key, embedding):
    graph, labels = joined_rings()
    for W in graph, scipy.sparse.coo_matrix(graph.tocsr()):
        assert_array_equal(scld.ncut(key, W, 3, embedding=embedding), labels)


def test_a_sparse_graph_may_be_masked_and_traced(key):
    graph, labels = joined_rings()
    mask = labels != 1
    expected = np.where(mask, labels // 2, -1)
    assert_array_equal(scld.ncut(key, graph, 2, mask=mask), expected)
    traced = jax.jit(lambda graph: scld.ncut(key, graph, 2, mask=mask))
    assert_array_equal(traced(graph), expected)
    assert_array_equal(traced(Neighbors(graph.indices, graph.weights * np.nan)), -1)


@pytest.mark.parametrize(
    ("W", "message"),
    [
        (np.triu(np.ones((4, 4))), "symmetric"),
        (-np.ones((4, 4)), "non-negative"),
        (np.full((4, 4), np.nan), "not finite"),
        (np.ones((4, 3)), "shape"),
    ],
)
def test_a_bad_sparse_graph_is_refused(key, W, message):
    with pytest.raises(ValueError, match=message):
        scld.ncut(key, scipy.sparse.csr_array(W), 2)
