"""Which points are most worth a label: those in the middle of many doubtful ones."""

import numpy as np
from jaxtyping import Bool, Float, Int

from scld_jax.graph.sparse import degrees
from scld_jax.support.arrays import Matrix, divide

_STEPS = 6  # of a walk on the graph, over which a label is taken to tell


def most_telling(
    graph: Matrix,
    doubt: Float[np.ndarray, "m"],
    clusters: Int[np.ndarray, "m"],
    told: Bool[np.ndarray, "m"],
    count: int,
) -> Int[np.ndarray, "count"]:
    """Rows of the graph, the best first. Each lowers the doubt around it before the next."""
    inverse = divide(1, degrees(graph))

    def around(values: np.ndarray) -> np.ndarray:
        for _ in range(_STEPS):
            values = (values + inverse * (graph @ values)) / 2
        return values

    def relief(rows: np.ndarray) -> np.ndarray:
        reached = around(rows.astype(np.float32))
        return 1 - np.minimum(reached / (reached[rows].mean() or 1), 1) ** 0.5

    chosen, taken = [], told.copy()
    doubt = doubt * relief(told) if told.any() else doubt
    for _ in range(count):
        # A cluster's doubt is shared out among the labels that it has.
        need = np.bincount(clusters, doubt) / (1 + np.bincount(clusters, taken)) ** 2
        left = np.bincount(clusters, ~taken) > 0
        open_ = ~taken & (clusters == np.where(left, need, -1).argmax())
        chosen.append(np.where(open_, around(doubt.astype(np.float32)), -1).argmax())
        taken[chosen[-1]] = True
        doubt = doubt * relief(np.arange(len(doubt)) == chosen[-1])
    return np.array(chosen, int)
