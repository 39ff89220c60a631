"""New points under a kernel."""

import numpy as np
import pytest
import scipy.sparse
from helpers import union
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits, make_circles
from sklearn.metrics.pairwise import rbf_kernel

from scld_jax import SCLD, ClusterWarning

pytestmark = pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
RINGS = make_circles(200, factor=0.4, noise=0.04, random_state=0)[0]
FAR = np.array([[50.0, 50.0]])


def test_a_far_point_is_a_whole_length_from_the_subspaces():
    model = SCLD(2, kernel="rbf").fit(RINGS)
    assert model.residuals(FAR) == pytest.approx(1)
    assert model.score(FAR) < model.score(RINGS)
    model = SCLD(2, kernel="precomputed").fit(rbf_kernel(RINGS, gamma=4))
    assert model.residuals(rbf_kernel(FAR, RINGS, gamma=4)) == pytest.approx(1)


def test_junk_is_farther_than_unseen_digits():
    X = load_digits().data
    model, junk = SCLD(10, kernel="rbf").fit(X[:500]), np.random.default_rng(0).random((50, 64))
    assert model.residuals(16 * junk).min() > np.quantile(model.residuals(X[500:700]), 0.9)


def test_residuals_equal_those_of_the_explicit_features():
    points, new = union(dim=2, d=9, size=10)[0], np.random.default_rng(0).normal(size=(5, 9))
    plain = SCLD(3).fit(np.einsum("ni,nj->nij", points, points).reshape(30, -1))
    model = SCLD(3, kernel=lambda A, B: (A @ B.T) ** 2).fit(points)
    expected = plain.residuals(np.einsum("ni,nj->nij", new, new).reshape(5, -1))
    assert_allclose(model.residuals(new), expected)


def test_a_precomputed_kernel_counts_the_rows_outside_the_sample_and_warns_of_new_ones():
    points = union(size=50, d=90, noise=0.02)[0] * np.linspace(1, 2, 150)[:, None]
    model = SCLD(3, kernel="precomputed", path="landmarks", n_landmarks=45, random_state=0)
    residuals = model.fit(points @ points.T).residuals_
    span = np.linalg.qr(points[model.landmarks_].T)[0]
    outside = np.linalg.norm(points - points @ span @ span.T, axis=1)
    with pytest.warns(ClusterWarning, match="Pass the kernel as a function"):
        inside = model.residuals(points @ points.T)
    assert outside.max() > 0.1
    assert_allclose(residuals, np.hypot(inside, outside), atol=1e-6)


@pytest.mark.parametrize("value", [np.inf, np.nan])
def test_a_kernel_that_forgives_a_bad_entry_does_not_hide_it(value):
    model = SCLD(2, kernel=lambda A, B: np.tanh(np.nan_to_num(A)) @ np.tanh(B).T).fit(RINGS)
    for method in (model.predict, model.residuals, model.score):
        with pytest.raises(ValueError, match="row 1, column 0"):
            method(np.array([[0, 1], [value, 1]]))


def test_columns_that_the_fit_never_saw_count_in_the_distance():
    old, new = np.pad(RINGS, ((0, 0), (0, 2))), np.pad(RINGS[:9], ((0, 0), (0, 2)), "edge")
    plain, sparse = (SCLD(2, kernel="rbf").fit(X) for X in (old, scipy.sparse.csr_array(old)))
    assert_allclose(sparse.residuals(scipy.sparse.csr_array(new)), plain.residuals(new), atol=1e-5)
