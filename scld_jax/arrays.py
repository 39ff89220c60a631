"""Array types and guarded arithmetic shared by the numerics."""

from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Shaped

Scalar: TypeAlias = Shaped[ArrayLike, ""]
# Unchecked shapes: `checks` gives a clearer error for a wrong one than a type checker does.
Data: TypeAlias = Array | np.ndarray
Block: TypeAlias = Any  # NumPy in and out, or JAX in and out
Mask: TypeAlias = Bool[Data, "n"]


def as_float(x: ArrayLike) -> Float[Array, "..."]:
    """Keep float32 and float64; give anything else a float type that LAPACK supports."""
    x = jnp.asarray(x)
    if x.dtype in (jnp.float32, jnp.float64):
        return x
    return x.astype(jnp.float32 if jnp.issubdtype(x.dtype, jnp.floating) else float)


def inverse_sqrt(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """1/√x, or 0 (with a zero gradient) where x is not positive."""
    positive = x > jnp.finfo(x.dtype).tiny
    return jnp.where(positive, jnp.where(positive, x, 1) ** -0.5, 0)


def divide(a: ArrayLike, b: Float[Array, "..."]) -> Float[Array, "..."]:
    """a/b, or 0 (with a zero gradient) where b is 0."""
    return jnp.where(b != 0, a / jnp.where(b != 0, b, 1), 0)


def unit_rows(x: Float[Array, "*batch d"]) -> Float[Array, "*batch d"]:
    """Scale each row to unit length; zero rows stay zero."""
    return x * inverse_sqrt(jnp.sum(x * x, axis=-1, keepdims=True))


def keep_rows(x: Float[Array, "n d"], mask: Mask | None) -> Float[Array, "n d"]:
    return x if mask is None else jnp.where(mask[:, None], x, 0)


def keep_pairs(x: Float[Array, "n n"], mask: Mask | None) -> Float[Array, "n n"]:
    return x if mask is None else jnp.where(mask[:, None] & mask[None, :], x, 0)


def leading(x: Float[Array, "n slots"], count: Scalar) -> Float[Array, "n slots"]:
    """The first `count` columns, with the rest zeroed: a slice whose length may be traced."""
    return jnp.where(jnp.arange(x.shape[1])[None, :] < count, x, 0)


def with_diagonal(x: Float[Array, "n n"], diagonal: ArrayLike) -> Float[Array, "n n"]:
    return jnp.where(jnp.eye(len(x), dtype=bool), diagonal, x)
