import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from sklearn.cluster import KMeans
from sklearn.datasets import make_blobs

import scld_jax as scld
from scld_jax import clustering_error
from scld_jax.graph.kmeans import from_pivots


@given(seed=st.integers(0, 1000))
def test_kmeans_is_as_good_as_scikit_learns(key, seed):
    X, _ = make_blobs(200, 4, centers=6, cluster_std=1.5, random_state=seed)
    labels = np.asarray(scld.kmeans(key, X, 6))
    inertia = sum(((X[labels == c] - X[labels == c].mean(0)) ** 2).sum() for c in range(6))
    assert inertia <= 1.02 * KMeans(6, n_init=10, random_state=0).fit(X).inertia_


@pytest.mark.parametrize("xp", [np, jnp])
def test_k_means_from_pivots_starts_where_a_pivoted_qr_does(xp):
    vectors = np.linalg.qr(np.random.default_rng(0).normal(size=(60, 6)))[0]
    rows = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    pivots = scipy.linalg.qr(vectors.T, pivoting=True)[2][:6]
    expected = KMeans(6, init=rows[pivots], n_init=1, tol=0).fit_predict(rows)
    assert clustering_error(expected, from_pivots(xp.asarray(vectors), xp.ones(60, bool))) == 0
