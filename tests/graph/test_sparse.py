import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from scld_jax.graph.sparse import Neighbors


@pytest.mark.parametrize("xp", [np, jnp])
def test_neighbours_multiply_like_their_dense_matrix(xp):
    rng = np.random.default_rng(0)
    indices, weights, dense = (
        rng.integers(30, size=(30, 4)),
        rng.random((30, 4)),
        np.zeros((30, 30)),
    )
    np.add.at(dense, (np.arange(30)[:, None], indices), weights)
    graph = Neighbors(xp.asarray(indices), xp.asarray(weights))
    assert_allclose(graph @ xp.eye(30), dense + dense.T)
