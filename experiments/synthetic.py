"""Figure 1: clustering error against the share of corrupted points."""

import argparse
import contextlib
import itertools
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

import scld_jax as scld
from experiments.common import command, report, style
from experiments.common.compiling import quick_jit
from experiments.common.runner import Row, percent_errors

NOISES: dict[Any, str] = {"variance": "variance 0.2‖x‖", "std": "standard deviation 0.2‖x‖"}
LEVELS = range(0, 101, 10)
# As ρ falls, the gains become proportional to the eigenvalues, and the graph stops changing.
RHOS = (1e-5, 1e-4, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1)
N_SUBSPACES = 5


def generate(keys: jax.Array, corruption: float, noise: Any) -> tuple[jax.Array, jax.Array]:
    one = partial(scld.datasets.make_subspaces, corruption=corruption, noise=noise)
    return jax.vmap(one)(keys)


def cluster_trials(keys: jax.Array, points: jax.Array, rhos: jax.Array) -> jax.Array:
    """Labels of shape (trials, rhos, n)."""

    def one(trial: tuple[jax.Array, jax.Array]) -> jax.Array:
        return scld.sweep(*trial, N_SUBSPACES, rhos).labels

    return scld.sharded_map(one, (keys, points), chunk_size=6)


def select_trials(keys: jax.Array, points: jax.Array) -> jax.Array:
    """Labels of shape (trials, n), with no ρ to tune."""
    return jax.vmap(lambda key, X: scld.select(key, X, N_SUBSPACES).labels)(keys, points)


def measure(seed: int, trials: int, rhos: Sequence[float], untuned: bool) -> Iterator[Row]:
    data_keys, cluster_keys = jax.random.split(jax.random.key(seed), (2, trials))
    make, solve = quick_jit(generate, static_argnames="noise"), quick_jit(cluster_trials)
    for noise, level in tqdm(list(itertools.product(NOISES, LEVELS)), "corruption levels"):
        points, true = jax.device_get(make(data_keys, level / 100, noise))
        errors = percent_errors(true[0], np.asarray(solve(cluster_keys, points, np.array(rhos))))
        best = errors.mean(axis=0).argmin()
        low, high = np.percentile(errors[:, best], [10, 90])
        row = {
            "noise": noise,
            "corruption": level,
            "rho": rhos[best],
            "error": errors[:, best].mean(),
            "error_p10": low,
            "error_p90": high,
            "trials": trials,
        }
        if untuned:
            labels = np.asarray(quick_jit(select_trials)(cluster_keys, points))
            row["error_untuned"] = percent_errors(true[0], labels).mean()
        yield row


def draw(rows: list[Row], out: Path) -> None:
    with style.figure(out / "synthetic") as axes:
        for index, (noise, label) in enumerate(NOISES.items()):
            mean, low, high = (
                [row[column] for row in rows if row["noise"] == noise]
                for column in ("error", "error_p10", "error_p90")
            )
            axes.plot(LEVELS, mean, label=label, **style.series(index))
            axes.fill_between(LEVELS, low, high, color=style.COLOURS[index], alpha=0.2, lw=0)
            if "error_untuned" in rows[0]:
                untuned = [row["error_untuned"] for row in rows if row["noise"] == noise]
                axes.plot(LEVELS, untuned, "--", color=style.COLOURS[index], label="… untuned")
        axes.set(xlabel="corrupted points (%)", ylabel="clustering error (%)")
        axes.legend(title="mean, and 10th to 90th percentile", alignment="left")


def run(arguments: argparse.Namespace) -> None:
    rhos, untuned = getattr(arguments, "rhos", RHOS), getattr(arguments, "untuned", False)
    rows = list(measure(arguments.seed, arguments.trials, rhos, untuned))
    extra = ["error_untuned"] * ("error_untuned" in rows[0])
    report.print_table(
        f"Mean of {arguments.trials} trials; rho is tuned per level, using the labels",
        ["noise", "corrupted %", "rho", "error %", *["untuned %"] * len(extra)],
        [
            [row["noise"], row["corruption"], f"{row['rho']:g}", row["error"], *map(row.get, extra)]
            for row in rows
        ],
    )
    report.save_rows(arguments.out / "synthetic.csv", rows)
    draw(rows, arguments.out)


def _rho(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 < float(text) < np.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"needs finite numbers above 0, not {text!r}")


def main(argv: list[str] | None = None) -> None:
    parser = command.parser(__doc__)
    parser.add_argument("--trials", type=command.positive, default=30)
    parser.add_argument(
        "--rhos",
        type=_rho,
        nargs="+",
        default=RHOS,
        help=f"the values of rho to try; default: {' '.join(f'{rho:g}' for rho in RHOS)}",
    )
    parser.add_argument("--untuned", action="store_true", help="add the label-free method's curves")
    command.launch(run, parser.parse_args(argv))


if __name__ == "__main__":
    main()
