import jax
import numpy as np
import pytest
from helpers import union
from numpy.testing import assert_allclose

import scld_jax as scld
from scld_jax.ensemble.density import Densities


@pytest.mark.parametrize("xp", [np, jax.numpy])
@pytest.mark.parametrize("width", [20, 128])
def test_margins_equal_refitting_without_each_point(width, xp):
    X, labels = union(size=15, noise=0.1)
    X /= np.linalg.norm(X, axis=1, keepdims=True)

    def density(i, cluster):
        A = X[(labels == cluster) & (np.arange(45) != i)]
        shape = np.eye(20) + A.T @ A / 0.3
        spread = np.linalg.slogdet(shape)[1] / 2 + 10 * np.log(X[i] @ np.linalg.solve(shape, X[i]))
        return (np.log(len(A)) - spread) / 10

    expected = [
        density(i, own) - max(density(i, other) for other in {0, 1, 2} - {own})
        for i, own in enumerate(labels)
    ]
    padded = xp.asarray(np.pad(X, ((0, 0), (0, width - 20))))
    found = Densities([padded], xp.ones(1), scld.Method()).margins(xp.asarray(labels), 3)
    assert_allclose(found.margins, expected, atol=1e-4)
