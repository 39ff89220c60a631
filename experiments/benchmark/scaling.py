"""Time and memory against the number of points, beside k-means."""

import argparse
from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

from experiments.benchmark.timing import Measurement, cold_fit
from experiments.common import problems, style

SIZES = (1_000, 3_000, 10_000, 30_000, 100_000, 300_000, 1_000_000)
FIXED, AUTO, KMEANS = "fixed ρ", "automatic ρ", "KMeans"


def _methods(n: int, seed: int) -> dict[str, tuple[str, dict[str, Any]]]:
    return {
        FIXED: ("SCLD", {"rho": 100 / n, "random_state": seed}),  # eigenvalues grow with n
        AUTO: ("SCLD", {"random_state": seed}),
        KMEANS: ("KMeans", {"n_init": 1, "random_state": seed}),
    }


def scaling(arguments: argparse.Namespace) -> Iterator[Measurement]:
    runs: dict[str, dict[int, dict[str, float]]] = {FIXED: {}, AUTO: {}, KMEANS: {}}
    for n in tqdm(SIZES, "sizes", leave=False):
        problem = problems.noisy_subspaces(arguments.seed, [n // 10] * 10, 5, 100, 0.03)
        for name, method in _methods(n, arguments.seed).items():
            runs[name][n] = cold_fit(problem.points, problem.labels, *method)
    _draw(runs, arguments)

    n, theirs = SIZES[-1], runs[KMEANS][SIZES[-1]]["second"]
    allowed = 2 * problem.points.nbytes / 1e9 + 1
    yield Measurement(f"{n:,} points, KMeans", theirs, "s")
    for name, bound in ((FIXED, "≤ 1"), (AUTO, "≤ 0.3")):
        ours, tenth, title = runs[name][n], runs[name][n // 10], f"{n:,} points, {name}"
        yield Measurement(title, ours["error"], "% error", "< 1")
        yield Measurement(f"{title}, first fit", ours["first"], "s")
        yield Measurement(f"{title}, compiled", ours["second"], "s")
        yield Measurement(f"{title}, compiled / KMeans", ours["second"] / theirs, "×", bound)
        yield Measurement(
            f"{title} / {n // 10:,} points", ours["second"] / tenth["second"], "×", "≤ 12"
        )
        yield Measurement(f"{title}, peak memory", ours["peak"], "GB", f"≤ {allowed:.1f}")


def _draw(runs: dict[str, dict[int, dict[str, float]]], arguments: argparse.Namespace) -> None:
    with style.figure(arguments.out / "scaling", (2 * style.COLUMN, 2.4), ncols=2) as panels:
        quantities = {"second": "seconds, once compiled", "peak": "peak memory (GB)"}
        for axes, (quantity, label) in zip(panels, quantities.items(), strict=True):
            for index, (name, by_size) in enumerate(runs.items()):
                values = [run[quantity] for run in by_size.values()]
                axes.loglog(list(by_size), values, label=name, **style.series(index))
            axes.set(xlabel="points (100 features each)", ylabel=label)
        panels[1].yaxis.set_major_formatter("{x:g}")
        panels[1].yaxis.set_minor_formatter(lambda x, _: f"{x:g}" * (f"{x:e}"[0] in "235"))
        panels[0].legend()
