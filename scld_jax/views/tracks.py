"""Point tracks: rows x1, y1, x2, y2, …, with NaN where a point is unseen.

Over a whole clip, perspective bends a rigid motion out of its affine subspace, and few tracks are
seen throughout. Over a few frames, a slow motion drowns in the noise. So windows of frames of every
length are the views. With `outliers`, the geometry in `rigid.py` finds the wrong tracks and counts
the motions.
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Bool, Float, Int

from scld_jax.ensemble.candidates import WINDOW_GRAPHS
from scld_jax.ensemble.spectra import Prior, Spectra
from scld_jax.subspaces import Subspaces
from scld_jax.support import checks, trackers
from scld_jax.support.arrays import dense, divide, unit_rows
from scld_jax.support.jobs import Jobs
from scld_jax.support.rows import as_array
from scld_jax.views.base import Batch, DataKind, Labelled, NamedViews, OutlierMeasure, View, Whole
from scld_jax.views.epipolar import FEWEST_MATCHES, Geometry, matches_in, squared_residuals
from scld_jax.views.motions import fit_motions, fit_ppca, interpolated, reconstructed, visible_in
from scld_jax.views.rigid import Rigidity, Scene, choose_motions, mean_of_known

_FEWEST_FRAMES = 3  # that tell a track's motion from its neighbours'
_TOGETHER = 0.3  # the share of their time that two motions should have in common
_SURE = 0.8  # the mean confidence that rigid motions have when they are told apart


@dataclasses.dataclass(frozen=True)
class Window(View):
    """The tracks' coordinates in a few frames, centred and scaled, and a constant 1."""

    frames: Int[np.ndarray, "m"]
    centres: Float[np.ndarray, "m 2"]
    unit: float
    weight: float = 1.0  # among the windows
    # The first and last frame's homogeneous coordinates give way to their nine products, in which
    # the epipolar and homography constraints are linear.
    products: bool = False
    filler: tuple[np.ndarray, float] | None = None  # a PPCA that completes mostly seen tracks

    may_be_affine: ClassVar[bool] = False

    def features(self, batch: Batch, jobs: Jobs) -> Float[np.ndarray, "n f"]:
        """Unit rows; zero for a track that is unseen in one of the frames."""
        n = batch.given.shape[0]
        given, cleaned = (dense(X).reshape(n, -1, 2)[:, self.frames] for X in batch[:2])
        points = np.where(np.isnan(given), np.nan, cleaned - self.centres) / self.unit
        if self.filler:
            flat = points.reshape(n, -1)
            is_filled = _is_mostly_seen(visible_in(flat))[:, None] & np.isnan(flat)
            points = np.where(is_filled, reconstructed(flat, *self.filler), flat)
        parts = points, np.ones(n)
        if self.products:
            first, last = (np.column_stack([points[:, end], np.ones(n)]) for end in (0, -1))
            parts = first[:, :, None] * last[:, None, :], points[:, 1:-1]
        rows = np.hstack([part.reshape(n, -1) for part in parts])
        return unit_rows(np.where(np.isnan(rows).any(axis=1, keepdims=True), 0, rows))


@dataclasses.dataclass(frozen=True)
class RigidMotions(OutlierMeasure):
    """A track's residual under the motion that suits it best, over that motion's limit."""

    centre: Float[np.ndarray, "2"]
    unit: float
    pairs: Int[np.ndarray, "pairs 2"]  # of frames
    geometries: Float[np.ndarray, "motions 2 pairs 3 3"]
    limits: Float[np.ndarray, "motions 2"]  # of the mean squared epipolar residual and parallax

    def scores(self, batch: Batch, unseen: Any) -> Float[np.ndarray, "m"]:
        """0 for a track that is seen in none of the pairs of frames, and so cannot be tested."""
        X = _seen_values(batch)
        matches = matches_in((X.reshape(len(X), -1, 2) - self.centre) / self.unit, self.pairs)
        squares = [squared_residuals(matches, Geometry(*one)) for one in self.geometries]
        ratios = mean_of_known(np.array(squares), axis=2) / self.limits[:, :, None]
        return np.sqrt(np.nan_to_num(np.fmin.reduce(ratios.max(axis=1))))


@dataclasses.dataclass(frozen=True)
class Tracks(DataKind):
    window_frames: int = 5  # how many of its frames a window looks at, however long it is
    fewest_tracks: int = 9  # that a window must see
    whole_weight: float = 4  # of the completed whole tracks, in times all the windows' weight,
    whole_power: float = 5  # and times this power of the share of their entries that is seen
    whole_rank: int = 14  # of the PPCA that completes them
    fallback_weight: float = 1e-4  # of the plain rows, which speak for tracks that no window sees
    features_per_motion: int = 6  # a window has room for one motion per this many features
    typical_count: int = 2  # of motions
    rigidity: Rigidity = dataclasses.field(default_factory=Rigidity)  # for `outliers`

    is_affine: ClassVar[bool] = True
    has_gaps: ClassVar[bool] = True
    has_windows: ClassVar[bool] = True

    def as_rows(self, X: Any, visible: Any, width: int | None) -> tuple[Any, str | None]:
        """X may also be a table of frame, id, x and y, or an array with an axis of frames."""
        if hasattr(X, "iloc") and (found := trackers.long_columns(list(getattr(X, "columns", ())))):
            frames, ids, *xy = (np.asarray(X.iloc[:, place]) for place in found)
            return trackers.from_long(frames, ids, np.column_stack(xy), visible)[0], None
        is_ragged = checks.are_views(X) and len({np.shape(view) for view in X}) > 1
        if is_ragged or (len(np.shape(X)) < 3 and visible is None):
            return X, None
        fits_width = [2 * side == width for side in np.shape(X)[-3:-1]]
        frames_first = fits_width[0] if len(fits_width) == 2 and sum(fits_width) == 1 else None
        rows, _, is_clear = trackers.from_array(dense(as_array(X)), visible, frames_first)
        return rows, None if is_clear else (
            f"The tracks' axes could be either way round; they were taken as {len(rows):,} tracks "
            f"of {rows.shape[1] // 2:,} frames. To be sure, pass rows of x1, y1, x2, y2, …"
        )

    def check(self, n_features: int, has_positions: bool) -> None:
        if n_features % 2 or n_features < 4:
            raise ValueError(
                "Tracks need an even number of columns, x1, y1, x2, y2, …, for two frames or more; "
                f"got {n_features}. Drop any column of ids, labels or ones."
            )
        if has_positions or self.options.kernel != "linear":
            raise ValueError("tracks=True takes no positions and no kernel; leave them out.")

    @property
    def fills_own_gaps(self) -> bool:
        """Windows need no completed tracks. The paper's graph and the correction of errors do."""
        return self.options.graph != "paper" and not self.options.corruption

    def fill_gaps(self, rows: Float[np.ndarray, "m d"]) -> Float[np.ndarray, "m d"]:
        return interpolated(rows)

    def outliers(self, batch: Batch) -> RigidMotions:
        scene = Scene(_seen_values(batch), self.rigidity)
        if not (motions := scene.motions()):
            raise ValueError(
                f"No rigid motion was found: one needs {FEWEST_MATCHES} or more nearby tracks that "
                "are seen in the same frames. Check that the columns are x1, y1, x2, y2, …, use "
                "more tracks, or leave out outliers."
            )
        geometries, limits = np.array(list(map(scene.geometry, motions))), scene.limits(motions)
        return RigidMotions(scene.centre, scene.unit, scene.pairs, geometries, limits)

    def views(self, batch: Batch) -> NamedViews:
        windows = self._windows(dense(batch.given))
        if self.options.graph in WINDOW_GRAPHS and not windows:
            raise ValueError("Too few tracks are seen in the same frames; use graph='auto'.")
        windows += [dataclasses.replace(one, products=True) for one in windows if not one.filler]
        return [("points", Whole()), *(("windows", window) for window in windows)]

    def prior(self, views: NamedViews, batch: Batch) -> Prior:
        """Modularity splits tracks by their lifetimes, so every eigengap counts against that."""
        if len(views) == 1:
            return Prior()
        return Prior("windows", self.features_per_motion, "windows", self.typical_count, 0)

    def weights(self, views: NamedViews, spectra: Spectra, k: int, jobs: Jobs) -> np.ndarray:
        return self._weights(views, products=False)

    def weights_by_graph(self, views: NamedViews) -> dict[str, np.ndarray]:
        return {"epipolar": self._weights(views, products=True)}

    def partition(
        self, batch: Batch, counts: range, search: Callable[[int], Int[np.ndarray, "m"]]
    ) -> Int[np.ndarray, "m"] | None:
        if self.options.outliers is None:
            return None
        return choose_motions(Scene(_seen_values(batch), self.rigidity), counts, search)

    def subspaces(self, rows: Labelled, jobs: Jobs) -> Subspaces:
        if self.fills_own_gaps:
            return fit_motions(dense(rows.given), rows.labels, jobs)
        return super().subspaces(rows, jobs)

    def warnings(
        self, batch: Batch, labels: np.ndarray, confidence: np.ndarray | None
    ) -> Iterator[str]:
        seen = visible_in(dense(batch.given))
        lengths = seen.sum(axis=1)
        if brief := np.sum(lengths < min(_FEWEST_FRAMES, lengths.max())):
            yield (
                f"{brief:,} of the tracks are seen in under {_FEWEST_FRAMES} frames, so their "
                "labels follow mostly from their places. Drop them, or do not rely on those labels."
            )
        times = np.array([seen[labels == label].sum(axis=0) for label in np.unique(labels)])
        shares = divide(times, times.sum(axis=1, keepdims=True))
        overlaps = np.minimum(shares[:, None], shares[None]).sum(axis=2)
        # The background is seen with every object, even if those come one after another.
        if overlaps.min(axis=1).max() < _TOGETHER:
            yield (
                "The clusters are seldom seen in the same frames, so they may be stretches of time "
                "and not motions. Use longer tracks, or a shorter clip."
            )
        is_searched = self.options.graph != "paper" and len(times) > 1
        if is_searched and confidence is not None and confidence.mean() < _SURE:
            yield (
                "The tracks fit other groupings about as well, so a small object may be missed or "
                "the background split. Check the motions with plot.tracks, or --plot."
            )

    def _weights(self, views: NamedViews, products: bool) -> np.ndarray:
        windows: Any = [view for _, view in views[1:]]
        own = [window.weight * (window.products == products) for window in windows]
        return np.array([self.fallback_weight, *own])

    def _windows(self, X: Float[np.ndarray, "n coordinates"]) -> list[Window]:
        """The regular windows, any short ones that see a further track, and the whole tracks."""
        seen, windows = visible_in(X), []
        frames = np.flatnonzero(seen.sum(axis=0) >= self.fewest_tracks)
        seen, is_covered = seen[:, frames], np.zeros(len(X), bool)
        for places, is_regular in self._frames_of_windows(seen):
            inside = seen[:, places].all(axis=1)
            if inside.sum() >= self.fewest_tracks and (is_regular or not is_covered[inside].all()):
                # A longer window shows more motion. A short one should speak only if no other does.
                length = (np.ptp(places) + 1) / self.window_frames
                windows.append(_window(X[inside], frames[places], min(length, length**4)))
                is_covered |= inside
        if not windows or (is_long := _is_mostly_seen(seen)).sum() < self.fewest_tracks:
            return windows

        share = np.mean(seen & is_long[:, None])
        weight = self.whole_weight * sum(one.weight for one in windows) * share**self.whole_power
        whole = _window(interpolated(X[is_long]), frames, weight)
        unit = whole.unit * len(frames) ** 0.5  # a track then has a length of about 1
        points = (X[is_long].reshape(is_long.sum(), -1, 2)[:, frames] - whole.centres) / unit
        filler = fit_ppca(points.reshape(len(points), -1), self.whole_rank)
        return [*windows, dataclasses.replace(whole, unit=unit, filler=filler)]

    def _frames_of_windows(
        self, seen: Bool[np.ndarray, "n frames"]
    ) -> Iterator[tuple[Int[np.ndarray, "m"], bool]]:
        """The frames that each window looks at, and whether it is a regular window.

        Regular windows are 5, 10, 20, … frames long, and overlap by half, or by more where tracks
        flicker. After them come all the runs of 5 frames, 4, and so on.
        """
        size, total = self.window_frames, seen.shape[1]
        is_alive = (seen.cumsum(axis=1) > 0) & (seen[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
        # The chance that a living track is seen in all of a window's frames.
        steadiness = float(seen.sum() / max(is_alive.sum(), 1)) ** size

        def spread(start: int, length: int) -> np.ndarray:
            return start + np.unique(np.linspace(0, length - 1, size).round().astype(int))

        for length in sorted({min(size * 2**i, total) for i in range(total.bit_length())}):
            count = int(np.ceil((total - length) / max(steadiness * length / 2, 1))) + 1
            for start in np.linspace(0, total - length, count).round().astype(int):
                yield spread(start, length), True
        for length in range(min(size, total), 0, -1):
            for start in range(total - length + 1):
                yield spread(start, length), False


def _seen_values(batch: Batch) -> Float[np.ndarray, "n coordinates"]:
    """The tracks with any errors corrected, but with their gaps."""
    return np.where(np.isnan(dense(batch.given)), np.nan, dense(batch.cleaned)).astype(float)


def _window(tracks: np.ndarray, frames: Int[np.ndarray, "m"], weight: float) -> Window:
    """The window on these frames, in which these tracks have mean 0 and mean squared distance 1."""
    points = tracks.reshape(len(tracks), -1, 2)[:, frames]
    spread = points - points.mean(axis=0)
    peak = np.abs(spread).max() or 1.0  # dividing by it first keeps the squares in range
    unit = peak * np.sqrt(2 * np.mean((spread / peak) ** 2)) or 1.0
    return Window(frames, points.mean(axis=0), float(unit), float(weight))


def _is_mostly_seen(seen: Bool[np.ndarray, "n frames"]) -> Bool[np.ndarray, "n"]:
    return seen.mean(axis=1) > 0.5
