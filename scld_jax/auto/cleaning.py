"""Completing and correcting points before they are clustered, in any units."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from scld_jax import checks, robust
from scld_jax.auto.frame import Factored
from scld_jax.auto.rows import map_blocks, take_finite
from scld_jax.auto.search import Progress
from scld_jax.compiling import program
from scld_jax.padding import bucket, pad
from scld_jax.solution import Status
from scld_jax.spectrum import Spectrum

_RHO = 1e6  # for points of total length 1: directions down to a thousandth of that are kept
_TOL, _MAX_ROUNDS = 0.05, 300
_clean = program("corruption")(robust.clean)


class Cleaner(NamedTuple):
    """What the fitted points have taught, for cleaning more rows the same way."""

    origin: Float[np.ndarray, "d"]
    unit: float
    axes: Float[np.ndarray, "d r"]
    squares: Float[np.ndarray, "r"]
    rho: float
    share: float
    corruption: robust.Corruption


def fit_cleaner(
    points: Float[np.ndarray, "n d"], affine: bool, corruption: robust.Corruption
) -> tuple[Cleaner, Float[np.ndarray, "n d"]]:
    """The cleaner, and the cleaned points."""
    checks.coverage(points)
    n, d = points.shape
    origin = np.nanmedian(points, axis=0) if affine else np.zeros(d)
    sizes = np.abs(points - origin)
    # A median, because gross errors could make any other measure arbitrarily large.
    unit = float(np.median(sizes[sizes > 0]) * np.sqrt(n * d)) if np.any(sizes > 0) else 1.0
    share = float(robust.threshold_share(corruption, n, d))  # type: ignore[arg-type]
    blank = Cleaner(origin, unit, np.empty(0), np.empty(0), _RHO, share, corruption)
    cleaned, rho = points, _RHO
    if corruption or np.isnan(points).any():
        cleaned, rho = _run(blank, points, None)
    spectrum, r = Factored.of(((cleaned - origin) / unit).T).spectrum, min(n, d)
    axes, squares = np.asarray(spectrum.vectors)[:d, :r], np.asarray(spectrum.values)[:r]
    return blank._replace(axes=axes, squares=squares, rho=rho), cleaned


def clean_rows(
    cleaner: Cleaner, X: Any, complete: bool, progress: Progress
) -> Float[np.ndarray, "n d"]:
    """Any rows, a block at a time."""
    d, r = (bucket(side, 64) for side in cleaner.axes.shape)
    axes, squares = pad(cleaner.axes, (d, r))[0], pad(cleaner.squares[None], (1, r))[0][0]
    learned = Spectrum(axes, squares, 0, True)  # type: ignore[arg-type]

    def one_block(_: Any, block: np.ndarray) -> np.ndarray:
        missing = np.isnan(block)
        refused = np.isinf(block).any(axis=1) | (missing.all if complete else missing.any)(axis=1)
        cleaned, due = block.copy(), (missing.any(axis=1) | bool(cleaner.corruption)) & ~refused
        if due.any():
            cleaned[due] = _run(cleaner, block[due], learned)[0]
        return cleaned

    cleaned = map_blocks(one_block, None, X, progress)
    if len(refused := np.flatnonzero(~np.isfinite(cleaned.sum(axis=1)))):
        take_finite(X, refused[:1], nan=complete)
    return cleaned


def _run(
    cleaner: Cleaner, points: Float[np.ndarray, "n d"], learned: Spectrum | None
) -> tuple[Float[np.ndarray, "n d"], float]:
    (n, d), scaled = points.shape, (points - cleaner.origin) / cleaner.unit
    padded, _ = pad(scaled, (bucket(n, 64), bucket(d, 64)))
    settings = cleaner.rho, cleaner.share, _TOL, _MAX_ROUNDS, cleaner.corruption
    result = _clean(padded, *settings, learned)
    if result.status == Status.NON_FINITE:
        raise ValueError("Some values of X are too large to square; set them to NaN or drop them.")
    cleaned = np.asarray(result.points)[:n, :d]
    restored = np.where(cleaned == scaled, points, cleaned * cleaner.unit + cleaner.origin)
    return restored, float(result.rho)
