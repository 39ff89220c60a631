"""Clustering among outliers, beside scikit-learn's LocalOutlierFactor.

Outliers count as one more class. The rival drops the same share of the points by their local
outlier factor, or those that its own "auto" drops, and `SCLD` then clusters the rest.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.sparse
from PIL import Image
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import LocalOutlierFactor
from tqdm import tqdm

import scld_jax as scld
from experiments.common import benchmarks, command, problems, report
from experiments.common.journal import resumable
from experiments.common.motions import error_with_outliers
from experiments.common.problems import Problem
from experiments.common.runner import Row
from scld_jax.support.arrays import dense

PHOTOS, FACE_SHAPE = 270, (48, 42)
MOST_POINTS = 600  # of each real set; a quarter as many outliers are added
# The sets that were looked at while the method's numbers were chosen.
TUNED_ON = (
    "amazon_googlenet bbcsport coil20 isolet jaffe japanese_vowels libras lymphoma optdigits "
    "pbmc700 pendigits salinas_a segment semeion texture umist"
)
METHODS = "no outliers option", "share given", "auto", "LOF, share given", "LOF, auto"


def with_junk(problem: Problem, junk: np.ndarray) -> Problem:
    points = np.vstack([dense(problem.points), junk])
    points = scipy.sparse.csr_array(points) if scipy.sparse.issparse(problem.points) else points
    classes = np.unique(problem.labels, return_inverse=True)[1]
    return Problem.whole(problem.name, points, np.append(classes, np.full(len(junk), -1)))


def grey_photos(folder: Path, rng: np.random.Generator) -> np.ndarray:
    """Some of the photographs, in the faces' size, range and column-by-column order."""
    if len(paths := sorted(folder.glob("photos/*/*/*"))) < PHOTOS:
        raise FileNotFoundError(f"This needs {PHOTOS} pictures in {folder}/photos/SET/CLASS/.")
    chosen = (Image.open(paths[i]) for i in rng.choice(len(paths), PHOTOS, replace=False))
    images = [np.asarray(image.convert("L").resize(FACE_SHAPE[::-1])) for image in chosen]
    return np.array([image.T.ravel() for image in images]) / 255


def cases(folder: Path | None, seed: int, draws: int) -> Iterator[tuple[str, Problem]]:
    """Each problem, with the row of the table that it belongs to."""
    rng = np.random.default_rng(seed)
    for draw in range(draws):
        clean = problems.noisy_subspaces(seed + draw, [80] * 5, 4, 30, 0.04)
        junk = rng.normal(size=(200, 30)) * rng.lognormal(-2, 2, (200, 1))
        yield "subspaces and noise of any length", with_junk(clean, junk)
    if folder is None:
        print("No --data or SCLD_DATA, so this runs on synthetic problems only.")
        return
    faces = problems.first_ten(command.yale(folder))
    yield "ten people's faces", with_junk(faces, faces.points[:0])
    for _ in range(draws):
        yield f"the faces and {PHOTOS} photographs", with_junk(faces, grey_photos(folder, rng))
    for listed in benchmarks.listed(folder):
        if (
            listed.problem.name not in TUNED_ON.split()
            and listed.problem.n_clusters <= MOST_POINTS // 10
        ):
            clean = problems.thinned(listed.problem, MOST_POINTS, seed)
            shuffled = rng.permuted(dense(clean.points), axis=0)
            yield "other real sets", with_junk(clean, shuffled[:0])
            junk = shuffled[: len(shuffled) // 4]
            yield "those and their shuffled columns", with_junk(clean, junk)


def after_lof(problem: Problem, k: int, share: float | str) -> tuple[np.ndarray, np.ndarray]:
    """The labels, and each point's local outlier factor."""
    rival = LocalOutlierFactor(metric="cosine", contamination=share)
    is_kept, labels = rival.fit_predict(problem.points) > 0, np.full(len(problem.rows), -1)
    labels[is_kept] = scld.SCLD(k).fit_predict(problem.points[is_kept])
    return labels, -rival.negative_outlier_factor_


def trial(problem: Problem) -> Iterator[Row]:
    k, is_junk = int(problem.labels.max()) + 1, problem.labels < 0
    for method in METHODS:
        share = float(is_junk.mean()) if "given" in method else "auto"
        if not share:
            continue
        scores: np.ndarray | None
        if "LOF" in method:
            labels, scores = after_lof(problem, k, share)
        else:
            model = scld.SCLD(k, outliers=None if method == METHODS[0] else share)
            labels, scores = model.fit_predict(problem.points), model.outlier_scores_
        row: Row = {"problem": problem.name, "method": method}
        row["error"] = error_with_outliers(problem.labels, labels)
        row["good_rejected"] = 100 * float(np.mean(labels[~is_junk] < 0))
        if is_junk.any() and scores is not None:
            row["auc"] = float(roc_auc_score(is_junk, scores))
        yield row


def show(rows: list[Row]) -> None:
    titles = {"error": "Error in %", "good_rejected": "Good points rejected, in %", "auc": "AUC"}
    for name, title in titles.items():
        lines = []
        for case in dict.fromkeys(row["case"] for row in rows):
            own = [row for row in rows if row["case"] == case and name in row]
            columns = [[row[name] for row in own if row["method"] == one] for one in METHODS]
            means = [float(np.mean(column)) if column else "" for column in columns]
            lines += [[f"{case} ({max(map(len, columns))})", *means]] * bool(own)
        report.print_table(title, ["", *METHODS], lines)


def run(arguments: argparse.Namespace) -> None:
    every, rows = cases(arguments.data, arguments.seed, arguments.draws), []
    with resumable(arguments.out, "outliers", arguments) as journal:
        for number, (case, problem) in enumerate(tqdm(every, leave=False)):
            if not journal.get(key := journal.key(number)):
                with warnings.catch_warnings(action="ignore"):
                    journal.add(key, list(trial(problem)))
            rows += [{"case": case} | row for row in journal.get(key)]
        report.save_rows(arguments.out / "outliers.csv", rows)
        show(rows)


def main(argv: list[str] | None = None) -> None:
    parser = command.parser(__doc__, data="a folder with Yale B, photos/ and sets.csv")
    parser.add_argument("--draws", type=command.positive, default=5, help="default: 5")
    command.launch(run, parser.parse_args(argv))


if __name__ == "__main__":
    main()
