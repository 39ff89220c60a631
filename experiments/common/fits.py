"""Running the estimator over many problems."""

import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from tqdm import tqdm

import scld_jax as scld
from experiments.common.journal import Journal
from experiments.common.problems import Problem
from experiments.common.runner import Row, digest, percent_errors


def fit(model: Any, problem: Problem) -> Row:
    start = time.perf_counter()
    with warnings.catch_warnings(record=True, action="always") as caught:
        labels = model.fit_predict(problem.points)
    return {
        "problem": problem.name,
        "n_clusters": problem.n_clusters,
        "found": int(labels.max()) + 1,
        "error": float(percent_errors(problem.labels, labels)),
        "warned": any(warning.category is scld.ClusterWarning for warning in caught or ()),
        "seconds": round(time.perf_counter() - start, 4),
    }


def fit_all(
    journal: Journal,
    method: str,
    make: Callable[..., Any],
    problems: Sequence[Problem],
    seeds: Sequence[int],
) -> list[Row]:
    """A row for each problem and seed, from `make(n_clusters, random_state=seed)`."""
    rows = []
    for problem in tqdm(problems, method, leave=False):
        data = digest(problem.points, problem.labels)
        for seed in seeds:
            key = journal.key(method, seed, problem.name, data)
            if not journal.get(key):
                journal.add(key, fit(make(problem.n_clusters, random_state=seed), problem))
            rows.append(journal.get(key) | {"method": method, "seed": seed})
    return rows
