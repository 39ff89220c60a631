"""Choosing the number of clusters. The work depends on the data, so it is not traced."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from scld_jax.ensemble.graphs import Recipe, build_graph, kind_of
from scld_jax.ensemble.spectra import Spectra, sampled_rows
from scld_jax.graph.eigen import Accuracy
from scld_jax.graph.kmeans import from_pivots
from scld_jax.graph.merging import links, merged
from scld_jax.graph.ncut import embed
from scld_jax.support.arrays import Data, unit_rows
from scld_jax.support.labels import memberships, sizes_of


class Count(NamedTuple):
    value: int
    evidence: dict[str, np.ndarray] | None = None  # a row for each count from 1
    ranking: tuple[int, ...] = ()  # the counts within the bounds, best first


def count_clusters(
    spectra: Spectra, n: int, least: int, most: int, weighted_for: Callable[[int], Spectra]
) -> Count:
    """The best number of clusters from `least` to `most`, for n points with these spectra.

    `weighted_for(k)` gives the spectra with the views' weights for k clusters.
    """
    method, distinct = spectra.method, int(spectra.real.sum())
    if distinct <= min(most, n // 2) or distinct < 6:
        # There are too few directions for a graph. If they are much repeated, each is a cluster.
        if 2 * distinct > n or all(np.count_nonzero(one.values) <= 1 for one in spectra.views):
            return Count(least)
        return Count(max(min(distinct - _opposite_pairs(spectra), most), least))
    # Counts beyond the bound are scored too, to see whether it binds.
    scored = int(method.count_excess * max(most, 20))
    scored = min(scored, distinct // 3, len(sampled_rows(distinct, method)) - 1)
    if scored < least:
        return Count(least)
    evidence = _evidence(weighted_for(min(method.typical_count, distinct // 3)), scored)
    ranking = least + np.argsort(-evidence["score"][least - 1 : most].round(6), kind="stable")
    return Count(int(ranking[0]), evidence, tuple(ranking.tolist()))


def eigengaps(eigenvalues: Float[Data, "m"], floor: float) -> Float[np.ndarray, "m-1"]:
    """Entry k − 1 is the log-ratio of Laplacian eigenvalues k + 1 and k, each plus `floor`."""
    return np.diff(np.log(np.maximum(1 - eigenvalues.astype(float), 0) + floor))


def _evidence(spectra: Spectra, most: int) -> dict[str, np.ndarray]:
    """A row for each count from 1 to `most`; the highest `score` wins.

    The `modularity` of a neighbour graph's cut finds clusters that touch, but it would also split
    a well separated subspace. So a clear `gap` in a sharp graph's eigenvalues overrules it.
    """
    method, prior = spectra.method, spectra.prior
    clear = method.clear_gap if prior.clear_gap is None else prior.clear_gap
    typical = prior.typical_count or int(np.clip(len(spectra.real) // 16, 1, method.typical_count))
    both = spectra, spectra.shuffled(method.graph_width(1))
    modularity, modularity_by_chance = (_modularities(one, most, typical) for one in both)
    gap, gap_by_chance = (_gaps(one, most, typical, clear) for one in both)

    # A clear gap that survives the shuffling comes from the points' spread, not from clusters.
    gap = np.maximum(gap - np.where(gap_by_chance > method.clear_gap, gap_by_chance, 0), 0)
    scores = modularity + method.gap_weight * np.maximum(gap - clear, 0)
    # One cluster scores a little more than any count does on shuffled data.
    chance = modularity_by_chance.max()
    scores[0] = chance + method.lead * (1 - chance)
    counts = np.arange(1, most + 1)
    return {"n_clusters": counts, "modularity": modularity, "gap": gap, "score": scores}


def _modularities(spectra: Spectra, most: int, typical: int) -> Float[np.ndarray, "most"]:
    """Cut a neighbour graph into many pieces, and rate each step of merging them down to one."""
    method, real = spectra.method, spectra.real
    n, pieces = len(real), max(min(most + 4, len(real) // 3), most)
    rho = spectra.rho_at((method.model_dimensions,), typical)[0]
    graph = build_graph(spectra.prior.counting_graph, Recipe(spectra, rho, typical, np.arange(n)))
    _, vectors = embed(graph, pieces + 1, Accuracy(pieces, method.sparse_angle), rough=True)
    between, found = links(graph, from_pivots(vectors[:, :pieces], real), pieces), np.zeros(most)
    for count in range(most, 0, -1):
        in_cluster = memberships(merged(between, np.arange(len(between)), count), count)
        between = in_cluster.T @ between @ in_cluster
        found[count - 1] = np.trace(between) - method.resolution * np.sum(between.sum(axis=1) ** 2)
    return found


def _gaps(spectra: Spectra, most: int, typical: int, clear: float) -> Float[np.ndarray, "most"]:
    """The sharp graph's eigengap at each count; 0 where it only splits off a few outliers."""
    method = spectra.method
    name, rho = spectra.prior.gap_graph, spectra.rho_at((method.gap_dimensions,), 1)[0]
    rows = kind_of(name).rows(len(spectra.real), None, method, use_all_rows=False)
    graph = build_graph(name, Recipe(spectra, rho, typical, rows))
    values, vectors = embed(graph, most + 1, Accuracy(0, values=most + 1), rough=True)
    counts, real = np.arange(1, most + 1), spectra.real[rows]
    gaps = eigengaps(values[: most + 1], method.gap_floor) * (counts > 1)
    for count in counts[gaps > clear].tolist():
        sizes = sizes_of(from_pivots(vectors[:, :count], real), count)
        gaps[count - 1] *= sizes.min() >= method.least_cluster * sizes.mean()
    return gaps


def _opposite_pairs(spectra: Spectra) -> int:
    """The number of pairs of directions that are opposite, and so lie on one line."""
    rows = unit_rows(np.hstack([spectrum.vectors for spectrum in spectra.views]))
    return int(np.sum(rows @ rows.T < 1e-9 - 1)) // 2
