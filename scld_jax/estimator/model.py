"""All that a fit keeps for new rows, and the passes over such rows."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from scld_jax.estimator.classifier import Classifier, ViewDensities, best_cluster
from scld_jax.estimator.cleaning import Cleaner
from scld_jax.estimator.confidence import ConfidenceScale
from scld_jax.estimator.sample import Rows
from scld_jax.estimator.screen import Screen
from scld_jax.subspaces import Subspaces, log_likelihoods, residuals, residuals_of_whole_rows
from scld_jax.support.arrays import Data, Matrix
from scld_jax.support.jobs import Jobs
from scld_jax.support.rows import map_blocks, map_sharded, take_finite
from scld_jax.views.base import Batch, Whole
from scld_jax.views.coordinates import Coordinates


class Assignment(NamedTuple):
    labels: Int[Data, "n"]  # −1 for a row with no value
    margins: Float[Data, "n"]
    residuals: Float[Data, "n"]


class Model(NamedTuple):
    cleaner: Cleaner | None
    coordinates: Coordinates
    classifier: Classifier  # it gives the labels
    subspaces: Subspaces  # they describe the clusters in X's own units, and decide no label
    screen: Screen | None  # it finds the outliers, if that was asked for
    confidence_scale: ConfidenceScale | None = None  # models from before version 0.4 have none

    def assign(
        self,
        X: Any,
        cleaned: np.ndarray | None,
        jobs: Jobs,
        *,
        shard: bool = False,
        final: tuple[np.ndarray, np.ndarray] | None = None,
        diagonal: np.ndarray | None = None,
    ) -> Assignment:
        """One pass over the rows. If their labels and margins are `final`, it adds the residuals.

        Outliers get their likeliest cluster here, so a final label of −1 is classified anew.
        `diagonal` is a precomputed kernel's product of each row with itself.
        """

        def assign_block(block: Any, part: slice) -> Assignment:
            entries = block.data if scipy.sparse.issparse(block) else block
            if cleaned is None and not np.isfinite(entries.sum()):
                take_finite(X, np.arange(X.shape[0])[part])  # it raises the error
            batch = Rows(X, cleaned, self.coordinates).batch(block, part)
            labels, margins = (final[0][part], final[1][part]) if final else self._classify(batch)
            if final and self.screen and (labels < 0).any():
                labels = np.where(labels < 0, self._classify(batch)[0], labels)
            points = batch.points if cleaned is None else self.coordinates(block)
            own = None if diagonal is None else diagonal[part]
            outside = self.coordinates.unseen(block, points, own) ** 0.5
            return Assignment(
                labels, margins, np.hypot(residuals(self.subspaces, points, labels), outside)
            )

        is_plain = self.coordinates.is_whole and self.classifier.views == [Whole()]
        if shard and is_plain and not final and cleaned is None:
            parts = self.classifier.by_view[0], self.subspaces
            found = map_sharded(_assign_traced, parts, X, self.coordinates.__call__)
        else:
            found = map_blocks(assign_block, X, jobs)
        if len(overflowed := np.flatnonzero(~np.isfinite(found.residuals))):
            take_finite(X, overflowed[:1])
            raise ValueError(
                f"Row {overflowed[0]} of X (counting from 0) is too large beside the rest; drop or "
                "rescale it."
            )
        return found

    def outlier_scores(self, X: Any, cleaned: np.ndarray | None, jobs: Jobs) -> np.ndarray:
        if not self.screen:
            raise ValueError("Fit with outliers='auto' first, or with outliers=0 to reject none.")
        return self.screen.scores(Rows(X, cleaned, self.coordinates), jobs)

    def predict(self, X: Any, cleaned: np.ndarray | None, jobs: Jobs, shard: bool) -> np.ndarray:
        return self.screened(X, cleaned, jobs, shard)[0]

    def screened(
        self, X: Any, cleaned: np.ndarray | None, jobs: Jobs, shard: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The labels, margins and residuals of `assign`, with the label −1 for the outliers."""
        labels, margins, residuals = map(np.asarray, self.assign(X, cleaned, jobs, shard=shard))
        if self.screen:
            labels = np.where(self.outlier_scores(X, cleaned, jobs) > self.screen.limit, -1, labels)
        return labels, margins, residuals

    def mean_log_likelihood(
        self, X: Any, cleaned: np.ndarray | None, weights: np.ndarray, jobs: Jobs
    ) -> float:
        labels = np.asarray(self.assign(X, cleaned, jobs).labels)
        if not weights[labels >= 0].any():
            raise ValueError("X has no value to score; every entry is missing.")

        def of_block(block: Matrix, part: slice) -> np.ndarray:
            points = self.coordinates(block)
            unseen = self.coordinates.unseen(block, points)
            return log_likelihoods(self.subspaces, points, labels[part], unseen)

        # Columns that the fitted points never used still count, as noise.
        unused = (X.shape[1] - self.subspaces.axes.shape[1]) * self.coordinates.drops_columns
        per_column = np.log(2 * np.pi * self.subspaces.noise) / 2 + np.log(self.subspaces.unit)
        found = map_blocks(of_block, X, jobs) - unused * per_column[labels]
        return float(np.average(found[labels >= 0], weights=weights[labels >= 0]))

    def _classify(self, batch: Batch) -> tuple[Any, Any]:
        labels, margins = best_cluster(self.classifier.densities(self.classifier.rows(batch)))
        return np.where(np.isnan(batch.cleaned.sum(axis=1)), -1, labels), margins


def _assign_traced(parts: tuple[ViewDensities, Subspaces], X: Float[Data, "n d"]) -> Assignment:
    densities, subspaces = parts
    labels, margins = best_cluster(densities(densities.rows(X)))
    return Assignment(labels, margins, residuals_of_whole_rows(subspaces, X, labels))
