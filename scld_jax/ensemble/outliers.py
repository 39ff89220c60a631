"""Finding the points that belong to no subspace, before the others are clustered.

The points that have no near neighbour are suspects, and so are the points that resemble those. A
trial search clusters the rest. The suspects then form one more class, the *background*, and each
point joins the class whose density explains it best. All this works on unit rows of M = V√Z, so a
point's length plays no part.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from scld_jax.ensemble.candidates import list_candidates
from scld_jax.ensemble.density import Densities
from scld_jax.ensemble.graphs import directions
from scld_jax.ensemble.search import search
from scld_jax.ensemble.spectra import Spectra
from scld_jax.graph.nearest import most_similar
from scld_jax.method import Method
from scld_jax.support.arrays import Data, Mask, Scalar, divide
from scld_jax.support.backend import Map, each, namespace, repeat

_LEAST_SQUARE = 1e-6  # of a sine or a cosine; anything less is rounding in float32


class Classes(NamedTuple):
    """The rows of the spectra in k trial clusters and a background."""

    labels: Int[Data, "n"]  # k for the background, and −1 for a row that has no direction
    excess: Float[Data, "n"]  # how much worse than is usual there its best cluster explains a row
    lead: Float[Data, ""]  # in log-density over every cluster, which it takes to be background
    is_junk: Bool[Data, ""]  # False if the background is a subspace too, only a noisier one


def find_suspects(spectra: Spectra, k: int) -> Mask:
    """The rows that are clearly isolated, and the rows that are like those."""
    xp, method, real = namespace(spectra.views), spectra.method, spectra.real
    isolation = _isolation(spectra, k)
    by_chance = quantile(_isolation(spectra.shuffled(method.graph_width(k)), k), real, 0.5)
    # On diffuse data all the points are near chance, so a suspect must stand out of them too.
    usual = quantile(isolation, real, 0.25)
    limit = xp.maximum(by_chance - method.suspect_slack, usual + method.suspect_excess)
    is_isolated = real & (isolation > limit)

    # Junk of one kind has some near neighbours among itself, and those few could take a cluster.
    densities = Densities(spectra.model_rows(k), spectra.weights, method)
    two = densities(xp.where(real, is_isolated, -1).astype(np.int32), 2)
    is_alike = real & (two[:, 1] - two[:, 0] > method.clear_margin) & is_isolated.any()
    is_suspect = is_isolated | is_alike
    # The trial search needs some points for each cluster.
    return xp.where((real & ~is_suspect).sum() > 2 * k, is_suspect, is_isolated)


def find_background(
    spectra: Spectra, is_suspect: Mask, k: int, share: float | None, map_jobs: Map = map
) -> Classes:
    """Cluster the rows that are not suspects, and let each suspect join a cluster if one fits it.

    The user's `share` of outliers does not size the background, since too large a one would
    swallow a cluster. It only says whether a background like a noisy subspace may be junk.
    """
    xp, method, real = namespace(spectra.views), spectra.method, spectra.real
    candidates = list_candidates(spectra.prior.graph, 0, method)
    trial = search(None, spectra.without(is_suspect), k, candidates, map_jobs=map_jobs).labels
    densities = Densities(spectra.model_rows(k), spectra.weights, method)

    def concentration_of(labels: Data) -> Float[Data, ""]:
        """The median lead of the background's density over an empty class's, which is even."""
        alone = xp.where(labels == k, 0, -1).astype(np.int32)
        own, even = densities(alone, 2, sized=False).T
        return xp.maximum(quantile(own - even, labels == k, 0.5), 0)

    def step(_: Scalar, state: tuple[Data, Data]) -> tuple[Data, Data]:
        found = densities(state[0], k + 1, map_jobs=map_jobs)
        concentration = concentration_of(state[0])
        own = xp.where(is_suspect, found[:, :k].argmax(axis=1), trial)
        best = found[:, :k].max(axis=1)
        usual, allowed = usual_range(-best, trial, k, method)
        excess = (-best - usual[own]).astype(np.float32)
        # The clusters' own odd points, such as dark faces, resemble each other too. So the more
        # alike the background's points are, the more it takes to stay among them.
        is_far = excess > allowed + method.outlier_slack * concentration
        stays = is_suspect & (is_far | (found[:, k] - best > method.outlier_lead * concentration))
        return xp.where(real, xp.where(stays, k, own), -1).astype(np.int32), excess

    start = xp.where(is_suspect, k, trial).astype(np.int32), xp.zeros(len(real), np.float32)
    labels, excess = repeat(method.outlier_rounds, step, start)
    concentration = concentration_of(labels)
    is_expected = xp.sum(labels == k) < 2 * (share or 0) * real.sum()
    is_junk = (concentration < method.subspace_lead) | is_expected
    return Classes(labels, excess, method.outlier_lead * concentration, is_junk)


def usual_range(
    distances: Float[Data, "n"], labels: Int[Data, "n"], k: int, method: Method
) -> tuple[Float[Data, "k"], Float[Data, ""]]:
    """The median of each cluster's log-distances, and how far above it an outlier's begin.

    One cluster has too few points to show how widely they scatter, so all share that figure.
    """
    xp = namespace(distances)
    usual = each(lambda cluster: quantile(distances, labels == cluster, 0.5), xp.arange(k))
    deviations = abs(distances - usual[labels.clip(0, k - 1)])
    spread = quantile(deviations, (labels >= 0) & (labels < k), 0.5)
    return usual, xp.maximum(method.outlier_spreads * spread, method.outlier_excess)


def _isolation(spectra: Spectra, k: int) -> Float[Data, "n"]:
    """ln tan² of the angle to a point's nearest neighbours, averaged over the views that see it."""
    xp, method = namespace(spectra.views), spectra.method
    rho = spectra.rho_at((method.model_dimensions,), k)[0]
    views = [directions(solution) for solution in spectra.solutions(rho, k)]

    def of_view(rows: Any) -> Data:
        every, count = xp.arange(len(rows)), min(method.suspect_neighbors + 1, len(rows))
        cosines, _ = most_similar(lambda a, b: abs(rows[a] @ rows[b].T), every, count, method)
        return log_tangent(cosines[:, 1:].mean(axis=1) ** 2)

    return mean_over_views([of_view(rows) for rows in views], views, spectra.weights)


def log_tangent(squared_cosines: Float[Data, "*shape"]) -> Float[Data, "*shape"]:
    """ln tan² of each angle. Unlike the angle, it has a like spread at any level of noise."""
    squares = squared_cosines.clip(_LEAST_SQUARE, 1 - _LEAST_SQUARE)
    return namespace(squares).log((1 - squares) / squares)


def mean_over_views(
    values: Sequence[Data], views: Sequence[Float[Data, "n _"]], weights: Float[Data, "views"]
) -> Float[Data, "n"]:
    """The weighted mean of each point's values, over the views in which its row is not zero."""
    xp = namespace(views)
    shares = xp.stack([rows.any(axis=1) for rows in views]) * weights[:, None]
    return divide((xp.stack(values) * shares).sum(axis=0), shares.sum(axis=0))


def limit_for_share(scores: Float[Data, "n"], counted: Mask, share: float) -> Float[Data, ""]:
    """The score that this `share` of the `counted` rows exceed."""
    xp = namespace(scores)
    highest = xp.sort(xp.where(counted, scores, scores.min()))[::-1]
    count = xp.minimum(xp.round(share * counted.sum()).astype(int), len(scores) - 1)
    return xp.where(count > 0, (highest[count - 1] + highest[count]) / 2, np.inf)


def quantile(values: Float[Data, "n"], counted: Mask, level: float) -> Float[Data, ""]:
    """That quantile of the `counted` values, or 0 if there are none."""
    xp = namespace(values)
    ordered = xp.sort(xp.where(counted, values, np.inf))
    return xp.where(counted.any(), ordered[(level * counted.sum()).astype(int)], 0)
