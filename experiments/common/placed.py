"""Comparing fits with positions, without, with shuffled ones, and with positions alone."""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np

import scld_jax as scld
from experiments.common import report
from experiments.common.fits import fit_all
from experiments.common.journal import resumable
from experiments.common.problems import Problem


def compare(
    arguments: argparse.Namespace,
    name: str,
    groups: dict[str, list[Problem]],
    baseline: tuple[str, Callable[..., Any]],
) -> None:
    """`baseline` is a name and a method, which gets the positions as its points."""

    def shuffled(problem: Problem) -> Problem:
        positions: Any = problem.positions
        return problem._replace(
            positions=np.random.default_rng(arguments.seed).permutation(positions)
        )

    methods: dict[str, tuple[Any, Any]] = {
        "with positions": (scld.SCLD, lambda problem: problem),
        "without": (scld.SCLD, lambda problem: problem._replace(positions=None)),
        "shuffled positions": (scld.SCLD, shuffled),
        baseline[0]: (baseline[1], lambda p: p._replace(source=p.positions, positions=None)),
    }
    with resumable(arguments.out, name, arguments) as journal:
        rows, lines = [], []
        for group, trials in groups.items():
            line: list[Any] = [group]
            for method, (make, prepare) in methods.items():
                found = fit_all(journal, method, make, list(map(prepare, trials)), [arguments.seed])
                rows += found
                line.append(np.mean([row["error"] for row in found]))
            lines.append(line)
        report.print_table("Mean error in %, untuned", ["", *methods], lines)
        errors = {(row["method"], row["problem"]): row["error"] for row in rows}
        losses = {
            name: errors["with positions", name] - errors["without", name] for _, name in errors
        }
        worst = max(losses, key=losses.__getitem__)
        print(f"\nThe most that positions lose: {losses[worst]:+.1f} points, on {worst}")
        report.save_rows(arguments.out / f"{name}.csv", rows)
