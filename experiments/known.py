"""A few known labels in each class: ours beside label spreading and logistic regression."""

import argparse
import contextlib
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.semi_supervised import LabelSpreading
from tqdm import tqdm

import scld_jax as scld
from experiments.common import benchmarks, command, report, rivals, style
from experiments.common.journal import resumable
from experiments.common.problems import Problem
from experiments.common.runner import Row, percent_errors
from scld_jax.estimator import fit, members
from scld_jax.support.backend import first_copies
from scld_jax.support.rows import take

PER_CLASS = (1, 3, 10)
OURS, SPREADING, REGRESSION, NONE = "SCLD", "LabelSpreading", "logistic regression", "no labels"
WRONG, SUGGESTED, RANDOM = "SCLD, a tenth wrong", "SCLD, suggested", "SCLD, at random"


def drawn(truth: np.ndarray, per_class: int, rng: np.random.Generator) -> np.ndarray:
    """At most half of a class is known."""
    known = np.full(len(truth), -1)
    for label in np.unique(truth):
        rows = rng.permutation(np.flatnonzero(truth == label))
        known[rows[: min(per_class, max(len(rows) // 2, 1))]] = label
    return known


def spoilt(known: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    rows, k, wrong = rng.permutation(np.flatnonzero(known >= 0)), known.max() + 1, known.copy()
    rows = rows[: round(len(rows) / 10)]
    wrong[rows] = (known[rows] + rng.integers(1, k, len(rows))) % k
    return wrong


@contextlib.contextmanager
def one_search() -> Iterator[None]:
    """On the exact path these stages do not see the labels, so all fits of one X share them."""

    def once(stage: Callable[..., Any]) -> Callable[..., Any]:
        kept: list[Any] = []

        def run(*arguments: Any, **options: Any) -> Any:
            if not kept:
                kept.append(stage(*arguments, **options))
            return kept[0]

        return run

    stages = [(fit, "factor_views"), (fit, "weigh_views")]
    stages += [(members, "search"), (members, "about_partition")]
    with contextlib.ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        for module, name in stages:
            stack.enter_context(mock.patch.object(module, name, once(getattr(module, name))))
        yield


def fitted(X: Any, k: int, known: np.ndarray) -> scld.SCLD:
    """Some sets have identical points in two classes. Only the first of those is passed on."""
    rows, consistent = np.flatnonzero(known >= 0), known.copy()
    consistent[rows[known[rows[first_copies(take(X, rows))]] != known[rows]]] = -1
    return scld.SCLD(k).fit(X, known=consistent)


def trials(problem: Problem, seed: int, draws: int) -> Iterator[Row]:
    """Errors on the unknown points. Only the fit with no labels has its clusters matched."""
    X, k, truth = problem.points, problem.n_clusters, np.unique_inverse(problem.labels)[1]
    components, plain = rivals.components(X, seed), scld.SCLD(k).fit(X).labels_
    scaled = components / components[:, 0].std()

    def row(method: str, per_class: int, known: np.ndarray, labels: np.ndarray) -> Row:
        error = 100 * np.mean((labels != truth)[known < 0])
        return {"method": method, "per_class": per_class, "error": float(error)}

    for rng in np.random.default_rng(seed).spawn(draws):
        given = {count: drawn(truth, count, rng) for count in PER_CLASS}
        models = {count: fitted(X, k, known) for count, known in given.items()}
        for count, known in given.items():
            told, spreading = known >= 0, LabelSpreading("knn", n_neighbors=10, alpha=0.9)
            regression = LogisticRegression(C=10, max_iter=200).fit(scaled[told], known[told])
            yield row(OURS, count, known, models[count].labels_)
            yield row(SPREADING, count, known, spreading.fit(components, known).transduction_)
            yield row(REGRESSION, count, known, regression.predict(scaled))
            error = float(percent_errors(truth[~told], plain[~told]))
            yield {"method": NONE, "per_class": count, "error": error}

        wrong = spoilt(given[10], rng)
        model = fitted(X, k, wrong)
        reported = (wrong != given[10])[model.contradicted_]
        counts = {"wrong": np.sum(wrong != given[10]), "caught": reported.sum()}
        counts |= {
            "right": np.sum((wrong == given[10]) & (wrong >= 0)),
            "blamed": np.sum(~reported),
        }
        yield row(WRONG, 10, wrong, model.labels_) | {name: int(n) for name, n in counts.items()}

        unknown = np.flatnonzero(given[1] < 0)
        more = min(2 * k, len(unknown) // 2)
        asked = {SUGGESTED: models[1].suggest(more), RANDOM: rng.choice(unknown, more, False)}
        for method, rows in asked.items():
            known = given[1].copy()
            known[rows] = truth[rows]
            yield row(method, 3, known, fitted(X, k, known).labels_)


def mean(rows: list[Row], method: str, per_class: int, field: str | None = None) -> Any:
    errors = [
        row["error"]
        for row in rows
        if (row["method"], row["per_class"]) == (method, per_class)
        and field in (None, row["field"])
    ]
    return float(np.mean(errors)) if errors else ""


def show(rows: list[Row], out: Path) -> None:
    methods = list(dict.fromkeys(row["method"] for row in rows))
    lines = [[method, *(mean(rows, method, count) for count in PER_CLASS)] for method in methods]
    report.print_table("Mean error in %, by labels a class", ["", *map(str, PER_CLASS)], lines)
    fields = list(dict.fromkeys(row["field"] for row in rows))
    lines = [[field, *(mean(rows, m, 3, field) for m in (NONE, OURS))] for field in fields]
    report.print_table("With three labels a class", ["", NONE, OURS], lines)
    total = {c: sum(row.get(c, 0) for row in rows) for c in ("wrong", "caught", "right", "blamed")}
    print("\nReported: {caught} of {wrong} wrong labels, {blamed} of {right} right".format(**total))

    with style.figure(out / "known") as axes:
        for index, method in enumerate((OURS, SPREADING, REGRESSION)):
            errors = [mean(rows, method, count) for count in PER_CLASS]
            axes.plot(PER_CLASS, errors, label=method, **style.series(index))
        axes.axhline(mean(rows, NONE, 1), color="0.5", ls=":", label="SCLD, no labels (matched)")
        axes.set(xscale="log", xlabel="known labels a class", ylabel="error (%)", ylim=(0, None))
        axes.set_xticks(PER_CLASS, PER_CLASS)
        axes.minorticks_off()
        axes.legend(loc="lower left")


def run(arguments: argparse.Namespace) -> None:
    if not (listed := benchmarks.listed(arguments.data)):
        raise FileNotFoundError("This needs sets.csv in the folder of --data or SCLD_DATA.")
    with resumable(arguments.out, "known", arguments) as journal:
        rows = []
        for problem, _, field, _ in tqdm(listed, leave=False):
            if not journal.get(key := journal.key(problem.name)):
                with one_search():
                    journal.add(key, list(trials(problem, arguments.seed, arguments.draws)))
            rows += [{"problem": problem.name, "field": field} | row for row in journal.get(key)]
        report.save_rows(arguments.out / "known.csv", rows)
        show(rows, arguments.out)


def main(argv: list[str] | None = None) -> None:
    parser = command.parser(__doc__, data="a folder with sets.csv")
    parser.add_argument("--draws", type=command.positive, default=5, help="default: 5")
    command.launch(run, parser.parse_args(argv))


if __name__ == "__main__":
    main()
