"""k-means, seeded by k-means++ with restarts, or by pivots."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, Same, Scalar, as_float, squared_lengths, unit_rows
from scld_jax.support.backend import each, first_copies, keep_rows, namespace, overwritten, repeat
from scld_jax.support.labels import renumber, shared_by_copies
from scld_jax.support.loop import iterate
from scld_jax.support.process import standard_promotion

_MAX_ITER, _MAX_ITER_FROM_PIVOTS = 100, 20
_CANDIDATES = 3  # each seed is the best of this many draws (greedy k-means++)
_State = tuple[Data, Data]  # the centres and the labels


@standard_promotion
def kmeans(
    key: PRNGKeyArray,
    X: Data,
    n_clusters: Scalar,
    *,
    n_init: int = 10,
    mask: Mask | None = None,
    max_clusters: int | None = None,
) -> Int[Array, "n"]:
    """k-means with k-means++ seeding.

    Args:
        key: Seeds the runs.
        X: The points, (n, d).
        n_clusters: How many clusters.
        n_init: The number of runs, of which the best is kept.
        mask: (n,), False for rows that are padding.
        max_clusters: A static bound, with which `n_clusters` may be traced.

    Returns:
        Labels, (n,), numbered in order of first appearance. Identical rows share one. Masked rows
            get −1, and so does every row if X is not finite.

    Examples:
        >>> kmeans(jax.random.key(0), np.array([[9.0], [0.0], [1.0], [8.0]]), 2).tolist()
        [0, 1, 1, 0]
    """
    checks.points(X, mask)
    checks.finite("X", X, mask)
    checks.counts(n_init=n_init)
    slots = checks.cluster_slots(n_clusters, max_clusters, len(X), mask)
    return _kmeans(key, X, n_clusters, mask, slots, int(n_init))


@partial(jax.jit, static_argnames=("slots", "n_init"))
def _kmeans(
    key: PRNGKeyArray, X: Array, n_clusters: Scalar, mask: Mask | None, slots: int, n_init: int
) -> Int[Array, "n"]:
    X = as_float(X)
    labels = jnp.asarray(best_of_restarts(seeding_draws(key, slots, n_init), X, n_clusters, mask))
    return shared_by_copies(labels, first_copies(X, mask), n_clusters, slots)


def seeding_draws(key: PRNGKeyArray, slots: int, n_init: int) -> Float[Array, "slots n_init 3"]:
    """The random numbers for k-means++. They depend on neither n nor `max_clusters`."""
    return jax.random.uniform(key, (slots, n_init, _CANDIDATES), np.float32)


def best_of_restarts(
    draws: Float[Data, "slots n_init 3"],
    X: Float[Data, "n d"],
    n_clusters: Scalar,
    mask: Mask | None,
) -> Int[Data, "n"]:
    """The labels of the tightest of several runs of k-means, each seeded by its `draws`."""
    xp, slots = namespace(X), len(draws)
    real = xp.ones(len(X), bool) if mask is None else xp.asarray(mask)
    X = keep_rows(X, mask)
    weights, active = real.astype(X.dtype), xp.arange(slots) < n_clusters
    # Centring avoids cancellation in the distances.
    X = X - (weights @ X / xp.maximum(weights.sum(), 1))[None, :]

    def run(uniforms: Data) -> tuple[Data, Scalar]:
        return _lloyd(X, weights, active, _seed(X, weights, uniforms), _MAX_ITER)

    labels, inertia = each(run, xp.asarray(draws, X.dtype).swapaxes(0, 1), batched=True)
    valid = xp.all(xp.isfinite(X)) & xp.any(active) & (n_clusters <= xp.minimum(slots, real.sum()))
    # The first of the best, since rounding would otherwise choose among equally good runs.
    best = xp.argmax(inertia <= inertia.min() * (1 + 100 * np.finfo(X.dtype).eps))
    return renumber(xp.where(real & valid, labels[best], -1), slots)


def from_pivots(
    vectors: Float[Same, "n k"], mask: Mask, count: Scalar | None = None
) -> Int[Same, "n"]:
    """k-means on the unit rows of k eigenvectors, with no random step.

    It starts from the k most independent rows, as a pivoted QR factorisation picks them.
    With a `count`, which may be traced, the columns beyond it are zero.
    """
    xp, k = namespace(vectors), vectors.shape[1]
    count = k if count is None else count

    def add_pivot(index: Scalar, state: tuple[Data, ...]) -> tuple[Data, ...]:
        picks, unexplained, axes = state
        pick = xp.argmax(unexplained)
        row = vectors[pick][None, :]
        axis = unit_rows(row - row @ axes.T @ axes)[0]
        unexplained -= (vectors @ axis) ** 2
        return overwritten(picks, index, pick), unexplained, overwritten(axes, index, axis)

    start = (xp.zeros(k, int), squared_lengths(vectors), xp.zeros((k, k), vectors.dtype))
    rows, weights = unit_rows(vectors), mask.astype(vectors.dtype)
    centres = rows[repeat(k, add_pivot, start)[0]]  # type: ignore[arg-type]
    labels, _ = _lloyd(rows, weights, xp.arange(k) < count, centres, _MAX_ITER_FROM_PIVOTS)
    return renumber(xp.where(mask, labels, -1), k)


def _distances(centres: Float[Data, "k d"], X: Float[Data, "n d"]) -> Float[Data, "k n"]:
    """The squared distances. Those within rounding of 0 are 0, so that copies stay alike."""
    squares = squared_lengths(centres)[:, None] + squared_lengths(X)[None, :]
    distances = (-2 * centres) @ X.T
    distances += squares
    squares *= 8 * np.finfo(X.dtype).eps
    distances *= distances > squares
    return distances


def _seed(
    X: Float[Data, "n d"], weights: Float[Data, "n"], draws: Float[Data, "k candidates"]
) -> Float[Data, "k d"]:
    xp = namespace(X)

    def add_centre(index: Any, state: tuple[Data, Data]) -> tuple[Data, Data]:
        chosen, nearest = state
        cumulative = xp.cumsum(weights * xp.where(index == 0, 1, nearest))
        picks = xp.sum(cumulative[None, :] < ((1 - draws[index]) * cumulative[-1])[:, None], axis=1)
        options = xp.minimum(nearest[None, :], _distances(X[picks], X))
        # The first centre stays a uniform draw, to keep the restarts diverse.
        best = xp.where(index == 0, 0, xp.argmin(options @ weights))
        return xp.where(xp.arange(len(draws)) == index, picks[best], chosen), options[best]

    start = xp.zeros(len(draws), int), xp.full_like(weights, np.inf)
    return X[repeat(len(draws), add_centre, start)[0]]


def _lloyd(
    X: Float[Data, "n d"],
    weights: Float[Data, "n"],
    active: Bool[Data, "k"],
    centres: Float[Data, "k d"],
    max_iter: int,
) -> tuple[Int[Data, "n"], Scalar]:
    xp = namespace(X)

    def step(state: _State) -> tuple[_State, Scalar]:
        centres, previous = state
        # A point's own length adds the same to all its distances.
        remoteness = X @ (-2 * centres).T
        remoteness += xp.where(active, squared_lengths(centres), np.inf)[None, :]
        labels = xp.argmin(remoteness, axis=1).astype(np.int32)
        in_cluster = (labels[None, :] == xp.arange(len(centres))[:, None]) * weights[None, :]
        sizes = xp.sum(in_cluster, axis=1, keepdims=True)
        centres = xp.where(sizes > 0, in_cluster @ X / xp.maximum(sizes, 1), centres)
        return (centres, labels), (labels != previous).astype(X.dtype) @ weights

    start = centres, xp.full(len(X), -1, np.int32)
    (centres, _), _, _ = iterate(step, start, tol=0, max_iter=max_iter - 1)
    # The last round needs the whole distances, for the inertia.
    distances = xp.where(active[:, None], _distances(centres, X), np.inf)
    return xp.argmin(distances, axis=0).astype(np.int32), xp.min(distances, axis=0) @ weights
