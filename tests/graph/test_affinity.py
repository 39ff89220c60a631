import numpy as np
import pytest
from helpers import low_rank, union
from numpy.testing import assert_allclose

import scld_jax as scld


@pytest.mark.parametrize("form", ["M", "N"])
@pytest.mark.parametrize("alpha", [1, 2, 0.7])
@pytest.mark.parametrize("z0", [None, low_rank(20, 20, 20)], ids=["identity", "asymmetric"])
def test_affinity_equals_the_papers_formula(form, alpha, z0):
    # Two iterations leave Z far from its limit, with its null space still in play.
    solution = scld.solve(low_rank(20, 6, 4), 1.0, z0=z0, max_iter=2)
    U, singular, Vt = np.linalg.svd(solution.matrix())
    rows = (U if form == "M" else Vt.T) * np.sqrt(singular)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    expected = np.abs(rows @ rows.T) ** (2 * alpha)
    assert_allclose(scld.angular_affinity(solution, alpha=alpha, form=form), expected, atol=1e-9)


@pytest.mark.parametrize("size", [5, 25], ids=["wide", "tall"])
def test_a_zero_point_has_no_edges_and_steals_no_cluster(key, size):
    X, labels = union(size=size, dim=2)
    X[3], X[1] = 0, X[0]
    W = np.asarray(scld.angular_affinity(scld.solve(X, 100.0)))
    assert np.isfinite(W).all() and not W[3].any()
    assert scld.clustering_error(np.delete(labels, 3), np.delete(scld.ncut(key, W, 3), 3)) == 0
