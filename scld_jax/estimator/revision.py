"""`SCLD.revise`: edit the labels, and fit the model to them again."""

import copy
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from scld_jax.ensemble.corrections import pulled_along, smaller_half
from scld_jax.estimator.cleaning import clean_rows
from scld_jax.estimator.edits import Edits, checked_edits, final_names
from scld_jax.estimator.inputs import read_input
from scld_jax.estimator.model import Model
from scld_jax.estimator.sample import Rows
from scld_jax.method import Method
from scld_jax.support.arrays import Matrix, spread_order
from scld_jax.support.jobs import Jobs, running_jobs
from scld_jax.support.labels import in_rows, unless_emptying
from scld_jax.support.names import named, numbered
from scld_jax.views.base import DataKind, Labelled

_MOST_DOUBLINGS = 6  # of a moved point's weight in its new cluster's density
_CHECKED_ROWS = 256


class Fitted(NamedTuple):
    """What a revision starts from."""

    model: Model
    rows: Rows
    labels: Int[np.ndarray, "n"]
    is_pinned: Bool[np.ndarray, "n"]  # by a known label or an earlier move
    landmarks: Int[np.ndarray, "m"]
    graph: Matrix  # on the landmarks
    method: Method


def revised(old: Any, X: Any, visible: Any, *arguments: Any) -> Any:
    """A copy of the estimator `old`, with the edits in these `arguments` of `SCLD.revise`."""
    model, new, method = old._model(), copy.deepcopy(old), old.method or Method()
    names = list(range(old.n_clusters_)) if old.names_ is None else old.names_.tolist()
    before, earlier = numbered(old.labels_, old.names_), getattr(old, "_moved", np.empty(0, int))
    edits = checked_edits(names, len(before), *arguments)
    X, kind, _ = read_input(old, X, visible, reset=False)
    with running_jobs(old.verbose) as jobs:
        diagonal = X.diagonal() if old.kernel == "precomputed" else None
        rows = Rows(X, clean_rows(X, model.cleaner, kind, jobs), model.coordinates, diagonal)
        is_pinned = np.isin(np.arange(len(before)), [*old._known, *earlier])
        graph = old._graph[np.ix_(old._graph_rows, old._graph_rows)].astype(np.float32)
        fitted = Fitted(model, rows, before, is_pinned, old.landmarks_, graph, method)
        _require_fitted_points(fitted, old.residuals_, jobs)
        if len(empty := edits.rows[~rows.has_value[edits.rows]]):
            raise ValueError(f"Row {empty[0]} (counting from 0) has no value, so it cannot move.")

        edited = _edited_labels(fitted, edits, jobs)
        if not len(survivors := np.unique(edited[edited >= 0])):
            raise ValueError("The moves leave no point in any cluster.")
        labels = np.where(edited < 0, -1, np.searchsorted(survivors, edited)).astype(np.int32)
        new.names_ = final_names([edits.names[cluster] for cluster in survivors])
        new.labels_, new._moved = named(labels, new.names_), np.union1d(earlier, edits.rows)
        if np.any(edited != before):
            model = _refitted(old, kind, fitted, labels, new._moved, jobs)
            new._keep_model(model)
            final = labels, np.zeros(len(labels))
            found = model.assign(X, rows.cleaned, jobs, final=final, diagonal=diagonal)
            new.residuals_ = np.asarray(found.residuals)

    new.contradicted_ = np.setdiff1d(old.contradicted_, edits.rows)
    is_left = labels[old.landmarks_] >= 0
    new.landmarks_, new._graph_rows = old.landmarks_[is_left], old._graph_rows[is_left]
    if old.confidence_ is not None:
        # A point that was only pulled along has the graph against the search, so it needs a look.
        new.confidence_[(edited != edits.merged_into[before]) & (edited < len(names))] = 0
        new.confidence_[edits.rows] = edits.targets >= 0
    return new


def _require_fitted_points(fitted: Fitted, residuals: np.ndarray, jobs: Jobs) -> None:
    """Other points, or the same in another order, would silently get the wrong labels."""
    (X, cleaned, _, diagonal), labels = fitted.rows, fitted.labels
    if X.shape[0] == len(labels):
        some = np.sort(spread_order(len(labels))[:_CHECKED_ROWS])
        own, lengths = (None if part is None else part[some] for part in (cleaned, diagonal))
        final = labels[some], np.zeros(len(some))
        found = fitted.model.assign(X[some], own, jobs, final=final, diagonal=lengths).residuals
        rounding = 1e-5 * fitted.model.subspaces.unit
        if np.mean(np.isclose(found, residuals[some], rtol=0.01, atol=rounding)) > 0.9:
            return
    raise ValueError(
        f"X must be the {len(labels):,} points that the model was fitted to, in the same order. If "
        "it is, the model is from an older version; fit it again."
    )


def _edited_labels(fitted: Fitted, edits: Edits, jobs: Jobs) -> Int[np.ndarray, "n"]:
    """The labels after the merges, then the moves, and then the splits."""
    k, landmarks = len(edits.merged_into), fitted.landmarks
    labels = np.append(edits.merged_into, -1)[fitted.labels]
    moved = in_rows(edits.targets, edits.rows, len(labels))
    if (moved[landmarks] >= 0).any():
        old = labels[landmarks]
        new = pulled_along(fitted.graph, old, moved[landmarks], k, fitted.method)
        labels[landmarks] = unless_emptying(np.where(fitted.is_pinned[landmarks], old, new), old, k)
    labels[edits.rows] = edits.targets
    for number, cluster in enumerate(edits.split, k):
        labels[_half_of(fitted, labels == cluster, edits.names[cluster], jobs)] = number
    return labels


def _half_of(fitted: Fitted, is_member: np.ndarray, name: Any, jobs: Jobs) -> Int[np.ndarray, "_"]:
    """The rows of a cluster's smaller half. Those that the graph lacks go by their densities."""
    places = np.flatnonzero(is_member[fitted.landmarks])
    inside, graph = fitted.landmarks[places], fitted.graph[np.ix_(places, places)]
    is_half = smaller_half(graph, fitted.method) if len(places) > 2 else np.zeros(0, bool)
    if not is_half.any():
        raise ValueError(f"Cluster {name} has too few distinct points to be split.")
    found, outside = [inside[is_half]], np.setdiff1d(np.flatnonzero(is_member), inside)
    if len(outside):
        classifier = fitted.model.classifier._replace(method=fitted.method)
        halves = classifier.fitted(classifier.rows(fitted.rows.read(inside)), 1 * is_half, jobs)
        for block in np.array_split(outside, -(-len(outside) // fitted.method.sample)):
            found.append(block[halves.labels(halves.rows(fitted.rows.read(block)), jobs) == 1])
    return np.concatenate(found)


def _refitted(
    old: Any, kind: DataKind, fitted: Fitted, labels: np.ndarray, moved: np.ndarray, jobs: Jobs
) -> Model:
    """The model with its densities and subspaces fitted to these labels.

    A moved point is atypical of its new cluster. So its weight there is doubled until the density
    takes it in, which makes `predict` follow the move.
    """
    method, width = fitted.method, fitted.model.subspaces.axes.shape[1]
    most = max(min(method.training_points, method.training_entries // width), method.sample)
    first_of_each = np.unique(labels, return_index=True)[1]
    chosen = np.unique(np.concatenate([spread_order(len(labels))[:most], moved, first_of_each]))
    chosen = chosen[labels[chosen] >= 0]
    batch, own, is_moved = fitted.rows.read(chosen), labels[chosen], np.isin(chosen, moved)

    classifier = fitted.model.classifier._replace(method=method)
    views, copies = classifier.rows(batch, jobs), np.ones(len(chosen), int)
    for _ in range(_MOST_DOUBLINGS):
        repeated = np.repeat(np.arange(len(chosen)), copies)
        classifier = classifier.fitted([rows[repeated] for rows in views], own[repeated], jobs)
        strays = is_moved & (classifier.labels(views, jobs) != own)
        if not strays.any():
            break
        copies[strays] *= 2

    cleaner, coordinates = fitted.model.cleaner, fitted.model.coordinates
    labelled = Labelled.of(
        batch,
        fitted.rows.cleaned is not None,
        coordinates,
        threshold=cleaner.threshold if cleaner else 0.0,
        labels=own,
        rank=getattr(old, "_span", min(batch.points.shape)),  # older versions did not keep it
        view_names=[name for name, weight in old.view_weights_.items() if weight > 0],
    )
    return fitted.model._replace(classifier=classifier, subspaces=kind.subspaces(labelled, jobs))
