"""The report's pictures, each as a data URL."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from scld_jax import plot
from scld_jax.files.images import read_thumbnail
from scld_jax.plot.fonts import legible
from scld_jax.plot.graphs import draw_embedding
from scld_jax.plot.style import colours_of
from scld_jax.reporting.subject import Axis, Subject
from scld_jax.support.arrays import dense
from scld_jax.support.rows import take

_THUMBNAIL = 96  # pixels on the longer side, at most
_MOST_EMBEDDED = 1000  # points; laying them out is the slowest part of a report
_MOST_SPREADS = 12  # clusters; more shadings than these would hide each other
# The browser draws the text, since it has fonts for more scripts than Matplotlib does.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "scld", "font.size": 11}


class Picture(NamedTuple):
    title: str
    caption: str
    url: str


def pictures_of(subject: Subject) -> Iterator[Picture]:
    """The pictures that suit this kind of data, and then the embedding."""
    model, positions = subject.model, subject.positions
    if model.tracks:
        caption = "Each track in its motion's colour, with a dot where it is last seen."
        tracks = dense(subject.features.tables[0])
        yield Picture("Tracks", caption, _drawn(lambda ax: plot.tracks(model, tracks, ax)))
    if positions is not None and positions.ndim == 1:
        caption = "Each point's cluster against its time."
        yield Picture("Timeline", caption, _drawn(lambda ax: plot.timeline(model, positions, ax)))
    elif positions is not None and positions.shape[1] == 2:
        caption = "Each point's cluster at its place."
        yield Picture("Label map", caption, _drawn(lambda ax: plot.label_map(model, positions, ax)))
    if axis := subject.axis:
        caption = "Each cluster's mean."
        if model.n_clusters_ <= _MOST_SPREADS:
            caption += " The shading holds the middle 80% of its members."
        yield Picture("Mean spectra", caption, _drawn(lambda ax: _spectra(subject, axis, ax)))
    caption = "Linked points lie close together. Distances between the groups mean nothing."
    if min(len(model.landmarks_), _MOST_EMBEDDED) < np.sum(subject.clusters >= 0):
        caption += " It shows a sample of the points."
    yield Picture(
        "Embedding", caption, _drawn(lambda ax: draw_embedding(model, ax, _MOST_EMBEDDED))
    )


def _spectra(subject: Subject, axis: Axis, ax: Any) -> None:
    order, colours = np.argsort(axis.values), colours_of(subject.model)
    for rows, colour in zip(subject.sample(), colours, strict=False):
        if not len(rows):
            continue
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # an empty band
            ax.plot(axis.values[order], np.nanmean(rows, axis=0)[order], color=colour, lw=1.3)
            if subject.model.n_clusters_ <= _MOST_SPREADS:
                quantile: Any = np.nanquantile if np.isnan(rows).any() else np.quantile
                low, high = quantile(rows, [0.1, 0.9], axis=0)[:, order]
                ax.fill_between(axis.values[order], low, high, color=colour, alpha=0.18, lw=0)
    ax.set_xlim(axis.values[0], axis.values[-1])
    ax.set_xlabel(legible([axis.title])[0][0], parse_math=False)


def _drawn(draw: Callable[[Any], Any]) -> str:
    """Return what `draw` puts on a pair of axes, as SVG. The page gives its title and its key."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure, file = Figure(figsize=(5, 3.7), layout="constrained"), io.BytesIO()
        draw(ax := figure.subplots())
        ax.set_title("")
        if legend := ax.get_legend():
            legend.remove()
        for many in ax.collections:  # thousands of shapes are smaller as pixels
            many.set_rasterized(True)
        figure.savefig(file, format="svg", dpi=170, metadata=dict.fromkeys(("Date", "Creator")))
    return _url("svg+xml", file)


def thumbnail(subject: Subject, row: int, folder: Path | None, transposed: bool) -> str:
    """Return a point's image: its own file's, in colour, if it came from a `folder`."""
    if folder:
        image = read_thumbnail(folder / subject.id_of(row), _THUMBNAIL)
    else:
        assert subject.image_shape
        pixels = dense(take(subject.features.tables[0], [row])).reshape(
            *subject.image_shape[:2], -1
        )
        pixels = np.nan_to_num(pixels.swapaxes(0, 1) if transposed else pixels)
        pixels = pixels[:, :, :3] if pixels.shape[2] > 2 else pixels[:, :, 0]
        image = Image.fromarray(
            (255 * (pixels - pixels.min()) / (np.ptp(pixels) or 1)).astype("u1")
        )
        image.thumbnail((_THUMBNAIL, _THUMBNAIL))
    kind, file = "png" if max(image.size) <= _THUMBNAIL / 2 else "jpeg", io.BytesIO()
    image.save(file, kind, quality=80)
    return _url(kind, file)


def _url(kind: str, file: io.BytesIO) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(file.getvalue()).decode()}"
