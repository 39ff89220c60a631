"""Two ways to decide, without labels, how much each view counts."""

import dataclasses

import numpy as np
from jaxtyping import Float

from scld_jax.ensemble.candidates import list_candidates
from scld_jax.ensemble.graphs import BLEND, Recipe, build_graph, centred_directions
from scld_jax.ensemble.search import search
from scld_jax.ensemble.spectra import Spectra, sampled_rows
from scld_jax.graph.eigen import Accuracy
from scld_jax.graph.ncut import embed
from scld_jax.graph.nearest import most_similar
from scld_jax.support.arrays import Data, divide
from scld_jax.support.backend import Map, namespace


def weigh_by_structure(spectra: Spectra, k: int, map_jobs: Map = map) -> Float[Data, "views"]:
    """Weights for views that complement each other. They add up to 1.

    A view counts as far as its graph is easier to cut than that of its shuffled self. A view whose
    neighbours are nearly parallel, as they are in few dimensions, would drown out the others. So
    the weight is also divided by the squared cosine between neighbours.
    """
    xp, method, k = namespace(spectra.views), spectra.method, max(k, 2)

    def lead_and_cosine(view: Spectra) -> Data:
        by_chance = _cost_of_cut(view.shuffled(method.graph_width(k)), k)
        return xp.stack([1 - divide(_cost_of_cut(view, k), by_chance), _neighbor_cosine(view, k)])

    leads, cosines = xp.stack(list(map_jobs(lead_and_cosine, _each_alone(spectra)))).T
    trust = (leads - method.faint_view) / (method.clear_view - method.faint_view)
    trust = xp.clip(trust, 0, 1) * (cosines > 0)
    weights = xp.where(trust.any(), divide(trust, cosines**2), 1)
    return (weights / weights.sum()).astype(np.float32)


def choose_by_margin(spectra: Spectra, k: int, map_jobs: Map = map) -> Float[Data, "views"]:
    """Weights for views that are alternatives: 1 for the one with the widest margins, else 0.

    A quick search measures each view's margins. Any other view must be clearly ahead of the first.
    """
    xp, method = namespace(spectra.views), spectra.method
    # Views differ in their detail, so the densities get twice their width. The graphs keep theirs.
    quick = dataclasses.replace(
        method,
        centred_dimensions=(1,),
        pieces=(1.5,),
        typical_count=2 * k,
        width=-(-method.width // 2),
    )

    def margin_of(view: Spectra) -> Data:
        partition = search(None, view._replace(method=quick), k, list_candidates(BLEND, 0, quick))
        return partition.scores["margin"].max()

    margins = xp.stack(list(map_jobs(margin_of, _each_alone(spectra))))
    views = xp.arange(len(margins))
    best = xp.argmax(margins + xp.where(views == 0, method.clear_margin, 0))
    return (views == best).astype(np.float32)


def _cost_of_cut(view: Spectra, k: int) -> Data:
    """The mean of a centred graph's Laplacian eigenvalues 2 to k, which bounds NCut's cost."""
    rows, angle = np.arange(len(view.real)), view.method.sparse_angle
    graph = build_graph("centred", Recipe(view, view.rho_at((1,), k)[0], k, rows))
    values, _ = embed(graph, min(k, len(rows)), Accuracy(k, angle), rough=True)
    return (1 - values[1:]).mean()


def _neighbor_cosine(view: Spectra, k: int) -> Data:
    """The mean centred cosine between a point and its few nearest."""
    rows = centred_directions(view.solutions(view.rho_at((1,), k)[0], k)[0])
    every, count = namespace(rows).arange(len(rows)), min(view.method.view_neighbors + 1, len(rows))
    cosines, _ = most_similar(lambda a, b: rows[a] @ rows[b].T, every, count, view.method)
    return divide(cosines[:, 1:].mean(axis=1).sum(), rows.any(axis=1).sum().astype(rows.dtype))


def _each_alone(spectra: Spectra) -> list[Spectra]:
    """Each view by itself, on a sample of the points."""
    rows = sampled_rows(len(spectra.real), spectra.method)
    alone = spectra._replace(weights=namespace(spectra.weights).ones(1, np.float32), places=None)
    return [
        alone._replace(views=[one._replace(vectors=one.vectors[rows])]) for one in spectra.views
    ]
