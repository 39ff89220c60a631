"""The cluster model, which scores a partition and refines it.

A point is its unit row y of M = V√Z, in r dimensions. Each cluster is an angular Gaussian with
shape S = I + AᵀA/ε, where A holds its points, and so has the log-density
−½ log det S − r/2 log(yᵀS⁻¹y). Each point is left out of the cluster that it is measured against.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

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

_CAPACITY, _LEAST_CAPACITY = 3, 32  # a cluster is fitted to at most 3 times the mean cluster's size
_DECISIVE = 6  # no one view counts for more than this against a cluster
_GRAM_UP_TO = 8  # times the memory of the rows themselves


class Assessed(NamedTuple):
    """A partition, with what the model says of each point."""

    labels: Int[Data, "*m n"]
    margins: Float[Data, "*m n"]  # its own cluster's density less the best other's
    rivals: Int[Data, "*m n"]  # that other


def density(distance: Data, log_volume: Data, size: Data | int, dimension: Scalar) -> Data:
    """The log-density of a point and its cluster, over r/2."""
    xp = namespace(distance)
    return (2 * xp.log(size) - log_volume) / dimension - xp.log(distance)


def pooled(
    densities: Float[Data, "views n k"], seen: Bool[Data, "views n"], weights: Float[Data, "views"]
) -> Float[Data, "n k"]:
    """The mean over the views that see each point, measured from each view's best cluster."""
    if len(densities) == 1:
        return densities[0]
    behind = (densities - densities.max(axis=2, keepdims=True)).clip(min=-_DECISIVE)
    shares = namespace(densities).where(seen, weights[:, None], 0)[:, :, None]
    return divide((behind * shares).sum(axis=0), shares.sum(axis=0))


class ClusterModel:
    """The model on one set of points. Partitions share many clusters, so it keeps their fits."""

    def __init__(
        self, views: list[Float[Data, "n _"]], weights: Float[Data, "views"], ridge: float
    ) -> None:
        xp = namespace(views)
        self.seen, self._weights = xp.stack([rows.any(axis=1) for rows in views]), weights
        self._views = [_View.of(rows / ridge**0.5) for rows in views]
        self._order = xp.asarray(spread_order(len(views[0])))
        self._undo = self._order.argsort()
        self._memory: dict[bytes, list[tuple[Data, Scalar]]] = {}

    def densities(
        self, labels: Int[Data, "n"], slots: int, sized: bool = True, map_jobs: Map = map
    ) -> Float[Data, "n slots"]:
        """Each point's density under each cluster, fitted without it; `sized` by its members."""
        xp, n = namespace(self._order), len(labels)
        capacity = xp.maximum(_CAPACITY * xp.sum(labels >= 0) // slots, _LEAST_CAPACITY)
        most = min(n, max(_CAPACITY * n // slots, _LEAST_CAPACITY))
        members = labels[None, :] == xp.arange(slots)[:, None]
        ranks = xp.cumsum(members[:, self._order], axis=1, dtype=np.int32)
        used = members & (ranks <= capacity)[:, self._undo]

        def one_cluster(own: Mask) -> list[tuple[Data, Scalar]]:
            return remembered(self._memory, own, lambda: [v.fit(own, most) for v in self._views])

        fits = each(one_cluster, used, map_jobs=map_jobs)
        by_view = [
            view.held_out(distances, log_volumes, members, used, sized).T
            for view, (distances, log_volumes) in zip(self._views, fits, strict=True)
        ]
        return pooled(xp.stack(by_view), self.seen, self._weights)

    def assess(self, labels: Int[Data, "n"], slots: int, map_jobs: Map = map) -> Assessed:
        return assessed(self.densities(labels, slots, map_jobs=map_jobs), labels)


class _View(NamedTuple):
    rows: Float[Data, "n r"]
    squares: Float[Data, "n"]
    dimension: Scalar
    gram: Float[Data, "n n"] | None  # spares each small cluster its products with all the points

    @classmethod
    def of(cls, rows: Float[Data, "n r"]) -> "_View":
        dimension = rows.any(axis=0).sum().clip(min=1).astype(rows.dtype)
        gram = rows @ rows.T if len(rows) <= _GRAM_UP_TO * rows.shape[1] else None
        return cls(rows, squared_lengths(rows), dimension, gram)

    def fit(self, used: Mask, most: int) -> tuple[Float[Data, "n"], Scalar]:
        """yᵀS⁻¹y for every point, and log det S, for the cluster of the `used` points."""
        Y, squares, _, gram = self
        xp, (places, real) = namespace(Y), first_where(used & (squares > 0), most)
        A = keep_rows(Y[places], real)
        wide = len(A) < Y.shape[1]  # then Woodbury's identity gives the smaller system
        inner = A @ A.T if wide else A.T @ A
        root = xp.linalg.cholesky(inner + xp.eye(len(inner), dtype=Y.dtype))
        whitening = inverse_triangular(root)
        if wide and gram is not None:
            energy = squared_lengths((whitening @ keep_rows(gram[places], real)).T)
        else:
            energy = squared_lengths(Y @ (whitening @ A if wide else whitening).T)
        return squares - energy if wide else energy, 2 * xp.log(root.diagonal()).sum()

    def held_out(
        self,
        distances: Float[Data, "k n"],
        log_volumes: Float[Data, "k"],
        members: Bool[Data, "k n"],
        used: Bool[Data, "k n"],
        sized: bool,
    ) -> Float[Data, "k n"]:
        """The densities from each cluster's `fit`. Leaving a point out is a rank-one update."""
        xp, tiny = namespace(distances), float(np.finfo(distances.dtype).eps)
        distances, seen = xp.maximum(distances, tiny), self.squares[None, :] > 0
        without = xp.where(used & seen, xp.maximum(1 - distances, tiny), 1)
        present = (members & seen).astype(distances.dtype)
        others = xp.maximum(present.sum(axis=1, keepdims=True) - present, 0.5)
        sizes, volumes = others if sized else 1, log_volumes[:, None] + xp.log(without)
        return density(distances / without, volumes, sizes, self.dimension).astype(distances.dtype)


def assessed(densities: Float[Data, "n slots"], labels: Int[Data, "n"]) -> Assessed:
    """A row that is labelled −1 gets a margin of 0, and its best cluster as the rival."""
    xp, own = namespace(densities), memberships(labels, densities.shape[1]) > 0
    others = xp.where(own | ~own.any(axis=0, keepdims=True), -np.inf, densities)
    margins = (xp.where(own, densities, 0).sum(axis=1) - others.max(axis=1)).clip(-30, 30)
    alone, rivals = xp.isinf(others.max(axis=1)), others.argmax(axis=1).astype(np.int32)
    return Assessed(labels, xp.where((labels < 0) | alone, 0, margins), rivals)
