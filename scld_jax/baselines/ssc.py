"""Sparse subspace clustering (Elhamifar and Vidal, PAMI 2013), by ADMM with penalty α."""

from typing import Any, Generic, NamedTuple, TypeVar, overload

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from scld_jax.graph.affinity import scaled_affinity
from scld_jax.graph.sparse import Neighbors, SparseColumns
from scld_jax.solver.shrinkage import shrink_entries
from scld_jax.support import checks
from scld_jax.support.arrays import (
    Data,
    Mask,
    Scalar,
    as_float,
    divide,
    keep_pairs,
    unit_rows,
    with_diagonal,
)
from scld_jax.support.backend import keep_rows
from scld_jax.support.loop import iterate, unless_stalled

_MAX_DUAL_RESIDUAL = (
    0.5  # a larger dual residual, relative to the ℓ1 penalty's slope, means STALLED
)

Coefficients = TypeVar("Coefficients", Array, SparseColumns)


class SparseCode(NamedTuple, Generic[Coefficients]):
    """What the two forms of SSC, `ssc_omp` and `ensc` return.

    Attributes:
        coefficients: C. Column j rebuilds point j from the others, so X ≈ CᵀX. It is
            `SparseColumns` for `ssc_omp` and `ensc`.
        n_iter: The number of iterations.
        status: A `Status`.
    """

    coefficients: Coefficients
    n_iter: Int[Array, "*batch"]
    status: Int[Array, "*batch"]


def ssc_affine(
    X: Data,
    alpha: Scalar = 800.0,
    *,
    tol: Scalar = 2e-4,
    max_iter: int = 200,
    mask: Mask | None = None,
) -> SparseCode:
    """The form for motion: min ‖C‖₁ + α/(2μ) ‖X − CᵀX‖², with columns of C summing to 1.

    diag(C) = 0, and μ = minᵢ maxⱼ |xᵢᵀxⱼ| over j ≠ i, leaving out zero points.

    Args:
        X: The points, (n, d).
        alpha: α > 0, which is also ADMM's penalty.
        tol: Stop once the constraints hold to this.
        max_iter: The most iterations.
        mask: (n,), False for rows that are padding.

    Returns:
        C. The status is STALLED if α is so large that the loop ended while C still changed.
    """
    checks.problem(X, mask, alpha=alpha, tol=tol, max_iter=max_iter)
    return _ssc_affine(X, alpha, tol, max_iter, mask)


def ssc_robust(
    X: Data,
    alpha: Scalar = 20.0,
    *,
    tol: Scalar = 2e-4,
    max_iter: int = 150,
    mask: Mask | None = None,
) -> SparseCode:
    """The form for faces: min ‖C‖₁ + α/μ ‖E‖₁ with X = CᵀX + E, diag(C) = 0, μ = maxⱼ ‖xⱼ‖₁.

    Args:
        X: The points, (n, d).
        alpha: α > 0, which is also ADMM's penalty.
        tol: Stop once the constraints hold to this.
        max_iter: The most iterations.
        mask: (n,), False for rows that are padding.

    Returns:
        C. The status is STALLED if α is so large that the loop ended while C still changed.
    """
    checks.problem(X, mask, alpha=alpha, tol=tol, max_iter=max_iter)
    return _ssc_robust(X, alpha, tol, max_iter, mask)


@overload
def ssc_affinity(coefficients: Data, *, mass: Scalar = 1.0) -> Float[Array, "n n"]: ...
@overload
def ssc_affinity(coefficients: SparseColumns, *, mass: Scalar = 1.0) -> Neighbors: ...
def ssc_affinity(
    coefficients: Data | SparseColumns, *, mass: Scalar = 1.0
) -> Float[Array, "n n"] | Neighbors:
    """SSC's graph: scale each column of |C| to a largest entry of 1, and add the transpose.

    Args:
        coefficients: C, (n, n).
        mass: Keep each column's largest entries up to this share of its ℓ1 norm; 0.7 for motion.

    Returns:
        The affinity, which is sparse if C is.
    """
    checks.above(0, mass=mass)

    def scale(C: Array) -> Array:
        if not (checks.is_concrete(mass) and float(mass) >= 1):  # type: ignore[arg-type]
            ordered = jnp.sort(C, axis=1, descending=True)
            needed = jnp.cumsum(ordered, axis=1) - ordered < mass * C.sum(axis=1, keepdims=True)
            least = jnp.min(jnp.where(needed, ordered, jnp.inf), axis=1, keepdims=True)
            C = jnp.where(least > C, 0, C)
        return divide(C, C.max(axis=1, keepdims=True))

    return scaled_affinity("coefficients", coefficients, scale)


@overload
def unit_affinity(coefficients: Data) -> Float[Array, "n n"]: ...
@overload
def unit_affinity(coefficients: SparseColumns) -> Neighbors: ...
def unit_affinity(coefficients: Data | SparseColumns) -> Float[Array, "n n"] | Neighbors:
    """The field's usual graph: scale each column of |C| to unit length, and add the transpose.

    Args:
        coefficients: C, (n, n), whose column j rebuilds point j.

    Returns:
        The affinity, which is sparse if C is.
    """
    return scaled_affinity("coefficients", coefficients, unit_rows)


def _coherence(X: Float[Array, "n d"], at_least: Array | float = 0) -> Float[Array, ""]:
    """Return μ = minᵢ maxⱼ |xᵢᵀxⱼ| over j ≠ i, ignoring rows whose maximum is 0.

    Each row's maximum is first raised to `at_least`. If all are 0, μ is 1.
    """
    best = jnp.maximum(jnp.abs(with_diagonal(X @ X.T, 0)).max(axis=1), at_least)
    return jnp.where(jnp.any(best > 0), jnp.min(jnp.where(best > 0, best, jnp.inf)), 1)


def _ridge_solve(A: Float[Array, "n d"], penalty: Array | float) -> Float[Array, "n d"]:
    """Return (AAᵀ + penalty·I)⁻¹A, from a system of size min(n, d)."""
    if A.shape[0] > A.shape[1]:
        return _ridge_solve(A.T, penalty).T
    return jnp.linalg.solve(A @ A.T + penalty * jnp.eye(len(A), dtype=A.dtype), A)


def _admm(step: Any, start: tuple, threshold: Array, tol: Scalar, max_iter: Scalar) -> SparseCode:
    """Iterate `step` until the constraints hold, and return C, the state's first entry.

    SSC's authors stop on the constraints alone. An optimum also needs C to have stopped changing,
    so the status is STALLED if it has not.
    """
    state, n_iter, status = iterate(step, start, tol=tol, max_iter=max_iter)
    dual_residual = jnp.abs(step(state)[0][0] - state[0]).max() / threshold
    return SparseCode(state[0], n_iter, unless_stalled(status, dual_residual > _MAX_DUAL_RESIDUAL))


@jax.jit
def _ssc_affine(
    X: Array, alpha: Scalar, tol: Scalar, max_iter: Scalar, mask: Mask | None
) -> SparseCode:
    X = keep_rows(as_float(X), mask)
    threshold = 1 / jnp.asarray(alpha, X.dtype)
    # The sum constraint is one more feature, whose target moves with its multiplier.
    ones = keep_rows(jnp.ones((len(X), 1), X.dtype), mask)
    B = jnp.hstack([X / jnp.sqrt(_coherence(X)), ones])
    ridge = _ridge_solve(B, 1.0)

    def step(state: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        C, dual, sum_dual = state
        free = C - dual + ridge @ (B.T.at[-1].add(-sum_dual) - B.T @ (C - dual))
        C = keep_pairs(with_diagonal(shrink_entries(free + dual, threshold), 0), mask)
        excess = ones[:, 0] @ free - ones[:, 0]
        residual = jnp.maximum(jnp.abs(free - C).max(), jnp.abs(excess).max())
        return (C, dual + free - C, sum_dual + excess), residual

    zeros = jnp.zeros((len(X), len(X)), X.dtype)
    start: tuple[Array, ...] = zeros, zeros, zeros[0]
    return _admm(step, start, threshold, tol, max_iter)


@jax.jit
def _ssc_robust(
    X: Array, alpha: Scalar, tol: Scalar, max_iter: Scalar, mask: Mask | None
) -> SparseCode:
    X = keep_rows(as_float(X), mask)
    threshold = 1 / jnp.asarray(alpha, X.dtype)
    # The dictionary is [X, unit·I], so E = unit·F. Woodbury's identity shrinks its normal
    # equations from side n + d to min(n, d).
    unit = jnp.abs(X).sum(axis=1).max() * threshold
    coherence = _coherence(X, unit * jnp.abs(X).max(axis=1))
    penalty = unit**2 + coherence
    ridge = _ridge_solve(X, penalty)
    smoother = ridge @ X.T

    def step(state: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        C, F, c_dual, f_dual, fit_dual = state
        target = X.T + fit_dual - unit * (F - f_dual)
        free_c = C - c_dual + ridge @ target - smoother @ (C - c_dual)
        pull = (target - X.T @ free_c) / penalty
        free_f = F - f_dual + unit * pull
        C = with_diagonal(shrink_entries(free_c + c_dual, threshold), 0)
        F = shrink_entries(free_f + f_dual, threshold)
        misfit = coherence * pull - fit_dual
        gaps = free_c - C, free_f - F, divide(misfit, unit)
        residual = jnp.max(jnp.stack([jnp.abs(gap).max() for gap in gaps]))
        return (C, F, c_dual + gaps[0], f_dual + gaps[1], fit_dual + misfit), residual

    square, tall = jnp.zeros_like(smoother), jnp.zeros_like(X.T)
    start: tuple[Array, ...] = square, tall, square, tall, tall
    return _admm(step, start, threshold, tol, max_iter)
