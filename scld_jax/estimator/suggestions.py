"""Choosing the points that are most worth labelling: those amid many uncertain points."""

import numpy as np
from jaxtyping import Bool, Float, Int

from scld_jax.graph.sparse import degrees
from scld_jax.support.arrays import Matrix, divide

_STEPS = 6  # of a walk on the graph; a label is taken to inform the points that it reaches


def suggest_rows(
    graph: Matrix,
    uncertainty: Float[np.ndarray, "m"],
    clusters: Int[np.ndarray, "m"],
    is_known: Bool[np.ndarray, "m"],
    count: int,
) -> Int[np.ndarray, "count"]:
    """Rows of the graph, the best first. Each lowers the uncertainty around it before the next."""
    inverse = divide(1, degrees(graph))

    def spread(values: np.ndarray) -> np.ndarray:
        for _ in range(_STEPS):
            values = (values + inverse * (graph @ values)) / 2
        return values

    def share_left(labelled: np.ndarray) -> np.ndarray:
        """The share of each point's uncertainty that remains once these points are labelled."""
        reached = spread(labelled.astype(np.float32))
        return 1 - np.minimum(reached / (reached[labelled].mean() or 1), 1) ** 0.5

    chosen, is_taken = [], is_known.copy()
    uncertainty = uncertainty * share_left(is_known) if is_known.any() else uncertainty
    for _ in range(count):
        # The next label goes to the cluster with the most uncertainty for the labels that it has.
        need = np.bincount(clusters, uncertainty) / (1 + np.bincount(clusters, is_taken)) ** 2
        has_free_points = np.bincount(clusters, ~is_taken) > 0
        is_open = ~is_taken & (clusters == np.where(has_free_points, need, -1).argmax())
        chosen.append(np.where(is_open, spread(uncertainty.astype(np.float32)), -1).argmax())
        is_taken[chosen[-1]] = True
        uncertainty = uncertainty * share_left(np.arange(len(clusters)) == chosen[-1])
    return np.array(chosen, int)
