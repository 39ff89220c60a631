"""The estimator with no labels to tune on: its error, its count of clusters, and an ablation."""

import argparse
import itertools
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import scld_jax as scld
from experiments.common import benchmarks, command, fits, problems, report, rivals, style
from experiments.common.benchmarks import HOPKINS
from experiments.common.journal import Journal, resumable
from experiments.common.runner import Row
from experiments.common.variants import DESIGNS, NUMBERS

REAL, DEFAULT, COUNT, THINNED = "real sets", "default", "count", "nothing changed"
PARTS = ("errors", "counts", "ablation")
_MOST_POINTS = 1000  # of a real set, in the ablation
_BEHIND = 5  # points of error
_AVERAGED = ("error", "seconds", "moved", "warned")  # the starts of columns' names


def measure(arguments: argparse.Namespace, journal: Journal) -> Iterator[Row]:
    seed, classic = arguments.seed, benchmarks.data_sets(arguments.data)
    listed = benchmarks.listed(arguments.data)
    about = {one.problem.name: {"field": one.field, "folder": one.folder} for one in listed}
    real = [one.problem for one in listed]

    def rows(data: str, method: str, make: Any, trials: Any, how: Any = fits.fit) -> list[Row]:
        make = partial(make, affine=True) if data == HOPKINS else make
        seeds = range(seed, seed + (arguments.seeds if method == DEFAULT else 1))
        found = fits.fit_all(journal, method, make, trials, seeds, how)
        return [{"data": data} | about.get(row["problem"], {}) | row for row in found]

    if "errors" in arguments.parts:
        for data, trials in classic.items():
            yield from rows(data, DEFAULT, scld.SCLD, trials)
        for one in listed:
            how = fits.fit_twice if one.folder == "wider" else fits.fit
            yield from rows(REAL, DEFAULT, scld.SCLD, [one.problem], how)
        for method, make in rivals.installed().items():
            yield from rows(REAL, method, make, real)
    if "counts" in arguments.parts:
        counted = {HOPKINS: classic.get(HOPKINS, [])}
        counted["synthetic, 2 to 10"] = list(benchmarks.countable(seed, arguments.trials))
        for one in (one for one in listed if one.problem.n_clusters <= 20):
            counted.setdefault(one.folder, []).append(one.problem)
        for data, trials in counted.items():
            yield from rows(data, COUNT, lambda _, **rest: scld.SCLD(**rest), trials)
    if "ablation" in arguments.parts:
        thinned = [problems.thinned(problem, _MOST_POINTS, seed) for problem in real]
        small = {data: trials for data, trials in classic.items() if data != "USPS"}
        for name, design in ({THINNED: scld.Method()} | DESIGNS).items():
            for data, trials in ({REAL: thinned} | small).items():
                yield from rows(data, name, partial(scld.SCLD, method=design), trials)
        for name, design in NUMBERS.items():
            yield from rows(REAL, name, partial(scld.SCLD, method=design), thinned)


def averaged_over_seeds(rows: list[Row], first_seed: int) -> list[Row]:
    """One row for each problem and method. A problem's rows stand together, in order of seed."""
    starts = [index for index, row in enumerate(rows) if row["seed"] == first_seed]
    merged = []
    for start, end in itertools.pairwise([*starts, len(rows)]):
        measured = [name for name in rows[start] if name.startswith(_AVERAGED) and end > start + 1]
        merged.append(rows[start] | {n: column(rows[start:end], n).mean() for n in measured})
    return merged


def column(rows: list[Row], name: str, **wanted: str) -> np.ndarray:
    return np.array([row[name] for row in rows if wanted.items() <= row.items()])


def distinct(rows: list[Row], name: str, **wanted: str) -> list[Any]:
    return list(dict.fromkeys(column(rows, name, **wanted).tolist()))


def print_errors(rows: list[Row]) -> None:
    lines = []
    for data in distinct(rows, "data", method=DEFAULT):
        errors, seconds, warned = (
            column(rows, c, data=data, method=DEFAULT) for c in ("error", "seconds", "warned")
        )
        lines.append([data, errors.mean(), errors.max(), seconds.sum(), f"{warned.mean():.0%}"])
    report.print_table("Error in %", ["", "mean", "worst", "seconds in all", "warned"], lines)


def print_real(rows: list[Row], methods: list[str]) -> None:
    names, fields = (column(rows, c, method=DEFAULT) for c in ("problem", "field"))
    errors = np.array([column(rows, "error", method=method) for method in methods])
    groups = {field: fields == field for field in dict.fromkeys(fields)}
    groups |= {"all but faces": fields != "faces", "all": fields != ""}
    lines = [[name, own.sum(), *errors[:, own].mean(axis=1)] for name, own in groups.items()]
    lines.append(["seconds", "", *(column(rows, "seconds", method=m).sum() for m in methods)])
    report.print_table("The real sets: mean error in %", ["", "sets", *methods], lines)
    behind = ", ".join(names[errors[0] > errors[1] + _BEHIND]) or "none"
    print(f"\nMore than {_BEHIND} points behind {methods[1]}: {behind}")
    if (moved := column(rows, "moved", method=DEFAULT, folder="wider")).size:
        print(f"Labels that move when 2% of the rows are dropped, on wider: {moved.mean():.1f}%")

    kept = [errors[0], *(column(rows, f"error_top_{s}", method=DEFAULT) for s in fits.KEPT)]
    falls = [int(np.sum((values < kept[0]) | (values == 0))) for values in kept[1:]]
    report.print_table(
        "The most confident points",
        ["kept", "100%", *(f"{share}%" for share in fits.KEPT)],
        [["mean error in %", *map(np.mean, kept)], ["sets where it falls, or is 0", "", *falls]],
    )


def print_counts(rows: list[Row]) -> None:
    lines = []
    for data in distinct(rows, "data", method=COUNT):
        found, true, ari, warned = (
            column(rows, c, data=data, method=COUNT)
            for c in ("found", "n_clusters", "ari", "warned")
        )
        wrong = f"{warned[found != true].sum()} of {np.sum(found != true)}"
        lines.append([data, f"{np.sum(found == true)} of {len(true)}", f"{ari.mean():.3f}", wrong])
    report.print_table(
        "n_clusters='auto'", ["", "right", "mean ARI", "wrong ones warned of"], lines
    )


def print_ablation(rows: list[Row]) -> None:
    names, designs = distinct(rows, "data", method=THINNED), [THINNED, *DESIGNS]
    lines = [[m, *(column(rows, "error", data=d, method=m).mean() for d in names)] for m in designs]
    report.print_table("Ablation: mean error in %", ["", *names], lines)
    fields = column(rows, "field", data=REAL, method=THINNED)
    if len(set(fields)) < 2:
        return
    errors = {m: column(rows, "error", data=REAL, method=m) for m in (*designs, *NUMBERS)}
    lines = [[name, errors[name].mean()] for name in NUMBERS]
    report.print_table("One number changed: mean error in %", ["", REAL], lines)
    held_out, lines = np.zeros(len(fields)), []
    for field in dict.fromkeys(fields):
        own = fields == field
        best = min(errors, key=lambda design: errors[design][~own].mean())
        held_out[own] = errors[best][own]
        lines.append([field, best, held_out[own].mean(), errors[THINNED][own].mean()])
    lines.append(["all", "", held_out.mean(), errors[THINNED].mean()])
    header = ["left out", "best design on the other fields", "its error here", "the default's"]
    report.print_table("Leaving whole fields out", header, lines)


def draw(rows: list[Row], methods: list[str], out: Path) -> None:
    names, fields = (column(rows, c, method=DEFAULT) for c in ("problem", "field"))
    halves = np.array_split(np.argsort(fields, kind="stable"), 2)
    size = (2.6 * style.COLUMN, 0.8 + 0.15 * len(halves[0]))
    with style.figure(out / "accuracy", size, ncols=2, sharex=True) as panels:
        for axes, shown in zip(panels, halves, strict=True):
            for index, method in reversed(list(enumerate(methods))):
                errors = column(rows, "error", method=method)[shown]
                look = {"ms": 5 - bool(index), "label": "SCLD" if method == DEFAULT else method}
                axes.plot(errors, range(len(shown)), ls="", **look, **style.series(index))
            axes.set_yticks(range(len(shown)), [f"{names[i]} ({fields[i]})" for i in shown])
            axes.set(xlabel="clustering error (%)", ylim=(len(halves[0]) - 0.5, -0.5))
            axes.grid(axis="y", color="0.9")
        entries = panels[0].get_legend_handles_labels()
        panels[0].figure.legend(*entries, loc="outside upper right", ncols=3, reverse=True)


def run(arguments: argparse.Namespace) -> None:
    arguments.parts = sorted({*arguments.parts, *["ablation"] * arguments.ablation})
    with resumable(arguments.out, "accuracy", arguments) as journal:
        rows = list(measure(arguments, journal))
        report.save_rows(arguments.out / "accuracy.csv", rows)
        rows = averaged_over_seeds(rows, arguments.seed)
        if "errors" in arguments.parts:
            print_errors(rows)
            real = [row for row in rows if row["data"] == REAL]
            ablated = (THINNED, *DESIGNS, *NUMBERS)
            if methods := [m for m in distinct(real, "method") if m not in ablated]:
                print_real(real, methods)
                draw(real, methods, arguments.out)
        if "counts" in arguments.parts:
            print_counts(rows)
        if "ablation" in arguments.parts:
            print_ablation(rows)


def main(argv: list[str] | None = None) -> None:
    parser = command.parser(
        __doc__, data="a folder with any of sets.csv, Hopkins 155, Yale B, ORL and USPS"
    )
    add = parser.add_argument
    add("--parts", nargs="+", choices=PARTS, default=PARTS[:2], help="default: errors counts")
    add("--seeds", type=command.positive, default=1, help="to average the errors over; default: 1")
    add("--trials", type=command.positive, default=180, help="of counting")
    add("--ablation", action="store_true", help="also leave out each part of the method in turn")
    command.launch(run, parser.parse_args(argv))


if __name__ == "__main__":
    main()
