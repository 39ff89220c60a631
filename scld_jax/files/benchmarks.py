"""Recognising the field's benchmark files by their variables' names and shapes."""

from typing import Any

import numpy as np
from jaxtyping import Float

from scld_jax.files.points import Points

FACE_HEIGHT, FACE_WIDTH = 48, 42


def tracks(x: Float[np.ndarray, "3 n frames"]) -> Float[np.ndarray, "n features"]:
    """Return a row x₁, y₁, …, x_F, y_F for each point, from its homogeneous coordinates."""
    return x[:2].transpose(1, 2, 0).reshape(x.shape[1], -1).astype(float)


def driving_clip(variables: dict[str, Any]) -> tuple[np.ndarray, np.ndarray] | None:
    """Return KT3DMoSeg's tracks (NaN where unseen) and their labels, or None for another file."""
    x, seen, labels = (variables.get(f"Data.{n}") for n in ("ySparse", "visibleSparse", "GtLabel"))
    if x is None or seen is None or labels is None or x.shape != (3, *seen.shape):
        return None
    return np.where(np.repeat(seen != 0, 2, axis=1), tracks(x), np.nan), labels.ravel()


def image_pair(variables: dict[str, Any]) -> tuple[np.ndarray, np.ndarray | None] | None:
    """Return AdelaideRMF's matches and their labels (−1 if wrong), or None for another file."""
    data, labels = variables.get("data", np.empty(0)), variables.get("label")
    if not isinstance(data, np.ndarray) or data.shape[:-1] != (6,) or np.any(data[2::3] != 1):
        return None
    truth = None if labels is None else np.where(labels == 0, -1, labels.astype(int)).ravel()
    return data[[0, 1, 3, 4]].T.astype(float), truth


def benchmark_points(
    variables: dict[str, Any], notes: list[str]
) -> tuple[Points, dict[str, str]] | None:
    """Return a benchmark's points and {variable: role}, or None if the file is not a benchmark."""
    x, Y = variables.get("x", np.empty(0)), variables.get("Y", np.empty(0))
    if clip := driving_clip(variables):
        notes.append(f"Tracks through {clip[0].shape[1] // 2} frames, with gaps.")
        roles = {"Data.ySparse": "points", "Data.visibleSparse": "gaps", "Data.GtLabel": "labels"}
        return Points(clip[0], notes, truth=clip[1], tracks=True), roles
    if pair := image_pair(variables):
        wrong = " The label 0, for a wrong match, is read as −1." * (pair[1] is not None)
        notes.append(f"Matches between two frames, taken as tracks.{wrong}")
        roles = {"data": "points", "label": "labels"}
        return Points(pair[0], notes, truth=pair[1], tracks=True), roles
    if x.ndim == 3 and len(x) == 3:
        notes.append(f"Tracks through {x.shape[2]} frames, taken as affine subspaces.")
        truth = variables["s"].ravel() if "s" in variables else None
        return Points(tracks(x), notes, truth=truth, affine=True), {"x": "points", "s": "labels"}
    if Y.ndim == 3 and len(Y) == FACE_HEIGHT * FACE_WIDTH:
        notes.append("Y is pixels × images × subjects; the subjects are the labels.")
        subjects = np.arange(Y[0].size) // Y.shape[1]
        images, shape = Y.T.reshape(-1, len(Y)), (FACE_WIDTH, FACE_HEIGHT)  # column by column
        return Points(images, notes, truth=subjects, row_shape=shape), {"Y": "points"}
    return None
