"""Copies, very few points, and unusual types."""

import jax.numpy as jnp
import numpy as np
import pandas
import pytest
from helpers import low_rank, union
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import scld_jax as scld
from scld_jax import SCLD, ClusterWarning

X, TRUTH = union(noise=0.01)


@pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
@given(st.integers(0, 999), st.integers(1, 7), st.sampled_from(["auto", 1.0]))
def test_identical_points_share_a_label_and_few_points_get_one_each(key, seed, distinct, rho):
    rng = np.random.default_rng(seed)
    which = rng.permutation(np.arange(30) % distinct)
    points = rng.normal(size=(distinct, 2))[which]
    found = [SCLD(4, rho).fit_predict(points), scld.cluster(key, points, 4, 1.0).labels]
    for labels in [*found, scld.kmeans(key, points, 4)]:
        assert len(set(zip(which, np.asarray(labels), strict=True))) == distinct
        assert distinct > 4 or len(set(np.asarray(labels))) == distinct


@pytest.mark.parametrize("rho", ["auto", 1.0])
@pytest.mark.parametrize("points", [np.eye(3), low_rank(3, 2, 2), np.arange(1.0, 4)[:, None]])
def test_k_points_make_k_clusters(points, rho):
    assert SCLD(3, rho).fit_predict(points).tolist() == [0, 1, 2]


def test_points_on_a_few_exact_lines_are_those_lines():
    points, truth = union(k=4, dim=1)
    for k in (4, "auto"):
        model = SCLD(k).fit(points * np.random.default_rng(0).uniform(1, 9, (100, 1)))
        assert_array_equal(model.labels_, truth)
        assert model.dimensions_.tolist() == [1] * 4


def test_advice_fits_the_settings():
    with pytest.warns(ClusterWarning, match="Raise rho"):
        SCLD(3, 1e-20).fit(X)
    for points in (
        np.random.default_rng(0).normal(size=(120, 20)),
        np.ones((40, 20)),
    ):
        with pytest.warns(ClusterWarning) as caught:
            SCLD(3, affine=True).fit(points)
        assert "affine=True" not in str(caught[0].message)


def test_jax_types_are_taken(key):
    half, k = jnp.asarray(X, jnp.bfloat16), jnp.int32(3)
    assert_array_equal(SCLD(k).fit_predict(half), TRUTH)
    assert_array_equal(scld.cluster(key, half, k, jnp.bfloat16(1)).labels, TRUTH)


@pytest.mark.parametrize("column", [["a"] * 75, pandas.date_range("2020", periods=75)])
def test_a_column_that_is_not_numbers_is_named(column):
    with pytest.raises(ValueError, match="Column 'extra'"):
        SCLD(3).fit(pandas.DataFrame(X).add_prefix("x").assign(extra=column))
