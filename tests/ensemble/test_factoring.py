"""Neither the rows' order, their lengths nor the columns' order changes a label."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from helpers import union
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.preprocessing import KernelCenterer

from scld_jax import SCLD, Method, clustering_error

pytestmark = pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
DIGITS, DIGIT = (part[:500] for part in load_digits(return_X_y=True))
NOISY = union(k=4, size=50, noise=0.3)[0]
HOLED = np.where(np.random.default_rng(0).random(NOISY.shape) < 0.05, np.nan, NOISY)


@pytest.mark.parametrize(
    ("X", "settings"),
    [
        (DIGITS, {"n_clusters": "auto"}),
        (scipy.sparse.csr_array(DIGITS * (DIGITS > 15)), {}),
        (np.vstack([NOISY, NOISY[:30]]), {"affine": True}),
        (NOISY, {"path": "landmarks", "n_landmarks": 80}),
        (NOISY, {"kernel": "rbf", "method": Method(sample=64)}),
        (rbf_kernel(NOISY), {"kernel": "precomputed"}),
        (KernelCenterer().fit_transform(rbf_kernel(DIGITS / 16)), {"kernel": "precomputed"}),
        (HOLED, {"missing": "complete"}),
    ],
)
def test_shuffling_the_rows_shuffles_every_output(X, settings):
    order, settings = np.random.default_rng(1).permutation(X.shape[0]), {"n_clusters": 4} | settings
    shuffled = X[order][:, order] if settings.get("kernel") == "precomputed" else X[order]
    one, other = (SCLD(random_state=0, **settings).fit(points) for points in (X, shuffled))
    assert clustering_error(one.labels_[order], other.labels_) == 0
    assert_allclose(other.confidence_, one.confidence_[order], atol=1e-6)
    assert_allclose(other.residuals_, one.residuals_[order], atol=1e-6)
    assert_allclose(other.scores_["score"], one.scores_["score"], atol=1e-6)
    assert set(order[other.landmarks_]) == set(one.landmarks_)


@pytest.mark.parametrize("X", [DIGITS, np.random.default_rng(0).gamma(2, size=(90, 400))])
def test_neither_the_rows_lengths_nor_the_columns_order_has_a_say(X):
    rng, model = np.random.default_rng(1), SCLD(10).fit(X)
    for changed in (X * rng.uniform(0.1, 10, (len(X), 1)), rng.permutation(X, axis=1)):
        assert_array_equal(SCLD(10).fit_predict(changed), model.labels_)
