"""Penalties on Z, each a plain function f of one singular value. You can write your own.

Σ f(σᵢ(Z)) takes the place of log det(I + ZᵀZ) in the paper's equation (6). Its Theorem 2 reduces
the update of Z to a scalar problem in f, equation (13).

A penalty must be finite and must not decrease from s = 0 upwards. It may be non-convex.

A penalty that has a second argument named `rank` also gets the singular value's place in the
order, which is 0 for the largest. Its slope in s must not fall as the rank grows. `SCLD` and
`select` refuse such a penalty; the solvers, `cluster` and `sweep` take it.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from scld_jax.support import checks

__all__ = [
    "arctan",
    "logdet",
    "nuclear",
    "ridge",
    "schatten",
    "truncated_nuclear",
    "weighted_nuclear",
]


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


def weighted_nuclear(weights: ArrayLike | Sequence[float]) -> Callable[..., Array]:
    """The weighted nuclear norm, Σ wᵢσᵢ, with the singular values in falling order.

    Args:
        weights: A vector that is not negative and does not decrease. Its last entry also serves
            for all later singular values. It may be traced.

    Returns:
        The penalty (s, rank) ↦ weights[rank] · s.

    Examples:
        >>> float(weighted_nuclear([0.5, 2.0])(3.0, rank=7))
        6.0
    """
    w = np.asarray(weights, float) if checks.is_concrete(weights) else jnp.asarray(weights)
    if w.ndim != 1 or w.size == 0:
        raise ValueError(f"weights must be a vector with at least one entry; got shape {w.shape}.")
    if checks.is_concrete(w) and not (np.isfinite(w).all() and np.diff(w, prepend=0).min() >= 0):
        raise ValueError(
            "weights must be finite, must not be negative, and must not decrease; the first is "
            f"that of the largest singular value. Got {w}."
        )
    return _Weighted(w)


def truncated_nuclear(n_free: ArrayLike) -> Callable[..., Array]:
    """The truncated nuclear norm, which is the sum of all but the largest singular values.

    Args:
        n_free: How many of the largest singular values carry no penalty. It may be traced.

    Returns:
        The penalty (s, rank) ↦ s if rank ≥ `n_free`, and otherwise 0.

    Examples:
        >>> [float(truncated_nuclear(1)(3.0, rank=rank)) for rank in (0, 1)]
        [0.0, 3.0]
    """
    checks.at_least(0, n_free=n_free)
    if checks.is_concrete(n_free) and not checks.is_integer(n_free):
        raise ValueError(f"n_free must be a whole number of singular values; got {n_free!r}.")
    return _Truncated(n_free)


# Unlike closures, these can be stored with a model. Their fields are their family's arguments.
@dataclasses.dataclass(frozen=True, eq=False)
class _Weighted:
    weights: ArrayLike
    family: ClassVar[str] = "weighted_nuclear"

    def __call__(self, s: ArrayLike, rank: ArrayLike) -> Array:
        return jnp.take(self.weights, rank, mode="clip") * s


@dataclasses.dataclass(frozen=True, eq=False)
class _Truncated:
    n_free: ArrayLike
    family: ClassVar[str] = "truncated_nuclear"

    def __call__(self, s: ArrayLike, rank: ArrayLike) -> Array:
        return jnp.where(jnp.less(rank, self.n_free), 0, s)
