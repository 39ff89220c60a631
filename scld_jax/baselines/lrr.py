"""Low-rank representation (Liu et al., PAMI 2013)."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from scld_jax.solver.derivatives import gram_tangents, svd
from scld_jax.solver.shrinkage import shrink_rows, shrink_singular_values
from scld_jax.solver.solution import Solution, flag_failure
from scld_jax.solver.spectrum import factor
from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, Scalar, as_float, divide
from scld_jax.support.backend import with_derivative
from scld_jax.support.loop import iterate, reachable, square_root, unless_stalled

_MIN_DUAL_RATIO = (
    0.9  # the run has converged only if the dual bound is this fraction of the objective
)


def lrr(
    X: Data, lam: Scalar, *, tol: Scalar = 1e-8, max_iter: int = 1000, mask: Mask | None = None
) -> Solution:
    """min ‖Z‖_* + λ‖E‖₂,₁ subject to X = ZᵀX + E, by inexact ALM.

    Its authors cluster with `angular_affinity(solution, cutoff=1e-4)` and
    `ncut(..., embedding="random_walk")`. `jax.grad` differentiates the iterations that ran, in X
    and λ.

    Args:
        X: The points, (n, d).
        lam: λ > 0, the weight of the errors.
        tol: Stop once the constraints hold to this.
        max_iter: The most iterations. `jax.grad` needs it to be static under `jit`.
        mask: (n,), False for rows that are padding.

    Returns:
        Z. Its status is STALLED if the objective is not near its dual bound. In that case rescale
            X, because the ALM penalty's schedule assumes entries of order 1.
    """
    checks.problem(X, mask, lam=lam, tol=tol, max_iter=max_iter)
    if checks.is_concrete(max_iter):
        return _compiled(X, lam, tol, math.ceil(np.asarray(max_iter)), mask)
    return _lrr(X, lam, tol, max_iter, mask)


def _lrr(X: Data, lam: Scalar, tol: Scalar, max_iter: Scalar, mask: Mask | None) -> Solution:
    def solve(X: Array, lam: Array, tol: Scalar, mask: Mask | None) -> Solution:
        V, squares, _, finite = factor(X, mask)
        return flag_failure(_alm(V, jnp.sqrt(squares), lam, tol, max_iter), finite, lam > 0)

    def differentiate(primals: tuple, tangents: tuple) -> tuple[Solution, Solution]:
        # V has no derivative at repeated values. So V turns only out of its span, and S, as a
        # matrix, takes the rest of the change in XXᵀ = VS²Vᵀ.
        (X, lam, tol, mask), (dX, d_lam, _, _) = primals, tangents
        spectrum = factor(X, mask)
        s = square_root(spectrum.values)
        in_basis, dV = gram_tangents(spectrum, X, dX, mask)
        dS = divide(in_basis, s[:, None] + s[None, :])

        def from_factors(V: Array, S: Array, lam: Array) -> Solution:
            return flag_failure(_alm(V, S, lam, tol, max_iter), spectrum.finite, lam > 0)

        return jax.jvp(from_factors, (spectrum.vectors, jnp.diag(s), lam), (dV, dS, d_lam))

    X = as_float(X)
    return with_derivative(solve, differentiate, X, jnp.asarray(lam, X.dtype), tol, mask)


_compiled = jax.jit(_lrr, static_argnames="max_iter")


def _alm(
    V: Float[Array, "n r"],
    S: Float[Array, "r"] | Float[Array, "r r"],
    lam: Array,
    tol: Scalar,
    max_iter: Scalar,
) -> Solution:
    """Solve the problem for X = VSUᵀ. S is a symmetric matrix, or the diagonal of one."""
    # Both Zᵀ = CVᵀ and E = FUᵀ stay in X's spans. The constraint becomes VS = CS + F, so with a
    # diagonal S every step but the thresholding of singular values is elementwise.
    inverse = None if S.ndim == 1 else jnp.linalg.inv(jnp.eye(len(S), dtype=S.dtype) + S @ S)

    def times_S(A: Array) -> Array:
        return A * S[None, :] if S.ndim == 1 else A @ S

    def step(state: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        C, F, fit_dual, copy_dual, mu = state
        copy = shrink_singular_values(C + copy_dual / mu, 1 / mu)
        target = times_S(times_S(V) - F + fit_dual / mu) + copy - copy_dual / mu
        C = target / (1 + S * S)[None, :] if inverse is None else target @ inverse
        F = shrink_rows(times_S(V - C) + fit_dual / mu, lam / mu)
        misfit, gap = times_S(V - C) - F, C - copy
        # A row's length bounds its entries in any basis, so this also bounds X − ZᵀX − E.
        residual = jnp.maximum(jnp.linalg.norm(misfit, axis=1).max(), jnp.abs(gap).max())
        duals = fit_dual + mu * misfit, copy_dual + mu * gap
        return (C, F, *duals, jnp.minimum(1.1 * mu, 1e10)), residual

    start = (*[jnp.zeros_like(V)] * 4, jnp.asarray(1e-6, V.dtype))
    tol = reachable(tol, jnp.maximum(jnp.linalg.norm(times_S(V), axis=1).max(), 1))
    (C, _, dual, *_), n_iter, status = iterate(step, start, tol=tol, max_iter=max_iter)
    # Both SVDs are taken in one call, because jaxlib can deadlock when two batched factorisations
    # run at once.
    both = svd(jnp.nan_to_num(jnp.stack([C, jax.lax.stop_gradient(times_S(dual))])))
    right, values, rotation = (part[0] for part in both)
    cost = values.sum() + lam * jnp.linalg.norm(times_S(V - C), axis=1).sum()
    # Dividing the multiplier by this makes it feasible for the dual, which gives a lower bound.
    excess = jnp.maximum(both[1][1, 0], jnp.linalg.norm(dual, axis=1).max() / lam)
    lower_bound = divide(jnp.sum(dual * times_S(V)), excess)
    status = unless_stalled(status, lower_bound < _MIN_DUAL_RATIO * cost)
    right = jnp.where(jnp.any(C != 0, axis=1)[:, None], right, 0)
    return Solution(V @ rotation.T, values, right, jnp.zeros((), V.dtype), n_iter, status)
