"""The benchmarks that a comparison knows by name."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from sklearn.datasets import load_digits
from sklearn.utils.extmath import randomized_svd

from scld_jax import datasets
from scld_jax.files.reading import read
from scld_jax.images.scattering import scattering
from scld_jax.support.arrays import divide

_COMPONENTS = 500  # of the scattering, as in You, Li, Robinson and Vidal (CVPR 2016)


def _synthetic() -> tuple[np.ndarray, np.ndarray]:
    """Five subspaces of 5 dimensions in 30. A point's noise is about 0.8 of its length."""
    sizes = {"dimension": 5, "n_features": 30, "n_per_subspace": 60}
    options: Any = sizes | {"corruption": 1.0, "noise": "std", "noise_level": 0.15}
    make = jax.jit(lambda key: datasets.make_subspaces(key, **options))
    return jax.device_get(make(jax.random.key(0)))


def _hopkins(folder: Path) -> list[datasets.Sequence]:
    """The download also has a sequence of five motions, which is not one of the 155."""
    return [sequence for sequence in datasets.load_hopkins(folder) if sequence.n_clusters <= 3]


def _first_ten(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    points, labels, _ = datasets.load_yale(folder)
    return points[labels < 10], labels[labels < 10]


def _coil20(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    try:
        return datasets.load_coil20(folder)
    except FileNotFoundError:
        return _archive(folder, "coil20.npz", "COIL20.mat, with fea and gnd, or coil20.npz")


def _mnist(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    points, labels = _archive(folder, "mnist_test.npz", "mnist_test.npz")
    if points.shape[1] != 28 * 28:
        raise ValueError(f"mnist_test.npz needs 784 pixels to a row; it has {points.shape[1]}.")
    return points, labels


def _archive(folder: Path, name: str, wanted: str) -> tuple[np.ndarray, np.ndarray]:
    for path in sorted([*folder.glob(name), *folder.glob(f"*/{name}")]):
        points = read(path, labels="y", points="rows")
        return points.values, points.truth
    raise FileNotFoundError(f"No {wanted} (with X and y) in {folder}; check --data.")


def scattering_features(pixels: Float[np.ndarray, "n 784"]) -> Float[np.ndarray, "n features"]:
    """Scatter each digit, scale each map to a peak of 1, and keep the top singular directions."""
    images = np.pad(pixels.reshape(-1, 28, 28).astype(np.float32), ((0, 0), (2, 2), (2, 2)))
    maps = np.asarray(scattering(images))
    rows = divide(maps, np.abs(maps).max(axis=(2, 3), keepdims=True)).reshape(len(maps), -1)
    return rows @ randomized_svd(rows, min(_COMPONENTS, len(rows)), random_state=0)[2].T


INCLUDED: dict[str, Callable[[], Any]] = {
    "synthetic": _synthetic,
    "digits": lambda: load_digits(return_X_y=True),
}
IN_A_FOLDER: dict[str, Callable[[Path], Any]] = {
    "hopkins": _hopkins,
    "yale10": _first_ten,
    "yale": datasets.load_yale,
    "orl": datasets.load_orl,
    "coil20": _coil20,
    "usps": datasets.load_usps,
    "mnist": _mnist,
}
FEATURES = {"mnist": scattering_features}  # made after any sample is drawn, since they are slow
NAMES = (*INCLUDED, *IN_A_FOLDER)
