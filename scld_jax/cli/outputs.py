"""The files that the commands write."""

import argparse
import itertools
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import scld_jax as scld
from scld_jax.cli.arguments import ENDINGS, STDOUT
from scld_jax.cli.inputs import Inputs, remember
from scld_jax.cli.messages import with_flags
from scld_jax.cli.sheets import draw_sheets
from scld_jax.files.atomic import replacing
from scld_jax.files.dates import dated_positions
from scld_jax.files.points import Points
from scld_jax.files.writing import print_csv, write_csv
from scld_jax.support.arrays import dense
from scld_jax.support.names import named, numbered

_PICTURES = (".png", ".pdf", ".svg", ".jpg")


class Targets(NamedTuple):
    """The paths to write, and the options that shape their contents."""

    out: Path
    plot: Path | None
    cleaned: Path | None
    label_map: Path | None
    report: Path | None
    save: Path | None
    confidence: bool
    column_major: bool  # MATLAB holds an image column by column
    arguments: argparse.Namespace  # a report says how to repeat the run
    inputs: Inputs  # a saved model says how they were read


def require_picture(flag: str, path: Path) -> None:
    if path.suffix.lower() not in _PICTURES:
        raise ValueError(f"{flag} needs a name that ends in one of {', '.join(_PICTURES)}.")


def plan(arguments: argparse.Namespace, points: Points, inputs: Inputs) -> Targets:
    """Return the checked output paths. Call it before the fit, so that a mistake costs no time."""
    default = Path(f"{arguments.file.absolute().stem}{ENDINGS[arguments.command]}")
    out, plot = arguments.out or default, arguments.plot
    if plot is True:
        plot = (default if out == STDOUT else out).with_suffix(".png")
    if plot:
        require_picture("--plot", plot)
    report = arguments.report
    if report is True:
        report = (default if out == STDOUT else out).with_suffix(".html")
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise ValueError("--report needs a name that ends in .html.")
    if arguments.label_map and not (points.image_shape and arguments.label_map.suffix == ".npy"):
        raise ValueError("--label-map needs a cube as the input, and a name that ends in .npy.")
    if out.suffix.lower() in (".npy", ".npz", ".mat", ".xlsx"):
        array = " For an array, use --label-map." * bool(points.image_shape)
        raise ValueError(f"--out writes CSV, which {out} would hide; end its name in .csv.{array}")
    if arguments.cleaned and not (arguments.missing == "complete" or arguments.corruption):
        raise ValueError("--cleaned needs --missing complete or --corruption.")
    matlab = arguments.file.suffix.lower() == ".mat"
    targets = Targets(
        out,
        plot,
        arguments.cleaned,
        arguments.label_map,
        report,
        arguments.save,
        arguments.confidence,
        matlab,
        arguments,
        inputs,
    )
    paths = {
        f"--{name.replace('_', '-')}": path
        for name, path in targets._asdict().items()
        if isinstance(path, Path) and (name, path) != ("out", STDOUT)
    }
    for flag, path in paths.items():
        real = path.resolve()  # absent/../a.csv does not exist, but writing it would replace a.csv
        if real.exists() and any(other.exists() and real.samefile(other) for other in inputs.files):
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


def write(targets: Targets, points: Points, model: Any) -> Iterator[Path]:
    """Write the outputs for the fitted points, and yield each path once its file is complete."""
    ids = range(len(model.labels_)) if points.ids is None else points.ids
    confidence = model.confidence_ if targets.confidence else None
    yield from write_labels(
        targets, points, label_lines(ids, model.labels_, model.residuals_, confidence)
    )
    if targets.save:
        from scld_jax.estimator.archive import save

        remember(model, targets.inputs)
        save(model, targets.save)
        yield targets.save
    if targets.cleaned:
        _write_cleaned(targets.cleaned, points, model.cleaned_)
        yield targets.cleaned
    if targets.label_map:
        clusters = numbered(model.labels_, model.names_)
        write_label_map(targets.label_map, points, clusters, model.names_)
        yield targets.label_map
    if targets.plot:
        _draw(targets.plot, points, model, targets.column_major)
        yield targets.plot
    if targets.report:
        from scld_jax.reporting.page import Run, write_page

        given = targets.arguments
        files = given.file, *given.views
        run = Run(given.argv, files, targets.save, targets.column_major, with_flags)
        write_page(targets.report, model, points, run)
        yield targets.report


def label_lines(
    ids: Iterable[Any], labels: np.ndarray, residuals: np.ndarray, confidence: np.ndarray | None
) -> Iterator[tuple[Any, ...]]:
    """Return the CSV file's cells for some points. A confidence of NaN gives an empty cell."""
    columns = [ids, labels.tolist(), map("{:.6g}".format, residuals.tolist())]
    if confidence is not None:
        columns.append(f"{value:.3f}" if value == value else "" for value in confidence.tolist())
    return zip(*columns, strict=True)


def write_labels(
    targets: Targets, points: Points, lines: Iterable[tuple[Any, ...]]
) -> Iterator[Path]:
    """Write or print the CSV file as its lines come, and yield its path if it has one."""
    columns = ["label", "residual", *["confidence"] * targets.confidence]
    id_name = "row" if points.ids is None else points.id_name
    header = ["id" if id_name in columns else id_name, *columns]
    if targets.out == STDOUT:
        print_csv(sys.stdout, header, lines)
    else:
        write_csv(targets.out, header, lines)
        yield targets.out


def write_label_map(
    path: Path, points: Points, clusters: np.ndarray, names: np.ndarray | None
) -> None:
    """Save a cube's labels as a map. Those that are not integers are indices into `names`."""
    assert points.image_shape
    labels = np.full(points.image_shape, -1, np.int32)
    are_integers = names is not None and names.dtype.kind == "i"
    labels[tuple(points.positions.T)] = named(clusters, names) if are_integers else clusters
    _write_array(path, labels)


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
