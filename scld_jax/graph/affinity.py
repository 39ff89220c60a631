"""From a representation Z to a graph on the points."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, overload

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from scld_jax.graph.sparse import Neighbors, SparseColumns
from scld_jax.solver.solution import Solution
from scld_jax.support import checks
from scld_jax.support.arrays import (
    Data,
    Scalar,
    as_float,
    inverse_sqrt,
    spoiled_unless,
    with_diagonal,
)
from scld_jax.support.backend import branch, namespace

Form = Literal["M", "N"]


def angular_affinity(
    solution: Solution, *, alpha: Scalar = 2, form: Form = "M", cutoff: Scalar = 1e-6
) -> Float[Array, "n n"]:
    """The paper's graph, equation (25): Wᵢⱼ = |cos ∠(mᵢ, mⱼ)|^2α.

    A zero point has no direction, and no edges.

    Args:
        solution: One result of `solve` or `solve_exact`, with Z = UΣVᵀ.
        alpha: α > 0; higher is sharper.
        form: "M" compares the rows of M = U√Σ, and "N" the columns of N = √ΣVᵀ. They agree where
            Z is symmetric.
        cutoff: Singular values below this share of the largest are dropped.

    Returns:
        W, (n, n).

    Examples:
        >>> from scld_jax import solve_exact
        >>> X = jnp.array([[1.0, 0.0], [-2.0, 0.0], [0.0, 1.0]])
        >>> angular_affinity(solve_exact(X, 10.0)).round(3).tolist()
        [[1.0, 1.0, 0.0], [1.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
    """
    if not isinstance(solution, Solution) or solution.left.ndim != 2:
        raise TypeError(
            "angular_affinity takes one Solution. Wrap a matrix with Solution.from_matrix, or use "
            "jax.vmap for a batch."
        )
    checks.above(0, alpha=alpha)
    checks.one_of("form", form, "M", "N")
    return _compiled(solution, alpha, cutoff, form)


def angular(
    solution: Solution, alpha: Scalar = 2, cutoff: Scalar = 1e-6, form: Form = "M"
) -> Float[Data, "n n"]:
    xp = namespace(solution)
    vectors = solution.left if form == "M" or solution.right is None else solution.right
    values = xp.abs(xp.append(solution.values, solution.null_value))
    values = xp.where(values <= cutoff * xp.max(values), 0, values)
    # MMᵀ = U diag(weights) Uᵀ + null · I, and the second term touches only the diagonal.
    null, weights = values[-1], (values[:-1] - values[-1])[None, :]
    scale = inverse_sqrt((vectors * vectors) @ weights[0] + null)
    directions = vectors * scale[:, None]
    affinity = sharpen((directions * weights) @ directions.T, alpha)
    return with_diagonal(affinity, xp.sign(scale)[:, None])


_compiled = partial(jax.jit, static_argnames="form")(angular)


def sharpen(cosines: Float[Data, "*shape"], alpha: Scalar) -> Float[Data, "*shape"]:
    """|cos|^2α. A traced α ≤ 0 gives NaN, which `ncut` reports."""
    xp = namespace(cosines, alpha)

    def power() -> Data:
        positive = cosines * cosines != 0
        result = xp.where(positive, cosines * cosines, 1) ** xp.asarray(alpha, cosines.dtype)
        return spoiled_unless(xp.greater(alpha, 0), xp.where(positive, result, 0))

    if not xp.issubdtype(xp.result_type(alpha), xp.integer):
        return power()
    # The paper's α = 2 needs two products, where a general power costs as much as NCut.
    return branch(alpha == 2, lambda: xp.square(xp.square(cosines)), power)


@overload
def symmetric_affinity(Z: Data) -> Float[Array, "n n"]: ...
@overload
def symmetric_affinity(Z: SparseColumns) -> Neighbors: ...
def symmetric_affinity(Z: Data | SparseColumns) -> Float[Array, "n n"] | Neighbors:
    """The plainest graph of a representation, equation (3).

    Args:
        Z: Coefficients, (n, n).

    Returns:
        |Z| + |Zᵀ|, which is sparse if Z is.
    """
    return scaled_affinity("Z", Z, lambda columns: columns)


def scaled_affinity(name: str, C: Any, scale: Callable[[Array], Array]) -> Any:
    """A + Aᵀ, where A is what `scale` makes of the columns of |C|, which it is given as rows."""
    if hasattr(C, "coefficients"):
        raise TypeError(f"{name} must be a matrix; pass this {type(C).__name__}'s .coefficients.")
    checks.square(name, C)
    if isinstance(C, SparseColumns):
        return Neighbors(C.indices, scale(jnp.abs(as_float(C.values))))
    half = scale(jnp.abs(as_float(C)).T)
    return half + half.T
