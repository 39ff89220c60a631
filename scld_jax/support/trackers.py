"""What point trackers write, as rows x1, y1, x2, y2, … with NaN where a point is unseen."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

_CLEARLY_SMOOTHER = 3  # times, in the mean squared step
_LONG_COLUMNS = (
    r"frames?([ _]?(id|idx|index|no|number))?|t|time|position_t",
    r"(track|particle|point|trajectory|object)([ _]?(id|idx|index|no|number))?|id",
    r"(pos(ition)?[ _])?x",
    r"(pos(ition)?[ _])?y",
)
_WIDE_COLUMN = r"(?i)([xy])[ _.]?(\d+)\s*([(\[].*[)\]])?"  # such as x1, Y_2 or x1 (px)


def from_array(
    array: Any, visible: Any = None, frames_first: bool | None = None
) -> tuple[Float[np.ndarray, "n coordinates"], bool, bool]:
    """Also whether the frames were taken to come first, and whether that was clear."""
    points = np.array(array, float)
    points = points[0] if points.ndim == 4 and len(points) == 1 else points
    if points.ndim == 2 and points.shape[1] % 2 == 0:
        points, frames_first = points.reshape(len(points), -1, 2), False
    if points.ndim != 3 or points.shape[2] != 2:
        raise ValueError(
            "Tracks must have shape (tracks, frames, 2) or (frames, tracks, 2), or be rows x1, y1, "
            f"x2, y2, …; got {np.shape(array)}. Give one clip, with x and y last."
        )
    if visible is not None:
        points[~_seen(visible, points.shape[:2])] = np.nan
    clear = True
    if frames_first is None:  # a point moves less in a frame than the points lie apart
        down, across = (_roughness(points, axis) for axis in (0, 1))
        frames_first = bool(_CLEARLY_SMOOTHER * down < across)
        clear = frames_first or _CLEARLY_SMOOTHER * across < down
    points = points.swapaxes(0, 1) if frames_first else points
    return points.reshape(len(points), -1), frames_first, clear


def _seen(visible: Any, shape: tuple[int, ...]) -> np.ndarray:
    """From truth values, or from probabilities."""
    mask = np.asarray(visible, float).squeeze()
    if mask.size == np.prod(shape) and min(shape) == 1:  # one track, or one frame
        mask = mask.reshape(shape)
    if mask.shape != shape and mask.T.shape != shape:
        raise ValueError(
            f"The mask of visible points has shape {np.shape(visible)}, but the tracks need one "
            f"entry for each point in each frame, {shape}."
        )
    return (mask if mask.shape == shape else mask.T) > 0.5


def _roughness(points: np.ndarray, axis: int) -> float:
    finite = np.where(np.isfinite(points), points, np.nan)
    steps = np.diff(finite / (np.nanmax(np.abs(finite), initial=0) or 1), axis=axis) ** 2
    return float(np.nanmean(steps)) if np.isfinite(steps).any() else np.inf


def long_columns(names: Sequence[Any]) -> list[int] | None:
    """The places of a long table's frame, id, x and y, if it has each of them."""
    places = []
    for pattern in _LONG_COLUMNS:
        found = [j for j, name in enumerate(names) if re.fullmatch(pattern, str(name), re.I)]
        # "frame" is preferred to "time", and "track_id" to "id", which may number the rows.
        found.sort(key=lambda j: not re.match("frame|track|part|traj", str(names[j]), re.I))
        places += found[:1]
    return places if len(places) == len(_LONG_COLUMNS) else None


def wide_columns(names: Sequence[Any]) -> list[int] | None:
    """The places of x1, y1, x2, y2, …, in that order, if two frames or more each have both."""
    matches = [re.fullmatch(_WIDE_COLUMN, str(name)) for name in names]
    found = sorted((int(m[2]), m[1].lower(), j) for j, m in enumerate(matches) if m)
    frames = sorted({frame for frame, _, _ in found})
    is_whole = [one[:2] for one in found] == [(frame, axis) for frame in frames for axis in "xy"]
    return [place for _, _, place in found] if is_whole and len(frames) > 1 else None


def from_long(
    frames: np.ndarray, ids: np.ndarray, points: Float[np.ndarray, "lines 2"], visible: Any
) -> tuple[Float[np.ndarray, "n coordinates"], np.ndarray]:
    """The tracks in the order of their ids, and each one's first line."""
    seen = np.ones(len(points)) if visible is None else np.asarray(visible, float)
    if seen.shape != (len(points),):
        raise ValueError(f"visible needs an entry for each of the table's {len(points):,} lines.")
    if np.any(frames != frames) or np.any(ids != ids):
        raise ValueError("Some lines have no frame or no id; drop them.")
    times, when = np.unique(frames, return_inverse=True)
    names, firsts, which = np.unique(ids, return_index=True, return_inverse=True)
    cells, counts = np.unique(which * len(times) + when, return_counts=True)
    if counts.max() > 1:
        track, frame = divmod(cells[counts.argmax()], len(times))
        raise ValueError(
            f"Track {names[track]} has {counts.max()} lines for frame {times[frame]}. Give one "
            "clip at a time, with one line for each track and frame."
        )
    tracks = np.full((len(names), len(times), 2), np.nan)
    tracks[which, when] = np.where(seen[:, None] > 0.5, points.astype(float), np.nan)
    return tracks.reshape(len(names), -1), firsts
