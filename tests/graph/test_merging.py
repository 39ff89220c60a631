import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from scld_jax.graph.merging import links, merged


@pytest.mark.parametrize("xp", [np, jnp])
@pytest.mark.parametrize("seed", range(3))
def test_merging_equals_recounting_the_links_at_each_step(xp, seed):
    half = np.random.default_rng(seed).random((12, 12)) ** 6
    between, groups = half + half.T, [[piece] for piece in range(12)]

    def strength(pair):
        one, other = pair
        return between[np.ix_(one, other)].sum() / between[one].sum() / between[other].sum()

    while len(groups) > 3:
        pair = max(itertools.combinations(groups, 2), key=strength)
        groups = sorted([*(group for group in groups if group not in pair), sorted(sum(pair, []))])
    given = xp.array(between)
    found = merged(given, xp.arange(12), 3)
    assert [np.flatnonzero(found == label).tolist() for label in range(3)] == groups
    assert_array_equal(given, between)


def test_merging_joins_the_halves_of_a_cluster():
    pieces, truth = np.arange(60) // 10, np.array([0, 1, 0, 2, 1, 2]).repeat(10)
    graph = 0.02 + 0.2 * (truth[:, None] == truth) + (pieces[:, None] == pieces)
    assert_array_equal(merged(links(graph, pieces, 6), pieces, 3), truth)
