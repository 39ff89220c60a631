"""How well a partition's clusters explain points that they were not fitted to.

Each cluster is an angular Gaussian with shape I + AᵀA/ε, where A holds its points. Its
log-density is −½ log det(shape) − r/2 log(yᵀ shape⁻¹ y), and leaving a member out is a
rank-one update of both terms.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from scld_jax.compiling import program
from scld_jax.padding import bucket, pad

RIDGE = 0.3  # ε, for points of unit length
_CAPACITY = 3  # a cluster is fitted to at most this many times the average cluster's points


class Margins(NamedTuple):
    """Per point: its own cluster's log-density less the best other's, over r/2, and that other."""

    values: Float[np.ndarray, "n"]
    rivals: Int[np.ndarray, "n"]


class Judge:
    """Scores partitions of one set of unit-length points into about `n_clusters` clusters."""

    def __init__(self, points: Float[np.ndarray, "n r"], n_clusters: int, width: int) -> None:
        n, self._dimension = points.shape
        self.n_clusters, self._slots = n_clusters, bucket(n_clusters + 1, 4)
        self._points = jnp.asarray(pad(points.astype(np.float32), (bucket(n, 64), width))[0])
        self._capacity = min(len(self._points), bucket(_CAPACITY * len(self._points) // n_clusters))
        self._order = np.random.default_rng(0).permutation(n)  # which members an overfull one keeps
        self._seen: dict[bytes, Margins] = {}

    def __call__(self, labels: Int[np.ndarray, "n"]) -> Margins:
        if labels.tobytes() not in self._seen:  # candidates often agree
            self._seen[labels.tobytes()] = self._measure(labels)
        return self._seen[labels.tobytes()]

    def _measure(self, labels: Int[np.ndarray, "n"]) -> Margins:
        n, sizes = len(labels), np.bincount(labels)
        members = np.full((self._slots, self._capacity), len(self._points), np.int32)
        for cluster in range(len(sizes)):
            chosen = self._order[labels[self._order] == cluster][: self._capacity]
            members[cluster, : len(chosen)] = chosen
        densities = _held_out_densities(self._points, members, self._dimension)
        densities = np.asarray(densities, float)[: len(sizes), :n].T
        own = labels[:, None] == np.arange(len(sizes))
        densities = (densities + np.log(np.maximum(sizes - own, 0.5))) * 2 / self._dimension
        others = np.where(own | (sizes == 0), -np.inf, densities)
        return Margins(np.clip(densities[own] - others.max(axis=1), -30, 30), others.argmax(axis=1))


@program()
def _held_out_densities(
    points: Float[Array, "n r"], members: Int[Array, "k m"], dimension: int
) -> Float[Array, "k n"]:
    """Rows of `members` index each cluster's points, with n for an empty place."""
    Y = points / RIDGE**0.5
    (n, r), m = Y.shape, members.shape[1]
    gram = Y @ Y.T if m < r else None
    tiny = jnp.finfo(Y.dtype).eps

    def one(rows: Array) -> Array:
        if gram is None:
            A = Y.at[rows].get(mode="fill", fill_value=0)
            inner, targets = A.T @ A, Y.T
        else:  # fewer members than dimensions: Woodbury's identity
            targets = gram.at[rows].get(mode="fill", fill_value=0)
            inner = targets.at[:, rows].get(mode="fill", fill_value=0)
        eye = jnp.eye(len(inner), dtype=Y.dtype)
        root = jnp.linalg.cholesky(inner + eye)
        energy = jnp.sum((solve_triangular(root, eye, lower=True) @ targets) ** 2, axis=0)
        distance = jnp.maximum(energy if gram is None else jnp.sum(Y * Y, axis=1) - energy, tiny)
        inside = jnp.zeros(n, bool).at[rows].set(True, mode="drop")
        without = jnp.where(inside, jnp.log(jnp.maximum(1 - distance, tiny)), 0)
        volume = 2 * jnp.sum(jnp.log(jnp.diagonal(root))) + without
        return -volume / 2 - dimension / 2 * (jnp.log(distance) - without)

    def if_used(rows: Array) -> Array:
        return jax.lax.cond(rows[0] < n, one, lambda _: jnp.zeros(n, Y.dtype), rows)

    return jax.lax.map(if_used, members)
