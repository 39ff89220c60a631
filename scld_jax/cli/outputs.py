"""The files that `scld cluster` writes."""

import argparse
import itertools
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import scld_jax as scld
from scld_jax.cli.sheets import draw_sheets
from scld_jax.files.atomic import replacing
from scld_jax.files.dates import dated_positions
from scld_jax.files.points import Points
from scld_jax.files.writing import print_csv, write_csv
from scld_jax.support.arrays import dense
from scld_jax.support.names import numbered

STDOUT = Path("-")
_PICTURES = (".png", ".pdf", ".svg", ".jpg")


class Targets(NamedTuple):
    """The paths to write, and the options that shape their contents."""

    out: Path
    plot: Path | None
    cleaned: Path | None
    label_map: Path | None
    report: Path | None
    confidence: bool
    column_major: bool  # MATLAB holds an image column by column
    arguments: argparse.Namespace  # a report says how to repeat the run


def require_picture(flag: str, path: Path) -> None:
    if path.suffix.lower() not in _PICTURES:
        raise ValueError(f"{flag} needs a name that ends in one of {', '.join(_PICTURES)}.")


def plan(arguments: argparse.Namespace, points: Points, inputs: list[Path]) -> Targets:
    """Return the checked output paths. Call it before the fit, so that a mistake costs no time."""
    default = Path(f"{arguments.file.absolute().stem}_clusters.csv")
    out, plot = arguments.out or default, arguments.plot
    if plot is True:
        plot = (default if out == STDOUT else out).with_suffix(".png")
    if plot:
        require_picture("--plot", plot)
    report = getattr(arguments, "report", None)
    if report is True:
        report = (default if out == STDOUT else out).with_suffix(".html")
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise ValueError("--report needs a name that ends in .html.")
    if arguments.label_map and not (points.image_shape and arguments.label_map.suffix == ".npy"):
        raise ValueError("--label-map needs a cube as the input, and a name that ends in .npy.")
    if out.suffix.lower() in (".npy", ".npz", ".mat", ".xlsx"):
        array = " For an array, use --label-map." * bool(points.image_shape)
        raise ValueError(f"--out writes CSV, which {out} would hide; end its name in .csv.{array}")
    cleans = arguments.missing == "complete" or arguments.corruption
    if arguments.cleaned and not cleans:
        raise ValueError("--cleaned needs --missing complete or --corruption.")
    matlab = arguments.file.suffix.lower() == ".mat"
    targets = Targets(
        out,
        plot,
        arguments.cleaned,
        arguments.label_map,
        report,
        arguments.confidence,
        matlab,
        arguments,
    )
    paths = {
        f"--{name.replace('_', '-')}": path
        for name, path in targets._asdict().items()
        if isinstance(path, Path) and (name, path) != ("out", STDOUT)
    }
    for flag, path in paths.items():
        real = path.resolve()  # absent/../a.csv does not exist, but writing it would replace a.csv
        if real.exists() and any(other.exists() and real.samefile(other) for other in inputs):
            raise ValueError(f"{path} is an input; give {flag} another name.")
        folder = next(parent for parent in real.parents if parent.exists())
        if (real.exists() and not real.is_file()) or not (
            folder.is_dir() and os.access(folder, os.W_OK)
        ):
            raise ValueError(f"{path} cannot be written as a file; give {flag} another name.")
    for (one, path), (other, same) in itertools.combinations(paths.items(), 2):
        if path.resolve() == same.resolve():
            raise ValueError(f"{one} and {other} are both {path}; give them different names.")
    return targets


def write(
    targets: Targets, points: Points, model: Any, reworded: Callable[[str], str] = str
) -> Iterator[Path]:
    """Write the outputs, and yield each path once its file is complete.

    `reworded` puts the command's flags for the estimator's parameters in a warning.
    """
    ids = range(len(model.labels_)) if points.ids is None else points.ids
    id_name = "row" if points.ids is None else points.id_name
    columns = {"label": model.labels_.tolist(), "residual": map("{:.6g}".format, model.residuals_)}
    if targets.confidence:
        columns["confidence"] = map("{:.3f}".format, model.confidence_)
    header = ["id" if id_name in columns else id_name, *columns]
    rows = zip(ids, *columns.values(), strict=True)
    if targets.out == STDOUT:
        print_csv(sys.stdout, header, rows)
    else:
        write_csv(targets.out, header, rows)
        yield targets.out
    if targets.cleaned:
        _write_cleaned(targets.cleaned, points, model.cleaned_)
        yield targets.cleaned
    if targets.label_map and points.image_shape:
        labels = np.full(points.image_shape, -1, np.int32)
        # Labels that are not integers are saved as indices into `names_`.
        are_integers = model.labels_.dtype.kind == "i"
        labels[tuple(points.positions.T)] = (
            model.labels_ if are_integers else numbered(model.labels_, model.names_)
        )
        _write_array(targets.label_map, labels)
        yield targets.label_map
    if targets.plot:
        _draw(targets.plot, points, model, targets.column_major)
        yield targets.plot
    if targets.report:
        from scld_jax.reporting.page import Run, write_page

        given = targets.arguments
        words, files = getattr(given, "argv", sys.argv[1:]), (given.file, *given.views)
        run = Run(words, files, getattr(given, "save", None), targets.column_major, reworded)
        write_page(targets.report, model, points, run)
        yield targets.report


def _write_array(path: Path, array: np.ndarray) -> None:
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.save(file, array)


def _write_cleaned(path: Path, points: Points, cleaned: np.ndarray) -> None:
    if path.suffix.lower() == ".npy":
        _write_array(path, cleaned)
        return
    names = [
        f"x{name}" if str(name).isdecimal() else str(name)
        for name in points.features or range(cleaned.shape[1])
    ]
    if points.ids is None:
        write_csv(path, names, (row.tolist() for row in cleaned))
    else:
        rows = ([name, *row.tolist()] for name, row in zip(points.ids, cleaned, strict=True))
        write_csv(path, [points.id_name, *names], rows)


def _panels(points: Points, model: Any) -> list[Any]:
    """Return the functions that draw the plot's panels, each taking (model, axes).

    If the points have positions or are tracks, a picture of those comes first and the graph is left
    out.
    """
    plot, axes = scld.plot, 0 if points.positions is None else points.positions.shape[1]
    choices = [plot.selection] * ("score" in model.scores_) + [plot.counts] * bool(model.counts_)
    picture: Any = plot.tracks if model.tracks else {1: plot.timeline, 2: plot.label_map}.get(axes)
    if not picture:
        return [plot.embedding, plot.affinity, plot.eigenvalues, *choices]
    places = dense(points.values) if model.tracks else dated_positions(points)
    return [lambda model, ax: picture(model, places, ax), plot.embedding, *choices]


def _draw(path: Path, points: Points, model: Any, column_major: bool) -> None:
    from matplotlib.figure import Figure

    panels = _panels(points, model)
    widths = [1.0 if panels[0] is scld.plot.embedding else 1.8, *[1.0] * (len(panels) - 1)]
    heights = [3.6, *[min(1 + 0.8 * model.n_clusters_, 9)] * bool(model.image_shape)]
    figure = Figure(figsize=(4 * sum(widths), sum(heights)), layout="constrained")
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    row = parts[0].subplots(1, len(panels), squeeze=False, width_ratios=widths)[0]
    for draw, axes in zip(panels, row, strict=True):
        draw(model, axes)
    if model.image_shape:
        draw_sheets(parts[1], model, points.values, model.image_shape, column_major)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=130)
