"""The one factorisation: the eigenpairs of the points' Gram matrix."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from scld_jax.arrays import Mask, inverse_sqrt, keep_rows

_ROUNDING = 16  # LAPACK's error on a zero value, in epsilons of the largest


class Spectrum(NamedTuple):
    """XXᵀ = V diag(λ) Vᵀ, largest first. Beyond the rank, λ and the columns of V are zero."""

    vectors: Float[Array, "n r"]
    values: Float[Array, "r"]
    nullity: Int[Array, ""]
    finite: Bool[Array, ""]


def gram_eigenpairs(gram: Float[Array, "r r"]) -> tuple[Float[Array, "r"], Float[Array, "r r"]]:
    """Eigenpairs of a Gram matrix, largest first, with values at rounding level set to zero."""
    values, vectors = jnp.linalg.eigh(gram, symmetrize_input=False)
    return _cut(values[::-1]), vectors[:, ::-1]


def _cut(values: Float[Array, "r"]) -> Float[Array, "r"]:
    return jnp.where(values > _ROUNDING * jnp.finfo(values.dtype).eps * values[0], values, 0)


@jax.jit
def factor(X: Float[Array, "n d"], mask: Mask | None = None) -> Spectrum:
    """Factor X on its short side, so r = min(n, d). Masked rows count as absent."""
    n, d = X.shape
    X = keep_rows(X, mask)
    if X.dtype == jnp.float32:
        # Forming the Gram matrix is faster, but it squares the condition number, and float32
        # has no digits to spare. LAPACK's SVD may never return on NaN.
        finite = jnp.isfinite(jnp.sum(X * X))
        vectors, singular, _ = jnp.linalg.svd(jnp.where(finite, X, 0), full_matrices=False)
        values = _cut(singular) ** 2
    else:
        gram = X.T @ X if d < n else X @ X.T
        finite = jnp.isfinite(jnp.trace(gram))
        values, vectors = gram_eigenpairs(jnp.where(finite, gram, 0))
        if d < n:
            vectors = X @ (vectors * inverse_sqrt(values)[None, :])
    if X.dtype == jnp.float32 or d >= n:
        # Rounding must not give a zero point a direction.
        vectors = jnp.where(jnp.any(X != 0, axis=1)[:, None] & (values > 0)[None, :], vectors, 0)
    n_points = n if mask is None else jnp.sum(mask)
    return Spectrum(vectors, values, n_points - jnp.sum(values > 0), finite)
