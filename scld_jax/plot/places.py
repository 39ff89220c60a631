"""Pictures of the labels where the points are: on a map, in time, or along their tracks."""

from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap

from scld_jax.estimator import SCLD
from scld_jax.estimator.markers import sample_by_cluster
from scld_jax.files.dates import as_dates
from scld_jax.plot.style import MOST_NAMED, add_legend, axes_for, clusters_of, colours_of, names_of
from scld_jax.support import checks
from scld_jax.views.tracks import Tracks

# More than these would only be drawn over each other.
_MOST_DOTS, _MOST_TRACKS, _MOST_BARS = 30_000, 3_000, 2_000


def label_map(model: SCLD, positions: Any, ax: Any = None) -> Any:
    """Each point's cluster at its place: an image for pixels, and dots otherwise.

    Args:
        model: A fitted estimator.
        positions: (n, 2): each point's row and column, or any coordinates down and across.
        ax: Matplotlib axes; the default is a new figure.

    Returns:
        The axes.
    """
    ax, P = axes_for(model, ax), checks.positions(positions, len(model.labels_))
    if P.shape[1] != 2:
        raise ValueError("A label map needs positions of shape (n, 2); for times, use timeline.")
    clusters, colours = clusters_of(model), colours_of(model)
    (rows, down), (columns, across) = (np.unique(axis, return_inverse=True) for axis in P.T)
    if len(rows) * len(columns) <= 20 * len(P):
        image = np.full((len(rows), len(columns)), -2)  # where there is no point
        image[down, across] = clusters
        look = {
            "cmap": ListedColormap(np.roll(colours, 1, axis=0)),
            "vmin": -1.5,
            "vmax": model.n_clusters_ - 0.5,
        }
        if all(np.all(axis % 1 == 0) and np.all(np.diff(axis) == 1) for axis in (rows, columns)):
            extent = (columns[0] - 0.5, columns[-1] + 0.5, rows[-1] + 0.5, rows[0] - 0.5)
            ax.imshow(np.ma.masked_less(image, -1), interpolation="nearest", extent=extent, **look)
        else:
            ax.pcolormesh(columns, rows, np.ma.masked_less(image, -1), shading="nearest", **look)
    else:
        shown = sample_by_cluster(clusters, _MOST_DOTS)
        ax.scatter(P[shown, 1], P[shown, 0], s=8, c=colours[clusters[shown]], linewidths=0)
    ax.yaxis.set_inverted(True)
    add_legend(model, ax)
    ax.set(title="Label map", aspect="equal")
    return ax


def timeline(model: SCLD, positions: Any = None, ax: Any = None) -> Any:
    """Each point's cluster against its time.

    Args:
        model: A fitted estimator.
        positions: Each point's time, as a number or a date; the default is its row.
        ax: Matplotlib axes; the default is a new figure.

    Returns:
        The axes.
    """
    ax, n = axes_for(model, ax), len(model.labels_)
    times = checks.positions(np.arange(n) if positions is None else positions, n)
    if times.shape[1] != 1:
        raise ValueError("A timeline needs one time per point; for places, use label_map.")
    clusters, moments, k = clusters_of(model), as_dates(positions), model.n_clusters_
    times = times[:, 0] if moments is None else dates.date2num(moments)
    if n > _MOST_BARS:  # one bar for each cluster in each sliver of time
        slivers = np.round((times - times.min()) / (np.ptp(times) or 1) * _MOST_BARS)
        shown = np.unique(slivers * (k + 1) + clusters, return_index=True)[1]
        times, clusters = times[shown], clusters[shown]
    ends = np.stack([times, clusters - 0.4, times, clusters + 0.4], axis=1).reshape(-1, 2, 2)
    ax.add_collection(LineCollection(list(ends), colors=colours_of(model)[clusters]))
    ax.autoscale_view()
    if moments is not None:
        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    ax.yaxis.get_major_locator().set_params(integer=True)
    first = min(clusters.min(), 0)
    if model.names_ is not None or k <= MOST_NAMED:
        names, fonts = names_of(model)
        ax.set_yticks(range(first, k), [names[c] for c in range(first, k)], family=fonts)
    ax.set(title="Timeline", xlabel="time", ylabel="cluster", ylim=(k - 0.4, first - 0.6))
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
    ax = axes_for(model, ax)
    rows, _ = Tracks(model).as_rows(X, visible, model.n_features_in_)
    X = np.ma.filled(np.ma.asarray(rows, float), np.nan)
    if X.ndim != 2 or len(X) != len(model.labels_) or X.shape[1] % 2:
        raise ValueError(
            f"X must be the {len(model.labels_)} fitted tracks, with an even number of columns."
        )
    clusters = clusters_of(model)
    shown = sample_by_cluster(clusters, _MOST_TRACKS)
    shown = shown[np.argsort(clusters[shown] >= 0, kind="stable")]  # the outliers lie underneath
    paths, colours = X[shown].reshape(len(shown), -1, 2), colours_of(model)[clusters[shown]]
    ax.add_collection(LineCollection(list(paths), colors=colours, linewidths=0.6))
    frames = np.cumsum(~np.isnan(paths[:, :, 0]), axis=1).argmax(axis=1)
    last = paths[np.arange(len(shown)), frames]
    ax.scatter(*last.T, s=6, c=colours, linewidths=0, zorder=3)
    ax.yaxis.set_inverted(True)
    add_legend(model, ax)
    ax.set(title="Tracks", xlabel="x", ylabel="y", aspect="equal")
    return ax
