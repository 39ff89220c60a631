import numpy as np
import pytest
from numpy.testing import assert_array_equal

import scld_jax as scld


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_ncut_finds_the_components_of_a_disconnected_graph(key, dtype):
    labels = np.repeat(np.arange(4), [5, 40, 80, 125])
    weights = np.random.default_rng(0).uniform(size=(250, 250))
    W = (weights + weights.T) * (labels[:, None] == labels)
    assert_array_equal(scld.ncut(key, W.astype(dtype), 4), labels)
