"""Running the estimator over many problems."""

import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from sklearn.metrics import adjusted_rand_score
from tqdm import tqdm

import scld_jax as scld
from experiments.common.problems import Problem
from experiments.common.runner import Row, percent_errors
from scld_jax.comparison.journal import Journal, digest

KEPT = (75, 50, 25)  # % of the points, the most confident first


def fit(model: Any, problem: Problem, views: list[Any] | None = None) -> Row:
    """`views` stand in for the problem's points."""
    start = time.perf_counter()
    placed = {} if problem.positions is None else {"positions": problem.positions}
    with warnings.catch_warnings(record=True, action="always") as caught:
        labels = model.fit_predict(views or problem.points, **placed)
    seconds = time.perf_counter() - start
    row = {
        "problem": problem.name,
        "n_clusters": problem.n_clusters,
        "found": int(labels.max()) + 1,
        "error": float(percent_errors(problem.labels, labels)),
        "warned": any(warning.category is scld.ClusterWarning for warning in caught or ()),
        "seconds": round(seconds, 4),
        "ari": adjusted_rand_score(problem.labels, labels),
    }
    if isinstance(model, scld.SCLD):
        row |= {"graph": model.graph_, "reach": model.reach_}
        ranked = np.argsort(-model.confidence_, kind="stable")
        for percent in KEPT:
            kept = ranked[: len(ranked) * percent // 100 or 1]
            row[f"error_top_{percent}"] = float(percent_errors(problem.labels[kept], labels[kept]))
    return row


def fit_twice(model: Any, problem: Problem) -> Row:
    """`fit`, and the percentage of labels that move when 2% of the rows are dropped."""
    row, n = fit(model, problem), len(problem.rows)
    kept = np.sort(np.random.default_rng(model.random_state).permutation(n)[: round(0.98 * n)])
    fewer = Problem.whole(problem.name, problem.points[kept], model.labels_[kept])
    return row | {"moved": fit(model, fewer)["error"]}


def fit_all(
    journal: Journal,
    method: str,
    make: Callable[..., Any],
    problems: Sequence[Problem],
    seeds: Sequence[int],
    measure: Callable[[Any, Problem], Row] = fit,
) -> list[Row]:
    """A row for each problem and seed, from `make(n_clusters, random_state=seed)`."""
    rows = []
    for problem in tqdm(problems, method, leave=False):
        data = digest(problem.points, problem.labels)
        for seed in seeds:
            key = journal.key(method, seed, problem.name, data)
            if not journal.get(key):
                journal.add(key, measure(make(problem.n_clusters, random_state=seed), problem))
            rows.append(journal.get(key) | {"method": method, "seed": seed})
    return rows
