import pickle

import numpy as np
import pandas
import pytest
import scipy.sparse
from helpers import union
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cluster import SpectralClustering
from sklearn.datasets import load_digits, make_moons
from sklearn.metrics import euclidean_distances
from sklearn.neighbors import NearestNeighbors, kneighbors_graph

import scld_jax as scld
from scld_jax import SCLD, clustering_error

X, TRUTH = union(4, 3, 30, 60, 0.05)
W = (X @ X.T) ** 8


def fitted(graph, k="auto", **given):
    return SCLD(k, graph="precomputed").fit(graph, **given)


@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array, scipy.sparse.coo_matrix])
@pytest.mark.parametrize("unit", [1, 1e-60])
def test_a_given_graph_is_counted_and_cut(convert, unit):
    model = fitted(convert(W * unit))
    assert model.n_clusters_ == 4 and clustering_error(TRUTH, model.labels_) == 0
    assert_allclose(model.affinity_matrix_, W / W.max(), atol=1e-6)
    assert model.graph_ == "precomputed" and model.confidence_.mean() > 0.8
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(convert(W)), model.labels_)


def test_a_directed_graph_of_neighbours_and_its_new_points():
    digits, labels = load_digits(return_X_y=True)
    graph = kneighbors_graph(digits[::2], 10)
    model = fitted(graph, 10)
    rival = SpectralClustering(10, affinity="precomputed", random_state=0).fit(graph + graph.T)
    error = clustering_error(labels[::2], model.labels_)
    assert error < clustering_error(labels[::2], rival.labels_) + 0.03
    links = NearestNeighbors(n_neighbors=10).fit(digits[::2]).kneighbors_graph(digits[1::2])
    assert clustering_error(labels[1::2], model.predict(links)) < error + 0.05


def test_a_large_sparse_graph_is_never_made_dense(monkeypatch):
    monkeypatch.setattr("scld_jax.support.memory.available", lambda: 10**9)
    points, truth = make_moons(25_000, noise=0.06, random_state=0)
    points = np.column_stack([points, 0.1 * np.random.default_rng(0).normal(size=(len(truth), 3))])
    assert clustering_error(truth, fitted(kneighbors_graph(points, 10), 2).labels_) < 0.01


def test_known_labels_name_the_clusters():
    known = np.where(np.arange(240) % 60 < 2, 3 - TRUTH, -1)
    assert_array_equal(fitted(W, known=known).labels_, 3 - TRUTH)


def test_a_random_graph_has_one_cluster_and_a_lone_point_is_named():
    graph = (np.random.default_rng(0).random((300, 300)) < 0.05) * 1.0
    graph[7] = graph[:, 7] = 0
    with pytest.warns(scld.ClusterWarning, match="no link to any other.*row 7"):
        assert fitted(graph).n_clusters_ == 1


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        (X, {}, "must be square"),
        (X @ X.T, {}, "cannot be negative"),
        (euclidean_distances(X), {}, "If X holds distances"),
        (pandas.DataFrame(W).iloc[:, ::-1], {}, "different orders"),
        (0 * W, {}, "no links"),
        (W, {"outliers": "auto"}, "does not go with outliers"),
        (W, {"n_landmarks": 100}, "does not go with landmarks"),
        ([W[:, :100], W[:, 100:]], {}, "Several views do not go"),
    ],
)
def test_bad_input_is_refused(graph, options, message):
    with pytest.raises(ValueError, match=message):
        SCLD(4, graph="precomputed", **options).fit(graph)
