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
from scld_jax.fitting.mending import Mended
from scld_jax.fitting.predictor import ViewModel, densities_of, refitted, rows_of
from scld_jax.fitting.rows import map_blocks
from scld_jax.fitting.settings import Settings
from scld_jax.fitting.spectra import Spectra
from scld_jax.fitting.views import Batch
from scld_jax.selection.source import sampled_rows
from scld_jax.support.labels import in_rows


class Taught(NamedTuple):
    """The clusters' models, and the labelled points that they were fitted to."""

    models: list[ViewModel]
    batch: Batch
    labels: Int[np.ndarray, "m"]
    settled: tuple[np.ndarray, np.ndarray] | None  # all the labels and margins, if already known


def may_refit(sample: Sample, spectra: Spectra, choice: Choice, settings: Settings) -> bool:
    """Whether the densities may overrule the cut: with many points, and no positions to see."""
    n = len(sample.rows.present)
    is_large = len(sampled_rows(n, settings.method)) < n
    return is_large and not choice.reach and (sample.is_everything or _is_wide(sample, spectra))


def _is_wide(sample: Sample, spectra: Spectra) -> bool:
    return len(spectra.members.points) > len(sample.landmarks)


def taught_by(
    sample: Sample, spectra: Spectra, found: Mended, settings: Settings, jobs: Jobs
) -> Taught:
    """The cut's labels stand, unless points lie outside its graph or the densities are surer."""
    members, n = spectra.members.points, len(sample.rows.present)
    models, labels, is_wide = found.models, found.choice.labels, _is_wide(sample, spectra)
    if not (sample.is_everything or is_wide):
        return _beyond_sample(models, sample, found.choice, settings, jobs)

    stands = (sample.is_everything or len(members) == n) and not found.by_densities
    settled = (in_rows(labels, members, n), np.zeros(n)) if stands else None
    if not is_wide:
        return Taught(models, sample.batch, labels, settled)
    # The subspaces get some of each cluster's members, as many in all as there are pupils.
    step = -(-len(members) // len(sample.pupils))
    some = np.concatenate([np.flatnonzero(labels == one)[::step] for one in np.unique(labels)])
    return Taught(models, sample.rows.batch(members[some]), labels[some], settled)


def _beyond_sample(
    models: list[ViewModel], sample: Sample, choice: Choice, settings: Settings, jobs: Jobs
) -> Taught:
    """Refit on more points. With a reach, no row can tell its label alone, so label them all."""
    rows, present = sample.rows, sample.rows.present
    if choice.reach:
        smooth = neighborhoods.smoother(sample.tree, choice.reach, jobs)
        unsized = [m._replace(classifier=m.classifier.unsized(choice.labels)) for m in models]

        def one_block(block: Any, part: slice) -> np.ndarray:
            return densities_of(unsized, rows.block(block, part)).astype(np.float32)

        labels, margins = best_of(smooth(np.nan_to_num(map_blocks(one_block, rows.X, jobs))))
        settled = np.where(present, labels, -1), np.asarray(margins)
        return Taught(models, sample.batch, choice.labels, settled)

    fixed = in_rows(choice.labels, sample.landmarks, len(present))
    batch, ridge = rows.batch(sample.pupils), settings.method.ridge
    views = rows_of(models, batch, jobs)
    models, labels = refitted(models, views, fixed[sample.pupils], ridge, jobs)
    return Taught(models, batch, labels, None)


def confidence_of(
    labels: np.ndarray, margins: np.ndarray, members: np.ndarray, choice: Choice, known: Known
) -> Float[np.ndarray, "n"]:
    """A streamed point has only a margin. It gets the confidence of the same rank among the
    members', so that the scale is the same on both paths."""
    real, own = labels >= 0, in_rows(choice.confidence, members, len(labels))
    if len(members) == real.sum():
        return np.where(real, own, 0)
    finite, usual = np.nan_to_num(np.where(real, margins, 0)), np.sort(choice.confidence)
    levels = np.quantile(finite[real], np.linspace(0, 1, len(members)))
    return np.where(known.clusters >= 0, own, real * np.interp(finite, levels, usual))
