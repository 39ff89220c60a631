"""The affine subspace of each motion, from tracks with gaps."""

import numpy as np
from jaxtyping import Float, Int

from scld_jax.fitting.dimension import ROUNDING
from scld_jax.fitting.jobs import Jobs
from scld_jax.fitting.subspaces import Subspaces
from scld_jax.fitting.tracks import bridged, visible_in
from scld_jax.support.arrays import squared_lengths

_RANK = 6  # an affine camera needs 3, and perspective a few more
_ROUNDS = 40
_STRAY = 9  # times the usual squared residual; a track with that much has half the say
_CORE, _TRIMS = 0.75, 3
_CLEAR = 3  # times the largest variance that noise alone would give an axis
_INERTIA = 1e-3  # keeps a frame that sees few tracks near its last estimate


def fit_motions(
    X: Float[np.ndarray, "n coordinates"], labels: Int[np.ndarray, "n"], jobs: Jobs
) -> Subspaces:
    unit, sizes = float(np.nanmax(np.abs(X))) or 1.0, np.bincount(labels)
    found = jobs(lambda cluster: _fit_one(X[labels == cluster] / unit), range(len(sizes)))
    return Subspaces.of(found, sizes, unit)


def _fit_one(X: Float[np.ndarray, "n coordinates"]) -> tuple:
    """The axes, the offset, the variance along each axis, and that of the noise."""
    seen, start = np.repeat(visible_in(X), 2, axis=1), _carried_along(X)
    origin, (n, d) = start.mean(axis=0), X.shape
    fitted, noise = _probabilistic_pca(start - origin, seen)
    fitted = bridged(np.where(seen.any(axis=0), origin + fitted, np.nan))  # an empty frame too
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


def _probabilistic_pca(Y: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, float]:
    """Y as the model has it, and the noise. Its unseen entries only give the start.

    It is Tipping and Bishop's EM algorithm (1999), with less say for tracks that fit badly.
    """
    (n, d), (_, sizes, axes) = Y.shape, np.linalg.svd(Y, full_matrices=False)
    r = int(np.clip(min(n // 3, d // 2), 1, _RANK))
    basis = np.column_stack([axes[:r].T * sizes[:r] / n**0.5, np.zeros(d)])  # the mean is last
    noise = max(np.sum(sizes[r:] ** 2) / seen.sum(), ROUNDING)
    for _ in range(_ROUNDS):
        B, mean = basis[:, :r], basis[:, r]
        inverse = np.linalg.inv(_summed(seen, B[:, :, None] * B[:, None]) + noise * np.eye(r))
        places = np.einsum("nij,nj->ni", inverse, (seen * (Y - mean)) @ B)
        places = np.column_stack([places, np.ones(n)])
        squares = np.sum(seen * (Y - places @ basis.T) ** 2, axis=1) / seen.sum(axis=1)
        says = seen / (1 + squares / (_STRAY * np.median(squares) + ROUNDING))[:, None]
        moments = places[:, :, None] * places[:, None]
        moments[:, :r, :r] += noise * inverse
        normal = _summed(says.T, moments) + _INERTIA * np.eye(r + 1)
        sums = (says * Y).T @ places + _INERTIA * basis
        basis = np.linalg.solve(normal, sums[:, :, None])[:, :, 0]
        spare = max(says.sum() - r * (says.max(axis=1).sum() + d), says.sum() / 4)
        noise = max(says.sum(axis=1) @ squares / spare, ROUNDING)
        fitted = places @ basis.T
        # Moving the places' mean and spread into the basis makes it converge far sooner.
        usual = moments.mean(axis=0)
        spread = np.linalg.cholesky(usual[:r, :r] - np.outer(usual[r, :r], usual[r, :r]))
        basis = np.column_stack([basis[:, :r] @ spread, basis @ usual[r]])
    return fitted, noise


def _summed(
    weights: np.ndarray, matrices: Float[np.ndarray, "m r r"]
) -> Float[np.ndarray, "n r r"]:
    return (weights @ matrices.reshape(len(matrices), -1)).reshape(-1, *matrices.shape[1:])


def _carried_along(X: Float[np.ndarray, "n coordinates"]) -> Float[np.ndarray, "n coordinates"]:
    """An unseen point moves as the seen ones do on average."""
    steps = np.diff(X.reshape(len(X), -1, 2), axis=1)
    common = np.nansum(steps, axis=0) / np.maximum(np.sum(~np.isnan(steps), axis=0), 1)
    path = np.vstack([np.zeros(2), common.cumsum(axis=0)]).ravel()
    return bridged(X - path) + path
