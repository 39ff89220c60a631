import jax
import numpy as np
import pytest
from helpers import low_rank
from numpy.testing import assert_allclose

from scld_jax.graph.eigen import Accuracy, top_eigenpairs


@pytest.mark.parametrize(
    "spectrum",
    [
        np.r_[np.ones(4), np.linspace(0.6, -1, 196)],
        np.r_[np.ones(4), np.zeros(196)],
        1 - 1e-7 * np.arange(200),
        np.linspace(0.1, -1, 200),
    ],
    ids=["repeated", "rank four", "almost identity", "mostly negative"],
)
def test_top_eigenpairs_of_hard_spectra(spectrum):
    Q = np.linalg.qr(low_rank(200, 200, 200))[0]
    values, vectors = jax.jit(top_eigenpairs, static_argnums=1)(
        (Q * spectrum) @ Q.T, 4, Accuracy(4)
    )
    assert_allclose(values, spectrum[:4], atol=1e-8)
    assert_allclose(vectors @ vectors.T, Q[:, :4] @ Q[:, :4].T, atol=1e-3)
