"""The global minimum of equation (6) in closed form, and its derivative."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from scld_jax import penalties
from scld_jax.solver.gains import exact_gains
from scld_jax.solver.kernels import Kernel, gram_or_points
from scld_jax.solver.penalty import Function, Penalty, bind
from scld_jax.solver.solution import Solution, flag_failure, raise_if_non_finite, symmetric_solution
from scld_jax.solver.spectrum import factor
from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, Scalar, as_float, divide, with_diagonal
from scld_jax.support.backend import keep_rows

Factors = tuple[Float[Array, "n r"], Float[Array, "r"]]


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
    X = keep_rows(as_float(X), mask)
    solution = symmetric_solution(*_factors(is_gram, X, jnp.asarray(rho, X.dtype), penalty))
    return flag_failure(solution, jnp.isfinite(jnp.sum(X * X)), jnp.greater(rho, 0))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _factors(is_gram: bool, X: Array, rho: Float[Array, ""], penalty: Penalty) -> Factors:
    """Return Z's eigenvectors and eigenvalues. With `is_gram`, X is the Gram matrix."""
    spectrum = factor(X, None, is_gram)
    return spectrum.vectors, exact_gains(penalty, spectrum.values, rho)


@_factors.defjvp
def _factors_jvp(is_gram: bool, primals: tuple, tangents: tuple) -> tuple[Factors, Factors]:
    """Differentiate Z's eigenvectors and eigenvalues, even where eigenvalues of G repeat.

    Distinct eigenvalues get the usual tangents. An eigenvector has no derivative at a repeated
    eigenvalue, but Z has one: in the basis V it is z′(λ) VᵀdG V there (Daleckii and Krein). Such
    pairs get tangents that add up to that.
    """
    (X, rho, penalty), (dX, drho, dpenalty) = primals, tangents
    V, values, _, _ = factor(X, None, is_gram)
    dG_V = (dX + dX.T) @ V / 2 if is_gram else dX @ (X.T @ V) + X @ (dX.T @ V)
    in_basis = V.T @ dG_V
    z, dz = jax.jvp(exact_gains, (penalty, values, rho), (dpenalty, jnp.diagonal(in_basis), drho))
    slopes = jax.jvp(lambda v: exact_gains(penalty, v, rho), (values,), (jnp.ones_like(values),))[1]

    gaps = values[None, :] - values[:, None]
    close = jnp.abs(gaps) <= jnp.finfo(X.dtype).eps ** (1 / 3) * (values[None, :] + values[:, None])
    repeated = divide((slopes[:, None] + slopes[None, :]) / 2, z[:, None] + z[None, :])
    mixing = with_diagonal(jnp.where(close, repeated, divide(1, gaps)), 0)
    in_null_space = divide(dG_V - V @ in_basis, values[None, :])
    return (V, z), (V @ (mixing * in_basis) + in_null_space, dz)
