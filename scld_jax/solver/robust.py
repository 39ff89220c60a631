"""SCLD with explicit corruption: X = A + E, where the clean points A express themselves.

    min  log det(I + ZᵀZ) + ρ‖A − ZᵀA‖² + λ‖X − A‖

For a given A the best Z is `solve_exact`'s. What is left is concave in AᵀA, so its tangent,
ρ tr(AQAᵀ) with Q = (I − Z)² moved to the feature side, bounds it from above. Each round
renews the bound and lowers it by proximal gradient steps, in which the rows do not interact.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from scld_jax.solver.exact import solve_exact
from scld_jax.solver.gains import exact_gains
from scld_jax.solver.penalty import Penalty
from scld_jax.solver.shrinkage import shrink_rows
from scld_jax.solver.solution import Solution, flag_failure, raise_if_non_finite
from scld_jax.solver.spectrum import Spectrum, spectrum_of
from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, Scalar, as_float
from scld_jax.support.backend import keep_rows, namespace, repeat
from scld_jax.support.loop import Status, iterate, reachable
from scld_jax.support.process import standard_promotion

Corruption = Literal["entries", "points"] | None

_FIRST_LOAD = 0.3  # ρ times the largest eigenvalue, in the first round
_GROWTH = 1.5  # of ρ, once a round moves the points by less than _SETTLED/√ρ
_SETTLED = 0.1
_MOST_CORRECTED = 0.7
_STEPS = 20  # per round


class RobustSolution(NamedTuple):
    """What `solve_robust` returns.

    Attributes:
        solution: Z for the cleaned points.
        cleaned: The points, corrected and completed.
        errors: X − cleaned, and 0 where X is missing.
        cleaning_rho: The ρ at which `cleaned` is stationary.
    """

    solution: Solution
    cleaned: Float[Array, "*batch n d"]
    errors: Float[Array, "*batch n d"]
    cleaning_rho: Float[Array, "*batch"]


class Cleaning(NamedTuple):
    points: Float[Data, "n d"]
    rho: Float[Data, ""]  # as far as it rose
    n_iter: Int[Data, ""]
    status: Int[Data, ""]


@standard_promotion
def solve_robust(
    X: Data,
    rho: Scalar,
    *,
    corruption: Corruption = "entries",
    sensitivity: Scalar = 1.0,
    observed: Bool[Data, "n d"] | None = None,
    tol: Scalar = 0.05,
    max_iter: int = 500,
    mask: Mask | None = None,
) -> RobustSolution:
    """Clean the rows of X (n, d) and represent them.

    It takes no `penalty` or `kernel`: its thresholds are derived for LogDet, and it corrects the
    features themselves.

    Args:
        X: The points, (n, d), with NaN where an entry is missing.
        rho: ρ > 0. Where it would count over 70% of the entries as errors, the cleaning uses a
            lower one. 1/√ρ is the size of the faintest direction that Z keeps.
        corruption: "entries" (an ℓ1 penalty on E), "points" (ℓ2,1), or None to trust all that is
            observed.
        sensitivity: λ follows from ρ and the shape; a higher value lowers it, and corrects more.
        observed: (n, d), False where an entry is missing.
        tol: Stop when a round moves the points by at most `tol`/√ρ.
        max_iter: The most rounds.
        mask: (n,), False for rows that are padding.

    Returns:
        Z, the cleaned points and the errors.

    Examples:
        >>> X = jnp.outer(jnp.arange(1.0, 6.0), jnp.array([1.0, 2.0, 3.0])).at[1, 2].set(jnp.nan)
        >>> round(float(solve_robust(X, 10.0, corruption=None).cleaned[1, 2]), 2)
        6.0
    """
    checks.points(X, mask)
    checks.above(0, rho=rho, sensitivity=sensitivity, tol=tol)
    checks.counts(max_iter=max_iter)
    checks.one_of("corruption", corruption, "entries", "points", None)
    if observed is not None:
        if jnp.shape(observed) != X.shape or jnp.asarray(observed).dtype != bool:
            raise ValueError(f"observed must be a boolean array of X's shape, {X.shape}.")
        X = jnp.where(observed, X, jnp.nan)
    checks.coverage(X, mask)
    result = _solve_robust(X, rho, sensitivity, tol, max_iter, mask, corruption)
    raise_if_non_finite(result.solution.status, jnp.where(jnp.isnan(X), 0, X), mask)
    return result


@partial(jax.jit, static_argnames="corruption")
def _solve_robust(
    X: Array,
    rho: Scalar,
    sensitivity: Scalar,
    tol: Scalar,
    max_iter: Scalar,
    mask: Mask | None,
    corruption: Corruption,
) -> RobustSolution:
    X = keep_rows(as_float(X), mask)
    n = len(X) if mask is None else jnp.sum(mask)
    share = threshold_share(corruption, n, X.shape[1]) / jnp.asarray(sensitivity)
    gains = partial(exact_gains, Penalty())
    found = clean(X, rho, gains, share, tol, max_iter, corruption)
    cleaned, reached, n_iter, status = map(jnp.asarray, found)
    solution = solve_exact(cleaned, rho)._replace(n_iter=n_iter, status=status)
    valid = jnp.greater(rho, 0) & jnp.greater(sensitivity, 0)
    solution = flag_failure(solution, status != Status.NON_FINITE, valid)
    return RobustSolution(solution, cleaned, jnp.where(jnp.isnan(X), 0, X - cleaned), reached)


def threshold_share(corruption: Corruption, n: Scalar, d: Scalar) -> Scalar:
    """λ / (2√ρ): the residual that counts as an error, as a share of 1/√ρ.

    A direction stays out of Z until it is pulled harder than about 0.3/√ρ, and residuals cut to
    a size τ pull with at most τ(√n + √d), the norm of a random matrix.
    """
    return (0.2 * d**0.5 if corruption == "points" else 0.29) / (n**0.5 + d**0.5)


def clean(
    X: Float[Data, "n d"],
    rho: Scalar,
    gains: Callable[[Data, Data], Data],
    share: Scalar,
    tol: Scalar,
    max_iter: Scalar,
    corruption: Corruption,
    learned: Spectrum | None = None,
    resume: Cleaning | None = None,
) -> Cleaning:
    """Find A, raising ρ round by round so that strong directions settle before weak ones.

    With `learned`, the spectrum of an earlier Aᵀ, the bounds come from that instead of from X.
    """
    xp = namespace(X)
    rho, share = xp.asarray(rho, X.dtype), xp.asarray(share, X.dtype)
    filled = xp.where(xp.isnan(X), 0, X)

    def spectrum(A: Data) -> Spectrum:
        return spectrum_of(A.T) if learned is None else learned

    def one_round(state: tuple[Data, Data]) -> tuple[tuple[Data, Data], Data]:
        A, now = state
        axes, squares, _, finite = spectrum(A)
        axes = axes * xp.sqrt(1 - (1 - gains(squares, now)) ** 2)[None, :]
        lowered = _lower(axes, share / xp.sqrt(now), X, A, corruption)
        can_rise = now < rho
        if learned is None:  # where most entries count as errors, the threshold is in the noise
            corrected = xp.sum((filled != 0) & (lowered != filled))
            can_rise &= corrected <= _MOST_CORRECTED * xp.sum(filled != 0).astype(X.dtype)
        moved, faintest = xp.linalg.norm(lowered - A), 1 / xp.sqrt(now)
        # A step moves an entry by at most the threshold, so rising early would strand the errors.
        rises = can_rise & (moved <= _SETTLED * faintest)
        state = lowered, xp.where(rises, xp.minimum(_GROWTH * now, rho), now)
        residual = moved / reachable(tol * faintest, xp.linalg.norm(A))
        return state, xp.where(finite, residual + xp.where(can_rise, xp.inf, 0), xp.nan)

    start = resume or (filled, xp.minimum(_FIRST_LOAD / spectrum(filled).values[0], rho))
    (A, reached), n_iter, status = iterate(one_round, start[:2], tol=1, max_iter=max_iter)
    return Cleaning(A, reached, n_iter, status)


def _lower(
    axes: Float[Data, "d r"],
    threshold: Float[Data, ""],
    X: Float[Data, "n d"],
    start: Float[Data, "n d"],
    corruption: Corruption,
) -> Float[Data, "n d"]:
    """Accelerated proximal gradient steps on the bound with Q = I − axes · axesᵀ."""
    xp = namespace(X)
    missing = xp.isnan(X)
    projector = axes @ axes.T if len(axes) <= len(X) else None
    # In NumPy, products with these masks are quicker than a `where` in every step.
    gaps, seen = missing.astype(X.dtype), (~missing).astype(X.dtype)
    filled, slack = xp.where(missing, 0, X), threshold * seen

    def step(count: Data, pair: tuple[Data, Data]) -> tuple[Data, Data]:
        previous, A = pair
        ahead = A + xp.asarray(count / (count + 3), A.dtype) * (A - previous)
        target = ahead @ axes @ axes.T if projector is None else ahead @ projector
        if corruption is None:
            return A, filled + gaps * target
        if corruption == "entries":  # shrinking the errors leaves X within this of the target
            return A, xp.minimum(xp.maximum(filled, target - slack), target + slack)
        return A, filled + gaps * target - shrink_rows(seen * (filled - target), threshold)

    return repeat(_STEPS, step, (start, start))[1]
