"""A scene of height × width × bands, as its pixels and their places."""

import numpy as np
from jaxtyping import Shaped

from scld_jax.files.points import Points, some
from scld_jax.support import memory

_SAMPLE = 48  # slices along each axis


def could_be_a_scene(array: Shaped[np.ndarray, "a b c"]) -> bool:
    """Or is it surely a stack of images? A scene is about as smooth down as across."""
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
) -> Points:
    """Pixels whose bands are all NaN, all zero or all a no-data value are left out, as are bands
    with no value."""
    height, width, _ = cube.shape
    with np.errstate(over="ignore"):  # the value is declared in the file's own precision
        blank = (
            cube.dtype.type(no_data) if no_data and cube.dtype.kind == "f" else no_data or np.nan
        )
    kept, filled, holed = np.empty((height, width), bool), False, False
    for row, line in enumerate(cube):
        missing = np.isnan(line) | (line == blank)
        kept[row] = ~(missing | np.isin(line, (0, -9999))).all(axis=1)
        kept[row] &= True if opaque is None else opaque[row]
        filled |= ~missing[kept[row]].all(axis=0)
        holed |= (line[kept[row]] == blank).any(axis=0)
    notes.append(f"A scene of {height} × {width} pixels; each is a point, with its position.")
    if not kept.all():
        notes.append(f"Left out {np.sum(~kept):,} pixels that have no data.")
    if not (kept.all() and np.all(filled)) or np.any(holed):
        copies = int(not kept.all()) + int(not np.all(filled))
        each = 16 if np.any(holed & filled) else copies * cube.itemsize  # NaN needs floats
        memory.require(kept.sum() * cube.shape[2] * each, "Leaving out the gaps", "Crop the scene.")
    values = cube.reshape(-1, cube.shape[2]) if kept.all() else cube[kept]
    if not np.all(filled) and kept.any():
        empty = np.flatnonzero(np.logical_not(filled)) + 1
        notes.append(f"Left out the bands that have no value: {some(empty.tolist(), 40)} (from 1).")
        values = values[:, filled]
    if np.any(holed & filled):
        values = np.where(values == blank, np.nan, values)
    ids, places = np.flatnonzero(kept).tolist(), np.argwhere(kept)
    return Points(values, notes, ids, "pixel", positions=places, image_shape=(height, width))


def truth_from(labels: np.ndarray, points: Points) -> np.ndarray:
    """A map's label for each pixel. Its 0 means unlabelled."""
    assert points.image_shape
    if labels.squeeze().shape not in (points.image_shape, (np.prod(points.image_shape),)):
        raise ValueError(
            f"The labels are {labels.shape} and the scene {points.image_shape}; check them."
        )
    found = labels.reshape(points.image_shape)[tuple(points.positions.T)]
    return np.where(found == 0, np.nan, found) if found.dtype.kind in "biuf" else found
