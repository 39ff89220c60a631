"""A user's solver, from `iterate`, the three steps and `Solution.from_matrix`."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from helpers import low_rank
from numpy.testing import assert_allclose, assert_array_equal

import scld_jax as scld
from experiments.benchmark.reference import literal_solve

X = low_rank(8, 5, 3) + 0.05 * low_rank(8, 5, 5, seed=1)


def test_the_three_steps_and_the_loop_are_algorithm_1():
    def step(state):
        Z, Y, beta = state
        W = scld.w_step(X @ X.T, Z, Y, 2.0, beta)
        Z = scld.z_step(W, Y, beta)
        return Z, scld.y_step(Y, Z, W, beta), 1.1 * beta

    start = jnp.eye(8), jnp.zeros((8, 8)), 0.3
    (Z, _, _), n_iter, status, history = scld.iterate(
        step, start, watch=lambda state: state[0], record=lambda state: {"Z": state[0]}
    )
    expected, count = literal_solve(X, 2.0)
    assert n_iter == count and status == scld.Status.CONVERGED
    assert_allclose(Z, expected, atol=1e-9)
    assert_allclose(history["Z"][2], literal_solve(X, 2.0, max_iter=3)[0], atol=1e-9)
    assert_array_equal(np.asarray(history["Z"])[count - 1 :], [Z] * (101 - count))


def test_the_documented_l1_variant_agrees_with_a_general_optimiser():
    page = (Path(__file__).parents[2] / "docs/extending.md").read_text("utf-8")
    block = re.search(r"```python\n(def sparse_logdet.*?)```", page, re.DOTALL)[1]
    assert len(block.splitlines()) < 30
    exec(block.split("\n\n\n")[0], names := {"jnp": jnp, "scld": scld})
    S, status, costs = names["sparse_logdet"](X, 2.0, 0.1, tol=1e-8)

    def cost(parts):  # Z is a difference of two non-negative parts, which makes ‖Z‖₁ smooth
        Z = np.subtract(*parts.reshape(2, 8, 8))
        inner, residual = np.eye(8) + Z.T @ Z, X - Z.T @ X
        slope = 2 * Z @ np.linalg.inv(inner) - 4 * X @ residual.T
        value = np.linalg.slogdet(inner)[1] + 2 * np.sum(residual**2) + 0.1 * parts.sum()
        return value, 0.1 + np.ravel([slope, -slope])

    best = scipy.optimize.minimize(
        cost, np.zeros(128), jac=True, bounds=[(0, None)] * 128, method="L-BFGS-B", tol=1e-14
    )
    assert status == scld.Status.CONVERGED and 0.2 < np.mean(S == 0) < 0.9
    assert_allclose(S, np.subtract(*best.x.reshape(2, 8, 8)), atol=1e-5)
    assert float(costs[-1]) == pytest.approx(best.fun)


@pytest.mark.parametrize("xp", [np, jnp])
@pytest.mark.parametrize(
    ("factor", "count", "status"),
    [(0.5, 3, "CONVERGED"), (1, 5, "MAX_ITER"), (np.nan, 1, "NON_FINITE")],
)
def test_each_way_to_end_in_both_libraries(xp, factor, count, status):
    def step(x):
        return factor * x, factor * x

    _, n_iter, found, history = scld.iterate(step, xp.ones(()), tol=0.2, max_iter=5, record=abs)
    assert (n_iter, found) == (count, scld.Status[status])
    assert_allclose(history, factor ** np.minimum(np.arange(1, 6), count))


def test_a_python_number_in_the_state_takes_the_steps_type():
    def step(state):
        return (state[0] / 2, state[1] + state[0]), state[0]

    (_, total), _, _ = scld.iterate(step, (jnp.float32(1), 0), tol=0.25)
    assert total == 1.75 and total.dtype == np.float32


def test_a_batch_of_gradients_follows_each_loops_own_steps():
    def last(rate):  # rateⁿ, with the least n that takes it to 0.01
        return scld.iterate(lambda x: (rate * x, rate * x), jnp.ones(()), tol=0.01, max_iter=10)[0]

    rates, counts = np.array([0.05, 0.5, 0.9]), np.array([2, 7, 10])
    found = jax.jit(jax.vmap(jax.grad(jax.jit(last))))(rates)
    assert_allclose(found, counts * rates ** (counts - 1))


def test_an_array_of_rounding_noise_does_not_keep_the_loop_going():
    start = np.ones(2), np.full(2, 1e-17)
    _, n_iter, _ = scld.iterate(lambda s: (s[0], -s[1]), start, watch=lambda state: state)
    assert n_iter == 1


def test_a_numpy_start_under_jit_is_named():
    with pytest.raises(TypeError, match="first state with jax.numpy"):
        jax.jit(lambda rate: scld.iterate(lambda x: rate * x, np.ones(2), watch=abs))(0.5)


@pytest.mark.parametrize(
    ("step", "options", "message"),
    [
        (lambda x: x / 2, {}, "pass watch="),
        (lambda x: (x / 2, x), {}, "one number"),
        (lambda x: (x / 2, 1.0), {"watch": abs}, "only the next state"),
        (lambda x: (x / 2, 1.0), {"tol": -1.0}, "tol must be"),
        (lambda x: (x / 2, 1.0), {"record": abs, "max_iter": 2.5}, "max_iter must be"),
    ],
)
def test_a_wrong_step_or_limit_is_named(step, options, message):
    for start in (np.ones(2), jnp.ones(2)):
        with pytest.raises((TypeError, ValueError), match=message):
            scld.iterate(step, start, **options)


@pytest.mark.parametrize("kind", [np.array, np.ndarray.tolist, scipy.sparse.csr_matrix])
def test_any_coefficients_give_the_papers_affinity(kind):
    Z = low_rank(8, 8, 4)
    Z[2], Z[:, 5] = 0, 0
    solution, (U, s, Vt) = scld.Solution.from_matrix(kind(Z)), np.linalg.svd(Z)
    assert solution.converged
    assert_allclose(solution.matrix(), Z, atol=1e-12)
    for form, vectors, empty in (("M", U, 2), ("N", Vt.T, 5)):
        M = np.delete(vectors[:, :4] * s[:4] ** 0.5, empty, axis=0)
        M = np.insert(M / np.linalg.norm(M, axis=1, keepdims=True), empty, 0, axis=0)
        assert_allclose(scld.angular_affinity(solution, form=form), (M @ M.T) ** 4, atol=1e-10)


@pytest.mark.parametrize(
    ("Z", "message"), [(X, "shape"), (np.full((2, 2), np.nan), "is nan"), (1j * np.eye(2), "real")]
)
def test_bad_coefficients_are_named(Z, message):
    with pytest.raises((TypeError, ValueError), match=message):
        scld.Solution.from_matrix(Z)
