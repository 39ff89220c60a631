"""Averaging partitions, and measuring how far they agree."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from scld_jax.support.arrays import Data, Scalar, divide, inverse_sqrt, squared_lengths
from scld_jax.support.backend import Map, each, link_products, namespace
from scld_jax.support.labels import cluster_columns, contingency, sizes_of, unless_emptying
from scld_jax.support.loop import iterate

_MAX_ROUNDS = 10


def vote(
    partitions: Int[Data, "m n"], votes: Float[Data, "m"], k: int, map_jobs: Map = map
) -> Int[Data, "n"]:
    """The partition that is nearest to all of them, weighted by their `votes`.

    It is k-means on the rows of H, which has a column of unit length for each cluster of each
    partition, times the root of its vote. Each partition with a vote is a start.
    """
    xp, m = namespace(partitions), len(partitions)
    columns, rows = cluster_columns(partitions, k), xp.arange(partitions.shape[1])
    scales = votes[:, None] ** 0.5 * inverse_sqrt(each(lambda one: sizes_of(one, k), partitions))
    entries = xp.where(partitions.T >= 0, scales.ravel()[columns], 0)
    times_H, _ = link_products(columns, entries, m * k)

    def step(state: tuple[Data, Scalar]) -> tuple[tuple[Data, Scalar], Scalar]:
        old, sizes = state[0], sizes_of(state[0], k)
        # The sum of a cluster's rows of H counts the points that it shares with each other one.
        sums = contingency(old, partitions, k).mT * scales[:, :, None]
        centres = sums.reshape(m * k, k) / xp.maximum(sizes, 1)[None, :]
        closeness = times_H(2 * centres) - squared_lengths(centres.T)[None, :]
        new = xp.where(old < 0, -1, closeness.argmax(axis=1)).astype(old.dtype)
        new = unless_emptying(new, old, k)
        return (new, xp.where(new < 0, 0, closeness[rows, new]).sum()), xp.sum(new != old)

    def settled(voter: tuple[Data, Any]) -> tuple[Data, Scalar]:
        start = voter[0], xp.asarray(-np.inf, np.float32)
        return iterate(step, start, tol=0, max_iter=xp.where(voter[1] > 0, _MAX_ROUNDS, 0))[0]

    found, tightness = each(settled, (partitions, votes), map_jobs=map_jobs)
    return found[xp.argmax(tightness)]


def support(
    labels: Int[Data, "n"], partitions: Int[Data, "m n"], votes: Float[Data, "m"], k: int
) -> Float[Data, "n"]:
    """Over the partitions: the share of a point's fellows there that are in its cluster here."""
    xp, tables = namespace(labels), contingency(labels, partitions, k)
    shares = divide(tables, tables.sum(axis=1, keepdims=True))
    fellows = shares[xp.arange(len(partitions))[:, None], labels[None, :], partitions]
    counted = xp.where(partitions >= 0, votes[:, None], 0)
    return divide((fellows * counted).sum(axis=0), counted.sum(axis=0))


def agreement(partitions: Int[Data, "m n"], votes: Float[Data, "m"], k: int) -> Float[Data, "m"]:
    """Each partition's adjusted Rand index with all of them, averaged with these `votes`."""

    def pairs(counts: Float[Data, "m *cells"]) -> Float[Data, "m"]:
        return (counts * (counts - 1)).reshape(len(counts), -1).sum(axis=1)

    def rand_indices(one: Int[Data, "n"]) -> Float[Data, "m"]:
        tables = contingency(one, partitions, k)
        first, second = pairs(tables.sum(axis=2)), pairs(tables.sum(axis=1))
        chance = divide(first * second, pairs(tables.sum(axis=(1, 2))))
        return divide(pairs(tables) - chance, (first + second) / 2 - chance)

    return each(rand_indices, partitions) @ votes / votes.sum()
