"""Hopkins 155 with a fifth of the observations removed: completing beside filling with zeros."""

import argparse
from functools import partial

import numpy as np

import scld_jax as scld
from experiments.common import command, problems, report
from experiments.common.fits import fit_all
from experiments.common.journal import resumable
from experiments.common.problems import Problem

SHARE = 0.2
PATTERNS = ("at random", "tracks start late or end early")


def hidden(rng: np.random.Generator, n: int, frames: int, pattern: str) -> np.ndarray:
    """Which (point, frame) pairs are lost. A shortened track loses 0 to 40% of its frames."""
    if pattern == PATTERNS[0]:
        return rng.random((n, frames)) < SHARE
    lost = np.arange(frames) < np.round(rng.uniform(0, 2 * SHARE, (n, 1)) * frames)
    return np.where(rng.random((n, 1)) < 0.5, lost, lost[:, ::-1])


def with_holes(sequence: Problem, pattern: str, fill: float, seed: int) -> Problem:
    tracks = problems.without_constant(sequence).source
    rng = np.random.default_rng([seed, *sequence.name.encode()])
    lost = hidden(rng, len(tracks), tracks.shape[1] // 2, pattern)
    return sequence._replace(source=np.where(np.repeat(lost, 2, axis=1), fill, tracks))


def run(arguments: argparse.Namespace) -> None:
    sequences, seed = problems.hopkins155(arguments.data), arguments.seed
    methods = {
        "completed": (np.nan, partial(scld.SCLD, affine=True, missing="complete")),
        "tracks=True": (np.nan, partial(scld.SCLD, tracks=True)),
        "zero-filled": (0.0, partial(scld.SCLD, affine=True)),
    }
    with resumable(arguments.out, "missing", arguments) as journal:
        rows, lines = [], []
        for pattern in PATTERNS:
            line: list[object] = [pattern]
            for name, (fill, make) in methods.items():
                holed = [with_holes(sequence, pattern, fill, seed) for sequence in sequences]
                results = fit_all(journal, name, make, holed, [seed])
                rows += [{"pattern": pattern} | row for row in results]
                line.append(np.mean([row["error"] for row in results]))
            lines.append(line)
        report.print_table(f"Mean error in %, {len(sequences)} sequences", ["", *methods], lines)
        report.save_rows(arguments.out / "missing.csv", rows)


def main(argv: list[str] | None = None) -> None:
    command.launch(run, command.parser(__doc__, data="the Hopkins155 folder").parse_args(argv))


if __name__ == "__main__":
    main()
