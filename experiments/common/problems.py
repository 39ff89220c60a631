"""The problems that the experiments run on."""

import contextlib
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from experiments.common import command, paper
from scld_jax import datasets, read
from scld_jax.comparison.padding import Shape
from scld_jax.support.arrays import unit_rows

SUBJECT_GROUPS = (range(0, 10), range(10, 20), range(20, 30), range(30, 38))
SUBJECTS_PER_TRIAL = (2, 3, 5, 8, 10)


class Problem(NamedTuple):
    """Some rows of a data set. Thousands of problems can share one array."""

    name: str
    source: np.ndarray
    rows: np.ndarray
    labels: np.ndarray
    positions: np.ndarray | None = None

    @classmethod
    def whole(cls, name: str, points: np.ndarray, labels: np.ndarray) -> "Problem":
        return cls(name, points, np.arange(points.shape[0]), labels)

    @property
    def points(self) -> np.ndarray:
        return self.source if len(self.rows) == self.source.shape[0] else self.source[self.rows]

    @property
    def shape(self) -> Shape:
        return len(self.rows), self.source.shape[1]

    @property
    def n_clusters(self) -> int:
        return len(np.unique(self.labels))


def sample(problems: Sequence[Problem], limit: int | None, seed: int) -> list[Problem]:
    """At most `limit` problems for each number of clusters, in their original order."""
    sizes = np.array([problem.n_clusters for problem in problems])
    order = np.random.default_rng(seed).permutation(len(problems))
    kept = [index for size in set(sizes) for index in order[sizes[order] == size][:limit]]
    return [problems[index] for index in sorted(kept)]


def motions(folder: Path | None) -> list[Problem]:
    """Every sequence in the folder."""
    return [Problem.whole(*sequence) for sequence in command.hopkins(folder)]


def hopkins155(folder: Path | None) -> list[Problem]:
    """The sequences with two or three motions."""
    return [problem for problem in motions(folder) if problem.n_clusters <= 3]


def without_constant(problem: Problem) -> Problem:
    """A sequence's coordinates alone, for methods that handle affine subspaces themselves."""
    return problem._replace(source=problem.source[:, :-1])


def subjects(faces: datasets.Faces, chosen: Sequence[int]) -> Problem:
    rows = np.flatnonzero(np.isin(faces.labels, chosen))
    name = "subjects " + "+".join(str(subject + 1) for subject in chosen)
    return Problem(name, faces.points, rows, faces.labels[rows])


def first_ten(faces: datasets.Faces) -> Problem:
    return subjects(faces, np.unique(faces.labels)[:10].tolist())


def face_trials(faces: datasets.Faces) -> list[Problem]:
    """Elhamifar and Vidal's protocol: every choice of subjects within each of four groups."""
    present = set(faces.labels.tolist())
    return [
        subjects(faces, chosen)
        for size in SUBJECTS_PER_TRIAL
        for group in SUBJECT_GROUPS
        for chosen in itertools.combinations(sorted(present.intersection(group)), size)
    ]


def orl(folder: Path) -> Problem:
    return Problem.whole("ORL", *datasets.load_orl(folder))


def usps(folder: Path) -> Problem:
    return Problem.whole("USPS", *datasets.load_usps(folder))


def archives(folder: Path | None, name: str) -> list[Path]:
    """The .npz files in the data folder's subfolder of this name."""
    found = sorted((folder / name).glob("*.npz")) if folder else []
    if not found:
        raise FileNotFoundError(f"This needs {name}/*.npz in the folder of --data or SCLD_DATA.")
    return found


def labelled(path: Path) -> Problem:
    """A file with the points, dense or sparse, and `y`."""
    points = read(path, labels="y", points="rows")
    return Problem.whole(path.stem, points.values, points.truth)


def thinned(problem: Problem, most: int, seed: int) -> Problem:
    """A sample of the points, if there are more than `most`."""
    rows = np.sort(np.random.default_rng(seed).permutation(len(problem.rows))[:most])
    return Problem.whole(problem.name, problem.points[rows], problem.labels[rows])


def noisy_subspaces(
    seed: int, sizes: Sequence[int], dimension: int, n_features: int, noise: float
) -> Problem:
    """Unit points from random subspaces, shuffled, with Gaussian noise on each coordinate."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    points = rng.standard_normal((len(labels), n_features))
    points *= noise
    for cluster, size in enumerate(sizes):
        basis = np.linalg.qr(rng.standard_normal((n_features, dimension)))[0]
        members = rng.standard_normal((size, dimension))
        points[labels == cluster] += unit_rows(members) @ basis.T
    return Problem.whole(f"seed {seed}", points, labels)


def corrupted_subspaces(seed: int, trials: int = 30) -> list[Problem]:
    """The paper's synthetic problem, with 60% of the points corrupted (the `std` reading)."""
    keys = jax.random.split(jax.random.key(seed), trials)
    make = jax.jit(lambda key: datasets.make_subspaces(key, corruption=0.6, noise="std"))
    return [Problem.whole(f"trial {i}", *jax.device_get(make(key))) for i, key in enumerate(keys)]


class Suite(NamedTuple):
    """Problems that share one ρ."""

    name: str
    problems: list[Problem]
    rho: float


def suites(folder: Path | None, seed: int) -> list[Suite]:
    """Each of the paper's benchmarks in the folder; synthetic problems if there is no folder."""
    if folder is None:
        print("No --data or SCLD_DATA, so this runs on synthetic problems.")
        return [Suite("synthetic", corrupted_subspaces(seed), 0.003)]
    found = []
    with contextlib.suppress(FileNotFoundError):
        found.append(Suite("Hopkins 155", hopkins155(folder), paper.MOTION_RHO))
    with contextlib.suppress(FileNotFoundError):
        found.append(
            Suite("Yale B, first ten", [first_ten(command.yale(folder))], paper.FACE_RHO[1])
        )
    if not found:
        raise FileNotFoundError(
            f"{folder} holds neither Hopkins 155 (published at {datasets.hopkins.SOURCE}) "
            f"nor Extended Yale B ({datasets.yale.SOURCE})."
        )
    return found
