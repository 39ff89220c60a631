"""The scalar prox of any penalty, equation (13), and its derivative."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from scld_jax import penalties
from scld_jax.solver.logdet import logdet_prox
from scld_jax.solver.penalty import Function, Penalty, bind
from scld_jax.support.arrays import as_float, spoiled_unless

# The cost is first evaluated at these fractions of a. They are denser near 0, for tiny gains.
_GRID = np.concatenate(
    [[0], np.geomspace(1e-14, 1 / 96, 32, endpoint=False), np.arange(1, 97) / 96]
)
_REFINED_MINIMA = 3  # this many of the grid's lowest local minima are refined
_BISECTIONS = 56


def prox(
    a: ArrayLike, beta: ArrayLike, *, penalty: Function = penalties.logdet
) -> Float[Array, "..."]:
    """The global minimiser of f(|z|) + β/2 (z − a)², elementwise. This is equation (13).

    Args:
        a: The targets. If the penalty takes a rank they are a vector, and are ranked by size.
        beta: β ≥ 0, which is broadcast against `a`.
        penalty: f, a function of one singular value. The default is log(1 + z²).

    Returns:
        z, which is NaN where f breaks the rules in `scld_jax.penalties`.

    Examples:
        >>> round(float(prox(2.0, 1.0)), 4)
        1.0
    """
    bound, targets = bind(penalty), as_float(a)
    if bound.takes_rank:
        if targets.ndim != 1 or jnp.ndim(beta) != 0:
            raise ValueError(
                "A penalty that takes a rank needs a vector of targets and one beta; got shapes "
                f"{targets.shape} and {jnp.shape(beta)}. Use jax.vmap for a batch."
            )
        bound = bound.at_ranks(jnp.argsort(jnp.argsort(-jnp.abs(targets))))
    return minimiser(bound, targets, beta)


def minimiser(penalty: Penalty, a: Float[Array, "..."], beta: ArrayLike) -> Float[Array, "..."]:
    """Return `prox(a, beta)` for a penalty that `bind` has already traced."""
    a, beta = jnp.broadcast_arrays(a, jnp.asarray(beta, a.dtype))
    if penalty.is_logdet:
        return logdet_prox(a, beta)
    # At a = 0, sign(a) · z would have a derivative of 0, so the slope is taken just above 0.
    size = jnp.where(a == 0, jnp.finfo(a.dtype).eps, jnp.abs(a))
    z = _search(penalty, size.ravel(), beta.ravel()).reshape(a.shape)
    return jnp.where(a == 0, a * jax.lax.stop_gradient(z / size), jnp.sign(a) * z)


@jax.custom_jvp
@jax.jit
def _search(penalty: Penalty, a: Float[Array, "m"], beta: Float[Array, "m"]) -> Float[Array, "m"]:
    """Return the prox of each a > 0, or NaN where the penalty is not a valid one.

    It brackets the cost's local minima on a grid over [0, a], bisects the lowest few on the sign of
    the cost's slope, and keeps the best.
    """
    a, beta = a[:, None], beta[:, None]
    grid = a * jnp.asarray(_GRID, a.dtype)[None, :]
    # Slopes, unlike costs, do not cancel when β is large or z is tiny.
    rising = (penalty.slope(grid) + beta * (grid - a) >= 0).at[:, 0].set(False).at[:, -1].set(True)
    values = penalty(grid)
    costs = values + beta / 2 * (grid - a) ** 2
    depth = jnp.where(rising[:, 1:] & ~rising[:, :-1], -costs[:, 1:], -jnp.inf)
    depths, cells = jax.lax.top_k(depth, _REFINED_MINIMA)

    def bisect(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        beyond = penalty.slope(middle) + beta * (middle - a) >= 0
        return jnp.where(beyond, ends[0], middle), jnp.where(beyond, middle, ends[1])

    ends = jnp.take_along_axis(grid, cells, axis=1), jnp.take_along_axis(grid, cells + 1, axis=1)
    low, high = jax.lax.fori_loop(0, _BISECTIONS, bisect, ends)
    found = jnp.where(low == 0, 0, high)
    cost = jnp.where(depths > -jnp.inf, penalty(found) + beta / 2 * (found - a) ** 2, jnp.inf)
    size = jnp.maximum(jnp.abs(values[:, 1:]), jnp.abs(penalty(jnp.ones_like(a))))
    slack = 100 * jnp.finfo(a.dtype).eps * size
    valid = jnp.all(jnp.isfinite(values), axis=1) & jnp.all(jnp.diff(values) >= -slack, axis=1)
    if penalty.takes_rank:
        # The scalar problems can be solved one by one only if their solutions stay in order. They
        # do if no value's penalty is steeper than that of the next smaller value.
        previous = penalty.at_ranks(jnp.maximum(penalty.ranks_of(a) - 1, 0))(grid)
        valid &= jnp.all(jnp.diff(values - previous) >= -slack, axis=1)
    z = jnp.take_along_axis(found, cost.argmin(axis=1)[:, None], axis=1)
    # The slopes miss a jump at zero, such as the rank has, so also compare with the cost at z = 0.
    excess_over_zero = penalty(z) - values[:, :1] + beta / 2 * z * (z - 2 * a)
    return spoiled_unless(valid, jnp.where(excess_over_zero > slack[:, :1], 0, z)[:, 0])


@_search.defjvp
def _search_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Differentiate the minimiser implicitly, through the condition that it satisfies.

    Either the cost's slope is zero there, or it sits at a corner of f, or it is 0 and stays 0.
    """
    found = _search(*primals)
    z = jnp.where(found == 0, 1, found)
    step = jax.lax.stop_gradient(z) * jnp.finfo(z.dtype).eps ** 0.75
    jump = primals[0].slope(z + step) - primals[0].slope(z - step)
    curvature = jax.jvp(primals[0].slope, (z,), (jnp.ones_like(z),))[1] + primals[2]
    corner = jump > 1e3 * step * (jnp.abs(curvature) + jnp.abs(primals[0].slope(z)) / z)

    def condition(penalty: Penalty, a: Array, beta: Array) -> Array:
        pieces = penalty(z + step) - penalty(z - step)  # f's two pieces meet at a corner
        return jnp.where(corner, pieces, penalty.slope(z) + beta * (z - a))

    condition_slope = jnp.where(found == 0, jnp.inf, jnp.where(corner, jump, curvature))
    return found, -jax.jvp(condition, primals, tangents)[1] / condition_slope
