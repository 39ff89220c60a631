"""Reading a command's files: for a fit, or as a saved model's were read."""

import argparse
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scld_jax.cli.inspection import hints_of
from scld_jax.files.points import Hints, Points
from scld_jax.files.reading import files_read
from scld_jax.files.sources import Source, read_like, read_source
from scld_jax.files.views import as_views
from scld_jax.support.arrays import spans_of


class Inputs(NamedTuple):
    files: list[Path]  # all that were read, which no output may replace
    sources: list[Source]  # how each file of points was read
    sequence: bool = False  # the rows were in time order


def load_model(path: Path) -> Any:
    # scikit-learn takes a second to import, which `scld inspect` should not wait for.
    from scld_jax.estimator.archive import load

    return load(path).set_params(verbose=False, shard=False)


def read_for_fit(arguments: argparse.Namespace) -> tuple[Points, Inputs]:
    paths, hints = _paths_and_hints(arguments)
    parts, sources = zip(*map(read_source, paths, hints), strict=True)
    inputs = Inputs(_files(paths, parts, hints[0]), list(sources), arguments.sequence)
    return _joined(paths, parts, inputs.sequence), inputs


def read_for_model(
    arguments: argparse.Namespace, model: Any, *, with_positions: bool = False
) -> tuple[Points, Inputs]:
    """Read the files as the model's own were read. The model's file counts as an input too."""
    (paths, hints), inputs = _paths_and_hints(arguments), recalled(model)
    sources = inputs.sources
    if len(sources) != len(paths):
        raise ValueError(
            f"The model was fitted to {len(sources)} file{'s' * (len(sources) > 1)}, not "
            f"{len(paths)}. Give one for each, in the same order."
        )
    parts = [
        read_like(path, source, given, with_positions=with_positions)
        for path, source, given in zip(paths, sources, hints, strict=True)
    ]
    inputs = inputs._replace(files=[arguments.model, *_files(paths, parts, hints[0])])
    return _joined(paths, parts, inputs.sequence and with_positions), inputs


def remember(model: Any, inputs: Inputs) -> None:
    """Note in the model how its files were read, in the plain form that its file can hold."""
    sources = [source._asdict() for source in inputs.sources]
    model._reading = {"sources": sources, "sequence": inputs.sequence}


def recalled(model: Any) -> Inputs:
    """The inverse of `remember`. A model from Python knows only its features."""
    if reading := getattr(model, "_reading", None):
        return Inputs([], [Source(**one) for one in reading["sources"]], reading["sequence"])
    widths, names = [model.n_features_in_], [getattr(model, "feature_names_in_", None)]
    if layout := model._layout:
        widths, names = layout["widths"], layout.get("columns") or [None] * len(layout["widths"])
    flags = {"tracks": bool(model.tracks)}
    sources = [
        Source(width, None if own is None else list(map(str, own)), None, flags)
        for width, own in zip(widths, names, strict=True)
    ]
    return Inputs([], [source._replace(row_shape=model.image_shape) for source in sources])


def input_for(model: Any, points: Points, rows: slice | None = None) -> Any:
    """Return the points as the fitted model takes them: one matrix, or a list of views."""
    values = points.values if rows is None else points.values[rows]
    if not model._layout:
        return values
    return [values[:, span] for span in spans_of(points.view_widths or model._layout["widths"])]


def _paths_and_hints(arguments: argparse.Namespace) -> tuple[list[Path], list[Hints]]:
    """Return the files of points, and each one's hints. Most flags for columns are the first's."""
    first, hints = arguments.file, hints_of(arguments)
    general = hints._replace(labels=None, known=None, ignore=(), keep=(), positions=(), dates=None)
    others = [_hints_for_view(path, general, first) for path in arguments.views]
    return [first, *arguments.views], [hints, *others]


def _hints_for_view(path: Path, hints: Hints, first: Path) -> Hints:
    """Return the hints for a further file, less those that only suit the first file's kind."""
    alike = (path.is_dir() or path.suffix) == (first.is_dir() or first.suffix)
    return hints if alike else hints._replace(variable=None, image_size=None)


def _files(paths: list[Path], parts: Any, hints: Hints) -> list[Path]:
    labels = [Path(name) for name in (hints.labels, hints.known) if name and os.path.isfile(name)]
    pairs = [*zip(paths, parts, strict=True), *((path, parts[0]) for path in labels)]
    return [file for path, points in pairs for file in files_read(path, points)]


def _joined(paths: list[Path], parts: Any, sequence: bool) -> Points:
    points = as_views(paths, list(parts)) if len(parts) > 1 else parts[0]
    if sequence and points.positions is not None:
        raise ValueError("--sequence gives the points positions, and they have some; drop one.")
    return (
        points._replace(positions=np.arange(points.values.shape[0])[:, None])
        if sequence
        else points
    )
