"""ORL, COIL20 and USPS: small square images, in the MATLAB files that the field passes around."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax.files.matlab import read_variables
from scld_jax.support.arrays import dense


class Images(NamedTuple):
    """What `load_orl`, `load_coil20` and `load_usps` return.

    Attributes:
        points: Each row is a square image, in the file's order of pixels. Pixels that the file
            holds from 0 to 255 are divided by 255.
        labels: Each image's class, numbered from 0 in order.
    """

    points: Float[np.ndarray, "n pixels"]
    labels: Int[np.ndarray, "n"]


def load_orl(path: str | Path) -> Images:
    """Read ORL (AT&T Laboratories Cambridge): ten faces each of 40 people.

    Args:
        path: A `.mat` file with `fea` (images × pixels) and `gnd`, or a folder that holds
            `ORL_32x32.mat` or `ORL.mat`.

    Returns:
        The images and their subjects.
    """
    return _from_fea_and_gnd(_find(Path(path), "ORL_32x32.mat", "ORL.mat"), "ORL")


def load_coil20(path: str | Path) -> Images:
    """Read COIL20 (Nene, Nayar and Murase, 1996): 20 objects, each from 72 angles.

    Args:
        path: A `.mat` file with `fea` (images × pixels) and `gnd`, or a folder that holds
            `COIL20.mat`.

    Returns:
        The images and their objects.
    """
    return _from_fea_and_gnd(_find(Path(path), "COIL20.mat"), "COIL20")


def load_usps(path: str | Path) -> Images:
    """Read USPS (Hull, PAMI 1994): handwritten digits, the training set and then the test set.

    Args:
        path: A `.mat` file, or a folder that holds `USPS.mat`. The file has either `fea` and
            `gnd`, or `Train_DAT` and `Test_DAT` (pixels × images), `trainlabels` and `testlabels`.

    Returns:
        The images and their digits.
    """
    path = _find(Path(path), "USPS.mat")
    variables = read_variables(path)
    if not {"Train_DAT", "Test_DAT", "trainlabels", "testlabels"} <= variables.keys():
        return _from_fea_and_gnd(path, "USPS")
    points = np.vstack([variables["Train_DAT"].T, variables["Test_DAT"].T])
    return _checked(points, np.append(variables["trainlabels"], variables["testlabels"]), path)


def _find(path: Path, *names: str) -> Path:
    """Return `path` if it is a file, or else the file in it with one of these names in any case."""
    if path.is_file():
        return path
    files = {file.name.lower(): file for file in path.glob("*")}
    for name in names:
        if name.lower() in files:
            return files[name.lower()]
    raise FileNotFoundError(f"No {' or '.join(names)} at {path}; name the file or its folder.")


def _from_fea_and_gnd(path: Path, name: str) -> Images:
    variables = read_variables(path)
    if not {"fea", "gnd"} <= variables.keys():
        raise ValueError(
            f"{path} is not {name}: it needs fea (images × pixels) and gnd (images), but has "
            f"{', '.join(variables) or 'no arrays'}."
        )
    return _checked(dense(variables["fea"]), dense(variables["gnd"]).ravel(), path)


def _checked(points: Any, labels: np.ndarray, path: Path) -> Images:
    if points.ndim == 2 and len(points) != len(labels) == points.shape[1]:
        points = points.T
    if points.ndim != 2 or len(points) != len(labels) or not points.size:
        raise ValueError(
            f"{path} has pixels of shape {points.shape} and {len(labels)} labels; it needs a row "
            "of pixels for each label."
        )
    if math.isqrt(points.shape[1]) ** 2 != points.shape[1]:
        raise ValueError(
            f"{path} has {points.shape[1]} pixels to an image, which is not square. Read other "
            "data with scld.read."
        )
    if not all(part.dtype.kind in "biuf" and np.isfinite(part).all() for part in (points, labels)):
        raise ValueError(f"{path} has pixels or labels that are not finite; download it again.")
    scale = 255 if points.min() >= 0 and 2 < points.max() <= 255 else 1
    return Images(np.ascontiguousarray(points, float) / scale, np.unique_inverse(labels)[1])
