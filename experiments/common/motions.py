"""Made-up scenes of rigid bodies, as a point tracker would deliver them; and wrong tracks."""

import numpy as np
from scipy.spatial.transform import Rotation

from experiments.common.problems import Problem
from scld_jax import clustering_error

_FOCAL, _IMAGE = 700, np.array([1240, 500])  # in pixels


def _path(rng: np.random.Generator, frames: int, size: np.ndarray | float) -> np.ndarray:
    """A smooth curve from the origin, which goes about `size` along each of three axes."""
    time = np.linspace(0, 1, frames)[:, None]
    steady, bend, sway = rng.normal(size=(3, 3)) * size
    return steady * time + 0.4 * bend * time**2 + 0.08 * sway * np.sin(rng.uniform(4, 9) * time)


def _turned(angles: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.einsum("tij,ntj->nti", Rotation.from_rotvec(angles).as_matrix(), points)


def scene(
    seed: int,
    *,
    frames: int | None = None,
    background: int = 300,
    gaps: bool = True,
    drifting: float = 0.02,
) -> Problem:
    """A background and one to three objects, of which some are small, under perspective.

    The depth, the camera's motion and the noise vary with the seed. With `gaps`, tracks start and
    end at random. The `drifting` share of them slide off their object, and are labelled −1.
    """
    rng = np.random.default_rng(seed)
    frames, depth = frames or int(rng.integers(12, 40)), rng.uniform(0.15, 0.75)
    rays = (rng.random((background, 2)) - 0.5) * _IMAGE / _FOCAL
    distances = 30 * (1 + depth * rng.uniform(-1, 1, (background, 1)))
    bodies = [np.repeat((np.c_[rays, np.ones(background)] * distances)[:, None], frames, axis=1)]
    for side in rng.permutation([-0.45, 0, 0.45])[: rng.integers(1, 4)]:
        count = int(background * np.exp(rng.uniform(np.log(0.06), np.log(0.4))))
        centre = np.array([side, rng.uniform(-0.1, 0.15), 1]) * rng.uniform(14, 24)
        shape = rng.uniform(-1, 1, (count, 1, 3)) * rng.uniform(0.7, 2, 3)
        spun = _turned(_path(rng, frames, 0.15), np.repeat(shape, frames, axis=1))
        bodies.append(centre + spun + _path(rng, frames, np.array([2, 0.4, 2])))
    camera = _path(rng, frames, np.array([0.7, 0.15, 0.7]))
    camera[:, 2] += np.linspace(0, rng.choice([0, 5]), frames)
    world = _turned(_path(rng, frames, np.array([0.02, 0.06, 0.01])), np.vstack(bodies) - camera)
    pixels = _FOCAL * world[:, :, :2] / np.maximum(world[:, :, 2:], 0.1) + _IMAGE / 2
    pixels += rng.uniform(0.1, 0.5) * rng.normal(size=pixels.shape)

    labels = np.repeat(np.arange(len(bodies)), [len(body) for body in bodies])
    n, time = len(labels), np.arange(frames)
    labels[rng.random(n) < drifting] = -1
    slides = np.cumsum(rng.normal(size=pixels.shape) + rng.normal(size=(n, 1, 2)), axis=1)
    pixels += (labels < 0)[:, None, None] * slides
    if gaps:
        middles, lives = rng.uniform(0, frames, (n, 1)), 5 + rng.exponential(frames, (n, 1))
        outside = ((pixels < 0) | (pixels > _IMAGE)).any(axis=2)
        pixels[outside | (abs(time - middles) > lives / 2)] = np.nan
    kept = np.sum(~np.isnan(pixels[:, :, 0]), axis=1) >= 2
    return Problem.whole(f"scene {seed}", pixels[kept].reshape(kept.sum(), -1), labels[kept])


def with_wrong_matches(clip: Problem, share: float, seed: int) -> Problem:
    """The clip's first and last frames, with random matches that make up this share of all."""
    rng, matches = np.random.default_rng(seed), clip.points[:, [0, 1, -2, -1]]
    count = round(len(matches) * share / (1 - share))
    wrong = rng.uniform(matches.min(axis=0), matches.max(axis=0), (count, 4))
    return _with_outliers(clip, matches, wrong)


def with_random_walks(clip: Problem, seed: int) -> Problem:
    """A fifth more tracks, which start anywhere and take steps as long as the real tracks' are."""
    rng, tracks = np.random.default_rng(seed), clip.points.reshape(len(clip.points), -1, 2)
    count, step = len(tracks) // 5, np.sqrt(np.nanmean(np.diff(tracks, axis=1) ** 2))
    starts = rng.uniform(np.nanmin(tracks, (0, 1)), np.nanmax(tracks, (0, 1)), (count, 1, 2))
    walks = starts + np.cumsum(step * rng.normal(size=(count, *tracks.shape[1:])), axis=1)
    return _with_outliers(clip, clip.points, walks.reshape(count, -1))


def _with_outliers(clip: Problem, points: np.ndarray, outliers: np.ndarray) -> Problem:
    labels = np.append(clip.labels, np.full(len(outliers), -1))
    return Problem.whole(clip.name, np.vstack([points, outliers]), labels)


def error_with_outliers(true: np.ndarray, predicted: np.ndarray) -> float:
    """The error in %, where the label −1 is right for an outlier and for nothing else."""
    return 100 * float(clustering_error(true, predicted, outliers=True))


def sequential_ransac(points: np.ndarray, k: int, tolerance: float) -> np.ndarray:
    """Fit a fundamental matrix to the first and last frames, remove its inliers, and repeat.

    The fit is OpenCV's RANSAC with local optimisation. The `tolerance` is in pixels, once the
    points are scaled to a width of 640.
    """
    import cv2

    matches = points[:, [0, 1, -2, -1]]
    matches, labels = matches * 640 / np.ptp(matches[:, ::2]), np.full(len(points), -1)
    for label in range(k):
        if len(left := np.flatnonzero(labels < 0)) < 8:
            break
        frames = matches[left, :2], matches[left, 2:]
        try:
            inliers = cv2.findFundamentalMat(*frames, cv2.USAC_DEFAULT, tolerance, 0.99, 10000)[1]
        except cv2.error:  # it fails an assertion on some matches that fit no model
            break
        if inliers is not None:
            labels[left[inliers.ravel() > 0]] = label
    return labels
