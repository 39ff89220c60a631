"""The label-free method's parts, its settings, and its indifference to the order of the rows."""

import dataclasses
import itertools
import pickle

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from helpers import union
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import KernelCenterer

import scld_jax as scld
from scld_jax import SCLD, Method, clustering_error
from scld_jax.graph.kmeans import from_pivots
from scld_jax.graph.layout import _push, _springs
from scld_jax.graph.merging import merged
from scld_jax.graph.sparse import Neighbors, as_matrix, degrees
from scld_jax.selection.vote import agreement, support, vote

pytestmark = pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
DIGITS, DIGIT = (part[:500] for part in load_digits(return_X_y=True))
NOISY = union(k=4, size=50, noise=0.3)[0]
HOLED = np.where(np.random.default_rng(0).random(NOISY.shape) < 0.05, np.nan, NOISY)


@pytest.mark.parametrize(
    ("X", "settings"),
    [
        (DIGITS, {"n_clusters": "auto"}),
        (scipy.sparse.csr_array(DIGITS * (DIGITS > 15)), {}),
        (np.vstack([NOISY, NOISY[:30]]), {"affine": True}),
        (NOISY, {"path": "landmarks", "n_landmarks": 80}),
        (NOISY, {"kernel": "rbf", "method": Method(sample=64)}),
        (rbf_kernel(NOISY), {"kernel": "precomputed"}),
        (KernelCenterer().fit_transform(rbf_kernel(DIGITS / 16)), {"kernel": "precomputed"}),
        (HOLED, {"missing": "complete"}),
    ],
)
def test_shuffling_the_rows_shuffles_every_output(X, settings):
    order, settings = np.random.default_rng(1).permutation(X.shape[0]), {"n_clusters": 4} | settings
    shuffled = X[order][:, order] if settings.get("kernel") == "precomputed" else X[order]
    one, other = (SCLD(random_state=0, **settings).fit(points) for points in (X, shuffled))
    assert clustering_error(one.labels_[order], other.labels_) == 0
    assert_allclose(other.confidence_, one.confidence_[order], atol=1e-6)
    assert_allclose(other.residuals_, one.residuals_[order], atol=1e-6)
    assert_allclose(other.scores_["score"], one.scores_["score"], atol=1e-6)
    assert set(order[other.landmarks_]) == set(one.landmarks_)


@pytest.mark.parametrize("X", [DIGITS, np.random.default_rng(0).gamma(2, size=(90, 400))])
def test_neither_the_rows_lengths_nor_the_columns_order_has_a_say(X):
    rng, model = np.random.default_rng(1), SCLD(10).fit(X)
    for changed in (X * rng.uniform(0.1, 10, (len(X), 1)), rng.permutation(X, axis=1)):
        assert_array_equal(SCLD(10).fit_predict(changed), model.labels_)


def test_the_blend_is_a_candidate_that_repeats():
    model = SCLD(10).fit(DIGITS)
    scores, sizes = model.scores_, np.bincount(model.labels_)
    assert model.graph_ == scores["graph"][-1] == "blend"
    assert scores["balance"][-1] == pytest.approx(np.log(sizes / sizes.mean()).mean(), abs=1e-5)
    assert_allclose(scores["score"], scores["margin"] + 0.3 * scores["balance"], atol=1e-5)
    assert scores["vote"].sum() == pytest.approx(1)
    again = SCLD(10, model.rho_, graph="blend").fit(DIGITS)
    assert_array_equal(again.labels_, model.labels_)
    assert_allclose(again.affinity_matrix_, model.affinity_matrix_, atol=1e-5)
    same = model.labels_[:, None] == model.labels_
    assert model.affinity_matrix_[same].sum() > 0.9 * model.affinity_matrix_.sum()
    other = SCLD(10, 100 * model.rho_, graph="blend").fit(DIGITS)
    assert_allclose(other.scores_["rho"], 100 * again.scores_["rho"])


def test_confidence_has_one_scale_on_both_paths():
    X = np.random.default_rng(0).normal(size=(900, 20))
    exact, sampled = (
        SCLD(3, path=path, n_landmarks=450, random_state=0).fit(X).confidence_
        for path in ("exact", "landmarks")
    )
    assert np.median(sampled) == pytest.approx(np.median(exact), abs=0.06)


def test_the_method_is_frozen_documented_and_stored():
    method = Method(centred_dimensions=[1, 2], dense_dimensions=())
    with pytest.raises(dataclasses.FrozenInstanceError):
        method.ridge = 1
    assert all(
        f"\n        {field.name}: " in Method.__doc__ for field in dataclasses.fields(Method)
    )
    model = pickle.loads(pickle.dumps(clone(SCLD(4, method=method)).fit(NOISY)))
    assert model.method == method == eval(repr(method))
    assert model.scores_["graph"].tolist()[:3] == ["centred", "centred", "neighbors"]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"ridge": 0}, "above 0"),
        ({"balance": np.nan}, "finite"),
        ({"polishing_rounds": 2.5}, "whole number"),
        ({"pieces": 2}, "tuple"),
        ({"pieces": (0.5,)}, "1 or more"),
        ({"centred_dimensions": (), "unsigned_dimensions": ()}, "needs a neighbour graph"),
    ],
)
def test_a_bad_number_is_named(fields, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Method(**fields)


@pytest.mark.parametrize("xp", [np, jnp])
def test_the_vote_is_k_means_on_the_memberships(xp):
    rng = np.random.default_rng(0)
    truth, votes = np.arange(200) % 4, np.float32([0.3, 0.25, 0.2, 0.15, 0.1])
    partitions = np.where(rng.random((5, 200)) < 0.2, rng.integers(4, size=(5, 200)), truth)
    partitions = np.int32([rng.permutation(4)[labels] for labels in partitions])
    members = np.eye(4)[partitions]
    H = np.hstack(members * np.sqrt(votes[:, None, None] / members.sum(axis=1, keepdims=True)))
    found = vote(xp.asarray(partitions), xp.asarray(votes), 4)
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


@pytest.mark.parametrize("name", ["layout_rounds", "repulsion", "agreement", "optimism"])
def test_a_retired_field_is_accepted_with_a_warning(name):
    with pytest.warns(FutureWarning, match=f"{name} no longer"):
        assert Method(**{name: getattr(Method(), name)}, ridge=1) == Method(ridge=1)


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


@pytest.mark.parametrize("xp", [np, jnp])
def test_k_means_from_pivots_starts_where_a_pivoted_qr_does(xp):
    vectors = np.linalg.qr(np.random.default_rng(0).normal(size=(60, 6)))[0]
    rows = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    pivots = scipy.linalg.qr(vectors.T, pivoting=True)[2][:6]
    expected = KMeans(6, init=rows[pivots], n_init=1, tol=0).fit_predict(rows)
    assert clustering_error(expected, from_pivots(xp.asarray(vectors), xp.ones(60, bool))) == 0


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


@pytest.mark.parametrize(
    "settings", [{}, {"graph": "sharp"}, {"path": "landmarks", "n_landmarks": 300}]
)
def test_the_embedding_keeps_the_digits_apart(settings):
    model = SCLD(10, random_state=0, **settings).fit(DIGITS)
    dots = scld.plot.embedding(model, Figure().subplots()).collections[0]
    shown, truth = np.asarray(dots.get_offsets()), DIGIT[model.landmarks_]
    assert (
        KNeighborsClassifier(3).fit(shown[::2], truth[::2]).score(shown[1::2], truth[1::2]) > 0.85
    )
    colours = np.unique(dots.get_facecolors(), axis=0, return_inverse=True)[1]
    assert clustering_error(model.labels_[model.landmarks_], colours) == 0
