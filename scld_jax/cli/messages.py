"""What the commands say: their summaries, and the estimator's messages in terms of flags."""

import argparse
import contextlib
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import scld_jax as scld
from scld_jax.cli.arguments import STDOUT
from scld_jax.files.labels import as_known
from scld_jax.files.points import Points, place_of
from scld_jax.support.names import named, numbered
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


def speaker(arguments: argparse.Namespace, is_heard: bool = True) -> Callable[[str], None]:
    """Return the function that prints the summary, where it does not mix with a printed CSV."""

    def say(message: str) -> None:
        if is_heard and not arguments.quiet:
            print(message, file=sys.stderr if arguments.out == STDOUT else sys.stdout, flush=True)

    return say


def with_flags(message: str) -> str:
    """Return an estimator's message with its parameters replaced by the command's flags."""
    message = re.sub(r"image_shape=\((\d+), (\d+)\)", r"--image-shape \1x\2", message)
    for parameter, flag in _FLAGS.items():
        message = message.replace(parameter, flag)
    return message


@contextlib.contextmanager
def relayed(points: Points, remedy: str, start: int = 0) -> Iterator[None]:
    """Pass on the estimator's errors and warnings in terms of the flags and the file.

    The estimator is given the points from row `start`. `remedy` ends the advice on a missing value.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", scld.ClusterWarning)
        try:
            yield
        except NotFiniteError as error:
            row, column, value = error.args
            place = place_of(points, start + row, column)
            if np.isnan(value):
                raise ValueError(
                    f"A value is missing at {place}. Fill it in, or {remedy}."
                ) from None
            raise ValueError(f"The value at {place} is infinite; remove or replace it.") from None
        except (ValueError, MemoryError) as error:
            kind = MemoryError if isinstance(error, MemoryError) else ValueError
            message = re.sub(r"^Row (\d+)", lambda row: f"Row {start + int(row[1])}", str(error))
            raise kind(with_flags(message)) from error
    for warning in caught:
        print(f"scld: warning: {with_flags(str(warning.message))}", file=sys.stderr)


def about_sizes(model: Any, sizes: np.ndarray, n_outliers: int, n: int) -> Iterator[str]:
    """Yield the summary's lines on how n points are divided."""
    if model.names_ is not None:
        yield f"  Names: {', '.join(map(str, model.names_))}."
    yield f"  Sizes: {', '.join(map(str, sizes))}."
    if model.outliers is not None:
        label = "-1" if named(np.array([-1]), model.names_)[0] else "with an empty cell"
        yield f"  Outliers: {n_outliers:,} ({n_outliers / n:.1%}), labelled {label}."


def about_fitted_points(model: Any, points: Points) -> Iterator[str]:
    """Yield the summary's lines on the clusters of the points that the model was fitted to."""
    clusters = numbered(model.labels_, model.names_)
    sizes = np.bincount(clusters[clusters >= 0], minlength=model.n_clusters_)
    n_outliers = int(np.sum((clusters < 0) & (model.outlier_scores_ != 0)))
    yield from about_sizes(model, sizes, n_outliers, len(clusters))
    yield f"  Dimensions: {', '.join(map(str, model.dimensions_))}."
    if points.truth is not None:
        yield about_error(points.truth, clusters, model, model._known)


def about_error(truth: np.ndarray, clusters: np.ndarray, model: Any, known: np.ndarray) -> str:
    """Return the line that reports the error against the true labels, without the `known` rows.

    If the clusters carry the true classes' names, labels are compared directly, with no matching.
    """
    scored = ~np.isin(truth.astype(str), ("", "nan", "NA", "NaN"))
    scored[known] = False
    truth, clusters, classes = truth[scored], clusters[scored], np.unique(truth[scored])
    if not 0 < len(classes) <= max(len(truth) // 2, model.n_clusters_):
        return "No score: the true labels are missing, known to the fit, or nearly all different."
    # A −1 is otherwise always wrong. With --outliers, it is one more class.
    error = float(scld.clustering_error(truth, clusters + (model.outliers is not None)))
    # After a merge the names are numbers too, but those say nothing of the classes.
    are_classes = len(model._known) or model.labels_.dtype.kind == "U"
    if are_classes and set(as_known(classes).tolist()) <= set(model.names_.tolist()):
        error = float(np.mean(as_known(truth) != named(clusters, model.names_)))
    others = ", leaving out the known points" * bool(len(known))
    return f"Clustering error: {error:.2%}, against {len(truth):,} true labels{others}."
