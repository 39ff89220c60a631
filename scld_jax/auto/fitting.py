"""A whole fit: clean, search on the landmarks, model the clusters, and label every point.

On the exact path every point is a landmark.
"""

import zlib
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from scld_jax import sharding
from scld_jax.arrays import Block
from scld_jax.auto import cleaning
from scld_jax.auto.classifier import Classifier, classify, fit_classifier
from scld_jax.auto.diagnosis import diagnose
from scld_jax.auto.frame import Factored, Frame
from scld_jax.auto.rows import map_blocks, take_finite
from scld_jax.auto.search import Plan, Progress, Result, search
from scld_jax.auto.subspaces import Subspaces, fit_subspaces, residuals
from scld_jax.robust import Corruption

# The landmarks' model is refitted on a larger sample, which it labels itself.
_SAMPLE_ROWS, _SAMPLE_ENTRIES = 30_000, 2e7
_REFITS = 2


class Settings(NamedTuple):
    plan: Plan
    n_landmarks: int
    affine: bool
    complete: bool
    corruption: Corruption
    shard: bool


class Model(NamedTuple):
    classifier: Classifier
    subspaces: Subspaces


class Fit(NamedTuple):
    labels: Int[np.ndarray, "n"]
    residuals: Float[np.ndarray, "n"]
    landmarks: Int[np.ndarray, "m"]
    search: Result
    model: Model
    cleaner: cleaning.Cleaner | None
    cleaned: Float[np.ndarray, "n d"] | None
    doubt: str | None


def fit(X: Any, seed: int, settings: Settings, progress: Progress) -> Fit:
    n, rng = X.shape[0], np.random.default_rng(seed)
    landmarks = _sample(rng, n, settings.n_landmarks)
    points = take_finite(X, landmarks, nan=settings.complete)
    cleaner = cleaned = None
    if settings.complete or settings.corruption:
        cleaner, cleaned = cleaning.fit_cleaner(points, settings.affine, settings.corruption)
        if len(landmarks) < n:
            cleaned = cleaning.clean_rows(cleaner, X, settings.complete, progress)
        X, points = cleaned, cleaned[landmarks]

    frame = Frame.fit(points, affine=settings.affine, as_given=settings.plan.kinds == ("paper",))
    data = Factored.of(frame.apply(points), weight=n / len(landmarks))
    result = search(jax.random.key(seed), data, settings.plan, progress)
    labels = result.labels
    classifier = fit_classifier(data.points @ result.whitening, labels, frame, result.whitening)
    if len(landmarks) < n:
        extra = _sample(rng, n, min(_SAMPLE_ROWS, int(_SAMPLE_ENTRIES / X.shape[1])))
        sample = np.union1d(landmarks, extra)
        known, points = np.isin(sample, landmarks), take_finite(X, sample)
        classifier, labels = _refit(classifier, points, known, result, frame)
    rank = data.rank - settings.affine  # the frame's constant is not one of the data's dimensions
    subspaces = fit_subspaces(points, labels, affine=settings.affine, rank=rank)

    model = Model(classifier, subspaces)
    digest = zlib.crc32(np.append(labels, X.shape).tobytes())
    if settings.shard and not sharding.same_everywhere(digest):
        raise ValueError("The processes disagree; give each the same data and the same settings.")
    if len(landmarks) < n:
        labels, distances = assign(model, X, progress, settings.shard)
    else:
        distances = residuals(subspaces, points, labels)
    return Fit(
        labels, distances, landmarks, result, model, cleaner, cleaned, diagnose(data, result)
    )


def _sample(rng: np.random.Generator, n: int, size: int) -> Int[np.ndarray, "size"]:
    return np.arange(n) if size >= n else np.sort(rng.choice(n, size, replace=False))


def _refit(
    classifier: Classifier, points: np.ndarray, known: np.ndarray, result: Result, frame: Frame
) -> tuple[Classifier, Int[np.ndarray, "n"]]:
    """The `known` points are the landmarks. They keep their labels, so no cluster can vanish."""
    rows = frame.apply(points) @ result.whitening
    for _ in range(_REFITS):
        labels = classify(classifier, points)
        labels[known] = result.labels
        classifier = fit_classifier(rows, labels, frame, result.whitening)
    return classifier, labels


def _assign_block(
    model: Model, X: Float[Block, "n d"]
) -> tuple[Int[Block, "n"], Float[Block, "n"]]:
    labels = classify(model.classifier, X)
    return labels, residuals(model.subspaces, X, labels)


def assign(
    model: Model, X: Any, progress: Progress, shard: bool = False
) -> tuple[Int[np.ndarray, "n"], Float[np.ndarray, "n"]]:
    """Labels and residuals, in one pass over the rows."""
    labels, distances = map_blocks(_assign_block, model, X, progress, shard)
    if len(spoiled := np.flatnonzero(~np.isfinite(distances))):
        take_finite(X, spoiled[:1])
        raise ValueError(f"Row {spoiled[0]} of X is too large beside the rest; drop or rescale it.")
    return labels, distances
