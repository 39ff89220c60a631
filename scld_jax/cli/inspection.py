"""`scld inspect`: how a file would be read, without a fit."""

import argparse
import itertools
import sys

import numpy as np

from scld_jax.files.points import Hints, Points, WarningNote, abridged
from scld_jax.files.reading import read_points
from scld_jax.support.arrays import dense

_CORNER = 5  # the rows and columns of the points that are printed


def hints_of(arguments: argparse.Namespace) -> Hints:
    hints = Hints(
        **{name: value for name, value in vars(arguments).items() if name in Hints._fields}
    )
    if len(hints.positions) == 1:  # accept "x,y" as well as "x y"
        return hints._replace(positions=hints.positions[0].split(","))
    return hints


def summary(points: Points, arguments: argparse.Namespace) -> str:
    """Return the text that gives the points' shape and the notes that are not warnings."""
    (n, d), notes = points.values.shape, [n for n in points.notes if not isinstance(n, WarningNote)]
    return "\n  ".join([f"Read {n:,} points with {d:,} features from {arguments.file}.", *notes])


def print_warnings(points: Points) -> None:
    for note in points.notes:
        if isinstance(note, WarningNote):
            print(f"scld: warning: {note}", file=sys.stderr)


def run(arguments: argparse.Namespace) -> None:
    points = read_points(arguments.file, hints_of(arguments))
    print(summary(points, arguments), end="\n\n")
    print_warnings(points)
    for role, group in itertools.groupby(points.contents, key=lambda pair: pair[1]):
        names = [name for name, _ in group]
        span = f"{names[0]} to {names[-1]} ({len(names):,})"
        print(
            f"  {role:<16} {span if role == 'feature' and len(names) > 20 else abridged(names, 40)}"
        )
    print()
    corner = np.asarray(dense(points.values[:_CORNER, :_CORNER]), float)
    titles = points.features or range(corner.shape[1])
    columns = [
        [str(name), *map("{:.6g}".format, values)]
        for name, values in zip(titles, corner.T, strict=False)
    ]
    for title, values in (("label", points.truth), (points.id_name, points.ids)):
        if values is not None:
            columns.insert(0, [title, *map(str, values[:_CORNER])])
    for row in zip(*([cell.rjust(max(map(len, c))) for cell in c] for c in columns), strict=True):
        print(" ", "  ".join(row), "…" * (points.values.shape[1] > _CORNER))
