"""Rows that are images, and their view through the scattering transform."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from scld_jax.fitting.jobs import Jobs
from scld_jax.images.resizing import resized, working_shape
from scld_jax.images.scattering import scattering
from scld_jax.support import checks
from scld_jax.support.arrays import Matrix, dense, divide

_BLOCK = 32  # images at a time; one size, so that it is compiled once
_MOST_CHANNELS = 4
_CLEARLY_SMOOTHER = 0.8


class Scattering(NamedTuple):
    """Square roots of each channel's coefficients, which evens out strong and faint edges."""

    shape: tuple[int, int, int]  # height, width and channels, as a row holds them

    def __call__(self, X: Matrix, jobs: Jobs) -> Float[np.ndarray, "n features"]:
        *size, scales = working_shape(*self.shape[:2])

        def one_block(start: int) -> np.ndarray:
            rows = dense(X[start : start + _BLOCK])
            images = resized(np.moveaxis(rows.reshape(-1, *self.shape), 3, 1), *size)
            # Only directions count, and this keeps any units within float32.
            peaks = np.abs(images).max(axis=(1, 2, 3), keepdims=True)
            scaled = np.nan_to_num(divide(images, peaks)).astype(np.float32)
            found = scattering(np.resize(scaled, (_BLOCK, *scaled.shape[1:])), scales=scales)
            flat = np.asarray(found).reshape(_BLOCK, -1)[: len(rows)] * (peaks > 0).reshape(-1, 1)
            return np.sign(flat) * np.sqrt(np.abs(flat))

        first = one_block(0)  # alone, since it compiles
        return np.vstack([first, *jobs(one_block, range(_BLOCK, X.shape[0], _BLOCK))], dtype=float)


def checked_shape(shape: Any, n_features: int) -> tuple[int, int, int]:
    """A user's (height, width) or (height, width, channels), with the channels filled in."""
    if np.ndim(shape) != 1 or len(shape) not in (2, 3) or not all(map(checks.is_integer, shape)):
        raise ValueError(f"image_shape must be (height, width), in whole pixels; got {shape!r}.")
    height, width, *given = map(int, shape)
    if min(height, width) < 2:
        raise ValueError(f"image_shape needs 2 pixels or more on each side; got {shape!r}.")
    channels = (
        given[0] if given else int(np.clip(n_features // (height * width), 1, _MOST_CHANNELS))
    )
    if height * width * channels != n_features:
        raise ValueError(
            f"image_shape={tuple(shape)} does not fit rows of {n_features:,} values. Give the "
            "height and width in pixels, and drop any column of ids or labels."
        )
    return height, width, channels


def shape_doubt(X: Matrix, shape: tuple[int, int, int]) -> str | None:
    """A pixel resembles those next to it, so the right layout gives the smoothest images."""
    height, width, channels = shape
    rows = dense(X[:: max(X.shape[0] // 256, 1)])
    scaled = rows / (np.abs(rows).max() or 1)

    def roughness(images: np.ndarray) -> float:
        return sum(float(np.abs(np.diff(images, axis=axis)).mean()) for axis in (1, 2))

    limit = _CLEARLY_SMOOTHER * roughness(scaled.reshape(-1, *shape))
    if roughness(scaled.reshape(-1, width, height, channels)) < limit:
        return (
            "The images' height and width seem swapped, as they are in MATLAB's files. Try "
            f"image_shape=({width}, {height})."
        )
    if roughness(np.moveaxis(scaled.reshape(-1, channels, height, width), 1, 3)) < limit:
        return "The images' colours seem to come one after another. Make them the last axis."
    return None
