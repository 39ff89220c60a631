"""Bookkeeping on labels. A label of −1 marks a row that is in no cluster."""

import numpy as np
from jaxtyping import Float, Int

from scld_jax.support.arrays import Data, Same, Scalar
from scld_jax.support.backend import namespace, tally


def memberships(labels: Int[Same, "n"], slots: int) -> Float[Same, "n slots"]:
    """One row per point, with a 1 in its cluster's column."""
    return (labels[:, None] == namespace(labels).arange(slots)[None, :]).astype(np.float32)


def sizes_of(labels: Int[Same, "n"], slots: int) -> Float[Same, "slots"]:
    return tally(labels + 1, slots + 1)[1:].astype(np.float32)


def unless_emptying(new: Int[Data, "n"], old: Int[Data, "n"], slots: int) -> Int[Data, "n"]:
    """The new labels, or the old ones if a cluster would lose all its points."""
    emptied = (sizes_of(old, slots) > 0) & (sizes_of(new, slots) == 0)
    return namespace(new, old).where(emptied.any(), old, new)


def cluster_columns(partitions: Int[Same, "m n"], slots: int) -> Int[Same, "n m"]:
    """Where a point's 1s are when all the partitions' `memberships` stand side by side."""
    xp = namespace(partitions)
    starts = slots * xp.arange(len(partitions), dtype=partitions.dtype)
    return xp.maximum(partitions, 0).T + starts[None, :]


def contingency(
    one: Int[Data, "n"], others: Int[Data, "*m n"], slots: int
) -> Float[Data, "*m slots slots"]:
    """How many points each cluster of one partition shares with each cluster of the others."""
    xp, rows, own = namespace(one, others), others.reshape(-1, len(one)), one[None, :]
    size = len(rows) * slots**2
    cells = (xp.arange(len(rows), dtype=rows.dtype)[:, None] * slots + own) * slots + rows
    counts = tally(xp.where((own >= 0) & (rows >= 0), cells, size).ravel(), size + 1)[:-1]
    return counts.reshape(*others.shape[:-1], slots, slots).astype(np.float32)


def renumber(labels: Int[Same, "n"], slots: int) -> Int[Same, "n"]:
    """Number the clusters from 0, in order of first appearance; −1 stays."""
    xp = namespace(labels)
    in_cluster = labels[None, :] == xp.arange(slots)[:, None]
    first = xp.where(in_cluster.any(axis=1), in_cluster.argmax(axis=1), len(labels))
    rank = xp.sum(first[None, :] < first[:, None], axis=1)
    return xp.where(labels < 0, -1, rank[labels]).astype(np.int32)


def renumber_by_points(
    labels: Int[Data, "m"], points: Int[np.ndarray, "m"], fixed: int, slots: int
) -> Int[np.ndarray, "m"]:
    """The first `fixed` clusters keep their numbers. The rest follow their first `points` in X."""
    order = np.argsort(points)
    in_order = renumber(np.append(np.arange(fixed), labels[order]), slots)[fixed:]
    return in_order[np.argsort(order)]


def shared_by_copies(
    labels: Int[Same, "n"], first: Int[Same, "n"], n_clusters: Scalar, slots: int
) -> Int[Same, "n"]:
    """Give each row its first copy's label. With enough clusters, each distinct row has one."""
    xp = namespace(labels, first)
    distinct = (first == xp.arange(len(first))) & (labels[first] >= 0)
    apart = xp.where(distinct, xp.cumsum(distinct) - 1, -1)
    return renumber(xp.where(distinct.sum() <= n_clusters, apart, labels)[first], slots)


def largest_for_unplaced(labels: Int[Same, "n"], slots: int) -> Int[Same, "n"]:
    """The labels with the largest cluster for each −1. A zero point lies in every subspace."""
    xp, largest = namespace(labels), sizes_of(labels, slots).argmax()
    return xp.where(labels < 0, largest, labels).astype(np.int32)


def on_all_rows(rows: np.ndarray, n: int, labels: Int[Data, "*m some"]) -> Int[Data, "*m n"]:
    """The labels of these `rows`, spread over all n rows with −1 for the others."""
    places = np.full(n, -1)
    places[rows] = np.arange(len(rows))
    outside = np.broadcast_to(places < 0, (*labels.shape[:-1], n))
    return namespace(labels).where(outside, -1, labels[..., places])


def in_rows(values: np.ndarray, rows: Int[np.ndarray, "m"], n: int) -> np.ndarray:
    """The values in their rows, and −1 in the others."""
    full = np.full(n, -1, values.dtype)
    full[rows] = values
    return full
