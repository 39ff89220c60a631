import pickle
from pathlib import Path

import jax
import numpy as np
import pytest
from helpers import union
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits

import scld_jax as scld
from scld_jax import SCLD, clustering_error
from scld_jax.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")


def with_junk(count=60, k=4, size=50, noise=0.02, seed=0):
    """Subspaces, and then junk of very different lengths, whose true label is −1."""
    X, truth = union(k, 3, 30, size, noise, seed)
    rng = np.random.default_rng(seed + 1)
    junk = rng.normal(size=(count, 30)) * rng.lognormal(-2, 2, (count, 1))
    return np.vstack([X, junk]), np.append(truth, np.full(count, -1))


def error(truth, labels):
    """A −1 is right on an outlier, and nowhere else."""
    both = (truth >= 0) & (labels >= 0)
    right = both.sum() * (1 - float(clustering_error(truth[both], labels[both])))
    return 1 - (right + np.sum((truth < 0) & (labels < 0))) / len(truth)


X, TRUTH = with_junk()


@pytest.fixture(scope="module")
def model():
    return SCLD(outliers="auto", random_state=0).fit(X)


def test_outliers_have_no_part_in_the_count_or_the_subspaces(model):
    assert error(TRUTH, model.labels_) < 0.01
    is_kept = model.labels_ >= 0
    alone = SCLD(random_state=0).fit(X[is_kept])
    assert model.n_clusters_ == 4 and model.dimensions_.tolist() == [3] * 4
    assert_array_equal(model.labels_[is_kept], alone.labels_)
    assert_array_equal(model.landmarks_, np.flatnonzero(is_kept))
    assert_allclose(model.confidence_[is_kept], alone.confidence_, atol=1e-5)
    assert_allclose(model.residuals_, alone.residuals(X), atol=1e-9)
    assert not model.confidence_[~is_kept].any() and model.path_ == "exact"
    assert is_kept[model.suggest(5)].all()


def test_fitted_and_new_points_get_the_same_score_at_any_length(model):
    lengths = np.random.default_rng(0).lognormal(0, 3, (len(X), 1))
    stored = pickle.loads(pickle.dumps(model))
    assert_allclose(stored.outlier_scores(X * lengths), model.outlier_scores_, atol=1e-6)
    assert_array_equal(stored.predict(X * lengths), model.labels_)
    assert_array_equal(model.outlier_scores_ > 1, model.labels_ < 0)


@pytest.mark.parametrize(("k", "noise"), [(1, 0), (1, 0.02), (3, 0), (3, 0.03)])
def test_points_of_an_unseen_subspace_are_none_of_these(k, noise):
    points, truth = union(k + 1, 3, 30, 100, noise)
    is_fitted = (truth < k) & (np.arange(len(truth)) % 2 == 0)
    labels = SCLD(k, outliers="auto").fit(points[is_fitted]).predict(points)
    assert np.mean(labels[truth == k] == -1) > 0.95
    assert np.mean(labels[truth < k] == -1) < 0.03


def test_a_noisy_cluster_among_quiet_ones_is_kept():
    points, truth = union(4, 4, 50, 80)
    noise = np.array([0.002, 0.005, 0.02, 0.04])[truth, None]
    points = points + noise * np.random.default_rng(1).normal(size=points.shape)
    assert error(truth, SCLD(4, outliers="auto").fit_predict(points)) < 0.02


@settings(max_examples=12)
@given(st.integers(2, 5), st.integers(0, 120), st.floats(0, 0.04), st.integers(0, 1000))
def test_any_amount_of_junk_is_found(k, count, noise, seed):
    points, truth = with_junk(count, k, 60, noise, seed)
    assert error(truth, SCLD(k, outliers="auto").fit_predict(points)) < 0.04


@pytest.mark.parametrize("share", [0, 0.1, 60 / 260, 0.5])
def test_a_share_is_met_exactly_and_takes_the_junk_first(share):
    fitted = SCLD(4, outliers=share).fit(X)
    is_rejected = fitted.labels_ < 0
    assert is_rejected.sum() == round(share * len(X))
    assert np.sum(is_rejected & (TRUTH < 0)) == min(is_rejected.sum(), 60)
    assert_array_equal(fitted.predict(X) < 0, is_rejected)


def test_too_large_a_share_takes_no_whole_cluster(key):
    points, truth = with_junk(20, 3, 40, 0.03)
    for labels in (
        SCLD(3, outliers=0.4).fit_predict(points),
        scld.select(key, points, 3, outliers=0.4)[0],
    ):
        kept = np.asarray(labels) >= 0
        assert kept.sum() == 84 and np.bincount(truth[kept]).min() > 15
        assert clustering_error(truth[kept], labels[kept]) == 0


def test_the_error_with_outliers_is_that_of_a_literal_count():
    rng = np.random.default_rng(0)
    true, labels = rng.integers(-1, 3, (2, 60))
    expected, mask = error(true[:50], labels[:50]), np.arange(60) < 50
    for measure in clustering_error, jax.jit(clustering_error, static_argnames="outliers"):
        assert measure(true, labels, mask=mask, outliers=True) == pytest.approx(expected)
    assert scld.scores(true, true, outliers=True).accuracy == pytest.approx(1)


def test_a_point_with_a_known_label_is_no_outlier():
    known = np.full(len(X), "", "U5")
    known[[0, 50, 100, 150, -1]] = "a", "b", "c", "d", "a"
    labels = SCLD(4, outliers="auto").fit(X, known=known).labels_
    assert labels[-1] == "a"
    assert np.mean(labels == np.array(["a", "b", "c", "d", ""])[TRUTH]) > 0.98


def test_missing_entries_and_an_empty_row():
    holed = np.where(np.random.default_rng(0).random(X.shape) < 0.05, np.nan, X)
    holed[-1] = np.nan
    fitted = SCLD(4, outliers="auto", missing="complete").fit(holed)
    assert error(TRUTH, fitted.labels_) < 0.03 and np.isfinite(fitted.outlier_scores_).all()
    assert np.isfinite(fitted.cleaned_[:-1]).all()
    assert np.mean(fitted.predict(holed) == fitted.labels_) > 0.97


def test_views_of_which_one_lacks_some_points():
    second = X[:, 15:].copy()
    second[::7] = np.nan
    assert error(TRUTH, SCLD(4, outliers="auto").fit_predict([X[:, :15], second])) < 0.03


def test_noise_among_images():
    digits, rng = load_digits(n_class=4), np.random.default_rng(0)
    images = np.vstack([digits.data[:400], rng.uniform(0, 16, (80, 64))])
    labels = SCLD(4, outliers="auto", image_shape=(8, 8)).fit_predict(images)
    assert error(np.append(digits.target[:400], [-1] * 80), labels) < 0.12
    assert np.mean(labels[400:] < 0) > 0.9


@pytest.mark.parametrize("outliers", ["auto", 0.2])
def test_streamed_rows(outliers, tmp_path):
    points, truth = with_junk(1000, size=1000)
    np.save(tmp_path / "X.npy", points)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    fitted = SCLD(4, outliers=outliers, n_landmarks=300, random_state=0).fit(mapped)
    assert error(truth, fitted.labels_) < 0.01 and fitted.dimensions_.tolist() == [3] * 4
    assert fitted.path_ == "landmarks" and fitted.confidence_[truth >= 0].mean() > 0.5


def test_far_points_are_outliers_to_a_kernel():
    rng = np.random.default_rng(0)
    blobs = np.repeat([[0, 0], [3, 0], [0, 3]], 60, axis=0) + 0.3 * rng.normal(size=(180, 2))
    fitted = SCLD(3, kernel="rbf", outliers="auto").fit(blobs)
    assert np.mean(fitted.labels_ < 0) < 0.05
    assert fitted.predict([[9, 0], [-6, -6], [3, 0]]).tolist() == [-1, -1, 1]


def test_the_pure_function(key):
    found = scld.select(key, X, 4, outliers="auto")
    assert error(TRUTH, np.asarray(found.labels)) < 0.01 and found.converged
    assert not found.confidence[found.labels < 0].any()
    assert error(TRUTH, np.asarray(scld.select(key, X, 4, outliers=60 / 260).labels)) < 0.01


@pytest.mark.slow
def test_the_pure_function_under_jit_with_padding(key):
    method = scld.Method(unsigned_dimensions=(), dense_dimensions=(3,), pieces=(1,))
    options = {"outliers": 60 / 260, "graph": "dense", "method": method}
    traced = jax.jit(lambda rows, mask: scld.select(key, rows, 4, mask=mask, **options).labels)
    labels = np.asarray(traced(np.vstack([X, X[:9] + 1]), np.arange(269) < 260))
    assert error(TRUTH, labels[:260]) < 0.01 and (labels[260:] == -1).all()


def test_the_command_counts_the_outliers(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savez("points.npz", X=X, y=TRUTH + 1)
    main(["cluster", "points.npz", "--labels", "y", "--outliers", str(60 / 260)])
    said = capsys.readouterr().out
    assert "Outliers: 60 (23.1%)" in said and "Clustering error: 0.00%" in said
    assert Path("points_clusters.csv").read_text().count(",-1,") == 60


@pytest.mark.parametrize("value", [True, 1, -0.1, 20, "yes", np.nan])
def test_a_bad_share_is_refused(value):
    with pytest.raises(ValueError, match="outliers must be"):
        SCLD(outliers=value).fit(X)


def test_too_few_points_left_and_no_screen_are_explained():
    with pytest.raises(ValueError, match="smaller share"):
        SCLD(4, outliers=0.99).fit(X)
    with pytest.raises(ValueError, match="outliers='auto'"):
        SCLD(4).fit(X).outlier_scores(X)
