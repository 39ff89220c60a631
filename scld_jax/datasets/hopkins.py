"""Hopkins 155 (Tron and Vidal, CVPR 2007): feature points tracked through videos."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax.files.matlab import read_variables

SOURCE = "http://www.vision.jhu.edu/data/hopkins155/"


class Sequence(NamedTuple):
    """One video's tracks. A row of `points` is x₁, y₁, …, x_F, y_F and a constant 1."""

    name: str
    points: Float[np.ndarray, "n features"]
    labels: Int[np.ndarray, "n"]  # from 0

    @property
    def n_clusters(self) -> int:
        return len(np.unique(self.labels))


def tracks(x: Float[np.ndarray, "3 n frames"]) -> Float[np.ndarray, "n features"]:
    """Image coordinates stacked over the frames."""
    return x[:2].transpose(1, 2, 0).reshape(x.shape[1], -1).astype(float)


def load_sequence(path: str | Path) -> Sequence:
    """Read one `NAME_truth.mat`."""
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
    """Read every sequence in the Hopkins155 folder, or in a folder that holds it, by name."""
    patterns = ("*_truth.mat", "*/*_truth.mat", "Hopkins155/*/*_truth.mat")
    for pattern in patterns:
        # macOS leaves `._NAME` companions in archives.
        paths = [path for path in Path(folder).glob(pattern) if not path.name.startswith(".")]
        if paths:
            return sorted(map(load_sequence, paths), key=lambda sequence: sequence.name)
    raise FileNotFoundError(
        f"No NAME/NAME_truth.mat files in {folder}. Hopkins 155 is published at {SOURCE}"
    )
