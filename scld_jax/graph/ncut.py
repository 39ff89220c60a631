"""Normalised cuts: embed a graph with its top eigenvectors, then run k-means."""

from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jaxtyping import Array, Float, Int, PRNGKeyArray

from scld_jax.graph.eigen import Accuracy, Eigenpairs, top_eigenpairs
from scld_jax.graph.kmeans import best_of_restarts, seeding_draws
from scld_jax.graph.sparse import Graph, Neighbors, SparseColumns, degrees, scaled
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
    affinity: Graph | scipy.sparse.spmatrix,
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
        affinity: W, (n, n), symmetric and non-negative. It may be sparse, as `baselines.Neighbors`
            or a SciPy matrix, and memory then grows with n and not n².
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
    graph = _checked(affinity, mask)
    checks.counts(n_init=n_init)
    checks.one_of("embedding", embedding, "unit", "random_walk")
    slots = checks.cluster_slots(n_clusters, max_clusters, np.shape(graph)[0], mask)
    draws = seeding_draws(key, slots, int(n_init))
    if not scipy.sparse.issparse(graph):
        return _compiled(draws, graph, n_clusters, mask, embedding)
    if checks.is_concrete((draws, n_clusters, mask)):
        # SciPy's sparse products are many times quicker than JAX's, and need no compiling.
        mask = None if mask is None else np.asarray(mask)
        return jnp.asarray(_ncut(np.asarray(draws), graph, int(n_clusters), mask, embedding))  # type: ignore[arg-type]
    if not isinstance(affinity, Neighbors):
        raise TypeError("A SciPy matrix cannot be traced. Call ncut outside jit and vmap.")
    return _compiled(draws, affinity, n_clusters, mask, embedding)


def _is_sparse(affinity: Any) -> bool:
    return isinstance(affinity, Neighbors) or scipy.sparse.issparse(affinity)


def _checked(affinity: Any, mask: Mask | None) -> Any:
    """The graph, as a SciPy array if it is sparse and its values are known."""
    if isinstance(affinity, SparseColumns) or hasattr(affinity, "coefficients"):
        raise TypeError(
            f"affinity must be a graph, not a {type(affinity).__name__}. Pass a result's "
            ".affinity, or baselines.unit_affinity of its .coefficients."
        )
    if not _is_sparse(affinity):
        checks.affinity("affinity", affinity, mask=mask)
        return affinity
    checks.square("affinity", affinity)
    checks.point_mask(mask, affinity.shape[0])
    if not checks.is_concrete(affinity):
        return affinity
    W = scipy.sparse.csr_array(affinity.tocsr())
    W = W if W.dtype == np.float32 else W.astype(float)
    if not np.isfinite(W.data).all():
        raise ValueError("affinity has weights that are not finite; remove or fill them.")
    if W.min() < 0 or abs(W - W.T).max() > 1e-4 * W.max():
        raise ValueError("affinity must be symmetric and non-negative; try |W| + |W|.T.")
    return W


def _ncut(
    draws: Float[Data, "slots n_init 3"],
    affinity: Any,
    n_clusters: Scalar,
    mask: Mask | None,
    embedding: Embedding,
) -> Int[Data, "n"]:
    if _is_sparse(affinity):
        graph = affinity if mask is None else scaled(affinity, mask.astype(affinity.dtype))
    else:
        graph = keep_pairs(as_float(affinity), mask)
    _, vectors = embed(graph, len(draws), Accuracy(n_clusters))
    scale = inverse_sqrt(degrees(graph)) if embedding == "random_walk" else None
    return cut(draws, vectors, n_clusters, mask, scale)


_compiled = partial(jax.jit, static_argnames="embedding")(_ncut)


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
