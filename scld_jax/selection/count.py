"""The evidence for each number of clusters. Its length depends on the data, so it is not traced."""

import dataclasses

import numpy as np
from jaxtyping import Float

from scld_jax.graph.eigen import Accuracy
from scld_jax.graph.kmeans import from_pivots
from scld_jax.graph.merging import links, merged
from scld_jax.graph.ncut import embed
from scld_jax.method import Method
from scld_jax.selection.cuts import SPARSE_ANGLE
from scld_jax.selection.source import Source, graph_width, sampled_rows
from scld_jax.support.arrays import Data
from scld_jax.support.labels import memberships

_MOTIONS = 2  # the typical count among tracks
_SMALLEST = 0.04  # of the mean cluster; a gap that leaves a smaller one is only a few outliers


def gaps(eigenvalues: Float[Data, "m"], floor: float) -> Float[np.ndarray, "m-1"]:
    """Entry k − 1 is the log-ratio of Laplacian eigenvalues k + 1 and k, each plus `floor`."""
    return np.diff(np.log(np.maximum(1 - eigenvalues.astype(float), 0) + floor))


def evidence(source: Source, most: int) -> dict[str, np.ndarray]:
    """A row for each count from 1 to `most`; the highest `score` wins.

    The `modularity` of a neighbour graph's cut finds clusters that touch. A clear `gap` in a sharp
    graph's eigenvalues overrules it, since it would also split a well separated subspace. One
    cluster scores a little more than any count does on shuffled data.
    """
    if source.of_tracks:  # modularity would split a background by its tracks' lifetimes
        source = source._replace(method=dataclasses.replace(source.method, clear_gap=0))
    method, table = source.method, _table(source, most)
    chance = _table(source.shuffled(graph_width(source.method, 1)), most)
    scores = _score(table["modularity"], table["gap"], method)
    # A gap that survives the shuffling comes from the points' spread, not from clusters.
    by_chance = _score(chance["modularity"], np.minimum(chance["gap"], table["gap"]), method).max()
    scores[0] = by_chance + method.lead * (1 - chance["modularity"].max())
    return table | {"score": scores}


def _score(modularity: np.ndarray, gap: np.ndarray, method: Method) -> Float[np.ndarray, "m"]:
    return modularity + method.gap_weight * np.maximum(gap - method.clear_gap, 0)


def _table(source: Source, most: int) -> dict[str, np.ndarray]:
    method, real = source.method, source.real
    n, pieces = len(real), max(min(most + 4, len(real) // 3), most)
    typical = _MOTIONS if source.of_tracks else int(np.clip(n // 16, 1, method.typical_count))

    rho = source.rho_at((method.model_dimensions,), typical)[0]
    graph = source.graph("windows" if source.of_tracks else "neighbors", rho, typical, np.arange(n))
    _, vectors = embed(graph, pieces + 1, Accuracy(pieces, SPARSE_ANGLE), sure=False)
    between = links(graph, from_pivots(vectors[:, :pieces], real), pieces)

    def modularity(count: int) -> float:
        members = memberships(merged(between, np.arange(pieces), count), count)
        joined = members.T @ between @ members
        return np.trace(joined) - method.resolution * np.sum(joined.sum(axis=1) ** 2)

    rows, rho = sampled_rows(n, method), source.rho_at((method.gap_dimensions,), 1)[0]
    sharp, real = source.graph("sharp", rho, typical, rows), real[rows]
    values, vectors = embed(sharp, most + 1, Accuracy(0, values=most + 1), sure=False)
    counts = np.arange(1, most + 1)
    scores = np.array([modularity(count) for count in counts.tolist()], np.float64)
    gap = gaps(values[: most + 1], method.gap_floor) * (counts > 1)
    for count in counts[gap > method.clear_gap].tolist():
        sizes = memberships(from_pivots(vectors[:, :count], real), count).sum(axis=0)
        gap[count - 1] *= sizes.min() >= _SMALLEST * sizes.mean()
    return {"n_clusters": counts, "modularity": scores, "gap": gap}
