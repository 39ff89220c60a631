"""Does the start matter? Identity, LRR and random starts, by objective and by error."""

import argparse
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import scld_jax as scld
from experiments.common import command, methods, problems, report
from experiments.common.journal import resumable
from experiments.common.runner import Method, Runner, Task

STARTS = ("identity", "LRR", "Gaussian / √n", "uniform [0, 1]")
LRR_LAMBDA = {"Hopkins 155": 4.0}  # elsewhere, the paper's value for faces


def from_each_start(task: Task, rho: float, lam: float) -> methods.Outcome:
    shape = (len(task.X),) * 2
    starts = [
        jnp.eye(len(task.X)),
        scld.baselines.lrr(task.X, lam, mask=task.mask).matrix(),
        jax.random.normal(task.key, shape) / jnp.sqrt(task.mask.sum()),
        jax.random.uniform(task.key, shape),
    ]
    limit = scld.objective(scld.solve_exact(task.X, rho, mask=task.mask).matrix(), task.X, rho)

    def run_from(z0: jax.Array) -> methods.Outcome:
        solution = scld.solve(task.X, rho, z0=z0, mask=task.mask)
        excess = scld.objective(solution.matrix(), task.X, rho) / limit - 1
        outcome = methods.cut(task, scld.angular_affinity(solution), solution.status)
        return outcome | {"excess": excess, "iterations": solution.n_iter}

    return jax.lax.map(run_from, jnp.stack(starts))


def run(arguments: argparse.Namespace) -> None:
    name, trials, rho = problems.suites(arguments.data, arguments.seed)[0]
    chosen = problems.sample(trials, arguments.max_trials, arguments.seed)
    apply = partial(from_each_start, rho=rho, lam=LRR_LAMBDA.get(name, 0.18))
    with resumable(arguments.out, "initialization", arguments) as journal:
        rows = Runner(Method("SCLD", apply, work=100), chosen, arguments.seed).run(journal)
        columns = ("error", "excess", "iterations")
        error, excess, count = (np.array([row[column] for row in rows]).T for column in columns)
        report.print_table(
            f"{name}, {len(chosen)} of {len(trials)} problems; the paper reports equal results",
            ["start", "mean error %", "median excess objective", "over 1% excess", "iterations"],
            [
                [start, e.mean(), f"{np.median(x):.1e}", np.sum(x > 0.01), f"{c.mean():.0f}"]
                for start, e, x, c in zip(STARTS, error, excess, count, strict=True)
            ],
        )
        report.save_rows(
            arguments.out / "initialization.csv",
            [
                {"problem": row["problem"], "start": start} | {c: row[c][i] for c in columns}
                for row in rows
                for i, start in enumerate(STARTS)
            ],
        )


def main(argv: list[str] | None = None) -> None:
    parser = command.parser(__doc__, data="the Hopkins155 folder")
    parser.add_argument(
        "--max-trials", type=command.positive, default=6, help="per number of clusters; default: 6"
    )
    command.launch(run, parser.parse_args(argv))


if __name__ == "__main__":
    main()
