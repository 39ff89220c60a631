"""What the estimator's conveniences cost: choosing ρ, sampling landmarks, and compiling."""

import argparse
import gzip
import warnings
from collections.abc import Iterator
from functools import partial

import jax
import numpy as np
from sklearn.cluster import SpectralClustering

import scld_jax as scld
from experiments.benchmark.timing import Measurement, cold_fit, median_seconds, seconds
from experiments.common import benchmarks, problems
from experiments.common.benchmarks import HOPKINS, data_sets
from experiments.common.fits import fit
from experiments.known import drawn, fitted
from scld_jax import SCLD

_SAMPLED = ("tdt2", "mnist_test", "optdigits")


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
    listed = benchmarks.listed(arguments.data)
    cases += [one.problem for one in listed if one.problem.name in _SAMPLED]
    for problem in cases:
        for path in ("auto", "landmarks", *(() if problem.name in _SAMPLED else ("exact",))):
            row = fit(SCLD(problem.n_clusters, path=path, random_state=arguments.seed), problem)
            yield Measurement(f"{problem.name}, path={path}", row["error"], "% error")


def usps(arguments: argparse.Namespace) -> Iterator[Measurement]:
    digits = problems.usps(arguments.data)
    ours = cold_fit(digits.points, digits.labels, "SCLD", {"random_state": arguments.seed})
    yield Measurement("USPS, default settings", ours["error"], "% error")
    yield Measurement("USPS, first fit", ours["first"], "s", "< 15")
    yield Measurement("USPS, second fit", ours["second"], "s")
    rival = SpectralClustering(digits.n_clusters, affinity="nearest_neighbors", random_state=0)
    theirs = fit(rival, digits)
    yield Measurement("USPS, scikit-learn's k-NN spectral", theirs["error"], "% error")
    yield Measurement("USPS, scikit-learn's k-NN spectral", theirs["seconds"], "s")


def known(arguments: argparse.Namespace) -> Iterator[Measurement]:
    """Ten labels a class, on every fourth of the real sets."""
    rng, times = np.random.default_rng(arguments.seed), []
    for problem, *_ in benchmarks.listed(arguments.data)[1::4]:
        X, k = problem.points, problem.n_clusters
        given = drawn(np.unique_inverse(problem.labels)[1], 10, rng)
        with warnings.catch_warnings(action="ignore"):
            jobs = partial(fitted, X, k, given), partial(SCLD(k).fit, X)
            times.append(median_seconds(*jobs, repeats=1))
    told, plain = np.transpose(times)
    yield Measurement("with known labels / without", told.sum() / plain.sum(), "×", "≤ 1.3")


def fashion(arguments: argparse.Namespace) -> Iterator[Measurement]:
    """`--fashion` holds the four files as they are published."""

    def both(name: str, header: int) -> np.ndarray:
        files = (arguments.fashion / f"{part}-{name}-ubyte.gz" for part in ("train", "t10k"))
        parts = [gzip.decompress(file.read_bytes())[header:] for file in files]
        return np.frombuffer(b"".join(parts), np.uint8)

    X, y = both("images-idx3", 16).reshape(-1, 784), both("labels-idx1", 8)
    for title, settings in (("pixels", {}), ("images", {"image_shape": (28, 28)})):
        options = settings | {"random_state": arguments.seed}
        few, many = (cold_fit(X[:n], y[:n], "SCLD", options, fits=1) for n in (7_000, 70_000))
        for count, run in (("7,000", few), ("70,000", many)):
            yield Measurement(f"Fashion {title}, {count}", run["first"], "s")
            yield Measurement(f"Fashion {title}, {count}", run["error"], "% error")
        ratio = many["first"] / few["first"]
        yield Measurement(f"Fashion {title}, 70,000 / 7,000", ratio, "×", "≤ 12")
        yield Measurement(f"Fashion {title}, peak memory", many["peak"], "GB", "< 2")


def select(arguments: argparse.Namespace) -> Iterator[Measurement]:
    key, X = jax.random.key(0), problems.noisy_subspaces(0, [100] * 10, 5, 256, 0.03).points
    first = seconds(partial(scld.select, key, X, 10))
    fitting = median_seconds(partial(SCLD(10).fit, X), repeats=3)[0]
    yield Measurement("select, 1,000 × 256, first call", first, "s")
    yield Measurement("select, first call / SCLD.fit", first / fitting, "×", "≤ 4")
    call = partial(jax.jit(partial(scld.select, n_clusters=10)), key, X)
    first, later = seconds(call), median_seconds(call, repeats=3)[0]
    yield Measurement("select under jit: compilation", first - later, "s")
    yield Measurement("select under jit, a later call", later, "s")

    trials = problems.corrupted_subspaces(arguments.seed)
    batched = jax.jit(jax.vmap(lambda X: scld.select(key, X, 5).labels))
    job = partial(batched, np.stack([one.points for one in trials]))
    compiling = seconds(job)
    ours, fits = median_seconds(job, partial(_fit_each, trials, [{}] * len(trials)), repeats=2)
    yield Measurement("select over 30 trials: compilation", compiling - ours, "s")
    yield Measurement("select over 30 trials / 30 fits", ours / fits, "×", "< 1")
