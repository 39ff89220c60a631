"""The loop that drives every iterative method in the package."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from scld_jax.arrays import Scalar
from scld_jax.solution import Status

State = TypeVar("State")


def iterate(
    step: Callable[[State], tuple[State, Array]], start: State, *, tol: Scalar, max_iter: Scalar
) -> tuple[State, Int[Array, ""], Int[Array, ""]]:
    """Apply `step`, which returns (state, residual), until the residual is at most `tol`.

    Returns the last state, the number of steps and a `Status`.
    """

    def advance(carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        state, residual = step(carry[0])
        status = jnp.where(residual <= tol, Status.CONVERGED, Status.MAX_ITER)
        status = jnp.where(jnp.isnan(residual), Status.NON_FINITE, status)
        return state, carry[1] + 1, status.astype(jnp.int32)

    return jax.lax.while_loop(
        lambda carry: (carry[2] == Status.MAX_ITER) & (carry[1] < max_iter),
        advance,
        (start, jnp.int32(0), jnp.int32(Status.MAX_ITER)),
    )


def reachable(tol: Scalar, scale: Array) -> Array:
    """Raise a tolerance to what rounding allows in numbers of this size and type."""
    return jnp.maximum(tol, 100 * jnp.finfo(scale.dtype).eps * scale)
