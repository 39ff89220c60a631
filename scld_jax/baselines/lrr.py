"""Low-rank representation (Liu et al., PAMI 2013)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from scld_jax.solver.shrinkage import shrink_rows, shrink_singular_values
from scld_jax.solver.solution import Solution, flag_failure
from scld_jax.solver.spectrum import factor
from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, Scalar, as_float, divide
from scld_jax.support.loop import iterate, reachable, unless_stalled

_MIN_DUAL_RATIO = (
    0.9  # the run has converged only if the dual bound is this fraction of the objective
)


def lrr(
    X: Data, lam: Scalar, *, tol: Scalar = 1e-8, max_iter: int = 1000, mask: Mask | None = None
) -> Solution:
    """min ‖Z‖_* + λ‖E‖₂,₁ subject to X = ZᵀX + E, by inexact ALM.

    Its authors cluster with `angular_affinity(solution, cutoff=1e-4)` and
    `ncut(..., embedding="random_walk")`.

    Args:
        X: The points, (n, d).
        lam: λ > 0, the weight of the errors.
        tol: Stop once the constraints hold to this.
        max_iter: The most iterations.
        mask: (n,), False for rows that are padding.

    Returns:
        Z. Its status is STALLED if the objective is not near its dual bound. In that case rescale
            X, because the ALM penalty's schedule assumes entries of order 1.
    """
    checks.problem(X, mask, lam=lam, tol=tol, max_iter=max_iter)
    return _lrr(X, lam, tol, max_iter, mask)


@jax.jit
def _lrr(X: Array, lam: Scalar, tol: Scalar, max_iter: Scalar, mask: Mask | None) -> Solution:
    # With X = VSUᵀ, both Zᵀ = CVᵀ and E = FUᵀ stay in X's spans. The constraint becomes
    # VS = CS + F, so every step but the thresholding of singular values is elementwise.
    V, squares, _, finite = factor(as_float(X), mask)
    S, lam = jnp.sqrt(squares)[None, :], jnp.asarray(lam, V.dtype)

    def step(state: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        C, F, fit_dual, copy_dual, mu = state
        copy = shrink_singular_values(C + copy_dual / mu, 1 / mu)
        C = ((V * S - F + fit_dual / mu) * S + copy - copy_dual / mu) / (1 + S * S)
        F = shrink_rows((V - C) * S + fit_dual / mu, lam / mu)
        misfit, gap = (V - C) * S - F, C - copy
        # A row's length bounds its entries in any basis, so this also bounds X − ZᵀX − E.
        residual = jnp.maximum(jnp.linalg.norm(misfit, axis=1).max(), jnp.abs(gap).max())
        duals = fit_dual + mu * misfit, copy_dual + mu * gap
        return (C, F, *duals, jnp.minimum(1.1 * mu, 1e10)), residual

    start = (*[jnp.zeros_like(V)] * 4, jnp.asarray(1e-6, V.dtype))
    tol = reachable(tol, jnp.maximum(jnp.linalg.norm(V * S, axis=1).max(), 1))
    (C, _, dual, *_), n_iter, status = iterate(step, start, tol=tol, max_iter=max_iter)
    # Both SVDs are taken in one call, because jaxlib can deadlock when two batched factorisations
    # run at once.
    both = jnp.linalg.svd(jnp.nan_to_num(jnp.stack([C, dual * S])), full_matrices=False)
    right, values, rotation = (part[0] for part in both)
    cost = values.sum() + lam * jnp.linalg.norm((V - C) * S, axis=1).sum()
    # Dividing the multiplier by this makes it feasible for the dual, which gives a lower bound.
    excess = jnp.maximum(both[1][1, 0], jnp.linalg.norm(dual, axis=1).max() / lam)
    status = unless_stalled(status, divide(jnp.sum(dual * V * S), excess) < _MIN_DUAL_RATIO * cost)
    right = jnp.where(jnp.any(C != 0, axis=1)[:, None], right, 0)
    solution = Solution(V @ rotation.T, values, right, jnp.zeros((), V.dtype), n_iter, status)
    return flag_failure(solution, finite, lam > 0)
