"""Padding problems to a few shapes, because each new shape is compiled anew."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from scld_jax.support.arrays import Data, Scalar

Shape = tuple[int, int]

_COMPILE_COST = 4e9  # about what one compilation takes, in the units of `_cost`


class Task(NamedTuple):
    """A padded problem, as a method sees it."""

    key: Any
    X: Float[Data, "rows columns"]
    mask: Bool[Data, "rows"]
    n_clusters: Scalar
    max_clusters: int

    @property
    def padding(self) -> dict[str, Any]:
        return {"mask": self.mask, "max_clusters": self.max_clusters}


def pad(
    X: Float[np.ndarray, "n d"], shape: Shape
) -> tuple[Float[np.ndarray, "rows columns"], Bool[np.ndarray, "rows"]]:
    """X in the corner of a zero array, and the mask of its rows."""
    padded = np.zeros(shape, X.dtype)
    padded[: X.shape[0], : X.shape[1]] = X
    return padded, np.arange(shape[0]) < len(X)


def _cost(shapes: np.ndarray) -> np.ndarray:
    """Rough operation count for clustering a problem of each shape."""
    n, d = shapes[..., 0].astype(float), shapes[..., 1].astype(float)
    return n * n * (300 + d) + 3 * np.minimum(n, d) ** 3


def plan_shapes(shapes: Iterable[Shape], work: float = 1) -> dict[Shape, Shape]:
    """Map each shape to a padded one, merging groups while padding costs less than compiling.

    `work` is the cost of the job to be run on each problem, relative to one clustering.
    """
    tally = Counter(shapes)
    groups = [[shape] for shape in tally]
    bounds, counts = np.array(list(tally)), np.array(list(tally.values()))
    while len(groups) > 1:
        merged = np.maximum(bounds[:, None], bounds[None, :])
        apart = counts * _cost(bounds)
        extra = np.add.outer(counts, counts) * _cost(merged) - np.add.outer(apart, apart)
        np.fill_diagonal(extra, np.inf)
        kept, dropped = divmod(int(extra.argmin()), len(groups))
        if work * extra[kept, dropped] > _COMPILE_COST:
            break
        bounds[kept], counts[kept] = merged[kept, dropped], counts[kept] + counts[dropped]
        groups[kept] += groups[dropped]
        del groups[dropped]
        bounds, counts = np.delete(bounds, dropped, axis=0), np.delete(counts, dropped)
    pairs = zip(groups, bounds.tolist(), strict=True)
    return {shape: (rows, columns) for group, (rows, columns) in pairs for shape in group}


def most_clusters(shapes: Sequence[Shape], counts: Sequence[int]) -> dict[Shape, int]:
    """For each padded shape, the most clusters that a problem of that shape has."""
    most: dict[Shape, int] = {}
    for shape, count in zip(shapes, counts, strict=True):
        most[shape] = max(most.get(shape, 0), count)
    return most
