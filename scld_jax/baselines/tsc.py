"""Thresholding-based subspace clustering (Heckel and Bölcskei, IEEE Trans. Inf. Theory 2015)."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array

from scld_jax.graph.sparse import Neighbors
from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, as_float, spoiled_unless, unit_rows
from scld_jax.support.backend import keep_rows
from scld_jax.support.batching import map_in_chunks


def tsc(X: Data, n_neighbors: int, *, mask: Mask | None = None) -> Neighbors:
    """Join each point to its q nearest by angle, with the weight exp(−2 arccos |cos|).

    Args:
        X: The points, (n, d). A zero point has no direction, and no edges.
        n_neighbors: q.
        mask: (n,), False for rows that are padding.

    Returns:
        Those weights plus their transpose, as a sparse graph for `ncut`. Under `jit`, input that
            is not finite gives NaN.
    """
    checks.problem(X, mask)
    checks.counts(n_neighbors=n_neighbors)
    if n_neighbors >= len(X):
        raise ValueError(f"n_neighbors={n_neighbors} needs more than the {len(X)} points given.")
    return _tsc(X, mask, int(n_neighbors))


@partial(jax.jit, static_argnames="n_neighbors")
def _tsc(X: Array, mask: Mask | None, n_neighbors: int) -> Neighbors:
    X = keep_rows(as_float(X), mask)
    finite, X = jnp.isfinite(X).all(), unit_rows(X)
    rows, real = jnp.arange(len(X)), X.any(axis=1)

    def link(j: Array) -> tuple[Array, Array]:
        cosines = jnp.where(real & real[j] & (rows != j), jnp.abs(X @ X[j]), -1)
        # top_k is many times faster in float32, which keeps small angles apart in 1 − |cos|.
        nearest = jax.lax.top_k((cosines - 1).astype(jnp.float32), n_neighbors)[1]
        weights = jnp.exp(-2 * jnp.arccos(jnp.minimum(cosines[nearest], 1)))
        return nearest, jnp.where(cosines[nearest] < 0, 0, weights)

    indices, weights = map_in_chunks(link, rows, 256)
    return Neighbors(indices, spoiled_unless(finite, weights))
