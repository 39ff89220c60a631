"""`scld cluster`: read, fit, write."""

import argparse
import sys
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np

import scld_jax as scld
from scld_jax.auto.rows import NotFiniteError
from scld_jax.cli import outputs, processes
from scld_jax.files.points import Hints, Points
from scld_jax.files.reading import read_labels, read_points

# The estimator's messages name its parameters; here they are flags.
_FLAGS = {
    "rho='auto'": "--rho auto",
    "n_clusters='auto'": "-k auto",
    "affine=True": "--affine",
    "path='landmarks'": "--path landmarks",
    "transpose X": "set --points columns",
    "n_clusters=": "-k ",
    "n_clusters": "-k",
    "n_landmarks=": "--n-landmarks ",
    "n_landmarks": "--n-landmarks",
    "max_clusters": "--max-clusters",
}


def run(arguments: argparse.Namespace) -> None:
    first = jax.process_index() == 0

    def say(message: str) -> None:
        if first and not arguments.quiet:
            print(
                message,
                file=sys.stderr if arguments.out == outputs.PRINTED else sys.stdout,
                flush=True,
            )

    points, inputs = _read(arguments)
    targets = outputs.plan(arguments, inputs) if first else None
    n, d = points.values.shape
    say(
        "\n  ".join(
            [f"Read {n:,} points with {d:,} features from {arguments.file}.", *points.notes]
        )
    )
    model = _fit(points, arguments, verbose=first and not arguments.quiet)
    say(f"Found {model.n_clusters_} clusters (--rho {model.rho_:.6g} --graph {model.graph_}).")
    say(f"  Sizes: {', '.join(map(str, np.bincount(model.labels_)))}.")
    say(f"  Dimensions: {', '.join(map(str, model.dimensions_))}.")
    if points.truth is not None:
        say(_score(points.truth, model.labels_))
    if targets:
        for path in outputs.write(targets, points, model):
            say(f"Wrote {path}")


def _read(arguments: argparse.Namespace) -> tuple[Points, list[Path]]:
    """The points, and every file that they came from."""
    hints = Hints(**{name: getattr(arguments, name) for name in Hints._fields})
    inputs, labels = [arguments.file], Path(hints.labels or "")
    if labels.is_file():
        points = read_points(arguments.file, hints._replace(labels=None))
        points = points._replace(truth=read_labels(labels, points.values.shape[0]))
        inputs.append(labels)
    elif hints.labels and (arguments.file.is_dir() or arguments.file.suffix == ".npy"):
        raise FileNotFoundError(f"{labels} does not exist; --labels needs a file here.")
    else:
        points = read_points(arguments.file, hints)
    n = points.values.shape[0]
    if n < 2:
        raise ValueError(f"{arguments.file} holds {n} point; clustering needs at least 2.")
    for flag, values in (("--labels", points.truth), ("--id", points.ids)):
        if values is not None and len(values) != n:
            raise ValueError(f"There are {n} points but {len(values)} values for {flag}; check it.")
    if arguments.file.is_dir():
        inputs += [arguments.file / name for name in points.ids or ()]
    return points, inputs


def _fit(points: Points, arguments: argparse.Namespace, verbose: bool) -> Any:
    model = scld.SCLD()
    given = {name: value for name, value in vars(arguments).items() if name in model.get_params()}
    given |= {
        "affine": points.affine if arguments.affine is None else arguments.affine,
        "shard": arguments.shard or processes.wanted(arguments),
    }
    model.set_params(**given, random_state=arguments.seed, verbose=verbose)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", scld.ClusterWarning)
        try:
            model.fit(points.values)
        except NotFiniteError as error:
            raise ValueError(_name_entry(points, *error.args)) from None
        except (ValueError, MemoryError) as error:
            raise ValueError(_with_flags(str(error))) from error
    for warning in caught:
        print(f"scld: warning: {_with_flags(str(warning.message))}", file=sys.stderr)
    return model


def _name_entry(points: Points, row: int, column: int | None, value: float) -> str:
    place = points.place(row, column)
    if column is None:
        return f"Every value is missing in {place}; remove it."
    if np.isnan(value):
        return f"A value is missing at {place}. Fill it in, or set --missing complete."
    return f"The value at {place} is infinite; remove or replace it."


def _with_flags(message: str) -> str:
    for parameter, flag in _FLAGS.items():
        message = message.replace(parameter, flag)
    return message


def _score(truth: np.ndarray, labels: np.ndarray) -> str:
    known = (
        ~np.isin(truth.astype(str), ("", "nan", "NA", "NaN"))
        if truth.dtype.kind in "fU"
        else slice(None)
    )
    truth, labels = truth[known], labels[known]
    if not 0 < len(np.unique(truth)) <= max(len(truth) // 2, labels.max(initial=0) + 1):
        return "No score: the true labels are missing, or nearly all different."
    error = float(scld.clustering_error(truth, labels))
    return f"Clustering error: {error:.2%}, against {len(truth):,} true labels."
