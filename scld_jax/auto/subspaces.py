"""The subspace that each cluster lies near.

Clusters differ in size, so these few small factorisations run in NumPy, unpadded.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax.arrays import Block
from scld_jax.auto.frame import unit_length

_ROUNDING = 1e-13  # of a Gram eigenvalue, relative to the largest
_CLEAR_GAP = 10  # between successive eigenvalues
_TRIMS = 3


class Subspaces(NamedTuple):
    """Cluster c is offsets[c] plus the span of the orthonormal rows axes[owners == c].

    Variances are in squared `unit`s, which keeps them in range whatever the data's scale.
    """

    axes: Float[np.ndarray, "total d"]
    owners: Int[np.ndarray, "total"]
    offsets: Float[np.ndarray, "k d"]
    variances: Float[np.ndarray, "total"]  # along each axis
    noise: Float[np.ndarray, "k"]  # along any other direction
    shares: Float[np.ndarray, "k"]  # of the points
    unit: float


def principal_axes(
    A: Float[np.ndarray, "m d"],
) -> tuple[Float[np.ndarray, "rank"], Float[np.ndarray, "rank d"]]:
    """The non-zero eigenvalues of AᵀA, largest first, and its eigenvectors as rows."""
    wide = len(A) < A.shape[1]
    values, vectors = np.linalg.eigh(A @ A.T if wide else A.T @ A)
    kept = np.flatnonzero(values > _ROUNDING * values.max(initial=0))[::-1]
    values, axes = values[kept], vectors.T[kept]
    return values, unit_length(axes @ A) if wide else axes


def fit_subspaces(
    X: Float[np.ndarray, "n d"], labels: Int[np.ndarray, "n"], *, affine: bool, rank: int
) -> Subspaces:
    """`rank` is the dimension of the space that all the points span together."""
    unit, sizes = float(max(X.max(), -X.min())) or 1.0, np.bincount(labels)
    fits = [_fit_one(X[labels == cluster] / unit, affine, rank) for cluster in range(len(sizes))]
    axes, offsets, variances, noise = zip(*fits, strict=True)
    return Subspaces(
        np.concatenate(axes),
        np.repeat(np.arange(len(sizes)), [len(basis) for basis in axes]),
        np.array(offsets) * unit,
        np.concatenate(variances),
        np.array(noise),
        sizes / len(X),
        unit,
    )


def _fit_one(
    members: Float[np.ndarray, "m d"], affine: bool, rank: int
) -> tuple[Float[np.ndarray, "p d"], Float[np.ndarray, "d"], Float[np.ndarray, "p"], float]:
    for _ in range(_TRIMS):
        m, d = members.shape
        offset = members.mean(axis=0) if affine else np.zeros(d)
        values, axes = principal_axes(members - offset)
        p = _dimension(values, m - affine, rank)
        # An outlier would otherwise get an axis to itself, and with it a residual of zero.
        leverage = ((members - offset) @ axes[:p].T) ** 2 @ (1 / values[:p])
        typical = leverage <= np.clip(3 * p / m, 0.6, 0.98)
        if typical.all() or p > 0.7 * m:  # with few points to an axis, all have high leverage
            break
        members = members[typical]
    noise = values[p:].sum() / (max(m - p - affine, 1) * max(d - p, 1))
    return axes[:p], offset, values[:p] / m, max(noise, _ROUNDING)


def _dimension(values: Float[np.ndarray, "m"], n_points: int, rank: int) -> int:
    """The last clear gap in the eigenvalues; failing that, the count that stand out of noise."""
    short, long = sorted((n_points, rank))
    # The drop to zero is a gap too, unless it is only where faint noise meets rounding.
    if len(values) < 2 or (len(values) < short and values[-1] > 1e3 * _ROUNDING * values[0]):
        return len(values)
    # The last eigenvalues of a nearly square sample fall steeply by chance.
    steady = values[: 3 * n_points // 4 + 1]
    gaps = np.flatnonzero(steady[:-1] > _CLEAR_GAP * steady[1:])
    if len(gaps):
        return int(gaps[-1]) + 1
    # Gavish and Donoho's threshold for noise of unknown size (IEEE Trans. Inf. Theory, 2014).
    factor = np.polyval([0.56, -0.95, 1.82, 1.43], max(short, 1) / long)
    return int(np.sum(values > factor**2 * np.median(values))) or len(steady)


def _project(
    subspaces: Subspaces, X: Float[Block, "n d"], labels: Int[Block, "n"]
) -> tuple[Float[Block, "n total"], Float[Block, "n"]]:
    """Coordinates on the cluster's axes, and the squared distance from it, both in `unit`s."""
    centred = (X - subspaces.offsets[labels]) / subspaces.unit
    coordinates = (centred @ subspaces.axes.T) * (labels[:, None] == subspaces.owners[None, :])
    rest = centred - coordinates @ subspaces.axes
    return coordinates, X.__array_namespace__().einsum("ij,ij->i", rest, rest)


def residuals(
    subspaces: Subspaces, X: Float[Block, "n d"], labels: Int[Block, "n"]
) -> Float[Block, "n"]:
    """Each point's distance from its cluster's subspace. Runs in NumPy or under `jit`."""
    return _project(subspaces, X, labels)[1] ** 0.5 * subspaces.unit


def log_likelihoods(
    subspaces: Subspaces, X: Float[np.ndarray, "n d"], labels: Int[np.ndarray, "n"]
) -> Float[np.ndarray, "n"]:
    """Of each point and its label, with a probabilistic PCA for each cluster."""
    _, owners, _, variances, noise, shares, unit = subspaces
    coordinates, squares = _project(subspaces, X, labels)
    volumes = X.shape[1] * (np.log(2 * np.pi * noise) + 2 * np.log(unit))
    volumes += np.bincount(owners, np.log(variances / noise[owners]), len(noise))
    distances = coordinates**2 @ (1 / variances) + squares / noise[labels]
    return np.log(shares[labels]) - (volumes[labels] + distances) / 2
