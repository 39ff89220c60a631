"""Points from a folder of images."""

import re
from pathlib import Path

import numpy as np

from scld_jax.files.cubes import pixels
from scld_jax.files.images import image_suffixes, is_image, read_pages
from scld_jax.files.points import Hints, Points, abridged, ambiguity_error
from scld_jax.support import memory

_SPLITS = r"(?i)(train|test|val|valid|validation|dev|eval)(ing)?[ _-]?(set|data|images)?"


def _natural_key(name: str) -> list[str | int]:
    """Return a sort key that puts img2 before img10."""
    return [int(part) if part.isdecimal() else part.lower() for part in re.split(r"(\d+)", name)]


def read_folder(folder: Path, hints: Hints) -> Points:
    """Return a point for each image, or with `--points pixels` a scene with the images as bands."""
    names = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]
    names = sorted((name for name in sorted(names) if "/." not in "/" + name), key=_natural_key)
    suffixes = image_suffixes()
    # Extended Yale B marks damaged images with .bad, and has a background shot per subject.
    wanted = [name for name in names if not name.endswith("_Ambient.pgm")]
    images = [name for name in wanted if Path(name.removesuffix(".bad")).suffix.lower() in suffixes]
    without_suffix = [name for name in set(wanted) - set(images) if is_image(folder / name)]
    if len(without_suffix) > len(images):  # if they are the minority, they are probably backups
        images = sorted(sorted(images + without_suffix), key=_natural_key)
    if not images:
        raise ValueError(f"{folder} holds no images; name a folder of images, or one data file.")
    first = read_pages(folder / images[0], hints.image_size)
    size = "{2}x{1}".format(*first.shape)
    memory.require(
        8 * len(images) * first.size,
        f"Reading {len(images):,} images of {size} pixels",
        "Shrink them with --image-size, such as 64x64.",
    )
    values = np.empty((len(images), first.size))
    for row, name in zip(values, images, strict=True):
        pages = read_pages(folder / name, hints.image_size)
        if len(pages) != len(first):
            raise ValueError(
                f"{name} has {len(pages)} pages and {images[0]} has {len(first)}. A file is one "
                "point, so save each page as a file of its own, or give all as many."
            )
        if pages.shape != first.shape:
            raise ValueError(
                f"{name} is {pages.shape[2]}x{pages.shape[1]} pixels and {images[0]} is {size}. "
                f"Scale them all to one size with --image-size {size}."
            )
        row[:] = pages.ravel()

    if hints.points == "pixels":
        notes = [f"The {len(images)} images are the bands, as grey levels: {abridged(images)}."]
        return pixels(np.moveaxis(values.reshape(-1, *first.shape[1:]), 0, 2), notes)
    paged = f", each file's {len(first)} pages side by side" * (len(first) > 1)
    notes = [f"Images of {size} pixels, as grey levels{paged}."]
    if others := sorted(set(names) - set(images)):
        notes.append(f"Skipped {len(others)} other files: {abridged(others, 3)}.")
    truth = _classes([name.split("/")[:-1] for name in images], hints.labels, notes)
    contents, shape = [(f"{len(images)} images", "points")], first.shape[1:]
    flat = len(first) > 1 or min(shape) < 2
    return Points(
        values, notes, images, "file", truth, contents=contents, row_shape=None if flat else shape
    )


def _classes(folders: list[list[str]], level: str | None, notes: list[str]) -> np.ndarray | None:
    """Return each image's label from its subfolders, or None if they give no classes.

    `level` is the value of `--labels`. Unless it is a number, folders such as train and test are
    ignored.
    """
    depth = min(map(len, folders))
    if level and level != "path":
        if not level.isdecimal() or not 1 <= int(level) <= depth:
            raise FileNotFoundError(
                f"{level} does not exist; --labels needs a file or a level of subfolders."
            )
        return np.array([path[int(level) - 1] for path in folders])
    paths = [tuple(part for part in path if not re.fullmatch(_SPLITS, part)) for path in folders]
    distinct = set(paths)
    if not all(paths) or not 1 < len(distinct) < len(paths):
        return None
    if not level and len({path[-1] for path in distinct}) < len(distinct):
        options = [
            (abridged(sorted({p[j] for p in folders})), f"--labels {j + 1}") for j in range(depth)
        ]
        raise ambiguity_error(
            "The classes could be at any level of subfolders.",
            *options,
            ("whole paths", "--labels path"),
        )
    notes.append("The subfolders are the labels.")
    return np.array(["/".join(path) for path in paths])
