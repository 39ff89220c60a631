"""Normalised cuts: embed a graph with its top eigenvectors, then run k-means."""

from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from scld_jax import checks
from scld_jax.arrays import (
    Data,
    Mask,
    Scalar,
    as_float,
    inverse_sqrt,
    keep_pairs,
    leading,
    unit_rows,
)
from scld_jax.eigen import Accuracy, top_eigenpairs
from scld_jax.kmeans import best_of_restarts

Embedding = Literal["unit", "random_walk"]


def ncut(
    key: PRNGKeyArray,
    affinity: Data,
    n_clusters: Scalar,
    *,
    embedding: Embedding = "unit",
    n_init: int = 10,
    mask: Mask | None = None,
    max_clusters: int | None = None,
) -> Int[Array, "n"]:
    """Cluster a symmetric, non-negative (n, n) affinity W.

    Takes the top eigenvectors of D^-½ W D^-½, scales their rows to unit length and runs
    `kmeans`, whose options these are. `embedding="random_walk"` scales the rows by D^-½ instead.
    Under `jit`, a W that is not finite gives −1 everywhere.

    >>> ncut(jax.random.key(0), jnp.kron(jnp.eye(2), jnp.ones((2, 2))), 2).tolist()
    [0, 0, 1, 1]
    """
    checks.square("affinity", affinity)
    checks.point_mask(mask, len(affinity))
    checks.finite("affinity", affinity, mask)
    checks.counts(n_init=n_init)
    checks.one_of("embedding", embedding, "unit", "random_walk")
    if checks.known(affinity):
        W = np.asarray(affinity, float)
        if W.min() < 0 or np.abs(W - W.T).max() > 1e-4 * W.max():
            raise ValueError("affinity must be symmetric and non-negative; try |W| + |W|.T.")
    slots = checks.cluster_slots(n_clusters, max_clusters, len(affinity), mask)
    return cut(key, affinity, n_clusters, mask, slots, n_init, embedding=embedding)


@partial(jax.jit, static_argnames=("slots", "n_init", "embedding"))
def cut(
    key: PRNGKeyArray,
    affinity: Array,
    n_clusters: Scalar,
    mask: Mask | None,
    slots: int,
    n_init: int,
    lowest: Scalar = -1,
    embedding: Embedding = "unit",
) -> Int[Array, "n"]:
    _, vectors = graph_eigenpairs(affinity, Accuracy(n_clusters), mask, slots, lowest)
    rows = leading(vectors, n_clusters)
    if embedding == "unit":
        rows = unit_rows(rows)
    else:
        rows *= inverse_sqrt(keep_pairs(as_float(affinity), mask).sum(axis=1, keepdims=True))
    return best_of_restarts(key, rows, n_clusters, mask, slots, n_init)


@partial(jax.jit, static_argnames="slots")
def graph_eigenpairs(
    affinity: Array, accuracy: Accuracy, mask: Mask | None, slots: int, lowest: Scalar = -1
) -> tuple[Float[Array, "slots"], Float[Array, "n slots"]]:
    """The top eigenpairs of D^-½ W D^-½; NaN if W is not finite. Isolated points get zero rows."""
    affinity = keep_pairs(as_float(affinity), mask)
    degrees = affinity @ jnp.ones(len(affinity), affinity.dtype)
    finite, scale = jnp.isfinite(jnp.sum(degrees)), inverse_sqrt(degrees)
    normalised = jnp.where(finite, scale[:, None] * affinity * scale[None, :], 0)
    values, vectors = top_eigenpairs(normalised, slots, accuracy, lowest)
    vectors = jnp.where(scale[:, None] > 0, vectors, 0)
    return jnp.where(finite, values, jnp.nan), jnp.where(finite, vectors, jnp.nan)
