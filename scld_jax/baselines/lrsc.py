"""Low-rank subspace clustering (Favaro, Vidal and Ravichandran, CVPR 2011)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from scld_jax.solver.shrinkage import shrink_entries
from scld_jax.solver.solution import Solution, flag_failure, symmetric_solution
from scld_jax.solver.spectrum import factor
from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, Scalar, as_float, divide
from scld_jax.support.backend import keep_rows
from scld_jax.support.loop import Status, iterate, reachable, unless_stalled

# The run has stalled if one more step moves E by more than this fraction of γ/α, which is the most
# that a step can move it.
_MAX_FINAL_STEP = 0.5


def lrsc(
    X: Data,
    tau: Scalar,
    alpha: Scalar,
    *,
    gamma: Scalar | None = None,
    tol: Scalar = 1e-6,
    max_iter: int = 150,
    mask: Mask | None = None,
) -> Solution:
    """min ‖C‖_* + τ/2 ‖A − CA‖² + α/2 ‖X − A − E‖² + γ‖E‖₁ over symmetric C.

    Cluster with |C| as the affinity.

    Args:
        X: The points, (n, d).
        tau: τ > 0.
        alpha: α > 0.
        gamma: γ > 0. Without it, E = 0 and the solution is in closed form.
        tol: Stop once E changes by at most this share of X's largest entry.
        max_iter: The most iterations.
        mask: (n,), False for rows that are padding.

    Returns:
        C. The status is STALLED if γ/α, the size of a step, is so small that `tol` ended the loop.
    """
    checks.problem(X, mask, tau=tau, alpha=alpha, tol=tol, max_iter=max_iter)
    if gamma is not None:
        checks.above(0, gamma=gamma)
    return _lrsc(X, tau, alpha, gamma, tol, max_iter, mask)


def threshold(s: Float[Array, "r"], tau: Array, alpha: Array) -> Float[Array, "r"]:
    """Return A's singular values, given those of X − E in `s` (polynomial thresholding).

    Each is argmin α/2 (s − l)² + φ(l), where φ is τl²/2 up to 1/√τ and 1 − 1/(2τl²) above.
    """
    knee = tau**-0.5

    def newton(high: Array) -> tuple[Array, Array]:
        # The slope is convex above the knee, so Newton descends from s to its largest root.
        pull = 1 / (alpha * tau * high**3)
        curvature = 1 - 3 * pull / high
        lower = jnp.where(curvature > 0, high - (high - s + pull) / curvature, knee)
        lower = jnp.clip(lower, knee, high)
        return lower, jnp.max(1 - lower / high)

    low = jnp.minimum(alpha * s / (alpha + tau), knee)
    high, _, _ = iterate(newton, jnp.maximum(s, knee), tol=jnp.finfo(s.dtype).eps, max_iter=100)
    low_cost = alpha / 2 * (s - low) ** 2 + tau / 2 * low**2
    high_cost = alpha / 2 * (s - high) ** 2 + 1 - 1 / (2 * tau * high**2)
    return jnp.where(high_cost < low_cost, high, low)


@jax.jit
def _lrsc(
    X: Array,
    tau: Scalar,
    alpha: Scalar,
    gamma: Scalar | None,
    tol: Scalar,
    max_iter: Scalar,
    mask: Mask | None,
) -> Solution:
    X = keep_rows(as_float(X), mask)
    tau, alpha = jnp.asarray(tau, X.dtype), jnp.asarray(alpha, X.dtype)

    def step(E: Array) -> tuple[Array, Array]:
        V, squares, _, _ = factor(X - E)
        kept = divide(threshold(jnp.sqrt(squares), tau, alpha), jnp.sqrt(squares))
        A = (V * kept[None, :]) @ (V.T @ (X - E))
        new = shrink_entries(X - A, jnp.asarray(gamma, X.dtype) / alpha)
        return new, jnp.abs(new - E).max()

    E, n_iter, status = jnp.zeros_like(X), jnp.int32(0), jnp.int32(Status.CONVERGED)
    if gamma is not None:
        scale = jnp.abs(X).max()
        E, n_iter, status = iterate(step, E, tol=reachable(tol * scale, scale), max_iter=max_iter)
        status = unless_stalled(status, step(E)[1] > _MAX_FINAL_STEP * gamma / alpha)
    V, squares, _, finite = factor(X - E)
    values = 1 - 1 / jnp.maximum(tau * threshold(jnp.sqrt(squares), tau, alpha) ** 2, 1)
    solution = symmetric_solution(V, values)._replace(n_iter=n_iter, status=status)
    return flag_failure(solution, finite, (tau > 0) & (alpha > 0))
