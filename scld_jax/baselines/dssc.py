"""Doubly stochastic subspace clustering (Lim, Vidal and Haeffele, arXiv:2011.14859): A-DSSC."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from scld_jax.baselines.bdr import LearnedGraph, learned_graph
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
    ones = jnp.ones(len(C), C.dtype) if mask is None else mask.astype(C.dtype)

    def primal(dual: Float[Array, "2 n"]) -> Float[Array, "n n"]:
        """A = [|C| − α1ᵀ − 1βᵀ]₊ / η, where the dual variables are α/η and β/η."""
        return keep_pairs(jnp.maximum(K - dual[0][:, None] - dual[1][None, :], 0), mask)

    def sums(A: Float[Array, "n n"]) -> Float[Array, "2 n"]:
        return jnp.stack([A @ ones, ones @ A])

    def step(state: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        """Nesterov's ascent of the dual, whose momentum restarts when it points downhill."""
        _, dual, velocity, age = state
        ahead = dual + age / (age + 3) * velocity
        A = primal(ahead)
        gradient = sums(A) - ones[None, :]
        # The curvature is at most twice the number of non-zero entries in the row or column.
        moved = ahead + gradient / (2 * sums(jnp.sign(A)) + 2)
        age = jnp.where(jnp.vdot(gradient, moved - dual) < 0, 0, age + 1)
        return (ahead, moved, moved - dual, age), jnp.abs(gradient).max()

    zeros = jnp.zeros((2, len(C)), C.dtype)
    start: tuple[Array, ...] = zeros, zeros, zeros, zeros[0, 0]
    (dual, *_), n_iter, status = iterate(step, start, tol=tol, max_iter=max_iter)
    A = primal(dual)
    return learned_graph(C, (A + A.T) / 2, n_iter, status, jnp.minimum(lam, eta) > 0)
