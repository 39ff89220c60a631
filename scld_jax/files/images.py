"""Images as arrays of grey levels."""

from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from scld_jax.support import memory

# Pillow knows more formats, but hands some of them to other programs.
_FORMATS = ("BMP", "GIF", "JPEG", "PNG", "PPM", "TIFF", "WEBP")


def image_suffixes() -> set[str]:
    from PIL import Image

    return {suffix for suffix, name in Image.registered_extensions().items() if name in _FORMATS}


def is_image(path: Path) -> bool:
    from PIL import Image

    try:
        with Image.open(path, formats=_FORMATS):
            return True
    except (OSError, ValueError, Image.DecompressionBombError):
        return False


def read_pages(
    path: Path, size: tuple[int, int] | None = None
) -> Float[np.ndarray, "pages height width"]:
    """Return an image file's pages as grey levels in [0, 1], undoing any EXIF rotation.

    `size` is the (width, height) to scale them to.
    """
    from PIL import Image, ImageSequence

    try:
        # Opened by its path, a rotated TIFF is memory-mapped and comes out scrambled.
        with path.open("rb") as stream, Image.open(stream, formats=_FORMATS) as file:
            # The further frames of a camera's JPEG are only previews.
            pages = [file] if file.format == "MPO" else ImageSequence.Iterator(file)
            size_in_all = 16 * getattr(file, "n_frames", 1) * file.width * file.height
            memory.require(size_in_all, f"Reading {path}", "Shrink it first.")
            return np.stack([_grey(page, size) for page in pages])
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        raise ValueError(f"{path} is not a readable image ({error}); replace it.") from error


def read_thumbnail(path: Path, side: int) -> Any:
    """Return a file's first page as a Pillow image of at most `side` pixels, in colour if it is."""
    from PIL import Image, ImageOps

    with path.open("rb") as stream, Image.open(stream, formats=_FORMATS) as file:
        file.draft(None, (side, side))  # a JPEG then decodes far fewer pixels
        if file.mode in ("RGB", "CMYK", "P") and not file.has_transparency_data:
            image = ImageOps.exif_transpose(file).convert("RGB")
        else:
            levels = np.nan_to_num(_grey(file, None))
            image = Image.fromarray((255 * levels.clip(0) / (levels.max() or 1)).astype(np.uint8))
    image.thumbnail((side, side))
    image.info.clear()  # a camera's notes can hold the place where the picture was taken
    return image


def _grey(page: Any, size: tuple[int, int] | None) -> Float[np.ndarray, "height width"]:
    from PIL import Image, ImageOps

    image = ImageOps.exif_transpose(page)
    # 16-bit levels would be clipped by a conversion to 8.
    white = 1 if image.mode == "F" else 65535 if image.mode.startswith("I") else 255
    if white == 255 and image.has_transparency_data:
        grey, alpha = (
            np.asarray(part, np.float32) for part in image.convert("RGBA").convert("LA").split()
        )
        # A drawing in one colour is read from its alpha channel. Otherwise transparent is black.
        drawn = np.ptp(alpha) and not np.ptp(grey[alpha > 0])
        image = Image.fromarray(alpha if drawn else grey * alpha / 255)
    else:
        image = (image.convert("L") if white == 255 else image).convert("F")
    return np.asarray(image.resize(size) if size else image, float) / white
