"""The evidence for each number of clusters. Its length depends on the data, so it is not traced."""

import numpy as np
from jaxtyping import Float

from scld_jax.graph.eigen import Accuracy
from scld_jax.graph.kmeans import from_pivots
from scld_jax.graph.merging import links, merged
from scld_jax.graph.ncut import embed
from scld_jax.selection.cuts import SPARSE_ANGLE
from scld_jax.selection.source import Source, graph_width, sampled_rows
from scld_jax.support.arrays import Data
from scld_jax.support.labels import memberships, sizes_of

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
    method = source.method
    clear = 0 if source.of_tracks else method.clear_gap  # modularity splits tracks by lifetime
    table = _table(source, most, clear)
    chance = _table(source.shuffled(graph_width(method, 1)), most, clear)
    # A clear gap that survives the shuffling comes from the points' spread, not from clusters.
    spurious = np.where(chance["gap"] > method.clear_gap, chance["gap"], 0)
    gap = np.maximum(table["gap"] - spurious, 0)
    scores = table["modularity"] + method.gap_weight * np.maximum(gap - clear, 0)
    by_chance = chance["modularity"].max()
    scores[0] = by_chance + method.lead * (1 - by_chance)
    return table | {"gap": gap, "score": scores}


def _table(source: Source, most: int, clear_gap: float) -> dict[str, np.ndarray]:
    method, real = source.method, source.real
    n, pieces = len(real), max(min(most + 4, len(real) // 3), most)
    typical = _MOTIONS if source.of_tracks else int(np.clip(n // 16, 1, method.typical_count))

    rho = source.rho_at((method.model_dimensions,), typical)[0]
    graph = source.graph("windows" if source.of_tracks else "neighbors", rho, typical, np.arange(n))
    _, vectors = embed(graph, pieces + 1, Accuracy(pieces, SPARSE_ANGLE), sure=False)
    between = links(graph, from_pivots(vectors[:, :pieces], real), pieces)
    scores = np.zeros(most)
    for count in range(most, 0, -1):  # each joins two pieces of the last
        members = memberships(merged(between, np.arange(len(between)), count), count)
        between = members.T @ between @ members
        scores[count - 1] = np.trace(between) - method.resolution * np.sum(between.sum(axis=1) ** 2)

    rows, rho = sampled_rows(n, method), source.rho_at((method.gap_dimensions,), 1)[0]
    sharp, real = source.graph("sharp", rho, typical, rows), real[rows]
    values, vectors = embed(sharp, most + 1, Accuracy(0, values=most + 1), sure=False)
    counts = np.arange(1, most + 1)
    gap = gaps(values[: most + 1], method.gap_floor) * (counts > 1)
    for count in counts[gap > clear_gap].tolist():
        sizes = sizes_of(from_pivots(vectors[:, :count], real), count)
        gap[count - 1] *= sizes.min() >= _SMALLEST * sizes.mean()
    return {"n_clusters": counts, "modularity": scores, "gap": gap}
