import numpy as np
import pytest
from helpers import low_rank, union
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import make_circles
from sklearn.metrics.pairwise import polynomial_kernel

import scld_jax as scld
from scld_jax import SCLD

X, TRUTH = union(noise=0.02)


def test_a_kernel_equals_its_explicit_features():
    points = low_rank(20, 4, 4)
    features = (points[:, :, None] * points[:, None, :]).reshape(20, -1)
    Z = scld.solve_exact(features, 2.0).matrix()
    for data, kernel in (
        (points, lambda A, B: (A @ B.T) ** 2),
        (features @ features.T, "precomputed"),
    ):
        assert_allclose(scld.solve_exact(data, 2.0, kernel=kernel).matrix(), Z, atol=1e-10)
        assert_allclose(scld.solve(data, 2.0, kernel=kernel).matrix(), Z, atol=1e-3)
        assert_allclose(
            scld.objective(Z, data, 2.0, kernel=kernel), scld.objective(Z, features, 2.0)
        )


@pytest.mark.parametrize(
    ("n", "factor", "noise"), [(200, 0.3, 0.05), (400, 0.5, 0.05), (1200, 0.5, 0.04)]
)
@pytest.mark.parametrize("seed", [0, 1])
def test_rbf_separates_rings_untuned_in_any_units(n, factor, noise, seed):
    points, truth = make_circles(2 * n, factor=factor, noise=noise, random_state=seed)
    points = 1e3 * points + 5e4
    model = SCLD(2, kernel="rbf", random_state=0, n_landmarks=500).fit(points[:n])
    assert model.path_ == ("landmarks" if n > 750 else "exact")
    assert scld.clustering_error(truth, np.append(model.labels_, model.predict(points[n:]))) < 0.01


@pytest.mark.parametrize("settings", [{}, {"path": "landmarks", "n_landmarks": 60}])
def test_a_precomputed_kernel_equals_the_function(settings):
    points, truth = union(size=50, dim=2, noise=0.01)
    old, new = points[::2], points[1::2]
    by_function = SCLD(3, kernel=polynomial_kernel, random_state=0, **settings).fit(old)
    by_matrix = SCLD(3, kernel="precomputed", random_state=0, **settings).fit(
        polynomial_kernel(old)
    )
    assert_array_equal(by_matrix.labels_, by_function.labels_)
    assert_array_equal(by_matrix.predict(polynomial_kernel(new, old)), by_function.predict(new))
    # Landmarks are drawn by the values in X, and so differ between the two.
    assert_allclose(by_matrix.residuals_, by_function.residuals_, atol=5e-3 if settings else 1e-6)


@pytest.mark.parametrize(
    ("data", "kernel", "message"),
    [
        (X, "poly", "kernel must be one of"),
        (X, "precomputed", "square|shape"),
        (np.abs(X[:, :1] - X[:, :1].T), "precomputed", "positive semi-definite"),
        (X, lambda A, B: A, "one value per pair"),
    ],
)
def test_a_bad_kernel_is_refused(key, data, kernel, message):
    for run in (lambda X: scld.cluster(key, X, 3, 1.0, kernel=kernel), SCLD(3, kernel=kernel).fit):
        with pytest.raises(ValueError, match=message):
            run(data)
