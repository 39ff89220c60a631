"""Pictures of the graph that a fit cut."""

from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.sparse import issparse
from scipy.spatial import KDTree

from scld_jax.estimator import SCLD
from scld_jax.estimator.markers import sample_by_cluster
from scld_jax.graph.eigen import Accuracy
from scld_jax.graph.layout import layout
from scld_jax.graph.ncut import embed
from scld_jax.graph.nearest import most_similar_among
from scld_jax.graph.sparse import Neighbors
from scld_jax.plot.style import (
    GREY,
    MOST_NAMED,
    OKABE_ITO,
    axes_for,
    clusters_of,
    colours_of,
    names_of,
)
from scld_jax.support.arrays import dense

_MOST_SHOWN = 3072  # points in a picture of the graph
_LAID_OUT_LINKS = 16  # of each point
_MOST_PLACES = 200  # of a cluster's points, that are tried as the place for its name


def affinity(model: SCLD, ax: Any = None) -> Any:
    """The graph, with its points sorted by cluster. Good clusters are blocks on the diagonal.

    Args:
        model: A fitted estimator.
        ax: Matplotlib axes; the default is a new figure.

    Returns:
        The axes.
    """
    ax = axes_for(model, ax)
    order = np.argsort(clusters_of(model)[model.landmarks_], kind="stable")
    rows = model._graph_rows[order[:: -(-len(order) // _MOST_SHOWN)]]
    matrix = dense(model._graph[rows][:, rows])
    if hasattr(model._graph, "nnz") and (step := len(rows) // 200) > 1:
        starts = np.arange(0, len(rows), step)  # single edges would be finer than a pixel
        matrix = np.add.reduceat(np.add.reduceat(matrix, starts), starts, axis=1) / step**2
    # Most edges are faint beside the strongest few.
    top = np.quantile(matrix, 1 - 0.1 / model.n_clusters_) or matrix.max() or 1
    extent = (-0.5, len(order) - 0.5, len(order) - 0.5, -0.5)
    image = ax.imshow(matrix, cmap="cividis", vmin=0, vmax=top, extent=extent)
    ax.figure.colorbar(image, ax=ax, extend="max", shrink=0.8)
    noun = "point" if model.path_ == "exact" else "landmark"
    ax.set(title="Affinity", xlabel=f"{noun}, by cluster", ylabel=f"{noun}, by cluster")
    return ax


def embedding(model: SCLD, ax: Any = None) -> Any:
    """The points of the graph in two dimensions, by cluster. Linked points lie close together.

    The layout does not see the labels. Distances between its groups mean nothing. Outliers are not
    in the graph, so they lie in a grey strip below it.

    Args:
        model: A fitted estimator. If it took landmarks, those are shown.
        ax: Matplotlib axes; the default is a new figure.

    Returns:
        The axes.
    """
    ax = axes_for(model, ax)
    return draw_embedding(model, ax, len(model.landmarks_))


def draw_embedding(model: SCLD, ax: Any, most: int) -> Any:
    """`embedding`, for a sample of about `most` points if the graph has more."""
    labels, graph, rows = clusters_of(model)[model.landmarks_], model._graph, model._graph_rows
    if len(shown := sample_by_cluster(labels, most)) < len(labels):
        labels, (kept, rows) = labels[shown], np.unique(rows[shown], return_inverse=True)
        # A sample keeps few of a sparse graph's links, so it is linked by paths of two steps.
        graph = graph[kept] @ graph[kept].T if issparse(graph) else graph[np.ix_(kept, kept)]
    points, colours = _flattened(graph, model.n_clusters_)[rows], colours_of(model)
    size = np.clip(6000 / len(points), 1.5, 25)
    ax.scatter(*points.T, s=size, c=colours[labels], linewidths=0)
    names, fonts = names_of(model)
    for cluster in np.unique(labels) if model.n_clusters_ <= MOST_NAMED else ():
        box = {"boxstyle": "round,pad=0.15", "fc": (1, 1, 1, 0.6), "ec": colours[cluster]}
        place = _densest(points[labels == cluster])
        ax.text(*place, names[cluster], ha="center", va="center", family=fonts, bbox=box)
    if outside := int(np.sum(clusters_of(model) < 0)):
        count = -(-outside * len(labels) // (len(model.labels_) - outside))  # sampled alike
        strip = np.random.default_rng(0).uniform((0, -0.2), (1, -0.08), (min(count, most), 2))
        low, span = points.min(axis=0), np.maximum(np.ptp(points, axis=0), 1)
        ax.scatter(*(low + span * strip).T, s=size, c=GREY, linewidths=0)
        ax.set_xlabel(f"{names[-1]}: {outside:,}, outside the graph", color="0.35")
    title = "Embedding" if model.path_ == "exact" else "Embedding of the landmarks"
    ax.set(title=title, xticks=[], yticks=[])
    return ax


def _densest(points: Float[np.ndarray, "m 2"]) -> Float[np.ndarray, "2"]:
    """The point with a third of the others nearest. A mean can fall between a cluster's parts."""
    some = points[:: -(-len(points) // _MOST_PLACES)]
    return some[KDTree(some).query(some, [len(some) // 3 + 1])[0].argmin()]


def _flattened(matrix: Any, k: int) -> np.ndarray:
    """A layout of each point's strongest links."""
    n = matrix.shape[0]
    count = min(_LAID_OUT_LINKS, n)
    weights, indices = most_similar_among(
        lambda rows, _: dense(matrix[rows]), np.arange(n), slice(None), count
    )
    graph, slots = Neighbors(indices, weights), min(max(k, 3), n)
    _, vectors = embed(graph, slots, Accuracy(slots, 0.1), rough=True)
    return np.asarray(layout(graph, vectors, np.ones(n, bool)))


def eigenvalues(model: SCLD, ax: Any = None) -> Any:
    """The normalised graph's top eigenvalues. Well separated clusters each give one near 1.

    Args:
        model: A fitted estimator.
        ax: Matplotlib axes; the default is a new figure.

    Returns:
        The axes.
    """
    ax = axes_for(model, ax)
    count = min(model.n_clusters_ + 8, model._graph.shape[0])
    values, _ = embed(model._graph, count, Accuracy(count, 0.01), rough=True)
    ax.plot(np.arange(len(values)) + 1, values, "o", color=OKABE_ITO[0], markersize=4)
    ax.axvline(model.n_clusters_ + 0.5, color="0.4", ls=":", label=f"{model.n_clusters_} clusters")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(title="Eigenvalues", xlabel="rank", ylabel="eigenvalue")
    ax.legend(loc="lower left")
    return ax
