"""Assigning points that were not in the graph: new ones, and all but the landmarks."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax.arrays import Block
from scld_jax.auto.frame import Frame, unit_length
from scld_jax.auto.margins import RIDGE
from scld_jax.auto.subspaces import principal_axes

_MAX_AXES = 32


class Classifier(NamedTuple):
    """An angular Gaussian per cluster, with a few principal axes and one variance for the rest.

    A point's row of M = V√Z is y. Cluster c, whose axes are the rows A = axes[owners == c],
    scores biases[c] − r/2 · log(1 − ‖Ay‖²/‖y‖²).
    """

    origin: Float[np.ndarray, "d"]
    unit: float
    whitening: Float[np.ndarray, "d r"]
    shift: Float[np.ndarray, "r"]  # the image of the affine constant
    axes: Float[np.ndarray, "total r"]
    owners: Int[np.ndarray, "total"]
    biases: Float[np.ndarray, "k"]


def fit_classifier(
    rows: Float[np.ndarray, "n r"],
    labels: Int[np.ndarray, "n"],
    frame: Frame,
    whitening: Float[np.ndarray, "lifted r"],
) -> Classifier:
    """`rows` are the points after `frame` and `whitening`."""
    sizes, d = np.bincount(labels), len(frame.origin)
    fits = [_fit_one(unit_length(rows[labels == cluster])) for cluster in range(len(sizes))]
    axes, biases = zip(*fits, strict=True)
    owners = np.repeat(np.arange(len(sizes)), [len(part) for part in axes])
    shift = frame.constant * whitening[d:].sum(axis=0)
    return Classifier(
        frame.origin,
        frame.unit,
        whitening[:d],
        shift,
        np.concatenate(axes),
        owners,
        np.array(biases) + np.log(sizes),
    )


def _fit_one(members: Float[np.ndarray, "m r"]) -> tuple[Float[np.ndarray, "p r"], float]:
    m, r = members.shape
    values, vectors = principal_axes(members)
    # Keep an axis while it is above average, and above the Marchenko–Pastur edge of the rest.
    tails = np.append(np.cumsum(values[::-1])[::-1], 0)
    rest, edge = tails / np.maximum(r - np.arange(len(tails)), 1), (1 + np.sqrt(r / m)) ** 2
    stands_out = values > np.maximum(edge * np.minimum(rest[:-1], 2 * rest[1:]), rest[0])
    kept = min(int(np.cumprod(stands_out).sum()), _MAX_AXES, r - 1)
    ratios = (rest[kept] + RIDGE) / (values[:kept] + RIDGE)
    return vectors[:kept] * np.sqrt(1 - ratios)[:, None], np.log(ratios).sum() / 2


def classify(classifier: Classifier, X: Float[Block, "n d"]) -> Int[Block, "n"]:
    """The best cluster for each point. Runs in NumPy or under `jit`."""
    xp = X.__array_namespace__()
    origin, unit, whitening, shift, axes, owners, biases = classifier
    rows = ((X - origin[None, :]) / unit) @ whitening + shift[None, :]
    lengths = xp.einsum("ij,ij->i", rows, rows)[:, None]
    owned = (owners[:, None] == xp.arange(len(biases))[None, :]).astype(rows.dtype)
    explained = (rows @ axes.T) ** 2 @ owned / xp.where(lengths > 0, lengths, 1)
    scores = biases[None, :] - len(shift) / 2 * xp.log1p(-explained)
    return scores.argmax(axis=1).astype(xp.int32)
