"""The estimator with no labels to tune on: its error, its count of clusters, and an ablation."""

import argparse
import contextlib
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import scld_jax as scld
from experiments.common import command, problems, report
from experiments.common.fits import fit_all
from experiments.common.journal import Journal, resumable
from experiments.common.problems import Problem
from experiments.common.runner import Row
from scld_jax.auto.selection import Weights

ABLATIONS: dict[str, dict[str, Any]] = {
    "no balance term": {"weights": Weights(balance=0)},
    "no shortfall term": {"weights": Weights(shortfall=0)},
    "no dissolving": {"steps": ("reassign",)},
    "no reassigning": {"steps": ("dissolve",)},
    "no dense graphs": {"kinds": ("sharp", "neighbors")},
    "no sharp graphs": {"kinds": ("dense", "neighbors")},
    "no neighbour graphs": {"kinds": ("dense", "sharp")},
}
HALVES = ("Hopkins, development half", "Hopkins, held-out half")
SYNTHETIC = "synthetic, dependent"


def ablated(changes: dict[str, Any]) -> type:
    class Ablated(scld.SCLD):
        def _settings(self, n: int) -> Any:
            settings = super()._settings(n)
            return settings._replace(plan=settings.plan._replace(**changes))

    return Ablated


def halves(sequences: list[Problem]) -> dict[str, list[Problem]]:
    """Alternate videos, by name. A video's cuts (`_g12`, …) stay with it."""
    videos = [re.sub(r"_g\d\d$", "", sequence.name) for sequence in sequences]
    places = np.unique(videos, return_inverse=True)[1]
    return {
        name: [s for s, place in zip(sequences, places, strict=True) if place % 2 == half]
        for half, name in enumerate(HALVES)
    }


def data_sets(folder: Path | None) -> dict[str, list[Problem]]:
    """Eight 5-dimensional subspaces that share 12 dimensions, and each benchmark in the folder."""
    found = {SYNTHETIC: [problems.noisy_subspaces(i, [40] * 8, 5, 12, 0.05) for i in range(5)]}
    if folder is None:
        print("No --data or SCLD_DATA, so this runs on synthetic problems only.")
        return found
    with contextlib.suppress(FileNotFoundError):
        found |= halves(problems.hopkins155(folder))
    with contextlib.suppress(FileNotFoundError):
        faces = command.yale(folder)
        everyone = problems.subjects(faces, np.unique(faces.labels).tolist())
        found["Yale B, first ten"] = [problems.first_ten(faces)]
        found[f"Yale B, all {everyone.n_clusters}"] = [everyone]
    for name, load in (("ORL", problems.orl), ("USPS", problems.usps)):
        with contextlib.suppress(FileNotFoundError):
            found[name] = [load(folder)]
    if len(found) == 1:
        raise FileNotFoundError(f"{folder} holds no benchmark; check --data or SCLD_DATA.")
    return found


def countable(seed: int, trials: int) -> Iterator[Problem]:
    """2 to 10 subspaces of 2 to 6 dimensions in 50 or 100, with noise of 5 to 20% in length."""
    rng = np.random.default_rng(seed)
    for trial in range(trials):
        sizes, d = rng.integers(25, 80, 2 + trial % 9).tolist(), int(rng.choice([50, 100]))
        noise = rng.uniform(0.05, 0.2) / d**0.5
        yield problems.noisy_subspaces(seed + trial, sizes, int(rng.integers(2, 7)), d, noise)


def measure(arguments: argparse.Namespace, journal: Journal) -> Iterator[Row]:
    seeds = range(arguments.seed, arguments.seed + arguments.seeds)
    sets = data_sets(arguments.data)
    variants: dict[str, Callable[..., Any]] = {"default": scld.SCLD}
    if arguments.ablation:
        variants |= {name: ablated(changes) for name, changes in ABLATIONS.items()}

    def rows(data: str, method: str, make: Any, trials: Any, seeds: Any) -> list[Row]:
        make = partial(make, affine=data in HALVES)
        return [{"data": data} | row for row in fit_all(journal, method, make, trials, seeds)]

    for method, make in variants.items():
        for data, trials in sets.items():
            yield from rows(data, method, make, trials, seeds)
    sets = {name: sets[name] for name in HALVES if name in sets}
    sets["synthetic, 2 to 10"] = list(countable(arguments.seed, arguments.trials))
    for data, trials in sets.items():
        yield from rows(data, "count", lambda _, **rest: scld.SCLD(**rest), trials, seeds[:1])


def print_tables(rows: list[Row]) -> None:
    rows = rows + [row | {"data": "Hopkins 155"} for row in rows if row["data"] in HALVES]

    def column(data: str, method: str, name: str) -> np.ndarray:
        return np.array([r[name] for r in rows if (r["data"], r["method"]) == (data, method)])

    def sets(method: str) -> list[str]:
        return sorted({row["data"] for row in rows if row["method"] == method})

    methods = [name for name in ("default", *ABLATIONS) if sets(name)]
    lines = [
        [data, *(column(data, method, "error").mean() for method in methods)]
        + [
            np.median(column(data, "default", "seconds")),
            f"{column(data, 'default', 'warned').mean():.0%}",
        ]
        for data in sets("default")
    ]
    report.print_table("Mean error in %", ["", *methods, "seconds a fit", "warned"], lines)
    right = {
        d: column(d, "count", "found") == column(d, "count", "n_clusters") for d in sets("count")
    }
    lines = [
        [data, f"{hits.sum()} of {len(hits)}", f"{hits.mean():.0%}"] for data, hits in right.items()
    ]
    report.print_table("n_clusters='auto'", ["", "right", "rate"], lines)


def run(arguments: argparse.Namespace) -> None:
    with resumable(arguments.out, "accuracy", arguments) as journal:
        rows = list(measure(arguments, journal))
        print_tables(rows)
        report.save_rows(arguments.out / "accuracy.csv", rows)


def main(argv: list[str] | None = None) -> None:
    parser = command.parser(__doc__, data="a folder with any of Hopkins 155, Yale B, ORL and USPS")
    parser.add_argument("--seeds", type=command.positive, default=3, help="how many; default: 3")
    parser.add_argument("--trials", type=command.positive, default=180, help="of counting")
    parser.add_argument("--ablation", action="store_true", help="also leave out each part in turn")
    command.launch(run, parser.parse_args(argv))


if __name__ == "__main__":
    main()
