"""What a solver returns."""

import enum
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int


class Status(enum.IntEnum):
    """How a solver ended. Compiled code cannot raise, so failure is data."""

    CONVERGED = 0
    MAX_ITER = 1  # still moving at the last iteration: raise max_iter or tol
    NON_FINITE = 2  # NaN or infinity in the input, or overflow: clean or rescale X
    INVALID_PARAMETER = 3  # a traced parameter was out of range, such as rho <= 0 or gamma <= 1


class History(NamedTuple):
    """One entry per iteration; the last is repeated from `n_iter` up to `max_iter`."""

    objective: Float[Array, "*batch max_iter"]  # at Z
    primal_residual: Float[Array, "*batch max_iter"]  # ‖Z − W‖
    dual_residual: Float[Array, "*batch max_iter"]  # β‖Z − previous Z‖
    change: Float[Array, "*batch max_iter"]  # ‖Z − previous Z‖ / ‖previous Z‖, compared with tol
    multiplier_norm: Float[Array, "*batch max_iter"]  # the largest singular value of Y


class Solution(NamedTuple):
    """Z in factored form: left · diag(values − null_value) · rightᵀ + null_value · I.

    `right` is None where Z is symmetric. Each column of a factor is a unit vector or zero.
    """

    left: Float[Array, "*batch n r"]
    values: Float[Array, "*batch r"]
    right: Float[Array, "*batch n r"] | None
    null_value: Float[Array, "*batch"]
    n_iter: Int[Array, "*batch"]
    status: Int[Array, "*batch"]
    history: History | None = None

    @property
    def converged(self) -> Bool[Array, "*batch"]:
        return self.status == Status.CONVERGED

    def matrix(self) -> Float[Array, "*batch n n"]:
        """Z itself. Column j holds the coefficients of point j, so X ≈ ZᵀX."""
        right = self.left if self.right is None else self.right
        null_value = self.null_value[..., None, None]
        Z = (self.left * (self.values[..., None, :] - null_value)) @ right.mT
        return Z + null_value * jnp.broadcast_to(jnp.eye(Z.shape[-1], dtype=Z.dtype), Z.shape)


def symmetric_solution(vectors: Float[Array, "n r"], values: Float[Array, "r"]) -> Solution:
    """Z = V diag(values) Vᵀ, found without iterating."""
    zero = jnp.zeros((), jnp.int32)
    return Solution(vectors, values, None, jnp.zeros((), values.dtype), zero, zero)


def dense_solution(Z: Float[Array, "n n"], n_iter: Array, status: Array) -> Solution:
    """Factor a general Z."""
    finite = jnp.all(jnp.isfinite(Z))
    left, values, right = jnp.linalg.svd(jnp.where(finite, Z, 0))
    solution = Solution(left, values, right.T, jnp.zeros((), Z.dtype), n_iter, status)
    return flag_failure(solution, finite)


def flag_failure(solution: Solution, finite: Array | bool, valid: Array | bool = True) -> Solution:
    """Record bad input in the status, and spoil the values so that they cannot pass for a Z."""
    finite = finite & jnp.all(jnp.isfinite(solution.values))
    status = jnp.where(finite, solution.status, Status.NON_FINITE)
    return solution._replace(
        values=jnp.where(finite & valid, solution.values, jnp.nan),
        status=jnp.where(valid, status, Status.INVALID_PARAMETER).astype(jnp.int32),
    )
