"""Penalties that depend on a singular value's rank."""

import jax
import numpy as np
import pytest
import scipy.optimize
from helpers import compilations, low_rank, union
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import scld_jax as scld
from scld_jax.penalties import truncated_nuclear, weighted_nuclear

X = low_rank(6, 4, 3)
WEIGHTS = np.array([0.1, 0.3, 0.5, 0.5, 2.0, 2.0])


def cost(Z, weights, rho, smoothing=1e-20):
    """The objective with a weighted nuclear norm, and its gradient."""
    Z = np.reshape(Z, (6, 6))
    (U, s, Vt), residual = np.linalg.svd(Z), X - Z.T @ X
    rounded = np.hypot(s, smoothing)  # BFGS would stall at the corner at s = 0
    gradient = U * (weights * s / rounded) @ Vt - 2 * rho * X @ residual.T
    return weights @ rounded + rho * np.sum(residual**2), gradient.ravel()


@pytest.mark.parametrize(
    ("penalty", "weights"),
    [(weighted_nuclear(WEIGHTS[:5]), WEIGHTS), (truncated_nuclear(2), 1.0 * (np.arange(6) >= 2))],
)
def test_a_general_optimiser_finds_nothing_lower(penalty, weights):
    Z = np.asarray(scld.solve_exact(X, 3.0, penalty=penalty).matrix())
    best = cost(Z, weights, 3.0)[0]
    points = np.random.default_rng(0).normal(size=(3, 36))
    for smoothing in np.geomspace(0.1, 1e-6, 6):
        settings = weights, 3.0, smoothing
        points = [scipy.optimize.minimize(cost, z, settings, jac=True).x for z in points]
    found = min(cost(z, weights, 3.0)[0] for z in points)
    assert best - 1e-9 <= found < best + 1e-4
    assert float(scld.objective(Z, X, 3.0, penalty=penalty)) == pytest.approx(best)


@pytest.mark.parametrize("n_free", [0, 2, 5])  # the last is above X's rank and its width
def test_the_loop_reaches_the_exact_solution(n_free):
    solution = scld.solve(X, 3.0, penalty=truncated_nuclear(n_free))
    exact = scld.solve_exact(X, 3.0, penalty=truncated_nuclear(n_free))
    assert solution.converged
    assert_allclose(solution.matrix(), exact.matrix(), atol=1e-3)


@given(seed=st.integers(0, 99))
def test_the_z_step_is_weighted_soft_thresholding_of_a_matrix_or_of_unsorted_values(seed):
    rng = np.random.default_rng(seed)
    W, weights = rng.normal(size=(6, 6)), np.sort(rng.uniform(0, 4, 6))
    (U, s, Vt), penalty = np.linalg.svd(W), weighted_nuclear(weights)
    shrunk = np.maximum(s - weights / 2, 0)
    assert_allclose(scld.z_step(W, 0 * W, 2.0, penalty=penalty), U * shrunk @ Vt, atol=1e-10)
    order, signs = rng.permutation(6), rng.choice([-1, 1], 6)
    found = scld.z_step(signs * s[order], 0 * s, 2.0, penalty=penalty)
    assert_allclose(found, signs * shrunk[order], atol=1e-10)


def test_new_weights_and_counts_compile_nothing():
    def run(scale):
        for penalty in (weighted_nuclear(scale * WEIGHTS[:5]), truncated_nuclear(scale)):
            scld.solve_exact(X, 3.0, penalty=penalty)

    run(1)
    with compilations() as seen:
        run(2)
    assert seen == []


@pytest.mark.slow
def test_the_gradient_in_the_weights_is_that_of_the_closed_form():
    def trace(weights):  # Σ max(1 − wᵢ / 2ρλᵢ, 0)
        return scld.solve_exact(X, 3.0, penalty=weighted_nuclear(weights)).values.sum()

    loads = 6 * np.linalg.svd(X, compute_uv=False)[:3] ** 2
    expected = np.where(loads > WEIGHTS[:3], -1 / loads, 0)
    assert_allclose(jax.jit(jax.grad(trace))(WEIGHTS), [*expected, 0, 0, 0], atol=1e-9)


def test_the_label_free_method_refuses_them(key):
    points, penalty = union(noise=0.02)[0], truncated_nuclear(9)
    for run in (
        scld.SCLD(3, penalty=penalty).fit,
        scld.SCLD(3, 1.0, penalty=penalty).fit,
        lambda X: scld.select(key, X, 3, penalty=penalty),
    ):
        with pytest.raises(ValueError, match="takes a rank.*cluster or sweep"):
            run(points)


@pytest.mark.slow
def test_sweep_takes_them_with_padding(key):
    points, truth = union(noise=0.02)
    padded, mask = np.pad(points, ((0, 5), (0, 0))), np.arange(80) < 75
    # At the lower ρ, the plain nuclear norm would give Z = 0.
    grid = scld.sweep(key, padded, 3, [1e-3, 1.0], mask=mask, penalty=truncated_nuclear(9))
    assert_array_equal(grid.labels[:, :75], [truth] * 2)


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda: weighted_nuclear([2.0, 1.0]), "must not decrease"),
        (lambda: weighted_nuclear([-1.0, 1.0]), "not be negative"),
        (lambda: weighted_nuclear(1.0), "vector"),
        (lambda: truncated_nuclear(1.5), "whole number"),
        (lambda: truncated_nuclear(-1), "at least 0"),
        (lambda: scld.solve_exact(X, 3.0, penalty=truncated_nuclear), r"truncated_nuclear\(4\)"),
        (lambda: scld.solve_exact(X, 3.0, penalty=lambda s, i: i * s), "named `rank`"),
        (lambda: scld.solve_exact(X, 3.0, penalty=lambda s, rank: s / (1 + rank)), "rank grows"),
        (lambda: scld.prox(X, 1.0, penalty=truncated_nuclear(1)), "vector of targets"),
    ],
)
def test_what_would_give_a_wrong_answer_is_refused(run, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run()
