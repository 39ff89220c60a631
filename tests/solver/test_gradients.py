import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import low_rank, union
from numpy.testing import assert_allclose

import scld_jax as scld

RNG = np.random.default_rng(0)
POINTS = {
    "tall": low_rank(12, 5, 5),
    "wide": low_rank(6, 12, 6),
    "tall, rank-deficient": low_rank(12, 5, 2),
    "wide, rank-deficient": low_rank(6, 12, 3),
    "repeated singular values": np.linalg.qr(RNG.normal(size=(12, 5)))[0],
    "repeated and zero": np.linalg.qr(RNG.normal(size=(12, 5)))[0] * [2, 2, 2, 0, 0],
    "duplicate points": np.tile(low_rank(6, 5, 5), (2, 1)),
}


@jax.jit
def loss(X, rho):
    solution = scld.solve_exact(X, rho)
    weights = jnp.cos(jnp.arange(len(X) ** 2.0)).reshape(len(X), -1)
    return jnp.sum(weights * (scld.angular_affinity(solution) + solution.matrix()))


gradient = jax.jit(jax.grad(loss, (0, 1)))


@pytest.mark.parametrize("rho", [0.05, 2.0, 300.0])
@pytest.mark.parametrize("name", POINTS)
def test_gradients_match_finite_differences(name, rho):
    X, h = POINTS[name], 1e-6
    steps = h * np.eye(X.size).reshape(-1, *X.shape)
    expected = [(loss(X + step, rho) - loss(X - step, rho)) / (2 * h) for step in steps]
    in_X, in_rho = gradient(X, rho)
    assert_allclose(in_X.ravel(), expected, rtol=1e-4, atol=1e-6)
    assert_allclose(
        rho * in_rho, (loss(X, rho * (1 + h)) - loss(X, rho * (1 - h))) / (2 * h), atol=1e-7
    )


@pytest.mark.smoke
def test_float32_gradients_agree_with_float64():
    X = union(size=4, d=5, dim=1)[0] + low_rank(12, 5, 1) / 5
    assert_allclose(gradient(np.float32(X), 2.0)[0], gradient(X, 2.0)[0], atol=1e-3)


def test_zero_points_and_padding_have_finite_gradients():
    X = np.vstack([POINTS["tall"][:11], np.zeros(5)])
    assert all(np.isfinite(part).all() for part in gradient(X, 2.0))
    mask = np.arange(12) < 11
    X[11] = np.nan

    def total(X, mask):
        return scld.angular_affinity(scld.solve_exact(X, 2.0, mask=mask)).sum()

    padded, plain = jax.grad(total)(X, mask), jax.grad(total)(X[:11], None)
    assert_allclose(padded, np.vstack([plain, np.zeros(5)]), atol=1e-10)


def test_second_derivatives_are_right_where_the_spectrum_is_simple():
    X, direction, h = POINTS["tall"], RNG.normal(size=(12, 5)), 1e-6
    _, product = jax.jvp(lambda X: gradient(X, 2.0)[0], (X,), (direction,))
    ahead, behind = (gradient(X + sign * h * direction, 2.0)[0] for sign in (1, -1))
    assert_allclose(product, (ahead - behind) / (2 * h), atol=1e-5)


@pytest.mark.smoke
def test_the_z_step_has_its_gradient_at_a_multiple_of_the_identity():
    slope = jax.grad(lambda t: jnp.trace(scld.z_step(t * jnp.eye(3), jnp.zeros((3, 3)), 1.0)))
    assert slope(2.5) == pytest.approx(3.9802, abs=1e-4)


FAMILIES = {
    "logdet": lambda c: scld.penalties.logdet,
    "ridge": lambda c: lambda s: c * s * s,
    "nuclear": lambda c: lambda s: c * s,
}
TURNS = np.linalg.qr(np.random.default_rng(1).normal(size=(2, 4, 4)))[0]
SINGULAR_VALUES = ([3, 2, 1, 0.1], [2, 2, 2, 1], [2, 2 + 1e-11, 1, 1], [2, 2, 0, 0], [0, 0, 0, 0])


@pytest.mark.parametrize("name", FAMILIES)
def test_the_z_steps_gradients_match_finite_differences_at_any_singular_values(name):
    @jax.jit
    def total(W, beta, c):
        Z = scld.z_step(W, jnp.zeros((4, 4)), beta, penalty=FAMILIES[name](c))
        return jnp.sum(jnp.cos(jnp.arange(16.0)).reshape(4, 4) * Z)

    gradients, h = jax.jit(jax.grad(total, (0, 1, 2))), 1e-6
    for values in np.array(SINGULAR_VALUES):
        for W in (np.diag(values), TURNS[0] * values @ TURNS[1]):
            at = np.r_[W.ravel(), 1.5, 0.7]
            ahead, behind = (
                np.array([total(x[:16].reshape(4, 4), *x[16:]) for x in at + step * np.eye(18)])
                for step in (h, -h)
            )
            found = np.concatenate([np.ravel(part) for part in gradients(W, *at[16:])])
            assert_allclose(found, (ahead - behind) / (2 * h), atol=1e-6)


def test_the_z_step_has_second_derivatives_where_the_singular_values_differ():
    W, direction, h = TURNS[0] * SINGULAR_VALUES[0] @ TURNS[1], TURNS[1], 1e-6
    slope = jax.jit(jax.grad(lambda W: jnp.sum(TURNS[0] * scld.z_step(W, 0 * W, 1.5))))
    expected = (slope(W + h * direction) - slope(W - h * direction)) / (2 * h)
    assert_allclose(jax.jvp(slope, (W,), (direction,))[1], expected, atol=1e-6)
