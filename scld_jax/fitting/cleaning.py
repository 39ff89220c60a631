"""Completing and correcting points before they are clustered, in any units."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from scld_jax.fitting.gaps import bridged
from scld_jax.fitting.jobs import Jobs
from scld_jax.fitting.rows import map_blocks, take_finite
from scld_jax.fitting.settings import Settings
from scld_jax.fitting.subspaces import Subspaces, projections
from scld_jax.selection.source import sampled_rows
from scld_jax.solver import robust
from scld_jax.solver.gains import GainCurve
from scld_jax.solver.penalty import Penalty
from scld_jax.solver.spectrum import Spectrum, spectrum_of
from scld_jax.support import checks
from scld_jax.support.arrays import Data, dense, divide
from scld_jax.support.loop import Status

# For points of total length 1: the last keeps directions down to a thousandth of that.
_RHOS = np.geomspace(1, 1e6, 21)
_HELD_OUT, _PATIENCE, _SLACK = 0.1, 6, 1.25
_POOR = 0.5  # the relative error on held-out entries beyond which a cleaning is not to be trusted
_TOL, _MAX_ROUNDS = 0.05, 300
_STRAY, _EXACT = 3, 1e-6  # times the median residual; and a share of a length that is rounding
_GAINS = GainCurve.of(Penalty())


class Cleaner(NamedTuple):
    """What the fitted points have taught, for cleaning more rows the same way."""

    origin: Float[np.ndarray, "d"]
    unit: float
    axes: Float[np.ndarray, "d r"]
    squares: Float[np.ndarray, "r"]
    rho: float
    share: float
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
    """The cleaner, the cleaned points, and any doubt about them.

    `precise` points, as tracks are, have too little noise for ρ to need choosing. Wrong entries
    are at first only clipped, and so still pull; a second pass treats the worst as missing.
    """
    checks.coverage(points)
    cleaner, cleaned, doubt = _fit_once(points, affine, corruption, precise)
    if corruption != "entries":
        return cleaner, cleaned, doubt
    usual_correction = float(np.nanmedian(np.abs(points - cleaned))) + cleaner.threshold
    usual_entry = cleaner.unit / points.size**0.5
    cutoff = _STRAY * max(usual_correction, usual_entry)
    holed = _without_gross_entries(points, cleaned, cutoff)
    if np.isnan(holed).sum() > np.isnan(points).sum() and not np.isnan(holed).all(axis=0).any():
        cleaner, cleaned, doubt = _fit_once(holed, affine, corruption, precise)
    return cleaner._replace(cutoff=cutoff), cleaned, doubt


def _without_gross_entries(points: np.ndarray, cleaned: np.ndarray, cutoff: float) -> np.ndarray:
    """A row that would have nothing left stays as it is."""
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
    scaled, doubt = cleaner.scaled(points), None
    # With bad points the cleaning's own limit stops ρ before it can predict held-out entries.
    untried = precise or corruption == "points"
    rho, error = (_RHOS[-1], 0.0) if untried else _best_rho(cleaner, scaled)
    if corruption or np.isnan(points).any():
        result = cleaner.run(scaled, rho)  # afresh: a trial can be stuck where it lacked entries
        scaled, rho = np.asarray(result.points), result.rho
        doubt = _doubt(result, error, corruption)
    axes, squares, _, _ = spectrum_of(scaled.T)
    cleaner = cleaner._replace(axes=np.asarray(axes), squares=np.asarray(squares), rho=float(rho))
    return cleaner, cleaner.restored(scaled, points), doubt


def _best_rho(cleaner: Cleaner, scaled: np.ndarray) -> tuple[float, float]:
    """Raise ρ while that predicts held-out entries better. Beyond, it would fit the noise.

    Returns that ρ and its relative error.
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


def _doubt(result: robust.Cleaning, error: float, corruption: robust.Corruption) -> str | None:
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


def clean_rows(cleaner: Cleaner, X: Any, complete: bool, jobs: Jobs) -> Float[np.ndarray, "n d"]:
    """Any rows, a block at a time. A row with no value at all stays so."""
    learned = Spectrum(cleaner.axes, cleaner.squares, 0, True)

    def once(rows: np.ndarray) -> np.ndarray:
        result = cleaner.run(cleaner.scaled(rows), cleaner.rho, learned=learned)
        return cleaner.restored(result.points, rows)

    def one_block(block: Any, part: slice) -> np.ndarray:
        block = dense(block)
        missing = np.isnan(block)
        if (refused := np.isinf(block) | (missing & (not complete))).any():
            take_finite(X, part.start + refused.any(axis=1).argmax(keepdims=True), nan=complete)
        due = (missing.any(axis=1) | bool(cleaner.corruption)) & ~missing.all(axis=1)
        cleaned = block.copy()
        if due.any():
            first = once(block[due])
            holed = _without_gross_entries(block[due], first, cleaner.cutoff)
            cleaned[due] = once(holed) if np.isnan(holed).sum() > missing[due].sum() else first
        return cleaned

    return map_blocks(one_block, X, jobs)


def clean_all(
    X: Any, landmarks: np.ndarray, settings: Settings, jobs: Jobs
) -> tuple[Cleaner | None, Float[np.ndarray, "n d"] | None, list[str]]:
    """The cleaner that some of the landmarks teach, all of X cleaned, and any doubts."""
    if not settings.cleans:
        return None, None, []
    rows = landmarks[sampled_rows(len(landmarks), settings.method)]
    points = dense(take_finite(X, rows, nan=settings.complete))
    present = ~np.isnan(points).all(axis=1)
    if present.sum() < max(settings.n_clusters or 0, 2):
        raise ValueError(f"Only {present.sum()} rows of X have a value, too few to cluster.")
    doubts: list[str]
    if settings.is_bridged:
        cleaner, cleaned, doubts = None, bridge_rows(X, jobs), []
    else:
        cleaner, cleaned, doubts = _cleaned_by(X, rows[present], points[present], settings, jobs)
    if len(empty := np.flatnonzero(np.isnan(cleaned[:, 0]))):
        doubts.append(
            f"{len(empty):,} of the rows have no value, and are labelled -1. The first is row "
            f"{empty[0]} (counting from 0)."
        )
    return cleaner, cleaned, doubts


def _cleaned_by(
    X: Any, rows: np.ndarray, points: np.ndarray, settings: Settings, jobs: Jobs
) -> tuple[Cleaner, Float[np.ndarray, "n d"], list[str]]:
    """What these `rows` of X, which are the `points`, teach."""
    if settings.tracks:  # a frame that sees no track at all is no mistake
        points = np.where(np.isnan(points).all(axis=0), bridged(points), points)
    cleaner, some, doubt = fit_cleaner(
        points, settings.affine, settings.corruption, settings.tracks
    )
    whole = len(rows) == X.shape[0]
    cleaned = np.empty(X.shape) if whole else clean_rows(cleaner, X, settings.complete, jobs)
    cleaned[rows] = some
    return cleaner, cleaned, [doubt] if doubt and not settings.tracks else []


def bridge_rows(X: Any, jobs: Jobs) -> Float[np.ndarray, "n d"]:
    def one_block(_: Any, part: slice) -> np.ndarray:
        return bridged(dense(take_finite(X, np.arange(X.shape[0])[part], nan=True)))

    return map_blocks(one_block, X, jobs)


def share_of_evidence(
    X: Any, subspaces: Subspaces, labels: np.ndarray, jobs: Jobs
) -> Float[np.ndarray, "n"]:
    """How far each row's observed entries can test its subspace, from 0 to 1.

    A subspace of p dimensions fits any p entries, which gives 0. From 2p entries the share is 1.
    """
    observed = map_blocks(lambda block, _: np.sum(~np.isnan(dense(block)), axis=1), X, jobs)
    dimensions = np.bincount(subspaces.owners, minlength=len(subspaces.offsets))[labels]
    shares = np.clip((observed - dimensions) / np.maximum(dimensions, 1), 0, 1)
    return np.where(observed == X.shape[1], 1, shares)


def with_gaps_filled(
    X: Any, subspaces: Subspaces, labels: np.ndarray, jobs: Jobs
) -> Float[np.ndarray, "n d"]:
    def one_block(block: Any, part: slice) -> np.ndarray:
        given = dense(block)
        filled = projections(subspaces, given, labels[part], likeliest=True)
        return np.where(np.isnan(given), filled, given)

    return map_blocks(one_block, X, jobs)


def with_good_points_restored(
    X: Any, subspaces: Subspaces, labels: np.ndarray, residuals: np.ndarray, jobs: Jobs
) -> Float[np.ndarray, "n d"]:
    """X as it is, but with gaps filled and bad points moved onto their subspaces.

    Cleaning whole points shrinks the good ones too, which does not change their directions much,
    and so not their labels. Once the subspaces are known, the bad points can be told from them.
    """

    def lengths(block: Any, part: slice) -> np.ndarray:
        centred = (dense(block) - subspaces.offsets[labels[part]]) / subspaces.unit
        return np.linalg.norm(np.nan_to_num(centred), axis=1) * subspaces.unit

    # Noise may be the same for all points, or grow with their length; a bad one exceeds both.
    shares, real = divide(residuals, map_blocks(lengths, X, jobs)), labels >= 0
    bad = residuals > _STRAY * np.median(residuals[real])
    bad &= shares > max(_STRAY * np.median(shares[real]), _EXACT)

    def one_block(block: Any, part: slice) -> np.ndarray:
        given = dense(block)
        replaced = bad[part, None] | np.isnan(given)
        return np.where(replaced, projections(subspaces, given, labels[part]), given)

    return map_blocks(one_block, X, jobs)
