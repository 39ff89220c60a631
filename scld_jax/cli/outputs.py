"""The files that `scld cluster` writes."""

import argparse
import itertools
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import scld_jax as scld
from scld_jax.files.atomic import replacing
from scld_jax.files.points import Points
from scld_jax.files.tables import print_csv, write_csv

PRINTED = Path("-")
_PICTURES = (".png", ".pdf", ".svg", ".jpg")


class Targets(NamedTuple):
    out: Path
    plot: Path | None
    cleaned: Path | None


def plan(arguments: argparse.Namespace, inputs: list[Path]) -> Targets:
    """Settle the paths before the fit, so that a mistake in one costs no time."""
    default = Path(f"{arguments.file.absolute().stem}_clusters.csv")
    out, plot = arguments.out or default, arguments.plot
    if plot is True:
        plot = (default if out == PRINTED else out).with_suffix(".png")
    if plot and plot.suffix.lower() not in _PICTURES:
        raise ValueError(f"--plot needs a name that ends in one of {', '.join(_PICTURES)}.")
    if out.suffix.lower() in (".npy", ".npz", ".mat", ".xlsx"):
        raise ValueError(f"--out writes CSV, which {out} would hide; end its name in .csv.")
    if arguments.cleaned and arguments.missing == "error" and not arguments.corruption:
        raise ValueError("--cleaned needs --missing complete or --corruption.")
    targets = Targets(out, plot, arguments.cleaned)
    paths = {
        f"--{name}": path for name, path in targets._asdict().items() if path and path != PRINTED
    }
    for flag, path in paths.items():
        if path.exists() and any(map(path.samefile, inputs)):
            raise ValueError(f"{path} is an input; give {flag} another name.")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if (path.exists() and not path.is_file()) or not (
            folder.is_dir() and os.access(folder, os.W_OK)
        ):
            raise ValueError(f"{path} cannot be written as a file; give {flag} another name.")
    for (one, path), (other, same) in itertools.combinations(paths.items(), 2):
        if path.resolve() == same.resolve():
            raise ValueError(f"{one} and {other} are both {path}; give them different names.")
    return targets


def write(targets: Targets, points: Points, model: Any) -> Iterator[Path]:
    """Yield each path once it is whole."""
    ids = range(len(model.labels_)) if points.ids is None else points.ids
    id_name = "row" if points.ids is None else points.id_name
    header = ["id" if id_name in ("label", "residual") else id_name, "label", "residual"]
    rows = zip(ids, model.labels_.tolist(), map("{:.6g}".format, model.residuals_), strict=True)
    if targets.out == PRINTED:
        print_csv(sys.stdout, header, rows)
    else:
        write_csv(targets.out, header, rows)
        yield targets.out
    if targets.cleaned:
        _write_cleaned(targets.cleaned, points, model.cleaned_)
        yield targets.cleaned
    if targets.plot:
        _draw(targets.plot, model)
        yield targets.plot


def _write_cleaned(path: Path, points: Points, cleaned: np.ndarray) -> None:
    if path.suffix.lower() == ".npy":
        with replacing(path) as scratch, scratch.open("wb") as file:
            np.save(file, cleaned)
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


def _draw(path: Path, model: Any) -> None:
    from matplotlib.figure import Figure

    panels = [scld.plot.affinity, scld.plot.eigenvalues]
    if "score" in model.scores_:
        panels.append(scld.plot.selection)
    figure = Figure(figsize=(4 * len(panels), 3.6), layout="constrained")
    for draw, axes in zip(panels, figure.subplots(ncols=len(panels)), strict=True):
        draw(model, axes)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=130)
