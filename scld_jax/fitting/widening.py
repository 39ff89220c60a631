"""Letting many more points than the landmarks shape the graphs.

Only a sample is factored. Each point is then read once, and kept as its few hundred
coordinates on the sample's axes (Nyström's method), so time and memory grow linearly.
"""

import numpy as np
from scipy.sparse import issparse

from scld_jax.fitting.choice import Choice
from scld_jax.fitting.jobs import Jobs
from scld_jax.fitting.landmarks import PUPILS, Sample
from scld_jax.fitting.settings import Settings
from scld_jax.fitting.spectra import (
    FULL_UP_TO,
    TOP_PER_CLUSTER,
    Members,
    Spectra,
    spectra_of,
    weighted,
)
from scld_jax.selection.source import WIDEST_MODEL
from scld_jax.support import memory
from scld_jax.support.arrays import spread_order
from scld_jax.support.backend import first_copies

_MOST_POINTS, _MOST_ENTRIES = 100_000, 4e7
_BYTES_PER_ENTRY = 40  # with the copies that the graphs make
_UNANIMOUS = 0.95  # as an adjusted Rand index
_DISTINCT = 0.9  # the least share of the landmarks
_SORTED_BY = 12  # the signs of this many coordinates
_BLOCK_ENTRIES, _BLOCK_ROWS = 2**22, (32, 512)


def is_worth_widening(found: Spectra, choice: Choice, settings: Settings) -> bool:
    """Not on true subspaces, nor where every graph agrees."""
    if not settings.may_widen or settings.cleans:
        return False
    if choice.graph == "dense" or choice.scores["agreement"].max() > _UNANIMOUS:
        return False
    return bool(found.members.rows.max() > _DISTINCT * len(found.members.rows))


def widened(found: Spectra, k: int, sample: Sample, settings: Settings, jobs: Jobs) -> Spectra:
    """With all the points in the search, if they are cheap to hold, or else a large sample."""
    X, width = sample.rows.X, max(WIDEST_MODEL, TOP_PER_CLUSTER * k)
    entries = sum(min(width, len(spectrum.values)) for spectrum in found.source.spectra)
    most = min(_MOST_POINTS, int(_MOST_ENTRIES / entries))
    # If some must stay out, the clusters' densities will give the labels, and those need fewer.
    size = most if X.shape[0] <= most else min(most, PUPILS)
    points = sample.sampler.more(sample.landmarks, size)
    subject, remedy = f"Linking {len(points):,} points", "Free some, or give n_landmarks."
    memory.require(_BYTES_PER_ENTRY * len(points) * entries, subject, remedy)
    if _has_rare_columns(found) and not settings.image_shape:
        held = points[np.sort(spread_order(len(points))[: len(sample.pupils)])]
        larger = sample._replace(landmarks=held, batch=sample.rows.batch(held))
        found = weighted(spectra_of(larger, settings, jobs), k, settings, jobs)
    project, spectra = found.projector(width, settings.affine), found.source.spectra

    def one_block(some: np.ndarray) -> list[np.ndarray]:
        return [part.astype(np.float32) for part in project(sample.rows.batch(some), jobs)]

    step = np.clip(_BLOCK_ENTRIES // X.shape[1], *_BLOCK_ROWS)
    blocks = jobs.named("rows")(one_block, np.split(points, range(step, len(points), step)))
    views = [np.vstack(parts) for parts in zip(*blocks, strict=True)]

    copies = first_copies(np.column_stack([first_copies(view) for view in views]))
    kept, rows = np.unique(copies, return_inverse=True)
    # With like points side by side, a graph's products stay in cache.
    order = np.lexsort(views[0][kept, :_SORTED_BY].T[::-1] > 0)
    kept, rows = kept[order], np.argsort(order)[rows]
    wide = [one._replace(vectors=view[kept]) for one, view in zip(spectra, views, strict=True)]
    return found._replace(
        source=found.source._replace(spectra=wide), members=Members(points, rows, copies)
    )


def _has_rare_columns(found: Spectra) -> bool:
    """Then the landmarks miss many that a small cluster uses, and more rows must give the axes."""
    return any(issparse(rows) and rows.shape[1] > FULL_UP_TO for rows in found.data.directions)
