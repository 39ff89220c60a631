"""A density for each cluster of a partition, by which partitions are scored and refined.

A point is its unit row y of M = V√Z, in r dimensions. A cluster whose points are the rows of A is
an angular Gaussian with the shape S = I + AᵀA/ε, whose log-density is

    −½ log det S − r/2 log(yᵀS⁻¹y).

A point's own cluster is fitted without it. Otherwise any cluster would explain its own points best.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from scld_jax.method import Method
from scld_jax.support.arrays import Data, Mask, Scalar, divide, spread_order, squared_lengths
from scld_jax.support.backend import (
    Map,
    each,
    first_where,
    inverse_triangular,
    keep_rows,
    namespace,
    remembered,
)
from scld_jax.support.labels import memberships

_GRAM_UP_TO = 8  # a Gram matrix is kept if it takes at most this many times the rows' memory


class Margins(NamedTuple):
    """A partition, and how well the densities support each point's label."""

    labels: Int[Data, "*m n"]
    margins: Float[Data, "*m n"]  # the log-density in its own cluster less the best other's
    rivals: Int[Data, "*m n"]  # that other cluster


def log_density(distance: Data, log_volume: Data, size: Data | int, dimension: Scalar) -> Data:
    """log(size × density), over r/2, from yᵀS⁻¹y, log det S, the cluster's size and r."""
    xp = namespace(distance)
    return (2 * xp.log(size) - log_volume) / dimension - xp.log(distance)


def pool_views(
    densities: Float[Data, "views n k"],
    seen: Bool[Data, "views n"],
    weights: Float[Data, "views"],
    limit: float,
) -> Float[Data, "n k"]:
    """The weighted mean of the log-densities over the views that see each point.

    Each view counts from its own best cluster, and holds at most `limit` against any other.
    """
    if len(densities) == 1:
        return densities[0]
    behind = (densities - densities.max(axis=2, keepdims=True)).clip(min=-limit)
    shares = namespace(densities).where(seen, weights[:, None], 0)[:, :, None]
    return divide((behind * shares).sum(axis=0), shares.sum(axis=0))


class Densities:
    """Fits the densities to any partition of one set of points.

    Partitions have many clusters in common, so outside `jit` it remembers each cluster's fit.
    """

    def __init__(
        self, views: list[Float[Data, "n _"]], weights: Float[Data, "views"], method: Method
    ) -> None:
        xp = namespace(views)
        self.seen = xp.stack([rows.any(axis=1) for rows in views])
        self._views = [_Rows.of(rows / method.ridge**0.5) for rows in views]
        self._weights, self._method = weights, method
        self._order = xp.asarray(spread_order(len(views[0])))
        self._inverse_order = self._order.argsort()
        self._fits: dict[bytes, list[tuple[Data, Scalar]]] = {}

    def __call__(
        self, labels: Int[Data, "n"], k: int, sized: bool = True, map_jobs: Map = map
    ) -> Float[Data, "n k"]:
        """Each point's log-density in each cluster. If `sized`, large clusters are likelier."""
        xp, n, method = namespace(self._order), len(labels), self._method
        # A very large cluster is fitted to an evenly spread part of itself, which bounds the cost.
        capacity = xp.maximum(method.capacity * xp.sum(labels >= 0) // k, method.least_capacity)
        most = min(n, max(method.capacity * n // k, method.least_capacity))
        in_cluster = labels[None, :] == xp.arange(k)[:, None]
        ranks = xp.cumsum(in_cluster[:, self._order], axis=1, dtype=np.int32)
        used = in_cluster & (ranks <= capacity)[:, self._inverse_order]

        def fit_cluster(own: Mask) -> list[tuple[Data, Scalar]]:
            return remembered(self._fits, own, lambda: [v.fit(own, most) for v in self._views])

        fits = each(fit_cluster, used, map_jobs=map_jobs)
        by_view = [
            view.left_out(distances, log_volumes, in_cluster, used, sized).T
            for view, (distances, log_volumes) in zip(self._views, fits, strict=True)
        ]
        return pool_views(xp.stack(by_view), self.seen, self._weights, method.view_limit)

    def margins(self, labels: Int[Data, "n"], k: int, map_jobs: Map = map) -> Margins:
        """A row that is labelled −1 gets a margin of 0, and its best cluster as the rival."""
        densities = self(labels, k, map_jobs=map_jobs)
        xp, own = namespace(densities), memberships(labels, k) > 0
        others = xp.where(own | ~own.any(axis=0, keepdims=True), -np.inf, densities)
        margins = (xp.where(own, densities, 0).sum(axis=1) - others.max(axis=1)).clip(-30, 30)
        has_no_rival, rivals = xp.isinf(others.max(axis=1)), others.argmax(axis=1).astype(np.int32)
        return Margins(labels, xp.where((labels < 0) | has_no_rival, 0, margins), rivals)


class _Rows(NamedTuple):
    """The points in one view, divided by √ε so that S = I + AᵀA."""

    Y: Float[Data, "n r"]
    squares: Float[Data, "n"]
    dimension: Scalar
    gram: Float[Data, "n n"] | None  # spares each small cluster its products with all the points

    @classmethod
    def of(cls, Y: Float[Data, "n r"]) -> "_Rows":
        dimension = Y.any(axis=0).sum().clip(min=1).astype(Y.dtype)
        gram = Y @ Y.T if len(Y) <= _GRAM_UP_TO * Y.shape[1] else None
        return cls(Y, squared_lengths(Y), dimension, gram)

    def fit(self, used: Mask, most: int) -> tuple[Float[Data, "n"], Scalar]:
        """yᵀS⁻¹y for every point, and log det S, for the cluster of the `used` points."""
        Y, squares, _, gram = self
        xp, (rows, real) = namespace(Y), first_where(used & (squares > 0), most)
        A = keep_rows(Y[rows], real)
        is_wide = len(A) < Y.shape[1]  # then Woodbury's identity gives the smaller system
        inner = A @ A.T if is_wide else A.T @ A
        root = xp.linalg.cholesky(inner + xp.eye(len(inner), dtype=Y.dtype))
        whitening = inverse_triangular(root)
        if is_wide and gram is not None:
            energy = squared_lengths((whitening @ keep_rows(gram[rows], real)).T)
        else:
            energy = squared_lengths(Y @ (whitening @ A if is_wide else whitening).T)
        return squares - energy if is_wide else energy, 2 * xp.log(root.diagonal()).sum()

    def left_out(
        self,
        distances: Float[Data, "k n"],
        log_volumes: Float[Data, "k"],
        in_cluster: Bool[Data, "k n"],
        used: Bool[Data, "k n"],
        sized: bool,
    ) -> Float[Data, "k n"]:
        """The log-densities from each cluster's `fit`, with each point left out of that fit.

        Leaving y out multiplies det S by 1 − yᵀS⁻¹y, and divides yᵀS⁻¹y by the same factor.
        """
        xp, tiny = namespace(distances), float(np.finfo(distances.dtype).eps)
        distances, seen = xp.maximum(distances, tiny), self.squares[None, :] > 0
        factor = xp.where(used & seen, xp.maximum(1 - distances, tiny), 1)
        present = (in_cluster & seen).astype(distances.dtype)
        others = xp.maximum(present.sum(axis=1, keepdims=True) - present, 0.5)
        sizes, volumes = others if sized else 1, log_volumes[:, None] + xp.log(factor)
        found = log_density(distances / factor, volumes, sizes, self.dimension)
        return found.astype(distances.dtype)
