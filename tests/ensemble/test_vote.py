import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from scld_jax import clustering_error
from scld_jax.ensemble.vote import agreement, support, vote


@pytest.mark.parametrize("xp", [np, jnp])
def test_the_vote_is_k_means_on_the_memberships(xp):
    rng = np.random.default_rng(0)
    truth, votes = np.arange(200) % 4, np.float32([0.3, 0.25, 0.2, 0.15, 0.1])
    partitions = np.where(rng.random((5, 200)) < 0.2, rng.integers(4, size=(5, 200)), truth)
    partitions = np.int32([rng.permutation(4)[labels] for labels in partitions])
    members = np.eye(4)[partitions]
    H = np.hstack(members * np.sqrt(votes[:, None, None] / members.sum(axis=1, keepdims=True)))
    found = vote(xp.asarray(partitions), xp.asarray(votes), 4, rounds=10)
    assert clustering_error(KMeans(4, n_init=5, random_state=0).fit_predict(H), found) == 0
    assert clustering_error(truth, found) < clustering_error(truth, partitions[0]) / 3


@given(st.integers(0, 99))
def test_agreement_is_the_mean_adjusted_rand_index_on_the_points_that_both_hold(seed):
    partitions = np.random.default_rng(seed).choice(4, (3, 50), p=[0.6, 0.2, 0.1, 0.1])
    partitions[2, ::3], votes = -1, np.array([0.2, 0.3, 0.5])

    def index(one, other):
        both = (one >= 0) & (other >= 0)
        return adjusted_rand_score(one[both], other[both])

    expected = [np.average([index(a, b) for b in partitions], weights=votes) for a in partitions]
    assert_allclose(agreement(partitions, votes, 4), expected, atol=1e-6)


@given(st.integers(0, 99))
def test_support_is_the_mean_share_of_a_points_fellows_that_keep_its_label(seed):
    labels, *partitions = np.random.default_rng(seed).integers(0, 3, (4, 30))
    partitions[2][::3], votes = -1, np.array([0.2, 0.3, 0.5])

    def of_point(i):
        shares = [np.mean(labels[one == one[i]] == labels[i]) for one in partitions]
        return np.average(shares, weights=votes * [one[i] >= 0 for one in partitions])

    found = support(labels, np.array(partitions), votes, 3)
    assert_allclose(found, [of_point(i) for i in range(30)], atol=1e-6)
