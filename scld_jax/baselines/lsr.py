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
    divide,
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
        >>> print(lsr(jnp.array([[1.0], [1.0]]), 1.0).round(3))
        [[0.  0.5]
         [0.5 0. ]]
    """
    checks.problem(X, mask, lam=lam)
    return _lsr(X, lam, mask, bool(zero_diagonal))


@partial(jax.jit, static_argnames="zero_diagonal")
def _lsr(X: Array, lam: Scalar, mask: Mask | None, zero_diagonal: bool) -> Float[Array, "n n"]:
    X = as_float(X)
    V, values, nullity, finite = factor(X, mask)
    lam = jnp.asarray(lam, X.dtype)
    # λ(XXᵀ + λI)⁻¹ is 1 on the null space. Where there is none, a small λ loses no digits to it.
    null, eye = jnp.asarray(nullity > 0, X.dtype), jnp.eye(len(X), dtype=X.dtype)
    D = null * eye + (V * (lam / (values + lam) - null)[None, :]) @ V.T
    C = with_diagonal(-divide(D, jnp.diag(D)[None, :]), 0) if zero_diagonal else eye - D
    return spoiled_unless(finite & (lam > 0), keep_pairs(C, mask))
