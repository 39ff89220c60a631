"""Algorithm 1 on a user's points: checks, the factorisation, and the result's status."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array

from scld_jax import penalties
from scld_jax.solver.alm import Problem, Schedule, run
from scld_jax.solver.history import run_recorded
from scld_jax.solver.kernels import Kernel, gram_or_points
from scld_jax.solver.penalty import Function, Penalty, bind
from scld_jax.solver.solution import Solution, dense_solution, flag_failure, raise_if_non_finite
from scld_jax.solver.spectrum import Spectrum, factor
from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, Scalar, as_float, keep_pairs
from scld_jax.support.backend import keep_rows
from scld_jax.support.process import standard_promotion


@standard_promotion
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
    penalty: Function = penalties.logdet,
    kernel: Kernel = "linear",
) -> Solution:
    """Minimise Σ f(σᵢ(Z)) + ρ‖X − ZᵀX‖², equation (6), by Algorithm 1.

    For gradients, use `solve_exact`.

    Args:
        X: The points, (n, d).
        rho: ρ > 0, the weight of the fit.
        beta0: The first β.
        gamma: β's growth per iteration, above 1.
        tol: Stop once an iteration changes Z by at most this fraction of its norm.
        max_iter: The most iterations.
        z0: An initial Z, (n, n). Giving one costs an SVD per iteration, whereas the default,
            Z = I, needs only one thin factorisation of X.
        mask: (n,), False for rows that are padding.
        history: Record each iteration in the result's `history`.
        penalty: f, a function of one singular value. With a non-convex one the loop can end at a
            local minimum, where `solve_exact` finds the global one.
        kernel: What replaces XXᵀ: "linear", "rbf", "precomputed" (X is the Gram matrix), or a
            function from two arrays of rows to their inner products.

    Returns:
        Z in factored form, with the number of iterations and a `Status`.

    Examples:
        >>> solution = solve(jnp.array([[1.0, 0.0], [2.0, 0.0], [0.0, 1.0]]), 10.0)
        >>> bool(solution.converged), solution.matrix().shape
        (True, (3, 3))
    """
    schedule = checked_schedule(beta0, gamma, tol, max_iter)
    checks.points(X, mask)
    checks.above(0, rho=rho)
    if z0 is not None:
        checks.square("z0", z0, len(X))
        checks.finite("z0", z0)
    (data, is_gram), bound = gram_or_points(X, kernel, mask), bind(penalty)
    solution = _solve(data, rho, bound, schedule, z0, mask, is_gram, max_iter, history)
    raise_if_non_finite(solution.status, X, mask, bound)
    return solution


def checked_schedule(beta0: Scalar, gamma: Scalar, tol: Scalar, max_iter: int) -> Schedule:
    """Check the loop's settings, and return them as a `Schedule`."""
    checks.above(0, beta0=beta0)
    checks.above(1, gamma=gamma)
    checks.counts(max_iter=max_iter)
    if not (checks.is_concrete(tol) and tol == 0):
        checks.above(0, tol=tol)
    return Schedule(beta0, gamma, tol)


@partial(jax.jit, static_argnames=("is_gram", "max_iter", "history"))
def _solve(
    X: Array,
    rho: Scalar,
    penalty: Penalty,
    schedule: Schedule,
    z0: Array | None,
    mask: Mask | None,
    is_gram: bool,
    max_iter: int,
    history: bool,
) -> Solution:
    X = as_float(X)
    if z0 is None:
        return solve_spectrum(factor(X, mask, is_gram), rho, penalty, schedule, max_iter, history)
    X, z0 = keep_rows(X, mask), keep_pairs(z0.astype(X.dtype), mask)
    problem = Problem(X if is_gram else X @ X.T, jnp.asarray(rho, X.dtype), penalty)
    last, n_iter, status = (run_recorded if history else run)(problem, z0, schedule, max_iter)
    solution = dense_solution(last.z, n_iter, status)._replace(history=last.record)
    return flag_failure(solution, True, _parameters_in_range(rho, schedule))


@partial(jax.jit, static_argnames=("max_iter", "history"))
def solve_spectrum(
    spectrum: Spectrum,
    rho: Scalar,
    penalty: Penalty,
    schedule: Schedule,
    max_iter: int,
    history: bool = False,
) -> Solution:
    """Run Algorithm 1 from Z = I on the eigenvalues of a spectrum, which many ρ can share."""
    # The null space is one more eigenvalue, which counts `nullity` times in every norm.
    gram = jnp.pad(spectrum.values, (0, 1))
    counts = jnp.append(spectrum.values > 0, spectrum.nullity).astype(gram.dtype)
    problem, z0 = Problem(gram, jnp.asarray(rho, gram.dtype), penalty, counts), jnp.ones_like(gram)
    last, n_iter, status = (run_recorded if history else run)(problem, z0, schedule, max_iter)
    vectors = jnp.asarray(spectrum.vectors)
    solution = Solution(vectors, last.z[:-1], None, last.z[-1], n_iter, status, last.record)
    return flag_failure(solution, spectrum.finite, _parameters_in_range(rho, schedule))


def _parameters_in_range(rho: Scalar, schedule: Schedule) -> Array:
    return jnp.greater(rho, 0) & jnp.greater(schedule.beta0, 0) & jnp.greater(schedule.gamma, 1)
