"""A whole fit: sample, clean, factor, search, model the clusters, and label every point.

On the exact path every point is a landmark. Arrays of row numbers always count the rows of X.
"""

import zlib
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax.fitting import neighborhoods
from scld_jax.fitting.choice import Choice, choose
from scld_jax.fitting.classifier import best_of
from scld_jax.fitting.cleaning import Cleaner, clean_all, with_good_points_restored
from scld_jax.fitting.counting import Count, count_of
from scld_jax.fitting.features import Features
from scld_jax.fitting.images import shape_doubt
from scld_jax.fitting.jobs import Jobs
from scld_jax.fitting.landmarks import Sampler
from scld_jax.fitting.predictor import Predictor, ViewModel, densities, refitted
from scld_jax.fitting.rows import map_blocks, take_finite
from scld_jax.fitting.settings import Settings
from scld_jax.fitting.spectra import placed, spectra_of, weighted
from scld_jax.fitting.subspaces import Subspaces, fit_subspaces, side_by_side
from scld_jax.fitting.views import Batch, Rows
from scld_jax.graph.positions import tree_of
from scld_jax.selection.source import sampled_rows
from scld_jax.support import sharding
from scld_jax.support.backend import first_copies
from scld_jax.support.labels import renumber


class Fit(NamedTuple):
    labels: Int[np.ndarray, "n"]
    residuals: Float[np.ndarray, "n"]
    confidence: Float[np.ndarray, "n"]
    landmarks: Int[np.ndarray, "m"]
    counted: Count
    choice: Choice
    predictor: Predictor
    cleaned: Float[np.ndarray, "n d"] | None
    view_weights: dict[str | int, float]
    doubts: list[str]


class _Taught(NamedTuple):
    """The clusters' models, and the labelled points that they were fitted to."""

    models: list[ViewModel]
    batch: Batch
    labels: Int[np.ndarray, "m"]
    settled: tuple[np.ndarray, np.ndarray] | None  # all the labels and margins, if already known


def fit(X: Any, positions: np.ndarray | None, seed: int, settings: Settings, jobs: Jobs) -> Fit:
    tree = None if positions is None else tree_of(positions)
    sampler = Sampler.of(X, seed, settings, jobs)
    drawn = sampler.landmarks(settings.n_landmarks, tree)

    cleaner, cleaned, notes = clean_all(X, drawn, settings, jobs)
    landmarks = drawn if cleaned is None else drawn[~np.isnan(cleaned[drawn, 0])]
    rows = Rows(X, cleaned, _features(X if cleaned is None else cleaned, landmarks, settings))
    batch = rows.batch(landmarks)

    sampled = settings.n_landmarks < X.shape[0]
    share = X.shape[0] / len(landmarks) if sampled else 1
    every_view = spectra_of(batch, share, tree is None, settings, jobs)
    counted = count_of(every_view, settings, jobs)
    k = counted.value
    spectra = placed(
        weighted(every_view, k, settings, jobs), k, rows, landmarks, tree, settings, jobs
    )
    copies = first_copies(batch.cleaned) if tree is None else np.arange(len(landmarks))
    choice = choose(spectra, k, copies, seed, settings, jobs)

    labels = _numbered_by_row(choice.labels, landmarks)
    models = spectra.models(labels, k, jobs)
    first = _Taught(models, batch, labels, None)
    if sampled:
        pupils = sampler.pupils(landmarks, batch.points)
        taught = _beyond_sample(first, rows, landmarks, pupils, tree, choice.reach, settings, jobs)
    else:
        taught = _beyond_graph(first, X.shape[0], landmarks, choice, settings, jobs)
    subspaces = _subspaces(taught, rows.features, cleaner, spectra.span, settings, jobs)
    predictor = Predictor(rows.features, cleaner, taught.models, subspaces)

    if settings.shard:
        _require_agreement(taught.labels, X.shape)
    lengths = X.diagonal() if settings.kernel == "precomputed" else None
    found: Any = predictor.assign(
        X, cleaned, jobs, shard=settings.shard, given=taught.settled, lengths=lengths
    )
    if settings.corruption == "points":
        cleaned = with_good_points_restored(X, subspaces, found.labels, found.residuals, jobs)
    trust = _confidence(found.labels, found.margins, landmarks, choice)
    misread = settings.image_shape and shape_doubt(batch.cleaned, settings.image_shape)
    doubts = list(filter(None, [*notes, misread, counted.doubt, choice.doubt]))
    weights = {name: spectra.weight_of(name) for name in every_view.names}
    outputs = found.labels, found.residuals, trust, landmarks
    return Fit(*outputs, counted, choice, predictor, cleaned, weights, doubts)


def _features(X: Any, landmarks: np.ndarray, settings: Settings) -> Features:
    anchors = sampled_rows(len(landmarks), settings.method)
    points = take_finite(X, landmarks)
    return Features.fit(X, points, landmarks, anchors, settings.kernel, settings.affine)


def _numbered_by_row(labels: Int[np.ndarray, "m"], rows: np.ndarray) -> Int[np.ndarray, "m"]:
    """The clusters of these rows, numbered in the order in which they appear in X."""
    order = np.argsort(rows)
    return np.asarray(renumber(labels[order], int(labels.max()) + 1))[np.argsort(order)]


def _beyond_graph(
    first: _Taught, n: int, landmarks: np.ndarray, choice: Choice, settings: Settings, jobs: Jobs
) -> _Taught:
    """All the points were searched, but a dense graph may have held only some of them."""
    models, batch, labels, _ = first
    if (choice.places < 0).any() and not choice.reach:
        # Refitting is a surer guide to the others than the search's guess.
        known = np.where(choice.places >= 0, labels, -1)
        models, labels = refitted(models, batch, known, settings.method.ridge, jobs)
    return _Taught(models, batch, labels, (_spread(labels, landmarks, n), np.zeros(n)))


def _beyond_sample(
    first: _Taught,
    rows: Rows,
    landmarks: np.ndarray,
    pupils: np.ndarray,
    tree: Any,
    reach: int,
    settings: Settings,
    jobs: Jobs,
) -> _Taught:
    """Refit on the `pupils`. With a reach, no row can tell its label alone, so label them all."""
    smooth = neighborhoods.smoother(tree, reach, jobs) if reach else None
    present = rows.present

    def by_neighborhood(models: list[ViewModel]) -> tuple[np.ndarray, np.ndarray]:
        def one_block(block: Any, part: slice) -> np.ndarray:
            cleaned = None if rows.cleaned is None else rows.cleaned[part]
            batch = Batch.of(block, cleaned, rows.features)
            return densities(models, [model.rows(batch) for model in models]).astype(np.float32)

        assert smooth
        labels, margins = best_of(smooth(np.nan_to_num(map_blocks(one_block, rows.X, jobs))))
        return np.where(present, labels, -1), np.asarray(margins)

    known = by_neighborhood(first.models)[0] if smooth else np.full(len(present), -1)
    known[landmarks] = first.labels
    chosen = pupils[present[pupils]]
    batch = rows.batch(chosen)
    models, labels = refitted(first.models, batch, known[chosen], settings.method.ridge, jobs)
    return _Taught(models, batch, labels, by_neighborhood(models) if smooth else None)


def _subspaces(
    taught: _Taught,
    features: Features,
    cleaner: Cleaner | None,
    span: int,
    settings: Settings,
    jobs: Jobs,
) -> Subspaces:
    given, _, points = taught.batch
    if settings.spans:  # each view has its own, so that a point may lack some
        tables = [points[:, features.places_of(span)] for span in settings.spans]
        fit_one = partial(fit_subspaces, labels=taught.labels, affine=False, jobs=jobs)
        return side_by_side(
            [fit_one(table, rank=min(table.shape)) for table in tables if table.shape[1]]
        )
    return fit_subspaces(
        features(given) if cleaner else points,
        taught.labels,
        affine=settings.affine,
        rank=span,
        cleaned=np.asarray(points) if cleaner else None,
        threshold=cleaner.threshold if cleaner else 0.0,
        jobs=jobs,
    )


def _require_agreement(labels: np.ndarray, shape: tuple[int, int]) -> None:
    if not sharding.same_everywhere(zlib.crc32(np.append(labels, shape).tobytes())):
        raise ValueError("The processes disagree; give each the same data and the same settings.")


def _confidence(
    labels: np.ndarray, margins: np.ndarray, landmarks: np.ndarray, choice: Choice
) -> Float[np.ndarray, "n"]:
    """A streamed point has only a margin. It gets the confidence of the same rank among the
    landmarks', so that the scale is the same on both paths."""
    real = labels >= 0
    if len(landmarks) == real.sum():
        return np.where(real, _spread(choice.confidence, landmarks, len(labels)), 0)
    finite = np.nan_to_num(np.where(real, margins, 0))
    levels = np.quantile(finite[real], np.linspace(0, 1, len(landmarks)))
    return np.where(real, np.interp(finite, levels, np.sort(choice.confidence)), 0)


def _spread(values: np.ndarray, rows: Int[np.ndarray, "m"], n: int) -> np.ndarray:
    """The values in their rows, and −1 in the others."""
    full = np.full(n, -1, values.dtype)
    full[rows] = values
    return full
