"""Pictures of a fitted `SCLD`. Each function draws on `ax`, or on a new figure, and returns it."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, to_rgba_array
from matplotlib.patches import Patch
from sklearn.utils.validation import check_is_fitted

from scld_jax.ensemble.graphs import BLEND, name_of
from scld_jax.estimator import SCLD
from scld_jax.graph.eigen import Accuracy
from scld_jax.graph.layout import layout
from scld_jax.graph.ncut import embed
from scld_jax.graph.nearest import most_similar_among
from scld_jax.graph.sparse import Neighbors
from scld_jax.support import checks
from scld_jax.support.arrays import dense
from scld_jax.support.names import named, numbered
from scld_jax.views.tracks import Tracks

__all__ = [
    "affinity",
    "counts",
    "eigenvalues",
    "embedding",
    "label_map",
    "selection",
    "timeline",
    "tracks",
]

_OKABE_ITO = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#F0E442",
    "#000000",
)
_MOST_SHOWN = 3072  # points in a picture of the graph
_LOOKS = {  # a colour of Okabe and Ito's, and a marker
    "neighbors": ("#009E73", "^"),
    "centred": ("#E69F00", "v"),
    "local": ("#56B4E9", "P"),
    "dense": ("#0072B2", "o"),
    "sharp": ("#D55E00", "s"),
    "paper": ("#CC79A7", "D"),
    "windows": ("#000000", "X"),
    "epipolar": ("#E69F00", "X"),
    "own": ("#555555", "*"),
    BLEND: ("#D55E00", "h"),
}
_LAID_OUT_LINKS = 16  # of each point


def _axes(model: SCLD, ax: Any) -> Any:
    check_is_fitted(model)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").subplots()
    return ax


def _clusters(model: SCLD) -> np.ndarray:
    return numbered(model.labels_, model.names_)


def _names(model: SCLD) -> list[str]:
    """A dollar sign would start a formula."""
    names = named(np.arange(model.n_clusters_), model.names_)
    return [str(name).replace("$", r"\$") for name in names]


def _add_legend(model: SCLD, ax: Any) -> None:
    if model.names_ is not None and model.n_clusters_ <= 20:
        patches = [Patch(color=colour) for colour in _colours(model)[:-1]]
        ax.legend(patches, _names(model), fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def _colours(model: SCLD) -> np.ndarray:
    """One for each cluster, and a last, clear one for the label −1."""
    k = model.n_clusters_
    many = matplotlib.colormaps["tab20" if k <= 20 else "turbo"]
    colours = _OKABE_ITO[:k] if k <= 8 else many(np.arange(k) if k <= 20 else np.linspace(0, 1, k))
    return np.vstack([to_rgba_array(colours), np.zeros(4)])


def affinity(model: SCLD, ax: Any = None) -> Any:
    """The graph, with its points sorted by cluster. Good clusters are blocks on the diagonal.

    Args:
        model: A fitted estimator.
        ax: Matplotlib axes; the default is a new figure.

    Returns:
        The axes.
    """
    ax = _axes(model, ax)
    order = np.argsort(_clusters(model)[model.landmarks_], kind="stable")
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

    The layout does not see the labels. Distances between its groups mean nothing.

    Args:
        model: A fitted estimator. If it took landmarks, those are shown.
        ax: Matplotlib axes; the default is a new figure.

    Returns:
        The axes.
    """
    ax, labels = _axes(model, ax), _clusters(model)[model.landmarks_]
    points = _flattened(model._graph, model.n_clusters_)[model._graph_rows]
    size = np.clip(6000 / len(points), 1.5, 25)
    ax.scatter(*points.T, s=size, c=_colours(model)[labels], linewidths=0)
    for cluster in np.unique(labels) if model.n_clusters_ <= 20 else ():
        box = {"boxstyle": "round,pad=0.1", "color": "white", "alpha": 0.6, "lw": 0}
        middle = np.median(points[labels == cluster], axis=0)
        ax.annotate(
            _names(model)[cluster], middle, xytext=(4, 4), textcoords="offset points", bbox=box
        )
    title = "Embedding" if model.path_ == "exact" else "Embedding of the landmarks"
    ax.set(title=title, xticks=[], yticks=[])
    return ax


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
    ax = _axes(model, ax)
    count = min(model.n_clusters_ + 8, model._graph.shape[0])
    values, _ = embed(model._graph, count, Accuracy(count, 0.01), rough=True)
    ax.plot(np.arange(len(values)) + 1, values, "o", color=_OKABE_ITO[0], markersize=4)
    ax.axvline(model.n_clusters_ + 0.5, color="0.4", ls=":", label=f"{model.n_clusters_} clusters")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(title="Eigenvalues", xlabel="rank", ylabel="eigenvalue")
    ax.legend(loc="lower left")
    return ax


def selection(model: SCLD, ax: Any = None) -> Any:
    """Each candidate's score against ρ, with the winner ringed.

    If the blend won, each graph that voted in it is marked with its share of the vote.

    Args:
        model: An estimator that was fitted with `rho="auto"`.
        ax: Matplotlib axes; the default is a new figure.

    Returns:
        The axes.
    """
    check_is_fitted(model)
    if "score" not in model.scores_:
        raise ValueError("This fit had a fixed rho, so it made no selection; use rho='auto'.")
    ax = _axes(model, ax)
    kinds, rhos, scores = (model.scores_[name] for name in ("graph", "rho", "score"))
    reaches = model.scores_.get("reach", np.zeros(len(kinds), int))
    for name, placed in dict.fromkeys(zip(kinds, reaches > 0, strict=True)):
        (colour, marker), rows = _LOOKS[name], (kinds == name) & ((reaches > 0) == placed)
        look = (
            {"fillstyle": "none", "ls": "", "label": f"{name}, with positions"}
            if placed
            else {"label": name}
        )
        ax.plot(rhos[rows], scores[rows], color=colour, marker=marker, **look)
    chosen = (kinds == name_of(model.graph_)) & (rhos == model.rho_) & (reaches == model.reach_)
    ax.plot(model.rho_, scores[chosen][0], "ko", markersize=13, fillstyle="none", label="chosen")
    votes = model.scores_.get("vote", np.zeros(len(kinds))) * (model.graph_ == BLEND)
    for row in np.flatnonzero(votes >= 0.005):
        offset = {"xytext": (0, -13), "textcoords": "offset points", "ha": "center"}
        ax.annotate(f"{votes[row]:.0%}", (rhos[row], scores[row]), fontsize="small", **offset)
    ax.margins(0.12)
    ax.set(title="Selection", xscale="log", xlabel="ρ", ylabel="score")
    ax.tick_params(axis="x", which="minor", labelbottom=np.ptp(np.log10(rhos)) < 0.5, labelsize=6)
    ax.legend(fontsize="small")
    return ax


def counts(model: SCLD, ax: Any = None) -> Any:
    """The evidence for each number of clusters. A flat top means a toss-up.

    Args:
        model: An estimator that was fitted with `n_clusters="auto"`.
        ax: Matplotlib axes; the default is a new figure.

    Returns:
        The axes.
    """
    check_is_fitted(model)
    if not model.counts_:
        raise ValueError("This fit weighed no counts; use n_clusters='auto', with enough points.")
    ax, table = _axes(model, ax), model.counts_
    ax.plot(table["n_clusters"], table["score"], "o-", color=_OKABE_ITO[0], markersize=4)
    for chosen, colour, label in (
        ([model.n_clusters_], "k", "chosen"),
        (model.runners_up_, "0.6", "runners-up"),
    ):
        places = np.array(chosen, int)
        ax.plot(
            places,
            table["score"][places - 1],
            "o",
            color=colour,
            markersize=12,
            fillstyle="none",
            label=label,
        )
    if model.max_clusters < len(table["score"]):
        ax.axvline(model.max_clusters + 0.5, color="0.4", ls=":", label="max_clusters")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(title="Number of clusters", xlabel="clusters", ylabel="evidence")
    ax.legend(fontsize="small")
    return ax


def label_map(model: SCLD, positions: Any, ax: Any = None) -> Any:
    """Each point's cluster at its place: an image for pixels, and dots otherwise.

    Args:
        model: A fitted estimator.
        positions: (n, 2): each point's row and column, or any coordinates down and across.
        ax: Matplotlib axes; the default is a new figure.

    Returns:
        The axes.
    """
    ax, P = _axes(model, ax), checks.positions(positions, len(model.labels_))
    if P.shape[1] != 2:
        raise ValueError("A label map needs positions of shape (n, 2); for times, use timeline.")
    (rows, down), (columns, across) = (np.unique(axis, return_inverse=True) for axis in P.T)
    if len(rows) * len(columns) <= 20 * len(P):
        image = np.full((len(rows), len(columns)), -1)
        image[down, across] = _clusters(model)
        look = {
            "cmap": ListedColormap(_colours(model)[:-1]),
            "vmin": -0.5,
            "vmax": model.n_clusters_ - 0.5,
        }
        if all(np.all(axis % 1 == 0) and np.all(np.diff(axis) == 1) for axis in (rows, columns)):
            extent = (columns[0] - 0.5, columns[-1] + 0.5, rows[-1] + 0.5, rows[0] - 0.5)
            ax.imshow(np.ma.masked_less(image, 0), interpolation="nearest", extent=extent, **look)
        else:
            ax.pcolormesh(columns, rows, np.ma.masked_less(image, 0), shading="nearest", **look)
    else:
        ax.scatter(P[:, 1], P[:, 0], s=8, c=_colours(model)[_clusters(model)], linewidths=0)
    ax.yaxis.set_inverted(True)
    _add_legend(model, ax)
    ax.set(title="Label map", aspect="equal")
    return ax


def timeline(model: SCLD, positions: Any = None, ax: Any = None) -> Any:
    """Each point's cluster against its time.

    Args:
        model: A fitted estimator.
        positions: Each point's time; the default is its row.
        ax: Matplotlib axes; the default is a new figure.

    Returns:
        The axes.
    """
    ax, n = _axes(model, ax), len(model.labels_)
    times = checks.positions(np.arange(n) if positions is None else positions, n)
    if times.shape[1] != 1:
        raise ValueError("A timeline needs one time per point; for places, use label_map.")
    colours = _colours(model)[_clusters(model)]
    ax.vlines(times[:, 0], _clusters(model) - 0.4, _clusters(model) + 0.4, colors=colours)
    ax.yaxis.get_major_locator().set_params(integer=True)
    if model.names_ is not None:
        ax.set_yticks(range(model.n_clusters_), _names(model))
    ax.set(title="Timeline", xlabel="time", ylabel="cluster", ylim=(model.n_clusters_ - 0.4, -0.6))
    return ax


def tracks(model: SCLD, X: Any, ax: Any = None, *, visible: Any = None) -> Any:
    """Each track in its motion's colour, with a dot where it is last seen.

    Args:
        model: A fitted estimator.
        X: The tracks that it was fitted to, in any form that `fit` takes.
        ax: Matplotlib axes; the default is a new figure.
        visible: As in `fit`.

    Returns:
        The axes.
    """
    ax = _axes(model, ax)
    rows, _ = Tracks(model).as_rows(X, visible, model.n_features_in_)
    X = np.ma.filled(np.ma.asarray(rows, float), np.nan)
    if X.ndim != 2 or len(X) != len(model.labels_) or X.shape[1] % 2:
        raise ValueError(
            f"X must be the {len(model.labels_)} fitted tracks, with an even number of columns."
        )
    paths, colours = X.reshape(len(X), -1, 2), _colours(model)[_clusters(model)]
    ax.add_collection(LineCollection(list(paths), colors=colours, linewidths=0.6))
    last = paths[np.arange(len(X)), np.cumsum(~np.isnan(paths[:, :, 0]), axis=1).argmax(axis=1)]
    ax.scatter(*last.T, s=6, c=colours, linewidths=0, zorder=3)
    ax.yaxis.set_inverted(True)
    _add_legend(model, ax)
    ax.set(title="Tracks", xlabel="x", ylabel="y", aspect="equal")
    return ax
