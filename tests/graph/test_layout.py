import numpy as np
from numpy.testing import assert_allclose

from scld_jax.graph.layout import _push, _springs
from scld_jax.graph.sparse import Neighbors, as_matrix, degrees


def test_the_layouts_forces_equal_their_sums_over_pairs():
    rng = np.random.default_rng(0)
    Y, graph = (
        rng.normal(size=(30, 3)),
        Neighbors(rng.integers(30, size=(30, 4)), rng.random((30, 4))),
    )
    apart = Y[:, None] - Y[None, :]
    squares = np.sum(apart**2, axis=2, keepdims=True)
    pull = -np.sum(as_matrix(graph).toarray()[:, :, None] * apart / (1 + squares), axis=1)
    springs = _springs(graph, Y)
    assert_allclose(springs @ Y - degrees(springs)[:, None] * Y, pull)
    assert_allclose(_push(Y, Y), np.mean(apart / (0.55 + squares) ** 2, axis=1))
