"""Rows that are images. They are clustered by their pixels or by their scattering."""

import dataclasses
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Float

from scld_jax.ensemble.spectra import Spectra
from scld_jax.ensemble.weights import choose_by_margin
from scld_jax.images.resizing import resized, working_shape
from scld_jax.images.scattering import scattering
from scld_jax.support import checks, process
from scld_jax.support.arrays import dense, divide
from scld_jax.support.jobs import Jobs
from scld_jax.views.base import Batch, DataKind, NamedViews, View, Whole

_BLOCK = 32  # images at a time; there is one size, so that it is compiled once
_MOST_CHANNELS = 4
_COEFFICIENTS = 3500  # about how many one channel's scattering has
_CLEARLY_SMOOTHER = 0.8


@dataclasses.dataclass(frozen=True)
class Scattering(View):
    """The square roots of each channel's coefficients. Roots even out strong and faint edges."""

    shape: tuple[int, int, int]  # height, width and channels, as a row holds them

    may_be_affine: ClassVar[bool] = False

    def features(self, batch: Batch, jobs: Jobs) -> Float[np.ndarray, "n features"]:
        X = batch.cleaned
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


class Images(DataKind):
    def as_rows(self, X: Any, visible: Any, width: int | None) -> tuple[Any, str | None]:
        """A stack of images is flattened."""
        given, is_list = self.options.image_shape, isinstance(X, list | tuple) and len(X) > 0
        shape = np.shape(X[0]) if is_list else getattr(X, "shape", ())[1:]
        is_stack = len(shape) > 1 and np.ndim(given) == 1 and shape[:2] == tuple(given[:2])
        return super().as_rows(np.reshape(X, (len(X), -1)) if is_stack else X, visible, width)

    def check(self, n_features: int, has_positions: bool) -> None:
        _checked_shape(self.options.image_shape, n_features)
        self.refuse("image_shape does", "graph='paper'", "tracks=True", "kernel='precomputed'")
        process.require_jax()

    def added_entries(self, n_features: int) -> int:
        return _COEFFICIENTS * _checked_shape(self.options.image_shape, n_features)[2]

    def views(self, batch: Batch) -> NamedViews:
        shape = _checked_shape(self.options.image_shape, batch.cleaned.shape[1])
        return [("points", Whole()), ("scattering", Scattering(shape))]

    def weights(self, views: NamedViews, spectra: Spectra, k: int, jobs: Jobs) -> np.ndarray:
        """Shifts and warps need the scattering, and changing light needs the pixels."""
        return np.asarray(choose_by_margin(spectra, k, jobs))

    def warnings(
        self, batch: Batch, labels: np.ndarray, confidence: np.ndarray | None
    ) -> Iterator[str]:
        """A pixel resembles those next to it, so the right shape gives the smoothest images."""
        X = batch.cleaned
        height, width, channels = _checked_shape(self.options.image_shape, X.shape[1])
        rows = dense(X[:: max(X.shape[0] // 256, 1)])
        rows = rows / (np.abs(rows).max() or 1)
        limit = _CLEARLY_SMOOTHER * _roughness(rows.reshape(-1, height, width, channels))
        if _roughness(rows.reshape(-1, width, height, channels)) < limit:
            yield (
                "The images' height and width seem swapped, as they are in MATLAB's files. Try "
                f"image_shape=({width}, {height})."
            )
        elif _roughness(np.moveaxis(rows.reshape(-1, channels, height, width), 1, 3)) < limit:
            yield "The images' colours seem to come one after another. Make them the last axis."


def _roughness(images: Float[np.ndarray, "n height width channels"]) -> float:
    return sum(float(np.abs(np.diff(images, axis=axis)).mean()) for axis in (1, 2))


def _checked_shape(shape: Any, n_features: int) -> tuple[int, int, int]:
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
