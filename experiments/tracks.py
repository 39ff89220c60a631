"""Point tracks as trackers give them, with `tracks=True`: the count given, or outliers instead."""

import argparse
import contextlib
import importlib.util
import time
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
from scld_jax.datasets.adelaide import load_adelaide

TOLERANCES = (0.5, 1, 2, 3, 5)  # of sequential RANSAC, in pixels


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


def image_pairs(folder: Path) -> list[Problem]:
    return [Problem.whole(*pair) for pair in load_adelaide(folder / "AdelaideRMF")]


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


def measure_with_outliers(model: Any, clip: Problem) -> Row:
    """The model is not told the count. RANSAC is, and runs only if OpenCV is installed."""
    real, start = clip.labels >= 0, time.process_time()
    with warnings.catch_warnings(action="ignore"):
        labels = model.set_params(n_clusters="auto").fit_predict(clip.points)
    seconds, count = time.process_time() - start, len(np.unique(clip.labels[real]))
    row = {
        "problem": clip.name,
        "error": motions.error_with_outliers(clip.labels, labels),
        "n_clusters": count,
        "found": int(labels.max()) + 1,
        "rejected": 100 * float(np.mean(labels[real] < 0)),
        "seconds": round(seconds, 3),
    }
    for tolerance in TOLERANCES if importlib.util.find_spec("cv2") else ():
        found = motions.sequential_ransac(clip.points, count, tolerance)
        row[f"ransac_{tolerance}"] = motions.error_with_outliers(clip.labels, found)
    return row


def summary_with_outliers(rows: list[Row]) -> list[Any]:
    """RANSAC gets the tolerance that suits these clips best."""
    table = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    errors, right = table["error"], np.sum(table["found"] == table["n_clusters"])
    ransac = min((table[name].mean() for name in table if "ransac" in name), default="no OpenCV")
    others = table["rejected"].mean(), table["seconds"].mean(), table["seconds"].max()
    return [len(rows), errors.mean(), np.median(errors), right, *others, ransac]


def run_with_outliers(arguments: argparse.Namespace) -> None:
    groups: dict[str, list[Problem]] = {}
    for name, load in (("AdelaideRMF", image_pairs), ("Hopkins 155", hopkins)):
        with contextlib.suppress(FileNotFoundError):
            groups |= {name: load(arguments.data)} if arguments.data else {}
    if clean := groups.get("Hopkins 155"):
        groups["Hopkins 155 and random walks"] = [
            motions.with_random_walks(clip, seed) for seed, clip in enumerate(clean, arguments.seed)
        ]
    if not groups:
        print("The part with outliers needs AdelaideRMF or Hopkins 155 under --data.")
        return
    with resumable(arguments.out, "tracks_outliers", arguments) as journal:
        rows, lines, make = [], [], partial(scld.SCLD, tracks=True, outliers="auto")
        for group, trials in groups.items():
            found = fit_all(journal, group, make, trials, [arguments.seed], measure_with_outliers)
            rows += found
            lines.append([group, *summary_with_outliers(found)])
        header = ["", "clips", "mean", "median", "right count", "inliers rejected"]
        header += ["CPU seconds", "most", "sequential RANSAC"]
        report.print_table("Error in %, with outliers='auto' and no count", header, lines)
        report.save_rows(arguments.out / "tracks_outliers.csv", rows)


def run_with_count(arguments: argparse.Namespace) -> None:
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


def run(arguments: argparse.Namespace) -> None:
    if "count" in arguments.parts:
        run_with_count(arguments)
    if "outliers" in arguments.parts:
        run_with_outliers(arguments)


def main(argv: list[str] | None = None) -> None:
    parser = command.parser(
        __doc__,
        data="a folder with any of KT3DMoSeg, KT3DMoSeg_rest, MTPV, Hopkins155 and AdelaideRMF",
    )
    parts = ["count", "outliers"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts, help="default: both")
    parser.add_argument("--scenes", type=command.positive, default=60, help="default: 60")
    command.launch(run, parser.parse_args(argv))


if __name__ == "__main__":
    main()
