"""How much each view counts, without labels."""

import dataclasses

import numpy as np
from jaxtyping import Float

from scld_jax.graph.eigen import Accuracy
from scld_jax.graph.kinds import BLEND, neighbors_cosine
from scld_jax.graph.ncut import embed
from scld_jax.selection.candidates import candidates
from scld_jax.selection.cuts import SPARSE_ANGLE
from scld_jax.selection.search import search
from scld_jax.selection.source import Source, graph_width, sampled_rows
from scld_jax.support.arrays import Data, divide
from scld_jax.support.backend import Map, namespace

# By how much of itself a view's cut must be lower than in shuffled data: to count, and fully.
_FAINT, _CLEAR = 0.1, 0.25


def by_structure(source: Source, k: int, map_jobs: Map = map) -> Float[Data, "views"]:
    """Weights for views that complement each other. One that is no better than noise gets none.

    A view in which neighbours are nearly parallel, as in few dimensions, would drown out the
    others, so its weight falls with the square of their cosine.
    """
    xp, parts = namespace(source.spectra), max(k, 2)

    def cut_of(view: Source) -> Data:
        rows = np.arange(len(view.real))
        graph = view.graph("centred", view.rho_at((1,), parts)[0], parts, rows)
        values, _ = embed(graph, min(parts, len(rows)), Accuracy(parts, SPARSE_ANGLE), sure=False)
        return xp.mean(1 - values[1:])

    def evidence(view: Source) -> Data:
        lead = 1 - divide(cut_of(view), cut_of(view.shuffled(graph_width(view.method, parts))))
        (solution,) = view.solutions(view.rho_at((1,), parts)[0], parts)
        return xp.stack([lead, neighbors_cosine(solution)])

    leads, cosines = xp.stack(list(map_jobs(evidence, _each_alone(source)))).T
    trust = xp.clip((leads - _FAINT) / (_CLEAR - _FAINT), 0, 1) * (cosines > 0)
    weights = xp.where(trust.any(), divide(trust, cosines**2), 1)
    return (weights / weights.sum()).astype(np.float32)


def by_margin(source: Source, k: int, map_jobs: Map = map) -> Float[Data, "views"]:
    """All the weight for one of several alternatives: the one whose clusters are farthest apart.

    The first is the points as given, and another must be clearly ahead of it.
    """
    xp, method = namespace(source.spectra), source.method
    quick = dataclasses.replace(method, centred_dimensions=(1,), pieces=(1.5,))
    # The cluster model, but not the graph, gets twice its width: the views differ in the detail.
    quick = dataclasses.replace(quick, typical_count=2 * k, width=-(-method.width // 2))

    def margin(view: Source) -> Data:
        found = search(None, view._replace(method=quick), k, candidates(BLEND, 0, quick))
        return found.scores["margin"].max()

    margins = xp.stack(list(map_jobs(margin, _each_alone(source))))
    first = xp.arange(len(margins)) == 0
    best = xp.argmax(margins + xp.where(first, method.clear_margin, 0))
    return (xp.arange(len(margins)) == best).astype(np.float32)


def _each_alone(source: Source) -> list[Source]:
    """A source for each view, on a sample of the points."""
    rows, one = sampled_rows(len(source.real), source.method), source.weights[:1] * 0 + 1
    spectra = [spectrum._replace(vectors=spectrum.vectors[rows]) for spectrum in source.spectra]
    return [source._replace(spectra=[spectrum], weights=one, places=None) for spectrum in spectra]
