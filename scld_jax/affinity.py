"""From a representation Z to a graph on the points."""

from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from scld_jax import checks
from scld_jax.arrays import Data, Scalar, as_float, inverse_sqrt, with_diagonal
from scld_jax.solution import Solution

Form = Literal["M", "N"]


def angular_affinity(
    solution: Solution, *, alpha: Scalar = 2, form: Form = "M", cutoff: Scalar = 1e-6
) -> Float[Array, "n n"]:
    """Wᵢⱼ = |cos ∠(mᵢ, mⱼ)|^2α, for the rows of M = U√Σ or the columns of N = √ΣVᵀ, Z = UΣVᵀ.

    The two forms agree where Z is symmetric. Singular values below `cutoff` times the largest
    are dropped. A zero point has no direction, and so no edges.

    >>> from scld_jax import solve_exact
    >>> X = jnp.array([[1.0, 0.0], [-2.0, 0.0], [0.0, 1.0]])
    >>> angular_affinity(solve_exact(X, 10.0)).round(3).tolist()
    [[1.0, 1.0, 0.0], [1.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
    """
    if not isinstance(solution, Solution) or solution.left.ndim != 2:
        raise TypeError(
            "angular_affinity takes one result of solve or solve_exact; use jax.vmap for a batch."
        )
    checks.above(0, alpha=alpha)
    checks.one_of("form", form, "M", "N")
    return _angular_affinity(solution, alpha, cutoff, form)


@partial(jax.jit, static_argnames="form")
def _angular_affinity(
    solution: Solution, alpha: Scalar, cutoff: Scalar, form: Form
) -> Float[Array, "n n"]:
    vectors = solution.left if form == "M" or solution.right is None else solution.right
    values = jnp.abs(jnp.append(solution.values, solution.null_value))
    values = jnp.where(values <= cutoff * jnp.max(values), 0, values)
    # MMᵀ = U diag(weights) Uᵀ + null · I, and the second term touches only the diagonal.
    null, weights = values[-1], (values[:-1] - values[-1])[None, :]
    scale = inverse_sqrt(jnp.sum(vectors * vectors * weights, axis=1) + null)
    directions = vectors * scale[:, None]
    affinity = sharpen((directions * weights) @ directions.T, alpha)
    return with_diagonal(affinity, jnp.sign(scale)[:, None])


def sharpen(cosines: Float[Array, "n m"], alpha: Scalar) -> Float[Array, "n m"]:
    """|cos|^2α. A traced α ≤ 0 gives NaN, which `ncut` reports."""

    def power(c: Array) -> Array:
        positive = c * c != 0
        result = jnp.where(positive, c * c, 1) ** jnp.asarray(alpha, c.dtype)
        return jnp.where(jnp.greater(alpha, 0), jnp.where(positive, result, 0), jnp.nan)

    if not jnp.issubdtype(jnp.result_type(alpha), jnp.integer):
        return power(cosines)
    # The paper's α = 2 needs two products, where a general power costs as much as NCut.
    return jax.lax.cond(alpha == 2, lambda c: c**4, power, cosines)


def symmetric_affinity(Z: Data) -> Float[Array, "n n"]:
    """|Z| + |Zᵀ|, for Z of shape (n, n)."""
    checks.square("Z", Z)
    Z = as_float(Z)
    return jnp.abs(Z) + jnp.abs(Z).T
