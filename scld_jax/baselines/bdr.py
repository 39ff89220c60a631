"""Block diagonal representation (Lu, Feng, Lin, Mei and Yan, PAMI 2019)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from scld_jax.baselines.lsr import lsr
from scld_jax.support import checks
from scld_jax.support.arrays import (
    Data,
    Mask,
    Scalar,
    as_float,
    keep_pairs,
    spoiled_unless,
    with_diagonal,
)
from scld_jax.support.loop import Status, failed, iterate


class LearnedGraph(NamedTuple):
    """What `bdr` and `dssc` return.

    Attributes:
        coefficients: Column j rebuilds point j.
        affinity: The graph that the method learned, symmetric and non-negative, for `ncut`.
        n_iter: The number of iterations.
        status: A `Status`.
    """

    coefficients: Float[Array, "*batch n n"]
    affinity: Float[Array, "*batch n n"]
    n_iter: Int[Array, "*batch"]
    status: Int[Array, "*batch"]


def learned_graph(
    C: Array, affinity: Array, n_iter: Array, status: Array, valid: Any
) -> LearnedGraph:
    """The result, with NaN in its matrices if it failed or a traced parameter is not `valid`."""
    status = jnp.where(valid, status, Status.INVALID_PARAMETER).astype(jnp.int32)
    C, affinity = (spoiled_unless(~failed(status), x) for x in (C, affinity))
    return LearnedGraph(C, affinity, n_iter, status)


def bdr(
    X: Data,
    n_clusters: Scalar,
    lam: Scalar,
    gamma: Scalar,
    *,
    tol: Scalar = 1e-3,
    max_iter: int = 1000,
    mask: Mask | None = None,
) -> LearnedGraph:
    """Minimise ½‖X − ZᵀX‖² + λ/2 ‖Z − B‖² + γ Σ (the k smallest eigenvalues of B's Laplacian).

    B is symmetric and non-negative, with a zero diagonal. The problem is not convex; this is the
    paper's alternation from zero. Each iteration factors an n×n matrix.

    Args:
        X: The points, (n, d), usually of unit length.
        n_clusters: k, the number of blocks. It may be traced.
        lam: λ > 0.
        gamma: γ > 0.
        tol: Stop once no entry of Z or B changes by more than this.
        max_iter: The most iterations.
        mask: (n,), False for rows that are padding.

    Returns:
        Z as the coefficients and B as the affinity. The paper clusters either.
    """
    checks.problem(X, mask, lam=lam, gamma=gamma, tol=tol, max_iter=max_iter)
    checks.cluster_slots(n_clusters, len(X), len(X), mask)
    return _bdr(X, n_clusters, lam, gamma, tol, max_iter, mask)


@jax.jit
def _bdr(
    X: Array,
    n_clusters: Scalar,
    lam: Scalar,
    gamma: Scalar,
    tol: Scalar,
    max_iter: Scalar,
    mask: Mask | None,
) -> LearnedGraph:
    ridge = lsr(as_float(X), lam, zero_diagonal=False, mask=mask)  # (XXᵀ + λI)⁻¹XXᵀ
    ratio = jnp.asarray(gamma / lam, ridge.dtype)

    def step(state: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        old_Z, old_B, W = state
        Z = ridge + old_B - ridge @ old_B  # (XXᵀ + λI)⁻¹(XXᵀ + λB)
        A = Z - ratio * (jnp.diag(W)[:, None] - W)
        B = keep_pairs(with_diagonal(jnp.maximum((A + A.T) / 2, 0), 0), mask)
        change = jnp.maximum(jnp.abs(Z - old_Z).max(), jnp.abs(B - old_B).max())
        return (Z, B, _lowest_projector(B, n_clusters, mask)), change

    start: tuple[Array, ...] = (jnp.zeros_like(ridge),) * 3
    (Z, B, _), n_iter, status = iterate(step, start, tol=tol, max_iter=max_iter)
    n_points = len(X) if mask is None else mask.sum()
    valid = (jnp.array([lam, gamma, n_clusters]).min() > 0) & jnp.less_equal(n_clusters, n_points)
    return learned_graph(Z, B, n_iter, status, valid)


def _lowest_projector(B: Float[Array, "n n"], k: Scalar, mask: Mask | None) -> Float[Array, "n n"]:
    """The W that minimises ⟨Diag(B1) − B, W⟩, with 0 ⪯ W ⪯ I and trace k."""
    B = jnp.nan_to_num(B)  # LAPACK may never return on NaN
    degrees = B.sum(axis=1)
    largest = jnp.where(degrees.max() > 0, degrees.max(), 1)
    if mask is not None:  # the spectrum ends below twice the largest degree
        degrees = jnp.where(mask, degrees, 3 * largest)
    values, U = jnp.linalg.eigh(jnp.diag(degrees) - B)
    # Eigenvalues that tie with the kth share its weight, or else rounding would choose among them.
    tied = jnp.abs(values - values[k - 1]) <= 30 * jnp.finfo(B.dtype).eps * largest
    below = (values < values[k - 1]) & ~tied
    weights = (below + tied * (k - below.sum()) / tied.sum()).astype(B.dtype)
    return (U * weights[None, :]) @ U.T
