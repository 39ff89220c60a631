"""Elastic net subspace clustering (You, Li, Robinson and Vidal, CVPR 2016)."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array

from scld_jax.baselines.ssc import SparseCode
from scld_jax.graph.sparse import SparseColumns
from scld_jax.solver.shrinkage import shrink_entries
from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, Scalar, as_float, divide
from scld_jax.support.backend import keep_rows
from scld_jax.support.batching import map_in_chunks
from scld_jax.support.loop import iterate


def ensc(
    X: Data,
    gamma: Scalar,
    tau: Scalar,
    *,
    n_nonzero: int = 50,
    tol: Scalar = 1e-4,
    max_iter: int = 50,
    mask: Mask | None = None,
) -> SparseCode:
    """For each point, minimise τ‖c‖₁ + (1 − τ)/2 ‖c‖² + γⱼ/2 ‖xⱼ − Xᵀc‖², with cⱼ = 0.

    Args:
        X: The points, (n, d), of unit length.
        gamma: γ > 1, with γⱼ = γτ / maxᵢ |xᵢᵀxⱼ|.
        tau: 0 < τ ≤ 1.
        n_nonzero: Keep this many of each point's largest coefficients.
        tol: The tolerance.
        max_iter: The most iterations.
        mask: (n,), False for rows that are padding.

    Returns:
        C, as `SparseColumns`.
    """
    checks.problem(X, mask, gamma=gamma, tau=tau, tol=tol, max_iter=max_iter)
    checks.counts(n_nonzero=n_nonzero)
    return _ensc(X, gamma, tau, tol, max_iter, mask, min(int(n_nonzero), len(X)))


@partial(jax.jit, static_argnames="n_nonzero")
def _ensc(
    X: Array,
    gamma: Scalar,
    tau: Scalar,
    tol: Scalar,
    max_iter: Scalar,
    mask: Mask | None,
    n_nonzero: int,
) -> SparseCode:
    X = keep_rows(as_float(X), mask)
    m = min(len(X), n_nonzero + 14)

    def code(j: Array) -> tuple[Array, ...]:
        l1 = jnp.abs(X @ X[j]).at[j].set(0).max() / gamma
        l2 = l1 * (1 - tau) / tau

        def step(state: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
            atoms, c = state
            residual = X[j] - c @ X[atoms]
            scores = jnp.abs(X @ residual).at[j].set(0).at[atoms].add(jnp.abs(c))
            new = jax.lax.top_k(scores.astype(jnp.float32), m)[1]
            A = jnp.where((new != j)[:, None], X[new], 0)
            inverse = jnp.linalg.inv(A @ A.T + (l2 + 0.03) * jnp.eye(m, dtype=X.dtype))
            b, start = A @ X[j], (new[:, None] == atoms[None, :]) @ c

            def admm(_: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
                free = inverse @ (b + 0.03 * (pair[0] - pair[1])) + pair[1]
                return (z := shrink_entries(free, l1 / 0.03)), free - z

            z = jax.lax.fori_loop(0, 60, admm, (start, jnp.clip(A @ residual, -l1, l1) / 0.03))[0]
            return (new, z), divide(jnp.abs(z - start).max(), 100 * jnp.abs(z).max())

        start = jnp.zeros(m, jnp.int32), jnp.zeros(m, X.dtype)
        (atoms, c), n_iter, status = iterate(step, start, tol=tol, max_iter=max_iter)
        kept = jax.lax.top_k(jnp.abs(c), n_nonzero)[1]
        return atoms[kept], c[kept], n_iter, status

    atoms, c, n_iter, status = map_in_chunks(code, jnp.arange(len(X)), 64)
    return SparseCode(SparseColumns(atoms, c), n_iter.max(), status.max())
