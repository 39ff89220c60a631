"""What a solver returns."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from scld_jax.solver.penalty import Penalty
from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, spoiled_unless
from scld_jax.support.backend import namespace
from scld_jax.support.loop import Status


class History(NamedTuple):
    """One entry per iteration; the last is repeated from `n_iter` up to `max_iter`."""

    objective: Float[Array, "*batch max_iter"]  # at Z
    primal_residual: Float[Array, "*batch max_iter"]  # ‖Z − W‖
    dual_residual: Float[Array, "*batch max_iter"]  # β‖Z − previous Z‖
    change: Float[Array, "*batch max_iter"]  # ‖Z − previous Z‖ / ‖previous Z‖, compared with tol
    multiplier_norm: Float[Array, "*batch max_iter"]  # the largest singular value of Y


class Solution(NamedTuple):
    """Z in factored form: left · diag(values − null_value) · rightᵀ + null_value · I.

    Attributes:
        left: Singular vectors, (n, r). Each column is a unit vector or zero.
        values: Z's singular values, (r,).
        right: The other singular vectors; None where Z is symmetric.
        null_value: Z's value on the rest of the space.
        n_iter: The number of iterations.
        status: A `Status`.
        history: With `solve(history=True)`, arrays of one entry per iteration: `objective`,
            `primal_residual`, `dual_residual`, `change` and `multiplier_norm`.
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


def symmetric_solution(vectors: Float[Data, "n r"], values: Data) -> Solution:
    """Z = V diag(values) Vᵀ, found without iterating."""
    xp = namespace(vectors, values)
    zero = xp.zeros((), np.int32)
    return Solution(
        xp.asarray(vectors), xp.asarray(values), None, xp.zeros((), values.dtype), zero, zero
    )


def dense_solution(Z: Float[Array, "n n"], n_iter: Array, status: Array) -> Solution:
    """Factor a general Z."""
    finite = jnp.all(jnp.isfinite(Z))
    left, values, right = jnp.linalg.svd(jnp.where(finite, Z, 0))
    solution = Solution(left, values, right.T, jnp.zeros((), Z.dtype), n_iter, status)
    return flag_failure(solution, finite)


def flag_failure(solution: Solution, finite: Any, valid: Array | bool = True) -> Solution:
    """Record bad input in the status, and spoil the values so that they cannot pass for a Z."""
    finite = finite & jnp.all(jnp.isfinite(solution.values))
    status = jnp.where(finite, solution.status, Status.NON_FINITE)
    return solution._replace(
        values=spoiled_unless(finite & valid, solution.values),
        status=jnp.where(valid, status, Status.INVALID_PARAMETER).astype(jnp.int32),
    )


def raise_if_non_finite(
    status: Data, X: Data, mask: Mask | None, penalty: Penalty | None = None
) -> None:
    """Outside `jit`, turn a NON_FINITE status into an error. Clean data is never scanned."""
    if checks.known(status) and (jax.device_get(status) == Status.NON_FINITE).any():
        checks.finite("X", X, mask)
        if penalty and not penalty.is_logdet:
            raise ValueError(
                "The penalty must be finite, and must not decrease, from s = 0 upwards. If it is "
                "so, the computation overflowed; scale X towards 1."
            )
        raise ValueError(
            "The computation overflowed; scale X towards 1, use float64, or lower rho or gamma."
        )
