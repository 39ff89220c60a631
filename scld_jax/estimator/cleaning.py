"""Completing and correcting points before they are clustered, in any units."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from scld_jax.ensemble.spectra import sampled_rows
from scld_jax.estimator.plan import Plan
from scld_jax.solver import robust
from scld_jax.solver.gains import GainCurve
from scld_jax.solver.penalty import Penalty
from scld_jax.solver.spectrum import Spectrum, spectrum_of
from scld_jax.subspaces import Subspaces, projections
from scld_jax.support import checks
from scld_jax.support.arrays import Data, dense, divide
from scld_jax.support.jobs import Jobs
from scld_jax.support.loop import Status
from scld_jax.support.rows import map_blocks, take_finite
from scld_jax.views.base import DataKind

# The values of ρ to try. For points of total length 1, the last keeps directions of length 0.001.
_RHOS = np.geomspace(1, 1e6, 21)
_HELD_OUT = 0.1  # the share of the entries on which ρ is chosen
_PATIENCE = 6  # the search for ρ ends after this many worse values
_SLACK = 1.25  # with corruption, a higher ρ wins unless its error is this many times the least
_POOR = 0.5  # the relative error on held-out entries beyond which a cleaning is not to be trusted
_TOL, _MAX_ROUNDS = 0.05, 300  # as in `solve_robust`
_STRAY = 3  # a value is grossly wrong beyond this many times the usual residual
_EXACT = 1e-6  # a residual under this share of a point's length is rounding
_GAINS = GainCurve.of(Penalty())


class Cleaner(NamedTuple):
    """The spectrum of the cleaned fitted points, and the settings that clean more rows alike."""

    origin: Float[np.ndarray, "d"]
    unit: float
    axes: Float[np.ndarray, "d r"]
    squares: Float[np.ndarray, "r"]
    rho: float
    share: float  # the residual that counts as an error, as a share of 1/√ρ
    corruption: robust.Corruption
    cutoff: float = np.inf  # an entry that is corrected by more than this is filled in afresh

    @property
    def threshold(self) -> float:
        """The residual from which a value is corrected, in the points' units."""
        return self.share / self.rho**0.5 * self.unit if self.corruption else 0.0

    def run(self, scaled: Float[np.ndarray, "n d"], rho: float, **start: Any) -> robust.Cleaning:
        settings = _GAINS.__call__, self.share, _TOL, _MAX_ROUNDS, self.corruption
        with np.errstate(all="ignore"):
            result = robust.clean(scaled, rho, *settings, **start)
        if result.status == Status.NON_FINITE:
            raise ValueError(
                "Some values of X are too large to square; set them to NaN or drop them."
            )
        return result

    def scaled(self, points: Float[np.ndarray, "n d"]) -> Float[np.ndarray, "n d"]:
        return (points - self.origin) / self.unit

    def restored(self, cleaned: Data, points: np.ndarray) -> Float[np.ndarray, "n d"]:
        """In the points' units, with every entry that was not changed exactly as it was."""
        return np.where(cleaned == self.scaled(points), points, cleaned * self.unit + self.origin)


def fit_cleaner(
    points: Float[np.ndarray, "n d"],
    affine: bool,
    corruption: robust.Corruption,
    precise: bool = False,
) -> tuple[Cleaner, Float[np.ndarray, "n d"], str | None]:
    """The cleaner, the cleaned points, and any warning about them.

    `precise` points have too little noise for ρ to need choosing. Wrong entries
    are at first only clipped, and so still pull; a second pass treats the worst as missing.
    """
    checks.coverage(points)
    cleaner, cleaned, warning = _fit_once(points, affine, corruption, precise)
    if corruption != "entries":
        return cleaner, cleaned, warning
    usual_correction = float(np.nanmedian(np.abs(points - cleaned))) + cleaner.threshold
    usual_entry = cleaner.unit / points.size**0.5
    cutoff = _STRAY * max(usual_correction, usual_entry)
    holed = _without_gross_entries(points, cleaned, cutoff)
    if np.isnan(holed).sum() > np.isnan(points).sum() and not np.isnan(holed).all(axis=0).any():
        cleaner, cleaned, warning = _fit_once(holed, affine, corruption, precise)
    return cleaner._replace(cutoff=cutoff), cleaned, warning


def _without_gross_entries(points: np.ndarray, cleaned: np.ndarray, cutoff: float) -> np.ndarray:
    """The points with NaN for corrections beyond the cutoff. A row is never emptied altogether."""
    holed = np.where(np.abs(points - cleaned) > cutoff, np.nan, points)
    return np.where(np.isnan(holed).all(axis=1, keepdims=True), points, holed)


def _fit_once(
    points: Float[np.ndarray, "n d"], affine: bool, corruption: robust.Corruption, precise: bool
) -> tuple[Cleaner, Float[np.ndarray, "n d"], str | None]:
    n, d = points.shape
    origin = np.nanmedian(points, axis=0) if affine else np.zeros(d)
    sizes = np.abs(points - origin)
    # A median, because gross errors could make any other measure arbitrarily large.
    unit = float(np.median(sizes[sizes > 0]) * np.sqrt(n * d)) if np.any(sizes > 0) else 1.0
    share = float(robust.threshold_share(corruption, n, d))  # type: ignore[arg-type]
    cleaner = Cleaner(origin, unit, np.empty(0), np.empty(0), 0, share, corruption)
    scaled, warning = cleaner.scaled(points), None
    # With bad points the cleaning's own limit stops ρ before it can predict held-out entries.
    is_highest = precise or corruption == "points"
    rho, error = (_RHOS[-1], 0.0) if is_highest else _best_rho(cleaner, scaled)
    if corruption or np.isnan(points).any():
        result = cleaner.run(scaled, rho)  # anew, since a trial can be stuck at a held-out entry
        scaled, rho = np.asarray(result.points), result.rho
        warning = _warning(result, error, corruption)
    axes, squares, _, _ = spectrum_of(scaled.T)
    cleaner = cleaner._replace(axes=np.asarray(axes), squares=np.asarray(squares), rho=float(rho))
    return cleaner, cleaner.restored(scaled, points), warning


def _best_rho(cleaner: Cleaner, scaled: np.ndarray) -> tuple[float, float]:
    """The ρ that predicts held-out entries best, and its relative error there.

    ρ rises for as long as the error falls. Beyond that, the cleaning would fit the noise.
    """
    seen, hidden = np.flatnonzero(~np.isnan(scaled)), np.zeros(scaled.shape, bool)
    hidden.flat[np.random.default_rng(0).choice(seen, int(_HELD_OUT * len(seen)), False)] = True
    holed, truth = np.where(hidden, np.nan, scaled), scaled[hidden]

    def size(errors: Data) -> float:
        if not errors.any():
            return 0.0
        robustly = np.median(np.abs(errors[truth != 0])) if truth.any() else 0.0
        return float(robustly if cleaner.corruption else np.sqrt(np.mean(errors**2)))

    # Held-out entries can be wrong too, which blurs the comparison. A higher ρ corrects more.
    slack = _SLACK if cleaner.corruption else 1
    best: Any = None
    least, worse, trial = np.inf, 0, None
    for rho in _RHOS:
        trial = cleaner.run(holed, rho, resume=trial)
        error = size(trial.points[hidden] - truth)
        if error <= slack * least:
            best, least, worse = trial, min(error, least), 0
        worse += error > 1.02 * slack * least
        if worse == _PATIENCE or trial.rho < rho:
            break
    # If the cleaning's own limit came first, that limit also decides on all the entries.
    wanted = _RHOS[-1] if best is trial else best.rho
    return wanted, least / (size(truth) or 1)


def _warning(result: robust.Cleaning, error: float, corruption: robust.Corruption) -> str | None:
    cause = (
        "it may only have clipped large entries. The subspaces together must span well under half "
        "of min(n, d) dimensions; use more points or features, or corruption=None."
        if corruption
        else "the filled values are poor. Drop the emptiest rows or columns, or use more points."
    )
    if result.status == Status.MAX_ITER:
        return f"The cleaning did not settle in {_MAX_ROUNDS} rounds, so {cause}"
    if error > _POOR:
        return f"The cleaning misses held-out entries by {error:.0%} of their size, so {cause}"
    return None


def clean_rows(
    X: Any, cleaner: Cleaner | None, kind: DataKind, jobs: Jobs
) -> Float[np.ndarray, "n d"] | None:
    """Any rows, cleaned as the fitted ones were; None if those were not. An empty row stays NaN."""

    def fill_block(_: Any, part: slice) -> np.ndarray:
        return kind.fill_gaps(dense(take_finite(X, np.arange(X.shape[0])[part], nan=True)))

    if cleaner is None:
        return map_blocks(fill_block, X, jobs) if kind.has_gaps else None
    learned = Spectrum(cleaner.axes, cleaner.squares, 0, True)

    def once(rows: np.ndarray) -> np.ndarray:
        result = cleaner.run(cleaner.scaled(rows), cleaner.rho, learned=learned)
        return cleaner.restored(result.points, rows)

    def one_block(block: Any, part: slice) -> np.ndarray:
        block = dense(block)
        missing = np.isnan(block)
        if (refused := np.isinf(block) | (missing & (not kind.completes))).any():
            take_finite(
                X, part.start + refused.any(axis=1).argmax(keepdims=True), nan=kind.completes
            )
        needs_cleaning = (missing.any(axis=1) | bool(cleaner.corruption)) & ~missing.all(axis=1)
        cleaned = block.copy()
        if needs_cleaning.any():
            first = once(block[needs_cleaning])
            holed = _without_gross_entries(block[needs_cleaning], first, cleaner.cutoff)
            cleaned[needs_cleaning] = (
                once(holed) if np.isnan(holed).sum() > missing[needs_cleaning].sum() else first
            )
        return cleaned

    return map_blocks(one_block, X, jobs)


def clean_all(
    X: Any, landmarks: np.ndarray, plan: Plan, jobs: Jobs
) -> tuple[Cleaner | None, Float[np.ndarray, "n d"] | None, list[str]]:
    """A cleaner that is fitted to some of the landmarks, all of X cleaned, and any warnings."""
    if not plan.cleans:
        return None, None, []
    kind, rows = plan.kind, landmarks[sampled_rows(len(landmarks), plan.method)]
    points = dense(take_finite(X, rows, nan=plan.completes))
    has_value = ~np.isnan(points).all(axis=1)
    rows, points = rows[has_value], points[has_value]
    if len(rows) < max(plan.n_clusters or 0, 2):
        raise ValueError(f"Only {len(rows)} rows of X have a value, too few to cluster.")

    cleaned: Any
    if kind.fills_own_gaps:
        cleaner, cleaned, warning = None, clean_rows(X, None, kind, jobs), None
    else:
        # Completion cannot fill an empty column, but some kinds of data can.
        points = np.where(np.isnan(points).all(axis=0), kind.fill_gaps(points), points)
        cleaner, some, warning = fit_cleaner(points, plan.affine, plan.corruption, kind.has_gaps)
        is_all = len(rows) == X.shape[0]
        cleaned = np.empty(X.shape) if is_all else clean_rows(X, cleaner, kind, jobs)
        cleaned[rows] = some
    warnings = [warning] if warning and not kind.has_gaps else []
    if len(empty := np.flatnonzero(np.isnan(cleaned[:, 0]))):
        warnings.append(
            f"{len(empty):,} of the rows have no value, and are labelled -1. The first is row "
            f"{empty[0]} (counting from 0)."
        )
    return cleaner, cleaned, warnings


def share_of_evidence(
    X: Any, subspaces: Subspaces, labels: np.ndarray, kind: DataKind, jobs: Jobs
) -> Float[np.ndarray, "n"]:
    """How far each row's observed entries can test its subspace, from 0 to 1.

    A subspace of p dimensions fits any p entries, which gives 0. From 2p entries the share is 1.
    """
    if not kind.completes or kind.has_gaps:
        return np.ones(len(labels))
    observed = map_blocks(lambda block, _: np.sum(~np.isnan(dense(block)), axis=1), X, jobs)
    dimensions = np.bincount(subspaces.owners, minlength=len(subspaces.offsets))[labels]
    shares = np.clip((observed - dimensions) / np.maximum(dimensions, 1), 0, 1)
    return np.where(observed == X.shape[1], 1, shares)


def final_cleaned(
    X: Any,
    cleaned: np.ndarray | None,
    subspaces: Subspaces,
    labels: np.ndarray,
    residuals: np.ndarray,
    plan: Plan,
    jobs: Jobs,
) -> Float[np.ndarray, "n d"] | None:
    """The cleaned points for the user. In two cases the subspaces improve on those that were used.

    Gaps that were only filled crudely are filled from the subspaces. And the cleaning of whole
    points shrinks good ones too, so those are restored, and only the bad ones move.
    """
    restores = plan.corruption == "points"
    if not (restores or plan.kind.fills_own_gaps):
        return cleaned
    is_bad = np.zeros(len(labels), bool)
    if restores:
        is_bad = _are_bad_points(X, subspaces, labels, residuals, jobs)

    def one_block(block: Any, part: slice) -> np.ndarray:
        given = dense(block)
        on_subspace = projections(subspaces, given, labels[part], likeliest=not restores)
        return np.where(is_bad[part, None] | np.isnan(given), on_subspace, given)

    return map_blocks(one_block, X, jobs)


def _are_bad_points(
    X: Any, subspaces: Subspaces, labels: np.ndarray, residuals: np.ndarray, jobs: Jobs
) -> np.ndarray:
    """Noise may be the same for all points, or grow with their length. A bad point exceeds both."""

    def lengths(block: Any, part: slice) -> np.ndarray:
        centred = (dense(block) - subspaces.offsets[labels[part]]) / subspaces.unit
        return np.linalg.norm(np.nan_to_num(centred), axis=1) * subspaces.unit

    shares, real = divide(residuals, map_blocks(lengths, X, jobs)), labels >= 0
    is_far = residuals > _STRAY * np.median(residuals[real])
    return is_far & (shares > max(_STRAY * np.median(shares[real]), _EXACT))
