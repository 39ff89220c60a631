"""A whole fit, from the checked X to every point's label. Start reading at `fit`."""

import functools
import zlib
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax.ensemble.count import Count, count_clusters
from scld_jax.estimator import diagnostics
from scld_jax.estimator.cleaning import final_cleaned, share_of_evidence
from scld_jax.estimator.confidence import ConfidenceScale
from scld_jax.estimator.factors import Factors, factor_views, weigh_views, with_positions
from scld_jax.estimator.members import MemberLabels, search_members, search_more_points
from scld_jax.estimator.model import Model
from scld_jax.estimator.outliers import screen_sample
from scld_jax.estimator.plan import Plan
from scld_jax.estimator.sample import Sample, draw_sample
from scld_jax.estimator.screen import Screen
from scld_jax.estimator.training import Trained, train_classifier
from scld_jax.support import sharding
from scld_jax.support.jobs import Jobs
from scld_jax.support.labels import in_rows, renumber_by_points
from scld_jax.views.base import Labelled


class RowResults(NamedTuple):
    """What a fit says of each row of X."""

    labels: Int[np.ndarray, "n"]
    margins: Float[np.ndarray, "n"]
    residuals: Float[np.ndarray, "n"]
    confidence: Float[np.ndarray, "n"]
    outlier_scores: Float[np.ndarray, "n"] | None
    cleaned: Float[np.ndarray, "n d"] | None
    contradicted: Int[np.ndarray, "some"]  # rows whose known label the others speak against
    too_empty: Int[np.ndarray, "some"]  # rows with too few values to test their subspace


class Fit(NamedTuple):
    rows: RowResults
    model: Model
    chosen_count: Count
    view_weights: dict[str | int, float]
    span: int  # the dimension that the points span together
    landmarks: Int[np.ndarray, "m"]
    first_search: MemberLabels  # of the landmarks; its graph is small enough to store and draw
    last_search: MemberLabels
    warnings: list[str]


def fit(X: Any, positions: np.ndarray | None, plan: Plan, jobs: Jobs) -> Fit:
    sample = draw_sample(X, positions, plan, jobs)  # every row, unless there are very many
    screen, sample = screen_sample(sample, plan, jobs)  # only with `outliers`
    factors = factor_views(sample, plan, jobs)
    names = [name for name, _ in factors.views]
    count, factors, first = choose_partition(sample, factors, plan, jobs)
    factors, last = search_more_points(sample, factors, first, count.value, plan, jobs)
    trained = train_classifier(sample, factors, last, count.value, plan, jobs)
    model = fit_model(sample, factors, trained, screen, plan, jobs)
    rows = label_rows(sample, factors, trained, model, plan, jobs)
    model = model._replace(confidence_scale=confidence_scale(trained, rows))
    warned = collect_warnings(sample, count, trained.members, rows, plan)
    weights = view_weights(names, factors)
    return Fit(rows, model, count, weights, factors.span, sample.landmarks, first, last, warned)


def choose_partition(
    sample: Sample, factors: Factors, plan: Plan, jobs: Jobs
) -> tuple[Count, Factors, MemberLabels]:
    """The number of clusters, the factors with the views' weights for it, and the labels."""

    @functools.cache
    def search_for(k: int) -> tuple[Factors, MemberLabels]:
        weighted = with_positions(weigh_views(factors, k, plan, jobs), sample, k, plan, jobs)
        return weighted, search_members(weighted, k, plan, jobs)

    least = plan.n_clusters or max(len(plan.known.names), 1)
    counts = range(least, (plan.n_clusters or plan.max_clusters) + 1)
    own = plan.kind.partition(sample.batch, counts, lambda k: search_for(k)[1].labels)
    if own is not None:
        count = Count(max(int(own.max()) + 1, least))
    elif plan.n_clusters:
        count = Count(plan.n_clusters)
    else:
        spectra_for = lambda k: weigh_views(factors, k, plan, jobs).spectra  # noqa: E731
        count = count_clusters(
            factors.spectra, len(sample.landmarks), least, counts[-1], spectra_for
        )

    weighted, found = search_for(count.value)
    if own is not None and not len(plan.known.names):  # known labels build on the search's cuts
        labels = renumber_by_points(own, sample.landmarks, 0, count.value)
        found = found._replace(labels=labels, is_final=bool(np.any(labels != found.labels)))
    return count, weighted, found


def fit_model(
    sample: Sample,
    factors: Factors,
    trained: Trained,
    screen: Screen | None,
    plan: Plan,
    jobs: Jobs,
) -> Model:
    """Fit each cluster's subspace, and put together all that new rows will need."""
    batch, cleaner, coordinates = trained.batch, sample.cleaner, sample.rows.coordinates
    labelled = Labelled.of(
        batch,
        plan.cleans,
        coordinates,
        threshold=cleaner.threshold if cleaner else 0.0,
        labels=trained.batch_labels,
        rank=factors.span,
        view_names=[name for name, _ in factors.views],
    )
    subspaces = plan.kind.subspaces(labelled, jobs)
    return Model(cleaner, coordinates, trained.classifier, subspaces, screen)


def label_rows(
    sample: Sample, factors: Factors, trained: Trained, model: Model, plan: Plan, jobs: Jobs
) -> RowResults:
    """Every row's label, residual and confidence, from one pass over X."""
    (X, cleaned, _, diagonal), known = sample.rows, plan.known.clusters
    digest = zlib.crc32(np.append(trained.batch_labels, X.shape).tobytes())
    if plan.shard and not sharding.same_everywhere(digest):
        raise ValueError("The processes disagree; give each the same data and the same settings.")
    found = model.assign(X, cleaned, jobs, shard=plan.shard, final=trained.final, diagonal=diagonal)
    labels, margins, residuals = map(np.array, found)
    if len(rows := np.flatnonzero((known >= 0) & (labels != known))):
        # Known points keep their labels, whatever the classifier says.
        some, own = (None if part is None else part[rows] for part in (cleaned, diagonal))
        again = model.assign(X[rows], some, jobs, final=(known[rows], margins[rows]), diagonal=own)
        labels[rows], residuals[rows] = again.labels, again.residuals

    kept = np.where(sample.is_kept, labels, -1)
    confidence = _confidence(kept, margins, factors.members.points, trained.members, known)
    evidence = share_of_evidence(X, model.subspaces, labels, plan.kind, jobs)
    evidence = np.where(known >= 0, 1, evidence)
    return RowResults(
        labels=kept,
        margins=margins,
        residuals=residuals,
        confidence=confidence * evidence,
        outlier_scores=sample.outlier_scores,
        cleaned=final_cleaned(X, cleaned, model.subspaces, labels, residuals, plan, jobs),
        contradicted=np.flatnonzero((known >= 0) & (confidence == 0)),
        too_empty=np.flatnonzero(sample.is_kept & (evidence == 0)),
    )


def _confidence(
    labels: np.ndarray, margins: np.ndarray, members: np.ndarray, found: MemberLabels, known: Any
) -> Float[np.ndarray, "n"]:
    """The members' own confidence, if every point was a member.

    Otherwise a point has only its margin, which is put on the members' scale.
    """
    is_labelled, own = labels >= 0, in_rows(found.confidence, members, len(labels))
    if len(members) == is_labelled.sum():
        return np.where(is_labelled, own, 0)
    scale = ConfidenceScale.fit(margins[is_labelled], found.confidence)
    return np.where(known >= 0, own, is_labelled * scale(margins))


def confidence_scale(trained: Trained, rows: RowResults) -> ConfidenceScale:
    """The scale that turns a new row's margin into a confidence."""
    members, margins = trained.members, rows.margins[rows.labels >= 0]
    if trained.final or len(margins) == len(members.labels):
        # No row was labelled as a new one would be. But the search left each out of its density.
        margins = np.abs(members.partition.margins)
    return ConfidenceScale.fit(margins, members.confidence)


def view_weights(names: list[str | int], factors: Factors) -> dict[str | int, float]:
    """The total weight of the views of each name. It is 0 for views that were left out."""
    weights = dict.fromkeys(names, 0.0)
    for (name, _), weight in zip(factors.views, factors.spectra.weights, strict=True):
        weights[name] = weights.get(name, 0.0) + float(weight)
    return weights


def collect_warnings(
    sample: Sample, count: Count, found: MemberLabels, rows: RowResults, plan: Plan
) -> list[str]:
    confidence = None if len(plan.known.names) else found.confidence
    messages = [
        *sample.warnings,
        *plan.kind.warnings(sample.batch, found.labels, confidence),
        diagnostics.about_count(count, plan.max_clusters),
        *found.warnings,
        diagnostics.about_contradicted_labels(rows.contradicted),
        diagnostics.about_empty_rows(rows.too_empty),
    ]
    return [message for message in messages if message]
