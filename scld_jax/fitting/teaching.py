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
from scld_jax.fitting.predictor import ViewModel, densities_of, refitted
from scld_jax.fitting.rows import map_blocks
from scld_jax.fitting.settings import Settings
from scld_jax.fitting.spectra import Spectra
from scld_jax.fitting.views import Batch
from scld_jax.selection.source import sampled_rows


class Taught(NamedTuple):
    """The clusters' models, and the labelled points that they were fitted to."""

    models: list[ViewModel]
    batch: Batch
    labels: Int[np.ndarray, "m"]
    settled: tuple[np.ndarray, np.ndarray] | None  # all the labels and margins, if already known


def taught_by(
    sample: Sample, spectra: Spectra, choice: Choice, k: int, settings: Settings, jobs: Jobs
) -> Taught:
    models, members = spectra.models(choice.labels, k, jobs), spectra.members.points
    if len(members) > len(sample.landmarks):
        return _by_members(models, members, sample, choice, settings)
    first = Taught(models, sample.batch, choice.labels, None)
    beyond = _beyond_graph if sample.is_everything else _beyond_sample
    return beyond(first, sample, choice, settings, jobs)


def _by_members(
    models: list[ViewModel], members: np.ndarray, sample: Sample, choice: Choice, settings: Settings
) -> Taught:
    """The search was widened, so the models have seen enough. The subspaces get some of each
    cluster's members, as many as there are pupils."""
    labels, n = choice.labels, len(sample.rows.present)
    step = -(-len(members) // len(sample.pupils))
    some = np.concatenate([np.flatnonzero(labels == one)[::step] for one in np.unique(labels)])
    stands = len(members) == n and not _densities_decide(n, choice, settings)
    settled = _settled(labels, members, n) if stands else None
    return Taught(models, sample.rows.batch(members[some]), labels[some], settled)


def _beyond_graph(
    first: Taught, sample: Sample, choice: Choice, settings: Settings, jobs: Jobs
) -> Taught:
    """All the points were searched, but a dense graph may have held only some of them."""
    (models, batch, labels, _), n = first, len(sample.rows.present)
    if not _densities_decide(n, choice, settings):
        return first._replace(settled=_settled(labels, sample.landmarks, n))
    models, labels = refitted(models, batch, _surest(choice), settings.method.ridge, jobs)
    return Taught(models, batch, labels, None)


def _densities_decide(n: int, choice: Choice, settings: Settings) -> bool:
    """Where a dense graph wins among many points, the densities are a surer guide than its cut."""
    are_many = len(sampled_rows(n, settings.method)) < n
    is_dense = choice.graph == "dense" or bool((choice.places < 0).any())
    return are_many and is_dense and _is_free(choice, settings)


def _settled(labels: Int[np.ndarray, "m"], rows: np.ndarray, n: int) -> tuple[Any, Any]:
    return _in_rows(labels, rows, n), np.zeros(n)


def _surest(choice: Choice) -> Int[np.ndarray, "m"]:
    """The label of each cluster's surest point, which keeps it alive in a refit; else −1."""
    order = np.argsort(-choice.confidence, stable=True)
    rows = order[np.unique(choice.labels[order], return_index=True)[1]]
    return _in_rows(choice.labels[rows], rows, len(order))


def _is_free(choice: Choice, settings: Settings) -> bool:
    """Of positions and known labels, neither of which the models see."""
    return not (choice.reach or len(settings.known.names))


def _beyond_sample(
    first: Taught, sample: Sample, choice: Choice, settings: Settings, jobs: Jobs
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

    fixed = by_neighborhood(first.models, first.labels)[0] if smooth else np.full(len(present), -1)
    fixed[sample.landmarks] = _surest(choice) if _is_free(choice, settings) else first.labels
    batch, ridge = rows.batch(sample.pupils), settings.method.ridge
    models, labels = refitted(first.models, batch, fixed[sample.pupils], ridge, jobs)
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
