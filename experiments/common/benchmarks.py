"""The data on which the label-free method is measured."""

import contextlib
import csv
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.common import command, problems
from experiments.common.problems import Problem

HOPKINS = "Hopkins 155"
HARD = {  # sizes, dimension, features, noise
    "dependent": ([40] * 8, 5, 12, 0.05),
    "unequal": ([600, 15, 15, 15], 3, 30, 0.08),
    "overlapping": ([100] * 5, 6, 9, 0.0),
}


class Listed(NamedTuple):
    """One of the real data sets, with its line of `sets.csv`."""

    problem: Problem
    folder: str
    field: str
    image_shape: tuple[int, ...]


def listed(folder: Path | None) -> list[Listed]:
    """Every set that the folder's `sets.csv` names, if it has one."""
    if folder is None or not (folder / "sets.csv").exists():
        return []
    with (folder / "sets.csv").open(encoding="utf-8") as file:
        return [
            Listed(
                problems.labelled(folder / line["folder"] / f"{line['name']}.npz"),
                line["folder"],
                line["field"],
                tuple(int(side) for side in line["image_shape"].split("x") if side),
            )
            for line in csv.DictReader(file)
        ]


def data_sets(folder: Path | None) -> dict[str, list[Problem]]:
    """Three hard synthetic problems, and each of the classic benchmarks that is in the folder."""
    found = {
        f"synthetic, {name}": [problems.noisy_subspaces(draw, *shape) for draw in range(10)]
        for name, shape in HARD.items()
    }
    if folder is None:
        print("No --data or SCLD_DATA, so this runs on synthetic problems only.")
        return found
    with contextlib.suppress(FileNotFoundError):
        found[HOPKINS] = problems.hopkins155(folder)
    with contextlib.suppress(FileNotFoundError):
        faces = command.yale(folder)
        everyone = problems.subjects(faces, np.unique(faces.labels).tolist())
        found["Yale B, first ten"] = [problems.first_ten(faces)]
        found[f"Yale B, all {everyone.n_clusters}"] = [everyone]
    for name, load in (("ORL", problems.orl), ("USPS", problems.usps)):
        with contextlib.suppress(FileNotFoundError):
            found[name] = [load(folder)]
    if len(found) == len(HARD) and not (folder / "sets.csv").exists():
        raise FileNotFoundError(f"{folder} holds no benchmark; check --data or SCLD_DATA.")
    return found


def countable(seed: int, trials: int) -> Iterator[Problem]:
    """2 to 10 subspaces of 2 to 6 dimensions in 50 or 100, with noise of 5 to 20% in length."""
    rng = np.random.default_rng(seed)
    for trial in range(trials):
        sizes, d = rng.integers(25, 80, 2 + trial % 9).tolist(), int(rng.choice([50, 100]))
        noise = rng.uniform(0.05, 0.2) / d**0.5
        yield problems.noisy_subspaces(seed + trial, sizes, int(rng.integers(2, 7)), d, noise)
