"""Points from any file or folder that the command line accepts."""

import re
from pathlib import Path

import numpy as np

from scld_jax import memory
from scld_jax.files.delimited import read_delimited
from scld_jax.files.images import image_suffixes, read_image
from scld_jax.files.matlab import read_variables
from scld_jax.files.points import Hints, Points, names_labels
from scld_jax.files.text import read_text, split_rows
from scld_jax.files.variables import choose_points, read_numpy

_UNREAD = {".pkl", ".pickle", ".joblib", ".pt", ".xlsx", ".xls", ".ods", ".parquet", ".gz", ".zip"}


def read_points(path: Path, hints: Hints) -> Points:
    suffix, notes = path.suffix.lower(), list[str]()
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist; check the name.")
    if hints.ignore and (path.is_dir() or suffix in (".npy", ".npz", ".mat")):
        raise ValueError("--ignore works on text files only; remove the columns from the array.")
    if path.is_dir():
        return _read_folder(path, hints)
    if suffix in _UNREAD:
        raise ValueError(
            f"{suffix} files are not read. Save the points as CSV, .npy, .npz or .mat."
        )
    if suffix in (".npy", ".npz"):
        return choose_points(read_numpy(path, notes), hints, notes, matlab=False)
    if suffix == ".mat":
        return choose_points(read_variables(path), hints, notes, matlab=True)
    return read_delimited(path, hints)


def read_labels(path: Path, n: int) -> np.ndarray:
    """One label per point: a .npy vector, or a text file's column named so, else its last."""
    if path.suffix.lower() == ".npy":
        (labels,) = read_numpy(path, []).values()
        return np.ravel(labels)
    text = read_text(path, None, [])
    rows = [row.cells for row in split_rows(text, next((d for d in "\t;," if d in text), ","))[0]]
    header = next((cells for cells in rows[:20] if any(map(names_labels, cells))), [])
    column = next((j for j, name in enumerate(header) if names_labels(name)), -1)
    if header or len(rows) == n + 1:
        rows = rows[rows.index(header) + 1 if header else 1 :]
    return np.array([cells[min(column, len(cells) - 1)] for cells in rows])


def _natural(name: str) -> list[str | int]:
    """img2 before img10."""
    return [int(part) if part.isdecimal() else part.lower() for part in re.split(r"(\d+)", name)]


def _read_folder(folder: Path, hints: Hints) -> Points:
    names = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]
    names = sorted((name for name in sorted(names) if "/." not in "/" + name), key=_natural)
    suffixes = image_suffixes()
    # Extended Yale B marks damaged images with .bad, and has a background shot per subject.
    images = [
        name
        for name in names
        if Path(name.removesuffix(".bad")).suffix.lower() in suffixes
        and not name.endswith("_Ambient.pgm")
    ]
    if not images:
        raise ValueError(f"{folder} holds no images; name a folder of images, or one data file.")
    first = read_image(folder / images[0], hints.image_size)
    size = f"{first.shape[1]}x{first.shape[0]}"
    memory.require(
        8 * len(images) * first.size,
        f"Reading {len(images):,} images of {size} pixels",
        "Shrink them with --image-size, such as 64x64.",
    )
    values = np.empty((len(images), first.size))
    for row, name in zip(values, images, strict=True):
        image = read_image(folder / name, hints.image_size)
        if image.shape != first.shape:
            raise ValueError(
                f"{name} is {image.shape[1]}x{image.shape[0]} pixels and {images[0]} is {size}. "
                f"Scale them all to one size with --image-size {size}."
            )
        row[:] = image.ravel()

    notes = [f"Images of {size} pixels, as grey levels."]
    if others := sorted(set(names) - set(images)):
        notes.append(f"Skipped {len(others)} other files, such as {others[0]}.")
    groups = [name.rpartition("/")[0] for name in images]
    labelled = all(groups) and 1 < len(set(groups)) < len(groups)
    if labelled:
        notes.append("The subfolders are the labels.")
    return Points(values, notes, images, "file", np.array(groups) if labelled else None)
