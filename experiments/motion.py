"""The motion segmentation table, on Hopkins 155."""

import argparse

import numpy as np

from experiments.common import command, methods, paper, problems, report
from experiments.common.journal import resumable
from experiments.common.runner import Row, Runner

GROUPS = {"2 motions": (2,), "3 motions": (3,), "2 and 3": (2, 3), "all": range(1000)}


def print_table(results: dict[str, list[Row]]) -> None:
    lines = []
    for group, motions in GROUPS.items():
        columns = []
        for name, rows in results.items():
            errors = [row["error"] for row in rows if row["n_clusters"] in motions]
            if errors:
                printed = paper.MOTION[group].get(name, (None, None))
                columns.append(report.mean_and_median(errors, printed))
        if columns:
            means, medians = zip(*columns, strict=True)
            lines += [[f"{group} ({len(errors)}), mean", *means], ["  median", *medians]]
    times = [
        report.beside(np.mean([row["seconds"] for row in rows]), paper.MOTION_SECONDS[name], 3)
        for name, rows in results.items()
    ]
    lines.append(["seconds per sequence", *times])
    report.print_table("Hopkins 155, error in %: ours (the paper's)", ["", *results], lines)


def run(arguments: argparse.Namespace) -> None:
    sequences = problems.sample(
        problems.motions(arguments.data), arguments.max_trials, arguments.seed
    )
    coordinates = [problems.without_constant(sequence) for sequence in sequences]
    with resumable(arguments.out, "motion", arguments) as journal:
        results = {}
        for name in arguments.methods:
            inputs = coordinates if name in methods.WITHOUT_CONSTANT else sequences
            results[name] = Runner(methods.for_motion(name), inputs, arguments.seed).run(journal)
        print_table(results)
        report.save_rows(arguments.out / "motion.csv", sum(results.values(), []))


def main(argv: list[str] | None = None) -> None:
    parser = command.parser(__doc__, data="the Hopkins155 folder")
    command.add_method_choice(parser)
    command.launch(run, parser.parse_args(argv))


if __name__ == "__main__":
    main()
