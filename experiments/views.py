"""Images through their scattering, and several views of the same points, all untuned."""

import argparse
import contextlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import scld_jax as scld
from experiments.common import benchmarks, command, fits, problems, report
from experiments.common.journal import Journal, resumable
from experiments.common.problems import Problem
from experiments.common.runner import Row

PARTS = ("images", "tables")
_NOISE_COLUMNS = 50


def images(folder: Path | None) -> Iterator[tuple[Problem, tuple[int, ...]]]:
    """Each set of images in the folder, with the shape of its rows."""
    yield from (
        (one.problem, one.image_shape) for one in benchmarks.listed(folder) if one.image_shape
    )
    if folder is None:
        raise FileNotFoundError("This needs sets.csv in the folder of --data or SCLD_DATA.")
    for load, shape in ((problems.orl, (32, 32)), (problems.usps, (16, 16))):
        with contextlib.suppress(FileNotFoundError):
            yield load(folder), shape
    with contextlib.suppress(FileNotFoundError):
        faces = command.yale(folder)
        yield problems.first_ten(faces)._replace(name="Yale B, first ten"), (42, 48)
        yield Problem.whole("Yale B, all", faces.points, faces.labels), (42, 48)


def _fit_with_weights(model: Any, problem: Problem) -> Row:
    return fits.fit(model, problem) | {
        "view": max(model.view_weights_, key=model.view_weights_.get)
    }


def compare_images(arguments: argparse.Namespace, journal: Journal) -> Iterator[Row]:
    lines = []
    for problem, shape in images(arguments.data):
        ways: dict[str, Any] = {
            "pixels": scld.SCLD,
            "image_shape": partial(scld.SCLD, image_shape=shape),
        }
        plain, shaped = (
            fits.fit_all(journal, name, make, [problem], [arguments.seed], _fit_with_weights)[0]
            for name, make in ways.items()
        )
        slower = shaped["seconds"] / plain["seconds"]
        lines.append([problem.name, plain["error"], shaped["error"], shaped["view"], slower])
        yield from (plain, shaped)
    header = ["", "pixels", "image_shape", "chosen", "times as long"]
    report.print_table("Images: error in %", header, lines)


def compare_tables(arguments: argparse.Namespace, journal: Journal) -> Iterator[Row]:
    lines, rng = [], np.random.default_rng(arguments.seed)
    for path in problems.archives(arguments.data, "views"):
        with np.load(path) as file:
            tables, truth = [file[name] for name in sorted(file) if name != "y"], file["y"].ravel()
        noise = rng.normal(size=(len(truth), _NOISE_COLUMNS))
        ways = {"views": tables, "with a view of noise": [*tables, noise]}
        line: list[Any] = [path.stem]
        for name, given in ways.items():
            if not journal.get(key := journal.key(path, name, arguments.seed)):
                model = scld.SCLD(len(np.unique(truth)), random_state=arguments.seed)
                journal.add(key, fits.fit(model, Problem.whole(path.stem, noise, truth), given))
            line.append(journal.get(key)["error"])
            yield journal.get(key) | {"method": name}
        lines.append(line)
    lines.append(["mean", *np.mean([line[1:] for line in lines], axis=0)])
    report.print_table("Several views: error in %", ["", *ways], lines)


def run(arguments: argparse.Namespace) -> None:
    parts = {"images": compare_images, "tables": compare_tables}
    with resumable(arguments.out, "views", arguments) as journal:
        rows = [row for name in arguments.parts for row in parts[name](arguments, journal)]
        report.save_rows(arguments.out / "views.csv", rows)


def main(argv: list[str] | None = None) -> None:
    parser = command.parser(__doc__, data="a folder with sets.csv and views/")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="default: all")
    command.launch(run, parser.parse_args(argv))


if __name__ == "__main__":
    main()
