"""Carrying a user's corrections over the graph: splitting a cluster, and moving points."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from scld_jax.ensemble.cuts import cut_neighbors
from scld_jax.graph.merging import links
from scld_jax.graph.sparse import degrees
from scld_jax.method import Method
from scld_jax.support.arrays import divide
from scld_jax.support.labels import memberships

_WALK_STEPS = 16  # by then a walk has almost surely ended


def smaller_half(graph: Any, method: Method) -> Bool[np.ndarray, "m"]:
    """The smaller side of the cut in two that has the lowest NCut cost."""
    cuts = np.asarray(cut_neighbors(None, graph, 2, np.ones(graph.shape[0], bool), method).labels)

    def cost(cut: np.ndarray) -> float:
        between = np.asarray(links(graph, cut, 2))
        return float(np.sum((between[0, 1] + 1e-12) / (between.sum(axis=1) + 1e-12)))

    best = min(cuts, key=cost)
    return best == np.bincount(best, minlength=2).argmin()


def pulled_along(
    graph: Any, old: Int[np.ndarray, "m"], moved: Int[np.ndarray, "m"], k: int, method: Method
) -> Int[np.ndarray, "m"]:
    """The labels after the `moved` points, with −1 for the others, have drawn those like them.

    A short random walk from each point collects the old labels at a low weight, and ends at a moved
    point, whose label has full weight. A point follows only a move out of its own cluster, and only
    if the walk would not have led it there anyway. So the rest of the partition stays as it is.
    """
    inverse, prior = divide(1, degrees(graph))[:, None], method.old_label * memberships(old, k)

    def collected(ends: np.ndarray) -> np.ndarray:
        found, fixed = prior, memberships(ends, k)
        for _ in range(_WALK_STEPS):
            found = np.where(ends[:, None] >= 0, fixed, found)
            found = method.walk_on * inverse * (graph @ found) + (1 - method.walk_on) * prior
        return found

    is_moved, is_open = moved >= 0, np.eye(k, dtype=bool)
    is_open[old[is_moved], moved[is_moved]] = True
    best = np.where(is_open[old], collected(moved), -1).argmax(axis=1)
    follows = best != collected(np.full(len(old), -1)).argmax(axis=1)
    return np.where(is_moved, moved, np.where(follows & (old >= 0), best, old))
