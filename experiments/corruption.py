"""Error against the share of grossly wrong entries: robust SCLD, plain SCLD, LRR and SSC."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial

import jax
import numpy as np

import scld_jax as scld
from experiments.common import command, methods, report, style
from experiments.common.fits import fit_all
from experiments.common.journal import Journal, resumable
from experiments.common.problems import Problem
from experiments.common.runner import Method, Row, Runner, Task

LEVELS = (0, 2, 5, 10, 15, 20, 30, 40)
GROSS = 3  # wrong entries are uniform up to this many times the largest true one
ROBUST = "robust SCLD"


def spoiled(seed: int, trials: int, percent: int) -> list[Problem]:
    """The paper's clean synthetic problem, with that share of its entries replaced."""
    made = []
    for trial, key in enumerate(jax.random.split(jax.random.key(seed), trials)):
        X, labels = jax.device_get(scld.datasets.make_subspaces(key))
        rng = np.random.default_rng([seed, trial])
        wrong = GROSS * np.abs(X).max() * rng.uniform(-1, 1, X.shape)
        X = np.where(rng.random(X.shape) < percent / 100, wrong, X)
        made.append(Problem.whole(f"{percent}%, trial {trial}", X, labels))
    return made


def over(task: Task, method: Callable[..., methods.Outcome], grid: np.ndarray) -> methods.Outcome:
    return jax.lax.map(partial(method, task), grid)


TUNED = [
    methods.scld_sweep(np.geomspace(1e-4, 10, 11))._replace(name="SCLD"),
    Method("LRR", partial(over, method=methods.lrr, grid=np.geomspace(0.003, 1, 6))),
    Method("SSC", partial(over, method=methods.ssc_robust, grid=np.geomspace(2, 64, 6))),
]


def measure(arguments: argparse.Namespace, journal: Journal) -> Iterator[Row]:
    seed, trials = arguments.seed, arguments.trials
    problems = [problem for level in LEVELS for problem in spoiled(seed, trials, level)]
    robust = partial(scld.SCLD, corruption="entries")
    results = {ROBUST: fit_all(journal, ROBUST, robust, problems, [seed])}
    results |= {method.name: Runner(method, problems, seed).run(journal) for method in TUNED}
    for name, rows in results.items():
        errors = np.reshape([row["error"] for row in rows], (len(LEVELS), trials, -1))
        for level, error in zip(LEVELS, errors.mean(axis=1).min(axis=1), strict=True):
            yield {"method": name, "corruption": level, "error": error}


def run(arguments: argparse.Namespace) -> None:
    with resumable(arguments.out, "corruption", arguments) as journal:
        rows = list(measure(arguments, journal))
        names = list(dict.fromkeys(row["method"] for row in rows))
        errors = np.reshape([row["error"] for row in rows], (len(names), -1))
        report.print_table(
            f"Mean error in %, {arguments.trials} trials; all but {ROBUST} are tuned on the labels",
            ["wrong entries %", *names],
            [[level, *column] for level, column in zip(LEVELS, errors.T, strict=True)],
        )
        report.save_rows(arguments.out / "corruption.csv", rows)
        with style.figure(arguments.out / "corruption") as axes:
            for index, (name, curve) in enumerate(zip(names, errors, strict=True)):
                label = name if name == ROBUST else f"{name}, tuned"
                axes.plot(LEVELS, curve, label=label, **style.series(index))
            axes.set(xlabel="grossly wrong entries (%)", ylabel="clustering error (%)")
            axes.figure.legend(loc="outside upper center", ncols=2)


def main(argv: list[str] | None = None) -> None:
    parser = command.parser(__doc__)
    parser.add_argument("--trials", type=command.positive, default=10)
    command.launch(run, parser.parse_args(argv))


if __name__ == "__main__":
    main()
