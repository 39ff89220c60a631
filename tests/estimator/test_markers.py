import copy

import anndata
import numpy as np
import pandas
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import mannwhitneyu

import scld_jax as scld
from scld_jax.estimator.markers import (
    Features,
    effects_of,
    features_of,
    markers,
    sample_by_cluster,
)
from scld_jax.support.arrays import dense

pytestmark = pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
RNG, TRUTH = np.random.default_rng(0), np.repeat(range(3), [70, 50, 30])
PLANTED = np.arange(24).reshape(3, 8) * 7
RATES = np.tile(RNG.gamma(0.4, 1, 300), (150, 1))
RATES[:, PLANTED.ravel()] = 0.4
RATES[np.arange(150)[:, None], PLANTED[TRUTH]] = 4
RATES[:, 1] = 40  # a gene that all cells share, and that only the deeper ones have more of
COUNTS = RNG.poisson(RATES * RNG.uniform(0.7, 1.3, (150, 1)) * (1 + (TRUTH[:, None] == 1)))
GENES = np.array([f"gene{j}" for j in range(300)])


def labelled(labels, width):
    """A model with these labels, as far as markers need one."""
    model = scld.SCLD()
    model.labels_, model.n_clusters_, model.names_ = labels, labels.max() + 1, None
    model._layout, model.n_features_in_ = None, width
    return model


@pytest.fixture
def any_points(monkeypatch):
    """Such a model has no residuals by which to recognise its points."""
    monkeypatch.setattr("scld_jax.estimator.markers.require_fitted_points", lambda *_: None)


@pytest.fixture(scope="module")
def model():
    return scld.SCLD(3, random_state=0).fit(scipy.sparse.csr_array(COUNTS))


def test_planted_genes_are_all_found_in_every_form_of_x(model):
    sparse = scipy.sparse.csc_matrix(COUNTS)
    for X in (COUNTS, sparse):
        assert_array_equal(np.sort(markers(model, X, 8)), PLANTED)
    cells = anndata.AnnData(sparse, var=pandas.DataFrame(index=GENES))
    for X in (cells, scld.Points(sparse, features=list(GENES))):
        assert_array_equal(markers(model, X, 8), GENES[markers(model, COUNTS, 8)])
    assert markers(model, COUNTS, 999).shape == (3, 300)


def test_a_frame_with_known_names_and_several_views():
    frame = pandas.DataFrame(COUNTS, columns=GENES)
    known = np.where(np.arange(150) % 10 == 0, np.array(["T", "B", "NK"])[TRUTH], "")
    model = scld.SCLD(3, random_state=0).fit(frame, known=known)
    assert list(map(set, markers(model, frame, 8))) == list(map(set, GENES[PLANTED[[1, 2, 0]]]))
    views = [frame.iloc[:, :150], scipy.sparse.csr_array(COUNTS[:, 150:])]
    model = scld.SCLD(3, random_state=0).fit(views)
    found = markers(model, views, 8)[model.labels_[-1]]
    assert set(found) == {*(f"0:gene{j}" for j in PLANTED[2, :6]), "1:4", "1:11"}
    effects = effects_of(model, features_of(model, views))
    assert_allclose(effects.inside[0], COUNTS[model.labels_ == 0].mean(axis=0))


def test_a_subspace_is_marked_by_the_features_that_vary_in_it(any_points):
    X = RNG.normal(size=(150, 30)) * np.where(np.arange(30) // 4 == TRUTH[:, None], 1, 0.1)
    assert_array_equal(np.sort(markers(labelled(TRUTH, 30), X, 4)).ravel(), range(12))


@given(st.integers(0, 999), st.booleans())
def test_effects_are_mann_and_whitneys_without_outliers_or_gaps(seed, is_sparse):
    rng = np.random.default_rng(seed)
    X = rng.integers(-2, 4, (60, 5)) * (rng.random((60, 5)) < 0.6) * 0.5
    X[rng.random(X.shape) < 0.1] = np.nan
    labels = rng.permutation(np.arange(60) % 4 - 1)
    table = scipy.sparse.csr_array(X) if is_sparse else X
    effects = effects_of(labelled(labels, 5), Features([table], np.arange(5)))
    medians = np.array([np.nanmedian(X[labels == c], axis=0) for c in range(3)]) * (not is_sparse)
    for cluster, j in np.ndindex(3, 5):
        seen = ~np.isnan(X[:, j]) & (labels >= 0)
        own, others = seen & (labels == cluster), seen & (labels != cluster)
        for found, values in ((effects.higher, X), (effects.wider, abs(X - medians[labels]))):
            if found is effects.higher or found[cluster, j]:
                U = mannwhitneyu(values[own, j], values[others, j], method="asymptotic").statistic
                assert found[cluster, j] == pytest.approx(U / own.sum() / others.sum())
        assert effects.inside[cluster, j] == pytest.approx(X[own, j].mean())
        assert effects.outside[cluster, j] == pytest.approx(X[others, j].mean())
    assert effects.wider.any()
    assert_array_equal(dense(table), X)


def test_sparse_data_stays_sparse(any_points):
    labels, wide = np.arange(20_000) % 2, 10**6  # 160 GB if it were dense
    places = np.arange(20_000), np.where(labels, 17, RNG.integers(18, wide, 20_000))
    X = scipy.sparse.csr_array((np.ones(20_000), places), (20_000, wide))
    assert markers(labelled(labels, wide), X, 1)[1, 0] == 17


def test_a_sample_keeps_the_small_clusters():
    labels = np.repeat([0, 1, -1, 2], [200_000, 100_000, 40, 3])
    sizes = np.bincount(labels[sample_by_cluster(labels, 3000)] + 1)
    assert sizes[[0, 3]].tolist() == [40, 3]
    assert_allclose(sizes[1:3], [2000, 1000], rtol=0.1)


def test_bad_input_is_refused(model, any_points):
    with pytest.raises(ValueError, match=r"fitted to, of shape \(150, 300\); got \(9, 300\)"):
        markers(model, COUNTS[:9])
    with pytest.raises(ValueError, match="count"):
        markers(model, COUNTS, 0)
    with pytest.raises(ValueError, match="not fitted"):
        markers(scld.SCLD(), COUNTS)
    with pytest.raises(ValueError, match="infinite"):
        markers(model, np.where(COUNTS == 7, np.inf, COUNTS))
    with pytest.raises(ValueError, match="two clusters or more"):
        markers(labelled(0 * TRUTH, 300), COUNTS)
    with pytest.raises(ValueError, match="precomputed"):
        markers(copy.copy(model).set_params(kernel="precomputed"), COUNTS)


def test_real_cells_agree_with_a_rank_sum_test(data, any_points):
    cells = scld.read(data("cells/sorted_pbmc400.npz"))
    labels, X = np.unique(cells.truth, return_inverse=True)[1], dense(cells.values)
    used = np.flatnonzero(np.mean(X > 0, axis=0) > 0.02)
    logs = np.log1p(1e4 * X[:, used] / X.sum(axis=1, keepdims=True))
    for cluster, found in enumerate(markers(labelled(labels, X.shape[1]), cells)):
        scores = mannwhitneyu(logs[labels == cluster], logs[labels != cluster]).statistic
        assert len(set(found) & set(used[np.argsort(-scores)[:10]])) >= 9
