"""Times or places of the points. Only the order of distances matters, so units drop out.

A *reach* is a number of nearest points by position.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from scld_jax.support.arrays import Data, Mask, Scalar, divide, squared_lengths, unit_rows
from scld_jax.support.backend import link_matrix, link_products, namespace, nearest_places
from scld_jax.support.jobs import Jobs

ADJACENT = 9  # the reach within which labels are expected to agree: a 3 × 3 block of pixels
_QUERIED, _READ = 2**16, 2**11  # points at a time
_TIE = 1 - 1e-4  # distances this close are equal, as a grid's are in any units


class Nearby(NamedTuple):
    """Each point's nearest by position, nearest first and itself included."""

    indices: Int[Data, "n m"]
    distances: Float[Data, "n m"]  # infinite for padding, and past the last point

    def within(self, reach: int) -> Bool[Data, "n columns"]:
        """Which of the first columns count.

        Points that tie for the last place are left out, or rounding would choose among them. The
        very nearest always count, so that every reach includes a neighbour.
        """
        xp, columns = namespace(self), self.distances[:, : max(reach, ADJACENT)]
        nearest = xp.isfinite(columns) & (_TIE * columns <= self.distances[:, 1, None])
        return nearest | (columns < _TIE * self.distances[:, reach, None]) | (columns == 0)

    def renumbered(self, rows: Int[Data, "m"], places: Int[Data, "n"], real: Mask) -> "Nearby":
        """For these `rows` alone, where point i has become row `places[i]`."""
        distances = namespace(rows).where(real[:, None], self.distances[rows], np.inf)
        return Nearby(places[self.indices[rows]], distances)

    def average(self, rows: Float[Data, "all r"], reach: int) -> Float[Data, "n r"]:
        inside = self.within(reach).astype(rows.dtype)
        weights = divide(inside, inside.sum(axis=1, keepdims=True))
        return link_products(self.indices[:, : inside.shape[1]], weights, len(rows))[0](rows)


class Places(NamedTuple):
    """What the search knows of positions."""

    nearby: Nearby
    # Where the rows are a sample: by reach, each view's eigenvectors averaged over all the points.
    averages: dict[int, list[Float[Data, "n r"]]] | None = None

    def averaged(self, views: list[Float[Data, "n r"]], reach: int) -> list[Float[Data, "n r"]]:
        if self.averages:
            return self.averages[reach]
        return [self.nearby.average(vectors, reach) for vectors in views]

    def touching(self) -> tuple[Int[Data, "n m"], Bool[Data, "n m"]]:
        """The adjacent points, and which of those entries count."""
        indices = self.nearby.indices[:, :ADJACENT]
        others = indices != namespace(indices).arange(len(indices))[:, None]
        return indices, self.nearby.within(ADJACENT) & others


def tree_of(P: Float[np.ndarray, "n axes"]) -> Any:
    from scipy.spatial import KDTree

    return KDTree(P, balanced_tree=False)


def nearby_in(tree: Any, P: Float[np.ndarray, "m axes"], reach: int) -> Nearby:
    distances, indices = tree.query(P, reach + 1)
    return Nearby(np.minimum(indices, tree.n - 1), distances)


def nearby(P: Float[Data, "n axes"], reach: int, mask: Mask | None = None) -> Nearby:
    distances, indices = nearest_places(P, max(reach, ADJACENT) + 1, mask)
    return Nearby(indices, distances)


def adjacent_points(tree: Any, rows: Int[np.ndarray, "m"]) -> Int[np.ndarray, "m"]:
    """For each of these points, one of its four nearest by position, taken in turn."""
    near = nearby_in(tree, tree.data[rows], 4).indices
    return np.asarray(near[np.arange(len(rows)), 1 + np.arange(len(rows)) % 4])


def places_of_all(P: Float[np.ndarray, "n axes"], reach: int, size: int) -> Places:
    """The places of a search that holds every point, padded to `size` rows."""
    return Places(nearby(np.pad(P, ((0, size - len(P)), (0, 0)), "edge"), reach))


def places_of_sample(
    tree: Any,
    sample: Int[np.ndarray, "m"],
    reaches: set[int],
    vectors_of: Callable[[np.ndarray], list[np.ndarray]],
) -> Places:
    """The places of a search that holds only a sample. Its averages still take in all the points.

    `vectors_of` gives any points' rows of each view's eigenvectors.
    """
    indices, distances = nearby_in(tree, tree.data[sample], max(ADJACENT, *reaches))
    needed, local = np.unique(indices, return_inverse=True)
    parts = [vectors_of(rows) for rows in np.array_split(needed, len(needed) // _READ + 1)]
    # A row with no value adds nothing.
    views = [np.nan_to_num(np.vstack(view, dtype=np.float32)) for view in zip(*parts, strict=True)]
    near = Nearby(local.reshape(indices.shape), distances)
    averages = {reach: [near.average(view, reach) for view in views] for reach in reaches if reach}
    # A neighbour that is not in the sample becomes the point itself, which counts for nothing.
    own, place = np.arange(len(sample)), np.full(tree.n, -1)
    place[sample] = own
    among = np.where(place[indices] >= 0, place[indices], own[:, None])
    return Places(Nearby(among, distances), averages)


def smooth_over_tree(
    values: Float[np.ndarray, "n k"], tree: Any, reach: int, jobs: Jobs
) -> Float[np.ndarray, "n k"]:
    """The values averaged over about `reach` points, in cheap steps over the adjacent ones."""

    def averaging_rows(start: int) -> Any:
        near = nearby_in(tree, tree.data[start : start + _QUERIED], ADJACENT)
        inside = near.within(ADJACENT)
        weights = (inside / inside.sum(axis=1, keepdims=True)).astype(np.float32)
        return link_matrix(near.indices[:, :ADJACENT], weights, tree.n)

    blocks = jobs(averaging_rows, range(0, tree.n, _QUERIED))
    # A walk's width grows with the root of its steps, and a window's with a root of its points.
    for _ in range(int(np.clip(round((reach / ADJACENT) ** (2 / tree.m)), 1, 30))):
        values = np.vstack(jobs(lambda block, values=values: block @ values, blocks))  # type: ignore[misc]
    return values


def informative(places: Places, rows: Float[Data, "n r"], significance: float) -> Scalar:
    """Whether adjacent points have a higher cos² than any two, by so many standard errors."""
    xp, (indices, counted) = namespace(rows), places.touching()
    rows = unit_rows(rows)
    real, moments = xp.sum(squared_lengths(rows)), rows.T @ rows
    chance = divide(xp.sum(moments**2) - real, real * (real - 1))  # the mean of cos²
    alike = xp.stack([xp.sum(rows * rows[near], axis=1) ** 2 for near in indices.T], axis=1)
    seen = counted.any(axis=1)
    excess = seen * (divide(xp.sum(alike * counted, axis=1), counted.sum(axis=1) * 1.0) - chance)
    return xp.sum(excess) > significance * xp.sqrt(xp.sum(excess**2))


def coherence(places: Places, labels: Int[Data, "n"], slots: int) -> Data:
    """How often adjacent points share a label: 0 by chance, 1 always."""
    xp, (indices, counted) = namespace(labels), places.touching()
    counted = counted & (labels >= 0)[:, None] & (labels[indices] >= 0)
    agreeing = divide(xp.sum(counted & (labels[indices] == labels[:, None])), counted.sum() * 1.0)
    sizes = xp.sum(labels[:, None] == xp.arange(slots)[None, :], axis=0) * 1.0
    chance = xp.sum(divide(sizes, sizes.sum()) ** 2)
    return divide(agreeing - chance, 1 - chance)
