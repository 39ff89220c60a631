"""Letting a few known labels name the clusters and mend them.

It is kernel ridge regression from the known points to their classes. Two points are alike by their
cosine in the cluster model's space, and by how many of the cuts keep them together. The regression
starts from the label-free partition, as far as the known labels bear that out.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax.graph.positions import ADJACENT
from scld_jax.selection.search import Result
from scld_jax.selection.source import Source
from scld_jax.support.arrays import Data, Mask, divide, keep_pairs, spread_order, unit_rows
from scld_jax.support.backend import (
    first_where,
    inverse_triangular,
    keep_rows,
    largest,
    link_products,
    matching,
    namespace,
)
from scld_jax.support.labels import cluster_columns, largest_for_unplaced, memberships

_COMPANY = 0.7  # the weight of sharing every cut, beside a cosine of 1
_RIDGE = 1.0
_TRUST = 0.6  # in a label-free cluster that no known label speaks against; a known label has 1
_DOUBT = 8  # that trust is multiplied by this power of the share of labels that agree
_CONTRADICTED = 0.4  # by how much another class must lead at a known point that is left out


class Guided(NamedTuple):
    labels: Int[Data, "n"]
    confidence: Float[Data, "n"]  # a known point has 1, or 0 if the others contradict it


def guided(
    source: Source,
    found: Result,
    rows: Int[Data, "n"],
    known: Int[Data, "n"],
    k: int,
) -> Guided:
    """`rows` is each point's row of the search. Classes with no known point keep a cluster each."""
    xp, ones = namespace(source.spectra), np.ones((len(rows), 1), np.float32)
    counts = link_products(rows[:, None], ones, len(found.labels))[1](memberships(known, k))
    targets, told = divide(counts, counts.sum(axis=1, keepdims=True)), counts.any(axis=1)
    regression = _Regression.of(source, found, _within_quota(counts, source.method.sample), k)

    clusters, named = memberships(found.labels, k), counts.any(axis=0)
    affinity = divide(clusters.T @ regression.fitted(targets), clusters.sum(axis=0)[:, None])
    start = clusters @ memberships(matching(affinity), k)
    trusted = targets * ~_is_outvoted(start, targets)[:, None]
    belief = divide((start * trusted).sum(), trusted.sum()) ** _DOUBT
    prior = start * _TRUST * xp.where(named, belief, 1).astype(np.float32)[None, :]

    # Where the clusters are sound, a label that the others contradict is a slip, and says less.
    by_others = prior + regression.left_out(targets - prior)
    slips = _is_contradicted(by_others, targets)[:, None]
    heeded = targets + slips * belief * (by_others - targets)
    evidence = prior + regression.fitted(heeded - prior)
    if source.places:
        around = source.places.nearby.average(evidence, ADJACENT)
        evidence = xp.where(found.placed, around, evidence)
    best = xp.where(told, targets.argmax(axis=1), evidence.argmax(axis=1))
    lost = ~named & ~memberships(best, k).any(axis=0)
    best = xp.where(~told & (start @ lost.astype(np.float32) > 0), start.argmax(axis=1), best)
    best = largest_for_unplaced(xp.where(told | (found.labels >= 0), best, -1), k)

    top = largest(xp.pad(evidence, ((0, 0), (0, 1))), 2)[0]
    by_sound_others = prior + regression.left_out(heeded - prior)
    upheld = ~_is_contradicted(by_sound_others[rows], memberships(known, k))
    return Guided(
        xp.where(known >= 0, known, best[rows]).astype(np.int32),
        xp.where(known >= 0, upheld, (top[:, 0] - top[:, 1]).clip(0, 1)[rows]),
    )


def _is_outvoted(clusters: Float[Data, "n k"], targets: Float[Data, "n k"]) -> Mask:
    """Whether a known label is the only one in its cluster to differ from two or more others."""
    agrees, is_known = (clusters * targets).any(axis=1), targets.any(axis=1)
    differs = is_known & ~agrees
    agreeing, differing = (clusters @ (some @ clusters) for some in (agrees, differs))
    return differs & (differing == 1) & (agreeing >= 2)


def _is_contradicted(evidence: Float[Data, "n k"], targets: Float[Data, "n k"]) -> Mask:
    return evidence.max(axis=1) - (evidence * targets).sum(axis=1) > _CONTRADICTED


def _within_quota(counts: Float[Data, "n k"], most: int) -> tuple[Int[Data, "m"], Mask]:
    """The known rows, and which of those entries are real. Beyond `most`, a share of each class."""
    xp, (n, k) = namespace(counts), counts.shape
    order = xp.asarray(spread_order(n))
    member = counts[order] > 0
    ranks = xp.where(member, xp.cumsum(member, axis=0), n + 1).min(axis=1)
    quota = xp.where(member.any(axis=1).sum() > most, max(most // k, 1), n)
    places, real = first_where(ranks <= quota, min(n, max(most, k)))
    return order[places], real


class _Regression(NamedTuple):
    """The kernel is YYᵀ + HHᵀ, where H has a column for each cluster of each cut."""

    Y: Float[Data, "n r"]
    columns: Int[Data, "n cuts"]  # of H's entries
    entries: Float[Data, "n cuts"]
    width: int  # of H
    known: Int[Data, "m"]
    inverse: Float[Data, "m m"]  # of their kernel plus the ridge; zero for padding

    @classmethod
    def of(cls, source: Source, found: Result, some: tuple[Data, Mask], k: int) -> "_Regression":
        xp, (known, real), cuts = namespace(source.spectra), some, found.partitions.T
        views = zip(source.model_rows(k), source.weights, strict=True)
        Y = unit_rows(xp.hstack([weight**0.5 * rows for rows, weight in views]))
        columns = cluster_columns(found.partitions, k)
        entries = xp.where(cuts >= 0, (_COMPANY * found.credit[None, :]) ** 0.5, 0)
        width, eye = k * cuts.shape[1], xp.eye(len(known), dtype=np.float32)
        times_H, times_Ht = link_products(columns[known], entries[known], width)
        gram = keep_pairs(Y[known] @ Y[known].T + times_H(times_Ht(eye)), real)
        root = inverse_triangular(xp.linalg.cholesky(gram + _RIDGE * eye))
        return cls(Y, columns, entries, width, known, keep_pairs(root.T @ root, real))

    def fitted(self, values: Float[Data, "n k"]) -> Float[Data, "n k"]:
        """The regression on the known rows' `values`, at every row."""
        Y, columns, entries, width, known, inverse = self
        weights = inverse @ values[known]
        by_cluster = link_products(columns[known], entries[known], width)[1](weights)
        return Y @ (Y[known].T @ weights) + link_products(columns, entries, width)[0](by_cluster)

    def left_out(self, values: Float[Data, "n k"]) -> Float[Data, "n k"]:
        """The same, but at each known row from the others alone."""
        xp, fitted, known = namespace(self.Y), self.fitted(values), self.known
        diagonal = xp.diagonal(self.inverse)[:, None]
        without = values[known] - divide(self.inverse @ values[known], diagonal)
        change = keep_rows(without - fitted[known], diagonal[:, 0] > 0)
        return fitted + link_products(known[:, None], diagonal * 0 + 1, len(fitted))[1](change)
