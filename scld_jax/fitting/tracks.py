"""Point tracks, a few frames at a time.

Over a whole clip, perspective bends a rigid motion out of its affine subspace, and few tracks are
seen throughout. Between two frames its epipolar and homography constraints are linear in the
products of the homogeneous coordinates. So a window's features are those nine products for its
first and last frame, and the plain coordinates in between.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from scld_jax.support.arrays import unit_rows

FRAMES = 5
_BELIEVABLE = 1.3  # the factor by which invented steps may be longer or shorter than seen ones
_FEWEST_TRACKS = 9


class Window(NamedTuple):
    start: int
    centres: Float[np.ndarray, "frames 2"]
    unit: float

    def features(self, X: Float[np.ndarray, "n coordinates"]) -> Float[np.ndarray, "n f"]:
        """Unit rows; zero for a track that is not seen in every frame of the window."""
        frames = X.reshape(len(X), -1, 2)[:, self.start : self.start + len(self.centres)]
        points = (frames - self.centres) / self.unit
        first, last = (np.column_stack([points[:, end], np.ones(len(X))]) for end in (0, -1))
        parts = (first[:, :, None] * last[:, None, :], points[:, 1:-1])
        rows = np.hstack([part.reshape(len(X), -1) for part in parts])
        return unit_rows(np.where(np.isnan(rows).any(axis=1, keepdims=True), 0, rows))


def windows_of(X: Float[np.ndarray, "n coordinates"]) -> list[Window]:
    """Every window that enough tracks are seen throughout."""
    frames, found = X.reshape(len(X), -1, 2), []
    length = min(FRAMES, frames.shape[1])
    for start in range(frames.shape[1] - length + 1):
        points = frames[:, start : start + length]
        points = points[~np.isnan(points).any(axis=(1, 2))]
        if len(points) >= _FEWEST_TRACKS:
            unit = float(np.sqrt(points.var(axis=0).sum(axis=1).mean()))
            found.append(Window(start, points.mean(axis=0), unit or 1.0))
    return found


def windows_for(
    tracks: Float[np.ndarray, "m d"], completed: Float[np.ndarray, "m d"], forced: bool
) -> list[Window]:
    """None if the completed tracks are believable. Strong perspective flings their points away."""
    if forced:
        if not (found := windows_of(tracks)):
            raise ValueError("Too few tracks are seen in consecutive frames; use graph='auto'.")
        return found
    seen: Any = ~np.isnan(np.diff(tracks.reshape(len(tracks), -1, 2), axis=1)).any(axis=2)
    if seen.all() or not seen.any():
        return []
    steps = np.diff(completed.reshape(len(tracks), -1, 2), axis=1)
    common = (steps * seen[:, :, None]).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)[:, None]
    lengths = np.linalg.norm(steps - common, axis=2)
    real, invented = lengths[seen].mean(), lengths[~seen].mean()
    return [] if max(real, invented) <= _BELIEVABLE * min(real, invented) else windows_of(tracks)
