"""Cutting a graph too finely and joining the pieces again.

The top k eigenvectors often halve a long cluster and miss a weak border. A finer cut finds the
border too, and the halves are then the most strongly linked pieces.
"""

import numpy as np
from jaxtyping import Float, Int

from scld_jax.graph.sparse import Graph, degrees
from scld_jax.method import Method
from scld_jax.support.arrays import Data, Scalar, divide
from scld_jax.support.backend import namespace, overwritten, repeat
from scld_jax.support.labels import memberships, renumber, unless_emptying
from scld_jax.support.loop import iterate


def links(graph: Graph, labels: Int[Data, "n"], slots: int) -> Float[Data, "slots slots"]:
    """The share of the graph's weight that runs between each two clusters."""
    in_cluster = memberships(labels, slots)
    weights = in_cluster.T @ (graph @ in_cluster)
    return divide(weights, weights.sum())


def merged(between: Float[Data, "m m"], labels: Int[Data, "n"], n_clusters: int) -> Int[Data, "n"]:
    """Join the pieces with the most `links` for their sizes, until `n_clusters` are left."""
    xp, m = namespace(between), len(between)
    pieces = xp.arange(m)

    def strength(weights: Data, both_sizes: Data, possible: Data) -> Data:
        # Empty pieces go first. The small constant joins the smallest of those with no links.
        ratio = xp.where(both_sizes > 0, divide(weights + 1e-12, both_sizes), np.inf)
        return xp.where(possible, ratio, -1)

    def join(_: Scalar, state: tuple[Data, ...]) -> tuple[Data, ...]:
        weights, strengths, sizes, owners = state
        kept, gone = xp.divmod(xp.argmax(strengths), m)
        row, size = weights[kept] + weights[gone], sizes[kept] + sizes[gone]
        owners = xp.where(owners == gone, kept, owners)
        anew = strength(row, size * sizes, (owners == pieces) & (pieces != kept))
        strengths = _with_cross(_with_cross(strengths, gone, -1), kept, anew)
        return _with_cross(weights, kept, row), strengths, overwritten(sizes, kept, size), owners

    sizes = between.sum(axis=1)
    strengths = strength(between, xp.outer(sizes, sizes), pieces[:, None] < pieces[None, :])
    start: tuple[Data, ...] = between.copy(), strengths, sizes, pieces
    owners = repeat(m - n_clusters, join, start)[-1]
    return renumber(xp.where(labels < 0, -1, owners[labels]), m)


def _with_cross(matrix: Float[Data, "m m"], index: Scalar, line: Data | int) -> Float[Data, "m m"]:
    """The matrix with `line` as both its row and its column at this index."""
    return overwritten(overwritten(matrix, index, line), (slice(None), index), line)


def polished(
    graph: Graph, labels: Int[Data, "n"], n_clusters: int, method: Method
) -> Int[Data, "n"]:
    """Move each point to the cluster that a short walk from it reaches most, beyond chance."""
    xp, sums = namespace(labels), degrees(graph)
    inverse = divide(1, sums)[:, None]

    def step(old: Data) -> tuple[Data, Scalar]:
        in_cluster = memberships(old, n_clusters)
        reached = repeat(method.walk_steps, lambda _, walk: inverse * (graph @ walk), in_cluster)
        best = xp.argmax(reached - divide(sums @ in_cluster, sums.sum())[None, :], axis=1)
        new = xp.where((old >= 0) & (sums > 0), best, old).astype(np.int32)
        new = unless_emptying(new, old, n_clusters)
        return new, xp.sum(new != old)

    few = xp.sum(labels >= 0) // method.settled_one_in  # a few points swing to and fro for ever
    return renumber(iterate(step, labels, tol=few, max_iter=method.polishing_rounds)[0], n_clusters)
