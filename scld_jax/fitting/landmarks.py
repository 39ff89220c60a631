"""Sampling: the points that go into the search, and the points that the model then learns from."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from scld_jax.fitting import neighborhoods
from scld_jax.fitting.jobs import Jobs
from scld_jax.fitting.rows import map_blocks
from scld_jax.fitting.settings import Settings
from scld_jax.selection.factoring import sorting_keys
from scld_jax.support.arrays import Matrix, dense

_PUPILS, _PUPIL_ENTRIES = 30_000, 2e7


class Sampler(NamedTuple):
    """It draws rows by their place in the `order` of their values, and returns them so."""

    order: Int[np.ndarray, "n"]
    rng: np.random.Generator

    @classmethod
    def of(cls, X: Any, seed: int, settings: Settings, jobs: Jobs) -> "Sampler":
        """Algorithm 2 takes the rows as they come."""

        def keys(block: Matrix, _: slice) -> Any:
            block = np.nan_to_num(dense(block)) if settings.complete else block
            return sorting_keys(block, settings.kernel == "precomputed")

        order = (
            np.arange(X.shape[0]) if settings.is_paper else np.argsort(map_blocks(keys, X, jobs))
        )
        return cls(order, np.random.default_rng(seed))

    def landmarks(self, size: int, tree: Any) -> Int[np.ndarray, "m"]:
        """With a `tree` of positions, half of a sample lies next to the other half."""
        rows = self._draw(size)
        if tree is None or len(rows) == len(self.order):
            return rows
        return self._union(rows[::2], neighborhoods.partners(tree, rows[::2]))

    def pupils(self, landmarks: Int[np.ndarray, "m"], points: Matrix) -> Int[np.ndarray, "more"]:
        """The landmarks, whose values are `points`, and as many more rows as are cheap to hold."""
        affordable = int(_PUPIL_ENTRIES * len(landmarks) / max(points.size, 1))
        return self._union(landmarks, self._draw(min(_PUPILS, affordable)))

    def _draw(self, size: int) -> Int[np.ndarray, "size"]:
        if size >= len(self.order):
            return self.order
        return self.order[np.sort(self.rng.choice(len(self.order), size, replace=False))]

    def _union(self, *parts: np.ndarray) -> Int[np.ndarray, "m"]:
        chosen = np.zeros(len(self.order), bool)
        chosen[np.concatenate(parts)] = True
        return self.order[chosen[self.order]]
