"""Robust principal component analysis (Candès et al., JACM 2011)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from scld_jax import checks
from scld_jax.arrays import Data, Mask, Scalar, as_float, keep_rows
from scld_jax.loop import iterate, reachable
from scld_jax.shrinkage import shrink_entries, shrink_singular_values
from scld_jax.spectrum import factor


class Decomposition(NamedTuple):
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
    """min ‖L‖_* + λ‖S‖₁ subject to X = L + S, by inexact ALM. λ defaults to 1/√max(n, d)."""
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
