"""The scalar prox of log(1 + z²), equation (13). Newton's method is faster than a grid search."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_INFLECTION = math.sqrt(3)  # the slope of log(1 + z²) is concave below it and convex above
_CONVEX_BETA = 0.25  # from this β up, equation (23) has only one real root
_MAX_NEWTON_STEPS = 100


def _slope(z: Array, a: Array, beta: Array) -> Array:
    """Return the derivative of the cost in z, which is the left side of equation (23)."""
    return 2 * z / (1 + z * z) + beta * (z - a)


def _curvature(z: Array, beta: Array) -> Array:
    """Return the second derivative of the cost in z."""
    t = 1 / (1 + z * z)
    return 2 * t * (2 * t - 1) + beta


@jax.custom_jvp
@jax.jit
def logdet_prox(
    signed: Float[Array, "*shape"], beta: Float[Array, "*shape"]
) -> Float[Array, "*shape"]:
    """Return the z that minimises the cost log(1 + z²) + β/2 (z − a)², for each a in `signed`."""
    # There is at most one local minimum on each side of the inflection. Newton's method climbs
    # to the lower one from 0 and descends to the upper one from a, and never overshoots.
    a = jnp.abs(signed)
    knee = jnp.minimum(a, _INFLECTION)
    tolerance = 4 * jnp.finfo(a.dtype).eps

    def newton(z: Array) -> Array:
        curvature = _curvature(z, beta)
        return jnp.where(curvature > 0, z - _slope(z, a, beta) / curvature, z)

    def step(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        low, high, count, _ = carry
        new_low, new_high = jnp.clip(newton(low), low, knee), jnp.clip(newton(high), knee, high)
        moved = (new_low - low > tolerance * low) | (high - new_high > tolerance * high)
        return new_low, new_high, count + 1, jnp.any(moved)

    low, high, _, _ = jax.lax.while_loop(
        lambda carry: carry[3] & (carry[2] < _MAX_NEWTON_STEPS),
        step,
        (jnp.zeros_like(a), a, jnp.array(0), jnp.array(True)),
    )

    def cost(z: Array) -> Array:
        return jnp.log1p(z * z) + beta / 2 * (z - a) ** 2

    # Where the cost is convex, choose by the slope's sign: two nearly equal costs would differ only
    # by rounding.
    use_high = jnp.where(beta >= _CONVEX_BETA, _slope(knee, a, beta) < 0, cost(high) < cost(low))
    return jnp.sign(signed) * jnp.where(use_high, high, low)


@logdet_prox.defjvp
def _prox_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """Differentiate the optimality condition, equation (23), instead of the Newton loop."""
    (a, beta), (da, dbeta) = primals, tangents
    z = logdet_prox(a, beta)
    # a − z cancels for large β; the optimality condition gives it without a subtraction.
    gap = jnp.where(beta > 1, 2 * z / (1 + z * z) / jnp.maximum(beta, 1), a - z)
    return z, (beta * da + gap * dbeta) / _curvature(z, beta)
