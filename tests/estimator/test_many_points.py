"""Landmarks, the second search, and streaming."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_digits, make_classification

from experiments.common.problems import noisy_subspaces
from scld_jax import SCLD, ClusterWarning, Method, clustering_error
from scld_jax.estimator import fit, members

pytestmark = pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
DIGITS, DIGIT = load_digits(return_X_y=True)
DENSE = {"graph": "dense"}


def test_confidence_has_one_scale_on_both_paths():
    X = np.random.default_rng(0).normal(size=(900, 20))
    exact, sampled = (
        SCLD(3, path=path, n_landmarks=450, random_state=0).fit(X).confidence_
        for path in ("exact", "landmarks")
    )
    assert np.median(sampled) == pytest.approx(np.median(exact), abs=0.06)


def test_a_memory_map_streams_and_keeps_a_small_cluster(tmp_path):
    problem = noisy_subspaces(0, [3000] + [33_000] * 9, 5, 100, 0.03)
    np.save(tmp_path / "X.npy", problem.points)
    X = np.load(tmp_path / "X.npy", mmap_mode="r")
    tracemalloc.start()
    model = SCLD(random_state=0).fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes
    assert (model.path_, model.n_clusters_, len(model.landmarks_)) == ("landmarks", 10, 2048)
    assert clustering_error(problem.labels, model.labels_) < 0.001
    assert set(model.dimensions_) == {5}
    assert_array_equal(model.predict(X[:999]), model.labels_[:999])
    assert_allclose(np.median(model.residuals_), 0.03 * 95**0.5, rtol=0.02)


@pytest.mark.parametrize("rho", ["auto", 0.01])
def test_landmarks_come_within_a_point_of_the_exact_path(rho):
    problem = noisy_subspaces(0, [250] * 4, 4, 30, 0.2)
    exact, sampled = (
        clustering_error(
            problem.labels,
            SCLD(4, rho, False, 0, path=path, n_landmarks=380).fit_predict(problem.points),
        )
        for path in ("exact", "landmarks")
    )
    assert 0.02 < exact < 0.1 and sampled < exact + 0.01


@pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
@pytest.mark.parametrize(("path", "graph"), [("auto", "blend"), ("exact", "dense")])
def test_many_noisy_points_are_labelled_nearly_as_by_their_true_subspaces(path, graph):
    X, truth = (problem := noisy_subspaces(0, [300] * 4, 4, 30, 0.2)).points, problem.labels
    bases = [np.linalg.svd(X[truth == one], full_matrices=False)[2][:4] for one in range(4)]
    nearest_subspace = np.argmax([np.sum((X @ basis.T) ** 2, axis=1) for basis in bases], axis=0)
    many = SCLD(4, graph=graph, path=path, method=Method(sample=600)).fit(X)
    cut = SCLD(4, graph=graph, method=Method(undecided=1e9)).fit_predict(X)
    best, error, before = (
        clustering_error(truth, one) for one in (nearest_subspace, many.labels_, cut)
    )
    assert error < best + 0.01 and error < before
    assert_array_equal(many.predict(X), many.labels_)
    sure = many.confidence_ > np.median(many.confidence_)
    assert clustering_error(truth[sure], many.labels_[sure]) < error / 2


@pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
@pytest.mark.parametrize("classes", [4, 2])
def test_known_labels_do_not_cost_many_noisy_points_their_densities(classes):
    X, truth = (problem := noisy_subspaces(0, [300] * 4, 4, 30, 0.2)).points, problem.labels
    known = np.where((np.arange(len(X)) < 24) & (truth < classes), truth, -1)
    known[slip := np.flatnonzero(known == 0)[0]] = 1
    plain = SCLD(4, graph="blend", method=Method(sample=600))
    error = clustering_error(truth, plain.fit_predict(X))
    told = clone(plain).fit(X, known=known)
    assert clustering_error(truth, told.labels_) < error + 0.005
    assert np.mean((told.labels_ != truth)[truth < classes]) < 2 * error
    assert_array_equal(told.labels_[known >= 0], known[known >= 0])
    assert slip in told.contradicted_


@pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
@pytest.mark.parametrize("options", [{"graph": "blend"}, DENSE, DENSE | {"path": "exact"}])
def test_the_densities_do_not_overrule_the_graphs_on_clusters_that_fill_their_space(options):
    shape = {"n_informative": 8, "n_classes": 4, "n_clusters_per_class": 1, "class_sep": 2}
    X, truth = make_classification(1200, 12, **shape, random_state=0)
    model = SCLD(4, **options, method=Method(sample=600)).fit(X)
    assert clustering_error(truth, model.labels_) < clustering_error(truth, model.predict(X)) / 2


def test_sparse_affine_rows_and_a_late_bad_entry():
    problem = noisy_subspaces(0, [3000] * 3, 2, 30, 0.01)
    X = problem.points + np.eye(30)[problem.labels]
    model = SCLD(3, affine=True, n_landmarks=120, random_state=0)
    assert clustering_error(problem.labels, model.fit_predict(scipy.sparse.csr_array(X))) == 0
    X = np.tile(X, (20, 1))
    X[170_001, 3] = np.nan
    with pytest.raises(ValueError, match="row 170001, column 3"):
        model.fit(X)


def few_landmarks(k=10, fields=None, **options):
    """An estimator whose bounds are scaled down, so that the digits count as many points."""
    bounds = {"landmarks": 300, "landmarks_per_cluster": 10, "unanimous": 1}
    method = Method(**bounds, exact_neighbors=500, pivot_spacing=24, **fields or {})
    return SCLD(k, path="landmarks", random_state=0, method=method, **options)


def test_points_beyond_the_landmarks_shape_the_graph():
    X, truth = (part[~np.isin(DIGIT, (1, 9))] for part in (DIGITS, DIGIT))  # those split in two
    model, alone = (few_landmarks(8, n_landmarks=size).fit(X) for size in ("auto", 300))
    exact, wide, narrow = (
        clustering_error(truth, one.labels_) for one in (SCLD(8).fit(X), model, alone)
    )
    assert wide < exact + 0.01 and wide < narrow
    assert model.path_ == "landmarks" and model.affinity_matrix_.shape == (300, 300)
    assert_array_equal(model.landmarks_, alone.landmarks_)
    assert np.mean(model.predict(X) == model.labels_) > 0.95
    sure = model.confidence_ > np.median(model.confidence_)
    assert clustering_error(truth[sure], model.labels_[sure]) < wide / 2


def documents(seed, n=1500, topics=10, words=12_000, length=40):
    """Half of a document's words are its topic's 700, and the others follow Zipf's law."""
    rng, shares = np.random.default_rng(seed), np.arange(1, topics + 1) ** -0.7
    truth = rng.choice(topics, n, p=shares / shares.sum())
    own = rng.integers(words, size=(topics, 700))[
        truth[:, None], rng.integers(700, size=(n, length))
    ]
    used = np.where(rng.random((n, length)) < 0.5, own, words ** rng.random((n, length)))
    places = np.repeat(np.arange(n), length), used.astype(int).ravel()
    return scipy.sparse.csr_array((np.ones(n * length), places), (n, words)), truth


@pytest.mark.parametrize("told", [0, 40])
def test_words_that_no_landmark_uses_still_count(told):
    X, truth = documents(1)
    known = np.where(np.arange(len(truth)) < told, truth, -1)
    model = few_landmarks().fit(X, known=known if told else None)
    assert len(model.landmarks_) <= 300 + told
    assert clustering_error(truth, model.labels_) < 0.005  # twice that on the landmarks' own axes
    assert sum(model.view_weights_.values()) == pytest.approx(1)
    assert np.mean(pickle.loads(pickle.dumps(model)).predict(X) == model.labels_) > 0.99


@pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
def test_where_a_dense_graph_wins_the_second_search_the_densities_label(monkeypatch):
    def always(sample, factors, found, k, plan, jobs):
        factors = members.enlarge_sample(sample, factors, k, plan, jobs)
        return factors, members.search_members(factors, k, plan._replace(use_all_rows=False), jobs)

    monkeypatch.setattr(fit, "search_more_points", always)
    problem = noisy_subspaces(0, [300] * 4, 4, 30, 0.2)
    fields = {"sample": 300, "centred_dimensions": (0,), "unsigned_dimensions": ()}
    model = few_landmarks(4, fields).fit(problem.points)
    assert model.graph_ == "dense" and clustering_error(problem.labels, model.labels_) < 0.1
    assert_array_equal(model.predict(problem.points), model.labels_)


def test_order_units_copies_and_zero_rows_in_a_enlarged_search():
    X = np.vstack([DIGITS[:900], DIGITS[:50], np.zeros((2, 64))])
    order = np.random.default_rng(0).permutation(len(X))
    model, other = few_landmarks().fit(X), few_landmarks().fit(731.9 * X[order])
    assert clustering_error(model.labels_[order], other.labels_) == 0
    assert_allclose(other.residuals_, 731.9 * model.residuals_[order], atol=1e-3)
    assert_array_equal(model.labels_[:50], model.labels_[900:950])
    assert model.labels_.min() == 0


@pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
@pytest.mark.parametrize("most", [900, 5000])
@pytest.mark.parametrize(
    ("options", "convert"),
    [
        ({"k": "auto"}, np.asarray),
        ({"affine": True}, np.asarray),
        ({"kernel": "rbf"}, np.asarray),
        ({"kernel": "precomputed"}, lambda X: X @ X.T),
        ({"image_shape": (8, 8)}, np.asarray),
        ({"graph": "centred", "rho": 0.1}, np.asarray),
        ({"shard": True}, np.asarray),
        ({"known": np.where(np.arange(1200) < 30, DIGIT[:1200], -1)}, np.asarray),
        ({}, scipy.sparse.csr_array),
        ({}, lambda X: [X[:, :40], 1e3 * X[:, 24:] * (np.arange(len(X)) % 9 > 0)[:, None]]),
    ],
)
def test_a_enlarged_search_with_other_options(most, options, convert):
    X, truth, options = convert(DIGITS[:1200]), DIGIT[:1200], dict(options)
    known = options.pop("known", None)
    model = few_landmarks(fields={"most_points": most}, **options).fit(X, known=known)
    assert clustering_error(truth, model.labels_) < 0.25
    assert known is None or np.mean(truth != model.labels_) < 0.1
    assert np.isfinite(model.residuals_).all() and 0 <= model.confidence_.min() < 1
    assert np.mean(pickle.loads(pickle.dumps(model)).predict(X) == model.labels_) > 0.9
    assert set(model.suggest(5)) <= set(model.landmarks_)


@pytest.mark.parametrize(("distinct", "k"), [(1, 2), (3, 3), (3, 5)])
def test_many_copies_of_a_few_points(distinct, k, recwarn):
    truth = np.arange(900) % distinct
    assert clustering_error(truth, few_landmarks(k).fit_predict(np.eye(6)[truth] + 1)) == 0
    assert ["degenerate" in str(warning.message) for warning in recwarn] == [True] * (k > distinct)


def test_a_search_too_wide_for_the_memory_keeps_to_the_landmarks(monkeypatch):
    monkeypatch.setattr(members, "_BYTES_PER_ENTRY", 1e9)
    with pytest.warns(ClusterWarning, match="Only the landmarks.*give n_landmarks"):
        model = few_landmarks().fit(DIGITS)
    alone = few_landmarks(n_landmarks=300).fit(DIGITS)
    assert alone.n_clusters_ == 10
    assert_array_equal(model.labels_, alone.labels_)
