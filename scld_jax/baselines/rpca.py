"""Robust principal component analysis (Candès et al., JACM 2011)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from scld_jax.solver.shrinkage import shrink_entries, shrink_singular_values
from scld_jax.solver.spectrum import factor
from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, Scalar, as_float
from scld_jax.support.backend import keep_rows
from scld_jax.support.loop import iterate, reachable


class Decomposition(NamedTuple):
    """What `rpca` returns.

    Attributes:
        low_rank: L.
        sparse: S.
        n_iter: The number of iterations.
        status: A `Status`.
    """

    low_rank: Float[Array, "*batch n d"]
    sparse: Float[Array, "*batch n d"]
    n_iter: Int[Array, "*batch"]
    status: Int[Array, "*batch"]


def rpca(
    X: Data,
    *,
    lam: Scalar | None = None,
    tol: Scalar = 1e-7,
    max_iter: int = 1000,
    mask: Mask | None = None,
) -> Decomposition:
    """min ‖L‖_* + λ‖S‖₁ subject to X = L + S, by inexact ALM.

    Args:
        X: The points, (n, d).
        lam: λ > 0; the default is 1/√max(n, d).
        tol: Stop once the constraint holds to this, relatively.
        max_iter: The most iterations.
        mask: (n,), False for rows that are padding.

    Returns:
        L and S. The ALM penalty follows X's scale, so the loop does not stall as `lrr` can. Being
            inexact, it can end a percent or so above the minimum.
    """
    checks.problem(X, mask, tol=tol, max_iter=max_iter)
    if lam is None:
        lam = jnp.maximum(len(X) if mask is None else jnp.sum(mask), X.shape[1]) ** -0.5
    checks.above(0, lam=lam)
    return _rpca(X, lam, tol, max_iter, mask)


@jax.jit
def _rpca(X: Array, lam: Scalar, tol: Scalar, max_iter: Scalar, mask: Mask | None) -> Decomposition:
    X = keep_rows(as_float(X), mask)
    lam, size = jnp.asarray(lam, X.dtype), jnp.linalg.norm(X)
    spectral_norm = jnp.where(size > 0, jnp.sqrt(factor(X).values[0]), 1)
    first_mu = 1.25 / spectral_norm

    def step(state: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        L, _, dual, mu = state
        S = shrink_entries(X - L + dual / mu, lam / mu)
        L = shrink_singular_values(X - S + dual / mu, 1 / mu)
        misfit = X - L - S
        state = L, S, dual + mu * misfit, jnp.minimum(1.5 * mu, 1e7 * first_mu)
        return state, jnp.linalg.norm(misfit)

    dual = X / jnp.maximum(spectral_norm, jnp.abs(X).max() / lam)  # feasible for the dual problem
    start: tuple[Array, ...] = jnp.zeros_like(X), jnp.zeros_like(X), dual, first_mu
    tol = reachable(tol * size, size)
    (L, S, _, _), n_iter, status = iterate(step, start, tol=tol, max_iter=max_iter)
    return Decomposition(L, S, n_iter, status)
