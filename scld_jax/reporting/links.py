"""What the fit's graph says of its clusters: their typical points, neighbours and weak places."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax.graph.eigen import Accuracy
from scld_jax.graph.ncut import embed
from scld_jax.support.arrays import dense, divide, unit_rows
from scld_jax.support.labels import in_rows, memberships

_FEWEST_TO_SPLIT = 6  # distinct points
_MOST_DENSE = 200  # points; so small a graph is quicker as a dense array
_FLOOR = 0.01  # smaller eigenvalues of the Laplacian count as equal


class Links(NamedTuple):
    """The weights of the graph's links, by cluster."""

    shares: Float[np.ndarray, "k k"]  # of one cluster's links, the share that leads to another
    central: Float[np.ndarray, "n"]  # each point's links to its own cluster; 0 outside the graph
    nearest: Int[np.ndarray, "k"]  # each cluster's nearest other one
    merge: tuple[int, int] | None  # the two clusters that are most likely one
    split: int | None  # the cluster that is most likely two


def links_of(model: Any, clusters: Int[np.ndarray, "n"]) -> Links:
    graph, k = model._graph, model.n_clusters_
    labels = in_rows(clusters[model.landmarks_], model._graph_rows, graph.shape[0])
    members = memberships(labels, k)
    reached = np.asarray(graph @ members)
    between = (members.T @ reached).astype(float)
    central = np.zeros(len(clusters))
    central[model.landmarks_] = (reached * members).sum(axis=1)[model._graph_rows]

    # Links are weighed against both clusters' sizes, or the largest would be nearest to all.
    totals = between.sum(axis=1)
    strength = divide(between * totals.sum(), np.outer(totals, totals)) + 1e-9 * _overlaps(model)
    np.fill_diagonal(strength, -1)
    first, second = sorted(divmod(int(strength.argmax()), k))
    ease = [_ease_of_split(graph, np.flatnonzero(labels == c)) for c in range(k)]
    return Links(
        shares=divide(between, totals[:, None]),
        central=central,
        nearest=strength.argmax(axis=1),
        merge=(first, second) if k > 1 else None,
        split=int(np.argmax(ease)) if max(ease) else None,
    )


def _overlaps(model: Any) -> Float[np.ndarray, "k k"]:
    """The mean squared cosine between two subspaces. It decides where no link joins clusters."""
    subspaces, k = model._model().subspaces, model.n_clusters_
    axes = np.vstack([subspaces.axes, unit_rows(subspaces.offsets / subspaces.unit)])
    owned = memberships(np.append(subspaces.owners, np.arange(k)), k)
    sums = owned.T @ (axes @ axes.T) ** 2 @ owned
    return divide(sums, np.sqrt(np.outer(sums.diagonal(), sums.diagonal())))


def _ease_of_split(graph: Any, rows: Int[np.ndarray, "m"]) -> float:
    """The number of rows over their Laplacian's second eigenvalue, which bounds the cost of a cut.

    The eigenvalue alone favours small clusters, where a few stray points are enough to make it 0.
    """
    if len(rows) < _FEWEST_TO_SPLIT:
        return 0
    own = graph[np.ix_(rows, rows)]
    values, _ = embed(
        dense(own) if len(rows) <= _MOST_DENSE else own, 2, Accuracy(0, values=2), rough=True
    )
    return len(rows) / (1 - float(values[1]) + _FLOOR)
