"""Penalties on Z, each a plain function f of one singular value. You can write your own.

Σ f(σᵢ(Z)) takes the place of log det(I + ZᵀZ) in the paper's equation (6). Its Theorem 2 reduces
the update of Z to a scalar problem in f, equation (13).

A penalty must be finite and must not decrease from s = 0 upwards. It may be non-convex.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array

__all__ = ["arctan", "logdet", "nuclear", "ridge", "schatten"]


def logdet(s: ArrayLike) -> Array:
    """The paper's penalty, from equation (6), and the default.

    Args:
        s: A singular value of Z.

    Returns:
        log(1 + s²).
    """
    return jnp.log1p(jnp.square(s))


def nuclear(s: ArrayLike) -> Array:
    """The nuclear norm, as in low-rank representation.

    Args:
        s: A singular value of Z.

    Returns:
        s.
    """
    return jnp.asarray(s)


def ridge(s: ArrayLike) -> Array:
    """The squared Frobenius norm, as in least-squares regression.

    Args:
        s: A singular value of Z.

    Returns:
        s².
    """
    return jnp.square(s)


def arctan(s: ArrayLike) -> Array:
    """A bounded, non-convex stand-in for the rank.

    Args:
        s: A singular value of Z.

    Returns:
        arctan s.
    """
    return jnp.arctan(s)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class schatten:
    """The Schatten family: `schatten(p)` is the penalty s ↦ sᵖ, which is non-convex for p < 1.

    Args:
        p: The power, above 0. It may be traced.

    Examples:
        >>> float(schatten(0.5)(4.0))
        2.0
    """

    p: ArrayLike

    def __call__(self, s: ArrayLike) -> Array:
        # The gradient in p has a factor log s, which is infinite at s = 0.
        positive = jnp.greater(s, 0)
        return jnp.where(positive, jnp.where(positive, s, 1) ** self.p, 0)
