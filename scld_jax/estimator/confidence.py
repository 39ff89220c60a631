"""A confidence for the points that were in no graph, and so have only the classifier's margin."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax.estimator.classifier import Classifier, ModelRows, best_cluster
from scld_jax.support.jobs import Jobs

_HELD_OUT, _MOST_POINTS = 4, 4096  # one point in so many is held out, among at most so many


class ConfidenceScale(NamedTuple):
    """Gives a margin the confidence that has the same rank, so that both have one scale."""

    margins: Float[np.ndarray, "m"]  # evenly spaced quantiles of the fitted points' margins
    confidence: Float[np.ndarray, "m"]  # of the points that were in the search, in rising order

    @classmethod
    def fit(
        cls, margins: Float[np.ndarray, "n"], confidence: Float[np.ndarray, "m"]
    ) -> "ConfidenceScale":
        shares = np.linspace(0, 1, len(confidence))
        return cls(np.quantile(np.nan_to_num(margins), shares), np.sort(confidence))

    def __call__(self, margins: Float[np.ndarray, "n"]) -> Float[np.ndarray, "n"]:
        return np.interp(np.nan_to_num(margins), self.margins, self.confidence)


def held_out_margins(
    classifier: Classifier, rows: ModelRows, labels: Int[np.ndarray, "m"], jobs: Jobs
) -> Float[np.ndarray, "some"]:
    """The margins of some of the points, under densities that were fitted to the others.

    A density explains its own points better than new ones, by far if its cluster is small.
    """
    order = np.argsort(labels, stable=True)[:: -(-len(labels) // _MOST_POINTS)]
    is_held = np.arange(len(order)) % _HELD_OUT == 0
    held, kept = order[is_held], order[~is_held]
    others = classifier.fitted([own[kept] for own in rows], labels[kept], jobs, labels.max() + 1)
    return np.asarray(best_cluster(others.densities([own[held] for own in rows]))[1])
