"""`scld revise`: merge, split, move and name a saved model's clusters."""

import argparse
import os
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from scld_jax.cli import messages, outputs
from scld_jax.cli.cache import persistent_cache
from scld_jax.cli.inputs import input_for, load_model, read_for_model
from scld_jax.cli.inspection import print_warnings, summary
from scld_jax.cli.predict import about_agreement
from scld_jax.files.labels import as_known
from scld_jax.files.names import label_rank
from scld_jax.files.points import Points, abridged
from scld_jax.files.reading import read_label_file
from scld_jax.files.writing import escape_formula
from scld_jax.support.names import named


def run(arguments: argparse.Namespace) -> None:
    if not (arguments.merge or arguments.split or arguments.move or arguments.name):
        raise ValueError("Say what to change, with --merge, --split, --move or --name.")
    if any(len(group) < 2 for group in arguments.merge):
        raise ValueError("--merge needs two clusters or more, as in --merge 0 3.")
    say, model = messages.speaker(arguments), load_model(arguments.model)
    points, inputs = read_for_model(arguments, model, with_positions=True)
    if (n := points.values.shape[0]) != len(model.labels_):
        raise ValueError(
            f"{arguments.file} has {n:,} points, and the model was fitted to "
            f"{len(model.labels_):,}. Give the file that was clustered."
        )
    own = arguments.model
    arguments.save = arguments.save or Path(f"{own.stem}_revised{own.suffix}")
    inputs.files.extend(Path(move) for move in arguments.move if os.path.isfile(move))
    targets = outputs.plan(arguments, points, inputs)
    changes = _changes(arguments, model, points)
    say(summary(points, arguments))
    print_warnings(points)
    with (
        persistent_cache(bool(model.image_shape) and not arguments.no_cache),
        messages.relayed(points, "give the file that was clustered"),
    ):
        revised = model.revise(input_for(model, points), **changes)
    say(f"The revised model has {revised.n_clusters_} clusters.")
    say("\n".join(messages.about_fitted_points(revised, points)))
    for path in outputs.write(targets, points, revised):
        say(f"Wrote {path}")
    if not arguments.quiet and (line := about_agreement(revised, points)):
        say(line)


def _changes(arguments: argparse.Namespace, model: Any, points: Points) -> dict[str, Any]:
    """Return the flags as the keywords of `SCLD.revise`."""
    labels = named(np.arange(model.n_clusters_), model.names_).tolist()
    by_text = {escape_formula(str(label)): label for label in labels}
    by_text |= {str(label): label for label in labels}

    def cluster(text: str) -> Any:
        if text not in by_text:
            raise ValueError(f"There is no cluster {text!r}; choose from {abridged(labels, 40)}.")
        return by_text[text]

    ids, rows = points.ids, defaultdict(set)
    for row in range(len(model.labels_)) if arguments.move else ():
        name = str(row if ids is None else ids[row])
        rows[name].add(row)
        rows[escape_formula(name)].add(row)  # as the command's own CSV has it
    move: dict[int, Any] = {}
    for name, label in (pair for text in arguments.move for pair in _moves(text, rows)):
        if len(found := rows.get(name, ())) != 1:
            known = "rows' numbers from 0" if ids is None else abridged(ids, 3)
            raise ValueError(f"{len(found)} points have the id {name!r}. The ids are {known}.")
        if move.setdefault(min(found), cluster(label)) != cluster(label):
            raise ValueError(f"--move sends {name!r} to two clusters; choose one.")
    pairs = [_halves(text, text.find("="), "--name", "CLUSTER=NAME") for text in arguments.name]
    names = as_known(np.array([name for _, name in pairs], str)).tolist()
    if len({old for old, _ in pairs}) < len(pairs):
        raise ValueError("--name gives one cluster two names; choose one.")
    return {
        "merge": [list(map(cluster, group)) for group in arguments.merge],
        "split": list(map(cluster, arguments.split)),
        "move": move,
        "names": {
            cluster(old): int(new) if isinstance(new, float) and new == new else text
            for (old, text), new in zip(pairs, names, strict=True)
        },
    }


def _halves(text: str, place: int, flag: str, form: str) -> tuple[str, str]:
    if not 0 < place < len(text) - 1:
        raise ValueError(f"{flag} needs {form}, not {text!r}.")
    return text[:place], text[place + 1 :]


def _moves(text: str, ids: Any) -> Iterator[tuple[str, str]]:
    """Yield each id and cluster in one value of --move, which is such a pair or a file of them."""
    if not os.path.isfile(text):
        yield _halves(text, text.rfind("="), "--move", "ID=CLUSTER, or a CSV file that exists")
        return
    lines = read_label_file(Path(text), [])
    if not isinstance(lines, list) or min(map(len, lines), default=0) < 2:
        raise ValueError(
            f"{text} needs a line for each point to move, with its id and its cluster."
        )
    named_so = [place for place, title in enumerate(lines[0]) if place and label_rank(title)]
    has_header = bool(named_so) and lines[0][0] not in ids
    place = named_so[0] if has_header else 1
    for cells in lines[has_header:]:
        if (label := "".join(cells[place : place + 1])) not in ("", "-1"):
            yield cells[0], label
