"""Combining partitions by a weighted vote, and measuring how far they agree."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from scld_jax.ensemble.score import Measures, score
from scld_jax.method import Method
from scld_jax.support.arrays import Data, Mask, Scalar, divide, inverse_sqrt, squared_lengths
from scld_jax.support.backend import each, link_products, namespace
from scld_jax.support.labels import cluster_columns, contingency, sizes_of, unless_emptying
from scld_jax.support.loop import iterate


def votes_of(
    measures: Measures, voters: Mask, method: Method, uses_positions: Data
) -> Float[Data, "m"]:
    """Each partition's share of the vote: exp(score / temperature) among the `voters`, else 0."""
    xp, own = namespace(measures), {name: column * voters for name, column in measures.items()}
    scores = xp.where(voters, score(own, method, uses_positions), -np.inf)
    temperature = xp.where(uses_positions, method.placed_temperature, method.temperature)
    weights = xp.exp((scores - scores.max()) / temperature).astype(np.float32)
    return weights / weights.sum()


def vote(
    partitions: Int[Data, "m n"], votes: Float[Data, "m"], k: int, rounds: int
) -> Int[Data, "n"]:
    """The partition that is nearest to all of these, weighted by their `votes`.

    It is k-means on the rows of a matrix H. H has a column for each cluster of each partition: the
    cluster's indicator at unit length, times the root of the vote. k-means starts once from each
    partition that has a vote, and the tightest result wins.
    """
    xp, m = namespace(partitions), len(partitions)
    columns, rows = cluster_columns(partitions, k), xp.arange(partitions.shape[1])
    scales = votes[:, None] ** 0.5 * inverse_sqrt(each(lambda one: sizes_of(one, k), partitions))
    entries = xp.where(partitions.T >= 0, scales.ravel()[columns], 0)
    times_H, _ = link_products(columns, entries, m * k)

    def step(state: tuple[Data, Scalar]) -> tuple[tuple[Data, Scalar], Scalar]:
        old, sizes = state[0], sizes_of(state[0], k)
        # The sum of a cluster's rows of H counts the points that it shares with each other cluster.
        sums = contingency(old, partitions, k).mT * scales[:, :, None]
        centres = sums.reshape(m * k, k) / xp.maximum(sizes, 1)[None, :]
        closeness = times_H(2 * centres) - squared_lengths(centres.T)[None, :]
        new = xp.where(old < 0, -1, closeness.argmax(axis=1)).astype(old.dtype)
        new = unless_emptying(new, old, k)
        return (new, xp.where(new < 0, 0, closeness[rows, new]).sum()), xp.sum(new != old)

    def run_from(voter: tuple[Data, Any]) -> tuple[Data, Scalar]:
        start = voter[0], xp.asarray(-np.inf, np.float32)
        return iterate(step, start, tol=0, max_iter=xp.where(voter[1] > 0, rounds, 0))[0]

    results, tightness = each(run_from, (partitions, votes))
    return results[xp.argmax(tightness)]


def support(
    labels: Int[Data, "n"], partitions: Int[Data, "m n"], weights: Float[Data, "m"], k: int
) -> Float[Data, "n"]:
    """For point i, the mean fraction of its cluster in each partition that shares i's label."""
    xp, tables = namespace(labels), contingency(labels, partitions, k)
    shares = divide(tables, tables.sum(axis=1, keepdims=True))
    fractions = shares[xp.arange(len(partitions))[:, None], labels[None, :], partitions]
    counted = xp.where(partitions >= 0, weights[:, None], 0)
    return divide((fractions * counted).sum(axis=0), counted.sum(axis=0))


def agreement(partitions: Int[Data, "m n"], weights: Float[Data, "m"], k: int) -> Float[Data, "m"]:
    """Each partition's adjusted Rand index with all of them, averaged with these `weights`."""

    def pairs(counts: Float[Data, "m *cells"]) -> Float[Data, "m"]:
        return (counts * (counts - 1)).reshape(len(counts), -1).sum(axis=1)

    def rand_indices(one: Int[Data, "n"]) -> Float[Data, "m"]:
        tables = contingency(one, partitions, k)
        first, second = pairs(tables.sum(axis=2)), pairs(tables.sum(axis=1))
        chance = divide(first * second, pairs(tables.sum(axis=(1, 2))))
        return divide(pairs(tables) - chance, (first + second) / 2 - chance)

    return each(rand_indices, partitions) @ weights / weights.sum()
