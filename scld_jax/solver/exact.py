"""The global minimum of equation (6) in closed form."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array

from scld_jax import penalties
from scld_jax.solver.derivatives import gram_function
from scld_jax.solver.gains import exact_gains
from scld_jax.solver.kernels import Kernel, gram_or_points
from scld_jax.solver.penalty import Function, Penalty, bind
from scld_jax.solver.solution import Solution, flag_failure, raise_if_non_finite, symmetric_solution
from scld_jax.solver.spectrum import Spectrum
from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, Scalar, as_float
from scld_jax.support.backend import keep_rows


def solve_exact(
    X: Data,
    rho: Scalar,
    *,
    mask: Mask | None = None,
    penalty: Function = penalties.logdet,
    kernel: Kernel = "linear",
) -> Solution:
    """Find the minimum of equation (6) directly, without the loop of `solve`.

    With XXᵀ = V diag(λ) Vᵀ, the minimum is Z = V diag(z) Vᵀ, where zᵢ = argmin f(z) + ρλᵢ(1 − z)².

    `jax.grad` works through `.matrix()` and `angular_affinity`, at any rank: in X, in ρ, and in
    the values that the penalty or the kernel closes over.

    Args:
        X: The points, (n, d).
        rho: ρ > 0, the weight of the fit.
        mask: (n,), False for rows that are padding.
        penalty: f, a function of one singular value.
        kernel: As in `solve`.

    Returns:
        Z in factored form. At repeated eigenvalues, the tangents of `.left` and `.values` have no
        separate meaning, but together they give the right tangent of Z.

    Examples:
        >>> solve_exact(jnp.eye(2), 0.8).values.round(4).tolist() == jnp.full(2, 0.5).tolist()
        True
    """
    checks.points(X, mask)
    checks.above(0, rho=rho)
    (data, is_gram), bound = gram_or_points(X, kernel, mask), bind(penalty)
    solution = _solve_exact(data, rho, bound, mask, is_gram)
    raise_if_non_finite(solution.status, X, mask, bound)
    return solution


@partial(jax.jit, static_argnames="is_gram")
def _solve_exact(
    X: Array, rho: Scalar, penalty: Penalty, mask: Mask | None, is_gram: bool
) -> Solution:
    def gains_of(spectrum: Spectrum, rho: Scalar, penalty: Penalty) -> tuple[Array, None]:
        return exact_gains(penalty, jnp.asarray(spectrum.values), rho), None

    X = keep_rows(as_float(X), mask)
    vectors, gains, _ = gram_function(gains_of, X, rho, penalty, is_gram=is_gram)
    solution = symmetric_solution(vectors, gains)
    return flag_failure(solution, jnp.isfinite(jnp.sum(X * X)), jnp.greater(rho, 0))
