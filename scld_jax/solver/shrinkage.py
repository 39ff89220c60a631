"""The proximal maps of the ℓ1, ℓ2,1 and nuclear norms."""

from typing import cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from scld_jax.solver.derivatives import gram_function
from scld_jax.solver.spectrum import Spectrum
from scld_jax.support.arrays import Data, Same, Scalar, inverse_sqrt, squared_lengths


def shrink_entries(A: Float[Same, "*shape"], threshold: Data) -> Float[Same, "*shape"]:
    """Move each entry towards 0 by `threshold`, stopping at 0 (soft thresholding)."""
    return cast(Same, A - A.clip(-threshold, threshold))


def shrink_rows(A: Float[Same, "n d"], threshold: Data) -> Float[Same, "n d"]:
    """Shorten each row by `threshold`, stopping at 0."""
    return cast(Same, A * (1 - threshold * inverse_sqrt(squared_lengths(A))).clip(min=0)[:, None])


def shrink_singular_values(A: Float[Array, "n d"], threshold: Scalar) -> Float[Array, "n d"]:
    """Lower each singular value by `threshold`, stopping at 0."""
    if A.shape[0] > A.shape[1]:
        return shrink_singular_values(A.T, threshold).T

    def fractions_kept(spectrum: Spectrum, threshold: Scalar) -> tuple[Array, None]:
        return jnp.maximum(1 - threshold * inverse_sqrt(spectrum.values), 0), None

    def shrink() -> Array:
        vectors, kept, _ = gram_function(fractions_kept, A, threshold)
        return jnp.asarray((vectors * kept[None, :]) @ vectors.T) @ A

    # A threshold above ‖A‖ zeroes every singular value, so the factorisation can be skipped.
    return jax.lax.cond(jnp.linalg.norm(A) > threshold, shrink, lambda: jnp.zeros_like(A))
