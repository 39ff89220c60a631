"""Running one method over many problems of different shapes."""

import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from tqdm import tqdm

import scld_jax as scld
from experiments.common.compiling import quick_jit
from experiments.common.problems import Problem
from scld_jax.comparison.journal import Journal, digest
from scld_jax.comparison.padding import Shape, Task, most_clusters, pad, plan_shapes
from scld_jax.support.loop import failed


class Method(NamedTuple):
    """`apply` returns "labels" (..., n) and "status" (...), and any other numbers to keep."""

    name: str
    apply: Callable[[Task], dict[str, jax.Array]]
    work: float = 1  # rough cost relative to SCLD, which decides how much padding is worthwhile


Row = dict[str, Any]


class Runner:
    """Compiles a method for a few padded shapes, then scores it problem by problem."""

    def __init__(self, method: Method, problems: Sequence[Problem], seed: int) -> None:
        self.method, self.problems, self.seed = method, problems, seed
        self._key = jax.random.key(seed)
        shapes = [problem.shape for problem in problems]
        self._shapes = plan_shapes(shapes, method.work)
        self._programs: dict[Shape, Any] = {}

    def compile(self) -> float:
        """Compile every shape, side by side, and return the seconds that took."""
        start = time.perf_counter()
        slots = most_clusters(
            [self._shapes[problem.shape] for problem in self.problems],
            [problem.n_clusters for problem in self.problems],
        )
        program = quick_jit(lambda *task: self.method.apply(Task(*task)), static_argnums=4)
        with ThreadPoolExecutor(2) as pool:
            jobs = {
                shape: pool.submit(
                    program.lower(self._key, *pad(np.zeros((1, 1)), shape), 1, bound).compile
                )
                for shape, bound in slots.items()
            }
        self._programs = {shape: job.result() for shape, job in jobs.items()}
        return time.perf_counter() - start

    def score(self, problem: Problem) -> Row:
        """One problem's error in percent, shaped like the method's labels less their last axis."""
        start = time.perf_counter()
        shape = self._shapes[problem.shape]
        X, mask = pad(problem.points, shape)
        result = jax.device_get(self._programs[shape](self._key, X, mask, problem.n_clusters))
        seconds = time.perf_counter() - start
        labels, status = result.pop("labels")[..., mask], result.pop("status")
        if np.any(failed(status)):
            cause = scld.Status(np.max(status[failed(status)])).name
            raise ValueError(f"{self.method.name} failed on {problem.name}: {cause}.")
        return {
            "problem": problem.name,
            "method": self.method.name,
            "n_clusters": problem.n_clusters,
            "n_points": len(problem.rows),
            "error": percent_errors(problem.labels, labels).tolist(),
            "converged": bool(np.all(status == scld.Status.CONVERGED)),
            "seconds": round(seconds, 5),
        } | {name: value.tolist() for name, value in result.items()}

    def run(self, journal: Journal) -> list[Row]:
        """Score every problem that the journal does not hold yet."""
        sources = {id(problem.source): problem.source for problem in self.problems}
        digests = {identity: digest(source) for identity, source in sources.items()}
        keys = [
            journal.key(
                self.method.name,
                self.seed,
                p.name,
                digests[id(p.source)],
                digest(p.rows, p.labels),
            )
            for p in self.problems
        ]
        left = [pair for pair in zip(keys, self.problems, strict=True) if not journal.get(pair[0])]
        done = len(keys) - len(left)
        if done:
            print(f"{self.method.name}: {done} of {len(keys)} already done", file=sys.stderr)
        if left:
            print(f"{self.method.name}: compiled in {self.compile():.1f} s", file=sys.stderr)
        for key, problem in tqdm(left, self.method.name, total=len(keys), initial=done):
            journal.add(key, self.score(problem))
        return [journal.get(key) for key in keys]


def percent_errors(true: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """The clustering error along the last axis of `predicted`."""
    return 100 * np.apply_along_axis(
        lambda row: float(scld.clustering_error(true, row)), -1, predicted
    )
