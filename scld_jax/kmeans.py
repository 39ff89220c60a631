"""k-means with k-means++ seeding and restarts."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from scld_jax import checks
from scld_jax.arrays import Data, Mask, Scalar, as_float, keep_rows
from scld_jax.loop import iterate

_MAX_ITER = 100
_CANDIDATES = 3  # each seed is the best of this many draws (greedy k-means++)


def kmeans(
    key: PRNGKeyArray,
    X: Data,
    n_clusters: Scalar,
    *,
    n_init: int = 10,
    mask: Mask | None = None,
    max_clusters: int | None = None,
) -> Int[Array, "n"]:
    """Labels for the rows of X (n, d) from the best of `n_init` runs.

    Clusters are numbered in order of first appearance. Masked rows get −1, and so does every row
    if X is not finite. With a static `max_clusters`, `n_clusters` may be traced.

    >>> kmeans(jax.random.key(0), jnp.array([[9.0], [0.0], [1.0], [8.0]]), 2).tolist()
    [0, 1, 1, 0]
    """
    checks.points(X, mask)
    checks.finite("X", X, mask)
    checks.counts(n_init=n_init)
    slots = checks.cluster_slots(n_clusters, max_clusters, len(X), mask)
    return best_of_restarts(key, X, n_clusters, mask, slots, n_init)


@partial(jax.jit, static_argnames=("slots", "n_init"))
def best_of_restarts(
    key: PRNGKeyArray, X: Array, n_clusters: Scalar, mask: Mask | None, slots: int, n_init: int
) -> Int[Array, "n"]:
    real = jnp.ones(len(X), bool) if mask is None else jnp.asarray(mask)
    X = keep_rows(as_float(X), mask)
    weights, active = real.astype(X.dtype), jnp.arange(slots) < n_clusters
    X = X - (weights @ X / jnp.sum(weights))[None, :]  # an offset would cost the distances digits

    def run(draws: Array) -> tuple[Array, Array]:
        return _lloyd(X, weights, active, _seed(X, weights, draws))

    # The draws depend on neither n nor the spare slots, so padding changes no label.
    draws = jax.random.uniform(key, (slots, n_init, _CANDIDATES), jnp.float32).astype(X.dtype)
    labels, inertia = jax.vmap(run, in_axes=1)(draws)
    valid = (
        jnp.all(jnp.isfinite(X)) & jnp.any(active) & (n_clusters <= jnp.minimum(slots, real.sum()))
    )
    return renumber(jnp.where(real & valid, labels[jnp.argmin(inertia)], -1), slots)


def renumber(labels: Int[Array, "n"], slots: int) -> Int[Array, "n"]:
    """Number the clusters in order of first appearance; −1 stays."""
    members = labels[None, :] == jnp.arange(slots)[:, None]
    first = jnp.min(jnp.where(members, jnp.arange(len(labels))[None, :], len(labels)), axis=1)
    rank = jnp.sum(first[None, :] < first[:, None], axis=1)
    return jnp.where(labels < 0, -1, rank[labels]).astype(jnp.int32)


def _distances(centres: Float[Array, "k d"], X: Float[Array, "n d"]) -> Float[Array, "k n"]:
    squares = jnp.sum(centres**2, axis=1)[:, None] + jnp.sum(X**2, axis=1)[None, :]
    return jnp.maximum(squares - 2 * centres @ X.T, 0)


def _seed(
    X: Float[Array, "n d"], weights: Float[Array, "n"], draws: Float[Array, "k candidates"]
) -> Float[Array, "k d"]:
    def add_centre(nearest: Array, uniforms: Array) -> tuple[Array, Array]:
        cumulative = jnp.cumsum(weights * jnp.where(jnp.isinf(nearest), 1, nearest))
        picks = jnp.sum(cumulative[None, :] < ((1 - uniforms) * cumulative[-1])[:, None], axis=1)
        options = jnp.minimum(nearest[None, :], _distances(X[picks], X))
        # The first centre stays a uniform draw, to keep the restarts diverse.
        best = jnp.where(jnp.isinf(nearest[0]), 0, jnp.argmin(options @ weights))
        return options[best], X[picks[best]]

    return jax.lax.scan(add_centre, jnp.full_like(weights, jnp.inf), draws)[1]


def _lloyd(
    X: Float[Array, "n d"],
    weights: Float[Array, "n"],
    active: Bool[Array, "k"],
    centres: Float[Array, "k d"],
) -> tuple[Int[Array, "n"], Float[Array, ""]]:
    def step(state: tuple[Array, Array, Array]) -> tuple[tuple[Array, Array, Array], Array]:
        centres, previous, _ = state
        distances = jnp.where(active[:, None], _distances(centres, X), jnp.inf)
        labels = jnp.argmin(distances, axis=0).astype(jnp.int32)
        members = jnp.where(labels[None, :] == jnp.arange(len(centres))[:, None], weights[None], 0)
        sizes = jnp.sum(members, axis=1, keepdims=True)
        centres = jnp.where(sizes > 0, members @ X / jnp.maximum(sizes, 1), centres)
        inertia = jnp.min(distances, axis=0) @ weights
        return (centres, labels, inertia), jnp.sum(jnp.where(labels != previous, weights, 0))

    start = (centres, jnp.full(len(X), -1, jnp.int32), jnp.zeros((), X.dtype))
    (_, labels, inertia), _, _ = iterate(step, start, tol=0, max_iter=_MAX_ITER)
    return labels, inertia
