import jax
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from helpers import low_rank, union
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import scld_jax as scld
from scld_jax import Status, baselines
from scld_jax.baselines.lrsc import threshold
from scld_jax.comparison.padding import pad


def test_the_baselines_report_a_stall():
    baselines, X = scld.baselines, union(noise=0.01)[0]
    assert baselines.lrr(X, 1.0).converged
    assert baselines.lrr(1e-6 * X, 1e6).status == Status.STALLED  # the same problem, in other units
    assert baselines.ssc_affine(X, 1e5).status == Status.STALLED
    assert baselines.lrsc(X, 5.0, 20.0, gamma=1e-9, tol=0.5).status == Status.STALLED


X, LABELS = union(k=2, dim=2, d=8, size=6, noise=0.05)
OFF_DIAGONAL = ~np.eye(12, dtype=bool)


def nuclear_norm(A):
    return np.linalg.norm(A, "nuc")


@pytest.mark.parametrize("lam", [0.3, 1.0])
def test_lrr_reaches_the_optimum_that_a_general_solver_finds(lam):
    def cost(flat, smoothing=0.0):
        Z = flat.reshape(12, 12)
        singular = jax.numpy.linalg.svdvals(Z)
        rows = ((X - Z.T @ X) ** 2).sum(axis=1)
        return ((singular**2 + smoothing) ** 0.5).sum() + lam * ((rows + smoothing) ** 0.5).sum()

    best, both = low_rank(12, 12, 12).ravel(), jax.jit(jax.value_and_grad(cost))
    for smoothing in (1e-3, 1e-6, 1e-9):
        best = scipy.optimize.minimize(both, best, (smoothing,), jac=True, method="L-BFGS-B").x
    solution = baselines.lrr(X, lam)
    assert solution.converged
    assert float(cost(solution.matrix().ravel())) == pytest.approx(float(cost(best)), rel=2e-3)


def test_lrr_on_clean_points_is_the_projector_on_their_span():
    clean = low_rank(12, 8, 4)
    assert_allclose(baselines.lrr(clean, 100.0).matrix(), clean @ np.linalg.pinv(clean), atol=1e-6)


def test_robust_ssc_equals_a_linear_programme():
    C = np.asarray(baselines.ssc_robust(X, 5.0, tol=1e-9, max_iter=50_000).coefficients)
    weight = 5 / np.abs(X).sum(axis=1).max()
    assert not np.diag(C).any()
    for j in range(12):
        atoms = np.hstack([X[OFF_DIAGONAL[j]].T, np.eye(8) / weight])
        best = scipy.optimize.linprog(np.ones(38), A_eq=np.hstack([atoms, -atoms]), b_eq=X[j]).fun
        ours = np.abs(C[:, j]).sum() + weight * np.abs(X[j] - C[:, j] @ X).sum()
        assert ours == pytest.approx(best, rel=1e-4)


def test_affine_ssc_meets_its_optimality_conditions():
    C = np.asarray(baselines.ssc_affine(X, 20.0, tol=1e-11, max_iter=50_000).coefficients)
    weight = 20 / np.abs(X @ X.T * OFF_DIAGONAL).max(axis=1).min()
    assert_allclose(C.sum(axis=0), 1, atol=1e-8)
    for j, pull in enumerate((weight * X @ (X.T - X.T @ C)).T):
        used = C[:, j] != 0
        multiplier = (pull - np.sign(C[:, j]))[used]
        assert np.ptp(multiplier) < 1e-5 and not used[j]
        assert np.abs(pull - multiplier[0])[OFF_DIAGONAL[j]].max() < 1 + 1e-5


def test_ssc_affinity_keeps_the_entry_that_reaches_the_mass():
    C = np.zeros((4, 4))
    C[1:, 0] = [0.5, -0.3, 0.2]
    assert_allclose(baselines.ssc_affinity(C, mass=0.7)[0], [0, 1, 0.6, 0])


@given(s=st.floats(0, 10), tau=st.floats(0.04, 50), ratio=st.floats(0.1, 30))
def test_lrsc_threshold_is_the_global_minimum(s, tau, ratio):
    def cost(value):
        high = 1 - 1 / (2 * np.maximum(tau * value**2, 1))
        return tau * ratio / 2 * (s - value) ** 2 + np.where(
            tau * value**2 > 1, high, tau * value**2 / 2
        )

    found = np.asarray(jax.jit(threshold)(np.array([s]), tau, tau * ratio))
    assert cost(found) <= cost(np.linspace(0, s, 20001)).min() + 1e-12


def test_lrsc_with_sparse_errors_sets_spikes_aside():
    clean = 5 * low_rank(40, 30, 2)
    spiked = clean + 3 * (np.random.default_rng(0).uniform(size=clean.shape) < 0.02)
    truth = clean @ np.linalg.pinv(clean)
    plain, robust = (baselines.lrsc(spiked, 100.0, 0.03, gamma=g).matrix() for g in (None, 0.003))
    assert np.linalg.norm(robust - truth) < np.linalg.norm(plain - truth) / 3


def test_penalties_meet_their_optimality_conditions():
    G, eye = X @ X.T, np.eye(12)
    assert_allclose(
        baselines.ridge(X, 2.0).matrix(), np.linalg.solve(eye + 2 * G, 2 * G), atol=1e-12
    )
    Z = baselines.nuclear(X, 2.0).matrix()
    subgradient = 4 * G @ (eye - Z)
    assert np.linalg.norm(subgradient, 2) <= 1 + 1e-12
    assert np.vdot(subgradient, Z) == pytest.approx(nuclear_norm(Z))


def test_lsa_equals_scipys_principal_angles():
    points = np.linalg.svd(X)[0][:, :6]
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    nearest = np.argsort(-np.abs(points @ points.T), axis=1)[:, :4]
    bases = [np.linalg.svd(points[rows].T)[0][:, :2] for rows in nearest]
    sines = [
        [np.sum(np.sin(scipy.linalg.subspace_angles(a, b)) ** 2) for a in bases] for b in bases
    ]
    assert_allclose(baselines.lsa(X, 6, n_neighbors=3, dimension=2), np.exp(-np.array(sines)))


def test_rpca_recovers_a_low_rank_matrix_exactly():
    clean = low_rank(60, 80, 2)
    result = baselines.rpca(clean + 5 * (np.random.default_rng(0).uniform(size=clean.shape) < 0.05))
    assert result.status == scld.Status.CONVERGED
    assert_allclose(result.low_rank, clean, atol=1e-4)


METHODS = {
    "lrr": lambda X, **mask: baselines.lrr(X, 1.0, **mask).matrix(),
    "lrsc": lambda X, **mask: baselines.lrsc(X, 5.0, 20.0, **mask).matrix(),
    "lsa": lambda X, **mask: baselines.lsa(X, 4, n_neighbors=3, dimension=2, **mask),
    "rpca": lambda X, **mask: baselines.rpca(X, **mask).low_rank,
    "ssc_affine": lambda X, **mask: baselines.ssc_affine(X, **mask).coefficients,
    "ssc_robust": lambda X, **mask: baselines.ssc_robust(X, **mask).coefficients,
}


@pytest.mark.parametrize("name", METHODS)
def test_baselines_work_under_vmap_with_padding_and_refuse_nan(name):
    method, expected = METHODS[name], METHODS[name](X)
    padded, mask = pad(X, (16, 8))
    with_zero = np.where(np.arange(16)[:, None] == 2, 0, padded)
    batch = jax.jit(jax.vmap(lambda X: method(X, mask=mask)))(np.stack([padded, with_zero]))
    assert_allclose(batch[0, :12, : expected.shape[1]], expected, atol=1e-6)
    assert np.isfinite(batch).all()
    with pytest.raises(ValueError, match="is nan"):
        method(X * np.nan)
