"""What it is worth to correct twelve wrong points with `SCLD.revise`, on the smaller real sets."""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import confusion_matrix
from tqdm import tqdm

import scld_jax as scld
from experiments.common import benchmarks, command, report
from experiments.common.journal import resumable
from experiments.common.problems import Problem
from experiments.common.runner import Row

MOVED, MOST_POINTS = 12, 1700
COLUMNS = "before", "those alone", "revised", "predict before", "predict revised", "moves followed"


def trials(problem: Problem, seed: int, draws: int) -> Iterator[Row]:
    """Errors in %, with the clusters matched to the classes once, before any move."""
    X, classes = problem.points, np.unique(problem.labels, return_inverse=True)[1]
    model = scld.SCLD(problem.n_clusters).fit(X)
    table = confusion_matrix(classes, model.labels_)
    right = linear_sum_assignment(table, maximize=True)[1][classes]
    wrong, rng = np.flatnonzero(right != model.labels_), np.random.default_rng(seed)
    before = model.predict(X)
    for _ in range(draws if len(wrong) >= MOVED else 0):
        rows, alone = rng.choice(wrong, MOVED, replace=False), model.labels_.copy()
        alone[rows] = right[rows]
        revised = model.revise(X, move=dict(zip(rows, right[rows], strict=True)))
        predicted = revised.predict(X)
        labels = model.labels_, alone, revised.labels_, before, predicted
        shares = [*(np.mean(one != right) for one in labels), np.mean((predicted == right)[rows])]
        yield {name: 100 * float(share) for name, share in zip(COLUMNS, shares, strict=True)}


def run(arguments: argparse.Namespace) -> None:
    if not (listed := benchmarks.listed(arguments.data)):
        raise FileNotFoundError("This needs sets.csv in the folder of --data or SCLD_DATA.")
    small = [one.problem for one in listed if len(one.problem.rows) <= MOST_POINTS]
    with resumable(arguments.out, "corrections", arguments) as journal:
        rows, means = [], {}
        for problem in tqdm(small, leave=False):
            if journal.get(key := journal.key(problem.name)) is None:
                with warnings.catch_warnings(action="ignore"):
                    journal.add(key, list(trials(problem, arguments.seed, arguments.draws)))
            rows += [{"problem": problem.name} | row for row in journal.get(key)]
            if journal.get(key):
                means[problem.name] = np.mean([[*row.values()] for row in journal.get(key)], axis=0)
        report.save_rows(arguments.out / "corrections.csv", rows)
    means[f"mean of {len(means)}"] = np.mean(list(means.values()), axis=0)
    report.print_table("In %", ["", *COLUMNS], [[name, *line] for name, line in means.items()])
    worse = sum(row["revised"] > row["before"] for row in rows)
    print(f"\n{worse} of {len(rows)} trials ended worse than they began.")


def main(argv: list[str] | None = None) -> None:
    parser = command.parser(__doc__, data="a folder with sets.csv")
    parser.add_argument("--draws", type=command.positive, default=3, help="default: 3")
    command.launch(run, parser.parse_args(argv))


if __name__ == "__main__":
    main()
