"""Point tracks, in windows of a few frames to all of them.

Over a whole clip, perspective bends a rigid motion out of its affine subspace, and few tracks are
seen throughout. Over a few frames, a slow motion drowns in the noise. So every length is a view.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from scld_jax.fitting.gaps import bridged, explained, fitted_pca, visible_in
from scld_jax.support.arrays import divide, unit_rows

_FRAMES = 5  # that a window looks at, however long it is
_FEWEST_TRACKS = 9
_WHOLE, _WHOLENESS = 4, 5  # times all the windows, and times this power of the share that is seen
_RANK = 14  # of all the motions together
_TOGETHER = 0.3  # the share of their time that two motions must have in common
_FEWEST_FRAMES = 3  # that tell a track's motion from its neighbours'


class Window(NamedTuple):
    """With `products` of the first and last frame's coordinates, the epipolar and homography
    constraints are linear too."""

    frames: Int[np.ndarray, "m"]
    centres: Float[np.ndarray, "m 2"]
    unit: float
    weight: float = 1.0  # among the windows
    products: bool = False
    filler: tuple[np.ndarray, float] | None = None  # completes tracks that are mostly seen

    def features(self, given: np.ndarray, cleaned: np.ndarray) -> Float[np.ndarray, "n f"]:
        """Unit rows of the cleaned tracks; zero for one that is not `given` in each frame."""
        raw, X = (part.reshape(len(part), -1, 2)[:, self.frames] for part in (given, cleaned))
        points = np.where(np.isnan(raw), np.nan, X - self.centres) / self.unit
        if self.filler:
            flat = points.reshape(len(X), -1)
            due = _is_mostly_seen(visible_in(flat))[:, None] & np.isnan(flat)
            points = np.where(due, explained(flat, *self.filler), flat)
        parts = points, np.ones(len(X))
        if self.products:
            first, last = (np.column_stack([points[:, end], parts[1]]) for end in (0, -1))
            parts = first[:, :, None] * last[:, None, :], points[:, 1:-1]
        rows = np.hstack([part.reshape(len(X), -1) for part in parts])
        return unit_rows(np.where(np.isnan(rows).any(axis=1, keepdims=True), 0, rows))


def windows_of(X: Float[np.ndarray, "n coordinates"]) -> list[Window]:
    """Overlapping windows of 5, 10, 20, … frames; any that add an unseen track; and whole tracks.

    A longer window shows more motion, and counts more. A very short one speaks only where no other
    does. Whole tracks, completed where they are mostly seen, count by how much is seen.
    """
    seen, found = visible_in(X), []
    covered, usable = np.zeros(len(X), bool), np.flatnonzero(seen.sum(axis=0) >= _FEWEST_TRACKS)
    for places, is_regular in _spans(len(usable), _steadiness(seen[:, usable])):
        inside, length = seen[:, usable[places]].all(axis=1), (np.ptp(places) + 1) / _FRAMES
        if inside.sum() >= _FEWEST_TRACKS and (is_regular or not covered[inside].all()):
            found.append(_window(X[inside], usable[places], min(length, length**4)))
            covered |= inside
    long = _is_mostly_seen(seen[:, usable]) if found else np.zeros(len(X), bool)
    if long.sum() < _FEWEST_TRACKS:
        return found
    share = np.mean(seen[:, usable] & long[:, None])
    weight = _WHOLE * sum(window.weight for window in found) * share**_WHOLENESS
    return [*found, _whole(X[long], usable, weight)]


def _is_mostly_seen(seen: Bool[np.ndarray, "n frames"]) -> Bool[np.ndarray, "n"]:
    return seen.mean(axis=1) > 0.5


def _whole(tracks: np.ndarray, frames: Int[np.ndarray, "m"], weight: float) -> Window:
    """Scaled as by `affine=True`."""
    window = _window(bridged(tracks), frames, weight)
    unit = window.unit * len(frames) ** 0.5
    points = (tracks.reshape(len(tracks), -1, 2)[:, frames] - window.centres) / unit
    return window._replace(unit=unit, filler=fitted_pca(points.reshape(len(tracks), -1), _RANK))


def with_products(windows: list[Window]) -> list[Window]:
    return [window._replace(products=True) for window in windows if not window.filler]


def _window(tracks: np.ndarray, frames: Int[np.ndarray, "m"], weight: float) -> Window:
    points = tracks.reshape(len(tracks), -1, 2)[:, frames]
    spread = points - points.mean(axis=0)
    peak = np.abs(spread).max() or 1.0  # dividing first keeps the squares in range
    unit = peak * np.sqrt(2 * np.mean((spread / peak) ** 2)) or 1.0
    return Window(frames, points.mean(axis=0), float(unit), float(weight))


def _steadiness(seen: Bool[np.ndarray, "n frames"]) -> float:
    """The chance that a living track is seen in all of a window's frames."""
    alive = seen.cumsum(axis=1).astype(bool) & seen[:, ::-1].cumsum(axis=1)[:, ::-1].astype(bool)
    return float(seen.sum() / max(alive.sum(), 1)) ** _FRAMES


def _spans(frames: int, steadiness: float) -> Iterator[tuple[Int[np.ndarray, "m"], bool]]:
    """Regular windows overlap by half, or by more where the tracks flicker."""

    def places(start: int, length: int) -> np.ndarray:
        return start + np.unique(np.linspace(0, length - 1, _FRAMES).round().astype(int))

    for length in sorted({min(_FRAMES * 2**i, frames) for i in range(frames.bit_length())}):
        count = int(np.ceil((frames - length) / max(steadiness * length / 2, 1))) + 1
        for start in np.linspace(0, frames - length, count).round().astype(int):
            yield places(start, length), True
    for length in range(min(_FRAMES, frames), 0, -1):
        for start in range(frames - length + 1):
            yield places(start, length), False


def track_doubts(X: Float[np.ndarray, "n coordinates"], labels: np.ndarray) -> Iterator[str]:
    seen = visible_in(X)
    counts = seen.sum(axis=1)
    if brief := np.sum(counts < min(_FEWEST_FRAMES, counts.max())):
        yield (
            f"{brief:,} of the tracks are seen in under {_FEWEST_FRAMES} frames, so their labels "
            "follow mostly from their places. Drop them, or do not rely on those labels."
        )
    times = np.array([seen[labels == label].sum(axis=0) for label in np.unique(labels)])
    shares = divide(times, times.sum(axis=1, keepdims=True))
    common = np.minimum(shares[:, None], shares[None]).sum(axis=2)
    # The background is seen with every object, even if those come one after another.
    if common.min(axis=1).max() < _TOGETHER:
        yield (
            "The clusters are seldom seen in the same frames, so they may be stretches of time and "
            "not motions. Use longer tracks, or a shorter clip."
        )
