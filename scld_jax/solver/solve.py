"""Algorithm 1 on a user's points: checks, the factorisation, and the result's status."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from scld_jax import penalties
from scld_jax.solver.alm import Iterate, Problem, Schedule, run
from scld_jax.solver.derivatives import gram_function
from scld_jax.solver.history import progress
from scld_jax.solver.kernels import Kernel, gram_or_points
from scld_jax.solver.penalty import Function, Penalty, bind
from scld_jax.solver.solution import (
    History,
    Solution,
    dense_solution,
    flag_failure,
    raise_if_non_finite,
)
from scld_jax.solver.spectrum import Spectrum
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

    `jax.grad` differentiates the iterations that ran, at any rank: in X, ρ, β₀, γ and `z0`, and in
    the values that the penalty or the kernel closes over.

    Args:
        X: The points, (n, d).
        rho: ρ > 0, the weight of the fit.
        beta0: The first β.
        gamma: β's growth per iteration, at least 1.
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
    checks.points(X, mask)
    checks.above(0, rho=rho, beta0=beta0)
    checks.at_least(1, gamma=gamma)
    checks.at_least(0, tol=tol)
    checks.counts(max_iter=max_iter)
    if z0 is not None:
        checks.square("z0", z0, len(X))
        checks.finite("z0", z0)
    (data, is_gram), bound = gram_or_points(X, kernel, mask), bind(penalty)
    schedule = Schedule(beta0, gamma, tol)
    solution = _solve(data, rho, bound, schedule, z0, mask, is_gram, max_iter, history)
    raise_if_non_finite(solution.status, X, mask, bound)
    return solution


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
    def on_eigenvalues(spectrum: Spectrum, *parameters: Any) -> tuple[Array, Solution]:
        solution = solve_spectrum(spectrum, *parameters, max_iter, history)
        return solution.values - solution.null_value, solution

    X = as_float(X)
    if z0 is None:
        vectors, _, solution = gram_function(
            on_eigenvalues, X, rho, penalty, schedule, mask=mask, is_gram=is_gram
        )
        return solution._replace(left=vectors)
    X, z0 = keep_rows(X, mask), keep_pairs(z0.astype(X.dtype), mask)
    problem = Problem(X if is_gram else X @ X.T, jnp.asarray(rho, X.dtype), penalty)
    z, n_iter, status, record = _run(problem, z0, schedule, max_iter, history)
    solution = dense_solution(z, n_iter, status)._replace(history=record)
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
    # Eigenvalues keep their ranks throughout the loop, and the null space takes the last one.
    last_rank = jnp.sum(gram > 0) + spectrum.nullity - 1
    penalty = penalty.at_ranks(jnp.where(gram > 0, jnp.arange(len(gram)), last_rank))
    problem, z0 = Problem(gram, jnp.asarray(rho, gram.dtype), penalty, counts), jnp.ones_like(gram)
    z, n_iter, status, record = _run(problem, z0, schedule, max_iter, history)
    solution = Solution(jnp.asarray(spectrum.vectors), z[:-1], None, z[-1], n_iter, status, record)
    return flag_failure(solution, spectrum.finite, _parameters_in_range(rho, schedule))


def _run(
    problem: Problem, z0: Iterate, schedule: Schedule, max_iter: int, history: bool
) -> tuple[Iterate, Array, Array, History | None]:
    observe = partial(progress, problem) if history else lambda *_: None
    return run(problem, z0, schedule, max_iter, observe)


def _parameters_in_range(rho: Scalar, schedule: Schedule) -> Array:
    beta0, gamma, _ = schedule
    return jnp.greater(rho, 0) & jnp.greater(beta0, 0) & jnp.greater_equal(gamma, 1)
