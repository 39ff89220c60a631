"""Drawing the landmarks, which are the points that are factored and searched.

Unless there are very many points, every point is a landmark.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from scld_jax.ensemble.factoring import sorting_keys
from scld_jax.ensemble.spectra import sampled_rows
from scld_jax.estimator.cleaning import Cleaner, clean_all
from scld_jax.estimator.plan import Plan
from scld_jax.graph.positions import adjacent_points, tree_of
from scld_jax.support.arrays import Matrix, dense
from scld_jax.support.jobs import Jobs
from scld_jax.support.rows import map_blocks, take_finite
from scld_jax.views.base import Batch
from scld_jax.views.coordinates import Coordinates


class Rows(NamedTuple):
    """All of X, from which any batch can be read."""

    X: Any
    cleaned: Float[np.ndarray, "n d"] | None
    coordinates: Coordinates
    diagonal: Float[np.ndarray, "n"] | None = None  # a precomputed kernel's k(x, x), if known

    @property
    def has_value(self) -> Bool[np.ndarray, "n"]:
        if self.cleaned is None:
            return np.ones(self.X.shape[0], bool)
        return ~np.isnan(self.cleaned[:, 0])

    def read(self, rows: Int[np.ndarray, "m"]) -> Batch:
        return self.batch(take_finite(self.X, rows, nan=self.cleaned is not None), rows)

    def batch(self, given: Matrix, rows: slice | np.ndarray) -> Batch:
        """The batch for these `rows`, which have been read already and are `given`."""
        cleaned = given if self.cleaned is None else self.cleaned[rows]
        return Batch(given, cleaned, self.coordinates(cleaned))

    def unseen(self, batch: Batch, rows: slice | np.ndarray) -> Any:
        """The squared length of each of these `rows` outside the coordinates."""
        own = None if self.diagonal is None else self.diagonal[rows]
        return self.coordinates.unseen(batch.cleaned, batch.points, own)


class Sampler(NamedTuple):
    """Draws rows by their rank in the `order` of their values, so X's own order has no say."""

    order: Int[np.ndarray, "n"]
    rng: np.random.Generator

    @classmethod
    def of(cls, X: Any, plan: Plan, jobs: Jobs) -> "Sampler":
        def keys_of(block: Matrix, _: slice) -> Any:
            block = np.nan_to_num(dense(block)) if plan.completes else block
            return sorting_keys(block, plan.kind.spans, plan.kernel == "precomputed")

        in_place = plan.graph_kind.keeps_rows
        order = np.arange(X.shape[0]) if in_place else np.lexsort(map_blocks(keys_of, X, jobs))
        return cls(order, np.random.default_rng(plan.seed))

    def draw(self, size: int) -> Int[np.ndarray, "size"]:
        if size >= len(self.order):
            return self.order
        return self.order[np.sort(self.rng.choice(len(self.order), size, replace=False))]

    def union(self, *parts: np.ndarray) -> Int[np.ndarray, "m"]:
        """The rows that are in any of the parts, in the order of their values."""
        is_chosen = np.zeros(len(self.order), bool)
        is_chosen[np.concatenate(parts)] = True
        return self.order[is_chosen[self.order]]


class Sample(NamedTuple):
    rows: Rows
    landmarks: Int[np.ndarray, "m"]  # rows of X
    batch: Batch  # their values
    is_everything: bool
    training_rows: Int[np.ndarray, "more"]  # the landmarks, and as many more as are cheap to hold
    sampler: Sampler
    tree: Any  # a k-d tree of all the positions, or None
    cleaner: Cleaner | None
    warnings: list[str]
    is_kept: Bool[np.ndarray, "n"]  # False for an outlier, or a row with no value
    outlier_scores: Float[np.ndarray, "n"] | None = None


def draw_sample(X: Any, positions: np.ndarray | None, plan: Plan, jobs: Jobs) -> Sample:
    """Draw the landmarks, clean X if that was asked for, and fit the coordinates."""
    method, is_everything = plan.method, plan.n_landmarks >= X.shape[0]
    sampler, tree = Sampler.of(X, plan, jobs), None if positions is None else tree_of(positions)
    drawn = sampler.draw(plan.n_landmarks)
    if tree is not None and not is_everything:
        # Half lie next to the other half, so that the sample shows whether labels are coherent.
        drawn = sampler.union(drawn[::2], adjacent_points(tree, drawn[::2]))
    drawn = sampler.union(drawn, plan.known.rows)

    cleaner, cleaned, warnings = clean_all(X, drawn, plan, jobs)
    has_value = Rows(X, cleaned, Coordinates()).has_value
    if len(empty := plan.known.rows[~has_value[plan.known.rows]]):
        raise ValueError(
            f"Row {empty[0]} (counting from 0) has a known label but no value; make it unknown."
        )

    landmarks = training = drawn[has_value[drawn]]
    given = take_finite(X, landmarks, nan=plan.cleans)
    usable, points = (X, given) if cleaned is None else (cleaned, cleaned[landmarks])
    anchors = sampled_rows(len(landmarks), method)
    coordinates = Coordinates.fit(usable, points, landmarks, anchors, plan.kernel, plan.affine)
    rows = Rows(X, cleaned, coordinates, X.diagonal() if plan.kernel == "precomputed" else None)
    batch = Batch(given, points, coordinates(points))
    if not is_everything:
        affordable = method.training_entries * len(landmarks) // max(batch.points.size, 1)
        training = sampler.union(landmarks, sampler.draw(min(method.training_points, affordable)))
        training = training[has_value[training]]
    return Sample(
        rows, landmarks, batch, is_everything, training, sampler, tree, cleaner, warnings, has_value
    )
