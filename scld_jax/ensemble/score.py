"""Scoring partitions without labels: by the points' margins, and by the balance of the sizes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax.ensemble.density import Densities, Margins
from scld_jax.ensemble.spectra import Spectra, sampled_rows
from scld_jax.graph.positions import coherence
from scld_jax.method import Method
from scld_jax.support.arrays import Data, divide
from scld_jax.support.backend import namespace
from scld_jax.support.labels import memberships

Measures = dict[str, Data]  # by name, one number for each partition


class Scorer(NamedTuple):
    """Measures partitions into k clusters. If there are many points, it looks at a sample."""

    spectra: Spectra
    k: int
    whole: Densities  # on all the points
    sampled: Densities  # on the `sample`
    sample: Int[np.ndarray, "s"]

    @classmethod
    def of(cls, spectra: Spectra, k: int) -> "Scorer":
        views, weights, method = spectra.model_rows(k), spectra.weights, spectra.method
        whole, sample = Densities(views, weights, method), sampled_rows(len(views[0]), method, k)
        if len(sample) == len(views[0]):
            return cls(spectra, k, whole, whole, sample)
        sampled = Densities([rows[sample] for rows in views], weights, method)
        return cls(spectra, k, whole, sampled, sample)

    def margins(self, labels: Int[Data, "n"]) -> Margins:
        """The margins of the sampled points."""
        return self.sampled.margins(labels[self.sample], self.k)

    def measure(self, labels: Int[Data, "n"], margins: Margins) -> Measures:
        measures, places = measures_of(margins, self.k, self.spectra.method), self.spectra.places
        return measures | ({"coherence": coherence(places, labels, self.k)} if places else {})


def measures_of(partition: Margins, k: int, method: Method) -> Measures:
    """The mean `margin` of a partition, the `balance` of its sizes, and its `shortfall`.

    The margin alone would favour splitting off a tiny tight cluster and merging two real ones.
    The balance, which is 0 for equal sizes and falls from there, resists that. The shortfall is
    negative if one cluster's margins are far below the others'.
    """
    xp, in_cluster = namespace(partition), memberships(partition.labels, k)
    sizes = in_cluster.sum(axis=0)
    margin = divide(partition.margins.sum(), sizes.sum())
    weakest = divide(partition.margins @ in_cluster, sizes).min()
    balance = xp.log(xp.maximum(sizes, 0.5) / xp.maximum(sizes.mean(), 0.5)).mean()
    return {
        "margin": margin,
        "shortfall": xp.minimum(weakest - method.fair_share * margin, 0),
        "balance": xp.maximum(balance, method.least_balance),
    }


def score(measures: Measures, method: Method, uses_positions: Data | bool = False) -> Data:
    """Each partition's score; higher is better.

    Where positions are used, it also rewards equal labels at adjacent points. Following the
    positions costs some margin, so there the margin counts as a share of the best one.
    """
    xp = namespace(measures, uses_positions)
    margin, balance = measures["margin"], measures["balance"]
    # Real classes that resemble each other are weak too, so only clear subspaces pay for shortfall.
    is_very_clear = margin.max() > method.very_clear * method.subspace_margin
    plain = margin + method.balance * balance
    plain += is_very_clear * method.shortfall * measures["shortfall"]
    if "coherence" not in measures:
        return plain
    relative = margin / xp.maximum(margin.max(), method.faint_margin)
    # The logarithm rewards halving the borders between clusters even where they are already few.
    borders = 1 - measures["coherence"] + method.border_floor
    coherent = measures["coherence"] - method.border_weight * xp.log(borders)
    placed = relative + method.coherence * coherent + method.placed_balance * balance
    return xp.where(uses_positions, placed, plain)


def first_best(scores: Float[Data, "m"], method: Method) -> Int[Data, ""]:
    """The index of the first score that ties with the highest, so that rounding has no say."""
    xp = namespace(scores)
    return xp.asarray(xp.argmax(scores >= scores.max() - method.tie))
