"""Doubly stochastic subspace clustering (Lim, Vidal and Haeffele, arXiv:2011.14859): A-DSSC."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from scld_jax.baselines.bdr import LearnedGraph
from scld_jax.baselines.lsr import lsr
from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, Scalar, keep_pairs
from scld_jax.support.loop import iterate


def dssc(
    X: Data,
    lam: Scalar,
    eta: Scalar,
    *,
    tol: Scalar = 1e-4,
    max_iter: int = 5000,
    mask: Mask | None = None,
) -> LearnedGraph:
    """Take C from `lsr`, then the doubly stochastic A that minimises −⟨|C|, A⟩ + η/2 ‖A‖².

    Args:
        X: The points, (n, d), usually of unit length.
        lam: λ > 0, for `lsr`.
        eta: η > 0; lower is sparser.
        tol: Stop once each row and column of A sums to 1 within this.
        max_iter: The most iterations.
        mask: (n,), False for rows that are padding.

    Returns:
        C as the coefficients and (A + Aᵀ)/2 as the affinity.
    """
    checks.problem(X, mask, lam=lam, eta=eta, tol=tol, max_iter=max_iter)
    return _dssc(X, lam, eta, tol, max_iter, mask)


@jax.jit
def _dssc(
    X: Array, lam: Scalar, eta: Scalar, tol: Scalar, max_iter: Scalar, mask: Mask | None
) -> LearnedGraph:
    C = lsr(X, lam, mask=mask)
    K = jnp.abs(C) / jnp.asarray(eta, C.dtype)
    target = jnp.ones(len(C), C.dtype) if mask is None else mask.astype(C.dtype)

    def plan(dual: Array) -> Array:
        return keep_pairs(jnp.maximum(K - dual[0][:, None] - dual[1][None, :], 0), mask)

    def margins(A: Array) -> Array:
        return jnp.stack([A.sum(axis=1), A.sum(axis=0)])

    def step(state: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        dual, velocity, age = state
        ahead = dual + age / (age + 3) * velocity
        A = plan(ahead)
        excess = margins(A) - target[None, :]
        moved = ahead + excess / (2 * (margins(jnp.sign(A)) + 1))
        age = jnp.where(jnp.vdot(excess, moved - dual) < 0, 0, age + 1)
        return (moved, moved - dual, age), jnp.abs(excess).max()

    zeros = jnp.zeros((2, len(C)), C.dtype)
    start: tuple[Array, ...] = zeros, zeros, zeros[0, 0]
    (dual, _, _), n_iter, status = iterate(step, start, tol=tol, max_iter=max_iter)
    A = plan(dual)
    return LearnedGraph(C, (A + A.T) / 2, n_iter, status)
