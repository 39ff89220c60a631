"""Each later method against an independent solver of its problem, and what they all promise."""

import jax
import numpy as np
import pytest
from helpers import union
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import connected_components
from sklearn.linear_model import ElasticNet, orthogonal_mp_gram

import scld_jax as scld
from scld_jax import Status, baselines
from scld_jax.support.arrays import unit_rows


def points(seed=0, d=12, size=10):
    return unit_rows(union(k=3, dim=3, d=d, size=size, noise=0.03, seed=seed)[0])


# Most tests share these shapes, and so their compiled programs. WIDE has its Gram matrix stored.
X, WIDE, LABELS = points(), points(d=40), np.repeat(np.arange(3), 10)
N, SEEDS = len(X), st.integers(0, 1000)
few = settings(max_examples=6)


def column_by_column(X, solve):
    """C, where solve(A, x) rebuilds a point x from the other points, the columns of A."""
    columns = [np.insert(solve(np.delete(X, j, 0).T, x), j, 0) for j, x in enumerate(X)]
    return np.transpose(columns)


def elastic_net(X, gamma, tau):
    def solve(A, x):
        alpha = np.abs(x @ A).max() / (gamma * tau * len(x))
        model = ElasticNet(alpha, l1_ratio=tau, fit_intercept=False, tol=1e-12, max_iter=10**6)
        return model.fit(A, x).coef_

    return column_by_column(X, solve)


@pytest.mark.parametrize("X", [X, WIDE], ids=["tall", "wide"])
def test_lsr_is_ridge_regression(X):
    def ridge(A, x):
        return np.linalg.solve(A.T @ A + 0.1 * np.eye(A.shape[1]), A.T @ x)

    assert_allclose(baselines.lsr(X, 0.1), column_by_column(X, ridge), atol=1e-10)
    assert_allclose(baselines.lsr(X, 0.1, zero_diagonal=False), ridge(X.T, X.T), atol=1e-10)


def test_lsr_keeps_its_digits_in_float32_at_a_small_lam():
    single = baselines.lsr(WIDE.astype(np.float32), 1e-7)
    assert single.dtype == np.float32
    assert_allclose(single, baselines.lsr(WIDE, 1e-7), atol=1e-3)


@few
@given(SEEDS, st.sampled_from([12, 40]))
def test_ssc_omp_matches_scikit_learn(seed, d):
    X = points(seed, d)
    expected = column_by_column(
        X, lambda A, x: orthogonal_mp_gram(A.T @ A, A.T @ x, n_nonzero_coefs=4)
    )
    C, n_iter, status = baselines.ssc_omp(X, 4)
    assert_allclose(C.tocsr().toarray(), expected, atol=1e-9)
    assert (C.shape, n_iter, status) == ((N, N), 4, Status.CONVERGED)


def test_ssc_omp_stops_when_a_point_is_rebuilt_or_nothing_helps():
    exact = np.pad(union(k=3, dim=2, d=11, size=10)[0], ((0, 0), (0, 1)))
    exact[1], exact[2], exact[3] = exact[0], 0, np.eye(12)[11]  # a copy, a zero and a stranger
    C = baselines.ssc_omp(exact, 4).coefficients.tocsr().toarray()
    assert_array_equal(np.count_nonzero(C, axis=0)[:4], [1, 1, 0, 0])
    assert np.count_nonzero(C, axis=0).max() <= 3
    assert_allclose(np.delete(C.T @ exact - exact, 3, axis=0), 0, atol=1e-3)


@few
@given(SEEDS, st.sampled_from([(50.0, 0.9), (5.0, 1.0), (200.0, 0.3)]))
def test_ensc_matches_scikit_learn(seed, setting):
    X = points(seed) * 3
    C, _, status = baselines.ensc(X, *setting, tol=1e-8)
    assert status == Status.CONVERGED
    assert_allclose(C.tocsr().toarray(), elastic_net(X, *setting), atol=1e-5)


def test_ensc_keeps_the_largest_coefficients_and_reports_an_early_stop():
    whole, kept = (baselines.ensc(X, 50.0, 0.9, n_nonzero=q).coefficients for q in (50, 3))
    assert_array_equal(kept.values, np.asarray(whole.values)[:, :3])
    assert (np.diff(np.abs(whole.values), axis=1) < 1e-6).all()
    assert baselines.ensc(X, 50.0, 0.9, max_iter=1).status == Status.MAX_ITER


@pytest.mark.slow
def test_ensc_outgrows_its_first_active_set_or_says_that_it_cannot():
    many = points(d=40, size=30)
    expected = elastic_net(many, 400.0, 0.1)
    assert np.count_nonzero(expected, axis=0).max() > 32
    C, _, status = baselines.ensc(many, 400.0, 0.1, n_nonzero=90, tol=1e-8)
    assert status == Status.CONVERGED
    assert_allclose(C.toarray(), expected, atol=1e-6)
    assert baselines.ensc(many, 400.0, 0.1, max_active=32).status == Status.STALLED


@few
@given(SEEDS)
def test_tsc_is_the_papers_graph_whatever_the_lengths(seed):
    X, expected = points(seed), np.zeros((N, N))
    cosines = np.abs(X @ X.T) - np.eye(N)
    for j, row in enumerate(cosines):
        nearest = np.argsort(-row)[:4]
        expected[j, nearest] = np.exp(-2 * np.arccos(row[nearest]))
    graph = baselines.tsc(X * np.linspace(-5, 7, N)[:, None], 4)
    assert_allclose(graph.tocsr().toarray(), expected + expected.T, atol=1e-10)


def test_bdr_follows_the_papers_alternation_downhill():
    lam, gamma, gram = 2.0, 0.05, X @ X.T
    B = W = np.zeros((N, N))
    costs = []
    for _ in range(15):
        Z = np.linalg.solve(gram + lam * np.eye(N), gram + lam * B)
        A = Z - gamma / lam * (np.outer(np.diag(W), np.ones(N)) - W)
        B = np.maximum(A + A.T, 0) / 2 * (1 - np.eye(N))
        values, U = np.linalg.eigh(np.diag(B.sum(axis=1)) - B)
        W = U[:, :3] @ U[:, :3].T
        fit = ((X - Z.T @ X) ** 2).sum() + lam * ((Z - B) ** 2).sum()
        costs.append(fit / 2 + gamma * values[:3].sum())
    assert (np.diff(costs) < 0).all()
    result = baselines.bdr(X, 3, lam, gamma, max_iter=15)
    assert_allclose(result.coefficients, Z, atol=1e-9)
    assert_allclose(result.affinity, B, atol=1e-9)
    assert (result.n_iter, result.status) == (15, Status.MAX_ITER)


@pytest.mark.parametrize("k", [2, 3, 4])
def test_bdr_ends_with_k_blocks(k):
    result = baselines.bdr(X, k, 10.0, 2.0, max_iter=3000)
    assert result.status == Status.CONVERGED
    assert connected_components(np.asarray(result.affinity) > 0)[0] == k


@pytest.mark.parametrize("eta", [0.02, 0.5])
def test_dssc_matches_quadratically_regularised_transport(eta):
    import ot

    C, affinity, _, status = baselines.dssc(X, 0.1, eta, tol=1e-9)
    assert_allclose(C, baselines.lsr(X, 0.1), atol=1e-12)
    ones = np.ones(N)
    A = ot.smooth.smooth_ot_dual(ones, ones, -np.abs(C), eta, stopThr=1e-15, numItermax=10**4)
    assert status == Status.CONVERGED
    assert_allclose(affinity, (A + A.T) / 2, atol=1e-4)


@given(SEEDS, st.floats(-2, 2), st.floats(-3, 1))
def test_dssc_is_doubly_stochastic_at_any_setting(seed, lam, eta):
    result = baselines.dssc(points(seed), 10**lam, 10**eta)
    assert result.status == Status.CONVERGED
    assert_allclose(np.sum(np.asarray(result.affinity), axis=0), 1, atol=1e-4)


@few
@given(SEEDS)
def test_k_subspaces_ends_at_its_clusters_principal_components(seed):
    X = points(seed)
    labels, bases, cost, _, status = jax.device_get(
        baselines.k_subspaces(jax.random.key(seed), X, 3, 3, tol=1e-8)
    )
    assert status == Status.CONVERGED
    assert_array_equal(labels, np.linalg.norm(X @ bases, axis=2).argmax(axis=0))
    for cluster, U in enumerate(bases):
        V = np.linalg.svd(X[labels == cluster])[2][:3]
        assert_allclose(U @ U.T, V.T @ V, atol=1e-5)

    def least_cost(labels):
        return sum((np.linalg.svd(X[labels == c])[1][3:] ** 2).sum() for c in range(3))

    assert cost == pytest.approx(least_cost(labels))
    assert cost <= least_cost(LABELS) + 1e-9


def k_subspaces_graph(X, mask=None):
    labels = baselines.k_subspaces(jax.random.key(0), X, 3, 3, mask=mask).labels
    graph = (labels[:, None] == labels[None, :]) & (labels >= 0)[:, None]
    return jax.numpy.where((labels >= 0).any(), graph, np.nan).astype(X.dtype)


def sparse_graph(code):
    return baselines.unit_affinity(code.coefficients).toarray()


GRAPHS = {
    "lsr": lambda X, mask=None: baselines.unit_affinity(baselines.lsr(X, 0.1, mask=mask)),
    "ssc_omp": lambda X, mask=None: sparse_graph(baselines.ssc_omp(X, 4, mask=mask)),
    "ensc": lambda X, mask=None: sparse_graph(baselines.ensc(X, 50.0, 0.9, mask=mask)),
    "tsc": lambda X, mask=None: baselines.tsc(X, 4, mask=mask).toarray(),
    "bdr": lambda X, mask=None: baselines.bdr(X, 3, 10.0, 0.5, mask=mask).affinity,
    "dssc": lambda X, mask=None: baselines.dssc(X, 0.1, 0.5, mask=mask).affinity,
    "k_subspaces": k_subspaces_graph,
}


@pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)
def test_under_jit_and_vmap_padding_changes_nothing_and_nan_is_reported(graph, key):
    mask = np.arange(N + 2) % 16 != 0
    batch = np.full((2, N + 2, 12), np.nan)
    batch[:, mask] = X
    batch[1, 5, 3] = np.nan
    padded, spoiled = np.asarray(jax.jit(jax.vmap(graph, (0, None)))(batch, mask))
    plain = graph(X)
    assert_allclose(padded[mask][:, mask], plain, atol=1e-7)
    assert not padded[~mask].any()
    assert np.isnan(spoiled).any()
    assert scld.clustering_error(LABELS, scld.ncut(key, plain, 3)) <= 0.1


@pytest.mark.slow
@pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)
def test_float32_agrees_with_float64_even_with_a_zero_point(graph):
    X = np.vstack([WIDE, np.zeros(40)])
    single = graph(X.astype(np.float32))
    assert single.dtype == np.float32
    assert np.isfinite(single).all()
    assert_allclose(np.asarray(single)[:N, :N], np.asarray(graph(X))[:N, :N], atol=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    [
        lambda value: baselines.ensc(X, 50.0, value),
        lambda value: baselines.bdr(X, 3, 2.0, value),
        lambda value: baselines.dssc(X, 0.1, value),
    ],
)
def test_a_traced_parameter_is_checked_too(method):
    results = jax.vmap(method)(np.array([0.5, -0.5]))
    assert_array_equal(results.status, [Status.CONVERGED, Status.INVALID_PARAMETER])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: baselines.lsr(X, 0.0), "lam must be"),
        (lambda: baselines.ssc_omp(X, 2.5), "n_atoms must be"),
        (lambda: baselines.ssc_omp(X * np.nan, 2), "not finite"),
        (lambda: baselines.ensc(X, 1.0, 0.9), "gamma must be"),
        (lambda: baselines.ensc(X, 50.0, 1.1), "at most 1"),
        (lambda: baselines.tsc(X, N), "needs more than"),
        (lambda: baselines.bdr(X, N + 1, 1.0, 1.0), "more than the 30 points"),
        (lambda: baselines.dssc(X, 1.0, -1.0), "eta must be"),
        (lambda: baselines.k_subspaces(jax.random.key(0), X, 3, 12), "below the 12 features"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_affinities_treat_sparse_and_dense_coefficients_alike(key):
    code = baselines.ssc_omp(X, 4)
    C = code.coefficients.tocsr().toarray()
    unit = np.abs(C) / np.linalg.norm(C, axis=0)
    assert_allclose(baselines.unit_affinity(C), unit + unit.T, atol=1e-12)
    for affinity in (
        baselines.unit_affinity,
        scld.symmetric_affinity,
        lambda C: baselines.ssc_affinity(C, mass=0.7),
    ):
        assert_allclose(affinity(code.coefficients).tocsr().toarray(), affinity(C), atol=1e-12)
    with pytest.raises(TypeError, match=r"\.coefficients"):
        baselines.unit_affinity(code)
    with pytest.raises(TypeError, match="unit_affinity"):
        scld.ncut(key, code.coefficients, 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "code", [lambda X: baselines.ssc_omp(X, 6), lambda X: baselines.ensc(X, 50.0, 0.9)]
)
def test_20000_points_reach_their_labels_with_no_dense_matrix(code, key):
    def labels(X):
        return scld.ncut(key, baselines.unit_affinity(code(X).coefficients), 5)

    program = jax.jit(labels).lower(jax.ShapeDtypeStruct((20_000, 100), float)).compile()
    assert program.memory_analysis().temp_size_in_bytes < 1.2e9  # n×n would take 3.2e9
