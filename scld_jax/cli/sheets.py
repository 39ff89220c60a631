"""Contact sheets of each cluster's most and least confident images."""

from typing import Any

import numpy as np
from jaxtyping import Float

from scld_jax.support.arrays import dense
from scld_jax.support.names import named

_SURE, _UNSURE = 10, 4  # how many of each cluster's most and least confident images are drawn
_MOST_CLUSTERS = 20


def draw_sheets(
    figure: Any, model: Any, X: Any, shape: tuple[int, ...], transposed: bool = False
) -> None:
    """Draw the most and least confident images, with a row for each of the first 20 clusters."""
    clusters = np.arange(min(model.n_clusters_, _MOST_CLUSTERS))
    names = named(clusters, model.names_)
    members = [np.flatnonzero(model.labels_ == name) for name in names]
    ranked = [rows[np.argsort(-model.confidence_[rows])] for rows in members]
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
    panels[0].set_yticks(len(strips[0]) * (clusters + 0.5) - 0.5, names, parse_math=False)


def _strip(
    rows: np.ndarray, shape: tuple[int, ...], count: int, transposed: bool
) -> Float[np.ndarray, "height width channels"]:
    """The images side by side, with blank places up to `count`."""
    images = rows.astype(float).reshape(len(rows), *shape[:2], -1)
    upright = images.swapaxes(1, 2) if transposed else images
    gaps = ((0, count - len(rows)), (1, 0), (1, 0), (0, 0))
    return np.hstack(list(np.pad(upright, gaps, constant_values=np.nan)))
