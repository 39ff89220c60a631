"""Figures that stay legible in one column of the paper, in colour-blind safe colours."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from scld_jax.files.atomic import replacing

COLUMN = 3.4  # inches
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]  # Okabe and Ito
MARKERS = ["o", "s", "^", "D", "v", "P"]

_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.markersize": 3,
    "lines.linewidth": 1.2,
    "pdf.fonttype": 42,
}


def series(index: int) -> dict[str, Any]:
    """Marker and colour together, so that curves also differ in greyscale."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


@contextlib.contextmanager
def figure(stem: Path, size: tuple[float, float] = (COLUMN, 2.4), **grid: Any) -> Iterator[Any]:
    """Yield axes to draw on, then write `stem`.png and `stem`.pdf."""
    with matplotlib.rc_context(_STYLE):
        canvas = Figure(figsize=size, layout="constrained")
        yield canvas.subplots(**grid)
        for suffix in (".png", ".pdf"):
            with replacing(stem.with_suffix(suffix)) as scratch:
                canvas.savefig(scratch, dpi=250)
