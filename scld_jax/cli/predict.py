"""`scld predict`: label a file's points with a saved model, some rows at a time."""

import argparse
import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse

from scld_jax.cli import messages, outputs
from scld_jax.cli.cache import persistent_cache
from scld_jax.cli.inputs import Inputs, input_for, load_model, read_for_model, recalled
from scld_jax.cli.inspection import hints_of, print_warnings
from scld_jax.files.pieces import is_long_text, read_in_pieces
from scld_jax.files.points import Points, WarningNote
from scld_jax.files.sources import hints_for, read_like
from scld_jax.support.names import named, numbered

if TYPE_CHECKING:
    from scld_jax.estimator.prediction import Prediction

_BLOCK_ENTRIES, _BLOCK_ROWS = 2**22, (2**10, 2**16)  # that are labelled at a time


def run(arguments: argparse.Namespace) -> None:
    say, model = messages.speaker(arguments), load_model(arguments.model)
    first, later, inputs = _read(arguments, model)
    targets = outputs.plan(arguments, first, inputs)
    notes = [note for note in first.notes if not isinstance(note, WarningNote)]
    say("\n  ".join([f"Reading {arguments.file} for the model {arguments.model}.", *notes]))
    print_warnings(first)

    counts = np.zeros(model.n_clusters_ + 1, int)  # the last is that of the label −1
    truths, clusters = [], []  # only where they are needed, since they grow with the file

    def lines() -> Iterator[tuple[Any, ...]]:
        for points in itertools.chain([first], later):
            truths.extend([] if points.truth is None else [points.truth])
            for rows, found in _predictions(model, points):
                done, n = int(counts.sum()), len(found.clusters)
                counts[:] += np.bincount(found.clusters % len(counts), minlength=len(counts))
                clusters.extend([found.clusters] if truths or targets.label_map else [])
                ids = range(done, done + n) if points.ids is None else points.ids[rows]
                labels = named(found.clusters, model.names_)
                yield from outputs.label_lines(ids, labels, found.residuals, found.confidence)

    with persistent_cache(bool(model.image_shape) and not arguments.no_cache):
        written = list(outputs.write_labels(targets, first, lines()))
    if targets.label_map:
        outputs.write_label_map(targets.label_map, first, np.concatenate(clusters), model.names_)
        written.append(targets.label_map)
    say(f"Labelled {counts.sum():,} points.")
    say("\n".join(messages.about_sizes(model, counts[:-1], counts[-1], counts.sum())))
    if truths:
        truth, no_rows = np.concatenate(truths), np.empty(0, int)
        say(messages.about_error(truth, np.concatenate(clusters), model, no_rows))
    for path in written:
        say(f"Wrote {path}")


def about_agreement(model: Any, points: Points) -> str | None:
    """Return a line on the fitted points that `predict` labels otherwise, if there are any."""
    fitted = numbered(model.labels_, model.names_)
    found = _predictions(model, points)
    if not (count := sum(np.sum(some.clusters != fitted[rows]) for rows, some in found)):
        return None
    share = f"{count / len(fitted):.1%}" if 1000 * count >= len(fitted) else "under 0.1%"
    return (
        f"scld predict would give {count:,} of these points ({share}) another label, since it "
        "judges each point by itself."
    )


def _read(arguments: argparse.Namespace, model: Any) -> tuple[Points, Iterator[Points], Inputs]:
    """Return the first piece of the points, and the later pieces. Most files are one piece."""
    path, given, inputs = arguments.file, hints_of(arguments), recalled(model)
    source, *others = inputs.sources
    hints = hints_for(path, source, given)
    has_line_per_point = source.features and hints.points != "columns" and not hints.tracks
    is_alone = not (others or arguments.views or given.labels)
    if has_line_per_point and is_alone and is_long_text(path):
        pieces = read_in_pieces(path, lambda piece: read_like(piece, source, given))
        return next(pieces), pieces, inputs._replace(files=[arguments.model, path])
    points, inputs = read_for_model(arguments, model)
    return points, iter(()), inputs


def _predictions(model: Any, points: Points) -> Iterator[tuple[slice, "Prediction"]]:
    # scikit-learn takes a second to import, which `scld inspect` should not wait for.
    from scld_jax.estimator.prediction import predict_rows

    n, d = points.values.shape
    entries = points.values.nnz // n + 1 if scipy.sparse.issparse(points.values) else d
    size = int(np.clip(_BLOCK_ENTRIES // entries, *_BLOCK_ROWS))
    for start in range(0, n, size):
        rows = slice(start, start + size)
        with messages.relayed(points, "fit the model with --missing complete", start):
            found = predict_rows(model, input_for(model, points, rows))
        yield rows, found
