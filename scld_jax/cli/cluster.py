"""`scld cluster`: read, fit, write."""

import argparse
import os
import re
import sys
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np

import scld_jax as scld
from scld_jax.cli import outputs, processes
from scld_jax.cli.cache import persistent_cache
from scld_jax.cli.inspection import hints_of, print_warnings, summary
from scld_jax.files.labels import as_known
from scld_jax.files.points import Hints, Points, place_of
from scld_jax.files.reading import files_read, read_points
from scld_jax.files.views import as_views
from scld_jax.support.arrays import spans_of
from scld_jax.support.names import numbered
from scld_jax.support.rows import NotFiniteError

# The estimator's messages name its parameters. These replacements, in order, name the flags.
_FLAGS = {
    "rho='auto'": "--rho auto",
    "n_clusters='auto'": "-k auto",
    "affine=True": "--affine",
    "path='landmarks'": "--path landmarks",
    "kernel='rbf'": "--kernel rbf",
    "path='exact'": "--path exact",
    "image_shape": "--image-shape",
    "graph='paper'": "--graph paper",
    "graph='precomputed'": "--graph precomputed",
    "tracks=True": "--tracks",
    "corruption=None": "no --corruption",
    "missing='complete'": "--missing complete",
    "corruption='points'": "--corruption points",
    "Give outliers": "Give --outliers",
    "max_clusters=": "--max-clusters ",
    "transpose X": "set --points columns",
    "n_clusters=": "-k ",
    "n_clusters": "-k",
    "n_landmarks=": "--n-landmarks ",
    "n_landmarks": "--n-landmarks",
    "max_clusters": "--max-clusters",
}


def run(arguments: argparse.Namespace) -> None:
    with processes.joined(arguments):
        _run(arguments)


def _run(arguments: argparse.Namespace) -> None:
    is_main_process = jax.process_index() == 0

    def say(message: str) -> None:
        if is_main_process and not arguments.quiet:
            print(
                message,
                file=sys.stderr if arguments.out == outputs.STDOUT else sys.stdout,
                flush=True,
            )

    points, inputs = _read(arguments)
    targets = outputs.plan(arguments, points, inputs) if is_main_process else None
    say(summary(points, arguments))
    if is_main_process:
        print_warnings(points)
    compiles = _is_paper(arguments) or arguments.shard or arguments.image_shape or points.row_shape
    with persistent_cache(bool(compiles) and not arguments.no_cache):
        model = _fit(points, arguments, verbose=is_main_process and not arguments.quiet)
    flags = f"--rho {model.rho_:.6g} --graph {model.graph_}"
    flags += f" --reach {model.reach_}" * (points.positions is not None)
    say(f"Found {model.n_clusters_} clusters ({flags}).")
    if model.runners_up_:
        say(f"  Next best counts: {', '.join(map(str, model.runners_up_))}.")
    if len(model.view_weights_) > 1:
        shares = (f"{name}: {weight:.2f}" for name, weight in model.view_weights_.items())
        say(f"  Weights of the views: {', '.join(shares)}.")
    if model.names_ is not None:
        say(f"  Names: {', '.join(map(str, model.names_))}.")
    clusters = numbered(model.labels_, model.names_)
    say(f"  Sizes: {', '.join(map(str, np.bincount(clusters[clusters >= 0])))}.")
    if model.outliers is not None:
        count = np.sum((clusters < 0) & (model.outlier_scores_ != 0))
        say(f"  Outliers: {count:,} ({count / len(clusters):.1%}), labelled -1.")
    say(f"  Dimensions: {', '.join(map(str, model.dimensions_))}.")
    if points.truth is not None:
        say(_score_message(points.truth, clusters, model))
    if targets:
        for path in outputs.write(targets, points, model, _with_flags):
            say(f"Wrote {path}")


def _is_paper(arguments: argparse.Namespace) -> bool:
    """Return whether the flags select the paper's algorithm instead of the default search."""
    return arguments.graph == "paper" or (arguments.rho != "auto" and arguments.graph == "auto")


def _read(arguments: argparse.Namespace) -> tuple[Points, list[Path]]:
    """Return the points, and every file that they came from."""
    hints = hints_of(arguments)
    points = read_points(arguments.file, hints)
    labels = [Path(name) for name in (hints.labels, hints.known) if name and os.path.isfile(name)]
    inputs = [file for path in (arguments.file, *labels) for file in files_read(path, points)]
    if arguments.views:  # the flags that name columns are for the first file
        general = hints._replace(
            labels=None, known=None, ignore=(), keep=(), positions=(), dates=None
        )
        others = [
            read_points(path, _hints_for_view(path, general, arguments.file))
            for path in arguments.views
        ]
        for path, other in zip(arguments.views, others, strict=True):
            inputs += files_read(path, other)
        points = as_views([arguments.file, *arguments.views], [points, *others])
    n = points.values.shape[0]
    if n < 2:
        raise ValueError(f"{arguments.file} holds {n} point; clustering needs at least 2.")
    if arguments.n_clusters != "auto" and arguments.n_clusters > n:
        raise ValueError(
            f"-k {arguments.n_clusters} is more than the {n:,} points; ask for at most {n:,} "
            "clusters, or set --points columns if the points are columns."
        )
    if arguments.sequence:
        if points.positions is not None:
            raise ValueError("--sequence gives the points positions, and they have some; drop one.")
        points = points._replace(positions=np.arange(n)[:, None])
    return points, inputs


def _hints_for_view(path: Path, hints: Hints, first: Path) -> Hints:
    """Return the hints for a further file, less those that only suit the first file's kind."""
    alike = (path.is_dir() or path.suffix) == (first.is_dir() or first.suffix)
    return hints if alike else hints._replace(variable=None, image_size=None)


def _fit(points: Points, arguments: argparse.Namespace, verbose: bool) -> Any:
    model = scld.SCLD()
    given = {name: value for name, value in vars(arguments).items() if name in model.get_params()}
    given |= {
        "affine": points.affine if arguments.affine is None else arguments.affine,
        "tracks": points.tracks if arguments.tracks is None else arguments.tracks,
        "shard": arguments.shard or processes.wanted(arguments),
    }
    model.set_params(**given, random_state=arguments.seed, verbose=verbose)
    X = _prepare_input(points, model, arguments)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", scld.ClusterWarning)
        try:
            model.fit(X, positions=points.positions, known=points.known)
        except NotFiniteError as error:
            raise ValueError(_non_finite_message(points, *error.args)) from None
        except (ValueError, MemoryError) as error:
            kind = MemoryError if isinstance(error, MemoryError) else ValueError
            raise kind(_with_flags(str(error))) from error
    for warning in caught:
        print(f"scld: warning: {_with_flags(str(warning.message))}", file=sys.stderr)
    return model


def _prepare_input(points: Points, model: Any, arguments: argparse.Namespace) -> Any:
    """Set the model's `image_shape`, and return X for `fit`: one matrix, or a list of views.

    A file's own image shape and views are used unless another flag rules them out.
    """
    plain = _is_paper(arguments) or model.tracks or model.kernel != "linear"
    own_shape = None if plain or arguments.image_shape == () else points.row_shape
    model.set_params(image_shape=arguments.image_shape or own_shape)
    joined = plain or model.missing == "complete" or model.corruption or model.image_shape
    if not points.view_widths or (joined and not arguments.views):
        return points.values
    return [points.values[:, span] for span in spans_of(points.view_widths)]


def _non_finite_message(points: Points, row: int, column: int, value: float) -> str:
    place = place_of(points, row, column)
    if np.isnan(value):
        return f"A value is missing at {place}. Fill it in, or set --missing complete."
    return f"The value at {place} is infinite; remove or replace it."


def _with_flags(message: str) -> str:
    """Return an estimator's message with its parameters replaced by the command's flags."""
    message = re.sub(r"image_shape=\((\d+), (\d+)\)", r"--image-shape \1x\2", message)
    for parameter, flag in _FLAGS.items():
        message = message.replace(parameter, flag)
    return message


def _score_message(truth: np.ndarray, clusters: np.ndarray, model: Any) -> str:
    """Return the line that reports the error against the true labels, without the known points.

    If the clusters carry the true classes' names, labels are compared directly, with no matching.
    """
    scored = ~np.isin(truth.astype(str), ("", "nan", "NA", "NaN"))
    scored[model._known] = False
    truth, clusters, classes = truth[scored], clusters[scored], np.unique(truth[scored])
    if not 0 < len(classes) <= max(len(truth) // 2, model.n_clusters_):
        return "No score: the true labels are missing, known to the fit, or nearly all different."
    # A −1 is otherwise always wrong. With --outliers, it is one more class.
    error = float(scld.clustering_error(truth, clusters + (model.outliers is not None)))
    if model.names_ is not None and set(as_known(classes).tolist()) <= set(model.names_.tolist()):
        error = float(np.mean(as_known(truth) != model.labels_[scored]))
    others = ", leaving out the known points" * (model.names_ is not None)
    return f"Clustering error: {error:.2%}, against {len(truth):,} true labels{others}."
