"""From the landmarks to what the search works on: each view's spectrum, and their places."""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from scld_jax.fitting import neighborhoods
from scld_jax.fitting.classifier import Classifier
from scld_jax.fitting.jobs import Jobs
from scld_jax.fitting.landmarks import Sample
from scld_jax.fitting.predictor import ViewModel
from scld_jax.fitting.settings import Settings
from scld_jax.fitting.views import FALLBACK, Batch, View, table_of, views_for
from scld_jax.graph.kinds import keeps_rows
from scld_jax.selection.factoring import Factored, factored
from scld_jax.selection.source import Source, graph_width
from scld_jax.selection.weights import by_margin, by_structure
from scld_jax.solver.gains import GainCurve
from scld_jax.solver.spectrum import Spectrum, leading_spectrum, spectrum_of
from scld_jax.support.arrays import Matrix, divide
from scld_jax.support.process import all_blas_threads

FULL_UP_TO = 3072  # with more points and features, a graph may get fewer axes than it asks for
_THREADED_FROM = 700
_ILL_CONDITIONED = 1e8  # the ratio of the largest eigenvalue to the least
_TOP, TOP_PER_CLUSTER = 256, 8


class Members(NamedTuple):
    """The points in the search: the landmarks, and any that were placed on their axes."""

    points: Int[np.ndarray, "m"]  # rows of X
    rows: Int[np.ndarray, "m"]  # of the source; points with one direction share a row
    copies: Int[np.ndarray, "m"]  # the first member that each is identical to


class Spectra(NamedTuple):
    names: list[str | int]  # that the views' weights are shown by
    views: list[View]
    data: Factored  # the landmarks
    source: Source
    members: Members
    span: int  # the dimension that the points span

    @property
    def rank(self) -> int:
        return max(int(np.count_nonzero(spectrum.values)) for spectrum in self.data.spectra)

    def weight_of(self, name: str | int) -> float:
        return float(self.source.weights[np.array([name == other for other in self.names])].sum())

    def projection(self, view: int, width: int) -> Float[np.ndarray, "lifted width"]:
        """The matrix that takes a framed point, old or new, to its row of the eigenvectors."""
        vectors, values, _, _ = self.data.spectra[view]
        basis = divide(vectors[:, :width], values[None, :width])
        directions = self.data.directions[view]
        projection, used = np.ascontiguousarray(directions.T @ basis), values[:width] > 0
        if values[0] > _ILL_CONDITIONED * values[:width][used].min(initial=np.inf):
            # Rounding leaks the strongest direction into the faint ones. This takes it out again.
            mixing = vectors[:, :width][:, used].T @ (directions @ projection[:, used])
            projection[:, used] = np.linalg.solve(mixing.T, projection[:, used].T).T
        return projection

    def projector(self, width: int, affine: bool) -> Callable[[Batch, Jobs], list[np.ndarray]]:
        """A function from any points to their rows of the top eigenvectors, in each view."""
        projections = [self.projection(view, width) for view in range(len(self.views))]

        def vectors_of(batch: Batch, jobs: Jobs) -> list[np.ndarray]:
            tables = [table_of(view, batch, affine, jobs) for view in self.views]
            return [
                frame.directions(table.points) @ projection * table.seen[:, None]
                for table, frame, projection in zip(
                    tables, self.data.frames, projections, strict=True
                )
            ]

        return vectors_of

    def model_rows(self, k: int) -> list[Float[np.ndarray, "m _"]]:
        """The members' rows of V√Z in each view, where the search for k clusters scored them."""
        return [
            np.asarray(spectrum.vectors[self.members.rows, : len(scales)] * scales)
            for spectrum, scales in zip(self.source.spectra, self._scales(k), strict=True)
        ]

    def models(
        self, views: list[np.ndarray], labels: Int[np.ndarray, "m"], k: int, jobs: Jobs
    ) -> list[ViewModel]:
        """A classifier for each view, fitted to the `model_rows`."""
        source, all_scales = self.source, self._scales(k)

        def one(view: int) -> ViewModel:
            whitening = self.projection(view, len(all_scales[view]))
            whitening *= all_scales[view]
            blank = Classifier.unfitted(self.data.frames[view], whitening)
            classifier = blank.fitted(views[view], labels, source.method.ridge, jobs)
            return ViewModel(self.views[view], float(source.weights[view]), classifier)

        return jobs(one, range(len(all_scales)))

    def _scales(self, k: int) -> list[Float[np.ndarray, "_"]]:
        every = map(np.asarray, self.source.model_scales(k))
        return [scales[: np.count_nonzero(scales) or 1] for scales in every]


def spectra_of(sample: Sample, settings: Settings, jobs: Jobs) -> Spectra:
    """Factor each view of the landmarks. The views count alike so far."""
    batch = sample.batch
    names, views = zip(*views_for(batch, settings), strict=True)
    # One factorisation keeps threads less busy than several views do, if there are enough of those.
    by_view = len(views) >= jobs.threads
    data = factored(
        [table_of(view, batch, settings.affine, jobs) for view in views],
        np.ones(batch.points.shape[0], bool),
        as_given=settings.is_paper,
        merge=sample.tree is None and not keeps_rows(settings.graph),
        factor=lambda points, _: _spectrum(points, settings, Jobs() if by_view else jobs),
        map_jobs=jobs.__call__ if by_view else map,
    )
    spectra = [_ready_to_cut(spectrum, sample.share, settings) for spectrum in data.spectra]
    equal = np.full(len(views), 1 / len(views), np.float32)
    source = Source(
        spectra,
        equal,
        settings.penalty,
        _curve(settings),
        settings.method,
        None,
        "windows" in names,
    )
    members = Members(sample.landmarks, np.asarray(data.rows), sample.copies)
    return Spectra(list(names), list(views), data, source, members, _span(data))


def weighted(found: Spectra, k: int, settings: Settings, jobs: Jobs) -> Spectra:
    """With the views' weights for k clusters. A view that gets none is left out."""
    names, source = found.names, found.source
    if len(names) == 1:
        return found
    if "windows" in names:  # those with products make a graph, but do not model the clusters
        windows: Any = found.views[1:]
        weights = np.array([FALLBACK, *(0 if one.products else one.weight for one in windows)])
        others = [place + 1 for place, one in enumerate(windows) if one.products]
        shares = np.array([FALLBACK, *(windows[place - 1].weight for place in others)], np.float32)
        spectra = [source.spectra[place] for place in (0, *others)]
        source = source._replace(products=source._replace(spectra=spectra, weights=shares))
    elif settings.image_shape:
        weights = np.asarray(by_margin(source, k, jobs.__call__))
    else:  # a table's counts share its weight
        weights = np.asarray(by_structure(source, k, jobs.__call__)) / list(map(names.count, names))

    def kept(items: Any) -> list:
        return [item for item, weight in zip(items, weights, strict=True) if weight > 0]

    frames, directions, spectra = map(kept, found.data[:3])
    shares = np.array(kept(weights / weights.sum()), np.float32)
    return found._replace(
        names=kept(names),
        views=kept(found.views),
        data=found.data._replace(frames=frames, directions=directions, spectra=spectra),
        source=source._replace(spectra=kept(source.spectra), weights=shares),
    )


def _span(data: Factored) -> int:
    """Of the first view. The frame's constant is not one of its dimensions."""
    most, values = min(data.directions[0].shape), data.spectra[0].values
    rank = int(np.count_nonzero(values))
    return (most if rank == len(values) < most else rank) - data.frames[0].constant


def _spectrum(points: Matrix, settings: Settings, jobs: Jobs) -> Spectrum:
    k, short = settings.n_clusters or settings.max_clusters, min(points.shape)
    top = max(_TOP, TOP_PER_CLUSTER * k)
    is_enough = top >= graph_width(settings.method, k) or short > FULL_UP_TO
    if is_enough and short > 4 * top and not settings.is_paper:
        return leading_spectrum(points, top, jobs.__call__)
    is_threaded = short > _THREADED_FROM and jobs.threads > 1
    threads = all_blas_threads if is_threaded else contextlib.nullcontext
    with threads(), np.errstate(over="ignore", invalid="ignore"):
        spectrum = spectrum_of(points)
    if not spectrum.finite:
        raise ValueError("X is too large to square; scale it towards 1, or use rho='auto'.")
    return spectrum


def _ready_to_cut(spectrum: Spectrum, share: float, settings: Settings) -> Spectrum:
    """Weighted by the `share`, so that ρ means the same on both paths; and padded for a cut."""
    short = max(settings.n_clusters or 0, 2) + 1 - len(spectrum.vectors)
    vectors = np.pad(spectrum.vectors, ((0, short), (0, 0))) if short > 0 else spectrum.vectors
    return spectrum._replace(vectors=vectors, values=spectrum.values * share)


def _curve(settings: Settings) -> GainCurve:
    curve = jax.tree.map(np.asarray, GainCurve.of(settings.penalty))
    if np.isnan(curve.logits).any():
        raise ValueError("The penalty must be finite, and must not decrease, from s = 0 upwards.")
    return curve


def placed(found: Spectra, k: int, sample: Sample, settings: Settings, jobs: Jobs) -> Spectra:
    """With the landmarks' neighbourhoods among all the points, if those have positions."""
    if sample.tree is None:
        return found
    project = found.projector(graph_width(found.source.method, k), settings.affine)

    def vectors_of(some: np.ndarray) -> list[np.ndarray]:
        return project(sample.rows.batch(some), jobs)

    places = neighborhoods.places_of(
        sample.tree, sample.landmarks, len(found.source.real), vectors_of, settings
    )
    return found._replace(source=found.source._replace(places=places))
