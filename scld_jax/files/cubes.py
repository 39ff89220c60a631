"""Reading a scene, a height × width × bands array, as one point for each pixel."""

import numpy as np
from jaxtyping import Shaped

from scld_jax.files.points import Points, abridged
from scld_jax.support import memory

_SAMPLE = 48  # the side of the central patch whose smoothness is measured


def could_be_a_scene(array: Shaped[np.ndarray, "a b c"]) -> bool:
    """Return False if the array is surely a stack of images rather than one scene.

    A scene is about as smooth along its first axis as along its second, and a stack is not.
    """
    a, b, c = array.shape
    if min(a, b, c) < 4:
        return False
    down, across = (max(side - _SAMPLE, 0) // 2 for side in (a, b))
    part = np.nan_to_num(array[down : down + _SAMPLE, across : across + _SAMPLE].astype(float))
    spread = 2 * part.var(axis=(0, 1)).mean() or 1
    down, across = (np.mean(np.diff(part, axis=axis) ** 2) / spread for axis in (0, 1))
    if down > 3 * across:
        return False
    return b != c and (a <= c or max(down, across) < 0.5)


def pixels(
    cube: Shaped[np.ndarray, "h w bands"],
    notes: list[str],
    no_data: float | None = None,
    opaque: np.ndarray | None = None,
    bands: list[str] | None = None,
) -> Points:
    """Return the scene's pixels as points, with their positions and the `bands`' names.

    A pixel is left out if it is transparent, or if each of its bands is NaN, 0, −9999 or `no_data`.
    A band is left out if it has no value at any remaining pixel.
    """
    height, width, _ = cube.shape
    with np.errstate(over="ignore"):  # the value is declared in the file's own precision
        blank = (
            cube.dtype.type(no_data) if no_data and cube.dtype.kind == "f" else no_data or np.nan
        )
    kept, band_has_values, band_has_gaps = np.empty((height, width), bool), False, False
    for row, line in enumerate(cube):
        missing = np.isnan(line) | (line == blank)
        kept[row] = ~(missing | np.isin(line, (0, -9999))).all(axis=1)
        kept[row] &= True if opaque is None else opaque[row]
        band_has_values |= ~missing[kept[row]].all(axis=0)
        band_has_gaps |= (line[kept[row]] == blank).any(axis=0)
    notes.append(f"A scene of {height} × {width} pixels; each is a point, with its position.")
    if not kept.all():
        notes.append(f"Left out {np.sum(~kept):,} pixels that have no data.")
    if not (kept.all() and np.all(band_has_values)) or np.any(band_has_gaps):
        copies = int(not kept.all()) + int(not np.all(band_has_values))
        bytes_per_entry = (
            16 if np.any(band_has_gaps & band_has_values) else copies * cube.itemsize
        )  # NaN needs floats
        memory.require(
            kept.sum() * cube.shape[2] * bytes_per_entry, "Leaving out the gaps", "Crop the scene."
        )
    values = cube.reshape(-1, cube.shape[2]) if kept.all() else cube[kept]
    if not np.all(band_has_values) and kept.any():
        empty = np.flatnonzero(np.logical_not(band_has_values)) + 1
        notes.append(
            f"Left out the bands that have no value: {abridged(empty.tolist(), 40)} (from 1)."
        )
        values = values[:, band_has_values]
        bands = bands and np.array(bands)[band_has_values].tolist()
    if np.any(band_has_gaps & band_has_values):
        values = np.where(values == blank, np.nan, values)
    ids, positions = np.flatnonzero(kept).tolist(), np.argwhere(kept)
    return Points(
        values,
        notes,
        ids,
        "pixel",
        features=bands,
        positions=positions,
        image_shape=(height, width),
    )


def truth_from(labels: np.ndarray, points: Points) -> np.ndarray:
    """Return each point's label from a map of the scene. A 0 means unlabelled, and becomes NaN."""
    assert points.image_shape
    if labels.squeeze().shape not in (points.image_shape, (np.prod(points.image_shape),)):
        raise ValueError(
            f"The labels are {labels.shape} and the scene {points.image_shape}; check them."
        )
    found = labels.reshape(points.image_shape)[tuple(points.positions.T)]
    return np.where(found == 0, np.nan, found) if found.dtype.kind in "biuf" else found
