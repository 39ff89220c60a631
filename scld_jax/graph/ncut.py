"""Normalised cuts: embed a graph with its top eigenvectors, then run k-means."""

from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from scld_jax.graph.eigen import Accuracy, Eigenpairs, top_eigenpairs
from scld_jax.graph.kmeans import best_of_restarts, seeding_draws
from scld_jax.graph.sparse import Graph, Neighbors, degrees, scaled
from scld_jax.support import checks
from scld_jax.support.arrays import (
    Data,
    Mask,
    Scalar,
    as_float,
    inverse_sqrt,
    keep_pairs,
    leading,
    spoiled_unless,
    unit_rows,
)
from scld_jax.support.backend import namespace, zero_unless
from scld_jax.support.process import standard_promotion

Embedding = Literal["unit", "random_walk"]


@standard_promotion
def ncut(
    key: PRNGKeyArray,
    affinity: Data | Neighbors,
    n_clusters: Scalar,
    *,
    embedding: Embedding = "unit",
    n_init: int = 10,
    mask: Mask | None = None,
    max_clusters: int | None = None,
) -> Int[Array, "n"]:
    """Cluster a graph W: `kmeans` on the rows of the top eigenvectors of D^-½ W D^-½.

    Args:
        key: Seeds k-means.
        affinity: W, (n, n), symmetric and non-negative.
        n_clusters: How many clusters.
        embedding: "unit" scales the rows to unit length, and "random_walk" by D^-½.
        n_init: The number of k-means runs.
        mask: (n,), False for rows that are padding.
        max_clusters: A static bound, with which `n_clusters` may be traced.

    Returns:
        Labels, (n,). Padding gets −1. Under `jit`, so does every row if W is not finite.

    Examples:
        >>> ncut(jax.random.key(0), np.kron(np.eye(2), np.ones((2, 2))), 2).tolist()
        [0, 0, 1, 1]
    """
    if not isinstance(affinity, Neighbors):
        checks.affinity("affinity", affinity, mask=mask)
    checks.counts(n_init=n_init)
    checks.one_of("embedding", embedding, "unit", "random_walk")
    slots = checks.cluster_slots(n_clusters, max_clusters, np.shape(affinity)[0], mask)
    return _ncut(key, affinity, n_clusters, mask, slots, int(n_init), embedding)


@partial(jax.jit, static_argnames=("slots", "n_init", "embedding"))
def _ncut(
    key: PRNGKeyArray,
    affinity: Array | Neighbors,
    n_clusters: Scalar,
    mask: Mask | None,
    slots: int,
    n_init: int,
    embedding: Embedding,
) -> Int[Array, "n"]:
    graph: Graph
    if isinstance(affinity, Neighbors):
        graph = affinity if mask is None else scaled(affinity, mask)
    else:
        graph = keep_pairs(as_float(affinity), mask)
    _, vectors = embed(graph, slots, Accuracy(n_clusters), isinstance(graph, Neighbors))
    scale = inverse_sqrt(degrees(graph)) if embedding == "random_walk" else None
    return jnp.asarray(cut(seeding_draws(key, slots, n_init), vectors, n_clusters, mask, scale))


def embed(graph: Graph, slots: int, accuracy: Accuracy, rough: bool = False) -> Eigenpairs:
    """The top eigenpairs of D^-½ W D^-½; NaN if W is not finite. Isolated points get zero rows."""
    xp, sums = namespace(graph), degrees(graph)
    finite, scale = xp.isfinite(xp.sum(sums)), inverse_sqrt(sums)
    normalised = zero_unless(finite, scaled(graph, scale))  # LAPACK may never return on NaN
    values, vectors = top_eigenpairs(normalised, slots, accuracy, rough)
    # The vectors of a zero eigenvalue are arbitrary, and would part points with the same edges.
    telling = xp.abs(values) > 100 * np.finfo(values.dtype).eps
    vectors = xp.where((scale > 0)[:, None] & telling[None, :], vectors, 0)
    return spoiled_unless(finite, values), spoiled_unless(finite, vectors)


def cut(
    draws: Float[Data, "slots n_init 3"],
    vectors: Float[Data, "n slots"],
    n_clusters: Scalar,
    mask: Mask | None,
    scale: Float[Data, "n"] | None = None,
) -> Int[Data, "n"]:
    rows = leading(vectors, n_clusters)
    rows = unit_rows(rows) if scale is None else rows * scale[:, None]
    return best_of_restarts(draws, rows, n_clusters, mask)
