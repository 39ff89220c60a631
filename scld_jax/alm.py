"""Algorithm 1: the augmented Lagrangian loop for min log det(I + ZᵀZ) + ρ‖X − ZᵀX‖².

The three steps take either (n, n) matrices or vectors of eigenvalues. From Z = I and Y = 0 every
iterate shares the Gram matrix's eigenvectors, so the loop needs only the eigenvalues.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from scld_jax import checks
from scld_jax.arrays import Data, Mask, Scalar, as_float, keep_pairs, keep_rows
from scld_jax.logdet import objective, prox
from scld_jax.loop import iterate
from scld_jax.solution import History, Solution, Status, dense_solution, flag_failure
from scld_jax.spectrum import Spectrum, factor

Iterate = Float[Array, "n n"] | Float[Array, "n"]


class Schedule(NamedTuple):
    """The loop's settings, with the paper's values."""

    beta0: Scalar = 0.3
    gamma: Scalar = 1.1
    tol: Scalar = 1e-5

    def check(self, max_iter: int) -> None:
        checks.above(0, beta0=self.beta0)
        checks.above(1, gamma=self.gamma)
        checks.counts(max_iter=max_iter)
        if not (checks.known(self.tol) and self.tol == 0):
            checks.above(0, tol=self.tol)


class _State(NamedTuple):
    z: Array
    y: Array
    beta: Array
    iteration: Array
    history: History | None


def w_step(gram: Iterate, z: Iterate, y: Iterate, rho: Scalar, beta: Scalar) -> Iterate:
    """W = (βI + 2ρG)⁻¹ (2ρG + Y + βZ), where G = XXᵀ."""
    # Solving for W − I keeps the large term 2ρG out of the right-hand side.
    if jnp.ndim(z) == 1:
        return 1 + (y + beta * (z - 1)) / (beta + 2 * rho * gram)
    eye = jnp.eye(len(z), dtype=z.dtype)
    return eye + jnp.linalg.solve(beta * eye + 2 * rho * gram, y + beta * (z - eye))


def z_step(w: Iterate, y: Iterate, beta: Scalar) -> Iterate:
    """Z = argmin log det(I + ZᵀZ) + β/2 ‖Z − (W − Y/β)‖²: the prox of each singular value."""
    target = w - y / beta
    if jnp.ndim(target) == 1:
        return prox(target, beta)
    finite = jnp.all(jnp.isfinite(target))  # LAPACK's SVD may never return on infinity
    left, values, right = jnp.linalg.svd(jnp.where(finite, target, 0))
    return jnp.where(finite, (left * prox(values, beta)[None, :]) @ right, jnp.nan)


def y_step(y: Iterate, z: Iterate, w: Iterate, beta: Scalar) -> Iterate:
    """Y + β(Z − W)."""
    return y + beta * (z - w)


def solve(
    X: Data,
    rho: Scalar,
    *,
    beta0: Scalar = 0.3,
    gamma: Scalar = 1.1,
    tol: Scalar = 1e-5,
    max_iter: int = 100,
    z0: Data | None = None,
    mask: Mask | None = None,
    history: bool = False,
) -> Solution:
    """Run Algorithm 1 on the rows of X (n, d), until Z changes by at most `tol`, relatively.

    From the default start Z = I this costs one thin factorisation of X. A start `z0` (n, n)
    costs an (n, n) SVD per iteration. Rows where `mask` is False are padding. `history=True`
    fills the result's `history`.

    >>> solution = solve(jnp.array([[1.0, 0.0], [2.0, 0.0], [0.0, 1.0]]), 10.0)
    >>> bool(solution.converged), solution.matrix().shape
    (True, (3, 3))
    """
    schedule = Schedule(beta0, gamma, tol)
    checks.points(X, mask)
    checks.above(0, rho=rho)
    schedule.check(max_iter)
    if z0 is not None:
        checks.square("z0", z0, len(X))
        checks.finite("z0", z0)
    solution = _solve(X, rho, schedule, z0, mask, max_iter, history)
    raise_if_non_finite(solution.status, X, mask)
    return solution


def raise_if_non_finite(status: Array, X: Data, mask: Mask | None) -> None:
    """Outside `jit`, turn a NON_FINITE status into an error. Clean data is never scanned."""
    if checks.known(status) and (jax.device_get(status) == Status.NON_FINITE).any():
        checks.finite("X", X, mask)
        raise ValueError(
            "The computation overflowed; scale X towards 1, use float64, or lower rho or gamma."
        )


@partial(jax.jit, static_argnames=("max_iter", "history"))
def _solve(
    X: Array,
    rho: Scalar,
    schedule: Schedule,
    z0: Array | None,
    mask: Mask | None,
    max_iter: int,
    history: bool,
) -> Solution:
    X = as_float(X)
    if z0 is None:
        return solve_spectrum(factor(X, mask), rho, schedule, max_iter, history)
    X, z0 = keep_rows(X, mask), keep_pairs(z0.astype(X.dtype), mask)
    state, n_iter, status = _run(X @ X.T, z0, 1, rho, schedule, max_iter, history, X)
    solution = dense_solution(state.z, n_iter, status)._replace(history=state.history)
    return flag_failure(solution, True, _valid(rho, schedule))


@partial(jax.jit, static_argnames=("max_iter", "history"))
def solve_spectrum(
    spectrum: Spectrum, rho: Scalar, schedule: Schedule, max_iter: int, history: bool = False
) -> Solution:
    """Algorithm 1 from Z = I, on a factorisation that many values of ρ can share."""
    # The null space is one more eigenvalue, which counts `nullity` times in every norm.
    gram = jnp.pad(spectrum.values, (0, 1))
    counts = jnp.append(spectrum.values > 0, spectrum.nullity).astype(gram.dtype)
    state, n_iter, status = _run(
        gram, jnp.ones_like(gram), counts, rho, schedule, max_iter, history
    )
    solution = Solution(
        spectrum.vectors, state.z[:-1], None, state.z[-1], n_iter, status, state.history
    )
    return flag_failure(solution, spectrum.finite, _valid(rho, schedule))


def _valid(rho: Scalar, schedule: Schedule) -> Array:
    return jnp.greater(rho, 0) & jnp.greater(schedule.beta0, 0) & jnp.greater(schedule.gamma, 1)


def _run(
    gram: Array,
    z0: Array,
    counts: Array | int,
    rho: Scalar,
    schedule: Schedule,
    max_iter: int,
    record: bool,
    X: Array | None = None,
) -> tuple[_State, Array, Array]:
    rho, beta0, gamma = (jnp.asarray(v, gram.dtype) for v in (rho, schedule.beta0, schedule.gamma))

    def norm(x: Array) -> Array:
        return jnp.sqrt(jnp.sum(counts * x * x))

    def observe(old: _State, z: Array, w: Array, y: Array, change: Array) -> History:
        if X is None:
            value = jnp.sum(counts * (jnp.log1p(z * z) + rho * gram * (1 - z) ** 2))
            y_norm = jnp.max(jnp.where(counts > 0, jnp.abs(y), 0))
        else:
            value, y_norm = objective(z, X, rho), jnp.linalg.norm(y, 2)
        now = History(value, norm(z - w), old.beta * norm(z - old.z), change, y_norm)
        ahead = jnp.arange(max_iter) >= old.iteration
        return jax.tree.map(lambda new, past: jnp.where(ahead, new, past), now, old.history)

    def step(old: _State) -> tuple[_State, Array]:
        w = w_step(gram, old.z, old.y, rho, old.beta)
        z = z_step(w, old.y, old.beta)
        y = y_step(old.y, z, w, old.beta)
        change = norm(z - old.z) / jnp.maximum(norm(old.z), jnp.finfo(z.dtype).eps)
        history = observe(old, z, w, y, change) if record else None
        return _State(z, y, gamma * old.beta, old.iteration + 1, history), change

    blank = History(*jnp.zeros((len(History._fields), max_iter), gram.dtype)) if record else None
    start = _State(z0, jnp.zeros_like(z0), beta0, jnp.int32(0), blank)
    return iterate(step, start, tol=schedule.tol, max_iter=max_iter)
