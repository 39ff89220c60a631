"""From the landmarks to the spectra that the search works on: factor each view, and weigh it."""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from scld_jax.ensemble.factoring import Factored, factor_tables, with_rows
from scld_jax.ensemble.spectra import Spectra
from scld_jax.estimator.plan import Plan
from scld_jax.estimator.sample import Sample
from scld_jax.graph.positions import places_of_all, places_of_sample
from scld_jax.solver.gains import GainCurve
from scld_jax.solver.spectrum import Spectrum, leading_spectrum, spectrum_of
from scld_jax.support.arrays import Matrix, divide
from scld_jax.support.backend import first_copies
from scld_jax.support.jobs import Jobs
from scld_jax.support.process import all_blas_threads
from scld_jax.views.base import Batch, NamedViews, Whole

_THREADED_FROM = 700  # the side from which a factorisation repays BLAS's own threads
_ILL_CONDITIONED = 1e8  # the ratio of the largest eigenvalue to the least


class Members(NamedTuple):
    """The points in the search: the landmarks, or more."""

    points: Int[np.ndarray, "m"]  # their rows of X
    rows: Int[np.ndarray, "m"]  # their rows of the spectra, which points of one direction share
    copies: Int[np.ndarray, "m"]  # the first member that each is identical to


class Factors(NamedTuple):
    views: NamedViews
    landmarks: Factored
    spectra: Spectra  # of the members
    members: Members
    span: int  # the dimension that the points span, in the fit's coordinates

    def projection(self, view: int, width: int) -> Float[np.ndarray, "features width"]:
        """The matrix that takes any point's scaled features to its row of the top eigenvectors."""
        vectors, values, _, _ = self.landmarks.spectra[view]
        vectors, values = vectors[:, :width], values[:width]
        directions, used = self.landmarks.directions[view], values > 0
        projection = np.ascontiguousarray(directions.T @ divide(vectors, values[None, :]))
        if values[0] > _ILL_CONDITIONED * values[used].min(initial=np.inf):
            # Rounding leaks the strongest direction into the faint ones. This takes it out again.
            mixing = vectors[:, used].T @ (directions @ projection[:, used])
            projection[:, used] = np.linalg.solve(mixing.T, projection[:, used].T).T
        return projection

    def projector(self, width: int, affine: bool) -> Callable[[Batch, Jobs], list[np.ndarray]]:
        """A function from a batch to its rows of each view's eigenvectors (Nyström's method)."""
        projections = [self.projection(view, width) for view in range(len(self.views))]

        def project(batch: Batch, jobs: Jobs) -> list[np.ndarray]:
            tables = [view.table(batch, affine, jobs) for _, view in self.views]
            parts = zip(tables, self.landmarks.scalings, projections, strict=True)
            return [
                scaling.directions(table.points) @ projection * table.seen[:, None]
                for table, scaling, projection in parts
            ]

        return project


def factor_views(sample: Sample, plan: Plan, jobs: Jobs) -> Factors:
    """Factor each view of the landmarks. So far the views have equal weights."""
    batch, graph, m = sample.batch, plan.graph_kind, len(sample.landmarks)
    views: NamedViews = [("points", Whole())] if graph.as_given else plan.kind.views(batch)
    # Several views keep the threads busier than one factorisation does, if there are enough.
    by_view = len(views) >= jobs.threads
    factored = factor_tables(
        [view.table(batch, plan.affine, jobs) for _, view in views],
        np.ones(m, bool),
        as_given=graph.as_given,
        merge=sample.tree is None and not graph.keeps_rows,  # positions tell copies apart
        factor=lambda points, _: _spectrum(points, plan, Jobs() if by_view else jobs),
        map_jobs=jobs if by_view else map,
    )

    # Each landmark stands for several points, so that ρ means the same with a sample as without.
    share = 1 if sample.is_everything else sample.rows.X.shape[0] / m
    padded = [with_rows(one, max(plan.n_clusters or 0, 2) + 1) for one in factored.spectra]
    spectra = Spectra(
        views=[one._replace(values=one.values * share) for one in padded],
        weights=np.full(len(views), 1 / len(views), np.float32),
        penalty=plan.penalty,
        gain_curve=_gain_curve(plan),
        method=plan.method,
        prior=plan.kind.prior(views, batch),
    )
    copies = np.arange(m) if sample.tree else first_copies(batch.cleaned)
    members = Members(sample.landmarks, np.asarray(factored.rows), copies)
    span = _span(factored) if isinstance(views[0][1], Whole) else min(batch.points.shape)
    return Factors(views, factored, spectra, members, span)


def weigh_views(factors: Factors, k: int, plan: Plan, jobs: Jobs) -> Factors:
    """The factors with the views' weights for k clusters. A view that gets none is left out."""
    views, landmarks, spectra, _, _ = factors
    if len(views) == 1:
        return factors

    def kept(items: Any, weights: np.ndarray) -> list:
        return [item for item, weight in zip(items, weights, strict=True) if weight > 0]

    def weighted(weights: np.ndarray) -> Spectra:
        own = weights[weights > 0].astype(np.float32)
        return spectra._replace(views=kept(spectra.views, weights), weights=own)

    weights = plan.kind.weights(views, spectra, k, jobs)
    by_graph = {name: weighted(own) for name, own in plan.kind.weights_by_graph(views).items()}
    return factors._replace(
        views=kept(views, weights),
        landmarks=landmarks._replace(
            scalings=kept(landmarks.scalings, weights),
            directions=kept(landmarks.directions, weights),
            spectra=kept(landmarks.spectra, weights),
        ),
        spectra=weighted(weights / weights.sum())._replace(by_graph=by_graph),
    )


def with_positions(factors: Factors, sample: Sample, k: int, plan: Plan, jobs: Jobs) -> Factors:
    """The factors with each landmark's nearest points by position, if there are positions."""
    if sample.tree is None:
        return factors
    reaches = {candidate.reach for candidate in plan.candidates}
    if sample.is_everything:
        size = len(factors.spectra.real)
        places = places_of_all(sample.tree.data[sample.landmarks], max(reaches), size)
    else:
        project = factors.projector(plan.method.graph_width(k), plan.affine)
        places = places_of_sample(
            sample.tree,
            sample.landmarks,
            reaches,
            lambda rows: project(sample.rows.read(rows), jobs),
        )
    return factors._replace(spectra=factors.spectra._replace(places=places))


def _spectrum(points: Matrix, plan: Plan, jobs: Jobs) -> Spectrum:
    """The whole spectrum, or of a large matrix only the top."""
    method, k, side = plan.method, plan.n_clusters or plan.max_clusters, min(points.shape)
    top = max(method.top_eigenvectors, method.top_per_cluster * k)
    is_enough = top >= method.graph_width(k) or side > method.full_spectrum
    if is_enough and side > 4 * top and not plan.graph_kind.as_given:
        return leading_spectrum(points, top, jobs)
    is_threaded = side > _THREADED_FROM and jobs.threads > 1
    threads = all_blas_threads if is_threaded else contextlib.nullcontext
    with threads(), np.errstate(over="ignore", invalid="ignore"):
        spectrum = spectrum_of(points)
    if not spectrum.finite:
        raise ValueError("X is too large to square; scale it towards 1, or use rho='auto'.")
    return spectrum


def _gain_curve(plan: Plan) -> GainCurve:
    curve = jax.tree.map(np.asarray, GainCurve.of(plan.penalty))
    if np.isnan(curve.logits).any():
        raise ValueError("The penalty must be finite, and must not decrease, from s = 0 upwards.")
    return curve


def _span(factored: Factored) -> int:
    """The first view's rank, without the affine constant. A spectrum's top alone shows no bound."""
    most, values = min(factored.directions[0].shape), factored.spectra[0].values
    rank = int(np.count_nonzero(values))
    return (most if rank == len(values) < most else rank) - factored.scalings[0].constant
