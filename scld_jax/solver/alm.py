"""Algorithm 1: the augmented Lagrangian loop for min Σ f(σᵢ(Z)) + ρ‖X − ZᵀX‖².

With f(σ) = log(1 + σ²) that is equation (6). Equation (7) splits it with the constraint Z = W, and
the loop updates W, Z and Y in turn on the augmented Lagrangian, equation (8).

The three steps take either (n, n) matrices or vectors of eigenvalues. From Z = I and Y = 0 every
iterate shares the Gram matrix's eigenvectors, so the loop needs only the eigenvalues.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from scld_jax import penalties
from scld_jax.solver.penalty import Function, Penalty, bind
from scld_jax.solver.prox import minimiser, prox
from scld_jax.support.arrays import Data, Scalar, as_float
from scld_jax.support.loop import frobenius_norm, iterate, relative_change, unless_stalled

Iterate = Float[Array, "n n"] | Float[Array, "n"]

# Z counts as stationary if one more W step moves it by at most this fraction of its norm.
_STATIONARY = 3e-3


class Schedule(NamedTuple):
    """β₀, γ and the stopping tolerance of Algorithm 1. The defaults are from Section 5.2."""

    beta0: Scalar = 0.3
    gamma: Scalar = 1.1
    tol: Scalar = 1e-5


class Problem(NamedTuple):
    """The inputs of Algorithm 1. `gram` is G = XXᵀ, as a matrix or as its eigenvalues."""

    gram: Iterate
    rho: Array
    penalty: Penalty
    counts: Array | int = 1  # how many times each eigenvalue occurs

    def norm(self, x: Iterate) -> Array:
        """Return the Frobenius norm of the matrix that `x` stands for."""
        return jnp.asarray(frobenius_norm(x, self.counts))


class State(NamedTuple):
    """The variables that Algorithm 1 carries from one iteration to the next."""

    z: Iterate
    y: Iterate
    beta: Array
    progress: Any  # what `observe` last returned


def run(
    problem: Problem,
    z0: Iterate,
    schedule: Schedule,
    max_iter: int,
    observe: Callable[[State, Iterate, Iterate, Iterate], Any],
) -> tuple[Iterate, Array, Array, Any]:
    """Run Algorithm 1 from `z0`. Return Z, the number of iterations, a `Status` and a history.

    The history holds what `observe(old state, W, Z, Y)` returned after each iteration.
    """
    gram, rho, penalty, counts = problem
    beta0, gamma = (jnp.asarray(value, gram.dtype) for value in schedule[:2])

    def step(old: State) -> tuple[State, Data]:
        w = w_step(gram, old.z, old.y, rho, old.beta)
        z = _z_step(penalty, w, old.y, old.beta)
        y = y_step(old.y, z, w, old.beta)
        change = relative_change(z, old.z, counts)
        # A penalty that thresholds can hold Z still while Y grows, so also require Z ≈ W.
        if not penalty.is_logdet:
            change = jnp.maximum(change, problem.norm(z - w) / jnp.maximum(problem.norm(z), 1))
        return State(z, y, gamma * old.beta, observe(old, w, z, y)), change

    start = State(z0, jnp.zeros_like(z0), beta0, None)
    start = start._replace(progress=observe(start, z0, z0, start.y))
    last, n_iter, status, history = iterate(
        step, start, tol=schedule.tol, max_iter=max_iter, record=lambda state: state.progress
    )
    # A large β stops Z from moving even far from a stationary point (Theorem 3 assumes that this
    # does not happen). So test with a small β: at a stationary point the W step returns Z.
    movement = problem.norm(w_step(gram, last.z, last.y, rho, 2) - last.z)
    allowed = jnp.maximum(_STATIONARY, 10 * schedule.tol) * jnp.maximum(problem.norm(last.z), 0.1)
    return last.z, n_iter, unless_stalled(status, movement > allowed), history


def w_step(gram: Iterate, z: Iterate, y: Iterate, rho: Scalar, beta: Scalar) -> Iterate:
    """Update W: step 1 of Algorithm 1, equation (10).

    The arrays are either all (n, n) matrices or all vectors of eigenvalues.

    Args:
        gram: G = XXᵀ.
        z: The current Z.
        y: The multiplier Y.
        rho: ρ, the weight of the fit.
        beta: β, the weight of the constraint Z = W.

    Returns:
        W = (βI + 2ρG)⁻¹ (2ρG + Y + βZ).
    """
    # Solving for W − I keeps the large term 2ρG out of the right-hand side.
    if jnp.ndim(z) == 1:
        return 1 + (y + beta * (z - 1)) / (beta + 2 * rho * gram)
    eye = jnp.eye(len(z), dtype=z.dtype)
    return eye + jnp.linalg.solve(beta * eye + 2 * rho * gram, y + beta * (z - eye))


def z_step(
    w: Iterate, y: Iterate, beta: Scalar, *, penalty: Function = penalties.logdet
) -> Iterate:
    """Update Z: step 2 of Algorithm 1, equation (11).

    By Theorem 2, this applies `prox`, equation (13), to each singular value of W − Y/β.

    Args:
        w: The new W, as a matrix or as eigenvalues.
        y: The multiplier Y, in the same form.
        beta: β, the weight of the constraint Z = W.
        penalty: f, a function of one singular value.

    Returns:
        Z = argmin Σ f(σᵢ(Z)) + β/2 ‖Z − (W − Y/β)‖².
    """
    if jnp.ndim(w) == 1:
        return prox(w - y / beta, beta, penalty=penalty)
    return _z_step(bind(penalty), w, y, beta)


def _z_step(penalty: Penalty, w: Iterate, y: Iterate, beta: Scalar) -> Iterate:
    target = as_float(w - y / beta)
    if target.ndim == 1:
        return minimiser(penalty, target, beta)
    finite = jnp.all(jnp.isfinite(target))  # LAPACK's SVD may never return on infinity
    z = _matrix_prox(penalty, jnp.where(finite, target, 0), jnp.asarray(beta, target.dtype))
    return jnp.where(finite, z, jnp.nan)


@jax.custom_jvp
def _matrix_prox(penalty: Penalty, A: Float[Array, "n n"], beta: Array) -> Float[Array, "n n"]:
    """Return the minimiser of equation (12): U g(Σ) Vᵀ, where A = UΣVᵀ and g is the scalar prox."""
    left, values, right = jnp.linalg.svd(A, full_matrices=False)
    return (left * minimiser(penalty, values, beta)[None, :]) @ right


@_matrix_prox.defjvp
def _matrix_prox_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Differentiate U g(Σ) Vᵀ as a whole, since U and V have no derivative at repeated values.

    In the singular vectors' basis, a change's symmetric part is scaled by (gᵢ − gⱼ) / (σᵢ − σⱼ),
    and its skew part by (gᵢ + gⱼ) / (σᵢ + σⱼ). Each tends to g′ as its denominator vanishes.
    """
    (penalty, A, beta), (d_penalty, dA, d_beta) = primals, tangents
    left, s, right = jnp.linalg.svd(A, full_matrices=False)
    g, slope = jax.jvp(lambda s: minimiser(penalty, s, beta), (s,), (jnp.ones_like(s),))
    dg = jax.jvp(lambda f, beta: minimiser(f, s, beta), (penalty, beta), (d_penalty, d_beta))[1]

    def quotients(sign: int) -> Float[Array, "n n"]:
        """Return (gᵢ ± gⱼ) / (σᵢ ± σⱼ), or its limit where the denominator is near zero."""
        rise, gap = g[:, None] + sign * g[None, :], s[:, None] + sign * s[None, :]
        close = jnp.abs(gap) <= jnp.finfo(s.dtype).eps ** (1 / 3) * (s[:, None] + s[None, :])
        limit = (slope[:, None] + slope[None, :]) / 2
        return jnp.where(close, limit, rise / jnp.where(close, 1, gap))

    change = left.T @ dA @ right.T
    inner = (quotients(-1) * (change + change.T) + quotients(1) * (change - change.T)) / 2
    return (left * g[None, :]) @ right, left @ (inner + jnp.diag(dg)) @ right


def y_step(y: Iterate, z: Iterate, w: Iterate, beta: Scalar) -> Iterate:
    """Update the multiplier Y: step 3 of Algorithm 1, equation (24).

    Args:
        y: The multiplier Y, as a matrix or as eigenvalues.
        z: The new Z, in the same form.
        w: The new W, likewise.
        beta: β, the weight of the constraint Z = W.

    Returns:
        Y + β(Z − W).
    """
    return y + beta * (z - w)
