"""Filling the gaps in tracks: crudely, or from a probabilistic PCA of the entries that are seen."""

import numpy as np
from jaxtyping import Bool, Float

from scld_jax.fitting.dimension import ROUNDING

STRAY = 9  # times the usual squared residual; a track with that much has half the say
_ROUNDS = 40
_INERTIA = 1e-3  # keeps a frame that sees few tracks near its last estimate


def visible_in(X: Float[np.ndarray, "n coordinates"]) -> Bool[np.ndarray, "n frames"]:
    return ~np.isnan(X.reshape(len(X), -1, 2)).any(axis=2)


def bridged(X: Float[np.ndarray, "n coordinates"]) -> Float[np.ndarray, "n coordinates"]:
    """Each gap as a straight line, and each end held still. A track that is never seen stays so."""
    filled, time = X.reshape(len(X), -1, 2).copy(), np.arange(X.shape[1] // 2)
    for track, seen in zip(filled, visible_in(X), strict=True):
        for line in track.T if not seen.all() else ():
            line[:] = np.interp(time, time[seen], line[seen]) if seen.any() else np.nan
    return filled.reshape(X.shape)


def fitted_pca(X: Float[np.ndarray, "n d"], rank: int) -> tuple[Float[np.ndarray, "d r+1"], float]:
    """The axes, scaled by their spread and followed by the mean; and the noise's variance.

    It is Tipping and Bishop's EM algorithm (1999), with less say for tracks that fit badly.
    """
    seen, start, (n, d) = np.repeat(visible_in(X), 2, axis=1), _carried_along(X), X.shape
    origin, r = start.mean(axis=0), int(np.clip(min(n // 3, d // 2), 1, rank))
    Y = start - origin
    _, sizes, axes = np.linalg.svd(Y, full_matrices=False)
    basis = np.column_stack([axes[:r].T * sizes[:r] / n**0.5, np.zeros(d)])
    noise = max(np.sum(sizes[r:] ** 2) / seen.sum(), ROUNDING)
    for _ in range(_ROUNDS):
        places, inverse = _posterior(Y, seen, basis, noise)
        squares = np.sum(seen * (Y - places @ basis.T) ** 2, axis=1) / seen.sum(axis=1)
        says = seen / (1 + squares / (STRAY * np.median(squares) + ROUNDING))[:, None]
        moments = places[:, :, None] * places[:, None]
        moments[:, :r, :r] += noise * inverse
        normal = _summed(says.T, moments) + _INERTIA * np.eye(r + 1)
        sums = (says * Y).T @ places + _INERTIA * basis
        basis = np.linalg.solve(normal, sums[:, :, None])[:, :, 0]
        spare = max(says.sum() - r * (says.max(axis=1).sum() + d), says.sum() / 4)
        noise = max(says.sum(axis=1) @ squares / spare, ROUNDING)
        # Moving the places' mean and spread into the basis makes it converge far sooner.
        usual = moments.mean(axis=0)
        spread = np.linalg.cholesky(usual[:r, :r] - np.outer(usual[r, :r], usual[r, :r]))
        basis = np.column_stack([basis[:, :r] @ spread, basis @ usual[r]])
    basis[:, r] += origin
    return basis, noise


def explained(X: Float[np.ndarray, "n d"], basis: np.ndarray, noise: float) -> np.ndarray:
    """The tracks as such a model has them."""
    seen = np.repeat(visible_in(X), 2, axis=1)
    return _posterior(np.nan_to_num(X), seen, basis, noise)[0] @ basis.T


def _posterior(
    Y: np.ndarray, seen: np.ndarray, basis: np.ndarray, noise: float
) -> tuple[Float[np.ndarray, "n r+1"], Float[np.ndarray, "n r r"]]:
    """Each track's coefficients, which end in 1, and their covariance over the noise."""
    B, mean = basis[:, :-1], basis[:, -1]
    inverse = np.linalg.inv(_summed(seen, B[:, :, None] * B[:, None]) + noise * np.eye(len(B.T)))
    places = np.einsum("nij,nj->ni", inverse, (seen * (Y - mean)) @ B)
    return np.column_stack([places, np.ones(len(Y))]), inverse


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
