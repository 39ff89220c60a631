"""The default fit on hard problems: its labels, its count, its confidence and its cost."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from helpers import compilations, union
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits

import scld_jax as scld
from experiments.common.benchmarks import HARD
from experiments.common.problems import noisy_subspaces
from scld_jax import SCLD, ClusterWarning, clustering_error


@pytest.mark.parametrize(
    ("name", "bound"), [("unequal", 0.05), ("overlapping", 0.02), ("dependent", 0.02)]
)
def test_hard_synthetic_problems(name, bound):
    for draw in range(100, 110):
        problem = noisy_subspaces(draw, *HARD[name])
        assert (
            clustering_error(problem.labels, SCLD(problem.n_clusters).fit_predict(problem.points))
            < bound
        )


def test_on_digits_the_error_falls_as_doubtful_points_are_dropped():
    X, truth = load_digits(return_X_y=True)
    model = SCLD(10).fit(X)
    ranked = np.argsort(-model.confidence_)
    errors = [clustering_error(truth[ranked[:n]], model.labels_[ranked[:n]]) for n in (1797, 900)]
    assert errors[1] < errors[0] / 2 < 0.1
    assert 0 <= model.confidence_.min() < model.confidence_.max() <= 1


@pytest.mark.parametrize("dim", [3, 10])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_one_subspace_is_one_cluster(dim, noise):
    model = SCLD().fit(union(k=1, dim=dim, d=30, size=200, noise=noise)[0])
    assert model.dimensions_.tolist() == [dim]


@pytest.mark.parametrize("seed", range(3))
def test_one_wide_axis_beside_a_large_mean_is_not_two_clusters(seed):
    rng, truth = np.random.default_rng(seed), np.arange(240) % 6
    brightness = np.outer(rng.normal(size=240), rng.normal(size=600))
    X = 3 + 0.5 * rng.normal(size=(6, 600))[truth] + brightness + rng.normal(size=(240, 600))
    model = SCLD().fit(X)
    assert model.n_clusters_ == 6 and model.counts_["gap"].max() < 1


def test_the_evidence_for_each_count_is_shown():
    model = SCLD().fit(union(k=4, d=40, noise=0.02)[0])
    ranked = model.counts_["n_clusters"][np.argsort(-model.counts_["score"])]
    assert ranked[:3].tolist() == [4, *model.runners_up_]
    lines = scld.plot.counts(model, Figure().subplots()).lines
    assert_array_equal(lines[0].get_ydata(), model.counts_["score"])
    assert lines[1].get_xdata().tolist() == [4]


def test_a_bound_that_binds_and_a_toss_up_are_warned_of():
    X, truth = union(k=25, d=100, size=30, noise=0.01)
    with pytest.warns(ClusterWarning, match="25 clusters or more.*Raise max_clusters"):
        SCLD().fit(X)
    assert_array_equal(SCLD(max_clusters=30).fit_predict(X), truth)
    with pytest.warns(ClusterWarning, match="toss-up"):
        assert 8 <= SCLD().fit(load_digits().data).n_clusters_ <= 14


def test_the_default_fit_compiles_nothing():
    with compilations() as seen:
        SCLD(missing="complete").fit(union(size=37, d=23, noise=0.01)[0])
    assert seen == []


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


def test_thousands_of_points_are_all_in_a_neighbour_graph():
    problem = noisy_subspaces(0, [1200] * 3, 3, 20, 0.05)
    model = SCLD(3).fit(problem.points)
    assert model.path_ == "exact" and len(pickle.dumps(model)) < 3e6
    same = problem.labels[:, None] == problem.labels
    assert model.affinity_matrix_[same].sum() > 0.99 * model.affinity_matrix_.sum()
    assert_array_equal(
        SCLD(3, model.rho_, graph=model.graph_).fit_predict(problem.points), model.labels_
    )
