import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from helpers import low_rank
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import scld_jax as scld
from experiments.benchmark.reference import literal_solve, prox_by_roots

SHAPES = [(30, 6, 6), (12, 40, 12), (30, 20, 4), (12, 40, 3)]


@given(a=st.floats(-60, 60), exponent=st.floats(-4, 6))
@example(a=9.0, exponent=-1.0)
@example(a=13.0, exponent=-1.3)
@example(a=3 * np.sqrt(3), exponent=np.log10(0.25))
def test_prox_is_no_worse_than_any_grid_point_or_root(a, exponent):
    beta = 10.0**exponent
    rivals = np.append(np.linspace(0, a, 20001), prox_by_roots(np.array([a]), beta))
    cost = lambda z: np.log1p(z * z) + beta / 2 * (z - a) ** 2  # noqa: E731
    assert cost(float(scld.prox(a, beta))) <= cost(rivals).min() + 1e-12


@pytest.mark.parametrize("beta", [0.001, 0.05, 0.2, 0.26, 3.0, 1e5])
def test_prox_equals_the_best_root_across_the_jump(beta):
    a = np.linspace(-150, 150, 4001)
    assert_allclose(scld.prox(a, beta), prox_by_roots(a, beta), atol=1e-9)


def test_logdet_is_the_log_determinant():
    Z = low_rank(7, 5, 5)
    assert_allclose(scld.logdet(Z), np.linalg.slogdet(np.eye(5) + Z.T @ Z)[1])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("rho", "beta0"), [(0.05, 0.3), (55.0, 0.3), (2.0, 0.02), (1.0, 40.0)])
def test_both_loops_equal_the_literal_algorithm(shape, rho, beta0):
    X = low_rank(*shape)
    Z, count = literal_solve(X, rho, beta0)
    for z0 in (None, np.eye(len(X))):
        solution = scld.solve(X, rho, beta0=beta0, z0=z0)
        assert_allclose(solution.matrix(), Z, atol=1e-8)
        assert solution.n_iter == count


def test_an_asymmetric_start_follows_the_literal_algorithm():
    X, z0 = low_rank(30, 6, 6), low_rank(30, 30, 30, seed=1)
    solution = scld.solve(X, 2.0, z0=z0, max_iter=3)
    assert_allclose(solution.matrix(), literal_solve(X, 2.0, z0=z0, max_iter=3)[0], atol=1e-10)
    assert solution.status == scld.Status.MAX_ITER and not solution.converged


@given(seed=st.integers(0, 99), exponent=st.floats(-2, 3), shape=st.sampled_from(SHAPES))
def test_the_gradient_vanishes_at_the_exact_solution(seed, exponent, shape):
    X, rho = low_rank(*shape, seed), 10.0**exponent
    Z = np.asarray(scld.solve_exact(X, rho).matrix())
    eye = np.eye(len(X))
    gradient = 2 * Z @ np.linalg.inv(eye + Z.T @ Z) + 2 * rho * X @ X.T @ (Z - eye)
    assert np.abs(gradient).max() < 1e-9


def test_lbfgs_from_random_starts_finds_nothing_lower(key):
    X = low_rank(8, 5, 3)

    @jax.jit
    def minimise(Z, rho):
        loss, optimiser = lambda Z: scld.objective(Z, X, rho), optax.lbfgs()

        def step(carry, _):
            Z, state = carry
            value, grad = jax.value_and_grad(loss)(Z)
            update, state = optimiser.update(grad, state, Z, value=value, grad=grad, value_fn=loss)
            return (Z + update, state), value

        return jnp.nanmin(jax.lax.scan(step, (Z, optimiser.init(Z)), length=200)[1])

    for rho in (0.1, 1.0, 10.0):
        best = scld.objective(scld.solve_exact(X, rho).matrix(), X, rho)
        found = [minimise(2 * start, rho) for start in jax.random.normal(key, (5, 8, 8))]
        assert best - 1e-10 <= min(found) < best + 1e-6


def test_the_steps_keep_y_bounded_and_end_at_a_kkt_point(key):
    X, rho, beta = low_rank(10, 6, 4), 3.0, 0.3
    gram, eye = jnp.asarray(X @ X.T), np.eye(10)
    Z, Y = 3 * jax.random.normal(key, (10, 10)), jnp.zeros((10, 10))
    for _ in range(200):
        W = scld.w_step(gram, Z, Y, rho, beta)
        Z = scld.z_step(W, Y, beta)
        Y, beta = scld.y_step(Y, Z, W, beta), 1.02 * beta
        assert np.linalg.norm(Y, 2) <= 1 + 1e-12
    assert_allclose(Z, W, atol=1e-9)
    assert_allclose(2 * Z @ np.linalg.inv(eye + Z.T @ Z), -Y, atol=1e-9)
    assert_allclose(2 * rho * gram @ (W - eye), Y, atol=1e-7)


def test_history_matches_the_literal_iterates_in_both_loops():
    X = low_rank(30, 20, 4)
    spectral, dense = (scld.solve(X, 2.0, z0=z0, history=True) for z0 in (None, np.eye(30)))
    assert_allclose(spectral.history, dense.history, atol=1e-9)
    for count in (1, 4, 100):
        Z = literal_solve(X, 2.0, max_iter=count)[0]
        assert_allclose(spectral.history.objective[count - 1], scld.objective(Z, X, 2.0))
    last = spectral.n_iter - 1
    assert spectral.history.change[last] <= 1e-5 < spectral.history.change[last - 1]


@pytest.mark.parametrize("shape", SHAPES)
def test_float32_stays_float32_and_close(shape):
    X = low_rank(*shape)
    Z = scld.solve(X.astype(np.float32), np.float64(55)).matrix()
    assert Z.dtype == np.float32
    assert_allclose(Z, literal_solve(X, 55.0)[0], atol=1e-4)


@pytest.mark.parametrize("dense", [False, True])
def test_masked_rows_change_nothing(dense):
    X = low_rank(12, 6, 4)
    padded, mask = np.vstack([X, np.full((18, 6), np.nan)]), np.arange(30) < 12
    solution = scld.solve(padded, 2.0, beta0=30.0, mask=mask, z0=np.eye(30) if dense else None)
    Z, count = literal_solve(X, 2.0, 30.0)
    assert_allclose(solution.matrix()[:12, :12], Z, atol=1e-9)
    assert solution.n_iter == count


def test_a_batch_of_solutions_gives_a_batch_of_matrices():
    X, rhos = low_rank(30, 6, 6), np.array([0.1, 10.0])
    batch = jax.vmap(lambda rho: scld.solve(X, rho))(rhos)
    assert_allclose(batch.matrix(), [literal_solve(X, rho)[0] for rho in rhos], atol=1e-8)
