"""SSC-OMP and EnSC: their errors, their speed beside scikit-learn and SPAMS, and their memory."""

import argparse
import importlib.util
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from threadpoolctl import threadpool_limits

import scld_jax as scld
from experiments.benchmark import coding_rivals
from experiments.benchmark.timing import Measurement, in_child
from experiments.common import command, problems
from experiments.common.problems import Problem
from scld_jax import baselines
from scld_jax.support.arrays import unit_rows

GAMMA, TAU = 50.0, 0.9
# The errors in % of the authors' Python package at these settings, for one seed.
AUTHORS = {
    "ORL": {"SSC-OMP": 33.5, "EnSC": 23.5},
    "Yale B, first ten": {"SSC-OMP": 5.8, "EnSC": 36.3},
    "COIL20": {"SSC-OMP": 58.1, "EnSC": 24.1},
    "5,000 points": {"SSC-OMP": 4.6, "EnSC": 0.5},
}
_SEEDS, _RACE_SECONDS = 10, 3.0  # a race is repeated until the rival has run for this long


def coding(arguments: argparse.Namespace) -> Iterator[Measurement]:
    if importlib.util.find_spec("spams") is None:
        raise ValueError("The part coding needs SPAMS: pip install 'scld-jax[benchmark]'.")
    for name, errors in AUTHORS.items():
        problem = _problem(name, arguments.data, arguments.seed)
        for method, error in errors.items():
            found = _error(problem, method, range(arguments.seed, arguments.seed + _SEEDS))
            yield Measurement(f"{method}, {name}, error", found, "%", f"≤ {error + 3:.1f}")
    for name in ("COIL20", "5,000 points"):
        for method, rival, target in ("SSC-OMP", "scikit-learn", "≥ 2"), ("EnSC", "SPAMS", "≥ 1"):
            run = in_child("coding", "race", method, name, arguments.data, arguments.seed)
            label, ratio = f"{method}, {name}", run["theirs"] / run["ours"]
            yield Measurement(f"{label}, compilation", run["first"] - run["ours"], "CPU s")
            yield Measurement(f"{label}, warm", run["ours"], "CPU s")
            yield Measurement(f"{label}, {rival}", run["theirs"], "CPU s")
            yield Measurement(f"{label}, {rival} / ours", ratio, "×", target)
            yield Measurement(f"{label}, objectives differ by", run["excess"], "ppm", "≤ 1000")
    for method in "SSC-OMP", "EnSC":
        run = in_child("coding", "at_scale", method, arguments.seed)
        yield Measurement(f"{method}, 20,000 points to labels, cold", run["seconds"], "CPU s")
        yield Measurement(f"{method}, 20,000 points, error", run["error"], "%")
        yield Measurement(f"{method}, 20,000 points, peak memory", run["peak"], "GB", "≤ 2")


def race(method: str, name: str, data: str, seed: str) -> dict[str, float]:
    """The CPU seconds of our method and of its quickest rival, which take turns."""
    problem = _problem(name, Path(data), int(seed))
    X, code = problem.points, _coder(problem, method)
    rivals: list[Callable[[], tuple[np.ndarray, float]]] = [
        partial(coding_rivals.spams_on_gram, X, GAMMA, TAU),
        partial(coding_rivals.spams_on_working_sets, X, GAMMA, TAU),
    ]
    if method == "SSC-OMP":
        rivals = [partial(coding_rivals.omp_by_scikit_learn, X, _n_atoms(problem))]
    with threadpool_limits(1):
        first, rival = _cpu_seconds(code), rivals[0]
        if len(rivals) > 1:
            rival = min(rivals, key=lambda rival: rival()[1])
        ours, theirs = list[float](), list[float]()
        while sum(theirs) < _RACE_SECONDS:
            ours.append(_cpu_seconds(code))
            C, seconds = rival()
            theirs.append(seconds)
    excess = _objective(X, code().toarray(), method) / _objective(X, C, method) - 1
    medians = {"ours": statistics.median(ours), "theirs": statistics.median(theirs)}
    return medians | {"first": first, "excess": 1e6 * abs(excess)}


def at_scale(method: str, seed: str) -> dict[str, float]:
    problem, start = _subspaces(20_000, int(seed)), time.process_time()
    error = _error(problem, method, range(1))
    return {"error": error, "seconds": time.process_time() - start}


def _problem(name: str, data: Path, seed: int) -> Problem:
    problem = {
        "ORL": lambda: problems.orl(data),
        "Yale B, first ten": lambda: problems.first_ten(command.yale(data)),
        "COIL20": lambda: problems.labelled(data / "wider" / "coil20.npz"),
        "5,000 points": lambda: _subspaces(5000, seed),
    }[name]()
    return Problem.whole(
        name, unit_rows(np.ascontiguousarray(problem.points, float)), problem.labels
    )


def _subspaces(n: int, seed: int) -> Problem:
    """The authors' synthetic problem: five 6-dimensional subspaces of R⁹."""
    return problems.noisy_subspaces(seed, [n // 5] * 5, 6, 9, 0.0)


def _n_atoms(problem: Problem) -> int:
    """The authors' settings: the subspaces' dimension for the synthetic points, and else five."""
    return 5 if problem.name in ("ORL", "Yale B, first ten", "COIL20") else 6


def _coder(problem: Problem, method: str) -> Callable[[], baselines.SparseColumns]:
    if method == "SSC-OMP":
        return lambda: baselines.ssc_omp(problem.points, _n_atoms(problem)).coefficients
    return lambda: baselines.ensc(problem.points, GAMMA, TAU).coefficients


def _error(problem: Problem, method: str, seeds: range) -> float:
    """The mean over the seeds of k-means, in %."""
    graph = baselines.unit_affinity(_coder(problem, method)())
    cuts = [scld.ncut(jax.random.key(seed), graph, problem.n_clusters) for seed in seeds]
    return 100 * statistics.mean(float(scld.clustering_error(problem.labels, cut)) for cut in cuts)


def _objective(X: np.ndarray, C: Any, method: str) -> float:
    """Summed over the points. SSC-OMP's is the residual, plus 0.001 a point in case that is 0."""
    C = np.asarray(C)
    squares = ((X - C.T @ X) ** 2).sum(axis=1)
    if method == "SSC-OMP":
        return float((squares + 1e-3).sum())
    products = np.abs(X @ X.T)
    np.fill_diagonal(products, 0)
    fit = GAMMA * TAU / products.max(axis=1) @ squares
    return float(TAU * np.abs(C).sum() + (1 - TAU) / 2 * (C**2).sum() + fit / 2)


def _cpu_seconds(job: Callable[[], Any]) -> float:
    start = time.process_time()
    jax.block_until_ready(job())
    return time.process_time() - start
