import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from scld_jax import SCLD, Method, clustering_error

pytestmark = pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")


@pytest.mark.parametrize("noise", [0, 0.2])
def test_the_top_of_a_large_spectrum_serves_as_well_as_all_of_it(noise):
    rng, truth = np.random.default_rng(0), np.arange(1130) % 3
    X = np.einsum("nr,nrd->nd", rng.normal(size=(1130, 4)), rng.normal(size=(3, 4, 1030))[truth])
    X += noise * rng.normal(size=X.shape)
    # Graphs that are wider than the top need the whole spectrum.
    top, whole = (SCLD(3, method=Method(width=width)).fit(X[:1030]) for width in (32, 33))
    assert clustering_error(truth, np.append(top.labels_, top.predict(X[1030:]))) == 0
    assert_array_equal(top.dimensions_, [4, 4, 4])
    assert_array_equal(top.labels_, whole.labels_)
    assert_allclose(top.residuals_, whole.residuals_, atol=1e-4)
    assert_allclose(top.confidence_, whole.confidence_, atol=0.05)
