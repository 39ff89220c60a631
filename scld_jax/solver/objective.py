"""The objective, and the LogDet surrogate of rank."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from scld_jax import penalties
from scld_jax.solver.kernels import Kernel, gram_or_points
from scld_jax.solver.penalty import Function, bind
from scld_jax.support import checks
from scld_jax.support.arrays import Data, Scalar, as_float


def logdet(Z: Float[Data, "rows columns"]) -> Float[Array, ""]:
    """The LogDet surrogate of a matrix's rank, which is the first term of equation (6).

    Args:
        Z: Any matrix.

    Returns:
        log det(I + ZᵀZ), which is Σ log(1 + σᵢ²).

    Examples:
        >>> round(float(logdet(jnp.eye(2))), 4)
        1.3863
    """
    return jnp.sum(penalties.logdet(jnp.linalg.svdvals(as_float(Z))))


def objective(
    Z: Data,
    X: Data,
    rho: Scalar,
    *,
    penalty: Function = penalties.logdet,
    kernel: Kernel = "linear",
) -> Float[Array, ""]:
    """The value of equation (6), which `solve` minimises.

    Args:
        Z: A representation, (n, n).
        X: The points, (n, d).
        rho: ρ > 0, the weight of the fit.
        penalty: f, a function of one singular value.
        kernel: As in `solve`.

    Returns:
        Σ f(σᵢ(Z)) + ρ‖X − ZᵀX‖².
    """
    checks.points(X)
    checks.square("Z", Z, len(X))
    checks.above(0, rho=rho)
    X, is_gram = gram_or_points(X, kernel, None)
    Z, X = as_float(Z), as_float(X)
    residual = X - Z.T @ X
    misfit = jnp.trace(residual - residual @ Z) if is_gram else jnp.sum(residual**2)
    return jnp.sum(bind(penalty)(jnp.linalg.svdvals(Z))) + jnp.asarray(rho, X.dtype) * misfit
