"""Mending the search's labels: by the clusters' densities, and by the labels that a user knows."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax.fitting.choice import Choice, numbered
from scld_jax.fitting.jobs import Jobs
from scld_jax.fitting.known import Known
from scld_jax.fitting.predictor import ViewModel, fitted_to, likeliest, refitted
from scld_jax.fitting.settings import Settings
from scld_jax.fitting.spectra import Spectra
from scld_jax.graph.sparse import Graph
from scld_jax.selection.guidance import guided
from scld_jax.support.labels import in_rows, memberships

_UNDECIDED = 0.6  # the moved points' links to their new clusters, against those to their old ones


class Mended(NamedTuple):
    choice: Choice
    models: list[ViewModel]  # fitted to its labels
    by_densities: bool  # they, and not the cut, gave the labels


def mended(
    spectra: Spectra, choice: Choice, k: int, may_refit: bool, settings: Settings, jobs: Jobs
) -> Mended:
    """Known labels cross the graphs' links on purpose, so the densities are judged before them."""
    views, ridge, known = spectra.model_rows(k), settings.method.ridge, settings.known
    models = spectra.models(views, choice.labels, k, jobs)
    by_densities = may_refit and _are_surer(models, views, spectra, choice, k, jobs)

    def by_models(start: Choice, models: list[ViewModel], told: np.ndarray | bool) -> Mended:
        if not by_densities:
            return Mended(start, models, False)
        fixed = np.where(told, start.labels, _fixed(start))
        models, labels = refitted(models, views, fixed, ridge, jobs)
        return Mended(start._replace(labels=labels), models, True)

    unguided = by_models(choice, models, False)
    if not len(known.names):
        return unguided
    choice = _with_known(unguided, views, spectra, known, k)
    models = fitted_to(models, views, choice.labels, ridge, jobs)
    return by_models(choice, models, known.clusters[spectra.members.points] >= 0)


def _with_known(
    found: Mended, views: list[Float[np.ndarray, "m _"]], spectra: Spectra, known: Known, k: int
) -> Choice:
    (points, rows, _), choice = spectra.members, found.choice
    told, start = known.clusters[points], choice.search
    if found.by_densities:
        own = in_rows(choice.labels, rows, len(start.labels))
        start = start._replace(labels=np.where(start.labels < 0, -1, own))
    labels, confidence = guided(spectra.source, start, rows, told, k)
    labels = numbered(labels, points, len(known.names), k)
    return choice._replace(labels=labels, confidence=np.asarray(confidence, float))


def _are_surer(
    models: list[ViewModel],
    views: list[Float[np.ndarray, "m _"]],
    spectra: Spectra,
    choice: Choice,
    k: int,
    jobs: Jobs,
) -> bool:
    """Whether the densities are a surer guide than the cut.

    Near noisy subspaces, they move only points about which the graphs are undecided. They cut
    straight through clusters of other shapes, and so move points that are firmly linked.
    """
    source, n = spectra.source, len(spectra.source.real)
    graphs: list[Graph] = list(choice.neighbors)
    if choice.graph == "dense" or (choice.places < 0).any():  # too diffuse, or lacking points
        rho = source.rho_at((source.method.model_dimensions,), k)[0]
        graphs = [source.graph("centred", rho, k, np.arange(n))]
    if not graphs:
        return False
    old, new, rows = choice.labels, likeliest(models, views, jobs), spectra.members.rows
    members, moved = memberships(in_rows(old, rows, n), int(old.max()) + 1), new != old
    links = np.sum([graph @ members for graph in graphs], axis=0)
    to_new, to_old = (links[rows[moved], labels[moved]].sum() for labels in (new, old))
    return bool(to_new > _UNDECIDED * to_old)


def _fixed(choice: Choice) -> Int[np.ndarray, "m"]:
    """The labels that a refit keeps; else −1. A sample's keep it from drifting. If the graph held
    all the points, each cluster's surest one keeps it alive."""
    if (choice.places < 0).any():
        return np.where(choice.places >= 0, choice.labels, -1)
    order = np.argsort(-choice.confidence, stable=True)
    rows = order[np.unique(choice.labels[order], return_index=True)[1]]
    return in_rows(choice.labels[rows], rows, len(order))
