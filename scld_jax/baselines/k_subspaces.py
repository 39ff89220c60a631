"""k-subspaces (Bradley and Mangasarian, 2000; Tseng, 2000)."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, Scalar, as_float, squared_lengths, unit_rows
from scld_jax.support.backend import keep_rows
from scld_jax.support.loop import Status, iterate


class SubspaceFit(NamedTuple):
    """What `k_subspaces` returns, from its best start.

    Attributes:
        labels: Each point's nearest subspace. Padding gets −1, as does every row on failure.
        bases: Each subspace's orthonormal basis, as columns.
        cost: The sum of the squared distances from the points to their subspaces.
        n_iter: The number of iterations.
        status: A `Status`.
    """

    labels: Int[Array, "*batch n"]
    bases: Float[Array, "*batch k d dimension"]
    cost: Float[Array, "*batch"]
    n_iter: Int[Array, "*batch"]
    status: Int[Array, "*batch"]


def k_subspaces(
    key: PRNGKeyArray,
    X: Data,
    n_clusters: int,
    dimension: int,
    *,
    n_init: int = 10,
    tol: Scalar = 1e-3,
    max_iter: int = 300,
    mask: Mask | None = None,
) -> SubspaceFit:
    """Minimise Σⱼ minₖ ‖xⱼ − UₖUₖᵀxⱼ‖² over k subspaces through the origin, by alternation.

    Each iteration gives every point to its nearest subspace, and moves each basis towards its
    points' principal components by a step of orthogonal iteration, so no d×d matrix is factored.
    Starts are drawn as in k-means++: the next subspace is fitted around a point that the earlier
    ones fit badly.

    Args:
        key: Seeds the starts.
        X: The points, (n, d), usually of unit length.
        n_clusters: k.
        dimension: The dimension of each subspace, below d.
        n_init: The number of starts, of which the best is kept.
        tol: Stop once no label changes and no basis turns by more than this, in radians.
        max_iter: The most iterations of each start.
        mask: (n,), False for rows that are padding.

    Returns:
        The labels and the subspaces.
    """
    checks.problem(X, mask, tol=tol, max_iter=max_iter)
    checks.counts(dimension=dimension, n_init=n_init)
    k = checks.cluster_slots(n_clusters, None, len(X), mask)
    if dimension >= X.shape[1]:
        raise ValueError(
            f"dimension={dimension} must be below the {X.shape[1]} features, or else every "
            "subspace holds every point."
        )
    return _k_subspaces(key, X, tol, max_iter, mask, k, int(dimension), int(n_init))


@partial(jax.jit, static_argnames=("k", "dimension", "n_init"))
def _k_subspaces(
    key: PRNGKeyArray,
    X: Array,
    tol: Scalar,
    max_iter: Scalar,
    mask: Mask | None,
    k: int,
    dimension: int,
    n_init: int,
) -> SubspaceFit:
    X = keep_rows(as_float(X), mask)

    def step(state: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        old, old_labels = state
        coordinates = jnp.einsum("nd,kdr->nkr", X, old)
        labels = jnp.argmax(squared_lengths(coordinates), axis=1).astype(jnp.int32)
        own = jnp.where((labels[:, None] == jnp.arange(k)[None, :])[:, :, None], coordinates, 0)
        bases = _turned(old, jnp.einsum("nd,nkr->kdr", X, own))
        turn = jnp.linalg.norm(bases - old @ (old.mT @ bases), axis=1).max()
        return (bases, labels), turn + jnp.where(jnp.any(labels != old_labels), jnp.inf, 0)

    def run(key: PRNGKeyArray) -> SubspaceFit:
        start = _seed(key, X, k, dimension), jnp.zeros(len(X), jnp.int32)
        (bases, _), n_iter, status = iterate(step, start, tol=tol, max_iter=max_iter)
        fits = squared_lengths(jnp.einsum("nd,kdr->nkr", X, bases))
        cost = jnp.maximum(squared_lengths(X) - fits.max(axis=1), 0).sum()
        return SubspaceFit(jnp.argmax(fits, axis=1).astype(jnp.int32), bases, cost, n_iter, status)

    runs = jax.lax.map(run, jax.random.split(key, n_init))
    # The first of the best, since rounding would otherwise choose among equally good runs.
    slack = 100 * jnp.finfo(X.dtype).eps * jnp.vdot(X, X)
    best = jax.tree.map(lambda x: x[jnp.argmax(runs.cost <= runs.cost.min() + slack)], runs)
    labelled = (best.status != Status.NON_FINITE) & (True if mask is None else mask)
    return best._replace(labels=jnp.where(labelled, best.labels, -1))


def _turned(bases: Float[Array, "*k d r"], images: Float[Array, "*k d r"]) -> Array:
    """Orthonormalise the images of the bases under their clusters' scatter matrices."""
    size = jnp.linalg.norm(images, axis=(-2, -1), keepdims=True)
    # The shift keeps the old directions where a cluster has too few points to set them.
    shift = jnp.where(size > 0, size * jnp.finfo(bases.dtype).eps ** 0.5, 1)
    return jnp.linalg.qr(images + shift * bases)[0]


def _seed(key: PRNGKeyArray, X: Float[Array, "n d"], k: int, dimension: int) -> Array:
    """Draw each point by its squared distance so far, and fit a subspace to its nearest points."""
    directions, lengths = unit_rows(X), squared_lengths(X)

    def add(distances: Array, draws: Array) -> tuple[Array, Array]:
        total = jnp.cumsum(distances)
        point = X[jnp.sum(total < jax.scipy.stats.norm.cdf(draws[0, 0]) * total[-1])]
        cosines = jnp.abs(directions @ point).astype(jnp.float32)
        near = X[jax.lax.top_k(cosines, min(dimension + 1, len(X)))[1]]
        basis = jax.lax.fori_loop(0, 3, lambda _, U: _turned(U, near.T @ (near @ U)), draws[1:])
        return jnp.clip(lengths - squared_lengths(X @ basis), 0, distances), basis

    draws = jax.random.normal(key, (k, 1 + X.shape[1], dimension), X.dtype)
    return jax.lax.scan(add, lengths, draws)[1]
