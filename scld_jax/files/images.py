"""Images as arrays of grey levels."""

from pathlib import Path

import numpy as np
from jaxtyping import Float


def read_image(path: Path) -> Float[np.ndarray, "height width"]:
    """Grey levels in [0, 1], turned upright if the camera recorded a rotation."""
    from PIL import Image, ImageOps

    try:
        with Image.open(path) as file:
            image = ImageOps.exif_transpose(file)
            if image.mode == "F":
                return np.asarray(image, float)
            if image.mode.startswith("I"):  # 16 bits, which a conversion to 8 would clip
                return np.asarray(image, float) / 65535
            return np.asarray(image.convert("L"), float) / 255
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        raise ValueError(f"{path} is not a readable image ({error}); replace it.") from error
