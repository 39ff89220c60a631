"""Positions in a fit, where the graph may hold only landmarks."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from scld_jax.fitting.jobs import Jobs
from scld_jax.fitting.settings import Settings
from scld_jax.graph.positions import ADJACENT, Nearby, Places, nearby, nearby_in
from scld_jax.support.backend import link_matrix

_QUERIED, _READ = 2**16, 2**11  # points at a time


def partners(tree: Any, rows: Int[np.ndarray, "m"]) -> Int[np.ndarray, "m"]:
    """A point next to each, so that a sample can show whether labels are coherent."""
    near = nearby_in(tree, tree.data[rows], 4).indices
    return np.asarray(near[np.arange(len(rows)), 1 + np.arange(len(rows)) % 4])


def places_of(
    tree: Any,
    landmarks: Int[np.ndarray, "m"],
    size: int,
    vectors_of: Callable[[np.ndarray], list[np.ndarray]],
    settings: Settings,
) -> Places:
    """The landmarks' neighbourhoods among all the points, padded to `size` rows.

    `vectors_of` gives any points' rows of each view's eigenvectors.
    """
    reaches = {candidate.reach for candidate in settings.candidates}
    if settings.n_landmarks >= tree.n:
        P = np.pad(tree.data[landmarks], ((0, size - len(landmarks)), (0, 0)), "edge")
        return Places(nearby(P, max(reaches)))

    indices, distances = nearby_in(tree, tree.data[landmarks], max(ADJACENT, *reaches))
    needed, local = np.unique(indices, return_inverse=True)
    parts = [vectors_of(rows) for rows in np.array_split(needed, len(needed) // _READ + 1)]
    # A row with no value adds nothing.
    views = [np.nan_to_num(np.vstack(view, dtype=np.float32)) for view in zip(*parts, strict=True)]
    near = Nearby(local.reshape(indices.shape), distances)
    averages = {reach: [near.average(view, reach) for view in views] for reach in reaches if reach}
    # A neighbour that is no landmark becomes the point itself, which counts for nothing.
    own, place = np.arange(len(landmarks)), np.full(tree.n, -1)
    place[landmarks] = own
    among = np.where(place[indices] >= 0, place[indices], own[:, None])
    return Places(Nearby(among, distances), averages)


def smoother(tree: Any, reach: int, jobs: Jobs) -> Callable[[np.ndarray], np.ndarray]:
    """Averaging over about `reach` points, in steps over the adjacent ones, which is cheaper."""

    def block(start: int) -> Any:
        near = nearby_in(tree, tree.data[start : start + _QUERIED], ADJACENT)
        inside = near.within(ADJACENT)
        weights = (inside / inside.sum(axis=1, keepdims=True)).astype(np.float32)
        return link_matrix(near.indices[:, :ADJACENT], weights, tree.n)

    blocks = jobs(block, range(0, tree.n, _QUERIED))
    # A walk's width grows with the root of its steps, and a window's with a root of its points.
    steps = int(np.clip(round((reach / ADJACENT) ** (2 / tree.m)), 1, 30))

    def smooth(values: Float[np.ndarray, "n k"]) -> Float[np.ndarray, "n k"]:
        for _ in range(steps):
            values = np.vstack(jobs(lambda part, values=values: part @ values, blocks))  # type: ignore[misc]
        return values

    return smooth
