import numpy as np
import pytest
from helpers import union
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from sklearn.datasets import load_digits

import scld_jax as scld
from scld_jax import SCLD, ClusterWarning


@pytest.mark.parametrize("dim", [3, 10])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_one_subspace_is_one_cluster(dim, noise):
    model = SCLD().fit(union(k=1, dim=dim, d=30, size=200, noise=noise)[0])
    assert model.dimensions_.tolist() == [dim]


@pytest.mark.parametrize("seed", range(3))
def test_one_wide_axis_beside_a_large_mean_is_not_two_clusters(seed):
    rng, truth = np.random.default_rng(seed), np.arange(240) % 6
    brightness = np.outer(rng.normal(size=240), rng.normal(size=600))
    X = 3 + 0.5 * rng.normal(size=(6, 600))[truth] + brightness + rng.normal(size=(240, 600))
    model = SCLD().fit(X)
    assert model.n_clusters_ == 6 and model.counts_["gap"].max() < 1


def test_the_evidence_for_each_count_is_shown():
    model = SCLD().fit(union(k=4, d=40, noise=0.02)[0])
    ranked = model.counts_["n_clusters"][np.argsort(-model.counts_["score"])]
    assert ranked[:3].tolist() == [4, *model.runners_up_]
    lines = scld.plot.counts(model, Figure().subplots()).lines
    assert_array_equal(lines[0].get_ydata(), model.counts_["score"])
    assert lines[1].get_xdata().tolist() == [4]


def test_a_bound_that_binds_and_a_toss_up_are_warned_of():
    X, truth = union(k=25, d=100, size=30, noise=0.01)
    with pytest.warns(ClusterWarning, match="25 clusters or more.*Raise max_clusters"):
        SCLD().fit(X)
    assert_array_equal(SCLD(max_clusters=30).fit_predict(X), truth)
    with pytest.warns(ClusterWarning, match="toss-up"):
        assert 8 <= SCLD().fit(load_digits().data).n_clusters_ <= 14
