"""Cutting a graph too finely and joining the pieces again.

The top k eigenvectors often halve a long cluster and miss a weak border. A finer cut finds the
border too, and the halves are then the most strongly linked pieces.
"""

import numpy as np
from jaxtyping import Float, Int

from scld_jax.graph.sparse import Graph, degrees
from scld_jax.support.arrays import Data, Scalar, divide
from scld_jax.support.backend import namespace, repeat
from scld_jax.support.labels import memberships, renumber
from scld_jax.support.loop import iterate

_WALK = 3  # steps


def links(graph: Graph, labels: Int[Data, "n"], slots: int) -> Float[Data, "slots slots"]:
    """The share of the graph's weight that runs between each two clusters."""
    members = memberships(labels, slots)
    weights = members.T @ (graph @ members)
    return divide(weights, weights.sum())


def merged(between: Float[Data, "m m"], labels: Int[Data, "n"], n_clusters: int) -> Int[Data, "n"]:
    """Join the pieces with the most `links` for their sizes, until `n_clusters` are left."""
    xp, m = namespace(between), len(between)
    pieces = xp.arange(m)

    def join(_: Scalar, state: tuple[Data, Data]) -> tuple[Data, Data]:
        weights, owners = state
        sizes, alive = weights.sum(axis=1), owners == pieces
        # Empty pieces go first. The small constant joins the smallest of those with no links.
        both = xp.outer(sizes, sizes)
        strength = xp.where(both > 0, divide(weights + 1e-12, both), np.inf)
        pairs = alive[:, None] & alive[None, :] & (pieces[:, None] < pieces[None, :])
        kept, gone = xp.divmod(xp.argmax(xp.where(pairs, strength, -1)), m)
        move = (pieces == kept).astype(weights.dtype) - (pieces == gone).astype(weights.dtype)
        rows = weights + xp.outer(move, weights[gone])
        return rows + xp.outer(rows[:, gone], move), xp.where(owners == gone, kept, owners)

    owners = repeat(m - n_clusters, join, (between, pieces))[1]
    return renumber(xp.where(labels < 0, -1, owners[labels]), m)


def polished(graph: Graph, labels: Int[Data, "n"], n_clusters: int, rounds: int) -> Int[Data, "n"]:
    """Move each point to the cluster that a short walk from it reaches most, beyond chance."""
    xp, sums = namespace(labels), degrees(graph)
    inverse = divide(1, sums)[:, None]

    def step(old: Data) -> tuple[Data, Scalar]:
        members = memberships(old, n_clusters)
        reached = repeat(_WALK, lambda _, walk: inverse * (graph @ walk), members)
        best = xp.argmax(reached - divide(sums @ members, sums.sum())[None, :], axis=1)
        new = xp.where((old >= 0) & (sums > 0), best, old).astype(np.int32)
        emptied = members.any(axis=0) & ~memberships(new, n_clusters).any(axis=0)
        new = xp.where(emptied.any(), old, new)
        return new, xp.sum(new != old)

    return renumber(iterate(step, labels, tol=0, max_iter=rounds)[0], n_clusters)
