"""Contact sheets of each cluster's most and least confident images."""

from typing import Any

import numpy as np
from jaxtyping import Float

from scld_jax.support.arrays import dense

_SURE, _UNSURE = 10, 4  # how many of each cluster's most and least confident images are drawn


def draw_sheets(
    figure: Any, model: Any, X: Any, shape: tuple[int, ...], transposed: bool = False
) -> None:
    """Draw the most and least confident images, with a row for each of the first 20 clusters.

    A last row, with its name on grey, holds the outliers with the highest and lowest scores.
    """
    # Matplotlib and scikit-learn take a second to import, which `scld inspect` should not wait for.
    from scld_jax.plot.style import GREY, MOST_NAMED, clusters_of, names_of

    labels, (names, fonts) = clusters_of(model), names_of(model)
    clusters = [*range(min(model.n_clusters_, MOST_NAMED)), *[-1] * bool(np.any(labels < 0))]
    members = [np.flatnonzero(labels == cluster) for cluster in clusters]
    scores = 0 if model.outlier_scores_ is None else model.outlier_scores_
    sureness = np.where(labels < 0, scores, model.confidence_)
    ranked = [rows[np.argsort(-sureness[rows])] for rows in members]
    parts = {
        "most confident": (_SURE, [rows[:_SURE] for rows in ranked]),
        "least confident": (_UNSURE, [rows[-_UNSURE:] for rows in ranked]),
    }
    panels = figure.subplots(ncols=2, width_ratios=[_SURE, _UNSURE])
    for axes, (title, (count, chosen)) in zip(panels, parts.items(), strict=True):
        strips = [_strip(dense(X[rows]), shape, count, transposed) for rows in chosen]
        sheet = np.vstack(strips)
        levels = (sheet - np.nanmin(sheet)) / (np.nanmax(sheet) - np.nanmin(sheet) or 1)
        colour = np.nan_to_num(levels[:, :, :3], nan=1) if levels.shape[2] > 2 else levels[:, :, 0]
        axes.imshow(colour, cmap="gray")
        axes.set(title=title, xticks=[], yticks=[])
    panels[0].set_ylabel("cluster")
    middles = len(strips[0]) * (np.arange(len(clusters)) + 0.5) - 0.5
    panels[0].set_yticks(middles, [names[cluster] for cluster in clusters], family=fonts)
    if clusters[-1] < 0:
        panels[0].get_yticklabels()[-1].set_backgroundcolor(GREY)


def _strip(
    rows: np.ndarray, shape: tuple[int, ...], count: int, transposed: bool
) -> Float[np.ndarray, "height width channels"]:
    """The images side by side, with blank places up to `count`."""
    images = rows.astype(float).reshape(len(rows), *shape[:2], -1)
    upright = images.swapaxes(1, 2) if transposed else images
    gaps = ((0, count - len(rows)), (1, 0), (1, 0), (0, 0))
    return np.hstack(list(np.pad(upright, gaps, constant_values=np.nan)))
