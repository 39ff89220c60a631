"""Measuring partitions of all the points, with the cluster model on a sample of them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from scld_jax.graph.positions import coherence
from scld_jax.selection.model import Assessed, ClusterModel, assessed
from scld_jax.selection.score import measures
from scld_jax.selection.source import Source, sampled_rows
from scld_jax.support.arrays import Data
from scld_jax.support.backend import branch, namespace


class Assessor(NamedTuple):
    source: Source
    k: int
    whole: ClusterModel
    sampled: ClusterModel  # the same, where there are few points
    sample: Int[np.ndarray, "s"]

    @classmethod
    def of(cls, source: Source, k: int) -> "Assessor":
        views, ridge = source.model_rows(k), source.method.ridge
        whole = ClusterModel(views, source.weights, ridge)
        sample = sampled_rows(len(views[0]), source.method)
        if len(sample) == len(views[0]):
            return cls(source, k, whole, whole, sample)
        part = ClusterModel([rows[sample] for rows in views], source.weights, ridge)
        return cls(source, k, whole, part, sample)

    def assess(self, labels: Int[Data, "n"]) -> Assessed:
        return self.sampled.assess(labels[self.sample], self.k)

    def measure(self, labels: Int[Data, "n"], found: Assessed) -> dict[str, Data]:
        terms, places = measures(found, self.k, self.source.method), self.source.places
        return terms | ({"coherence": coherence(places, labels, self.k)} if places else {})

    def extended(self, labels: Int[Data, "n"]) -> Int[Data, "n"]:
        """The points that have no label yet get the cluster that explains them best."""
        if self.sampled is self.whole:  # every graph holds them all
            return labels
        xp, due = namespace(labels), self.whole.seen.any(axis=0) & (labels < 0)

        def guessed() -> Data:
            best = assessed(self.whole.densities(labels, self.k), labels).rivals
            return xp.where(due, best, labels)

        return branch(due.any(), guessed, lambda: labels)
