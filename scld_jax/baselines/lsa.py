"""Local subspace affinity (Yan and Pollefeys, ECCV 2006)."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from scld_jax.solver.spectrum import factor
from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, Scalar, as_float, keep_pairs, leading, unit_rows


def lsa(
    X: Data,
    rank: Scalar,
    *,
    n_neighbors: int = 6,
    dimension: int = 4,
    max_rank: int | None = None,
    mask: Mask | None = None,
) -> Float[Array, "n n"]:
    """The affinity exp(−Σ sin²θ), over the principal angles between points' local subspaces.

    Args:
        X: The points, (n, d).
        rank: The points are first projected to this many dimensions.
        n_neighbors: The neighbours that each local subspace is fitted to.
        dimension: The dimension of the local subspaces. It is capped at `n_neighbors + 1`, which
            is all that a point and its neighbours can span.
        max_rank: A static upper bound on `rank`. With it, `rank` may be traced.
        mask: (n,), False for rows that are padding.

    Returns:
        The affinity, (n, n). Under `jit`, input that is not finite gives NaN.
    """
    checks.problem(X, mask, rank=rank)
    bound = rank if max_rank is None else max_rank
    checks.counts(rank=bound, n_neighbors=n_neighbors, dimension=dimension)
    if n_neighbors >= len(X):
        raise ValueError(f"n_neighbors={n_neighbors} needs more than the {len(X)} points given.")
    return _lsa(X, rank, mask, bound, n_neighbors, min(dimension, n_neighbors + 1))


@partial(jax.jit, static_argnums=(3, 4, 5))
def _lsa(
    X: Array, rank: Scalar, mask: Mask | None, max_rank: int, n_neighbors: int, dimension: int
) -> Float[Array, "n n"]:
    vectors, _, _, finite = factor(as_float(X), mask)
    points = unit_rows(leading(vectors[:, :max_rank], rank))
    # top_k is many times faster in float32; squared sines keep small angles apart there.
    closeness = ((points @ points.T) ** 2 - 1).astype(jnp.float32)
    neighbourhoods = points[jax.lax.top_k(closeness, n_neighbors + 1)[1]]
    local = jax.vmap(factor)(neighbourhoods.mT).vectors[:, :, :dimension]
    # ‖UᵢᵀUⱼ‖² is the inner product of the two projectors, so one product gives every pair.
    projectors = (local @ local.mT).reshape(len(X), -1)
    sizes = jnp.sum(local * local, axis=(1, 2))
    affinity = jnp.exp(projectors @ projectors.T - jnp.minimum(sizes[:, None], sizes[None, :]))
    return jnp.where(finite, keep_pairs(affinity, jnp.any(points != 0, axis=1)), jnp.nan)
