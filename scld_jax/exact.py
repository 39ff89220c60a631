"""The limit of Algorithm 1, in closed form."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from scld_jax import checks
from scld_jax.alm import raise_if_non_finite
from scld_jax.arrays import Data, Mask, Scalar, as_float
from scld_jax.logdet import prox
from scld_jax.solution import Solution, flag_failure, symmetric_solution
from scld_jax.spectrum import factor


def shrink(eigenvalues: Float[Array, "r"], rho: Scalar) -> Float[Array, "r"]:
    """Z's eigenvalue for each Gram eigenvalue λ: argmin log(1 + z²) + ρλ(1 − z)², in [0, 1]."""
    return prox(jnp.ones_like(eigenvalues), 2 * jnp.asarray(rho, eigenvalues.dtype) * eigenvalues)


def solve_exact(X: Data, rho: Scalar, *, mask: Mask | None = None) -> Solution:
    """The stationary point that `solve` approaches: Z = V diag(prox(1; 2ρλ)) Vᵀ.

    >>> solve_exact(jnp.eye(2), 0.8).values.round(4).tolist() == jnp.full(2, 0.5).tolist()
    True
    """
    checks.points(X, mask)
    checks.above(0, rho=rho)
    solution = _solve_exact(X, rho, mask)
    raise_if_non_finite(solution.status, X, mask)
    return solution


@jax.jit
def _solve_exact(X: Array, rho: Scalar, mask: Mask | None) -> Solution:
    spectrum = factor(as_float(X), mask)
    solution = symmetric_solution(spectrum.vectors, shrink(spectrum.values, rho))
    return flag_failure(solution, spectrum.finite, jnp.greater(rho, 0))
