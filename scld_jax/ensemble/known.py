"""Using a few known labels to name the clusters and to correct them.

A kernel ridge regression from the known points to their classes labels the other points. Two
points are alike by the cosine of their rows of V√Z, and by how many of the cuts keep them together.
The regression's prior mean is the label-free partition, trusted as far as the labels agree with it.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax.ensemble.search import Partition
from scld_jax.ensemble.spectra import Spectra
from scld_jax.graph.positions import ADJACENT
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


def apply_known_labels(
    spectra: Spectra, partition: Partition, rows: Int[Data, "n"], known: Int[Data, "n"], k: int
) -> tuple[Int[Data, "n"], Float[Data, "n"]]:
    """Each point's class, and the confidence in it.

    `rows` is each point's row of the partition, and `known` its class or −1. A known point keeps
    its class, with a confidence of 1, or of 0 if the other points contradict it.
    """
    xp, method = namespace(spectra.views), spectra.method
    ones = np.ones((len(rows), 1), np.float32)
    counts = link_products(rows[:, None], ones, len(partition.labels))[1](memberships(known, k))
    targets = divide(counts, counts.sum(axis=1, keepdims=True))
    is_known, is_named = counts.any(axis=1), counts.any(axis=0)
    regression = Regression.of(spectra, partition, _training_rows(counts, method.sample), k)

    # Match the clusters to the classes. A cluster that no label names is trusted in full.
    clusters = memberships(partition.labels, k)
    affinity = divide(clusters.T @ regression.fitted(targets), clusters.sum(axis=0)[:, None])
    start = clusters @ memberships(matching(affinity), k)
    counted = targets * ~_is_outvoted(start, targets)[:, None]
    belief = divide((start * counted).sum(), counted.sum()) ** method.trust_power
    prior = start * method.trust * xp.where(is_named, belief, 1).astype(np.float32)[None, :]

    # As far as the partition is believed, a contradicted label is replaced by the others' verdict.
    verdict = prior + regression.left_out(targets - prior)
    is_slip = _lead_against(verdict, targets) > method.contradiction
    corrected = targets + is_slip[:, None] * belief * (verdict - targets)
    evidence = prior + regression.fitted(corrected - prior)
    if spectra.places:
        around = spectra.places.nearby.average(evidence, ADJACENT)
        evidence = xp.where(partition.uses_positions, around, evidence)

    labels = xp.where(is_known, targets.argmax(axis=1), evidence.argmax(axis=1))
    # An unnamed cluster that would vanish keeps its points.
    vanishes = (~is_named & ~memberships(labels, k).any(axis=0)).astype(np.float32)
    labels = xp.where(~is_known & (start @ vanishes > 0), start.argmax(axis=1), labels)
    labels = largest_for_unplaced(xp.where(is_known | (partition.labels >= 0), labels, -1), k)

    verdict = prior + regression.left_out(corrected - prior)
    is_upheld = _lead_against(verdict[rows], memberships(known, k)) <= method.contradiction
    top_two = largest(xp.pad(evidence, ((0, 0), (0, 1))), 2)[0]
    lead = (top_two[:, 0] - top_two[:, 1]).clip(0, 1)
    return (
        xp.where(known >= 0, known, labels[rows]).astype(np.int32),
        xp.where(known >= 0, is_upheld, lead[rows]),
    )


def _lead_against(evidence: Float[Data, "n k"], targets: Float[Data, "n k"]) -> Float[Data, "n"]:
    """By how much the class with the most evidence leads each point's target class."""
    return evidence.max(axis=1) - (evidence * targets).sum(axis=1)


def _is_outvoted(clusters: Float[Data, "n k"], targets: Float[Data, "n k"]) -> Mask:
    """Whether a known label is the only one in its cluster to differ from two or more others."""
    agrees, is_known = (clusters * targets).any(axis=1), targets.any(axis=1)
    differs = is_known & ~agrees
    agreeing, differing = (clusters @ (some @ clusters) for some in (agrees, differs))
    return differs & (differing == 1) & (agreeing >= 2)


def _training_rows(counts: Float[Data, "n k"], most: int) -> tuple[Int[Data, "m"], Mask]:
    """The known rows, and which of those are not padding. Beyond `most`, each class has a quota."""
    xp, (n, k) = namespace(counts), counts.shape
    order = xp.asarray(spread_order(n))
    in_class = counts[order] > 0
    ranks = xp.where(in_class, xp.cumsum(in_class, axis=0), n + 1).min(axis=1)
    quota = xp.where(in_class.any(axis=1).sum() > most, max(most // k, 1), n)
    places, real = first_where(ranks <= quota, min(n, max(most, k)))
    return order[places], real


class Regression(NamedTuple):
    """Ridge regression with the kernel YYᵀ + HHᵀ. H has a column for each cluster of each cut."""

    Y: Float[Data, "n r"]
    columns: Int[Data, "n cuts"]  # where H's entries are
    entries: Float[Data, "n cuts"]
    width: int  # H's number of columns
    known: Int[Data, "m"]
    inverse: Float[Data, "m m"]  # of the known rows' kernel plus the ridge; zero for padding

    @classmethod
    def of(
        cls, spectra: Spectra, partition: Partition, training: tuple[Data, Mask], k: int
    ) -> "Regression":
        xp, method, (known, real) = namespace(spectra.views), spectra.method, training
        views = zip(spectra.model_rows(k), spectra.weights, strict=True)
        Y = unit_rows(xp.hstack([weight**0.5 * rows for rows, weight in views]))
        cuts = partition.cuts.labels
        columns, width = cluster_columns(cuts, k), k * len(cuts)
        entries = (method.cut_kernel * partition.cut_weights[None, :]) ** 0.5
        entries = xp.where(cuts.T >= 0, entries, 0)

        times_H, times_Ht = link_products(columns[known], entries[known], width)
        eye = xp.eye(len(known), dtype=np.float32)
        gram = keep_pairs(Y[known] @ Y[known].T + times_H(times_Ht(eye)), real)
        root = inverse_triangular(xp.linalg.cholesky(gram + method.known_ridge * eye))
        return cls(Y, columns, entries, width, known, keep_pairs(root.T @ root, real))

    def fitted(self, values: Float[Data, "n k"]) -> Float[Data, "n k"]:
        """The regression on the known rows' `values`, at every row."""
        Y, columns, entries, width, known, inverse = self
        weights = inverse @ values[known]
        by_cluster = link_products(columns[known], entries[known], width)[1](weights)
        return Y @ (Y[known].T @ weights) + link_products(columns, entries, width)[0](by_cluster)

    def left_out(self, values: Float[Data, "n k"]) -> Float[Data, "n k"]:
        """The same, but each known row gets the regression on the other known rows alone."""
        xp, fitted, known = namespace(self.Y), self.fitted(values), self.known
        diagonal = xp.diagonal(self.inverse)[:, None]
        without = values[known] - divide(self.inverse @ values[known], diagonal)
        change = keep_rows(without - fitted[known], diagonal[:, 0] > 0)
        _, scatter = link_products(known[:, None], xp.ones_like(diagonal), len(fitted))
        return fitted + scatter(change)
