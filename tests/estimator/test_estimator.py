import pickle
import pickletools
import warnings

import anndata
import jax
import numpy as np
import pandas
import pytest
import scipy.sparse
import scipy.stats
from helpers import compilations, union
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import subspace_angles
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer
from sklearn.utils.estimator_checks import check_estimator

import scld_jax as scld
from scld_jax import SCLD, ClusterWarning, clustering_error


@pytest.fixture(autouse=True)
def no_unexpected_warning(request):
    expected = request.node.get_closest_marker("filterwarnings")
    with warnings.catch_warnings(action="ignore" if expected else "error"):
        yield


@pytest.mark.filterwarnings("ignore")
def test_passes_scikit_learns_checks():
    results = check_estimator(SCLD(), on_fail=None)
    assert len(results) > 40
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


def test_works_in_a_pipeline_and_a_grid_search_without_labels():
    X, _ = union(size=40, noise=0.01)
    pipeline = make_pipeline(Normalizer(), SCLD(random_state=0))
    search = GridSearchCV(
        pipeline, {"scld__n_clusters": [1, 2, 3, 5, 8]}, cv=KFold(2, shuffle=True, random_state=0)
    )
    with warnings.catch_warnings(action="ignore", category=ClusterWarning):
        assert search.fit(X).best_params_ == {"scld__n_clusters": 3}


def test_a_pickle_predicts_alike_and_names_no_internal_class():
    X, _ = union(noise=0.01)
    model = SCLD(3, missing="complete", random_state=0).fit(X)
    stored = pickle.dumps(model)
    assert_array_equal(pickle.loads(stored).predict(X), model.labels_)
    words = {word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)}
    assert {word for word in words if "jax" in word} == {"scld_jax.estimator", "scld_jax.penalties"}


@pytest.mark.parametrize(
    "convert", [pandas.DataFrame, scipy.sparse.csc_array, np.int16, np.float32, np.ndarray.tolist]
)
def test_every_kind_of_input_gives_the_same_labels(convert):
    X, truth = union()
    assert_array_equal(SCLD(3, random_state=0).fit_predict(convert(np.round(1000 * X))), truth)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("affine", [False, True])
def test_a_number_for_rho_is_algorithm_2(affine):
    X, truth = union(noise=0.25)
    lifted = np.column_stack([X, np.ones(len(X))]) if affine else X
    expected = scld.cluster(jax.random.key(7), lifted, 3, 0.4).labels
    assert clustering_error(truth, expected) > 0
    assert_array_equal(SCLD(3, 0.4, affine, 7).fit_predict(X), expected)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("scale", [1e-200, 1e-6, 1e6, 1e200])
def test_units_change_no_label(scale):
    X, _ = union(noise=0.25)
    plain, scaled = (SCLD(3, random_state=0).fit(points) for points in (X, scale * X))
    assert_array_equal(scaled.labels_, plain.labels_)
    assert_array_equal(scaled.predict(scale * X), plain.predict(X))
    assert_allclose(scaled.residuals_, scale * plain.residuals_)


@pytest.mark.filterwarnings("ignore")
def test_the_chosen_settings_repeat_the_fit():
    X, _ = union(noise=0.25)
    model = SCLD(3, random_state=0).fit(X)
    again = SCLD(3, model.rho_, graph=model.graph_, random_state=0).fit(X)
    assert_array_equal(again.labels_, model.labels_)


@pytest.mark.parametrize("k", range(2, 11))
def test_counts_the_subspaces(k):
    X, truth = union(k, dim=2 + k % 4, d=60, size=240 // k, noise=0.01, seed=k)
    assert_array_equal(SCLD(random_state=0).fit_predict(X), truth)


def test_affine_separates_parallel_lines():
    rng = np.random.default_rng(0)
    X = np.repeat(rng.normal(size=(3, 20)), 25, axis=0) + np.outer(rng.normal(size=75), np.ones(20))
    model = SCLD(3, affine=True, random_state=0).fit(X + 1000)
    assert_array_equal(model.labels_, np.arange(75) // 25)
    assert model.dimensions_.tolist() == [1, 1, 1] and model.residuals_.max() < 1e-8


@pytest.mark.parametrize("noise", [0, 0.01])
def test_bases_residuals_and_new_points(noise):
    clean, truth = union(dim=[2, 3, 5], size=80)
    X = clean + noise * np.random.default_rng(1).normal(size=clean.shape)
    model = SCLD(3, random_state=0).fit(X[::2])
    assert model.dimensions_.tolist() == [2, 3, 5]
    assert_array_equal(model.predict(X[1::2]), truth[1::2])
    for cluster, basis in enumerate(model.bases_):
        members = X[truth == cluster]
        assert subspace_angles(basis.T, clean[truth == cluster][: len(basis)].T).max() < 0.05
        expected = np.linalg.norm(members - members @ basis.T @ basis, axis=1)
        assert_allclose(model.residuals(members), expected, atol=1e-12)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_outliers_have_the_largest_residuals_and_add_no_dimension(noise):
    X, _ = union(size=40, noise=noise)
    X[:5] = np.random.default_rng(1).normal(size=(5, 20)) / 20**0.5
    model = SCLD(3, random_state=0).fit(X)
    assert model.dimensions_.tolist() == [3, 3, 3]
    assert model.residuals_[:5].min() > 5 * model.residuals_[5:].max()


@pytest.mark.parametrize("digits", [3, 5, 6, 7, 8])
def test_rounded_values_add_no_dimension(digits):
    X = union(size=20, d=100)[0].round(digits)
    assert SCLD(3, random_state=0).fit(X).dimensions_.tolist() == [3, 3, 3]


@pytest.mark.parametrize("rho", ["auto", 1.0])
def test_noisy_affine_subspaces_keep_their_dimensions(rho):
    X, truth = union(dim=[2, 3, 4], size=40, noise=0.01)
    model = SCLD(3, rho, affine=True, random_state=0).fit(X + np.eye(20)[truth])
    assert model.dimensions_.tolist() == [2, 3, 4]


def test_the_score_is_a_gaussian_log_likelihood():
    X, _ = union(k=1, size=100, noise=0.01)
    model = SCLD(1).fit(7 * X)
    values, vectors = np.linalg.eigh(49 * X.T @ X / 100)
    values[:-3] = values[:-3].mean() * 100 / 97
    expected = scipy.stats.multivariate_normal(cov=vectors * values @ vectors.T).logpdf(7 * X)
    assert model.score(7 * X) == pytest.approx(expected.mean())


NOISE = np.random.default_rng(0).normal(size=(120, 20))


@pytest.mark.parametrize(
    ("X", "settings", "message"),
    [
        (NOISE, {}, "no cluster structure"),
        (NOISE, {"rho": 0.01}, "no cluster structure"),
        (union(d=200, noise=0.02)[0], {"rho": 1e6}, "Lower rho"),
        (union(noise=0.01)[0] + 3, {"rho": 1e-6}, "Raise rho"),
        (np.ones((40, 20)), {}, "degenerate"),
        (np.tile(np.eye(2, 20), (20, 1)), {}, "only 2 distinct"),
        (np.zeros((40, 20)), {}, "degenerate"),
        (union(k=5)[0], {"rho": 1e9}, "Raise n_clusters"),
    ],
)
def test_warns_and_says_what_to_do(X, settings, message):
    with pytest.warns(ClusterWarning, match=message):
        model = SCLD(3, random_state=0, **settings).fit(X)
    assert np.isfinite(model.residuals_).all() and model.labels_.min() == 0


@pytest.mark.parametrize("rho", ["auto", 1e4])
def test_a_disconnected_graph_is_success(rho):
    X = np.kron(np.eye(3), np.random.default_rng(0).normal(size=(25, 3)))
    assert_array_equal(SCLD(3, rho, random_state=0).fit_predict(X), np.arange(75) // 25)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_clusters": 76}, "more than the 75 points"),
        ({"n_clusters": 2.5}, "positive integer"),
        ({"rho": 0}, "positive number"),
        ({"rho": "best"}, "positive number"),
        ({"graph": "knn"}, "one of"),
        ({"path": "landmarks", "n_landmarks": 3}, "too few"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        SCLD(**settings).fit(union()[0])


@pytest.mark.parametrize(("value", "advice"), [(np.nan, "missing='complete'"), (np.inf, "Drop")])
def test_a_bad_entry_is_located(value, advice):
    X, _ = union()
    model = SCLD(3, random_state=0).fit(X)
    X[7, 4] = value
    for method in (model.predict, model.score, model.fit):
        with pytest.raises(ValueError, match=f"row 7, column 4.*{advice}"):
            method(X)


def test_a_similar_size_compiles_nothing():
    SCLD(3, random_state=0).fit(union(size=35, noise=0.01)[0])
    X, _ = union(size=39, d=26, dim=4, noise=0.01, seed=1)
    with compilations() as seen:
        SCLD(3, random_state=1).fit(X).predict(X[:7])
    assert seen == []


def test_float32_mode_is_left_as_it_was_and_changes_nothing():
    X, _ = union(noise=0.01)
    with jax.enable_x64(False):
        model = SCLD(3, random_state=0).fit(X)
        assert jax.numpy.zeros(1).dtype == np.float32
    assert_array_equal(model.scores_["score"], SCLD(3, random_state=0).fit(X).scores_["score"])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_matrix])
def test_an_anndata_object_stands_for_its_matrix(tmp_path, convert):
    X, truth = union(noise=0.01)
    anndata.AnnData(convert(X)).write_h5ad(tmp_path / "cells.h5ad")
    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    for cells in (anndata.AnnData(convert(X)), backed, backed.X):
        assert_array_equal(SCLD(3).fit(cells).predict(cells), truth)
    with pytest.raises(ValueError, match="has no X"):
        SCLD(3).fit(anndata.AnnData(obs=backed.obs))
