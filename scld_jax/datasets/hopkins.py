"""Hopkins 155 (Tron and Vidal, CVPR 2007): feature points tracked through videos."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax.files.benchmarks import tracks
from scld_jax.files.matlab import read_variables

SOURCE = "http://www.vision.jhu.edu/data/hopkins155/"


class Sequence(NamedTuple):
    """One video's tracks.

    Attributes:
        name: The video's name.
        points: Each row is x₁, y₁, …, x_F, y_F. In Hopkins 155 a constant 1 follows, which the
            paper's method needs; drop it for `tracks=True`.
        labels: Each track's motion, from 0.
    """

    name: str
    points: Float[np.ndarray, "n features"]
    labels: Int[np.ndarray, "n"]

    @property
    def n_clusters(self) -> int:
        return len(np.unique(self.labels))


def load_sequence(path: str | Path) -> Sequence:
    """Read one sequence of Hopkins 155.

    Args:
        path: A `NAME_truth.mat` file.

    Returns:
        Its tracks and their motions.
    """
    variables = read_variables(Path(path))
    x, labels = variables.get("x", np.empty(0)), variables.get("s", np.empty(0))
    if x.ndim != 3 or len(x) != 3 or labels.size != x.shape[1]:
        raise ValueError(
            f"{path} is not a Hopkins sequence: it needs x (3 × points × frames) and s (points)."
        )
    if not np.isfinite(x).all():
        raise ValueError(f"{path} has coordinates that are not finite; download it again.")
    points = np.column_stack([tracks(x), np.ones(labels.size)])
    codes = np.unique(labels.ravel(), return_inverse=True)[1]
    return Sequence(Path(path).stem.removesuffix("_truth"), points, codes)


def load_hopkins(folder: str | Path) -> list[Sequence]:
    """Read every sequence of Hopkins 155.

    Args:
        folder: The Hopkins155 folder, or one that holds it.

    Returns:
        The sequences, sorted by name.
    """
    patterns = ("*_truth.mat", "*/*_truth.mat", "Hopkins155/*/*_truth.mat")
    for pattern in patterns:
        # Skip the `._NAME` files that macOS adds to archives.
        paths = [path for path in Path(folder).glob(pattern) if not path.name.startswith(".")]
        if paths:
            return sorted(map(load_sequence, paths), key=lambda sequence: sequence.name)
    raise FileNotFoundError(
        f"No NAME/NAME_truth.mat files in {folder}. Hopkins 155 is published at {SOURCE}"
    )
