"""The fitted subspaces, and what is measured against them."""

import numpy as np
import pytest
from helpers import union
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import scld_jax as scld
from scld_jax import SCLD, ClusterWarning
from scld_jax.subspaces import fit_subspaces


@given(st.floats(-10, -1.7), st.integers(1, 5), st.sampled_from([20, 40, 200]), st.integers(0, 99))
def test_the_dimension_is_found_at_any_low_level_of_noise(log_noise, dim, size, seed):
    X, labels = union(k=1, dim=dim, d=40, size=size, noise=10**log_noise, seed=seed)
    assert len(fit_subspaces(X, labels, affine=False, rank=40).axes) == dim


@pytest.mark.parametrize("copies", [1, 3])
def test_near_copies_among_few_points_add_no_dimension(copies):
    X, labels = union(k=1, dim=4, d=400, size=60, noise=0.01)
    X[:copies] = X[-copies:] + 1e-4 * np.random.default_rng(1).normal(size=(copies, 400))
    assert len(fit_subspaces(X, labels, affine=False, rank=400).axes) == 4


def test_a_quarter_of_a_small_cluster_may_be_outliers():
    X, labels = union(k=1, dim=4, d=100, size=20)
    X[:5] = np.random.default_rng(1).normal(size=(5, 100))
    assert len(fit_subspaces(X, labels, affine=False, rank=100).axes) == 4


def holed(X, share, seed=1):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def eight_bit_mixtures(noise, seed):
    rng = np.random.default_rng(seed)
    X = np.vstack([rng.random((40, 3)) @ rng.random((3, 30)) ** 3 for _ in range(3)])
    X += noise * rng.normal(size=X.shape)
    return np.round(255 * X / X.max()).clip(0)


def three(noise, seed, size=40):
    return union(d=30, size=size, noise=noise, seed=seed)[0]


CASES = {
    "missing": (lambda *a: holed(three(*a), 0.1, a[1]), {"missing": "complete"}),
    "one missing": (
        lambda *a: np.where(np.arange(3600).reshape(120, 30) == 7, np.nan, three(*a)),
        {"missing": "complete"},
    ),
    "nothing corrupted": (three, {"corruption": "entries"}),
    "no bad point": (three, {"corruption": "points"}),
    "every row twice": (lambda *a: np.repeat(three(*a, 20), 2, axis=0), {}),
    "8 bits": (eight_bit_mixtures, {}),
    "zero rows": (lambda *a: three(*a) * (np.arange(120) % 4 > 0)[:, None], {}),
}


@pytest.mark.parametrize("noise", [0, 0.01, 0.05])
@pytest.mark.parametrize("name", CASES)
def test_dimensions_are_right(name, noise):
    make, settings = CASES[name]
    found = [SCLD(3, **settings).fit(make(noise, seed)).dimensions_.tolist() for seed in range(3)]
    assert found == [[3, 3, 3]] * 3


@pytest.mark.parametrize(("noise", "share"), [(0.05, 0.2), (0.05, 0.3), (0.01, 0.3)])
@pytest.mark.slow
def test_completion_comes_within_a_tenth_of_the_best_fixed_rho(noise, share):
    X, clean = holed(three(noise, 0), share), three(0, 0)

    def error(cleaned):
        return np.linalg.norm((cleaned - clean)[np.isnan(X)])

    best = min(
        error(scld.solve_robust(X, rho, corruption=None).cleaned)
        for rho in np.geomspace(0.1, 1e3, 17)
    )
    assert error(SCLD(3, missing="complete").fit(X).cleaned_) < 1.1 * best


@pytest.mark.parametrize(
    "settings", [{"missing": "complete"}, {"missing": "complete", "corruption": "entries"}]
)
def test_residuals_and_the_score_measure_the_observed_entries(settings):
    full = three(0.05, 0, size=80)
    X = holed(full, 0.2)
    model = SCLD(3, **settings).fit(X[::2])
    for x, label, residual in zip(X[::2], model.labels_, model.residuals_, strict=True):
        seen = ~np.isnan(x)
        assert residual**2 == pytest.approx(
            np.linalg.lstsq(model.bases_[label].T[seen], x[seen])[1][0]
        )
    same = model.predict(X[::2]) == model.labels_
    assert same.mean() > 0.98
    assert_allclose(model.residuals(X[::2])[same], model.residuals_[same])
    assert model.score(full[1::2]) == pytest.approx(SCLD(3).fit(full[::2]).score(full[1::2]), abs=4)


def test_the_score_prefers_cleaning_where_entries_are_corrupted():
    X, rng = three(0.01, 0, size=80), np.random.default_rng(0)
    X = np.where(rng.random(X.shape) < 0.05, rng.uniform(-2, 2, X.shape), X)
    plain = SCLD(3).fit(X[::2])
    assert SCLD(3, corruption="entries").fit(X[::2]).score(X[1::2]) > plain.score(X[1::2])


def test_a_cleaning_that_fails_says_so():
    with pytest.warns(ClusterWarning, match="filled values are poor"):
        SCLD(3, missing="complete").fit(holed(three(0.01, 0), 0.6))
    X, rng = union(k=4, dim=5, d=24, size=40)[0], np.random.default_rng(0)
    X = np.where(rng.random(X.shape) < 0.05, rng.uniform(-2, 2, X.shape), X)
    with pytest.warns(ClusterWarning, match="clipped"):
        SCLD(4, corruption="entries").fit(X)


@pytest.mark.parametrize(
    "settings", [{}, {"affine": True}, {"path": "landmarks", "n_landmarks": 90}]
)
def test_a_row_with_no_value_is_labelled_minus_one(settings):
    X, expected = holed(three(0.01, 0), 0.05), np.arange(120) // 40
    X[[5, 77]], expected[[5, 77]] = np.nan, -1
    with pytest.warns(ClusterWarning, match="2 of the rows have no value.*row 5"):
        model = SCLD(3, missing="complete", random_state=0, **settings).fit(X)
    assert_array_equal(model.labels_, expected)
    assert_array_equal(model.predict(X), expected)
    assert np.isfinite([*model.residuals_, model.score(X)]).all() and not model.confidence_[5]


def test_a_nearly_empty_row_has_no_confidence_and_is_warned_of():
    X = three(0.01, 0)
    X[7, 2:], X[50, 4:] = np.nan, np.nan
    with pytest.warns(ClusterWarning, match="1 of the rows have no more values.*row 7"):
        confidence = SCLD(3, missing="complete").fit(X).confidence_
    assert confidence[7] == 0 and confidence[50] < 0.34 and confidence[:7].min() > 0.9


@pytest.mark.parametrize("settings", [{}, {"affine": True}, {"missing": "complete"}])
@pytest.mark.parametrize("scale", [1e3, 1e5, 1e6])
def test_one_huge_column_of_noise_does_not_part_predict_from_the_labels(scale, settings):
    X = np.column_stack([three(0.01, 0), scale * np.random.default_rng(0).normal(size=120)])
    model = SCLD(3, **settings).fit(X)
    assert_array_equal(model.labels_, np.arange(120) // 40)
    assert np.mean(model.predict(X) != model.labels_) < 0.05


def test_a_view_of_noise_adds_no_dimension():
    model = SCLD(3).fit([three(0.01, 0), np.random.default_rng(0).normal(size=(120, 20))])
    assert model.dimensions_.tolist() == [3, 3, 3]
    assert np.isfinite(model.score([three(0.01, 0), np.ones((120, 20))]))
