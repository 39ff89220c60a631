"""Point tracks as trackers give them, with `tracks=True`."""

import argparse
import contextlib
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import scld_jax as scld
from experiments.common import command, motions, problems, report
from experiments.common.fits import fit_all
from experiments.common.journal import resumable
from experiments.common.problems import Problem
from experiments.common.runner import Row, percent_errors


def clips(folder: Path) -> list[Problem]:
    """KT3DMoSeg's. A track that is never seen does not count."""
    found = []
    for name, points, labels in scld.datasets.load_kt3dmoseg(folder):
        seen = ~np.isnan(points).all(axis=1)
        found.append(Problem.whole(name, points[seen], labels[seen]))
    return found


def held_out_clips(folder: Path) -> list[Problem]:
    """The half of KT3DMoSeg that no constant was chosen on."""
    return clips(folder / "KT3DMoSeg_rest")


def perspective_clips(folder: Path) -> list[Problem]:
    """MTPV's, whose label 0 marks an outlier."""
    found = map(problems.labelled, problems.archives(folder, "MTPV"))
    return [clip._replace(labels=clip.labels.astype(int) - 1) for clip in found]


def hopkins(folder: Path) -> list[Problem]:
    return list(map(problems.without_constant, problems.hopkins155(folder)))


def measure(model: Any, clip: Problem) -> Row:
    """Outliers, labelled −1, are fitted but neither counted as a motion nor scored."""
    real = clip.labels >= 0
    model.set_params(n_clusters=len(np.unique(clip.labels[real])))
    with warnings.catch_warnings(record=True, action="always") as caught:
        error = percent_errors(clip.labels[real], model.fit_predict(clip.points)[real])
    unsure = any("other groupings" in str(warning.message) for warning in caught or ())
    return {"problem": clip.name, "error": float(error), "graph": model.graph_, "unsure": unsure}


def summary(rows: list[Row]) -> list[Any]:
    errors, unsure = (np.array([row[name] for row in rows]) for name in ("error", "unsure"))
    warned = [f"{unsure[some].sum()} of {some.sum()}" for some in (errors > 10, errors <= 10)]
    return [len(rows), errors.mean(), np.median(errors), errors.max(), *warned]


def run(arguments: argparse.Namespace) -> None:
    seeds = range(arguments.seed + 1000, arguments.seed + 1000 + arguments.scenes)
    groups = {"made-up scenes": [motions.scene(seed, gaps=seed % 3 > 0) for seed in seeds]}
    loaders = {
        "KT3DMoSeg": clips,
        "KT3DMoSeg_rest": held_out_clips,
        "MTPV": perspective_clips,
        "Hopkins 155": hopkins,
    }
    for name, load in loaders.items() if arguments.data else ():
        with contextlib.suppress(FileNotFoundError):
            groups[name] = load(arguments.data)
    with resumable(arguments.out, "tracks", arguments) as journal:
        rows, lines, make = [], [], partial(scld.SCLD, tracks=True)
        for group, trials in groups.items():
            found = fit_all(journal, group, make, trials, [arguments.seed], measure)
            rows += found
            lines.append([group, *summary(found)])
            if group == "KT3DMoSeg_rest" and "KT3DMoSeg" in groups:
                both = [row for row in rows if row["method"].startswith("KT3DMoSeg")]
                lines.append(["KT3DMoSeg, both halves", *summary(both)])
        header = ["", "clips", "mean", "median", "worst", "warned: over 10%", "the others"]
        report.print_table("Error in %, untuned", header, lines)
        report.save_rows(arguments.out / "tracks.csv", rows)


def main(argv: list[str] | None = None) -> None:
    parser = command.parser(
        __doc__, data="a folder with any of KT3DMoSeg, KT3DMoSeg_rest, MTPV and Hopkins155"
    )
    parser.add_argument("--scenes", type=command.positive, default=60, help="default: 60")
    command.launch(run, parser.parse_args(argv))


if __name__ == "__main__":
    main()
