"""The three face clustering tables, on Extended Yale B.

Scenario 1 is the first ten subjects, 2 is all 1530 trials, and 3 is 2 with the baselines
run after RPCA.
"""

import argparse

import numpy as np

from experiments.common import command, methods, paper, problems, report
from experiments.common.journal import resumable
from experiments.common.problems import Problem
from experiments.common.runner import Row, Runner

UNDAMAGED = "SCLD, undamaged"


def undamaged(problem: Problem, damaged: np.ndarray) -> Problem:
    kept = ~damaged[problem.rows]
    return problem._replace(rows=problem.rows[kept], labels=problem.labels[kept])


def standard_error(errors: list[float], n_trials: int) -> float:
    """Of the mean of these errors, which are a sample without replacement from `n_trials`."""
    if len(errors) < 2:
        return float("nan")
    return float(np.sqrt(np.var(errors, ddof=1) / len(errors) * (1 - len(errors) / n_trials)))


def print_table(results: dict[str, list[Row]], scenario: int, trials: list[Problem]) -> None:
    sizes = [problem.n_clusters for problem in trials]
    lines = []
    for size in sorted(set(sizes)):
        columns = []
        for name, rows in results.items():
            errors = [row["error"] for row in rows if row["n_clusters"] == size]
            printed = paper.FACES[scenario].get(size, {}).get(name, (None, None))
            spread = standard_error(errors, sizes.count(size))
            columns.append([*report.mean_and_median(errors, printed), spread])
        means, medians, spreads = zip(*columns, strict=True)
        count = f"{len(errors)} of {sizes.count(size)} trials"
        lines += [[f"{size} subjects ({count}), mean", *means], ["  median", *medians]]
        if len(errors) < sizes.count(size):
            lines.append(["  standard error of the mean", *spreads])
    title = f"Extended Yale B, scenario {scenario}, error in %: ours (the paper's)"
    report.print_table(title, ["", *results], lines)
    print(
        "\nImages rebuilt from CroppedYale may differ from those in the YaleBCrop025.mat that most"
        " papers use."
    )


def run(arguments: argparse.Namespace) -> None:
    faces, scenario, seed = command.yale(arguments.data), arguments.scenario, arguments.seed
    trials = [problems.first_ten(faces)] if scenario == 1 else problems.face_trials(faces)
    if not trials or trials[0].n_clusters < 2:
        raise ValueError(f"{arguments.data} holds one subject; clustering needs at least two.")
    chosen = problems.sample(trials, arguments.max_trials, seed)
    # A sample's figures mean something only beside SCLD's on the same sample.
    names = dict.fromkeys(arguments.methods + ["SCLD"] * (len(chosen) < len(trials)))
    with resumable(arguments.out, "faces", arguments) as journal:
        results = {
            name: Runner(methods.for_faces(name, scenario), chosen, seed).run(journal)
            for name in names
        }
        if "SCLD" in names and faces.damaged is None:
            print("This file does not mark the damaged images, so they cannot be left out.")
        elif "SCLD" in names and faces.damaged is not None:
            # Trials that lose no image are already in the journal.
            clean = [undamaged(problem, faces.damaged) for problem in chosen]
            rows = Runner(methods.for_faces("SCLD", scenario), clean, seed).run(journal)
            results[UNDAMAGED] = [row | {"method": UNDAMAGED} for row in rows]
        print_table(results, scenario, trials)
        rows = [row | {"scenario": scenario} for row in sum(results.values(), [])]
        report.save_rows(arguments.out / "faces.csv", rows)


def main(argv: list[str] | None = None) -> None:
    parser = command.parser(__doc__, data="the CroppedYale folder or a Yale B .mat file")
    parser.add_argument("--scenario", type=int, choices=(1, 2, 3), default=1)
    command.add_method_choice(parser)
    command.launch(run, parser.parse_args(argv))


if __name__ == "__main__":
    main()
