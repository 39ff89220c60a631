"""The limit of Algorithm 1, in closed form, and its derivative."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from scld_jax import checks
from scld_jax.alm import raise_if_non_finite
from scld_jax.arrays import Data, Mask, Scalar, as_float, divide, keep_rows, with_diagonal
from scld_jax.logdet import prox
from scld_jax.solution import Solution, flag_failure, symmetric_solution
from scld_jax.spectrum import factor

Factors = tuple[Float[Array, "n r"], Float[Array, "r"]]


def shrink(eigenvalues: Float[Array, "r"], rho: Scalar) -> Float[Array, "r"]:
    """Z's eigenvalue for each Gram eigenvalue λ: argmin log(1 + z²) + ρλ(1 − z)², in [0, 1]."""
    return prox(jnp.ones_like(eigenvalues), 2 * jnp.asarray(rho, eigenvalues.dtype) * eigenvalues)


def solve_exact(X: Data, rho: Scalar, *, mask: Mask | None = None) -> Solution:
    """The stationary point that `solve` approaches: Z = V diag(prox(1; 2ρλ)) Vᵀ.

    `jax.grad` in X and ρ works through `.matrix()` and `angular_affinity`, at any rank. The
    tangents of `.left` and `.values` mean something only together, as Z's.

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
    X = keep_rows(as_float(X), mask)
    solution = symmetric_solution(*_factors(X, jnp.asarray(rho, X.dtype)))
    return flag_failure(solution, jnp.isfinite(jnp.sum(X * X)), jnp.greater(rho, 0))


@jax.custom_jvp
def _factors(X: Float[Array, "n d"], rho: Float[Array, ""]) -> Factors:
    spectrum = factor(X)
    return spectrum.vectors, shrink(spectrum.values, rho)


@_factors.defjvp
def _factors_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Factors, Factors]:
    """Tangents of V and z that add up to the tangent of Z = V diag(z) Vᵀ.

    An eigenvector has no derivative at a repeated eigenvalue, but Z has: in the basis V it is
    F ∘ VᵀdG V, where F holds the divided differences of z against λ (Daleckii and Krein).
    """
    (X, rho), (dX, drho) = primals, tangents
    V, eigenvalues, _, _ = factor(X)
    z, dz_by_rho = jax.jvp(lambda rho: shrink(eigenvalues, rho), (rho,), (drho,))
    # The optimality condition reads ρλ = z/q. With it, zᵢ − zⱼ cancels out of F exactly.
    q = jnp.where(z > 0.5, divide(z, rho * eigenvalues), (1 + z * z) * (1 - z))
    sums = z[:, None] + z[None, :]
    differences = rho * jnp.outer(q, q) / (1 - jnp.outer(z, z) * (1 - sums))

    pushed = dX @ (X.T @ V) + X @ (dX.T @ V)  # dG V
    inside = V.T @ pushed
    dZ = differences * inside
    outside = divide(pushed - V @ inside, eigenvalues[None, :])  # towards G's null space
    dV = V @ with_diagonal(divide(dZ, sums), 0) + outside
    return (V, z), (dV, jnp.diagonal(dZ) + dz_by_rho)
