"""AdelaideRMF (Wong, Chin, Yu and Suter, ICCV 2011): matches between two photographs."""

from pathlib import Path

import numpy as np

from scld_jax.datasets.hopkins import Sequence
from scld_jax.files.matlab import read_variables


def load_adelaide(path: str | Path) -> list[Sequence]:
    """Read the image pairs of AdelaideRMF, ready for `SCLD(tracks=True, outliers="auto")`.

    Args:
        path: One `NAME.mat` file, the AdelaideRMF folder, or a folder that holds it.

    Returns:
        The pairs, sorted by name. Each point is a match x1, y1, x2, y2 in pixels. A wrong match has
        the label −1, and `n_clusters` counts the wrong matches as one more class.
    """
    path = Path(path)
    folder = path / "AdelaideRMF" if (path / "AdelaideRMF").is_dir() else path
    if not (found := [path] if path.is_file() else [*folder.glob("[!.]*.mat")]):
        raise FileNotFoundError(
            f"No NAME.mat files in {path}. AdelaideRMF comes with trungtpham/RCMSA on GitHub."
        )
    return [_load_pair(file) for file in sorted(found)]


def _load_pair(path: Path) -> Sequence:
    variables = read_variables(path)
    data, labels = variables.get("data"), variables.get("label")
    if data is None or labels is None or data.shape != (6, labels.size):
        raise ValueError(
            f"{path} is not an AdelaideRMF pair: it needs data (6 × matches) and as many labels."
        )
    return Sequence(path.stem, data[[0, 1, 3, 4]].T.astype(float), np.ravel(labels).astype(int) - 1)
