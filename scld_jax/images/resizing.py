"""Resizing images to the sizes that suit the scattering transform."""

import numpy as np
from jaxtyping import Float

# Each entry is (limit, target side, scales). An image uses the first whose limit exceeds its side.
_SIZES = ((20, 16, 2), (32, 32, 3), (np.inf, 40, 3))


def working_shape(height: int, width: int) -> tuple[int, int, int]:
    """Return the height and width to resize an image to, and the number of scattering scales.

    Both sides are multiples of 2^scales, and the aspect ratio is roughly kept.
    """
    side = (height * width) ** 0.5
    target, scales = next(size for below, *size in _SIZES if side < below)
    cells = [int(np.clip(round(one / side * target / 2**scales), 1, 16)) for one in (height, width)]
    return cells[0] * 2**scales, cells[1] * 2**scales, scales


def resized(
    images: Float[np.ndarray, "*batch h w"], height: int, width: int
) -> Float[np.ndarray, "*batch height width"]:
    return _weights(images.shape[-2], height) @ images @ _weights(images.shape[-1], width).T


def _weights(old: int, new: int) -> Float[np.ndarray, "new old"]:
    """Return the matrix of linear interpolation, widened when shrinking so no pixel is missed."""
    apart = (np.arange(new)[:, None] + 0.5) * old / new - (np.arange(old)[None, :] + 0.5)
    tent = np.maximum(1 - np.abs(apart) / max(old / new, 1), 0)
    return tent / tent.sum(axis=1, keepdims=True)
