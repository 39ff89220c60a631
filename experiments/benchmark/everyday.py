"""The default fit at the sizes that most users have, and on their kinds of input."""

import argparse
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import scipy.sparse

import scld_jax as scld
from experiments.benchmark.timing import Measurement, in_child, median_seconds, seconds
from experiments.common import benchmarks, command, motions, problems, rivals
from experiments.common.fits import fit
from experiments.common.problems import Problem
from scld_jax.files.atomic import scratch_folder
from scld_jax.solver.spectrum import spectrum_of


def _fitting(problem: Problem, **settings: object) -> partial:
    return partial(fit, scld.SCLD(problem.n_clusters, random_state=0, **settings), problem)  # type: ignore[arg-type]


def everyday(arguments: argparse.Namespace) -> Iterator[Measurement]:
    paths = {path.stem: path for path in problems.archives(arguments.data, "suite")}
    every = [*paths.values(), *problems.archives(arguments.data, "wider")]
    umap = ",UMAP" if "UMAP" in rivals.installed() else ""
    times = in_child("fit_files", f"SCLD,scikit-learn{umap}", *every)
    yield Measurement("the real sets, in a new process", times["SCLD"], "s")
    for rival, target in (("scikit-learn", "≤ 1.6"), ("UMAP", "< 1")):
        if rival in times:
            yield Measurement(f"the real sets / {rival}", times["SCLD"] / times[rival], "×", target)
    ours, theirs = (in_child("fit_files", name, paths["tdt2"]) for name in ("SCLD", "scikit-learn"))
    yield Measurement("TDT2, in a new process", ours["SCLD"], "s")
    yield Measurement("TDT2 / scikit-learn", ours["SCLD"] / theirs["scikit-learn"], "×", "≤ 1.5")
    yield Measurement("TDT2, peak memory", ours["peak"], "GB", "< 1.5")

    faces = command.yale(arguments.data)
    jobs = (
        _fitting(Problem.whole("", faces.points, faces.labels)),
        partial(spectrum_of, faces.points),
    )
    fitting, factoring = median_seconds(*jobs, repeats=5)
    yield Measurement("Yale B, warm", fitting, "s")
    yield Measurement("Yale B / its factorisation", fitting / factoring, "×", "≤ 4")
    yield Measurement(
        "yale_a, first fit", in_child("fit_files", "SCLD", paths["yale_a"])["SCLD"], "s", "< 1.2"
    )

    with scratch_folder() as folder:
        for flags in ([], ["--rho", "1e-6"]):
            line = [
                "command",
                "cluster",
                paths["yale_a"],
                "-k",
                15,
                "-o",
                f"{folder}/o.csv",
                *flags,
            ]
            again = [in_child(*line, cache=str(folder))["compiled"] for _ in range(2)][1]
            yield Measurement(
                " ".join(["a repeated scld cluster", *flags]), again, "programs compiled", "0"
            )

    def isolet(_: int = 0) -> float:
        return in_child("fit_files", "SCLD", *[paths["isolet"]] * 5)["SCLD"]

    with ThreadPoolExecutor(2) as pool:
        together = max(pool.map(isolet, range(2)))
    yield Measurement("isolet, two processes at once / one", together / isolet(), "×", "≤ 2")


def digits(arguments: argparse.Namespace) -> Iterator[Measurement]:
    listed = {one.problem.name: one for one in benchmarks.listed(arguments.data)}["mnist_test"]
    jobs = (_fitting(listed.problem, image_shape=shape) for shape in (listed.image_shape, None))
    images, pixels = median_seconds(*jobs, repeats=3)
    yield Measurement("MNIST test, with image_shape", images, "s")
    yield Measurement("MNIST test, with image_shape / on pixels", images / pixels, "×", "≤ 3")


def sparse(arguments: argparse.Namespace) -> Iterator[Measurement]:
    rng, labels = np.random.default_rng(arguments.seed), np.arange(300) % 3
    words = rng.choice(2**20, (3, 40), replace=False)
    columns = np.array([rng.choice(words[label], 12, replace=False) for label in labels])
    parts = rng.random(columns.size), columns.ravel(), 12 * np.arange(301)
    problem = Problem.whole("", scipy.sparse.csr_array(parts, (300, 2**20)), labels)
    yield Measurement("3,600 non-zeros in 2²⁰ columns", seconds(_fitting(problem)), "s")
    wide = problems.noisy_subspaces(arguments.seed, [100] * 3, 3, 100_000, 0.001)
    fitting, gram = median_seconds(_fitting(wide), lambda: wide.points @ wide.points.T, repeats=3)
    yield Measurement("300 × 100,000, dense", fitting, "s")
    yield Measurement("300 × 100,000, its Gram matrix", gram, "s")


def cube(arguments: argparse.Namespace) -> Iterator[Measurement]:
    """Fields of 100 × 100 pixels, of ten materials, under noise that single pixels drown in."""
    rng, P = np.random.default_rng(arguments.seed), np.argwhere(np.ones((1000, 1000)))
    labels = (P[:, 0] // 100 + 3 * (P[:, 1] // 100)) % 10
    spectra = rng.random((10, 3, 100))
    with scratch_folder() as folder:
        X = np.lib.format.open_memmap(f"{folder}/cube.npy", "w+", np.float32, (len(P), 100))
        for rows in np.split(np.arange(len(P)), 100):
            mixed = np.einsum("nr,nrd->nd", rng.random((len(rows), 3)), spectra[labels[rows]])
            X[rows] = mixed + 0.5 * rng.standard_normal(mixed.shape)
        problem = Problem.whole("", np.load(f"{folder}/cube.npy", mmap_mode="r"), labels)
        plain, placed = (_fitting(problem._replace(positions=places))() for places in (None, P))
    for title, row in (("without positions", plain), ("with positions", placed)):
        yield Measurement(f"1,000 × 1,000 × 100 cube, {title}", row["seconds"], "s")
        yield Measurement(f"1,000 × 1,000 × 100 cube, {title}", row["error"], "% error")
    yield Measurement(
        "cube, with / without positions", placed["seconds"] / plain["seconds"], "×", "≤ 3"
    )


def tracks(arguments: argparse.Namespace) -> Iterator[Measurement]:
    clip = motions.scene(arguments.seed, frames=100, background=520)
    zeros = clip._replace(source=np.nan_to_num(clip.source))
    ours, plain = median_seconds(
        _fitting(clip, tracks=True), _fitting(zeros, affine=True), repeats=3
    )
    yield Measurement(f"{len(clip.rows)} tracks of 100 frames", ours, "s")
    yield Measurement("tracks=True / affine=True on zero-filled gaps", ours / plain, "×", "≤ 10")


def reading(arguments: argparse.Namespace) -> Iterator[Measurement]:
    from pandas import read_csv

    with scratch_folder() as folder:
        paths = {n: folder / f"{n}.csv" for n in (20_000, 200_000)}
        for n, path in paths.items():
            np.savetxt(path, np.random.default_rng(arguments.seed).normal(size=(n, 20)), "%g", ",")
        jobs = [partial(scld.read, path) for path in paths.values()]
        small, large, theirs = median_seconds(*jobs, partial(read_csv, path), repeats=5)
    yield Measurement("reading a CSV of 200,000 × 20", large, "s")
    yield Measurement("reading 200,000 rows / 20,000", large / small, "×", "about 10")
    yield Measurement("reading / pandas", large / theirs, "×", "≤ 2")
