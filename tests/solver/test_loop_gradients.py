"""Gradients through the iterative solvers, against finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import low_rank

import scld_jax as scld

RNG = np.random.default_rng(0)
LEFT, RIGHT = (np.linalg.qr(RNG.normal(size=(n, 5)))[0] for n in (12, 5))
POINTS = {
    "full rank": low_rank(12, 5, 5),
    "rank-deficient": low_rank(12, 5, 2),
    "repeated and zero": LEFT * [3, 2, 2, 0, 0] @ RIGHT,
    "the largest repeated": LEFT * [2, 2, 1, 1, 1] @ RIGHT,
    "duplicate points": np.tile(low_rank(6, 5, 5), (2, 1)),
}
HOLES = RNG.random((12, 5)) < 0.1
MASK = np.arange(13) < 12


def padded(X):
    return jnp.pad(X, ((0, 1), (0, 0)), constant_values=np.nan)


def solve(X, c):
    solution = scld.solve(padded(X), c, beta0=c / 5, gamma=c / 1.8, mask=MASK, history=True)
    # The multiplier's norm is a maximum, and so has a true corner at repeated values.
    return solution, sum(map(jnp.mean, solution.history._replace(multiplier_norm=0.0)))


def solve_from_a_start(X, c):
    return scld.solve(X, c, gamma=1, z0=c / 2 * jnp.eye(12), max_iter=9), 0


def robust(corruption):
    def run(X, c):
        X = padded(X if corruption == "entries" else jnp.where(HOLES, np.nan, X))
        result = scld.solve_robust(X, c, corruption=corruption, sensitivity=c / 2, mask=MASK)
        return result.solution, jnp.sin(result.cleaned).sum() + jnp.cos(result.errors).sum()

    return run


def lrr(X, c):
    # Rank-deficient points converge sooner than their neighbours do, so fix the iterations.
    return scld.baselines.lrr(padded(X), c / 4, mask=MASK, max_iter=140), 0


def from_matrix(X, c):
    return scld.Solution.from_matrix(c * X @ RIGHT @ jnp.roll(X, 1, axis=0).T), 0


@pytest.mark.parametrize(
    "run",
    [
        solve,
        lrr,
        pytest.param(robust("entries"), id="entries", marks=pytest.mark.slow),
        pytest.param(robust("points"), id="points", marks=pytest.mark.slow),
        pytest.param(solve_from_a_start, marks=pytest.mark.slow),
        pytest.param(from_matrix, marks=pytest.mark.slow),
    ],
)
def test_gradients_match_finite_differences(run):
    @jax.jit
    def loss(X, c):
        solution, more = run(X, c)
        Z, W = solution.matrix(), scld.angular_affinity(solution)
        return more + jnp.sum(np.cos(np.arange(Z.size)).reshape(Z.shape) * (Z + W))

    gradients, h = jax.jit(jax.grad(loss, (0, 1))), 1e-7
    for name, X in POINTS.items():
        in_X, in_c = gradients(X, 2.0)
        for dX, dc in [
            (0 * X, 1),
            *((dX, 0) for dX in np.random.default_rng(1).normal(size=(3, 12, 5))),
        ]:
            ahead, behind = (float(loss(X + step * dX, 2 + step * dc)) for step in (h, -h))
            expected = pytest.approx((ahead - behind) / (2 * h), rel=1e-4, abs=1e-5)
            assert np.vdot(in_X, dX) + float(in_c) * dc == expected, name
