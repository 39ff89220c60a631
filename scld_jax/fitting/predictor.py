"""All that a fit keeps for new rows, and the passes over them."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from scld_jax.fitting.classifier import Classifier, best_of
from scld_jax.fitting.cleaning import Cleaner, bridge_rows, clean_rows
from scld_jax.fitting.features import Features
from scld_jax.fitting.jobs import Jobs
from scld_jax.fitting.rows import map_blocks, map_sharded, take_finite
from scld_jax.fitting.subspaces import (
    Subspaces,
    log_likelihoods,
    residuals,
    residuals_of_whole_rows,
)
from scld_jax.fitting.views import Batch, Rows, View, Whole, table_of
from scld_jax.selection.model import pooled
from scld_jax.support.arrays import Data, Matrix
from scld_jax.support.backend import keep_rows

_REFITS = 2
_ROWS = 4096  # at a time; a view can be far wider than the points
_CACHED = 1024  # rows whose products with every axis stay in cache


class ViewModel(NamedTuple):
    view: View
    weight: float
    classifier: Classifier

    def rows(self, batch: Batch, jobs: Jobs = Jobs()) -> Float[np.ndarray, "m r"]:  # noqa: B008
        """The rows of V√Z; zero for a point that the view does not see."""
        table = table_of(self.view, batch, False, jobs)
        return keep_rows(self.classifier.rows(table.points), table.seen)


def rows_of(models: list[ViewModel], batch: Batch, jobs: Jobs) -> list[Float[np.ndarray, "m _"]]:
    starts = range(0, batch.points.shape[0], _ROWS)
    parts = [Batch(*(form[i : i + _ROWS] for form in batch)) for i in starts]
    return [np.vstack([model.rows(part, jobs) for part in parts]) for model in models]


def densities_of(models: list[ViewModel], batch: Batch) -> Float[np.ndarray, "m k"]:
    return pooled_densities(models, [model.rows(batch) for model in models])


def pooled_densities(models: list[ViewModel], views: list[np.ndarray]) -> Float[np.ndarray, "m k"]:
    """From each model's `rows`."""
    each = [model.classifier.densities(rows) for model, rows in zip(models, views, strict=True)]
    seen, weights = [rows.any(axis=1) for rows in views], [model.weight for model in models]
    return np.asarray(pooled(np.array(each), np.array(seen), np.array(weights)))


def likeliest(models: list[ViewModel], views: list[np.ndarray], jobs: Jobs) -> Int[np.ndarray, "m"]:
    """Each point's cluster, from each model's `rows`."""

    def one_block(start: int) -> np.ndarray:
        block = [rows[start : start + _CACHED] for rows in views]
        return pooled_densities(models, block).argmax(axis=1)

    return np.concatenate(jobs(one_block, range(0, len(views[0]), _CACHED)))


def fitted_to(
    models: list[ViewModel],
    views: list[Float[np.ndarray, "m _"]],
    labels: Int[np.ndarray, "m"],
    ridge: float,
    jobs: Jobs,
) -> list[ViewModel]:
    return [
        model._replace(classifier=model.classifier.fitted(rows, labels, ridge, jobs))
        for model, rows in zip(models, views, strict=True)
    ]


def refitted(
    models: list[ViewModel],
    views: list[Float[np.ndarray, "m _"]],
    fixed: Int[np.ndarray, "m"],
    ridge: float,
    jobs: Jobs,
) -> tuple[list[ViewModel], Int[np.ndarray, "m"]]:
    """Label the points that are not `fixed`, and fit again. The fixed keep every cluster alive."""
    for _ in range(_REFITS):
        labels = np.where(fixed >= 0, fixed, likeliest(models, views, jobs))
        models = fitted_to(models, views, labels, ridge, jobs)
    return models, labels.astype(np.int32)


class Assignment(NamedTuple):
    labels: Int[Data, "n"]  # −1 for a row with no value
    margins: Float[Data, "n"]
    residuals: Float[Data, "n"]


class Predictor(NamedTuple):
    features: Features
    cleaner: Cleaner | None
    models: list[ViewModel]
    subspaces: Subspaces

    def cleaned(self, X: Any, complete: bool, jobs: Jobs) -> Float[np.ndarray, "n d"] | None:
        if self.cleaner:
            return clean_rows(self.cleaner, X, complete, jobs)
        return bridge_rows(X, jobs) if complete else None  # only tracks have gaps but no cleaner

    def assign(
        self,
        X: Any,
        cleaned: np.ndarray | None,
        jobs: Jobs,
        *,
        shard: bool = False,
        given: tuple[np.ndarray, np.ndarray] | None = None,
        lengths: np.ndarray | None = None,
    ) -> Assignment:
        """One pass over the rows. With `given` labels and margins, only for the residuals.

        `lengths` is the diagonal of a precomputed kernel.
        """

        def one_block(block: Matrix, part: slice) -> Assignment:
            if cleaned is None and not np.isfinite(_entries(block).sum()):
                take_finite(X, np.arange(X.shape[0])[part])
            batch = Rows(X, cleaned, self.features).block(block, part)
            labels, margins = (given[0][part], given[1][part]) if given else self._labels(batch)
            points = batch.points if cleaned is None else self.features(block)
            unseen = self.features.unseen(block, points, None if lengths is None else lengths[part])
            distances = np.hypot(residuals(self.subspaces, points, labels), unseen**0.5)
            return Assignment(labels, margins, distances)

        plain = self.features.is_whole and [type(model.view) for model in self.models] == [Whole]
        if shard and plain and not given and cleaned is None:
            model = self.models[0].classifier, self.subspaces
            found = map_sharded(_assign_traced, model, X, self.features.__call__)
        else:
            found = map_blocks(one_block, X, jobs)
        if len(spoiled := np.flatnonzero(~np.isfinite(found.residuals))):
            take_finite(X, spoiled[:1])
            raise ValueError(
                f"Row {spoiled[0]} of X is too large beside the rest; drop or rescale it."
            )
        return found

    def _labels(self, batch: Batch) -> tuple[Any, Any]:
        labels, margins = best_of(densities_of(self.models, batch))
        return np.where(np.isnan(batch.cleaned.sum(axis=1)), -1, labels), margins

    def mean_log_likelihood(
        self, X: Any, cleaned: np.ndarray | None, weights: np.ndarray, jobs: Jobs
    ) -> float:
        labels = np.asarray(self.assign(X, cleaned, jobs).labels)
        if (labels < 0).all():
            raise ValueError("X has no value to score; every entry is missing.")
        # Features that the fitted points never used still count, as noise.
        left_out = (X.shape[1] - self.subspaces.axes.shape[1]) * self.features.drops_columns
        each = np.log(2 * np.pi * self.subspaces.noise) / 2 + np.log(self.subspaces.unit)

        def one_block(block: Matrix, part: slice) -> np.ndarray:
            points = self.features(block)
            unseen = self.features.unseen(block, points)
            return log_likelihoods(self.subspaces, points, labels[part], unseen)

        found = map_blocks(one_block, X, jobs) - left_out * each[labels]
        return float(np.average(found[labels >= 0], weights=weights[labels >= 0]))


def _entries(block: Any) -> np.ndarray:
    return block.data if scipy.sparse.issparse(block) else block


def _assign_traced(model: tuple[Classifier, Subspaces], X: Float[Data, "n d"]) -> Assignment:
    labels, margins = best_of(model[0].densities(model[0].rows(X)))
    return Assignment(labels, margins, residuals_of_whole_rows(model[1], X, labels))
