"""Every figure of the paper, and three that explain the method."""

import argparse
from pathlib import Path

import jax
import numpy as np

import scld_jax as scld
from experiments import rho_sensitivity, synthetic
from experiments.common import command, paper, style


def surrogate(out: Path) -> None:
    sigma = np.linspace(0, 4, 201)
    with style.figure(out / "surrogate") as axes:
        axes.plot(sigma, sigma, "--", color=style.COLOURS[1], label="nuclear norm, σ")
        logdet = jax.vmap(scld.logdet)(sigma[:, None, None])
        axes.plot(sigma, logdet, color=style.COLOURS[0], label="LogDet, log(1 + σ²)")
        axes.plot([0, 0, 4], [0, 1, 1], ":", color="black", label="rank")
        axes.set(xlabel="singular value σ", ylabel="penalty")
        axes.legend()


def convergence(X: jax.Array, rho: float, out: Path) -> None:
    solution = scld.solve(X, rho, history=True, tol=1e-9)
    limit = scld.objective(scld.solve_exact(X, rho).matrix(), X, rho)
    assert solution.history is not None
    curves = {
        "objective above its limit": solution.history.objective - limit,
        "‖Z − W‖": solution.history.primal_residual,
        "relative change in Z": solution.history.change,
    }
    steps = np.arange(int(solution.n_iter))
    with style.figure(out / "convergence") as axes:
        for index, (label, curve) in enumerate(curves.items()):
            values = np.ma.masked_less(np.asarray(curve)[steps], 1e-12)  # below is rounding
            axes.semilogy(steps + 1, values, label=label, markevery=4, **style.series(index))
        axes.set(xlabel="iteration")
        axes.legend()


def affinity(X: jax.Array, rho: float, out: Path) -> None:
    W = scld.angular_affinity(scld.solve(X, rho))
    with style.figure(out / "affinity", (style.COLUMN, 2.8)) as axes:
        image = axes.imshow(W, cmap="cividis", interpolation="nearest")
        axes.set(xlabel="point, by subspace", ylabel="point, by subspace")
        axes.figure.colorbar(image, label="affinity")


def sample_faces(data: Path | None, out: Path) -> None:
    faces = command.yale(data)
    shown = np.unique(faces.labels)[:3]
    size = (style.COLUMN, 0.5 * len(shown))
    with style.figure(out / "sample_faces", size, nrows=len(shown), ncols=8, squeeze=False) as grid:
        for subject, row in zip(shown, grid, strict=True):
            images = faces.images()[faces.labels == subject]
            for axes, index in zip(row, np.linspace(0, len(images) - 1, len(row)), strict=True):
                axes.imshow(images[int(index)], cmap="gray", vmin=0, vmax=1)
                axes.axis("off")


def tracked_points(data: Path | None, out: Path, key: jax.Array) -> None:
    sequences = command.hopkins(data)
    shown = sequences[:: max(1, len(sequences) // 4 + 1)]
    with style.figure(out / "tracked_points", (style.COLUMN, 3.0), nrows=2, ncols=2) as grid:
        for axes in grid.flat:
            axes.set(xticks=[], yticks=[])
        for axes, sequence in zip(grid.flat, shown, strict=False):
            labels = scld.cluster(
                key, sequence.points, sequence.n_clusters, paper.MOTION_RHO
            ).labels
            for motion in range(sequence.n_clusters):
                tracks = sequence.points[np.asarray(labels) == motion, :-1]
                look = style.series(motion)
                axes.plot(
                    tracks[:, ::2].T, tracks[:, 1::2].T, color=look["color"], lw=0.2, alpha=0.5
                )
                axes.scatter(tracks[:, 0], tracks[:, 1], s=2, zorder=3, **look)
            error = scld.clustering_error(sequence.labels, labels)
            axes.set_title(f"{sequence.name}: {error:.1%} error")
            axes.invert_yaxis()


def run(arguments: argparse.Namespace) -> None:
    key, out = jax.random.key(arguments.seed), arguments.out
    if arguments.data and not arguments.data.exists():
        raise FileNotFoundError(f"{arguments.data} does not exist; check --data or SCLD_DATA.")
    X, _ = scld.datasets.make_subspaces(key, corruption=0.2, noise="std")
    surrogate(out)
    convergence(X, 0.03, out)
    affinity(X, 0.03, out)
    synthetic.run(arguments)
    try:
        sample_faces(arguments.data, out)
    except FileNotFoundError as missing:
        print(f"Skipped the sample faces. {missing}")
    try:
        tracked_points(arguments.data, out, key)
    except FileNotFoundError as missing:
        print(f"Skipped the tracked points. {missing}")
        arguments.data = None
    rho_sensitivity.run(arguments)


def main(argv: list[str] | None = None) -> None:
    parser = command.parser(__doc__, data="a folder with Hopkins 155 and Yale B")
    parser.add_argument("--trials", type=command.positive, default=30, help="for Figure 1")
    command.launch(run, parser.parse_args(argv))


if __name__ == "__main__":
    main()
