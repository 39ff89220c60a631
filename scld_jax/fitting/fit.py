"""A whole fit: sample, clean, factor, search, model the clusters, and label every point.

On the exact path every point is a landmark. Arrays of row numbers always count the rows of X.
"""

import zlib
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax.fitting.choice import Choice, choose
from scld_jax.fitting.cleaning import share_of_evidence, with_gaps_filled, with_good_points_restored
from scld_jax.fitting.counting import Count, count_of
from scld_jax.fitting.diagnosis import emptiness_doubt, label_doubt, motion_doubt
from scld_jax.fitting.images import shape_doubt
from scld_jax.fitting.jobs import Jobs
from scld_jax.fitting.landmarks import Sample, sample_of
from scld_jax.fitting.mending import mended
from scld_jax.fitting.motions import fit_motions
from scld_jax.fitting.predictor import Predictor
from scld_jax.fitting.settings import Settings
from scld_jax.fitting.spectra import Spectra, placed, spectra_of, weighted
from scld_jax.fitting.subspaces import Subspaces, direct_sum, fit_subspaces
from scld_jax.fitting.teaching import Taught, confidence_of, may_refit, taught_by
from scld_jax.fitting.tracks import track_doubts
from scld_jax.fitting.widening import is_worth_widening, widened
from scld_jax.support import sharding
from scld_jax.support.arrays import dense


class Fit(NamedTuple):
    labels: Int[np.ndarray, "n"]
    residuals: Float[np.ndarray, "n"]
    confidence: Float[np.ndarray, "n"]
    contradicted: Int[np.ndarray, "rows"]
    landmarks: Int[np.ndarray, "m"]
    counted: Count
    choice: Choice  # its graph is that of the landmarks, which is small enough to store and draw
    predictor: Predictor
    cleaned: Float[np.ndarray, "n d"] | None
    view_weights: dict[str | int, float]
    doubts: list[str]


def fit(X: Any, positions: np.ndarray | None, seed: int, settings: Settings, jobs: Jobs) -> Fit:
    sample = sample_of(X, positions, seed, settings, jobs)
    every_view = spectra_of(sample, settings, jobs)
    counted, names = count_of(every_view, settings, jobs), every_view.names
    k = counted.value
    spectra = placed(weighted(every_view, k, settings, jobs), k, sample, settings, jobs)
    del every_view  # a view with no weight can be large

    choice = of_landmarks = choose(spectra, k, seed, settings, jobs)
    shortage = None
    if is_worth_widening(spectra, choice, settings):
        try:
            spectra = widened(spectra, k, sample, settings, jobs)
        except MemoryError as error:  # the landmarks' result stands
            shortage = f"Only the landmarks were searched. {error}"
        else:
            choice = choose(spectra, k, seed, settings._replace(everyone=False), jobs)

    best = mended(spectra, choice, k, may_refit(sample, spectra, choice, settings), settings, jobs)
    choice, taught = best.choice, taught_by(sample, spectra, best, settings, jobs)
    subspaces = _subspaces(taught, sample, spectra, settings, jobs)
    predictor = Predictor(sample.rows.features, sample.cleaner, taught.models, subspaces)
    labels, margins, residuals = found = _labelled(predictor, sample, taught, settings, jobs)

    confidence = confidence_of(labels, margins, spectra.members.points, choice, settings.known)
    contradicted = np.flatnonzero((settings.known.clusters >= 0) & (confidence == 0))
    sparse_rows = np.empty(0, int)
    if settings.complete and not settings.tracks:
        shares = share_of_evidence(X, subspaces, labels, jobs)
        sparse_rows = np.flatnonzero((shares == 0) & (labels >= 0) & (settings.known.clusters < 0))
        confidence = np.where(settings.known.clusters < 0, confidence * shares, confidence)
    is_unguided_motion = settings.in_windows and k > 1 and not len(settings.known.names)
    doubts = [
        *sample.doubts,
        shortage,
        shape_doubt(sample.batch.cleaned, settings.image_shape) if settings.image_shape else None,
        *(track_doubts(dense(sample.batch.given), choice.labels) if settings.tracks else ()),
        motion_doubt(choice.confidence) if is_unguided_motion else None,
        counted.doubt,
        choice.doubt,
        label_doubt(contradicted),
        emptiness_doubt(sparse_rows),
    ]
    return Fit(
        labels,
        residuals,
        confidence,
        contradicted,
        sample.landmarks,
        counted,
        choice._replace(matrix=of_landmarks.matrix, places=of_landmarks.places),
        predictor,
        _cleaned(sample, subspaces, found, settings, jobs),
        {name: spectra.weight_of(name) for name in (*names, *spectra.names)},
        [doubt for doubt in doubts if doubt],
    )


def _subspaces(
    taught: Taught, sample: Sample, spectra: Spectra, settings: Settings, jobs: Jobs
) -> Subspaces:
    (given, _, points), features, cleaner = taught.batch, sample.rows.features, sample.cleaner
    if settings.spans:  # each view has its own, so that a point may lack some
        tables = [points[:, features.places_of(span)] for span in settings.spans]
        fit_one = partial(fit_subspaces, labels=taught.labels, affine=False, jobs=jobs)
        # A view that got no weight shows no clusters, so it is all noise and has no axes.
        ranks = [min(table.shape) * (view in spectra.names) for view, table in enumerate(tables)]
        pairs = zip(tables, ranks, strict=True)
        return direct_sum([fit_one(table, rank=rank) for table, rank in pairs if table.shape[1]])
    if settings.is_bridged:
        return fit_motions(dense(features(given)), taught.labels, jobs)
    return fit_subspaces(
        features(given) if cleaner else points,
        taught.labels,
        affine=settings.affine,
        rank=spectra.span,
        cleaned=np.asarray(points) if cleaner else None,
        threshold=cleaner.threshold if cleaner else 0.0,
        jobs=jobs,
    )


def _cleaned(
    sample: Sample, subspaces: Subspaces, found: list[np.ndarray], settings: Settings, jobs: Jobs
) -> Float[np.ndarray, "n d"] | None:
    X, (labels, _, residuals) = sample.rows.X, found
    if settings.corruption == "points":
        return with_good_points_restored(X, subspaces, labels, residuals, jobs)
    if settings.is_bridged:
        return with_gaps_filled(X, subspaces, labels, jobs)
    return sample.rows.cleaned


def _labelled(
    predictor: Predictor, sample: Sample, taught: Taught, settings: Settings, jobs: Jobs
) -> list[np.ndarray]:
    """Every point's label, margin and residual, from one pass over the rows."""
    X, cleaned, _ = sample.rows
    digest = zlib.crc32(np.append(taught.labels, X.shape).tobytes())
    if settings.shard and not sharding.same_everywhere(digest):
        raise ValueError("The processes disagree; give each the same data and the same settings.")
    lengths = X.diagonal() if settings.kernel == "precomputed" else None
    found = predictor.assign(
        X, cleaned, jobs, shard=settings.shard, given=taught.settled, lengths=lengths
    )
    labels, margins, residuals = map(np.array, found)
    known = settings.known.clusters
    if len(rows := np.flatnonzero((known >= 0) & (labels != known))):  # overruled by the model
        some, own = (None if part is None else part[rows] for part in (cleaned, lengths))
        again = predictor.assign(
            X[rows], some, jobs, given=(known[rows], margins[rows]), lengths=own
        )
        labels[rows], residuals[rows] = again.labels, again.residuals
    return [labels, margins, residuals]
