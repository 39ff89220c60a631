"""The subspace that each cluster lies near. It describes a cluster, and decides no label."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.linalg import block_diag
from scipy.sparse import issparse

from scld_jax.solver.spectrum import spectrum_of
from scld_jax.support.arrays import Data, made_unit, spread_order, squared_lengths, unit_rows
from scld_jax.support.backend import first_copies
from scld_jax.support.jobs import Jobs

ROUNDING = 1e-13  # of a Gram eigenvalue, relative to the largest
_CLEAR_GAP, _FAINT_GAP = 10, 3  # between successive eigenvalues
_FLOOR = 4  # eigenvalues that it takes to show a floor of noise, where others are exactly zero
_TRIMS = 3  # rounds of leaving out the points that get an axis to themselves
_MOST_MEMBERS = 384  # of a cluster that also has more features; the cost is cubic in the lesser
_MOST_SPARSE_AXES = 16  # axes are dense, so many would outweigh the sparse points themselves
_GROSS = 6  # an entry is grossly wrong if its correction is this many times the usual one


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

    @classmethod
    def of(cls, clusters: list[tuple], sizes: np.ndarray, unit: float) -> "Subspaces":
        """From each cluster's axes, offset, variances and noise, all in `unit`s."""
        axes, offsets, variances, noise = zip(*clusters, strict=True)
        return cls(
            np.concatenate(axes),
            np.repeat(np.arange(len(sizes)), [len(basis) for basis in axes]),
            np.array(offsets) * unit,
            np.concatenate(variances),
            np.array(noise),
            sizes / sizes.sum(),
            unit,
        )


def fit_subspaces(
    X: Any,
    labels: Int[np.ndarray, "n"],
    *,
    affine: bool,
    rank: int,
    cleaned: Float[np.ndarray, "n d"] | None = None,
    threshold: float = 0.0,
    jobs: Jobs = Jobs(),  # noqa: B008
) -> Subspaces:
    """Each cluster's principal axes, as many as stand out of its noise.

    `rank` is the dimension that all the points span together; 0 asks for no axes. `cleaned` stands
    in only where X is missing or grossly wrong. Elsewhere it has lost its noise, against which a
    dimension is measured. `threshold` is the residual that the cleaning forgave.
    """
    filled, points = None, X
    if cleaned is not None:
        corrections = np.abs(X - cleaned)
        filled = ~(corrections <= _GROSS * (np.nanmedian(corrections) + threshold))
        points = np.where(filled, cleaned, X)
    unit, sizes = float(max(points.max(), -points.min())) or 1.0, np.bincount(labels)

    def one(cluster: int) -> tuple:
        rows = np.flatnonzero(labels == cluster)
        if X.shape[1] > _MOST_MEMBERS:
            rows = rows[np.sort(spread_order(len(rows))[:_MOST_MEMBERS])]
        own_points = points[rows] / unit
        # Copies and zero points would pass for an exact subspace, with noise for its axes.
        is_used = first_copies(own_points) == np.arange(len(rows))
        is_used &= affine | (squared_lengths(own_points) > 0)
        holes = None if filled is None else filled[rows][is_used]
        axes, offset, variances = _fit_one(own_points[is_used], holes, affine, rank)
        observed = own_points if cleaned is None else X[rows] / unit
        squares, _, counts = _project(observed, offset, axes)
        spare = np.maximum(counts - len(axes), 1).mean() * max(len(rows) - len(axes) - affine, 1)
        return axes, offset, variances, max(squares.sum() / spare, ROUNDING)

    return Subspaces.of(jobs(one, range(len(sizes))), sizes, unit)


def direct_sum(parts: list[Subspaces]) -> Subspaces:
    """One subspace for each cluster, from its linear subspaces in separate groups of columns."""
    unit, owners = max(part.unit for part in parts), np.concatenate([p.owners for p in parts])
    order, widths = np.argsort(owners, stable=True), [part.axes.shape[1] for part in parts]
    variances = np.concatenate([part.variances * (part.unit / unit) ** 2 for part in parts])
    noise = np.average([part.noise * (part.unit / unit) ** 2 for part in parts], 0, widths)
    axes, offsets = block_diag(*(p.axes for p in parts)), np.hstack([p.offsets for p in parts])
    return Subspaces(
        axes[order], owners[order], offsets, variances[order], noise, parts[0].shares, unit
    )


def _fit_one(
    own_points: Any, holes: Bool[np.ndarray, "m d"] | None, affine: bool, rank: int
) -> tuple[Float[np.ndarray, "p d"], Float[np.ndarray, "d"], Float[np.ndarray, "p"]]:
    """One cluster's axes, offset and variances. `holes` marks the entries that were filled in."""
    if not own_points.shape[0] or not (rank or affine):
        return np.zeros((0, own_points.shape[1])), np.zeros(own_points.shape[1]), np.zeros(0)
    most = _MOST_SPARSE_AXES if issparse(own_points) else own_points.shape[1]
    for trim in range(_TRIMS):
        m, d = own_points.shape
        offset = own_points.mean(axis=0) if affine else np.zeros(d)
        centred = own_points - offset if affine else own_points
        vectors, values, _, _ = spectrum_of(centred)
        p = _dimension(np.asarray(values[values > ROUNDING * values[0]]), m - affine, rank, d, most)
        if holes is not None:  # an axis that lies mostly in filled entries is only their error
            axes = unit_rows(vectors[:, :p].T @ centred)
            in_holes = np.sum((vectors[:, :p].T ** 2 @ holes) * axes**2, axis=1)
            p = int(np.cumprod(in_holes < 0.3 + holes.mean()).sum()) or min(p, 1)
        # An outlier would otherwise get an axis to itself, and with it a residual of zero.
        typical = squared_lengths(vectors[:, :p]) <= np.clip(3 * p / m, 0.6, 0.98)
        # With few points to an axis, all have high leverage.
        if typical.all() or p > 0.7 * m or trim == _TRIMS - 1:
            break
        own_points, holes = own_points[typical], None if holes is None else holes[typical]
    return made_unit(np.ascontiguousarray(vectors[:, :p].T @ centred)), offset, values[:p] / m


def _dimension(
    values: Float[np.ndarray, "m"], n_points: int, rank: int, n_features: int, most: int
) -> int:
    """The number of eigenvalues above the last clear gap, or that stand out of the noise.

    `values` are the non-zero ones, and `rank` is the dimension that all clusters span together.
    Without a clear gap, the answer is at `most`.
    """
    short, long = sorted((n_points, rank))
    # The drop to zero is a gap too, unless it is only where faint noise meets rounding.
    exact = 0 < len(values) < min(n_points, n_features) and values[-1] > 1e3 * ROUNDING * values[0]
    if len(values) < 2 or (exact and len(values) <= short / 2):
        return len(values)
    # The last eigenvalues of a nearly square sample fall steeply by chance.
    steady = values if long > 3 * short and not exact else values[: 3 * short // 4 + 1]
    if n_points < rank:  # then each near copy of a point gives a tiny last one
        steady = steady[: n_points - n_points // 10]
    gaps = np.flatnonzero(steady[:-1] > _CLEAR_GAP * steady[1:]) + 1
    # Gavish and Donoho's threshold for noise of unknown size (IEEE Trans. Inf. Theory, 2014).
    factor = np.polyval([0.56, -0.95, 1.82, 1.43], max(short, 1) / long)
    found, loud = int(gaps.max(initial=0)), int(np.sum(values > factor**2 * np.median(values)))
    # One strong direction, such as the mean of non-negative data, can hide weaker ones.
    if not found or (loud > found and values[loud - 1] > _FAINT_GAP * values[loud]):
        found = max(found, min(loud, most))
    # Zeros can also come from a few constant features, such as values clipped at 0.
    if exact and (not found or len(values) - found < _FLOOR):
        return min(len(values), most)
    return found or min(len(values), 3 * n_points // 4 + 1, most)


def _project(
    X: Any, offset: np.ndarray, axes: Float[np.ndarray, "p d"], ridge: Any = 0.0
) -> tuple[Float[np.ndarray, "m"], Any, Any]:
    """Least squares on each row's observed entries, with a `ridge` on each axis.

    Returns the squared residuals, the coefficients with the matrices that gave them, and the
    number of entries observed.
    """
    if issparse(X):
        along, plain = X @ axes.T, np.eye(len(axes)) * (1 + ridge)
        coefficients = along / (1 + ridge)
        squares = squared_lengths(X) - np.sum(coefficients * (2 * along - coefficients), axis=1)
        return np.maximum(squares, 0), (coefficients, plain), np.array(X.shape[1])
    centred = X - offset
    if not np.isnan(centred.sum()):
        coefficients = centred @ axes.T / (1 + ridge)
        squares = squared_lengths(centred - coefficients @ axes)
        return squares, (coefficients, np.eye(len(axes)) * (1 + ridge)), np.array(X.shape[1])
    seen = ~np.isnan(X)
    centred = np.where(seen, centred, 0)
    normal = np.stack([(axes * row) @ axes.T for row in seen])
    normal += np.eye(len(axes)) * (ridge + ROUNDING)
    coefficients = np.linalg.solve(normal, (centred @ axes.T)[:, :, None])[:, :, 0]
    squares = squared_lengths(seen * (centred - coefficients @ axes))
    return squares, (coefficients, normal), seen.sum(axis=1)


def residuals(subspaces: Subspaces, X: Any, labels: Int[np.ndarray, "n"]) -> Float[np.ndarray, "n"]:
    """Each point's distance from its cluster's subspace, over the entries that are observed."""
    axes, owners, offsets, _, _, _, unit = subspaces
    squares, X = np.zeros(len(labels)), X / unit
    for cluster in np.unique(labels[labels >= 0]):
        rows = labels == cluster
        squares[rows] = _project(X[rows], offsets[cluster] / unit, axes[owners == cluster])[0]
    return squares**0.5 * unit


def projections(
    subspaces: Subspaces, X: Float[np.ndarray, "n d"], labels: np.ndarray, likeliest: bool = False
) -> Float[np.ndarray, "n d"]:
    """The point of each row's subspace that is nearest to its observed entries.

    The `likeliest` one is drawn towards the offset, which a row with few entries needs.
    """
    axes, owners, offsets, variances, noise, _, unit = subspaces
    found = np.full(X.shape, np.nan)
    for cluster in np.unique(labels[labels >= 0]):
        rows, basis, offset = labels == cluster, axes[owners == cluster], offsets[cluster]
        ridge = likeliest * noise[cluster] / (variances[owners == cluster] + noise[cluster])
        coefficients = _project(X[rows] / unit, offset / unit, basis, ridge)[1][0]
        found[rows] = offset + unit * coefficients @ basis
    return found


def residuals_of_whole_rows(
    subspaces: Subspaces, X: Float[Data, "n d"], labels: Int[Data, "n"]
) -> Float[Data, "n"]:
    """`residuals` for dense rows with no gap. It does not split them by label, so it traces."""
    axes, owners, offsets, _, _, _, unit = subspaces
    centred = (X - offsets[labels]) / unit
    along = (centred @ axes.T) * (labels[:, None] == owners[None, :])
    return squared_lengths(centred - along @ axes) ** 0.5 * unit


def log_likelihoods(
    subspaces: Subspaces, X: Any, labels: Int[np.ndarray, "n"], unseen: Any = 0.0
) -> Float[np.ndarray, "n"]:
    """The log-likelihood of each point's observed entries and its label, by probabilistic PCA.

    `unseen` is each point's squared length in features that X leaves out.
    """
    axes, owners, offsets, variances, noises, shares, unit = subspaces
    found = np.zeros(len(labels))
    for cluster in np.unique(labels[labels >= 0]):
        rows, own, noise = labels == cluster, owners == cluster, noises[cluster]
        ridge = noise / np.maximum(variances[own] - noise, 1e-6 * noise)
        squares, (coefficients, normal), counts = _project(
            X[rows] / unit, offsets[cluster] / unit, axes[own], ridge
        )
        squares += np.broadcast_to(unseen, len(labels))[rows] / unit / unit
        volumes = counts * (np.log(2 * np.pi * noise) + 2 * np.log(unit))
        volumes = volumes + np.linalg.slogdet(normal)[1] - np.log(ridge).sum()
        distances = (squares + coefficients**2 @ ridge) / noise
        found[rows] = np.log(shares[cluster]) - (volumes + distances) / 2
    return found
