"""Images as arrays of grey levels."""

from pathlib import Path

import numpy as np
from jaxtyping import Float

# Pillow knows more formats, but hands some of them to other programs.
_FORMATS = ("BMP", "GIF", "JPEG", "PNG", "PPM", "TIFF", "WEBP")


def image_suffixes() -> set[str]:
    from PIL import Image

    return {suffix for suffix, name in Image.registered_extensions().items() if name in _FORMATS}


def read_image(
    path: Path, size: tuple[int, int] | None = None
) -> Float[np.ndarray, "height width"]:
    """Grey levels in [0, 1], upright if the camera recorded a rotation; `size` is width, height."""
    from PIL import Image, ImageOps

    try:
        with Image.open(path, formats=_FORMATS) as file:
            image = ImageOps.exif_transpose(file)
            # 16-bit levels would be clipped by a conversion to 8.
            white = 1 if image.mode == "F" else 65535 if image.mode.startswith("I") else 255
            image = (image.convert("L") if white == 255 else image).convert("F")
            return np.asarray(image.resize(size) if size else image, float) / white
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        raise ValueError(f"{path} is not a readable image ({error}); replace it.") from error
