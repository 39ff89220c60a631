"""What the estimator's conveniences cost: choosing ρ, and sampling landmarks."""

import argparse
from collections.abc import Iterator
from functools import partial

import numpy as np
from sklearn.cluster import SpectralClustering

from experiments.benchmark.timing import Measurement, cold_fit, median_seconds
from experiments.common import problems
from experiments.common.benchmarks import HOPKINS, data_sets
from experiments.common.fits import fit
from scld_jax import SCLD


def _fit_each(trials: list[problems.Problem], settings: list[dict]) -> None:
    for problem, chosen in zip(trials, settings, strict=True):
        fit(SCLD(problem.n_clusters, random_state=0, **chosen), problem)


def auto(arguments: argparse.Namespace) -> Iterator[Measurement]:
    """The fixed fit is Algorithm 2, at the ρ that `graph="paper"` chooses."""
    for name, trials in data_sets(arguments.data).items():
        automatic: list[dict] = [{"affine": name == HOPKINS}] * len(trials)
        fixed = []
        for problem, chosen in zip(trials, automatic, strict=True):
            model = SCLD(problem.n_clusters, graph="paper", random_state=0, **chosen)
            fit(model, problem)
            fixed.append(chosen | {"rho": model.rho_})
        jobs = [partial(_fit_each, trials, settings) for settings in (automatic, fixed)]
        median_seconds(*jobs, repeats=1)  # compiles
        searching, plain = median_seconds(*jobs, repeats=3)
        yield Measurement(f"{name}: automatic fit, compiled", searching / len(trials), "s")
        yield Measurement(f"{name}: automatic / fixed ρ", searching / plain, "×", "≤ 8")


def paths(arguments: argparse.Namespace) -> Iterator[Measurement]:
    shapes = [([1000] * 5, 5, 40, 0.21), ([500] * 10, 5, 100, 0.2), ([1250] * 4, 4, 12, 0.18)]
    cases = [
        problems.noisy_subspaces(arguments.seed, *shape)._replace(
            name=f"5,000 × {shape[2]}, {len(shape[0])} subspaces"
        )
        for shape in shapes
    ]
    for name, trials in data_sets(arguments.data).items():
        if name.startswith(("Yale B, all", "USPS")):
            cases.append(trials[0]._replace(name=name))
    for index, problem in enumerate(cases):
        # Yale B is hardly larger than the default sample, so it gets a smaller one.
        count = min(2048, len(problem.rows) // 2)
        exact, sampled = (
            fit(
                SCLD(problem.n_clusters, path=path, n_landmarks=count, random_state=arguments.seed),
                problem,
            )
            for path in ("exact", "landmarks")
        )
        target = "within 1 point" if index < len(shapes) else ""
        yield Measurement(f"{problem.name}: exact path", exact["error"], "% error")
        yield Measurement(f"{problem.name}: {count} landmarks", sampled["error"], "% error", target)


def usps(arguments: argparse.Namespace) -> Iterator[Measurement]:
    digits = problems.usps(arguments.data)
    ours = cold_fit(digits.points, digits.labels, "SCLD", {"random_state": arguments.seed})
    yield Measurement("USPS, default settings", ours["error"], "% error", "< 30")
    yield Measurement("USPS, first fit", ours["first"], "s", "< 15")
    yield Measurement("USPS, compiled", ours["second"], "s")
    k = len(np.unique(digits.labels))
    theirs = fit(SpectralClustering(k, affinity="nearest_neighbors", random_state=0), digits)
    yield Measurement("USPS, scikit-learn's k-NN spectral", theirs["error"], "% error")
    yield Measurement("USPS, scikit-learn's k-NN spectral", theirs["seconds"], "s")
