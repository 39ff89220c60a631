"""Actions in video: the frames, with their times and without."""

import argparse
import contextlib
from pathlib import Path

import numpy as np

from experiments.common import command, placed, problems
from experiments.common.problems import Problem


class EqualCuts:
    """A baseline that these benchmarks reward, since each action occurs once."""

    def __init__(self, n_clusters: int, random_state: int) -> None:
        self.n_clusters = n_clusters

    def fit_predict(self, times: np.ndarray) -> np.ndarray:
        return np.arange(len(times)) * self.n_clusters // len(times)


def videos(folder: Path | None, name: str = "sequences") -> dict[str, list[Problem]]:
    """By data set: weizmann_1.npz is one of "weizmann"."""
    found: dict[str, list[Problem]] = {}
    for video in map(problems.labelled, problems.archives(folder, name)):
        times = np.arange(len(video.labels))[:, None]
        found.setdefault(video.name.partition("_")[0], []).append(video._replace(positions=times))
    return found


def recurring(video: Problem) -> Problem:
    """The second half of the first action is moved to the end."""
    first = np.flatnonzero(video.labels == video.labels[0])
    order = np.argsort(
        np.isin(np.arange(len(video.labels)), first[len(first) // 2 :]), kind="stable"
    )
    return video._replace(
        name=f"{video.name}, recurring", source=video.points[order], labels=video.labels[order]
    )


def run(arguments: argparse.Namespace) -> None:
    groups = videos(arguments.data)
    groups |= {f"{name}, one action recurs": list(map(recurring, v)) for name, v in groups.items()}
    with contextlib.suppress(FileNotFoundError):
        groups |= videos(arguments.data, "recordings")
    placed.compare(arguments, "sequences", groups, ("equal cuts", EqualCuts))


def main(argv: list[str] | None = None) -> None:
    command.launch(run, command.parser(__doc__, data="a folder with sequences/").parse_args(argv))


if __name__ == "__main__":
    main()
