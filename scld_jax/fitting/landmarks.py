"""Sampling: the points that go into the search, and the points that the model then learns from."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from scld_jax.fitting import neighborhoods
from scld_jax.fitting.cleaning import Cleaner, clean_all
from scld_jax.fitting.features import Features
from scld_jax.fitting.jobs import Jobs
from scld_jax.fitting.rows import map_blocks
from scld_jax.fitting.settings import Settings
from scld_jax.fitting.views import Batch, Rows
from scld_jax.graph.kinds import keeps_rows
from scld_jax.graph.positions import tree_of
from scld_jax.selection.factoring import sorting_keys
from scld_jax.selection.source import sampled_rows
from scld_jax.support.arrays import Matrix, dense
from scld_jax.support.backend import first_copies

PUPILS, _PUPIL_ENTRIES = 30_000, 2e7


class Sample(NamedTuple):
    """The landmarks, cleaned if that was asked for, and what they were drawn from."""

    rows: Rows
    tree: Any  # of all the positions, or None
    landmarks: Int[np.ndarray, "m"]
    batch: Batch  # their values
    is_everything: bool
    pupils: Int[np.ndarray, "more"]  # the landmarks and further rows, for the models to learn from
    sampler: "Sampler"
    cleaner: Cleaner | None
    doubts: list[str]

    @property
    def share(self) -> float:
        """The number of points that a landmark stands for."""
        return 1 if self.is_everything else self.rows.X.shape[0] / len(self.landmarks)

    @property
    def copies(self) -> Int[np.ndarray, "m"]:
        """The first landmark that each is identical to. Positions tell copies apart."""
        return np.arange(len(self.landmarks)) if self.tree else first_copies(self.batch.cleaned)


def sample_of(
    X: Any, positions: np.ndarray | None, seed: int, settings: Settings, jobs: Jobs
) -> Sample:
    tree = None if positions is None else tree_of(positions)
    sampler = Sampler.of(X, seed, settings, jobs)
    drawn = sampler.union(sampler.landmarks(settings.n_landmarks, tree), settings.known.rows)

    cleaner, cleaned, doubts = clean_all(X, drawn, settings, jobs)
    plain = Rows(X, cleaned, Features())
    present = plain.present
    landmarks = drawn[present[drawn]]
    if len(empty := settings.known.rows[~present[settings.known.rows]]):
        raise ValueError(
            f"Row {empty[0]} (counting from 0) has a known label but no value; make it unknown."
        )

    given, points = plain.read(landmarks)
    usable, anchors = plain.usable, sampled_rows(len(landmarks), settings.method)
    features = Features.fit(usable, points, landmarks, anchors, settings.kernel, settings.affine)
    batch, rows = Batch(given, points, features(points)), plain._replace(features=features)

    is_everything = settings.n_landmarks >= X.shape[0]
    pupils = landmarks if is_everything else sampler.pupils(landmarks, batch.points)
    pupils = pupils[present[pupils]]
    return Sample(rows, tree, landmarks, batch, is_everything, pupils, sampler, cleaner, doubts)


class Sampler(NamedTuple):
    """It draws rows by their place in the `order` of their values, and returns them so."""

    order: Int[np.ndarray, "n"]
    rng: np.random.Generator

    @classmethod
    def of(cls, X: Any, seed: int, settings: Settings, jobs: Jobs) -> "Sampler":
        rng, kernel = np.random.default_rng(seed), settings.kernel
        if keeps_rows(settings.graph):
            return cls(np.arange(X.shape[0]), rng)

        def key_of(block: Matrix, _: slice) -> Any:
            block = np.nan_to_num(dense(block)) if settings.complete else block
            return sorting_keys(block, settings.spans, kernel == "precomputed")

        keys = list(map_blocks(key_of, X, jobs))
        return cls(np.lexsort(keys), rng)

    def landmarks(self, size: int, tree: Any) -> Int[np.ndarray, "m"]:
        """With a `tree` of positions, half of a sample lies next to the other half."""
        rows = self._draw(size)
        if tree is None or len(rows) == len(self.order):
            return rows
        return self.union(rows[::2], neighborhoods.partners(tree, rows[::2]))

    def pupils(self, landmarks: Int[np.ndarray, "m"], points: Matrix) -> Int[np.ndarray, "more"]:
        """The landmarks, whose values are `points`, and as many more rows as are cheap to hold."""
        affordable = int(_PUPIL_ENTRIES * len(landmarks) / max(points.size, 1))
        return self.more(landmarks, min(PUPILS, affordable))

    def more(self, landmarks: Int[np.ndarray, "m"], size: int) -> Int[np.ndarray, "more"]:
        """The landmarks, and a new draw of this size."""
        return self.union(landmarks, self._draw(size))

    def _draw(self, size: int) -> Int[np.ndarray, "size"]:
        if size >= len(self.order):
            return self.order
        return self.order[np.sort(self.rng.choice(len(self.order), size, replace=False))]

    def union(self, *parts: np.ndarray) -> Int[np.ndarray, "m"]:
        chosen = np.zeros(len(self.order), bool)
        chosen[np.concatenate(parts)] = True
        return self.order[chosen[self.order]]
