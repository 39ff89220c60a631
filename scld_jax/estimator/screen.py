"""The stored test for outliers, which scores fitted and new points alike."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import issparse

from scld_jax.ensemble.outliers import Classes, log_tangent, mean_over_views, usual_range
from scld_jax.estimator.classifier import Classifier, ModelRows, ViewDensities
from scld_jax.estimator.sample import Rows
from scld_jax.support.arrays import Matrix, divide, squared_lengths
from scld_jax.support.backend import keep_rows
from scld_jax.support.jobs import Jobs
from scld_jax.support.rows import map_blocks
from scld_jax.views.base import Batch, OutlierMeasure, Whole

_PER_LEAD = 4  # the score for each unit of log-density; it leaves typical points to their angles


class ByDensity(NamedTuple):
    """The general measure. A point is an outlier in either of two ways.

    Its angle to its likeliest cluster is far wider than is usual in that cluster. Or it resembles
    the outliers of the fit, whose density explains it clearly better than any cluster's does.
    """

    classifier: Classifier  # of the trial clusters, and then of any background
    usual: Float[np.ndarray, "k"]  # each cluster's median ln tan², at points that it has not seen
    allowed: float  # how far beyond that a point has a score of 1
    lead: float  # the lead of the background at which a point has a score of 1

    @classmethod
    def fit(
        cls, unfitted: Classifier, seen: "Seen", classes: Classes, k: int, jobs: Jobs
    ) -> "ByDensity":
        """`classes` has an entry for each of the `seen` points."""
        labels, method = np.asarray(classes.labels), unfitted.method
        k = min(k + (not classes.is_junk), int(labels.max()) + 1)
        # Each half of a class is measured against the other half, as a new point would be.
        new, order = seen.as_if_new(), np.argsort(labels, stable=True)
        angles, halves = np.zeros(len(labels)), np.argsort(order) % 2
        for half in (0, 1):
            other = unfitted.fitted(seen.rows, np.where(halves == half, -1, labels), jobs, k)
            angles = np.where(halves == half, new.angles(other, labels.clip(0, k - 1)), angles)
        usual, allowed = usual_range(angles, labels, k, method)
        classifier = unfitted.fitted(seen.rows, labels, jobs)
        return cls(classifier, np.asarray(usual), float(allowed), float(classes.lead))

    def scores(self, batch: Batch, unseen: Any) -> Float[np.ndarray, "m"]:
        seen, k = Seen.of(self.classifier, batch, unseen), len(self.usual)
        densities = self.classifier.densities(seen.rows)
        labels = densities[:, :k].argmax(axis=1)
        by_angle = (seen.angles(self.classifier, labels) - self.usual[labels]) / self.allowed
        lead = densities[:, k:].max(axis=1, initial=-np.inf) - densities[:, :k].max(axis=1)
        by_lead = 1 + _PER_LEAD * (lead - self.lead)
        return np.maximum(by_angle, by_lead) * np.hstack(seen.lengths).any(axis=1)


class Seen(NamedTuple):
    """Some points, as each of a classifier's views sees them."""

    rows: ModelRows
    shares: list[Float[np.ndarray, "m _"]]  # of a point's squared length, along each axis
    lengths: list[Float[np.ndarray, "m 1"]]  # squared; 0 where the view does not see the point

    @classmethod
    def of(cls, classifier: Classifier, batch: Batch, unseen: Any) -> "Seen":
        """`unseen` is each point's squared length outside the fit's coordinates."""
        found = cls([], [], [])
        for view, densities in zip(classifier.views, classifier.by_view, strict=True):
            table = view.table(batch, False, Jobs())
            rows = keep_rows(densities.rows(table.points), table.seen)
            whole = _squared_lengths(densities, table.points, unseen * isinstance(view, Whole))
            scales = np.sqrt(squared_lengths(densities.whitening.T) + densities.shift**2)
            found.rows.append(rows)
            found.shares.append(divide(divide(rows, scales) ** 2, whole[:, None]))
            found.lengths.append((whole * table.seen)[:, None])
        return found

    def as_if_new(self) -> "Seen":
        """The factored points, with the shares that they would have if they had been left out.

        An axis with the eigenvalue λ owes 1/λ of a unit point's coordinate to that point itself.
        """
        kept = [1 - 1 / np.maximum(shares.sum(axis=0), 1) for shares in self.shares]
        return self._replace(shares=[a * b**2 for a, b in zip(self.shares, kept, strict=True)])

    def angles(
        self, classifier: Classifier, labels: Int[np.ndarray, "m"]
    ) -> Float[np.ndarray, "m"]:
        """ln tan² of each point's angle to its cluster. What the rows leave out adds to it."""
        by_view = []
        for densities, rows, shares in zip(classifier.by_view, self.rows, self.shares, strict=True):
            cosines = densities.explained(rows)[np.arange(len(labels)), labels]
            # A cluster that fills its view has no axes, and explains what chance would.
            by_view.append(log_tangent(np.maximum(cosines, 1 / rows.shape[1]) * shares.sum(axis=1)))
        return np.asarray(mean_over_views(by_view, self.lengths, np.array(classifier.weights)))


def _squared_lengths(densities: ViewDensities, features: Matrix, unseen: Any) -> np.ndarray:
    """Of the features as they were scaled for the factorisation, with any affine constant."""
    centred = features if issparse(features) else features - densities.origin
    outside = unseen / densities.unit / densities.unit + densities.shift.any()
    return np.asarray(squared_lengths(centred / densities.unit)) + outside


@dataclasses.dataclass(frozen=True)
class Screen:
    """A row whose score by the `measure` is above the `limit` is an outlier."""

    measure: ByDensity | OutlierMeasure  # the general one, or the kind of data's own
    limit: float = 1.0

    def scores(self, rows: Rows, jobs: Jobs) -> Float[np.ndarray, "n"]:
        """One pass over the rows. A row with no value gets 0."""

        def of_block(_: Any, part: slice) -> np.ndarray:
            places = np.arange(*part.indices(rows.X.shape[0]))
            has_value, found = has_values[part], np.zeros(len(places))
            if has_value.any():
                batch = rows.read(places[has_value])
                unseen = rows.unseen(batch, places[has_value])
                found[has_value] = self.measure.scores(batch, unseen)
            return found

        has_values = rows.has_value
        return map_blocks(of_block, rows.X, jobs)
