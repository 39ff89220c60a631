"""SCLD with explicit corruption: X = A + E, where the clean points A express themselves.

    min  log det(I + ZᵀZ) + ρ‖A − ZᵀA‖² + λ‖X − A‖

This is equation (6) for A, plus a penalty on the errors. It is solved by majorisation-minimisation.
For a given A, `solve_exact` gives the best Z. At that Z the first two terms are a concave function
of AᵀA, so their tangent ρ tr(AQAᵀ) bounds them from above, up to a constant. Q is (d, d), with the
eigenvectors of AᵀA and the eigenvalues (1 − gain)². Each round recomputes Q and lowers the bound by
proximal gradient steps, in which the rows do not interact.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from scld_jax.solver.derivatives import gram_function
from scld_jax.solver.exact import solve_exact
from scld_jax.solver.gains import exact_gains
from scld_jax.solver.penalty import Penalty
from scld_jax.solver.shrinkage import shrink_rows
from scld_jax.solver.solution import Solution, flag_failure, raise_if_non_finite
from scld_jax.solver.spectrum import Spectrum, spectrum_of
from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, Scalar, as_float
from scld_jax.support.backend import keep_rows, namespace, repeat
from scld_jax.support.loop import Status, iterate, reachable, square_root
from scld_jax.support.process import standard_promotion

Corruption = Literal["entries", "points"] | None

_FIRST_LOAD = 0.3  # ρ times the largest eigenvalue, in the first round
_GROWTH = 1.5  # ρ grows by this factor once a round moves the points by at most _SETTLED/√ρ
_SETTLED = 0.1
_MOST_CORRECTED = 0.7  # ρ stops growing once a larger fraction of the entries counts as errors
_STEPS = 20  # proximal gradient steps per round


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
    """What `clean` returns: the clean points A, and how its loop ended."""

    points: Float[Data, "n d"]
    rho: Float[Data, ""]  # the last ρ, which may be below the one asked for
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
    """Correct and complete the rows of X, and find Z for the cleaned points.

    It takes no `penalty` or `kernel`: its thresholds are derived for LogDet, and it corrects the
    features themselves. `jax.grad` differentiates the rounds that ran, in X, ρ and `sensitivity`.

    Args:
        X: The points, (n, d), with NaN where an entry is missing.
        rho: ρ > 0. Where it would count over 70% of the entries as errors, the cleaning uses a
            lower one. 1/√ρ is the size of the weakest direction that Z keeps.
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
    result = _solve_robust(X, rho, sensitivity, tol, int(max_iter), mask, corruption)
    raise_if_non_finite(result.solution.status, jnp.where(jnp.isnan(X), 0, X), mask)
    return result


@partial(jax.jit, static_argnames=("max_iter", "corruption"))
def _solve_robust(
    X: Array,
    rho: Scalar,
    sensitivity: Scalar,
    tol: Scalar,
    max_iter: int,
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
    """Return λ / (2√ρ): the size from which a residual counts as an error, in units of 1/√ρ.

    Z leaves out a direction whose singular value is below about 0.3/√ρ. Residuals clipped to a size
    τ form a random matrix of norm at most τ(√n + √d), so τ is set to keep that norm below 0.3/√ρ.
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
    """Return the clean points A, with the ρ that was reached, the number of rounds and a `Status`.

    ρ starts small and grows towards `rho`, so that strong directions settle before weak ones.
    `gains(λ, ρ)` gives Z's eigenvalues, and `share` is a `threshold_share`. With `learned`, the
    spectrum of an earlier Aᵀ, Q comes from that and not from the current A. With `resume`, the loop
    continues from an earlier result.
    """
    xp = namespace(X)
    rho, share = xp.asarray(rho, X.dtype), xp.asarray(share, X.dtype)
    filled = xp.where(xp.isnan(X), 0, X)

    def weights_of(spectrum: Spectrum, rho: Data) -> tuple[Data, Any]:
        """Return the eigenvalues of I − Q, and whether the spectrum is finite."""
        return 1 - (1 - gains(spectrum.values, rho)) ** 2, spectrum.finite

    def one_round(state: tuple[Data, Data]) -> tuple[tuple[Data, Data], Data]:
        A, current_rho = state
        if learned is None:
            axes, weights, finite = gram_function(weights_of, A.T, current_rho)
        else:
            axes, (weights, finite) = learned.vectors, weights_of(learned, current_rho)
        axes = axes * square_root(weights)[None, :]
        updated = _minimise_bound(axes, share / xp.sqrt(current_rho), X, A, corruption)
        can_rise = current_rho < rho
        # If most entries count as errors, the threshold is below the noise, so ρ stops growing.
        if learned is None:
            corrected = xp.sum((filled != 0) & (updated != filled))
            can_rise &= corrected <= _MOST_CORRECTED * xp.sum(filled != 0).astype(X.dtype)
        moved, weakest = xp.linalg.norm(updated - A), 1 / xp.sqrt(current_rho)
        # A step moves an entry by at most the threshold, which shrinks as ρ grows. Raising ρ too
        # early would leave large errors uncorrected.
        rises = can_rise & (moved <= _SETTLED * weakest)
        state = updated, xp.where(rises, xp.minimum(_GROWTH * current_rho, rho), current_rho)
        residual = moved / reachable(tol * weakest, xp.linalg.norm(A))
        return state, xp.where(finite, residual + xp.where(can_rise, xp.inf, 0), xp.nan)

    def first_rho() -> Data:
        values = (learned or spectrum_of(filled.T)).values
        # The largest value has a corner where it repeats. The mean shares its gradient out evenly.
        largest = values.mean(where=values >= (1 - 100 * xp.finfo(X.dtype).eps) * values[0])
        return xp.minimum(_FIRST_LOAD / largest, rho)

    start = resume or (filled, first_rho())
    (A, reached), n_iter, status = iterate(one_round, start[:2], tol=1, max_iter=max_iter)
    return Cleaning(A, reached, n_iter, status)


def _minimise_bound(
    axes: Float[Data, "d r"],
    threshold: Float[Data, ""],
    X: Float[Data, "n d"],
    start: Float[Data, "n d"],
    corruption: Corruption,
) -> Float[Data, "n d"]:
    """Return A after accelerated proximal gradient steps on the bound with Q = I − axes · axesᵀ."""
    xp = namespace(X)
    missing = xp.isnan(X)
    projector = axes @ axes.T if len(axes) <= len(X) else None
    # In NumPy, products with these masks are quicker than a `where` in every step.
    gaps, seen = missing.astype(X.dtype), (~missing).astype(X.dtype)
    filled, slack = xp.where(missing, 0, X), threshold * seen

    def step(count: Data, pair: tuple[Data, Data]) -> tuple[Data, Data]:
        previous, A = pair
        extrapolated = A + xp.asarray(count / (count + 3), A.dtype) * (A - previous)
        target = extrapolated @ axes @ axes.T if projector is None else extrapolated @ projector
        if corruption is None:
            return A, filled + gaps * target
        # Soft-thresholding the errors is the same as clipping X to within `slack` of the target.
        if corruption == "entries":
            return A, xp.minimum(xp.maximum(filled, target - slack), target + slack)
        return A, filled + gaps * target - shrink_rows(seen * (filled - target), threshold)

    return repeat(_STEPS, step, (start, start))[1]
