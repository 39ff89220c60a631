"""Fitting the classifier to the members' labels, and correcting those labels on the way."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax.ensemble.graphs import Recipe, build_graph
from scld_jax.ensemble.known import apply_known_labels
from scld_jax.ensemble.spectra import sampled_rows
from scld_jax.estimator.classifier import Classifier, ModelRows, ViewDensities, best_cluster
from scld_jax.estimator.factors import Factors
from scld_jax.estimator.members import MemberLabels
from scld_jax.estimator.plan import Plan
from scld_jax.estimator.sample import Sample
from scld_jax.graph.positions import smooth_over_tree
from scld_jax.support.jobs import Jobs
from scld_jax.support.labels import in_rows, memberships, renumber_by_points
from scld_jax.support.rows import map_blocks
from scld_jax.views.base import Batch


class Trained(NamedTuple):
    classifier: Classifier
    members: MemberLabels  # as corrected
    batch: Batch  # labelled points to which the subspaces can be fitted
    batch_labels: Int[np.ndarray, "m"]
    # Every row's label and margin, or None if the classifier is to give them.
    final: tuple[Int[np.ndarray, "n"], Float[np.ndarray, "n"]] | None


def train_classifier(
    sample: Sample, factors: Factors, found: MemberLabels, k: int, plan: Plan, jobs: Jobs
) -> Trained:
    """Fit the classifier, and settle whether it or the search labels the rows.

    The search's labels stand if it held every point, unless the densities are surer.
    """
    points, n = factors.members.points, sample.rows.X.shape[0]
    is_enlarged = len(points) > len(sample.landmarks)
    may_overrule = not found.winner.reach and (sample.is_everything or is_enlarged)
    classifier, found, is_overruled = _fit_members(factors, found, k, may_overrule, plan, jobs)
    if not (sample.is_everything or is_enlarged):
        return _train_beyond_landmarks(classifier, sample, found, jobs)

    keeps_search_labels = len(points) == sample.is_kept.sum() and not is_overruled
    final = (in_rows(found.labels, points, n), np.zeros(n)) if keeps_search_labels else None
    if not is_enlarged:
        return Trained(classifier, found, sample.batch, found.labels, final)
    # The subspaces get some of each cluster's members, as many in all as are cheap to hold.
    labels, step = found.labels, -(-len(points) // len(sample.training_rows))
    some = np.concatenate([np.flatnonzero(labels == one)[::step] for one in np.unique(labels)])
    return Trained(classifier, found, sample.rows.read(points[some]), labels[some], final)


def _fit_members(
    factors: Factors, found: MemberLabels, k: int, may_overrule: bool, plan: Plan, jobs: Jobs
) -> tuple[Classifier, MemberLabels, bool]:
    """The classifier, the members' corrected labels, and whether the densities gave those.

    That is decided before the known labels are applied, since they would bias the test.
    """
    classifier, rows = unfitted_classifier(factors, k, jobs)
    classifier = classifier.fitted(rows, found.labels, jobs)
    overrules = may_overrule and _are_densities_surer(classifier, rows, factors, found, k, jobs)
    if overrules:
        classifier, found = refine_by_density(classifier, rows, found, False, jobs)
    if len(plan.known.names):
        found = _with_known_labels(factors, found, overrules, k, plan)
        classifier = classifier.fitted(rows, found.labels, jobs)
        if overrules:
            is_known = plan.known.clusters[factors.members.points] >= 0
            classifier, found = refine_by_density(classifier, rows, found, is_known, jobs)
    return classifier, found, overrules


def unfitted_classifier(factors: Factors, k: int, jobs: Jobs) -> tuple[Classifier, ModelRows]:
    """A classifier in the space where the search scored the cuts, and the members' rows there."""
    spectra, all_scales = factors.spectra, factors.spectra.model_scales(k)

    def of_view(view: int) -> tuple[ViewDensities, np.ndarray]:
        width = int(np.count_nonzero(all_scales[view])) or 1
        scales = np.asarray(all_scales[view][:width])
        to_rows = factors.projection(view, width) * scales
        rows = spectra.views[view].vectors[factors.members.rows, :width] * scales
        return ViewDensities.unfitted(factors.landmarks.scalings[view], to_rows), np.asarray(rows)

    by_view, rows = map(list, zip(*jobs(of_view, range(len(all_scales))), strict=True))
    views = [view for _, view in factors.views]
    return Classifier(views, spectra.weights.tolist(), by_view, spectra.method), rows


def _are_densities_surer(
    classifier: Classifier,
    rows: ModelRows,
    factors: Factors,
    found: MemberLabels,
    k: int,
    jobs: Jobs,
) -> bool:
    """Whether the points that the densities would move are points that the graphs are unsure of.

    That holds near noisy subspaces. Through clusters of other shapes the densities cut straight,
    and so they move points that are firmly linked to their old cluster. And where very clear
    subspaces cross, the classifier's few axes are too coarse to improve on the search.
    """
    spectra, own_rows, graphs = factors.spectra, factors.members.rows, list[Any](found.voters)
    n, method = len(spectra.real), spectra.method
    if found.partition.margins.mean() > method.very_clear * method.subspace_margin:
        return False
    has_many = len(sampled_rows(n, method)) < n
    if (has_many and found.winner.graph == "dense") or (found.rows_in_graph < 0).any():
        # A dense graph of many points is too diffuse to judge by, and a sampled one lacks points.
        rho = spectra.rho_at((method.model_dimensions,), k)[0]
        graphs = [build_graph("centred", Recipe(spectra, rho, k, np.arange(n)))]
    if not graphs:  # any other winner stands
        return False
    old, new = found.labels, classifier.labels(rows, jobs)
    clusters, moved = memberships(in_rows(old, own_rows, n), int(old.max()) + 1), new != old
    links = np.sum([graph @ clusters for graph in graphs], axis=0)
    to_new, to_old = (links[own_rows[moved], labels[moved]].sum() for labels in (new, old))
    return bool(to_new > method.undecided * to_old)


def refine_by_density(
    classifier: Classifier, rows: ModelRows, found: MemberLabels, is_known: Any, jobs: Jobs
) -> tuple[Classifier, MemberLabels]:
    """Relabel the members by the densities, and refit those.

    Some labels are held fixed, so that no cluster drifts away or empties: the known ones, and those
    of a sampled graph's points, or else that of each cluster's most confident point.
    """
    is_fixed = found.rows_in_graph >= 0
    if is_fixed.all():
        order = np.argsort(-found.confidence, stable=True)
        surest = order[np.unique(found.labels[order], return_index=True)[1]]
        is_fixed = np.isin(np.arange(len(order)), surest)
    fixed = np.where(is_fixed | is_known, found.labels, -1)
    classifier, labels = classifier.refitted(rows, fixed, jobs)
    return classifier, found._replace(labels=labels)


def _with_known_labels(
    factors: Factors, found: MemberLabels, is_overruled: bool, k: int, plan: Plan
) -> MemberLabels:
    (points, rows, _), partition = factors.members, found.partition
    if is_overruled:
        own = in_rows(found.labels, rows, len(partition.labels))
        partition = partition._replace(labels=np.where(partition.labels < 0, -1, own))
    known = plan.known.clusters[points]
    labels, confidence = apply_known_labels(factors.spectra, partition, rows, known, k)
    labels = renumber_by_points(labels, points, len(plan.known.names), k)
    return found._replace(labels=labels, confidence=np.asarray(confidence, float))


def _train_beyond_landmarks(
    classifier: Classifier, sample: Sample, found: MemberLabels, jobs: Jobs
) -> Trained:
    """Refit on more rows; or where positions are used, label all the rows by their surroundings."""
    rows, n = sample.rows, sample.rows.X.shape[0]
    if not found.winner.reach:
        fixed = in_rows(found.labels, sample.landmarks, n)[sample.training_rows]
        batch = rows.read(sample.training_rows)
        classifier, labels = classifier.refitted(classifier.rows(batch, jobs), fixed, jobs)
        return Trained(classifier, found, batch, labels, None)

    unsized = classifier.without_sizes(found.labels)

    def densities_of(block: Any, part: slice) -> np.ndarray:
        return unsized.densities(unsized.rows(rows.batch(block, part))).astype(np.float32)

    densities = np.nan_to_num(map_blocks(densities_of, rows.X, jobs))
    best, margins = best_cluster(smooth_over_tree(densities, sample.tree, found.winner.reach, jobs))
    final = np.where(sample.is_kept, best, -1), np.asarray(margins)
    return Trained(classifier, found, sample.batch, found.labels, final)
