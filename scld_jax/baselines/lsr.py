"""Least squares regression (Lu et al., ECCV 2012)."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from scld_jax.solver.spectrum import factor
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


def lsr(
    X: Data, lam: Scalar, *, zero_diagonal: bool = True, mask: Mask | None = None
) -> Float[Array, "n n"]:
    """Minimise ‖X − CᵀX‖² + λ‖C‖², in closed form.

    Args:
        X: The points, (n, d), usually of unit length.
        lam: λ > 0.
        zero_diagonal: Whether to require diag(C) = 0, so that no point rebuilds itself.
        mask: (n,), False for rows that are padding.

    Returns:
        C, (n, n). Column j rebuilds point j. Under `jit`, input that is not valid gives NaN.

    Examples:
        >>> lsr(jnp.array([[1.0], [1.0]]), 1.0).round(3).tolist()
        [[0.0, 0.5], [0.5, 0.0]]
    """
    checks.problem(X, mask, lam=lam)
    return _lsr(X, lam, mask, bool(zero_diagonal))


@partial(jax.jit, static_argnames="zero_diagonal")
def _lsr(X: Array, lam: Scalar, mask: Mask | None, zero_diagonal: bool) -> Float[Array, "n n"]:
    X = as_float(X)
    V, values, _, finite = factor(X, mask)
    lam = jnp.asarray(lam, X.dtype)
    # With D = (XXᵀ + λI)⁻¹, this is I − λD.
    C = (V * (values / (values + lam))[None, :]) @ V.T
    if zero_diagonal:
        C = with_diagonal(C / (1 - jnp.diag(C))[None, :], 0)
    return spoiled_unless(finite & (lam > 0), keep_pairs(C, mask))
