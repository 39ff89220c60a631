"""What a solver returns."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from scld_jax.solver.derivatives import svd
from scld_jax.solver.penalty import Penalty
from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, as_float, spoiled_unless
from scld_jax.support.backend import keep_rows, namespace
from scld_jax.support.loop import Status


class History(NamedTuple):
    """Algorithm 1's progress by iteration. The last entry is repeated up to `max_iter`."""

    objective: Float[Array, "*batch max_iter"]  # equation (6) at Z
    primal_residual: Float[Array, "*batch max_iter"]  # ‖Z − W‖
    dual_residual: Float[Array, "*batch max_iter"]  # β‖Z − previous Z‖
    change: Float[Array, "*batch max_iter"]  # ‖Z − previous Z‖ / ‖previous Z‖, compared with tol
    # Y's largest singular value (Lemma 1).
    multiplier_norm: Float[Array, "*batch max_iter"]


class Solution(NamedTuple):
    """Z in factored form: left · diag(values − null_value) · rightᵀ + null_value · I.

    Attributes:
        left: Singular vectors, (n, r). Each column is a unit vector or zero.
        values: Z's singular values, (r,).
        right: The other singular vectors; None where Z is symmetric.
        null_value: Z's eigenvalue on the orthogonal complement of `left`'s columns.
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

    @classmethod
    def from_matrix(cls, Z: Any) -> "Solution":
        """Wrap any coefficients as a `Solution`, for `angular_affinity`. This costs one SVD.

        Args:
            Z: (n, n), dense or sparse. Column j holds the coefficients of point j, so X ≈ ZᵀX. A
                row or column of zeros counts as padding: it gets no edges and no gradient.

        Returns:
            Z in factored form, with no iterations.

        Examples:
            >>> Solution.from_matrix(jnp.diag(jnp.array([1.0, -2.0]))).values.tolist()
            [2.0, 1.0]
        """
        Z = Z.todense() if hasattr(Z, "todense") else Z
        Z = Z if isinstance(Z, jax.Array) else np.asarray(Z)
        if Z.dtype.kind in "cOSU" or Z.size == 0:
            raise TypeError(f"Z must hold real numbers; got {Z.size} of dtype {Z.dtype}.")
        checks.square("Z", Z)
        checks.finite("Z", Z)
        return dense_solution(as_float(Z), np.int32(0), np.int32(Status.CONVERGED))

    @property
    def converged(self) -> Bool[Array, "*batch"]:
        return self.status == Status.CONVERGED

    def matrix(self) -> Float[Array, "*batch n n"]:
        """Return Z as an (n, n) matrix. Column j holds the coefficients of point j, so X ≈ ZᵀX."""
        right = self.left if self.right is None else self.right
        null_value = self.null_value[..., None, None]
        Z = (self.left * (self.values[..., None, :] - null_value)) @ right.mT
        return Z + null_value * jnp.broadcast_to(jnp.eye(Z.shape[-1], dtype=Z.dtype), Z.shape)


def symmetric_solution(vectors: Float[Data, "n r"], values: Data) -> Solution:
    """Return Z = V diag(values) Vᵀ as a `Solution` that converged in no iterations."""
    xp = namespace(vectors, values)
    zero = xp.zeros((), np.int32)
    return Solution(
        xp.asarray(vectors), xp.asarray(values), None, xp.zeros((), values.dtype), zero, zero
    )


@jax.jit
def dense_solution(Z: Float[Array, "n n"], n_iter: Array, status: Array) -> Solution:
    """Return any square Z as a `Solution`, by taking its SVD."""
    finite = jnp.all(jnp.isfinite(Z))
    left, values, right = svd(jnp.where(finite, Z, 0))
    # Rounding must not give a direction to a point that has no coefficients.
    left, right = keep_rows(left, Z.any(axis=1)), keep_rows(right.T, Z.any(axis=0))
    solution = Solution(left, values, right, jnp.zeros((), Z.dtype), n_iter, status)
    return flag_failure(solution, finite)


def flag_failure(solution: Solution, finite: Any, valid: Array | bool = True) -> Solution:
    """Return the solution with a failed status and NaN values, unless it is `finite` and `valid`.

    `finite` says that the input was finite, and `valid` that the parameters were in range.
    """
    finite = finite & jnp.all(jnp.isfinite(solution.values))
    status = jnp.where(finite, solution.status, Status.NON_FINITE)
    return solution._replace(
        values=spoiled_unless(finite & valid, solution.values),
        status=jnp.where(valid, status, Status.INVALID_PARAMETER).astype(jnp.int32),
    )


def raise_if_non_finite(
    status: Data, X: Data, mask: Mask | None, penalty: Penalty | None = None
) -> None:
    """Outside `jit`, raise an error for a NON_FINITE status. X is scanned only in that case."""
    if checks.is_concrete(status) and (jax.device_get(status) == Status.NON_FINITE).any():
        checks.finite("X", X, mask)
        if penalty and not penalty.is_logdet:
            by_rank = " Its slope must not fall as the rank grows, so weights must not decrease."
            raise ValueError(
                "The penalty must be finite, and must not decrease, from s = 0 upwards."
                f"{by_rank if penalty.takes_rank else ''} If it is so, the computation overflowed; "
                "scale X towards 1."
            )
        raise ValueError(
            "The computation overflowed; scale X towards 1, use float64, or lower rho or gamma."
        )
