"""The proximal maps of the ℓ1, ℓ2,1 and nuclear norms."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from scld_jax.arrays import Scalar, inverse_sqrt
from scld_jax.spectrum import factor


def shrink_entries(A: Float[Array, "*shape"], threshold: Scalar) -> Float[Array, "*shape"]:
    return A - jnp.clip(A, jnp.negative(threshold), threshold)


def shrink_rows(A: Float[Array, "n d"], threshold: Scalar) -> Float[Array, "n d"]:
    return A * jnp.maximum(1 - threshold * inverse_sqrt(jnp.sum(A * A, axis=1, keepdims=True)), 0)


def shrink_singular_values(A: Float[Array, "n d"], threshold: Scalar) -> Float[Array, "n d"]:
    if A.shape[0] > A.shape[1]:
        return shrink_singular_values(A.T, threshold).T

    def shrink() -> Array:
        vectors, squares, _, _ = factor(A)
        kept = jnp.maximum(1 - threshold * inverse_sqrt(squares), 0)
        return ((vectors * kept[None, :]) @ vectors.T) @ A

    # A small penalty zeroes everything, which the norm shows without a factorisation.
    return jax.lax.cond(jnp.linalg.norm(A) > threshold, shrink, lambda: jnp.zeros_like(A))
