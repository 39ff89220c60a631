"""Extended Yale B (Georghiades et al., PAMI 2001; Lee et al., PAMI 2005): faces under 64 lights."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from scld_jax.files.benchmarks import FACE_HEIGHT, FACE_WIDTH
from scld_jax.files.images import read_pages
from scld_jax.files.matlab import read_variables

SOURCE = "http://vision.ucsd.edu/~leekc/ExtYaleDatabase/ExtYaleB.html"


class Faces(NamedTuple):
    """What `load_yale` returns.

    Attributes:
        points: Each row is a 48 × 42 image, column by column, with pixels in [0, 1].
        labels: Each image's subject, numbered from 0 in order.
        damaged: True for the images that the data set marks as bad; None if the file does not say.
    """

    points: Float[np.ndarray, "n 2016"]
    labels: Int[np.ndarray, "n"]
    damaged: Bool[np.ndarray, "n"] | None

    def images(self) -> Float[np.ndarray, "n 48 42"]:
        """The points as upright images."""
        return self.points.reshape(-1, FACE_WIDTH, FACE_HEIGHT).transpose(0, 2, 1)


def load_yale(path: str | Path) -> Faces:
    """Read Extended Yale B.

    Args:
        path: The CroppedYale folder, a `.mat` file, or a folder that holds one of them. A `.mat`
            file has either `Y` (2016 × images × subjects) and optionally `bad`, or a struct `obj`
            with `X` (2016 × n) and `cids`.

    Returns:
        The images and their subjects.
    """
    path = Path(path)
    if path.is_file():
        return _from_matlab(path)
    if _subject_folders(path):
        return _from_folders(path)
    for name in ("yaleb_48x42.mat", "YaleBCrop025.mat", "CroppedYale", "yaleb10.mat", "yaleb"):
        if (path / name).exists():
            return load_yale(path / name)
    raise FileNotFoundError(
        f"No CroppedYale folder or Yale B .mat file at {path}. It is published at {SOURCE}"
    )


def _subject_folders(path: Path) -> list[Path]:
    return sorted(folder for folder in path.glob("yaleB[0-9][0-9]") if folder.is_dir())


def _from_folders(path: Path) -> Faces:
    points, labels, damaged = [], [], []
    for subject, folder in enumerate(_subject_folders(path)):
        files = [*folder.glob("yaleB*.pgm"), *folder.glob("yaleB*.pgm.bad")]
        files = sorted(file for file in files if "Ambient" not in file.name)
        if not files:
            raise ValueError(f"{folder} holds no images; unpack the download again.")
        for file in files:
            image = read_pages(file)[0]
            if image.shape != (4 * FACE_HEIGHT, 4 * FACE_WIDTH):
                raise ValueError(f"{file} is not 168 × 192 pixels; use the cropped images.")
            points.append(image[2::4, 2::4].ravel(order="F"))
            labels.append(subject)
            damaged.append(file.suffix == ".bad")
    return Faces(np.array(points), np.array(labels), np.array(damaged))


def _from_matlab(path: Path) -> Faces:
    variables = read_variables(path)
    points, labels, damaged = np.empty((0, 0)), np.empty(0), None
    if "Y" in variables and variables["Y"].ndim == 3:
        pixels, per_subject, subjects = variables["Y"].shape
        points = variables["Y"].T.reshape(-1, pixels) / 255
        labels = np.repeat(np.arange(subjects), per_subject)
        damaged = variables["bad"].T.ravel().astype(bool) if "bad" in variables else None
    elif {"obj.X", "obj.cids"} <= variables.keys():
        points, labels = variables["obj.X"].T.astype(float), variables["obj.cids"].ravel()
    if points.shape != (len(labels), FACE_HEIGHT * FACE_WIDTH) or not np.isfinite(points).all():
        raise ValueError(
            f"{path} is not Extended Yale B: it needs finite pixels in Y (2016 × images × "
            "subjects), or a struct obj with X (2016 × n) and cids."
        )
    return Faces(np.ascontiguousarray(points), np.unique(labels, return_inverse=True)[1], damaged)
