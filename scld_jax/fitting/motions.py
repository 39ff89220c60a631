"""The affine subspace of each motion, from tracks with gaps."""

import numpy as np
from jaxtyping import Float, Int

from scld_jax.fitting.dimension import ROUNDING
from scld_jax.fitting.gaps import STRAY, bridged, explained, fitted_pca, visible_in
from scld_jax.fitting.jobs import Jobs
from scld_jax.fitting.subspaces import Subspaces
from scld_jax.support.arrays import squared_lengths

_RANK = 6  # an affine camera needs 3, and perspective a few more
_CORE, _TRIMS = 0.75, 3
_CLEAR = 3  # times the largest variance that noise alone would give an axis


def fit_motions(
    X: Float[np.ndarray, "n coordinates"], labels: Int[np.ndarray, "n"], jobs: Jobs
) -> Subspaces:
    unit, sizes = float(np.nanmax(np.abs(X))) or 1.0, np.bincount(labels)
    found = jobs(lambda cluster: _fit_one(X[labels == cluster] / unit), range(len(sizes)))
    return Subspaces.of(found, sizes, unit)


def _fit_one(X: Float[np.ndarray, "n coordinates"]) -> tuple:
    """The axes, the offset, the variance along each axis, and that of the noise."""
    seen, (n, d) = np.repeat(visible_in(X), 2, axis=1), X.shape
    basis, noise = fitted_pca(X, _RANK)
    fitted = bridged(np.where(seen.any(axis=0), explained(X, basis, noise), np.nan))  # empty frames
    edge = max(_CLEAR * noise * (1 + (d / n) ** 0.5) ** 2 / seen.mean(), ROUNDING)

    # A few tracks that drift would get axes of their own, so the dimension is that of the core.
    core = np.ones(n, bool)
    for _ in range(_TRIMS):
        axes, offset, variances = _principal(fitted[core], edge)
        distances = ((fitted - offset) @ axes.T) ** 2 @ (1 / variances)
        distances += _squared_residuals(fitted, axes, offset) / edge
        core = distances <= np.quantile(distances, _CORE if n > 4 * len(axes) else 1)
    axes, offset, _ = _principal(fitted[core], edge)
    squares = _squared_residuals(fitted, axes, offset)
    typical = squares <= STRAY * (np.median(squares) + noise)
    found, offset, variances = _principal(fitted[typical], edge)
    return found[: len(axes)], offset, variances[: len(axes)], noise


def _principal(X: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The axes with more than the `least` variance, the mean, and those variances."""
    _, sizes, axes = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    variances = sizes**2 / len(X)
    return axes[variances > least], X.mean(axis=0), variances[variances > least]


def _squared_residuals(X: np.ndarray, axes: np.ndarray, offset: np.ndarray) -> np.ndarray:
    return squared_lengths((X - offset) - (X - offset) @ axes.T @ axes)
