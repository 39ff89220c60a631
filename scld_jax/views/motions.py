"""Rigid motions as affine subspaces, fitted to tracks with gaps by a probabilistic PCA."""

import numpy as np
from jaxtyping import Bool, Float, Int

from scld_jax.subspaces import ROUNDING, Subspaces
from scld_jax.support.arrays import squared_lengths
from scld_jax.support.jobs import Jobs

_STRAY = 9  # a track with this many times the median squared residual has half the weight
_ROUNDS = 40
_INERTIA = 1e-3  # keeps a frame that sees few tracks near its last estimate
_RANK = 6  # of one motion; an affine camera needs 3, and perspective a few more
_CORE, _TRIMS = (
    0.75,
    3,
)  # the share of the tracks that sets the dimension, and the rounds to find it
_CLEAR = 3  # an axis needs this many times the largest variance that noise alone would give it


def visible_in(X: Float[np.ndarray, "n coordinates"]) -> Bool[np.ndarray, "n frames"]:
    return ~np.isnan(X.reshape(len(X), -1, 2)).any(axis=2)


def interpolated(X: Float[np.ndarray, "n coordinates"]) -> Float[np.ndarray, "n coordinates"]:
    """The tracks with each gap a straight line and each end held still. Unseen ones stay NaN."""
    filled, time = X.reshape(len(X), -1, 2).copy(), np.arange(X.shape[1] // 2)
    for track, seen in zip(filled, visible_in(X), strict=True):
        for line in track.T if not seen.all() else ():
            line[:] = np.interp(time, time[seen], line[seen]) if seen.any() else np.nan
    return filled.reshape(X.shape)


def fit_ppca(X: Float[np.ndarray, "n d"], rank: int) -> tuple[Float[np.ndarray, "d r+1"], float]:
    """The axes, scaled by their spread and followed by the mean; and the noise's variance.

    It is Tipping and Bishop's EM algorithm (1999), with less weight for tracks that fit badly.
    """
    seen, start, (n, d) = np.repeat(visible_in(X), 2, axis=1), _carried_along(X), X.shape
    origin, r = start.mean(axis=0), int(np.clip(min(n // 3, d // 2), 1, rank))
    Y = start - origin
    _, sizes, axes = np.linalg.svd(Y, full_matrices=False)
    basis = np.column_stack([axes[:r].T * sizes[:r] / n**0.5, np.zeros(d)])
    noise = max(np.sum(sizes[r:] ** 2) / seen.sum(), ROUNDING)
    for _ in range(_ROUNDS):
        scores, inverse = _posterior(Y, seen, basis, noise)
        squares = np.sum(seen * (Y - scores @ basis.T) ** 2, axis=1) / seen.sum(axis=1)
        weights = seen / (1 + squares / (_STRAY * np.median(squares) + ROUNDING))[:, None]
        moments = scores[:, :, None] * scores[:, None]
        moments[:, :r, :r] += noise * inverse
        normal = _summed(weights.T, moments) + _INERTIA * np.eye(r + 1)
        sums = (weights * Y).T @ scores + _INERTIA * basis
        basis = np.linalg.solve(normal, sums[:, :, None])[:, :, 0]
        spare = max(weights.sum() - r * (weights.max(axis=1).sum() + d), weights.sum() / 4)
        noise = max(weights.sum(axis=1) @ squares / spare, ROUNDING)
        # Moving the scores' mean and spread into the basis makes it converge far sooner.
        usual = moments.mean(axis=0)
        spread = np.linalg.cholesky(usual[:r, :r] - np.outer(usual[r, :r], usual[r, :r]))
        basis = np.column_stack([basis[:, :r] @ spread, basis @ usual[r]])
    basis[:, r] += origin
    return basis, noise


def reconstructed(X: Float[np.ndarray, "n d"], basis: np.ndarray, noise: float) -> np.ndarray:
    """The tracks as such a model predicts them from their seen entries."""
    seen = np.repeat(visible_in(X), 2, axis=1)
    return _posterior(np.nan_to_num(X), seen, basis, noise)[0] @ basis.T


def _posterior(
    Y: np.ndarray, seen: np.ndarray, basis: np.ndarray, noise: float
) -> tuple[Float[np.ndarray, "n r+1"], Float[np.ndarray, "n r r"]]:
    """Each track's scores on the axes, followed by a 1; and their covariance over the noise."""
    B, mean = basis[:, :-1], basis[:, -1]
    inverse = np.linalg.inv(_summed(seen, B[:, :, None] * B[:, None]) + noise * np.eye(len(B.T)))
    scores = np.einsum("nij,nj->ni", inverse, (seen * (Y - mean)) @ B)
    return np.column_stack([scores, np.ones(len(Y))]), inverse


def _summed(
    weights: np.ndarray, matrices: Float[np.ndarray, "m r r"]
) -> Float[np.ndarray, "n r r"]:
    return (weights @ matrices.reshape(len(matrices), -1)).reshape(-1, *matrices.shape[1:])


def _carried_along(X: Float[np.ndarray, "n coordinates"]) -> Float[np.ndarray, "n coordinates"]:
    """A first guess at the gaps, in which an unseen point moves as the seen ones do on average."""
    steps = np.diff(X.reshape(len(X), -1, 2), axis=1)
    common = np.nansum(steps, axis=0) / np.maximum(np.sum(~np.isnan(steps), axis=0), 1)
    path = np.vstack([np.zeros(2), common.cumsum(axis=0)]).ravel()
    return interpolated(X - path) + path


def fit_motions(
    X: Float[np.ndarray, "n coordinates"], labels: Int[np.ndarray, "n"], jobs: Jobs
) -> Subspaces:
    unit, sizes = float(np.nanmax(np.abs(X))) or 1.0, np.bincount(labels)
    found = jobs(lambda cluster: _fit_motion(X[labels == cluster] / unit), range(len(sizes)))
    return Subspaces.of(found, sizes, unit)


def _fit_motion(X: Float[np.ndarray, "n coordinates"]) -> tuple:
    """The axes, the offset, the variance along each axis, and that of the noise."""
    seen, (n, d) = np.repeat(visible_in(X), 2, axis=1), X.shape
    basis, noise = fit_ppca(X, _RANK)
    fitted = interpolated(np.where(seen.any(axis=0), reconstructed(X, basis, noise), np.nan))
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
    typical = squares <= _STRAY * (np.median(squares) + noise)
    found, offset, variances = _principal(fitted[typical], edge)
    return found[: len(axes)], offset, variances[: len(axes)], noise


def _principal(X: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The axes with more than the `least` variance, the mean, and those variances."""
    _, sizes, axes = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    variances = sizes**2 / len(X)
    return axes[variances > least], X.mean(axis=0), variances[variances > least]


def _squared_residuals(X: np.ndarray, axes: np.ndarray, offset: np.ndarray) -> np.ndarray:
    return squared_lengths((X - offset) - (X - offset) @ axes.T @ axes)
