"""The clusters' densities in the form that is stored, which labels any point.

They are the angular Gaussians of `ensemble/density.py`, but each keeps only its main axes.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import issparse

from scld_jax.ensemble.density import log_density, pool_views
from scld_jax.ensemble.factoring import Scaling
from scld_jax.method import Method
from scld_jax.solver.spectrum import principal_axes
from scld_jax.support.arrays import Data, Matrix, divide, squared_lengths, unit_rows
from scld_jax.support.backend import keep_rows, namespace
from scld_jax.support.jobs import Jobs
from scld_jax.support.labels import memberships
from scld_jax.views.base import Batch, View

ModelRows = list[Float[np.ndarray, "m _"]]  # for each view, some points' rows of M = V√Z

_READ = 4096  # rows at a time; a view can be far wider than the points
_CACHED = 1024  # rows whose products with every axis stay in cache


class ViewDensities(NamedTuple):
    """In one view: the map from features to rows of M, and the main axes of each cluster there.

    With B = axes[owners == c], cluster c has the shape S = (I − BᵀB)⁻¹.
    """

    origin: Float[np.ndarray, "d"]
    unit: float
    whitening: Float[np.ndarray, "d r"]
    shift: Float[np.ndarray, "r"]  # the image of the affine constant
    axes: Float[np.ndarray, "total r"]
    owners: Int[np.ndarray, "total"]
    biases: Float[np.ndarray, "k"]  # the logarithm of size / √det S

    @classmethod
    def unfitted(cls, scaling: Scaling, to_rows: Float[np.ndarray, "scaled r"]) -> "ViewDensities":
        d = len(to_rows) - scaling.constant
        origin = np.zeros(d) if scaling.origin is None else np.asarray(scaling.origin)
        shift, unset = to_rows[d:].sum(axis=0), np.empty(0)
        return cls(origin, float(scaling.unit), to_rows[:d], shift, unset, unset, unset)

    def rows(self, features: Matrix) -> Float[Data, "n r"]:
        # Sparse features are never affine, so their origin is 0.
        centred = features if issparse(features) else features - self.origin[None, :]
        return (centred / self.unit) @ self.whitening + self.shift[None, :]

    def fitted(
        self, rows: Float[np.ndarray, "n r"], labels: np.ndarray, k: int, method: Method, jobs: Jobs
    ) -> "ViewDensities":
        seen = rows.any(axis=1)
        clusters = [unit_rows(rows[(labels == cluster) & seen]) for cluster in range(k)]
        axes, biases = zip(*jobs(lambda one: _main_axes(one, method), clusters), strict=True)
        owners = np.repeat(np.arange(k), [len(part) for part in axes])
        return self._replace(axes=np.concatenate(axes), owners=owners, biases=np.array(biases))

    def explained(self, rows: Float[Data, "n r"]) -> Float[Data, "n k"]:
        """1 − yᵀS⁻¹y for each unit row y and each cluster: the squared cosine between them."""
        owned = memberships(self.owners, len(self.biases))
        return divide((rows @ self.axes.T) ** 2 @ owned, squared_lengths(rows)[:, None])

    def __call__(self, rows: Float[Data, "n r"]) -> Float[Data, "n k"]:
        """Each row's log-density in each cluster."""
        distances = namespace(rows).maximum(1 - self.explained(rows), 1e-12)
        return log_density(distances, -2 * self.biases[None, :], 1, rows.shape[1])


class Classifier(NamedTuple):
    views: list[View]
    weights: list[float]
    by_view: list[ViewDensities]
    method: Method

    def rows(self, batch: Batch, jobs: Jobs = Jobs()) -> ModelRows:  # noqa: B008
        """The batch's rows of M in each view; zero where a view does not see a point."""

        def of_view(view: View, densities: ViewDensities, start: int) -> np.ndarray:
            table = view.table(batch.take(slice(start, start + _READ)), False, jobs)
            return keep_rows(densities.rows(table.points), table.seen)

        starts = range(0, batch.points.shape[0], _READ)
        pairs = zip(self.views, self.by_view, strict=True)
        return [np.vstack([of_view(*pair, start) for start in starts]) for pair in pairs]

    def densities(self, rows: ModelRows) -> Float[np.ndarray, "m k"]:
        each = np.array([densities(own) for densities, own in zip(self.by_view, rows, strict=True)])
        seen = np.array([own.any(axis=1) for own in rows])
        return np.asarray(pool_views(each, seen, np.array(self.weights), self.method.view_limit))

    def labels(self, rows: ModelRows, jobs: Jobs) -> Int[np.ndarray, "m"]:
        def of_block(start: int) -> np.ndarray:
            return self.densities([own[start : start + _CACHED] for own in rows]).argmax(axis=1)

        return np.concatenate(jobs(of_block, range(0, len(rows[0]), _CACHED)))

    def fitted(
        self, rows: ModelRows, labels: Int[np.ndarray, "m"], jobs: Jobs, k: int | None = None
    ) -> "Classifier":
        """The classifier of the first k clusters, or of all that the labels name."""
        pairs, k = list(zip(self.by_view, rows, strict=True)), k or labels.max() + 1
        fit_view = lambda pair: pair[0].fitted(pair[1], labels, k, self.method, jobs)  # noqa: E731
        return self._replace(by_view=jobs(fit_view, pairs))

    def refitted(
        self, rows: ModelRows, fixed: Int[np.ndarray, "m"], jobs: Jobs
    ) -> tuple["Classifier", Int[np.ndarray, "m"]]:
        """The classifier and the labels after some rounds of labelling and fitting again.

        The `fixed` labels stay as they are; −1 means free.
        """
        classifier = self
        for _ in range(self.method.refit_rounds):
            labels = np.where(fixed >= 0, fixed, classifier.labels(rows, jobs))
            classifier = classifier.fitted(rows, labels, jobs)
        return classifier, labels.astype(np.int32)

    def without_sizes(self, labels: Int[np.ndarray, "m"]) -> "Classifier":
        """As if the clusters of these `labels`, which it was fitted to, were all of one size."""
        sizes = np.log(np.bincount(labels).clip(min=1))
        return self._replace(by_view=[v._replace(biases=v.biases - sizes) for v in self.by_view])


def best_cluster(densities: Float[Data, "n k"]) -> tuple[Int[Data, "n"], Float[Data, "n"]]:
    """Each point's best cluster, and its margin over the next."""
    xp, labels = namespace(densities), densities.argmax(axis=1)
    others = xp.where(labels[:, None] == xp.arange(densities.shape[1])[None, :], -np.inf, densities)
    return labels.astype(np.int32), densities.max(axis=1) - others.max(axis=1)


def _main_axes(points: Float[Data, "m r"], method: Method) -> tuple[Float[Data, "p r"], float]:
    """A cluster's axes B and its bias. Averaging S's lesser eigenvalues fits less noise."""
    m, r = points.shape
    if not m:
        return points, np.log(0.5)
    values, vectors = principal_axes(points)
    # Keep an axis while it is above average, and above the Marchenko–Pastur edge of the rest.
    tails = np.append(np.cumsum(values[::-1])[::-1], 0)
    rest, edge = tails / np.maximum(r - np.arange(len(tails)), 1), (1 + np.sqrt(r / m)) ** 2
    stands_out = values > np.maximum(edge * np.minimum(rest[:-1], 2 * rest[1:]), rest[0])
    kept = min(int(np.cumprod(stands_out).sum()), method.model_axes, r - 1)
    ratios = (rest[kept] + method.ridge) / (values[:kept] + method.ridge)
    return vectors[:kept] * np.sqrt(1 - ratios)[:, None], np.log(ratios).sum() / 2 + np.log(m)
