"""Sparse rows and counts."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from helpers import union
from numpy.testing import assert_allclose, assert_array_equal

from scld_jax import SCLD, clustering_error

pytestmark = pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")


def documents(n, vocabulary, length):
    rng, truth = np.random.default_rng(0), np.arange(n) % 3
    words = rng.choice(2**20, (3, vocabulary), replace=False)
    often = 1 / np.arange(1, vocabulary + 1)
    columns = np.array([rng.choice(words[c], length, False, often / often.sum()) for c in truth])
    parts = rng.random(columns.size), columns.ravel(), length * np.arange(n + 1)
    return scipy.sparse.csr_array(parts, (n, 2**20)), truth


@pytest.mark.parametrize("shape", [(300, 40, 12), (3300, 3000, 30)])
def test_sparse_rows_cost_what_their_entries_cost(shape):
    X, truth = documents(*shape)
    tracemalloc.start()
    model = SCLD(3).fit(X[:-9])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4e8 and len(pickle.dumps(model)) < 4e7
    assert clustering_error(truth, np.append(model.labels_, model.predict(X[-9:]))) == 0
    x, basis = X[[-1]].toarray()[0], model.bases_[model.predict(X[[-1]])[0]]
    assert model.residuals(X[[-1]])[0] == pytest.approx(np.linalg.norm(x - basis.T @ (basis @ x)))


def test_sparse_and_dense_rows_give_the_same_fit():
    X = np.pad(union(size=40, noise=0.01)[0], ((0, 0), (7, 30)))
    new = X + 0.01 * np.eye(1, 57, 3)
    plain, sparse = (SCLD(3).fit(points) for points in (X, scipy.sparse.coo_array(X)))
    assert_array_equal(sparse.labels_, plain.labels_)
    assert_allclose(sparse.residuals(scipy.sparse.csr_array(new)), plain.residuals(new))
    assert_allclose(np.abs(sparse.bases_[0]), np.abs(plain.bases_[0]), atol=1e-9)
    assert np.isfinite(sparse.score(new))


def test_common_words_do_not_drown_out_the_rare_ones():
    rng, truth = np.random.default_rng(0), np.arange(300) % 3
    rates = 0.005 + 0.12 * (np.arange(900)[None, :] % 9 == truth[:, None])
    rates[:, :12] = 6 * rng.gamma(0.5, size=(300, 12))
    counts = rng.poisson(rates)
    for X in (counts, scipy.sparse.csr_array(counts)):
        model = SCLD(3).fit(X)
        assert model.view_weights_["counts"] > model.view_weights_["points"]
        assert clustering_error(truth, model.labels_) < 0.05
        assert clustering_error(truth, model.predict(X)) < 0.05
    negated = SCLD(3).fit(-counts)
    assert negated.view_weights_ == {"points": 1} and clustering_error(truth, negated.labels_) > 0.1
