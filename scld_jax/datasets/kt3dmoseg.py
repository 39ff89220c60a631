"""KT3DMoSeg (Xu, Cheong and Li, CVPR 2018): driving clips, whose tracks have gaps."""

from pathlib import Path

import numpy as np

from scld_jax.datasets.hopkins import Sequence
from scld_jax.files.benchmarks import driving_clip
from scld_jax.files.matlab import read_variables


def load_kt3dmoseg(path: str | Path) -> list[Sequence]:
    """Read the clips of KT3DMoSeg, ready for `SCLD(tracks=True)`.

    Args:
        path: One `NAME_Tracks.mat` file, the KT3DMoSeg folder, or a folder that holds it.

    Returns:
        The clips, sorted by name. Their points are in pixels, with NaN where a point is unseen.
    """
    path = Path(path)
    found = [path] if path.is_file() else [*path.glob("[!.]*_Tracks.mat")]
    if not (found := found or [*path.glob("KT3DMoSeg/[!.]*_Tracks.mat")]):
        raise FileNotFoundError(
            f"No NAME_Tracks.mat files in {path}. KT3DMoSeg comes with its authors' code, "
            "alex-xun-xu/MultiViewMoSeg on GitHub."
        )
    return [_load_clip(file) for file in sorted(found)]


def _load_clip(path: Path) -> Sequence:
    clip = driving_clip(read_variables(path))
    if clip is None or len(clip[0]) != len(clip[1]):
        raise ValueError(
            f"{path} is not a KT3DMoSeg clip: it needs a struct Data with ySparse (3 × points × "
            "frames), visibleSparse and GtLabel."
        )
    return Sequence(
        path.stem.removesuffix("_Tracks"), clip[0], np.unique(clip[1], return_inverse=True)[1]
    )
