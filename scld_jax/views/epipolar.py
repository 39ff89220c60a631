"""The geometry of one rigid motion between pairs of frames.

A motion has a fundamental matrix and a homography for each pair. A track's *epipolar residual* is
its Sampson distance under the first, which is only noise if the track shares the motion. Its
*parallax* is its distance from where the second puts it, which also grows with the body's depth.
The parallax is what tells a moving object from a still or flat background, because such a
background leaves the epipole free to suit the object. See Hartley and Zisserman, "Multiple View
Geometry", sections 4.1, 11.1 and 11.4.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

FEWEST_MATCHES = 10  # eight fix a fundamental matrix, and the others test it
_ROUNDS = 3  # of reweighting
_STRAY = 10  # a match with this many times the typical squared residual has half the weight
_RIDGE = 1e-10  # makes exact and degenerate matches solvable

Matches = Float[np.ndarray, "pairs n 2 2"]  # x and y in a pair's two frames; NaN if unseen in one
Squares = Float[np.ndarray, "2 pairs n"]  # the epipolar residuals and the parallaxes, squared


class Geometry(NamedTuple):
    """Both matrices are NaN for a pair of frames that sees too few of the motion's tracks."""

    fundamentals: Float[np.ndarray, "pairs 3 3"]
    homographies: Float[np.ndarray, "pairs 3 3"]


def frame_pairs(seen: np.ndarray, per_track: int) -> Int[np.ndarray, "pairs 2"]:
    """Pairs of frames, as far apart as possible, that see each track about `per_track` times."""
    frames = np.flatnonzero(seen.sum(axis=0) >= FEWEST_MATCHES)
    pairs, times, gap = [], np.zeros(len(seen), int), len(frames) - 1
    while gap > 0:
        starts = np.linspace(0, len(frames) - 1 - gap, -(-2 * (len(frames) - 1) // gap) - 1)
        for start in np.unique(starts.round().astype(int)):
            pair = frames[[start, start + gap]]
            inside = seen[:, pair].all(axis=1)
            needs_it = np.sum(times[inside] < per_track) >= FEWEST_MATCHES
            if needs_it or (inside.sum() >= FEWEST_MATCHES and not times[inside].all()):
                pairs.append(pair)
                times += inside
        gap = 2 * gap // 3
    return np.array(pairs, int).reshape(-1, 2)


def matches_in(tracks: Float[np.ndarray, "n frames 2"], pairs: np.ndarray) -> Matches:
    matches = tracks[:, pairs].swapaxes(0, 1)
    return np.where(np.isnan(matches).any(axis=(2, 3), keepdims=True), np.nan, matches)


def squared_residuals(matches: Matches, geometry: Geometry) -> Squares:
    """NaN where a track is unseen or the motion is unknown."""
    first, second = _homogeneous(matches[:, :, 0]), _homogeneous(matches[:, :, 1])
    return np.stack(
        [
            _sampson(first, second, geometry.fundamentals),
            _transfer(first, second, geometry.homographies),
        ]
    )


def fit_geometry(matches: Matches) -> tuple[Geometry, Squares]:
    """A robust fit, and the residuals that each match would have if it were left out of it."""
    seen = ~np.isnan(matches[:, :, 0, 0])
    matrices = np.full((2, len(matches), 3, 3), np.nan)
    squares = np.full((2, *seen.shape), np.nan)
    if (known := seen.sum(axis=1) >= FEWEST_MATCHES).any():
        seen = seen[known]
        points, to_first, to_second, unit = _normalised(matches[known], seen)
        first, second = _homogeneous(points[:, :, 0]), _homogeneous(points[:, :, 1])
        F, epipolar = _reweighted(_fit_fundamental, first, second, seen)
        H, parallax = _reweighted(_fit_homography, first, second, seen)
        matrices[0, known] = to_second.swapaxes(1, 2) @ F @ to_first
        matrices[1, known] = np.linalg.solve(to_second, H @ to_first)
        squares[:, known] = np.where(seen, np.stack([epipolar, parallax]) * unit**2, np.nan)
    return Geometry(*matrices), squares


def _normalised(matches: Matches, seen: np.ndarray) -> tuple[np.ndarray, ...]:
    """Hartley's centred and scaled points, the two frames' maps to them, and their unit."""
    counts = seen.sum(axis=1)[:, None, None]
    centres = np.nansum(matches, axis=1) / counts
    points = np.where(seen[:, :, None, None], matches - centres[:, None], 0)
    unit = np.sqrt(np.sum(points**2, axis=(1, 2, 3)) / (4 * counts.ravel()))[:, None] + _RIDGE
    maps = np.tile(np.eye(3), (len(seen), 2, 1, 1))
    maps[:, :, :2, 2] = -centres
    maps[:, :, :2] /= unit[:, :, None, None]
    return points / unit[:, :, None, None], maps[:, 0], maps[:, 1], unit


def _reweighted(fit, first: np.ndarray, second: np.ndarray, seen: np.ndarray) -> tuple:
    """Fit with Cauchy weights, whose scale is the geometric mean of the left-out residuals."""
    weights = seen.astype(float)
    for _ in range(_ROUNDS):
        matrices, squares, leverages = fit(first, second, weights)
        squares = squares / np.maximum(1 - leverages, 0.02) ** 2
        logs = np.sum(seen * np.log(squares + _RIDGE**2), axis=1) / seen.sum(axis=1)
        weights = seen / (1 + squares / (_STRAY * np.exp(logs)[:, None]))
    return matrices, squares


def _fit_fundamental(first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> tuple:
    """The eight-point algorithm, with each match's squared residual and leverage."""
    rows = (second[..., None] * first[:, :, None]).reshape(*weights.shape, 9)
    values, vectors = np.linalg.eigh((rows * weights[..., None]).swapaxes(1, 2) @ rows)
    spread = (rows @ vectors[:, :, 1:]) ** 2 @ (1 / (values[:, 1:, None] + _RIDGE))
    F = vectors[:, :, 0].reshape(-1, 3, 3)
    return F, _sampson(first, second, F), weights * spread[..., 0]


def _fit_homography(first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> tuple:
    """The linear fit with a last entry of 1, with each match's squared residual and leverage."""
    rows = np.zeros((*weights.shape, 2, 8))
    rows[..., 0, :3] = rows[..., 1, 3:6] = first
    rows[..., 6:] = -second[..., :2, None] * first[..., None, :2]
    rows, targets = rows.reshape(len(rows), -1, 8), second[..., :2].reshape(len(rows), -1, 1)
    weighted = rows * np.repeat(weights, 2, axis=1)[..., None]
    solver = weighted @ np.linalg.inv(weighted.swapaxes(1, 2) @ rows + _RIDGE * np.eye(8))
    entries = (solver.swapaxes(1, 2) @ targets)[..., 0]
    H = np.column_stack([entries, np.ones(len(rows))]).reshape(-1, 3, 3)
    halves = (part.reshape(*weights.shape, 16) for part in (solver, rows))
    return H, _transfer(first, second, H), np.einsum("pni,pni->pn", *halves) / 2


def _sampson(first: np.ndarray, second: np.ndarray, F: np.ndarray) -> Float[np.ndarray, "pairs n"]:
    forward, backward = first @ F.swapaxes(1, 2), second @ F
    slopes = _dots(forward[..., :2], forward[..., :2]) + _dots(backward[..., :2], backward[..., :2])
    return _dots(forward, second) ** 2 / (slopes + _RIDGE**2)


def _transfer(first: np.ndarray, second: np.ndarray, H: np.ndarray) -> Float[np.ndarray, "pairs n"]:
    """A quarter of the squared distance, so that noise alone gives as much as in `_sampson`."""
    mapped = first @ H.swapaxes(1, 2)
    errors = mapped[..., :2] - second[..., :2] * mapped[..., 2:]
    return _dots(errors, errors) / (4 * mapped[..., 2] ** 2 + _RIDGE**2)


def _dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("pni,pni->pn", a, b)


def _homogeneous(points: np.ndarray) -> np.ndarray:
    return np.concatenate([points, np.ones((*points.shape[:-1], 1))], axis=-1)
