import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from experiments.common.problems import noisy_subspaces
from scld_jax import SCLD, clustering_error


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


def test_sparse_affine_rows_and_a_late_bad_entry():
    problem = noisy_subspaces(0, [3000] * 3, 2, 30, 0.01)
    X = problem.points + np.eye(30)[problem.labels]
    model = SCLD(3, affine=True, n_landmarks=120, random_state=0)
    assert clustering_error(problem.labels, model.fit_predict(scipy.sparse.csr_array(X))) == 0
    X = np.tile(X, (20, 1))
    X[170_001, 3] = np.nan
    with pytest.raises(ValueError, match="row 170001, column 3"):
        model.fit(X)
