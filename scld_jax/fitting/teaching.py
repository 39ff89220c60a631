"""From the landmarks' labels to models of the clusters, and to the points beyond the graph."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax.fitting import neighborhoods
from scld_jax.fitting.choice import Choice
from scld_jax.fitting.classifier import best_of
from scld_jax.fitting.jobs import Jobs
from scld_jax.fitting.known import Known
from scld_jax.fitting.landmarks import Sample
from scld_jax.fitting.predictor import ViewModel, densities_of, likeliest, refitted, rows_of
from scld_jax.fitting.rows import map_blocks
from scld_jax.fitting.settings import Settings
from scld_jax.fitting.spectra import Spectra
from scld_jax.fitting.views import Batch
from scld_jax.graph.sparse import Graph
from scld_jax.selection.source import sampled_rows
from scld_jax.support.labels import memberships

_UNDECIDED = 0.6  # the moved points' links to their new clusters, against those to their old ones


class Taught(NamedTuple):
    """The clusters' models, and the labelled points that they were fitted to."""

    models: list[ViewModel]
    batch: Batch
    labels: Int[np.ndarray, "m"]
    settled: tuple[np.ndarray, np.ndarray] | None  # all the labels and margins, if already known


def taught_by(
    sample: Sample, spectra: Spectra, choice: Choice, k: int, settings: Settings, jobs: Jobs
) -> Taught:
    """The cut's labels stand, unless points lie outside its graph or the densities are surer."""
    members, n = spectra.members.points, len(sample.rows.present)
    views, labels = spectra.model_rows(k), choice.labels
    models, is_wide = spectra.models(views, labels, k, jobs), len(members) > len(sample.landmarks)
    if not (sample.is_everything or is_wide):
        return _beyond_sample(models, sample, choice, settings, jobs)

    settled = None
    may_refit = len(sampled_rows(n, settings.method)) < n and _is_free(choice, settings)
    if may_refit and _are_surer(models, views, spectra, choice, k, jobs):
        models, labels = refitted(models, views, _fixed(choice), settings.method.ridge, jobs)
    elif sample.is_everything or len(members) == n:
        settled = _in_rows(labels, members, n), np.zeros(n)
    if not is_wide:
        return Taught(models, sample.batch, labels, settled)
    # The subspaces get some of each cluster's members, as many in all as there are pupils.
    step = -(-len(members) // len(sample.pupils))
    some = np.concatenate([np.flatnonzero(labels == one)[::step] for one in np.unique(labels)])
    return Taught(models, sample.rows.batch(members[some]), labels[some], settled)


def _are_surer(
    models: list[ViewModel],
    views: list[np.ndarray],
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
    members, moved = memberships(_in_rows(old, rows, n), int(old.max()) + 1), new != old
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
    return _in_rows(choice.labels[rows], rows, len(order))


def _is_free(choice: Choice, settings: Settings) -> bool:
    """Of positions and known labels, neither of which the models see."""
    return not (choice.reach or len(settings.known.names))


def _beyond_sample(
    models: list[ViewModel], sample: Sample, choice: Choice, settings: Settings, jobs: Jobs
) -> Taught:
    """Refit on more points. With a reach, no row can tell its label alone, so label them all."""
    rows, present = sample.rows, sample.rows.present
    smooth = neighborhoods.smoother(sample.tree, choice.reach, jobs) if choice.reach else None

    def by_neighborhood(sized: list[ViewModel], taught: np.ndarray) -> tuple[Any, Any]:
        models = [model._replace(classifier=model.classifier.unsized(taught)) for model in sized]

        def one_block(block: Any, part: slice) -> np.ndarray:
            return densities_of(models, rows.block(block, part)).astype(np.float32)

        assert smooth
        labels, margins = best_of(smooth(np.nan_to_num(map_blocks(one_block, rows.X, jobs))))
        return np.where(present, labels, -1), np.asarray(margins)

    fixed = by_neighborhood(models, choice.labels)[0] if smooth else np.full(len(present), -1)
    fixed[sample.landmarks] = choice.labels
    batch, ridge = rows.batch(sample.pupils), settings.method.ridge
    views = rows_of(models, batch, jobs)
    models, labels = refitted(models, views, fixed[sample.pupils], ridge, jobs)
    return Taught(models, batch, labels, by_neighborhood(models, labels) if smooth else None)


def confidence_of(
    labels: np.ndarray, margins: np.ndarray, members: np.ndarray, choice: Choice, known: Known
) -> Float[np.ndarray, "n"]:
    """A streamed point has only a margin. It gets the confidence of the same rank among the
    members', so that the scale is the same on both paths."""
    real, own = labels >= 0, _in_rows(choice.confidence, members, len(labels))
    if len(members) == real.sum():
        return np.where(real, own, 0)
    finite, usual = np.nan_to_num(np.where(real, margins, 0)), np.sort(choice.confidence)
    levels = np.quantile(finite[real], np.linspace(0, 1, len(members)))
    return np.where(known.clusters >= 0, own, real * np.interp(finite, levels, usual))


def _in_rows(values: np.ndarray, rows: Int[np.ndarray, "m"], n: int) -> np.ndarray:
    """The values in their rows, and −1 in the others."""
    full = np.full(n, -1, values.dtype)
    full[rows] = values
    return full
